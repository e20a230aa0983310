"""What the readers of trajectories, V2X messages and signals share: a file's clock, place and row counts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyproj

from vttsi_pipeline.data_contracts.road_users import class_of
from vttsi_pipeline.data_contracts.schema import Column, TableSchema
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.columns.picking import Columns
from vttsi_pipeline.ingest.journal import Journal
from vttsi_pipeline.ingest.names import shown
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.settings import IngestSettings, ReadingSettings
from vttsi_pipeline.recordings.conflicts.settings import FileSettings
from vttsi_pipeline.recordings.places import reproject, utm_epsg

# UTM stretches distances by about 1% this far from its central meridian.
_WIDEST_DEGREES = 10
_MOST_WARNINGS = 20
_PANDAS_TYPES = {"text": "str", "number": float, "integer": int, "flag": bool}


class Piece(NamedTuple):
    """Some rows of one table, with a column `line`. A row with a `fault` is to be quarantined."""

    schema: TableSchema
    rows: pd.DataFrame
    # Gives the faulty rows (line, reason, text) as the file has them, where the reader can.
    as_written: Callable[[pd.DataFrame], pd.DataFrame] | None = None


@dataclass
class Recording:
    """One file. Its reader fills in what it learns."""

    path: Path
    name: str
    timezone: str | None = None
    intersection: str | None = None
    start: datetime | None = None
    crs: str | None = None
    ingest: IngestSettings = field(default_factory=IngestSettings)
    # What a table is first read as: "trajectories" or "signals".
    kind: str = "trajectories"
    # Clock times outside these Unix seconds are quarantined.
    era: tuple[float, float] = (-np.inf, np.inf)
    on_rejected: Callable[[pd.DataFrame], None] | None = None

    layout: str = ""
    has_clock: bool | None = None
    is_v2x: bool = False
    # How a table was understood. Other formats have no columns to map.
    reading: Reading | None = None
    has_meta_files: bool = False
    has_fixed_units: bool = True
    # Whether x and y are still those of the front bumper.
    is_at_front: bool = False
    epsg: int | None = None
    rows_read: int = 0
    rows_rejected: int = 0
    first_fault: tuple[int, str] | None = None
    # V2X messages by type.
    messages: Counter[str] = field(default_factory=Counter)
    # By stream, the starts and ends of listening, in a file of `vttsi collect`.
    listening: dict[str, list[list[float]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def configured(cls, path: Path, name: str, config: ReadingSettings, given: FileSettings) -> "Recording":
        kind = "signals" if name.startswith("data/signals") else "trajectories"
        return cls(
            path, name, config.timezone, given.intersection, given.start, given.crs, config.ingest, kind
        )

    @cached_property
    def journal(self) -> Journal:
        """For the readers that all kinds of file share."""
        return Journal(self.name, "trajectories", self.notes, self.warnings)

    @property
    def columns(self) -> Columns | None:
        return self.reading.columns if self.reading else None

    @property
    def is_dated(self) -> bool:
        return bool(self.has_clock) or self.start is not None

    def error(self, cause: str, remedy: str, line: int | None = None) -> InputError:
        return InputError(self.name, cause, remedy, line)

    def note(self, text: str) -> None:
        self.journal.note(text)

    def warn(self, text: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.journal.warn(text)

    def set_clock(self, has_clock: bool, line: int | None = None) -> None:
        if self.has_clock not in (None, has_clock):
            raise self.error("it mixes clock times with plain seconds", "Use one or the other.", line)
        self.has_clock = has_clock

    def reject(self, faults: pd.DataFrame) -> None:
        """Quarantine rows, given as line, reason and text."""
        if len(faults):
            self.rows_read += len(faults)
            self.rows_rejected += len(faults)
            self.first_fault = self.first_fault or (int(faults["line"].iloc[0]), faults["reason"].iloc[0])
            if self.on_rejected:
                self.on_rejected(faults)

    def reject_line(self, line: int, reason: str, text: str) -> None:
        self.reject(pd.DataFrame({"line": [line], "reason": [reason], "text": [text[:300]]}))

    def classes(self, labels: pd.Series) -> pd.Series:
        known = {label: class_of(label) for label in labels.dropna().unique()}
        for label in (label for label, name in known.items() if name is None):
            self.warn(f"The class {shown(label)} is not known, and is taken as car.")
        return labels.map(known)

    def project(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Latitude and longitude to x and y, and headings from true north to the grid's north."""
        latitude, longitude = rows["latitude"].to_numpy(float), rows["longitude"].to_numpy(float)
        usable = (np.abs(latitude) < 85) & (np.abs(longitude) <= 180) & ((latitude != 0) | (longitude != 0))
        if self.epsg is None and usable.any():
            self.epsg = utm_epsg(np.median(longitude[usable]), np.median(latitude[usable]))
            self.note(f"Latitude and longitude were projected to EPSG:{self.epsg}.")
        rows = with_fault(rows, ~usable, "no usable latitude and longitude")
        if self.epsg is None:
            return rows.assign(x=np.nan, y=np.nan)
        east_of_centre = (longitude - (self.epsg % 100 * 6 - 183) + 180) % 360 - 180
        rows = with_fault(rows, np.abs(east_of_centre) > _WIDEST_DEGREES, "far from the rest of the file")
        x, y = reproject(longitude, latitude, 4326, self.epsg)
        if "heading" in rows:
            convergence = np.arctan(np.tan(np.radians(east_of_centre)) * np.sin(np.radians(latitude)))
            rows = rows.assign(heading=rows["heading"] - np.degrees(convergence))
        return rows.assign(x=x, y=y)

    def declare_crs(self) -> None:
        """Take x and y to be in the projection that the settings name."""
        if self.crs is None or self.epsg is not None:
            return
        try:
            crs = pyproj.CRS.from_user_input(self.crs)
        except pyproj.exceptions.CRSError:
            raise self.error(f'the crs "{self.crs}" is not known', 'Give one like "EPSG:32617".') from None
        if not crs.is_projected or crs.axis_info[0].unit_name != "metre" or crs.to_epsg() in (None, 3857):
            remedy = "Give the EPSG code of a projection in true metres, or use latitude and longitude."
            raise self.error(f'the crs "{self.crs}" is not in metres on the ground', remedy)
        self.epsg = crs.to_epsg()

    def accept(self, piece: Piece) -> pd.DataFrame:
        """The rows that meet their contract, in its columns. The others are quarantined."""
        schema, rows, as_written = piece
        rows = rows.reindex(columns=[*schema.names, "line", "fault"])
        for column in schema.columns:
            rows = _check(rows, column)
        if "t" in rows:
            rows = self._on_clock(rows)
        bad = rows["fault"].notna()
        self.rows_read += int((~bad).sum())
        faults = pd.DataFrame({"line": rows["line"][bad], "reason": rows["fault"][bad]})
        if as_written:
            self.reject(as_written(faults))
        else:
            self.reject(
                faults.assign(
                    text=[",".join(map(str, row)) for row in rows.loc[bad, schema.names].to_numpy()]
                )
            )
        rows = rows.loc[~bad, schema.names]
        if self.intersection is not None and not schema.column("intersection_id").required:
            rows["intersection_id"] = self.intersection
        return conform(rows, schema)

    def _on_clock(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self.start is not None and self.has_clock:
            self.warn("It has clock times of its own, so the start that was given is not used.")
        elif self.start is not None:
            rows = rows.assign(t=rows["t"] + self._start_seconds(self.start))
        if not self.is_dated:
            return rows
        return with_fault(
            rows, ~rows["t"].between(*self.era), "the time is implausibly early, or in the future"
        )

    def _start_seconds(self, start: datetime) -> float:
        if start.tzinfo is None:
            if self.timezone is None:
                raise self.error("its start has no time zone", "Add an offset, or pass --timezone.")
            start = start.replace(tzinfo=ZoneInfo(self.timezone))
        return start.timestamp()


def conform(rows: pd.DataFrame, schema: TableSchema) -> pd.DataFrame:
    """The schema's columns with their types. Missing text stays missing under every pandas."""
    rows = rows.reindex(columns=schema.names).reset_index(drop=True)
    for column in schema.columns:
        values = rows[column.name]
        typed = values.astype(_PANDAS_TYPES[column.type])
        rows[column.name] = typed.where(values.notna()) if column.type == "text" else typed
    return rows


def with_fault(rows: pd.DataFrame, bad: np.ndarray | pd.Series, reason: str) -> pd.DataFrame:
    """Mark rows for quarantine. A row keeps its first fault."""
    if not bad.any():
        return rows
    fault = rows["fault"].astype(object) if "fault" in rows else pd.Series(None, rows.index, object)
    return rows.assign(fault=fault.mask(np.asarray(bad) & fault.isna(), reason))


def _check(rows: pd.DataFrame, column: Column) -> pd.DataFrame:
    values, name = rows[column.name], "the time" if column.name == "t" else f"`{column.name}`"
    if column.required:
        rows = with_fault(rows, values.isna(), f"{name} is missing")
    if column.minimum is not None and column.maximum is not None:
        outside = (values < column.minimum) | (values > column.maximum)
        rows = with_fault(rows, outside, f"{name} is outside {column.minimum:g} to {column.maximum:g}")
    elif column.type == "number":
        rows = with_fault(rows, np.isinf(values.astype(float)), f"{name} is infinite")
    return rows
