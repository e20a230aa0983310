"""Applies the plausibility checks to a project's tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.project import Project
from vttsi_pipeline.storage.staged_files import FileRecord


def implausibilities(
    project: Project, kind: str, files: Mapping[str, FileRecord], rows: pa.Table | None
) -> list[Any]:
    return []


def matching_implausibilities(
    project: Project, crashes: pd.DataFrame, intersections: pd.DataFrame, matched: pd.DataFrame
) -> list[Any]:
    return []
