"""V2X messages in each form, and the features made from them."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.recordings.conflicts.scenes import mover
from tests.recordings.readers.whole_files import read_signals, read_trajectories, read_whole
from vttsi_pipeline.data_contracts.trajectories import LANES
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.recordings.kinematics import complete_trajectories
from vttsi_pipeline.recordings.readers.recording import Recording, conform
from vttsi_pipeline.recordings.v2x_features import WHOLE, message_features, signal_features

# On a zone's central meridian, true north is the grid's north.
PLACE = {"latitude": 37.0, "longitude": -81.0}
NOON = pd.Timestamp("2025-06-30T12:00Z").timestamp()
LOGGED_MS = int(NOON * 1000) + 200
NO_LANES = conform(pd.DataFrame(), LANES)


def ode(data):
    return {"metadata": {"recordGeneratedAt": "2025-06-30T12:00:00.200Z"}, "payload": {"data": data}}


def saved(tmp_path, content):
    path = tmp_path / "log"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


CORE = {"id": "0A", "secMark": 59_900, "speed": 12.5, "heading": 90}
RAW = {"lat": 370_000_000, "long": -810_000_000, "speed": 625, "heading": 7200, "accelSet": {"long": -150}}
ODE_BSM = ode({"coreData": CORE | {"position": PLACE, "accelSet": {"accelLong": -1.5}}})
CSV = "intersection,publish_timestamp,id,sec_mark,lat,lon,elev,speed,heading,accel_lon,accel_lat\nglebe,"
ONE_BSM = {
    "ODE": ODE_BSM,
    "ODE, an indented array": json.dumps([ODE_BSM, ode({"timeOfTravellerMessage": 1})], indent=2),
    "ODE, an array by lines": f"[\n{json.dumps(ODE_BSM)}\n]",
    "ODE, raw": ode({"value": {"BasicSafetyMessage": {"coreData": CORE | RAW}}}),
    "Virginia JSON": {
        "timestamp": LOGGED_MS,
        "bsmJson": {"coreData": CORE | {"lat": 37, "lon": -81, "elev": None, "accelSet": {"lon": -1.5}}},
    },
    "Virginia CSV": f"{CSV}{LOGGED_MS}000,0A,59900,37.0,-81.0,10,12.5,90,-1.5,0\n",
    "Virginia CSV, raw": f"{CSV}{LOGGED_MS}000,0A,59900,370000000,-810000000,100,625,7200,-150,0\n",
    "Virginia CSV, raw motion": f"{CSV}{LOGGED_MS}000,0A,59900,37.0,-81.0,10,625,7200,-150,0\n",
}


@pytest.mark.parametrize("form", ONE_BSM)
def test_one_message_in_every_form(tmp_path, form):
    """It was logged just after noon, and its second mark is just before."""
    (row,) = read_trajectories(saved(tmp_path, ONE_BSM[form])).to_dict("records")
    assert (row["track_id"], row["t"] - NOON) == ("0A", pytest.approx(-0.1, abs=1e-4))
    values = [row[name] for name in ("x", "y", "speed", "heading", "acceleration")]
    assert values == pytest.approx([500_000, 4_094_872.37, 12.5, 90, -1.5], abs=0.01)


@pytest.mark.parametrize(
    "message",
    [
        ode(CORE | {"basicType": "aPEDALCYCLIST", "position": PLACE, "speed": 200, "heading": 7200}),
        {
            "timestamp": LOGGED_MS,
            "psmJson": CORE | {"basicType": 2, "position": {"lat": 37, "lon": -81}, "speed": 4},
        },
        f"publish_timestamp,id,sec_mark,lat,lon,speed,heading,basic_type\n{LOGGED_MS}000,0A,0,37,-81,4,90,2\n",
    ],
)
def test_personal_messages(tmp_path, message):
    row = read_trajectories(saved(tmp_path, message)).iloc[0]
    assert row[["class", "speed", "heading"]].tolist() == ["bicycle", 4, pytest.approx(90)]
    assert row["track_id"] == "0A (PSM)"


def test_unavailable_values_are_missing(tmp_path):
    core = (
        CORE
        | RAW
        | {
            "speed": 8191,
            "accelSet": {"long": 2001},
            "secMark": 65_535,
            "size": {"width": 250, "length": 900},
        }
    )
    row = read_trajectories(saved(tmp_path, ode({"coreData": core}))).iloc[0]
    assert row[["speed", "acceleration"]].isna().all()
    assert row[["t", "class", "length"]].tolist() == [NOON + 0.2, "truck", 9]


def test_a_broken_line_costs_only_itself(tmp_path):
    lines = [json.dumps(ode({"coreData": CORE | {"position": PLACE, "secMark": n * 100}})) for n in range(80)]
    lines[0], lines[5], lines[9] = lines[0][50:], json.dumps(ode({"coreData": CORE})), "[1]"
    faults = []
    assert len(read_trajectories(saved(tmp_path, "\n".join(lines)), on_rejected=faults.append)) == 77
    assert sorted(pd.concat(faults)["line"]) == [1, 6, 10]


def test_two_new_york_events_are_not_laid_on_each_other(tmp_path):
    core = {"id": "A", "T_s": -1, "X_m": 3, "Y_m": 4, "speed_mps": 5, "heading_deg": 6}
    event = {"eventHeader": {}, "bsmList": [{"bsmRecord": {"bsmMsg": {"coreData": core}}}]}
    assert read_trajectories(saved(tmp_path, event))[["t", "x", "y", "speed", "heading"]].iloc[
        0
    ].tolist() == [-1, 3, 4, 5, 6]
    with pytest.raises(InputError, match="several events"):
        read_trajectories(saved(tmp_path, [event, event]))


@pytest.mark.parametrize(("end", "remaining"), [(LOGGED_MS + 7_000, 7), (72, 7), (36_001, np.nan)])
def test_spat(tmp_path, end, remaining):
    event = {"eventState": "protected-Movement-Allowed", "timing": {"minEndTime": end}}
    site = {"id": 12, "states": [{"signalGroup": 2, "stateTimeSpeed": [event]}]}
    row = read_signals(saved(tmp_path, {"timestamp": LOGGED_MS, "intersections": [site]})).iloc[0]
    assert row.tolist() == ["12", "2", NOON + 0.2, 6, pytest.approx(remaining, abs=1e-4, nan_ok=True)]


@pytest.mark.parametrize(
    "deltas",
    [
        [{"nodeXY3": {"x": 0, "y": -1000}}, {"nodeXY6": {"x": 3000, "y": -4000}}],
        [{"lat": 36.9999099, "lon": -81.0}, {"lat": 36.9995495, "lon": -80.999663}],
    ],
)
def test_map_nodes(tmp_path, deltas):
    lane = {"laneID": 1, "ingressApproach": 3, "nodeList": {"nodes": [{"delta": each} for each in deltas]}}
    site = {"id": {"id": 12}, "refPoint": PLACE, "speedLimits": [{"type": "vehicleMaxSpeed", "speed": 559}]}
    path = saved(
        tmp_path, {"intersections": [site | {"laneSet": [lane | {"connectsTo": [{"signalGroup": 4}]}]}]}
    )
    nodes = read_whole(Recording(path, "log"), LANES)
    np.testing.assert_allclose(
        nodes[["x", "y"]] - nodes[["x", "y"]].iloc[0], [[0, 0], [0, -10], [30, -50]], atol=0.05
    )
    assert nodes.iloc[-1][["ingress", "approach", "signal_groups", "speed_limit"]].tolist() == [
        True,
        "3",
        "4",
        11.18,
    ]


def messages():
    """A northbound car at 10 m/s up a 4% slope, and an eastbound truck at 14 that brakes in 5 of 50 messages."""
    car = mover("car", 2, -60, 0, 10, 4.9).assign(elevation=lambda rows: 0.04 * rows["y"], acceleration=0.0)
    truck = mover("truck", -80, -2, 90, 14, 4.9, kind="truck").assign(acceleration=[-4.5] * 5 + [0] * 45)
    return complete_trajectories(pd.concat([car, truck, mover("walker", 30, 30, 0, 1.5, kind="pedestrian")]))


def test_message_features():
    features = message_features(messages(), NO_LANES, speed_limit=11)
    expected = {
        "speed_mean": 12,
        "speed_variance": 4 * 100 / 99,
        "over_limit": 1.5,
        "hard_brakes": 5,
        "heading_rate": 0,
        "vehicles": 2,
        "large_share": 0.5,
        "grade": 4,
        "vru_count": 1,
        "vru_speed": 1.5,
        "vru_turn_overlap": 0,
    }
    assert features[WHOLE] == pytest.approx({f"v2x_{name}": value for name, value in expected.items()})
    assert (features["northbound"]["v2x_hard_brakes"], features["eastbound"]["v2x_hard_brakes"]) == (0, 10)


def test_without_a_limit_no_speed_is_over_it():
    features = message_features(messages(), NO_LANES, np.nan)[WHOLE]
    assert features["v2x_speed_mean"] == 12 and np.isnan(features["v2x_over_limit"])


def test_turning_paths():
    turner = pd.concat([mover("a", 0, -10, 0, 5, 1.9), mover("a", 0, 0, 90, 5, 2, start=2)])
    walker = mover("p", 5, -9.95, 0, 1, 19.9, kind="pedestrian")  # Within 2 m of it for 4 s of 20.
    features = message_features(
        complete_trajectories(pd.concat([turner, walker])).assign(elevation=np.nan), NO_LANES, 9
    )
    assert features[WHOLE]["v2x_vru_turn_overlap"] == pytest.approx(0.2)
    assert features[WHOLE]["v2x_heading_rate"] == pytest.approx(90 / 4)


def entry_lane():
    nodes = {"lane_id": "1", "node": [0, 1], "x": 2, "y": [-10, -70], "ingress": True, "approach": "7"}
    return conform(pd.DataFrame(nodes).assign(signal_groups="2", speed_limit=8), LANES)


def test_map_gives_approaches_and_limits():
    features = message_features(messages(), entry_lane(), speed_limit=11)
    assert set(features) == {WHOLE, "7"}
    assert (features["7"]["v2x_over_limit"], features[WHOLE]["v2x_over_limit"]) == (2, 2.5)


def test_an_approach_without_a_number_is_named_by_its_direction_of_entry():
    lanes = entry_lane().assign(approach=None)
    features = message_features(messages(), lanes, speed_limit=11)
    assert set(features) == {WHOLE, "northbound"} and features["northbound"]["v2x_over_limit"] == 2
    signals = pd.DataFrame({"signal_group": "2", "t": np.arange(900.0), "state": 3, "remaining_s": np.nan})
    assert signal_features(signals, lanes, 0, 900)["northbound"]["v2x_red_share"] == 1


def test_groups_that_the_map_does_not_name_are_left_out():
    """Group 21 is a counter. Without a MAP that names any of the groups, nothing tells so."""
    t = np.arange(901.0)
    signals = pd.concat(
        [
            pd.DataFrame({"signal_group": group, "t": t, "state": state})
            for group, state in (("2", 3), ("21", 6))
        ],
        ignore_index=True,
    ).assign(remaining_s=np.nan)
    for lanes, share in ((entry_lane(), 1), (NO_LANES, 0.5), (entry_lane().assign(signal_groups="8"), 0.5)):
        assert signal_features(signals, lanes, 0, 900)[WHOLE]["v2x_red_share"] == share


@pytest.mark.parametrize("every_second", [True, False])
def test_signal_features(every_second):
    """In each minute, group 2 has 20 s of protected green and group 4 has 30 of permissive; the rest is red."""
    t = np.arange(-60, 1000.0)
    greens = {"2": (20, 6), "4": (30, 5)}
    signals = pd.concat(
        pd.DataFrame({"signal_group": group, "t": t, "state": np.where(t % 60 < green, state, 3)})
        for group, (green, state) in greens.items()
    ).reset_index(drop=True)
    signals["remaining_s"] = signals["signal_group"].map({"2": 20, "4": 30}) - signals["t"] % 60
    if not every_second:
        signals = signals[signals["state"].diff() != 0].assign(remaining_s=np.nan)
    crosswalk = entry_lane().assign(lane_id="2", ingress=False, signal_groups="4")
    features = signal_features(signals, pd.concat([entry_lane(), crosswalk], ignore_index=True), 0, 900)
    assert list(features[WHOLE].values()) == pytest.approx([30 / 120, 20 / 120, 70 / 120, 10 / 50, 2])
    assert list(features["7"].values()) == pytest.approx([0, 20 / 60, 40 / 60, 5 / 20, 2])
    assert signal_features(signals[signals["t"] < 50], entry_lane(), 0, 900)[WHOLE] == {}
