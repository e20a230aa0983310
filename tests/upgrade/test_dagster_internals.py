"""Dagster has no upper bound, so the history must be kept even after its private parts change."""

import inspect
import logging
import sys
import threading
from contextlib import contextmanager
from unittest import mock

import dagster as dg
import pytest
from dagster._core.storage import event_log
from dagster._core.storage.event_log import SqliteEventLogStorage as EventLog
from dagster._core.storage.sqlite_storage import DagsterSqliteStorage
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin
from dagster._grpc.server import DagsterApiServer

from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources import sqlite_storage
from vttsi_pipeline.resources.instance import open_instance

CONNECT = EventLog._connect


def connect_through(patch, name, method, **options):
    patch.delattr(EventLog, "_connect")
    patch.setattr(EventLog, name, method, raising=False)
    patch.setattr(EventLog, "run_connection", lambda log, run_id: getattr(log, name)(run_id, **options))
    patch.setattr(EventLog, "index_connection", lambda log: getattr(log, name)("index"))


def method_renamed(patch):
    connect_through(patch, "_open", CONNECT)


def method_takes_more(patch):
    connect_through(patch, "_connect", lambda log, shard, write=False: CONNECT(log, shard), write=True)


def method_uses_other_files(patch):
    @contextmanager
    def connect(log, shard):
        with CONNECT(log, f"other-{shard}") as connection:
            yield connection

    patch.setattr(EventLog, "_connect", connect)


def attribute_renamed(patch):
    start = DagsterSqliteStorage.__init__

    def renamed(storage, *arguments, **options):
        start(storage, *arguments, **options)
        storage._events = vars(storage).pop("_event_log_storage")

    patch.setattr(DagsterSqliteStorage, "__init__", renamed)
    patch.setattr(DagsterSqliteStorage, "event_log_storage", property(lambda storage: storage._events))
    patch.setattr(
        DagsterSqliteStorage,
        "register_instance",
        lambda storage, instance: storage._events.register_instance(instance),
    )


def rows_made_otherwise(patch):
    to_row = EventLog._event_to_row
    patch.setattr(EventLog, "_event_to_row", lambda log, event, shard=None: to_row(log, event))


def class_moved(patch):
    patch.delattr(event_log, "SqliteEventLogStorage")
    patch.delitem(sys.modules, sqlite_storage.__name__)


def log_that_kept_an_event(folder):
    (folder / "vttsi.toml").write_text('timezone = "UTC"')
    with open_instance(Project.open(folder)) as instance:
        instance.report_runless_asset_event(dg.AssetMaterialization("counts", metadata={"rows": 7}))
    with open_instance(Project.open(folder)) as instance:
        event = instance.get_latest_materialization_event(dg.AssetKey("counts"))
        assert event.asset_materialization.metadata["rows"].value == 7
        return type(instance.event_log_storage)


def test_the_installed_dagster_gets_the_faster_event_log(tmp_path):
    assert log_that_kept_an_event(tmp_path) is sqlite_storage.PooledEventLog


@pytest.mark.parametrize(
    "change",
    [
        method_renamed,
        method_takes_more,
        method_uses_other_files,
        attribute_renamed,
        rows_made_otherwise,
        class_moved,
    ],
)
@pytest.mark.slow
def test_a_changed_dagster_keeps_its_own_event_log(change, monkeypatch, tmp_path):
    change(monkeypatch)
    assert log_that_kept_an_event(tmp_path) is EventLog


def test_a_range_of_partitions_is_recorded_in_batches_with_each_status(tmp_path, monkeypatch):
    keys = dg.DailyPartitionsDefinition("2024-01-01", "2024-05-01")
    days, batches, store = keys.get_partition_keys(), [], sqlite_storage.PooledEventLog.store_event_batch

    @dg.asset(partitions_def=keys, backfill_policy=dg.BackfillPolicy.single_run())
    def daily(context):
        if context.partition_keys[0] != days[0]:
            raise ValueError("The second run fails.")
        return dg.MaterializeResult(data_version=dg.DataVersion("first"))

    def counted(log, events):
        batches.append(len(events))
        store(log, events)

    def recorded(instance):
        for first, last in ((0, 109), (105, 114)):
            tags = PlannedRun("", "", days[first], days[last]).tags
            dg.materialize([daily], instance=instance, tags=tags, raise_on_error=False)
        versions = instance.event_log_storage.get_latest_tags_by_partition(
            daily.key, dg.DagsterEventType.ASSET_MATERIALIZATION, ["dagster/data_version"]
        )
        record = instance.get_asset_records([daily.key])[0].asset_entry.last_materialization_record
        assert record == instance.fetch_materializations(daily.key, 1).records[0]
        return instance.get_status_by_partition(daily.key, days, keys), versions

    monkeypatch.setattr(sqlite_storage.PooledEventLog, "store_event_batch", counted)
    (tmp_path / "vttsi.toml").write_text('timezone = "UTC"')
    with open_instance(Project.open(tmp_path)) as instance:
        statuses, versions = recorded(instance)
    assert batches == [100, 10, 100, 10, 10]
    shown = [each and each.value for each in map(statuses.get, days)]
    assert shown == ["MATERIALIZED"] * 105 + ["FAILED"] * 10 + [None] * 6
    assert versions == {day: {"dagster/data_version": "first"} for day in days[:110]}


def test_a_runs_file_has_the_tables_that_dagster_would_make(tmp_path):
    def made_by(kind):
        log = kind(str(tmp_path / kind.__name__))
        with log.run_connection("run") as connection:
            queries = (
                "SELECT sql FROM sqlite_master ORDER BY name",
                "SELECT * FROM alembic_version",
                "PRAGMA journal_mode",
            )
            found = [connection.exec_driver_sql(query).all() for query in queries]
        log.dispose()
        return found

    assert made_by(sqlite_storage.PooledEventLog) == made_by(EventLog)


@pytest.mark.skipif(sys.platform != "linux", reason="runs are forked on Linux alone")
@pytest.mark.parametrize("is_as_expected", [True, False])
def test_a_code_server_forks_its_runs_unless_it_has_changed(is_as_expected, monkeypatch, tmp_path):
    (tmp_path / "vttsi.toml").write_text('timezone = "UTC"')
    monkeypatch.setenv("VTTSI_PROJECT", str(tmp_path))
    monkeypatch.setenv("DAGSTER_HOME", str(tmp_path))
    for name in ("ensure_running", "set_forkserver_preload"):
        monkeypatch.setattr(f"multiprocessing.forkserver.{name}", mock.Mock())
    kind = DagsterApiServer if is_as_expected else type("Renamed", (DagsterApiServer,), {})
    target, ended = LoadableTargetOrigin(module_name="vttsi_pipeline.definitions"), threading.Event()
    ended.set()
    server = kind(ended, logging.getLogger(), mock.Mock(), target)
    server.cleanup()
    assert server._mp_ctx.get_start_method() == ("forkserver" if is_as_expected else "spawn")
    assert "self._mp_ctx.Process(" in inspect.getsource(DagsterApiServer.StartRun)
