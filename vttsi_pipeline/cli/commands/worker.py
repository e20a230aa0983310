"""`vttsi worker`."""

import os
import socket
import sys
from typing import Annotated

import typer

from vttsi_pipeline.cli import options
from vttsi_pipeline.errors import UsageError


def command(
    folder: options.Folder,
    concurrency: Annotated[int, typer.Option("--concurrency", min=1, help="Steps at a time.")] = 1,
    verbose: options.Verbose = False,
) -> None:
    """Start a Celery worker. It must see the project folder at the same path as the other machines."""
    from vttsi_pipeline.project import Project

    project = Project.open(folder)
    from vttsi_pipeline.definitions import PROJECT_VARIABLE
    from vttsi_pipeline.resources.instance import dagster_home, export_storage_url
    from vttsi_pipeline.resources.workers import BROKER_VARIABLE, QUEUE, broker_url

    url = broker_url(project)
    if not url:
        raise UsageError(f"No broker is set. Add broker_url under [execution], or set {BROKER_VARIABLE}.")
    export_storage_url()
    environment = {
        **os.environ,
        "DAGSTER_HOME": str(dagster_home(project)),
        PROJECT_VARIABLE: str(project.folder),
        "CELERY_BROKER_URL": url,
        "CELERY_RESULT_BACKEND": url,
    }
    arguments = [
        *(sys.executable, "-m", "celery", "--app", "dagster_celery.app", "worker"),
        *("--hostname", f"vttsi-{os.getpid()}@{socket.gethostname()}", "--queues", QUEUE),
        *("--concurrency", str(concurrency), "--prefetch-multiplier", "1"),
        # A process keeps the partitions that it first loaded, so each step gets a new one, forked after the imports.
        *("--max-tasks-per-child", "1", "--include", "vttsi_pipeline.preloaded"),
        *("--loglevel", "INFO" if verbose else "WARNING"),
    ]
    os.execve(sys.executable, arguments, environment)
