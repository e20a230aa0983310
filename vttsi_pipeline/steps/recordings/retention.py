"""Deletes the collector's raw files after `live.keep_v2x_days`, once what was derived from them is archived."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import cached_property

from vttsi_pipeline.data_contracts.conflicts import CONFLICTS, EVENT_LINKS
from vttsi_pipeline.data_contracts.v2x import V2X_APPROACHES, V2X_FEATURES
from vttsi_pipeline.periods import DAY, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.recordings.conflict_days import ConflictDays
from vttsi_pipeline.steps.recordings.derived_events import is_linked
from vttsi_pipeline.steps.recordings.reading import TABLE, held_back_names, is_unchanged, latest_maps
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import explain_os_error, hash_values

_COLLECTED = re.compile(r"data/v2x/(\d{4}-\d\d-\d\d)/\d{6}-[^/]+\.jsonl\.gz")
# `v2x_features` comes last. It takes every file of a day, so none is deleted before all four are archived.
_ARCHIVED = (EVENT_LINKS.name, CONFLICTS.name, V2X_APPROACHES.name, V2X_FEATURES.name)


def is_due(project: Project) -> bool:
    if not project.config.live.keep_v2x_days:
        return False
    old = _OldFiles(project)
    return bool(old.days_to_archive() or old.spent())


def delete_old_messages(project: Project) -> list[str]:
    """Returns a warning for whatever stays beyond its time. The next reading drops the files' stored rows."""
    if not project.config.live.keep_v2x_days:
        return []
    with project.lake.lock(TABLE):
        old = _OldFiles(project)
        try:
            for day in old.days_to_archive():
                old.archive(day)
            for each in _OldFiles(project).spent():
                path = project.folder / each.name
                path.unlink()
                with contextlib.suppress(OSError):
                    path.parent.rmdir()
        except OSError as error:
            return [f"Old V2X messages could not be deleted. {explain_os_error(error)}"]
    kept = defaultdict(list)
    for day in old.days:
        kept[old.reason_to_keep(day)].append(day)
    return [
        f"The raw V2X messages of {len(days):,} old days, from {days[0]}, are kept, because {reason}."
        for reason, days in kept.items()
        if reason
    ]


def _is_collected(recording: Stored) -> bool:
    return bool(recording.listening and _COLLECTED.fullmatch(recording.name))


def _days_in(names: Iterable[str]) -> set[str]:
    return {found[1] for found in map(_COLLECTED.fullmatch, names) if found}


class _OldFiles:
    def __init__(self, project: Project) -> None:
        self.project, self.sites = project, Sites(project)
        self.tables = ConflictDays(self.sites), V2xDays(self.sites)
        self.first_kept = datetime.now(UTC).date() - DAY * (project.config.live.keep_v2x_days or 0)
        self.days = [day for day in sorted(self.tables[1].days) if day < self.first_kept and self._raw(day)]

    def days_to_archive(self) -> list[date]:
        """A day must have been derived from its files as they are, with the settings as they are."""
        return [
            day
            for day in self.days
            if not self.reason_to_keep(day)
            and str(day) not in self._unread_days
            and not any(table.is_stale(day) for table in self.tables)
            and all(is_unchanged(self.project, each) for each in self._raw(day))
            and (not self._has_reported_events or is_linked(self.project, day))
        ]

    def reason_to_keep(self, day: date) -> str | None:
        """One that the next run will not remove by itself."""
        if not all(map(_is_collected, self.tables[0].files(day))):
            return "other recordings of those days are measured together with them"
        if str(day) in self._held_days:
            return "a file of each of those days is held back. Correct or remove it"
        archived = (self.project.v2x_archive.notes(table, day).get("places", ()) for table in _ARCHIVED)
        if set().union(*archived) - set(self.sites.table["intersection_id"]):
            return "they came after their days were archived with sites that are now gone, whose rows would be lost"
        return None

    @cached_property
    def _held_days(self) -> set[str]:
        return _days_in(held_back_names(self.project))

    @cached_property
    def _unread_days(self) -> set[str]:
        """A bin cannot be put together from the archive and a file."""
        return _days_in(set(self.project.input_names("v2x")) - {each.name for each in self.sites.recordings})

    @cached_property
    def _has_reported_events(self) -> bool:
        return self.sites.feeds_index and self.project.has_files("events")

    def archive(self, day: date) -> None:
        lake, archive = self.project.lake, self.project.v2x_archive
        files = sorted(
            {*archive.notes(V2X_FEATURES.name, day).get("files", ()), *(f.name for f in self._raw(day))}
        )
        positions = self.sites.table.set_index("intersection_id")[["latitude", "longitude"]]
        for table in _ARCHIVED:
            rows, notes = lake.read_with_notes(table, day)
            if rows is not None:
                places = positions[positions.index.isin(rows["intersection_id"].unique().to_pylist())]
                tally = {name: notes[name] for name in ("observed", "screened") if name in notes}
                archive.write(
                    table,
                    rows,
                    day,
                    files=files,
                    places=places.T.to_dict("list"),
                    digest=hash_values(table_digest(rows), files),
                    **tally,
                )

    def spent(self) -> list[Stored]:
        """The old files that no day is computed from any longer, and that hold no site's last MAP."""
        end = day_start(self.first_kept).timestamp()
        old = [each for each in self.sites.recordings if _is_collected(each) and each.contents.span[1] < end]
        days = [(table, day) for table in self.tables for day in table.days if old and day <= self.first_kept]
        needed = {each.name for table, day in days for each in table.files(day)}
        needed |= {each.name for each in latest_maps(self.sites.recordings).values()}
        return [each for each in old if each.name not in needed and self._is_as_written(each)]

    def _is_as_written(self, recording: Stored) -> bool:
        """A link may lead to the user's own copy."""
        path = self.project.folder / recording.name
        return not (path.is_symlink() or path.parent.is_symlink()) and is_unchanged(self.project, recording)

    def _raw(self, day: date) -> list[Stored]:
        return list(filter(_is_collected, self.tables[1].files(day)))
