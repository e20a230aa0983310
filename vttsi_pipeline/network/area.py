"""The area that the crash records cover. A crash far from it is misplaced, and a junction beyond it is not safe."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.network.crash_sites import POSITION
from vttsi_pipeline.network.space import in_space

# A stray lies beyond both figures of a pair. The first pair finds a few crashes in another state, and the second
# finds many on another continent. A state whose crashes are mostly in one city passes both.
_STRAYS = ((300_000, 5, 0.95), (2_000_000, 10, 0.5))  # Metres, and a multiple of a quantile of all distances.
_FEWEST_CRASHES = 100  # Fewer do not show where the records end.
_MARGIN_M = 250
_OUTLYING = 1.5  # Times the distance from the middle within which 99% of the crashes lie.
_MANY_BEYOND = 0.25  # The edge of any town has some junctions beyond its last crash.


class Circle(NamedTuple):
    latitude: float
    longitude: float
    radius_m: float

    def distances(self, places: pd.DataFrame) -> np.ndarray:
        return np.linalg.norm(in_space(places) - in_space(pd.DataFrame([self])), axis=1)

    def excludes(self, places: pd.DataFrame) -> np.ndarray:
        return self.distances(places) > self.radius_m


def believable_circle(crashes: pd.DataFrame, listed: pd.DataFrame) -> Circle | None:
    """It holds every listed site, and every crash that is not a stray."""
    located = crashes[POSITION].dropna()
    if located.empty:
        return None
    points = in_space(located)
    # A real position, since the median of two far places may be at neither.
    middle = located.iloc[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    centre = Circle(float(middle["latitude"]), float(middle["longitude"]), 0)
    distances = centre.distances(located)
    radius = min(max(least, times * np.quantile(distances, share)) for least, times, share in _STRAYS)
    return centre._replace(radius_m=float(max(radius, 1.1 * centre.distances(listed).max(initial=0))))


def beyond_records(junctions: pd.DataFrame, crashes: pd.DataFrame) -> np.ndarray:
    """The junctions outside the convex hull of the crashes, if they are so many that the roads cover more."""
    import shapely

    located, none = crashes[POSITION].dropna().to_numpy(float), np.zeros(len(junctions), bool)
    if len(located) < _FEWEST_CRASHES or junctions.empty:
        return none
    to_metres = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(np.median(located[:, 0])))])
    places = located * to_metres
    apart = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    # One crash that was placed in the next town must not bring in all the roads between.
    places = places[apart <= _OUTLYING * np.quantile(apart, 0.99)]
    # A line through the crashes has their hull, and is far cheaper to make than their points.
    area = shapely.linestrings(places).convex_hull.buffer(_MARGIN_M)
    beyond = ~shapely.contains_xy(area, junctions[POSITION].to_numpy(float) * to_metres)
    return beyond if beyond.mean() > _MANY_BEYOND else none
