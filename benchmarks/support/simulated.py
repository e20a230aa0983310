"""Large simulated projects, kept between runs under VTTSI_BENCH_DIR."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.demo.city.writing import write_city

YEAR = CitySpec(sites=1000, days=365, speed_bins=False, speed_columns=True, events=False)


def bench_folder() -> Path:
    return Path(os.environ.get("VTTSI_BENCH_DIR", Path(tempfile.gettempdir()) / "vttsi-bench"))


def city(name: str = "1000-sites", spec: CitySpec = YEAR) -> Path:
    """The input files of a city, with one file of counts per day."""
    return _kept(name, lambda folder: write_city(folder, spec))


def large_project() -> Path:
    """1,000 intersections for a year, scored."""
    folder = city()
    subprocess.run([sys.executable, "-m", "vttsi_pipeline", "run", folder], check=True, capture_output=True)
    return folder


def in_quarter_hours(daily: Path) -> Path:
    """The same city, with one file of counts per 15 minutes."""

    def split(folder: Path) -> None:
        shutil.copytree(daily, folder, ignore=shutil.ignore_patterns("output", "counts", ".complete"))
        (folder / "data" / "counts").mkdir()
        for path in (daily / "data" / "counts").iterdir():
            header, *lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
            bins: dict[str, list[str]] = {}
            for line in lines:
                bins.setdefault(line.split(",")[1], [header]).append(line)
            for time, rows in bins.items():
                name = time.replace(" ", "T").replace(":", "")
                if len(rows) > 2:  # The day's planted bad row would be a file of its own.
                    (folder / "data" / "counts" / f"{name}.csv").write_text("".join(rows), encoding="utf-8")

    return _kept(f"{daily.name}-in-quarter-hours", split)


def send_quarter_hour(folder: Path, step: int) -> int:
    """Write the bin that many after the city's last as `live-<step>.csv`. Returns its number of rows.

    Its counts are those of as many bins before the last, since a sensor that repeats itself is taken as stuck.
    """
    counts = folder / "data" / "counts"
    last = pd.read_csv(max(counts.glob("2*.csv")), parse_dates=["timestamp"])
    end, distance = last["timestamp"].max(), step * pd.Timedelta(minutes=15)
    rows = last[last["timestamp"] == end - distance].assign(timestamp=end + distance)
    rows.to_csv(counts / f"live-{step}.csv", index=False, date_format="%Y-%m-%d %H:%M")
    return len(rows)


def scattered(counts: int = 3000, years: int = 5) -> Path:
    """A city's programme of short counts: each covers 07:00 to 19:00 at one of 1,000 sites, on a random day."""

    def scatter(folder: Path) -> None:
        spec = replace(YEAR, days=7, speed_columns=False, outage=False, bad_rows=False)
        write_city(folder, spec)
        week = pd.concat(map(pd.read_csv, sorted((folder / "data" / "counts").iterdir())), ignore_index=True)
        shutil.rmtree(folder / "data" / "counts")
        week["timestamp"] = pd.to_datetime(week["timestamp"])
        by_day = week[week["timestamp"].dt.hour.between(7, 18)]
        days = [rows for _, rows in by_day.groupby(["intersection_id", by_day["timestamp"].dt.date])]
        random = np.random.default_rng(spec.seed)
        # Whole weeks, so that each count keeps its weekday.
        moved = [
            days[each].assign(
                timestamp=days[each]["timestamp"] - pd.Timedelta(weeks=random.integers(52 * years))
            )
            for each in random.choice(len(days), counts, replace=False)
        ]
        pd.concat(moved).to_csv(folder / "data" / "counts.csv", index=False, date_format="%Y-%m-%d %H:%M")

    return _kept(f"{counts}-counts-in-{years}-years", scatter)


def _kept(name: str, write: Callable[[Path], None]) -> Path:
    folder = bench_folder() / name
    if not (folder / ".complete").exists():
        print(f"Simulating {folder}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        write(folder)
        (folder / ".complete").touch()
    return folder
