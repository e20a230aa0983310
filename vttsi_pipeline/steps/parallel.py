"""Works through days on a few threads, and says how far it has come."""

import ctypes
import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Arrow and NumPy release the interpreter lock for most of a day's work, but not for all of it.
# One thread more than cores covers the wait for the disk.
_MOST_THREADS = 4
_SECONDS_BETWEEN_REPORTS = 5


def for_each(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    _keep_freed_memory()
    results: list[Result] = []
    reported = time.monotonic()
    pool = ThreadPoolExecutor(min(_MOST_THREADS, (os.cpu_count() or 1) + 1))
    try:
        for result in pool.map(work, items):
            results.append(result)
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                print(f"  {label}: {len(results):,} of {len(items):,}", file=sys.stderr, flush=True)
                reported = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


@cache
def _keep_freed_memory() -> None:
    """glibc returns each day's arrays to the system, and faulting them in again costs a tenth of the time."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, libc = -1, -3, ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 4 << 20)
        libc.mallopt(trim_threshold, 128 << 20)
