"""Gives each crash to the nearest intersection within a radius, once."""

import numpy as np
import pandas as pd

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.features.columns import numbers, positions_in
from vttsi_pipeline.features.settings import FeatureSettings


def match_crashes(
    crashes: pd.DataFrame, intersections: pd.DataFrame, settings: FeatureSettings
) -> pd.DataFrame:
    """The matched crashes, in their order, with `intersection_id` and `distance_m`.

    A crash that names a known intersection belongs to it, and has no distance. Any other goes by its
    position. Of two intersections equally near, the one whose id sorts first takes the crash. A site that was
    gathered from crashes takes only those that no listed site or junction reaches.
    """
    sites = intersections.assign(intersection_id=intersections["intersection_id"].astype(str))
    sites = sites.sort_values("intersection_id")
    ids = pd.Index(sites["intersection_id"])
    site = np.full(len(crashes), -1)
    if "intersection_id" in crashes:
        site = positions_in(ids, crashes["intersection_id"])
    places = _places(crashes)
    distance = np.full(len(crashes), np.nan)
    gathered = is_gathered(sites)
    for tier in filter(len, (np.flatnonzero(~gathered), np.flatnonzero(gathered))):
        located = np.flatnonzero((site < 0) & np.isfinite(places).all(axis=1))
        # Many crashes share a position.
        spot, spots = pd.factorize(places[located] @ np.array([1, 1j]))
        found, away = _nearest(
            np.column_stack([spots.real, spots.imag]), _places(sites)[tier], settings.match_radius_m
        )
        site[located], distance[located] = np.where(found < 0, -1, tier[found])[spot], away[spot]
    matched = site >= 0
    rows = crashes[matched].assign(intersection_id=ids[site[matched]], distance_m=distance[matched])
    return rows.reset_index(drop=True)


def is_gathered(sites: pd.DataFrame) -> np.ndarray:
    """Which sites exist only because they had a crash."""
    return sites["source"].eq("crashes").to_numpy(bool) if "source" in sites else np.zeros(len(sites), bool)


def _places(frame: pd.DataFrame) -> np.ndarray:
    return np.column_stack([numbers(frame, "longitude"), numbers(frame, "latitude")])


def _nearest(crashes: np.ndarray, sites: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Each site measures in its own UTM zone, so that a network may span several."""
    site, distance = np.full(len(crashes), -1), np.full(len(crashes), np.inf)
    zones = ((sites[:, 0] + 180) // 6 % 60 + 1 + np.where(sites[:, 1] < 0, 32700, 32600)).astype(int)
    for zone in np.unique(zones):
        members = np.flatnonzero(zones == zone)
        near = _candidates(crashes, sites[members], radius)
        if len(near):
            pairs = _join(crashes[near], sites[members], int(zone), radius)
            pairs = pairs[pairs["distance"].to_numpy() < distance[near[pairs["crash"]]]]
            site[near[pairs["crash"]]] = members[pairs["site"]]
            distance[near[pairs["crash"]]] = pairs["distance"]
    return site, distance


def _candidates(crashes: np.ndarray, sites: np.ndarray, radius: float) -> np.ndarray:
    """Crashes in or beside a site's cell of a coarse grid. Most are not, and need no geometry."""
    height = 1.05 * radius / METRES_PER_DEGREE
    cell = np.array([height / max(np.cos(np.radians(np.abs(sites[:, 1]).max())), 0.01), height])
    around = np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])

    def number(cells: np.ndarray) -> np.ndarray:
        return (cells[..., 0].astype(np.int64) << 32) + cells[..., 1].astype(np.int64)

    wanted = number(np.floor(sites / cell)[:, None] + around).ravel()
    return np.flatnonzero(pd.Index(number(np.floor(crashes / cell))).isin(wanted))


def _join(crashes: np.ndarray, sites: np.ndarray, epsg: int, radius: float) -> pd.DataFrame:
    import geopandas

    def project(name: str, places: np.ndarray) -> geopandas.GeoDataFrame:
        points = geopandas.points_from_xy(places[:, 0], places[:, 1], crs=4326)
        return geopandas.GeoDataFrame({name: np.arange(len(places))}, geometry=points).to_crs(epsg)

    pairs = geopandas.sjoin_nearest(
        project("crash", crashes), project("site", sites), max_distance=radius, distance_col="distance"
    )
    return pd.DataFrame(pairs[["crash", "site", "distance"]]).sort_values("site").drop_duplicates("crash")
