"""How far two versions of the index, or two rankings of the sites, stand apart."""

import numpy as np

from vttsi_pipeline.features.columns import group_means
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.validation.results import Shift, finite

TOP_SITES = 0.1


def shift_between(before: np.ndarray, after: np.ndarray, site: np.ndarray) -> Shift:
    """Over the rows that have both scores. Sites are ranked by their mean."""
    both = ~np.isnan(before + after)
    if not both.any():
        return Shift(**dict.fromkeys(Shift.model_fields))
    ranked = [group_means(each, site) for each in (before, after)]
    first, second = (each[~np.isnan(ranked[0] + ranked[1])] for each in ranked)
    before, after = before[both], after[both]
    points = np.abs(after - before)
    return Shift(
        mean_points=points.mean(),
        p95_points=np.quantile(points, 0.95),
        relative=points.mean() / before.std() if before.std() > 0 else None,
        band_changed=np.mean(band_numbers(before) != band_numbers(after)),
        rank_correlation=finite(spearman(first, second)),
        top_sites_kept=finite(top_overlap(first, second)),
    )


def spearman(first: np.ndarray, second: np.ndarray) -> float:
    """NaN where either is constant, or there are under three."""
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return np.nan
    return float(np.corrcoef(_ranks(first), _ranks(second))[0, 1])


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ties share their mean rank. SciPy's `rankdata` takes several times as long, over thousands of calls."""
    _, position, size = np.unique(values, return_inverse=True, return_counts=True)
    return (size.cumsum() - (size - 1) / 2)[position]


def top_overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The share of the top tenth by one score that is in the top tenth by the other."""
    if len(first) < 3:
        return np.nan
    size = int(np.ceil(TOP_SITES * len(first)))
    return float(np.minimum(_membership(first, size), _membership(second, size)).sum() / size)


def _membership(scores: np.ndarray, size: int) -> np.ndarray:
    """Sites that tie for the last places share them."""
    edge = np.sort(scores)[-size]
    return (scores > edge) + (scores == edge) * (size - (scores > edge).sum()) / (scores == edge).sum()
