"""The screening assets."""

import dagster as dg

from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.planning import PlannedRun
from vttsi_pipeline.project import Project


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    return dg.Definitions()


def plan(project: Project) -> list[PlannedRun]:
    return []
