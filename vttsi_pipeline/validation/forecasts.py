"""Every method's forecast for a fold's test units, learnt and scaled on its training units alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.model import fitting
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.validation.folds import Fold
from vttsi_pipeline.validation.model_forecasts import ablated, expected_rates, index_columns
from vttsi_pipeline.validation.rivals.baselines import Past, event_history
from vttsi_pipeline.validation.rivals.tree_inputs import Multipliers, Spread, next_bin_trees, site_hour_trees
from vttsi_pipeline.validation.rivals.trees import TREES
from vttsi_pipeline.validation.units import EVENT_COUNTS, Units, some_days

ABLATION = "without_"
_CRASHES_BEHIND = {"events": "crashes", "vru_events": "vru_crashes"}
_OUTCOMES_PER_GROUP = 25
_MOST_GROUPS = 40
_BINS_FOR_A_CURVE = 30_000
_LEAST_PROBABILITY = 1e-9


@dataclass(frozen=True)
class Forecast:
    """For each unit, outcomes per bin, and the score by which the method ranks it."""

    rate: np.ndarray
    rank: np.ndarray


Found = dict[str, dict[str, Forecast]]


@dataclass
class Forecasts:
    """Collects forecasts by outcome and method."""

    fold: Fold
    model: Model
    found: Found = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.past = Past(self.fold.history, self.model.profiles, self.model.recipe.settings.severity_weights)
        self.sides = (self.fold.train, self.fold.test)
        self.outcomes = list(self.fold.test.observed)
        self.found = {outcome: {} for outcome in self.outcomes}

    def add_model(self) -> None:
        self._add_expected("expected_crashes", self.model, self.outcomes)
        self._add_expected("static", self.model, self.outcomes, live=False)
        names = ("safety_index", "rt_index", "mcdm_index", "incident_probability")
        train, test = (self._index(self.model, units, names) for units in self.sides)
        for outcome in self.outcomes:
            for name in names[:3] if outcome == self.outcomes[0] else names[:1]:
                self._add_score(outcome, name, train[name], test[name])
        if self.model.isotonic.outcome in self.outcomes:
            chance = np.clip(test["incident_probability"], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            self._add(self.model.isotonic.outcome, "incident_probability", -np.log1p(-chance))

    def add_ablations(self) -> None:
        for name, model in ablated(self.model).items():
            if model is self.model:
                for outcome in self.outcomes[:2]:
                    self.found[outcome][ABLATION + name] = self.found[outcome]["expected_crashes"]
            else:
                self._add_expected(ABLATION + name, model, self.outcomes[:2])

    def add_manual(self) -> None:
        """The Highway Safety Manual's measures, and for events the site's own record of them."""
        past = self.past
        for outcome in self.outcomes:
            crashes = _CRASHES_BEHIND.get(outcome, outcome)
            # Half a crash keeps a site that had none from being forecast as perfectly safe.
            counts = past.counts["crashes" if outcome == "harm" else crashes] + 0.5
            self._add_scaled(outcome, "crash_counts", *(counts[units.site] for units in self.sides))
            for name, score in (("crash_rate", past.crash_rate(crashes)), ("epdo", past.epdo(crashes))):
                if name != "crash_rate" or past.profiles.typical["vehicles"].measured:
                    self._add_score(outcome, name, *(score[units.site] for units in self.sides))
            if outcome != "harm":
                rate = past.empirical_bayes[crashes]
                self._add_scaled(outcome, "empirical_bayes", *(rate[units.site] for units in self.sides))
                self._add_scaled(
                    outcome, "eb_time_of_week", *(past.timed_rate(crashes, u) for u in self.sides)
                )
            if outcome in EVENT_COUNTS:
                self._add(outcome, "event_history", self.fold.test.over_span(self._event_history(outcome)))
        _add_harm(self.found, past, "empirical_bayes", "eb_time_of_week")

    def add_published(self) -> None:
        data, recipe = self.fold.data, changed(self.model.recipe, method="published")
        try:
            earlier = (data, recipe, self.model.profiles, self.model.prior)
            uplift = fitting.fit_uplift_model(*earlier)
            stacking = fitting.fit_stacking_weights(*earlier, uplift)
            isotonic = fitting.fit_isotonic_calibration(*earlier, uplift, stacking)
            model = fitting.assemble_model(*earlier, uplift, stacking, isotonic)
        except VttsiError:
            return
        # Its windows are slow to score, and some of the days are enough for the curve from score to rate.
        units = self.fold.train
        sample, _ = some_days(units.bins, units.rows, _BINS_FOR_A_CURVE)
        train = units.mean(index_columns(model, sample, units.rows)["safety_index"])
        test = self._index(model, self.fold.test, ("safety_index",))["safety_index"]
        for outcome in self.outcomes:
            self._add_score(outcome, "published", train, test)

    def start_trees(self, spread: Spread) -> Callable[[], None]:
        """Returns what waits for the trees and adds their forecasts. It does not keep the fold in memory."""
        if self.fold.following is not None:
            multipliers = site_hour_trees(self.fold, self.past, spread)
        else:
            simple = {
                outcome: self.fold.train.over_span(self._event_history(outcome))
                if outcome in EVENT_COUNTS
                else self.past.timed_rate(outcome, self.fold.train)
                for outcome in self.outcomes
            }
            multipliers = next_bin_trees(self.fold, self.past, simple, spread)
        return partial(_add_trees, self.found, self.past, multipliers)

    def _add(self, outcome: str, method: str, rate: np.ndarray, rank: np.ndarray | None = None) -> None:
        self.found[outcome][method] = Forecast(rate, rate if rank is None else rank)

    def _add_scaled(self, outcome: str, method: str, train: np.ndarray, test: np.ndarray) -> None:
        """A forecast that is right only in proportion takes its level from the training units."""
        units = self.fold.train
        level = max(units.observed[outcome].sum(), 0.5) / (
            (train * units.exposure[outcome]).sum() or train.sum()
        )
        self._add(outcome, method, test * level * self._trend(outcome))

    def _add_score(self, outcome: str, method: str, train: np.ndarray, test: np.ndarray) -> None:
        units = self.fold.train
        curve = score_to_rate(train, units.observed[outcome], units.exposure[outcome])
        self._add(outcome, method, curve(test) * self._trend(outcome), test)

    def _add_expected(self, method: str, model: Model, outcomes: list[str], live: bool = True) -> None:
        """The model's crashes are taken as they are. Only events, which it does not count, are scaled."""
        live = live and not self.fold.network
        test = expected_rates(model, self.fold.test, live)
        test["severe_crashes"] = self._severe(test)
        train = expected_rates(model, self.fold.train, live) if set(outcomes) & set(EVENT_COUNTS) else {}
        for outcome in outcomes:
            if crashes := _CRASHES_BEHIND.get(outcome):
                self._add_scaled(outcome, method, train[crashes], test[crashes])
            else:
                self._add(outcome, method, test[outcome])

    def _severe(self, rates: dict[str, np.ndarray]) -> np.ndarray:
        """The severe crashes that the expected harm implies."""
        past = self.past
        if past.severe_excess <= 0:
            return rates["crashes"] * max(past.weights["severe_crashes"].mean(), 1e-3)
        implied = (rates["harm"] - past.severity_weights.pdo * rates["crashes"]) / past.severe_excess
        return np.maximum(implied, 1e-3 * rates["crashes"])

    def _trend(self, outcome: str) -> float:
        return 1.0 if self.fold.following is None else self.past.trend(outcome)

    def _event_history(self, outcome: str) -> np.ndarray:
        return event_history(self.fold.train, outcome, self.fold.history.sites)

    @staticmethod
    def _index(model: Model, units: Units, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        columns = index_columns(model, units.bins, units.rows, names)
        return {name: units.mean(values) for name, values in columns.items()}


def _add_trees(found: Found, past: Past, multipliers: Multipliers) -> None:
    for outcome, learners in multipliers:
        base = found[outcome]["event_history" if outcome in EVENT_COUNTS else "eb_time_of_week"]
        for name, multiplier in learners.items():
            rate = base.rate * multiplier
            found[outcome][name] = Forecast(rate, rate)
    _add_harm(found, past, *TREES)


def _add_harm(found: Found, past: Past, *methods: str) -> None:
    """As in the Manual, harm is put together from all crashes and the severe ones."""
    for method in methods if "harm" in found else ():
        crashes, severe = (found[name][method].rate for name in ("crashes", "severe_crashes"))
        harm = past.severity_weights.pdo * crashes + max(past.severe_excess, 0) * severe
        found["harm"][method] = Forecast(harm, harm)


def score_to_rate(
    score: np.ndarray, observed: np.ndarray, exposure: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """A rising curve from a score with no unit to outcomes per bin: isotonic, on groups of equal exposure."""
    watched = (exposure > 0) & ~np.isnan(score)
    if not watched.any():
        return lambda scores: np.full(len(scores), 0.5 / len(score))
    score, observed, exposure = score[watched], observed[watched], exposure[watched]
    groups = int(np.clip(observed.sum() // _OUTCOMES_PER_GROUP, 2, _MOST_GROUPS))
    edges = np.quantile(score, np.arange(1, groups) / groups)
    _, group = np.unique(np.searchsorted(edges, score), return_inverse=True)
    size = np.bincount(group, exposure)
    centre, rate = np.bincount(group, score * exposure) / size, (np.bincount(group, observed) + 0.5) / size
    rising = isotonic_regression(rate, weights=size).x
    return lambda scores: np.interp(scores, centre, rising)
