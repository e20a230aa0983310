"""The `stacking_weights` stage: freezes the MCDM criteria, and weights its three methods by the outcome."""

from datetime import datetime
from itertools import combinations

import numpy as np

from vttsi_pipeline.features.frozen import Array, Frozen, Stage
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.mcdm.methods import METHODS, FrozenMcdm, criteria_of, freeze_mcdm, weighted_sum
from vttsi_pipeline.model.training.outcomes import Outcome, Tally

MIN_OUTCOMES = 50
_EQUAL = np.full(len(METHODS), 1 / len(METHODS))


class Mcdm(Frozen):
    criteria: FrozenMcdm
    method_weights: Array

    def score(self, criteria: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three methods, and their blend."""
        methods = self.criteria.methods(criteria)
        return methods, np.clip(weighted_sum(methods, self.method_weights), 0, 100)


class StackingFold(Frozen):
    cutoff: datetime
    mcdm: Mcdm


class StackingWeights(Stage):
    """`mcdm` is None where the method weighs each window afresh."""

    mcdm: Mcdm | None = None
    folds: tuple[StackingFold, ...] = ()


def stack(scores: np.ndarray, outcome: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Least squares of the standardised outcome on the standardised scores, over the simplex.

    With three methods, solving on each face of the simplex is exact. None if anything is constant.
    """
    covariance = np.cov(np.vstack([scores, outcome]), aweights=weights, ddof=0)
    spread = np.sqrt(np.diag(covariance))
    if (spread[:-1] < 1e-9).any() or np.ptp(outcome) == 0:
        return None
    correlation = covariance / spread / spread[:, None]
    # The tiny ridge shares the weight evenly between methods that are the same.
    among, toward = correlation[:-1, :-1] + 1e-9 * np.eye(len(scores)), correlation[-1, :-1]
    candidates = []
    for size in range(1, len(scores) + 1):
        for face in map(list, combinations(range(len(scores)), size)):
            system = np.block([[among[np.ix_(face, face)], np.ones((size, 1))], [np.ones(size), 0]])
            candidate = np.zeros(len(scores))
            candidate[face] = np.linalg.solve(system, np.append(toward[face], 1))[:-1]
            if (candidate >= 0).all():
                candidates.append(candidate / candidate.sum())
    return min(candidates, key=lambda each: each @ among @ each - 2 * each @ toward)


def fit_stacking(reference: Rows, outcome: Outcome, profiles: SiteProfiles) -> StackingWeights:
    """`reference` is a sample of all training bins; `outcome` may have only some of them."""
    reference_criteria, criteria = criteria_of(reference, profiles), criteria_of(outcome.rows, profiles)

    def freeze(known: np.ndarray) -> tuple[FrozenMcdm, np.ndarray]:
        frozen = freeze_mcdm(reference_criteria.compress(known, axis=1))
        return frozen, np.array([outcome.by_unit(method) for method in frozen.methods(criteria)])

    everything = np.ones(len(reference), bool)
    on_everything = freeze(everything)

    def fit(known: np.ndarray, tally: Tally) -> tuple[Mcdm, bool]:
        (frozen, scores), weights = on_everything if known.all() else freeze(known), None
        if tally.total.sum() >= MIN_OUTCOMES:
            inside = tally.bins > 0
            weights = stack(scores[:, inside], tally.total[inside] / tally.bins[inside], tally.bins[inside])
        fitted = weights is not None
        return Mcdm(criteria=frozen, method_weights=_EQUAL if weights is None else weights), fitted

    folds = [
        StackingFold(cutoff=fold.cutoff, mcdm=fit(outcome.known_before(reference, fold), fold.train)[0])
        for fold in outcome.folds
    ]
    mcdm, fitted = fit(everything, outcome.whole)
    if not profiles.bins.any():  # The multi-criteria part then follows RT, and its weights do not matter.
        return StackingWeights(mcdm=mcdm, folds=tuple(folds))
    warnings = []
    if not fitted:
        warnings.append(
            "Too few events, timed crashes or counts to stack SAW, EDAS and CODAS: they weigh the same."
        )
    if not reference_criteria[-1].any():
        warnings.append(
            "There are no safety events to learn from. Any that come get a fifth of the MCDM weight."
        )
    return StackingWeights(
        mcdm=mcdm, folds=tuple(folds), warnings=tuple(warnings) if profiles.has_live_data else ()
    )
