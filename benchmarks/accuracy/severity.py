"""The KSI forecast against its rivals on real cities, its intervals on simulated towns, and its speed."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.real_cities import Records, lay_out
from benchmarks.support.real_data import DATA
from tests.model.severities import coverage, simulate_town
from vttsi_pipeline.features.columns import positions_in
from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.severity.top_sites import QUOTED_SHARE, in_top
from vttsi_pipeline.model.training.history import graded_history
from vttsi_pipeline.screening.ranking.by_severity import screen_by_severity
from vttsi_pipeline.screening.ranking.curves import capture_curves
from vttsi_pipeline.validation.ksi import FORECAST, RANKING_NAMES, compare, ksi_rankings
from vttsi_pipeline.validation.wording import with_interval

TARGET_SHARE = 0.44
TOWNS = {
    "600 sites": (8, {}),
    "60 sites": (12, {"sites": 60}),
    "Sites do not differ in severity": (4, {"site_spread": 0.0}),
    "The odds of KSI double in the last 2 years": (4, {"recoded_years": 2, "sites": 1000}),
}


def intervals() -> bool:
    rows = {}
    for name, (trials, options) in TOWNS.items():
        found = []
        for town in (simulate_town(seed, **options) for seed in range(trials)):
            table = town.screened()[0]
            total = table["ksi_forecast_crashes_per_year"].sum() / town.truth["ksi"].sum()
            found.append({**coverage(town, table), "KSI total over truth": total})
        rows[f"{name} ({trials} towns)"] = pd.DataFrame(found).mean()
    means = pd.DataFrame(rows).T
    print("Simulated towns: the share of 90% intervals that hold the truth (target: 0.85 or more)")
    print(means.round(2).to_string())
    return bool((means.iloc[:, :-1] >= 0.85).all(axis=None))


def held_out(records: Records, fitted: tuple[int, int], tested: tuple[int, int], top: int | None) -> float:
    """Sites, model and rivals know only the fitted years. Returns the forecast's share."""
    config, data = records.project.config, records.years(*fitted).training_data()
    rankings = ksi_rankings(fit_model(data, config.recipe), graded_history(data, config.recipe), data.sites)
    later, top = records.years(*tested).crashes, top or round(QUOTED_SHARE * len(data.sites))
    later = later[later["kabco"].isin(["K", "A"])]
    matched = match_crashes(later, data.sites, config.features)["intersection_id"]
    at_sites = np.bincount(
        positions_in(pd.Index(data.sites["intersection_id"]), matched), None, len(data.sites)
    )
    # For the bootstrap, each crash at no site is a place of its own.
    missed = np.ones(len(later) - len(matched))
    caught = {
        name: np.append(in_top(scores, top) * at_sites, 0 * missed) for name, scores in rankings.items()
    }
    results = compare(caught, np.append(at_sites, missed), 2000)
    print(
        f"\n{config.name}, fitted on {fitted[0]} to {fitted[1]}: the top {top} of {len(data.sites):,} sites. Shares "
        f"are of all {len(later):,} KSI crashes of {tested[0]} to {tested[1]}; the {len(missed)} at no site are missed."
    )
    for name, each in results.items():
        lead = (
            "" if name == FORECAST else f"; the forecast leads by {with_interval(each.forecast_lead, '+.1%')}"
        )
        print(f"  By {RANKING_NAMES[name]}: {with_interval(each.share, '.1%')}{lead}")
    return results[FORECAST].share.value or 0


def speed(records: Records) -> bool:
    config, data = records.project.config, records.training_data()
    start = time.process_time()
    model = fit_model(data, config.recipe)
    fitted = time.process_time()
    screened = screen_by_severity(data, model, (2018 - 1970) * 12, config.screening.crash_costs)
    forecast = time.process_time()
    capture_curves(data, model, screened, config.screening.crash_costs)
    end = time.process_time()
    ratio = (end - fitted) / (fitted - start)
    print(
        f"\n{config.name}, {len(data.sites):,} sites, in CPU time: the forecasts take {forecast - fitted:.1f} s and "
        f"the curves {end - forecast:.1f} s; together {ratio:.2f} of a model fit (target: under 1)"
    )
    return ratio < 1


def main() -> int:
    passed = intervals()
    if not DATA.exists():
        print(f"No real data at {DATA}; set VTTSI_TEST_DATA for New Orleans, Albany and Toronto.")
        return 0 if passed else 1
    with tempfile.TemporaryDirectory() as folder:

        def read(city: str, *also: str) -> Records:
            return Records.read(lay_out(city, Path(folder) / city, also))

        share = held_out(read("new_orleans"), (2014, 2018), (2019, 2023), 500)
        print(f"  The target of {TARGET_SHARE:.0%} is {'met' if share >= TARGET_SHARE else 'missed'}.")
        held_out(read("albany", "roads"), (2019, 2021), (2022, 2023), None)
        passed &= speed(read("toronto")) and share >= TARGET_SHARE
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
