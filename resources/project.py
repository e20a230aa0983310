"""What assets are given: the project with its settings, lake and models, and the choices and servers of a run."""

from typing import Any

import dagster as dg
from pydantic import Field

from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.postgres import connect


# `own_runs` knows our runs by the words "vttsi.toml" in this description.
class ProjectResource(dg.ConfigurableResource):
    """A project folder. Its vttsi.toml is read afresh for every step."""

    folder: str

    def open(self) -> Project:
        return Project.open(self.folder)


class CalibrationResource(dg.ConfigurableResource):
    """Choices for one calibration run or backfill, shared by all of its steps."""

    overrides: dict[str, Any] = Field(
        default={}, description="Keys of [model] in vttsi.toml, such as {alpha: 0.5}."
    )
    force: bool = Field(
        default=False, description="Adopt the model even if it does worse on held-out crashes."
    )


class PostgresResource(dg.ConfigurableResource):
    """The database that `published_index` writes to. The URL stays in the environment, out of run configs."""

    def connect(self) -> Any:
        return connect()
