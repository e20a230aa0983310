"""Shows how recordings were understood: one file for `vttsi read`, and the files of a new layout for a run."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.trajectories import LANES, SIGNALS, TRAJECTORIES
from vttsi_pipeline.ingest.preview import Preview, reasons_of
from vttsi_pipeline.ingest.rows import REJECTED
from vttsi_pipeline.ingest.settings import ReadingSettings
from vttsi_pipeline.ingest.tally import Tally
from vttsi_pipeline.project import Project
from vttsi_pipeline.recordings.times import with_times
from vttsi_pipeline.steps.recordings.reading import stored_recordings
from vttsi_pipeline.steps.recordings.stored import Stored, store
from vttsi_pipeline.storage.recordings import WINDOW_S, read_rows, to_arrow

if TYPE_CHECKING:
    from vttsi_pipeline.recordings.readers.recording import Recording

_TABLES = (TRAJECTORIES, SIGNALS, LANES)


def tally_of(files: Sequence[Stored], config: ReadingSettings) -> Tally:
    from vttsi_pipeline.recordings.readers.tally import RecordingTallier

    tallier = RecordingTallier()
    for each in files:
        tallier.messages.update(each.messages)
        for schema in (schema for schema in _TABLES if schema.name in each.contents.rows):
            spans = [(n * WINDOW_S, (n + 1) * WINDOW_S) for n in each.windows(schema.name)]
            for span in spans or [None]:  # type: ignore[list-item]
                tallier.add(each.name, schema.name, read_rows([each.folder], schema, span), each.dated)
    return tallier.tally(config)


def recording_layouts(project: Project) -> list[str]:
    return list(dict.fromkeys(each.headers for each in stored_recordings(project) if each.headers))


def describe_recordings(project: Project, headers: str) -> str:
    if not (files := [each for each in stored_recordings(project) if each.headers == headers]):
        return ""
    more = f" and {len(files) - 1:,} more" * (len(files) > 1)
    return tally_of(files, project.config).under(
        f"New layout of recordings ({files[0].layout}): {files[0].name}{more}. Check these totals against the source."
    )


def preview_recording(recording: "Recording", config: ReadingSettings) -> Preview:
    """Of a file with several tables, that of the recording's kind is given, or else the first."""
    faults = [REJECTED.empty_table().to_pandas()]
    recording.on_rejected = faults.append
    with TemporaryDirectory(prefix="vttsi-") as folder:
        # The caller refuses a file with too many bad rows, once it has shown them.
        stored = store(recording, Path(folder), config.ingest.model_copy(update={"max_quarantined_share": 1}))
        held = [schema for schema in _TABLES if schema.name in stored.contents.rows]
        # A file of the collector may tell only that it was listening.
        schema = next((each for each in held if each.name == recording.kind), (held or _TABLES)[0])
        table = _as_canonical(read_rows([stored.folder] if held else [], schema), schema, stored.dated)
        tally = tally_of([stored], config)
    rejected = pa.Table.from_pandas(pd.concat(faults).sort_values("line"), REJECTED, preserve_index=False)
    notes = stored.notes + [f"The CSV gives its {schema.name} only."] * (len(held) > 1)
    report = [
        f"{recording.name}: {' and '.join(each.name for each in held) or 'no messages'}, layout {stored.layout}",
        *(f"  {note}" for note in notes),
        f"Rows: {stored.rows_read:,} read, {stored.rows_read - stored.rows_rejected:,} accepted, "
        f"{stored.rows_rejected:,} quarantined.",
        *reasons_of(rejected),
        *(f"Warning: {warning}" for warning in stored.warnings),
        tally.under(
            f"Check these totals against the source.{f' Times are in {config.timezone}.' * stored.dated}"
        ),
    ]
    return Preview(table, stored.rows_rejected, report, tally, table)


def _as_canonical(rows: pd.DataFrame, schema: TableSchema, dated: bool) -> pa.Table:
    table = to_arrow(rows, schema)
    if "t" not in rows:
        return table
    times = with_times(rows[["t"]], dated)["timestamp" if dated else "seconds"]
    return table.set_column(schema.names.index("t"), "timestamp", pa.array(times))
