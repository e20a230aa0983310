"""The counts and events that signal controllers add to those of a project's files."""

import json
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.controllers import DETECTOR_BINS, inner_table
from vttsi_pipeline.data_contracts.inputs import COARSE, EVENTS
from vttsi_pipeline.ingest.arrays import flags, group_keys, micros, with_column
from vttsi_pipeline.ingest.checks.plausibility import Finding, advice_on_ids
from vttsi_pipeline.ingest.names import listed
from vttsi_pipeline.periods import BIN_US
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.parking import without_parked
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.recordings import to_arrow

TABLE = DETECTOR_BINS.name
_RED_LIGHT = "red.?light|^rl[rv]$"
# Each measure of a controller, and those of a file of counts that take its place.
_REPLACED_BY = {
    "vehicles": ("vehicles",),
    "turning_vehicles": ("vehicles", "turning_vehicles"),
    "pedestrians": ("pedestrians", "vru"),
    "bicycles": ("bicycles", "vru"),
}


def stamps_of(name: str, project: Project) -> dict[date, str]:
    """They cover the signals' ids too, so that an unlisted signal is named even if it gives no rows."""
    found = {day: project.lake.notes(TABLE, day) for day in project.lake.days(TABLE)}
    return {day: hash_values(notes.get(name), notes.get("signals")) for day, notes in found.items()}


def unreported_counts(project: Project, day: date, reported: pa.Table) -> pa.Table:
    """A file of counts outranks the controller, measure by measure, so that the two never add up."""
    rows = _at_sites(project, "counts", day)
    if not len(rows) or not len(reported := reported.filter(~flags(reported[COARSE]))):
        return rows
    both = pa.concat_tables(each.select(["intersection_id", "timestamp"]) for each in (rows, reported))
    own, theirs = np.split(
        group_keys(both["intersection_id"], micros(both["timestamp"]) // BIN_US), [len(rows)]
    )
    for name, others in _REPLACED_BY.items():
        is_given = np.any([flags(pc.is_valid(reported[each])) for each in others], axis=0)
        rows = with_column(rows, name, pc.if_else(np.isin(own, theirs[is_given]), None, rows[name]))
    return rows.filter(np.any([flags(pc.is_valid(rows[name])) for name in _REPLACED_BY], axis=0))


def red_light_entries(project: Project, day: date, reported: pa.Table) -> pa.Table:
    """Those that a file of events, such as a camera's, does not report already."""
    from vttsi_pipeline.recordings.conflicts.events import already_reported

    rows = _at_sites(project, "events", day)
    reported = reported.filter(pc.match_substring_regex(reported["event_type"], _RED_LIGHT, ignore_case=True))
    if not len(rows) or not len(reported):
        return rows
    found, sensed = (to_arrow(each.to_pandas(), EVENTS).to_pandas() for each in (rows, reported))
    same = already_reported(found, sensed, project.config.conflicts.same_event_s)
    return rows.filter(~found.index.isin(same))


def unlisted_signals(project: Project) -> list[Finding]:
    lake = project.lake
    of_days = {lake.notes(TABLE, day).get("signals", "[]") for day in lake.days(TABLE)}
    known = project.intersection_ids() if of_days else []
    if not (ids := sorted(set().union(*map(json.loads, of_days)) - set(known))):
        return []
    return [
        Finding(
            f"Controller logs have signal ids that match no intersection: {listed(ids)}. Their counts, events and "
            f"signal states are not used until they do. {advice_on_ids(ids, known)}"
        )
    ]


def _at_sites(project: Project, name: str, day: date) -> pa.Table:
    if (rows := project.lake.read(inner_table(name), day)) is None:
        return pa.table({})
    return without_parked(rows, pa.array(project.intersection_ids(), pa.string()), project.config)
