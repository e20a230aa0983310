"""However the work is divided, the rows are the same, also across a clock change."""

import random
from datetime import UTC, date, datetime

import pandas as pd

from tests.pipeline.projects import assert_same_rows, command, configure, site_ids, table, without_scores
from vttsi_pipeline.assets.automation import live_run
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.cli.runner import running
from vttsi_pipeline.periods import BIN
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.index_days import IndexDays, Part


def test_the_repeated_hour_is_scored_twice(expected):
    local = expected["bin_start"].dt.tz_convert("America/New_York")
    observed = expected[(local.dt.date == date(2024, 11, 3)) & (expected["data_quality"] == "observed")]
    assert observed.groupby("intersection_id").size().max() == 100
    assert not expected.duplicated(["intersection_id", "bin_start"]).any()
    assert expected["rate_limited"].any(), "the comparison should exercise the lookback"


def test_day_by_day_in_shuffled_order(project, expected):
    days = Project.open(project).lake.days("index")
    random.Random(1).shuffle(days)
    with running(Project.open(without_scores(project))) as runner:
        runner.execute_all(PlannedRun("score", "", str(day), str(day)) for day in days)
    assert_same_rows(table(project), expected)


def test_intersection_by_intersection(project, expected):
    first, *others = site_ids(without_scores(project))
    command("run", project, *(word for site in others for word in ("--intersection", site)))
    assert set(table(project)["intersection_id"]) == set(others)
    command("run", project, "--intersection", first)
    assert_same_rows(table(project), expected)


def test_a_range_of_days_includes_both_ends(project, expected):
    command("run", without_scores(project), "--from", "2024-11-02", "--to", "2024-11-03")
    inside = expected["bin_start"].between("2024-11-02T00:00Z", "2024-11-03T23:45Z")
    assert_same_rows(table(project), expected[inside].reset_index(drop=True))


def test_bin_by_bin_through_midnight_and_the_clock_change(project, expected):
    index = IndexDays(Project.open(without_scores(project)))
    starts = list(pd.date_range("2024-11-02T23:00Z", "2024-11-03T08:00Z", freq="15min").to_pydatetime())
    random.Random(2).shuffle(starts)
    for start in starts:
        index.refresh(start.date(), Part(start, start + BIN))
    assert_same_rows(table(project), expected[expected["bin_start"].isin(starts)].reset_index(drop=True))


def test_live_runs_see_only_the_counts_so_far_and_agree_with_history(project, expected):
    configure(project, f'intersections = ["{site_ids(project)[1]}"]\n')
    counts = table(project, "counts").drop(columns="imputed")
    for file in (project / "data" / "counts").iterdir():
        file.unlink()
    starts = [datetime(2024, 11, 3, hour, minute, tzinfo=UTC) for hour, minute in ((5, 45), (6, 0))]
    counts[counts["timestamp"] < starts[0]].to_csv(project / "data" / "counts" / "0.csv", index=False)
    opened = Project.open(without_scores(project))
    with running(opened) as runner:
        for start in starts:
            counts[counts["timestamp"] == start].to_csv(
                project / "data" / "counts" / f"{start:%H%M}.csv", index=False
            )
            runner.execute(live_run(Partitions.of(opened), start))
    assert_same_rows(table(project), expected[expected["bin_start"].isin(starts)].reset_index(drop=True))


def test_the_published_method_looks_back_a_whole_day(project):
    config = project / "vttsi.toml"
    config.write_text('method = "published"\n' + config.read_text())
    command("run", project)
    whole = table(project)
    site, day = site_ids(project)[2], "2024-11-03"
    command("run", without_scores(project), "--from", day, "--to", day, "--intersection", site)
    part = whole[(whole["intersection_id"] == site) & (whole["bin_start"].dt.date == date.fromisoformat(day))]
    assert_same_rows(table(project), part.reset_index(drop=True))
    assert (whole["index_low"] == whole["index_high"]).all()
