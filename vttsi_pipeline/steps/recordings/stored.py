"""Stores the rows of one recording, and describes what it holds."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.trajectories import LANES
from vttsi_pipeline.ingest.rows import NoRowsError
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.storage.digests import group_digests
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.recordings import WINDOW_S, Contents, read_rows, write_recording

if TYPE_CHECKING:
    from vttsi_pipeline.recordings.readers.recording import Recording

# A file's `windows` name this beside its tables: the quarter hours in which the collector was listening.
LISTENING = "listening"
TIMED = ("trajectories", "signals", LISTENING)


@dataclass(frozen=True)
class Stored:
    """One file as it was read. `key` changes whenever its rows may have."""

    name: str
    folder: Path
    key: str = ""
    signature: str = ""
    layout: str = ""
    dated: bool = False
    is_v2x: bool = False
    epsg: int | None = None
    rows_read: int = 0
    rows_rejected: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    contents: Contents = field(default_factory=Contents)
    # What the files of one layout share.
    headers: str = ""
    messages: dict[str, int] = field(default_factory=dict)
    # By stream, the starts and ends of listening. Only the files of `vttsi collect` tell them.
    listening: dict[str, list[list[float]]] = field(default_factory=dict)

    def windows(self, *tables: str) -> set[int]:
        return {number for table in tables for number in self.contents.windows.get(table, ())}

    def key_of(self, windows: Iterable[int]) -> str:
        """Changes whenever its rows in these windows may have."""
        digests = self.contents.digests
        return hash_values([digests.get(str(each)) for each in windows]) if digests else self.key

    def overlaps(self, start: float, end: float) -> bool:
        span = self.contents.span
        return bool(span) and span[0] < end and span[1] >= start


def store(recording: "Recording", folder: Path, settings: IngestSettings) -> Stored:
    """Read a file into `folder`. Raises InputError if it cannot be used."""
    from vttsi_pipeline.recordings.readers.reading import check_rejected, read_pieces

    contents = write_recording(folder, read_pieces(recording))
    check_rejected(recording, settings)
    if LANES.name in contents.rows:
        contents.maps = _map_digests(folder, recording.epsg)
    _add_listening(contents, [spell for spells in recording.listening.values() for spell in spells])
    if not (contents.rows or recording.listening) and recording.first_fault:
        line, reason = recording.first_fault
        raise NoRowsError(recording.name, f"{reason}, and no row can be used", "Correct its rows.", line)
    if not (contents.rows or recording.listening):
        raise NoRowsError(
            recording.name, "it holds no trajectories, BSM, PSM, SPaT or MAP", "Check its export."
        )
    facts = ("layout", "is_v2x", "epsg", "rows_read", "rows_rejected", "notes", "warnings", "listening")
    learnt = {name: getattr(recording, name) for name in facts}
    headers = recording.columns.header_set() if recording.columns else sorted(contents.rows)
    headers = [] if recording.listening else headers
    learnt["headers"] = hash_values(recording.layout, headers) if contents.rows else ""
    learnt["messages"] = dict(recording.messages)
    folder.mkdir(parents=True, exist_ok=True)
    return Stored(recording.name, folder, dated=recording.is_dated, contents=contents, **learnt)


def _map_digests(folder: Path, epsg: int | None) -> dict[str, str]:
    """In degrees and without the lanes' numbers, so that a MAP is the same in any file's UTM zone."""
    from vttsi_pipeline.recordings.places import with_degrees

    nodes = with_degrees(read_rows([folder], LANES), epsg).drop(columns=["lane_id", "x", "y"])
    codes, keys = pd.factorize(nodes["intersection_id"])
    digests = group_digests(pa.Table.from_pandas(nodes, preserve_index=False), codes)
    return {keys[code]: digest for code, digest in digests.items()}


def _add_listening(contents: Contents, spells: list[list[float]]) -> None:
    if times := [*(time for spell in spells for time in spell), *(contents.span if spells else ())]:
        contents.span = [min(times), max(times)]
    windows = {
        number
        for start, end in spells
        if end > start
        for number in range(math.floor(start / WINDOW_S), math.ceil(end / WINDOW_S))
    }
    if windows:
        contents.windows[LISTENING] = sorted(windows)
