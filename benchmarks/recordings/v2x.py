"""V2X logs: the speed of reading them, the cost of a live feed's new file as its days add up, and its disk."""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.support.targets import report, verdict
from tests.recordings.conflicts.scenes import mover
from tests.recordings.live import feeds
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.recordings.readers.recording import Recording
from vttsi_pipeline.steps.recordings.stored import store

START_MS = 1_751_284_800_000
# The rate that a corridor's feed may reach. Reading should take under a quarter of a core at that rate.
FEED_PER_S = 2000
FILE_S, DAY_S = 300, 86_400
MEASURED = ("x", "y", "speed", "heading")


def bsm(count: int) -> dict[str, Any]:
    """A simulated message in Virginia's form: 100 vehicles, at 2 Hz."""
    now = START_MS + count * 5
    core = {
        "msgCnt": count % 128,
        "id": count % 100,
        "secMark": now % 60_000,
        "lat": 37 + count * 1e-8,
        "lon": -81 + count % 100 * 1e-4,
        "elev": 120.5,
        "accuracy": {"semiMajor": 2.0, "semiMinor": 2.0, "orientation": 0.0},
        "transmission": 2,
        "speed": 12.5,
        "heading": 1.25,
        "angle": None,
        "accelSet": {"lon": -0.5, "lat": 0.1, "vert": None, "yaw": 0.0},
        "brakes": dict.fromkeys(("wheelBrakes", "traction", "abs", "scs", "brakeBoost", "auxBrakes"), 0),
        "size": {"width": 190, "length": 480},
    }
    return {"timestamp": now + 80, "rsuName": "simulated", "bsmJson": {"coreData": core}}


def spat(count: int) -> dict[str, Any]:
    """With eight signal groups."""
    now = START_MS + count * 100
    timing = {"startTimeStamp": None, "minEndTimeStamp": now + 5000, "maxEndTimeStamp": 36_001}
    states = [
        {"signalGroup": group, "stateTimeSpeed": [{"eventState": 3, "timing": timing, "speeds": None}]}
        for group in range(1, 9)
    ]
    site = {"id": {"region": None, "id": 152}, "timeStamp": now % 60_000, "states": states}
    return {"receivedTimestamp": now + 5, "rsuName": "simulated", "spat": {"intersections": [site]}}


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(name: str, records: list[Any], messages: int, pack: Callable[[bytes], bytes] = bytes) -> bool:
    lines = [json.dumps(each) for each in records]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        path.write_bytes(pack("\n".join(lines).encode()))
        recording = Recording(path, name)
        taken = cpu_seconds(lambda: store(recording, Path(folder, "stored"), IngestSettings()))
    parsing = cpu_seconds(lambda: all(map(json.loads, lines)))
    rate, is_whole = messages / taken, recording.messages.total() == messages and not recording.rows_rejected
    figure = f"{rate:,.0f} messages per CPU-second, {taken / parsing:.1f} times the time of json.loads"
    return verdict(name, figure, f"all read, over {4 * FEED_PER_S:,}", is_whole and rate > 4 * FEED_PER_S)


def traffic(start: int) -> list[dict[str, Any]]:
    """Five minutes at one unit: 240 connected vehicles per hour, each heard for 40 s, and a SPaT every 5 s."""
    random, messages = np.random.default_rng(start), []
    for first in range(start, start + FILE_S - 40, 13):
        track = mover(f"car {first}", -240, 0, 90, 12, 40, start=first, step=0.5)
        noisy = track.assign(**{name: track[name] + random.normal(0, 0.1, len(track)) for name in MEASURED})
        for each in feeds.sent(101, noisy):
            core = bsm(len(messages))["bsmJson"]["coreData"] | each["bsmJson"]["coreData"]
            core["accelSet"] = dict(
                zip(("lon", "lat", "vert", "yaw"), random.normal(0, 0.3, 4).round(2), strict=True)
            )
            messages.append(each | {"bsmJson": {"coreData": core}})
    for t in range(start, start + FILE_S, 5):
        message = spat((t * 1000 - START_MS) // 100)
        message["spat"]["intersections"][0]["id"]["id"] = 101
        messages.append(message)
    return [*messages, *feeds.near_miss(101, start + 100)]


def run_seconds(folder: Path) -> float:
    """The CPU time of `vttsi run`."""
    before = os.times()
    subprocess.run(
        [sys.executable, "-m", "vttsi_pipeline", "run", str(folder)], check=True, capture_output=True
    )
    return sum(os.times()[2:4]) - sum(before[2:4])


def new_file_seconds(folder: Path, days: int, now: int) -> float:
    """The least of three runs, each after one more file. Of the earlier files, one per day has messages."""
    feeds.write_corridor(folder)
    for start in range(now - days * DAY_S, now, FILE_S):
        is_full = (now - FILE_S - start) % DAY_S == 0
        feeds.write_file(folder, start, traffic(start) if is_full else [], feeds.PLACES if is_full else ())
    run_seconds(folder)
    seconds = []
    for start in range(now, now + 3 * FILE_S, FILE_S):
        feeds.write_file(folder, start, traffic(start))
        seconds.append(run_seconds(folder))
    return min(seconds)


def megabytes(*folders: Path) -> float:
    """With the file system's blocks, which matter for so many small files."""
    return sum(path.stat().st_blocks for folder in folders for path in folder.rglob("*")) * 512 / 1e6


def print_disk(folder: Path, now: int) -> None:
    """From the difference that an hour makes."""
    lake, sizes = folder / "output" / "lake", []
    for first in (now + 3 * FILE_S, now + 15 * FILE_S):
        parts = megabytes(folder / "data" / "v2x"), megabytes(lake / ".recordings"), megabytes(lake)
        sizes.append(np.array([*parts[:2], parts[2] - parts[1]]))
        for start in range(first, now + 15 * FILE_S, FILE_S):
            feeds.write_file(folder, start, traffic(start))
        run_seconds(folder)
    raw, stored, derived = 24 * (sizes[1] - sizes[0])
    print(
        f"Disk per day, for {len(traffic(now)) * DAY_S // FILE_S:,} messages: {raw:.0f} MB of raw files, "
        f"{stored:.0f} MB of their stored rows, and {derived:.1f} MB derived"
    )


def measure_growth() -> bool:
    # The feed must look live, and all of the new files lie in one hour.
    now = (int(time.time()) // 3600 + 1) * 3600 + FILE_S
    with tempfile.TemporaryDirectory() as folder:
        short, long = (new_file_seconds(Path(folder, str(days)), days, now) for days in (1, 30))
        print(f"A run after a new file: {short:.1f} CPU-seconds with 1 day in place, {long:.1f} with 30")
        print_disk(Path(folder, "1"), now)
    return report("A new file's cost with 30 days in place, over that with 1", long / short, most=1.25)


def main() -> None:
    vehicles = [bsm(count) for count in range(100_000)]
    frames = [vehicles[start : start + 100] for start in range(0, len(vehicles), 100)]
    results = [
        measure("BSM, one per line", vehicles, len(vehicles)),
        measure("BSM, one frame per line, gzip", frames, len(vehicles), gzip.compress),
        measure("SPaT", [spat(count) for count in range(20_000)], 20_000),
        measure_growth(),
    ]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
