"""Reads the lake while the pipeline writes it, and reads as little as it can.

Writers replace a file by renaming, so an open file is one whole version. Whatever is cached is keyed by the
identity of the version that it came from, and so is never served for another.
"""

import json
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.storage.lake import NOTES_KEY, Lake, Part
from vttsi_pipeline.storage.versions import FORMAT_VERSION, check_format
from vttsi_pipeline.web.stored.cache import Cache

Identity = tuple[int, int, int] | None
Ids = tuple[str, ...] | None
Value = TypeVar("Value")
Name = TypeVar("Name", date, str)

SITE = "intersection_id"
_MEGABYTE = 2**20
_READERS = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
_RANGED = (SITE, "bin_start", "timestamp", "model_id")


@dataclass(frozen=True)
class Footer:
    """`ranges` holds a column's least and greatest value in each row group, or None if they are unknown."""

    metadata: pq.FileMetaData
    names: list[str]
    text: list[str]
    ranges: dict[str, list[tuple[Any, Any] | None]]
    notes: dict[str, Any]

    @property
    def nbytes(self) -> int:
        return 1024 * len(self.names) * self.metadata.num_row_groups

    def ends(self, column: str) -> list[Any]:
        return [end for pair in self.ranges.get(column, ()) if pair for end in pair]

    def groups_with(self, ids: Ids) -> list[int]:
        groups = range(self.metadata.num_row_groups)
        if ids is None:
            return list(groups)
        ranges = self.ranges[SITE]
        return [n for n in groups if not (ends := ranges[n]) or any(ends[0] <= id_ <= ends[1] for id_ in ids)]


class LakeReader:
    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self._footers, self._rows, self._derived = (Cache(n * _MEGABYTE) for n in (128, 256, 128))

    def identity(self, table: str, part: Part = None) -> Identity:
        try:
            return _identity(self.lake.path(table, part).stat())
        except FileNotFoundError:
            return None

    def parts(self, table: str) -> list[str]:
        """A table's files. One that is stored whole has the single part ''."""
        return [""] if self.identity(table) else self.lake.parts(table)

    def days(self, table: str) -> list[date]:
        return [day for part in self.parts(table) if (day := day_of(part))]

    def footer(self, table: str, part: Part = None) -> Footer | None:
        return self._with_file(table, part, lambda _handle, footer, _key: footer)

    def notes(self, table: str) -> dict[str, Any]:
        footer = self.footer(table)
        return footer.notes if footer else {}

    def has_rows(self, table: str) -> bool:
        footer = self.footer(table)
        return bool(footer and footer.metadata.num_rows)

    def read(
        self, table: str, part: Part = None, columns: Sequence[str] | None = None, ids: Ids = None
    ) -> pa.Table | None:
        """The rows of these intersections, in stored order, with text dictionary-encoded. None if no file."""
        wanted = None if columns is None else tuple(columns)

        def rows(handle: pa.NativeFile, footer: Footer, key: Hashable) -> pa.Table:
            return self._rows.get((key, wanted, ids), lambda: _read_rows(handle, footer, wanted, ids))

        return self._with_file(table, part, rows)

    def read_each(
        self, table: str, wanted: Mapping[Name, Ids], columns: Sequence[str] | None
    ) -> dict[Name, pa.Table]:
        """`read` for several parts at once, on all cores. Leaves out those that have no file."""
        tables = _READERS.map(lambda part: self.read(table, part, columns, wanted[part]), wanted)
        return {part: rows for part, rows in zip(wanted, tables, strict=True) if rows is not None}

    def derived(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Cache a value. Its key must hold the identities of its files, taken before they are read."""
        return self._derived.get(key, compute)

    def _with_file(
        self, table: str, part: Part, use: Callable[[pa.NativeFile, Footer, Hashable], Value]
    ) -> Value | None:
        path = self.lake.path(table, part or None)
        try:
            with pa.OSFile(str(path)) as handle:
                key = path, _identity(os.fstat(handle.fileno()))
                return use(handle, self._footers.get(key, lambda: _read_footer(handle, path)), key)
        except FileNotFoundError:
            return None
        except (pa.ArrowInvalid, OSError) as error:
            name = path.relative_to(self.lake.folder.parents[1])
            raise InputError(
                name, f"this file cannot be read ({error})", "Delete it and run again."
            ) from None


def day_of(part: str) -> date | None:
    try:
        return date.fromisoformat(part) if len(part) == 10 else None
    except ValueError:
        return None


def decoded(rows: pa.Table) -> pa.Table:
    columns = [c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in rows.columns]
    return pa.table(columns, rows.column_names)


def positions_in(column: pa.ChunkedArray, values: pa.Array) -> np.ndarray:
    """Where each entry of an encoded text column stands among `values`, or -1."""
    found = [np.empty(0, np.int32)]
    for chunk in column.chunks:
        known = np.append(pc.index_in(chunk.dictionary, values).fill_null(-1).to_numpy(), np.int32(-1))
        found.append(known[(chunk.indices.fill_null(-1) if chunk.null_count else chunk.indices).to_numpy()])
    return np.concatenate(found)


def is_among(column: pa.ChunkedArray, values: Sequence[str]) -> np.ndarray:
    return positions_in(column, pa.array(values, pa.string())) >= 0


def microseconds(column: pa.ChunkedArray) -> np.ndarray:
    return column.to_numpy().astype("datetime64[us]", copy=False).view(np.int64)


def _identity(status: os.stat_result) -> Identity:
    return status.st_ino, status.st_mtime_ns, status.st_size


def _read_footer(handle: pa.NativeFile, path: Path) -> Footer:
    metadata = pq.read_metadata(handle)
    notes = json.loads((metadata.metadata or {}).get(NOTES_KEY.encode(), b"{}"))
    check_format(notes.get("format", FORMAT_VERSION), path)
    schema = metadata.schema.to_arrow_schema()

    def ends(group: int, name: str) -> tuple[Any, Any] | None:
        figures = metadata.row_group(group).column(schema.get_field_index(name)).statistics
        return (figures.min, figures.max) if figures is not None and figures.has_min_max else None

    groups = range(metadata.num_row_groups)
    ranges = {name: [ends(group, name) for group in groups] for name in _RANGED if name in schema.names}
    text = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    return Footer(metadata, schema.names, text, ranges, notes)


def _read_rows(handle: pa.NativeFile, footer: Footer, columns: Sequence[str] | None, ids: Ids) -> pa.Table:
    file = pq.ParquetFile(handle, metadata=footer.metadata, read_dictionary=footer.text, pre_buffer=False)
    names = footer.names if columns is None else [name for name in columns if name in footer.names]
    rows = file.read_row_groups(footer.groups_with(ids), names, use_threads=False).replace_schema_metadata()
    return rows if ids is None else rows.take(np.flatnonzero(is_among(rows[SITE], ids)))
