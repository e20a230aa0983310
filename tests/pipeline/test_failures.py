"""Kills, a full disk and rival runs never leave a torn table."""

import json
import multiprocessing
import os
import random
import shutil
import subprocess
import time

import dagster as dg
import pandas as pd
import pytest

from tests.pipeline.projects import (
    assert_same_rows,
    command,
    send_counts,
    site_ids,
    table,
    versions,
    without_scores,
)
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance
from vttsi_pipeline.storage.lake import Lake


def start(*arguments):
    """A run in a process that has its imports behind it, so that a kill lands in the work."""
    context = multiprocessing.get_context("forkserver")
    heavy = ["great_expectations", "geopandas", "statsmodels.api", "sklearn.isotonic", "matplotlib.figure"]
    context.set_forkserver_preload([*heavy, "vttsi_pipeline.cli.execution", "tests.pipeline.projects"])
    run = context.Process(target=command, args=("run", *arguments))
    run.start()
    return run


def finish(*runs):
    for run in runs:
        run.join()
    assert [run.exitcode for run in runs] == [0] * len(runs)


def correct(project, vehicles):
    """A correction that touches every day."""
    rows = [
        (site, f"{day}T23:30Z", vehicles)
        for site in site_ids(project)
        for day in sorted(versions(project))[:-1]
    ]
    send_counts(project, "late.csv", *rows)


def assert_each_day_is_one_of(project, *outcomes):
    for file in (project / "output" / "lake").rglob("*.parquet"):
        rows = pd.read_parquet(file)
        if file.parent.name == "index":
            days = [each[each["bin_start"].dt.strftime("%Y-%m-%d") == file.stem] for each in outcomes]
            assert any(rows.equals(day.reset_index(drop=True)) for day in days), file


def test_runs_killed_at_20_random_moments(project):
    outcomes = []
    for vehicles in (300, 900):
        correct(project, vehicles)
        began = time.monotonic()
        finish(start(project))
        duration = time.monotonic() - began
        outcomes.append(table(project))
    assert not outcomes[0].equals(outcomes[1])
    moments, kills, turn = random.Random(3), 0, 0
    while kills < 20:
        correct(project, (300, 900)[turn % 2])
        # Two kills in a row: the second hits a run that is repairing the first.
        for latest in (1, 0.5):
            run = start(project)
            run.join(moments.uniform(0.05, latest) * duration)
            run.kill()
            run.join()
            kills += run.exitcode == -9
            # The machine may have been busier when the run was timed.
            duration *= 0.7 if run.exitcode == 0 and latest == 1 else 1
            assert_each_day_is_one_of(project, *outcomes)
        command("run", project)
        assert_same_rows(table(project), outcomes[turn % 2])
        turn += 1
    with open_instance(Project.open(project)) as instance:
        assert not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))


def test_a_first_run_killed_again_and_again(project, expected):
    shutil.rmtree(project / "output")
    for sign in ("dagster/history/*.db", "cache/counts/*.arrows", "models/stages/*/eb_prior.json"):
        run = start(project)
        while run.is_alive() and not any((project / "output").glob(sign)):
            time.sleep(0.005)
        run.kill()
        run.join()
    command("run", project)
    assert_same_rows(table(project), expected)


def test_rival_runs_merge_into_the_same_days(project, expected):
    finish(
        *(
            start(without_scores(project) if n == 0 else project, *_only(site_ids(project)[n::2]))
            for n in (0, 1)
        )
    )
    assert_same_rows(table(project), expected)


def _only(sites):
    return [word for site in sites for word in ("--intersection", site)]


def test_two_first_runs_at_once(project, expected):
    shutil.rmtree(project / "output")
    finish(start(project), start(project))
    assert_same_rows(table(project), expected)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk], check=False).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("full", ["output", "output/lake"])
def test_a_full_disk(project, expected, small_disk, full):
    """With only the lake full, the failure is in a table's write. With all of it, Dagster's comes first."""
    shutil.move(project / full, small_disk / "moved")
    (project / full).symlink_to(small_disk / "moved")
    correct(project, 900)
    free = os.statvfs(small_disk)
    (small_disk / "ballast").write_bytes(bytes(free.f_bavail * free.f_frsize - 36_000))
    assert "full" in command("run", project, expect=1).stderr
    (small_disk / "ballast").unlink()
    assert_each_day_is_one_of(project, expected)
    command("run", project)
    resumed = table(project)
    command("run", without_scores(project))
    assert_same_rows(resumed, table(project))
    assert not resumed.equals(expected)


def test_a_newer_storage_format_is_refused(project):
    lake = Lake(project / "output" / "lake")
    lake.write("index", lake.read("index", "2024-11-01"), "2024-11-01", format=99)
    assert "storage format 99" in command("export", project, "--output", project / "x.csv", expect=1).stderr
    register = project / "output" / "models" / "register.json"
    register.write_text(json.dumps(json.loads(register.read_text()) | {"format": 98}))
    assert "storage format 98" in command("models", project, expect=1).stderr


def test_an_empty_file_from_a_feed_only_warns(project):
    before = versions(project)
    send_counts(project, "quiet.csv")
    assert "quiet.csv: The file has no rows" in command("run", project).stderr
    assert versions(project) == before
