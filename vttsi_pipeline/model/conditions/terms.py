"""The terms of the conditions, and their values at places and times."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.features.conditions.calendar import is_year_end, local_hours, time_of_year
from vttsi_pipeline.features.conditions.settings import HOLIDAY_TERMS
from vttsi_pipeline.features.conditions.sun import darkness, sun_height
from vttsi_pipeline.features.conditions.weather import Readings, Weather
from vttsi_pipeline.features.frozen import Array, Frozen

NIGHT_ENDS = 6  # The local hour.


class Calendar(Frozen):
    """Holidays as days since 1970. A model keeps them, so that no library's update can change its scores."""

    timezone: str = "UTC"
    country: str | None = None
    region: str | None = None
    holidays: Array = np.empty(0)
    partial_holidays: Array = np.empty(0)

    def terms(self, clock: np.ndarray) -> dict[str, np.ndarray]:
        """Whether each term holds in each local hour. At most one does."""
        at, parts_of_days = pd.factorize(clock // 24 * 2 + (clock % 24 < NIGHT_ENDS))
        day, night = parts_of_days // 2, parts_of_days % 2 == 1
        monday = day - (day + 3) % 7  # 1970 began on a Thursday.

        def is_holiday(days: np.ndarray) -> np.ndarray:
            return np.isin(days, self.holidays)

        def is_free(days: np.ndarray) -> np.ndarray:
            return is_holiday(days) | (days < monday) | (days >= monday + 5)

        holiday, weekend = is_holiday(day), day >= monday + 5
        cases = {
            "holiday_night": holiday & night,
            "weekend_holiday": holiday & weekend,
            "holiday": holiday,
            "long_weekend": weekend & (is_holiday(monday + 4) | is_holiday(monday + 7)),
            "ordinary": weekend | night,
            "year_end": is_year_end(day),
            "partial_holiday": np.isin(day, self.partial_holidays),
            "bridge_day": is_free(day - 1) & is_free(day + 1),
        }
        first = np.select(list(cases.values()), list(range(len(cases))), -1)[at]
        return {name: first == list(cases).index(name) for name in HOLIDAY_TERMS}


@dataclass(frozen=True)
class Moments:
    """Bins at places. `place` indexes the unit vectors in `places`.

    `time_of_year` and `holidays` have a value for each distinct bin, and `when` gives each row's.
    """

    places: np.ndarray
    place: np.ndarray
    tick: np.ndarray
    calendar: Calendar
    weather: Weather

    @cached_property
    def _clock(self) -> tuple[np.ndarray, np.ndarray]:
        when, distinct = pd.factorize(self.tick)
        return when, local_hours(distinct, self.calendar.timezone)

    @property
    def when(self) -> np.ndarray:
        return self._clock[0]

    @cached_property
    def time_of_year(self) -> np.ndarray:
        return time_of_year(self._clock[1] // 24)

    @cached_property
    def holidays(self) -> dict[str, np.ndarray]:
        return self.calendar.terms(self._clock[1])

    @cached_property
    def darkness(self) -> np.ndarray:
        return darkness(sun_height(self.places, self.place, self.tick))

    @cached_property
    def readings(self) -> Readings:
        return self.weather.at(self.places, self.place, self.tick)

    def values(self, names: Collection[str]) -> np.ndarray:
        """A row for each term, with NaN where the weather is not known."""

        def of(name: str) -> np.ndarray:
            if name in HOLIDAY_TERMS:
                return self.holidays[name][self.when]
            return self.darkness if name == "darkness" else self.readings.values[name][self.readings.cell]

        return np.array([of(name) for name in names], float).reshape(len(names), len(self.tick))
