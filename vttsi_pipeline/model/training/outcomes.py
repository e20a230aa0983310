"""What traffic is fitted to predict: the next bin's safety events, or crashes at that site and hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np

from vttsi_pipeline.features.clock import (
    HOURS_IN_SLOT,
    HOURS_PER_WEEK,
    first_tick_from,
    tick_start,
    to_months,
)
from vttsi_pipeline.features.columns import first_known, from_keys, to_keys
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.training.cross_validation import crash_folds, rolling_periods
from vttsi_pipeline.model.training.history import KINDS, History
from vttsi_pipeline.periods import BINS_PER_DAY, BINS_PER_YEAR

OutcomeName = Literal["events", "crashes"]
MAX_EVENT_ROWS = 40_000
MAX_QUIET_ROWS = 60_000
MAX_CRASH_ROWS = 200_000
_SILENT_EVENTS = 12  # A silence in which this many events were due is a feed that was down.


@dataclass(frozen=True)
class Tally:
    """For each unit in some period: its outcomes by kind, and how many bins it stands for there."""

    counts: Mapping[str, np.ndarray]
    bins: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.counts["vehicle"] + self.counts["vru"]


@dataclass(frozen=True)
class OutcomeFold:
    """`history` holds the crashes that the fold may know."""

    cutoff: datetime
    train: Tally
    test: Tally
    history: History


@dataclass(frozen=True)
class Outcome:
    """Outcomes belong to units: single bins for events, and a site's slots for crashes."""

    name: OutcomeName
    rows: Rows
    unit: np.ndarray
    whole: Tally
    folds: list[OutcomeFold]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.unit)

    @cached_property
    def site(self) -> np.ndarray:
        """Each unit's."""
        return self.by_unit(self.rows.site).round().astype(np.intp)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """The mean over each unit's rows."""
        return values if self.name == "events" else np.bincount(self.unit, values) / self.sizes

    def known_before(self, rows: Rows, fold: OutcomeFold) -> np.ndarray:
        """The bins that a fold may learn from. A crash fold gets all: counts are often newer than it."""
        earlier = rows.tick < first_tick_from(fold.cutoff)
        return earlier if self.name == "events" and earlier.any() else np.ones(len(rows), bool)


def build_outcome(name: OutcomeName, rows: Rows, history: History, folds: int) -> Outcome:
    return (_event_outcome if name == "events" else _crash_outcome)(rows, history, folds)


def _crash_outcome(rows: Rows, history: History, most: int) -> Outcome:
    rows = rows.sample(MAX_CRASH_ROWS)
    cells, unit = np.unique(rows.cell, return_inverse=True)
    share = HOURS_IN_SLOT[cells % len(HOURS_IN_SLOT)] / HOURS_PER_WEEK

    def tally(period: History) -> Tally:
        counts = {kind: period.of_kind(kind).by_cell().ravel()[cells] for kind in KINDS}
        timed = max(len(period.timed()), 1) / max(len(period), 1)
        return Tally(counts, share * period.years.sum() * BINS_PER_YEAR * timed)

    folds = [
        OutcomeFold(f.cutoff, tally(f.train), tally(f.test), f.train) for f in crash_folds(history, most)
    ]
    return Outcome("crashes", rows, unit, tally(history), folds)


def _event_outcome(rows: Rows, history: History, most: int) -> Outcome:
    """Each bin is paired with the events of the next, so no event is both a feature and its own outcome."""
    events, vru_events = first_known(rows["events"], 0.0), first_known(rows["vru_events"], 0.0)
    paired = np.flatnonzero((np.diff(to_keys(rows.site, rows.tick)) == 1) & watched(rows, events)[1:])
    kept, weights = _thin(events[paired + 1] > 0)
    now, later = paired[kept], paired[kept] + 1
    counts = {"vehicle": events[later] - vru_events[later], "vru": vru_events[later]}
    day = rows.tick[later] // BINS_PER_DAY

    def tally(inside: np.ndarray) -> Tally:
        return Tally({kind: counts[kind] * inside for kind in KINDS}, weights * inside)

    days, folds = np.unique(day), []
    for first, end in rolling_periods(days, max(len(days) // (most + 2), 1), most):
        known = history.before(int(to_months(np.array([first * BINS_PER_DAY]))[0]))
        train, test = tally(day < first), tally((day >= first) & (day < end))
        folds.append(
            OutcomeFold(tick_start(first * BINS_PER_DAY), train, test, known if len(known) else history)
        )
    return Outcome("events", rows.take(now), np.arange(len(now)), tally(np.ones(len(now), bool)), folds)


def watched(rows: Rows, events: np.ndarray) -> np.ndarray:
    """Bins in which events were being logged. A site or a spell without a feed is not free of events."""
    if not events.any():
        return np.zeros(len(rows), bool)
    site_days, at = np.unique(to_keys(rows.site, rows.tick // BINS_PER_DAY), return_inverse=True)
    site = from_keys(site_days)[0]
    logged, bins = np.bincount(at, events > 0), np.bincount(at)
    days_with = np.bincount(site, logged > 0)
    # Spells are runs of a site's days with no event; each day with one is a run of its own.
    spell = np.cumsum((logged > 0) | np.append(True, (logged[:-1] > 0) | (np.diff(site) != 0)))
    silent_bins = np.bincount(spell, bins)[spell]
    site_logged, site_bins = np.bincount(site, logged)[site], np.bincount(site, bins)[site]
    due = site_logged * silent_bins / np.maximum(site_bins - silent_bins, 1)
    down = (logged == 0) & (silent_bins >= BINS_PER_DAY) & (due > _SILENT_EVENTS)
    return ((days_with[site] > 0) & ~down)[at] & ~np.isnan(rows["events"])


def _thin(eventful: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep most bins with an event and a sample of the quiet ones, which then each stand for several."""
    hit_share = min(1, MAX_EVENT_ROWS / max(eventful.sum(), 1))
    quiet_share = min(hit_share, MAX_QUIET_ROWS / max((~eventful).sum(), 1))
    chance = np.where(eventful, hit_share, quiet_share)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(eventful)) < chance)
    return kept, hit_share / chance[kept]
