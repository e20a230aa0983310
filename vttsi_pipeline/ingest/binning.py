"""Resolved rows of counts and speeds, gathered into one row an intersection and 15-minute bin."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.arrays import (
    BIN,
    SECOND,
    UTC_TIME,
    encode_sorted,
    flags,
    floats,
    group_keys,
    micros,
    nullable,
    run_starts,
)
from vttsi_pipeline.ingest.intervals import BIN_S, typical_steps
from vttsi_pipeline.ingest.rows import FLOWS, MEASURES

_FREE_FLOW_QUANTILE = 0.85


@dataclass(frozen=True)
class _Bins:
    """Where each row falls. `order` sorts the rows by bin, and `starts` marks each bin's first in it."""

    site: np.ndarray
    time: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    keys: dict[str, pa.Array]

    @property
    def size(self) -> int:
        return len(self.keys["timestamp"])

    def of_each_row(self) -> np.ndarray:
        index = np.empty(len(self.order), np.int64)
        index[self.order] = np.cumsum(self.starts) - 1
        return index


def _find_bins(rows: pa.Table) -> _Bins:
    site, ids = encode_sorted(rows["intersection_id"])
    time = micros(rows["timestamp"])
    slot = time // BIN
    keys = (site << 32) + slot
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order])
    first = order[starts]
    columns = {"intersection_id": ids.take(site[first]), "timestamp": pa.array(slot[first] * BIN, UTC_TIME)}
    return _Bins(site, time, order, starts, columns)


def counts_to_bins(rows: pa.Table) -> pa.Table:
    """Sum the rows of each bin. A bin that they cover only in part is scaled up and marked `imputed`."""
    bins = _find_bins(rows)
    if bins.size == rows.num_rows and _are_whole_bins(rows, bins.time):
        values = rows.select([*MEASURES, "imputed"]).take(bins.order)
        return pa.table(bins.keys | dict(zip(values.column_names, values.columns, strict=True)))
    index = bins.of_each_row()
    imputed = np.bincount(index, flags(rows["imputed"]), bins.size) > 0
    columns = dict(bins.keys)
    for name in FLOWS:
        total, covered = _sum_flow(rows, name, bins, index)
        columns[name] = nullable(total / covered)
        imputed |= covered < 1
    mean, deviation = _pool_speeds(rows, index, bins.size)
    return pa.table(
        columns | {"speed_mean": nullable(mean), "speed_std": nullable(deviation), "imputed": imputed}
    )


def _are_whole_bins(rows: pa.Table, time: np.ndarray) -> bool:
    intervals = rows["interval_s"]
    if (pc.min(intervals).as_py() or BIN_S) < BIN_S:
        return False
    return not intervals.null_count or not (time[flags(pc.is_null(intervals))] % BIN).any()


def _sum_flow(rows: pa.Table, name: str, bins: _Bins, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's total of one measure (NaN if not counted), and the share of the bin that was counted."""
    values = floats(rows[name])
    used = np.flatnonzero(~np.isnan(values))
    if not len(used):
        return np.full(bins.size, np.nan), np.ones(bins.size)
    seconds = _interval_of_rows(floats(rows["interval_s"])[used], bins.site[used], bins.time[used])
    # The same traffic may arrive twice, in other shapes. Totals outrank their parts, and whole bins theirs.
    is_total = flags(pc.is_null(rows["stream"]))[used]
    rank = 2 * is_total + (is_total & (seconds == BIN_S))
    best = np.zeros(bins.size, rank.dtype)
    np.maximum.at(best, index[used], rank)
    is_best = rank == best[index[used]]
    used, seconds = used[is_best], seconds[is_best]
    total = np.bincount(index[used], values[used], bins.size).astype(float)
    total[np.bincount(index[used], minlength=bins.size) == 0] = np.nan
    _, once = np.unique(group_keys(index[used], bins.time[used]), return_index=True)
    covered = np.bincount(index[used][once], seconds[once], bins.size) / BIN_S
    return total, np.where(covered > 0, np.minimum(covered, 1), 1)


def _interval_of_rows(stated: np.ndarray, site: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A live file with one row a site cannot tell its interval, but the day's files together can."""
    unknown = np.isnan(stated)
    if not unknown.any():
        return stated
    steps, _ = typical_steps(site, time, site.max() + 1)
    # A lone row at five or ten past the quarter can only be a five-minute count.
    past = time % BIN // SECOND
    lone = np.where((past > 0) & (past % 300 == 0), 300, BIN_S)
    return np.where(unknown, np.where(steps[site] > 0, np.minimum(steps[site], BIN_S), lone), stated)


def _pool_speeds(rows: pa.Table, index: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation over all the vehicles of a bin, from those of its rows."""
    mean, deviation, vehicles = (floats(rows[name]) for name in ("speed_mean", "speed_std", "vehicles"))
    # A row without vehicles counts only where no other row does.
    weight = np.where(np.isnan(vehicles), 1, np.maximum(vehicles, 1e-12))
    pooled = _weighted_mean(mean, weight, index, size)
    between = np.nan_to_num(mean - pooled[index]) ** 2
    return pooled, np.sqrt(_weighted_mean(deviation**2 + between, weight, index, size))


def _weighted_mean(values: np.ndarray, weight: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    given = ~np.isnan(values)
    total = np.bincount(index[given], weight[given], size)
    sums = np.bincount(index[given], (values * weight)[given], size)
    return np.divide(sums, total, out=np.full(size, np.nan), where=total > 0)


def speeds_to_bins(rows: pa.Table) -> pa.Table:
    """Count, mean, standard deviation and 85th percentile. A range's vehicles stand at its midpoint."""
    bins = _find_bins(rows)
    index = bins.of_each_row()
    speed, count = floats(rows["speed"]), np.nan_to_num(floats(rows["count"]), nan=1.0)
    low, high = (np.where(np.isnan(speed), floats(rows[edge]), speed) for edge in ("speed_low", "speed_high"))
    middle = (low + high) / 2
    total = np.bincount(index, count, bins.size).astype(float)
    mean = _weighted_mean(middle, count, index, bins.size)
    variance = _weighted_mean((middle - mean[index]) ** 2, count, index, bins.size)
    figures = {
        "speed_count": total,
        "speed_mean": mean,
        "speed_std": np.sqrt(variance),
        "speed_p85": _quantile(low, high, count, index, total),
    }
    return pa.table(bins.keys | {name: nullable(values) for name, values in figures.items()})


def _quantile(
    low: np.ndarray, high: np.ndarray, count: np.ndarray, index: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """The speed that 85% of each bin's vehicles keep to, interpolated inside the range that holds it."""
    result = np.full(len(total), np.nan)
    order = np.lexsort((high, low, index))
    order = order[count[order] > 0]
    if not len(order):
        return result
    low, high, count, index = low[order], high[order], count[order], index[order]
    # The same range on several approaches is one range.
    first = np.flatnonzero(run_starts(index, low, high))
    low, high, count, index = low[first], high[first], np.add.reduceat(count, first), index[first]
    before = np.cumsum(count) - count
    before -= np.maximum.accumulate(np.where(run_starts(index), before, 0))
    # Rounded, so that a bin's figure does not depend on the sums of the bins before it.
    wanted = np.round(_FREE_FLOW_QUANTILE * total[index] - before, 6)
    holds = np.flatnonzero(wanted <= np.round(count, 6))
    holds = holds[run_starts(index[holds])]
    result[index[holds]] = (low + (high - low) * np.clip(wanted / count, 0, 1))[holds]
    return result
