"""Resolved rows of counts and speeds, gathered into one row per intersection and 15-minute bin."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.data_contracts.inputs import ALL_COARSE, COARSE, SOME_COARSE
from vttsi_pipeline.data_contracts.outputs import APPROACHES, ESTIMATED, FAILED
from vttsi_pipeline.ingest.arrays import (
    encode_sorted,
    flags,
    floats,
    group_keys,
    micros,
    nullable,
    run_starts,
)
from vttsi_pipeline.ingest.day_intervals import with_intervals
from vttsi_pipeline.ingest.rows import FLOWS, MEASURES
from vttsi_pipeline.periods import BIN_S, BIN_US, SECOND_US

_FREE_FLOW_QUANTILE = 0.85
# A bin that lacks only a clock's jitter is whole.
WHOLE_SHARE = 0.95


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
    slot = time // BIN_US
    keys = (site << 32) + slot
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order])
    first = order[starts]
    columns = {
        "intersection_id": ids.take(site[first]),
        "timestamp": pa.array(slot[first] * BIN_US, UTC_TIME),
    }
    return _Bins(site, time, order, starts, columns)


def counts_to_bins(rows: pa.Table, *, scale_up: bool = True) -> pa.Table:
    """Sum the rows of each bin. A bin that they cover only in part is scaled up and marked `imputed`."""
    rows = with_intervals(rows)
    bins = _find_bins(rows)
    is_coarse = _flagged(rows, COARSE)
    is_plain = bins.size == rows.num_rows == rows["stream"].null_count
    if is_plain and pc.min(rows["interval_s"]).as_py() in (None, BIN_S):
        values = rows.select([*MEASURES, "imputed"]).take(bins.order)
        marks = _coarse_marks(is_coarse[bins.order], ~is_coarse[bins.order])
        return pa.table(bins.keys | dict(zip(values.column_names, values.columns, strict=True)) | marks)
    index = bins.of_each_row()
    imputed = np.bincount(index, flags(rows["imputed"]) & ~is_coarse, bins.size) > 0
    has_finer = np.bincount(index, ~is_coarse, bins.size) > 0
    has_coarse = ~has_finer
    seconds, is_part = floats(rows["interval_s"]), flags(pc.is_valid(rows["stream"]))
    # Long tables leave out a class or movement that had no traffic, so any of their rows shows that
    # time was counted.
    covered_by_parts = _coverage(bins, index, seconds, np.flatnonzero(is_part))
    is_one_sensor = _has_one_interval(index, seconds, is_part, bins.size)
    has_several = np.bincount(index, minlength=bins.size) > 1
    flows, parts, lost = {}, {}, {}
    has_failed = _flagged(rows, FAILED)
    for name in FLOWS:
        used = _best_rows(floats(rows[name]), index, seconds, is_part, is_coarse, bins.size)
        # Without one of its detectors, a sum would be a low count.
        lost[name] = np.bincount(index[used[has_failed[used]]], minlength=bins.size) > 0
        used = used[~lost[name][index[used]]] if lost[name].any() else used
        has_coarse[index[used[is_coarse[used]]]] = True
        total = np.bincount(index[used], floats(rows[name])[used], bins.size).astype(float)
        total[np.bincount(index[used], minlength=bins.size) == 0] = np.nan
        covered = _coverage(bins, index, seconds, used)
        is_summed = np.bincount(index[used], is_part[used], bins.size) > 0
        covered = np.where(is_summed & is_one_sensor, covered_by_parts, covered)
        flows[name] = total / covered if scale_up else total
        imputed |= covered < 1
        if name == "vehicles" and is_summed.any():
            parts[APPROACHES] = _approaches(rows, index, used[is_part[used]], covered)
        if name == "vru":
            # Bicycles in a long table are only some of the VRUs if another file gives the pedestrians.
            known = np.nan_to_num(flows["pedestrians"]) + np.nan_to_num(flows["bicycles"])
            flows[name] = np.where(is_summed & has_several, np.maximum(flows[name], known), flows[name])
    flows["speed_mean"], flows["speed_std"] = _pool_speeds(rows, index, bins.size)
    measures = {name: nullable(values) for name, values in flows.items()}
    marks = {"imputed": imputed | has_coarse} | _coarse_marks(has_coarse, has_finer)
    if (failed := np.select([lost["vehicles"], lost["pedestrians"] | lost["bicycles"]], [1, 2])).any():
        marks[FAILED] = pa.array([None, "vehicles", "pedestrians"]).take(failed)
    if (is_estimate := _flagged(rows, ESTIMATED)).any():
        marks[ESTIMATED] = np.bincount(index, is_estimate, bins.size) > 0
    return pa.table(bins.keys | measures | marks | parts)


def _flagged(rows: pa.Table, name: str) -> np.ndarray:
    return flags(rows[name]) if name in rows.column_names else np.zeros(len(rows), bool)


def _coarse_marks(has_coarse: np.ndarray, has_finer: np.ndarray) -> dict[str, pa.Array]:
    if not has_coarse.any():
        return {}
    return {COARSE: pa.array([None, ALL_COARSE, SOME_COARSE]).take(has_coarse * (1 + has_finer))}


def _approaches(rows: pa.Table, index: np.ndarray, used: np.ndarray, covered: np.ndarray) -> pa.Array:
    """For each bin, the label and the vehicles of every part that was added up, in the order of the labels."""
    label, labels = encode_sorted(rows["stream"].take(used))
    keys, part = np.unique(index[used] * len(labels) + label, return_inverse=True)
    owner, label = np.divmod(keys, len(labels))
    vehicles = np.bincount(part, floats(rows["vehicles"])[used]) / covered[owner]
    parts = pa.StructArray.from_arrays([labels.take(label), pa.array(vehicles)], ["label", "vehicles"])
    return pa.ListArray.from_arrays(
        np.searchsorted(owner, np.arange(len(covered) + 1)).astype(np.int32), parts
    )


def _best_rows(
    values: np.ndarray,
    index: np.ndarray,
    seconds: np.ndarray,
    is_part: np.ndarray,
    is_coarse: np.ndarray,
    size: int,
) -> np.ndarray:
    """The same traffic may arrive twice, in two shapes. Totals outrank their parts, and whole bins theirs.

    Any finer count outranks a share of a daily total.
    """
    given = np.flatnonzero(~np.isnan(values))
    rank = np.where(is_part[given], 0, 1 + (seconds[given] == BIN_S)) + 3 * ~is_coarse[given]
    best = np.zeros(size, rank.dtype)
    np.maximum.at(best, index[given], rank)
    return given[rank == best[index[given]]]


def _coverage(bins: _Bins, index: np.ndarray, seconds: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The share of each bin that these rows cover; 1 where they do not touch it."""
    index, seconds = index[used], seconds[used]
    if (seconds == BIN_S).all():
        return np.ones(bins.size)
    slot = np.round(bins.time[used] % BIN_US / SECOND_US / seconds)
    _, once = np.unique(group_keys(index, seconds, slot), return_index=True)
    covered = np.bincount(index[once], seconds[once], bins.size) / BIN_S
    return np.where((covered > 0) & (covered < WHOLE_SHARE), covered, 1)


def _has_one_interval(index: np.ndarray, seconds: np.ndarray, is_part: np.ndarray, size: int) -> np.ndarray:
    """Parts with different intervals come from different sensors, which vouch only for themselves."""
    shortest, longest = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(shortest, index[is_part], seconds[is_part])
    np.maximum.at(longest, index[is_part], seconds[is_part])
    return shortest == longest


def _pool_speeds(rows: pa.Table, index: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation over all the vehicles of a bin, from those of its rows."""
    mean, deviation, vehicles = (floats(rows[name]) for name in ("speed_mean", "speed_std", "vehicles"))
    # A row without vehicles counts only where no other row does.
    weight = np.where(np.isnan(vehicles), 1, np.maximum(vehicles, 1e-12))
    pooled = _weighted_mean(mean, weight, index, size)
    between = np.nan_to_num(mean - pooled[index]) ** 2
    is_alone = np.bincount(index, ~np.isnan(deviation), size) == 1
    spread = np.sqrt(_weighted_mean(deviation**2 + between, weight, index, size))
    return pooled, np.where(is_alone, _weighted_mean(deviation, weight, index, size), spread)


def _weighted_mean(values: np.ndarray, weight: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    given = ~np.isnan(values)
    total = np.bincount(index[given], weight[given], size)
    # Weights are made shares first, so that a lone value comes through to the last bit.
    share = np.divide(weight, total[index], out=np.zeros(len(weight)), where=given & (total[index] > 0))
    return np.where(total > 0, np.bincount(index[given], (values * share)[given], size), np.nan)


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
