"""A calibrated 15-minute safety index for road intersections. Only the names in `__all__` are public."""

from pathlib import Path
from typing import TYPE_CHECKING

from vttsi_pipeline.errors import VttsiError

if TYPE_CHECKING:
    from dagster import Definitions

__all__ = ["VttsiError", "build_definitions"]


def build_definitions(folder: Path | str) -> "Definitions":
    """The Dagster assets, checks, jobs, schedules and sensor of the project in this folder."""
    from vttsi_pipeline import definitions

    return definitions.build_definitions(folder)
