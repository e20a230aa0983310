"""One `published` MCDM window of 200 intersections, against the form that compares every pair of rows."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from unittest import mock

import numpy as np

from benchmarks.support.targets import report
from vttsi_pipeline.model.mcdm import methods as mcdm

SITES = 200
LEAST_SPEED_UP = 200
MOST_MEMORY_GROWTH = 12  # For ten times the rows.
_BLOCK = 8  # Rows of the n x n matrix at a time. Blocks that fit in the cache are its fastest form.


def window(sites: int) -> np.ndarray:
    """Made-up criteria for 24 hours. Some bins repeat, so that the tie rule has work to do."""
    random, rows = np.random.default_rng(1), sites * 96
    load = random.gamma(2, 60, rows)
    criteria = np.array(
        [
            random.poisson(load),
            random.poisson(load / 15),
            random.normal(30, 5, rows).round(1),
            random.gamma(4, 7, rows).round(1),
            random.poisson(0.1, rows),
        ]
    )
    criteria[:, ::20] = criteria[:, 1::20]
    return criteria


def pairwise_codas(distance: np.ndarray, taxicab: np.ndarray) -> np.ndarray:
    scores = np.empty(len(distance))
    for first in range(0, len(distance), _BLOCK):
        block = slice(first, first + _BLOCK)
        gaps = distance[block, None] - distance
        scores[block] = np.where(gaps == 0, taxicab[block, None] - taxicab, gaps).sum(axis=1)
    return scores


def fastest(work: Callable[[], mcdm.WindowScores], repeats: int) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        index = work().index
        seconds.append(time.process_time() - started)
    return min(seconds), index


def peak_bytes(criteria: np.ndarray) -> int:
    tracemalloc.start()
    mcdm.score_window(criteria)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    criteria = window(SITES)
    ours, index = fastest(lambda: mcdm.score_window(criteria), 30)
    with mock.patch.object(mcdm, "codas", pairwise_codas):
        pairwise, expected = fastest(lambda: mcdm.score_window(criteria), 2)
    memory, tenfold = peak_bytes(criteria), peak_bytes(window(10 * SITES))
    difference = float(np.abs(index - expected).max())
    print(f"One MCDM window of {SITES} intersections ({criteria.shape[1]:,} rows)")
    print(f"  sorted form {ours * 1000:.1f} ms, n x n form {pairwise * 1000:,.0f} ms")
    print(f"  peak memory {memory / 1e6:.1f} MB; largest difference in the index {difference:.1e}")
    met = report("An MCDM window, times faster than by pairs", pairwise / ours, least=LEAST_SPEED_UP)
    met &= report("Its memory for ten times the rows", tenfold / memory, MOST_MEMORY_GROWTH)
    return int(not met or difference >= 1e-8)


if __name__ == "__main__":
    sys.exit(main())
