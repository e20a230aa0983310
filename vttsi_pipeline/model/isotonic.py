"""The `isotonic_calibration` stage: from the out-of-fold index to the chance of the outcome in a bin."""

from collections.abc import Mapping

import numpy as np

from vttsi_pipeline.features.frozen import Array, Stage, changed
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.calibrated import Risk, blend
from vttsi_pipeline.model.mcdm.methods import criteria_of
from vttsi_pipeline.model.mcdm.stacking import StackingWeights
from vttsi_pipeline.model.rates.expected import CrashRates
from vttsi_pipeline.model.rates.prior import EbPrior
from vttsi_pipeline.model.scale import Curve
from vttsi_pipeline.model.settings import ModelSettings
from vttsi_pipeline.model.training.outcomes import Outcome, OutcomeFold, OutcomeName
from vttsi_pipeline.model.uplift.fitting import fold_rates
from vttsi_pipeline.model.uplift.multiplier import UpliftModel

MIN_OUTCOMES = 50
_OUTCOMES_PER_GROUP = 25
_MOST_GROUPS = 60


class IsotonicCalibration(Stage):
    """`observed` holds the held-out frequency at each point of the curve, before it was made to rise.

    Without a curve, the probability is that of at least one crash, given the expected crashes.
    """

    outcome: OutcomeName = "crashes"
    outcomes: int = 0
    curve: Curve | None = None
    observed: Array = np.empty(0)

    def probability(
        self, index: np.ndarray, expected_crashes: np.ndarray, uncounted: np.ndarray
    ) -> np.ndarray:
        """The curve is fitted at counted sites, and would overstate the chance on a quiet street."""
        of_a_crash = -np.expm1(-expected_crashes)
        return np.where(uncounted, of_a_crash, self.curve(index)) if self.curve else of_a_crash


def rising_curve(index: np.ndarray, hits: np.ndarray, bins: np.ndarray) -> tuple[Curve, np.ndarray]:
    """Isotonic regression on groups with equal numbers of hits, so that neither end rests on one of them."""
    from scipy.optimize import isotonic_regression

    values, at = np.unique(index, return_inverse=True)
    hits, bins = np.bincount(at, hits), np.bincount(at, bins)
    groups = int(np.clip(hits.sum() // _OUTCOMES_PER_GROUP, 1, _MOST_GROUPS))
    # The first group is split further: it spans most of the low bins, and most bins are low.
    edges = np.unique(np.append(np.arange(1, groups) / groups, [0.25 / groups, 0.5 / groups]))
    _, group = np.unique(
        np.searchsorted(edges, (np.cumsum(hits) - hits) / hits.sum(), "right"), return_inverse=True
    )
    size = np.bincount(group, bins)
    centre, frequency = np.bincount(group, values * bins) / size, np.bincount(group, hits) / size
    fitted = np.clip(isotonic_regression(frequency, weights=size).x, 0, 1)
    points = np.append(centre, 100) if centre[-1] < 100 else centre
    observed = np.append(frequency, np.nan)[: len(points)]
    return Curve(x=points, y=_without_steps(centre, fitted, size)(points)), observed


def _without_steps(centre: np.ndarray, fitted: np.ndarray, size: np.ndarray) -> Curve:
    """Centred isotonic regression: groups that were pooled become one point, so no stretch is level.

    Nothing was observed beyond the last point. The curve goes on at its mean slope, up to an index of 100.
    """
    chance, pool = np.unique(fitted, return_inverse=True)
    index = np.bincount(pool, centre * size) / np.bincount(pool, size)
    if len(index) == 1 or index[-1] >= 100:
        return Curve(x=index, y=chance)
    slope = (chance[-1] - chance[0]) / (index[-1] - index[0])
    highest = min(chance[-1] + slope * (100 - index[-1]), (1 + chance[-1]) / 2)
    return Curve(x=np.append(index, 100), y=np.append(chance, highest))


def fit_isotonic(
    reference: Rows,
    outcome: Outcome,
    profiles: SiteProfiles,
    prior: EbPrior,
    uplift: UpliftModel,
    stacking: StackingWeights,
    settings: ModelSettings,
) -> IsotonicCalibration:
    outcomes = sum(fold.test.total.sum() for fold in outcome.folds)
    if outcomes < MIN_OUTCOMES:
        warning = (
            "Too few held-out events or timed crashes for isotonic calibration. "
            "`incident_probability` is the chance of a crash that the expected crashes imply."
        )
        # Without counts that is the only way, and no shortcoming.
        return IsotonicCalibration(warnings=(warning,) if profiles.has_live_data else ())
    criteria, parts = criteria_of(outcome.rows, profiles), []
    cases = zip(outcome.folds, fold_rates(outcome, profiles, prior, settings), stacking.folds, strict=True)
    for fold, rates, stacked in cases:
        earlier = _uplift_before(uplift, outcome.name, fold)
        known = reference.take(outcome.known_before(reference, fold))
        scale = Risk(known, profiles, rates, earlier, settings.omega_vru).scales().rt
        tested = np.flatnonzero(fold.test.bins[outcome.unit])
        risk = Risk(outcome.rows.take(tested), profiles, rates, earlier, settings.omega_vru)
        index = blend(scale(risk.blended), stacked.mcdm.score(criteria[:, tested])[1], settings.alpha)
        parts.append((index, *(each[tested] for each in _hits_and_bins(outcome, fold, prior.rates))))
    curve, observed = rising_curve(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return IsotonicCalibration(outcome=outcome.name, outcomes=round(outcomes), curve=curve, observed=observed)


def _uplift_before(uplift: UpliftModel, outcome: OutcomeName, fold: OutcomeFold) -> UpliftModel:
    effects = dict(uplift.effects)
    for fitted in uplift.folds:
        if (fitted.outcome, fitted.cutoff) == (outcome, fold.cutoff):
            for kind, coefficients in fitted.coefficients.items():
                effects[kind] = changed(effects[kind], coefficients=coefficients)
    return changed(uplift, effects=effects)


def _hits_and_bins(
    outcome: Outcome, fold: OutcomeFold, rates: Mapping[str, CrashRates]
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the bins with an outcome that it stands for, out of how many."""
    if outcome.name == "events":
        return (fold.test.total > 0).astype(float), fold.test.bins
    # A fold from a year with more crashes would overstate today's chances, so it is brought to today.
    today = sum(outcome.by_unit(each.in_bin(outcome.rows.site, outcome.rows.hour)) for each in rates.values())
    level = max(fold.test.total.sum(), 0.5) / (today * fold.test.bins).sum()
    hits, bins = fold.test.total / outcome.sizes, fold.test.bins * level / outcome.sizes
    return hits[outcome.unit], bins[outcome.unit]
