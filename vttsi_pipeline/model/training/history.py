"""Matched crashes as arrays, with the months that their records cover."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.clock import (
    SLOT_OF_HOUR,
    SLOTS,
    has_time_of_day,
    hour_of_week,
    known_to,
    period_bounds,
    spread_over_years,
    to_months,
    to_ticks,
)
from vttsi_pipeline.features.columns import is_one_of, numbers, positions_in
from vttsi_pipeline.model.settings import Recipe, SeverityWeights
from vttsi_pipeline.model.training.coverage import covered_years
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.kabco import kabco_codes

KINDS = ("vehicle", "vru")
KIND_NAMES = {"vehicle": "vehicle", "vru": "VRU"}
_UNDATED_SHARE = 0.05  # With fewer crashes that lack a month, the months of a year still mean something.


@dataclass(frozen=True)
class History:
    """`months` lists the covered months and `years` their lengths; the other arrays have a value per crash.

    The crashes are in the order of time.
    `hour` is the local hour of the week, or -1 where the time of day is not known. The crashes of
    `whole_years` (counted from 1970) have only their year: their `month` is December, and no period may start
    or end inside such a year.
    """

    sites: int
    months: np.ndarray
    years: np.ndarray
    site: np.ndarray
    tick: np.ndarray
    month: np.ndarray
    hour: np.ndarray
    is_vru: np.ndarray
    harm: np.ndarray
    kabco: np.ndarray
    warnings: tuple[str, ...] = ()
    whole_years: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.site)

    def take(self, kept: np.ndarray) -> "History":
        return self if kept.all() else self._at(np.flatnonzero(kept))

    def _at(self, which: np.ndarray | slice) -> "History":
        names = ("site", "tick", "month", "hour", "is_vru", "harm", "kabco")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    def of_kind(self, kind: str) -> "History":
        return self.take(self.is_vru == (kind == "vru"))

    def timed(self) -> "History":
        return self.take(self.hour >= 0)

    def between(self, first: float, end: float) -> "History":
        """The months from `first` up to, and without, `end`. A whole year that either would cut is left out."""
        starts, ends = period_bounds(self.months, self.whole_years)
        kept = (starts >= first) & (ends <= end)
        months = self.months[kept]
        span = np.searchsorted(self.month, [months[0], months[-1] + 1]) if len(months) else (0, 0)
        return replace(self._at(slice(*span)), months=months, years=self.years[kept])

    def before(self, month: int) -> "History":
        return self.between(-np.inf, month)

    def recency(self, half_life_years: float | None) -> np.ndarray:
        """Each crash's weight: 1 in the last month, and half as much for each half-life before it."""
        if half_life_years is None or not len(self):
            return np.ones(len(self))
        first, end = period_bounds(np.arange(self.month[0], self.month[-1] + 1), self.whole_years)
        by_month = 0.5 ** ((self.months[-1] - (first + end - 1) / 2) / (12 * half_life_years))
        return by_month[self.month - self.month[0]]

    def by_site(self, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.site, weights, self.sites).astype(float)

    def by_month(self) -> np.ndarray:
        counts = np.bincount(np.searchsorted(self.months, self.month), minlength=len(self.months))
        return spread_over_years(counts, self.months, self.whole_years)

    def by_cell(self) -> np.ndarray:
        """Timed crashes in a table of sites by slots."""
        timed = self.hour >= 0
        cells = self.site[timed] * SLOTS + SLOT_OF_HOUR[self.hour[timed]]
        return np.bincount(cells, minlength=self.sites * SLOTS).reshape(-1, SLOTS).astype(float)


def is_vru_crash(crashes: pd.DataFrame) -> np.ndarray:
    return (numbers(crashes, "pedestrians") > 0) | (numbers(crashes, "bicycles") > 0)


def _grades(crashes: pd.DataFrame) -> np.ndarray:
    if "severity" not in crashes:
        return np.ones(len(crashes), int)
    return 1 + is_one_of(crashes, "severity", ["injury"]) + 2 * is_one_of(crashes, "severity", ["fatal"])


def harm_of(graded: History, weights: SeverityWeights) -> np.ndarray:
    return np.array([weights.pdo, weights.injury, weights.fatal], float)[graded.harm.astype(int) - 1]


# Every stage of a fit asks for the history, and a whole city's takes half a second.
_HISTORIES: WeakKeyDictionary[TrainingData, tuple[str, History]] = WeakKeyDictionary()


def crash_history(data: TrainingData, recipe: Recipe) -> History:
    """The crashes of the covered months. Without any, no rate can be told, which is an error."""
    graded = graded_history(data, recipe)
    return replace(graded, harm=harm_of(graded, recipe.settings.severity_weights))


def graded_history(data: TrainingData, recipe: Recipe) -> History:
    """The same, with `harm` 1, 2 or 3 for the severity, which a project's weights may not tell apart."""
    if data not in _HISTORIES or _HISTORIES[data][0] != recipe.timezone:
        _HISTORIES[data] = recipe.timezone, _graded_history(data, recipe.timezone)
    return _HISTORIES[data][1]


def _graded_history(data: TrainingData, timezone: str) -> History:
    sites, crashes = pd.Index(data.sites["intersection_id"]), data.crashes
    site = positions_in(sites, crashes["intersection_id"]) if len(crashes) else np.empty(0, int)
    if not len(known := np.flatnonzero(site >= 0)):
        raise VttsiError(_why_no_crashes(int(data.crash_months.sum())))
    tick, grade, is_vru = to_ticks(crashes["timestamp"]), _grades(crashes), is_vru_crash(crashes)
    # A fixed order makes every sum, and so the model, independent of the order of the input rows.
    order = known[np.argsort((((tick * len(sites) + site) * 2 + is_vru) * 4 + grade)[known], kind="stable")]
    site, tick, harm, is_vru = site[order], tick[order], grade[order].astype(float), is_vru[order]
    kabco, whole_years = kabco_codes(crashes)[order], _whole_years(data)
    months, years = _coverage(data, tick, whole_years)
    hour, time_warnings = _hours(has_time_of_day(crashes)[order], tick, timezone)
    month = to_months(tick)
    covered = np.isin(month, months[years > 0])
    if not covered.any():
        raise VttsiError(_why_no_crashes(int(data.crash_months.sum())))
    warnings = (*_coverage_warnings(months, years, int((~covered).sum())), *time_warnings)
    months, years = months[years > 0], years[years > 0]
    history = History(
        len(sites), months, years, site, tick, month, hour, is_vru, harm, kabco, warnings, whole_years
    )
    return history.take(covered)


def month_name(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def _why_no_crashes(recorded: int) -> str:
    if not recorded:
        return (
            "There are no crashes to fit a model on. "
            "Put at least a year of crash records in data/crashes/, or fit a later month."
        )
    return (
        f"None of the {recorded:,} crashes belongs to an intersection, so no model can be fitted. Check that "
        "both tables cover the same area with latitude and longitude the right way round, or raise "
        "`match_radius_m` under [features]."
    )


def _whole_years(data: TrainingData) -> tuple[int, ...]:
    """The years in which many crashes have no month."""
    crashes = data.crashes
    has_only_year = known_to(crashes, "year")
    if not has_only_year.any():
        return ()
    share = pd.Series(has_only_year).groupby(to_months(to_ticks(crashes["timestamp"])) // 12).mean()
    # A small network may have a year without a matched crash. It is taken to be like the nearest year.
    recorded = to_months(to_ticks(pd.to_datetime(data.crash_months.index, utc=True))) // 12
    share = share.reindex(np.union1d(share.index, recorded), method="nearest")
    return tuple(share.index[share >= _UNDATED_SHARE].tolist())


def _coverage(
    data: TrainingData, matched: np.ndarray, whole_years: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    stated = data.crash_months[data.crash_months > 0]
    stated_months = to_months(to_ticks(pd.to_datetime(stated.index, utc=True)))
    first, end = period_bounds(np.concatenate([stated_months, to_months(matched)]), whole_years)
    months = np.arange(first.min(), end.max())
    recorded = np.maximum(
        np.bincount(stated_months - months[0], stated.to_numpy(float), len(months)),
        np.bincount(to_months(matched) - months[0], minlength=len(months)),
    )
    last = matched.max() if data.last_crash is None else to_ticks(pd.DatetimeIndex([data.last_crash]))[0]
    undated = to_months(to_ticks(data.crashes["timestamp"][known_to(data.crashes, "month")]))
    return months, covered_years(months, recorded, matched, int(last), whole_years, undated)


def _coverage_warnings(months: np.ndarray, years: np.ndarray, left_out: int) -> list[str]:
    found = []
    # The last month is often just begun, if only by the hours between local and UTC midnight.
    missing = months[1:-1][years[1:-1] == 0]
    if len(missing):
        found.append(
            f"Crash records are missing or thin in {len(missing)} months between {month_name(missing[0])} "
            f"and {month_name(missing[-1])}. Those months are not counted as free of crashes: they are left "
            f"out, with their {left_out:,} matched crashes."
        )
    if years.sum() < 0.95:
        found.append(
            f"Crash records cover only {years.sum() * 12:.1f} months, so yearly rates are rough. "
            "Three years or more are advisable."
        )
    return found


def _hours(is_timed: np.ndarray, tick: np.ndarray, timezone: str) -> tuple[np.ndarray, list[str]]:
    hour, found = hour_of_week(tick, timezone), []
    hour[~is_timed] = -1
    by_clock = np.bincount(hour[hour >= 0] % 24, minlength=24)
    beside = np.maximum(np.roll(by_clock, 1), np.roll(by_clock, -1)) + 1
    # Files put an unknown time at midnight or noon, which would make that hour look the worst of the day.
    for heap in np.flatnonzero((by_clock > 3 * beside) & (by_clock > beside + 6 * np.sqrt(beside))):
        heaped = np.flatnonzero((hour >= 0) & (hour % 24 == heap))
        # As many stay as the neighbouring hours suggest, or this hour would look free of crashes.
        due = (by_clock[heap - 1] + by_clock[(heap + 1) % 24]) // 2
        hour[np.delete(heaped, np.linspace(0, len(heaped) - 1, due).astype(int))] = -1
        found.append(
            f"{by_clock[heap]:,} crashes are timed in the hour from {heap:02}:00, far more than in the hours "
            "beside it. That looks like a placeholder, so the excess counts as having no time of day."
        )
    return hour, found
