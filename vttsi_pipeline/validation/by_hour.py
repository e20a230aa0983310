"""The test that can see conditions: all timed crashes of a held-out period, by hour and by day.

The other tests pool a year's hours, over which the conditions average 1. Here two forecasts of the whole
network meet: the hour of the week alone, and that times the conditions. Both learn from the same earlier
crashes, and each is scaled to the period's total of each kind of crash, so that neither is judged on the level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from scipy.special import xlogy

from vttsi_pipeline.features.clock import HOURS_PER_WEEK, has_time_of_day
from vttsi_pipeline.features.conditions.weather import NO_WEATHER, Weather
from vttsi_pipeline.model.conditions.fitting import MIN_CRASHES, fit_to_hours, mean_factors, site_positions
from vttsi_pipeline.model.conditions.hours import CrashHours, crash_hours
from vttsi_pipeline.model.rates.time_of_week import WEEK_STRENGTHS, smoothed_week
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.history import KINDS
from vttsi_pipeline.validation.measures.bootstrap import Estimate, estimate, site_weights

BASELINE, CALENDAR, WITH_WEATHER = "hour_of_week", "calendar", "calendar_and_weather"
OUTCOMES = {"crashes": KINDS, "vru_crashes": ("vru",)}
_PLACES = 12  # So many crash places stand for the network in each hour.


@dataclass(frozen=True)
class HeldHours:
    """Crashes by kind in whole weeks of local hours: `observed`, and `expected` by each forecast."""

    observed: Mapping[str, np.ndarray]
    expected: Mapping[str, Mapping[str, np.ndarray]]

    def crashes(self, outcome: str) -> float:
        return float(sum(self.observed[kind].sum() for kind in OUTCOMES[outcome]))

    def deviance(self, outcome: str, forecast: str, hours: int) -> np.ndarray:
        """The Poisson deviance of the totals of so many hours, added up for each week."""
        seen, due = (
            np.sum([each[kind] for kind in OUTCOMES[outcome]], axis=0).reshape(-1, hours).sum(axis=1)
            for each in (self.observed, self.expected[forecast])
        )
        each = 2 * (xlogy(seen, seen) - xlogy(seen, due) - seen + due)
        return each.reshape(-1, HOURS_PER_WEEK // hours).sum(axis=1)


def hold_out(
    crashes: pd.DataFrame,
    sites: pd.DataFrame,
    weather: Weather,
    recipe: Recipe,
    start: datetime,
    end: datetime,
) -> HeldHours | None:
    """Fit on the crashes before `start`, and forecast up to `end` in the weather that was then observed."""
    timed, times = has_time_of_day(crashes), crashes["timestamp"]
    earlier, later = crashes[timed & (times < start)], crashes[timed & (times >= start) & (times < end)]
    if len(earlier) < MIN_CRASHES or not len(later):
        return None
    positions = site_positions(sites)
    train, test = (crash_hours(each, recipe, positions[:, -1]) for each in (earlier, later))
    if train is None or test is None:
        return None
    observed = {kind: test.counts(kind) for kind in KINDS}
    weeks = {kind: np.tile(_week(train, kind), test.weeks) * test.covered for kind in KINDS}
    factors: dict[str, Mapping[str, np.ndarray | float]] = {BASELINE: dict.fromkeys(KINDS, 1.0)}
    place = np.repeat(np.random.default_rng(0).choice(train.place, _PLACES), len(test.tick))
    for name, known in {CALENDAR: NO_WEATHER, **({WITH_WEATHER: weather} if len(weather) else {})}.items():
        conditions = fit_to_hours(train, positions, known.observed_before(start), recipe)
        factors[name] = mean_factors(conditions, test, train.places, place, known)

    def scaled(kind: str, factor: np.ndarray | float) -> np.ndarray:
        shape = weeks[kind] * factor
        return shape * observed[kind].sum() / shape.sum()

    return HeldHours(
        observed, {name: {k: scaled(k, each[k]) for k in KINDS} for name, each in factors.items()}
    )


def cut_in_deviance(
    folds: Sequence[HeldHours], outcome: str, forecast: str, hours: int, resamples: int
) -> Estimate:
    """The share of the baseline's deviance that a forecast removes. The interval resamples whole weeks."""
    own, baseline = (
        np.concatenate([fold.deviance(outcome, name, hours) for fold in folds])
        for name in (forecast, BASELINE)
    )
    weights = site_weights(baseline > 0, resamples)
    return estimate(1 - weights @ own / np.maximum(weights @ baseline, 1e-9), int((baseline > 0).sum()))


def _week(train: CrashHours, kind: str) -> np.ndarray:
    counts = train.counts(kind).reshape(-1, HOURS_PER_WEEK).sum(axis=0)
    return smoothed_week(counts, np.ones(HOURS_PER_WEEK), WEEK_STRENGTHS[0])
