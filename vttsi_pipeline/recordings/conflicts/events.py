"""Turns conflicts into events, so that one near miss counts once however many sensors saw it."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from vttsi_pipeline.data_contracts.conflicts import CLASS_LIMITS_S, CONFLICT_PREFIX
from vttsi_pipeline.data_contracts.road_users import GROUPS, class_of
from vttsi_pipeline.data_contracts.trajectories import GREEN
from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.recordings.conflicts.agreement import is_flagged, worst_first
from vttsi_pipeline.recordings.conflicts.settings import ConflictSettings
from vttsi_pipeline.recordings.times import seconds_of
from vttsi_pipeline.recordings.v2x_features import HOLD_S, sent_ids

# Two views of one conflict agree this well.
_SAME_MOMENT_S, _SAME_PLACE_M = 2.0, 8.0
_CARRIED_ON_S, _COMPARED_AT_ONCE_S = 15.0, 900
_NO_MATCH = 1e9


def match_once(cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As many (row, column) pairs of finite cost as possible, each row and column used once."""
    rows, columns = linear_sum_assignment(np.where(np.isfinite(cost), cost, _NO_MATCH))
    found = np.isfinite(cost[rows, columns])
    return rows[found], columns[found]


def without_second_views(conflicts: pd.DataFrame) -> pd.DataFrame:
    """Of a conflict that several sources saw, such as lidar and V2X, keep the worst view.

    Needs `t`, `source`, `intersection_id`, and `latitude` and `longitude` where they are known.
    """
    repeated: list[int] = []
    ranked = worst_first(conflicts)
    rank = pd.Series(np.arange(len(ranked)), ranked.index)
    # A conflict with neither an intersection nor a position could be anywhere.
    placed = conflicts[conflicts["intersection_id"].notna() | conflicts["latitude"].notna()]
    for _, group in placed.groupby(["intersection_id", "pair"], dropna=False):
        kept = group.iloc[:0]
        for (source, _), seen in group.groupby(["source", group["t"] // _COMPARED_AT_ONCE_S]):
            about = kept["t"].between(seen["t"].min() - _CARRIED_ON_S, seen["t"].max() + _CARRIED_ON_S)
            others = kept[about & (kept["source"] != source)]
            first, second = match_once(_view_costs(others, seen))
            old, new = others.index[first], seen.index[second]
            milder = np.where(rank[old].to_numpy() < rank[new].to_numpy(), new, old)
            repeated += milder.tolist()
            kept = pd.concat([kept, seen]).drop(milder)
    return conflicts.drop(repeated)


def _view_costs(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    def gaps(name: str) -> np.ndarray:
        return np.abs(first[name].to_numpy(float)[:, None] - second[name].to_numpy(float))

    def same(name: str) -> np.ndarray:
        return first[name].to_numpy(object)[:, None] == second[name].to_numpy(object)

    narrowing = np.cos(np.radians(second["latitude"].to_numpy(float)))
    apart = METRES_PER_DEGREE * np.hypot(gaps("latitude"), gaps("longitude") * narrowing)
    # The same two ids in the next file of a series are the same encounter, carried on.
    carried_on = same("track_a") & same("track_b") & (gaps("t") <= _CARRIED_ON_S)
    seen_twice = (gaps("t") <= _SAME_MOMENT_S) & np.where(
        np.isnan(apart), same("conflict_type"), apart <= _SAME_PLACE_M
    )
    return np.where(carried_on | seen_twice, gaps("t"), np.inf)


def near_misses(conflicts: pd.DataFrame, settings: ConflictSettings) -> pd.DataFrame:
    """The conflicts that count as events, in the columns of events."""
    limit = CLASS_LIMITS_S.get(settings.event_class, 0)
    counted = conflicts["severity_class"].map(CLASS_LIMITS_S).astype(float) <= limit
    counted &= conflicts["pair"].str.startswith("vehicle") & ~is_flagged(conflicts)
    rows = conflicts[counted].dropna(subset=["intersection_id", "timestamp"])
    moment = rows["timestamp"].dt.strftime("%Y%m%dT%H%M%S")
    names = zip(rows["intersection_id"], moment, rows["track_a"], rows["track_b"], strict=True)
    return pd.DataFrame(
        {
            "intersection_id": rows["intersection_id"],
            "timestamp": rows["timestamp"],
            "event_type": np.where(rows["pair"] == "vehicle-vehicle", "NM-VV", "NM-VRU"),
            "event_id": [CONFLICT_PREFIX + ":".join(parts) for parts in names],
            "object1_class": rows["class_a"],
            "object2_class": rows["class_b"],
        }
    ).reset_index(drop=True)


def already_reported(found: pd.DataFrame, reported: pd.DataFrame, within_s: float) -> pd.Series:
    """For each reported event that is one of the found ones: that one's label, by the reported one's label.

    They are the same if they are at one intersection, close in time, and do not differ about whether a
    pedestrian or cyclist was involved. One report accounts for one near miss.
    """
    reported = reported[reported["intersection_id"].isin(found["intersection_id"])]
    both = pd.concat([found, reported], keys=[True, False], names=["is_found", "label"]).reset_index()
    both = both.assign(t=seconds_of(both)).sort_values(["intersection_id", "t"], kind="stable")
    # Only events that are chained by short gaps can compete for a match.
    cluster = (~(both.groupby("intersection_id")["t"].diff() <= within_s)).cumsum()
    mixed = both["is_found"].groupby(cluster).transform("nunique") == 2
    matches: dict[int, int] = {}
    for _, group in both[mixed].groupby(cluster[mixed]):
        t, vru, own = group["t"].to_numpy(), _involves_vru(group), group["is_found"].to_numpy()
        gap, differ = np.abs(t[own, None] - t[~own]), vru[own, None] * vru[~own] < 0
        first, second = match_once(np.where((gap <= within_s) & ~differ, gap, np.inf))
        labels = group["label"].to_numpy()
        matches |= dict(zip(labels[~own][second], labels[own][first], strict=True))
    return pd.Series(matches, dtype=int)


def _involves_vru(events: pd.DataFrame) -> np.ndarray:
    """1 if so, -1 if the event is said to be between vehicles, 0 if it does not say."""
    verdicts = []
    for kind, *objects in events[["event_type", "object1_class", "object2_class"]].to_numpy(object):
        label, classes = str(kind).upper(), [class_of(str(each)) for each in objects]
        if "VRU" in label or {class_of(label), *classes} & set(GROUPS[1:]):
            verdicts.append(1)
        else:
            verdicts.append(-1 if label.endswith("VV") or all(classes) else 0)
    return np.array(verdicts)


def surroundings(
    t: float, messages: pd.DataFrame, signals: pd.DataFrame, within_s: float
) -> dict[str, object]:
    """What one intersection's messages show around a moment."""
    near = messages[(messages["t"] - t).abs() <= within_s]
    is_vru = near["class"].isin(GROUPS[1:])
    states = signals[signals["t"].between(t - HOLD_S, t)].groupby("signal_group")["state"].last()
    return {
        "messages": len(near),
        "vehicle_ids": " ".join(near["track_id"][~is_vru].unique()) or None,
        "vru_ids": " ".join(sent_ids(near["track_id"][is_vru]).unique()) or None,
        "top_speed_mps": near["speed"][~is_vru].max(),
        "hardest_braking_mps2": (-near["acceleration"][~is_vru]).clip(lower=0).max(),
        "green_groups": " ".join(states.index[states.isin(GREEN)]) or None,
    }
