"""The `uplift_model` stage: chooses the outcome, k and the penalty, and fits the coefficients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.rates.expectation import Expectations
from vttsi_pipeline.model.rates.expected import CrashRates, fit_rates
from vttsi_pipeline.model.rates.prior import EbPrior
from vttsi_pipeline.model.rates.spf import DEFAULT_EXPONENTS
from vttsi_pipeline.model.settings import TERMS, ModelSettings
from vttsi_pipeline.model.training.cross_validation import choose
from vttsi_pipeline.model.training.history import KIND_NAMES, KINDS, History
from vttsi_pipeline.model.training.outcomes import Outcome, OutcomeName, Tally, build_outcome
from vttsi_pipeline.model.uplift.factors import Constants, term_values
from vttsi_pipeline.model.uplift.multiplier import Deviations, Effects, UpliftFold, UpliftModel, fit_centre
from vttsi_pipeline.model.uplift.poisson import PoissonData, fit_poisson
from vttsi_pipeline.model.uplift.terms import Term, bounded, fit_term

PENALTIES = (1.0, 10.0, 100.0, 1e3, 1e4, 1e6)  # k is chosen under the first, which is too weak to favour any.
K_CHOICES = {
    "k1": ("f_speed", (1.5, 3.0, 6.0)),
    "k2": ("f_variance", (1.0, 2.0, 4.0)),
    "k3": ("f_conflict", (0.5, 0.02, 0.1, 2.5)),
}
MIN_CRASHES = 100
_CENTRING_ROWS = 400_000

Columns = Mapping[str, Mapping[str, np.ndarray]]  # By the outcome's name, then by term: a value per unit.
Controls = Callable[[Rows], list[np.ndarray]]


@dataclass(frozen=True)
class _Regression:
    """One kind of crash against its outcome. `offsets` has each fold's static rates, then the final."""

    kind: str
    outcome: Outcome
    offsets: list[np.ndarray]

    def data(self, columns: Columns, tally: Tally, offset: np.ndarray) -> PoissonData:
        inside = np.flatnonzero(tally.bins)
        terms = [column[inside] for column in columns[self.outcome.name].values()]
        site = self.outcome.site[inside]
        counts = tally.counts[self.kind][inside]
        return PoissonData(np.reshape(terms, (-1, len(inside))), counts, (offset * tally.bins)[inside], site)

    def allowing_for(self, conditions_in: Controls, columns: Columns) -> "_Regression":
        """With what the conditions do apart from traffic in the offsets.

        Snow brings less traffic and more events, which would otherwise make heavy traffic look safe. A unit of
        crashes pools whole years, and needs no such allowance.
        """
        name = self.outcome.name
        if name != "events" or not (controls := conditions_in(self.outcome.rows)):
            return self
        # No coefficient may be negative, so each column enters with both signs.
        signed = np.array([sign * column for column in controls for sign in (1, -1)])
        together: Columns = {name: {**columns[name], **{str(n): column for n, column in enumerate(signed)}}}
        beta = fit_poisson(self.data(together, self.outcome.whole, self.offsets[-1]), PENALTIES[0])
        direct = np.exp(beta[-len(signed) :] @ signed)
        return replace(self, offsets=[each * direct for each in self.offsets])

    def cross_validate(self, columns: Columns, penalty: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Each fold's coefficients, and their gain in held-out log-likelihood over no uplift."""
        fitted, gains = [], []
        for fold, offset in zip(self.outcome.folds, self.offsets, strict=False):
            beta = fit_poisson(self.data(columns, fold.train, offset), penalty)
            test = self.data(columns, fold.test, offset)
            fitted.append(beta)
            gains.append(test.loss(beta * 0) - test.loss(beta))
        return fitted, np.array(gains)


def fit_uplift(
    rows: Rows,
    history: History,
    profiles: SiteProfiles,
    prior: EbPrior,
    settings: ModelSettings,
    extra_terms: Mapping[str, int],
    conditions_in: Controls,
) -> UpliftModel:
    """`conditions_in` gives columns that describe the conditions of some bins."""
    k = Constants(**{name: value for name in K_CHOICES if (value := getattr(settings, name))})
    names = (*TERMS, *sorted(extra_terms))
    wanted = (name for name in names if name not in settings.disabled_terms)
    terms = {name: fit_term(name, rows, profiles, k, extra_terms.get(name)) for name in wanted}
    terms = {name: term for name, term in terms.items() if term.usual.measured}
    regressions = _regressions(rows, history, profiles, prior, settings) if terms else []
    search = _Search(rows, profiles, regressions, terms, k)
    regressions = search.regressions = [
        each.allowing_for(conditions_in, search.columns) for each in regressions
    ]
    search.tune_k(settings)
    effects, fold_results = {}, {}
    sample = rows.sample(_CENTRING_ROWS)
    deviations = Deviations.of(sample, profiles, search.terms, search.k)
    for kind in KINDS:
        regression = next((each for each in regressions if each.kind == kind), None)
        penalty, outcomes = None, 0
        coefficients = {name: DEFAULT_EXPONENTS[kind].get(name, 0.0) for name in terms}
        if regression:
            tried = {p: regression.cross_validate(search.columns, p) for p in _penalties(settings)}
            penalty = max(reversed(tried), key=lambda each: tried[each][1].sum())
            fold_results[kind] = tried[penalty]
            data = regression.data(search.columns, regression.outcome.whole, regression.offsets[-1])
            coefficients = dict(zip(terms, fit_poisson(data, penalty), strict=True))
            outcomes = data.counts.sum()
        timing = prior.rates[kind].timing(sample.site, sample.hour)
        effects[kind] = Effects(
            outcome=regression.outcome.name if regression else None,
            outcomes=round(outcomes),
            penalty=penalty,
            coefficients=coefficients,
            centre=fit_centre(deviations, coefficients, timing, len(profiles.sites)),
        )
    return UpliftModel(
        k=search.k,
        terms=search.terms,
        terms_off=tuple(name for name in names if name not in terms),
        effects=effects,
        folds=tuple(search.describe_folds(fold_results)),
        warnings=tuple(_fallback(kind, terms) for kind in KINDS if terms and not effects[kind].outcome),
    )


class _Search:
    """Tries each k in turn. Only the term that it scales is recomputed."""

    def __init__(
        self,
        rows: Rows,
        profiles: SiteProfiles,
        regressions: list[_Regression],
        terms: dict[str, Term],
        k: Constants,
    ) -> None:
        self.rows, self.profiles, self.regressions, self.terms, self.k = rows, profiles, regressions, terms, k
        self.outcomes = {each.outcome.name: each.outcome for each in regressions}
        self.columns: Columns = {name: {} for name in self.outcomes}
        for name, term in terms.items():
            self.columns = self._with_term(name, term, k)
        self.fold_k = {name: [k.model_dump() for _ in each.folds] for name, each in self.outcomes.items()}

    def _with_term(self, name: str, term: Term, k: Constants) -> Columns:
        def column(outcome: Outcome) -> np.ndarray:
            values = term_values(name, outcome.rows, self.profiles, k)
            return outcome.by_unit(bounded(term.deviation(outcome.rows, values)))

        return {key: {**self.columns[key], name: column(outcome)} for key, outcome in self.outcomes.items()}

    def _gains(self, columns: Columns, penalty: float) -> dict[str, np.ndarray]:
        gains: dict[str, np.ndarray] = {
            key: np.zeros(len(outcome.folds)) for key, outcome in self.outcomes.items()
        }
        for regression in self.regressions:
            gains[regression.outcome.name] += regression.cross_validate(columns, penalty)[1]
        return gains

    def tune_k(self, settings: ModelSettings) -> None:
        penalty = _penalties(settings)[0]
        current = self._gains(self.columns, penalty)
        for constant, (name, values) in K_CHOICES.items():
            if getattr(settings, constant) or name not in self.terms or not self.regressions:
                continue
            tried = {values[0]: (self.k, self.terms[name], self.columns, current)}
            for value in values[1:]:
                k = self.k.model_copy(update={constant: value})
                term = fit_term(name, self.rows, self.profiles, k, None)
                columns = self._with_term(name, term, k)
                tried[value] = (k, term, columns, self._gains(columns, penalty))
            gains = {value: trial[-1] for value, trial in tried.items()}
            for key, folds in self.fold_k.items():
                for n, fold in enumerate(folds):
                    fold[constant] = values[int(np.argmax([gains[value][key][n] for value in values]))]
            losses = {value: -sum(each.sum() for each in gain.values()) for value, gain in gains.items()}
            self.k, self.terms[name], self.columns, current = tried[choose(losses, values[0])]

    def describe_folds(self, results: Mapping[str, tuple[list[np.ndarray], np.ndarray]]) -> list[UpliftFold]:
        described = []
        for key, outcome in self.outcomes.items():
            own = {each.kind: results[each.kind] for each in self.regressions if each.outcome is outcome}
            for n, fold in enumerate(outcome.folds):
                coefficients = {
                    kind: dict(zip(self.terms, each[0][n], strict=True)) for kind, each in own.items()
                }
                gain = sum(each[1][n] for each in own.values())
                k = Constants(**self.fold_k[key][n])
                described.append(
                    UpliftFold(outcome=key, cutoff=fold.cutoff, k=k, coefficients=coefficients, gain=gain)
                )
        return described


def _penalties(settings: ModelSettings) -> tuple[float, ...]:
    return (settings.penalty,) if settings.penalty else PENALTIES


def _regressions(
    rows: Rows, history: History, profiles: SiteProfiles, prior: EbPrior, settings: ModelSettings
) -> list[_Regression]:
    """Each kind takes events if it has enough of them, or else crashes if it has enough of those."""
    found: dict[str, _Regression] = {}
    needed: dict[OutcomeName, int] = {"events": settings.min_events, "crashes": MIN_CRASHES}
    for name, least in needed.items():
        if len(found) == len(KINDS):
            break
        outcome = build_outcome(name, rows, history, settings.folds)
        kinds = [kind for kind in KINDS if kind not in found and outcome.whole.counts[kind].sum() >= least]
        if kinds:
            rates = [*fold_rates(outcome, profiles, prior, settings), prior.rates]
            for kind in kinds:
                offsets = [
                    outcome.by_unit(each[kind].in_bin(outcome.rows.site, outcome.rows.hour)) for each in rates
                ]
                found[kind] = _Regression(kind, outcome, offsets)
    return list(found.values())


def fold_rates(
    outcome: Outcome, profiles: SiteProfiles, prior: EbPrior, settings: ModelSettings
) -> list[dict[str, CrashRates]]:
    """Each fold's static rates, from the crashes before its cut-off. Folds of one month share a fit."""
    histories, rates = {len(fold.history.months): fold.history for fold in outcome.folds}, {}
    for months, history in histories.items():
        expectations = Expectations(history, profiles).of_both(prior.terms)
        rates[months] = fit_rates(history, profiles, expectations, prior.tuning, settings.severity_weights)
    return [rates[len(fold.history.months)] for fold in outcome.folds]


def _fallback(kind: str, terms: Mapping[str, Term]) -> str:
    if terms.keys().isdisjoint(TERMS):
        return f"Too few {KIND_NAMES[kind]} events or timed crashes to fit an uplift. No V2X term moves that risk."
    flows = " and ".join("VRU flow" if name == "vru" else "vehicle flow" for name in DEFAULT_EXPONENTS[kind])
    return (
        f"Too few {KIND_NAMES[kind]} events or timed crashes to fit an uplift. "
        f"That risk is assumed to follow the square root of {flows}."
    )
