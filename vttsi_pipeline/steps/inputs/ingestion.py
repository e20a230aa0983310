"""Brings one input table up to date: stages what changed, checks it, and only then writes the lake."""

from dataclasses import dataclass

import pyarrow as pa

from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.values.positions import SWAPPED
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps import arrivals
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.inputs.changes import find_changes, stage_changes
from vttsi_pipeline.steps.inputs.controllers.days import refresh_controller_days
from vttsi_pipeline.steps.inputs.derived import derived_days
from vttsi_pipeline.steps.inputs.file_checks import (
    Faults,
    check_files,
    files_in_use,
    find_faults,
    ingestion_report,
)
from vttsi_pipeline.steps.inputs.joined_people import with_true_warnings
from vttsi_pipeline.steps.inputs.merging import merge_part
from vttsi_pipeline.steps.inputs.sensor_health import freshness, sensor_faults
from vttsi_pipeline.steps.inputs.sites import modelled_digest
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.steps.inputs.table_checks import implausibilities
from vttsi_pipeline.steps.inputs.table_days import refresh_days
from vttsi_pipeline.steps.inputs.tallies import layouts_in_use, tally_of_table
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.staged_files import WHOLE_TABLE, Manifest

_PLAUSIBLE = "Nothing in the table as a whole looks like a mistake."
# The other table that a table's rows or checks depend on.
_READ_WITH = {"crashes": "intersections", "controllers": "detectors"}


@dataclass(frozen=True)
class Ingestion:
    """If `blocked`, the table as a whole is unusable, and the lake was left as it was."""

    checks: list[Check]
    report: pa.Table
    files_read: int
    blocked: bool


def ingest(project: Project, kind: str) -> Ingestion:
    staging = staging_of(project, kind)
    with project.lake.lock(kind):
        manifest = staging.load()
        waiting, files_read = stage_changes(project, kind, manifest)
        faults = find_faults(project, kind, manifest.files)
        errors = []
        if manifest.committed != _state(project, kind, manifest):
            # From here on the lake may be in between two states, so the manifest must not vouch for it.
            manifest.committed = None
            staging.save(manifest)
            errors = _commit(project, kind, manifest, faults, waiting)
        staging.save(manifest)
        staging.remove_unlisted(manifest)
        told = with_true_warnings(project, manifest, files_in_use(manifest, faults))
        of_files = check_files(project, kind, told, faults, waiting)
        checks = [*of_files, Check.of("plausible", _PLAUSIBLE, errors, manifest.findings)]
        if kind == "counts" and not errors:
            checks.append(Check.of("sensor_outages", "No sensor looks faulty.", (), manifest.outages))
        report = ingestion_report(kind, told, faults, waiting, bool(errors))
        project.lake.write(
            "ingestion",
            report,
            kind,
            state=_checked_state(project, kind, manifest),
            waiting=sorted(waiting),
            blocked=bool(errors),
            tally=manifest.tally,
            layouts=layouts_in_use(manifest),
            errors=[error for check in checks for error in check.errors],
            warnings=[warning for check in checks for warning in check.warnings],
        )
    # Freshness changes by the minute, so it is not stored.
    if kind == "counts" and not errors:
        checks.append(freshness(project))
    return Ingestion(checks, report, files_read, bool(errors))


def needs_ingest(project: Project, kind: str, only_settled: bool) -> bool:
    """Whether `ingest` would now come to another result than it last did. Reads no input."""
    manifest, last = staging_of(project, kind).load(), project.lake.notes("ingestion", kind)
    if last.get("state") != _checked_state(project, kind, manifest):
        return True
    changes, settle = find_changes(project, kind, manifest), project.config.live.settle_seconds
    if changes.gone or any(name not in changes.present for name in last["waiting"]):
        return True
    return any(not only_settled or arrivals.is_settled(path, settle) for path in changes.changed.values())


def is_whole(project: Project, kind: str) -> bool:
    """Whether the lake holds the table, and no run was cut short while it wrote it."""
    return staging_of(project, kind).head().get("committed") is not None


def _checked_state(project: Project, kind: str, manifest: Manifest) -> str:
    return hash_values(_state(project, kind, manifest), manifest.committed, project.stray_files(kind))


def _state(project: Project, kind: str, manifest: Manifest) -> str:
    """Everything that the stored table follows from, and which of its files exist."""
    lake, limit = project.lake, project.config.ingest.max_quarantined_share
    keys = [manifest.files.digest, *(record.key for record in manifest.last_good.values())]
    extra = lake.notes(_READ_WITH[kind]).get("digest") if kind in _READ_WITH else derived_days(project, kind)
    return hash_values(keys, extra, limit, manifest.known_ids, lake.parts(kind), lake.path(kind).exists())


def _commit(project: Project, kind: str, manifest: Manifest, faults: Faults, waiting: set[str]) -> list[str]:
    """Write the files in use into the lake. Returns the errors that forbid it."""
    table, files = INPUTS[kind], files_in_use(manifest, faults)
    manifest.findings = []
    # Without some of their crashes, places would look safe. Release 0.1.0 did not note a table's files.
    unread, stored = {*faults, *waiting}.difference(files), project.lake.notes(kind)
    if stored and (lost := sorted(unread.intersection(stored.get("files", unread)))):
        manifest.findings = [
            f"The stored {kind} stay as they are until {lost[0]} can be read or is removed. "
            "Changes to the other files wait until then."
        ]
        manifest.committed = _state(project, kind, manifest)
        return []
    # Going on without a list or counts that are there would give other sites, or another model.
    is_required = table.needs or (kind in ("intersections", "counts") and (manifest.files or waiting))
    if is_required and not files.total("rows_staged"):
        wanted = f"Add them as data/{table.place}, with the columns {table.needs}."
        advice = "Run again when the copy has finished." if waiting else wanted
        advice = "None of the rows in their files can be used." if manifest.files else advice
        return [f"There are no {kind} to read in {project.folder / 'data'}. {advice}"]
    if files and all(SWAPPED in faults.get(name, {}).get("readable", "") for name in files):
        return [
            f"All of the {kind} now have swapped coordinates, so nothing is scored until they are corrected."
        ]
    rows = None
    if not table.is_daily:
        rows, (manifest.duplicates, manifest.disputes), _ = merge_part(project, kind, files, WHOLE_TABLE)
    findings = implausibilities(project, kind, files, rows)
    manifest.findings = [finding.message for finding in findings if not finding.blocking]
    if errors := [finding.message for finding in findings if finding.blocking]:
        return errors
    if kind == "controllers":
        sums = refresh_controller_days(project, files, manifest)
    elif rows is None:
        (manifest.duplicates, manifest.disputes), sums = refresh_days(
            project, kind, files, manifest.known_ids
        )
        manifest.outages = sensor_faults(project) if kind == "counts" else []
    else:
        _write(project, kind, stored := table.as_stored(rows), list(files))
        sums = table.tallier.sums(rows, stored, project.config)
    manifest.tally = tally_of_table(project, kind, sums)
    manifest.files = manifest.files.used_but_for(faults)
    manifest.last_good = {name: record for name, record in manifest.last_good.items() if name in faults}
    manifest.committed = _state(project, kind, manifest)
    return []


def _write(project: Project, kind: str, rows: pa.Table, files: list[str]) -> None:
    # Sorted by every column, so that the table does not depend on how its rows were split into files.
    first = "timestamp" if "timestamp" in rows.column_names else rows.column_names[0]
    rows = rows.sort_by([(name, "ascending") for name in dict.fromkeys([first, *rows.column_names])])
    project.lake.tidy(kind)
    more = {"without_names": modelled_digest(rows)} if kind == "intersections" else {}
    project.lake.write(kind, rows, digest=table_digest(rows), files=files, **more)
