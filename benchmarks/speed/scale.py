"""A state's worth of data through `vttsi run`: from raw files, then a new 15 minutes, then nothing new."""

import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.support.simulated import city, in_quarter_hours, send_quarter_hour
from benchmarks.support.targets import report
from benchmarks.support.timing import from_raw_files, timed_run
from vttsi_pipeline.storage.lake import Lake

_COPY = """
import duckdb, sys, time
start = time.perf_counter()
duckdb.read_csv(sys.argv[1], dtype={"timestamp": "TIMESTAMP"}, ignore_errors=True).write_parquet(sys.argv[2])
print(time.perf_counter() - start)
"""
REPEATS = 3


def duckdb_copy(folder: Path) -> float:
    target = folder / "copy.parquet"
    command = [sys.executable, "-c", _COPY, str(folder / "data" / "counts" / "*.csv"), str(target)]
    seconds = float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])
    target.unlink()
    return seconds


def gigabytes(folder: Path) -> float:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*")) / 1e9


def next_quarter_hours(folder: Path) -> float:
    """The median time for a new file, from the moment that it appears."""
    counts, lake = folder / "data" / "counts", Lake(folder / "output" / "lake")

    def observed() -> int:
        rows = lake.read("index", lake.days("index")[-1], ["data_quality"])
        return rows["data_quality"].to_pylist().count("observed")

    seconds = []
    try:
        for step in range(1, REPEATS + 1):
            before = observed()
            send_quarter_hour(folder, step)
            seconds.append(timed_run(folder).seconds)
            if observed() == before:
                sys.exit("The new bins were not scored.")
    finally:
        for path in counts.glob("live-*.csv"):
            path.unlink()
    timed_run(folder)
    return statistics.median(seconds)


def nothing_new(folder: Path) -> float:
    return statistics.median(timed_run(folder).seconds for _ in range(REPEATS))


def main() -> int:
    daily = city()
    baseline = min(duckdb_copy(daily) for _ in range(2))
    year, lake = from_raw_files(daily), Lake(daily / "output" / "lake")
    bins = sum(lake.notes("index", day)["rows"] for day in lake.days("index"))
    print(f"{bins:,} bins from {gigabytes(daily / 'data' / 'counts'):.2f} GB of CSV: {year.seconds:.1f} s.")
    print(f"DuckDB copies the CSV in {baseline:.1f} s.")
    met = [
        report("A year at 1,000 sites, over DuckDB's copy", year.seconds / baseline, 4),
        report("Its peak memory, GB", year.gigabytes, 2),
        report("Its output on disk, GB", gigabytes(daily / "output"), 2.5),
        report("A run with nothing new, s", nothing_new(daily), 1.5),
    ]
    print(f"A new 15-minute file, with 365 files in place: {next_quarter_hours(daily):.1f} s.")
    many = in_quarter_hours(daily)
    files = len(list((many / "data" / "counts").iterdir()))
    print(f"Bringing {files:,} files up to date: {timed_run(many).seconds:.1f} s.")
    print(f"A run with nothing new among them: {nothing_new(many):.1f} s.")
    met.append(report(f"A new 15-minute file, with {files:,} in place, s", next_quarter_hours(many), 6))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
