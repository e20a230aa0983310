"""`vttsi run` and `vttsi validate` on cities that have only short counts: Toronto, and a simulated one."""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.support.real_data import DATA
from benchmarks.support.simulated import scattered
from benchmarks.support.targets import report
from benchmarks.support.timing import from_raw_files, timed_python, timed_run

_IMPORTS = "import dagster, great_expectations, geopandas, statsmodels.api, sklearn.isotonic"


def toronto() -> list[bool]:
    if not (DATA / "toronto").exists():
        print("Toronto is left out: VTTSI_TEST_DATA does not hold it.")
        return []
    baseline = min(timed_python("-c", _IMPORTS).seconds for _ in range(3))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data").symlink_to(DATA / "toronto" / "data")
        shutil.copyfile(DATA / "toronto" / "vttsi.toml", folder / "vttsi.toml")
        seconds = from_raw_files(folder).seconds
        print(f"Toronto runs in {seconds:.1f} s. The imports take {baseline:.1f} s.")
        return [
            report("Toronto's run, over the imports", seconds / baseline, 3),
            report("Toronto's validation, s", timed_run(folder, "validate").seconds, 45),
        ]


def main() -> int:
    met, folder = toronto(), scattered()
    met.append(report("3,000 counts scattered over five years, s", from_raw_files(folder).seconds, 30))
    met.append(report("Their validation, s", timed_run(folder, "validate").seconds, 45))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
