"""The functional SPF against its targets: timing, lanes, bands and speed."""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.support.real_data import DATA
from benchmarks.support.targets import marked
from tests.recordings.functional.truth import (
    DLR_UT_APPROACHES,
    TRUE_FUNCTIONS,
    simulated_curves,
    sumo_approach,
)
from tests.recordings.readers.whole_files import read_trajectories
from vttsi_pipeline.demo.recordings.approach import simulate_approach
from vttsi_pipeline.recordings.functional.analysis import fit_functional_spf, measure_cycles, survey_approach
from vttsi_pipeline.recordings.functional.approach import Geometry
from vttsi_pipeline.recordings.functional.curves.regression import ConcurrentRegression, Curves
from vttsi_pipeline.recordings.functional.curves.selection import fit_with_bands, select_factors
from vttsi_pipeline.recordings.functional.refusal import Refusal

Result = tuple[str, bool]
DRAWS = 200
RUNS_PER_KIND = 40


def dlr_ut() -> Iterator[Result]:
    if (path := next(DATA.glob("trajectories/dlr-ut/trajectories*"), None)) is None:
        yield "DLR-UT skipped: set VTTSI_TEST_DATA", True
        return
    trajectories = read_trajectories(path)
    for arm, geometry in DLR_UT_APPROACHES.items():
        cycle = survey_approach(trajectories, geometry).timing.cycle_s
        yield f"DLR-UT {arm}: cycle {cycle:.1f} s (target 85 +- 2)", abs(cycle - 85) <= 2


def sumo() -> Iterator[Result]:
    scenarios = [(90, 42, 3, 1200), (60, 20, 2, 600), (120, 70, 2, 900), (50, 20, 1, 90), (140, 90, 1, 150)]
    for cycle, green, lanes, flow in scenarios:
        with tempfile.TemporaryDirectory() as folder:
            survey = survey_approach(*sumo_approach(folder, lanes, cycle=cycle, green=green, flow=flow))
        timing, found = survey.timing, len(survey.lanes.centres)
        met = abs(timing.cycle_s - cycle) <= 1 and abs(timing.green_s - green) <= 3 and found == lanes
        text = (
            f"SUMO, {flow} vehicles per hour: cycle {timing.cycle_s:.2f} s ({cycle} +- 1), "
            f"green {timing.green_s:.1f} s ({green} +- 3), {found} lanes ({lanes})"
        )
        yield text, met


def _random_plan(kind: str, rng: np.random.Generator) -> np.ndarray:
    cycle = rng.uniform(40, 140)
    count = int(rng.choice([900, 1800, 3600]) / cycle) + 1
    plan = np.tile([cycle, cycle * rng.uniform(0.2, 0.7)], (count, 1))
    if kind == "coordinated":
        early = rng.integers(-3, 4, count + 1)
        plan += np.column_stack([np.diff(early), -early[:-1]])
    elif kind == "actuated":
        green, red = (part * rng.uniform(0.7, 1.3, count) for part in (plan[0, 1], cycle - plan[0, 1]))
        plan = np.column_stack([green + red, green])
    elif kind == "changing plan":
        plan[int(count * rng.uniform(0.3, 0.9)) :] *= rng.choice([0.7, 1.2, 2])
    return plan


def random_signals() -> Iterator[Result]:
    """No target: how often inference refuses, and how many of its cycles start or end over 6 s out."""
    rng = np.random.default_rng(7)
    for kind in ("fixed", "coordinated", "actuated", "changing plan"):
        tally: Counter[str] = Counter(runs=RUNS_PER_KIND)
        for seed in range(RUNS_PER_KIND):
            plan = _random_plan(kind, rng)
            made = simulate_approach(
                seed, plan.tolist(), int(rng.integers(1, 3)), rng.choice([40, 100, 250, 600])
            )
            try:
                cycles = survey_approach(made.trajectories, Geometry(*made.stop_line, 90)).timing.cycles
            except Refusal:
                tally["refused"] += 1
                continue
            edges = np.append(0, np.cumsum(plan[:, 0]))
            nearest = np.abs(cycles["start"].to_numpy()[:, None] - edges[:-1]).argmin(axis=1)
            misses = np.abs(cycles[["start", "end"]] - edges[nearest[:, None] + [0, 1]]).max(axis=1)
            tally.update(cycles=len(cycles), wrong=int((misses > 6).sum()))
        text = "{refused} of {runs} runs refused, {wrong} of {cycles} cycles wrong".format_map(tally)
        yield f"Simulated {kind}: {text}", True


def bands() -> Iterator[Result]:
    fits = [fit_with_bands(simulated_curves(seed), seed=seed) for seed in range(DRAWS)]
    for name, truth in TRUE_FUNCTIONS.items():
        coverage = np.mean([(fit[name].low <= truth) & (truth <= fit[name].high) for fit in fits])
        yield f"Band of {name}: covers {coverage:.1%} of points (target 90%)", bool(coverage >= 0.9)
    kept = Counter(name for seed in range(DRAWS) for name in select_factors(simulated_curves(seed), 200).kept)
    dropped, real = 1 - kept["no_effect"] / DRAWS, (kept["peaks"] + kept["changes_sign"]) / (2 * DRAWS)
    yield f"Idle factor dropped in {dropped:.1%} of draws, real ones kept in {real:.1%}", dropped >= 0.9


def speed() -> Iterator[Result]:
    made = simulate_approach(0, [(90, 42)] * 32)
    survey = survey_approach(made.trajectories, Geometry(*made.stop_line, 90), made.signals)
    series = measure_cycles(survey.samples, survey.timing.cycles, survey.timing.lanes).series
    start = time.perf_counter()
    spf = fit_functional_spf(series, survey.timing.cycles, 1000)
    seconds = time.perf_counter() - start
    yield (
        f"Steps 4 to 6, {len(spf.curves.cycle)} curves, 1,000 resamples: {seconds:.1f} s (target 30)",
        seconds < 30,
    )
    again = fit_functional_spf(series, survey.timing.cycles, 1000).fit.coefficients
    same = all(np.array_equal(each.low, again[name].low) for name, each in spf.fit.coefficients.items())
    yield f"The same seed gives the same bands: {same}", same
    yield f"A resample is {_speed_up(spf.curves):.0f} times as fast as a dense refit", True


def _speed_up(curves: Curves) -> float:
    model = ConcurrentRegression(curves)
    start = time.perf_counter()
    model.coefficients(np.ones((1000, curves.cycles)))
    ours, start = (time.perf_counter() - start) / 1000, time.perf_counter()
    for _ in range(20):
        design = np.einsum("njt,tk->ntjk", model.design, model.basis.values).reshape(curves.response.size, -1)
        penalty = np.kron(np.diag(model.penalty), model.basis.roughness) + 1e-4 * np.eye(design.shape[1])
        np.linalg.solve(design.T @ design / len(model.design) + penalty, design.T @ curves.response.ravel())
    return (time.perf_counter() - start) / 20 / ours


def main() -> int:
    met = [marked(*result) for part in (speed, dlr_ut, sumo, random_signals, bands) for result in part()]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
