"""The sensor that keeps the index in step with the input files.

It requests the runs of one stage at a time. The stages take turns, so that neither files that keep arriving nor
a stage that keeps failing can hold up the others.
"""

import itertools
import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from typing import Any

import dagster as dg

from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import active_runs, tidy_history
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps import arrivals
from vttsi_pipeline.steps.recordings.sites import has_only_recordings
from vttsi_pipeline.storage.files import hash_values

# A job that keeps failing, as on a full disk, rests twice as long each time, up to this.
RETRY_AFTER_S = 600
_FIRST_REST_S = 15
_WATCHER_TAG = "vttsi/watched"
_READING: tuple[stages.Stage, ...] = (
    *stages.before_ingest(watching=True),
    partial(stages.ingest_runs, watching=True),
)
_COMPUTING: tuple[stages.Stage, ...] = (
    stages.feature_runs,
    partial(stages.calibration_runs, watching=True),
    partial(stages.scoring_runs, scope=stages.Scope()),
    *stages.AFTER_SCORING,
)


@dataclass
class _Cursor:
    """What one tick leaves for the next. `tried` holds the plans requested since `state` was first seen."""

    state: str = ""
    since: float = 0
    tried: list[str] = field(default_factory=list)
    settings: str = ""
    turn: int = 0
    last_plan: str = ""
    rests_because: str | None = None


def input_sensor(jobs: Sequence[Any]) -> dg.SensorDefinition:
    # With an interval of exactly one tick, the daemon would pass over every tick that comes a moment early.
    @dg.sensor(
        jobs=jobs, minimum_interval_seconds=stages.TICK_S - 1, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def input_files(context: dg.SensorEvaluationContext, project: ProjectResource) -> dg.SensorResult:
        """Notices new, changed and removed files, and requests the runs that they call for, stage by stage."""
        opened = project.open()
        tidy_history(context.instance, opened)
        # A backfill may last for hours, and takes turns with other runs on each table and day.
        if any("dagster/backfill" not in run.tags for run in active_runs(context.instance, opened)):
            return dg.SensorResult(skip_reason="Waiting for a run to finish.")
        stored = json.loads(context.cursor or "{}")
        cursor = _Cursor(**stored) if stored.keys() == asdict(_Cursor()).keys() else _Cursor()
        runs, reason = _tick(opened, context.instance, cursor)
        requests = [run.request() for run in runs]
        tags = {_WATCHER_TAG: hash_values(opened.folder), "dagster/priority": "1"}
        tagged = [each.with_replaced_attrs(tags={**each.tags, **tags}) for each in requests]
        return dg.SensorResult(tagged, reason, json.dumps(asdict(cursor)))

    return input_files


def _tick(
    project: Project, instance: dg.DagsterInstance, cursor: _Cursor
) -> tuple[list[PlannedRun], str | None]:
    """The runs of the next stage that has any, or else the reason to rest. Moves the cursor on."""
    state, settings = _state_of_files(project), hash_values(project.config)
    if state != cursor.state or time.time() - cursor.since > RETRY_AFTER_S:
        cursor.state, cursor.since, cursor.tried, cursor.rests_because = state, time.time(), [], None
    if cursor.rests_because:
        return [], cursor.rests_because
    only_recordings = has_only_recordings(project)
    if not (only_recordings or any(map(project.has_files, INPUTS)) or project.lake.tables()):
        return [], f"There are no input files in {project.folder / 'data'} yet."
    first = cursor.turn if settings == cursor.settings else 0
    cursor.settings, cursor.turn = settings, 0
    plans = stages.without_crashes(watching=True) if only_recordings else (*_READING, *_COMPUTING)
    turns, obstacle = list(enumerate(plans)), cache(partial(stages.obstacle, project))
    problems, will_retry = [], False
    for turn, plan in [*turns[first:], *turns[:first]]:
        try:
            if plan in _COMPUTING and not only_recordings and obstacle():
                raise VttsiError(obstacle())
            runs = plan(project)
        except VttsiError as error:
            problems.append(str(error))
            continue
        if not runs:
            continue
        name = hash_values(runs)
        is_resting = _rests_after_failures(project, instance, runs[0].job)
        # The second try makes up for a run that was killed.
        if is_resting or cursor.tried.count(name) >= 2:
            problems.append(f"The last run did not finish its work ({runs[0].label}). See its log.")
            will_retry |= is_resting
            continue
        # Each month's model is judged against the one before, and scoring between them would be wasted.
        in_order = runs[0].job == "calibrate"
        cursor.turn = turn if in_order and name != cursor.last_plan else turn + 1
        cursor.last_plan, cursor.tried = name, [*cursor.tried, name]
        return runs[:1] if in_order else _joined(project, instance, runs), None
    reason = " ".join(dict.fromkeys([*problems, *stages.input_errors(project)])) or "All is up to date."
    cursor.rests_because = None if will_retry else reason
    return [], reason


def _joined(project: Project, instance: dg.DagsterInstance, runs: list[PlannedRun]) -> list[PlannedRun]:
    """One run for reading and scoring saves two ticks. While it keeps failing, the stages run apart."""
    with suppress(VttsiError):  # The stage of scoring reports it.
        if not _rests_after_failures(project, instance, stages.UPDATE_JOB):
            return [stages.with_scoring(project, run) for run in runs]
    return runs


def _rests_after_failures(project: Project, instance: dg.DagsterInstance, job: str) -> bool:
    ours = dg.RunsFilter(job_name=job, tags={_WATCHER_TAG: hash_values(project.folder)})
    failed = list(
        itertools.takewhile(lambda each: each.dagster_run.is_failure, instance.get_run_records(ours, 8))
    )
    if len(failed) < 3:
        return False
    rest = min(RETRY_AFTER_S, _FIRST_REST_S * 2 ** (len(failed) - 2))
    return time.time() - failed[0].update_timestamp.timestamp() < rest


def _state_of_files(project: Project) -> str:
    """Changes with any input, setting, model or stored table. Far cheaper than planning."""
    inputs = arrivals.listing(project.folder / "data", project.config.live.settle_seconds)
    folders = [project.lake.folder, project.models.folder, project.reports]
    # A rename changes the time of its folder. The ingestion report is rewritten by failed runs too.
    stored = [
        (entry.path, entry.stat().st_mtime_ns)
        for folder in filter(os.path.isdir, folders)
        for entry in os.scandir(folder)
        if entry.name not in ("ingestion", "stages") and not entry.name.startswith(".")
    ]
    ingested = [project.lake.notes("ingestion", kind).get("state") for kind in INPUTS]
    return hash_values(inputs, sorted(stored), ingested, project.config)
