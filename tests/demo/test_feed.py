"""The demo at awkward times, and its feed."""

from datetime import UTC, datetime, timedelta
from unittest import mock

import pandas as pd
import pytest

from tests.demo.test_city import contents
from tests.pipeline.projects import command, configure
from vttsi_pipeline.cli import live_demo
from vttsi_pipeline.cli.commands import demo
from vttsi_pipeline.demo import feed
from vttsi_pipeline.demo.city.simulation import CitySpec
from vttsi_pipeline.demo.city.writing import write_city
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.periods import BIN
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.crash_matching import refresh_matched_crashes
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.models_in_use import latest_month
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.steps.inputs.ingestion import ingest

pytestmark = pytest.mark.slow

NOON = datetime(2025, 6, 10, 16, tzinfo=UTC)
PLANTED = [".csv: 3 of", "S03", "crashes.csv: 1 of", "no usable position"]


@pytest.fixture(autouse=True)
def without_recordings(monkeypatch):
    for name in ("write_recordings", "write_approach"):
        monkeypatch.setattr(feed, name, lambda folder, spec: None)


def warnings_at(folder, now):
    feed.write_demo(folder, feed.last_bin_end(now))
    with (folder / "vttsi.toml").open("a") as config:
        config.write("settle_seconds = 0\n")
    project = Project.open(folder)
    kinds = ("intersections", "counts", "crashes", "speeds", "events")
    checks = [check for kind in kinds for check in ingest(project, kind).checks]
    checks.append(refresh_matched_crashes(project))
    features = FeatureDays(project)
    for day in features.stale():
        features.refresh(day)
    model = fit_model(load_training_data(project, latest_month(project)), project.config.recipe)
    assert now - BIN < model.trained_until <= now
    return [*(text for check in checks for text in (*check.errors, *check.warnings)), *model.warnings]


@pytest.mark.parametrize("now", ["2025-01-01T00:20Z", "2024-11-03T06:20Z"])
def test_only_the_planted_faults_are_warned_of(tmp_path, now):
    """On New Year's Day in UTC alone, and in the hour that the clocks repeat."""
    warnings = warnings_at(tmp_path, datetime.fromisoformat(now))
    assert [sum(words in text for text in warnings) for words in PLANTED] == [1] * 4
    assert len(warnings) == 4, warnings


def sensor_files(folder):
    """Those of the last days, where two demos that began on different days must agree."""
    return {path: text for path, text in contents(folder / "data").items() if "2025-06-09" < path.stem < "3"}


def test_a_feed_moved_forth_or_back_equals_a_demo_made_at_that_time(tmp_path):
    feed.write_demo(moved := tmp_path / "moved", NOON)
    # Past local midnight, and then back to it.
    for hours in (36.25, 12):
        until = NOON + timedelta(hours=hours)
        feed.move_feed(moved, until)
        feed.write_demo(fresh := tmp_path / str(hours), until)
        assert sensor_files(moved) == sensor_files(fresh)
        counts, events = (
            pd.read_csv(max((moved / "data" / kind).iterdir())) for kind in ("counts", "events")
        )
        assert pd.Timestamp(counts["timestamp"].max(), tz="America/New_York") == until - BIN
        assert pd.Timestamp(events["timestamp"].max()) < until
    written = {path: path.stat().st_mtime_ns for path in moved.rglob("*")}
    feed.move_feed(moved, until)
    assert written == {path: path.stat().st_mtime_ns for path in moved.rglob("*")}


@pytest.fixture
def old_demo(tmp_path, monkeypatch):
    """As release 0.1.0 left it: whole days, up to some days ago. The pipeline itself is not run."""
    write_city(tmp_path, CitySpec(last_day=datetime.now(UTC).date() - timedelta(days=3), days=3))
    (tmp_path / "SIMULATED.txt").touch()
    monkeypatch.setattr(demo, "run", mock.Mock())
    return tmp_path


def test_a_demo_of_the_first_release_catches_up(old_demo):
    before = datetime.now(UTC)
    command("demo", old_demo)
    configure(old_demo, "[live]\nsettle_seconds = 0\n")
    project = Project.open(old_demo)
    for kind in ("intersections", "counts"):
        ingest(project, kind)
    days = project.lake.days("counts")
    times = pd.concat(project.lake.read("counts", day).to_pandas() for day in days)["timestamp"].sort_values()
    assert before - 2 * BIN < times.max() <= datetime.now(UTC) - BIN
    assert times.diff().max() == BIN


def test_the_live_feed_replays_follows_the_clock_and_says_once_that_nothing_scores(old_demo, monkeypatch):
    clock, sent = [NOON + timedelta(minutes=5)], []

    def sleep(seconds):
        clock[0] += timedelta(seconds=seconds)
        if clock[0] > NOON + timedelta(minutes=20):
            raise KeyboardInterrupt

    monkeypatch.setattr(live_demo, "time", mock.Mock(sleep=sleep))
    monkeypatch.setattr(live_demo, "signal", mock.Mock())
    monkeypatch.setattr(live_demo, "_present", lambda: feed.last_bin_end(clock[0]))
    monkeypatch.setattr(live_demo, "move_feed", lambda folder, until: sent.append((until, clock[0])))
    printed = command("demo", old_demo, "--live").stderr
    assert [(until - NOON) // BIN for until, _ in sent] == [-2, -1, 0, 1, 1]
    assert all(until <= now for until, now in sent)
    assert printed.count("Nothing has scored") == 1 and "The feed has stopped" in printed
