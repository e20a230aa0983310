"""A sped-up feed under the real daemon and sensor, with Postgres and a Celery worker, while faults strike.

One file arrives every 10 s for 30 minutes, and one fault strikes every 40 s. Give another number of minutes,
and a seed, as arguments.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import dagster as dg
import numpy as np
import pandas as pd
import psutil
import psycopg2

from benchmarks.support.faulty_feed import Feed
from tests import servers
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import active_runs, open_instance

FILE_EVERY_S, FILES_PER_FAULT, LONGEST_DRAIN_S = 10, 4, 900
VTTSI = [sys.executable, "-m", "vttsi_pipeline"]
KEY = ["intersection_id", "bin_start"]


class Service:
    """A command that a service manager would start again."""

    def __init__(self, log: Path, *arguments: object) -> None:
        self.log, self.command = log, [*VTTSI, *map(str, arguments)]
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = psutil.Popen(self.command, stdout=log, stderr=log, start_new_session=True)

    def kill(self) -> None:
        family = [self.process, *self.process.children(recursive=True)]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(family, 10)

    def restart(self) -> None:
        self.kill()
        self.start()


def kill_a_run(ui: Service) -> None:
    """Wait for a run's process, and kill it at whatever point it has reached."""
    for _ in range(120):
        for process in ui.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                # A run is a fork of the fork server, and has its command line.
                if all("forkserver" in " ".join(each.cmdline()) for each in (process, process.parent())):
                    return process.kill()
        time.sleep(0.25)


def query(url: str, statement: str) -> list[tuple]:
    with closing(psycopg2.connect(url)) as connection, connection.cursor() as cursor:
        connection.autocommit = True
        cursor.execute(statement)
        return cursor.fetchall() if cursor.description else []


def index_of(folder: Path) -> pd.DataFrame:
    lake = Project.open(folder).lake
    return pd.concat([lake.read("index", day).to_pandas() for day in lake.days("index")], ignore_index=True)


def watch(feed: Feed, sent_at: dict[pd.Timestamp, float], delays: list[float], stop: threading.Event) -> None:
    lake = Project.open(feed.live).lake
    while not stop.wait(0.5):
        pending = [start for start in list(sent_at) if start not in feed.scored]
        for day in {start.date() for start in pending}:
            if (rows := lake.read("index", day, [*KEY, "data_quality"])) is not None:
                seen = rows.to_pandas().query("data_quality == 'observed'")["bin_start"]
                for start in set(pending) & set(seen):
                    delays.append(time.monotonic() - sent_at[start])
                    feed.scored.append(start)


def shuffled(faults: dict[str, Callable], random: np.random.Generator) -> Iterator[str]:
    """Each kind strikes once, in a random order, before any strikes again."""
    while True:
        yield from random.permutation(list(faults))


def soak(
    root: Path, feed: Feed, random: np.random.Generator, stack: ExitStack
) -> tuple[list[float], list[str]]:
    """Returns each file's delay, and what went wrong with the servers."""
    database = f"{stack.enter_context(servers.postgres())}/postgres"
    os.environ["VTTSI_POSTGRES_URL"] = database
    subprocess.run([*VTTSI, "run", feed.live], check=True, capture_output=True)
    os.environ["VTTSI_BROKER_URL"] = stack.enter_context(servers.redis(root))
    project, port = Project.open(feed.live), servers.free_port()
    instance = stack.enter_context(open_instance(project))
    foreign = instance.add_run(dg.DagsterRun("another_teams_job", status=dg.DagsterRunStatus.STARTED))
    worker = Service(root / "worker.log", "worker", feed.live)
    stack.callback(worker.kill)
    ui = Service(root / "ui.log", "ui", feed.live, "--port", port)
    stack.callback(ui.kill)
    servers.wait_for(lambda: servers.listens(port), "the UI")
    of_files = [name for name in vars(Feed) if not name.startswith("_") and name != "send_next"]
    faults = {name: getattr(feed, name) for name in of_files} | {
        "killed_run": lambda: threading.Thread(target=kill_a_run, args=(ui,), daemon=True).start(),
        "killed_worker": worker.restart,
        "killed_daemon": ui.restart,
        "dropped_table": lambda: query(database, "DROP TABLE IF EXISTS vttsi.safety_index"),
    }
    sent_at, delays, stop, order, struck = {}, [], threading.Event(), shuffled(faults, random), Counter()
    threading.Thread(target=watch, args=(feed, sent_at, delays, stop), daemon=True).start()
    stack.callback(stop.set)
    began = time.monotonic()
    while feed.coming:
        start = feed.send_next()
        sent_at[start] = time.monotonic()
        if len(sent_at) % FILES_PER_FAULT == 0:
            time.sleep(random.uniform(0, FILE_EVERY_S / 2))
            name = next(order)
            faults[name]()
            struck[name] += 1
            print(
                f"  {time.monotonic() - began:5.0f} s: {name}; {len(delays)} of {len(sent_at)} scored",
                flush=True,
            )
        time.sleep(max(0, began + len(sent_at) * FILE_EVERY_S - time.monotonic()))
    print(f"{struck.total()} faults of {len(struck)} kinds struck.")
    quiet_since = ended = time.monotonic()
    while time.monotonic() - quiet_since < 45 and time.monotonic() - ended < LONGEST_DRAIN_S:
        time.sleep(1)
        if len(delays) < len(sent_at) or active_runs(instance, project):
            quiet_since = time.monotonic()
    problems = ["Another team's run was touched."] * instance.get_run_by_id(foreign.run_id).is_finished
    index = index_of(feed.live)
    ((rows, total),) = query(database, "SELECT count(*), sum(safety_index) FROM vttsi.safety_index")
    if rows != len(index) or not np.isclose(total, index["safety_index"].sum(), rtol=1e-12):
        problems.append("Postgres differs from the lake.")
    return delays, problems


def judge(feed: Feed) -> list[str]:
    """Late counts refit no model, so the fresh run is given the models, as from a backup."""
    shutil.copytree(feed.live / "output" / "models", feed.good / "output" / "models")
    plain = {name: value for name, value in os.environ.items() if not name.startswith("VTTSI_")}
    subprocess.run([*VTTSI, "run", feed.good], check=True, capture_output=True, env=plain)
    index = index_of(feed.live)
    is_equal = index.equals(index_of(feed.good))
    print(
        f"The final table, of {len(index):,} rows, {'equals' if is_equal else 'differs from'} a fresh run's."
    )
    quality = index.set_index(KEY)["data_quality"].to_dict()
    sent = [(site, start) for site in (feed.witness, *feed.spare) for start in feed.sent]
    healthy = Counter(quality.get(key, "unscored") for key in sent if key not in feed.failed)
    print(f"Healthy bins: {dict(healthy)}.")
    failed = {key: kind for key, kind in feed.failed.items() if key[0] not in feed.left}
    missed = Counter(kind for key, kind in failed.items() if quality.get(key) == "observed")
    for kind, count in sorted(Counter(failed.values()).items()):
        print(f"  {kind}: {missed[kind]} of {count} bins are observed")
    return [
        *["The table differs from a fresh run's."] * (not is_equal),
        *["Healthy bins have no score."] * bool(healthy["unscored"]),
        *["Bins of failed sensors are observed."] * bool(missed),
    ]


def main(minutes: int = 30, seed: int = 1) -> None:
    root, random = Path(tempfile.mkdtemp(prefix="vttsi-soak-")), np.random.default_rng(seed)
    print(f"The simulated projects and the logs are in {root}.", flush=True)
    feed = Feed(root / "live", root / "good", minutes * 60 // FILE_EVERY_S, random)
    with ExitStack() as stack:
        delays, problems = soak(root, feed, random, stack)
    print(
        f"From file to score, over {len(delays)} files: median {np.median(delays):.0f} s, worst {max(delays):.0f} s."
    )
    sys.exit(" ".join(problems + judge(feed)) or 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
