"""V2X logs: messages read and stored per CPU-second, beside the time that parsing their JSON alone takes."""

import gzip
import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.recordings.readers.recording import Recording
from vttsi_pipeline.steps.recordings.reading import store

START_MS = 1_751_284_800_000
# The rate that a corridor's feed may reach. Reading should take under a quarter of a core at that rate.
FEED_PER_S = 2000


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
    met = is_whole and rate > 4 * FEED_PER_S
    print(
        f"{name}: {rate:,.0f} messages per CPU-second, {taken / parsing:.1f} times the time of json.loads "
        f"(target: all read, over {4 * FEED_PER_S:,}) {'ok' if met else 'MISSED'}"
    )
    return met


def main() -> None:
    vehicles = [bsm(count) for count in range(100_000)]
    frames = [vehicles[start : start + 100] for start in range(0, len(vehicles), 100)]
    results = [
        measure("BSM, one per line", vehicles, len(vehicles)),
        measure("BSM, one frame per line, gzip", frames, len(vehicles), gzip.compress),
        measure("SPaT", [spat(count) for count in range(20_000)], 20_000),
    ]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
