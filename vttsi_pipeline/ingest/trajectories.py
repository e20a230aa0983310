"""Reads a recording of any known form: trajectories, V2X messages or signal states."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from vttsi_pipeline.conflicts.kinematics import complete_trajectories
from vttsi_pipeline.data_contracts.trajectories import TRAJECTORIES
from vttsi_pipeline.ingest.rows import NoRowsError
from vttsi_pipeline.ingest.trajectories_pneuma import is_pneuma, read_pneuma
from vttsi_pipeline.ingest.trajectories_recording import Piece, Recording, conform
from vttsi_pipeline.ingest.trajectories_sanity import check_units
from vttsi_pipeline.ingest.trajectories_sumo import read_fcd
from vttsi_pipeline.ingest.trajectories_tables import read_table
from vttsi_pipeline.ingest.trajectories_text import read_blocks
from vttsi_pipeline.ingest.v2x import is_message_log, read_messages
from vttsi_pipeline.tables import TableSchema

MAX_REJECTED_SHARE = 0.05


def read_trajectories(path: Path | str, **options: Any) -> pd.DataFrame:
    """A whole file as complete trajectories. The options are the fields of `Recording`."""
    samples = read_whole(Recording(Path(path), str(path), **options), TRAJECTORIES)
    return complete_trajectories(samples.drop(columns="elevation"))


def read_whole(recording: Recording, schema: TableSchema) -> pd.DataFrame:
    parts = [rows for table, rows in read_pieces(recording) if table is schema]
    check_rejected(recording, MAX_REJECTED_SHARE)
    if not parts:
        raise nothing_found(recording, schema)
    return pd.concat(parts, ignore_index=True)


def read_pieces(recording: Recording) -> Iterator[Piece]:
    """The file's rows, some at a time, each piece meeting its contract. Bad rows go to `recording.reject`."""
    checked = False
    try:
        for piece in _raw_pieces(recording):
            rows = recording.accept(piece)
            if piece.schema is TRAJECTORIES and not checked and len(rows):
                recording.declare_crs()
                check_units(recording, rows)
                checked = True
            if len(rows):
                yield Piece(piece.schema, rows)
    except (EOFError, zlib.error) as error:
        raise recording.error(f"it is damaged or cut short ({error})", "Copy it again.") from None


def check_rejected(recording: Recording, most_share: float) -> None:
    if recording.first_fault and recording.rows_rejected > most_share * recording.rows_read:
        line, reason = recording.first_fault
        cause = f"{reason}; {recording.rows_rejected:,} of {recording.rows_read:,} rows cannot be used"
        raise recording.error(cause, "Correct or remove those rows.", line)


def nothing_found(recording: Recording, schema: TableSchema) -> Exception:
    known = f"it was read as {recording.layout}, and " if recording.layout else ""
    wanted = "BSM or PSM" if schema is TRAJECTORIES else "SPaT"
    return recording.error(f"{known}it holds no {schema.name}", f"Give a file of {schema.name} or {wanted}.")


def empty(schema: TableSchema) -> pd.DataFrame:
    return conform(pd.DataFrame(), schema)


def _raw_pieces(recording: Recording) -> Iterator[Piece]:
    if not recording.path.is_file():
        raise recording.error("no such file", "Check the path.")
    head = next(read_blocks(recording), "")
    if not head.strip():
        raise NoRowsError(recording.name, "the file is empty", "Export it again, or remove it.")
    if head.lstrip().startswith("<"):
        if "<fcd-export" not in head:
            raise recording.error("this XML is not floating-car output", "Run SUMO with --fcd-output.")
        return read_fcd(recording, head)
    if is_message_log(head):
        return read_messages(recording, head)
    return read_pneuma(recording) if is_pneuma(head) else read_table(recording)
