"""A sensor's usual flow in each local hour of a weekday and of a weekend day, from its last working days."""

from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from vttsi_pipeline.ingest.arrays import run_starts
from vttsi_pipeline.ingest.values.time.zones import to_local
from vttsi_pipeline.periods import BIN_US, BINS_PER_DAY, HOUR_US

# For each of the 48 hours, the mean count per bin on the last three days, newest first.
NO_HOURS = np.full((48, 3), np.nan, "<f2")
_THURSDAY = 3


def slots_of(first: int, zone: ZoneInfo) -> np.ndarray:
    """The hour of each bin of the day that starts with this bin: 0 to 23 on weekdays, 24 to 47 at weekends."""
    hour = to_local((first + np.arange(BINS_PER_DAY)) * BIN_US, zone) // HOUR_US
    return hour % 24 + 24 * ((hour // 24 + _THURSDAY) % 7 >= 5)


def usual_flows(hours: np.ndarray) -> np.ndarray:
    """One row per hour and one column per sensor: the median of three days, or the lower of two."""
    last, second, third = np.ascontiguousarray(hours.astype(np.float64).T)
    lower = np.fmin(last, second)
    return np.fmax(lower, np.minimum(np.maximum(last, second), third))


def learn(hours: np.ndarray, counts: np.ndarray, slots: np.ndarray) -> None:
    """Add a day's counts, with one row per bin, to `hours`. An hour without any keeps what it had."""
    starts = np.flatnonzero(run_starts(slots))
    is_given = ~np.isnan(counts)
    known = np.where(is_given, counts, 0)
    for first, end in pairwise([*starts.tolist(), len(slots)]):
        if is_given[first:end].any():
            bins, days = is_given[first:end].sum(axis=0), hours[:, slots[first]]
            seen = slice(None) if bins.all() else np.flatnonzero(bins)
            days[seen, 2], days[seen, 1] = days[seen, 1], days[seen, 0]
            days[seen, 0] = known[first:end].sum(axis=0)[seen] / bins[seen]
