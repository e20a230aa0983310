"""What is said of one file of crashes must allow for the tables of people that other files hold."""

from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

from vttsi_pipeline.ingest.awaited_people import awaited
from vttsi_pipeline.ingest.checks.duplicates import joined_among
from vttsi_pipeline.ingest.checks.people import are_people, still_true
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.storage.file_records import FileRecord, Records
from vttsi_pipeline.storage.staged_files import WHOLE_TABLE, Manifest


def _rows(project: Project, *records: FileRecord) -> pa.Table:
    staging, schema = staging_of(project, "crashes"), INPUTS["crashes"].row_schema
    pieces = [piece for each in records if each.pieces for piece in staging.read(each, WHOLE_TABLE, schema)]
    return pa.concat_tables([schema.empty_table(), *pieces]).combine_chunks()


def with_true_warnings(project: Project, manifest: Manifest, in_use: Records) -> Manifest:
    """A copy to report from, without the warnings that a table of people has answered."""
    if not in_use.total("has_people"):
        return manifest
    doubted = {name: each for name, each in in_use.items() if any(map(awaited, each.warnings))}
    if not doubted:
        return manifest
    rows = _rows(project, *in_use.values())
    crashes, people = INPUTS["crashes"].resolve(rows).rows, rows.filter(are_people(rows))
    answered = {
        name: replace(each, warnings=still_true(each.warnings, _rows(project, each), crashes, people))
        for name, each in doubted.items()
        if each.key == manifest.files[name].key
    }
    return replace(manifest, files=manifest.files.updated(answered))


def crashes_of(
    project: Project, files: Mapping[str, FileRecord], stored: Mapping[str, FileRecord]
) -> pa.Table:
    """The crashes of some files, with their people. For tables of people, the crashes of all files."""
    own = _rows(project, *files.values())
    if are_people(own).all():
        return INPUTS["crashes"].resolve(_rows(project, *stored.values())).rows
    others = _rows(project, *(record for name, record in stored.items() if name not in files))
    return joined_among(own, others)[0]
