"""What Dagster's history shows of the 15-minute partitions, and what pruning leaves of it."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import dagster as dg
import pandas as pd
import pytest
from dagster._core.execution.backfill import BulkActionStatus, PartitionBackfill

from tests.pipeline.projects import configure, send_counts, shown_scores, site_ids, table
from tests.pipeline.test_shared_instance import foreign_job
from vttsi_pipeline import build_definitions
from vttsi_pipeline.assets import bin_scores
from vttsi_pipeline.assets.automation import live_run
from vttsi_pipeline.assets.partitions import OTHERS, Partitions
from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.cli.runner import running
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources import pruning
from vttsi_pipeline.resources.instance import tidy_history


def stored_scores(project):
    rows = table(project)
    keys = rows["intersection_id"].astype(str) + rows["bin_start"].dt.strftime("|%Y-%m-%d-%H:%M")
    return dict(zip(keys, rows["safety_index"], strict=True))


def score(runner):
    runner.prepare()
    runner.execute_all(stages.scoring_runs(runner.project, stages.Scope()))


def test_the_last_day_is_green_with_its_own_scores_and_follows_corrections(project):
    site, opened = site_ids(project)[0], Project.open(project)
    with running(opened) as runner:

        def shown():
            return {key: each.get("safety_index") for key, each in shown_scores(runner.instance).items()}

        rows, stored = table(project), stored_scores(project)
        recent = rows["bin_start"] > rows["bin_start"].max() - pd.Timedelta(days=1)
        assert shown() == dict(pd.Series(stored)[recent.to_numpy()])

        old = f"{site}|2024-11-01-15:00"
        runner.execute(live_run(Partitions.of(opened), datetime(2024, 11, 1, 15, tzinfo=UTC)))
        assert shown()[old] == stored[old]
        late = send_counts(
            project, "late.csv", (site, "2024-11-01T15:00Z", 600), (site, "2024-11-05T12:00Z", 90)
        )
        score(runner)
        now = stored_scores(project)
        assert now[old] != stored[old] and shown()[f"{site}|2024-11-05-12:00"]
        assert shown() == {key: now.get(key) for key in shown()}

        late.unlink()
        score(runner)
        assert shown() == {key: stored.get(key) for key in shown()}
        assert "no score" in shown_scores(runner.instance)[f"{site}|2024-11-05-12:00"]["scores"]
        runner.execute(PlannedRun("score", "", "2024-11-04", "2024-11-04"))
        last = runner.instance.get_runs(limit=1)[0].run_id
        assert len(runner.instance.all_logs(last, dg.DagsterEventType.ASSET_MATERIALIZATION)) == 1


def test_many_intersections_share_a_partition_and_the_new_ones_are_limited(project, monkeypatch):
    first, *others = site_ids(project)
    configure(project, f'intersections = ["{first}"]\n')
    monkeypatch.setattr(bin_scores, "MOST_NEW_PARTITIONS", 6)
    with dg.instance_for_test() as instance:
        job = build_definitions(project).resolve_job_def("score")
        job.execute_in_process(instance=instance, partition_key="2024-11-04")
        shown = shown_scores(instance)
    assert len(shown) == 6
    time_key, stored = max(key.partition("|")[2] for key in shown), stored_scores(project)
    ranked = sorted(others, key=lambda site: -stored[f"{site}|{time_key}"])
    lines = shown[f"{OTHERS}|{time_key}"]["scores"].splitlines()[2:]
    assert [line.split()[1] for line in lines] == ranked


def test_pruning_keeps_every_status_and_the_runs_of_others(project, monkeypatch):
    site, history = site_ids(project)[0], project / "output" / "dagster" / "history"
    monkeypatch.setattr(pruning, "_PAGE", 3)
    monkeypatch.setattr(pruning, "_LONGEST_TURN_S", 0)
    with running(Project.open(project)) as runner:
        instance = runner.instance
        foreign = [foreign_job.execute_in_process(instance=instance).run_id for _ in range(4)]
        for vehicles in (500, 600, 700):
            send_counts(project, "late.csv", (site, "2024-11-01T15:00Z", vehicles))
            score(runner)
        failed = instance.create_run_for_job(
            build_definitions(project).resolve_job_def("score"), tags={"dagster/partition": "2024-11-02"}
        )
        instance.report_run_failed(failed)

        def statuses():
            graph, found = build_definitions(project).resolve_asset_graph(), {}
            instance.wipe_asset_cached_status(list(graph.get_all_asset_keys()))
            for node in graph.asset_nodes:
                found[node.key] = instance.fetch_materializations(node.key, 1).records
                if partitions := node.partitions_def:
                    keys = partitions.get_partition_keys()
                    found[node.key, "parts"] = instance.get_status_by_partition(node.key, keys, partitions)
            checks = instance.event_log_storage.get_latest_asset_check_execution_by_key(
                list(graph.asset_check_keys)
            )
            assert all(instance.has_run(check.run_id) for check in checks.values())
            return found, checks, shown_scores(instance)

        def runs_left_by_tidying():
            for _ in range(12):
                tidy_history(instance, Project.open(project))
            return {run.run_id for run in instance.get_runs()}

        before, everything = statuses(), {run.run_id for run in instance.get_runs()}
        assert before[0][dg.AssetKey("safety_index"), "parts"]["2024-11-02"].value == "FAILED"
        young = instance.get_runs(dg.RunsFilter(job_name="features"))[1].run_id
        with closing(sqlite3.connect(history / "runs.db")) as database, database:
            database.execute(
                "UPDATE runs SET update_timestamp = datetime('now', '-8 days') WHERE run_id != ?", [young]
            )
        assert runs_left_by_tidying() == everything
        configure(project, "\n[execution]\nkeep_runs_days = 7\n")
        left = runs_left_by_tidying()
        assert len(everything - left) >= 5 and {*foreign, young, failed.run_id} <= left
        assert statuses() == before
        assert {path.name.partition(".")[0] for path in (history / "runs").iterdir()} == {*left, "index"}
        with closing(sqlite3.connect(history / "runs" / "index.db")) as database:
            for name in ("event_logs", "asset_check_executions"):
                assert {run for (run,) in database.execute(f"SELECT run_id FROM {name}")} <= left


@pytest.mark.parametrize("kind", ["backfill", "run"])
def test_the_oldest_day_stays_past_midnight_until_its_backfill_ends(project, kind):
    settings = project / "vttsi.toml"
    settings.write_text(settings.read_text().replace("end = 2024-11-06T00:00:00Z", ""))
    opened, yesterday = Project.open(project), datetime.now(UTC) - timedelta(days=1)
    oldest = yesterday - timedelta(days=opened.config.live.window_days)
    key = f"{site_ids(project)[0]}|{oldest:%Y-%m-%d}-00:00"
    run = PlannedRun("live", "", key, key, assets=("intersection_index",))
    with running(opened) as runner:
        instance = runner.instance
        if kind == "backfill":
            backfill = PartitionBackfill(
                "night",
                BulkActionStatus.REQUESTED,
                False,
                {},
                yesterday.timestamp(),
                asset_selection=run.selection,
            )
            instance.add_backfill(backfill)
        else:
            job = build_definitions(project).resolve_job_def("ingest")
            waiting = instance.create_run_for_job(job, status=dg.DagsterRunStatus.STARTING)
            instance.add_run_tags(waiting.run_id, run.tags)
            with closing(sqlite3.connect(project / "output/dagster/history/runs.db")) as database, database:
                database.execute("UPDATE runs SET create_timestamp = datetime('now', '-1 day')")
        assert not Partitions.of(opened).live.has_partition_key(key)
        tidy_history(instance, opened)
        runner.execute(run)
        assert key in shown_scores(instance)
        if kind == "backfill":
            instance.update_backfill(backfill.with_status(BulkActionStatus.COMPLETED_SUCCESS))
        else:
            instance.report_run_failed(waiting)
        tidy_history(instance, opened)
        assert not Partitions.of(opened).live.has_partition_key(key)
