"""The tally of each stored input table, and of the files of each layout that nobody has been shown yet."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pyarrow.compute as pc

from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.tally import Sums, Tally
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.joined_people import crashes_of
from vttsi_pipeline.steps.inputs.merging import merge_part, parts_around
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.steps.parallel import for_each
from vttsi_pipeline.steps.recordings.previews import describe_recordings, recording_layouts
from vttsi_pipeline.steps.recordings.reading import TABLE as RECORDINGS
from vttsi_pipeline.storage.file_records import Records
from vttsi_pipeline.storage.files import write_text
from vttsi_pipeline.storage.staged_files import Manifest

_MOST_IN_ONE_RUN = 5


def stored_tally(project: Project, kind: str) -> Tally | None:
    """None for a table without files, and in a lake that release 0.1.0 wrote."""
    stored = project.lake.notes("ingestion", kind).get("tally")
    return Tally(**stored) if stored else None


def tally_of_table(project: Project, kind: str, sums: Sums) -> dict[str, Any]:
    has_rows = sums.get("all", {}).get("rows")
    return asdict(INPUTS[kind].tallier.tally([sums], project.config)) if has_rows else {}


def layouts_in_use(manifest: Manifest) -> list[str]:
    return [each for each in dict.fromkeys(_stored_files(manifest).column("headers")) if each]


def new_layouts(project: Project) -> Iterator[str]:
    """What to say of each set of headers that is in use, the first time that this is asked."""
    path = project.output / "cache" / "layouts_shown.json"
    try:
        shown = set(json.loads(path.read_text("utf-8")))
    except (FileNotFoundError, ValueError):
        shown = set()
    layouts = {kind: project.lake.notes("ingestion", kind).get("layouts", ()) for kind in INPUTS}
    for kind, in_use in (layouts | {RECORDINGS: recording_layouts(project)}).items():
        new = [each for each in in_use if each not in shown]
        for headers in new[:_MOST_IN_ONE_RUN]:
            with project.lake.lock(kind):
                is_table = kind in INPUTS
                text = (
                    _describe(project, kind, headers) if is_table else describe_recordings(project, headers)
                )
            if text:
                yield text
                shown.add(headers)
                write_text(path, json.dumps(sorted(shown)))
        if later := len(new[_MOST_IN_ONE_RUN:]):
            yield f"New layouts of {kind} that are left for the next run to show: {later:,}."


def _stored_files(manifest: Manifest) -> Records:
    return manifest.files.updated(manifest.last_good).where(pc.field("used") & (pc.field("rows_staged") > 0))


def _describe(project: Project, kind: str, headers: str) -> str:
    manifest = staging_of(project, kind).load()
    stored = _stored_files(manifest) if manifest.committed else Records()
    files = stored.where(pc.field("headers") == headers)
    if not files:
        return ""
    # Crashes and the tables of their people give true totals only together.
    is_joined = stored.total("has_people")
    tally = stored_tally(project, kind) if is_joined or len(files) == len(stored) else None
    # A controller's logs give totals only with each other.
    if INPUTS[kind].summary and not (tally := stored_tally(project, kind)):
        return ""
    tally = tally or _tally_of_files(project, kind, files, stored)
    first, more = next(iter(files)), f" and {len(files) - 1:,} more" * (len(files) > 1)
    totals = "the totals of all crashes" if is_joined else "these totals"
    totals = "the totals of all logs" if INPUTS[kind].summary else totals
    return tally.under(
        f"New layout of {kind} ({files.column('layout')[0]}): {first}{more}. Check {totals} against the source."
    )


def _tally_of_files(project: Project, kind: str, files: Records, stored: Records) -> Tally:
    """Repeats are resolved among these files alone, as their source would count them."""
    table, by_part = INPUTS[kind], files.by_part()
    shared = {each for part in stored.without(files.names).by_part() for each in parts_around(kind, part)}

    def sums(part: str) -> Sums:
        if table.is_daily and part not in shared and (notes := project.lake.notes(kind, part)):
            return dict(json.loads(notes["sums"]))
        near = files.at(sorted({file for each in parts_around(kind, part) for file in by_part.get(each, ())}))
        is_joined = kind == "crashes"
        rows = crashes_of(project, files, stored) if is_joined else merge_part(project, kind, near, part).rows
        return table.tallier.sums(rows, table.as_stored(rows), project.config)

    return table.tallier.tally(for_each(f"Totals of {kind}", sums, sorted(by_part)), project.config)
