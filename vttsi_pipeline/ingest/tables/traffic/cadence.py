"""Tells each site's counting interval from its rows, as a file streams past."""

import datetime as dt

import numpy as np

from vttsi_pipeline.ingest.arrays import group_keys
from vttsi_pipeline.ingest.tables.traffic.intervals import typical_steps
from vttsi_pipeline.ingest.values.cells import Coded
from vttsi_pipeline.ingest.values.time.zones import to_local
from vttsi_pipeline.periods import BIN_S, BIN_US, BINS_PER_DAY, DAY_US, SECOND_US

# The steps that it takes to believe an interval: for a site, and for one day that differs from its others.
_SITE_STEPS, _DAY_STEPS = 3, 5
# A short file may show these with fewer: they are common, and unlikely as gaps in 15-minute counts.
_STEPS_IN_A_SHORT_FILE = {300: 1, 600: 2, BIN_S: 1, 1800: 2, 3600: 1}
_MOST_SITE_DAYS = 2**22


class Cadence:
    def __init__(self, zone: dt.tzinfo) -> None:
        self._zone = zone
        self._of_site: dict[str, int] = {}
        self._of_file = 0
        # Whether the long intervals so far rest on a few rows per day, which may correct finer ones.
        self.is_doubtful = False
        self._has_long_series = False

    def seconds(self, sites: Coded, stream: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each row's interval; NaN where the file does not show one."""
        if not len(times):
            return np.empty(0)
        if _is_plainly_quarter_hourly(sites, times):
            self._of_file = BIN_S
            return np.full(len(times), float(BIN_S))
        steps, seen = typical_steps(sites.codes, stream, times)
        names = sites.values.to_numpy(zero_copy_only=False)
        for code in np.flatnonzero(seen >= _SITE_STEPS).tolist():
            self._of_site[names[code]] = int(steps[code])
        self._of_file = self._of_file or self._commonest(steps, seen)
        # A site with few rows here follows the file, unless its own rows are closer together than that.
        fallback = np.where(steps > 0, np.minimum(steps, self._of_file), self._of_file)
        fallback[(steps == 0) & (np.bincount(sites.codes) > _DAY_STEPS * (stream.max() + 1))] = 0
        by_site = np.array([self._of_site.get(name, 0) for name in names[: len(steps)]])
        seconds = np.where(by_site > 0, by_site, fallback)[sites.codes]
        _, site_day = np.unique(group_keys(sites.codes, times // DAY_US), return_inverse=True)
        steps, seen = typical_steps(site_day, stream, times)
        seconds = np.where(seen[site_day] >= _DAY_STEPS, steps[site_day], seconds)
        if (is_long := seconds > BIN_S).any() and not self._has_long_series:
            _, once = np.unique(group_keys(site_day[is_long], times[is_long]), return_index=True)
            self._has_long_series = bool(np.bincount(site_day[is_long][once]).max() > _DAY_STEPS)
            self.is_doubtful = not self._has_long_series
        return np.where((seconds > 0) & self._starts_on_time(times, seconds), seconds, np.nan)

    def _commonest(self, steps: np.ndarray, seen: np.ndarray) -> int:
        intervals, index = np.unique(steps, return_inverse=True)
        votes = np.bincount(index, seen)
        interval = int(intervals[votes.argmax()])
        if votes.max() < _STEPS_IN_A_SHORT_FILE.get(interval, _SITE_STEPS):
            return 0
        return interval

    def _starts_on_time(self, times: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Daily totals start at midnight. A row at 08:00 each day is a sample, not a total."""
        is_long = seconds > 3600
        result = np.ones(len(times), bool)
        result[is_long] = to_local(times[is_long], self._zone) % (seconds[is_long] * SECOND_US) == 0
        return result


def _is_plainly_quarter_hourly(sites: Coded, times: np.ndarray) -> bool:
    """The usual case, told without sorting: every row is on the grid, and days use odd and even bins."""
    slot = times // BIN_US
    if (slot * BIN_US != times).any():
        return False
    day = slot // BINS_PER_DAY
    first, size = day.min(), len(sites.values)
    days = day.max() - first + 1
    if days * size > _MOST_SITE_DAYS:
        return False
    cell = ((day - first) * size + sites.codes) * 2 + (slot & 1)
    rows = np.bincount(cell, minlength=days * size * 2).reshape(days, size, 2)
    is_one_sided = (rows.min(axis=2) == 0) & (rows.max(axis=2) > _DAY_STEPS)
    by_site = rows.sum(axis=0)
    is_mixed = by_site.min(axis=1) > 0
    return bool(
        is_mixed.any() and not is_one_sided.any() and (is_mixed | (by_site.max(axis=1) <= _SITE_STEPS)).all()
    )
