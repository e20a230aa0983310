"""What is forecast and counted: a site's hour of a day type, a whole site, or one bin."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vttsi_pipeline.features.clock import HOURS_IN_SLOT, HOURS_PER_WEEK, SLOT_OF_HOUR, SLOTS, to_months
from vttsi_pipeline.features.columns import first_known, flags, group_means, to_keys
from vttsi_pipeline.features.rows import MEASURES, Rows
from vttsi_pipeline.model.settings import SeverityWeights
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import History, harm_of
from vttsi_pipeline.model.training.outcomes import watched
from vttsi_pipeline.periods import BINS_PER_DAY, BINS_PER_YEAR

CRASH_COUNTS = ("crashes", "vru_crashes", "severe_crashes")
EVENT_COUNTS = ("events", "vru_events")
# A crash timed to the hour may be up to three bins later, and its queue may last an hour more.
_DISTURBED_BINS = 8

# Each row is a span of the week, as weights of its 168 hours.
_BY_SLOT = (np.arange(SLOTS)[:, None] == SLOT_OF_HOUR) / HOURS_IN_SLOT[:, None]
_WHOLE_WEEK = np.full((1, HOURS_PER_WEEK), 1 / HOURS_PER_WEEK)
_BY_HOUR = np.eye(HOURS_PER_WEEK)


@dataclass(frozen=True)
class Units:
    """`bins` and `rows` hold the same traffic. `unit` gives each row's unit, or -1 if it is only context.

    `site`, `span` and, for each outcome, `observed` and `exposure` (in bins) have a value per unit.
    """

    bins: pd.DataFrame
    rows: Rows
    unit: np.ndarray
    site: np.ndarray
    span: np.ndarray
    spans: np.ndarray
    observed: Mapping[str, np.ndarray]
    exposure: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.site)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each unit's rows that have a value; NaN if none has."""
        return group_means(values, self.unit, len(self))

    def over_span(self, week: np.ndarray) -> np.ndarray:
        """The mean over each unit's hours of 168 values, or of a table of sites by hours."""
        by_span = week @ self.spans.T
        return by_span[self.span] if week.ndim == 1 else by_span[self.site, self.span]


def crash_weights(history: History, weights: SeverityWeights) -> dict[str, np.ndarray]:
    """What each crash of a graded history adds to each outcome."""
    return {
        "crashes": np.ones(len(history)),
        "vru_crashes": history.is_vru.astype(float),
        "severe_crashes": (history.harm > 1).astype(float),
        "harm": harm_of(history, weights),
    }


def counted_bins(data: TrainingData, timezone: str) -> tuple[pd.DataFrame, Rows]:
    """The observed bins, sorted by key. No bin is marked as holding a crash, which would lift its index."""
    everything = rows_of(data.bins, data, timezone)
    kept = np.flatnonzero(flags(data.bins, "counted", True) & (everything.site < len(data.sites)))
    kept = kept[np.argsort(to_keys(everything.site[kept], everything.tick[kept]), kind="stable")]
    return data.bins.iloc[kept].assign(major_crash=False).reset_index(drop=True), everything.take(kept)


def rows_of(bins: pd.DataFrame, data: TrainingData, timezone: str) -> Rows:
    names = (*MEASURES, "events", "vru_events", *data.extra_terms)
    return Rows.of(bins, data.sites["intersection_id"], timezone, names)


def some_days(bins: pd.DataFrame, rows: Rows, enough: int) -> tuple[pd.DataFrame, Rows]:
    """Whole days, drawn at random until they hold enough bins."""
    days, day, sizes = np.unique(rows.tick // BINS_PER_DAY, return_inverse=True, return_counts=True)
    order = np.random.default_rng(0).permutation(len(days))
    kept = np.isin(day, order[: np.searchsorted(sizes[order].cumsum(), enough) + 1])
    return bins[kept], rows.take(kept)


def hide_disturbed(bins: pd.DataFrame, rows: Rows, history: History) -> tuple[pd.DataFrame, Rows]:
    """Blank what was measured during and just after a crash, or its queue would seem to have foretold it."""
    timed = history.timed()
    crashes, keys = np.sort(to_keys(timed.site, timed.tick)), to_keys(rows.site, rows.tick)
    hidden = np.searchsorted(crashes, keys, "right") > np.searchsorted(
        crashes, keys - _DISTURBED_BINS, "right"
    )
    values = {name: np.where(hidden, np.nan, column) for name, column in rows.values.items()}
    blanked = bins.assign(**values, major_event=flags(bins, "major_event") & ~hidden)
    return blanked, Rows(rows.site, rows.tick, rows.hour, values)


def site_hours(bins: pd.DataFrame, rows: Rows, by_hour: bool) -> Units:
    """One unit per counted site and slot; or, where crashes have no times, one per counted site."""
    cells, unit = np.unique(rows.cell if by_hour else rows.site * SLOTS, return_inverse=True)
    return Units(
        bins, rows, unit, cells // SLOTS, cells % SLOTS, _BY_SLOT if by_hour else _WHOLE_WEEK, {}, {}
    )


def with_crashes(units: Units, period: History, weights: SeverityWeights) -> Units:
    """Site-hours with the crashes of a period. Crashes without a time shorten the exposure in proportion."""
    by_hour = len(units.spans) > 1
    placed = period.timed() if by_hour else period
    cell = placed.site * SLOTS + (SLOT_OF_HOUR[placed.hour] if by_hour else 0)
    observed = {
        outcome: np.bincount(cell, each, period.sites * SLOTS).astype(float)[units.site * SLOTS + units.span]
        for outcome, each in crash_weights(placed, weights).items()
    }
    share = (units.spans > 0).mean(axis=1)[units.span] * max(len(placed), 1) / max(len(period), 1)
    exposure = dict.fromkeys(observed, share * period.years.sum() * BINS_PER_YEAR)
    return replace(units, observed=observed, exposure=exposure)


def next_bins(bins: pd.DataFrame, rows: Rows, history: History) -> Units:
    """One unit per bin, with the outcomes of the bin after it. Where none could be logged, exposure is 0."""
    keys = to_keys(rows.site, rows.tick)
    now = np.flatnonzero(np.diff(keys) == 1)
    later, unit = now + 1, np.full(len(rows), -1)
    unit[now] = np.arange(len(now))
    events = {name: first_known(rows[name], 0.0) for name in EVENT_COUNTS}
    exposure = dict.fromkeys(EVENT_COUNTS, watched(rows, events["events"])[later].astype(float))
    recorded = np.isin(to_months(rows.tick[later]), history.months)
    recorded &= rows.tick[later] <= history.tick.max(initial=0)
    # A count spread over its hour already knows what a crash later in that hour did to traffic.
    exposure["crashes"] = (recorded & ~flags(bins, "imputed")[now]).astype(float)
    crashes = np.sort(to_keys(history.timed().site, history.timed().tick))
    counts = {name: column[later] for name, column in events.items()}
    counts["crashes"] = np.searchsorted(crashes, keys[later], "right") - np.searchsorted(crashes, keys[later])
    observed = {name: count * exposure[name] for name, count in counts.items()}
    return Units(bins, rows, unit, rows.site[now], rows.hour[now], _BY_HOUR, observed, exposure)
