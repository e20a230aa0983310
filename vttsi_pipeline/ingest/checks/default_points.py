"""Finds default points: where a records system puts the crashes whose place it does not know.

Many agencies move every crash to its junction's centre, so a heap of crashes at one spot proves nothing by itself.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.ingest.checks.plausibility import Finding

_FEWEST_CRASHES = _FEWEST_SPOTS = 20
_CANDIDATES = 50
_MOST_DEFAULTS = 10  # One for each police district.
_PLACE_M, _BARE_SHARE = 50.0, 0.75
# In a small town, one junction can have several times the crashes of any other.
_CITY_SPOTS, _TIMES_MORE_IN_CITY, _TIMES_MORE_IN_TOWN = 1000, 3, 5
_CLEAR_SPOTS, _CLEAR_CRASHES = 100, 50


class DefaultPoint(NamedTuple):
    """One that is not `is_clear` rests on too few crashes to act on."""

    latitude: float
    longitude: float
    finding: str
    is_clear: bool


def find_default_points(crashes: pd.DataFrame) -> list[DefaultPoint]:
    """For canonical crashes. The one with the most crashes comes first."""
    spots = crashes.groupby(["latitude", "longitude"]).size()
    if len(spots) < _FEWEST_SPOTS:
        return []
    heaps, found = spots.nlargest(_CANDIDATES), []
    times = _TIMES_MORE_IN_CITY if len(spots) >= _CITY_SPOTS else _TIMES_MORE_IN_TOWN
    steps = [size for size in range(1, _MOST_DEFAULTS + 1) if heaps.iloc[size - 1] > times * heaps.iloc[size]]
    streets = [name for name in ("street", "cross_street") if name in crashes]
    is_heaped = crashes["latitude"].isin(heaps.index.get_level_values(0))
    reports = crashes[["latitude", "longitude", *streets]][is_heaped].dropna(how="all", subset=streets)
    for rank, ((latitude, longitude), count) in enumerate(heaps[heaps >= _FEWEST_CRASHES].items()):
        first, second = _street_shares(reports, latitude, longitude)
        start = f"{count:,} crashes are at exactly {latitude}, {longitude}"
        if first < 0.25:
            finding, is_clear = f"{start}, although their reports name many different streets.", True
        # At a real junction, reports agree on two streets, or further crashes lie around the heap.
        elif (
            rank < max(steps, default=0)
            and not second > 0.5
            and count > _BARE_SHARE * _around(spots, latitude, longitude)
        ):
            finding = f"{start}, over {times} times as many as at any ordinary spot."
            is_clear = len(spots) >= _CLEAR_SPOTS and count >= _CLEAR_CRASHES
        else:
            continue
        found.append(DefaultPoint(float(latitude), float(longitude), finding, is_clear))
    return found


def check_default_points(points: Iterable[DefaultPoint]) -> list[Finding]:
    """For those that are not set aside."""
    return [
        Finding(
            f"{each.finding} If that stands for an unknown place, set missing = [{each.latitude}] in a mapping."
        )
        for each in points
    ]


def _around(spots: pd.Series, latitude: float, longitude: float) -> int:
    north, east = (spots.index.get_level_values(level).to_numpy(float) for level in (0, 1))
    apart = np.hypot(north - latitude, (east - longitude) * np.cos(np.radians(latitude)))
    return spots[apart * METRES_PER_DEGREE <= _PLACE_M].sum()


def _street_shares(reports: pd.DataFrame, latitude: float, longitude: float) -> tuple[float, float]:
    """The shares of a spot's reports that name its two most common streets; NaN if too few name any."""
    here = (reports["latitude"].to_numpy() == latitude) & (reports["longitude"].to_numpy() == longitude)
    named = reports.iloc[here, 2:]
    if len(named) < _FEWEST_CRASHES:
        return np.nan, np.nan
    # Without its house number, an address is its street.
    streets = named.stack().dropna().str.casefold().str.replace(r"^\d+\s|\W+", "", regex=True)
    shares = np.append(streets.value_counts() / len(named), 0)
    return shares[0], shares[1]
