"""Checks for crashes and ids that are valid row by row, yet cannot be right. See also `sensor_checks`."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.inputs import TIMED, UNDATED
from vttsi_pipeline.ingest.names import key, listed, shown
from vttsi_pipeline.ingest.values.positions import degrees_apart

# With fewer rows, a share says little.
_ENOUGH_ROWS = 20
_AREA_MARGIN_DEGREES = 0.5
_TIME_AND_PLACE = ["timestamp", "latitude", "longitude", "intersection_id"]


class Finding(NamedTuple):
    """`blocking` where results would be wrong, not merely weaker."""

    message: str
    blocking: bool = False


def check_crashes(crashes: pd.DataFrame, timezone: str) -> list[Finding]:
    """For canonical crashes, after duplicates are resolved."""
    if crashes.empty:
        return []
    local = crashes["timestamp"].dt.tz_convert(timezone)
    precision = crashes["time_precision"]
    return [
        *_missing_years(local),
        *_partial_years(local.dt.year, precision == "year"),
        *_placeholder_days(local[~precision.isin(UNDATED)]),
        *_repeated_crashes(crashes[[*_TIME_AND_PLACE, "time_precision"]][~precision.isin(UNDATED)]),
        *_odd_hours(local[precision.isin(TIMED)], timezone),
    ]


def check_unlocated(crashes: pd.DataFrame) -> list[Finding]:
    count = int((crashes["latitude"].isna() & crashes["intersection_id"].isna()).sum())
    message = (
        f"{count:,} of {len(crashes):,} crashes ({count / max(1, len(crashes)):.0%}) have no usable position "
        "(blank, 0/0 or a code for unknown), so they match no intersection."
    )
    return [Finding(message)] if count else []


def _missing_years(local: pd.Series) -> list[Finding]:
    by_year = local.dt.year.value_counts()
    inner = by_year.reindex(range(by_year.index.min() + 1, by_year.index.max()), fill_value=0)
    usual = by_year[by_year >= by_year.max() / 10].median()
    if usual < 5:
        return []
    thin = inner[inner < usual / 4].index.tolist()
    years = ", ".join(map(str, thin)) if len(thin) <= 8 else f"{len(thin)} years from {thin[0]} to {thin[-1]}"
    message = (
        f"Few or no crashes are dated {years}, against about {usual:,.0f} in other years. "
        "Add the missing file, or correct any mistyped dates."
    )
    return [Finding(message)] if thin else []


def _partial_years(year: pd.Series, has_only_year: pd.Series) -> list[Finding]:
    """Without dates, only its total can show that the records start or stop in the middle of a year."""
    by_year, found = year.value_counts().sort_index(), []
    for edge, beside in ((0, 1), (-1, -2)) if len(by_year) > 1 else ():
        name, crashes, due = by_year.index[edge], by_year.iloc[edge], by_year.iloc[beside]
        if crashes < min(0.7 * due, due - 4 * np.sqrt(due)) and has_only_year[year == name].mean() > 0.5:
            message = (
                f"{name} has {crashes:,} crashes, against {due:,} in {by_year.index[beside]}. Without dates, it "
                "counts as a whole year. If its records are incomplete, remove them, or the rates will be too low."
            )
            found.append(Finding(message))
    return found


def _placeholder_days(local: pd.Series) -> list[Finding]:
    if len(local) < _ENOUGH_ROWS or (local.dt.day == 1).mean() < 0.9 or (local.max() - local.min()).days < 28:
        return []
    period = "year" if (local.dt.month == 1).mean() > 0.9 else "month"
    message = (
        f"Nearly all dates are the first day of a {period}. If only the {period} is known, set "
        f'constants.time_precision = "{period}" in a mapping.'
    )
    return [Finding(message)]


def _repeated_crashes(crashes: pd.DataFrame) -> list[Finding]:
    """Two crashes at one spot are rare within a minute, and common within an hour or a day."""
    located = crashes[crashes["latitude"].notna() | crashes["intersection_id"].notna()]
    repeats = int(located.duplicated(_TIME_AND_PLACE).sum())
    chance = 0.03 if (located["time_precision"] == "minute").all() else 0.15
    message = (
        f"{repeats:,} of {len(located):,} crashes repeat another's time and place. "
        "If one crash is on several "
        "rows (one row per person or vehicle), each counts as a crash: "
        "set columns.crash_id to the crash's number."
    )
    return [Finding(message)] if repeats >= 2 and repeats > chance * len(located) else []


def _odd_hours(local: pd.Series, timezone: str) -> list[Finding]:
    if len(local) < 10 * _ENOUGH_ROWS:
        return []
    at_midnight = ((local.dt.hour == 0) & (local.dt.minute == 0)).mean()
    if at_midnight > 0.15:
        return [Finding(f"{at_midnight:.0%} of crashes are at 00:00, which may stand for an unknown time.")]
    night, day = local.dt.hour.between(1, 4).sum(), local.dt.hour.between(14, 17).sum()
    # Fatal crashes alone are nearly as common by night, so only a clear reversal is reported.
    message = (
        f"More crashes are at 01:00 to 05:00 ({night:,}) than at 14:00 to 18:00 ({day:,}) in {timezone}. "
        "Check the time zone, and that AM and PM were kept."
    )
    return [Finding(message)] if night > 1.5 * day else []


def check_positions(crashes: pd.DataFrame, intersections: pd.DataFrame) -> list[Finding]:
    """Whether the crashes and the intersections are in the same part of the world."""
    points = crashes[["latitude", "longitude"]].dropna().to_numpy()
    sites = intersections[["latitude", "longitude"]].to_numpy()
    if not len(points) or not len(sites):
        return []
    low, high = sites.min(axis=0) - _AREA_MARGIN_DEGREES, sites.max(axis=0) + _AREA_MARGIN_DEGREES

    def count_near(places: np.ndarray) -> int:
        return int(((places >= low) & (places <= high)).all(axis=1).sum())

    near = count_near(points)
    slips = {
        "have latitude and longitude swapped": count_near(points[:, ::-1]),
        "have the wrong sign on their longitude": count_near(points * [1, -1]),
        "have the wrong sign on their latitude": count_near(points * [-1, 1]),
    }
    slip, count = max(slips.items(), key=lambda each: each[1])
    is_distinct = degrees_apart(tuple(sites[0]), tuple(sites[0, ::-1])) > 3 and np.abs(sites).min() > 1.5
    if is_distinct and count > 0.01 * len(points) and (count > near or count >= 5):
        message = (
            f"{count:,} of {len(points):,} crashes lie near the intersections only if they, "
            "or the intersections, "
            f"{slip}. Correct the file, or map columns.latitude and columns.longitude."
        )
        return [Finding(message, blocking=count > 0.2 * len(points))]
    return []


def check_matches(crashes: pd.DataFrame, intersections: pd.DataFrame, matched: int) -> list[Finding]:
    """`matched` is how many of the crashes belong to an intersection."""
    placed = int((crashes["latitude"].notna() | crashes["intersection_id"].notna()).sum())
    # A state's crashes against three intersections match a tiny share, but still some for each.
    if placed < _ENOUGH_ROWS or matched >= min(0.02 * placed, len(intersections)):
        return []
    message = (
        f"Only {matched:,} of {placed:,} located crashes are near any of the "
        f"{len(intersections):,} intersections. "
        "Check that both files cover the same place, and their coordinate system (`crs`)."
    )
    return [Finding(message, blocking=matched == 0 and placed >= 10 * _ENOUGH_ROWS)]


def check_ids(table: str, rows_by_id: Mapping[str, int], known: Collection[str]) -> list[Finding]:
    """`rows_by_id` counts a table's rows by intersection_id; `known` are the ids of the intersections."""
    known = set(known)
    unknown = sorted((name for name in rows_by_id if name not in known), key=lambda name: -rows_by_id[name])
    if not unknown:
        return []
    rows = sum(rows_by_id[name] for name in unknown)
    message = f"{rows:,} rows of {table} have an id that matches no intersection: {listed(unknown)}."
    return [Finding(f"{message} {advice_on_ids(unknown, known)}")]


def advice_on_ids(unknown: Collection[str], known: Collection[str]) -> str:
    remedy = "Add them to the intersections, or translate them with values.intersection_id in a mapping."
    alike = {_loosely(name): name for name in known}
    if twin := next((name for name in unknown if _loosely(name) in alike), None):
        return f"Ids are text, and {shown(twin)} is not {shown(alike[_loosely(twin)])}. {remedy}"
    return remedy


def _loosely(name: str) -> str:
    return key(name.removesuffix(".0")).lstrip("0")
