"""What would have happened at treated sites without the treatment, and how well that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.evaluation import hsm
from vttsi_pipeline.evaluation.before_after_panels import Panel
from vttsi_pipeline.evaluation.before_after_periods import Installation
from vttsi_pipeline.evaluation.hsm_spf import Design, fit_spf


@dataclass(frozen=True)
class Counterfactual:
    """One installation's count in its after period, had nothing been built.

    `variance` is the Manual's. `drift` is the relative variance by which untreated sites stray from such
    forecasts beyond that, and `reference_spread` the share of it that stays in their total. `slopes` and
    `shape_effect` tell how `expected` moves with the fitted parameters.
    """

    predicted_before: float
    predicted_after: float
    weight: float
    expected: float
    variance: float
    drift: float
    reference_spread: float
    slopes: np.ndarray
    shape_effect: float


class Study:
    """An SPF with a factor for each period, fitted on the untreated site-periods of one outcome."""

    def __init__(self, panel: Panel, untreated: np.ndarray, flows: pd.DataFrame) -> None:
        self.spf = fit_spf(panel.counts, panel.exposure * untreated, Design.of(flows, panel.exponents))
        raised = self.spf.with_shape_raised()
        self._counts = panel.counts
        self._means, self._shapes = self.spf.predict(panel.exposure), self.spf.shapes
        self._raised_means, self._raised_shapes = raised.predict(panel.exposure), raised.shapes
        self._untreated_means = self._means * untreated

    @cached_property
    def _covariance(self) -> np.ndarray:
        return np.linalg.inv(self.spf.newton_terms()[1])

    def counterfactual(self, works: Installation) -> Counterfactual:
        site = np.array([works.site])
        observed = self._counts[site] @ works.before
        before, after = self._means[site] * works.before, self._means[site] * works.after
        estimate = hsm.EmpiricalBayes(observed, before.sum(axis=1), self._shapes[site])
        expected = (estimate.multiple * after.sum()).item()
        raised = hsm.EmpiricalBayes(
            observed, self._raised_means[site] @ works.before, self._raised_shapes[site]
        )
        slopes = estimate.multiple * self.spf.gradient(after, site)
        slopes -= expected / (estimate.shape + estimate.predicted) * self.spf.gradient(before, site)
        drift, spread = self._drift(works)
        return Counterfactual(
            predicted_before=before.sum(),
            predicted_after=after.sum(),
            weight=estimate.weight.item(),
            expected=expected,
            variance=expected**2 * estimate.relative_variance.item(),
            drift=drift,
            reference_spread=spread,
            slopes=slopes[0],
            shape_effect=(raised.multiple * (self._raised_means[site] @ works.after)).item() - expected,
        )

    def factor(self, observed: float, parts: Sequence[Counterfactual]) -> hsm.Factor:
        """Errors of the SPF and the trend are common to all sites, and so do not average out."""
        slopes = np.sum([each.slopes for each in parts], axis=0)
        further = (
            slopes @ self._covariance @ slopes
            + sum(each.shape_effect for each in parts) ** 2
            + sum(each.drift * each.expected**2 for each in parts)
            + sum(np.sqrt(each.drift * each.reference_spread) * each.expected for each in parts) ** 2
        )
        expected, variance = sum(each.expected for each in parts), sum(each.variance for each in parts)
        return hsm.modification_factor(observed, expected, variance, float(further))

    def _drift(self, works: Installation) -> tuple[float, float]:
        """Make the same forecast for every untreated site, and see how far off it is."""
        counts, means = self.spf.counts, self._untreated_means
        estimate = hsm.EmpiricalBayes(counts @ works.before, means @ works.before, self._shapes)
        expected = estimate.multiple * (means @ works.after)
        seen = expected > 0
        variance = (expected + expected**2 * estimate.relative_variance)[seen]
        errors, expected = (counts @ works.after - expected)[seen], expected[seen]
        drift = (errors**2 / variance - 1).sum() / (expected**2 / variance).sum()
        return max(float(drift), 0.0), float((expected**2).sum() / expected.sum() ** 2)
