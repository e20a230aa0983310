"""One log at a time, against the simulator's true counts."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.support.signal_logs import in_local_time
from tests.controllers.logs import (
    NOON,
    assert_true_counts,
    between,
    channel_of,
    minutes,
    read_file,
    read_log,
    simulated,
    with_events,
    without_detector,
    write_log,
)
from vttsi_pipeline.errors import InputError

AUTUMN, SPRING = "2024-11-03 04:00", "2024-03-10 06:00"


def entries_in(report):
    return int(report.rpartition("Red-light entries")[2].split()[0])


def test_each_vehicle_counts_once_though_it_passes_several_detectors(tmp_path):
    signal = simulated()
    counts, report = read_log(tmp_path, signal.events, signal.detectors)
    assert_true_counts(counts, signal.truth)
    assert (signal.events["EventId"] == 82).sum() > 3 * counts["vehicles"].sum()
    assert entries_in(report) == len(signal.entries) > 0
    assert not counts["imputed"].any() and "Warning" not in report


@pytest.mark.parametrize(
    ("header", "clock"),
    [
        (["Timestamp", "SignalID", "EventCode", "EventParam"], "%Y-%m-%d %H:%M:%S.%f"),
        (["Timestamp", "Signal Id", "Event Code", "Event Parameter"], "%m/%d/%Y %H:%M:%S.%f"),
        (["Timestamp", "LocationIdentifier", "EventCode", "EventParam"], "%m/%d/%Y %I:%M:%S.%f %p"),
    ],
)
def test_common_spellings(tmp_path, header, clock):
    signal = simulated(hours=0.5)
    signal.detectors.set_axis(
        ["SignalID", "ProtectedPhaseNumber", "DetChannel", "Detection Type"], axis=1
    ).to_csv(tmp_path / "config.csv", index=False)
    in_local_time(signal.events).set_axis(header, axis=1).to_csv(
        tmp_path / "a.csv", index=False, date_format=clock
    )
    assert_true_counts(read_file(tmp_path / "a.csv")[0], signal.truth)


def test_a_gap_is_never_a_zero_or_a_low_count(tmp_path):
    signal = simulated()
    is_lost = between(signal.events, 20, 23) | between(signal.events, 49, 75)
    counts, _ = read_log(tmp_path, signal.events[~is_lost], signal.detectors)
    assert list(counts.index) == [minutes(each) for each in (0, 15, 30, 75, 90, 105)]
    assert list(counts.index[counts["imputed"]]) == [minutes(15)]
    assert counts["vehicles"][minutes(15)] == pytest.approx(signal.truth["vehicles"][minutes(15)], rel=0.08)


def test_a_quiet_night_is_no_gap(tmp_path):
    signal = simulated("2024-05-14 06:00", vehicles_per_day=6000)
    # As in free operation, nothing is logged without a vehicle.
    counts, _ = read_log(tmp_path, signal.events.query("EventId in (81, 82)"), signal.detectors)
    assert signal.truth["vehicles"].mean() < 12
    assert_true_counts(counts[1:-1], signal.truth[1:-1])


@pytest.mark.parametrize(("begins", "ends", "words"), [(82, 81, "stuck on"), (86, 83, "reported a fault")])
def test_a_failed_detector_is_a_failed_sensor(tmp_path, begins, ends, words):
    signal = simulated()
    channel = channel_of(signal, 3)
    events = without_detector(signal.events, channel, 35, 62)
    events = with_events(events, (minutes(35), begins, channel), (minutes(62), ends, channel))
    counts, report = read_log(tmp_path, events, signal.detectors)
    failed = [minutes(30), minutes(45), minutes(60)]
    assert counts["failed"].dropna().to_dict() == dict.fromkeys(failed, "vehicles")
    assert counts.loc[failed, ["vehicles", "turning_vehicles"]].isna().all(axis=None)
    assert_true_counts(counts.drop(failed), signal.truth.drop(failed))
    assert f"{words}" in report and f'detector {channel} of signal "7"' in report
    assert 'Sensor faults: "7" from 2024-05-14 16:30 to 2024-05-14 17:15 UTC' in report


def test_faults_that_cost_no_count(tmp_path):
    signal = simulated(hours=1)
    used, unused, turn = channel_of(signal, 2), channel_of(signal, 2, "Presence"), channel_of(signal, 3)
    blip = (minutes(5), 88, used), (minutes(5.1), 83, used)
    lost_off = (minutes(30.001), 82, turn)
    events = with_events(
        without_detector(signal.events, turn, 30, 40), *blip, (minutes(1), 87, unused), lost_off
    )
    assert "failed" not in read_log(tmp_path, events, signal.detectors)[0]
    assert "failed" not in read_log(tmp_path, events.query("EventId != 81"), signal.detectors)[0]


def test_pedestrians_follow_the_published_model(tmp_path):
    signal = simulated()
    # Ten people in the first hour, of whom each presses twice.
    times = [minutes(5 * person + 1 + again) for person in range(10) for again in (0, 0.1)]
    presses = [
        (time + pd.Timedelta(seconds=late), code, 4) for time in times for code, late in ((90, 0), (89, 1))
    ]
    events = with_events(signal.events.query("EventId not in (89, 90)"), *presses)
    counts, _ = read_log(tmp_path, events, signal.detectors)
    assert counts["pedestrians"].iloc[3] == pytest.approx((0.7167 * 10 + 0.0599 * 10**2) / 10)
    assert counts["pedestrians"].iloc[4:].eq(0).all() and counts["pedestrians_estimated"].all()
    stuck, _ = read_log(tmp_path, with_events(events, (minutes(92), 90, 4)), signal.detectors)
    assert stuck["failed"].dropna().to_dict() == dict.fromkeys([minutes(90), minutes(105)], "pedestrians")
    assert_true_counts(stuck, signal.truth)


def test_only_the_start_of_a_true_red_gives_entries(tmp_path):
    signal = simulated(hours=0.25)
    channel, red = channel_of(signal, 1, "Yellow_Red"), NOON + pd.Timedelta(seconds=112)

    def added(seconds, *more, detectors=signal.detectors):
        at = red + pd.Timedelta(seconds=seconds)
        events = with_events(
            signal.events, (at, 82, channel), (at + pd.Timedelta("0.1s"), 81, channel), *more
        )
        return entries_in(read_log(tmp_path, events, detectors)[1]) - len(signal.entries)

    assert [added(-0.1), added(0.1), added(3.1), added(20)] == [0, 1, 1, 0]
    assert added(3.1, (red + pd.Timedelta("2s"), 32, 1)) == 0
    is_it = signal.detectors["Parameter"] == channel
    assert added(3.1, detectors=signal.detectors.assign(permissive_phase=np.where(is_it, 6, np.nan))) == 0
    assert added(0.1, detectors=signal.detectors.assign(latency=0.3 * is_it)) == 0
    assert added(3.1, detectors=pd.concat([signal.detectors, signal.detectors[is_it].assign(Phase=6)])) == 0


def test_a_stretch_of_time_that_is_logged_twice_is_a_gap(tmp_path):
    signal = simulated()
    again = signal.events[between(signal.events, 31, 59)]
    again = again.assign(TimeStamp=again["TimeStamp"] + pd.Timedelta("1.3s"))
    counts, report = read_log(tmp_path, pd.concat([signal.events, again]), signal.detectors)
    assert_true_counts(counts, signal.truth.drop([minutes(30), minutes(45)]))
    assert "logged twice with different times" in report


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_rows_places_the_repeated_hour(tmp_path, order):
    signal = simulated(AUTUMN, 4)
    assert_true_counts(read_log(tmp_path, signal.events[::order], signal.detectors)[0], signal.truth)


@pytest.mark.parametrize("by", [["TimeStamp"], ["EventId", "Parameter"]])
def test_a_sorted_repeated_hour_is_a_gap(tmp_path, by):
    signal = simulated(AUTUMN, 4)
    events = in_local_time(signal.events).sort_values(by, kind="stable")
    counts, report = read_log(tmp_path, events, signal.detectors)
    assert_true_counts(counts, signal.truth.drop(signal.truth.index[4:12]))
    assert "The hour that autumn repeats is left out" in report


def test_offsets_place_the_repeated_hour_in_any_order(tmp_path):
    signal = simulated(AUTUMN, 4)
    signal.detectors.to_csv(tmp_path / "detectors.csv", index=False)
    signal.events.sort_values("EventId").to_parquet(tmp_path / "log.parquet", index=False)
    assert_true_counts(read_file(tmp_path / "log.parquet")[0], signal.truth)


def test_the_spring_hour_is_no_gap_and_has_no_events(tmp_path):
    signal = simulated(SPRING)
    assert_true_counts(read_log(tmp_path, signal.events, signal.detectors)[0], signal.truth)
    standard = in_local_time(signal.events, "Etc/GMT+5")
    assert "the hour that spring skips" in read_log(tmp_path, standard, signal.detectors)[1]
    mapping = {"mapping": [{"kind": "controllers", "timezone": "Etc/GMT+5"}]}
    assert_true_counts(read_log(tmp_path, standard, signal.detectors, ingest=mapping)[0], signal.truth)


def test_bad_rows_and_files_are_explained(tmp_path):
    signal = simulated(hours=0.5)
    path = write_log(tmp_path / "log.csv", signal.events)
    with path.open("a") as file:
        file.write("2024-05-14 12:29:59,7,on,3\n2000-01-01 00:00:05,7,82,3\n2024-05-14 12:29:59,7,82,\n")
    report = read_file(path)[1]
    assert f"event_code is not a number; first on line {len(signal.events) + 2}" in report
    assert "clock was not set" in report and "parameter is empty" in report and "No detector table" in report
    write_log(path, signal.events.assign(TimeStamp=signal.events["TimeStamp"].dt.floor("s")))
    with pytest.raises(InputError, match="no tenths"):
        read_file(path)
    signal.detectors.to_csv(path, index=False)
    with pytest.raises(InputError, match="looks like a detector table"):
        read_file(path)


def test_a_log_without_a_header_is_read_with_a_mapping(tmp_path):
    signal = simulated(hours=0.5)
    signal.detectors.to_csv(tmp_path / "detectors.csv", index=False)
    in_local_time(signal.events).to_csv(tmp_path / "log.csv", index=False, header=False)
    columns = {"timestamp": "#1", "intersection_id": "#2", "event_code": "#3", "parameter": "#4"}
    mapping = {"mapping": [{"kind": "controllers", "header_line": 0, "columns": columns}]}
    assert_true_counts(read_file(tmp_path / "log.csv", ingest=mapping)[0], signal.truth)
