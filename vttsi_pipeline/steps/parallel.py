"""Works through days on a few threads, and says how far it has come."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Arrow and NumPy release the interpreter lock for most of a day's work, but not for all of it.
_MOST_THREADS = 4
_SECONDS_BETWEEN_REPORTS = 5


def for_each(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    results: list[Result] = []
    reported = time.monotonic()
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        for result in pool.map(work, items):
            results.append(result)
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                print(f"  {label}: {len(results):,} of {len(items):,}", file=sys.stderr, flush=True)
                reported = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
    return results
