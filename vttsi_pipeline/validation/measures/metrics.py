"""Held-out metrics. Each is put together from sums by site, so that a resample of sites costs little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import rel_entr

TOP_SHARES = {"top_5": 0.05, "top_10": 0.10, "top_20": 0.20}
SHARES = np.linspace(0, 1, 201)
_DENSE = 0.1  # A table that is fuller than this is multiplied faster with its zeros than without them.


@dataclass(frozen=True)
class Held:
    """One method's forecast of one outcome in one fold, for the units that have exposure."""

    site: np.ndarray
    observed: np.ndarray
    exposure: np.ndarray
    expected: np.ndarray
    rank: np.ndarray
    sites: int

    @cached_property
    def sums(self) -> np.ndarray:
        """By site: observed, expected, exposure, y log(y / expected), y log(y / exposure), Brier, units."""
        y, miss = self.observed, -np.expm1(-self.expected) - (self.observed > 0)
        misfit, null_misfit = rel_entr(y, self.expected), rel_entr(y, self.exposure)
        terms = (y, self.expected, self.exposure, misfit, null_misfit, miss**2)
        return np.array([np.bincount(self.site, each, self.sites) for each in (*terms, None)], float)

    def captured(self) -> tuple[csr_array, csr_array]:
        """By site, the exposure and the outcomes that each top share adds to the one before it.

        Tied units form a block, and enter together, in part.
        """
        order = np.argsort(-self.rank, kind="stable")
        rank = self.rank[order]
        is_last = np.append(rank[1:] != rank[:-1], True)
        reached = np.append(0, self.exposure[order].cumsum()[is_last])
        wanted = SHARES * reached[-1]
        cuts = np.union1d(reached, wanted)
        share, block = np.searchsorted(wanted, cuts[1:]), np.searchsorted(reached, cuts[1:]) - 1
        parts = csr_array(
            (np.diff(cuts) / np.diff(reached)[block], (share, block)), (len(SHARES), is_last.sum())
        )
        cells = (is_last.cumsum() - is_last, self.site[order])
        exposure, observed = (
            parts @ csr_array((each[order], cells), (parts.shape[1], self.sites))
            for each in (self.exposure, self.observed)
        )
        return exposure, observed


def deviance_figures(folds: Sequence[Held], weights: np.ndarray) -> dict[str, np.ndarray]:
    """Poisson deviance explained against one rate for each fold, and the Brier score.

    `deviance_explained` scales each fold's forecast to its observed total, and so judges where and when.
    `deviance_explained_unscaled` takes the forecast as it was made.
    """
    sums = (np.vstack([fold.sums for fold in folds]) @ weights.T).reshape(len(folds), -1, len(weights))
    observed, expected, exposure, misfit, null_misfit, brier, units = sums.transpose(1, 0, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        null = (null_misfit - rel_entr(observed, exposure)).sum(axis=0)
        null = np.where(null > 1e-9, null, np.nan)
        return {
            "deviance_explained": 1 - (misfit - rel_entr(observed, expected)).sum(axis=0) / null,
            "deviance_explained_unscaled": 1 - (misfit - observed + expected).sum(axis=0) / null,
            "brier": brier.sum(axis=0) / units.sum(axis=0),
        }


def capture_curves(folds: Sequence[Held], weights: np.ndarray) -> np.ndarray:
    """For each resample, the share of outcomes in each of `SHARES` of the exposure, ranked fold by fold."""

    def resampled(steps: csr_array) -> np.ndarray:
        is_dense = steps.nnz > _DENSE * len(SHARES) * weights.shape[1]
        return ((steps.toarray() if is_dense else steps) @ weights.T).T.cumsum(axis=1)

    exposure, observed = (resampled(sum(each)) for each in zip(*(f.captured() for f in folds), strict=True))
    curves = np.full(observed.shape, np.nan)
    for row in np.flatnonzero(observed[:, -1] > 0):
        curves[row] = np.interp(SHARES, exposure[row] / exposure[row, -1], observed[row] / observed[row, -1])
    curves[:, 0] *= 0
    return curves


def capture_figures(folds: Sequence[Held], weights: np.ndarray) -> dict[str, np.ndarray]:
    curves = capture_curves(folds, weights)
    tops = {name: curves[:, round(share * (len(SHARES) - 1))] for name, share in TOP_SHARES.items()}
    return tops | {"capture_area": np.trapezoid(curves, SHARES)}


def figures(folds: Sequence[Held], weights: np.ndarray) -> dict[str, np.ndarray]:
    return deviance_figures(folds, weights) | capture_figures(folds, weights)
