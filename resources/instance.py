"""The Dagster instance of a project: where its history is kept, and the upkeep of its runs."""

import contextlib
import os
import shutil
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from dagster._core.instance import InstanceRef
from dagster._serdes import ConfigurableClassData

from vttsi_pipeline.project import Project
from vttsi_pipeline.resources import live_window, pruning, run_locks
from vttsi_pipeline.resources.own_runs import is_ours
from vttsi_pipeline.resources.postgres import check_connection, postgres_url
from vttsi_pipeline.storage.files import locked, write_text

_UNDER_WAY = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_STORAGE_URL_VARIABLE = "VTTSI_DAGSTER_STORAGE_URL"


class ProjectInstance(dg.DagsterInstance):
    """Named in `dagster.yaml`, so that `dagster dev` and `vttsi` choose the same storage."""

    @classmethod
    def config_schema(cls) -> dict[str, Any]:
        return {}

    @staticmethod
    def config_defaults(base_dir: str) -> Mapping[str, ConfigurableClassData | None]:
        # A run records each of its partitions twice, which takes far longer one by one.
        os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "100")
        defaults = dict(InstanceRef.config_defaults(base_dir))
        # It imports private modules of Dagster. If they move, Dagster's own storage serves.
        with contextlib.suppress(ImportError):
            from vttsi_pipeline.resources.sqlite_storage import PooledSqliteStorage

            defaults["storage"] = ConfigurableClassData(
                PooledSqliteStorage.__module__, "PooledSqliteStorage", yaml.dump({"base_dir": base_dir})
            )
        if export_storage_url():
            # By reference, so that the password is never written to a file or a queue.
            reference = yaml.dump({"postgres_url": {"env": _STORAGE_URL_VARIABLE}})
            defaults["storage"] = ConfigurableClassData(
                "dagster_postgres", "DagsterPostgresStorage", reference
            )
        return defaults

    def handle_new_event(self, event: dg.EventLogEntry, **options: Any) -> None:
        run_locks.before_event(self, event)
        super().handle_new_event(event, **options)
        run_locks.after_event(self, event)


def export_storage_url() -> bool:
    """Put the URL where Dagster's storage looks for it, in this process and those it starts."""
    if url := postgres_url():
        os.environ[_STORAGE_URL_VARIABLE] = url
    return bool(url)


def dagster_home(project: Project) -> Path:
    """The project's DAGSTER_HOME, made ready if it is new."""
    home = project.output / "dagster"
    if postgres_url():
        check_connection()
    ready = home / (".ready-postgres" if postgres_url() else ".ready-sqlite")
    with locked(home):
        if not (home / "dagster.yaml").exists():
            settings = resources.files(__package__).joinpath("dagster.yaml").read_text(encoding="utf-8")
            write_text(home / "dagster.yaml", settings)
        if not ready.exists():
            # Dagster cannot open SQLite files whose creation was cut short.
            for unfinished in () if postgres_url() else ("history", "schedules"):
                shutil.rmtree(home / unfinished, ignore_errors=True)
            with dg.DagsterInstance.from_config(str(home)) as instance:
                instance.get_runs_count()
            ready.touch()
    return home


def open_instance(project: Project) -> dg.DagsterInstance:
    instance = dg.DagsterInstance.from_config(str(dagster_home(project)))
    tidy_history(instance, project)
    return instance


def active_runs(instance: dg.DagsterInstance, project: Project) -> list[dg.DagsterRun]:
    """The project's queued and running runs, whoever started them."""
    return [record.dagster_run for record in _active_records(instance, project)]


def tidy_history(instance: dg.DagsterInstance, project: Project) -> None:
    """Fail the project's killed runs, keep the partitions that the others need, and prune the old ones."""
    alive = []
    for record in _active_records(instance, project):
        run = record.dagster_run
        if run.status not in _UNDER_WAY or not run_locks.was_killed(instance, record):
            alive.append(record)
        elif (latest := instance.get_run_by_id(run.run_id)) and latest.status == run.status:
            instance.report_run_failed(latest, "The process that ran this was killed.")
    run_locks.remove_unused(instance)
    live_window.hold_while_needed(instance, project, alive)
    pruning.prune(instance, project)


def _active_records(instance: dg.DagsterInstance, project: Project) -> list[dg.RunRecord]:
    records = instance.get_run_records(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *_UNDER_WAY]))
    return [record for record in records if is_ours(instance, project, record.dagster_run)]
