"""Recordings on disk, laid out so that any quarter of an hour can be read without the rest."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from vttsi_pipeline.data_contracts.arrow import ARROW_TYPES
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.periods import BIN
from vttsi_pipeline.storage.files import replacing

# Window n is the seconds from n * WINDOW_S. With clock times, windows are the index's bins.
WINDOW_S = BIN.total_seconds()


@dataclass
class Contents:
    """What a stored recording holds. Survives a round trip through JSON."""

    windows: dict[str, list[int]] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    # The ids that its rows name, by table; "" stands for rows that name none.
    intersections: dict[str, list[str]] = field(default_factory=dict)
    # A digest of each intersection's MAP.
    maps: dict[str, str] = field(default_factory=dict)
    span: list[float] = field(default_factory=list)
    # A digest of each window's rows, if it grows all day.
    digests: dict[str, str] = field(default_factory=dict)


def to_arrow(rows: pd.DataFrame, schema: TableSchema) -> pa.Table:
    """The schema's columns with its types, whatever pandas made of the empty ones."""

    def column(name: str, kind: pa.DataType) -> pa.Array:
        if name not in rows or rows[name].isna().all():
            return pa.nulls(len(rows), kind)
        return pa.array(rows[name], from_pandas=True).cast(kind)

    return pa.table({each.name: column(each.name, ARROW_TYPES[each.type]) for each in schema.columns})


def write_recording(folder: Path, pieces: Iterable[tuple[TableSchema, pd.DataFrame]]) -> Contents:
    """One Parquet file per table, with no row group reaching over two windows."""
    contents, writers = Contents(), {}
    with ExitStack() as files:
        for schema, rows in pieces:
            name, table = schema.name, to_arrow(rows, schema)
            if name not in writers:
                path = files.enter_context(replacing(folder / f"{name}.parquet"))
                writers[name] = files.enter_context(pq.ParquetWriter(path, table.schema, store_schema=False))
            contents.rows[name] = contents.rows.get(name, 0) + len(rows)
            ids = {each or "" for each in table["intersection_id"].unique().to_pylist()}
            contents.intersections[name] = sorted(ids.union(contents.intersections.get(name, ())))
            if "t" not in rows:
                writers[name].write_table(table)
                continue
            t = rows["t"].to_numpy()
            times = [*contents.span, float(t.min()), float(t.max())]
            contents.span = [min(times), max(times)]
            windows = rows.groupby(np.floor(t / WINDOW_S).astype(np.int64)).indices
            contents.windows[name] = sorted({*contents.windows.get(name, ()), *map(int, windows)})
            for positions in windows.values():
                writers[name].write_table(table.take(positions))
    return contents


def read_rows(
    folders: Iterable[Path], schema: TableSchema, span: tuple[float, float] | None = None
) -> pd.DataFrame:
    """One table of some recordings, in their order: all of it, or the times in [start, end)."""
    during = [("t", ">=", span[0]), ("t", "<", span[1])] if span else None
    # A column that an earlier release did not store is read as empty.
    empty = to_arrow(pd.DataFrame(), schema)
    paths = [folder / f"{schema.name}.parquet" for folder in folders]
    tables = [pq.read_table(path, filters=during, schema=empty.schema) for path in paths]
    return pa.concat_tables(tables or [empty]).to_pandas()
