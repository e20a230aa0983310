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

import pyarrow as pa

Item = TypeVar("Item")
Result = TypeVar("Result")

# Arrow and NumPy release the interpreter lock for most of a day's work, but not for all of it.
# One thread more than cores covers the wait for the disk.
_MOST_THREADS = 4
_SECONDS_BETWEEN_REPORTS = 5
_BATCH_ROWS = 100_000
# A thread may keep two locks open for each day, and macOS allows a process 256 open files.
_BATCH_ITEMS = 24


def for_each(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return for_batches(label, lambda batch: [work(batch[0])], items, lambda _item: _BATCH_ROWS)


def for_batches(
    label: str, work: Callable[[list[Item]], list[Result]], items: Sequence[Item], rows: Callable[[Item], int]
) -> list[Result]:
    """Small items go to `work` together, and so share the cost of a call. It returns a result for each."""
    _keep_freed_memory()
    results: list[Result] = []
    reported = time.monotonic()
    pool = ThreadPoolExecutor(min(_MOST_THREADS, (os.cpu_count() or 1) + 1))
    try:
        for batch in pool.map(work, _batches(items, rows)):
            results += batch
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                print(f"  {label}: {len(results):,} of {len(items):,}", file=sys.stderr, flush=True)
                reported = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _batches(items: Sequence[Item], rows: Callable[[Item], int]) -> list[list[Item]]:
    batches: list[list[Item]] = []
    total = 0
    for item in items:
        size = rows(item)
        if not batches or total + size > _BATCH_ROWS or len(batches[-1]) == _BATCH_ITEMS:
            batches.append([])
            total = 0
        batches[-1].append(item)
        total += size
    return batches


@cache
def _keep_freed_memory() -> None:
    """Allocators return each day's arrays to the system, and getting them again costs a fifth of the time."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, arena_max, libc = -1, -3, -8, ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 512 << 20)
        libc.mallopt(arena_max, 1)  # A thread's own heap is returned whatever the threshold.
        pa.set_memory_pool(pa.system_memory_pool())
