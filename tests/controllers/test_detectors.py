"""Which detectors count."""

import pandas as pd
import pytest

from tests.controllers.logs import assert_true_counts, channel_of, minutes, read_log, simulated
from vttsi_pipeline.config import Config
from vttsi_pipeline.controllers.detectors import choose_counters, detectors_on
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.steps.inputs.controllers.preview import read_detectors


def test_advance_detectors_count_where_a_phase_has_no_better(tmp_path):
    signal = simulated()
    detectors = signal.detectors.query("Function != 'Stopbar Count' or Phase % 2 == 1")
    counts, report = read_log(tmp_path, signal.events, detectors)
    assert counts["vehicles"].sum() == pytest.approx(signal.truth["vehicles"].sum(), abs=5)
    assert "Warning" not in report


def test_a_phase_with_only_presence_detectors_is_named(tmp_path):
    signal = simulated()
    counts, report = read_log(
        tmp_path, signal.events, signal.detectors.query("Phase != 4 or Function == 'Presence'")
    )
    assert counts["vehicles"].sum() < 0.85 * signal.truth["vehicles"].sum()
    assert "too low where a phase has no" in report and 'phase 4 of signal "7"' in report
    counts, report = read_log(tmp_path, signal.events, signal.detectors.query("Function == 'Presence'"))
    assert counts["vehicles"].isna().all() and "No vehicles are counted" in report


def test_two_detectors_in_one_lane(tmp_path):
    signal = simulated()
    stop_bar, advance = channel_of(signal, 2), channel_of(signal, 2, "Advance")
    detectors = signal.detectors.copy()
    detectors.loc[detectors["Parameter"] == advance, "Function"] = "Stopbar Count"
    assert f"detectors {stop_bar} and {advance} of" in read_log(tmp_path, signal.events, detectors)[1]
    for told in (
        {"Lane": detectors["Parameter"].replace(advance, stop_bar)},
        {"DistanceFromStopBar": 300 * (detectors["Parameter"] == advance)},
    ):
        counts, report = read_log(tmp_path, signal.events, detectors.assign(**told))
        assert_true_counts(counts, signal.truth)
        assert "Warning" not in report


def test_a_count_of_a_whole_approach_holds_its_turns(tmp_path):
    signal = simulated()
    through, left = channel_of(signal, 2), channel_of(signal, 5)
    detectors = pd.DataFrame(
        {
            "DeviceId": 7,
            "Phase": [2, 5],
            "Parameter": [through, left],
            "Function": ["Advanced Count", "Lane-by-lane Count"],
        }
    )
    counts, _ = read_log(tmp_path, signal.events, detectors)
    on = signal.events.query("EventId == 82")["Parameter"].value_counts()
    assert counts[["vehicles", "turning_vehicles"]].sum().tolist() == [on[through], on[left]]


def test_lanes_tell_turns_and_bicycles(tmp_path):
    signal = simulated()
    channels = [channel_of(signal, phase) for phase in (1, 2, 4, 6, 8)]
    detectors = pd.DataFrame(
        {
            "DeviceId": 7,
            "Phase": [1, 2, 4, 6, 8],
            "Parameter": channels,
            "Function": "Stopbar Count",
            "MovementType": ["Thru", "R", "Thru-Right", "T", "T"],
            "LaneType": ["Vehicle", "Vehicle", "Vehicle", "Bike", "Exit"],
        }
    )
    counts, _ = read_log(tmp_path, signal.events, detectors)
    on = signal.events.query("EventId == 82")["Parameter"].value_counts()[channels].tolist()
    assert counts[["vehicles", "turning_vehicles", "bicycles"]].sum().tolist() == [sum(on[:3]), on[1], on[3]]


def chosen(folder, *rows):
    """The measures of each channel that counts. A row has channel, phase, function, movement, approach and lane."""
    path = folder / "detectors.csv"
    path.write_text("SignalID,Channel,Phase,Function,Movement,Direction,Lane\n7," + "\n7,".join(rows))
    table, _ = read_detectors([Reading(path, INPUTS["detectors"], Config(timezone="UTC"))])
    counters = choose_counters(detectors_on(table, 20_000)["7"])
    return {each.channel: "".join(use[0] for use in uses) for each, uses in counters.items()}


@pytest.mark.parametrize(
    ("rows", "counted"),
    [
        # One approach, spelled in two ways or left out, or with a detector that calls no phase.
        (
            ["1,2,Count,T,NB,1", "2,2,Advance,T,Northbound,1", "3,2,Advance,T,,1", "4,,Advance,T,NB,1"],
            {1: "v"},
        ),
        # A left-turn lane that is also listed under the through phase, by one channel or by two.
        (["1,2,Advance,,,", "2,2,Count,,,", "2,5,Count,,,"], {1: "v", 2: "vt"}),
        (["1,2,Count,T,NB,1", "2,2,Count,L,NB,1", "3,5,Advance,L,NB,1"], {1: "v", 2: "vt"}),
        # A turning lane has its own kind of detector.
        (["1,2,Count,T,NB,1", "2,2,Advance,R,NB,1"], {1: "v", 2: "vt"}),
        (["1,2,Count,T,NB,1", "2,5,Advanced Count,L,NB,1"], {1: "v", 2: "vt"}),
        (["1,2,Advance,T,NB,1", "2,2,Count,L,NB,1"], {1: "v", 2: "t"}),
        # The stop bar has a detector in only one of two lanes.
        (["1,2,Count,T,NB,1", "2,2,Advance,T,NB,1", "3,2,Advance,T,NB,2"], {2: "v", 3: "v"}),
    ],
)
def test_each_lane_counts_once(tmp_path, rows, counted):
    assert chosen(tmp_path, *rows) == counted


def test_a_lane_that_is_lost_to_its_distance_is_named(tmp_path):
    signal = simulated()
    channel = channel_of(signal, 2)
    detectors = signal.detectors.assign(Distance=5 * (signal.detectors["Parameter"] == channel))
    assert (
        f"lanes in the detector table. Last seen at detector {channel} of"
        in read_log(tmp_path, signal.events, detectors)[1]
    )


def test_a_dated_row_takes_over_from_its_time(tmp_path):
    signal = simulated()
    channel = channel_of(signal, 2)
    # The channel is rewired at 13:00 local time, and its old number goes to a presence detector.
    events = signal.events.copy()
    is_moved = (
        events["EventId"].isin([81, 82])
        & (events["Parameter"] == channel)
        & (events["TimeStamp"] >= minutes(60))
    )
    events = pd.concat([events, events[is_moved].assign(Parameter=99)])
    changes = pd.DataFrame({"Parameter": [channel, 99], "Function": ["Presence", "Stopbar Count"]})
    changes = changes.assign(DeviceId="7", Phase=2, valid_from="2024-05-14 13:00")
    assert_true_counts(read_log(tmp_path, events, pd.concat([signal.detectors, changes]))[0], signal.truth)


def test_an_unknown_function_is_asked_for(tmp_path):
    signal = simulated(hours=0.5)
    detectors = signal.detectors.replace("Stopbar Count", "SBC")
    with pytest.raises(InputError, match=r'values.function = \{ "SBC" = "\?" \}'):
        read_log(tmp_path, signal.events, detectors)
    mapping = {"mapping": [{"kind": "detectors", "values": {"function": {"SBC": "stop bar count"}}}]}
    assert_true_counts(read_log(tmp_path, signal.events, detectors, ingest=mapping)[0], signal.truth)


def test_a_cell_may_list_several_functions(tmp_path):
    signal = simulated()
    names = {"Stopbar Count": "Lane-by-lane Count, Yellow and Red Actuations", "Advance": "Advanced Speed"}
    detectors = signal.detectors.query("Function != 'Yellow_Red'").replace(names)
    counts, report = read_log(tmp_path, signal.events, detectors)
    assert_true_counts(counts, signal.truth)
    assert report.endswith(f" {len(signal.entries)}")


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    signal = simulated(hours=0.5)
    assert_true_counts(
        read_log(tmp_path, signal.events, signal.detectors.assign(DateAdded="13/05/2024"))[0], signal.truth
    )
    with pytest.raises(InputError, match="date_order"):
        read_log(tmp_path, signal.events, signal.detectors.assign(DateAdded="06/05/2024"))
