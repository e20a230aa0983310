"""Brings days of `conflicts` up to date. Files without a clock go to one further part, `undated`."""

from collections.abc import Callable
from datetime import date
from functools import partial

import pandas as pd

from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
from vttsi_pipeline.data_contracts.schema import Column, TableSchema
from vttsi_pipeline.periods import DAY, day_start
from vttsi_pipeline.steps.recordings.days import RecordedDays
from vttsi_pipeline.steps.recordings.reading import recorded_days
from vttsi_pipeline.steps.recordings.sites import Computed, Sites, windows_of
from vttsi_pipeline.steps.recordings.sources import Source
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.steps.recordings.windows import Tally, join_windows, window_conflicts, work_of
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.recordings import to_arrow

TABLE = CONFLICTS.name
UNDATED = "undated"
_WINDOW_ROWS = TableSchema(
    "window",
    "",
    (
        *CONFLICTS.columns,
        Column("t", "number", ""),
        Column("window", "integer", ""),
        Column("users", "text", ""),
    ),
)


class ConflictDays(RecordedDays):
    def __init__(self, sites: Sites) -> None:
        measuring = {"exposure_ttc_s", "min_speed_mps", "min_duration_s"}
        basis = (
            sites.stamp,
            sites.feeds_index,
            _WINDOW_ROWS.names,
            sites.project.config.conflicts.model_dump(include=measuring),
        )
        super().__init__(sites, TABLE, recorded_days(sites.recordings, "trajectories"), hash_values(*basis))

    def _write(self, part: date | str, files: list[Stored], stamp: str) -> None:
        parts, tally = [to_arrow(pd.DataFrame(), _WINDOW_ROWS).to_pandas()], Tally()
        for rows, notes in self.sites.cached(TABLE, part, self._work(part, files)):
            parts.append(rows.to_pandas())
            tally.add(notes)
        found = join_windows(parts)
        if isinstance(part, date):
            found = found[found["timestamp"].between(day_start(part), day_start(part + DAY), "left")]
        if isinstance(part, date) and part in self.archived:
            kept, notes = self.sites.archived(CONFLICTS, part)
            tally.add(notes)
            found = pd.concat([kept, found[CONFLICTS.names]]) if len(found) else kept
            found = found.drop_duplicates(["timestamp", "track_a", "track_b", "source"])
            found = found.sort_values("timestamp", kind="stable")
        rows = to_arrow(found, CONFLICTS)
        self.lake.tidy(TABLE, part)
        self.lake.write(TABLE, rows, part, stamp=stamp, digest=table_digest(rows), **tally.as_notes())

    def _files(self, part: date | str) -> list[Stored]:
        if isinstance(part, date):
            files = self.sites.on(part) if part in self.days else []
        else:
            files = [each for each in self.sites.recordings if not each.dated]
        return [each for each in files if each.windows("trajectories")]

    def _work(self, part: date | str, files: list[Stored]) -> dict[str, Callable[[], Computed]]:
        return {
            hash_values(window, self._stamp(part, [*source.files, *source.logs])): partial(
                self._find, source, window
            )
            for source, window in work_of(files)
            if not isinstance(part, date) or window in windows_of(part)
        }

    def _find(self, source: Source, window: int) -> Computed:
        found, tally = window_conflicts(
            source, window, self.sites.project.config.conflicts, self.sites.locate_conflicts
        )
        return to_arrow(found, _WINDOW_ROWS), tally.as_notes()


def read_conflicts(sites: Sites, parts: list[str]) -> tuple[pd.DataFrame, Tally]:
    tables, tally = [], Tally()
    for part in parts:
        rows, notes = sites.lake.read_with_notes(TABLE, part)
        tables += [] if rows is None or not len(rows) else [rows.to_pandas()]
        tally.add(notes)
    return pd.concat(tables or [to_arrow(pd.DataFrame(), CONFLICTS).to_pandas()], ignore_index=True), tally
