"""What a model is fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.v2x import HEARD, WHOLE_SHARE
from vttsi_pipeline.features.bins import FLOWS
from vttsi_pipeline.features.clock import month_ticks, to_months, to_ticks, to_times
from vttsi_pipeline.features.columns import day_runs, flags, numbers, to_keys
from vttsi_pipeline.features.conditions.weather import NO_WEATHER, Weather
from vttsi_pipeline.features.matching import is_gathered
from vttsi_pipeline.features.rows import MEASURES, Rows
from vttsi_pipeline.periods import BIN, BINS_PER_DAY

_DEAD_BINS = 24  # A day with this many counts, all of no vehicles, is a sensor's failure or a closure.
_FEWEST_HEARD_BINS = 3 * BINS_PER_DAY  # Fewer do not show what is usual at each hour.


@dataclass(frozen=True, eq=False)
class TrainingData:
    """`crashes` holds the matched ones. `recorded` holds all, which `crash_months` and `last_crash` describe.

    `extra_terms` names further columns of `bins`, each with 1 if more of it means more risk, or -1 if less.
    `weather` holds observations only.
    """

    intersections: pd.DataFrame
    crashes: pd.DataFrame
    crash_months: pd.Series
    last_crash: pd.Timestamp | None
    bins: pd.DataFrame
    extra_terms: Mapping[str, int] = field(default_factory=dict)
    recorded: pd.DataFrame = field(default_factory=pd.DataFrame)
    weather: Weather = NO_WEATHER
    _rows: dict[str, Rows] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The intersections in a model's order."""
        ids = self.intersections["intersection_id"].astype(str)
        return self.intersections.assign(intersection_id=ids).sort_values(
            "intersection_id", ignore_index=True
        )

    def rows(self, timezone: str) -> Rows:
        """The counted bins of known intersections, sorted by key."""
        if timezone not in self._rows:
            counted = flags(self.bins, "counted", True)
            bins = _NO_BINS if not counted.any() else self.bins if counted.all() else self.bins[counted]
            self._rows[timezone] = self._sorted_rows(bins, timezone)
        return self._rows[timezone]

    def uplift_rows(self, timezone: str) -> Rows:
        """Those bins, and the ones in which only V2X messages were heard, at sites that have enough of them."""
        if HEARD not in self.bins:
            return self.rows(timezone)
        counted = flags(self.bins, "counted", True)
        heard = pd.Series((numbers(self.bins, HEARD) >= WHOLE_SHARE) & ~counted)
        heard &= heard.groupby(self.bins["intersection_id"].to_numpy()).transform("sum") >= _FEWEST_HEARD_BINS
        if not heard.any():
            return self.rows(timezone)
        bins = self.bins
        if counted.any():
            # Events at uncounted sites would become the outcome, and teach nothing about the counted flows.
            bins = bins.assign(**{name: bins[name].where(counted) for name in ("events", "vru_events")})
        return self._sorted_rows(bins[counted | heard.to_numpy()], timezone)

    def _sorted_rows(self, bins: pd.DataFrame, timezone: str) -> Rows:
        names = (*MEASURES, "speed_p85", "events", "vru_events", *self.extra_terms)
        rows = Rows.of(bins, self.sites["intersection_id"], timezone, (*names, "coarse"))
        keys, known = to_keys(rows.site, rows.tick), rows.site < len(self.sites)
        # The lake's bins come in order, and then share their memory with the rows.
        if not known.all() or (keys[1:] < keys[:-1]).any():
            rows = rows.take(np.argsort(keys, kind="stable")[: known.sum()])
        return _trusted_flows(rows)

    def totals(self, timezone: str) -> Rows:
        """The shares of daily totals, which tell a site's typical flow and nothing about any one bin."""
        coarse, names = flags(self.bins, "coarse"), (*FLOWS, "counted")
        bins = (
            self.bins.filter(["intersection_id", "bin_start", *names])[coarse] if coarse.any() else _NO_BINS
        )
        rows = Rows.of(bins, self.sites["intersection_id"], timezone, names)
        return rows.take(rows.site < len(self.sites))

    def before(self, cutoff: datetime) -> "TrainingData":
        """The data up to a cut-off. Nothing in the result depends on what came later."""
        cutoff = pd.Timestamp(cutoff).tz_convert("UTC")
        crashes = self.crashes[self.crashes["timestamp"] < cutoff] if len(self.crashes) else self.crashes
        bins = self.bins[self.bins["bin_start"] <= cutoff - BIN] if len(self.bins) else self.bins
        months = _months_before(self.crash_months, crashes, cutoff)
        # Only matched crashes keep their times, so the last of them stands for the last of all.
        ends = [*months.index[-1:], *([crashes["timestamp"].max()] if len(crashes) else [])]
        recorded = self.recorded[self.recorded["timestamp"] < cutoff] if len(self.recorded) else self.recorded
        last = max(ends, default=None)
        return replace(
            self,
            crashes=crashes,
            recorded=recorded,
            weather=self.weather.observed_before(cutoff),
            crash_months=months,
            last_crash=last,
            bins=bins,
        )

    def without_unborn_sites(self) -> "TrainingData":
        """Without the sites that only later crashes gave rise to: that they exist tells of the future."""
        sites = self.intersections
        unborn = is_gathered(sites) & ~sites["intersection_id"].isin(self.crashes["intersection_id"].unique())
        return replace(self, intersections=sites[~unborn]) if unborn.any() else self


def count_by_month(times: pd.Series) -> pd.Series:
    """Times counted by the start of their UTC month, as `TrainingData.crash_months` wants them."""
    months, counts = np.unique(to_months(to_ticks(times)), return_counts=True)
    return pd.Series(counts, index=to_times(month_ticks(months)))


def _trusted_flows(rows: Rows) -> Rows:
    """Blank the flows of a dead sensor, and those that may be shares of a daily total."""
    values = dict(rows.values)
    day = day_runs(rows.site, rows.tick)

    def only_zeros(group: np.ndarray) -> np.ndarray:
        zeros, moving = (np.bincount(group, test) for test in (rows["vehicles"] == 0, rows["vehicles"] > 0))
        return ((zeros >= _DEAD_BINS) & (moving == 0))[group]

    dead, coarse = only_zeros(day) | only_zeros(rows.site), values.pop("coarse") > 0
    for name in FLOWS if dead.any() or coarse.any() else ():
        # People may still be counted where the vehicle sensor has died.
        alive = np.bincount(day, rows[name] > 0)[day] > 0 if dead.any() else True
        values[name] = np.where(coarse | (dead & np.logical_not(alive)), np.nan, rows[name])
    return replace(rows, values=values)


def _months_before(months: pd.Series, matched: pd.DataFrame, cutoff: pd.Timestamp) -> pd.Series:
    """A month that the cut-off splits is estimated from its matched crashes: its total knows the future."""
    split = cutoff.normalize().replace(day=1)
    months = months.set_axis(pd.to_datetime(months.index, utc=True)).sort_index()
    whole = months[(months.index < split) & (months > 0)]
    in_split = int((matched["timestamp"] >= split).sum()) if len(matched) else 0
    if not in_split:
        return whole
    estimate = round(in_split * max(1, whole.sum() / max(1, len(matched) - in_split)))
    return pd.Series([*whole, estimate], index=pd.DatetimeIndex([*whole.index, split]))


_NO_BINS = pd.DataFrame(
    {"intersection_id": pd.Series(dtype=str), "bin_start": to_times(np.empty(0, np.int64))}
)
