"""What lies around a site. Where nothing else is known of it, this stands in for its traffic."""

import numpy as np
import pandas as pd

from vttsi_pipeline.earth import METRES_PER_DEGREE

NEAR, WIDE = (
    4,
    32,
)  # Numbers of neighbours. Counting them, and not metres, suits both a list and a whole city.
_CLOSEST_M = 20  # Added to a distance before its log is taken, since two sites may share a position.


def surroundings(
    sites: pd.DataFrame, crashes: np.ndarray, vru_crashes: np.ndarray | None, exists: np.ndarray
) -> dict[str, np.ndarray]:
    """Logs of the neighbours' crashes and of how closely they lie. A site's own crashes never enter.

    Only sites that `exist` are neighbours. With too few of them, or without positions, there is nothing.
    """
    from scipy.spatial import KDTree

    north, east = (sites[name].to_numpy(float) for name in ("latitude", "longitude"))
    if exists.sum() <= 2 * WIDE or np.isnan(north + east).any():
        return {}
    places = METRES_PER_DEGREE * np.column_stack([east * np.cos(np.radians(np.median(north))), north])
    metres, found = KDTree(places[exists]).query(places, WIDE + 1)
    found = np.flatnonzero(exists)[found]
    others = np.argsort(found == np.arange(len(sites))[:, None], axis=1, kind="stable")[:, :WIDE]
    metres, found = (np.take_along_axis(each, others, axis=1) for each in (metres, found))
    columns = {}
    for count in (NEAR, WIDE):
        nearest = found[:, :count]
        columns[f"crashes at the {count} nearest sites"] = np.log(crashes + 0.5)[nearest].mean(axis=1)
        columns[f"distance to the {count} nearest sites"] = np.log(metres[:, :count] + _CLOSEST_M).mean(
            axis=1
        )
        if vru_crashes is not None:
            columns[f"VRU crashes at the {count} nearest sites"] = np.log(
                vru_crashes[nearest].sum(axis=1) + 0.5
            )
    return columns
