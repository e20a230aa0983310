"""Each intersection's latest score, however far back that lies."""

from datetime import date, datetime

import numpy as np
import pyarrow as pa

from vttsi_pipeline.periods import BIN, BINS_A_DAY, MICROSECONDS_A_BIN
from vttsi_pipeline.web.lake_reader import SITE, Ids, microseconds, positions_in
from vttsi_pipeline.web.results import INDEX, Results, Sites
from vttsi_pipeline.web.scores import KEY, read_scores
from vttsi_pipeline.web.window import Window

LATEST_COLUMNS = (
    "bin_start",
    "safety_index",
    "risk_band",
    "index_low",
    "index_high",
    "vehicle_index",
    "vru_index",
    "top_factor",
    "data_quality",
)
# For more intersections than this, looking for their row groups saves nothing.
_FEW = 64


def latest_rows(
    results: Results, sites: Sites, wanted: np.ndarray, before: datetime, alpha: float | None
) -> pa.Table | None:
    """The last row before a time of each wanted intersection that has one."""
    window, missing = Window(end=before), wanted.copy()
    found: dict[date, np.ndarray] = {}
    for day in reversed(window.touched(results.reader.days(INDEX))):
        if not missing.any():
            break
        if (here := missing & _is_scored(results, sites, day, window.within(day))).any():
            found[day] = here
            missing &= ~here
    chosen = {day: _ids(sites, here) for day, here in found.items()}
    days = read_scores(results, chosen, (SITE, *LATEST_COLUMNS), alpha)
    tables = [_last_of_each(rows, sites, found[day], window) for day, rows in days.items()]
    return pa.concat_tables(tables) if tables else None


def days_scored(results: Results, sites: Sites, position: int) -> list[date]:
    """The UTC days on which an intersection has a score."""
    days = results.reader.days(INDEX)
    return [day for day in days if _is_scored(results, sites, day, Window().within(day))[position]]


def _is_scored(results: Results, sites: Sites, day: date, window: Window) -> np.ndarray:
    """Which intersections have a row between the day's start and the window's end."""

    def first_bins() -> np.ndarray:
        first = np.full(len(sites) + 1, BINS_A_DAY, np.int8)  # The last entry takes unlisted intersections.
        if (rows := results.reader.read(INDEX, day, KEY)) is not None:
            slots = microseconds(rows["bin_start"]) // MICROSECONDS_A_BIN % BINS_A_DAY
            np.minimum.at(first, positions_in(rows[SITE], sites.ids), slots.astype(np.int8))
        return first[:-1]

    key = "first bins", day, sites.identity, results.reader.identity(INDEX, day)
    return results.reader.derived(key, first_bins) < (window.end - window.start) / BIN


def _ids(sites: Sites, chosen: np.ndarray) -> Ids:
    return tuple(sites.ids.filter(chosen).to_pylist()) if chosen.sum() <= _FEW else None


def _last_of_each(rows: pa.Table, sites: Sites, chosen: np.ndarray, window: Window) -> pa.Table:
    site = positions_in(rows[SITE], sites.ids)
    kept = np.flatnonzero(np.append(chosen, False)[site] & window.holds(rows["bin_start"]))
    return rows.take(kept[np.diff(site[kept], append=-1) != 0])  # A day is sorted by intersection and time.
