"""Reads a column's dates or timestamps: written out, in epoch units, or as spreadsheet serials."""

import datetime as dt
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.ingest.arrays import encode, flags, floats, seconds_as_micros
from vttsi_pipeline.ingest.values.time.calendar_text import (
    DAY_KNOWN,
    FIRST_YEAR,
    LAST_YEAR,
    MINUTE_KNOWN,
    parse_clock,
    parse_date,
    parse_offset,
    plain,
)
from vttsi_pipeline.periods import DAY_S, DAY_US, SECOND_US

_CLOCK = r"\d\d?[:h]\d\d?(?::\d\d?(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|\d\d? ?[ap]m|\d\d?\.\d\d"
_ZONE = r"z|(?:utc|gmt) ?[+-][\d:]+|[+-][\d:]+|[a-z]{3,4}"
_PARTS = (
    rf"^(?P<date>.*?)(?:(?:^|[t ,_:]|,? at |,? - |, )(?P<clock>{_CLOCK}) ?(?:\(?(?P<zone>{_ZONE})\)?)?)?$"
)
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)[ t_-]?([0-2]\d)([0-5]\d)([0-5]\d)?(z?)$"
_COMPACT_HOUR = r"^(20[0-2]\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d)$"
_DASHED = r"^(\d{4}-\d\d-\d\d)[-_ t](\d\d)[-.](\d\d)[-.](\d\d)$"
_MOST_OFFSETS = 3
_EARLIEST, _LATEST = (np.datetime64(str(year), "us").astype(np.int64) for year in (FIRST_YEAR, LAST_YEAR + 1))
_SERIAL_OF_1970 = 25_569


class Timestamps(NamedTuple):
    """`wall` is the clock as written, in microseconds. `offset` is seconds ahead of UTC, or NaN."""

    wall: np.ndarray
    offset: np.ndarray
    precision: np.ndarray
    is_sound: np.ndarray

    def minus_offset(self) -> np.ndarray:
        """UTC where there is an offset, and the clock as written elsewhere."""
        return self.wall - seconds_as_micros(self.offset)

    def take(self, rows: np.ndarray) -> "Timestamps":
        return Timestamps(*(_take(part, rows) for part in self))


def _take(part: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Most parts are the same for every row, and then need no copying."""
    is_uniform = len(part) and ((part == part[0]).all() or (part != part).all())
    return np.broadcast_to(part[0], len(rows)) if is_uniform else part[rows]


def parse_timestamps(text: pa.Array, order: str | None, zone: dt.tzinfo) -> Timestamps:
    parsed = _parse_iso(text) or _parse_any(text, order, zone)
    is_sound = (
        parsed.is_sound & (parsed.wall >= _EARLIEST) & (parsed.wall < _LATEST) & (parsed.wall // DAY_US != 0)
    )
    # A placeholder keeps arithmetic on faulty rows within the calendar.
    return parsed._replace(wall=np.where(is_sound, parsed.wall, 0), is_sound=is_sound)


def split_timestamps(text: pa.Array) -> pa.StructArray:
    """The date, clock and zone of each value, in lower case."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pa.array([plain(value) for value in text.to_pylist()], pa.string())
    text = pc.replace_substring_regex(pc.utf8_lower(pc.utf8_trim_whitespace(text)), r"\s\s+|[\t\n]", " ")
    text = _without_ends(pc.replace_substring_regex(text, _DASHED, r"\1 \2:\3:\4"))
    text = pc.replace_substring_regex(text, _COMPACT_HOUR, r"\1 \2:00")
    text = pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3:0\4\5")
    return pc.extract_regex(pc.replace_substring_regex(text, r":0(\d\dz?)$", r":\1"), _PARTS)


def _without_ends(text: pa.Array) -> pa.Array:
    """Gives the start of "14:00 - 14:59". Without spaces that could be an offset, but those hardly vary."""
    ends = pc.struct_field(pc.extract_regex(text[:200], r" \d\d?:\d\d-(?P<end>\d\d?:\d\d)$"), "end")
    dash = " ?- ?" if pc.count_distinct(ends).as_py() > _MOST_OFFSETS else " - "
    clock = r"\d\d?:\d\d(?::\d\d)?"
    return pc.replace_substring_regex(
        text, rf"( {clock}(?: ?[ap]m)?)(?:{dash}| to ){clock}(?: ?[ap]m)?$", r"\1"
    )


def _parse_iso(text: pa.Array) -> Timestamps | None:
    """The quick way, for a column that is ISO 8601 throughout, and either all with offsets or all without."""
    has_offset = flags(pc.match_substring_regex(text[:1], r":\d\d(\.\d+)?(Z|[+-][\d:]+)$")).any()
    if has_offset and not _without_ends(text[:200]).equals(text[:200]):
        return None
    try:
        wall = text.cast(UTC_TIME if has_offset else pa.timestamp("us")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    offset = np.full(len(text), np.nan)
    if has_offset:
        offset = _each(pc.utf8_slice_codeunits(text, -6), _iso_offset)
        wall = wall + seconds_as_micros(offset)
    precision = np.where(pc.binary_length(text).to_numpy() > len("2020-01-01"), MINUTE_KNOWN, DAY_KNOWN)
    return Timestamps(wall, offset, precision, np.ones(len(text), bool))


def _iso_offset(ending: str) -> float:
    found = re.search(r"[+-][\d:]+$", ending)
    return np.nan_to_num(parse_offset(found[0], dt.UTC)) if found else 0


def _each(text: pa.Array, function: Callable[[str], object]) -> np.ndarray:
    codes, values = encode(text)
    return np.array([function(value or "") for value in values.to_pylist()], float)[codes]


def _parse_any(text: pa.Array, order: str | None, zone: dt.tzinfo) -> Timestamps:
    date, clock, zone_name = split_timestamps(text).flatten()
    # Eight digits are a date such as 20240131. Other numbers count from an epoch.
    is_number = flags(pc.match_substring_regex(date, r"^\d+([.,]\d+)?(e\+?\d+)?$"))
    is_number = is_number & ~flags(pc.match_substring_regex(date, r"^\d{8}(\.0+)?$"))
    written = pc.replace_substring_regex(pc.if_else(is_number, "", date), r"^(\d{8})\.0+$", r"\1")
    days = _each(written, lambda value: parse_date(value, order))
    seconds, precision, _ = _each(clock, lambda value: parse_clock(value, "dotted")).reshape(-1, 3).T
    offset = _each(zone_name, lambda value: parse_offset(value, zone) if value else math.nan)
    is_sound = ~np.isnan(days + seconds) & (~np.isnan(offset) | flags(pc.equal(zone_name, "")))
    wall = np.nan_to_num(days).astype(np.int64) * DAY_US + seconds_as_micros(seconds)
    parsed = Timestamps(wall, offset, precision.astype(np.int8), is_sound)
    is_number &= flags(pc.equal(clock, ""))
    if is_number.any():
        numbers = floats(pc.replace_substring(date.filter(is_number), ",", "."))
        for part, values in zip(parsed, _from_numbers(numbers), strict=True):
            part[is_number] = values
    return parsed


def _from_numbers(numbers: np.ndarray) -> Timestamps:
    """Units differ a thousandfold and the calendar spans far less, so a number's size tells its unit."""
    is_serial = (numbers > 20_000) & (numbers < 80_000)
    seconds = np.where(is_serial, numbers - _SERIAL_OF_1970, 0) * DAY_S
    # Serials are often cut to five decimals, which is almost a second.
    minutes = np.round(seconds / 60) * 60
    wall = np.where(np.abs(seconds - minutes) < 1, minutes, np.round(seconds)) * SECOND_US
    for per_second in (1, 1e3, 1e6, 1e9):
        fits = (numbers >= 3e8 * per_second) & (numbers < 4.2e9 * per_second)
        wall[fits] = np.round(numbers[fits] * (SECOND_US / per_second))
    # A whole serial is a date alone only if the others are too; otherwise it is midnight.
    are_dates = is_serial & (numbers[is_serial] % 1 == 0).all()
    precision = np.where(are_dates, DAY_KNOWN, MINUTE_KNOWN)
    return Timestamps(wall.astype(np.int64), np.where(is_serial, np.nan, 0), precision, wall != 0)
