"""Brings days of `bin_features` up to date."""

import threading
from collections.abc import Sequence
from datetime import date, datetime
from functools import cached_property

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.outputs import APPROACHES
from vttsi_pipeline.features.bins import build_bin_features
from vttsi_pipeline.model.scoring.gaps import FILL_BINS
from vttsi_pipeline.periods import BIN, BIN_US, BINS_PER_DAY, EPOCH, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import to_frame, to_table
from vttsi_pipeline.steps.index.crash_matching import matched_notes
from vttsi_pipeline.steps.inputs import sensor_days
from vttsi_pipeline.steps.parallel import for_batches
from vttsi_pipeline.steps.recordings.v2x import heard_bins
from vttsi_pipeline.storage.days import split_by_day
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
            if heard := heard_bins.last_heard(self.lake, day):
                days |= {day, (heard + FILL_BINS * BIN).date()}
        return sorted(days)

    @cached_property
    def _built_days(self) -> set[date]:
        """A day with only daily totals is not scored, but models learn typical flows from its features."""
        return {*self.days, *self.lake.days("counts")}

    def stale(self) -> list[date]:
        """Days to build again, or to remove."""
        outdated = set(filter(self._is_outdated, self._built_days))
        outdated.update(sensor_days.outdated_days(self.project))
        return sorted(outdated | (set(self.lake.days(TABLE)) - self._built_days))

    def refresh_all(self, days: Sequence[date]) -> list[Notes]:
        return for_batches("Days of features", self.refresh_together, days, self.rows_in)

    def refresh(self, day: date) -> Notes:
        return self.refresh_together([day])[0]

    def refresh_together(self, days: Sequence[date]) -> list[Notes]:
        """Returns each day's notes, which are empty if it has no features."""
        with self._judging:
            # Ingest has usually done this, but it may have been killed, or be of an earlier release.
            if not self._is_judged:
                sensor_days.judge_sensors(self.project)
                self._is_judged = True
        for day in set(days) - self._built_days:
            self.lake.remove(TABLE, day)
        outdated = list(filter(self._is_outdated, self._built_days.intersection(days)))
        with self.lake.lock_days(TABLE, outdated):
            if outdated := sorted(filter(self._is_outdated, outdated)):
                self._build(outdated)
            return [self.lake.notes(TABLE, day) for day in days]

    def rows_in(self, day: date) -> int:
        """About how many rows a day has, before it is built."""
        return max(
            self.lake.notes(name, day).get("rows", 0) for name in ("counts", "speeds", heard_bins.TABLE)
        )

    def _is_outdated(self, day: date) -> bool:
        return self.lake.notes(TABLE, day).get("stamp") != self._stamp(day)

    def _stamp(self, day: date, sources: list[Notes] | None = None) -> str:
        digests = [
            each.get("digest") for each in sources or [self.lake.notes(name, day) for name in _SOURCES]
        ]
        # A day without failures keeps the stamp that it had before sensors were judged.
        digests = digests if digests[-1] else digests[:-1]
        digests += [heard_bins.usual_stamp(self.lake, day), self._scores_v2x] if digests[3] else []
        return hash_values(RELEASE, digests, self._crash_digests.get(str(day)), self.project.config.features)

    @cached_property
    def _crashes(self) -> dict[str, pa.Table]:
        """By day."""
        columns = ["intersection_id", "timestamp", "time_precision"]
        rows, notes = self.lake.read_with_notes("matched_crashes", columns=columns)
        assert rows is not None
        self._crash_digests = notes["days"]
        return dict(split_by_day(rows))

    def _read_sources(self, day: date) -> tuple[dict[str, pa.Table | None], list[Notes]]:
        """Counts that arrived during this step are judged before they are used."""
        while True:
            read = [
                self.lake.read_with_notes(name, day, encoded=["intersection_id"]) for name in _SOURCES[:-1]
            ]
            tables, notes = zip(*read, sensor_days.read_failed_bins(self.lake, day), strict=True)
            if notes[0].get("digest") == notes[-1].get("counts"):
                crashes = self._crashes.get(str(day))
                return dict(zip(_SOURCES, tables, strict=True), crashes=crashes), list(notes)
            sensor_days.judge_sensors(self.project)

    def _build(self, days: list[date]) -> None:
        sources, notes = zip(*map(self._read_sources, days), strict=True)
        counts, speeds, events, crashes, failed = (
            _joined([tables[name] for tables in sources if tables[name] is not None])
            for name in ("counts", "speeds", "events", "crashes", sensor_days.TABLE)
        )
        settings = self.project.config.features
        features = to_table(build_bin_features(counts, speeds, events, crashes, settings, failed))
        pieces, digests = dict(split_by_day(features, "bin_start")), _bin_digests(features)
        self.lake.tidy(TABLE, *days)
        for day, tables, its_notes in zip(days, sources, notes, strict=True):
            rows, stamp = pieces.get(str(day), features.slice(0, 0)), self._stamp(day, its_notes)
            if (v2x := tables[heard_bins.TABLE]) is not None:
                usual = heard_bins.usual_levels(self.lake, day)
                rows = to_table(heard_bins.with_v2x(to_frame(rows), v2x, usual, self._scores_v2x))
                digests |= _bin_digests(rows)
            first = (day - EPOCH).days * BINS_PER_DAY
            bins = [digests.get(tick, "") for tick in range(first, first + BINS_PER_DAY)]
            self.lake.write(TABLE, rows, day, stamp=stamp, bins=bins)


def _bin_digests(features: pa.Table) -> dict[int, str]:
    return group_digests(features, features["bin_start"].cast(pa.int64()).to_numpy() // BIN_US)


def _joined(days: list[pa.Table]) -> pd.DataFrame:
    if not days:
        return pd.DataFrame({"timestamp": []})
    return to_frame(*(rows.drop_columns([APPROACHES] * (APPROACHES in rows.column_names)) for rows in days))
