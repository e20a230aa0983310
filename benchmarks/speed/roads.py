"""How fast a large city's roads are read and its junctions found, against GEOS noding the same lines.

The city is simulated: a grid with 8 vertices per block, in which every tenth avenue is a dual carriageway.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks.support.junction_maps import read_roads
from benchmarks.support.targets import report
from vttsi_pipeline.network.junctions import find_junctions, nearest_roads

SIDE, BLOCK_M, MEDIAN_M, VERTICES = 215, 100, 16, 8
MOST_TIMES_NODING = 10
Result = TypeVar("Result")


def simulated_grid() -> geopandas.GeoDataFrame:
    """Each of its SIDE by SIDE junctions has four legs."""
    places = BLOCK_M * np.arange(-1, SIDE + 1)
    avenues = [
        (n, BLOCK_M * n + side * MEDIAN_M / 2) for n in range(SIDE) for side in ([0] if n % 10 else [-1, 1])
    ]
    stops = np.array([places[0], *(x for _, x in avenues), places[-1]])
    names, ends = [], []
    for n, x in avenues:
        names += [f"Avenue {n}"] * (len(places) - 1)
        ends += [[(x, y), (x, y + BLOCK_M)] for y in places[:-1]]
    for n, y in enumerate(places[1:-1]):
        names += [f"Street {n}"] * (len(stops) - 1)
        ends += [[(stops[i], y), (stops[i + 1], y)] for i in range(len(stops) - 1)]
    points = np.linspace(*np.array(ends).swapaxes(0, 1), VERTICES, axis=1)
    points[:, 1:-1] += np.random.default_rng(0).normal(0, 0.3, points[:, 1:-1].shape)
    lines = shapely.linestrings(points + np.array([500_000, 4_900_000]))
    return geopandas.GeoDataFrame({"name": names, "road_class": "local"}, geometry=lines, crs=32610)


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def main() -> bool:
    grid = simulated_grid()
    with tempfile.TemporaryDirectory() as folder:
        grid.to_file(path := Path(folder) / "grid.gpkg")
        roads, reading = timed(lambda: read_roads(path, "America/Los_Angeles"))
    junctions, finding = timed(lambda: find_junctions(roads))
    places = pd.concat([junctions[["latitude", "longitude"]] + 0.0003] * 2)
    _, nearest = timed(lambda: nearest_roads(roads, places))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _, noding = timed(lambda: shapely.union_all(grid.geometry.to_numpy()))
    is_right = junctions["legs"].tolist() == [4] * SIDE**2
    print(f"Simulated grid of {len(grid):,} lines, in CPU seconds. Peak memory is {megabytes:,.0f} MB.")
    print(f"  Reading the GeoPackage: {reading:.1f}")
    print(f"  Finding the junctions: {finding:.1f}")
    print(f"  The nearest road of {len(places):,} places: {nearest:.1f}")
    print(f"  {len(junctions):,} of {SIDE**2:,} junctions; all found with four legs: {is_right}")
    return (
        report("Finding junctions, over GEOS's noding alone", finding / noding, MOST_TIMES_NODING)
        and is_right
    )


if __name__ == "__main__":
    sys.exit(not main())
