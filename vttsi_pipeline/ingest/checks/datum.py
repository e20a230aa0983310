"""Finds a wrong datum: one shift of all crashes that would put far more of them on the intersections."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.ingest.checks.plausibility import Finding

# Old national datums differ from today's by up to about 450 m.
_REACH_M, _CELL_M = 500, 10
# A crash at a junction is placed this near to its centre. Shorter shifts cannot be told from that scatter.
_ON_SITE_M = 20
_FEWEST_SITES, _TIMES_MORE = 10, 2
_MOST_SITES, _MOST_SPOTS = 2000, 100_000
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class _Pairs(NamedTuple):
    """Each spot with crashes that is within reach of a site, and the metres east and north from it to that site."""

    site: np.ndarray
    spot: np.ndarray
    offset: np.ndarray

    def within(self, radius: float, shift: np.ndarray) -> np.ndarray:
        return np.hypot(*(self.offset - shift).T) <= radius


def check_datum(crashes: pd.DataFrame, intersections: pd.DataFrame, radius_m: float) -> list[Finding]:
    """`radius_m` is the distance within which a crash is matched."""
    placed = crashes.loc[crashes["intersection_id"].isna(), ["longitude", "latitude"]].dropna().to_numpy()
    sites = intersections[["longitude", "latitude"]].to_numpy()
    if len(sites) < _FEWEST_SITES or len(placed) < _FEWEST_SITES:
        return []
    pairs = _pairs(placed[:: -(-len(placed) // _MOST_SPOTS)], sites[:: -(-len(sites) // _MOST_SITES)])
    if not len(pairs.site):
        return []
    shift = _best_shift(pairs)
    here = np.zeros(2)
    # Counters between junctions have crashes some way off too, but as often behind them as ahead.
    rivals = [here, -shift, shift[::-1] * [1, -1], shift[::-1] * [-1, 1]]
    is_clear = _support(pairs, shift) >= _TIMES_MORE * max(_support(pairs, each) for each in rivals)
    sites_helped = len(np.unique(pairs.site[pairs.within(_ON_SITE_M, shift)]))
    if (
        np.hypot(*shift) < 2 * _ON_SITE_M
        or not is_clear
        or sites_helped < max(_FEWEST_SITES, 0.3 * len(set(pairs.site)))
    ):
        return []
    now, then = (len(np.unique(pairs.spot[pairs.within(radius_m, each)])) for each in (here, shift))
    direction = _COMPASS[round(np.degrees(np.arctan2(*shift)) / 45) % 8]
    gain = f", and {then / max(now, 1):.1f} times as many would be matched"
    message = (
        f"The crashes seem to be displaced: if all were moved {np.hypot(*shift):.0f} m to the {direction}, they "
        f"would gather on the intersections{gain * (then > 1.1 * now)}. "
        "Most likely one of the two files is on an older datum, such as ED50, NAD27 or AGD66. Ask its publisher "
        "for the coordinate system, and set `crs` in its mapping."
    )
    return [Finding(message, blocking=then >= 1.5 * now and sites_helped >= 2 * _FEWEST_SITES)]


def _pairs(crashes: np.ndarray, sites: np.ndarray) -> _Pairs:
    from scipy.spatial import KDTree

    def metres(places: np.ndarray, latitudes: np.ndarray | float) -> np.ndarray:
        return METRES_PER_DEGREE * np.column_stack(
            [places[:, 0] * np.cos(np.radians(latitudes)), places[:, 1]]
        )

    middle = float(np.median(sites[:, 1]))
    trees = KDTree(metres(sites, middle)), KDTree(metres(crashes, middle), balanced_tree=False)
    found = trees[0].sparse_distance_matrix(trees[1], _REACH_M, output_type="ndarray")
    site, spot = found["i"], found["j"]
    return _Pairs(site, spot, metres(sites[site] - crashes[spot], sites[site, 1]))


def _support(pairs: _Pairs, shift: np.ndarray) -> float:
    """The square root lets many sites outweigh one that has very many crashes."""
    return float(np.sqrt(np.bincount(pairs.site[pairs.within(_ON_SITE_M, shift)])).sum())


def _best_shift(pairs: _Pairs) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    width = 2 * _REACH_M // _CELL_M + 1
    east, north = np.clip(np.round((pairs.offset + _REACH_M) / _CELL_M), 0, width - 1).astype(np.int64).T
    cells, crashes = np.unique((pairs.site * width + east) * width + north, return_counts=True)
    votes = np.bincount(cells % width**2, np.sqrt(crashes), width**2).reshape(width, width)
    peak = np.array(np.unravel_index(gaussian_filter(votes, 1.0).argmax(), votes.shape)) * _CELL_M - _REACH_M
    is_near = pairs.within(_ON_SITE_M, peak)
    return np.median(pairs.offset[is_near], axis=0) if is_near.any() else peak
