"""Reads one input file into the cache, and its bad rows into the quarantine."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.config import Config
from vttsi_pipeline.data_contracts.expectations import deciding_rows
from vttsi_pipeline.data_contracts.inputs import UNDATED
from vttsi_pipeline.ingest.checks.people import are_people, without_people
from vttsi_pipeline.ingest.checks.sensors import add_traffic, check_time_zone, traffic_by_hour
from vttsi_pipeline.ingest.files.safe_csv import write_csv
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS, InputTable
from vttsi_pipeline.ingest.rows import REJECTED, Batch, NoRowsError
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import FUTURE_MARGIN_S, refusal
from vttsi_pipeline.steps.inputs.parking import (
    NOT_OVER,
    PARKED,
    RETIRED,
    UNKNOWN_ID,
    is_after_retirement,
    is_unlisted,
)
from vttsi_pipeline.storage.days import split_by_day
from vttsi_pipeline.storage.file_records import FileRecord
from vttsi_pipeline.storage.files import hash_values, replacing
from vttsi_pipeline.storage.staged_files import (
    WHOLE_TABLE,
    Staging,
    append_piece,
    without_empty_columns,
)

IN_FUTURE = "the time is in the future"
_ROWS_PER_SPLIT = 1_000_000


def staging_of(project: Project, kind: str) -> Staging:
    return Staging(project.output / "cache" / kind)


def stage_file(
    project: Project, kind: str, name: str, record: FileRecord, known_ids: pa.Array, may_be_empty: bool
) -> pa.Table:
    """Fill in `record`. Returns the rows that decide whether the accepted rows meet the contract."""
    table = INPUTS[kind]
    deciding: list[pa.Table] = []
    try:
        with replacing(staging_of(project, kind).path(record)) as temporary, ExitStack() as stack:
            sink = stack.enter_context(pa.OSFile(str(temporary), "wb"))
            reading = Reading(project.folder / name, table, project.config, name)
            batches = (
                _reject_strays(batch, table, known_ids, project.config, record) for batch in reading.batches()
            )
            for rows in _gathered(_quarantining(batches, project.quarantine_path(name), name, record)):
                deciding.append(
                    deciding_rows(without_people(rows) if kind == "crashes" else rows, table.schema)
                )
                record.rows_staged += pc.sum(rows["leading"]).as_py()
                record.has_people |= kind == "crashes" and bool(are_people(rows).any())
                if kind == "counts":
                    by_hour = traffic_by_hour(rows, project.config.timezone)
                    record.traffic = add_traffic(filter(None, [record.traffic, by_hour]))
                filled = without_empty_columns(rows)
                for part, piece in split_by_day(filled) if table.is_daily else [(WHOLE_TABLE, filled)]:
                    record.pieces.setdefault(part, []).append(append_piece(sink, piece))
        record.layout, record.rows_read = reading.layout, reading.rows_read
        record.headers = hash_values(kind, reading.columns and reading.columns.header_set())
        record.notes, record.warnings = list(reading.notes), list(reading.warnings)
        for finding in check_time_zone(record.traffic, project.config.timezone) if record.traffic else ():
            record.odd_clock, record.is_clock_wrong = finding
        if waiting := record.reasons.get(NOT_OVER):
            record.warnings.append(
                f"{waiting:,} crashes have only a year or a month that has not ended. They are used once it has, "
                "since nothing tells how much of it they cover."
            )
    except OSError:
        raise
    except Exception as error:
        record.rows_staged, record.pieces, record.reasons, record.bad_rows, deciding = 0, {}, {}, 0, []
        if isinstance(error, NoRowsError) and may_be_empty:
            # A quiet quarter of an hour has no events, but it does have counts.
            (record.notes if kind == "events" else record.warnings).append("The file has no rows.")
        else:
            record.error = refusal(name, error)
    return pa.concat_tables(deciding) if deciding else pa.table({})


def _reject_strays(
    batch: Batch, table: InputTable, known_ids: pa.Array, config: Config, record: FileRecord
) -> Batch:
    """Reject the rows that are well formed but cannot belong to this project."""
    if "timestamp" not in table.schema.names or table.has_forecasts or not batch.rows.num_rows:
        return batch
    if table.is_from_sensors:
        unknown = is_unlisted(batch.rows, known_ids)
        if pc.any(unknown).as_py():
            ids = pc.unique(batch.rows["intersection_id"].filter(unknown)).to_pylist()
            record.unknown_ids = sorted({*record.unknown_ids, *ids})
            record.unlisted_rows += pc.count_distinct(batch.rows["line"].filter(unknown)).as_py()
            batch = _park(batch, unknown, UNKNOWN_ID)
        if config.ingest.retired:
            batch = _park(batch, is_after_retirement(batch.rows, config), RETIRED)
    times = batch.rows["timestamp"].cast(pa.int64())
    future = pc.greater(times, int((time.time() + FUTURE_MARGIN_S) * 1e6))
    if pc.any(future).as_py():
        first = pc.min(times.filter(future)).as_py() / 1e6
        record.first_future = min(first, record.first_future or first)
        if "time_precision" in batch.rows.column_names:
            is_open = pc.and_(future, pc.is_in(batch.rows["time_precision"], pa.array(UNDATED))).fill_null(
                False
            )
            batch, future = _reject(batch, is_open, NOT_OVER), future.filter(pc.invert(is_open))
        batch = _reject(batch, future, IN_FUTURE)
    return batch


def _park(batch: Batch, is_parked: pa.ChunkedArray, reason: str) -> Batch:
    """A line that also holds rows to use, as with one column per site, stays. The merge drops its other rows."""
    lines = batch.rows["line"]
    return _reject(batch, pc.invert(pc.is_in(lines, pc.unique(lines.filter(pc.invert(is_parked))))), reason)


def _reject(batch: Batch, faulty: pa.ChunkedArray, reason: str) -> Batch:
    """An input row goes whole, with every row that it gave."""
    rows = batch.rows
    faulty = pc.is_in(rows["line"], pc.unique(rows["line"].filter(faulty)))
    lost = rows.filter(pc.and_(faulty, rows["leading"]))
    site = lost["intersection_id"].cast(pa.string()).fill_null("")
    text = pc.binary_join_element_wise(site, lost["timestamp"].cast(pa.string()), " ")
    rejected = pa.table([lost["line"], pa.repeat(reason, len(lost)), text], schema=REJECTED)
    return Batch(rows.filter(pc.invert(faulty)), pa.concat_tables([batch.rejected, rejected]).sort_by("line"))


def _quarantining(batches: Iterable[Batch], path: Path, name: str, record: FileRecord) -> Iterator[pa.Table]:
    """Pass on each batch's rows, while its rejected rows go to the quarantine file."""
    path.unlink(missing_ok=True)
    reasons: Counter[str] = Counter()
    with ExitStack() as stack:
        output = None
        for rows, rejected in batches:
            if rejected.num_rows:
                if output is None:
                    output = stack.enter_context(stack.enter_context(replacing(path)).open("wb"))
                bad = rejected.filter(~pc.field("reason").isin(PARKED))
                if bad.num_rows and not record.first_fault:
                    record.first_fault = f"line {bad['line'][0]}: {bad['reason'][0]}"
                listed = rejected.add_column(0, "file", pa.repeat(name, len(rejected)))
                write_csv(listed, output, header=not reasons)
                reasons.update(rejected["reason"].to_pylist())
            if rows.num_rows:
                yield rows
    record.reasons = dict(reasons.most_common())
    record.bad_rows = sum(count for reason, count in reasons.items() if reason not in PARKED)


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Fewer, larger tables, so that a file sorted by site does not shatter into tiny pieces of days."""
    waiting: list[pa.Table] = []
    for table in tables:
        waiting.append(table)
        if sum(map(len, waiting)) >= _ROWS_PER_SPLIT:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)
