"""`trajectories`, `conflicts`, `v2x_features` and `conflict_report`, in projects that have such data."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import dagster as dg
import pyarrow as pa

from vttsi_pipeline.assets.metadata import (
    FILES_SHOWN,
    check_results,
    check_specs,
    column_schema,
    markdown_table,
    stored_table,
)
from vttsi_pipeline.assets.partitions import Partitions, days_of
from vttsi_pipeline.assets.plans.optional_stages import FIND_JOB, READ_JOB, REPORT_JOB, uses_recordings
from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.trajectories import TRAJECTORIES
from vttsi_pipeline.data_contracts.v2x import V2X_FEATURES
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.inputs.controllers.days import has_controllers
from vttsi_pipeline.steps.inputs.sites import needs_sites, site_inputs
from vttsi_pipeline.steps.recordings import reading, reporting, retention
from vttsi_pipeline.steps.recordings.conflict_days import UNDATED, ConflictDays
from vttsi_pipeline.steps.recordings.days import RecordedDays
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays, has_messages
from vttsi_pipeline.steps.recordings.video import has_video

_CHECKS = {
    "readable": "Every file can be read, in sound units, with few rows quarantined.",
    "placed": "Every file has a clock time and an intersection.",
}


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    if not (has_video(project) or uses_recordings(project)):
        return dg.Definitions()
    daily = [_daily(CONFLICTS, ConflictDays, "ingest", partitions)]
    if _has_v2x(project):
        daily.append(_daily(V2X_FEATURES, V2xDays, "features", partitions))
    jobs: dict[str, tuple[list, str]] = {
        READ_JOB: (
            [*site_inputs(project), "sites", "trajectories"],
            "Read new and changed trajectory, V2X and signal files.",
        ),
        FIND_JOB: (daily, "Find days of conflicts and V2X features."),
        REPORT_JOB: ([conflict_report], "Write the conflict report."),
    }
    return dg.Definitions(
        assets=[
            _trajectories(["video_tracks"] * has_video(project) + ["controllers"] * has_controllers(project)),
            *daily,
            conflict_report,
        ],
        jobs=[
            dg.define_asset_job(name, selection, description=text, executor_def=dg.in_process_executor)
            for name, (selection, text) in jobs.items()
        ],
    )


def _has_v2x(project: Project) -> bool:
    return bool(
        any(lake.parts(V2X_FEATURES.name) for lake in (project.lake, project.v2x_archive))
        or any(map(has_messages, reading.stored_recordings(project)))
        or project.has_files("v2x")
        or project.has_files("signals")
        or has_controllers(project)
    )


def _trajectories(more_deps: list[str]) -> dg.AssetsDefinition:
    @dg.asset(
        group_name="ingest",
        description="Trajectories, V2X messages and signal states. Only new and changed files are read.",
        deps=["intersections", *more_deps],
        metadata=column_schema(TRAJECTORIES),
        kinds={"parquet"},
        check_specs=check_specs("trajectories", _CHECKS, blocking=False),
    )
    def trajectories(project: ProjectResource) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
        opened = project.open()
        earlier = reading.stored_recordings(opened)
        overdue = [] if needs_sites(opened) else retention.delete_old_messages(opened)
        files, readable = reading.read_recordings(opened)
        readable = replace(readable, warnings=(*readable.warnings, *overdue))
        listed = [
            {
                "file": each.name,
                "layout": each.layout,
                "rows": each.rows_read,
                "quarantined": each.rows_rejected,
                "notes": " ".join(each.notes),
            }
            for each in files[-FILES_SHOWN:]
        ]
        samples = sum(each.contents.rows.get(TRAJECTORIES.name, 0) for each in files)
        yield dg.MaterializeResult(
            metadata={"dagster/row_count": samples, "files": markdown_table(pa.Table.from_pylist(listed))}
        )
        yield from check_results([Sites(opened).placement(earlier), readable])

    return trajectories


def _daily(
    schema: TableSchema, updater: Callable[[Sites], RecordedDays], group: str, partitions: Partitions
) -> dg.AssetsDefinition:
    @dg.asset(
        name=schema.name,
        description=schema.description,
        metadata=column_schema(schema),
        group_name=group,
        deps=["trajectories", "intersections", "sites"],
        partitions_def=partitions.daily,
        kinds={"parquet"},
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def daily(context: dg.AssetExecutionContext, project: ProjectResource) -> dg.MaterializeResult:
        table, days = updater(Sites(project.open())), days_of(context)
        for day in days:
            table.refresh(day)
        return dg.MaterializeResult(metadata=stored_table(table.lake, schema.name, days))

    return daily


@dg.asset(
    group_name="outputs",
    description="Maps, counts and the agreement between measures. Also measures files that have no clock.",
    deps=["conflicts"],
    kinds={"html"},
)
def conflict_report(project: ProjectResource) -> dg.MaterializeResult:
    from vttsi_pipeline.reports.conflicts import render_report

    opened = project.open()
    ConflictDays(Sites(opened)).refresh(UNDATED)
    path = reporting.write_report(opened, render_report)
    return dg.MaterializeResult(metadata={"report": dg.MetadataValue.path(path)} if path else {})
