"""The `conditions` stage: chooses and fits the terms on all timed crashes, matched or not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.clock import HOURS_PER_WEEK, has_time_of_day, tick_start
from vttsi_pipeline.features.columns import first_known, numbers
from vttsi_pipeline.features.conditions.calendar import check_holidays, country_of, holiday_days
from vttsi_pipeline.features.conditions.settings import HOLIDAY_TERMS, WEATHER_TERMS
from vttsi_pipeline.features.conditions.sun import darkness, sun_height
from vttsi_pipeline.features.conditions.weather import MOST_DISTANCE_KM, NO_WEATHER, Weather
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.conditions.hours import BINS_OF_HOUR, WEEKS_PER_YEAR, CrashHours, crash_hours
from vttsi_pipeline.model.conditions.multiplier import ConditionEffects, Conditions, Trial
from vttsi_pipeline.model.conditions.regression import LEAST_GAIN, fit_likelihood
from vttsi_pipeline.model.conditions.season import fit_season, on_curve, spans_the_year, usual_curve
from vttsi_pipeline.model.conditions.terms import Calendar, Moments
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.history import KIND_NAMES, KINDS

MIN_CRASHES = 500  # With fewer, not even darkness can show a clear gain.
MIN_WEEKS = 50
HOLIDAY_YEARS = 30  # A model keeps the holidays of so many years before and after its last crash.
LOW_WEATHER_SHARE = 0.5


def fit_conditions(
    crashes: pd.DataFrame, sites: pd.DataFrame, weather: Weather, recipe: Recipe
) -> Conditions:
    """`sites` are in the model's order. The result does not yet allow for the uplift: see `overlap.py`."""
    timed = crashes[has_time_of_day(crashes)]
    if len(timed) < MIN_CRASHES:
        return _without_effects(f"at least {MIN_CRASHES} crashes with a time of day", weather)
    positions = site_positions(sites)
    return fit_to_hours(crash_hours(timed, recipe, positions[:, -1]), positions, weather, recipe)


def fit_to_hours(
    hours: CrashHours | None, positions: np.ndarray, weather: Weather, recipe: Recipe
) -> Conditions:
    if hours is None or hours.covered.sum() < MIN_WEEKS * HOURS_PER_WEEK:
        return _without_effects("a year of crashes with a time of day", weather)
    fit = _Fit(hours, _calendar(recipe, hours), weather, recipe.settings.disabled_terms)
    kinds = [kind for kind in KINDS if hours.of_kind(kind).sum() >= MIN_CRASHES]
    conditions = Conditions(
        calendar=fit.calendar,
        positions=positions,
        usual_darkness=fit.by_hour_of_week(fit.moments.darkness),
        usual_terms=fit.usual_terms,
        effects={kind: fit.effects(kind) for kind in kinds},
        weather_share=fit.weather_share,
        notes=tuple(
            f"There are fewer than {MIN_CRASHES} timed {KIND_NAMES[kind]} crashes, so they get no conditions."
            for kind in KINDS
            if kind not in kinds
        ),
        warnings=tuple(fit.warnings()),
    )
    return fit.centred(conditions) if conditions.acts else changed(conditions, positions=np.empty(0))


class _WholeHours(Moments):
    @cached_property
    def darkness(self) -> np.ndarray:
        """The hour's mean. Dusk is shorter than an hour, so any one bin's would understate the effect."""
        heights = (sun_height(self.places, self.place, self.tick + step) for step in BINS_OF_HOUR)
        return np.mean([darkness(height) for height in heights], axis=0)


@dataclass(frozen=True)
class _Fit:
    hours: CrashHours
    calendar: Calendar
    weather: Weather
    disabled: tuple[str, ...]

    @cached_property
    def moments(self) -> Moments:
        """One for each hour."""
        hours = self.hours
        return _WholeHours(hours.places, hours.sampled_places(), hours.tick, self.calendar, self.weather)

    @cached_property
    def _measured(self) -> dict[str, np.ndarray]:
        values = np.where(self.hours.covered, self.moments.values(WEATHER_TERMS), np.nan)
        return dict(zip(WEATHER_TERMS, values, strict=True))

    @cached_property
    def weather_share(self) -> float:
        return float((~np.isnan(list(self._measured.values()))).any(axis=0).sum() / self.hours.covered.sum())

    @cached_property
    def usual_terms(self) -> dict[str, np.ndarray]:
        """Of the weather terms that are known at every time of year. The others cannot be used."""
        day = self.hours.day
        return {
            name: usual_curve(day, values)
            for name, values in self._measured.items()
            if spans_the_year(day[~np.isnan(values)])
        }

    @cached_property
    def names(self) -> list[str]:
        return [name for name in ("darkness", *HOLIDAY_TERMS, *self.usual_terms) if name not in self.disabled]

    @cached_property
    def values(self) -> np.ndarray:
        return self._filled(self.moments)

    def effects(self, kind: str) -> ConditionEffects:
        hours, own, names = self.hours, self.hours.of_kind(kind), self.names
        counts, beta, terms, trials = hours.counts(kind), np.zeros(len(names)), list[int](), {}
        if names:
            at_crashes = self._filled(
                replace(self.moments, place=hours.place[own], tick=hours.tick[hours.hour[own]])
            )
            sums = np.array([np.bincount(hours.hour[own], each, len(counts)) for each in at_crashes])
            likelihood = fit_likelihood(self.values, sums, counts, hours.covered)
            terms, gains = likelihood.select()
            beta, errors = likelihood.fit(terms), dict(zip(terms, likelihood.errors(terms), strict=True))
            trials = {name: Trial(gain=gains[n], error=errors.get(n)) for n, name in enumerate(names)}
        season = None
        if "season" not in self.disabled:
            season, gain = self._season(counts, np.exp(beta @ self.values) * hours.covered)
            season, trials["season"] = season if gain > LEAST_GAIN else None, Trial(gain=gain)
        return ConditionEffects(
            crashes=int(own.sum()),
            trials=trials,
            coefficients={names[n]: beta[n] for n in terms},
            season=season,
            usual_weather=self._usual_weather(beta),
        )

    def centred(self, conditions: Conditions) -> Conditions:
        """With each hour of the week averaging 1 over the training years, in the usual weather."""
        place = np.tile(self.moments.place, len(BINS_OF_HOUR))
        means = mean_factors(conditions, self.hours, self.hours.places, place, NO_WEATHER)
        effects = {
            kind: changed(each, centre=np.log(self.by_hour_of_week(means[kind])))
            for kind, each in conditions.effects.items()
        }
        return changed(conditions, effects=effects)

    def by_hour_of_week(self, values: np.ndarray) -> np.ndarray:
        """The mean over whole years, so that no season counts more often than another."""
        weeks = self.hours.weeks // WEEKS_PER_YEAR * WEEKS_PER_YEAR or self.hours.weeks
        return values.reshape(-1, HOURS_PER_WEEK)[-weeks:].mean(axis=0)

    def warnings(self) -> list[str]:
        found = []
        if not self.calendar.country:
            found.append(
                f"The time zone {self.calendar.timezone} does not tell the country, so public holidays are left "
                'out. Set it under [model.holidays], as in country = "US".'
            )
        if len(self.weather) and (self.weather_share < LOW_WEATHER_SHARE or not self.usual_terms):
            outcome = "The others get the season's usual weather" if self.usual_terms else "It is not used"
            found.append(
                f"Observed weather covers {self.weather_share:.0%} of the hours of the crash records. {outcome}. "
                f"Add two years or more of it, in all seasons, from stations within {MOST_DISTANCE_KM:.0f} km."
            )
        return found

    def _filled(self, moments: Moments) -> np.ndarray:
        values = moments.values(self.names)
        for row, name in zip(values, self.names, strict=True):
            if name in self.usual_terms:
                row[:] = first_known(
                    row, on_curve(self.usual_terms[name], moments.time_of_year)[moments.when]
                )
        return values

    def _season(self, counts: np.ndarray, multiplier: np.ndarray) -> tuple[np.ndarray, float]:
        counts, multiplier = (each.reshape(-1, HOURS_PER_WEEK) for each in (counts, multiplier))
        expected = multiplier * counts.sum(axis=0) / multiplier.sum(axis=0)
        return fit_season(
            self.hours.day[::24], *(each.reshape(-1, 24).sum(axis=1) for each in (counts, expected))
        )

    def _usual_weather(self, beta: np.ndarray) -> np.ndarray | None:
        """The log of the weather's mean multiplier at each time of year."""
        used = [n for n, name in enumerate(self.names) if name in WEATHER_TERMS and beta[n]]
        if not used:
            return None
        unknown = np.isnan([self._measured[self.names[n]] for n in used]).all(axis=0)
        multiplier = np.where(unknown, np.nan, np.exp(beta[used] @ self.values[used]))
        return np.log(usual_curve(self.hours.day, multiplier))


def mean_factors(
    conditions: Conditions, hours: CrashHours, places: np.ndarray, place: np.ndarray, weather: Weather
) -> dict[str, np.ndarray]:
    """Each hour's multiplier by kind. `place` runs over the hours several times, each in another of their bins."""
    rounds = len(place) // len(hours.tick)
    tick = (hours.tick + np.resize(BINS_OF_HOUR, rounds)[:, None]).ravel()
    rows = Rows(place, tick, np.arange(len(tick)) % HOURS_PER_WEEK, {})
    found = conditions.at(rows, Moments(places, place, tick, conditions.calendar, weather))
    return {kind: np.resize(found.factor(kind), (rounds, len(hours.tick))).mean(axis=0) for kind in KINDS}


def _without_effects(needed: str, weather: Weather) -> Conditions:
    note = f"Darkness, season, holidays and weather are left out, since they need {needed}."
    # It is a warning only for someone who has gone to the trouble of adding weather.
    return Conditions(warnings=(note,)) if len(weather) else Conditions(notes=(note,))


def site_positions(sites: pd.DataFrame) -> np.ndarray:
    """A row of latitudes and one of longitudes, with the sites' centre last."""
    positions = np.array([numbers(sites, "latitude"), numbers(sites, "longitude")])
    centre = np.nanmedian(positions, axis=1, keepdims=True)
    return np.hstack([np.where(np.isnan(positions), centre, positions), centre]).round(4)


def _calendar(recipe: Recipe, hours: CrashHours) -> Calendar:
    settings, year = recipe.settings.holidays, tick_start(hours.tick[-1]).year
    try:
        check_holidays(settings, recipe.timezone)  # Those of vttsi.toml have passed, but not their overrides.
    except ValueError as error:
        raise VttsiError(f"`holidays` is not usable: {error}.") from None
    full, partial = holiday_days(
        settings, recipe.timezone, range(year - HOLIDAY_YEARS, year + HOLIDAY_YEARS + 1)
    )
    return Calendar(
        timezone=recipe.timezone,
        country=settings.country or country_of(recipe.timezone),
        region=settings.region,
        holidays=full,
        partial_holidays=partial,
    )
