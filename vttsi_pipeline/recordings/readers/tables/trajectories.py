"""Reads a table with one row per road user and instant."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.road_users import is_walking_or_cycling
from vttsi_pipeline.data_contracts.trajectories import BOX_FAULTS, CUT_BOX, WHOLE_BOX
from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.ingest.arrays import floats
from vttsi_pipeline.ingest.columns import recording_headers
from vttsi_pipeline.ingest.columns.mappings import recognise_layout
from vttsi_pipeline.ingest.names import shown
from vttsi_pipeline.ingest.tables.builder import IS_TOTAL, TOTAL, Builder, Built
from vttsi_pipeline.ingest.values.cells import Cells
from vttsi_pipeline.recordings.readers.tables.classes import find_class_and_size, read_classes
from vttsi_pipeline.recordings.readers.tables.times import Clock
from vttsi_pipeline.recordings.readers.tables.units import (
    VELOCITIES,
    Units,
    as_heading,
    holds_numbers,
    quantity_in,
)
from vttsi_pipeline.recordings.readers.trajectories.bumpers import between
from vttsi_pipeline.recordings.readers.trajectories.motion import Motion, is_in_milliseconds
from vttsi_pipeline.recordings.readers.v2x.fields import personal_class

NO_POSITION = "no columns with the position were found"
VIRGINIA = "Virginia CSV export"
_PAIRS = {
    "centre": ("x", "y"),
    "degrees": ("longitude", "latitude"),
    "front": ("front_x", "front_y"),
    "rear": ("rear_x", "rear_y"),
    "velocity": VELOCITIES,
    "acceleration": ("acceleration_x", "acceleration_y"),
}
_SINGLE = ("speed", "length", "width", "acceleration", "elevation", "sec_mark")
_POINT = r"^(?P<x>[-+]?\d+(?:[.,]\d+)?) +(?P<y>[-+]?\d+(?:[.,]\d+)?)(?: |$)"
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")
_BOX_FAULTS = (
    dict.fromkeys(_YES, CUT_BOX) | dict.fromkeys(_NO, WHOLE_BOX) | {each: each for each in BOX_FAULTS}
)
_VISIBILITY = dict.fromkeys(_YES, WHOLE_BOX) | dict.fromkeys(_NO, CUT_BOX)


class TrajectoryBuilder(Builder):
    headers = recording_headers.TRAJECTORIES
    helpers = (
        ("has_clock", pa.bool_()),
        *((name, pa.float64()) for name in ("latitude", "longitude", "sec_mark")),
    )

    def choose_columns(self) -> None:
        columns = self.columns
        layout = recognise_layout("trajectories", columns.names)
        # Its numbers may be in the raw units of J2735, which only the messages' own rules can tell.
        self._is_settled = self._is_v2x = bool(layout and layout.name == VIRGINIA)
        if not columns.find("track_id"):
            columns.needs("no column with the id of the track was found", "track_id")
        self._clock = Clock(columns, self.config)
        self.times = self._clock.dates
        self._choose_position()
        self._choose_motion()
        for field in ("intersection_id", *(("basic_type", "sec_mark") if self._is_v2x else ())):
            columns.find(field)
        if not columns.find("box_fault"):
            columns.find("visibility")
        self._units = Units(columns)
        if not self._is_v2x and not self.journal.unmet:
            find_class_and_size(
                columns, lambda cells: Motion(self._samples(cells, self._clock.seconds(cells)))
            )
            self._units = Units(columns)
        numeric = (
            *_SINGLE,
            "heading",
            "yaw",
            "class_shares",
            *(each for pair in _PAIRS.values() for each in pair),
        )
        self.numbers = dict.fromkeys(
            (*numeric, *("timestamp",) * self._clock.is_numeric), quantity_in(columns)
        )

    def _find_pair(self, name: str) -> bool:
        if all(self.columns.find(field, holds_numbers) for field in _PAIRS[name]):
            return True
        self.columns.drop(*_PAIRS[name])
        return False

    def _choose_position(self) -> None:
        columns = self.columns
        stated = [name for name in ("centre", "degrees") if columns.is_stated(_PAIRS[name][0])]
        is_by_front = columns.is_stated("front") or columns.is_stated("front_x")
        names = stated or ([] if is_by_front else ["centre", "degrees"])
        found = [name for name in names if self._find_pair(name)]
        if found == ["centre", "degrees"]:
            has_degrees = any(len(columns.sample(index)) for index in columns.picks["latitude"].columns)
            columns.drop(*_PAIRS["centre" if has_degrees and not columns.mapping.crs else "degrees"])
        if found:
            return
        if not columns.find("front") and not self._find_pair("front"):
            others = "# or columns.latitude and columns.longitude, or columns.front_x and columns.front_y"
            raise columns.missing(NO_POSITION, "x", "y", settings=(others,))
        if not columns.find("rear"):
            self._find_pair("rear")

    def _choose_motion(self) -> None:
        columns = self.columns
        for field in ("speed", "acceleration", "elevation"):
            columns.find(field, holds_numbers)
        if not {"heading", "yaw", "rear", "rear_x"} & set(columns.picks):
            # Where a file has both, "heading_rad" is the direction of travel and the yaw is that of the box.
            for field in ("heading", "yaw")[:: 1 if "heading" in map(str.lower, columns.names) else -1]:
                if columns.find(field, holds_numbers):
                    break
        if (
            self._find_pair("velocity")
            and "acceleration" not in columns
            and {"heading", "yaw"} & set(columns.picks)
        ):
            self._find_pair("acceleration")

    def _number(self, cells: Cells, field: str) -> np.ndarray:
        values = self._units.number(cells, field)
        cells.reject(np.isinf(values), f"`{field}` is not a number")
        return np.where(np.isinf(values), np.nan, values)

    def _point(self, cells: Cells, name: str) -> np.ndarray:
        """Two rows, of x and y. Vissim writes them in one cell, with the height."""
        if name not in ("front", "rear") or name not in self.columns:
            return np.array([self._number(cells, field) for field in _PAIRS[name]])
        text = cells.text(name)
        parts = pc.extract_regex(pc.replace_substring(text.values, ",", "."), _POINT).flatten()
        factor = self._units.factor(name) * self.columns.mapping.scale.get(name, 1)
        return np.array([floats(part)[text.codes] * factor for part in parts])

    def _position(self, cells: Cells) -> dict[str, np.ndarray]:
        columns = self.columns
        if "latitude" in columns:
            return dict(zip(_PAIRS["degrees"], self._point(cells, "degrees"), strict=True))
        if "rear" in columns or "rear_x" in columns:
            return between(self._point(cells, "front"), self._point(cells, "rear"))
        return dict(zip("xy", self._point(cells, "centre" if "x" in columns else "front"), strict=True))

    def _samples(self, cells: Cells, seconds: np.ndarray) -> pd.DataFrame:
        """Enough to tell the motion. Degrees are put on a plane that is true near the place."""
        place = self._position(cells)
        if "latitude" in place:
            north, east = (pd.Series(place[name]) for name in ("latitude", "longitude"))
            across = np.cos(np.radians(north.dropna().median()))
            place = {
                "x": east.to_numpy() * across * METRES_PER_DEGREE,
                "y": north.to_numpy() * METRES_PER_DEGREE,
            }
        ids = {field: cells.text(field).codes for field in ("track_id", "intersection_id")}
        return pd.DataFrame(
            {**ids, "t": np.where(cells.faults, np.nan, seconds), "x": place["x"], "y": place["y"]}
        )

    def _settle_units(self, cells: Cells, seconds: np.ndarray) -> np.ndarray:
        samples, self._is_settled = self._samples(cells, seconds), True
        motion = Motion(samples)
        if self._clock.is_numeric and self._clock.factor is None and is_in_milliseconds(samples, motion):
            self._clock.factor = self.journal.detected["scale.timestamp"] = 0.001
            self.journal.note(
                f"{shown(self.columns.label('timestamp'))} is in milliseconds, as the positions show."
            )
            seconds = self._clock.seconds(cells)
            motion = Motion(self._samples(cells, seconds))
        self._units.settle(cells, motion)
        return seconds

    def build(self, cells: Cells) -> Built:
        seconds = self._clock.seconds(cells)
        if not self._is_settled:
            seconds = self._settle_units(cells, seconds)
        times, tracks = self._clock.read(cells, seconds), self.ids(cells, "track_id")
        cells.reject(tracks.matches(TOTAL), IS_TOTAL)
        cells.reject(tracks.matches("^$"), "`track_id` is missing")
        place = self._position(cells)
        cells.reject(np.isnan(np.add(*list(place.values())[:2])), "the position is missing or unreadable")
        numbers = {field: self._number(cells, field) for field in _SINGLE}
        numbers |= {
            name: each for name, each in place.items() if name != "length" or name not in self.columns
        }
        self._add_motion(cells, numbers)
        for field in ("length", "width"):  # Trackers write -1 for a size that they did not measure.
            numbers[field] = np.where(numbers[field] == -1, np.nan, numbers[field])
        if self._is_v2x:
            kinds = cells.text("basic_type").each(lambda each: personal_class(each) if each else None, object)
        else:
            kinds = read_classes(
                cells, numbers["length"], numbers["width"], self._pace(cells, seconds, numbers)
            )
        return {
            **times,
            **numbers,
            "track_id": tracks.array(),
            "intersection_id": self.ids(cells, "intersection_id").array(),
            "class": kinds,
            "box_fault": _box_faults(cells),
        }

    def _pace(self, cells: Cells, seconds: np.ndarray, numbers: dict[str, np.ndarray]) -> np.ndarray:
        """The speed, from the positions where a pedestrian and a cyclist cannot be told apart without it."""
        has_speed = {"speed", *VELOCITIES} & set(self.columns.picks)
        if has_speed or not any(map(is_walking_or_cycling, cells.text("class").values.to_pylist())):
            return numbers["speed"]
        return Motion(self._samples(cells, seconds)).speeds.reindex(range(cells.size)).to_numpy()

    def _add_motion(self, cells: Cells, numbers: dict[str, np.ndarray]) -> None:
        columns = self.columns
        for field in ("heading", "yaw"):
            if field in columns:
                numbers["heading"] = np.asarray(as_heading(field, self._number(cells, field)))
        if VELOCITIES[0] not in columns:
            return
        velocity = self._point(cells, "velocity")
        if "speed" not in columns:
            numbers["speed"] = np.hypot(*velocity)
        if "heading" in numbers:
            ahead = np.array([part(np.radians(numbers["heading"])) for part in (np.sin, np.cos)])
            # A box that points backwards is the same box, but its velocity must not be turned round.
            backwards = (velocity * ahead).sum(axis=0) < -0.5
            numbers["heading"] = (numbers["heading"] + 180 * backwards) % 360
            if "acceleration_x" in columns:
                along = (self._point(cells, "acceleration") * ahead).sum(axis=0)
                numbers["acceleration"] = np.where(backwards, -along, along)


def _box_faults(cells: Cells) -> pa.Array:
    field = "box_fault" if "box_fault" in cells.columns else "visibility"
    text, meanings = cells.text(field), _BOX_FAULTS if field == "box_fault" else _VISIBILITY
    faults = [meanings.get(each.lower()) for each in text.values.to_pylist()]
    return pa.array(faults, pa.string()).take(text.codes)
