"""Ridge-penalised Poisson regression with coefficients of at least 0 and a free level for each site.

Neither statsmodels nor scikit-learn offers the bounds, so the likelihood goes to SciPy's L-BFGS-B. The
levels are profiled out: a camera that logs more events than its neighbour says nothing about the terms.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MAX_COEFFICIENT = 5.0


@dataclass(frozen=True)
class PoissonData:
    """`terms` has a row for each term and a column for each observation."""

    terms: np.ndarray
    counts: np.ndarray
    offset: np.ndarray
    site: np.ndarray

    @cached_property
    def _by_site(self) -> np.ndarray:
        return np.bincount(self.site, self.counts)

    @cached_property
    def _hits(self) -> np.ndarray:
        return np.flatnonzero(self.counts > 0)

    def means(self, linear: np.ndarray) -> np.ndarray:
        """Fitted counts, which add up to each site's total."""
        relative = self.offset * np.exp(linear)
        totals = np.bincount(self.site, relative)
        return relative * (self._by_site / np.maximum(totals, 1e-300))[self.site]

    def loss(self, coefficients: np.ndarray) -> float:
        return self.loss_at(self.means(coefficients @ self.terms))

    def loss_at(self, means: np.ndarray) -> float:
        return -float(self.counts[self._hits] @ np.log(means[self._hits]))


def fit_poisson(data: PoissonData, penalty: float) -> np.ndarray:
    from scipy.optimize import minimize

    size = len(data.terms)
    if not size or not data.counts.any():
        return np.zeros(size)
    # The search runs in whitened-by-diagonal units, where one step of 1 is about one standard error.
    unit = 1 / np.sqrt(data.terms**2 @ data.means(np.zeros(len(data.counts))) + penalty)

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = steps * unit
        means = data.means(coefficients @ data.terms)
        loss = data.loss_at(means) + penalty * (coefficients @ coefficients) / 2
        return loss, (data.terms @ (means - data.counts) + penalty * coefficients) * unit

    bounds = [(0, MAX_COEFFICIENT / each) for each in unit]
    options = {"gtol": 1e-3, "ftol": 1e-13}
    best = minimize(objective, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.x * unit
