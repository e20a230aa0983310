"""The signal states that were derived from controllers' logs. Each day of them stands among the recordings."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

from vttsi_pipeline.data_contracts.controllers import inner_table
from vttsi_pipeline.data_contracts.trajectories import SIGNALS
from vttsi_pipeline.ingest.arrays import micros
from vttsi_pipeline.periods import BIN_US
from vttsi_pipeline.project import Project
from vttsi_pipeline.recordings.times import seconds_of
from vttsi_pipeline.storage.digests import group_digests
from vttsi_pipeline.storage.recordings import Contents, write_recording

FROM_CONTROLLERS = "controllers, "


def state_files(project: Project) -> Iterator[tuple[str, str]]:
    """Names and paths."""
    lake, table = project.lake, inner_table("signal_states")
    return ((f"{FROM_CONTROLLERS}{day}", str(lake.path(table, day))) for day in lake.parts(table))


def store_states(path: Path, folder: Path) -> Contents:
    """They meet the contract already, and no mapping or setting of a user's file is meant for them."""
    table = pq.read_table(path)
    rows, digests = table.to_pandas(), group_digests(table, micros(table["timestamp"]) // BIN_US)
    folder.mkdir(parents=True, exist_ok=True)
    contents = write_recording(folder, [(SIGNALS, rows.assign(t=seconds_of(rows)))] if len(rows) else [])
    return replace(contents, digests={str(window): digest for window, digest in digests.items()})
