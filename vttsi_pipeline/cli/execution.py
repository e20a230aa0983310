"""Executes a planned run through Dagster, and says in plain words why it failed."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
import sqlalchemy.exc

from vttsi_pipeline import definitions
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance
from vttsi_pipeline.resources.postgres import postgres_url
from vttsi_pipeline.resources.workers import broker_url, check_workers

_FULL_DISK = "The disk is full. Free some space and run again; finished outputs are intact."
_FULL_DISK_SIGNS = ("No space left on device", "disk is full", "Disk quota exceeded", "File too large")


@contextmanager
def recording(project: Project) -> Iterator[dg.DagsterInstance]:
    """The project's instance. A fault of its storage within the block becomes a message."""
    faults: list[type[Exception]] = [sqlalchemy.exc.OperationalError, sqlite3.OperationalError]
    if postgres_url():
        from dagster_postgres.utils import DagsterPostgresException

        faults.append(DagsterPostgresException)
    try:
        with open_instance(project) as instance:
            yield instance
    except tuple(faults) as error:
        cause = str(getattr(error, "orig", error)).strip()
        if any(sign in cause for sign in _FULL_DISK_SIGNS):
            raise VttsiError(_FULL_DISK) from None
        raise VttsiError(
            f"Dagster cannot record the run ({cause}). Check that the disk is not full and that its database "
            "is reachable, then run again."
        ) from None


def execute(project: Project, instance: dg.DagsterInstance, run: PlannedRun, verbose: bool) -> list[str]:
    """Returns the errors of checks that did not stop the run."""
    level = "DEBUG" if verbose else "CRITICAL"
    config = {**run.config, "loggers": {"console": {"config": {"log_level": level}}}}
    folder, broker = str(project.folder), broker_url(project)
    if broker and run.job in definitions.WORKER_JOBS:
        check_workers(broker)
        job = dg.build_reconstructable_job(
            definitions.__name__, "build_job", None, {"folder": folder, "name": run.job}
        )
        with dg.execute_job(job, instance, config, run.tags) as result:
            return _report(result)
    # The partitions follow the data, which the last run may have extended.
    in_process = definitions.build_job(folder, run.job)
    return _report(
        in_process.execute_in_process(
            config, instance, tags=run.tags, asset_selection=run.selection, raise_on_error=False
        )
    )


def _report(result: Any) -> list[str]:
    """Print the warnings of the checks. Their errors are returned, or raised if the run failed."""
    errors: list[str] = []
    warnings: list[str] = []
    for check in result.get_asset_check_evaluations():
        warnings += check.metadata["warnings"].value if "warnings" in check.metadata else []
        errors += check.metadata["errors"].value if "errors" in check.metadata else []
    for warning in dict.fromkeys(warnings):  # The model's check repeats those of its stages.
        say(f"Warning: {warning}")
    if result.success:
        return errors
    for event in result.get_step_failure_events():
        errors += _explain(event.step_failure_data.error)
    raise VttsiError("\n".join(dict.fromkeys(errors)) or "The run failed. Use --verbose to see why.")


def _explain(error: Any) -> list[str]:
    """Our own errors are messages for the user. Any other is a bug, and keeps its traceback."""
    if error is None or error.cls_name == "DagsterAssetCheckFailedError":
        return []
    cause = error
    while cause is not None:
        text = cause.message.partition(": ")[2].strip()
        if cause.cls_name in _names_of(VttsiError):
            return [text]
        if any(sign in text for sign in _FULL_DISK_SIGNS):
            return [_FULL_DISK]
        if cause.cls_name in _names_of(OSError):
            return [f"{text}. Check the path and its permissions, and run again."]
        if cause.cls_name in ("KeyboardInterrupt", "DagsterExecutionInterruptedError"):
            return ["Interrupted. Run again to go on from here."]
        cause = cause.cause
    return [f"An unexpected failure, which is a bug:\n{error.to_string()}"]


def _names_of(kind: type) -> set[str]:
    return {kind.__name__}.union(*map(_names_of, kind.__subclasses__()))
