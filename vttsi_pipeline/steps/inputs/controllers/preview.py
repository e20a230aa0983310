"""Shows what one controller log gives by itself, for `vttsi read`."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.controllers.day import ControllerDay, describe_doubts
from vttsi_pipeline.controllers.detectors import detectors_on
from vttsi_pipeline.data_contracts.controllers import DETECTORS, LOGGED_BY
from vttsi_pipeline.data_contracts.outputs import APPROACHES
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.binning import counts_to_bins
from vttsi_pipeline.ingest.checks.sensors import check_sensors, check_time_zone, traffic_by_hour
from vttsi_pipeline.ingest.files.unpacking import is_data_file
from vttsi_pipeline.ingest.names import listed, shown
from vttsi_pipeline.ingest.preview import Preview, reasons_of
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.tables.controllers.detectors import is_detector_table
from vttsi_pipeline.periods import DAY, EPOCH
from vttsi_pipeline.storage.days import split_by_day
from vttsi_pipeline.storage.folders import file_order

_SIGNALS_SHOWN = 5
_NO_TABLE = "No detector table was found. Put one beside the log, with `detector` in its name."


def detector_tables_beside(log: Path) -> dict[str, Path]:
    found = (each for each in log.parent.glob("*") if each.is_file() and is_data_file(each))
    return {name: Path(name) for name in sorted(map(str, found), key=file_order) if is_detector_table(name)}


def preview_log(reading: Reading, tables: dict[str, Path]) -> Preview:
    """The log's counts, with the detector `tables` by name."""
    config, batches = reading.config, list(reading.batches())
    rows, rejected = (pa.concat_tables(each) for each in zip(*batches, strict=True))
    detectors, warnings = read_detectors(
        [Reading(path, INPUTS[DETECTORS.name], config, name) for name, path in tables.items()]
    )
    days: dict[date, ControllerDay] = {}
    doubts = defaultdict[str, dict](dict)
    for name, piece in split_by_day(rows):
        day = date.fromisoformat(name)
        number, before = (day - EPOCH).days, days[day - DAY].carried if day - DAY in days else None
        days[day] = ControllerDay.of(number, {reading.name: [piece]}, detectors_on(detectors, number), before)
        for doubt, parts in days[day].doubts.items():
            doubts[doubt] |= dict.fromkeys(parts, day)
    found = list(days.values()) or [ControllerDay.of(0, {}, {}, None)]
    counts, by_detector = (
        pa.concat_tables(each.counts for each in found),
        pa.concat_tables(each.detector_bins for each in found),
    )
    bins = counts_to_bins(counts) if len(counts) else counts.select(INPUTS["counts"].stored.names)
    findings = [
        *check_time_zone(traffic_by_hour(bins, config.timezone), config.timezone),
        *check_sensors(bins, config.timezone),
    ]
    warnings += [*reading.warnings, *describe_doubts(doubts), *(each.message for each in findings)]
    duplicates, tallier = sum(sum(each.duplicates.values()) for each in found), reading.table.tallier
    tally = tallier.tally([tallier.sums(counts, by_detector, config)], config)
    notes = [
        *reading.notes,
        f"The detector table is {listed(list(tables))}." if tables else _NO_TABLE,
        *_counters(counts),
    ]
    report = [
        f"{reading.name}: {reading.table.name}, layout {reading.layout}",
        *(f"  {note}" for note in notes),
        f"Rows: {reading.rows_read:,} read, {len(rows) - duplicates:,} accepted, {duplicates:,} duplicate, "
        f"{len(rejected):,} quarantined.",
        *reasons_of(rejected),
        *(f"Warning: {warning}" for warning in warnings),
        tally.under(f"Check these totals against the source. Times are in {config.timezone}."),
    ]
    table = bins.select([name for name in bins.column_names if name != APPROACHES])
    return Preview(table, len(rejected), report, tally, rows.select(reading.table.schema.names))


def read_detectors(readings: Sequence[Reading]) -> tuple[pa.Table | None, list[str]]:
    tables, warnings = [], []
    for each in readings:
        rows, rejected = (pa.concat_tables(parts) for parts in zip(*each.batches(), strict=True))
        if each.config.ingest.refuses(len(rejected), each.rows_read):
            raise InputError(
                each.name, "too many of its rows are bad", "`vttsi read detectors` on it lists them."
            )
        warnings += [f"{each.name} has bad rows: {line.strip()}" for line in reasons_of(rejected)]
        tables.append(rows)
    table = INPUTS[DETECTORS.name]
    return table.as_stored(table.resolve(pa.concat_tables(tables)).rows) if tables else None, warnings


def _counters(counts: pa.Table) -> list[str]:
    vehicles = counts.filter(pc.is_valid(counts["vehicles"]))
    by_signal = vehicles.group_by("intersection_id", use_threads=False).aggregate([("stream", "distinct")])
    labels = {
        signal: ", ".join(streams)
        for signal, streams in zip(*by_signal[:_SIGNALS_SHOWN].to_pydict().values(), strict=True)
    }
    return [
        f"Signal {shown(signal)} is counted by {text.replace(LOGGED_BY, '')}."
        for signal, text in labels.items()
    ]
