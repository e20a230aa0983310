"""Brings days of the `index` table up to date, whole or in part. Every way of scoring ends here."""

import threading
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.guard import violations
from vttsi_pipeline.data_contracts.outputs import INDEX
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.periods import BIN, BINS_PER_DAY, DAY, day_start, days_between
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import to_frame
from vttsi_pipeline.steps.index import feature_days
from vttsi_pipeline.steps.index.index_rows import index_rows, with_all_columns
from vttsi_pipeline.steps.index.models_in_use import models_in_use, models_scoring
from vttsi_pipeline.steps.index.stored_weather import StoredWeather
from vttsi_pipeline.steps.parallel import for_batches
from vttsi_pipeline.storage.days import split_by_day
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.model_store import Entry
from vttsi_pipeline.storage.versions import FORMAT_VERSION, RELEASE

TABLE = "index"
_DAYS_KEPT = 4
# A score takes about a hundred arrays on its way, so a large network is scored in pieces.
_ROWS_AT_ONCE = 131_072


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
        notes = {day: self.lake.notes(feature_days.TABLE, day) for day in self._first_needed(days)}
        outdated = {day for day in days if self._stored_stamp(day) != self._stamp(day, notes)}
        return sorted(outdated | (set(self.lake.days(TABLE)) - set(days)))

    def refresh_all(self, days: Sequence[date]) -> list[Scored]:
        return for_batches("Days scored", self._refresh_together, days, self.features.rows_in)

    def refresh(self, day: date, part: Part | None = None) -> Scored:
        """Score a day, or merge a part of it into its file. A day that is up to date is left alone."""
        return self._refresh_together([day], part)[0]

    def _refresh_together(self, days: Sequence[date], part: Part | None = None) -> list[Scored]:
        with_data = sorted(set(days).intersection(self.features.days))
        for day in set(days).difference(with_data):
            self.lake.remove(TABLE, day)
        results: dict[date, Scored] = {}
        with self.lake.lock_days(TABLE, with_data):
            sources = sorted(self._first_needed(with_data))
            notes = dict(zip(sources, self.features.refresh_together(sources), strict=True))
            outdated = [day for day in with_data if self._stored_stamp(day) != self._stamp(day, notes)]
            for entries, alike in groupby(outdated, lambda day: self._reach(day)[1]):
                results |= self._rescore(list(alike), entries, part)
        return [results.get(day, Scored(day)) for day in days]

    def _rescore(self, days: list[date], entries: list[Entry], part: Part | None) -> dict[date, Scored]:
        """Days that have the same models. None of them is written if any breaks the contract."""
        rows, notes = self._score(days, entries, part or Part(day_start(days[0]), day_start(days[-1] + DAY)))
        split = dict(split_by_day(rows, "bin_start"))
        pieces = {day: split.get(str(day), rows.slice(0, 0)) for day in days}
        if violations(rows, INDEX):
            faults = {day: tuple(violations(piece, INDEX)) for day, piece in pieces.items()}
            if any(faults.values()):
                return {day: Scored(day, faults=faults[day]) for day in days}
        self.lake.tidy(TABLE, *days)
        for day, piece in pieces.items():
            if part is None:
                self.lake.write(TABLE, piece, day, stamp=self._stamp(day, notes))
            else:
                # A day that is only partly scored gets a stamp that matches nothing.
                merged = _merged(self.lake.read(TABLE, day), piece, part)
                self.lake.write(TABLE, merged, day, stamp=uuid.uuid4().hex)
        return {day: Scored(day, len(piece)) for day, piece in pieces.items()}

    def _stored_stamp(self, day: date) -> str | None:
        return self.lake.notes(TABLE, day).get("stamp")

    @cached_property
    def _lookback_bins(self) -> int:
        return max(entry.lookback_bins for entry in self._entries)

    def _reach(self, day: date) -> tuple[datetime, list[Entry]]:
        """The earliest bin that the day's scores depend on, and the models that score from there on."""
        start = day_start(day) - BIN * self._lookback_bins
        return start, models_scoring(self._entries, start, day_start(day + DAY))

    def _first_needed(self, days: Sequence[date]) -> dict[date, datetime]:
        """The days of features that these days depend on, each with the time from which they do."""
        starts = {day: day_start(day) - BIN * self._lookback_bins for day in reversed(days)}
        return {source: start for day, start in starts.items() for source in days_between(start.date(), day)}

    def _stamp(self, day: date, features: Mapping[date, Notes]) -> str:
        start, entries = self._reach(day)
        digests = [
            digest
            for source in days_between(start.date(), day)
            for digest in features.get(source, {}).get("bins", [""] * BINS_PER_DAY)
        ]
        bins = " ".join(digests[-BINS_PER_DAY - self._lookback_bins :])
        weather = self._weather.digest(start, day_start(day + DAY))
        return hash_values(RELEASE, FORMAT_VERSION, bins, [entry.model_id for entry in entries], weather)

    def _score(
        self, days: list[date], entries: list[Entry], part: Part
    ) -> tuple[pa.Table, dict[date, Notes]]:
        """The rows of `part`, which are right within `days`, and the notes of the features that were read."""
        tables, notes = [], {}
        for source, start in sorted(self._first_needed(days).items()):
            stamp = self.lake.notes(feature_days.TABLE, source).get("stamp")
            rows, notes[source] = self._read_features(source, stamp)
            if rows is not None:
                first = max(start, part.start - BIN * self._lookback_bins)
                tables.append(rows if first <= day_start(source) else _from(first, rows))
        features, models, weather = to_frame(*tables), self._models(entries), self._weather.load()
        # The paper's method judges each intersection against all others.
        pieces = [features] if any(model.published for model in models.values()) else _by_sites(features)
        rows = pa.concat_tables(
            index_rows(score_bins(piece, models, part.start, part.end, weather)) for piece in pieces
        )
        return rows if part.intersections is None else rows.filter(part.selects), notes

    def _models(self, entries: list[Entry]) -> Mapping[str, Model]:
        with self._loading:
            for model_id in {entry.model_id for entry in entries} - set(self._loaded):
                self._loaded[model_id] = self.project.models.load(model_id)[0]
        return {entry.model_id: self._loaded[entry.model_id] for entry in entries}


def _by_sites(features: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Whole intersections in order, in pieces of bounded size."""
    if len(features) <= _ROWS_AT_ONCE:
        yield features
        return
    ids = features["intersection_id"].cat
    codes = ids.codes.to_numpy()
    piece_of_site = np.cumsum(np.bincount(codes, minlength=len(ids.categories))) // _ROWS_AT_ONCE
    for piece in np.unique(piece_of_site):
        first, end = np.searchsorted(piece_of_site, [piece, piece + 1]).tolist()
        rows = np.flatnonzero((codes >= first) & (codes < end))
        own = pd.Categorical.from_codes(codes[rows] - first, ids.categories[first:end])
        yield features.take(rows).assign(intersection_id=own)


def _from(first: datetime, features: pa.Table) -> pa.Table:
    return features.filter(pc.greater_equal(features["bin_start"], first))


def _merged(stored: pa.Table | None, scored: pa.Table, part: Part) -> pa.Table:
    if stored is None:
        return scored
    stored = with_all_columns(stored)
    rows = pa.concat_tables([stored.filter(~part.selects), scored.cast(stored.schema)])
    return rows.sort_by([("intersection_id", "ascending"), ("bin_start", "ascending")])
