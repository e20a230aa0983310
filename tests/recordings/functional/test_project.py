"""From a project's files to its tables and report."""

import re
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import pytest

from tests.support import vttsi
from vttsi_pipeline import definitions
from vttsi_pipeline.assets.plans.optional_stages import plan_functional
from vttsi_pipeline.data_contracts.functional import CYCLE_SERIES, FUNCTIONAL_SPF, SIGNAL_CYCLES
from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.demo.city.writing import write_city
from vttsi_pipeline.demo.recordings.approach import simulate_approach
from vttsi_pipeline.demo.recordings.files import write_approach
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.project import Project
from vttsi_pipeline.reports.functional.report import render_functional_report
from vttsi_pipeline.steps.recordings.functional import traffic as functional_traffic
from vttsi_pipeline.steps.recordings.functional.stamps import report_path
from vttsi_pipeline.steps.recordings.functional.tables import FunctionalTables
from vttsi_pipeline.steps.recordings.reading import read_recordings

MARKUP = "<b>$x_{ & 'west'</b>"
LINE = "stop_line = [[0, 0], [0, -6.8]]\ndirection = 90"
START = pd.Timestamp("2025-06-30 23:55", tz="UTC")
EAST, NORTH = 600_000, 4_100_000
TO_DEGREES = pyproj.Transformer.from_crs(32617, 4326, always_xy=True).transform


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, spec = tmp_path_factory.mktemp("functional"), CitySpec(sites=4, days=2, crash_years=1)
    write_city(folder, spec)
    write_approach(folder, spec)
    with (folder / "vttsi.toml").open("a") as file:
        file.write(f'[[functional.approaches]]\nname = "{MARKUP}"\n{LINE.replace("90", "270")}\n')
        file.write("[live]\nsettle_seconds = 0\n")
    return Project.open(folder), vttsi("run", folder)


def table(project, schema):
    return project.lake.read(schema.name).to_pandas()


def test_a_run_finds_the_simulated_timing_and_fills_the_contracts(demo):
    project, _ = demo
    cycles, series, spf = (table(project, each) for each in (SIGNAL_CYCLES, CYCLE_SERIES, FUNCTIONAL_SPF))
    since_eight = (cycles["timestamp"] - pd.Timestamp("2025-06-30 12:00", tz="UTC")).dt.total_seconds()
    assert np.abs((since_eight + 35) % 70 - 35).max() < 1.5
    assert len(series) == 2 * cycles["cycle_s"].round().sum()
    forming = spf[(spf["term"] == "forming_wave_mps") & spf["supported"]]
    assert (forming["low"] > 0).any(), "late brakers meet the back of the queue"
    for schema, rows in ((SIGNAL_CYCLES, cycles), (CYCLE_SERIES, series), (FUNCTIONAL_SPF, spf)):
        assert list(rows) == schema.names and rows["intersection_id"].notna().all()
        assert rows[[each.name for each in schema.columns if each.required]].notna().all(axis=None)
    assert plan_functional(project) == []


def test_a_bad_approach_warns_and_spares_the_others(demo):
    assert f'Warning: Approach "{MARKUP}"' in demo[1].stderr
    assert "No motor vehicle crosses the stop line heading 270" in demo[1].stderr


def test_the_report_stands_alone_and_keeps_names_as_text(demo):
    page = report_path(demo[0]).read_text(encoding="utf-8")
    assert len(re.findall('<img src="data:image/png', page)) == 6
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "<b>" not in page and "&lt;b&gt;$x_{" in page
    assert "of the 70 s cycle" in page and "No motor vehicle crosses" in page


def test_new_settings_refit_and_no_approaches_clear_the_results(demo, tmp_path):
    shutil.copytree(demo[0].folder, tmp_path, dirs_exist_ok=True)
    config = tmp_path / "vttsi.toml"
    text = config.read_text()
    assert plan_functional(Project.open(tmp_path)) == []
    config.write_text(text + "[functional]\nseed = 1\n")
    assert [run.job for run in plan_functional(Project.open(tmp_path))] == ["fit_functional_spf"]

    config.write_text(text.partition("[[functional")[0])
    project = Project.open(tmp_path)
    (run,) = plan_functional(project)
    assert definitions.build_job(str(tmp_path), run.job).execute_in_process().success
    assert plan_functional(project) == [] and not report_path(project).exists()
    assert FUNCTIONAL_SPF.name not in project.lake.tables()


@pytest.fixture(scope="module")
def made():
    return simulate_approach(0, [(60, 25)] * 12)


def dated(rows):
    return rows.assign(timestamp=START + pd.to_timedelta(rows["t"], unit="s")).drop(columns="t")


def analyse(folder, files, entry=LINE, render=lambda *_: ""):
    """The steps alone, without Dagster. Returns the approach's facts and the project."""
    entry = f'[[functional.approaches]]\nname = "east"\n{entry}\n'
    (folder / "vttsi.toml").write_text(f'timezone = "UTC"\n[live]\nsettle_seconds = 0\n{entry}')
    for name, rows in files.items():
        (folder / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        rows.to_csv(folder / "data" / name, index=False)
    project, (longitude, latitude) = Project.open(folder), TO_DEGREES(EAST, NORTH)
    sites = {"intersection_id": ["A", "B"], "latitude": [latitude, 38], "longitude": [longitude, -79]}
    project.lake.write("intersections", pa.table(sites))
    assert not read_recordings(project)[1].errors
    tables = FunctionalTables(project)
    tables.refresh_spf(render)
    return tables.facts(FUNCTIONAL_SPF)["east"], project


def test_degrees_signals_and_two_files_over_midnight(tmp_path, made):
    rows = made.trajectories
    longitude, latitude = TO_DEGREES(EAST + rows["x"], NORTH + rows["y"])
    rows = rows.drop(columns=["x", "y"]).assign(latitude=latitude, longitude=longitude)
    ends = (TO_DEGREES(EAST + x, NORTH + y) for x, y in made.stop_line)
    line = ", ".join(f"{{latitude = {lat}, longitude = {lon}}}" for lon, lat in ends)
    elsewhere = made.signals.assign(intersection_id="B", t=made.signals["t"] + 1)
    files = {
        "trajectories/1.csv": dated(rows[rows["t"] < 400]),
        "trajectories/2.csv": dated(rows[rows["t"] >= 400]),
        "signals/all.csv": dated(pd.concat([made.signals.assign(intersection_id="A"), elsewhere])),
    }
    entry = f"stop_line = [{line}]\ndirection = 90\nsignal_group = 2"
    facts, project = analyse(tmp_path, files, entry, render_functional_report)
    cycles = table(project, SIGNAL_CYCLES)
    assert cycles["timestamp"].tolist() == [START + pd.Timedelta(minutes=k) for k in range(1, 11)]
    assert set(cycles["timing"]) == {"signals"} and facts["intersection_id"] == "A" and not facts["notes"]
    assert "Too few cycles to fit: 10" in report_path(project).read_text(encoding="utf-8")
    assert table(project, FUNCTIONAL_SPF).empty


def test_a_second_view_of_the_same_traffic_is_not_counted_twice(tmp_path, made):
    rows = made.trajectories
    twin = rows.assign(track_id="other-" + rows["track_id"])
    facts, project = analyse(tmp_path, {"trajectories/a.csv": dated(rows), "trajectories/b.csv": dated(twin)})
    assert "overlaps a later file" in facts["notes"][0]
    series = table(project, CYCLE_SERIES)
    seconds = (series["timestamp"] - START).dt.total_seconds()
    on_approach = rows["x"].between(-76, 0) & rows["t"].between(seconds.min(), seconds.max())
    assert series["vehicles"].sum() == pytest.approx(on_approach.sum() / 2, rel=0.02)


def test_the_files_of_one_scene_give_the_series_that_one_file_gives(tmp_path, made):
    """Two cameras share the approach between them, and start new files, with new ids, after 400 s."""
    rows = made.trajectories.assign(intersection_id="A")
    files = {}
    for camera, seen in (("far", rows[rows["x"] < -20]), ("near", rows[rows["x"] > -50])):
        for late, part in seen.groupby(seen["t"] >= 400):
            files[f"trajectories/{camera}-{late}.csv"] = dated(
                part.assign(track_id=pd.factorize(part["track_id"])[0])
            )
    series = []
    for name, given in (("parts", files), ("whole", {"trajectories/all.csv": dated(rows)})):
        (tmp_path / name).mkdir()
        series.append(table(analyse(tmp_path / name, given)[1], CYCLE_SERIES))
    assert series[1]["conflicts"].sum() > 0
    pd.testing.assert_frame_equal(*series, atol=0.01)


def test_a_file_without_a_clock_is_analysed_in_its_own_seconds(tmp_path, made):
    _, project = analyse(
        tmp_path, {"trajectories/a.csv": made.trajectories.rename(columns={"t": "timestamp"})}
    )
    cycles = table(project, SIGNAL_CYCLES)
    assert cycles["timestamp"].isna().all()
    np.testing.assert_allclose(cycles["seconds"], 60 * cycles["cycle"], atol=1.5)


def test_past_the_limit_only_the_latest_files_are_read(tmp_path, made, monkeypatch):
    monkeypatch.setattr(functional_traffic, "MAX_POSITIONS", 1000)
    rows = made.trajectories
    files = {
        "trajectories/old.csv": dated(rows.assign(t=rows["t"] - 9000)),
        "trajectories/new.csv": dated(rows),
    }
    facts, project = analyse(tmp_path, files)
    assert "Only the latest" in facts["notes"][0] and table(project, SIGNAL_CYCLES)["timestamp"].min() > START


@pytest.mark.parametrize(
    ("sites", "entry", "message"),
    [
        ("", LINE, "There are no trajectories"),
        ("AB", LINE, "Set `intersection_id`"),
        ("A", LINE + '\nintersection_id = "B"', 'No trajectories are at intersection "B"'),
        ("A", "stop_line = [[900, 0], [900, 7]]\ndirection = 90", "tracks span x -85 to 20"),
        (
            "A",
            "stop_line = [{latitude=37, longitude=-79}, {latitude=37.0001, longitude=-79}]\ndirection = 90",
            "not on the map",
        ),
    ],
)
def test_an_approach_without_usable_traffic_is_explained(tmp_path, made, sites, entry, message):
    files = {
        f"trajectories/{site}.csv": dated(made.trajectories.assign(intersection_id=site)) for site in sites
    }
    facts, project = analyse(tmp_path, files, entry)
    assert message in facts["refusal"] and table(project, SIGNAL_CYCLES).empty


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("stop_line = [[37.1, -79.2], [37.1001, -79.2]]\ndirection = 90", "line 4.*latitude = "),
        ("stop_line = [0, 0, 0, 7]\ndirection = 90", "give its two ends"),
        (f'{LINE}\n[[functional.approaches]]\nname = "a"\n{LINE}', 'two approaches are named "a"'),
        (LINE.replace("direction", "directon"), "Did you mean `direction`"),
    ],
)
def test_a_bad_entry_names_its_fault(tmp_path, entry, message):
    (tmp_path / "vttsi.toml").write_text(
        f'timezone = "UTC"\n[[functional.approaches]]\nname = "a"\n{entry}\n'
    )
    with pytest.raises(InputError, match=message):
        Project.open(tmp_path)
