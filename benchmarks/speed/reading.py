"""How fast canonical files are read, against DuckDB copying the same CSV to Parquet.

The counts are simulated: 1,000 sites and 30 days that include a clock change.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.support.real_data import DATA
from benchmarks.support.targets import report
from vttsi_pipeline.config import Config
from vttsi_pipeline.ingest.binning import counts_to_bins
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS

SITES, DAYS = 1000, 30
ZONE = "America/New_York"
MOST_TIMES_DUCKDB, MOST_MEGABYTES, MOST_DAY_MS = 2.0, 1500, 25
CONFIG = Config(timezone=ZONE)


def best_of(runs: int, work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    seconds = []
    for _ in range(runs):
        start = clock()
        work()
        seconds.append(clock() - start)
    return min(seconds)


def write_counts(path: Path, order: str, time_format: str) -> None:
    import duckdb
    import pandas as pd

    stamps = pd.date_range("2023-10-20", periods=DAYS * 96, freq="15min", tz=ZONE)
    with duckdb.connect() as database:
        database.register(
            "bins", pa.table({"bin": range(len(stamps)), "text": list(stamps.strftime(time_format))})
        )
        rows = database.sql(
            f"""SELECT 'site-' || site AS intersection_id, text AS timestamp,
                hash(site, bin) % 400 + 60 AS vehicles, hash(bin, site) % 60 AS turning_vehicles,
                hash(site + bin) % 30 AS pedestrians, hash(site - bin) % 9 AS bicycles,
                20 + hash(site, bin, 1) % 200 / 10 AS speed_mean, 2 + hash(site, bin, 2) % 60 / 10 AS speed_std
            FROM range({SITES}) AS sites(site), bins ORDER BY {order}"""
        )
        rows.write_csv(str(path))


def copy_with_duckdb(path: Path) -> float:
    import duckdb

    with duckdb.connect() as database:
        return best_of(
            3, lambda: database.read_csv(str(path)).write_parquet(str(path.with_suffix(".parquet")))
        )


def stream(path: Path) -> tuple[float, float]:
    """Seconds, and the peak memory of this process in MB."""

    def read() -> None:
        batches = Reading(path, INPUTS["counts"], CONFIG).batches()
        assert sum(batch.rows.num_rows for batch in batches) == SITES * DAYS * 96

    return best_of(2, read), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def resolve_one_day(path: Path) -> float:
    rows = pa.concat_tables(batch.rows for batch in Reading(path, INPUTS["counts"], CONFIG).batches())
    day = rows.filter(pc.equal(pc.day_of_year(rows["timestamp"]), 300)).combine_chunks()
    assert day.num_rows == SITES * 96
    return best_of(10, lambda: counts_to_bins(INPUTS["counts"].resolve(day)[0]), time.process_time)


def read_toronto() -> None:
    folder = DATA / "toronto/data/crashes"
    if not folder.is_dir():
        print(f"Toronto's crashes: skipped, as {folder} is absent")
        return
    readings = [
        Reading(path, INPUTS["crashes"], Config(timezone="America/Toronto")) for path in folder.iterdir()
    ]
    seconds = best_of(2, lambda: [list(reading.batches()) for reading in readings], time.process_time)
    print(
        f"Toronto's crashes: {sum(reading.rows_read for reading in readings):,} rows in "
        f"{seconds:.2f} s of CPU"
    )


def main() -> int:
    cases = {
        "local times, by site": ("site, bin", "%Y-%m-%d %H:%M"),
        "local times, by time": ("bin, site", "%Y-%m-%d %H:%M"),
        "offsets, by site": ("site, bin", "%Y-%m-%dT%H:%M:%S%z"),
    }
    is_met = True
    # Each step runs in a fresh process, so that the reader's memory is its own.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "counts.csv"
        for name, case in cases.items():
            pool.submit(write_counts, path, *case).result()
            baseline = pool.submit(copy_with_duckdb, path).result()
            seconds, megabytes = pool.submit(stream, path).result()
            print(f"{SITES * DAYS * 96:,} rows, {name}: {seconds:.2f} s. DuckDB takes {baseline:.2f} s.")
            is_met &= report(f"Reading {name}, over DuckDB's copy", seconds / baseline, MOST_TIMES_DUCKDB)
            is_met &= report("Its peak memory, MB", megabytes, MOST_MEGABYTES)
        milliseconds = 1000 * resolve_one_day(path)
    is_met &= report(f"Resolving and binning a day of {SITES * 96:,} rows, CPU ms", milliseconds, MOST_DAY_MS)
    read_toronto()
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
