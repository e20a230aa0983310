"""What ten times the sites, the crashes and the files cost in `vttsi run`, from raw files."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.support.simulated import YEAR, city, in_quarter_hours
from benchmarks.support.targets import report
from benchmarks.support.timing import Cost, from_raw_files

MONTH = replace(YEAR, days=30)


def cost_of(folder: Path) -> Cost:
    cost = from_raw_files(folder)
    print(f"{folder.name}: {cost.seconds:.1f} s, {cost.gigabytes:.2f} GB of memory")
    shutil.rmtree(folder / "output")
    return cost


def main() -> int:
    month = cost_of(city("1000-sites-30-days", MONTH))
    sites = cost_of(city("10000-sites-30-days", replace(MONTH, sites=10_000)))
    dangerous = replace(
        MONTH, crashes_a_year=10 * MONTH.crashes_a_year, vru_crashes_a_year=10 * MONTH.vru_crashes_a_year
    )
    crashes = cost_of(city("1000-sites-30-days-tenfold-crashes", dangerous))
    few, files = (
        cost_of(in_quarter_hours(city(f"100-sites-{days}-days", replace(YEAR, sites=100, days=days))))
        for days in (10, 100)
    )
    pairs = {"sites": (month, sites), "crashes": (month, crashes), "files": (few, files)}
    met = [
        report(f"Time for ten times the {name}", large.seconds / small.seconds, 11)
        for name, (small, large) in pairs.items()
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
