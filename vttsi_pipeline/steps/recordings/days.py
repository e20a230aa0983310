"""A daily table of recordings, in which a part is computed again only when its stamp has changed."""

from abc import ABC, abstractmethod
from datetime import date
from functools import cache, partial
from typing import Any

from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.storage.files import hash_values


class RecordedDays(ABC):
    """`basis` is all that the rows depend on, apart from the files.

    A day in the V2X archive has its rows from there, in place of those of the files that the archive names.
    """

    def __init__(self, sites: Sites, table: str, days: list[date], basis: object) -> None:
        self.sites, self.lake, self.table, self._basis = sites, sites.lake, table, basis
        archive = sites.project.v2x_archive
        self.archived = set(archive.days(table))
        self.days = {*days, *self.archived}
        self._archive_notes = cache(partial(archive.notes, table))

    def stale(self) -> list[date]:
        """Days to compute again, or to remove."""
        return [day for day in sorted(self.days | set(self.lake.days(self.table))) if self.is_stale(day)]

    def is_stale(self, part: date | str) -> bool:
        return self.lake.notes(self.table, part).get("stamp") != self._part_stamp(part, self.files(part))

    def refresh(self, part: date | str) -> None:
        if self.is_stale(part):
            with self.lake.lock(self.table, part):
                files = self.files(part)
                if stamp := self._part_stamp(part, files):
                    self._write(part, files, stamp)
                else:
                    self._remove(part)

    def files(self, part: date | str) -> list[Stored]:
        """Those that a part is computed from."""
        files = self._files(part)
        if files and part in self.archived:
            replaced = set(self._archive_notes(part)["files"])
            return [each for each in files if each.name not in replaced]
        return files

    def stamp_without_feed(self, part: date | str) -> str:
        return self._stamp(part, [each for each in self.files(part) if not each.listening])

    def _part_stamp(self, part: date | str, files: list[Stored]) -> str | None:
        if part in self.archived:
            return hash_values(self._stamp(part, files), self._archive_notes(part)["digest"])
        return self._stamp(part, files) if files else None

    def _stamp(self, part: Any, files: list[Stored]) -> str:
        return hash_values(self._basis, [each.key for each in files])

    def _remove(self, part: date | str) -> None:
        self.sites.remove(self.table, part)

    @abstractmethod
    def _files(self, part: Any) -> list[Stored]: ...

    @abstractmethod
    def _write(self, part: Any, files: list[Stored], stamp: str) -> None: ...
