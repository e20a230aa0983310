"""Reads a signal controller's event log: a signal, a time, an event code and its parameter."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.columns.synonyms import ID, SITE, TIME, Synonyms
from vttsi_pipeline.ingest.names import key
from vttsi_pipeline.ingest.tables.builder import Builder, Built
from vttsi_pipeline.ingest.values.cells import Cells, Coded
from vttsi_pipeline.ingest.values.time import zones
from vttsi_pipeline.ingest.values.time.calendar_text import DAY_KNOWN
from vttsi_pipeline.ingest.values.time.times import TimeReader
from vttsi_pipeline.ingest.values.time.timestamps import Timestamps
from vttsi_pipeline.periods import SECOND_US

SIGNAL = [f"(signal|device|controller|location)({ID}|identifier)", *SITE, "signal|controller|device"]
# For a local time in the hour that autumn repeats, the seconds from its first occurrence to its second.
SECOND_PASS = "second_pass_s"
_YEAR_2001_US = 978_307_200 * SECOND_US
_ENOUGH_ROWS, _DETECTOR_ON = 200, 82


def whole_numbers(builder: Builder, cells: Cells, field: str) -> np.ndarray:
    """NaN where a cell is empty. A row is rejected if it breaks the field's contract."""
    values = builder.bounded(cells, field)
    is_empty = np.isnan(values)
    cells.reject(is_empty & builder.schema.column(field).required, f"{field} is empty")
    cells.reject((values != np.floor(values)) & ~is_empty, f"{field} is not a whole number")
    return np.where(cells.faults == 0, values, 0) if cells.faults.any() else values


class _LogTimes(TimeReader):
    """Leaves the repeated hour open, since only all of a file's rows of that night can settle it."""

    found: zones.Localised | None = None

    def _to_utc(self, parsed: Timestamps, series: Sequence[Coded], is_regular: bool) -> np.ndarray:
        self.is_local, self.found = np.isnan(parsed.offset), None
        if not (self.is_local & parsed.is_sound).any():
            return parsed.minus_offset()
        self.note_zone()
        self.found = zones.to_utc(parsed.wall, self.zone)
        self.is_skipped = np.zeros(len(parsed.wall), bool)
        if self.found.skipped:
            self.is_skipped = self.is_local & (zones.to_local(self.found.utc, self.zone) != parsed.wall)
        return (
            self.found.utc
            if self.is_local.all()
            else np.where(self.is_local, self.found.utc, parsed.minus_offset())
        )


class LogBuilder(Builder):
    headers: ClassVar[Synonyms] = {
        "intersection_id": SIGNAL,
        **TIME,
        "timestamp": [*TIME["timestamp"], "eventtime"],
        "event_code": [f"event(type)?{ID}|eventtype|event|code|ec"],
        "parameter": ["(event)?param(eter)?|ep"],
    }
    helpers = ((SECOND_PASS, pa.int16()),)

    def choose_columns(self) -> None:
        columns = self.columns
        found = [columns.find(field) for field in ("event_code", "parameter")]
        if not found[0] and {"function", "phase", "detchannel"} & set(map(key, columns.names)):
            raise self.journal.refusal(
                "this looks like a detector table, and not an event log",
                "Give it a name with `detector` in it, such as detectors.csv. `vttsi read detectors FILE` checks it.",
            )
        if not all(found):
            raise columns.missing(
                "no columns with the event code and its parameter were found", "event_code", "parameter"
            )
        self.require_site()
        self.times = self._times = _LogTimes(columns, self.config)
        self.numbers = {"event_code": "amount", "parameter": "amount"}
        self._actuations, self._has_tenths = 0, False

    def build(self, cells: Cells) -> Built:
        sites, (times, precision, _) = self.sites(cells), self._times.read(cells)
        cells.reject(
            (precision >= DAY_KNOWN) & (len(np.unique(precision[:_ENOUGH_ROWS])) == 1),
            "the time of day is missing",
        )
        cells.reject(times < _YEAR_2001_US, "the time is before 2001, so the controller's clock was not set")
        built: Built = {"intersection_id": sites.array(), "timestamp": times}
        if found := self._times.found:
            cells.reject(
                self._times.is_skipped,
                "the time is in the hour that spring skips; if the controller keeps standard time, give its "
                "timezone in a mapping",
            )
            if len(found.repeated_rows):
                seconds = np.zeros(cells.size, np.int16)
                seconds[found.repeated_rows] = found.delays // SECOND_US
                built[SECOND_PASS] = seconds * self._times.is_local
        numbers = {field: whole_numbers(self, cells, field) for field in self.numbers}
        if not self._has_tenths:
            self._actuations += int((numbers["event_code"] == _DETECTOR_ON).sum())
            self._has_tenths = bool((times[cells.faults == 0] % SECOND_US).any())
        return built | {field: np.nan_to_num(values).astype(np.int64) for field, values in numbers.items()}

    def close(self) -> None:
        if self._actuations >= _ENOUGH_ROWS and not self._has_tenths:
            raise self.journal.refusal(
                "its times have no tenths of a second, so vehicles would be lost, and those on yellow taken for red",
                "Export it again with the times as they were logged, and do not save it from a spreadsheet.",
            )
