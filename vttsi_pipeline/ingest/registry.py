"""The input tables. A line of `INPUTS` gives a table its asset, its checks and its place in every command."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vttsi_pipeline.data_contracts.arrow import arrow_schema
from vttsi_pipeline.data_contracts.controllers import CONTROLLER_LOGS, DETECTOR_BINS, DETECTORS
from vttsi_pipeline.data_contracts.inputs import COUNTS, CRASHES, EVENTS, INTERSECTIONS, SPEEDS
from vttsi_pipeline.data_contracts.outputs import COUNT_BINS, SPEED_BINS
from vttsi_pipeline.data_contracts.roads import ROADS
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.weather import WEATHER
from vttsi_pipeline.ingest.binning import counts_to_bins, speeds_to_bins
from vttsi_pipeline.ingest.checks import duplicates
from vttsi_pipeline.ingest.checks.detector_rows import resolve_detectors
from vttsi_pipeline.ingest.checks.duplicates import by_key
from vttsi_pipeline.ingest.checks.forecasts import resolve_weather
from vttsi_pipeline.ingest.columns import recording_headers
from vttsi_pipeline.ingest.controller_tally import ControllerTallier
from vttsi_pipeline.ingest.road_tally import RoadTallier
from vttsi_pipeline.ingest.rows import LEFT_OUT_AS
from vttsi_pipeline.ingest.settings import FileMapping
from vttsi_pipeline.ingest.tables.builder import Builder
from vttsi_pipeline.ingest.tables.controllers.detectors import DetectorBuilder
from vttsi_pipeline.ingest.tables.controllers.logs import LogBuilder
from vttsi_pipeline.ingest.tables.crashes.builder import CrashBuilder
from vttsi_pipeline.ingest.tables.intersections import IntersectionBuilder
from vttsi_pipeline.ingest.tables.roads.builder import RoadBuilder
from vttsi_pipeline.ingest.tables.traffic.counts import CountBuilder
from vttsi_pipeline.ingest.tables.traffic.events import EventBuilder
from vttsi_pipeline.ingest.tables.traffic.speeds import SpeedBuilder
from vttsi_pipeline.ingest.tables.weather.builder import WeatherBuilder
from vttsi_pipeline.ingest.tally import (
    CountTallier,
    CrashTallier,
    EventTallier,
    IntersectionTallier,
    SpeedTallier,
    Tallier,
)
from vttsi_pipeline.ingest.weather_tally import WeatherTallier


class Bins(NamedTuple):
    """How a table's rows are gathered into 15-minute bins, and the contract of those."""

    schema: TableSchema
    gather: Callable[[pa.Table], pa.Table]


@dataclass(frozen=True)
class InputTable:
    """A table is stored as one file, or as one file per UTC day if it is `by_day` or has `bins`.

    It is merged in the same parts. Rows `by_day` have ids, which a correction may move by up to a day.
    A project cannot do without a table that `needs` some columns.
    """

    schema: TableSchema
    reader: type[Builder]
    resolver: duplicates.Resolver
    bins: Bins | None = None
    by_day: bool = False
    needs: str = ""
    tallier: Tallier = field(default_factory=Tallier)
    # Read by a job of its own, before the sites are known, and only in a project that has its files.
    is_optional: bool = False
    # What is stored in place of its rows, by a step of its own.
    summary: TableSchema | None = None

    @property
    def name(self) -> str:
        return self.schema.name

    @property
    def place(self) -> str:
        """Where its files usually go, under `data/`."""
        if self.schema is DETECTORS:
            return "controllers/"
        return f"{self.name}.csv" if self.schema is INTERSECTIONS else f"{self.name}/"

    @property
    def stored(self) -> TableSchema:
        return self.bins.schema if self.bins else self.summary or self.schema

    @property
    def is_daily(self) -> bool:
        return self.by_day or self.bins is not None

    @property
    def names_sites(self) -> bool:
        """Whether its rows can refer to the list of intersections."""
        return (
            self.schema is not INTERSECTIONS
            and not self.is_optional
            and "intersection_id" in self.schema.names
        )

    @property
    def is_from_sensors(self) -> bool:
        """Whether every row must belong to a listed intersection."""
        return self.names_sites and self.schema.column("intersection_id").required

    @property
    def has_forecasts(self) -> bool:
        """Whether its rows may lie in the future, and its files may still be empty."""
        return "forecast" in self.schema.names

    @cached_property
    def row_schema(self) -> pa.Schema:
        """The columns that its reader hands on. `leading` marks the first row that an input row gave."""
        counters = [("leading", pa.bool_()), ("line", pa.int64())]
        return pa.schema([*arrow_schema(self.schema), *self.reader.helpers, *counters])

    def resolve(self, rows: pa.Table) -> duplicates.Resolved:
        """Of the rows with one key, the last wins. The result holds only those that survive."""
        if not rows.num_rows:
            return duplicates.Resolved(rows, np.zeros(rows.num_rows, bool), np.full(rows.num_rows, -1))
        result = self.resolver(rows)
        return (
            result._replace(rows=result.rows.filter(~result.duplicate)) if result.duplicate.any() else result
        )

    def as_stored(self, rows: pa.Table) -> pa.Table:
        if LEFT_OUT_AS in rows.column_names:
            rows = rows.filter(rows[LEFT_OUT_AS].is_null())
        return self.bins.gather(rows) if self.bins else rows.select(self.schema.names)


_CRASH_COLUMNS = "timestamp, latitude, longitude, severity"
_COUNT_BINS, _SPEED_BINS = Bins(COUNT_BINS, counts_to_bins), Bins(SPEED_BINS, speeds_to_bins)

INPUTS = {
    table.name: table
    for table in (
        InputTable(
            INTERSECTIONS,
            IntersectionBuilder,
            by_key("intersection_id"),
            tallier=IntersectionTallier(),
        ),
        InputTable(
            CRASHES, CrashBuilder, duplicates.resolve_crashes, needs=_CRASH_COLUMNS, tallier=CrashTallier()
        ),
        InputTable(
            COUNTS,
            CountBuilder,
            duplicates.resolve_counts,
            _COUNT_BINS,
            tallier=CountTallier(),
        ),
        InputTable(SPEEDS, SpeedBuilder, duplicates.resolve_speeds, _SPEED_BINS, tallier=SpeedTallier()),
        InputTable(EVENTS, EventBuilder, duplicates.resolve_events, by_day=True, tallier=EventTallier()),
        InputTable(ROADS, RoadBuilder, by_key("geometry", "control", LEFT_OUT_AS), tallier=RoadTallier()),
        InputTable(WEATHER, WeatherBuilder, resolve_weather, tallier=WeatherTallier()),
        InputTable(DETECTORS, DetectorBuilder, resolve_detectors, is_optional=True),
        InputTable(
            CONTROLLER_LOGS,
            LogBuilder,
            by_key(*CONTROLLER_LOGS.names),
            by_day=True,
            tallier=ControllerTallier(),
            is_optional=True,
            summary=DETECTOR_BINS,
        ),
    )
}


def core_inputs() -> list[str]:
    """The tables that every project has, which the job `ingest` reads."""
    return [name for name, table in INPUTS.items() if not table.is_optional]


def check_mapping(mapping: FileMapping) -> None:
    """Raises ValueError if it names a table or a field that does not exist."""
    fields = {name: table.reader.headers for name, table in INPUTS.items()}
    fields |= {"trajectories": recording_headers.TRAJECTORIES, "signals": recording_headers.SIGNALS}
    if mapping.kind not in fields:
        raise ValueError(f'a mapping has kind = "{mapping.kind}", which is not one of {", ".join(fields)}')
    known = fields[mapping.kind]
    for name in (*mapping.columns, *mapping.constants, *mapping.values, *mapping.scale):
        if name not in known:
            nearest = difflib.get_close_matches(name, known, 1, 0)[0]
            raise ValueError(f"{mapping.kind} have no field `{name}`; the nearest is `{nearest}`")
