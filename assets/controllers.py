"""`detectors` and `controllers`, which exist where a project has files under `data/controllers/`."""

import dagster as dg

from vttsi_pipeline.assets.ingest import input_asset
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.optional_stages import CONTROLLERS_JOB
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.controllers.days import has_controllers


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    if not has_controllers(project):
        return dg.Definitions()
    assets = [input_asset("detectors", []), input_asset("controllers", [dg.AssetDep("detectors")])]
    description = "Read new and changed logs of signal controllers."
    job = dg.define_asset_job(
        CONTROLLERS_JOB, assets, description=description, executor_def=dg.in_process_executor
    )
    return dg.Definitions(assets=assets, jobs=[job])
