"""The places at which recordings were made, which give sites. Beside crashes, only MAPs do."""

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.trajectories import LANES, TRAJECTORIES
from vttsi_pipeline.network.crash_sites import POSITION, beyond_reach
from vttsi_pipeline.steps.recordings.reading import latest_maps
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.storage.recordings import WINDOW_S, read_rows

_COLUMNS = ["intersection_id", *POSITION]


def recorded_places(recordings: list[Stored], radius_m: float) -> pd.DataFrame:
    """One row per place: those that a file names, then the centres of MAPs, then those of other traffic."""
    from vttsi_pipeline.recordings.places import with_degrees

    found = [with_degrees(_traffic_centres(each, radius_m), each.epsg) for each in _centred(recordings)]
    return _distinct([*_map_centres(recordings), *found], radius_m)


def mapped_places(recordings: list[Stored], radius_m: float) -> pd.DataFrame:
    """One row per intersection of a MAP."""
    return _distinct(_map_centres(recordings), radius_m)


def places_stamp(recordings: list[Stored]) -> list[str]:
    """All but the MAPs that `recorded_places` depends on."""
    return [each.key for each in _centred(recordings)]


def _centred(recordings: list[Stored]) -> list[Stored]:
    """Five minutes of a corridor's feed have no centre, or that of whichever vehicle passed."""
    return [each for each in recordings if each.epsg and each.windows("trajectories") and not each.listening]


def _distinct(found: list[pd.DataFrame], radius_m: float) -> pd.DataFrame:
    none = pd.DataFrame(columns=_COLUMNS).astype(dict.fromkeys(POSITION, float))
    places = pd.concat([each[_COLUMNS] for each in found if len(each)] or [none], ignore_index=True)
    kept = places.dropna(subset="intersection_id").drop_duplicates("intersection_id").index.tolist()
    loose = places[places["intersection_id"].isna()]
    while len(loose := beyond_reach(loose, places.loc[kept], radius_m)):
        kept.append(loose.index[0])
    return places.loc[kept]


def _map_centres(recordings: list[Stored]) -> list[pd.DataFrame]:
    from vttsi_pipeline.recordings.places import with_degrees

    found = []
    for key, recording in sorted(latest_maps(recordings).items()):
        nodes = read_rows([recording.folder], LANES)
        centre = nodes.loc[(nodes["node"] < 0) & (nodes["intersection_id"] == key), ["x", "y"]]
        found.append(with_degrees(centre.assign(intersection_id=None), recording.epsg))
    return found


def _traffic_centres(recording: Stored, radius_m: float) -> pd.DataFrame:
    """From the first half hour. Traffic that is spread over a district has no centre."""
    start = (
        recording.contents.span[0]
        if not recording.is_v2x
        else min(recording.windows("trajectories")) * WINDOW_S
    )
    rows = read_rows([recording.folder], TRAJECTORIES, (start, start + 2 * WINDOW_S))
    names = rows["intersection_id"].fillna("") if not recording.is_v2x else pd.Series("", rows.index)
    centres = []
    for name, own in rows.groupby(names):
        # Each track counts once, or the longest queue would draw the centre to itself.
        x, y = (
            own.groupby("track_id")[["x", "y"]].agg(["min", "max"]).T.groupby(level=0).mean().median(axis=1)
        )
        passes = (np.hypot(own["x"] - x, own["y"] - y) <= radius_m).groupby(own["track_id"]).any()
        if name or passes.mean() >= 0.5:
            centres.append((name or None, x, y))
    return pd.DataFrame(centres, columns=["intersection_id", "x", "y"])
