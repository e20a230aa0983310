"""Dagster's entry point. `VTTSI_PROJECT` names the project folder."""

import os
import warnings
from pathlib import Path
from typing import Any

import dagster as dg

from vttsi_pipeline.assets import automation, controllers, publishing, screening, validation
from vttsi_pipeline.assets.calibration import calibration_assets
from vttsi_pipeline.assets.index import index_assets
from vttsi_pipeline.assets.ingest import ingest_assets
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.recordings import conflicts, functional, video
from vttsi_pipeline.assets.sensor import input_sensor
from vttsi_pipeline.errors import UsageError
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import CalibrationResource, ProjectResource
from vttsi_pipeline.resources.warm_runs import keep_runs_warm
from vttsi_pipeline.resources.workers import broker_url, executor
from vttsi_pipeline.steps.inputs.sites import site_assets

PROJECT_VARIABLE = "VTTSI_PROJECT"
# The jobs whose days are worth spreading over workers.
WORKER_JOBS = ("features", "score")
# Modules whose `definitions(project, partitions)` are empty in a project without their data.
_OPTIONAL = (controllers, video, conflicts, publishing, screening, functional, validation)

# The beta parameters in use are covered by tests, and users can do nothing about the notices.
for _parameter in ("backfill_policy", "allow_nonexistent_upstream_partitions"):
    warnings.filterwarnings("ignore", f"Parameter `{_parameter}`", dg.BetaWarning)


def build_definitions(folder: Path | str) -> dg.Definitions:
    """The assets, checks, jobs, schedules and sensor of one project."""
    project = Project.open(folder)
    partitions = Partitions.of(project)
    optional = [each.definitions(project, partitions) for each in _OPTIONAL]
    ingest = ingest_assets(
        site_assets(project), _present(optional, "conflicts"), _present(optional, "controllers")
    )
    calibration = calibration_assets(partitions)
    features, history, live = index_assets(
        partitions, _present(optional, "v2x_features"), bool(broker_url(project))
    )

    def job(name: str, assets: list[dg.AssetsDefinition], description: str) -> Any:
        chosen = executor(project) if name in WORKER_JOBS else dg.in_process_executor
        return dg.define_asset_job(name, assets, description=description, executor_def=chosen)

    jobs = {
        each.name: each
        for each in (
            job("ingest", ingest, "Read and check new and changed input files."),
            job("features", [features], "Build days of features."),
            job("calibrate", calibration, "Fit a month's model on all data up to that month's end."),
            job("score", [history], "Score days."),
            job("update", [*ingest, features, history], "Read new files, then build and score days."),
            job("live", [*ingest, live], "Read new files, then score 15 minutes."),
        )
    }
    core = dg.Definitions(
        assets=[*ingest, features, *calibration, history, live],
        jobs=jobs.values(),
        schedules=[
            automation.live_schedule(jobs["live"]),
            automation.calibration_schedule(jobs["calibrate"]),
        ],
        sensors=[input_sensor([*jobs.values(), *(job for each in optional for job in each.jobs or ())])],
        resources={
            "project": ProjectResource(folder=str(project.folder)),
            "calibration": CalibrationResource(),
        },
        executor=executor(project),
    )
    return dg.Definitions.merge(core, *optional)


def build_job(folder: str, name: str) -> dg.JobDefinition:
    """How a Celery worker finds a job that the command line started."""
    return build_definitions(folder).resolve_job_def(name)


def _present(definitions: list[dg.Definitions], name: str) -> list[dg.AssetDep]:
    assets = [
        asset for each in definitions for asset in each.assets or () if isinstance(asset, dg.AssetsDefinition)
    ]
    return [dg.AssetDep(name)] if any(dg.AssetKey(name) in asset.keys for asset in assets) else []


@dg.definitions
def defs() -> dg.Definitions:
    if not os.environ.get(PROJECT_VARIABLE):
        raise UsageError(f"Set {PROJECT_VARIABLE} to a project folder. `vttsi demo` makes one.")
    keep_runs_warm()
    return build_definitions(os.environ[PROJECT_VARIABLE])
