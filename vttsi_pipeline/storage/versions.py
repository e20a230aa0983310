"""The version that every stored file carries."""

from importlib.metadata import version as installed_version
from pathlib import Path

from vttsi_pipeline.errors import InputError

FORMAT_VERSION = 1
# Part of every stamp, so that a release that corrects a result also recomputes it.
RELEASE = installed_version("vttsi-pipeline")


def check_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            path,
            f"this was written in storage format {version}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade vttsi-pipeline, or move the project's output folder away and run again.",
        )
