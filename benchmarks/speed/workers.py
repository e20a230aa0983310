"""Features and scores of a backfill on two Celery workers, against one. There is no target.

Each worker is kept to one core, as if it were a machine of its own. Give the folder of another project that
has been scored to measure that instead.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.support.simulated import YEAR, city
from benchmarks.support.timing import timed_run
from tests import servers
from vttsi_pipeline.resources.workers import BROKER_VARIABLE
from vttsi_pipeline.storage.lake import Lake


def backfill(folder: Path, workers: int) -> float:
    cores = sorted(os.sched_getaffinity(0))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ[BROKER_VARIABLE] = stack.enter_context(servers.redis(scratch))
        stack.callback(os.environ.pop, BROKER_VARIABLE)
        logs = [scratch / f"worker-{number}.log" for number in range(workers)]
        for number, log in enumerate(logs):
            worker = servers.process(
                [sys.executable, "-m", "vttsi_pipeline", "worker", folder, "--verbose"],
                stdout=stack.enter_context(log.open("w")),
                stderr=subprocess.STDOUT,
                preexec_fn=partial(os.sched_setaffinity, 0, {cores[number % len(cores)]}),
            )
            stack.enter_context(worker)
        servers.wait_for(lambda: all("ready." in log.read_text() for log in logs), "the workers")
        for table in ("bin_features", "index"):
            shutil.rmtree(folder / "output" / "lake" / table)
        return timed_run(folder).seconds


def main(folder: Path) -> None:
    timed_run(folder)
    lake = Lake(folder / "output" / "lake")
    bins = sum(lake.notes("index", day)["rows"] for day in lake.days("index"))
    one, two = backfill(folder, 1), backfill(folder, 2)
    print(
        f"{bins:,} bins take {one:.1f} s on one worker and {two:.1f} s on two: {one / two:.2f} times as fast."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else city("1000-sites-for-100-days", replace(YEAR, days=100)))
