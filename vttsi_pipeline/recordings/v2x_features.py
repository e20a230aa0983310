"""The V2X features of one intersection in one bin, as a whole and by approach."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from vttsi_pipeline.data_contracts.road_users import GROUPS
from vttsi_pipeline.data_contracts.trajectories import GREEN, PERMISSIVE, PROTECTED, RED
from vttsi_pipeline.data_contracts.v2x import PSM_SUFFIX
from vttsi_pipeline.recordings.kinematics import MAX_GAP_S, turn_between
from vttsi_pipeline.recordings.shared_ids import NAMESAKE

Features = dict[str, float]
# The key of the whole intersection among its approaches.
WHOLE = ""

_FEWEST_MESSAGES = 10
_FEWEST_SIGNAL_S = 120
_MOVING_MPS = 1.0
_HARD_BRAKE_MPS2 = -3.92  # 0.4 g, as in J2735's own event flag.
_GRADE_RUN_M = 30
_TURN_DEGREES, _TURN_PATH_M = 45, 2.0
_LANE_M, _LANE_DEGREES = 3.0, 45
_SHORT_GREEN_S = 5
# A state is taken to hold this long after it was last heard.
HOLD_S = 120
_COMPASS = np.array(["northbound", "eastbound", "southbound", "westbound"])


def sent_ids(tracks: pd.Series) -> pd.Series:
    """The ids as their messages give them."""
    return tracks.astype("str").str.replace(NAMESAKE, "", regex=True).str.removesuffix(PSM_SUFFIX)


def with_sent_ids(conflicts: pd.DataFrame) -> pd.DataFrame:
    """A PSM's id keeps its suffix only where the other road user has the same id."""
    sent = {name: sent_ids(conflicts[name]) for name in ("track_a", "track_b")}
    differ = sent["track_a"] != sent["track_b"]
    return conflicts.assign(**{name: ids.where(differ, conflicts[name]) for name, ids in sent.items()})


def message_features(messages: pd.DataFrame, lanes: pd.DataFrame, speed_limit: float) -> dict[str, Features]:
    """By approach. `messages` are complete trajectories within the bin; `speed_limit` is in m/s or NaN."""
    is_vru = messages["class"].isin(GROUPS[1:])
    vehicles, people = _with_approaches(messages[~is_vru], lanes, speed_limit), messages[is_vru]
    result = {name: _vehicle_features(rows) for name, rows in vehicles.groupby("approach")}
    return result | {WHOLE: _vehicle_features(vehicles) | _vru_features(people, vehicles)}


def signal_features(
    signals: pd.DataFrame, lanes: pd.DataFrame, start: float, end: float
) -> dict[str, Features]:
    """By approach. `signals` are sorted by group and time, and may reach past the bin on both sides."""
    # SPaT may have groups that control no lane, and only carry a counter or a clock.
    is_mapped = signals["signal_group"].isin(" ".join(lanes["signal_groups"].dropna()).split())
    spells = _spells(signals[is_mapped] if is_mapped.any() else signals, ["signal_group"], start, end)
    controls = (
        _entry_lanes(lanes).groupby("approach")["signal_groups"].agg(lambda each: " ".join(each.dropna()))
    )
    parts = {name: spells[spells["signal_group"].isin(names.split())] for name, names in controls.items()}
    parts[WHOLE] = spells
    shares = _signal_shares(pd.concat(parts, names=["approach"]).reset_index("approach"), "approach")
    return {name: shares.get(name, {}) for name in parts}


def unmapped_signal_features(signals: pd.DataFrame, start: float, end: float) -> dict[str, Features]:
    """By intersection, for any number of those that have no lanes. `signals` are sorted by it first."""
    return _signal_shares(
        _spells(signals, ["intersection_id", "signal_group"], start, end), "intersection_id"
    )


def _spells(signals: pd.DataFrame, key: list[str], start: float, end: float) -> pd.DataFrame:
    """For each state of a cycling signal, the seconds of the bin for which it held, by kind. `key` names a group."""
    group, t, state = signals.groupby(key, sort=False).ngroup(), signals["t"], signals["state"]
    groups = signals[["t", "state"]].groupby(group)
    until = groups["t"].shift(-1).clip(upper=t + HOLD_S).fillna(t)
    before = groups["state"].shift()
    # Neither the start nor the end of an outage, whose state is 0, is a change of the signal.
    changed = (state != before) & (groups["t"].diff() <= HOLD_S) & (before * state > 0)
    # Without a countdown, the time left is the time until the change that followed.
    next_change = t.where(changed).groupby(group).shift(-1).groupby(group)
    ends = (t + signals["remaining_s"]).fillna(next_change.bfill())
    begin, until, is_green = t.clip(start, end), until.clip(start, end), state.isin(GREEN)
    held = until - begin
    spells = {
        "held": held,
        "permissive": held * (state == PERMISSIVE),
        "protected": held * (state == PROTECTED),
        "red": held * state.isin(RED),
        "short": (until - np.maximum(begin, ends - _SHORT_GREEN_S)).clip(lower=0).fillna(0) * is_green,
        "changed": changed & (t >= start) & (t < end),
    }
    return signals[key].assign(**spells)[state > 1]


def _signal_shares(spells: pd.DataFrame, by: str) -> dict[str, Features]:
    places = spells.groupby(by)
    sums = places.sum(numeric_only=True)
    shares = {
        "v2x_permissive_share": sums["permissive"] / sums["held"],
        "v2x_protected_share": sums["protected"] / sums["held"],
        "v2x_red_share": sums["red"] / sums["held"],
        "v2x_short_green": sums["short"] / (sums["permissive"] + sums["protected"]),
        "v2x_phase_changes": 60 * sums["changed"] / sums["held"],
    }
    is_enough = sums["held"] >= _FEWEST_SIGNAL_S * places["signal_group"].nunique()
    return pd.DataFrame(shares)[is_enough].to_dict("index")


def _with_approaches(vehicles: pd.DataFrame, lanes: pd.DataFrame, speed_limit: float) -> pd.DataFrame:
    """A vehicle belongs to the approach by which it came in, and is held to that approach's limit."""
    tracks = vehicles["track_id"]
    steps = vehicles.groupby("track_id", sort=False)[["t", "heading"]].diff()
    turn = turn_between(0, steps["heading"]).where(
        (steps["t"] <= MAX_GAP_S) & (vehicles["speed"] > _MOVING_MPS)
    )
    vehicles = vehicles.assign(turn=turn, turn_s=steps["t"].where(turn.notna()))
    if (entries := _entry_lanes(lanes)).empty:
        entry = vehicles["heading"].groupby(tracks).transform("first").to_numpy(float)
        return vehicles.assign(approach=_direction(entry), limit=speed_limit)
    lane = _lane_of(vehicles, entries).groupby(tracks).transform("first")
    return vehicles.assign(approach=lane["approach"], limit=lane["speed_limit"].fillna(speed_limit))


def _direction(heading: np.ndarray) -> np.ndarray:
    return _COMPASS[((heading + 45) // 90).astype(int) % 4]


def _entry_lanes(lanes: pd.DataFrame) -> pd.DataFrame:
    """The nodes of the ingress lanes. An approach without a number is named by its direction of entry."""
    nodes = lanes[lanes["ingress"].astype(bool)]
    nodes = nodes[nodes.duplicated("lane_id", keep=False)]
    points = nodes.groupby("lane_id")[["x", "y"]]
    inwards = (points.transform("first") - points.transform("last")).to_numpy(float)
    direction = _direction(np.degrees(np.arctan2(*inwards.T)))
    return nodes.assign(approach=np.where(nodes["approach"].isna(), direction, nodes["approach"]))


def _lane_of(vehicles: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """The approach and limit of the entry lane that each sample is driving along, if any."""
    outer = nodes.groupby("lane_id")[["x", "y"]].shift(-1)
    segments, outer = nodes[outer["x"].notna()], outer.dropna().to_numpy()
    inner = segments[["x", "y"]].to_numpy()
    tree = shapely.STRtree(shapely.linestrings(np.stack([outer, inner], axis=1)))
    points = shapely.points(vehicles[["x", "y"]].to_numpy())
    sample, segment = tree.query_nearest(points, max_distance=_LANE_M, all_matches=False)
    inwards = np.degrees(np.arctan2(*(inner - outer).T))[segment]
    along = np.abs(turn_between(inwards, vehicles["heading"].to_numpy()[sample])) < _LANE_DEGREES
    found = segments[["approach", "speed_limit"]].iloc[segment[along]]
    return found.set_axis(vehicles.index[sample[along]]).reindex(vehicles.index)


def _vehicle_features(vehicles: pd.DataFrame) -> Features:
    features = {"v2x_vehicles": float(vehicles["track_id"].nunique())}
    if len(vehicles) < _FEWEST_MESSAGES:
        return features
    tracks = vehicles.groupby("track_id")
    travel = tracks[["x", "y", "elevation"]].last() - tracks[["x", "y", "elevation"]].first()
    run = np.hypot(travel["x"], travel["y"])
    grades = (100 * travel["elevation"].abs() / run)[run >= _GRADE_RUN_M].dropna()
    features |= {
        "v2x_hard_brakes": 100 * (vehicles["acceleration"].dropna() <= _HARD_BRAKE_MPS2).mean(),
        "v2x_large_share": tracks["class"].first().isin(["truck", "bus"]).mean(),
        "v2x_grade": grades.median(),
    }
    moving = vehicles[vehicles["speed"] > _MOVING_MPS]
    if len(moving) < _FEWEST_MESSAGES:
        return features
    turning_s = moving["turn_s"].sum()
    return features | {
        "v2x_speed_mean": moving["speed"].mean(),
        "v2x_speed_variance": moving["speed"].var(),
        "v2x_over_limit": (moving["speed"] - moving["limit"]).clip(lower=0).mean(),
        "v2x_heading_rate": moving["turn"].abs().sum() / turning_s if turning_s else np.nan,
    }


def _vru_features(people: pd.DataFrame, vehicles: pd.DataFrame) -> Features:
    features = {"v2x_vru_count": float(people["track_id"].nunique())}
    if len(people) < _FEWEST_MESSAGES:
        return features
    features["v2x_vru_speed"] = people["speed"].mean()
    if len(vehicles) >= _FEWEST_MESSAGES:
        turned = vehicles["turn"].groupby(vehicles["track_id"]).transform("sum").abs() > _TURN_DEGREES
        paths = KDTree(vehicles.loc[turned, ["x", "y"]].to_numpy())
        distance = paths.query(people[["x", "y"]].to_numpy(), distance_upper_bound=_TURN_PATH_M)[0]
        features["v2x_vru_turn_overlap"] = np.isfinite(distance).mean()
    return features
