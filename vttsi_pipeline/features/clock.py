"""Times as integers.

A tick counts 15-minute bins since 1970, in UTC. An hour of the week is local, from 0 (Monday, midnight)
to 167. A slot is a local hour of a day type: 0 to 23 on weekdays, 24 to 47 at weekends.
"""

from datetime import datetime

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.inputs import TIMED
from vttsi_pipeline.features.columns import is_one_of
from vttsi_pipeline.periods import BIN_US, MINUTES_PER_BIN

DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
HOURS_PER_WEEK = 168
SLOTS = 48
SLOT_OF_HOUR = np.arange(HOURS_PER_WEEK) % 24 + 24 * (np.arange(HOURS_PER_WEEK) >= 5 * 24)
HOURS_IN_SLOT = np.bincount(SLOT_OF_HOUR)


def microseconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("us").asi8


def to_ticks(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """The bin that holds each time."""
    return microseconds(times) // BIN_US


def first_tick_from(time: datetime) -> int:
    """The first bin that starts at or after a time."""
    return int(-(-pd.Timestamp(time).as_unit("us").to_datetime64().astype(np.int64) // BIN_US))


def to_times(ticks: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((ticks * BIN_US).astype("datetime64[us]"), tz="UTC")


def tick_start(tick: int) -> datetime:
    return to_times(np.array([tick]))[0].to_pydatetime()


def hour_of_week(ticks: np.ndarray, timezone: str) -> np.ndarray:
    positions, distinct = pd.factorize(ticks)
    local = to_times(distinct).tz_convert(timezone)
    return (local.day_of_week.to_numpy(np.intp) * 24 + local.hour.to_numpy(np.intp))[positions]


def to_months(ticks: np.ndarray) -> np.ndarray:
    """UTC months since January 1970."""
    if not len(ticks):
        return np.empty(0, np.int64)
    # NumPy's calendar is slow, so only the two ends go through it.
    ends = np.array([ticks.min(), ticks.max()]) * MINUTES_PER_BIN
    first, last = ends.astype("datetime64[m]").astype("datetime64[M]").astype(np.int64)
    return first + np.searchsorted(month_ticks(np.arange(first, last) + 1), ticks, "right")


def month_ticks(months: np.ndarray) -> np.ndarray:
    """The first bin of each month."""
    return months.astype("datetime64[M]").astype("datetime64[m]").astype(np.int64) // MINUTES_PER_BIN


def known_to(crashes: pd.DataFrame, *precisions: str) -> np.ndarray:
    """Which crashes have one of these values of `time_precision`. Without that column, it is the minute."""
    if "time_precision" not in crashes:
        return np.full(len(crashes), "minute" in precisions)
    return is_one_of(crashes, "time_precision", precisions)


def has_time_of_day(crashes: pd.DataFrame) -> np.ndarray:
    """Which crashes have a timestamp that is a moment. The others stand for a day, a month or a year."""
    return known_to(crashes, *TIMED)


def period_bounds(months: np.ndarray, whole_years: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The first month of the period that each month's crashes are known by, and the month after its last.

    The period is the month itself, except in `whole_years`, which count from 1970.
    """
    is_whole = np.isin(months // 12, whole_years)
    first = np.where(is_whole, months // 12 * 12, months)
    return first, first + np.where(is_whole, 12, 1)


def spread_over_years(counts: np.ndarray, months: np.ndarray, whole_years: tuple[int, ...]) -> np.ndarray:
    """Counts by month on the last axis, with those of each whole year shared evenly among its months."""
    counts = counts.astype(float)
    for year in np.intersect1d(months // 12, whole_years):
        inside = months // 12 == year
        counts[..., inside] = counts[..., inside].mean(axis=-1, keepdims=True)
    return counts


def by_slot(by_hour: np.ndarray) -> np.ndarray:
    """Sum 168 hours of the week into 48 slots."""
    return np.bincount(SLOT_OF_HOUR, by_hour, SLOTS)
