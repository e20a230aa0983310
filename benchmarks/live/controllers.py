"""A simulated day of 100 signals' event logs, from the files to counts, events and signal features."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.support.signal_logs import in_local_time, simulate_signal
from benchmarks.support.targets import report, verdict
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.steps.recordings.reading import read_recordings
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays

DAY, LAST_BIN = "2024-05-14", pd.Timestamp("2024-05-14 23:45", tz="UTC")


def write_project(folder: Path, signals: int, ending: str) -> tuple[int, int, int]:
    """One file per signal, and the day's last 15 minutes in `later`. Gives the events, vehicles and entries."""
    logs, ids = folder / "data" / "controllers", [str(1000 + number) for number in range(signals)]
    logs.mkdir(parents=True)
    (folder / "vttsi.toml").write_text('timezone = "America/New_York"\n[live]\nsettle_seconds = 0\n')
    places = {
        "intersection_id": ids,
        "latitude": [37 + each / 100 for each in range(signals)],
        "longitude": -80,
    }
    pd.DataFrame(places).to_csv(folder / "data" / "intersections.csv", index=False)
    detectors, later, totals = [], [], []
    for name in ids:
        signal = simulate_signal(int(name), DAY, 24, seed=int(name))
        events, is_later = in_local_time(signal.events), signal.events["TimeStamp"] >= LAST_BIN
        getattr(events[~is_later], f"to_{ending}")(logs / f"{name}.{ending}", index=False)
        detectors.append(signal.detectors)
        later.append(events[is_later])
        totals.append((len(events), signal.truth["vehicles"].sum(), len(signal.entries)))
    pd.concat(detectors).to_csv(logs / "detectors.csv", index=False)
    pd.concat(later).to_parquet(folder / "later", index=False)
    return tuple(map(sum, zip(*totals, strict=True)))


def read(project: Project) -> float:
    start, cpu = time.perf_counter(), [time.process_time()]
    for kind in ("intersections", "detectors", "controllers"):
        ingest(project, kind)
    cpu.append(time.process_time())
    read_recordings(project)
    features = V2xDays(Sites(project))
    for day in features.stale():
        features.refresh(day)
    cpu.append(time.process_time())
    for kind in ("counts", "events"):
        ingest(project, kind)
    cpu.append(time.process_time())
    logs, states, rest = pd.Series(cpu).diff().dropna()
    print(
        f"  CPU seconds: {logs:.1f} for the logs, {states:.1f} for signal features, {rest:.1f} for counts and events"
    )
    return time.perf_counter() - start


def main(signals: int = 100, ending: str = "parquet") -> bool:
    with tempfile.TemporaryDirectory(prefix="vttsi-") as name:
        folder = Path(name)
        events, vehicles, entries = write_project(folder, signals, ending)
        project = Project.open(folder)
        print(f"{signals} simulated signals logged {events:,} events, in {ending} files.")
        first = read(project)
        (folder / "later").rename(folder / "data" / "controllers" / "later.parquet")
        print(f"The day's last 15 minutes then took {read(project):.1f} s.")
        stored = sum(path.stat().st_size for path in project.output.rglob("*") if path.is_file())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(f"The day takes {stored / 1e6:,.0f} MB in output/, and memory peaked at {peak / 1e9:.1f} GB.")
        counted = round(project.lake.read("counts", DAY).to_pandas()["vehicles"].sum())
        found = project.lake.notes("events", DAY)["rows"]
        return all(
            [
                report(f"Seconds to read a day of {signals} signals", first, most=60),
                verdict("Vehicles counted", f"{counted:,}", f"the true {vehicles:,}", counted == vehicles),
                verdict("Red-light entries", f"{found:,}", f"the true {entries:,}", found == entries),
            ]
        )


if __name__ == "__main__":
    sys.exit(not main())
