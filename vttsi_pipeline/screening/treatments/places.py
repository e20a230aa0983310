"""Where the sites of a study lie: which are neighbours, which share a district, and since when each is known."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.features.matching import is_gathered
from vttsi_pipeline.screening.records import CrashRecords

# Works push crashes to the next junction or calm it, and crashes between the two may be given to either.
NEIGHBOUR_M = 200
_DISTRICT_M = 2000
_ALWAYS = np.datetime64("0001-01", "M")


@dataclass(frozen=True)
class Places:
    """`metres` holds each site's east and north.

    A site that was gathered from crashes is known from the month of its first crash, and any other always.
    """

    metres: np.ndarray
    known_from: np.ndarray

    @classmethod
    def of(cls, records: CrashRecords) -> "Places":
        sites, first = records.sites, records.crashes.groupby("site")["month"].min()
        months = first.reindex(range(len(sites)), fill_value=records.months[-1] + 1).to_numpy(np.int64)
        known_from = np.where(is_gathered(sites), months.astype("M8[M]"), _ALWAYS)
        north, east = sites["latitude"].to_numpy(float), sites["longitude"].to_numpy(float)
        degrees = np.column_stack([east * np.cos(np.radians(np.median(north))), north])
        return cls(degrees * METRES_PER_DEGREE, known_from)

    @classmethod
    def unknown(cls, sites: int) -> "Places":
        """Without positions, no site counts as near another."""
        return cls(np.outer(np.arange(sites), [2 * _DISTRICT_M, 0]), np.full(sites, _ALWAYS))

    def districts(self) -> np.ndarray:
        """The number of each site's square in a grid."""
        east, north = (self.metres // _DISTRICT_M).astype(np.int64).T
        return np.unique((east << 32) + north, return_inverse=True)[1]

    def neighbours(self, sites: list[int]) -> list[list[int]]:
        """Those of each of these sites, itself included."""
        return list(KDTree(self.metres).query_ball_point(self.metres[sites], NEIGHBOUR_M))
