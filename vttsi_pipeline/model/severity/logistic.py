"""Logistic regression on counts, with a normal prior on each coefficient: statsmodels' GLM with a ridge."""

import numpy as np
from scipy.optimize import minimize


def fit_logistic(
    design: np.ndarray,
    reached: np.ndarray,
    asked: np.ndarray,
    spread: np.ndarray | float,
    offset: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and their covariance. `spread` is the standard deviation of each one's prior."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    used, precision = asked > 0, np.ones(design.shape[1]) / spread**2
    if not used.any():
        return np.zeros(len(precision)), np.diag(1 / precision)
    offsets = np.broadcast_to(offset, len(asked))[used]
    share, terms = reached[used] / asked[used], design[used].astype(float)
    model = GLM(share, terms, Binomial(), offsets, var_weights=asked[used], hasconst=True)

    def objective(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        pull = precision * coefficients
        loss = pull @ coefficients / 2 - model.loglike(coefficients, scale=1)
        return loss, pull - model.score(coefficients, scale=1)

    def information(coefficients: np.ndarray) -> np.ndarray:
        return np.diag(precision) - model.hessian(coefficients, scale=1, observed=False)

    # `fit_regularized` does without the curvature, and so fails to converge on a million crashes.
    best = minimize(objective, np.zeros(len(precision)), jac=True, hess=information, method="trust-exact").x
    return best, np.linalg.inv(information(best))
