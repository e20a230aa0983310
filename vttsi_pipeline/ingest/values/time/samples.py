"""What a column's first values hold: dates, times of day or weekdays."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.arrays import flags
from vttsi_pipeline.ingest.columns.picking import Columns
from vttsi_pipeline.ingest.values.survey import sampled
from vttsi_pipeline.ingest.values.time.calendar_text import (
    DAY_KNOWN,
    MINUTE_KNOWN,
    bare_clock_style,
    parse_clock,
    parse_weekday,
)
from vttsi_pipeline.ingest.values.time.timestamps import Timestamps, parse_timestamps
from vttsi_pipeline.periods import DAY_US

_VALUES_TRIED = 200
# A spreadsheet or database that must give a time of day some date gives it one of these.
DUMMY_DATE = r"^(1899-12-3[01]|19[07]0-01-01|12/3[01]/1899|3[01]/12/1899|0?1/0?[01]/19[07]0)[ T]"


def _tried(values: pa.Array) -> pa.Array:
    """The first distinct values, but for labels such as "Total"."""
    values = pc.unique(values)
    # The pattern for the digits of every script is slow to compile.
    digit = r"\d" if pc.all(pc.string_is_ascii(values)).as_py() else r"\pN"
    return values.filter(pc.match_substring_regex(values, digit))[:_VALUES_TRIED]


def best_reading(values: pa.Array) -> Timestamps:
    """Read whichever way round their day and month fit best."""
    values = _tried(values)
    parsed = parse_timestamps(values, "dmy", dt.UTC)
    if not parsed.is_sound.all():
        parsed = max(parsed, parse_timestamps(values, "mdy", dt.UTC), key=lambda each: each.is_sound.sum())
    return parsed


def holds_dates(values: pa.Array) -> bool:
    return bool(len(_tried(values)) and best_reading(values).is_sound.mean() >= 0.5)


def holds_clocks(values: pa.Array) -> bool:
    texts = pc.replace_substring_regex(_tried(values), DUMMY_DATE, "").to_pylist()
    style = bare_clock_style(texts, "")
    return bool(texts and np.mean([not np.isnan(parse_clock(text, style).seconds) for text in texts]) >= 0.5)


def holds_times_of_day(values: pa.Array) -> bool:
    """A bare 15 under "Interval" is a length, not three o'clock."""
    return holds_clocks(values) and (
        len(pc.unique(values)) > 1 or values[0].as_py() not in ("1", "5", "15", "60")
    )


def holds_full_timestamps(values: pa.Array) -> bool:
    return (
        holds_dates(values)
        and not holds_clocks(values)
        and bool((best_reading(values).precision != DAY_KNOWN).any())
    )


def holds_weekdays(values: pa.Array) -> bool:
    return any(parse_weekday(value) >= 0 for value in values[:_VALUES_TRIED].to_pylist())


def sampled_hours(columns: Columns, index: int) -> tuple[np.ndarray, bool]:
    """The hour in each of the first rows, and whether the column has minutes too."""
    text = sampled(columns).column(index)
    texts = pc.replace_substring_regex(text.values, DUMMY_DATE, "").to_pylist()
    style = bare_clock_style(texts, columns.names[index])
    seconds, precision, _ = np.array([parse_clock(each, style) for each in texts]).T
    hours = np.where(precision == DAY_KNOWN, np.nan, seconds // 3600)
    return hours[text.codes], bool((precision == MINUTE_KNOWN).any())


def mostly_differ(first: np.ndarray, second: np.ndarray, by: int = 0) -> bool:
    gaps = np.abs(first - second)
    return bool((gaps > by).sum() > (gaps <= by).sum())


def holds_many_clocks(values: pa.Array) -> bool:
    """A handful of small numbers are codes, as for morning and evening."""
    distinct = pc.unique(values)
    is_varied = len(distinct) > min(8, len(values) // 3)
    return holds_clocks(values) and (is_varied or holds_written_clocks(values))


def holds_written_clocks(values: pa.Array) -> bool:
    is_clock = flags(pc.match_substring_regex(values, r"(?i)^\d\d?:\d\d(:\d\d)? ?([ap]m)?$"))
    return bool(len(values) and is_clock.mean() > 0.9 and len(pc.unique(values)) > 1)


def sampled_times(columns: Columns, index: int) -> np.ndarray:
    text = sampled(columns).column(index)
    readings = (parse_timestamps(text.values, order, dt.UTC) for order in ("mdy", "dmy"))
    parsed = max(readings, key=lambda each: each.is_sound.sum())
    return np.where(parsed.is_sound, parsed.wall, np.nan)[text.codes]


def sampled_days(columns: Columns, index: int) -> np.ndarray:
    return np.floor(sampled_times(columns, index) / DAY_US)


def holds_written_dates(values: pa.Array) -> bool:
    """A bare number could be an id."""
    return (
        holds_dates(values) and flags(pc.match_substring_regex(values, r"\d[-/. ]\w+[-/. ]\d")).mean() > 0.9
    )
