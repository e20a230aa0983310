"""The rows of a stored table that match a query, a file at a time, in the order of `vttsi export`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from vttsi_pipeline.steps.index.index_rows import INDEX_SCHEMA
from vttsi_pipeline.web.api.paging import Order, Pieces
from vttsi_pipeline.web.stored.crash_times import surely_and_maybe_within
from vttsi_pipeline.web.stored.lake_reader import Ids, day_of, decoded, is_among
from vttsi_pipeline.web.stored.results import INDEX, Results
from vttsi_pipeline.web.stored.scores import KEY, read_scores
from vttsi_pipeline.web.stored.window import Window

_SITE_DAYS_AT_ONCE = 32


@dataclass(frozen=True)
class Listing:
    """`read` gives the matching rows of some of `parts`. `empty` has the columns to return."""

    name: str
    parts: list[str]
    read: Callable[[list[str]], Pieces]
    empty: pa.Table
    order: Order = field(default_factory=Order)


def index_listing(
    results: Results,
    window: Window,
    ids: Ids,
    columns: Sequence[str],
    alpha: float | None,
    test: tuple[str, Callable[[pa.ChunkedArray], np.ndarray]] | None = None,
) -> Listing:
    """`test` names a column, and picks rows by it."""
    shown = list(dict.fromkeys([*KEY, *columns]))
    needed = list(dict.fromkeys([*shown, *(test[:1] if test else ())]))

    def read(parts: list[str]) -> Pieces:
        for batch in _batches(parts, ids):
            days = dict.fromkeys(map(date.fromisoformat, batch), ids)
            for day, rows in read_scores(results, days, needed, alpha).items():
                kept = window.holds(rows["bin_start"]) & (test[1](rows[test[0]]) if test else True)
                yield str(day), (rows if kept.all() else rows.filter(kept)).select(shown)

    parts = [str(day) for day in window.touched(results.reader.days(INDEX))]
    return Listing(INDEX, parts, read, decoded(INDEX_SCHEMA.empty_table()).select(shown))


def table_listing(
    results: Results,
    table: str,
    columns: Sequence[str] | None,
    window: Window,
    ids: Ids,
    among: Mapping[str, Sequence[str]] | None = None,
) -> Listing:
    """`among` gives the values to keep in some text columns; none given keeps all."""
    reader, stored = results.reader, results.reader.parts(table)

    def read(parts: list[str]) -> Pieces:
        for batch in _batches(parts, ids):
            for part, rows in reader.read_each(table, dict.fromkeys(batch, ids), columns).items():
                kept = np.ones(len(rows), bool)
                if "bin_start" in rows.schema.names:
                    kept &= window.holds(rows["bin_start"])
                if "timestamp" in rows.schema.names:
                    kept &= surely_and_maybe_within(window, rows)[0]
                for name, values in (among or {}).items():
                    kept &= is_among(rows[name], values) if values else True
                yield part, rows if kept.all() else rows.filter(kept)

    parts = [part for part in stored if not (day := day_of(part)) or window.touched([day])]
    schemas = (
        footer.metadata.schema.to_arrow_schema() for part in stored if (footer := reader.footer(table, part))
    )
    schema = next(schemas, pa.schema([(name, pa.null()) for name in columns or ()]))
    empty = schema.empty_table().select([name for name in columns or schema.names if name in schema.names])
    return Listing(table, parts, read, empty)


def _batches(parts: list[str], ids: Ids) -> list[list[str]]:
    """A whole day is large. Days of a few intersections are small, and are read and blended together."""
    size = 1 if ids is None else max(_SITE_DAYS_AT_ONCE // len(ids), 1)
    return [parts[start : start + size] for start in range(0, len(parts), size)]
