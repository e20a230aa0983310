"""Time and memory of whole processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def timed_python(*arguments: str | Path) -> Cost:
    """The memory is the peak of the largest process."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read())
    return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)


def timed_run(folder: Path, command: str = "run") -> Cost:
    return timed_python("-m", "vttsi_pipeline", command, folder)


def from_raw_files(folder: Path) -> Cost:
    shutil.rmtree(folder / "output", ignore_errors=True)
    os.sync()
    return timed_run(folder)
