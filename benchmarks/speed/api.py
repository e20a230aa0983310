"""How fast `vttsi serve` answers on 1,000 intersections for a year, over HTTP.

Each request asks for another intersection and time, so that few rows come from the server's caches. The
baseline reads the same month with PyArrow's dataset scanner, in the same run, and makes no JSON.
"""

import json
import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pyarrow.dataset as ds

from benchmarks.support.simulated import large_project
from benchmarks.support.targets import report

TARGET_MS = 300
DAY, BIN = timedelta(days=1), timedelta(minutes=15)
Request = tuple[str, dict[str, object]]


@contextmanager
def served(folder: Path) -> Iterator[HTTPConnection]:
    command = [sys.executable, "-m", "vttsi_pipeline", "serve", str(folder), "--port", "0"]
    environment = {**os.environ, "VTTSI_API_TOKEN": ""}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            assert server.stderr is not None
            if not (port := re.search(r"127\.0\.0\.1:(\d+)", said := server.stderr.readline())):
                sys.exit(said)
            with closing(HTTPConnection("127.0.0.1", int(port[1]))) as connection:
                yield connection
        finally:
            server.terminate()


def get(connection: HTTPConnection, route: str, query: dict[str, object]) -> bytes:
    text = {
        name: value.isoformat() if isinstance(value, datetime) else value for name, value in query.items()
    }
    connection.request("GET", f"/api/v1/{route}?{urlencode(text)}")
    response = connection.getresponse()
    body = response.read()
    assert response.status == 200, body
    return body


class Visitors:
    """Makes the requests of the pages, for intersections and times drawn at random."""

    def __init__(self, connection: HTTPConnection) -> None:
        freshness = json.loads(get(connection, "meta", {}))["freshness"]
        self.first, self.last = (
            datetime.fromisoformat(freshness[end]) for end in ("first_bin", "newest_bin")
        )
        self.ids = [feature["id"] for feature in json.loads(get(connection, "intersections", {}))["features"]]
        self.random = random.Random(1)

    def period(self, days: int) -> dict[str, datetime]:
        start = self.first + DAY * self.random.randint(0, (self.last - self.first).days - days)
        return {"from": start, "to": start + DAY * days}

    def moment_map(self, **more: object) -> list[Request]:
        day = self.period(1)
        at = day["from"] + BIN * self.random.randrange(96)
        return [("intersections", {"at": at, **more}), ("kpi", {**day, **more})]

    def period_map(self, days: int) -> list[Request]:
        period = self.period(days)
        return [("intersections", {**period}), ("kpi", {**period})]

    def month(self, **more: object) -> list[Request]:
        return [("index", {"intersection": self.random.choice(self.ids), **self.period(31), **more})]

    def month_page(self) -> list[Request]:
        [(_, query)] = self.month()
        site = {"intersection": query["intersection"]}
        return [
            ("intersections", site),
            ("crashes", site),
            *((r, query) for r in ("index", "traffic", "conflicts")),
        ]


def milliseconds(work: Callable[[], object], rounds: int) -> tuple[float, float]:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(1000 * (time.perf_counter() - start))
    return float(np.median(times)), float(np.percentile(times, 95))


def scan_month(folder: Path, visitors: Visitors) -> None:
    [(_, query)] = visitors.month()
    period = visitors.period(31)
    paths = [folder / f"output/lake/index/{(period['from'] + DAY * n).date()}.parquet" for n in range(32)]
    wanted = (ds.field("bin_start") >= period["from"]) & (ds.field("bin_start") < period["to"])
    assert ds.dataset(paths).to_table(filter=wanted & (ds.field("intersection_id") == query["intersection"]))


def main() -> int:
    folder, slowest = large_project(), 0.0
    with served(folder) as connection:
        start = time.perf_counter()
        visitors = Visitors(connection)
        get(connection, "kpi", {"from": visitors.first})
        print(f"{len(visitors.ids):,} intersections, {(visitors.last - visitors.first).days + 1} days")
        print(
            f"From the start until the whole year has been summed once: {time.perf_counter() - start:.1f} s"
        )
        cases: dict[str, tuple[Callable[[], list[Request]], bool]] = {
            "map at a moment, with its timeline": (visitors.moment_map, True),
            "map of 30 days, with its timeline": (lambda: visitors.period_map(30), True),
            "one intersection's month, every column": (visitors.month, True),
            "the same as CSV": (lambda: visitors.month(format="csv"), False),
            "the same at another alpha": (lambda: visitors.month(alpha=0.4), False),
            "all five requests of that month's page": (visitors.month_page, False),
            "map at a moment and another alpha": (lambda: visitors.moment_map(alpha=0.4), False),
            "map of the year, with its timeline": (lambda: visitors.period_map(360), False),
        }
        print(f"{'':42}{'median':>8}{'p95':>8} ms")
        medians = {}
        for name, (requests, has_target) in cases.items():

            def visit(requests: Callable[[], list[Request]] = requests) -> None:
                assert max(len(get(connection, *request)) for request in requests()) > 100_000

            medians[name], slow = milliseconds(visit, 100 if has_target else 20)
            slowest = max(slowest, slow) if has_target else slowest
            print(f"{name:42}{medians[name]:8.0f}{slow:8.0f}", flush=True)
    median, slow = milliseconds(lambda: scan_month(folder, visitors), 20)
    ratio = medians["one intersection's month, every column"] / median
    print(
        f"{'baseline: scanning that month, no JSON':42}{median:8.0f}{slow:8.0f}  the API takes {ratio:.2f} times this"
    )
    return int(not report("The two maps and a site's month from the API, worst p95, ms", slowest, TARGET_MS))


if __name__ == "__main__":
    sys.exit(main())
