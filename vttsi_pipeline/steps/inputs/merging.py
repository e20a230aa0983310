"""Merges the staged files of one kind. Later files win."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.arrays import micros
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.periods import DAY, DAY_US, EPOCH
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.parking import without_parked
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.storage.file_records import FileRecord


class Repeats(NamedTuple):
    """How many rows of each file were duplicates; and by losing and winning file, how many had other values."""

    duplicates: dict[str, int]
    disputes: list[tuple[str, str, int]]


class Merged(NamedTuple):
    """The surviving rows of one part, and of all `parts_around` it."""

    rows: pa.Table
    repeats: Repeats
    around: pa.Table


def parts_around(kind: str, part: str) -> list[str]:
    """The parts that decide which rows of this one survive. A correction may move an event by up to a day."""
    if not INPUTS[kind].by_day:
        return [part]
    return [str(date.fromisoformat(part) + DAY * step) for step in (-1, 0, 1)]


def merge_part(
    project: Project, kind: str, files: Mapping[str, FileRecord], part: str, known_ids: pa.Array | None = None
) -> Merged:
    """`known_ids` saves reading the list of sites for each of many parts."""
    table, staging, parts = INPUTS[kind], staging_of(project, kind), parts_around(kind, part)
    pieces = [
        (place, piece)
        for place, record in enumerate(files.values())
        for each in parts
        if each in record.pieces
        for piece in staging.read(record, each, table.row_schema)
    ]
    tables = [piece for _, piece in pieces] or [table.row_schema.empty_table()]
    rows = pa.concat_tables(tables).combine_chunks()
    file = np.repeat(np.array([place for place, _ in pieces], np.int32), [len(piece) for _, piece in pieces])
    if table.by_day:
        rows = rows.take(np.lexsort((rows["line"].to_numpy(), file)))
    around, duplicate, beaten_by = table.resolve(rows)
    if table.is_from_sensors:
        ids = pa.array(project.intersection_ids(), pa.string()) if known_ids is None else known_ids
        around = without_parked(around, ids, project.config)
    survivors = around
    if table.by_day:
        is_own, survivors = _is_on(rows, part), around.filter(_is_on(around, part))
        duplicate, beaten_by = duplicate & is_own, np.where(is_own, beaten_by, -1)
    return Merged(survivors, _repeats(rows, list(files), file, duplicate, beaten_by), around)


def _is_on(rows: pa.Table, day: str) -> np.ndarray:
    return np.equal(micros(rows["timestamp"]) // DAY_US, (date.fromisoformat(day) - EPOCH).days)


def _repeats(
    rows: pa.Table, names: list[str], file: np.ndarray, duplicate: np.ndarray, beaten_by: np.ndarray
) -> Repeats:
    beaten = np.flatnonzero(beaten_by >= 0)
    if not duplicate.any() and not len(beaten):
        return Repeats({}, [])
    counts = np.bincount(file[duplicate & rows["leading"].to_numpy()], minlength=len(names))
    # One line of a file may have become many rows.
    lost = np.unique([file[beaten], file[beaten_by[beaten]], rows["line"].to_numpy()[beaten]], axis=1)
    pairs, lines = np.unique(lost[:2, lost[0] != lost[1]], axis=1, return_counts=True)
    return Repeats(
        {name: int(count) for name, count in zip(names, counts, strict=True) if count},
        [(names[loser], names[winner], int(n)) for loser, winner, n in zip(*pairs, lines, strict=True)],
    )
