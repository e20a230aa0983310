"""Recordings in a project: from files to conflicts, events, features and the index."""

import json
import shutil
from datetime import date

import pandas as pd
import pyproj
import pytest

from tests.recordings.conflicts.scenes import as_canonical, hard_stop, moved, mover
from tests.support import vttsi
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.optional_stages import plan_finding, plan_reading, plan_report
from vttsi_pipeline.assets.recordings import conflicts as assets
from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
from vttsi_pipeline.data_contracts.expectations import validate
from vttsi_pipeline.data_contracts.v2x import V2X_FEATURES
from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.demo.city.writing import write_city
from vttsi_pipeline.demo.recordings.files import write_recordings
from vttsi_pipeline.demo.recordings.v2x import message_log
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.steps.recordings import conflict_days, derived_events
from vttsi_pipeline.steps.recordings.conflict_days import ConflictDays
from vttsi_pipeline.steps.recordings.reading import needs_reading, read_recordings
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays

SPEC = CitySpec(sites=4, days=3, events=False, bad_rows=False, outage=False, speed_bins=False)
DAY, BIN = date(2025, 6, 30), pd.Timestamp("2025-06-30T21:00Z")
SETTINGS = """
[live]
settle_seconds = 0
[[conflicts.files]]
match = "drone-*"
intersection = "S03"
start = 2025-06-30T09:00:00
"""
# The drone's two near misses are at 09:00:02 and 09:01:42.
SENSOR_EVENTS = """intersection_id,timestamp,event_type,event_id
S03,2025-06-30 09:00:04,NM-VV,also-seen
S03,2025-06-30 09:10:00,NM-VV,not-seen
S02,2025-06-30 17:02:10,LCV,among-messages
"""


def save(folder, name, *scenes):
    as_canonical(pd.concat(scenes)).to_csv(folder / "data" / "trajectories" / name, index=False)


def table(project, name, part=DAY):
    return project.lake.read(name, part).to_pandas()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    write_city(folder, SPEC)
    write_recordings(folder, SPEC)
    save(folder, "drone-1.csv", hard_stop(), hard_stop(100, names=("c", "d")))
    save(folder, "unplaced.csv", hard_stop())
    (folder / "data" / "events.csv").write_text(SENSOR_EVENTS)
    with (folder / "vttsi.toml").open("a") as file:
        file.write(SETTINGS)
    return Project.open(folder), vttsi("run", folder).stderr


@pytest.fixture
def project(finished):
    return finished[0]


@pytest.fixture
def copy(project, tmp_path):
    shutil.copytree(project.folder, tmp_path / "city", ignore=shutil.ignore_patterns("dagster*"))
    return Project.open(tmp_path / "city")


def planned(project):
    return [*plan_reading(project, False), *plan_finding(project), *plan_report(project)]


def refreshed(project):
    _, check = read_recordings(project)
    days = ConflictDays(Sites(project))
    for day in days.stale():
        days.refresh(day)
    return check


def test_each_source_is_placed_and_meets_the_contract(project):
    found = table(project, "conflicts")
    sites = found.groupby("source")["intersection_id"].unique().map(list).to_dict()
    assert sites == {
        "V2X": ["S02"],
        "data/trajectories/drone-1.csv": ["S03"],
        "data/trajectories/simulated-lidar.csv": ["S01"],
    }
    assert all(validate(project.lake.read("conflicts", DAY), CONFLICTS).values())
    assert all(validate(project.lake.read("v2x_features", DAY), V2X_FEATURES).values())
    assert planned(project) == []
    assert (project.reports / "conflicts.html").read_text().count('class="conflict"') == len(found) + 1


def test_a_file_without_time_or_place_is_measured_and_warned_of(finished, tmp_path):
    project, log = finished
    assert "unplaced.csv has no clock" in log and "unplaced.csv names no intersection" in log
    assert "unplaced.csv has no clock" in (project.reports / "conflicts.html").read_text()
    vttsi("export", project.folder, "--table", "conflicts", "--output", tmp_path / "out.csv")
    rows = pd.read_csv(tmp_path / "out.csv")
    assert len(rows) == len(table(project, "conflicts")) + 1
    assert rows[rows["timestamp"].isna()][["seconds", "ttc"]].to_numpy().tolist() == [[2, 1]]


def test_a_near_miss_that_a_sensor_reported_counts_once(project):
    events = table(project, "events").query("intersection_id == 'S03'")
    assert events["event_id"].tolist() == ["also-seen", "conflict:S03:20250630T130142:c:d", "not-seen"]
    links = table(project, "event_links").set_index("event_id")
    assert set(links.index) == {"also-seen", "among-messages"}
    assert links["conflict_id"]["also-seen"].endswith(":follower:leader")
    assert links["messages"]["among-messages"] > 20 and links["green_groups"]["among-messages"] == "2"


def test_near_misses_raise_the_index_of_their_own_bin(project):
    severe = table(project, "conflicts").query("intersection_id == 'S01' and severity_class == 'I'")
    features = table(project, "bin_features").query("intersection_id == 'S01'").set_index("bin_start")
    assert (
        features["events"].sum()
        == features["events"][BIN]
        == severe["pair"].str.startswith("vehicle").sum()
        > 0
    )
    index = table(project, "index").query("intersection_id == 'S01'").set_index("bin_start")
    assert index["mcdm_index"].idxmax() == BIN


def test_a_short_study_is_not_learnt_from(project):
    data = load_training_data(project, "2025-06")
    assert data.bins["events"].sum() == 3  # The sensors' own.
    assert data.extra_terms["v2x_protected_share"] == -1


def test_a_site_that_is_watched_all_day_is_learnt_from(project, monkeypatch):
    monkeypatch.setattr(derived_events, "_WATCHED_SHARE", 60 / 86_400)
    # S02 has only V2X, which is judged by the share of the day in which it was heard.
    tracked = table(project, "events").query("intersection_id != 'S02' or event_id == 'among-messages'")
    assert load_training_data(project, "2025-06").bins["events"].sum() == len(tracked) > 3


def test_v2x_features_recover_the_simulation(project):
    (row,) = table(project, "bin_features").dropna(subset="v2x_speed_mean").to_dict("records")
    assert (row["intersection_id"], row["bin_start"]) == ("S02", BIN)
    assert (row["v2x_permissive_share"], row["v2x_red_share"]) == pytest.approx((25 / 60, 32 / 60), abs=0.01)
    assert pd.isna(row["v2x_vehicles"])  # Five minutes are not a whole bin.
    grades = table(project, "v2x_approaches").set_index("approach")["v2x_grade"]
    assert grades[["1", "2", "3", "4"]].tolist() == pytest.approx([2, 0, 2, 0], abs=0.75)


def test_a_new_file_costs_only_its_own_window(copy, monkeypatch):
    refreshed(copy)
    before, measured, measure = table(copy, "conflicts"), [], conflict_days.window_conflicts
    monkeypatch.setattr(
        conflict_days, "window_conflicts", lambda *a: measured.append(a[0].name) or measure(*a)
    )
    midnight = pd.Timestamp("2025-07-01T00:00Z").timestamp()
    save(copy.folder, "late.csv", hard_stop(midnight - 2.5).assign(intersection_id="S04"))
    refreshed(copy)
    assert set(measured) == {"data/trajectories/late.csv"}
    assert (
        len(table(copy, "conflicts")) == len(before) + 1 and table(copy, "conflicts", date(2025, 7, 1)).empty
    )


def test_a_crs_places_metres_and_a_stray_time_is_quarantined(copy):
    site = table(copy, "intersections", None).set_index("intersection_id").loc["S04"]
    east, north = pyproj.Transformer.from_crs(4326, 32147).transform(site["latitude"], site["longitude"])
    scene = moved(hard_stop(BIN.timestamp()), 0, east, north)
    save(copy.folder, "survey.csv", scene, scene[:1].assign(t=2e8))
    with (copy.folder / "vttsi.toml").open("a") as file:
        file.write('[[conflicts.files]]\nmatch = "survey.csv"\ncrs = "EPSG:32147"\n')
    assert "survey.csv: 1 of 123 rows were quarantined." in str(refreshed(Project.open(copy.folder)).warnings)
    (row,) = table(copy, "conflicts").query("intersection_id == 'S04'").itertuples()
    assert (row.latitude, row.longitude) == pytest.approx((site["latitude"], site["longitude"]), abs=3e-4)
    assert copy.lake.days("recordings") == [DAY]


def test_messages_in_several_files_are_one_log(copy):
    """A quarter hour in two files: a car's BSMs in one, and the PSMs of someone it nearly hits in the other."""
    site = table(copy, "intersections", None).set_index("intersection_id").loc["S04"]
    cars = pd.concat([mover("c", -30, 0, 90, 10), mover("last", -30, 0, 90, 10, start=880)])
    walker = mover("p", 0, -7.25, 0, 1.5, kind="pedestrian")
    for name, users in (("bsm", cars), ("psm", walker)):
        log = message_log(users, site["latitude"], site["longitude"], BIN.to_pydatetime())
        lines = [json.dumps(each) for each in log if {"coreData", "basicType"} & set(each["payload"]["data"])]
        (copy.folder / "data" / "v2x" / f"{name}.json").write_text("\n".join(lines))
    refreshed(copy)
    V2xDays(Sites(copy)).refresh(DAY)
    (row,) = table(copy, "conflicts").query("intersection_id == 'S04'").itertuples()
    assert (row.pair, row.pet) == ("vehicle-pedestrian", pytest.approx(0.775, abs=0.02))
    counts = table(copy, "v2x_features").set_index("intersection_id")[["v2x_vehicles", "v2x_vru_count"]]
    assert counts.loc["S04"].tolist() == [2, 1] and counts.loc["S02"].isna().all()


def test_messages_add_the_kinds_of_user_that_a_tracker_lacks(copy):
    """A camera tracks the car, which also sends BSMs. Only its PSMs show the pedestrian."""
    site = table(copy, "intersections", None).set_index("intersection_id").loc["S04"]
    walker, car = mover("p", 0, -7.25, 0, 1.5, kind="pedestrian"), mover("c", -30, 0, 90, 10)
    east, north = pyproj.Transformer.from_crs(4326, 32617).transform(site["latitude"], site["longitude"])
    save(copy.folder, "camera.csv", moved(car, 0, east, north).assign(t=car["t"] + BIN.timestamp()))
    with (copy.folder / "vttsi.toml").open("a") as file:
        file.write('[[conflicts.files]]\nmatch = "camera.csv"\ncrs = "EPSG:32617"\n')
    for users in (walker, pd.concat([walker, car])):
        log = message_log(users, site["latitude"], site["longitude"], BIN.to_pydatetime())
        lines = [json.dumps(each) for each in log if {"coreData", "basicType"} & set(each["payload"]["data"])]
        (copy.folder / "data" / "v2x" / "more.json").write_text("\n".join(lines))
        refreshed(Project.open(copy.folder))
        (row,) = table(copy, "conflicts").query("intersection_id == 'S04'").itertuples()
        assert (row.pair, row.pet) == ("vehicle-pedestrian", pytest.approx(0.775, abs=0.05))


def test_a_file_of_bad_rows_is_named_with_its_line_and_leaves_results_alone(copy):
    before = table(copy, "conflicts")
    save(copy.folder, "drone-1.csv", hard_stop().assign(x="far"))
    (error,) = refreshed(copy).errors
    assert error.startswith("data/trajectories/drone-1.csv, line 2: `x` is not a number")
    assert len(pd.read_csv(copy.output / "quarantine" / "trajectories" / "drone-1.csv.csv")) == 122
    pd.testing.assert_frame_equal(table(copy, "conflicts"), before)


def test_a_bad_file_is_held_back_alone_and_its_last_good_version_stays(copy):
    before, folder = table(copy, "conflicts"), copy.folder / "data" / "trajectories"
    (folder / "drone-1.csv").write_text("")
    (folder / "drone-2.csv").write_text("<html><body>502 Bad Gateway</body></html>")
    save(copy.folder, "drone-3.csv", hard_stop(2000))
    emptied, page = refreshed(copy).errors
    assert "drone-1.csv" in emptied and "last good version stays in use" in emptied
    assert "drone-2.csv" in page and "the other files are used" in page
    assert len(table(copy, "conflicts")) == len(before) + 1
    assert not needs_reading(copy)


def test_removing_the_files_removes_their_events(copy):
    shutil.rmtree(copy.folder / "data" / "trajectories")
    shutil.rmtree(copy.folder / "data" / "v2x")
    refreshed(copy)
    ingest(copy, "events")
    FeatureDays(copy).refresh(DAY)
    assert copy.lake.days("conflicts") == [] and table(copy, "bin_features")["events"].sum() == 3


def test_a_project_without_recordings_has_no_such_assets(tmp_path):
    (tmp_path / "vttsi.toml").write_text('timezone = "UTC"')
    project = Project.open(tmp_path)
    assert not assets.definitions(project, Partitions.of(project)).assets and planned(project) == []
