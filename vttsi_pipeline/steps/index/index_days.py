"""Brings days of the `index` table up to date, whole or in part. Every way of scoring ends here."""

import threading
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.guard import violations
from vttsi_pipeline.data_contracts.outputs import INDEX
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.periods import BIN, DAY, day_start, days_between
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import to_frame
from vttsi_pipeline.steps.index import feature_days
from vttsi_pipeline.steps.index.index_rows import index_rows, with_all_columns
from vttsi_pipeline.steps.index.models_in_use import models_in_use, models_scoring
from vttsi_pipeline.steps.index.stored_weather import StoredWeather
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.model_store import Entry
from vttsi_pipeline.storage.versions import FORMAT_VERSION, RELEASE

TABLE = "index"
_DAYS_KEPT = 6


@dataclass(frozen=True)
class Part:
    """The rows of a day to score: these intersections (None for all), from `start` to before `end`."""

    start: datetime
    end: datetime
    intersections: Collection[str] | None = None

    @property
    def selects(self) -> pc.Expression:
        in_time = (pc.field("bin_start") >= self.start) & (pc.field("bin_start") < self.end)
        if self.intersections is None:
            return in_time
        return in_time & pc.field("intersection_id").isin(pa.array(list(self.intersections), pa.string()))


@dataclass(frozen=True)
class Scored:
    day: date
    rows_written: int = 0
    faults: tuple[str, ...] = ()


class IndexDays:
    """A view of the lake and the models for the length of one step."""

    def __init__(self, project: Project) -> None:
        self.project, self.lake = project, project.lake
        self.features = feature_days.FeatureDays(project)
        self._loaded: dict[str, Model] = {}
        self._loading = threading.Lock()
        self._weather = StoredWeather(self.lake)
        # A day's features are needed again for the lookback of the next.
        self._read_features = lru_cache(_DAYS_KEPT)(
            lambda day, _stamp: self.lake.read_with_notes(
                feature_days.TABLE, day, encoded=["intersection_id"]
            )
        )

    @cached_property
    def _entries(self) -> list[Entry]:
        if entries := models_in_use(self.project):
            return entries
        raise VttsiError(
            "There is no model for these settings yet. Run `vttsi calibrate`, or the `calibrate` job."
        )

    def stale(self) -> list[date]:
        """Days to score again, or to remove. Exact once `bin_features` is up to date."""
        days = self.features.days
        notes = {day: self.lake.notes(feature_days.TABLE, day) for day in days}
        outdated = {day for day in days if self._stored_stamp(day) != self._stamp(day, notes.get)}
        return sorted(outdated | (set(self.lake.days(TABLE)) - set(days)))

    def refresh(self, day: date, part: Part | None = None) -> Scored:
        """Score a day, or merge a part of it into its file. A day that is up to date is left alone."""
        if day not in self.features.days:
            self.lake.remove(TABLE, day)
            return Scored(day)
        with self.lake.lock(TABLE, day):
            if self._stored_stamp(day) == self._stamp(day, self.features.refresh):
                return Scored(day)
            rows, stamp = self._score(day, part or Part(day_start(day), day_start(day + DAY)))
            if faults := violations(rows, INDEX):
                return Scored(day, faults=tuple(faults))
            whole = rows if part is None else _merged(self.lake.read(TABLE, day), rows, part)
            self.lake.tidy(TABLE, day)
            # A day that is only partly scored gets a stamp that matches nothing.
            self.lake.write(TABLE, whole, day, stamp=stamp if part is None else uuid.uuid4().hex)
        return Scored(day, rows.num_rows)

    def _stored_stamp(self, day: date) -> str | None:
        return self.lake.notes(TABLE, day).get("stamp")

    def _reach(self, day: date) -> tuple[datetime, list[Entry]]:
        """The earliest bin that the day's scores depend on, and the models that score from there on."""
        start = day_start(day) - BIN * max(entry.lookback_bins for entry in self._entries)
        return start, models_scoring(self._entries, start, day_start(day + DAY))

    def _stamp(self, day: date, notes_of: Callable[[date], Notes | None]) -> str:
        start, entries = self._reach(day)
        bins = [
            (str(source), number, digest)
            for source in days_between(start.date(), day)
            for number, digest in enumerate((notes_of(source) or {}).get("bins", ()))
            if digest and day_start(source) + BIN * number >= start
        ]
        weather = self._weather.digest(start, day_start(day + DAY))
        return hash_values(RELEASE, FORMAT_VERSION, bins, [entry.model_id for entry in entries], weather)

    def _score(self, day: date, part: Part) -> tuple[pa.Table, str]:
        start, entries = self._reach(day)
        first = part.start - (day_start(day) - start)
        tables, notes = [], {}
        for source in days_between(start.date(), day):
            rows, notes[source] = self._read_features(source, self.features.refresh(source).get("stamp"))
            if rows is not None:
                tables.append(
                    rows if first <= day_start(source) else rows.filter(pc.field("bin_start") >= first)
                )
        scores = score_bins(
            to_frame(*tables), self._models(entries), part.start, part.end, self._weather.load()
        )
        rows = index_rows(scores)
        if part.intersections is not None:
            rows = rows.filter(part.selects)
        return rows, self._stamp(day, notes.get)

    def _models(self, entries: list[Entry]) -> Mapping[str, Model]:
        with self._loading:
            for model_id in {entry.model_id for entry in entries} - set(self._loaded):
                self._loaded[model_id] = self.project.models.load(model_id)[0]
        return {entry.model_id: self._loaded[entry.model_id] for entry in entries}


def _merged(stored: pa.Table | None, scored: pa.Table, part: Part) -> pa.Table:
    if stored is None:
        return scored
    stored = with_all_columns(stored)
    rows = pa.concat_tables([stored.filter(~part.selects), scored.cast(stored.schema)])
    return rows.sort_by([("intersection_id", "ascending"), ("bin_start", "ascending")])
