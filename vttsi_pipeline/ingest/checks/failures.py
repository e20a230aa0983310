"""Finds the bins of failed sensors, one UTC day at a time.

A bin is judged from its own count and earlier ones only. All that matters of earlier days is in the table that
judging the day before returned, so a day can be judged without reading any other.
"""

from dataclasses import dataclass
from enum import IntEnum
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.arrays import whole
from vttsi_pipeline.ingest.checks.readings import (
    APPROACH,
    FAULTY_COUNT,
    PEDESTRIANS,
    VEHICLES,
    Readings,
    Sensor,
)
from vttsi_pipeline.ingest.checks.running import is_switched_on, last_marked, latest, run_totals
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
    is_working, is_part = states == int(State.WORKING), readings.measure == APPROACH
    # A turn may be banned at any hour, and a road closed at night. The first day must show that, or it would
    # count as a failure on every day.
    may_close = (is_part & is_working[:, readings.total]) | np.isin(slots % 24, _NIGHT_HOURS)[:, None]
    at, sensor = np.divmod(np.flatnonzero((states > int(State.WORKING)) & is_part), len(is_part))
    is_working[at, readings.total[sensor]] = False
    return is_working | (may_close & is_new_hour & (states == int(State.ZERO)))


def _judge_bins(
    counts: np.ndarray,
    readings: Readings,
    usual: np.ndarray,
    slots: np.ndarray,
    carried: dict[str, np.ndarray],
    first: int,
) -> np.ndarray:
    """The state of each bin (row) and sensor (column). Updates `carried`.

    A verdict may depend on the last count that showed traffic, and so on earlier verdicts. Every count is first
    taken to show traffic. The few sensors for which that was wrong are judged again, until nothing changes.
    """
    is_given = ~np.isnan(counts)
    states, shows_traffic = np.zeros(counts.shape, np.uint8), counts > 0
    start, is_open = {name: values.copy() for name, values in carried.items()}, is_given.any(axis=0)
    while is_open.any():
        own = np.flatnonzero(np.bincount(readings.site, is_open)[readings.site])
        guess = shows_traffic.take(own, axis=1)
        sensors = readings.take(own, counts)
        before = {name: values[own] for name, values in start.items()}
        states[:, own], found, after = _judge_once(sensors, usual.take(own, axis=1), slots, before, guess)
        for name, values in after.items():
            carried[name][own] = values
        shows_traffic[:, own], is_open[own] = found, (found != guess).any(axis=0)
    last_given, last_working = latest(is_given), latest(states == int(State.WORKING))
    np.copyto(carried["last_seen"], first + last_given - 1, where=last_given > 0)
    since = carried["failed_since"]
    since[last_working > 0] = np.nan
    new = np.flatnonzero((last_given > last_working) & np.isnan(since))
    since[new] = first + (is_given[:, new] & (np.arange(len(counts))[:, None] >= last_working[new])).argmax(
        axis=0
    )
    return states


def _judge_once(
    readings: Readings,
    usual: np.ndarray,
    slots: np.ndarray,
    before: dict[str, np.ndarray],
    shows_traffic: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The states if these counts showed traffic, the counts that then did, and what to carry on."""
    counts, is_people = readings.counts, readings.measure == PEDESTRIANS
    enough, near_zero, most, surge = (
        np.where(is_people, getattr(_FOR_PEOPLE, name), getattr(_FOR_VEHICLES, name))
        for name in ("missed", "near_zero", "most", "surge")
    )
    peak = np.fmax.reduce(usual)
    is_given, is_impossible = ~np.isnan(counts), counts > np.fmin(most, np.maximum(_LARGE, surge * peak))
    is_read = is_given & ~is_impossible
    flows = last_marked(counts, shows_traffic, before["flow"])
    flow = flows[:-1]
    expected = _expected(usual, slots, flow)
    matters = np.ones(counts.shape, bool)
    if (is_part := readings.measure == APPROACH).any():
        matters = np.fmax(expected, counts) >= _LEAST_SHARE * is_part * expected[:, readings.total]

    shortfall = expected - counts / near_zero
    is_short = shortfall >= 0
    is_stray = (counts <= _STRAY) & (counts <= near_zero * np.fmax(np.fmax(peak, 0), flow))
    missed = run_totals(np.fmax(shortfall, 0) * (matters & is_read), is_read & ~is_short, before["missed"])
    is_dead = is_switched_on(missed >= enough, is_read & ~is_short & ~is_stray, before["missed"] >= enough)
    has_never_counted = (readings.measure == VEHICLES) & np.isnan(flow) & (counts == 0)
    is_zero = is_read & (is_dead | has_never_counted)

    # Equal shares of a longer interval are no repeats.
    is_exact = is_read & ~readings.imputed
    previous = last_marked(counts, is_exact, before["previous"])
    is_repeat = is_exact & (counts == previous[:-1]) & (counts >= 1)
    repeats = run_totals(is_repeat, is_exact & ~is_repeat, before["repeats"])
    has_moved = is_read & ~is_repeat & (counts > 0)
    fails = is_zero | is_impossible | _is_stuck(readings, repeats, is_repeat, has_moved, matters)
    # A failed sensor that repeats its count has not recovered.
    has_failed = is_given & is_switched_on(fails, is_given & ~is_repeat, ~np.isnan(before["failed_since"]))

    states = is_given.astype(np.uint8)
    states[has_failed], states[is_zero], states[is_impossible] = State.STUCK, State.ZERO, State.IMPOSSIBLE
    after = {
        "flow": flows[-1],
        "previous": previous[-1],
        "repeats": repeats[-1],
        "missed": np.where(is_dead[-1], enough, missed[-1]),
    }
    return states, (counts > 0) & ~has_failed & ~is_short, after


def _expected(usual: np.ndarray, slots: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """An hour without a usual flow goes by the other kind of day, or else by the last count with traffic."""
    other_days = _GUESS * np.maximum(np.roll(usual, 24, axis=0), 0)
    expected = np.where(np.isnan(usual), other_days, usual)[slots]
    unknown = np.isnan(expected)
    expected[unknown] = _GUESS * np.fmax(flow[unknown], 0)
    return expected


def _is_stuck(
    readings: Readings, repeats: np.ndarray, is_repeat: np.ndarray, has_moved: np.ndarray, matters: np.ndarray
) -> np.ndarray:
    """The repeated counts that chance cannot explain."""
    where = at, sensor = np.divmod(np.flatnonzero(is_repeat), len(readings.sensors))
    # A Poisson count repeats a value v with a chance of at most 1 / sqrt(2 pi v).
    surprise = repeats[where] / 2 * np.log(2 * np.pi * readings.counts[where])
    is_stuck = np.zeros(is_repeat.shape, bool)
    is_stuck[where] = matters[where] & (repeats[where] >= _LEAST_REPEATS) & (surprise > _STUCK_SURPRISE)
    site_and_bin = readings.site[sensor] * len(repeats) + at
    for suspect in np.unique(at[np.bincount(site_and_bin, surprise)[site_and_bin] > _STUCK_SURPRISE]):
        in_bin = np.bincount(sensor[at == suspect], surprise[at == suspect], len(readings.sensors))
        is_stuck[suspect] |= is_repeat[suspect] & _is_frozen(readings, in_bin, has_moved[suspect])
    return is_stuck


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
    rows, width = whole(column), column.type.byte_width
    packed = rows.buffers()[1] if len(rows) else b""
    return np.frombuffer(
        packed, dtype, len(rows) * width // dtype.itemsize, rows.offset * width if len(rows) else 0
    )
