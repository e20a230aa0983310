"""Postgres and Celery, on real servers that the tests start."""

import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import dagster as dg
import pandas as pd
import psutil
import psycopg2
import pytest
import yaml

from tests import servers
from tests.pipeline.projects import (
    assert_same_rows,
    command,
    configure,
    send_counts,
    shown_scores,
    site_ids,
    table,
    without_scores,
)
from tests.support import REPOSITORY
from vttsi_pipeline.assets.plans.optional_stages import plan_publishing
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.cli.runner import running
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources import postgres
from vttsi_pipeline.resources.instance import open_instance
from vttsi_pipeline.steps.outputs.publishing import publish, stale_days


@pytest.fixture(scope="module")
def server():
    with servers.postgres() as url:
        yield url


def query(url, statement):
    with closing(psycopg2.connect(url)) as connection, connection.cursor() as cursor:
        connection.autocommit = True
        cursor.execute(statement)
        return cursor.description and pd.DataFrame(
            cursor.fetchall(), columns=[c.name for c in cursor.description]
        )


@pytest.fixture
def database(server, request, monkeypatch):
    name = request.node.name[:40]
    query(f"{server}/postgres", f"CREATE DATABASE {name}")
    monkeypatch.setenv("VTTSI_POSTGRES_URL", f"{server}/{name}")
    return f"{server}/{name}"


def assert_published(database, project):
    published = query(
        database, 'SELECT * FROM vttsi.safety_index ORDER BY bin_start, intersection_id COLLATE "C"'
    )
    published["bin_start"] = pd.to_datetime(published["bin_start"], utc=True).dt.as_unit("us")
    stored = table(project).sort_values(["bin_start", "intersection_id"], ignore_index=True)
    assert_same_rows(published.astype(stored.dtypes), stored)


def test_postgres_follows_the_lake(project, database):
    sites = pd.read_csv(project / "data" / "intersections.csv", dtype=str)
    sites.loc[0, "name"] = name = "x'); DROP TABLE vttsi.safety_index; --, \"\\."
    sites.to_csv(project / "data" / "intersections.csv", index=False)
    command("run", project)
    assert_published(database, project)
    assert name in set(query(database, "SELECT * FROM vttsi.intersections")["name"])
    assert query(database, "SELECT count(*) FROM runs WHERE status = 'SUCCESS'")["count"][0] >= 2
    assert database not in (project / "output" / "dagster" / "dagster.yaml").read_text()

    has_postgis = "postgis" in set(query(database, "SELECT name FROM pg_available_extensions")["name"])
    if has_postgis:
        query(database, "CREATE EXTENSION postgis")
    send_counts(project, "late.csv", (site_ids(project)[0], "2024-11-01T15:00Z", 2000))
    for day in ("2024-10-30", "2024-11-04"):
        (project / "data" / "counts" / f"{day}.csv").unlink()
    command("run", project)
    assert_published(database, project)
    assert "Publishing" not in command("run", project).stderr
    if not has_postgis:
        pytest.skip("all passed but the geometry column: PostGIS is not installed")
    places = query(
        database, "SELECT ST_X(geom) AS x, longitude, ST_SRID(geom) AS srid FROM vttsi.intersections"
    )
    assert (places["x"] == places["longitude"]).all() and set(places["srid"]) == {4326}


def test_a_server_that_is_down_is_named_without_its_password(project, monkeypatch):
    monkeypatch.setenv("VTTSI_POSTGRES_URL", f"postgres://tester:sesame@127.0.0.1:{servers.free_port()}/x")
    message = command("run", project, expect=1).stderr
    assert "VTTSI_POSTGRES_URL" in message and "sesame" not in message


def send_what_is_stale(project):
    lake = Project.open(project).lake
    with postgres.connect() as connection:
        days = stale_days(connection, lake)
        publish(connection, lake, days)
        assert not stale_days(connection, lake)
    return days


def test_what_is_dropped_or_emptied_is_made_and_filled_again(project, database):
    send_what_is_stale(project)
    tables = ("safety_index", "intersections", "published_parts")
    for damage in (
        *(f"{verb} vttsi.{name}" for verb in ("DROP TABLE", "TRUNCATE") for name in tables),
        "DROP SCHEMA vttsi CASCADE",
        "ALTER TABLE vttsi.safety_index RENAME TO kept",
        "DELETE FROM vttsi.safety_index WHERE bin_start < '2024-11-02Z'",
    ):
        query(database, damage)
        assert send_what_is_stale(project), damage
        assert_published(database, project)
        assert set(query(database, "SELECT * FROM vttsi.intersections")["intersection_id"]) == set(
            site_ids(project)
        )
    query(database, "DROP TABLE vttsi.published_parts")
    Project.open(project).lake.remove("index", "2024-11-01")
    send_what_is_stale(project)
    assert_published(database, project)


def test_either_side_may_lack_the_newer_columns_of_intersections(project, database):
    lake = Project.open(project).lake
    rows = lake.read("intersections")
    lake.write("intersections", rows.drop_columns(["aadt", "legs"]), digest="of an earlier release")
    send_what_is_stale(project)
    query(database, "ALTER TABLE vttsi.intersections DROP COLUMN control; TRUNCATE vttsi.intersections")
    send_what_is_stale(project)
    published = query(database, "SELECT * FROM vttsi.intersections")
    assert len(published) == len(rows) and published["aadt"].isna().all()


def test_missing_rights_name_grants_that_work(project, database, monkeypatch):
    query(database, """CREATE USER "plain user"; REVOKE CREATE ON SCHEMA public FROM PUBLIC""")
    query(database, f"REVOKE TEMPORARY ON DATABASE {database.rpartition('/')[2]} FROM PUBLIC")
    opened = Project.open(project)

    def run_publishing():
        with running(opened) as runner:
            runner.execute_all(plan_publishing(opened))

    def grants_asked_for():
        with pytest.raises(VttsiError) as refusal:
            run_publishing()
        grants = str(refusal.value).partition("database: ")[2]
        query(database, grants)
        return grants

    monkeypatch.setenv("VTTSI_POSTGRES_URL", database.replace("tester", "plain%20user"))
    assert grants_asked_for() == 'GRANT USAGE, CREATE ON SCHEMA public TO "plain user";'
    assert re.fullmatch("GRANT CREATE ON DATABASE .*; GRANT TEMPORARY .*", grants_asked_for())
    run_publishing()
    assert_published(database, project)

    query(database, 'REASSIGN OWNED BY "plain user" TO tester; DELETE FROM vttsi.safety_index')
    assert "ALL TABLES IN SCHEMA public" in grants_asked_for()
    assert "SCHEMA vttsi" in grants_asked_for()
    run_publishing()
    assert_published(database, project)


def test_a_locked_table_or_a_lost_connection_ends_in_a_message(project, database, monkeypatch):
    send_what_is_stale(project)
    opened = Project.open(project)
    monkeypatch.setattr(postgres, "LOCK_TIMEOUT_S", 0.2)
    with closing(psycopg2.connect(database)) as rival, pytest.raises(VttsiError, match="lock timeout"):
        rival.cursor().execute("LOCK vttsi.safety_index")
        plan_publishing(opened)
    with pytest.raises(VttsiError, match="was lost"), postgres.connect() as connection:
        query(database, f"SELECT pg_terminate_backend({connection.info.backend_pid}, 60000)")
        stale_days(connection, opened.lake)
    assert plan_publishing(opened) == []


def test_a_server_that_goes_away_during_a_command_and_comes_back(project, server, database):
    opened, switch = Project.open(project), f"ALTER DATABASE {database.rpartition('/')[2]} ALLOW_CONNECTIONS"
    with pytest.raises(VttsiError, match="database is reachable"), running(opened) as runner:
        runs = plan_publishing(opened)
        assert runs and runner.instance.is_persistent  # The history is open when the server goes.
        query(f"{server}/postgres", f"{switch} false")
        runner.execute_all(runs)
    query(f"{server}/postgres", f"{switch} true")
    with running(opened) as runner:
        runner.execute_all(plan_publishing(opened))
    assert_published(database, project)


def test_old_runs_are_pruned_in_postgres(project, database):
    configure(project, "\n[execution]\nkeep_runs_days = 7\n")
    with running(Project.open(project)) as runner:
        for day in ("2024-11-01", "2024-11-02", "2024-11-02"):
            runner.execute(PlannedRun("features", "", day, day))
        newest, _, oldest = (run.run_id for run in runner.instance.get_runs())
    query(database, "UPDATE runs SET update_timestamp = now() - interval '9 days'")
    (project / "output" / "dagster" / ".pruning").unlink()
    open_instance(Project.open(project)).dispose()
    for name in ("runs", "event_logs"):
        assert set(query(database, f"SELECT run_id FROM {name}")["run_id"]) == {newest, oldest}


def test_the_containers_take_any_password(server, database, monkeypatch):
    password, address = "a/b@c:d#e%41 ?", server.partition("@")[2]
    query(database, f"CREATE USER vttsi PASSWORD '{password}'")
    query(database, "CREATE DATABASE vttsi OWNER vttsi")
    rules = Path(query(database, "SHOW hba_file")["hba_file"][0])
    rules.write_text("host all vttsi 127.0.0.1/32 md5\n" + rules.read_text())
    query(database, "SELECT pg_reload_conf()")
    environment = yaml.safe_load((REPOSITORY / "compose.yaml").read_text())["services"]["worker"][
        "environment"
    ]
    for name in ("VTTSI_POSTGRES_URL", "PGPASSWORD"):
        value = re.sub(r"\$\{POSTGRES_PASSWORD.*?}", password, environment[name])
        monkeypatch.setenv(name, value.replace("@postgres/", f"@{address}/"))
    postgres.check_connection()
    monkeypatch.setenv("PGPASSWORD", "wrong")
    with pytest.raises(VttsiError, match="authentication failed"):
        postgres.check_connection()
    for unescaped in ("open/sesame", "open@sesame"):
        monkeypatch.setenv("VTTSI_POSTGRES_URL", f"postgresql://vttsi:{unescaped}@{address}/vttsi")
        with pytest.raises(VttsiError, match="Percent-encode"):
            postgres.postgres_url()


@pytest.fixture
def start_workers(project, tmp_path, monkeypatch):
    pytest.importorskip("dagster_celery")
    monkeypatch.setattr("vttsi_pipeline.resources.watched_celery.LONGEST_SILENCE_S", 12)
    with servers.redis(tmp_path) as broker, ExitStack() as stack:
        configure(project, f'\n[execution]\nbroker_url = "{broker}"\n')

        def start(count):
            logs, workers = [tmp_path / f"worker-{number}.log" for number in range(count)], []
            for log in logs:
                worker = [sys.executable, "-m", "vttsi_pipeline", "worker", project, "--verbose"]
                output = stack.enter_context(log.open("w"))
                workers.append(
                    stack.enter_context(servers.process(worker, stdout=output, stderr=subprocess.STDOUT))
                )
            servers.wait_for(lambda: all("ready." in log.read_text() for log in logs), "the workers")
            return workers

        yield start


def kill_during_a_step(project, workers, *victims):
    """Runs `vttsi run`. A day's lock keeps its step waiting, so that each kill lands in that step."""
    lock = Project.open(project).lake.lock("index", "2024-11-02")

    def strike():
        with open_instance(Project.open(project)) as instance, lock:
            for attempt, victim in enumerate(victims, 1):

                def started(attempt=attempt):
                    runs = instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))
                    log = [entry for run in runs for entry in instance.all_logs(run.run_id)]
                    return [
                        int(
                            re.search(
                                r"\d+", entry.dagster_event.engine_event_data.metadata["Celery worker"].value
                            )[0]
                        )
                        for entry in log
                        if re.search(r"Executing steps safety_index.*2024_11_02", entry.message)
                    ][attempt - 1 :]

                (pid,) = servers.wait_for(started, "the step")
                assert pid in [worker.pid for worker in workers]
                if victim == "worker":
                    os.killpg(pid, signal.SIGKILL)
                else:
                    for child in psutil.Process(pid).children():
                        child.kill()

    with ThreadPoolExecutor() as pool:
        striking = pool.submit(strike)
        result = command("run", project, expect=None)
        striking.result()
    return result


def test_the_last_worker_killed_ends_in_a_clear_failure(project, start_workers):
    Project.open(project).lake.remove("index", "2024-11-02")
    result = kill_during_a_step(project, start_workers(1), "worker")
    assert result.code == 1 and "No Celery worker has answered" in result.stderr


def test_two_celery_workers_share_a_backfill_and_outlive_kills(project, expected, database, start_workers):
    result = kill_during_a_step(without_scores(project), start_workers(2), "child", "worker")
    assert result.code == 0, result.stderr
    assert_same_rows(table(project), expected)
    with open_instance(Project.open(project)) as instance:
        run = instance.get_runs(dg.RunsFilter(job_name="score"))[0]
        log, shown = instance.all_logs(run.run_id), shown_scores(instance)
    events = [entry.dagster_event for entry in log if entry.dagster_event]
    assert sum("is sent again" in entry.message for entry in log) >= 2
    last = expected.sort_values("bin_start").iloc[-1]
    assert (
        shown[f"{last.intersection_id}|{last.bin_start:%Y-%m-%d-%H:%M}"]["safety_index"] == last.safety_index
    )
    workers = {
        event.engine_event_data.metadata["Celery worker"].value
        for event in events
        if event.is_engine_event and "Executing steps safety_index.refresh_" in event.message
    }
    assert len(workers) == 2
    days = {event.partition for event in events if event.is_step_materialization} - shown.keys()
    assert days == set(expected["bin_start"].dt.strftime("%Y-%m-%d"))


def test_a_broker_that_is_down_is_named(project):
    pytest.importorskip("dagster_celery")
    configure(
        without_scores(project), f'\n[execution]\nbroker_url = "redis://127.0.0.1:{servers.free_port()}"\n'
    )
    assert "Redis cannot be reached" in command("run", project, expect=1).stderr
