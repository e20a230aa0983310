"""Smoothing that also bridges gaps."""

import numpy as np
from scipy.linalg import solveh_banded


def smooth_series(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """Whittaker's smoother: least squares, plus `stiffness` times the squared second differences.

    Values are evenly spaced. Those of weight 0 are filled in; at least two must have weight.
    """
    if len(values) < 3:
        return values.copy()
    ones = np.ones(len(values) - 2)
    bands = np.zeros((3, len(values)))
    bands[0, 2:] = stiffness
    bands[1, 1:] = stiffness * np.convolve(ones, [-2, -2])
    bands[2] = stiffness * np.convolve(ones, [1, 4, 1]) + weights
    level = np.average(values, weights=weights)
    return level + solveh_banded(bands, weights * (values - level))
