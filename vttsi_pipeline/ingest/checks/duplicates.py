"""A row sent again with the same key replaces the earlier one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.inputs import COARSE, UNDATED
from vttsi_pipeline.ingest.arrays import (
    AnyArray,
    are_distinct,
    encode,
    flags,
    floats,
    group_keys,
    micros,
    nullable,
    occurrences,
    run_starts,
    with_column,
)
from vttsi_pipeline.ingest.checks import people
from vttsi_pipeline.ingest.rows import MEASURES
from vttsi_pipeline.periods import DAY_US

# These say where a row came from, and not what it reports.
_ORIGIN = ("source", "line", "leading", "partial", "headers")
_SAME_PLACE_DEGREES, _SAME_SPOT_DEGREES = 0.01, 0.001
_LONGEST_CORRECTION = 31 * DAY_US


class Resolved(NamedTuple):
    """`duplicate` and `beaten_by` have one value per row that was given.

    `beaten_by` is the position of a later row that has the same key and says something else, or -1.
    """

    rows: pa.Table
    duplicate: np.ndarray
    beaten_by: np.ndarray


Resolver = Callable[[pa.Table], Resolved]


def _last_with_key(keys: np.ndarray) -> np.ndarray:
    """For each row, the position of the last row with its key."""
    last = np.arange(len(keys))
    if not are_distinct(keys):
        backward = np.argsort(keys, kind="stable")[::-1]
        starts = run_starts(keys[backward])
        last[backward] = backward[starts][np.cumsum(starts) - 1]
    return last


def _later_wins(rows: pa.Table, keys: np.ndarray) -> Resolved:
    last, beaten_by = _last_with_key(keys), np.full(len(keys), -1)
    duplicate = last != np.arange(len(keys))
    if len(earlier := np.flatnonzero(duplicate)):
        pairs = rows.take(np.concatenate([earlier, last[earlier]]))
        content = group_keys(*(pairs[name] for name in rows.column_names if name not in _ORIGIN))
        beaten_by[earlier] = np.where(np.equal(*content.reshape(2, -1)), -1, last[earlier])
    return Resolved(rows, duplicate, beaten_by)


def by_key(*columns: str) -> Resolver:
    """For a table in which a later row simply replaces one with the same values in these columns."""
    return lambda rows: _later_wins(rows, group_keys(*(rows[name] for name in columns)))


def resolve_counts(rows: pa.Table) -> Resolved:
    """Each measure is replaced on its own, since the measures of a bin may come in different files.

    A daily total and the finer counts of its day do not replace each other.
    """
    keys = group_keys(rows["intersection_id"], rows["timestamp"], rows["stream"], rows[COARSE])
    still_needed, beaten_by = np.zeros(len(keys), bool), np.full(len(keys), -1)
    if are_distinct(keys):
        return Resolved(rows, still_needed, beaten_by)
    for name in MEASURES:
        values = floats(rows[name]).copy()
        given = np.flatnonzero(~np.isnan(values))
        last = given[_last_with_key(keys[given])]
        differs = values[given] != values[last]
        beaten_by[given[differs]] = last[differs]
        values[given[last != given]] = np.nan
        still_needed |= ~np.isnan(values)
        rows = with_column(rows, name, nullable(values))
    return Resolved(rows, ~still_needed, beaten_by)


def resolve_speeds(rows: pa.Table) -> Resolved:
    names = ["intersection_id", "timestamp", "stream", "speed_low", "speed"]
    keys = group_keys(*(rows[name] for name in names))
    # A speed that was left out has a count of 0, and neither a speed nor a range.
    is_left_out = flags(pc.is_null(rows["speed"])) & flags(pc.is_null(rows["speed_low"]))
    is_one_vehicle = flags(pc.is_null(rows["count"])) | is_left_out
    if is_one_vehicle.any():
        keys = group_keys(keys, occurrences(group_keys(keys, rows["source"])) * is_one_vehicle)
    return _later_wins(rows, keys)


def resolve_events(rows: pa.Table) -> Resolved:
    keys = group_keys(rows["intersection_id"], rows["event_id"])
    keys = _split_reused_ids(keys, micros(rows["timestamp"]))
    content = ["intersection_id", "timestamp", "event_type", "object1_class", "object2_class"]
    return _later_wins(rows, _key_rows_without_id(rows, keys, "event_id", [rows[name] for name in content]))


def resolve_crashes(rows: pa.Table) -> Resolved:
    """The rows of a table of people or vehicles are merged into their crashes, and never survive."""
    is_person = people.are_people(rows)
    if not is_person.any():
        return _resolve_whole_crashes(rows)
    duplicate, beaten_by = np.ones(len(rows), bool), np.full(len(rows), -1)
    if is_person.all():
        return Resolved(rows, duplicate, beaten_by)
    places, persons = np.flatnonzero(~is_person), rows.filter(is_person)
    crashes = _resolve_whole_crashes(rows.take(places))
    duplicate[places], beaten_by[places] = crashes.duplicate, np.append(places, -1)[crashes.beaten_by]
    joined = pa.concat_tables([people.join_people(crashes.rows, ~crashes.duplicate, persons), persons])
    return Resolved(joined.take(np.argsort(np.argsort(is_person, kind="stable"))), duplicate, beaten_by)


def joined_among(own: pa.Table, others: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The crashes of some files with their people from any file, and the crashes of all files.

    The other files' crashes take part, since their ids decide to which crash a person belongs.
    """
    rows = pa.concat_tables([others, own]) if people.are_people(others).any() else own
    resolved = resolve_crashes(rows.combine_chunks())
    every = resolved.rows.filter(~resolved.duplicate)
    return every.filter(pc.is_in(every["source"], pc.unique(own["source"]))), every


def _resolve_whole_crashes(rows: pa.Table) -> Resolved:
    keys, times = encode(rows["crash_id"])[0].astype(np.int64), micros(rows["timestamp"])
    places = np.column_stack([floats(rows["latitude"]), floats(rows["longitude"])])
    is_undated = flags(pc.is_in(rows["time_precision"], pa.array(UNDATED)))
    keys = _split_reused_ids(keys, times, places, is_undated)
    keys = _split_shared_ids(rows, keys, times, places, is_undated)
    content = [rows[name] for name in ("timestamp", "latitude", "longitude", "intersection_id")]
    if is_undated.any():
        # A year and a junction are shared by many crashes, so only the same outcome makes a repeat.
        content += [np.where(is_undated, np.nan_to_num(each), 0) for each in people.outcomes(rows).values()]
    keys = _key_rows_without_id(rows, keys, "crash_id", content)
    if pc.any(rows["partial"]).as_py():
        rows = _merge_people(rows, keys)
    return _later_wins(rows, keys)


def _split_shared_ids(
    rows: pa.Table, keys: np.ndarray, times: np.ndarray, places: np.ndarray, is_undated: np.ndarray
) -> np.ndarray:
    """An id that was cut short is shared by several crashes. One file then has it at other times and places."""
    keys = np.where(flags(pc.is_null(rows["crash_id"])), -1 - np.arange(len(keys)), keys)
    if are_distinct(keys):
        return keys
    sources, sites = encode(rows["source"])[0], encode(rows["intersection_id"])[0]
    order = np.lexsort((times, keys, sources))
    is_pair = ~run_starts(sources[order], keys[order])[1:]
    is_later = np.diff(times[order]) > 0
    has_moved = np.abs(np.diff(places[order], axis=0)).max(axis=1) > _SAME_SPOT_DEGREES
    has_moved |= np.diff(sites[order]) != 0
    is_later |= has_moved & is_undated[order][1:]
    shared, changed = (order[1:][is_pair & each] for each in (is_later & has_moved, is_later | has_moved))
    # Where that is a file's habit, a difference in the time or in the place is enough.
    of_source = [np.bincount(sources[each], minlength=sources.max() + 1) for each in (shared, changed)]
    is_habit = (of_source[0] >= 3) & (2 * of_source[0] > of_source[1])
    is_shared = np.isin(keys, keys[shared]) | np.isin(keys, keys[is_habit[sources]])
    return group_keys(keys, group_keys(times, *places.T, sites) * is_shared, is_shared)


def _split_reused_ids(
    keys: np.ndarray,
    times: np.ndarray,
    places: np.ndarray | None = None,
    is_undated: np.ndarray | None = None,
) -> np.ndarray:
    """Many agencies number afresh each year: an id on another day and in another place is a new record."""
    if are_distinct(keys):
        return keys
    order = np.lexsort((times, keys))
    gap = np.diff(times[order])
    is_new = gap > DAY_US
    if places is not None:
        moved = np.abs(np.diff(places[order], axis=0)).max(axis=1)
        is_new &= np.where(np.isnan(moved), gap > _LONGEST_CORRECTION, moved > _SAME_PLACE_DEGREES)
    if is_undated is not None:
        # An id that comes again in another year is far likelier to be reused than to correct the year.
        years = times[order].astype("datetime64[us]").astype("datetime64[Y]").astype(int)
        is_new |= is_undated[order][1:] & is_undated[order][:-1] & (np.diff(years) > 0)
    starts = run_starts(keys[order])
    starts[1:] |= is_new
    result = np.empty_like(keys)
    result[order] = np.cumsum(starts)
    return result


def _key_rows_without_id(
    rows: pa.Table, keys: np.ndarray, id_column: str, content: list[AnyArray | np.ndarray]
) -> np.ndarray:
    """Two such rows in one file are two records. In another file, they are the same two again."""
    unnamed = flags(pc.is_null(rows[id_column]))
    if not unnamed.any():
        return keys
    alike = group_keys(*content)[unnamed]
    keys = keys.copy()
    keys[unnamed] = -1 - group_keys(alike, occurrences(group_keys(alike, rows["source"].filter(unnamed))))
    return keys


def _merge_people(rows: pa.Table, keys: np.ndarray) -> pa.Table:
    """Give each row of a crash the worst outcome, and the road users, of any of its rows."""
    partial, is_current = flags(rows["partial"]), people.is_latest(rows, keys)
    _, crash = np.unique(keys, return_inverse=True)
    _, in_file = np.unique(group_keys(keys, rows["source"]), return_inverse=True)
    merged = {}
    for name, values in people.outcomes(rows).items():
        of_all = people.highest(values[is_current], crash[is_current], len(keys))[crash]
        of_file = people.highest(values, in_file, len(keys))[in_file]
        merged[name] = np.where(partial, np.where(is_current, of_all, of_file), values)
    return people.with_outcomes(rows, merged)
