"""Takes the last good versions out of a cache of release 0.1.0, for files that were damaged since its last run."""

from contextlib import suppress

import pyarrow as pa

from vttsi_pipeline.config import Config
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import content_hash
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.storage.days import split_by_day
from vttsi_pipeline.storage.file_records import FileRecord
from vttsi_pipeline.storage.files import hash_values, replacing
from vttsi_pipeline.storage.staged_files import WHOLE_TABLE, Staging, append_piece

_MAPPING_FIELDS = (
    "kind name files headers columns constants values scale missing site_columns default_class merge_rows crs "
    "timezone date_order timestamp_marks speed_unit encoding separator decimal header_line"
)


def changed_since_first_release(project: Project, kind: str, units: str) -> dict[str, FileRecord]:
    """An unchanged file is left out: if it is refused now, that release may have misread it."""
    staging, settings, records = staging_of(project, kind), _settings_then(project.config), {}
    manifest = staging.head(version=1)
    for name, stored in manifest["files"].items() if manifest.get("committed") else ():
        record = FileRecord(**stored, units=units, used=True)
        with suppress(OSError):
            if content_hash(project.folder / name) == record.content:
                continue
        if record.settings == settings and record.pieces and staging.path(record).exists():
            if INPUTS[kind].by_day:
                _split_into_days(staging, record, INPUTS[kind].row_schema)
            records[name] = record
    return records


def _settings_then(config: Config) -> str:
    """That release's hash of the reading settings. It alone tells the time zone that a file was read in."""
    mappings = [
        each.model_dump(mode="json", include=set(_MAPPING_FIELDS.split()))
        | {"sheet": next(iter(each.sheet), None)}
        for each in config.ingest.mapping
    ]
    chosen = {"date_order": config.ingest.date_order, "mapping": mappings}
    return hash_values("0.1.0", chosen, config.timezone, config.speed_unit)


def _split_into_days(staging: Staging, record: FileRecord, schema: pa.Schema) -> None:
    rows = pa.concat_tables(staging.read(record, WHOLE_TABLE, schema))
    record.key = hash_values(record.key, "by day")
    with replacing(staging.path(record)) as temporary, pa.OSFile(str(temporary), "wb") as sink:
        record.pieces = {day: [append_piece(sink, piece)] for day, piece in split_by_day(rows)}
