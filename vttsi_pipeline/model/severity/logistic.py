"""Logistic regression on counts, with a normal prior on each coefficient.

The likelihood goes to SciPy with its exact curvature. The ridge of statsmodels does without that, and warns
that it has not converged once there are a million crashes.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit


def fit_logistic(
    design: np.ndarray,
    reached: np.ndarray,
    asked: np.ndarray,
    spread: np.ndarray | float,
    offset: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and their covariance. `spread` is the standard deviation of each one's prior."""
    precision = np.ones(design.shape[1]) / spread**2

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds, pull = offset + design @ coefficients, precision * coefficients
        loss = asked @ np.logaddexp(0, log_odds) - reached @ log_odds + pull @ coefficients / 2
        return loss, (asked * expit(log_odds) - reached) @ design + pull

    def information(coefficients: np.ndarray) -> np.ndarray:
        share = expit(offset + design @ coefficients)
        return design.T * (asked * share * (1 - share)) @ design + np.diag(precision)

    best = minimize(objective, np.zeros(len(precision)), jac=True, hess=information, method="trust-exact").x
    return best, np.linalg.inv(information(best))
