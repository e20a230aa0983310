"""A project that has recordings alone: no crashes, no counts and no list."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from tests.pipeline.projects import command, table
from tests.recordings.conflicts.scenes import as_canonical, hard_stop, moved
from vttsi_pipeline.assets import sensor
from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.demo.recordings.approach import simulate_approach
from vttsi_pipeline.demo.recordings.v2x import message_log
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance

SETTINGS = 'timezone = "UTC"\n[live]\nsettle_seconds = 0\n'
APPROACH = """[functional]
bootstrap_samples = 200
[[functional.approaches]]
name = "east"
stop_line = [[0, 0], [0, -6.8]]
direction = 90
signal_group = 2
"""
NOON = datetime(2025, 6, 30, 12, tzinfo=UTC)


def write(folder, settings, files):
    (folder / "vttsi.toml").write_text(SETTINGS + settings)
    for name, rows in files.items():
        (folder / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        as_canonical(rows).to_csv(folder / "data" / name, index=False)
    return Project.open(folder)


def test_the_functional_spf_needs_only_trajectories_and_signals(tmp_path):
    made = simulate_approach(0, [(60, 28)] * 26)
    files = {"trajectories/a.csv": made.trajectories, "signals/a.csv": made.signals}
    project = write(
        tmp_path, APPROACH, {name: rows.assign(intersection_id="X") for name, rows in files.items()}
    )
    with open_instance(project) as instance:
        assert [run.job for run in sensor._tick(project, instance, sensor._Cursor())[0]] == [
            "read_recordings"
        ]
    result = command("run", tmp_path)
    assert "Warning" not in result.stderr and "functional_spf.html" in result.stdout
    cycles = project.lake.read("signal_cycles").to_pandas()
    assert set(cycles["cycle_s"]) == {60} and set(cycles["timing"]) == {"signals"}
    assert project.lake.read("functional_spf").num_rows > 60
    assert set(table(tmp_path, "conflicts")["intersection_id"]) == {"X"}
    assert not any(plan(project) for plan in stages.without_crashes(watching=False))


def test_a_recording_or_its_map_gives_a_site(tmp_path):
    # In UTM zone 17, the point 500,000 m east lies on the meridian 81 degrees west.
    rows = moved(hard_stop(NOON.timestamp()), 0, 500_000, 4_100_000)
    files = {
        "trajectories/a.csv": rows,
        "trajectories/b.csv": moved(rows, 0, 900).assign(intersection_id="Elm"),
    }
    project = write(tmp_path, '[[conflicts.files]]\nmatch = "*.csv"\ncrs = "EPSG:32617"\n', files)
    (tmp_path / "data" / "v2x").mkdir()
    (tmp_path / "data" / "v2x" / "log.json").write_text(
        "\n".join(map(json.dumps, message_log(hard_stop(), 38, -79, NOON)))
    )
    assert "The 3 sites are the places of recordings." in command("run", tmp_path).stdout
    sites = project.lake.read("sites").to_pandas().sort_values("longitude")
    assert sites["longitude"].tolist() == pytest.approx([-81, -80.99, -79], abs=5e-4)
    assert sites["intersection_id"].iloc[1] == "Elm" and sites["latitude"].iloc[2] == pytest.approx(
        38, abs=1e-6
    )
    assert sorted(table(tmp_path, "conflicts")["intersection_id"]) == sorted(sites["intersection_id"])
    assert set(pd.read_csv(tmp_path / "site-ids.csv")["intersection_id"]) == set(sites["intersection_id"])
    assert not any(plan(project) for plan in stages.without_crashes(watching=False))
    assert "There are no crashes to read" in command("calibrate", tmp_path, expect=1).stderr
