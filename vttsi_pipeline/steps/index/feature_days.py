"""Brings days of `bin_features` up to date."""

import threading
from datetime import date, datetime
from functools import cache, cached_property, partial

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.outputs import APPROACHES
from vttsi_pipeline.features.bins import build_bin_features
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.model.scoring.gaps import FILL_BINS
from vttsi_pipeline.periods import BIN, BIN_US, BINS_PER_DAY, DAY, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import to_frame, to_table
from vttsi_pipeline.steps.index.crash_matching import matched_notes
from vttsi_pipeline.steps.inputs import sensor_days
from vttsi_pipeline.steps.recordings import heard_bins
from vttsi_pipeline.storage.digests import group_digests
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.versions import RELEASE

TABLE = "bin_features"
_SOURCES = ("counts", "speeds", "events", heard_bins.TABLE, sensor_days.TABLE)


class FeatureDays:
    """A view of the lake for the length of one step."""

    def __init__(self, project: Project) -> None:
        self.project, self.lake = project, project.lake
        self._crash_digests = matched_notes(project)["days"]
        self._judging, self._is_judged = threading.Lock(), False
        self._v2x_notes = cache(partial(self.lake.notes, heard_bins.TABLE))
        # The paper's formulas need volumes.
        self._scores_v2x = project.config.method != "published"

    @cached_property
    def days(self) -> list[date]:
        """The days to score: those with observed bins, and those that the bins filled after one reach into."""
        days = set()
        for day in self.lake.days("counts"):
            notes = self.lake.notes("counts", day)
            if last := notes.get("last_observed", notes.get("last_bin", str(day_start(day)))):
                days |= {day, (datetime.fromisoformat(last) + FILL_BINS * BIN).date()}
        for day in self.lake.days(heard_bins.TABLE) if self._scores_v2x else ():
            if last := self._v2x_notes(day).get("last_heard"):
                days |= {day, (datetime.fromisoformat(last) + FILL_BINS * BIN).date()}
        return sorted(days)

    @cached_property
    def _built_days(self) -> set[date]:
        """A day with only daily totals is not scored, but models learn typical flows from its features."""
        return {*self.days, *self.lake.days("counts")}

    def stale(self) -> list[date]:
        """Days to build again, or to remove."""
        outdated = {
            day for day in self._built_days if self.lake.notes(TABLE, day).get("stamp") != self._stamp(day)
        }
        outdated.update(sensor_days.outdated_days(self.project))
        return sorted(outdated | (set(self.lake.days(TABLE)) - self._built_days))

    def refresh(self, day: date) -> Notes:
        """Returns the day's notes, which are empty if it has no features."""
        with self._judging:
            # Ingest has usually done this, but it may have been killed, or be of an earlier release.
            if not self._is_judged:
                sensor_days.judge_sensors(self.project)
                self._is_judged = True
        if day not in self._built_days:
            self.lake.remove(TABLE, day)
            return {}
        notes = self.lake.notes(TABLE, day)
        if notes.get("stamp") == self._stamp(day):
            return notes
        with self.lake.lock(TABLE, day):
            if self.lake.notes(TABLE, day).get("stamp") != self._stamp(day):
                self._build(day)
            return self.lake.notes(TABLE, day)

    def _stamp(self, day: date, sources: list[Notes] | None = None) -> str:
        digests = [
            each.get("digest") for each in sources or [self.lake.notes(name, day) for name in _SOURCES]
        ]
        # A day without failures keeps the stamp that it had before sensors were judged.
        digests = digests if digests[-1] else digests[:-1]
        digests += [self._usual_v2x(day), self._scores_v2x] if digests[3] else []
        return hash_values(RELEASE, digests, self._crash_digests.get(str(day)), self.project.config.features)

    def _usual_v2x(self, day: date) -> heard_bins.Levels:
        return heard_bins.usual_levels(map(self._v2x_notes, heard_bins.usual_days(day)))

    @cached_property
    def _crashes(self) -> pd.DataFrame:
        rows, notes = self.lake.read_with_notes("matched_crashes")
        assert rows is not None
        self._crash_digests = notes["days"]
        return rows.to_pandas()

    def _read_sources(self, day: date) -> tuple[tuple[pa.Table | None, ...], tuple[Notes, ...]]:
        """Counts that arrived during this step are judged before they are used."""
        while True:
            tables, notes = zip(
                *(self.lake.read_with_notes(name, day, encoded=["intersection_id"]) for name in _SOURCES),
                strict=True,
            )
            if notes[0].get("digest") == notes[-1].get("counts"):
                return tables, notes
            sensor_days.judge_sensors(self.project)

    def _build(self, day: date) -> None:
        tables, notes = self._read_sources(day)
        counts, speeds, events = (
            to_frame(
                _empty(kind)
                if rows is None
                else rows.drop_columns([APPROACHES] * (APPROACHES in rows.column_names))
            )
            for kind, rows in zip(_SOURCES, tables[:3], strict=False)
        )
        first, last = self._crashes["timestamp"].searchsorted([day_start(day), day_start(day + DAY)])
        crashes = self._crashes.iloc[first:last]
        failed = None if tables[-1] is None else sensor_days.failed_bins(tables[-1], day)
        features = build_bin_features(counts, speeds, events, crashes, self.project.config.features, failed)
        if tables[3] is not None:
            features = heard_bins.with_v2x(features, tables[3], self._usual_v2x(day), self._scores_v2x)
        rows = to_table(features)
        bins = rows["bin_start"].cast(pa.int64()).to_numpy() // BIN_US % BINS_PER_DAY
        digests = group_digests(rows, bins)
        self.lake.tidy(TABLE, day)
        self.lake.write(
            TABLE,
            rows,
            day,
            stamp=self._stamp(day, list(notes)),
            bins=[digests.get(number, "") for number in range(BINS_PER_DAY)],
        )


def _empty(kind: str) -> pa.Table:
    return INPUTS[kind].as_stored(INPUTS[kind].row_schema.empty_table())
