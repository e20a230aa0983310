"""The version that every stored file carries."""

from importlib.metadata import version as installed_version
from pathlib import Path

from vttsi_pipeline.errors import InputError

# Of the lake. Format 2 has the columns and types of format 1, with rounded scores and other encodings.
FORMAT_VERSION = 2
MODEL_FORMAT = 1
# Part of every stamp, so that a release that corrects a result also recomputes it.
RELEASE = installed_version("vttsi-pipeline")


def check_format(version: int, path: Path, newest: int = FORMAT_VERSION) -> None:
    if version > newest:
        raise InputError(
            path,
            f"this was written in storage format {version}, and this release reads up to {newest}",
            "Upgrade vttsi-pipeline, or move the project's output folder away and run again.",
        )
