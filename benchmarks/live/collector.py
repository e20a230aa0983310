"""`vttsi collect` under a simulated corridor's load, through dropped connections and expired tokens."""

import gzip
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from benchmarks.recordings.v2x import FEED_PER_S, bsm, spat
from benchmarks.support.targets import report
from tests.collector.collectors import collector_process, finished_files, listening
from tests.collector.corridor import STREAMS, Corridor
from vttsi_pipeline.collector.files import RollingFiles
from vttsi_pipeline.collector.timing import Timing

SECONDS, DROPS, TOKEN_S = 300, 20, 120
TICK_S = 0.5
# A little over the target, since the service has no history: what it sends during a drop is lost.
MESSAGES_PER_TICK = {"bsm": 930, "psm": 50, "spat": 50}
Message = dict[str, Any]


def motion(now_ms: int, draw: random.Random) -> Message:
    """Drawn anew for each message, in J2735's steps. Real tracks are smoother, and should compress better."""
    return {
        "secMark": (now_ms - draw.randrange(500)) % 60_000,
        "msgCnt": draw.randrange(128),
        "lat": draw.randrange(388_000_000, 389_000_000) * 1e-7,
        "lon": draw.randrange(-773_000_000, -772_000_000) * 1e-7,
        "speed": draw.randrange(1000) * 0.02,
        "heading": draw.randrange(28_800) * 0.0125,
    }


def message(stream: str, number: int, now_ms: int, draw: random.Random) -> Message:
    wrapper = {"timestamp": now_ms - draw.randrange(500), "rsuName": f"simulated-{number % 50}"}
    if stream == "psm":
        return wrapper | {"psmJson": {"basicType": 1, "id": number, **motion(now_ms, draw)}}
    if stream == "bsm":
        push = {axis: draw.randrange(-200, 200) * 0.01 for axis in ("lon", "lat", "yaw")}
        own = {
            "id": number * 2_654_435_761 % 2**32,
            "elev": draw.randrange(900, 1300) * 0.1,
            "accelSet": push,
        }
        return wrapper | {"bsmJson": {"coreData": bsm(0)["bsmJson"]["coreData"] | own | motion(now_ms, draw)}}
    signal = spat(0) | {"receivedTimestamp": now_ms + number, "rsuName": wrapper["rsuName"]}
    for group in signal["spat"]["intersections"][0]["states"]:
        timing = {"minEndTimeStamp": now_ms // 100 * 100 + 100 * draw.randrange(600)}
        event = group["stateTimeSpeed"][0]
        event |= {"eventState": draw.choice((3, 6, 8)), "timing": event["timing"] | timing}
    return signal


def frames(stream: str, now_ms: int, draw: random.Random) -> Iterator[tuple[bytes, int]]:
    """One tick's frames, each with its number of messages."""
    messages = [message(stream, number, now_ms, draw) for number in range(MESSAGES_PER_TICK[stream])]
    if stream == "spat":
        yield from ((json.dumps(each).encode(), 1) for each in messages)
    else:
        yield json.dumps(messages).encode(), len(messages)


def feed(corridor: Corridor, collector: psutil.Process) -> tuple[Counter[int], int]:
    """Returns the messages delivered, by the hash of their frame, and the collector's peak memory."""
    ticks, draw, start = int(SECONDS / TICK_S), random.Random(0), time.monotonic()
    drops = {(number + 1) * ticks // (DROPS + 1): STREAMS[number % 3] for number in range(DROPS)}
    delivered: Counter[int] = Counter()
    peak = 0
    for tick in range(ticks):
        for stream in STREAMS:
            for frame, count in frames(stream, int(time.time() * 1000), draw):
                if corridor.send(stream, frame):
                    delivered[hash(frame)] += count
        if tick in drops:
            corridor.drop(drops[tick], reason="simulated restart" if tick % 2 else None)
        peak = max(peak, collector.memory_info().rss)
        time.sleep(max(0, start + (tick + 1) * TICK_S - time.monotonic()))
    return delivered, peak


def stored_messages(folder: Path) -> Counter[int]:
    stored: Counter[int] = Counter()
    for path in finished_files(folder):
        with gzip.open(path) as lines:
            for line in lines:
                if not line.startswith(b'{"listening"'):
                    stored[hash(line.rstrip())] += line.count(b'"rsuName"')
    return stored


def bytes_per_message(stream: str) -> tuple[float, float]:
    """As received and on disk, for this stream alone."""
    draw, ticks = random.Random(0), 20
    lines = [
        frame for tick in range(ticks) for frame, _ in frames(stream, 1_751_284_800_000 + 500 * tick, draw)
    ]
    with tempfile.TemporaryDirectory() as name:
        files = RollingFiles(Path(name, "data/v2x"), Timing())
        for line in lines:
            files.add(line)
        files.save(finish=True)
        count = ticks * MESSAGES_PER_TICK[stream]
        return sum(map(len, lines)) / count, disk_bytes(Path(name)) / count


def megabytes_per_day(vehicles: int, spats_per_s: int) -> float:
    """Of one roadside unit alone, from one file's five minutes. A thin stream compresses less well."""
    draw, now_ms = random.Random(0), 1_751_284_800_000
    with tempfile.TemporaryDirectory() as name:
        files = RollingFiles(Path(name, "data/v2x"), Timing(clock=lambda: now_ms / 1000))
        for tick in range(1, 601):
            if vehicles:
                files.add(
                    json.dumps([message("bsm", each, now_ms, draw) for each in range(vehicles)]).encode()
                )
            for _ in range(spats_per_s * (tick % 2)):
                files.add(json.dumps(message("spat", 0, now_ms, draw)).encode())
            before, now_ms = now_ms, now_ms + draw.randint(490, 500)
            for stream in STREAMS:
                files.listened(stream, before, now_ms)
            if tick % 4 == 0:
                files.save(finish=tick == 600)
        return disk_bytes(Path(name)) * 288 / 1e6


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in finished_files(folder))


def measure(folder: Path) -> list[bool]:
    (folder / "vttsi.toml").touch()
    with Corridor(token_s=TOKEN_S) as corridor, collector_process(folder, corridor) as process:
        corridor.wait_for()
        collector, start = psutil.Process(process.pid), time.monotonic()
        delivered, peak = feed(corridor, collector)
        seconds, cpu = time.monotonic() - start, sum(collector.cpu_times()[:2])
        process.terminate()
        log = process.communicate()[1]
    if process.returncode:
        sys.exit(log)
    stored = stored_messages(folder)
    gaps = [
        later[0] - earlier[1] for stream in STREAMS for earlier, later in pairwise(listening(folder, stream))
    ]
    print(f"{stored.total():,} messages in {seconds:.0f} s, in {len(finished_files(folder))} files")
    print(f"Disk: {disk_bytes(folder) / stored.total():.0f} bytes per message")
    for stream in STREAMS:
        received, on_disk = bytes_per_message(stream)
        print(f"  {stream.upper()} alone: {received:.0f} bytes as received, {on_disk:.0f} on disk")
    for vehicles, spats in ((0, 0), (2, 1), (20, 10)):
        size = megabytes_per_day(vehicles, spats)
        print(
            f"  One unit with {vehicles} vehicles in range and {spats} SPaTs per second: {size:.0f} MB per day"
        )
    return [
        report("Messages stored per second", stored.total() / seconds, least=FEED_PER_S),
        report("Messages delivered but not stored", (delivered - stored).total(), most=0),
        report("Messages stored twice, or never delivered", (stored - delivered).total(), most=0),
        report("Reconnections", corridor.connections.total() - len(STREAMS), least=DROPS),
        report("Gaps in the records of listening", len(gaps), least=DROPS),
        report("Longest gap, s", max(gaps), most=Timing().quiet_s),
        report("Tokens renewed", len(corridor.tokens) - 1, least=1),
        report("Frames of data sent to the service", len(corridor.data_from_clients), most=0),
        report("CPU, percent of one core", 100 * cpu / seconds, most=25),
        report("Peak memory, MB", peak / 1e6, most=200),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = measure(Path(folder))
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
