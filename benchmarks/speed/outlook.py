"""How fast the outlook is, on simulated cities with weather: from the command line, and from the API over HTTP."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import UTC, date, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.speed.api import get, milliseconds, served
from benchmarks.support.targets import report
from vttsi_pipeline.demo.city.simulation import CitySpec
from vttsi_pipeline.demo.city.writing import write_city

WEEK_TARGET_S, HOUR_TARGET_S = 10, 1
LAST_DAY = date(2025, 1, 31)
START = datetime(2025, 2, 1, tzinfo=UTC)


def vttsi(*arguments: object) -> tuple[float, float]:
    """The seconds that it took by the clock, and of CPU."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "vttsi_pipeline", *map(str, arguments)], check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, sum(after[:2]) - sum(before[:2])


def project(folder: Path, sites: int, with_counts: bool) -> Path:
    spec = CitySpec(
        sites=sites,
        days=1,
        crash_years=3,
        crashes_a_year=20_000 / sites,
        vru_crashes_a_year=2_000 / sites,
        last_day=LAST_DAY,
        speed_bins=False,
        events=False,
        outage=False,
        bad_rows=False,
        condition_scale=1,
    )
    write_city(folder, spec)
    if not with_counts:
        shutil.rmtree(folder / "data" / "counts")
    vttsi("run", folder)
    return folder


def week_from_the_command_line(folder: Path) -> bool:
    period, slowest = ("--from", START.date(), "--to", START.date() + timedelta(days=6)), 0.0
    for name in ("week.csv", "week.parquet"):
        seconds, cpu = vttsi("export", folder, "--table", "outlook", *period, "--output", folder / name)
        print(f"A week of 1,000 sites as {name}: {seconds:.1f} s, {cpu:.1f} s of CPU")
        slowest = max(slowest, seconds)
    return report("A week's outlook for 1,000 sites, s", slowest, WEEK_TARGET_S)


def hour_from_the_api(connection: HTTPConnection) -> bool:
    hours = (START + timedelta(hours=7 * number) for number in range(100))
    first = get(connection, "outlook/hour", {"at": next(hours)})
    assert len(json.loads(first)["rows"]) == 20_000
    median, slow = milliseconds(lambda: get(connection, "outlook/hour", {"at": next(hours)}), 10)
    print(f"One hour of 20,000 sites, every column: {median:.0f} ms, p95 {slow:.0f}")
    median, _ = milliseconds(lambda: get(connection, "outlook/attention", {"from": next(hours)}), 3)
    print(f"The week's hours most worth attention: {median:.0f} ms")
    return report("An hour's outlook for 20,000 sites, p95, s", slow / 1000, HOUR_TARGET_S)


def main() -> int:
    with tempfile.TemporaryDirectory() as root:
        met = week_from_the_command_line(project(Path(root, "counted"), 1000, with_counts=True))
        with served(project(Path(root, "large"), 20_000, with_counts=False)) as connection:
            met &= hour_from_the_api(connection)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
