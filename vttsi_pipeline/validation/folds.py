"""Rolling-origin folds: what a method may learn from, and what it is then tested on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import datetime

import numpy as np
import pandas as pd

from vttsi_pipeline.features.clock import month_ticks, tick_start
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.cross_validation import crash_folds, rolling_periods
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import History, graded_history
from vttsi_pipeline.periods import BINS_PER_DAY
from vttsi_pipeline.validation.units import (
    Units,
    counted_bins,
    hide_disturbed,
    next_bins,
    rows_of,
    site_hours,
    with_crashes,
)

MIN_OUTCOMES = 100  # Held-out outcomes below which no verdict is given.
MIN_TRAINING_CRASHES = 5
_MOST_LIVE_FOLDS = 3


@dataclass(frozen=True)
class Network:
    """Of a fold that tests every site, and may have found its own.

    `place` is each site's nearest among the `places` of the whole project, by which the folds are resampled
    together. `crashes` counts the held-out crashes at any of those.
    """

    place: np.ndarray
    places: int
    crashes: int


@dataclass(frozen=True)
class Holdout:
    """`data` and `history` are all that may be learnt from. `test` runs from `cutoff` to `end`.

    `later_counts` marks a fold that predates the counts, and so borrows them to describe its sites.
    `following` holds the test period's crashes, at all sites and hours; it is None in a fold of bins.
    """

    cutoff: datetime
    end: datetime
    later_counts: bool
    data: TrainingData
    history: History
    test: Units
    following: History | None
    network: Network | None = field(default=None, kw_only=True)

    @property
    def places(self) -> int:
        return self.network.places if self.network else self.history.sites

    @property
    def tested_places(self) -> np.ndarray:
        return self.network.place[self.test.site] if self.network else self.test.site


@dataclass(frozen=True)
class Fold(Holdout):
    """`train` is the fold's past, in the same kind of units as its test."""

    train: Units

    def holdout(self) -> Holdout:
        """What is worth its memory after the fits: neither `train` nor the arrays that `data` has memoised."""
        kept = {each.name: getattr(self, each.name) for each in fields(Holdout)}
        return Holdout(**kept | {"data": replace(self.data)})


def site_hour_folds(data: TrainingData, recipe: Recipe, most: int) -> Iterator[Fold]:
    """Each tests on the crashes of 12 months, in the site-hours that have counts."""
    everything, weights = graded_history(data, recipe), recipe.settings.severity_weights
    bins, rows = counted_bins(data, recipe.timezone)
    by_hour = len(everything.timed()) >= len(everything) / 2
    for period in crash_folds(everything, most):
        if len(period.train) < MIN_TRAINING_CRASHES or not len(rows):
            continue
        first, end = month_ticks(np.array([period.month, period.test.months[-1] + 1])).tolist()
        earlier, known = data.before(period.cutoff), rows.tick < first
        later_counts = len(np.unique(rows.site[known])) < len(np.unique(rows.site)) / 2
        if later_counts:
            known = np.ones(len(rows), bool)
            earlier = replace(earlier, bins=without_events(bins, rows.tick >= first))
        history = graded_history(earlier, recipe)
        train = site_hours(*counted_bins(earlier, recipe.timezone), by_hour)
        # A site-hour is scored on the test period's own traffic if it has any, or else on what was known.
        during = (rows.tick >= first) & (rows.tick < end)
        tested = during | (known & ~np.isin(rows.cell, rows.cell[during]))
        shown = without_events(bins, rows.tick >= end)[tested]
        test = site_hours(*hide_disturbed(shown, rows_of(shown, data, recipe.timezone), everything), by_hour)
        yield Fold(
            cutoff=period.cutoff,
            end=tick_start(end),
            later_counts=later_counts,
            data=earlier,
            history=history,
            train=with_crashes(train, history, weights),
            test=with_crashes(test, period.test, weights),
            following=period.test,
        )


def next_bin_folds(data: TrainingData, recipe: Recipe, most: int) -> Iterator[Fold]:
    """Each tests on a run of counted days. There are none unless many outcomes fell in counted bins."""
    everything, (bins, rows) = graded_history(data, recipe), counted_bins(data, recipe.timezone)
    totals = {name: each.sum() for name, each in next_bins(bins, rows, everything).observed.items()}
    outcomes = [name for name, total in totals.items() if total >= MIN_OUTCOMES]
    day, most = rows.tick // BINS_PER_DAY, min(most, _MOST_LIVE_FOLDS)
    days = np.unique(day)
    for first, end in rolling_periods(days, max(len(days) // (most + 2), 1), most) if outcomes else ():
        if (everything.tick < first * BINS_PER_DAY).sum() < MIN_TRAINING_CRASHES:
            continue
        cutoff = tick_start(first * BINS_PER_DAY)
        earlier = data.before(cutoff)
        history = graded_history(earlier, recipe)
        train = _only(next_bins(*_take(bins, rows, day < first), history), outcomes)
        test = _only(next_bins(*_take(bins, rows, (day >= first) & (day < end)), everything), outcomes)
        if len(train) and len(test):
            yield Fold(cutoff, tick_start(end * BINS_PER_DAY), False, earlier, history, test, None, train)


def _take(bins: pd.DataFrame, rows: Rows, kept: np.ndarray) -> tuple[pd.DataFrame, Rows]:
    return bins[kept], rows.take(kept)


def _only(units: Units, outcomes: list[str]) -> Units:
    return replace(units, observed={name: units.observed[name] for name in outcomes})


def without_events(bins: pd.DataFrame, later: np.ndarray) -> pd.DataFrame:
    """Borrowed bins lend their traffic. Their events are outcomes, and stay unseen."""
    names = [name for name in ("events", "vru_events", "major_event") if name in bins]
    return bins.assign(**{name: bins[name] * ~later for name in names})
