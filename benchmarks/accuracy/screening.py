"""The expansion of short counts to daily volumes, and the speed of screening.

Run: python -m benchmarks.accuracy.screening
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.support.real_data import DATA
from vttsi_pipeline.demo.city.simulation import CitySpec, simulate_city
from vttsi_pipeline.features.clock import HOURS_IN_SLOT
from vttsi_pipeline.features.patterns import Pattern
from vttsi_pipeline.features.volumes import daily_volume
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.screening.period_spf import describe_sites
from vttsi_pipeline.screening.ranking.measures import screen
from vttsi_pipeline.screening.records import CrashRecords
from vttsi_pipeline.screening.treatments.before_after import evaluate
from vttsi_pipeline.screening.treatments.panels import crash_panels

COUNTED_HOURS = [7, 8, 10, 11, 13, 14, 16, 17]


def expanded_volumes() -> None:
    rows = pd.read_csv(DATA / "agency/scats_volumes.csv", header=1)
    hourly = rows.loc[:, "V00":"V95"].to_numpy(float).reshape(-1, 24, 4).mean(axis=2)
    weekend = pd.to_datetime(rows["Date"], dayfirst=True).dt.day_of_week >= 5
    means = pd.DataFrame(hourly).groupby([rows["Location"], weekend]).mean().unstack().dropna()
    slots = means.swaplevel(axis=1).sort_index(axis=1).to_numpy()
    level, shape = slots[:, COUNTED_HOURS].mean(axis=1), np.full(48, np.nan)
    shape[COUNTED_HOURS] = slots[:, COUNTED_HOURS].sum(axis=0) / level.sum()
    errors = daily_volume(Pattern(level=level, shape=shape)) / (4 * slots @ HOURS_IN_SLOT / 7) - 1
    print(
        f"Melbourne, {len(errors)} approaches: daily volume from 8 weekday hours is off by "
        f"{errors.mean():+.1%} on average, from {errors.min():+.1%} to {errors.max():+.1%}"
    )


def speed() -> bool:
    spec = CitySpec(sites=1000, days=2, speed_bins=False, events=False, effect_scale=0)
    data, recipe = simulate_city(spec).training_data, Recipe(timezone=spec.timezone)
    start = time.process_time()
    model = fit_model(data, recipe)
    fitted = time.process_time()
    records = CrashRecords.of(data, recipe)
    screen(records, model, 5, recipe.settings.severity_weights)
    screened = time.process_time()
    days = pd.date_range("2019-01-01", periods=100, freq="15D")
    works = pd.DataFrame(
        {"intersection_id": records.ids[:100], "treatment": "a", "date": days, "end_date": days}
    )
    evaluate(works, records.ids, describe_sites(records, model), crash_panels(records, 5))
    evaluated = time.process_time()
    ratio = (evaluated - fitted) / (fitted - start)
    print(
        f"1,000 simulated sites, in CPU time: screening {screened - fitted:.2f} s, 100 treatments "
        f"{evaluated - screened:.2f} s; together {ratio:.2f} of a model fit (target: under 1)"
    )
    return ratio < 1


def main() -> int:
    passed = speed()
    if DATA.exists():
        expanded_volumes()
    else:
        print(f"No real data at {DATA}; set VTTSI_TEST_DATA for the volumes.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
