"""Multi-criteria scores: CRITIC and entropy weights; SAW, EDAS and CODAS.

A matrix has a row for each criterion and a column for each alternative. The paper's method also takes
several windows of one size at once, on an axis between those two. Sums go through NumPy's own reductions and
never through BLAS, whose results change with the size and placement of an array.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vttsi_pipeline.features.columns import first_known
from vttsi_pipeline.features.frozen import Array, Frozen
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows

CRITERIA = ("vehicles", "vru", "speed_mean", "speed_variance", "events")
MEASURED_CRITERIA = ("vehicles", "vru", "speed_mean", "speed_std")
METHODS = ("saw", "edas", "codas")
_UNSEEN_EVENTS = 2  # The events in a bin that score in full, for a model that has seen none.
_TAIL = 0.001  # Frozen bounds leave out this top share, so one faulty count cannot flatten a criterion.


def criteria_of(rows: Rows, profiles: SiteProfiles) -> np.ndarray:
    """A missing measure takes its typical value: no data is not zero traffic."""
    vehicles, vru, speed, spread = (
        profiles.filled(rows, name, from_network=True) for name in MEASURED_CRITERIA
    )
    return np.array([vehicles, vru, speed, spread * spread, first_known(rows["events"], 0.0)])


def normalise(matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Min-max, clipped to 0..1. A constant criterion becomes 0."""
    width = np.where(high > low, high - low, np.inf)
    scaled = (matrix - low[..., None]) / width[..., None]
    return np.clip(scaled, 0, 1, out=scaled)


def critic_weights(matrix: np.ndarray, left_out: int = 0) -> np.ndarray:
    """Diakoulaki's weights: contrast times conflict.

    A constant criterion's correlations count as 0, also if it is one of those `left_out` of the matrix.
    """
    centred = matrix - matrix.mean(axis=-1, keepdims=True)
    products = np.empty((len(matrix), *matrix.shape[:-1]))
    for row in range(len(matrix)):
        products[row, row:] = products[row:, row] = (centred[row] * centred[row:]).sum(axis=-1)
    spread = np.where(np.ptp(matrix, axis=-1) > 0, np.sqrt(np.einsum("ii...->i...", products)), 0)
    both = spread[:, None] * spread
    correlation = np.divide(products, both, out=np.zeros_like(both), where=both > 0)
    conflict = len(matrix) + left_out - correlation.sum(axis=1)
    return _shares(spread * np.where(conflict > 1e-12, conflict, 0))


def entropy_weights(matrix: np.ndarray) -> np.ndarray:
    totals = matrix.sum(axis=1, keepdims=True)
    shares = matrix / np.where(totals > 0, totals, 1)
    logs = np.log(np.where(shares > 0, shares, 1))
    entropy = -(shares * logs).sum(axis=1) / np.log(max(matrix.shape[1], 2))
    return _shares(np.where(totals[:, 0] > 0, np.maximum(1 - entropy, 0), 0))


def _shares(values: np.ndarray) -> np.ndarray:
    total = values.sum(axis=0)
    return np.divide(values, total, out=np.full(values.shape, 1 / len(values)), where=total > 0)


def weighted_sum(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Row by row, so that an alternative's result does not depend on how many others there are."""
    weights = weights[..., None]
    total = matrix[0] * weights[0]
    for row, weight in zip(matrix[1:], weights[1:], strict=True):
        total += row * weight
    return total


def edas_distances(
    matrix: np.ndarray, weights: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted distances above and below each criterion's mean, relative to that mean."""
    relative = weights / np.where(mean > 0, mean, 1)
    gap = matrix - mean[..., None]
    return weighted_sum(np.maximum(gap, 0), relative), -weighted_sum(np.minimum(gap, 0, out=gap), relative)


def edas(above: np.ndarray, below: np.ndarray, most_above: ArrayLike, most_below: ArrayLike) -> np.ndarray:
    return (above / np.where(most_above, most_above, 1) + 1 - below / np.where(most_below, most_below, 1)) / 2


def euclidean(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The distance from the worst point, which is 0 in every normalised criterion."""
    return np.sqrt(weighted_sum(matrix * matrix, weights * weights))


def codas(distance: np.ndarray, taxicab: np.ndarray) -> np.ndarray:
    """The sum over all others of E_a - E_b, or of D_a - D_b where the two E are equal, in n log n."""
    score = distance.shape[-1] * distance - distance.sum(axis=-1, keepdims=True)
    order, group = np.argsort(distance), np.empty(distance.shape, np.intp)
    is_new = np.diff(np.take_along_axis(distance, order, -1), prepend=-1) != 0
    # Back in row order, since the order among equals, and so of a sum over them, is the sort's own affair.
    np.put_along_axis(group, order, is_new.cumsum().reshape(order.shape), -1)
    size, total = (np.bincount(group.ravel(), each)[group] for each in (None, taxicab.ravel()))
    return score + (size * taxicab - total)


def to_hundred(scores: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each method on 0..100; 50 if it is constant."""
    scaled = normalise(scores, low, high) * 100
    scaled[high <= low] = 50
    return scaled


@dataclass(frozen=True)
class WindowScores:
    criterion_weights: np.ndarray
    method_weights: np.ndarray
    methods: np.ndarray
    index: np.ndarray


def score_window(criteria: np.ndarray) -> WindowScores:
    """The paper's MCDM: alternatives are judged against each other, and CRITIC gives both sets of weights.

    The taxicab distance from the worst point is the weighted sum, so SAW serves CODAS as that.
    """
    low, high = criteria.min(axis=-1), criteria.max(axis=-1)
    # Without speeds and events, most criteria are constant and would add only zeros. The first always stays.
    used = np.union1d(0, np.nonzero(high > low)[0])
    matrix, all_weights = normalise(criteria[used], low[used], high[used]), np.zeros(low.shape)
    weights = all_weights[used] = critic_weights(matrix, len(criteria) - len(used))
    saw = weighted_sum(matrix, weights)
    above, below = edas_distances(matrix, weights, matrix.mean(axis=-1))
    appraisal = edas(above, below, above.max(axis=-1, keepdims=True), below.max(axis=-1, keepdims=True))
    raw = np.array([saw, appraisal, codas(euclidean(matrix, weights), saw)])
    methods = to_hundred(raw, raw.min(axis=-1), raw.max(axis=-1))
    method_weights = critic_weights(methods)
    index = np.clip(weighted_sum(methods, method_weights), 0, 100)
    return WindowScores(all_weights, method_weights, methods, index)


class FrozenMcdm(Frozen):
    """Bounds and reference values from the training bins, against which a row is scored alone."""

    low: Array
    high: Array
    critic: Array
    entropy: Array
    weights: Array
    mean: Array
    most_above: float
    most_below: float
    method_low: Array
    method_high: Array

    def methods(self, criteria: np.ndarray) -> np.ndarray:
        matrix = normalise(criteria, self.low, self.high)
        raw = _raw_scores(matrix, self.weights, self.mean, self.most_above, self.most_below)
        return to_hundred(raw, self.method_low, self.method_high)


def _raw_scores(
    matrix: np.ndarray, weights: np.ndarray, mean: np.ndarray, most_above: float, most_below: float
) -> np.ndarray:
    """Against a fixed set of others, CODAS is a straight line in the Euclidean distance."""
    above, below = edas_distances(matrix, weights, mean)
    appraisal = edas(above, below, most_above, most_below)
    return np.array([weighted_sum(matrix, weights), appraisal, euclidean(matrix, weights)])


def freeze_mcdm(criteria: np.ndarray) -> FrozenMcdm:
    low, high = criteria.min(axis=1), np.quantile(criteria, 1 - _TAIL, axis=1, method="higher")
    high = np.where(high > low, high, criteria.max(axis=1))
    matrix = normalise(criteria, low, high)
    critic, entropy, mean = critic_weights(matrix), entropy_weights(matrix), matrix.mean(axis=1)
    weights = (critic + entropy) / 2
    if not criteria[-1].any():
        # Events keep an equal share, so that a later near miss still counts. No bin without one is affected.
        high[-1] = _UNSEEN_EVENTS
        weights = np.append(_shares(weights[:-1]) * (len(weights) - 1), 1) / len(weights)
    most_above, most_below = (float(each.max()) for each in edas_distances(matrix, weights, mean))
    raw = _raw_scores(matrix, weights, mean, most_above, most_below)
    return FrozenMcdm(
        low=low,
        high=high,
        critic=critic,
        entropy=entropy,
        weights=weights,
        mean=mean,
        most_above=most_above,
        most_below=most_below,
        method_low=raw.min(axis=1),
        method_high=raw.max(axis=1),
    )
