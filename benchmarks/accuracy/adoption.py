"""How often the adoption test turns down an ordinary monthly refit, and how often a damaged one."""

import sys
from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import pandas as pd

from tests.model import faults
from tests.model.toronto import ZONE, load_toronto, toronto_folder
from vttsi_pipeline.demo.city.simulation import CitySpec, simulate_city
from vttsi_pipeline.model.adoption import judge_candidate
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.fitting import fit_eb_prior, fit_model, fit_site_profiles, fit_uplift_model
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData

SEEDS = range(5)
MOST_FALSE_ALARMS = 0.05


def fit(data: TrainingData, like: Model) -> Model:
    """Only the stages that the test reads."""
    profiles = fit_site_profiles(data, like.recipe)
    prior = fit_eb_prior(data, like.recipe, profiles)
    uplift = fit_uplift_model(data, like.recipe, profiles, prior)
    return like.model_copy(update={"profiles": profiles, "prior": prior, "uplift": uplift})


def damaged(
    data: TrainingData, good: Model, month: pd.Timestamp
) -> Iterator[tuple[str, Model, TrainingData]]:
    """`month` is the start of the last month of the data."""
    year = month - pd.DateOffset(months=11)
    files = {
        "All crashes twice": faults.crashes_repeated(data, 2),
        "The last year's crashes twice": faults.crashes_repeated(data, 2, year),
        "70% of crashes lost": faults.crashes_lost(data, 0.7),
        "VRU flags lost": faults.vru_flags_lost(data),
        "All counts x 4": faults.scaled(data, faults.FLOWS, 4),
        "The last month's counts x 4": faults.scaled(data, faults.FLOWS, 4, month),
        "Counts 5 hours late": faults.shifted(data, 5),
        "Counts 1 hour late": faults.shifted(data, 1),
    }
    if data.bins["bin_start"].max() < month:
        del files["The last month's counts x 4"]
    for name, each in files.items():
        yield name, fit(each, good), each
    yield "Coefficients x 3", faults.with_coefficients(good, lambda beta: 3 * beta), data
    yield "Coefficients all 1", faults.with_coefficients(good, lambda _: 1.0), data
    yield "Coefficients all 0", faults.with_coefficients(good, lambda _: 0.0), data


def study(data: TrainingData, zone: str, cutoffs: pd.DatetimeIndex, tried: Counter, refused: Counter) -> None:
    """Monthly refits, and then each fault in the last of them."""
    like = fit_model(data.before(cutoffs[0]), Recipe(timezone=zone))
    models = [like, *(fit(data.before(cutoff), like) for cutoff in cutoffs[1:])]
    for cutoff, (old, new) in zip(cutoffs[1:], pairwise(models), strict=True):
        verdict = judge_candidate(new, old, data.before(cutoff))
        tried["Ordinary refit"] += 1
        refused["Ordinary refit"] += verdict.worse
        if verdict.worse:
            print(f"  Refit at {cutoff:%Y-%m-%d}: {verdict.sentence}")
    # Those who get their crash records once per year meet a shock all at once.
    for at in range(12, len(models)):
        verdict = judge_candidate(models[at], models[at - 12], data.before(cutoffs[at]))
        tried["Refit after a year"] += 1
        refused["Refit after a year"] += verdict.worse
        if verdict.worse:
            print(f"  Refit after a year, at {cutoffs[at]:%Y-%m-%d}: {verdict.sentence}")
    for name, model, its_data in damaged(data.before(cutoffs[-1]), models[-1], cutoffs[-2]):
        tried[name] += 1
        refused[name] += judge_candidate(model, models[-2], its_data).worse


def report(title: str, tried: Counter, refused: Counter) -> bool:
    print(f"{title}: turned down")
    for name, count in tried.items():
        print(f"  {name:32}{refused[name]:3} of {count}", flush=True)
    return refused["Ordinary refit"] <= MOST_FALSE_ALARMS * tried["Ordinary refit"]


def simulated() -> bool:
    tried: Counter = Counter()
    refused: Counter = Counter()
    for seed in SEEDS:
        spec = CitySpec(seed=seed, days=165, last_day=date(2025, 6, 30), drift=0.1, trend=0.03)
        cutoffs = pd.date_range("2025-02-01", "2025-07-01", freq="MS", tz="UTC")
        study(simulate_city(spec).training_data, spec.timezone, cutoffs, tried, refused)
    return report("Simulated cities", tried, refused)


def toronto() -> bool:
    if not toronto_folder().exists():
        print("Toronto is skipped: its data are absent.")
        return True
    tried: Counter = Counter()
    refused: Counter = Counter()
    study(
        load_toronto(), ZONE, pd.date_range("2020-02-01", "2023-01-01", freq="MS", tz="UTC"), tried, refused
    )
    return report("Toronto", tried, refused)


if __name__ == "__main__":
    sys.exit(not all([simulated(), toronto()]))
