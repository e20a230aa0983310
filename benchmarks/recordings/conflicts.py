"""Conflicts: the TTC kernel against NumPy, agreement with SUMO, DLR-UT's speed, and memory on a day."""

import argparse
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.support.real_data import DATA
from benchmarks.support.targets import verdict
from tests.recordings.conflicts.scenes import conflicts_among_all_pairs
from tests.recordings.readers.whole_files import read_trajectories
from vttsi_pipeline.demo.recordings.crossroads import simulate_crossroads
from vttsi_pipeline.recordings.conflicts.agreement import worst_first
from vttsi_pipeline.recordings.conflicts.detection import find_conflicts
from vttsi_pipeline.recordings.conflicts.joining import join_tracks
from vttsi_pipeline.recordings.conflicts.states import make_states
from vttsi_pipeline.recordings.conflicts.ttc import time_to_collision
from vttsi_pipeline.recordings.conflicts.views import Disagreement

DLR = DATA / "trajectories" / "dlr-ut" / "trajectories_230924-120000_230924-121500.csv.gz"


def numpy_ttc(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The baseline: the same separating axes, on contiguous columns, in blocks that fit the cache."""
    result = np.empty(a.shape[1])
    for start in range(0, len(result), 8192):
        part = slice(start, start + 8192)
        (ax, ay, ae, an, av, al, aw, _), (bx, by, be, bn, bv, bl, bw, _) = a[:, part], b[:, part]
        dx, dy, vx, vy = bx - ax, by - ay, bv * be - av * ae, bv * bn - av * an
        cos, sin = np.abs(ae * be + an * bn), np.abs(ae * bn - an * be)
        enter, leave = np.zeros(len(dx)), np.full(len(dx), np.inf)
        for east, north, reach in (
            (ae, an, al + bl * cos + bw * sin),
            (an, -ae, aw + bl * sin + bw * cos),
            (be, bn, bl + al * cos + aw * sin),
            (bn, -be, bw + al * sin + aw * cos),
        ):
            offset, rate = dx * east + dy * north, vx * east + vy * north
            first, second = (-reach - offset) / rate, (reach - offset) / rate
            enter, leave = (
                np.maximum(enter, np.minimum(first, second)),
                np.minimum(leave, np.maximum(first, second)),
            )
        result[part] = np.where(enter <= leave, enter, np.inf)
    return result


def best_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def kernel() -> bool:
    random, count = np.random.default_rng(0), 2_000_000
    a, b = (
        make_states(*random.uniform((-30, -30, 0, 0, 3, 1), (30, 30, 360, 15, 6, 2), (count, 6)).T)
        for _ in "ab"
    )
    columns = np.ascontiguousarray(a.T), np.ascontiguousarray(b.T)
    np.testing.assert_allclose(time_to_collision(a, b), numpy_ttc(*columns), atol=1e-9)
    ours, theirs = best_time(lambda: time_to_collision(a, b)), best_time(lambda: numpy_ttc(*columns))
    rate, baseline = count / ours / 1e6, count / theirs / 1e6
    figure = f"{rate:.0f} million pairs per second, {rate / baseline:.1f} times NumPy's {baseline:.0f}"
    return verdict("TTC kernel", figure, "3 times", theirs / ours >= 3)


def sumo(folder: Path) -> bool:
    from tests.recordings.conflicts.ssm import rear_ends

    both = pd.concat(
        rear_ends(folder / str(seed), seed=seed, lanes=2, flow=900, duration=600) for seed in (1, 2, 3)
    )
    theirs = both.dropna(subset="ssm")
    error = (theirs["ttc"] - theirs["ssm"]).abs()
    figure = (
        f"{(error <= 0.1).sum()} of its {len(theirs)} rear-end conflicts found within 0.1 s, "
        f"{error.isna().sum()} missed, median error {error.median():.4f} s; {len(both) - len(theirs)} others found"
    )
    return verdict("SUMO", figure, "95%", (error <= 0.1).mean() >= 0.95)


def run_command(file: Path, output: Path, **environment: str) -> tuple[float, float]:
    """Seconds and peak megabytes of `vttsi conflicts`."""
    # A child starts with its parent's peak, so a small process stands between.
    meter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [
        sys.executable,
        "-c",
        meter,
        sys.executable,
        "-m",
        "vttsi_pipeline",
        "conflicts",
        file,
        "-o",
        output,
    ]
    start = time.perf_counter()
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, int(result.stdout) / (2**20 if sys.platform == "darwin" else 2**10)


def dlr(folder: Path, plot: Path | None) -> bool:
    cache = {"NUMBA_CACHE_DIR": str(folder / "compiled")}
    first, later = (run_command(DLR, folder / "dlr.csv", **cache)[0] for _ in range(2))
    tracks = read_trajectories(DLR)
    pruned, complete = find_conflicts(tracks), conflicts_among_all_pairs(tracks)
    if plot:
        plot_worst(tracks, pruned, plot)
    fast = verdict(
        "DLR-UT", f"{later:.1f} s; {first:.1f} s the first time, which compiles", "10 s", later < 10
    )
    return (
        verdict(
            "Pruning",
            f"{len(pruned)} conflicts; all pairs give {len(complete)}",
            "the same",
            pruned.equals(complete),
        )
        and fast
    )


def scenes() -> bool:
    """DLR-UT, divided among files or seen by a simulated second sensor, against the one file."""
    tracks, random = read_trajectories(DLR), np.random.default_rng(0)
    copy, half = tracks[::2], tracks["t"].min() + 450
    copy = copy.assign(**{axis: copy[axis] + random.normal(0.7, 0.15, len(copy)) for axis in "xy"})
    is_vru, east = tracks["class"].isin(["pedestrian", "bicycle"]), tracks["x"] - 604_775

    def counts(*files: pd.DataFrame) -> list[int] | str:
        rows = pd.concat([each.assign(file=number) for number, each in enumerate(files)], ignore_index=True)
        try:
            return find_conflicts(join_tracks(rows))["severity_class"].value_counts().sort_index().tolist()
        except Disagreement:
            return "apart"

    whole = counts(tracks)
    cases = {
        "By kind of user": ([tracks[~is_vru], tracks[is_vru]], whole),
        "By minute": ([part for _, part in tracks.groupby(tracks["t"] // 60)], whole),
        "In overlapping halves": ([tracks[east < 10], tracks[east > -10]], whole),
        "With a second sensor, 1 m off and 0.5 s late": ([tracks, copy.assign(t=copy["t"] + 0.5)], whole),
        "With one that is 2 s late": ([tracks, copy.assign(t=copy["t"] + 2)], "apart"),
        "Two periods on one clock": (
            [tracks[tracks["t"] < half], tracks[tracks["t"] >= half].eval("t = t - 450")],
            "apart",
        ),
    }
    met = []
    for name, (files, right) in cases.items():
        found = counts(*files)
        met.append(verdict(name, str(found), str(right), found == right))
    return all(met)


def plot_worst(tracks: pd.DataFrame, conflicts: pd.DataFrame, path: Path) -> None:
    """For each of the ten worst: both footprints at the worst moment and 2 s before, and both speeds."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(16, 20), layout="constrained")
    panels = figure.subplots(5, 4).reshape(10, 2)
    for (plan, speeds), row in zip(panels, worst_first(conflicts).head(10).to_dict("records"), strict=False):
        plan.plot(tracks["x"][::15], tracks["y"][::15], ",", color="0.7")
        for name, colour in ((row["track_a"], "C3"), (row["track_b"], "C0")):
            track = tracks[tracks["track_id"] == name]
            plan.plot(track["x"], track["y"], color=colour, linewidth=1)
            speeds.plot(track["t"] - row["t"], track["speed"], color=colour)
            for before, alpha in ((2, 0.2), (0, 0.8)):
                at = track.iloc[(track["t"] - row["t"] + before).abs().argmin()]
                corner = at["x"] - at["width"] / 2, at["y"] - at["length"] / 2
                turn = {"angle": -at["heading"], "rotation_point": "center"}
                plan.add_patch(
                    Rectangle(corner, at["width"], at["length"], color=colour, alpha=alpha, **turn)
                )
        title = f"{row['class_a']} and {row['class_b']}: TTC {row['ttc']:.2f}, PET {row['pet']:.2f}"
        plan.set(
            xlim=(row["x"] - 20, row["x"] + 20), ylim=(row["y"] - 20, row["y"] + 20), xticks=[], yticks=[]
        )
        plan.set(aspect=1, title=title)
        speeds.set(xlim=(-10, 10), ylim=(0, 16), xlabel="s", ylabel="m/s")
    figure.savefig(path, dpi=80)


def day(folder: Path) -> bool:
    """One simulated quarter hour, repeated for an hour and for a day."""
    quarter = simulate_crossroads(np.random.default_rng(0), 900).rename(columns={"t": "timestamp"})
    figures = {}
    for hours in (1, 24):
        path, schema = folder / f"{hours}.parquet", pa.Schema.from_pandas(quarter, preserve_index=False)
        with pq.ParquetWriter(path, schema) as writer:
            for n in range(4 * hours):
                rows = quarter.assign(
                    timestamp=quarter["timestamp"] + 900 * n, track_id=quarter["track_id"] + f"-{n}"
                )
                writer.write_table(pa.Table.from_pandas(rows, schema, preserve_index=False))
        figures[hours] = run_command(path, folder / "day.parquet")
    (_, hour_mb), (seconds, day_mb) = figures.values()
    figure = (
        f"{96 * len(quarter):,} rows in {seconds:.0f} s and {day_mb:.0f} MB; an hour takes {hour_mb:.0f} MB"
    )
    return verdict("A day", figure, "under twice an hour's memory", day_mb < 2 * hour_mb)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("kernel", "sumo", "dlr", "scenes", "day"))
    parser.add_argument("--plot", type=Path, help="Draw DLR-UT's ten worst conflicts into this image.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        parts = {
            "kernel": (True, kernel),
            "sumo": (bool(importlib.util.find_spec("sumo")), lambda: sumo(folder)),
            "dlr": (DLR.exists(), lambda: dlr(folder, options.plot)),
            "scenes": (DLR.exists(), scenes),
            "day": (True, lambda: day(folder)),
        }
        met = []
        for name, (available, run) in parts.items():
            if not available:
                print(f"{name}: skipped; it needs eclipse-sumo or VTTSI_TEST_DATA")
            elif options.only in (None, name):
                met.append(run())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
