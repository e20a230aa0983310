"""Finds the bins of failed sensors, one UTC day at a time.

A bin is judged from its own count and earlier ones only. All that matters of earlier days is in the table that
judging the day before returned, so a day can be judged without reading any other.
"""

from dataclasses import dataclass
from enum import IntEnum
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.checks.readings import (
    APPROACH,
    FAULTY_COUNT,
    PEDESTRIANS,
    VEHICLES,
    Readings,
    Sensor,
)
from vttsi_pipeline.ingest.checks.usual_flows import NO_HOURS, learn, slots_of, usual_flows
from vttsi_pipeline.ingest.rows import observed_bins
from vttsi_pipeline.periods import BINS_PER_DAY


class State(IntEnum):
    """What a sensor did in a bin. Every state after WORKING is a failure."""

    ABSENT = 0
    WORKING = 1
    ZERO = 2
    STUCK = 3
    IMPOSSIBLE = 4
    FAULTY = 5


@dataclass(frozen=True)
class _Limits:
    missed: float  # A sensor is dead once it has missed this many road users in a row.
    near_zero: float  # A count up to this share of the usual flow is as good as zero.
    most: float  # More than this in a bin is impossible anywhere.
    surge: float  # A count over `_LARGE` is impossible at this multiple of the busiest usual hour.


# Crowds come and go far more than vehicles do.
_FOR_VEHICLES, _FOR_PEOPLE = _Limits(30, 0.05, 5000, 5), _Limits(70, 1e-9, 10_000, 20)
_LARGE = 2000
# A dead detector may still register a vehicle or two.
_STRAY = 2
# An hour without a usual flow is expected to have at least this share of a comparable flow.
_GUESS = 0.25
# An approach with less of the site's flow cannot make the site look safe.
_LEAST_SHARE = 0.05
_NIGHT_HOURS = (22, 23, 0, 1, 2, 3, 4, 5)
# Minus the logarithm of a chance of one in a million.
_STUCK_SURPRISE, _LEAST_REPEATS = np.log(1e6), 4
_FORGET_AFTER_BINS = 56 * BINS_PER_DAY

# What is carried from one bin to the next, and its value for a new sensor. Times are bins since 1970.
_CARRIED = {
    "flow": np.nan,  # The last count that showed traffic.
    "previous": np.nan,
    "repeats": 0.0,
    "missed": 0.0,
    "last_seen": np.nan,
    "failed_since": np.nan,
}
_NAMES = ("intersection_id", "measure", "approach")


def judge_day(bins: pa.Table, day: int, before: pa.Table | None, timezone: str) -> pa.Table:
    """One row per sensor, with its `states` in the bins of a day, which is counted from 1970.

    `before` is the result for the last earlier day that has counts.
    """
    first = day * BINS_PER_DAY
    if before is not None:
        before = before.filter(before["last_seen"].to_numpy() >= first - _FORGET_AFTER_BINS)
    readings = Readings.of(observed_bins(bins), [] if before is None else sensors_in(before))
    known = 0 if before is None else len(before)
    hours = np.repeat(NO_HOURS[None], len(readings.sensors), axis=0)
    carried = {name: np.full(len(hours), value) for name, value in _CARRIED.items()}
    if before is not None and known:
        hours[:known] = _unpacked(before["hours"], hours.dtype).reshape(-1, *NO_HOURS.shape)
        for name, values in carried.items():
            values[:known] = before[name].to_numpy()
    failed_before, slots = carried["failed_since"].copy(), slots_of(first, ZoneInfo(timezone))
    usual = usual_flows(hours)
    counts, replaced = readings.with_vanished_approaches(known, usual[slots])
    states = _judge_bins(counts, readings, usual, slots, carried, first)
    states[counts == FAULTY_COUNT] = State.FAULTY
    is_trusted = _trusted(states, readings, np.isnan(usual[slots]), slots)
    learn(hours, np.where(is_trusted, counts, np.nan), slots)
    carried["last_seen"][replaced] = -np.inf
    names = {name: pa.array([s[n] for s in readings.sensors], pa.string()) for n, name in enumerate(_NAMES)}
    memory = {"failed_before": failed_before, **carried, "hours": _packed(hours)}
    return pa.table(names | {"states": _packed(states.T)} | memory)


def _trusted(
    states: np.ndarray, readings: Readings, is_new_hour: np.ndarray, slots: np.ndarray
) -> np.ndarray:
    """The counts that the usual flows are learnt from."""
    is_working, is_part = states == State.WORKING, readings.measure == APPROACH
    # A turn may be banned at any hour, and a road closed at night. The first day must show that, or it would
    # count as a failure on every day.
    may_close = (is_part & is_working[:, readings.total]) | np.isin(slots % 24, _NIGHT_HOURS)[:, None]
    at, sensor = np.nonzero((states > State.WORKING) & is_part)
    is_working[at, readings.total[sensor]] = False
    return is_working | (may_close & is_new_hour & (states == State.ZERO))


def _judge_bins(
    counts: np.ndarray,
    readings: Readings,
    usual: np.ndarray,
    slots: np.ndarray,
    carried: dict[str, np.ndarray],
    first: int,
) -> np.ndarray:
    """The state of each bin (row) and sensor (column). Updates `carried`."""
    is_people, is_part = readings.measure == PEDESTRIANS, readings.measure == APPROACH
    is_total = readings.measure == VEHICLES
    enough, near_zero, most, surge = (
        np.where(is_people, getattr(_FOR_PEOPLE, name), getattr(_FOR_VEHICLES, name))
        for name in ("missed", "near_zero", "most", "surge")
    )
    peak = np.fmax.reduce(usual)
    most = np.fmin(most, np.maximum(_LARGE, surge * peak))
    flow, previous, repeats, missed, last_seen, since = (carried[name] for name in _CARRIED)
    least_share, states = _LEAST_SHARE * is_part, np.zeros(counts.shape, np.uint8)
    for at in np.flatnonzero(~np.isnan(counts).all(axis=1)):
        count, expected = counts[at], usual[slots[at]]
        is_given, is_impossible = ~np.isnan(count), count > most
        is_read = is_given & ~is_impossible
        other_days = usual[(slots[at] + 24) % 48]
        guess = _GUESS * np.fmax(np.where(np.isnan(other_days), flow, other_days), 0)
        expected = np.where(np.isnan(expected), guess, expected)
        matters = np.fmax(expected, count) >= least_share * expected[readings.total]

        shortfall = expected - count / near_zero
        is_stray = count <= np.fmin(_STRAY, near_zero * np.fmax(np.fmax(peak, flow), 0))
        is_low = (shortfall >= 0) | (is_stray & (missed >= enough))
        gathered = np.minimum(missed + np.maximum(shortfall, 0) * matters, enough)
        np.copyto(missed, gathered * is_low, where=is_read)
        has_never_counted = is_total & np.isnan(flow) & (count == 0)
        is_zero = is_read & ((missed >= enough) | has_never_counted)

        # Equal shares of a longer interval are no repeats.
        is_exact = is_read & ~readings.imputed[at]
        np.copyto(repeats, (repeats + 1) * (count == previous) * (count >= 1), where=is_exact)
        np.copyto(previous, count, where=is_exact)
        is_stuck = is_exact & (repeats > 0)
        if is_stuck.any():
            # A Poisson count repeats a value v with a chance of at most 1 / sqrt(2 pi v).
            surprise = np.where(is_stuck, repeats / 2 * np.log(2 * np.pi * np.fmax(count, 1)), 0)
            is_frozen = _is_frozen(readings, surprise, is_read & ~is_stuck & (count > 0))
            is_alone = matters & (repeats >= _LEAST_REPEATS) & (surprise > _STUCK_SURPRISE)
            is_stuck &= is_frozen | is_alone | ~np.isnan(since)

        state = states[at]
        state[:] = is_given
        state[is_stuck], state[is_zero], state[is_impossible] = State.STUCK, State.ZERO, State.IMPOSSIBLE
        is_working = state == State.WORKING
        np.copyto(flow, count, where=is_working & ~is_low & (count > 0))
        np.copyto(last_seen, first + at, where=is_given)
        np.copyto(since, first + at, where=(state > State.WORKING) & np.isnan(since))
        since[is_working] = np.nan
    return states


def _is_frozen(readings: Readings, surprise: np.ndarray, has_moved: np.ndarray) -> np.ndarray:
    """A controller that hangs repeats all of its site's counts at once, which chance does far more rarely."""
    site, is_part = readings.site, readings.measure == APPROACH
    is_sum = np.bincount(readings.total, is_part * surprise, len(site)) > 0
    own = surprise * ~is_sum
    together = np.bincount(site, own) > _STUCK_SURPRISE
    return (together & (np.bincount(site, own > 0) > 1) & (np.bincount(site, has_moved) == 0))[site]


def sensors_in(judged: pa.Table) -> list[Sensor]:
    return list(zip(*(judged[name].to_pylist() for name in _NAMES), strict=True))


def states_in(judged: pa.Table) -> np.ndarray:
    """One row per sensor and one column per bin."""
    return _unpacked(judged["states"], np.dtype(np.uint8)).reshape(-1, BINS_PER_DAY)


def _packed(rows: np.ndarray) -> pa.Array:
    kind = pa.binary(rows.itemsize * int(np.prod(rows.shape[1:])))
    return pa.Array.from_buffers(kind, len(rows), [None, pa.py_buffer(rows.tobytes())])


def _unpacked(column: pa.ChunkedArray, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(b"".join(column.to_pylist()), dtype)
