"""Large simulated projects, kept between runs under VTTSI_BENCH_DIR. They take about 10 GB."""

import os
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

from vttsi_pipeline.demo.city.simulation import CitySpec
from vttsi_pipeline.demo.city.writing import write_city

SITES, DAYS = 1000, 365


def bench_folder() -> Path:
    return Path(os.environ.get("VTTSI_BENCH_DIR", Path(tempfile.gettempdir()) / "vttsi-bench"))


def city(sites: int = SITES) -> Path:
    """The input files of a year at so many intersections."""
    folder = bench_folder() / f"{sites}-sites"
    if not (folder / ".complete").exists():
        print(f"Simulating {sites:,} intersections for {DAYS} days in {folder}", flush=True)
        spec = CitySpec(
            sites=sites,
            days=DAYS,
            last_day=date(2025, 6, 30),
            speed_bins=False,
            speed_columns=True,
            events=False,
        )
        write_city(folder, spec)
        (folder / ".complete").touch()
    return folder


def large_project() -> Path:
    """1,000 intersections for a year, scored."""
    folder = city()
    if not (folder / "output" / "lake" / "index").exists():
        subprocess.run([sys.executable, "-m", "vttsi_pipeline", "run", folder], check=True)
    return folder
