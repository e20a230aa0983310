"""What darkness, season, holidays and weather add to the hour of the week, on held-out years of real crashes.

Each year is forecast from the years before it, by `validation/by_hour.py`. The baseline is the hour of the week
of those same earlier crashes. Both forecasts are scaled to the year's own total of each kind of crash. The
design of the conditions was chosen on the years up to 2017.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.support.real_cities import Records, lay_out
from benchmarks.support.real_data import DATA
from benchmarks.support.targets import marked
from vttsi_pipeline.features.clock import first_tick_from, hour_of_week
from vttsi_pipeline.features.conditions.settings import HolidaySettings
from vttsi_pipeline.features.conditions.weather import NO_WEATHER, Weather
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.conditions import fitting
from vttsi_pipeline.model.conditions.fitting import fit_conditions
from vttsi_pipeline.model.conditions.multiplier import Conditions
from vttsi_pipeline.model.settings import ModelSettings, Recipe
from vttsi_pipeline.model.summary import summarise
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.stored_weather import load_weather
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.validation.by_hour import CALENDAR, WITH_WEATHER, HeldHours, cut_in_deviance, hold_out
from vttsi_pipeline.validation.wording import with_interval

YEARS = (2018, 2019, 2022)
# The cuts in the deviance of Toronto's daily totals that are to be matched.
TARGETS = {"Toronto, calendar": (0.30, 0.10, 0.15), "Toronto, hourly weather": (0.41, 0.38, 0.24)}
MEASURES = {
    "all crashes by day": ("crashes", 24),
    "all crashes by hour": ("crashes", 1),
    "VRU crashes by day": ("vru_crashes", 24),
    "VRU crashes by hour": ("vru_crashes", 1),
}
RESAMPLES = 1000


def read_weather(project: Project, pattern: str) -> Weather:
    folder = project.folder / "data" / "weather"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for path in (DATA / "weather").glob(pattern):
        shutil.copyfile(path, folder / path.name)
    ingest(project, "weather")
    return load_weather(project.lake)


def recipe_of(records: Records, region: str) -> Recipe:
    settings = ModelSettings(holidays=HolidaySettings(region=region))
    return Recipe(timezone=records.project.config.timezone, settings=settings)


def held_years(
    records: Records, weather: Weather, recipe: Recipe, years: tuple[int, ...] = YEARS
) -> list[HeldHours]:
    starts = [[pd.Timestamp(str(each), tz=recipe.timezone) for each in (year, year + 1)] for year in years]
    return [hold_out(records.crashes, records.listed, weather, recipe, *span) for span in starts]


def report(label: str, years: list[HeldHours], forecast: str) -> list[str]:
    """Prints the cuts, and returns the targets that were missed."""
    print(f"\n{label}")
    for name, (outcome, hours) in MEASURES.items():
        if years[0].crashes(outcome):
            cuts = [cut_in_deviance([year], outcome, forecast, hours, RESAMPLES) for year in years]
            print(f"  {name:20}", *(f"{with_interval(cut, '.1%'):26}" for cut in cuts))
    by_day = [cut_in_deviance([year], "crashes", forecast, 24, 0).value for year in years]
    targets = zip(YEARS, by_day, TARGETS.get(label, ()), strict=False)
    return [f"{label}, {year}: {cut:.1%} against {goal:.0%}" for year, cut, goal in targets if cut < goal]


def report_forced_season(records: Records, recipe: Recipe) -> None:
    """What keeping a season that has not earned its place would do, in the year that misses and before it."""
    years = (2016, 2017, 2018)
    print(f"\nToronto, calendar, all crashes by day in {years}")
    for label, bar in (("as fitted", fitting.LEAST_GAIN), ("season always kept", -np.inf)):
        with mock.patch.object(fitting, "LEAST_GAIN", bar):
            held = held_years(records, NO_WEATHER, recipe, years)
        cuts = [cut_in_deviance([year], "crashes", CALENDAR, 24, 0).value for year in held]
        print(f"  {label:20}", *(f"{cut:<26.1%}" for cut in cuts))


def time_look_up(conditions: Conditions, weather: Weather, sites: int, bins: int) -> None:
    """At sites scattered over the city, in a week of January 2019."""
    positions = conditions.positions[:, -1:] + np.random.default_rng(0).uniform(-0.15, 0.15, (2, sites + 1))
    site, tick = np.divmod(np.arange(sites * bins), bins)
    tick += first_tick_from(pd.Timestamp("2019-01-25", tz="UTC"))
    rows = Rows(site, tick, hour_of_week(tick, conditions.calendar.timezone), {})
    started = time.process_time()
    found = changed(conditions, positions=positions).of(rows, weather)
    _ = found.factor("vehicle"), found.factor("vru"), found.words, found.source
    print(
        f"The conditions of {sites:,} sites in {bins} bins: {time.process_time() - started:.2f} CPU seconds"
    )


def main() -> int:
    if not (DATA / "weather").is_dir():
        print(f"Skipped: there is no real data in {DATA}.")
        return 0
    with tempfile.TemporaryDirectory() as folder:
        toronto, barcelona = (
            Records.read(lay_out(city, Path(folder, city), ["intersections"]))
            for city in ("toronto", "barcelona")
        )
        hourly, daily = (
            read_weather(toronto.project, name) for name in ("toronto-hourly/*", "toronto-daily.csv")
        )
    ontario = recipe_of(toronto, "ON")
    print(f"Cut in Poisson deviance against the hour of the week alone, in {YEARS}, with 95% intervals")
    with_hourly = held_years(toronto, hourly, ontario)
    missed = report("Toronto, calendar", with_hourly, CALENDAR)
    missed += report("Toronto, hourly weather", with_hourly, WITH_WEATHER)
    report("Toronto, daily weather", held_years(toronto, daily, ontario), WITH_WEATHER)
    report("Barcelona, calendar", held_years(barcelona, NO_WEATHER, recipe_of(barcelona, "CT")), CALENDAR)
    report_forced_season(toronto, ontario)

    started = time.process_time()
    conditions = fit_conditions(toronto.crashes, toronto.listed, hourly, ontario)
    print(f"\nToronto, all years, hourly weather: fitted in {time.process_time() - started:.1f} CPU seconds")
    for title, table in summarise(conditions).tables.items():
        print(title, table.to_string(index=False), sep="\n")
    time_look_up(conditions, hourly, 20_000, 4)
    time_look_up(conditions, hourly, 1_000, 7 * 96)
    for each in missed:
        marked(each, False)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
