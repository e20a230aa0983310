"""Reads a recording of any known form: trajectories, V2X messages or signal states."""

import re
from collections.abc import Iterator

import pandas as pd

from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.trajectories import TRAJECTORIES
from vttsi_pipeline.ingest.files.unpacking import Payload
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.recordings.readers.recording import Piece, Recording
from vttsi_pipeline.recordings.readers.tables.reading import read_table
from vttsi_pipeline.recordings.readers.text import read_head
from vttsi_pipeline.recordings.readers.trajectories.bumpers import FROM_THE_FRONT, centred
from vttsi_pipeline.recordings.readers.trajectories.placeholders import without_placeholders
from vttsi_pipeline.recordings.readers.trajectories.pneuma import is_pneuma, read_pneuma
from vttsi_pipeline.recordings.readers.trajectories.ssam import is_ssam, read_trj
from vttsi_pipeline.recordings.readers.trajectories.sumo import read_fcd
from vttsi_pipeline.recordings.readers.trajectories.units import check_units
from vttsi_pipeline.recordings.readers.v2x.json_files import is_message_log, read_messages
from vttsi_pipeline.recordings.shared_ids import with_namesakes_apart


def read_pieces(recording: Recording) -> Iterator[tuple[TableSchema, pd.DataFrame]]:
    """The file's rows, some at a time, meeting their contracts. Bad rows go to `recording.reject`."""
    checked, fronts = False, []
    for piece in _raw_pieces(recording):
        rows = recording.accept(piece)
        if piece.schema is TRAJECTORIES and len(rows):
            # Ids are stored as they were sent, since a person's track goes on in other files.
            users = with_namesakes_apart(rows) if recording.is_v2x else rows
            users = without_placeholders(recording, users)
            if not checked:
                recording.declare_crs()
                check_units(recording, users)
            rows, checked = users.assign(track_id=rows["track_id"]), True
        if len(rows) and recording.is_at_front:
            fronts.append(rows)
        elif len(rows):
            yield piece.schema, rows
    # Where a vehicle points shows only in its path, and its rows may lie anywhere in the file.
    if fronts:
        recording.note(FROM_THE_FRONT)
        yield TRAJECTORIES, centred(pd.concat(fronts, ignore_index=True))


def check_rejected(recording: Recording, settings: IngestSettings) -> None:
    if recording.first_fault and settings.refuses(recording.rows_rejected, recording.rows_read):
        line, reason = recording.first_fault
        cause = f"{reason}; {recording.rows_rejected:,} of {recording.rows_read:,} rows cannot be used"
        remedy = "Correct or remove those rows."
        if recording.columns and (measure := re.match(r"`(length|width|speed|heading)` is outside", reason)):
            remedy += f" If the column is in another unit, set scale.{measure[1]} in a mapping."
        raise recording.error(cause, remedy, line)


def _raw_pieces(recording: Recording) -> Iterator[Piece]:
    if is_ssam(Payload(recording.path, recording.journal).head(8)):
        return read_trj(recording)
    head = read_head(recording)
    if head.lstrip().startswith("<"):
        if "<fcd-export" not in head:
            raise recording.error("this XML is not floating-car output", "Run SUMO with --fcd-output.")
        return read_fcd(recording, head)
    if is_message_log(head):
        return read_messages(recording, head)
    return read_pneuma(recording) if is_pneuma(head) else read_table(recording, head)
