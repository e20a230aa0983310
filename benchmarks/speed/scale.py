"""A state's worth of data through `vttsi run`: from raw files, then a new 15 minutes, then nothing new."""

import os
import shutil
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import pandas as pd

from benchmarks.support.simulated import SITES, city
from vttsi_pipeline.storage.lake import Lake

_COPY = """
import duckdb, sys, time
start = time.perf_counter()
duckdb.read_csv(sys.argv[1], dtype={"timestamp": "TIMESTAMP"}, ignore_errors=True).write_parquet(sys.argv[2])
print(time.perf_counter() - start)
"""


def timed_run(folder: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes of the whole process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "vttsi_pipeline", "run", folder], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit("The run failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def from_raw_files(folder: Path) -> tuple[float, float]:
    shutil.rmtree(folder / "output", ignore_errors=True)
    os.sync()
    return timed_run(folder)


def duckdb_copy(folder: Path) -> float:
    target = folder / "copy.parquet"
    command = [sys.executable, "-c", _COPY, str(folder / "data" / "counts" / "*.csv"), str(target)]
    seconds = float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])
    target.unlink()
    return seconds


def next_quarter_hour(folder: Path) -> float:
    """Timed from the moment that the file appears."""
    last_day = pd.read_csv(max((folder / "data" / "counts").glob("2*.csv")), parse_dates=["timestamp"])
    newest = last_day[last_day["timestamp"] == last_day["timestamp"].max()]
    live = folder / "data" / "counts" / "live.csv"
    newest.assign(timestamp=newest["timestamp"] + timedelta(minutes=15)).to_csv(
        live, index=False, date_format="%Y-%m-%d %H:%M"
    )
    lake = Lake(folder / "output" / "lake")

    def observed() -> int:
        rows = lake.read("index", lake.days("index")[-1], ["data_quality"])
        return rows["data_quality"].to_pylist().count("observed")

    before = observed()
    try:
        seconds, _ = timed_run(folder)
        if observed() - before != len(newest):
            sys.exit("The new bins were not scored.")
    finally:
        live.unlink()
    timed_run(folder)
    return seconds


def main() -> int:
    large, small = city(), city(SITES // 10)
    gigabytes = sum(path.stat().st_size for path in (large / "data" / "counts").iterdir()) / 1e9
    baseline = min(duckdb_copy(large) for _ in range(2))
    seconds, memory = from_raw_files(large)
    lake = Lake(large / "output" / "lake")
    bins = sum(lake.notes("index", day)["rows"] for day in lake.days("index"))
    live, (idle, _), (tenth, _) = next_quarter_hour(large), timed_run(large), from_raw_files(small)
    print(
        f"{bins:,} bins from {gigabytes:.2f} GB of CSV: {seconds:.1f} s. DuckDB copies it in {baseline:.1f} s."
    )
    print(f"A tenth of the intersections: {tenth:.1f} s. A run with nothing new: {idle:.1f} s.")
    figures = [
        ("Time over DuckDB's copy", seconds / baseline, 15),
        ("Peak memory, GB", memory, 4),
        ("Time for ten times the bins", seconds / tenth, 12),
        ("A new 15-minute file, s", live, 15),
    ]
    for name, value, limit in figures:
        print(f"{name}: {value:.2f} (at most {limit}){'' if value <= limit else '  MISSED'}")
    return int(any(value > limit for _, value, limit in figures))


if __name__ == "__main__":
    sys.exit(main())
