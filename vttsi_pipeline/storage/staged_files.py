"""The cache of parsed input files, so that an unchanged file is never read twice.

A staged file is a row of pieces, each of one UTC day. The manifest says where each is. Everything here can be
made again, except the last good version of a file that has since been damaged.
"""

import json
import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from vttsi_pipeline.storage.file_records import FileRecord, Records
from vttsi_pipeline.storage.files import replacing, write_text

CACHE_VERSION = 3
WHOLE_TABLE = "all"
_HEAD, _KEPT, _STAGED = "manifest.json", ".kept.json", ".arrows"
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
# Parquet takes a quarter of the space. An Arrow stream is quicker, and no larger, for a few rows.
_FEWEST_ROWS_FOR_PARQUET = 200


@dataclass
class Manifest:
    """`committed` is the state of the inputs that the lake fully reflects, if any.

    `files` are as they were last read. `last_good` has the version in the lake, where that is an earlier one.
    `disputes` counts the rows of one file that another file replaced with other values.
    """

    files: Records = field(default_factory=Records)
    last_good: dict[str, FileRecord] = field(default_factory=dict)
    known_ids: list[str] = field(default_factory=list)
    committed: str | None = None
    duplicates: dict[str, int] = field(default_factory=dict)
    disputes: list[tuple[str, str, int]] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    outages: list[str] = field(default_factory=list)
    expectations_met: int = 0
    tally: dict[str, Any] = field(default_factory=dict)


class Staging:
    """The manifest is a small head, which names the file of its records. Replacing the head replaces both."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, record: FileRecord) -> Path:
        return self.folder / f"{record.key}{_STAGED}"

    def keys(self) -> set[str]:
        """Those of the staged files that exist."""
        return {name.removesuffix(_STAGED) for name in self._names()}

    def head(self, version: int = CACHE_VERSION) -> dict[str, Any]:
        """The manifest without its records. It is empty if it was stored in another version."""
        stored = self._json(_HEAD)
        return stored if stored.pop("version", None) == version else {}

    def load(self) -> Manifest:
        if not (stored := self.head()):
            return Manifest()
        try:
            with pa.OSFile(str(self.folder / stored["files"])) as file:
                stored["files"] = Records(pa.ipc.open_file(file).read_all())
        except (OSError, pa.ArrowInvalid):
            return Manifest()
        stored["last_good"] = {name: FileRecord(**record) for name, record in stored["last_good"].items()}
        return Manifest(**stored)

    def save(self, manifest: Manifest) -> None:
        name, table = f"records-{uuid.uuid4().hex}.arrow", manifest.files.table
        with (
            replacing(self.folder / name) as temporary,
            pa.ipc.new_file(str(temporary), table.schema, options=_COMPRESSED) as writer,
        ):
            writer.write_table(table)
        head = {"version": CACHE_VERSION, **vars(manifest), "files": name}
        write_text(self.folder / _HEAD, json.dumps(head, default=vars))

    def kept(self, name: str, state: Callable[[], str], compute: Callable[[], Any]) -> Any:
        """What `compute` gives, as JSON holds it. It is computed again only if `state` has changed since."""
        stored = self._json(name + _KEPT)
        if stored.get("state") != state():
            stored = {"result": compute(), "state": state()}
            write_text(self.folder / (name + _KEPT), json.dumps(stored))
        return stored["result"]

    def remove_unlisted(self, manifest: Manifest) -> None:
        keys = [*manifest.files.column("key"), *(record.key for record in manifest.last_good.values())]
        wanted = {key + _STAGED for key in keys} | {_HEAD, self.head()["files"]}
        for name in set(self._names()) - wanted:
            if not name.endswith(_KEPT):
                (self.folder / name).unlink(missing_ok=True)

    def read(self, record: FileRecord, part: str, schema: pa.Schema) -> list[pa.Table]:
        """The pieces of one part, with the columns of `schema`."""
        with pa.OSFile(str(self.path(record))) as file:
            pieces = [pa.py_buffer(file.read_at(size, offset)) for offset, size in record.pieces[part]]
        return [with_empty_columns(_decode(piece, schema), schema) for piece in pieces]

    def _names(self) -> list[str]:
        return os.listdir(self.folder) if self.folder.is_dir() else []  # noqa: PTH208

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / name).read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError):
            return {}


def append_piece(sink: pa.NativeFile, rows: pa.Table) -> tuple[int, int]:
    """Returns the piece's offset and size."""
    piece = pa.BufferOutputStream()
    if len(rows) < _FEWEST_ROWS_FOR_PARQUET:
        with pa.ipc.new_stream(piece, rows.schema, options=_COMPRESSED) as writer:
            writer.write_table(rows)
    else:
        # Counts and speeds take few distinct values. Lines and the ids of records never repeat.
        distinct = {"line": "DELTA_BINARY_PACKED", "crash_id": "PLAIN", "event_id": "PLAIN"}
        # Nor do the times of a controller's log, which only rise.
        distinct |= {"timestamp": "DELTA_BINARY_PACKED"} if "event_code" in rows.column_names else {}
        pq.write_table(
            rows,
            piece,
            compression="zstd",
            use_dictionary=[name for name in rows.column_names if name not in distinct],
            column_encoding=distinct,
            write_statistics=False,
            write_batch_size=16_384,
            store_schema=False,
        )
    return sink.tell(), sink.write(piece.getvalue())


def _decode(piece: pa.Buffer, schema: pa.Schema) -> pa.Table:
    if piece[:4].to_pybytes() == b"PAR1":
        coded = [each.name for each in schema if pa.types.is_dictionary(each.type)]
        file = pq.ParquetFile(piece, pre_buffer=False, read_dictionary=coded)
        return file.read(schema.names, use_threads=False)
    return pa.ipc.open_stream(piece, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def without_empty_columns(rows: pa.Table) -> pa.Table:
    return rows.select([name for name in rows.column_names if rows[name].null_count < rows.num_rows])


def with_empty_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    present = dict(zip(rows.column_names, rows.columns, strict=True))
    columns = [
        pa.nulls(len(rows), each.type) if (found := present.get(each.name)) is None
        else found if found.type == each.type
        else found.cast(each.type)
        for each in schema
    ]  # fmt: skip
    return pa.Table.from_arrays(columns, schema.names)
