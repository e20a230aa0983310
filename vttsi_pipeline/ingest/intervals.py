"""Finds how long a row of counts lasts from the steps between the rows of a series."""

import numpy as np

from vttsi_pipeline.ingest.arrays import SECOND, run_starts

BIN_S = 900
DAY_S = 86_400
# Counters use these intervals. Clocks jitter, so a step within a tenth of one counts as it.
_USUAL_S = np.array(
    [1, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600]
    + [hours * 3600 for hours in (2, 3, 4, 6, 8, 12, 24)]
)
_JITTER = 0.1
_LEAST_SHARE_OF_STEPS = 0.2


def typical_steps(series: np.ndarray, times: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each series numbered below `size`: its interval in seconds (0 if unknown), and the steps seen.

    Gaps make steps longer and never shorter, so the interval is the shortest step that is common.
    """
    order = np.lexsort((times, series))
    series, times = series[order], times[order]
    is_step = ~run_starts(series) & run_starts(times)
    steps, owner = np.diff(times, prepend=times[:1])[is_step] / SECOND, series[is_step]
    nearest = np.searchsorted(np.sqrt(_USUAL_S[1:] * _USUAL_S[:-1]), steps)
    is_usual = np.abs(steps / _USUAL_S[nearest] - 1) <= _JITTER
    votes = np.bincount(
        owner[is_usual].astype(np.int64) * len(_USUAL_S) + nearest[is_usual], minlength=size * len(_USUAL_S)
    ).reshape(size, len(_USUAL_S))
    is_common = (votes > 0) & (votes >= _LEAST_SHARE_OF_STEPS * np.bincount(owner, minlength=size)[:, None])
    shortest = is_common.argmax(axis=1)
    found = is_common.any(axis=1)
    return _USUAL_S[shortest] * found, votes[np.arange(size), shortest] * found
