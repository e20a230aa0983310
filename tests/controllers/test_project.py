"""Many files in one project, and the tables that they reach."""

import shutil

import numpy as np
import pandas as pd
import pytest
from atspm import SignalDataProcessor

from tests.controllers.logs import (
    NOON,
    ZONE,
    assert_true_counts,
    between,
    channel_of,
    minutes,
    simulated,
    with_events,
    without_detector,
    write_log,
)
from tests.pipeline.projects import command, configure, rewritten, table, versions
from tests.support import real_data
from vttsi_pipeline.assets.plans import stages
from vttsi_pipeline.definitions import build_definitions
from vttsi_pipeline.demo.recordings.approach import simulate_approach
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.ingestion import ingest, needs_ingest
from vttsi_pipeline.steps.recordings.functional.tables import FunctionalTables
from vttsi_pipeline.steps.recordings.reading import read_recordings
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays

WINDOWS = ".windows/v2x_features/2024-05-14"
EVENING = pd.Timestamp("2024-05-14 23:00", tz="UTC")


def make_project(folder, signal=None, site="7", zone=ZONE):
    for name in ("controllers", "counts"):
        (folder / "data" / name).mkdir(parents=True, exist_ok=True)
    (folder / "vttsi.toml").write_text(f'timezone = "{zone}"\n[live]\nsettle_seconds = 0\n')
    (folder / "data/intersections.csv").write_text(
        f"intersection_id,latitude,longitude\n{site},44.05,-123.02\n"
    )
    if signal:
        signal.detectors.to_csv(folder / "data/controllers/detectors.csv", index=False)
    return folder / "data/controllers"


def read_all(folder):
    """The warnings of the tables that were due."""
    project, kinds = Project.open(folder), ("intersections", "detectors", "controllers", "counts", "events")
    checks = [
        check
        for kind in kinds
        if needs_ingest(project, kind, False)
        for check in ingest(project, kind).checks
    ]
    assert not [check.errors for check in checks if check.errors]
    return "\n".join(warning for check in checks for warning in check.warnings)


def counts_of(folder):
    return table(folder, "counts").set_index("timestamp")


def test_files_may_overlap_and_split_a_bin_a_cycle_and_a_day(tmp_path):
    signal = simulated("2024-05-14 23:00")
    logs, spans = make_project(tmp_path, signal), [(0, 22.3), (22.3, 61.1), (55, 90), (89.9, 120)]
    parts = [signal.events[between(signal.events, *span, EVENING)] for span in spans]
    for number, part in enumerate(parts):
        write_log(logs / f"{9 - number}.{'csv' if number % 2 else 'parquet'}", part)
    # A camera reports the first entry too.
    camera = f"intersection_id,timestamp,event_type\n7,{signal.entries[0]},Red light violation\n"
    (tmp_path / "data/events.csv").write_text(camera)
    assert read_all(tmp_path) == ""
    assert_true_counts(counts_of(tmp_path), signal.truth)
    assert list(table(tmp_path, "events")["timestamp"]) == list(signal.entries)
    report = Project.open(tmp_path).lake.read("ingestion", "controllers").to_pandas()
    assert report["accepted"].sum() == len(signal.events.drop_duplicates()) < report["rows_read"].sum()


def test_states_reach_their_own_site_and_a_growing_log_costs_only_its_new_bins(tmp_path):
    signal, made = simulated(hours=1), simulate_approach(0, [(100, 36)] * 6, lanes=1)
    logs, rows = make_project(tmp_path), made.trajectories
    # Phase 2 turns green 14 s into the cycle.
    rows = rows.assign(timestamp=NOON + pd.to_timedelta(rows["t"] + 14, "s"), intersection_id="7")
    (tmp_path / "data/trajectories").mkdir()
    rows.drop(columns="t").to_parquet(tmp_path / "data/trajectories/drone.parquet")
    line = "stop_line = [[0, 0], [0, -3.4]]\ndirection = 90\nsignal_group = 2"
    configure(tmp_path, f'[[functional.approaches]]\nname = "east"\n{line}\n')
    project = Project.open(tmp_path)

    def tables_with(name, events):
        write_log(logs / name, events)
        for kind in ("intersections", "controllers"):
            ingest(project, kind)
        read_recordings(project)
        return FunctionalTables(project)

    tables_with(
        "neighbour.parquet", signal.events[between(signal.events, 0, 20)].assign(DeviceId="8")
    ).refresh_cycles()
    assert "signals" not in project.lake.read("signal_cycles")["timing"].to_pylist()
    before = tables_with("own.parquet", signal.events[between(signal.events, 0, 30)])
    before.refresh_cycles()
    cycles = project.lake.read("signal_cycles").to_pandas()
    assert set(cycles[["timing", "cycle_s", "green_s"]].itertuples(index=False)) == {("signals", 100, 36)}
    assert set((cycles["timestamp"] - NOON).dt.total_seconds() % 100) == {14}

    V2xDays(before.sites).refresh(NOON.date())
    windows = versions(tmp_path, WINDOWS).keys()
    after = tables_with("later.parquet", signal.events[between(signal.events, 30, 45)])
    V2xDays(after.sites).refresh(NOON.date())
    assert after.stamps == before.stamps
    assert len(windows & versions(tmp_path, WINDOWS).keys()) == 2, "those that end by 16:15"
    shares = table(tmp_path, "v2x_features")[["v2x_protected_share", "v2x_red_share"]]
    # The eight phases have 152 s of green and 32 s of yellow in a cycle of 100 s.
    assert shares.to_numpy() == pytest.approx(np.tile([0.19, 0.77], (3, 1)), abs=0.005)


def test_a_live_feed_ends_as_one_file_would_and_keeps_a_fault_over_midnight(tmp_path):
    signal = simulated("2024-05-14 23:00")
    channel = channel_of(signal, 2)
    events = without_detector(signal.events, channel, 50, 85, EVENING)
    events = with_events(events, (minutes(50, EVENING), 82, channel), (minutes(85, EVENING), 81, channel))
    write_log(make_project(tmp_path / "whole", signal) / "all.parquet", events)
    read_all(tmp_path / "whole")
    live = tmp_path / "live"
    logs = make_project(live, signal)
    for first, last in ((0, 60), (60, 75), (75, 120)):
        before = versions(live, "controllers")
        write_log(logs / f"{first}.parquet", events[between(events, first, last, EVENING)])
        assert [run.job for run in stages.before_ingest(watching=True)[0](Project.open(live))] == [
            "read_controllers"
        ]
        warnings = read_all(live)
        assert not stages.before_ingest(watching=True)[0](Project.open(live))
        assert len(rewritten(before, versions(live, "controllers"))) == 1
        assert len(counts_of(live)) == last / 15
        if last == 75:
            assert "Sensor fault since 2024-05-14 23:45 UTC" in warnings and "faulted or stuck on" in warnings
    assert list(counts_of(live)["failed"].dropna().index) == [minutes(each, EVENING) for each in (45, 60, 75)]
    for name in ("counts", "controllers", "events", "internal/controller_signal_states"):
        pd.testing.assert_frame_equal(table(live, name), table(tmp_path / "whole", name))


def test_a_change_of_the_detector_table_costs_only_the_days_from_its_date(tmp_path):
    signal = simulated("2024-05-14 23:00")
    logs = make_project(tmp_path, signal)
    write_log(logs / "log.parquet", signal.events)
    read_all(tmp_path)
    before, row = versions(tmp_path, "controllers"), f"7,1,{channel_of(signal, 1)},Presence"
    (logs / "detectors-2.csv").write_text(
        f"DeviceId,Phase,Parameter,Function,valid_from\n{row},2024-05-14 20:30\n"
    )
    assert 'phase 1 of signal "7" (2024-05-15)' in read_all(tmp_path)
    assert rewritten(before, versions(tmp_path, "controllers")) == ["2024-05-15"]
    assert list(counts_of(tmp_path)["vehicles"] < signal.truth["vehicles"]) == [False] * 6 + [True] * 2
    (logs / "detectors-2.csv").write_text(f"DeviceId,Phase,Parameter,Function\n{row}\n")
    assert "detectors-2.csv wins" in read_all(tmp_path)
    assert (counts_of(tmp_path)["vehicles"] < signal.truth["vehicles"]).all()
    shutil.rmtree(logs)
    read_all(tmp_path)
    assert not list((tmp_path / "output/lake").glob("**/2024-*.parquet"))


def test_hourly_files_of_the_repeated_hour_never_add_up(tmp_path):
    signal = simulated("2024-11-03 04:00", 4)
    logs = make_project(tmp_path, signal)
    for hour, events in signal.events.groupby(signal.events["TimeStamp"].dt.hour):
        write_log(logs / f"{hour}.parquet", events)
    assert "The hour that autumn repeats is left out" in read_all(tmp_path)
    assert_true_counts(counts_of(tmp_path), signal.truth.drop(signal.truth.index[4:12]))


def test_an_unlisted_signal_waits_and_a_file_of_counts_outranks_it(tmp_path):
    signal = simulated()
    write_log(make_project(tmp_path, signal, site="007") / "log.parquet", signal.events)
    assert '"7" is not "007"' in read_all(tmp_path)
    assert not versions(tmp_path, "counts") and not versions(tmp_path, "events")
    make_project(tmp_path)
    rows = "".join(f"7,2024-05-14 12:{minute},{leg},40\n" for minute in ("00", "15") for leg in ("NB", "SB"))
    (tmp_path / "data/counts/study.csv").write_text(f"intersection_id,timestamp,approach,vehicles\n{rows}")
    assert read_all(tmp_path) == ""
    counts = counts_of(tmp_path)
    assert counts["vehicles"].tolist() == [80, 80, *signal.truth["vehicles"][2:]]
    write_log(tmp_path / "data/controllers/other.csv", signal.events[:3].assign(DeviceId="8"))
    assert 'match no intersection: "8"' in read_all(tmp_path)
    assert counts["pedestrians"].notna().all() and counts["turning_vehicles"][:2].isna().all()


def test_the_oregon_log_agrees_with_atspm_and_scores(tmp_path):
    logs = make_project(tmp_path, site="1136", zone="America/Los_Angeles")
    shutil.copytree(real_data("controller"), logs, dirs_exist_ok=True, copy_function=shutil.copyfile)
    logs.chmod(0o755)
    made_up = "".join(
        f"{year}-0{month}-11 1{month}:20,1136,injury\n" for year in (2021, 2022, 2023) for month in (2, 5, 8)
    )
    (tmp_path / "data/crashes.csv").write_text(f"timestamp,intersection_id,severity\n{made_up}")
    command("run", tmp_path)

    theirs = SignalDataProcessor(
        raw_data=str(logs / "events.parquet"),
        detector_config=str(logs / "detectors.parquet"),
        aggregations=[
            {"name": "actuations", "params": {"bin_size": 15}},
            {"name": "yellow_red", "params": {"latency_offset_seconds": 0}},
        ],
    )
    theirs.load()
    theirs.aggregate()
    ours = table(tmp_path, "controllers")
    ours["timestamp"] = ours["timestamp"].dt.tz_convert("America/Los_Angeles").dt.tz_localize(None)
    actuations = theirs.conn.sql("SELECT TimeStamp, Detector, Total FROM actuations").fetchall()
    assert set(
        ours.query("actuations > 0")[["timestamp", "channel", "actuations"]].itertuples(index=False)
    ) == set(actuations)
    assert ours["actuations"].sum() == 12_595
    on_red = theirs.conn.sql(
        "SELECT TimeStamp, sum(Count) FROM yellow_red WHERE Signal_State = 10 GROUP BY 1"
    ).fetchall()
    entries = ours.query("red_light_entries > 0").groupby("timestamp")["red_light_entries"].sum()
    assert entries.to_dict() == dict(on_red) and entries.sum() == len(table(tmp_path, "events")) == 5

    index = table(tmp_path)
    assert (
        index["safety_index"][index["bin_start"].isin(counts_of(tmp_path).index)].between(0, 100).sum() == 8
    )
    features = table(tmp_path, "bin_features").query("counted")
    assert features["v2x_red_share"].between(0.3, 0.8).sum() == features["pedestrians_estimated"].sum() == 8
    graph = build_definitions(tmp_path).resolve_asset_graph()
    children = {
        key.to_user_string(): node.child_keys
        for key in graph.get_all_asset_keys()
        for node in [graph.get(key)]
    }
    assert {key.to_user_string() for key in children["controllers"]} == {"counts", "events", "trajectories"}
