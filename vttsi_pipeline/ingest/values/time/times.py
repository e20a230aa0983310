"""Puts a row's time together from its columns, and converts it to UTC."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from vttsi_pipeline.ingest.arrays import run_starts, seconds_as_micros
from vttsi_pipeline.ingest.columns.picking import Columns
from vttsi_pipeline.ingest.names import words
from vttsi_pipeline.ingest.settings import ReadingSettings
from vttsi_pipeline.ingest.values.cells import Cells, Coded
from vttsi_pipeline.ingest.values.survey import sampled
from vttsi_pipeline.ingest.values.time import false_utc, undated, zones
from vttsi_pipeline.ingest.values.time.calendar_text import (
    DAY_KNOWN,
    HOUR_KNOWN,
    MINUTE_KNOWN,
    MONTH_KNOWN,
    PRECISIONS,
    bare_clock_style,
    day_number,
    parse_clock,
    parse_month,
    parse_offset,
    parse_weekday,
)
from vttsi_pipeline.ingest.values.time.columns import choose_time_columns
from vttsi_pipeline.ingest.values.time.date_order import DateOrder
from vttsi_pipeline.ingest.values.time.samples import DUMMY_DATE
from vttsi_pipeline.ingest.values.time.timestamps import Timestamps, parse_timestamps
from vttsi_pipeline.periods import DAY_S, DAY_US, HOUR_US, MINUTE_US, SECOND_US

_MOST_SLIPS = 0.05
_CLOCK_WITH_ZONE = re.compile(r"(\d\d:\d\d:\d\d(?:\.\d+)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)")


class Times(NamedTuple):
    utc: np.ndarray
    precision: np.ndarray
    # The seconds that a row says it covers, as "07:00-07:15" does; NaN if it does not say.
    length: np.ndarray


class TimeReader:
    def __init__(
        self, columns: Columns, config: ReadingSettings, rejects_repeated_hour: bool = False
    ) -> None:
        self._columns, self._journal = columns, columns.journal
        self._rejects_repeated_hour = rejects_repeated_hour
        self._field = choose_time_columns(columns)
        self._is_of_crashes = columns.mapping.kind == "crashes"
        self._order = DateOrder(columns, self._field, config) if self._field else None
        self._clock = next((field for field in ("time", "hour") if field in columns), None)
        self.local_zone = ZoneInfo(config.timezone)
        labels = " ".join(columns.label(field) for field in (self._field, self._clock) if field)
        says_utc = {"utc", "gmt"} & set(words(labels if self._clock is None else columns.label(self._clock)))
        self.zone: dt.tzinfo = ZoneInfo(columns.mapping.timezone or ("UTC" if says_utc else config.timezone))
        self._is_project_zone = not (columns.mapping.timezone or says_utc)
        # Whether the result would differ in a project with another time zone.
        self.used_project_zone = False
        self._repeated: zones.RepeatedHour | None = None
        self._last_clock, self._days_passed = 0.0, 0
        self._study_clock()
        # A zone in the user's mapping outranks a Z, which many portals add to local times.
        self._ignores_z = columns.user.timezone not in (None, "UTC")

    def use_zone(self, zone: dt.tzinfo, *, is_projects: bool = False) -> None:
        """For a clock that no IANA zone describes, such as standard time all year."""
        self.zone = zone
        self._is_project_zone &= is_projects

    def as_written(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The times on the file's own clock, and their precision."""
        parsed = self._with_clock(cells, self._dates(cells))[0] if self._clock else self._dates(cells)
        self._last_clock, self._days_passed = 0.0, 0
        return parsed.wall, parsed.precision

    def read(self, cells: Cells, series: Sequence[Coded] = (), *, is_regular: bool = True) -> Times:
        """`series` names each row's sensor, for times that the order of rows must resolve."""
        parsed = dates = self._dates(cells)
        length = np.broadcast_to(np.nan, cells.size)
        if self._clock:
            parsed, length = self._with_clock(cells, parsed)
        elif self._is_of_crashes and "time_precision" not in self._columns:
            parsed = self._without_placeholder_clock(parsed)
        if self._is_of_crashes:
            precision = np.maximum(dates.precision, stated_precision(cells))
            parsed = undated.at_end_of_periods(parsed, precision, self.zone)
        if self._ignores_z and (parsed.offset == 0).any() and not np.nan_to_num(parsed.offset).any():
            self._journal.note(
                f"Times marked as UTC are taken as local, since the mapping names {self.zone}."
            )
            parsed = parsed._replace(offset=np.full(cells.size, np.nan))
        if self._rejects_repeated_hour and (is_local := np.isnan(parsed.offset) & parsed.is_sound).any():
            is_repeated = np.isin(np.arange(cells.size), zones.to_utc(parsed.wall, self.zone).repeated_rows)
            cells.reject(is_repeated & is_local, "the time is ambiguous: autumn repeats that hour")
            parsed = parsed._replace(offset=np.where(is_repeated & is_local, 0, parsed.offset))
        utc = self._to_utc(parsed, series, is_regular)
        if "end_time" in self._columns:
            length = self._length_to_end(cells, parsed.wall)
        return Times(utc, parsed.precision, length)

    def doubt_utc(self) -> None:
        """For crashes: ask whether the times are in UTC, or only marked so. Call it after any other doubts."""
        if not self._field or self._clock or str(self.zone) == "UTC":
            return
        parsed, zone = self._dates(sampled(self._columns)), ZoneInfo(str(self.zone))
        if self._is_fixed(parsed) or not (parsed.precision < DAY_KNOWN).any():
            return
        is_marked = parsed.is_sound & (parsed.offset == 0)
        if 2 * is_marked.sum() > parsed.is_sound.sum():
            false_utc.doubt_mark(self._columns, self._field, np.where(is_marked, parsed.wall, 0), zone)
        elif np.isnan(parsed.offset).all() and self._is_project_zone:
            false_utc.doubt_lack_of_mark(self._columns, self._field, parsed.wall, zone)

    def _study_clock(self) -> None:
        pick = self._columns.picks[self._clock] if self._clock else None
        real = [index for index in (pick.columns if pick else ()) if index < len(self._columns.names)]
        values = pc.unique(self._columns.sample(real[0])).to_pylist() if len(real) == 1 else []
        self._style = bare_clock_style(values, self._columns.label(self._clock) if self._clock else "")
        hours = {parse_clock(value, self._style).seconds / 3600 for value in values if value != "99"}
        self._hours_from_one = self._style == "hours" and {1, 24} <= hours and 0 not in hours
        if self._hours_from_one:
            self._journal.note("Hours run from 1 to 24, so hour 1 is the one that starts at midnight.")
        if self._style in ("military", "hhmmss") and any(value.isdigit() for value in values):
            example = "845" if self._style == "military" else "84500"
            self._journal.note(f"Times of day are military: {example} is 08:45.")
        whole_hours = {math.floor(hour) for hour in hours if not math.isnan(hour)}
        if whole_hours == set(range(1, 13)) and not any(value.lower().endswith("m") for value in values):
            self._journal.warn(
                "Hours run only from 1 to 12. If AM and PM are in a column, set columns.time "
                '= ["Time", "AM/PM"].'
            )

    def _dates(self, cells: Cells) -> Timestamps:
        if self._field is None or self._order is None:
            days = self._days_from_parts(cells)
            wall = np.nan_to_num(days).astype(np.int64) * DAY_US
            parsed = Timestamps(
                wall, np.full(cells.size, np.nan), np.full(cells.size, DAY_KNOWN), ~np.isnan(days)
            )
            if self._is_of_crashes and not parsed.is_sound.all():
                parsed = undated.with_periods(parsed, cells.number("year"), self._month_without_day(cells))
        else:
            text = cells.text(self._field)
            # Year-first dates need no order, and are most of all that is ever read.
            is_year_first = pc.all(pc.match_substring_regex(text.values, r"^\d{4}")).as_py()
            order = None if is_year_first else self._order.for_chunk(cells)
            parsed = parse_timestamps(text.values, order, self.zone).take(text.codes)
            if self._is_of_crashes:
                parsed = undated.with_written_periods(parsed, text)
            cells.reject(text.matches("^$"), "the timestamp is empty")
        cells.reject(~parsed.is_sound, "the timestamp is not a date and time from 1950 to 2100")
        return parsed

    def _month_without_day(self, cells: Cells) -> np.ndarray:
        """0 where the month is not known either. NaN where a day is given, since that date is then faulty."""
        month = cells.text("month")
        number = np.where(
            cells.text("day").matches(undated.UNKNOWN_PART), month.each(parse_month, float), np.nan
        )
        return np.where(month.matches(undated.UNKNOWN_PART), 0, number)

    def _days_from_parts(self, cells: Cells) -> np.ndarray:
        month = cells.text("month").each(parse_month, float)
        by_weekday = "day" not in self._columns
        day = np.full(cells.size, 2.0) if by_weekday else cells.number("day", "fraction")
        parts = np.nan_to_num(np.column_stack([cells.number("year"), month, day]), nan=-1, posinf=-1)
        distinct, index = np.unique(parts, axis=0, return_inverse=True)
        days = np.array([day_number(*each) if each[0] >= 0 else np.nan for each in distinct.tolist()])[index]
        if by_weekday:
            # `days` is the 2nd of the month here, and day 0 of the epoch was a Thursday.
            days = days - 1 + (cells.text("weekday").each(parse_weekday, float) - (days + 2)) % 7
        return days

    def _with_clock(self, cells: Cells, dates: Timestamps) -> tuple[Timestamps, np.ndarray]:
        text = cells.text(str(self._clock))
        text = Coded(text.codes, pc.replace_substring_regex(text.values, DUMMY_DATE, ""))
        seconds, precision, length, offset = text.each(self._parse_clock, float).reshape(-1, 4).T
        is_known = precision != DAY_KNOWN
        if self._hours_from_one:
            seconds = seconds - 3600 * is_known
        if "minute" in self._columns:
            minute = cells.number("minute", "fraction")
            has_minute = is_known & ~np.isnan(minute) & (minute != 99) & (minute != 88)
            minute = np.where((minute >= 0) & (minute < 60), minute, np.nan)
            seconds = seconds + np.where(has_minute, minute, 0) * 60
            precision = np.where(has_minute, MINUTE_KNOWN, np.maximum(precision, HOUR_KNOWN))
        if self._is_of_crashes:
            is_undated = dates.precision >= MONTH_KNOWN
            seconds, is_sound = np.where(is_undated, 0, seconds), (cells.faults == 0) & ~is_undated
            self._journal.tally(
                "Crashes whose time of day is blank or coded as unknown, kept by date",
                (~is_known & is_sound).sum(),
            )
            # A slip in the time is no reason to lose a crash. Many of them mean that the column is misread.
            if (is_slip := np.isnan(seconds) & is_sound).sum() <= _MOST_SLIPS * is_sound.sum():
                self._journal.tally("Crashes whose time of day is unreadable, kept by date", is_slip.sum())
                seconds, precision = np.where(is_slip, 0, seconds), np.where(is_slip, DAY_KNOWN, precision)
        cells.reject(np.isnan(seconds), "the time of day is unreadable")
        if not self._is_of_crashes:
            cells.reject(~is_known, "the time of day is empty or coded as unknown")
        clock = seconds_as_micros(seconds)
        wall = (self._calendar_days(dates, clock) + self._days_since_title(cells, seconds)) * DAY_US + clock
        return Timestamps(wall, offset, precision.astype(np.int8), dates.is_sound), length

    def _parse_clock(self, text: str) -> tuple[float, ...]:
        found = _CLOCK_WITH_ZONE.fullmatch(text)
        # A time column's dummy date may carry a dummy zone: "1899/12/30 08:45:00+00".
        offset = parse_offset(found[2], self.zone) if found else math.nan
        return *parse_clock(found[1] if found else text, self._style), offset

    def _days_since_title(self, cells: Cells, seconds: np.ndarray) -> np.ndarray | int:
        """With only a start date above the table, a clock that falls back by hours has passed midnight."""
        pick = self._columns.picks[self._field] if self._field else None
        # Where each time of day has a column, the clock falls back with every row.
        is_in_headers = len(self._columns.names) in self._columns.picks[str(self._clock)].columns
        if pick is None or pick.constant is None or is_in_headers:
            return 0
        sound = np.flatnonzero(cells.faults == 0)
        passed = np.zeros(cells.size, np.int64)
        passed[sound] = np.diff(seconds[sound], prepend=self._last_clock) < -18 * 3600
        passed = self._days_passed + np.cumsum(passed)
        if len(sound):
            self._last_clock, self._days_passed = seconds[sound[-1]], int(passed[-1])
        return passed

    def _calendar_days(self, dates: Timestamps, clock: np.ndarray) -> np.ndarray:
        """The day that a date means. Databases store it as local midnight, then export that in UTC."""
        written, written_clock = np.divmod(dates.wall, DAY_US)
        if (dates.precision >= DAY_KNOWN).all():
            return written
        local = zones.to_local(dates.minus_offset(), self.zone)
        has_offset = ~np.isnan(dates.offset)
        is_instant = has_offset & (local % DAY_US // MINUTE_US == clock // MINUTE_US)
        is_as_written = (written_clock == 0) | (
            ~has_offset & (written_clock // HOUR_US == clock // HOUR_US) & ~self._is_fixed(dates)
        )
        is_midnight = (local + HOUR_US) % DAY_US <= 2 * HOUR_US
        choices = [local // DAY_US, written, (local + HOUR_US) // DAY_US, local // DAY_US]
        return np.select(
            [is_instant, is_as_written, is_midnight & (local % (15 * MINUTE_US) == 0), has_offset],
            choices,
            written,
        )

    @staticmethod
    def _is_fixed(dates: Timestamps) -> np.bool_:
        """Whether the dates' own clock is a placeholder: the same in every row, but for summer time."""
        clocks = np.sort(dates.wall[dates.is_sound] % DAY_US)
        return np.bool_(len(clocks) >= 5 and run_starts(clocks).sum() <= 2)

    def _without_placeholder_clock(self, parsed: Timestamps) -> Timestamps:
        """Crashes that are all at midnight, as written or once made local, are known only by their date."""
        if not self._is_fixed(parsed) or len(np.unique(parsed.wall[parsed.is_sound] // DAY_US)) < 3:
            return parsed
        readings = [(parsed.wall, 0)]
        # A column named timestamp, without offsets, is taken at its word.
        if self._field == "date" or not np.isnan(parsed.offset).all():
            local = zones.to_local(parsed.minus_offset(), self.zone)
            readings.append((local, HOUR_US * (self._field == "date")))
        for wall, tolerance in readings:
            if ((wall[parsed.is_sound] + tolerance) % DAY_US <= 2 * tolerance).all():
                midnight, unknown = (wall + tolerance) // DAY_US * DAY_US, np.full(len(wall), np.nan)
                return Timestamps(midnight, unknown, np.full(len(wall), DAY_KNOWN), parsed.is_sound)
        return parsed

    def note_zone(self) -> None:
        self.used_project_zone |= self._is_project_zone
        self._journal.note(f"Times without an offset are in {self.zone}.")

    def _to_utc(self, parsed: Timestamps, series: Sequence[Coded], is_regular: bool) -> np.ndarray:
        is_local = np.isnan(parsed.offset)
        if not (is_local & parsed.is_sound).any():
            return parsed.minus_offset()
        self.note_zone()
        found = zones.to_utc(parsed.wall, self.zone)
        utc, rows = found.utc, found.repeated_rows
        self._journal.tally("Times in a skipped spring hour, moved forward", found.skipped, warn=False)
        if series and len(rows):
            self._repeated = self._repeated or zones.RepeatedHour(is_regular, _runs_backward(parsed.wall))
            names = zip(*(part.values.take(part.codes[rows]).to_pylist() for part in series), strict=True)
            utc[rows] += found.delays * self._repeated.are_second(names, parsed.wall[rows])
            if is_regular and is_local.all() and len(rows) == len(utc):
                self._journal.warn(
                    "Every time is in the hour that autumn repeats. If another file holds that hour's other "
                    "pass, one replaces the other: give these times an offset, such as -05:00."
                )
        how = "placed by the order of rows" if series else "taken as the first"
        self._journal.tally(f"Times in a repeated autumn hour, {how}", is_local[rows].sum(), warn=False)
        if is_local.all():
            return utc
        return np.where(is_local, utc, parsed.minus_offset())

    def _length_to_end(self, cells: Cells, start: np.ndarray) -> np.ndarray:
        """By the clock alone, which serves a whole timestamp and a time of day alike."""
        text = cells.text("end_time")
        parsed = parse_timestamps(
            text.values, self._order.for_chunk(cells) if self._order else None, self.zone
        )
        style = bare_clock_style(text.values[:200].to_pylist(), "")
        end = np.where(parsed.is_sound, parsed.wall % DAY_US / SECOND_US, np.nan)
        for index in np.flatnonzero(~parsed.is_sound).tolist():
            clock = parse_clock(text.values[index].as_py(), style)
            end[index] = np.nan if clock.precision == DAY_KNOWN else clock.seconds
        return (end[text.codes] - start % DAY_US / SECOND_US) % DAY_S


def stated_precision(cells: Cells) -> np.ndarray:
    """-1 where the file does not state it."""
    text = cells.text("time_precision")
    return text.each(lambda each: PRECISIONS.index(each.lower()) if each.lower() in PRECISIONS else -1, int)


def _runs_backward(wall: np.ndarray) -> bool:
    steps = np.diff(wall)
    return bool((steps < 0).sum() > 2 * (steps > 0).sum() + 2)
