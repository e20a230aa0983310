"""The live and monthly schedules."""

from datetime import UTC, date, datetime
from typing import Any

import dagster as dg

from vttsi_pipeline.assets.partitions import BIN_FORMAT, Partitions
from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.periods import BIN, DAY, month_of, month_start
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.index.models_in_use import latest_month, models_in_use, observed_ends


def live_schedule(job: Any) -> dg.ScheduleDefinition:
    @dg.schedule(
        "*/15 * * * *", job=job, execution_timezone="UTC", default_status=dg.DefaultScheduleStatus.RUNNING
    )
    def every_15_minutes(context: dg.ScheduleEvaluationContext, project: ProjectResource) -> Any:
        """Reads new files and scores the bin that has just ended, for every intersection, in one run."""
        opened = project.open()
        partitions, start = Partitions.of(opened), context.scheduled_execution_time.astimezone(UTC) - BIN
        if not models_in_use(opened):
            return dg.SkipReason("There is no model yet.")
        key = start.strftime(BIN_FORMAT)
        if not partitions.bins.has_partition_key(key):
            return dg.SkipReason(f"{key} is outside the live window; see live.end in vttsi.toml.")
        if max(observed_ends(opened), default=date.min) < partitions.live_start.date():
            return dg.SkipReason(
                "No counts or V2X messages fall in the live window, so this project is not live."
            )
        return live_run(partitions, start).request(key)

    return every_15_minutes


def live_run(partitions: Partitions, start: datetime) -> PlannedRun:
    sites, time_key = partitions.intersection_keys, start.strftime(BIN_FORMAT)
    return PlannedRun("live", f"Scoring {time_key}", f"{sites[0]}|{time_key}", f"{sites[-1]}|{time_key}")


def calibration_schedule(job: Any) -> dg.ScheduleDefinition:
    @dg.schedule(
        "0 3 1 * *", job=job, execution_timezone="UTC", default_status=dg.DefaultScheduleStatus.RUNNING
    )
    def monthly_calibration(context: dg.ScheduleEvaluationContext, project: ProjectResource) -> Any:
        """Fits the model of the month that has just ended."""
        opened = project.open()
        month = month_of(month_start(month_of(context.scheduled_execution_time.date())) - DAY)
        if latest_month(opened) < month:
            return dg.SkipReason(f"There are no counts or crashes of {month} to learn from.")
        return stages.calibration_run(month).request(month)

    return monthly_calibration
