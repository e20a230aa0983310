"""The bootstrap over sites. A figure is an array: its value on the data, then on each resample."""

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import ndtr, stdtrit

MIN_SITES = 8  # With fewer, resampling them says too little for an interval.
CONFIDENCE = 0.95


class Estimate(BaseModel):
    """`low` and `high` bound a 95% interval. Whatever cannot be computed is None."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    value: float | None
    low: float | None = None
    high: float | None = None

    @property
    def above_zero(self) -> bool:
        return self.low is not None and self.low > 0

    @property
    def below_zero(self) -> bool:
        return self.high is not None and self.high < 0

    def negated(self) -> "Estimate":
        value, low, high = (each and -each for each in (self.value, self.high, self.low))
        return Estimate(value=value, low=low, high=high)


def site_weights(present: np.ndarray, resamples: int) -> np.ndarray:
    """How often each resample draws each site, of those present. The first row is the data as they are."""
    count, weights = int(present.sum()), np.zeros((resamples + 1, len(present)), order="F")
    weights[0] = present
    if count:
        weights[1:, present] = np.random.default_rng(0).multinomial(
            count, np.full(count, 1 / count), resamples
        )
    return weights


def estimate(figure: np.ndarray, sites: int) -> Estimate:
    """Percentiles, moved outward as Student's t would: plain ones are too narrow where sites are few."""
    resampled = figure[1:][np.isfinite(figure[1:])]
    if not np.isfinite(figure[0]):
        return Estimate(value=None)
    if sites < MIN_SITES or len(resampled) < max(0.9 * (len(figure) - 1), 1):
        return Estimate(value=figure[0])
    tail = ndtr(np.sqrt(sites / (sites - 1)) * stdtrit(sites - 1, (1 - CONFIDENCE) / 2))
    low, high = np.quantile(resampled, [tail, 1 - tail])
    return Estimate(value=figure[0], low=low, high=high)
