"""Trajectories and signals in tables: canonical columns, DLR-UT, and the Virginia CSV export."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.trajectories import SIGNALS, TRAJECTORIES
from vttsi_pipeline.ingest.trajectories_recording import Piece, Recording, with_fault
from vttsi_pipeline.ingest.trajectories_text import clock_times, numbers, table_chunks
from vttsi_pipeline.ingest.v2x_fields import (
    at_second_mark,
    epoch_seconds,
    personal_class,
    signal_state,
    to_si,
)

# Numbers from here up are Unix time (March 1973), not seconds into a recording.
_EPOCH_FROM = 1e8
_ALIASES = {
    "track_id": ("track", "id", "object_id", "vehicle_id"),
    "timestamp": ("time", "t", "seconds", "time_s"),
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
    "class": ("type",),
    "intersection_id": ("intersection",),
    "state": ("event_state",),
}
_OPTIONAL_NUMBERS = ("speed", "heading", "length", "width", "acceleration")
Reader = Callable[[Recording, pd.DataFrame], Piece]


def read_table(recording: Recording) -> Iterator[Piece]:
    for chunk in table_chunks(recording):
        chunk = chunk.rename(columns=lambda name: re.sub(r"\W+", "_", str(name).lower()).strip("_"))
        chunk = chunk.loc[:, ~chunk.columns.duplicated()]
        for name, aliases in _ALIASES.items():
            if name not in chunk and (alias := next((each for each in aliases if each in chunk), None)):
                chunk = chunk.rename(columns={alias: name})
        recording.layout, reader = _layout(recording, set(chunk))
        if len(chunk):
            yield reader(recording, chunk)


def _layout(recording: Recording, names: set[str]) -> tuple[str, Reader]:
    placed = {"x", "y"} <= names or {"latitude", "longitude"} <= names
    if {"track_id", "timestamp", "center_easting", "center_northing"} <= names:
        return "DLR-UT", _dlr
    if {"track_id", "publish_timestamp", "latitude", "longitude"} <= names:
        return "Virginia CSV export", _virginia
    if {"track_id", "timestamp"} <= names and placed:
        return "canonical", _canonical
    if {"timestamp", "state"} <= names and names & {"signal_group", "track_id"} and not placed:
        return ("canonical" if "signal_group" in names else "DLR-UT") + " signals", _signals
    missing = [f"`{name}`" for name in ("track_id", "timestamp") if name not in names]
    missing += [] if placed else ["`x` and `y` (or `latitude` and `longitude`)"]
    raise recording.error(
        f"it is no known kind of trajectory, V2X or signal file, and has no column {', '.join(missing)}",
        "Trajectories need track_id, timestamp, x and y; signals need signal_group, timestamp and state.",
    )


def _canonical(recording: Recording, chunk: pd.DataFrame) -> Piece:
    in_metres = "x" in chunk and "y" in chunk and (recording.crs or "latitude" not in chunk)
    position = ("x", "y") if in_metres else ("latitude", "longitude")
    rows = _with_numbers(chunk, *position, *_OPTIONAL_NUMBERS)
    rows = _with_time(recording, rows)
    if "class" in rows:
        rows["class"] = recording.classes(rows["class"].astype("string"))
    return Piece(TRAJECTORIES, rows if in_metres else recording.project(rows))


def _dlr(recording: Recording, chunk: pd.DataFrame) -> Piece:
    recording.epsg = 32632
    names = {
        "center_easting": "x",
        "center_northing": "y",
        "velocity_magnitude": "speed",
        "dimension_length": "length",
        "dimension_width": "width",
    }
    motion = [f"{what}_{way}" for what in ("velocity", "acceleration") for way in ("easting", "northing")]
    chances = [name for name in chunk if name.startswith("classifications_")]
    rows = chunk.rename(columns=names)
    rows = rows.reindex(columns=rows.columns.union([*motion, "yaw", "speed"], sort=False))
    rows = _with_time(recording, _with_numbers(rows, *names.values(), *motion, *chances, "yaw"))
    east, north = np.cos(np.radians(rows["yaw"])), np.sin(np.radians(rows["yaw"]))
    # A box that points backwards is the same box, but its velocity must not be turned round.
    backwards = rows["velocity_easting"] * east + rows["velocity_northing"] * north < -0.5
    along = rows["acceleration_easting"] * east + rows["acceleration_northing"] * north
    rows["heading"] = (90 - rows["yaw"] + 180 * backwards) % 360
    rows["acceleration"] = along.where(~backwards, -along)
    if chances:
        likeliest = rows[chances].fillna(0).to_numpy().argmax(axis=1)
        rows["class"] = recording.classes(pd.Series(chances)).to_numpy()[likeliest]
    recording.note("Yaw, counter-clockwise from east, was turned into a heading.")
    return Piece(TRAJECTORIES, rows)


def _virginia(recording: Recording, chunk: pd.DataFrame) -> Piece:
    recording.is_v2x = True
    recording.set_clock(True)
    rows = chunk.rename(columns={"elev": "elevation", "accel_lon": "acceleration"})
    rows = rows.reindex(columns=rows.columns.union(["sec_mark", "heading"], sort=False))
    rows = _with_numbers(rows, "latitude", "longitude", "elevation", "sec_mark", "speed", "heading")
    rows = _with_numbers(rows.drop(columns=["length", "width", "class"], errors="ignore"), "acceleration")
    logged = _with_time(recording, rows.assign(timestamp=rows["publish_timestamp"]))
    raw = "Speed, heading and acceleration are in raw J2735 units."
    if rows["heading"].between(361, 28799).mean() > 0.5:
        recording.note(raw)
    rows = to_si(logged, raw in recording.notes).assign(t=at_second_mark(logged["t"], rows["sec_mark"]))
    if "basic_type" in rows:
        rows["class"] = rows["basic_type"].map(personal_class, na_action="ignore")
    return Piece(TRAJECTORIES, recording.project(rows))


def _signals(recording: Recording, chunk: pd.DataFrame) -> Piece:
    rows = chunk if "signal_group" in chunk else chunk.rename(columns={"track_id": "signal_group"})
    states = rows["state"].map({label: signal_state(label) for label in rows["state"].dropna().unique()})
    rows = with_fault(rows, states.isna(), "`state` is not a J2735 state, 0 to 9")
    return Piece(SIGNALS, _with_time(recording, rows.assign(state=states.astype(float))))


def _with_numbers(rows: pd.DataFrame, *names: str) -> pd.DataFrame:
    for name in (name for name in names if name in rows):
        values = numbers(rows[name])
        rows = with_fault(rows, values.isna() & rows[name].notna(), f"`{name}` is not a number")
        rows = rows.assign(**{name: values})
    return rows


def _with_time(recording: Recording, rows: pd.DataFrame) -> pd.DataFrame:
    """Adds `t`. What most rows hold settles whether times are seconds, Unix time or dates."""
    given = rows["timestamp"]
    if given.isna().all():
        return rows.assign(t=np.nan)
    is_dates = pd.api.types.is_datetime64_any_dtype(given)
    if is_dates or numbers(given.dropna().head(1000)).notna().mean() < 0.5:
        recording.set_clock(True, int(rows["line"].iloc[0]))
        t = clock_times(recording, given)
    else:
        t = numbers(given)
        recording.set_clock(bool(t.median() >= _EPOCH_FROM), int(rows["line"].iloc[0]))
        t = epoch_seconds(t.where(t >= _EPOCH_FROM)) if recording.has_clock else t.where(t < _EPOCH_FROM)
    return with_fault(rows, t.isna() & given.notna(), "`timestamp` is not a time").assign(t=t)
