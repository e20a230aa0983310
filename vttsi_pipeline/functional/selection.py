"""Step 5, the inference: bands from resampling whole cycles, and which factors stay in the model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from vttsi_pipeline.functional.regression import ConcurrentRegression, Curves

INTERCEPT = "intercept"
SIGNIFICANCE = 0.05
# A coefficient means something only in the seconds where its factor varies in this many cycles.
MIN_VARYING_CYCLES = 5


@dataclass(frozen=True)
class Coefficient:
    """One coefficient function with its pointwise 95% band; each array has a value a second."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    supported: np.ndarray
    p_value: float  # against "zero all through the cycle"


@dataclass(frozen=True)
class FunctionalFit:
    coefficients: Mapping[str, Coefficient]  # the intercept, then the factors that were kept
    dropped: Mapping[str, float | None]  # the p-value on leaving; None if the factor hardly varies

    @property
    def kept(self) -> list[str]:
        return [name for name in self.coefficients if name != INTERCEPT]

    def predict(self, curves: Curves) -> np.ndarray:
        """Expected conflicts a second. The model is linear, so it is cut off at 0."""
        expected = np.zeros_like(curves.response) + self.coefficients[INTERCEPT].estimate
        for name in self.kept:
            expected += curves.factors[name] * self.coefficients[name].estimate
        return np.maximum(expected, 0)


def select_factors(curves: Curves, samples: int = 1000, seed: int = 0) -> FunctionalFit:
    """Drop the least significant factor and refit, until all that remain are significant."""
    dropped: dict[str, float | None] = {
        name: None for name, values in curves.factors.items() if not _varies(values, curves).any()
    }
    while True:
        names = [name for name in curves.factors if name not in dropped]
        coefficients = fit_with_bands(curves.only(names), samples, seed)
        weakest = max(names, key=lambda name: coefficients[name].p_value, default=None)
        if weakest is None or coefficients[weakest].p_value < SIGNIFICANCE:
            return FunctionalFit(coefficients, dropped)
        dropped[weakest] = coefficients[weakest].p_value


def fit_with_bands(curves: Curves, samples: int = 1000, seed: int = 0) -> dict[str, Coefficient]:
    """Fit every factor. A resample draws cycles with replacement, each with all of its lanes' curves."""
    regression, cycles = ConcurrentRegression(curves), curves.cycles
    estimates = regression.estimate()
    draws = np.random.default_rng(seed).multinomial(cycles, np.full(cycles, 1 / cycles), samples)
    resampled = regression.coefficients(draws.astype(float))
    # Percentile bands are too narrow on few cycles; widen them as Student's t widens a normal interval.
    widening = np.sqrt(cycles / (cycles - 1)) * stdtrit(cycles - 1, 0.975) / 1.96
    tail = ndtr(-1.96 * widening)
    lows, highs = np.quantile(resampled, [tail, 1 - tail], axis=0)
    everywhere = np.ones(curves.response.shape[1], dtype=bool)
    supports = {INTERCEPT: everywhere} | {name: _varies(x, curves) for name, x in curves.factors.items()}
    return {
        name: Coefficient(
            estimates[j],
            lows[j],
            highs[j],
            supported,
            _p_value(estimates[j, supported], resampled[:, j, supported], widening),
        )
        for j, (name, supported) in enumerate(supports.items())
    }


def _p_value(estimate: np.ndarray, resampled: np.ndarray, widening: float) -> float:
    """Test the whole function by its summed squared z. Some pointwise band leaves out 0 by chance alone."""
    variance = np.maximum(resampled.var(axis=0), np.finfo(float).eps ** 2)
    by_chance = ((widening * (resampled - estimate)) ** 2 / variance).sum(axis=1)
    return float((1 + (by_chance >= (estimate**2 / variance).sum()).sum()) / (1 + len(resampled)))


def _varies(values: np.ndarray, curves: Curves) -> np.ndarray:
    departure = np.abs(values - np.median(values, axis=0))
    departs = departure > max(0.1 * np.sqrt((departure**2).mean()), 1e-6)
    by_cycle = np.zeros((curves.cycles, values.shape[1]), dtype=bool)
    np.logical_or.at(by_cycle, curves.cycle_index, departs)
    return by_cycle.sum(axis=0) >= MIN_VARYING_CYCLES
