"""What the index would have been at another alpha, from its stored parts."""

from collections.abc import Mapping

import numpy as np

from vttsi_pipeline.model.calibrated import blend
from vttsi_pipeline.model.scoring.guardrails import limit_rate

PARTS = ("safety_index", "index_low", "index_high", "rt_index", "mcdm_index")


def reblend(
    parts: Mapping[str, np.ndarray],
    keys: np.ndarray,
    major: np.ndarray,
    own_alpha: np.ndarray,
    max_step: np.ndarray,
    alpha: float,
) -> dict[str, np.ndarray]:
    """The index, its interval and `rate_limited`. Keys ascend, by 1 from a site's bin to its next.

    The blend goes through the pipeline's rate limit again, so the rows must reach back as far as that does.
    All of the interval's width comes from `rt_index`, so it grows with alpha. A model whose own alpha is 0
    stored no width, and its interval is NaN.
    """
    follows = np.diff(keys, prepend=-2) == 1

    def limited(values: np.ndarray) -> np.ndarray:
        return limit_rate(values, follows, major, max_step)

    raw = blend(parts["rt_index"].astype(np.float64), parts["mcdm_index"].astype(np.float64), alpha)
    columns = {"safety_index": limited(raw)}
    widening = alpha / np.where(own_alpha > 0, own_alpha, np.inf)
    mcdm_share = (1 - alpha) * parts["mcdm_index"].astype(np.float64)
    least, most = np.minimum(mcdm_share, raw), np.clip(mcdm_share + 100 * alpha, raw, 100)
    for end in ("index_low", "index_high"):
        moved = np.clip(raw + widening * (parts[end] - parts["safety_index"]), least, most)
        columns[end] = np.where(own_alpha > 0, limited(moved), np.nan)
    # Rounded parts can differ by exactly the limit, which single precision must not tip over it.
    return columns | {"rate_limited": np.abs(columns["safety_index"] - raw) > 1e-4}
