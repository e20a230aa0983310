"""A new 15-minute file for 1,000 sites, from its arrival through `vttsi ui` to the API of `vttsi serve`.

The files arrive at five moments, spread evenly between two ticks of the sensor. Give the folder of another
simulated city that has been scored to measure that instead.
"""

import json
import statistics
import sys
import time
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path

import dagster as dg

from benchmarks.speed.api import get, served
from benchmarks.support.simulated import large_project, send_quarter_hour
from benchmarks.support.targets import report
from benchmarks.support.timing import timed_run
from tests import servers
from vttsi_pipeline.assets.plans.stages import TICK_S
from vttsi_pipeline.periods import BIN
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance

FILES = 5


def wait_for_rest(instance: dg.DagsterInstance) -> float:
    """The time of a new tick that found nothing to do."""
    since = time.time()

    def resting() -> float | None:
        for state in instance.all_instigator_state():
            for tick in instance.get_ticks(state.instigator_origin_id, state.selector_id, after=since):
                if (tick.skip_reason or "").startswith("All is up to date"):
                    return tick.timestamp
        return None

    return servers.wait_for(resting, "the sensor to rest")


def wait_of_file(folder: Path, step: int, instance: dg.DagsterInstance, api: HTTPConnection) -> float:
    """Until the API gives the new bin as observed. Before that it is filled in, as it stays at a faulty sensor."""
    tick = wait_for_rest(instance)
    time.sleep((tick + TICK_S * (step - 0.5) / FILES - time.time()) % TICK_S)
    api.close()  # The server may have dropped the idle connection.
    newest = datetime.fromisoformat(json.loads(get(api, "meta", {}))["freshness"]["newest_bin"])
    query = {"from": newest + BIN, "to": newest + 2 * BIN, "columns": "data_quality", "format": "csv"}
    sites = send_quarter_hour(folder, step)
    arrived = time.perf_counter()
    servers.wait_for(lambda: get(api, "index", query).count(b"observed") > sites / 2, "the new scores", 60)
    return time.perf_counter() - arrived


def main(folder: Path) -> int:
    ui = [sys.executable, "-m", "vttsi_pipeline", "ui", folder, "--port", servers.free_port()]
    try:
        with open_instance(Project.open(folder)) as instance, served(folder) as api, servers.process(ui):
            waits = [wait_of_file(folder, step, instance, api) for step in range(1, FILES + 1)]
    finally:
        for path in (folder / "data" / "counts").glob("live-*.csv"):
            path.unlink()
    timed_run(folder)
    print(f"The files waited {', '.join(f'{wait:.1f}' for wait in waits)} s.")
    return int(not report("From a file's arrival to the API, median, s", statistics.median(waits), 10))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve() if sys.argv[1:] else large_project()))
