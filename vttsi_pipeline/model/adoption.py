"""Whether a new model is clearly worse than the one in use: in its rates by site, its uplift or its total.

Each model keeps its last fold: what it predicted for each site before those months, and what came. So two
models' rates can be compared without their data, even if the records changed between the two fits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vttsi_pipeline.model.changes import sharp_changes
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import KIND_NAMES, crash_history
from vttsi_pipeline.model.training.outcomes import build_outcome
from vttsi_pipeline.model.uplift.poisson import PoissonData

MIN_EXTRA_DEVIANCE = 10.0
MIN_EXTRA_SHARE = 0.15
CONFIDENCE = 0.95
BETTER_RECORDS = 0.02  # More deviance explained by this much marks changed records as a correction.
MIN_UPLIFT_LOSS = 25.0  # In log-likelihood.
MIN_UPLIFT_SHARE = 0.5  # Of what the uplift in use gains over none.
LASTING_MONTHS = 2  # So that a whole month lies between a turned-down model and the one that confirms it.
_RESAMPLES = 1000


@dataclass(frozen=True)
class Verdict:
    """A model that is `changed` but not `worse` shows a sharp change that has lasted."""

    worse: bool
    sentence: str
    figures: dict[str, float]
    changed: bool = False


@dataclass(frozen=True)
class _Contest:
    """Each model's Poisson deviance at each site, on the same crashes."""

    crashes: int
    candidate: np.ndarray
    in_use: np.ndarray

    @classmethod
    def on(cls, observed: np.ndarray, candidate: np.ndarray, in_use: np.ndarray) -> "_Contest":
        return cls(int(observed.sum()), site_deviance(observed, candidate), site_deviance(observed, in_use))

    @property
    def confidence(self) -> float:
        """The share of resamples of the sites in which the candidate loses."""
        extra, random = self.candidate - self.in_use, np.random.default_rng(0)
        return float(np.mean([random.choice(extra, len(extra)).sum() > 0 for _ in range(_RESAMPLES)]))

    @property
    def lost(self) -> bool:
        margin = max(MIN_EXTRA_DEVIANCE, MIN_EXTRA_SHARE * self.in_use.sum())
        return bool(self.candidate.sum() - self.in_use.sum() > margin and self.confidence >= CONFIDENCE)

    def verdict(self, worse: bool, opening: str, advice: str = "") -> Verdict:
        candidate, in_use = float(self.candidate.sum()), float(self.in_use.sum())
        figures = {
            "held_out_crashes": self.crashes,
            "sites": len(self.candidate),
            "candidate_deviance": candidate,
            "in_use_deviance": in_use,
            "confidence_worse": self.confidence,
        }
        sentence = (
            f"{opening}: its deviance is {candidate:,.1f} against {in_use:,.1f} for the model in use, on "
            f"{self.crashes:,} crashes at {len(self.candidate):,} intersections. {advice}"
        )
        return Verdict(worse, sentence.strip(), figures)


def site_deviance(observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Predictions are scaled to the observed total first, so the observed less the predicted sums to 0."""
    scaled = predicted * max(observed.sum(), 1e-9) / predicted.sum()
    return 2 * (observed * np.log(np.where(observed > 0, observed, 1) / scaled) - observed + scaled)


def deviance_explained(observed: np.ndarray, predicted: np.ndarray) -> float:
    flat = site_deviance(observed, np.ones(len(observed))).sum()
    return float(1 - site_deviance(observed, predicted).sum() / flat) if flat > 1e-6 else 0.0


def judge_candidate(
    candidate: Model, in_use: Model, data: TrainingData | None = None, turned_down: Iterable[Model] = ()
) -> Verdict:
    """`data` are the candidate's. `turned_down` are earlier candidates, at least `LASTING_MONTHS` older."""
    rates = _judge_rates(candidate, in_use)
    losses = [rates.sentence] if rates.worse else []
    losses += _uplift_losses(candidate, in_use, data) if data else []
    changes = sharp_changes(candidate, in_use)
    sentences = [change.sentence for change in changes]
    if losses:
        return replace(rates, worse=True, sentence=" ".join([*sentences, *losses]))
    if not changes:
        return replace(rates, sentence=f"{rates.sentence} Its yearly total and usual traffic pass.")
    lasting = {change.subject for earlier in turned_down for change in sharp_changes(earlier, in_use)}
    is_new = any(change.subject not in lasting for change in changes)
    sentences.append(
        f"If the change is real, a model fitted {LASTING_MONTHS} months later will show it too, and will pass."
        if is_new
        else f"The change has lasted for {LASTING_MONTHS} months or more, so it is taken as real."
    )
    return Verdict(is_new, " ".join(sentences), rates.figures, changed=True)


def _uplift_losses(candidate: Model, in_use: Model, data: TrainingData) -> Iterator[str]:
    """Both uplifts on the candidate's own data. It was fitted to them, so only a badly wrong one loses."""
    if candidate.profiles.sites != in_use.profiles.sites:
        return
    recipe = candidate.recipe
    names = {
        kind: name
        for kind, effects in candidate.uplift.effects.items()
        if kind in in_use.uplift.effects and (name := effects.outcome or in_use.uplift.effects[kind].outcome)
    }
    for name in sorted(set(names.values())):
        outcome = build_outcome(name, data.uplift_rows(recipe.timezone), crash_history(data, recipe), 0)
        new, old = candidate.risk(outcome.rows), in_use.risk(outcome.rows)
        site = outcome.by_unit(outcome.rows.site).round().astype(np.intp)
        for kind in (kind for kind in names if names[kind] == name):
            uplifts = [outcome.by_unit(np.log(risk.crashes[kind] / risk.static[kind])) for risk in (new, old)]
            offset = outcome.by_unit(new.static[kind]) * outcome.whole.bins
            contest = PoissonData(np.array(uplifts), outcome.whole.counts[kind], offset, site)
            gain, old_gain = (contest.loss(np.zeros(2)) - contest.loss(only) for only in np.eye(2))
            if old_gain - gain > max(MIN_UPLIFT_LOSS, MIN_UPLIFT_SHARE * old_gain):
                yield (
                    f"The new model's uplift does clearly worse on {contest.counts.sum():,.0f} "
                    f"{KIND_NAMES[kind]} {name}: it gains {gain:,.0f} in log-likelihood over no uplift, against "
                    f"{old_gain:,.0f} for the model in use. Check the uplift's settings."
                )
                return


def _judge_rates(candidate: Model, in_use: Model) -> Verdict:
    """Bad settings lose on the candidate's held-out months. Damaged records lose on the other model's."""
    new, old = candidate.prior.held_out, in_use.prior.held_out
    if new is None or old is None:
        return Verdict(False, "Not compared: one model has too few months of crashes to hold any out.", {})
    if old.last_month > new.last_month:
        return Verdict(
            False, "Not compared: the model in use has seen crashes after the new model's last.", {}
        )
    shared = pd.Index(candidate.profiles.sites).intersection(pd.Index(in_use.profiles.sites))
    if len(shared) < 2:
        return Verdict(False, "Not compared: the models share fewer than two intersections.", {})
    here, there = candidate.positions(shared), in_use.positions(shared)
    predicted, observed = new.predicted[here], new.observed[here]
    old_predicted, old_observed = old.predicted[there], old.observed[there]
    corrected = (
        deviance_explained(observed, predicted)
        > deviance_explained(old_observed, old_predicted) + BETTER_RECORDS
    )
    # The final rates have seen the other model's held-out months, and lose only if the records changed.
    final = np.asarray(sum(rates.rate[here] for rates in candidate.prior.rates.values()))
    as_recorded = (
        f"the crashes of {old.first_month} to {old.last_month}, "
        "as they were recorded when the model in use was fitted"
    )
    changed = "Check the crash files that changed since then."
    # A short record holds out fewer months. Its model has then learnt from some that the new one holds out.
    if old.first_month > new.first_month:
        earlier = _Contest.on(old_observed, final, old_predicted)
        if earlier.lost and not corrected:
            return earlier.verdict(True, f"The new model does clearly worse on {as_recorded}", changed)
        return earlier.verdict(False, f"The new model, with its longer record, passes on {as_recorded}")
    months = f"{new.first_month} to {new.last_month}"
    contest = _Contest.on(observed, predicted, old_predicted)
    if contest.lost:
        opening = f"The new model does clearly worse on the held-out crashes of {months}"
        return contest.verdict(True, opening, "Check what changed in the settings or in the earlier crashes.")
    # After a longer time, the sites themselves may have changed, and the old months prove nothing.
    for rates in (predicted, final) if old.last_month >= new.first_month and not corrected else ():
        earlier = _Contest.on(old_observed, rates, old_predicted)
        if earlier.lost:
            return earlier.verdict(True, f"The new model does clearly worse on {as_recorded}", changed)
    return contest.verdict(False, f"The new model is not clearly worse on the held-out crashes of {months}")
