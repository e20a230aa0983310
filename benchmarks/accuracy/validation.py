"""The index against its targets on held-out data: Toronto, and simulated cities whose truth is known."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.support.real_data import DATA
from benchmarks.support.targets import marked
from vttsi_pipeline.demo.city.simulation import CitySpec, simulate_city
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.forecast import site_rates
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.validation.harness import live_trial
from vttsi_pipeline.validation.results import OutcomeResult, TrialResult, Validation
from vttsi_pipeline.validation.summary import summarise
from vttsi_pipeline.validation.verdict import judge
from vttsi_pipeline.validation.wording import title, with_interval

Result = tuple[str, bool]
MOST_SECONDS = 180
SEEDS = range(1, 6)
RECIPE = Recipe(timezone=CitySpec().timezone)


def toronto() -> Iterator[Result]:
    source = DATA / "toronto"
    if not source.exists():
        yield "Toronto skipped: set VTTSI_TEST_DATA", True
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "data").symlink_to(source.resolve() / "data")
        shutil.copyfile(source / "vttsi.toml", folder / "vttsi.toml")
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "vttsi_pipeline", "validate", folder], check=True, capture_output=True
        )
        seconds = time.perf_counter() - start
        trial = Validation.model_validate_json(
            (folder / "output/validation/metrics.json").read_bytes()
        ).next_year
    assert trial is not None
    yield (
        f"Toronto: validated from raw files in {seconds:.0f} s (under {MOST_SECONDS})",
        seconds < MOST_SECONDS,
    )
    yield from _leads(trial.outcomes["crashes"])
    yield from _totals(trial)


def _leads(crashes: OutcomeResult) -> Iterator[Result]:
    plain = crashes.methods["empirical_bayes"]
    for name, gain in (
        ("all folds", plain.model_lead["deviance_explained"]),
        ("strict folds", crashes.strict_gain),
    ):
        assert gain is not None and gain.value is not None
        text = f"  deviance over Empirical Bayes, {name}: {with_interval(gain)} (at least +0.030, clear of 0)"
        yield text, gain.value >= 0.03 and gain.above_zero
    for name, gain in crashes.gain_sources.items():
        yield f"    from {name}: {with_interval(gain)}", True
    for name in ("eb_time_of_week", "random_forest", "gradient_boosting"):
        lead = crashes.methods[name].model_lead["deviance_explained"]
        yield f"  deviance over {title(name)}: {with_interval(lead)} (at least 0)", (lead.value or 0) >= 0
    lead = plain.index_lead["top_10"]
    yield (
        f"  index's top 10% over Empirical Bayes: {with_interval(lead, '+.1%')} (at least 0)",
        (lead.value or 0) >= 0,
    )


def _totals(trial: TrialResult) -> Iterator[Result]:
    for fold in trial.folds:
        assert fold.network is not None
        misses = [each.predicted / each.observed - 1 for each in (fold, fold.network)]
        change = fold.network.observed / fold.network.year_before - 1
        target = f"a shock: crashes changed by {change:+.0%}" if fold.network.shock else "within 10%"
        text = f"  {fold.start.year} total: {misses[0]:+.1%} in counted hours, {misses[1]:+.1%} in all ({target})"
        yield text, fold.network.shock or max(map(abs, misses)) <= 0.1


def live_factors() -> Iterator[Result]:
    for effect_scale, wanted in ((1, "gain"), (0, "no_gain")):
        for seed in SEEDS:
            data = simulate_city(CitySpec(seed=seed, effect_scale=effect_scale)).training_data
            result = summarise(live_trial(data, RECIPE, extras=()))
            assert result is not None
            found, gain = (
                judge(RECIPE.method, None, result).live_traffic,
                result.outcomes["events"].gain_sources["traffic"],
            )
            text = f"Simulated, effects x {effect_scale}, seed {seed}: live over static {with_interval(gain)}: {found}"
            yield f"{text} ({wanted})", found == wanted


def interval_coverage() -> Iterator[Result]:
    for sites, seeds in ((12, range(40)), (200, SEEDS)):
        covered: dict[str, list[bool]] = {"vehicle": [], "vru": [], "all": []}
        for seed in seeds:
            city = simulate_city(CitySpec(seed=seed, sites=sites, days=7, events=False, speed_bins=False))
            model, truth = (
                fit_model(city.training_data, RECIPE),
                city.true_rates.assign(all=city.true_rates.sum(axis=1)),
            )
            for kind, hits in covered.items():
                rates = site_rates(model, kind, truth.index)
                hits += truth[kind].between(rates["low"], rates["high"]).tolist()
        for kind, hits in covered.items():
            text = f"Simulated, {len(seeds)} cities of {sites} sites: 90% intervals hold {np.mean(hits):.1%}"
            yield (
                f"{text} of the true rates of {kind} crashes (85 to 95%)",
                bool(0.85 <= np.mean(hits) <= 0.95),
            )


def main() -> int:
    met = [marked(*result) for part in (toronto, live_factors, interval_coverage) for result in part()]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
