"""Tables that are stored as one file per UTC day."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from vttsi_pipeline.periods import DAY_US, day_numbered
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.lake import Lake


def split_by_day(rows: pa.Table, time: str = "timestamp") -> Iterator[tuple[str, pa.Table]]:
    """Each UTC day's name and rows, which keep their order."""
    days = (rows[time].cast(pa.int64()).to_numpy() // DAY_US).astype(np.int32)
    if (np.diff(days) < 0).any():
        order = np.argsort(days, kind="stable")
        rows, days = rows.take(order), days[order]
    starts = np.flatnonzero(np.diff(days, prepend=days[:1] - 1))
    for start, end in zip(starts, [*starts[1:], len(days)], strict=False):
        yield str(day_numbered(days[start])), rows.slice(start, end - start)


def write_days(lake: Lake, table: str, rows: pa.Table) -> None:
    """Store a table by UTC day, sorted by its first column and time. Unchanged days are left alone."""
    days = dict(split_by_day(rows))
    for day, piece in days.items():
        digest = table_digest(piece)
        if lake.notes(table, day).get("digest") != digest:
            ordered = piece.sort_by([(name, "ascending") for name in (piece.column_names[0], "timestamp")])
            lake.tidy(table, day)
            lake.write(table, ordered, day, digest=digest)
    for day in set(lake.parts(table)) - set(days):
        lake.remove(table, day)
