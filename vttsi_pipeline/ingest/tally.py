"""A table's totals, for a person to hold against the source.

Rows are first reduced to `Sums`, which add up. A long table is therefore tallied one day at a time, and
only its changed days again.
"""

import datetime as dt
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.inputs import KABCO, TIMED, UNDATED
from vttsi_pipeline.ingest.arrays import AnyArray, flags, floats, micros
from vttsi_pipeline.ingest.binning import counts_to_bins
from vttsi_pipeline.ingest.names import listed, shown
from vttsi_pipeline.ingest.rows import FLOWS, SEVERITIES, observed_bins
from vttsi_pipeline.ingest.settings import ReadingSettings
from vttsi_pipeline.ingest.values.time.zones import to_local
from vttsi_pipeline.periods import BIN_S, BIN_US, DAY_US, HOUR_US

# For each thing that is summed, its amount under each label: a site, a year or the number of a UTC bin.
Sums = dict[str, dict[str, float]]
Figures = dict[str, str]

_TYPES_SHOWN = 8
_FLOW_NAMES = {"vru": "Pedestrians and bicycles", "turning_vehicles": "Turning vehicles"}
SPEED_UNITS = {"mph": "mph", "kmh": "km/h", "mps": "m/s"}


@dataclass(frozen=True)
class Tally:
    figures: Figures
    # A row of headings, then rows of cells.
    grid: list[list[str]] = field(default_factory=list)

    def lines(self) -> list[str]:
        widths = [max(map(len, column)) for column in zip(*self.grid, strict=True)]
        grid = ["  ".join(map(str.rjust, row, widths)) for row in self.grid]
        width = max(map(len, self.figures), default=0)
        return [*grid, *(f"{name:<{width}}  {value}" for name, value in self.figures.items())]

    def under(self, heading: str) -> str:
        return "\n  ".join([heading, *self.lines()])


class Tallier:
    """The tally of any table: its rows, sites and days, and how full each column is."""

    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        """`rows` are without repeats, and `stored` is what the lake keeps of them.

        The sums of a table that is stored by day must not depend on `config`.
        """
        filled = {name: len(stored) - stored[name].null_count for name in stored.column_names}
        return _coverage(stored) | {"filled": dict(filled)}

    def tally(self, parts: Iterable[Sums], config: ReadingSettings) -> Tally:
        sums = add_sums(parts)
        return self._worded(sums, config) if sums["all"]["rows"] else Tally({"Rows": "0"})

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        rows = sums["all"]["rows"]
        filled = {f"With {name}": with_share(count, rows) for name, count in sums["filled"].items()}
        return Tally({"Rows": f"{rows:,}", **_sites(sums), **_days(sums, config), **filled})


class IntersectionTallier(Tallier):
    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        sums = super().sums(rows, stored, config)
        for name in ("latitude", "longitude"):
            sums[name] = {str(each): 1 for each in pc.min_max(stored[name]).as_py().values()}
        sums["names"] = dict.fromkeys(stored["name"].drop_null()[:2].to_pylist(), 1)
        return sums

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        rows, filled = sums["all"]["rows"], sums["filled"]
        figures = {"Intersections": _sites(sums)["Sites"], "With a name": with_share(filled["name"], rows)}
        if sums["names"]:
            figures["With a name"] += f", such as {listed(list(sums['names'])[:2])}"
        figures["With a speed limit"] = with_share(filled["speed_limit"], rows)
        for name in ("aadt", "legs", "control", "road_class"):
            if filled[name]:
                figures[f"With {name}"] = with_share(filled[name], rows)
        for name in ("latitude", "longitude"):
            degrees = list(map(float, sums[name]))
            figures[name.title()] = f"{min(degrees):.4f} to {max(degrees):.4f}"
        return Tally(figures)


class CrashTallier(Tallier):
    _ROAD_USERS = ("pedestrians", "bicycles")

    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        local = to_local(micros(stored["timestamp"]), ZoneInfo(config.timezone))
        years = local.astype("datetime64[us]").astype("datetime64[Y]").astype(int) + 1970
        kinds = {name: flags(pc.equal(stored["severity"], name)) for name in SEVERITIES}
        kinds |= {name: floats(stored[name]) > 0 for name in self._ROAD_USERS}
        is_timed, is_undated = (
            flags(pc.is_in(stored["time_precision"], pa.array(some))) for some in (TIMED, UNDATED)
        )
        filled = ("latitude", "intersection_id", "street", *self._ROAD_USERS)
        return {name: _by_number(years, chosen) for name, chosen in kinds.items()} | {
            "all": {"rows": len(stored)},
            "filled": {name: len(stored) - stored[name].null_count for name in filled},
            "years": _by_number(years),
            "days": _by_number(local[~is_undated] // DAY_US),
            "hours": _by_number(local[is_timed] % DAY_US // HOUR_US),
            "kabco": by_label(stored["kabco"]),
            "precision": by_label(stored["time_precision"]),
        }

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        rows, filled, years = sums["all"]["rows"], sums["filled"], sorted(sums["years"])
        figures = {"With a position": with_share(filled["latitude"], rows)}
        if filled["intersection_id"]:
            figures["With an intersection id"] = with_share(filled["intersection_id"], rows)
        if filled["street"]:
            figures["With a street"] = with_share(filled["street"], rows)
        figures["With a time of day"] = with_share(sums["hours"].total(), rows)
        if by_hour := sums["precision"]["hour"]:
            figures["With a time of day"] += f", of which {by_hour:,} to the hour only"
        for period in (each for each in UNDATED if sums["precision"][each]):
            figures[f"With only a {period}"] = with_share(sums["precision"][period], rows)
        if sums["days"]:
            figures["Dates"] = _span(list(map(int, sums["days"])))
        if sums["hours"]:
            hour = max(sorted(map(int, sums["hours"])), key=lambda hour: sums["hours"][str(hour)])
            most = with_share(sums["hours"][str(hour)], sums["hours"].total())
            figures["Hour with most crashes"] = f"{hour:02}:00 to {hour + 1:02}:00, with {most}"
        figures |= _by_letter(sums["kabco"], sums["injury"].total())

        def cells(some: list[str]) -> list[str]:
            return [
                "not given"
                if name in self._ROAD_USERS and not filled[name]
                else f"{sum(sums[name][year] for year in some):,.0f}"
                for name in ("years", *SEVERITIES[::-1], *self._ROAD_USERS)
            ]

        grid = [["Year", "Crashes", "Fatal", "Injury", "PDO", "Unknown", "Pedestrian", "Bicycle"]]
        grid += [[year, *cells([year])] for year in years] + [["All", *cells(years)]] * (len(years) > 1)
        return Tally(figures, grid)


class CountTallier(Tallier):
    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        imputed, seconds = int(flags(stored["imputed"]).sum()), np.abs(floats(rows["interval_s"]))
        # The source's totals are of what was counted, before a bin that was counted in part is scaled up.
        is_scaled = imputed and not (seconds >= BIN_S).all()
        counted = stored
        if is_scaled:
            is_stored = pc.field("intersection_id").isin(pc.unique(stored["intersection_id"]))
            counted = counts_to_bins(rows, scale_up=False).filter(is_stored)
        totals = _totals(counted, FLOWS)
        sums = _coverage(stored) | {
            "counted": totals,
            "imputed": {"bins": imputed, "coarse": len(stored) - len(observed_bins(stored))},
        }
        sums["stored"] = _totals(stored, FLOWS) if is_scaled else totals
        # Daily totals have no busiest hour.
        if imputed < len(stored) or not flags(rows["imputed"]).all() or (seconds > BIN_S).any():
            bins = micros(counted["timestamp"]) // BIN_US
            name = _main_flow(totals)
            sums[name] = _by_number(bins, floats(counted[name]))
        return sums

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        counted, stored, figures = sums["counted"], sums["stored"], {}
        for name in FLOWS:
            if name in counted or name not in _FLOW_NAMES:
                total = f"{counted[name]:,.0f}" if name in counted else "not counted"
                if round(stored[name]) != round(counted[name]):
                    total += f", or {stored[name]:,.0f} when scaled up to whole bins"
                figures[_FLOW_NAMES.get(name, name.title())] = total
        figures |= _sites(sums) | _days(sums, config)
        figures["15-minute bins"] = f"{sums['all']['rows']:,}"
        if imputed := sums["imputed"]["bins"]:
            figures["15-minute bins"] += f", of which {imputed:,} imputed"
        if coarse := sums["imputed"]["coarse"]:
            figures["15-minute bins"] += f"; {coarse:,} only share a long total, and are not scored"
        name = _main_flow(counted)
        return Tally(figures | _busiest_hour(sums, name, _FLOW_NAMES.get(name, name).lower(), config))


class SpeedTallier(Tallier):
    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        vehicles = floats(stored["speed_count"])
        return _coverage(stored) | {
            "vehicles": _by_number(micros(stored["timestamp"]) // BIN_US, vehicles),
            "speed": {"sum": float(np.nansum(vehicles * floats(stored["speed_mean"])))},
        }

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        vehicles = sums["vehicles"].total()
        figures = {"Vehicles": f"{vehicles:,.0f}"}
        if vehicles:
            figures["Mean speed"] = f"{sums['speed']['sum'] / vehicles:.1f} {SPEED_UNITS[config.speed_unit]}"
        figures |= _sites(sums) | _days(sums, config)
        return Tally(figures | _busiest_hour(sums, "vehicles", "vehicles", config))


class EventTallier(Tallier):
    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        return _coverage(stored) | {"types": by_label(stored["event_type"])}

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        rows = sums["all"]["rows"]
        types = sorted(sums["types"].items(), key=lambda each: (-each[1], each[0]))[:_TYPES_SHOWN]
        figures = {"Events": f"{rows:,}"} | {f"Of type {shown(name)}": f"{n:,}" for name, n in types}
        if others := rows - sum(count for _, count in types):
            figures["Of another type, or none"] = f"{others:,}"
        figures |= _sites(sums) | _days(sums, config)
        return Tally(figures | _busiest_hour(sums, "bins", "events", config))


def add_sums(parts: Iterable[Sums]) -> defaultdict[str, Counter[str]]:
    sums: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for part in parts:
        for name, amounts in part.items():
            sums[name].update(amounts)
    return sums


def _by_letter(letters: Counter[str], injury: float) -> Figures:
    ungraded = injury - sum(letters[each] for each in "ABC")
    if ungraded == injury:
        return {"Serious injuries": "not told from other injuries, so KSI is not known"} if injury else {}
    text = ", ".join(f"{letters[each]:,} {each}" for each in KABCO)
    return {"KABCO": text + f"; {ungraded:,.0f} injury crashes have no letter" * bool(ungraded)}


def _main_flow(totals: Mapping[str, float]) -> str:
    return next((name for name in ("vehicles", "vru", *FLOWS) if totals.get(name)), "vehicles")


def _coverage(table: pa.Table) -> Sums:
    sums: Sums = {"all": {"rows": len(table)}}
    if "intersection_id" in table.column_names:
        # As one label, since most days have the same sites, and a label for each would be slow to add up.
        sums["sites"] = {json.dumps(pc.unique(table["intersection_id"]).drop_null().to_pylist()): 1}
    if "timestamp" in table.column_names:
        sums["bins"] = _by_number(micros(table["timestamp"].drop_null()) // BIN_US)
    return sums


def _totals(table: pa.Table, names: Iterable[str]) -> dict[str, float]:
    return {name: total for name in names if (total := pc.sum(table[name]).as_py()) is not None}


def by_label(column: AnyArray) -> dict[str, float]:
    found = pc.value_counts(column.drop_null())
    return dict(zip(found.field("values").to_pylist(), found.field("counts").to_pylist(), strict=True))


def _by_number(numbers: np.ndarray, weights: np.ndarray | None = None) -> dict[str, float]:
    least = numbers.min() if len(numbers) else 0
    totals = np.bincount(numbers - least, None if weights is None else np.nan_to_num(weights))
    found = np.flatnonzero(totals)
    return dict(zip(map(str, (found + least).tolist()), totals[found].tolist(), strict=True))


def with_share(count: float, total: float) -> str:
    """Only all is 100%, and only none is 0%."""
    share = count / total if count in (0, total) else min(max(count / total, 0.001), 0.999)
    return f"{count:,.0f} ({share:.1%})".replace(".0%", "%")


def _site_ids(sums: Mapping[str, Counter[str]]) -> list[str]:
    return sorted(set().union(*map(json.loads, sums["sites"])))


def _sites(sums: Mapping[str, Counter[str]]) -> Figures:
    sites = _site_ids(sums)
    return {"Sites": f"{len(sites):,}: {listed(sites, 3)}"} if sites else {}


def _days(sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Figures:
    starts = np.array(list(map(int, sums["bins"])), np.int64) * BIN_US
    days = np.unique(to_local(starts, ZoneInfo(config.timezone)) // DAY_US).tolist()
    return {"Days": f"{len(days):,}: {_span(days)}"} if days else {}


def _span(days: list[int]) -> str:
    return " to ".join(str(np.datetime64(day, "D")) for day in sorted({min(days), max(days)}))


def _busiest_hour(sums: Mapping[str, Counter[str]], name: str, what: str, config: ReadingSettings) -> Figures:
    """The four bins in a row with the highest sum, as a count's report gives its peak hour."""
    if not sums[name]:
        return {}
    bins, amounts = np.fromiter(map(int, sums[name]), np.int64), np.fromiter(sums[name].values(), float)
    bins, amounts = np.sort(bins), amounts[np.argsort(bins)]
    before = np.concatenate([[0], np.cumsum(amounts)])
    hours = np.round(before[np.searchsorted(bins, bins + HOUR_US // BIN_US)] - before[:-1], 3)
    seconds, zone = int(bins[hours.argmax()]) * BIN_S, ZoneInfo(config.timezone)
    start, end = (dt.datetime.fromtimestamp(seconds + later, zone) for later in (0, 3600))
    where = " at all sites" * (len(_site_ids(sums)) > 1)
    return {"Busiest hour": f"{start:%Y-%m-%d %H:%M} to {end:%H:%M}, with {hours.max():,.0f} {what}{where}"}
