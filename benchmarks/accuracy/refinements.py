"""What each refinement of plain Empirical Bayes gains on Toronto's held-out years, kept or not.

Each fold tunes on its own past, as a model would. Gains are in log-likelihood.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tests.model.toronto import ZONE, load_toronto, toronto_folder
from vttsi_pipeline.features.clock import by_slot
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.model.fitting import fit_site_profiles
from vttsi_pipeline.model.rates.expectation import Evidence, Expectations
from vttsi_pipeline.model.rates.prior import fit_prior
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.cross_validation import CrashFold, crash_folds, share_loss
from vttsi_pipeline.model.training.history import crash_history

NEIGHBOUR_KM = 1.0
NEIGHBOUR_STRENGTH = 4.0
LEFT_OUT = (
    "Neighbouring sites, vehicle crashes",
    "Neighbouring sites, VRU crashes",
    "Severity by time of day",
)


def nearness(sites: pd.DataFrame) -> np.ndarray:
    north = sites["latitude"].to_numpy() * 111
    east = sites["longitude"].to_numpy() * 111 * np.cos(np.radians(sites["latitude"].mean()))
    weights = np.exp(-0.5 * (np.hypot(north[:, None] - north, east[:, None] - east) / NEIGHBOUR_KM) ** 2)
    return weights - np.eye(len(sites))


def with_neighbours(evidence: Evidence, lambda_: float, near: np.ndarray) -> Evidence:
    observed, expected = evidence.observed[:-1], evidence.expected[:-1]
    trust = expected / (expected + lambda_)
    excess = (NEIGHBOUR_STRENGTH + near @ (trust * observed / expected)) / (NEIGHBOUR_STRENGTH + near @ trust)
    return replace(evidence, mean=evidence.mean * np.append(excess, 1))


def gains(
    fold: CrashFold, profiles: SiteProfiles, near: np.ndarray, recipe: Recipe
) -> Iterator[tuple[str, float]]:
    prior, fits = fit_prior(fold.train, profiles, recipe.settings), Expectations(fold.train, profiles)
    for kind, name, label in (
        ("vehicle", "Half-life", "vehicle"),
        ("vru", "Borrowing from vehicle crashes", "VRU"),
    ):
        own, chosen = fold.of_kind(kind), prior.tuning[kind].shrinkage
        expectation = fits.of(kind, dict.fromkeys(prior.terms, ()))
        evidence = fits.of(kind, prior.terms).evidence(
            own.train, chosen.half_life_years, chosen.half_life_by_rate
        )
        estimates = [
            expectation.evidence(own.train, None).estimate(expectation.spf.theta or chosen.lambda_),
            evidence.estimate(chosen.lambda_),
            with_neighbours(evidence, chosen.lambda_, near).estimate(chosen.lambda_),
        ]
        plain, ours, neighbours = share_loss(own.test.by_site(), np.array(estimates)[:, :-1])
        yield f"{name}, {label} crashes", plain - ours
        yield f"Neighbouring sites, {label} crashes", ours - neighbours
    train, test, rates = fold.train.of_kind("vehicle"), fold.test.of_kind("vehicle"), prior.rates["vehicle"]
    shapes, week = 1 if rates.site_shapes is None else rates.site_shapes[:-1], by_slot(rates.week)
    yield (
        "Site time profiles",
        (share_loss(test.by_cell(), week) - share_loss(test.by_cell(), week * shapes)).sum(),
    )
    totals = np.array([len(train) / train.years.sum(), rates.rate[:-1].sum()]) * test.years.sum()
    yield "A level that follows the trend", -np.diff(totals - len(test) * np.log(totals))[0]
    part = train.hour % 24 // 3
    by_time = (np.bincount(part, train.harm) / np.bincount(part) - train.harm.mean())[test.hour % 24 // 3]
    forecasts = (train.harm.mean(), rates.severity[test.site], rates.severity[test.site] + by_time)
    plain, ours, timed = (((test.harm - each) ** 2).sum() / (2 * test.harm.var()) for each in forecasts)
    yield "Severity by site, and its trend", plain - ours
    yield "Severity by time of day", ours - timed


def main() -> int:
    if not toronto_folder().exists():
        print(f"Skipped: no Toronto data at {toronto_folder()}; set VTTSI_TEST_DATA.")
        return 0
    data, recipe = load_toronto(), Recipe(timezone=ZONE)
    profiles, near = fit_site_profiles(data, recipe), nearness(data.sites)
    folds = crash_folds(crash_history(data, recipe), 6)
    table = pd.DataFrame({fold.cutoff.year: dict(gains(fold, profiles, near, recipe)) for fold in folds})
    table = table.assign(
        gain=table.sum(axis=1), won=(table > 0).sum(axis=1), kept=~table.index.isin(LEFT_OUT)
    )
    print(table.round(1).to_string())
    print("Target: each refinement that is kept gains overall, and wins most folds.")
    kept = table[table["kept"]]
    return 0 if (kept["gain"] > 0).all() and (kept["won"] > len(folds) / 2).all() else 1


if __name__ == "__main__":
    sys.exit(main())
