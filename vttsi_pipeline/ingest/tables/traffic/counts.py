"""Reads counts: one row per class or movement, or one column per measure, movement, time or site."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.inputs import ALL_COARSE, COARSE, SOME_COARSE
from vttsi_pipeline.data_contracts.outputs import ESTIMATED, FAILED
from vttsi_pipeline.ingest.arrays import group_keys
from vttsi_pipeline.ingest.columns import traffic_synonyms
from vttsi_pipeline.ingest.columns.picking import by_name_only
from vttsi_pipeline.ingest.journal import toml_text
from vttsi_pipeline.ingest.names import listed, shown, words
from vttsi_pipeline.ingest.rows import FLOWS, MEASURES, STREAM
from vttsi_pipeline.ingest.tables.builder import Built
from vttsi_pipeline.ingest.tables.traffic.choice.count_columns import CountColumns
from vttsi_pipeline.ingest.tables.traffic.choice.state import MEASURE_OF
from vttsi_pipeline.ingest.tables.traffic.gaps import warn_of_gaps_in_counts
from vttsi_pipeline.ingest.tables.traffic.intervals import TOTAL_S
from vttsi_pipeline.ingest.tables.traffic.labels import choose_parts, could_name_sites, site_totals
from vttsi_pipeline.ingest.tables.traffic.series import NO_MEASURE, SeriesBuilder
from vttsi_pipeline.ingest.tables.traffic.speeds import RangeReader
from vttsi_pipeline.ingest.tables.wide import holds_numbers, melt_sites, melt_times
from vttsi_pipeline.ingest.values.cells import Cells, Coded, add_up
from vttsi_pipeline.ingest.values.time.zones import to_local
from vttsi_pipeline.ingest.values.vocabulary import class_of, turns
from vttsi_pipeline.periods import DAY_US

_AXLES = re.compile(r"(?i)(raw |total )?axle (volumes?|counts?|hits)( report)?")
_CROSSWALK = re.compile(r"(?i)(peds?\W*)?(c?cw|crosswalk)|peds?|pedestrians?")
_FAULT_CODES = (9999, 65_535, 99_999)
# Above any real road's daily total, and below the code 999999.
_MOST_IN_A_TOTAL = 500_000


class CountBuilder(SeriesBuilder):
    headers = traffic_synonyms.COUNTS
    # `interval_s`: the seconds that a row covers, or that the half hour or hour did of which it is one bin.
    # Empty if its file cannot tell; negative if the file is too short to be sure, and the row is not yet cut.
    # `coarse`: the row is a total of six hours or more, or a piece of one. Otherwise it is empty.
    # The last two flags are set only in the rows that are derived from signal controllers.
    helpers = (
        STREAM,
        ("interval_s", pa.int16()),
        *((name, pa.bool_()) for name in ("imputed", COARSE, FAILED, ESTIMATED)),
    )
    flows = FLOWS

    def choose_columns(self) -> None:
        columns = self.columns
        is_stated = any(field in columns for field in (*FLOWS, "count"))
        if not columns.mapping.site_columns:
            columns.find("intersection_id")
            self.melt = None if is_stated else melt_times(columns)
        self.choose_times()
        self.melt = self.melt or melt_sites(columns)
        self._chosen = chosen = CountColumns(columns, self.figures)
        self.melt, self._default_class = self.melt or chosen.melt, chosen.default_class
        choose_parts(columns, self.figures)
        # Without a count beside it, a column named speed is of single vehicles, and belongs with the speeds.
        has_flow = any(field in columns for field in (*FLOWS, "count"))
        for field in ("speed_mean", "speed_std"):
            columns.find(field, holds_numbers if has_flow else by_name_only)
        self._split_vehicles_by_class()
        columns.find("imputed", by_name_only)
        columns.find(COARSE, by_name_only)
        if any(field in columns for field in (*MEASURES, "count")):
            self.require_site()
            self._warn_if_class_is_assumed()
            warn_of_gaps_in_counts(columns, self.figures)
            self._ask_about_axles()
            self._ask_about_crossings()
        else:
            self._ask_for_counts()
        self.numbers = {
            name: "speed" if name.startswith("speed") else "amount" for name in (*MEASURES, "count")
        }
        self._ranges = RangeReader()
        self._unknown_classes: set[str] = set()

    def _warn_if_class_is_assumed(self) -> None:
        """Counters of bicycles write "Count" and "Channel 1" too. Turns, classes and speeds are signs of a road."""
        columns = self.columns
        fields = [field for field in ("count", "vehicles") if field in columns]
        signs = (
            "class",
            "movement",
            "turning_vehicles",
            "speed_mean",
            "speed_interval",
            "pedestrians",
            "bicycles",
        )
        if not self._chosen.is_class_assumed or not fields or columns.is_stated("vehicles"):
            return
        headers = [
            f"{columns.names[i]} {columns.source.heading.groups[i]}" for i in self.figures.picked(*fields)
        ]
        is_named = class_of(" ".join(headers)) or "class" in words(" ".join(headers))
        if not is_named and not any(field in columns for field in signs):
            self.journal.detected["default_class"] = "vehicle"
            self.journal.warn(
                "Nothing in the file says what is counted, so the counts are taken for motor vehicles. "
                'To be sure, set default_class to "vehicle", "pedestrian", "bicycle" or "vru".'
            )

    def _is_by_vehicle(self) -> bool:
        """Single vehicles have a class or a speed, and pass at any second."""
        is_described = "class" in self.columns or any(self.columns.candidates("speed_mean"))
        clocks = self.figures.picked("time", "timestamp")[:1]
        has_seconds = [
            pc.match_substring_regex(self.figures.text(i), r":\d\d:([1-9]\d|0[1-9])") for i in clocks
        ]
        return is_described and any((pc.mean(each).as_py() or 0) > 0.5 for each in has_seconds)

    def _ask_about_crossings(self) -> None:
        """Without a class, the rows of a crosswalk would be counted as vehicles going through."""
        columns = self.columns
        if "class" in columns or "movement" in columns.mapping.values or self._default_class != "vehicle":
            return
        for index in self.figures.picked("movement")[:1] if "count" in columns else ():
            labels = pc.unique(columns.sample(index)).to_pylist()
            if crossings := [label for label in labels if _CROSSWALK.fullmatch(label)]:
                meanings = dict.fromkeys(crossings, "vru") | {"*": "vehicle"}
                self.journal.needs(
                    f"the movements {listed(crossings)} are on a crosswalk, but no column gives the class of a row",
                    columns.setting("class", [index]),
                    columns.setting("movement", [index]),
                    f"values.class = {toml_text(meanings)}",
                )

    def _ask_about_axles(self) -> None:
        columns = self.columns
        field = "count" if "count" in columns else "vehicles"
        titles = [caption for caption in columns.source.heading.captions if _AXLES.fullmatch(caption)]
        if titles and field in columns and field not in columns.mapping.scale:
            cause = f"its title says {shown(titles[0])}, so it counts axles and not vehicles"
            self.journal.needs(
                cause, f"scale.{field} = 0.5  # vehicles per axle: use your axle correction factor"
            )

    def _ask_for_counts(self) -> None:
        columns, figures = self.columns, self.figures
        found = [index for index in columns.free() if figures.could_be_counts(index)]
        names = [columns.reference(index) for index in list(filter(figures.varies, found)) or found]
        has_site = "intersection_id" in columns or columns.find_in_titles("intersection_id")
        if self._is_by_vehicle():
            self.require_site()
            columns.needs(
                "no column of counts was found, and each row seems to be one vehicle. "
                "For its speeds, read the file as speeds",
                settings=("constants.count = 1", "merge_rows = true", "constants.interval_minutes = 15"),
            )
            return
        totals = [] if has_site else site_totals(columns, figures)
        named = {class_of(columns.names[part]) for index in totals for part in figures.parts_after(index)}
        parts = {columns.reference(part) for index in totals for part in figures.parts_after(index)}
        names = [name for name in names if name not in parts]
        assumed = (named.pop() if len(named) == 1 else None) or "?"
        counted = assumed if self._chosen.is_class_assumed else self._default_class
        road_users = f'default_class = "{counted}"  # what is counted: vehicle, pedestrian, bicycle or vru'
        if (names[1:] or totals) and not has_site and not could_name_sites(columns, figures):
            first = f"site_columns = {toml_text(names)}  # if each is a site"
            other = "# or, if they add up: list them in columns.count, and set constants.intersection_id"
        else:
            self.require_site()
            first = (
                f"columns.count = {toml_text(names[0] if len(names) == 1 else '?')}  # or a list to add up"
            )
            other = "# or: columns.vehicles, columns.pedestrians and columns.bicycles"
        columns.needs("no column of counts was found", settings=(first, road_users, other))

    def _split_vehicles_by_class(self) -> None:
        """Beside a class that can be "bicycle", a column of vehicles holds counts of that class."""
        columns = self.columns
        if "class" in columns and "vehicles" in columns and "count" not in columns:
            samples = (pc.unique(columns.sample(index))[:200] for index in columns.picks["class"].columns)
            if any(
                class_of(label) not in (None, "vehicle") for some in samples for label in some.to_pylist()
            ):
                columns.picks["count"] = columns.picks.pop("vehicles")
                self._default_class = "vehicle"

    def build(self, cells: Cells) -> Built:
        sites, stream = self.sites(cells), self.parts(cells)
        self._large: dict[str, np.ndarray] = {}
        measures = self._measures(cells)
        if "count" in self.columns and self._default_class != "vehicle":
            stream.append(Coded.constant(self._default_class, cells.size))
        if "speed_interval" in self.columns:
            label, low, high = self._ranges.read(cells)
            middle = np.where(measures.get("vehicles", low * np.nan) > 0, (low + high) / 2, np.nan)
            measures |= {"speed_mean": middle, "speed_std": middle * 0}
            stream.append(label)
        built = self.timed(cells, sites, stream, measures)
        is_total = np.asarray(built["seconds"]) >= TOTAL_S
        self._reject_codes(cells, is_total)
        if COARSE in self.columns:
            is_total |= cells.text(COARSE).matches(f"^({ALL_COARSE}|{SOME_COARSE})$")
        if is_total.any():
            built[COARSE] = pa.array(is_total, mask=~is_total)
        cells.reject(np.logical_and.reduce([np.isnan(values) for values in measures.values()]), NO_MEASURE)
        if joined := self.stream_of(cells, stream):
            built["stream"] = joined.array(empty=())
            self._count_missing_approaches(cells, sites, np.asarray(built["timestamp"]))
        if "imputed" in self.columns:
            built["imputed"] = cells.number("imputed", "tally") == 1
        return built | measures | {"intersection_id": sites.array()}

    def _measures(self, cells: Cells) -> dict[str, np.ndarray]:
        measures = {field: self._measure(cells, field) for field in MEASURES if field in self.columns}
        if self._chosen.sums_vru:
            measures["vru"] = add_up(
                [measures[f] for f in ("pedestrians", "bicycles", "vru") if f in measures]
            )
        if "count" in self.columns:
            for field, values in self._by_class(cells, self._measure(cells, "count")).items():
                measures[field] = add_up([values, measures[field]]) if field in measures else values
            if "turning_vehicles" in measures:  # A bicycle that turns is no turning vehicle.
                is_other = np.isnan(measures.get("vehicles", np.nan))
                measures["turning_vehicles"] = np.where(is_other, np.nan, measures["turning_vehicles"])
        if "movement" in self.columns and "vehicles" in measures and "turning_vehicles" not in measures:
            measures["turning_vehicles"] = measures["vehicles"] * self._turns(cells)
        if "speed_mean" in measures:
            self._drop_other_speeds(measures)
        return measures

    def _drop_other_speeds(self, measures: dict[str, np.ndarray]) -> None:
        """Only motor vehicles' speeds are kept. Counters write 0 where they measured none."""
        is_other = np.zeros(len(measures["speed_mean"]), bool)
        if "count" in self.columns and "vru" in measures:
            is_other = np.isnan(measures.get("vehicles", np.nan)) & (measures["vru"] >= 0)
        if self.columns.label("speed_mean") != "speed_mean":
            is_zero = measures["speed_mean"] == 0
            self.journal.tally("Mean speeds of 0, read as not measured", is_zero.sum(), warn=False)
            is_other |= is_zero
        for field in measures.keys() & {"speed_mean", "speed_std"} if is_other.any() else ():
            measures[field] = np.where(is_other, np.nan, measures[field])

    def _measure(self, cells: Cells, field: str) -> np.ndarray:
        if field not in (*FLOWS, "count"):
            return self.bounded(cells, field)
        values = self.bounded(cells, field, "vehicles", _MOST_IN_A_TOTAL)
        if np.fmax.reduce(values, initial=0) >= min(_FAULT_CODES):
            self._large[field] = values
        return values

    def _reject_codes(self, cells: Cells, is_total: np.ndarray) -> None:
        """What is a code or impossible in a short interval is an ordinary volume in a whole day."""
        most = self.schema.column("vehicles").maximum or np.inf
        for field, values in self._large.items():
            is_code = np.isin(values, _FAULT_CODES)
            cells.reject((values > most) & ~is_total, f"{field} is above {most:g}")
            cells.reject(is_code & ~is_total, f"{field} is a code for unknown, such as 9999")
            kept = (is_code & is_total).sum()
            text = "Totals such as 9999, which are taken as counts (if they stand for unknown, set `missing`)"
            self.journal.tally(text, kept, warn=bool(kept > max(1, 0.01 * is_total.sum())))

    def _by_class(self, cells: Cells, count: np.ndarray) -> dict[str, np.ndarray]:
        text, names = cells.text("class"), list(MEASURE_OF)
        labels = text.values.to_pylist()
        found = [class_of(label) for label in labels]
        used = np.unique(text.codes[cells.faults == 0]).tolist()
        self._unknown_classes.update(labels[code] for code in used[:50] if labels[code] and not found[code])
        if "class" not in self.columns:
            self.journal.note(
                f"The counts are of {MEASURE_OF[self._default_class]}. If not, set default_class."
            )
        kind = np.array([names.index(each or self._default_class) for each in found], int)[text.codes]
        measures = {
            MEASURE_OF[names[index]]: np.where(kind == index, count, np.nan) for index in np.unique(kind)
        }
        if (kind > 0).any():
            measures["vru"] = np.where(kind > 0, count, np.nan)
        return measures or {"vehicles": count}

    def _turns(self, cells: Cells) -> np.ndarray:
        text = cells.text("movement")
        result = text.each(turns, float)
        if np.isnan(result).any():
            self.journal.warn(
                "Movements are numbered, so turns cannot be told. "
                'Set values.movement = { "1" = "left", ... }.'
            )
        elif len(text.values) > 1 and not result.any():
            self.journal.warn(
                f"No movement is a turn: {listed(text.values.to_pylist())}. If some are, set values.movement."
            )
        return result

    def _count_missing_approaches(self, cells: Cells, sites: Coded, times: np.ndarray) -> None:
        """A day on which a detector reported nothing looks like a quiet day."""
        fields = [field for field in ("approach", "lane") if field in self.columns]
        sound = cells.faults == 0
        if not fields or not sound.any() or self.times is None:
            return
        detector = group_keys(*(cells.text(field).codes[sound] for field in fields))
        day = to_local(times[sound], self.times.local_zone) // DAY_US
        rows = pa.table({"site": sites.codes[sound], "day": day, "detector": detector})
        days = rows.group_by(["site", "day"], use_threads=False).aggregate(
            [("detector", "count_distinct"), ("day", "count")]
        )
        site, seen = days["site"].to_numpy(), days["detector_count_distinct"].to_numpy()
        most = np.zeros(len(sites.values), np.int64)
        np.maximum.at(most, site, seen)
        # A day with few rows says little: it may be cut by the end of the file.
        is_short = (seen < most[site]) & pc.greater_equal(days["day_count"], pa.array(24 * seen)).to_numpy(
            zero_copy_only=False
        )
        self.journal.tally(
            "Site-days that lack an approach or lane which the site has on other days, so read low",
            is_short.sum(),
        )

    def close(self) -> None:
        super().close()
        if self._unknown_classes:
            counted_as = shown(MEASURE_OF[self._default_class])
            self.journal.warn(
                f"Classes that are not known are counted as {counted_as}: "
                f"{listed(sorted(self._unknown_classes))}. "
                "If that is wrong, give their meaning in values.class."
            )
