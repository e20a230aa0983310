"""Finds the files of one table that must be read again, and brings the manifest up to date with them."""

import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.expectations import load_library, validate
from vttsi_pipeline.data_contracts.guard import violations
from vttsi_pipeline.errors import InputError, VttsiError
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps import arrivals
from vttsi_pipeline.steps.inputs.first_cache import changed_since_first_release
from vttsi_pipeline.steps.inputs.staging import stage_file, staging_of
from vttsi_pipeline.steps.parallel import for_each
from vttsi_pipeline.storage.file_records import FileRecord
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.staged_files import Manifest, Staging
from vttsi_pipeline.storage.versions import RELEASE

# So many files are read between two runs of the suite, which bounds the memory of a first run.
_FILES_AT_ONCE = 2000


class Changes(NamedTuple):
    """The files to look at again, those that would read differently even if unchanged, and those removed."""

    changed: dict[str, Path]
    outdated: set[str]
    gone: set[str]
    present: Collection[str]


def find_changes(project: Project, kind: str, manifest: Manifest) -> Changes:
    """One system call for each file, since a file that is rewritten in place leaves its folder as it was."""
    outdated, folder, records = _outdated(project, kind, manifest), f"{project.folder}/", manifest.files
    known = dict(zip(records.names, records.column("signature"), strict=True))
    present = {name: arrivals.signature(folder + name) for name in project.input_names(kind)}
    changed = [name for name, now in present.items() if known.get(name) != now or name in outdated]
    for name in changed:
        if (legible := name.encode(errors="replace").decode()) != name:
            raise InputError(legible, "its name is not UTF-8 text", "Rename the file.")
    paths = {name: project.folder / name for name in sorted(changed)}
    return Changes(paths, outdated, arrivals.gone(known, present), present)


def stage_changes(project: Project, kind: str, manifest: Manifest) -> tuple[set[str], int]:
    """Returns the files that are still being copied, and how many were read."""
    staging, known_ids = staging_of(project, kind), _known_ids(project, kind)
    settings, ids_hash = _reading_settings(project), hash_values(known_ids)
    units, ids = f"{project.config.timezone} {project.config.speed_unit}", pa.array(known_ids, pa.string())
    if not manifest.files:
        manifest.files = manifest.files.updated(changed_since_first_release(project, kind, units))
    changed, outdated, gone, _ = find_changes(project, kind, manifest)
    manifest.files = manifest.files.without(gone)
    for name in gone:
        project.quarantine_path(name).unlink(missing_ok=True)
    if changed:
        load_library()  # Now, while a new file has to settle anyway.
    waiting = arrivals.wait_until_settled(changed, project.config.live.settle_seconds)
    records: dict[str, FileRecord] = {}
    staged: dict[str, pa.Table] = {}

    def restage(name: str) -> None:
        path, earlier = changed[name], records.get(name)
        signature = arrivals.signature(path)
        try:
            content, error = arrivals.content_hash(path), None
        except OSError as fault:
            content, error = "", arrivals.refusal(name, fault)
        if earlier and earlier.content == content and name not in outdated:
            records[name] = replace(earlier, signature=signature)
            return
        key = hash_values(name, content, settings, ids_hash, earlier and earlier.first_future)
        record = FileRecord(signature, content, settings, key, units, error=error)
        # An empty file from a feed is no fault, but one that lost its rows is a broken copy.
        had_rows = earlier is not None and bool(earlier.rows_read or earlier.error)
        may_be_empty = (INPUTS[kind].is_daily or INPUTS[kind].has_forecasts) and not had_rows
        deciding = pa.table({}) if error else stage_file(project, kind, name, record, ids, may_be_empty)
        if arrivals.signature(path) != signature:
            waiting.add(name)
            return
        if earlier and earlier.key == key:
            record.used = earlier.used
        elif earlier and earlier.used:
            manifest.last_good[name] = earlier
        records[name], staged[name] = record, deciding

    ready, read = [name for name in changed if name not in waiting], set[str]()
    for start in range(0, len(ready), _FILES_AT_ONCE):
        names = ready[start : start + _FILES_AT_ONCE]
        records, staged = dict(manifest.files.among(names)), {}
        share = f", from number {start + 1:,} of {len(ready):,}" * (len(ready) > _FILES_AT_ONCE)
        for_each(f"Files of {kind}{share}", restage, names)
        _validate(kind, manifest, records, staged)
        manifest.files = manifest.files.updated(records)
        read.update(staged)
    unread = manifest.files.among(outdated - read)
    intact = {name: each for name, each in unread.items() if _is_intact(staging, each, units)}
    manifest.files = manifest.files.without(unread.names).updated(
        {name: replace(each, settings="outdated") for name, each in intact.items()}
    )
    manifest.last_good = {
        name: manifest.last_good[name]
        for name in manifest.files.among(manifest.last_good)
        if _is_intact(staging, manifest.last_good[name], units)
    }
    manifest.known_ids = known_ids
    return waiting, len(read)


def _is_intact(staging: Staging, record: FileRecord, units: str) -> bool:
    """Whether rows that cannot be read again may stay in use."""
    return record.units == units and (not record.pieces or staging.path(record).exists())


def _reading_settings(project: Project) -> str:
    config = project.config
    chosen = config.ingest.model_dump(mode="json", exclude={"max_quarantined_share"})
    return hash_values(RELEASE, chosen, config.timezone, config.speed_unit)


def _known_ids(project: Project, kind: str) -> list[str]:
    if not INPUTS[kind].is_from_sensors:
        return []
    if not project.lake.notes("intersections"):
        raise VttsiError("The intersections have not been read yet. Materialize `intersections` first.")
    return project.intersection_ids()


def _outdated(project: Project, kind: str, manifest: Manifest) -> set[str]:
    if not (files := manifest.files):
        return set()
    known, cached = set(_known_ids(project, kind)), staging_of(project, kind).keys()
    if not known.issuperset(manifest.known_ids):
        return set(files)
    is_outdated = (
        (pc.field("settings") != _reading_settings(project))
        | (pc.field("content") == "")
        | (pc.field("first_future") <= time.time() + arrivals.FUTURE_MARGIN_S)
    )
    unknown = files.table["unknown_ids"].combine_chunks()
    is_listed_now = pc.is_in(unknown.flatten(), pa.array(known, pa.string()))
    uncached = files.at([place for place, key in enumerate(files.column("key")) if key not in cached])
    return {
        *files.where(is_outdated),
        *files.at(pc.unique(pc.list_parent_indices(unknown).filter(is_listed_now))),
        *(name for name, record in uncached.items() if record.pieces),
    }


def _validate(
    kind: str, manifest: Manifest, records: dict[str, FileRecord], staged: dict[str, pa.Table]
) -> None:
    """Run the suite over the rows just accepted, and mark the files whose rows break it."""
    schema, with_rows = INPUTS[kind].schema, {name: rows for name, rows in staged.items() if rows.num_rows}
    if not with_rows:
        return
    verdicts = validate(pa.concat_tables(with_rows.values()), schema)
    manifest.expectations_met = sum(verdicts.values())
    if broken := "; ".join(expectation for expectation, holds in verdicts.items() if not holds):
        for name in [name for name, rows in with_rows.items() if violations(rows, schema)] or with_rows:
            records[name].broken_contract = (
                f"{name}: accepted rows break the contract ({broken}). The reader should have quarantined "
                "them: correct those values, and report this as a bug."
            )
