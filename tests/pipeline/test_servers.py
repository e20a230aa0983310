"""Postgres and Celery, on real servers that the tests start."""

import subprocess
import sys
from contextlib import ExitStack, closing

import dagster as dg
import pandas as pd
import psycopg2
import pytest

from tests import servers
from tests.pipeline.projects import (
    assert_same_rows,
    command,
    configure,
    send_counts,
    site_ids,
    table,
    without_scores,
)
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance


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


def test_two_celery_workers_share_a_backfill(project, expected, database, tmp_path):
    pytest.importorskip("dagster_celery")
    with servers.redis(tmp_path) as broker, ExitStack() as stack:
        configure(without_scores(project), f'\n[execution]\nbroker_url = "{broker}"\n')
        logs = [tmp_path / f"worker-{number}.log" for number in range(2)]
        for log in logs:
            worker = [sys.executable, "-m", "vttsi_pipeline", "worker", project, "--verbose"]
            output = stack.enter_context(log.open("w"))
            stack.enter_context(servers.process(worker, stdout=output, stderr=subprocess.STDOUT))
        servers.wait_for(lambda: all("ready." in log.read_text() for log in logs), "the workers")
        command("run", project)
    assert_same_rows(table(project), expected)
    with open_instance(Project.open(project)) as instance:
        run = instance.get_runs(dg.RunsFilter(job_name="score"))[0]
        events = [entry.dagster_event for entry in instance.all_logs(run.run_id) if entry.dagster_event]
    workers = {
        event.engine_event_data.metadata["Celery worker"].value
        for event in events
        if event.is_engine_event and "Executing steps safety_index.refresh_" in event.message
    }
    assert len(workers) == 2
    days = {event.partition for event in events if event.is_step_materialization}
    assert days == set(expected["bin_start"].dt.strftime("%Y-%m-%d"))


def test_a_broker_that_is_down_is_named(project):
    pytest.importorskip("dagster_celery")
    configure(
        without_scores(project), f'\n[execution]\nbroker_url = "redis://127.0.0.1:{servers.free_port()}"\n'
    )
    assert "Redis cannot be reached" in command("run", project, expect=1).stderr
