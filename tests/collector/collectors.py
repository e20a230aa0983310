"""Runs a collector against the mock, and reads what it stored."""

import asyncio
import gzip
import json
import os
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from vttsi_pipeline.collector.account import Account
from vttsi_pipeline.collector.collecting import collect
from vttsi_pipeline.collector.timing import Timing

QUICK = {"save_s": 0.05, "ping_s": 0.05, "close_s": 2, "first_retry_s": 0.02, "longest_retry_s": 0.1}


@contextmanager
def collecting(folder, corridor, **timing):
    """In a thread. It stops at the end of the block as on SIGTERM. Yields its `log` and its future, `run`."""
    account, stop, log = Account.from_environment(corridor.environment), asyncio.Event(), []
    loop = asyncio.new_event_loop()
    with ThreadPoolExecutor(1) as thread:
        work = collect(folder, account, stop, log.append, Timing(**QUICK | timing))
        run = thread.submit(loop.run_until_complete, work)
        try:
            yield SimpleNamespace(log=log, run=run)
        finally:
            loop.call_soon_threadsafe(stop.set)
    loop.close()
    run.result()


@contextmanager
def collector_process(folder, corridor, **variables):
    """`vttsi collect` itself. It is killed at the end of the block if it still runs."""
    command = [sys.executable, "-m", "vttsi_pipeline", "collect", str(folder)]
    environment = os.environ | corridor.environment | variables
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def finished_files(folder):
    return sorted(folder.glob("data/v2x/[!.]*/[!.]*"), key=lambda path: (path.stat().st_mtime_ns, path))


def saved_so_far(folder):
    """The text in the files that are still being written."""
    with suppress(FileNotFoundError):
        partials = folder.glob("data/v2x/*/.*.partial")
        return b"".join(zlib.decompressobj(31).decompress(path.read_bytes()) for path in partials)
    return b""


def stored_lines(*files):
    for path in files:
        with gzip.open(path, "rt", encoding="utf-8") as lines:
            yield from map(json.loads, lines)


def stored_frames(folder):
    """Frames and MAPs, without the records of listening."""
    return [line for line in stored_lines(*finished_files(folder)) if "listening" not in line]


def listening(folder, stream):
    """The spans of listening as [start, end] in seconds, joined where they touch."""
    records = (line for line in stored_lines(*finished_files(folder)) if "listening" in line)
    spans = []
    for start, end in sorted((each["from"], each["to"]) for each in records if each["listening"] == stream):
        if spans and start == spans[-1][1]:
            spans[-1][1] = end
        elif end > start:
            spans.append([start, end])
    return [[start / 1000, end / 1000] for start, end in spans]
