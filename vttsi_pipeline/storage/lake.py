"""The Parquet lake: `<table>.parquet`, or `<table>/<part>.parquet` where a part is usually a UTC day.

Each file's footer holds notes, among them a stamp of what it was computed from. A file and its stamp are
replaced in one rename, so after any crash the stamps tell exactly what is left to do.
"""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.storage.encoding import write_parquet
from vttsi_pipeline.storage.files import locked, names_in, remove_leftovers, replacing
from vttsi_pipeline.storage.versions import FORMAT_VERSION, check_format

Notes = dict[str, Any]
Part = date | str | None

NOTES_KEY = "vttsi"
_MOST_NOTES_KEPT = 16_384


class Lake:
    def __init__(self, folder: Path, if_damaged: str = "Delete it and run again.") -> None:
        self.folder, self._if_damaged = folder, if_damaged

    def path(self, table: str, part: Part = None) -> Path:
        return self.folder / (f"{table}.parquet" if part is None else f"{table}/{part}.parquet")

    @property
    def sites_table(self) -> str:
        """The list stands in until the sites have been found from it, as in a project of release 0.1.0."""
        listed = self.notes("intersections").get("digest")
        return "sites" if listed and self.notes("sites").get("listed") == listed else "intersections"

    def tables(self) -> list[str]:
        found = self.folder.glob("[!.]*")
        return sorted(path.stem for path in found if path.suffix == ".parquet" or self.parts(path.name))

    def parts(self, table: str) -> list[str]:
        names = names_in(self.folder / table)
        return sorted(
            name.removesuffix(".parquet") for name in names if name.endswith(".parquet") and name[0] != "."
        )

    def days(self, table: str) -> list[date]:
        """The days that have a file. A file may hold no rows."""
        return [date.fromisoformat(part) for part in self.parts(table) if part[:1].isdigit()]

    def lock(self, table: str, part: Part = None) -> FileLock:
        return locked(self.path(table, part))

    @contextmanager
    def lock_days(self, table: str, days: Iterable[date]) -> Iterator[None]:
        """Always the oldest first, so that no two writers wait for each other."""
        with ExitStack() as locks:
            for day in sorted(set(days)):
                locks.enter_context(self.lock(table, day))
            yield

    def notes(self, table: str, part: Part = None) -> Notes:
        """A file's notes, with its number of `rows`; empty if there is no such file. Reads no data."""
        name = f"{self.folder}/{table}.parquet" if part is None else f"{self.folder}/{table}/{part}.parquet"
        try:
            # A network file system may answer from its cache unless the file is opened.
            descriptor = os.open(name, os.O_RDONLY)
        except FileNotFoundError:
            return {}
        try:
            status = os.fstat(descriptor)
        finally:
            os.close(descriptor)
        version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return json.loads(_stored_notes(self.folder, self._if_damaged, table, part, version))

    def read(
        self,
        table: str,
        part: Part = None,
        columns: Sequence[str] | None = None,
        encoded: Sequence[str] = (),
    ) -> pa.Table | None:
        """A file's rows, or None. Text columns named in `encoded` come dictionary-encoded, which is faster."""
        return self.read_with_notes(table, part, columns, encoded)[0]

    def read_with_notes(
        self,
        table: str,
        part: Part = None,
        columns: Sequence[str] | None = None,
        encoded: Sequence[str] = (),
    ) -> tuple[pa.Table | None, Notes]:
        """Rows and notes of one and the same version of a file."""
        with self._open(table, part, encoded) as file:
            if file is None:
                return None, {}
            return file.read(columns=columns, use_threads=False).replace_schema_metadata(), _notes_of(file)

    def schema(self, table: str, part: Part = None) -> pa.Schema:
        with self._open(table, part) as file:
            return pa.schema([]) if file is None else file.schema_arrow.remove_metadata()

    def head(self, table: str, part: Part, rows: int) -> pa.Table | None:
        with self._open(table, part) as file:
            return None if file is None else file.read_row_group(0).slice(0, rows)

    def write(self, table: str, rows: pa.Table, part: Part = None, **notes: Any) -> None:
        with replacing(self.path(table, part)) as temporary:
            write_parquet(temporary, rows, {NOTES_KEY: json.dumps({"format": FORMAT_VERSION, **notes})})

    def remove(self, table: str, part: Part = None) -> None:
        self.path(table, part).unlink(missing_ok=True)

    def tidy(self, table: str, *parts: Part) -> None:
        """Remove what killed writers of these parts, or of a whole table, left. Call it holding their locks."""
        remove_leftovers(*(self.path(table, part) for part in parts or [None]))

    @contextmanager
    def _open(self, table: str, part: Part, encoded: Sequence[str] = ()) -> Iterator[pq.ParquetFile | None]:
        path = self.path(table, part)
        try:
            handle = pa.OSFile(str(path))
        except FileNotFoundError:
            yield None
            return
        with handle:
            try:
                file = pq.ParquetFile(handle, read_dictionary=list(encoded), pre_buffer=False)
            except (pa.ArrowInvalid, OSError) as error:
                raise InputError(path, f"this file is damaged ({error})", self._if_damaged) from None
            check_format(_notes_of(file).get("format", FORMAT_VERSION), path)
            yield file


@lru_cache(_MOST_NOTES_KEPT)
def _stored_notes(folder: Path, if_damaged: str, table: str, part: Part, _version: tuple[int, ...]) -> str:
    """Planning asks for each day's notes many times. As text, so that no caller can change them for the next."""
    with Lake(folder, if_damaged)._open(table, part) as file:
        return json.dumps({} if file is None else _notes_of(file))


def _notes_of(file: pq.ParquetFile) -> Notes:
    stored = (file.metadata.metadata or {}).get(NOTES_KEY.encode(), b"{}")
    return {**json.loads(stored), "rows": file.metadata.num_rows}
