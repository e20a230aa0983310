"""Applies the plausibility checks to a project's tables before they are stored."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.checks import plausibility
from vttsi_pipeline.ingest.checks.people import JOINED_BY, check_people
from vttsi_pipeline.ingest.checks.plausibility import Finding
from vttsi_pipeline.ingest.checks.sensors import TrafficByHour, check_time_zone
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.controllers.rows import unlisted_signals
from vttsi_pipeline.steps.inputs.merging import merge_part
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.storage.file_records import Records
from vttsi_pipeline.storage.staged_files import WHOLE_TABLE

_NEARLY_ALL = 0.9
_POSITION = pa.schema({"latitude": pa.float64(), "longitude": pa.float64()})


def misfits(project: Project, kind: str, files: Records) -> dict[str, str]:
    """The files that cannot be right, each with the reason.

    If they hold nearly all the rows, none is named: the fault may be the project's, and blocks the table.
    """
    clocks = files.where(pc.field("is_clock_wrong"))
    found = {name: f"{name}: {why}" for name, why in zip(clocks, clocks.column("odd_clock"), strict=True)}
    if kind == "crashes" and (listed := project.lake.read("intersections")) is not None:
        staging, sites = staging_of(project, kind), listed.to_pandas()
        for name, record in files.items():
            if record.pieces and len(sites):
                crashes = pa.concat_tables(staging.read(record, WHOLE_TABLE, _POSITION)).to_pandas()
                for finding in plausibility.check_positions(crashes, sites):
                    if finding.blocking:
                        found[name] = f"{name}: {finding.message}"
    if files.among(found).total("rows_staged") > _NEARLY_ALL * files.total("rows_staged"):
        return {}
    if kind == "crashes":
        unjoined = _unjoined_people(project, files.without(found))
        found |= {name: each.message for name, each in unjoined if each.blocking}
    return found


def _unjoined_people(project: Project, files: Records) -> list[tuple[str, Finding]]:
    """For each table of people or vehicles, its rows that join no crash."""
    if not files.total("has_people"):
        return []
    staging, schema = (
        staging_of(project, "crashes"),
        pa.schema(map(INPUTS["crashes"].row_schema.field, JOINED_BY)),
    )
    keys = {
        name: pa.concat_tables(staging.read(each, WHOLE_TABLE, schema))
        for name, each in files.items()
        if each.pieces
    }
    crashes = merge_part(project, "crashes", files, WHOLE_TABLE).rows
    return [
        (name, finding._replace(message=f"{name}: {finding.message}"))
        for name, rows in keys.items()
        for finding in check_people(rows, crashes)
    ]


def implausibilities(project: Project, kind: str, files: Records, rows: pa.Table | None) -> list[Finding]:
    """`rows` is the merged table, for the kinds that are merged as a whole."""
    zone = project.config.timezone
    if kind == "counts":
        odd = files.where(pc.field("odd_clock").is_valid())
        clocks = zip(odd, odd.column("odd_clock"), odd.column("is_clock_wrong"), strict=True)
        # Files of a few bins each say nothing alone.
        found = [Finding(f"{name}: {why}", is_wrong) for name, why, is_wrong in clocks] or check_time_zone(
            _all_traffic(files), zone
        )
        return [*found, *unlisted_signals(project)]
    if kind != "crashes" or rows is None:
        return []
    crashes, sites = rows.to_pandas(), project.lake.read("intersections")
    return [
        *([] if sites is None else plausibility.check_positions(crashes, sites.to_pandas())),
        *(Finding(each.message) for _, each in _unjoined_people(project, files)),
        *plausibility.check_crashes(crashes, zone),
        *plausibility.check_unlocated(crashes),
    ]


def _all_traffic(files: Records) -> TrafficByHour:
    hours = {
        name: pc.list_flatten(pc.struct_field(files.table["traffic"], name)) for name in ("traffic", "rows")
    }
    return {name: each.to_numpy().reshape(-1, 24).sum(axis=0).tolist() for name, each in hours.items()}


def matching_implausibilities(
    crashes: pd.DataFrame, intersections: pd.DataFrame, matched: int
) -> list[Finding]:
    # Without a list, a file's own ids can match nothing, and its crashes go by their positions.
    has_list = (intersections["source"] == "list").any()
    named = crashes["intersection_id"][crashes["latitude"].isna() | has_list].value_counts().to_dict()
    unknown = plausibility.check_ids("crashes", named, intersections["intersection_id"].tolist())
    return [
        *unknown,
        *plausibility.check_matches(crashes, intersections, matched),
    ]
