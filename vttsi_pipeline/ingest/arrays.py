"""Small bridges between Arrow columns and NumPy, shared by the readers."""

from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.periods import SECOND_US

AnyArray: TypeAlias = pa.Array | pa.ChunkedArray


def whole(column: AnyArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def floats(column: AnyArray) -> np.ndarray:
    """Numbers with NaN for empty cells. The result may be read-only."""
    return whole(column).cast(pa.float64()).to_numpy(zero_copy_only=False)


def flags(column: AnyArray) -> np.ndarray:
    return pc.fill_null(whole(column), False).to_numpy(zero_copy_only=False)


def micros(column: AnyArray) -> np.ndarray:
    return whole(column).cast(UTC_TIME).cast(pa.int64()).to_numpy()


def seconds_as_micros(seconds: np.ndarray) -> np.ndarray:
    """Rounded to whole microseconds, with 0 for NaN."""
    return np.round(np.nan_to_num(seconds) * SECOND_US).astype(np.int64)


def nullable(values: np.ndarray) -> pa.Array:
    """The inverse of `floats`."""
    return pa.array(values, pa.float64(), from_pandas=True)


def encode(column: AnyArray) -> tuple[np.ndarray, pa.Array]:
    """Each row's index into the column's distinct values, and those values. Null is a value."""
    column = whole(column)
    if pa.types.is_dictionary(column.type):
        if not column.null_count:
            return column.indices.to_numpy(), column.dictionary
        column = column.dictionary_decode()
    if column.null_count == len(column):
        return np.zeros(len(column), np.int32), pa.nulls(1, column.type)
    coded = pc.dictionary_encode(column, null_encoding="encode")
    return coded.indices.to_numpy(), coded.dictionary


def encode_sorted(column: AnyArray) -> tuple[np.ndarray, pa.Array]:
    """As `encode`, with the values in order."""
    codes, values = encode(column)
    order = pc.sort_indices(values).to_numpy()
    return np.argsort(order)[codes], values.take(order)


def group_keys(*columns: AnyArray | np.ndarray) -> np.ndarray:
    """One integer per row, equal where all the columns are."""
    keys, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        codes, values = encode(pa.array(column) if isinstance(column, np.ndarray) else column)
        if size * len(values) >= 2**62:
            distinct, keys = np.unique(keys, return_inverse=True)
            size = len(distinct)
        keys, size = keys * len(values) + codes, size * len(values)
    return keys


def are_distinct(keys: np.ndarray) -> bool:
    """Keys from `group_keys` often fill most of their range, and can then be counted instead of sorted."""
    if len(keys) and keys.min() >= 0 and keys.max() < 4 * len(keys):
        return bool(np.bincount(keys.astype(np.int64, copy=False)).max() == 1)
    return bool(run_starts(np.sort(keys)).all())


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """True for the first row, and wherever a column differs from the row before."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def count_within_runs(starts: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... beginning again at each start."""
    positions = np.arange(len(starts))
    return positions - np.maximum.accumulate(np.where(starts, positions, 0))


def occurrences(keys: np.ndarray) -> np.ndarray:
    """How many earlier rows have each row's key."""
    order = np.argsort(keys, kind="stable")
    result = np.empty(len(keys), np.int64)
    result[order] = count_within_runs(run_starts(keys[order]))
    return result


def repeat_rows(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row numbers with row i given `times[i]` times, and each copy's number from 0."""
    rows = np.repeat(np.arange(len(times)), times)
    return rows, count_within_runs(run_starts(rows))


def with_column(table: pa.Table, name: str, values: AnyArray) -> pa.Table:
    return table.set_column(table.column_names.index(name), name, values)
