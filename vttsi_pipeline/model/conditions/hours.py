"""Timed crashes, and the hours in which they could have happened, as a table of local weeks by hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vttsi_pipeline.features.clock import HOURS_PER_WEEK, to_months, to_times
from vttsi_pipeline.features.columns import numbers
from vttsi_pipeline.features.conditions.calendar import local_hours
from vttsi_pipeline.features.conditions.sun import unit_vectors
from vttsi_pipeline.features.conditions.weather import BINS_PER_HOUR
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData, count_by_month
from vttsi_pipeline.model.training.history import History, graded_history
from vttsi_pipeline.periods import MINUTES_PER_BIN

WEEKS_PER_YEAR = 52
MOST_YEARS = 10
BINS_OF_HOUR = np.arange(BINS_PER_HOUR) - BINS_PER_HOUR // 2  # Counted from an hour's `tick`.
_FIRST_MONDAY = 4 * 24  # In hours since 1970.
_PLACE_DECIMALS = 2  # About a kilometre.


@dataclass(frozen=True)
class CrashHours:
    """`tick` and `covered` have a value per local hour, in whole weeks from the local hour `first`.

    `hour`, `place` and `is_vru` have one per crash. `place` indexes the unit vectors in `places`.
    """

    first: int
    tick: np.ndarray
    covered: np.ndarray
    hour: np.ndarray
    place: np.ndarray
    is_vru: np.ndarray
    places: np.ndarray

    @property
    def weeks(self) -> int:
        return len(self.tick) // HOURS_PER_WEEK

    @property
    def day(self) -> np.ndarray:
        """Each hour's local day, since 1970."""
        return (self.first + np.arange(len(self.tick))) // 24

    def of_kind(self, kind: str) -> np.ndarray:
        return self.is_vru == (kind == "vru")

    def counts(self, kind: str) -> np.ndarray:
        return np.bincount(self.hour[self.of_kind(kind)], minlength=len(self.tick)).astype(float)

    def sampled_places(self) -> np.ndarray:
        """For each hour, the place of a random crash. It stands for the whole network in that hour.

        Over thousands of hours this averages the places out, at the same cost for a state as for a town.
        """
        return np.random.default_rng(0).choice(self.place, len(self.tick))


def crash_hours(timed: pd.DataFrame, recipe: Recipe, centre: np.ndarray) -> CrashHours | None:
    """The last ten years of some timed crashes, or None if all their times are placeholders.

    A crash without a position is at `centre`.
    """
    position = np.array([numbers(timed, "latitude"), numbers(timed, "longitude")])
    unplaced = np.isnan(position).any(axis=0) | ~position.any(axis=0)
    position = np.where(unplaced, centre[:, None], position).round(_PLACE_DECIMALS)
    place, places = pd.factorize(position[0] + 1j * position[1], sort=True)
    history = _history_by_place(timed, place, recipe)
    if not len(history):
        return None
    hour = local_hours(history.tick, recipe.timezone)
    start, end = hour.min() // 24 * 24, hour.max() // 24 * 24 + 24
    last = end + (_FIRST_MONDAY - end) % HOURS_PER_WEEK
    weeks = min(-(-(last - start) // HOURS_PER_WEEK), MOST_YEARS * WEEKS_PER_YEAR)
    clock = np.arange(last - weeks * HOURS_PER_WEEK, last)
    ticks = _hour_ticks(clock, recipe.timezone)
    covered = (clock >= start) & (clock < end) & np.isin(to_months(ticks), history.months)
    kept = np.isin(hour, clock[covered])
    return CrashHours(
        first=int(clock[0]),
        tick=ticks,
        covered=covered,
        hour=hour[kept] - clock[0],
        place=history.site[kept],
        is_vru=history.is_vru[kept],
        places=unit_vectors(places.real, places.imag),
    )


def _history_by_place(timed: pd.DataFrame, place: np.ndarray, recipe: Recipe) -> History:
    """With places as its sites, a history leaves out missing months and placeholder times, as the rates do."""
    ids = [f"{number:09}" for number in range(place.max() + 1)]
    crashes, times = timed.assign(intersection_id=pd.Categorical.from_codes(place, ids)), timed["timestamp"]
    sites = pd.DataFrame({"intersection_id": ids})
    data = TrainingData(sites, crashes, count_by_month(times), times.max(), pd.DataFrame())
    return graded_history(data, recipe).timed()


def _hour_ticks(clock: np.ndarray, timezone: str) -> np.ndarray:
    """The bin at half past each local hour. An hour that the clocks skip gets one beside it."""
    ticks = clock * BINS_PER_HOUR
    for _ in range(2):
        ticks = ticks + (clock - local_hours(ticks, timezone)) * BINS_PER_HOUR
    minutes = to_times(ticks).tz_convert(timezone).minute.to_numpy()
    return ticks - minutes // MINUTES_PER_BIN + BINS_PER_HOUR // 2
