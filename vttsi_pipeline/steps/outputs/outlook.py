"""Scores any site and time at usual traffic, through the scoring function of the index. Nothing is stored."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.config import Config
from vttsi_pipeline.data_contracts.outlook import QUALITY
from vttsi_pipeline.errors import UsageError, VttsiError
from vttsi_pipeline.features.clock import first_tick_from, to_times
from vttsi_pipeline.features.conditions.weather import Weather
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.periods import BIN, BINS_PER_DAY, DAY, day_start, days_between
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.index_rows import index_rows
from vttsi_pipeline.steps.index.models_in_use import models_in_use, models_scoring
from vttsi_pipeline.steps.index.stored_weather import load_weather
from vttsi_pipeline.steps.inputs.parking import is_after_retirement
from vttsi_pipeline.storage.days import split_by_day
from vttsi_pipeline.storage.model_store import Entry

DEFAULT_PERIOD = 7 * DAY
MOST_ROWS = 25_000_000
EARLIEST, LATEST = datetime(1950, 1, 1, tzinfo=UTC), datetime(2101, 1, 1, tzinfo=UTC)
ROWS_AT_ONCE = 100_000


def period_of(first: date, last: date) -> tuple[datetime, datetime]:
    """From UTC days, of which `date.min` and `date.max` are not given. By default, seven days from today."""
    start = day_start(datetime.now(UTC).date() if first == date.min else first)
    if last < start.date():
        raise UsageError(
            f"--to {last} is in the past, and the outlook starts today by default. Give --from too."
        )
    # Any day beyond the latest is refused later, and must only not overflow here.
    end = min(start, LATEST) + DEFAULT_PERIOD if last == date.max else min(day_start(last), LATEST) + DAY
    return start, end


def check_request(sites: int, start: datetime, end: datetime, most_rows: int = MOST_ROWS) -> None:
    """Raises UsageError for a request past the limits, before any work is done."""
    if start < EARLIEST or end > LATEST:
        raise UsageError(
            f"The outlook covers the years {EARLIEST.year} to {LATEST.year - 1}. Check the period."
        )
    bins = first_tick_from(end) - first_tick_from(start)
    if sites * bins > most_rows:
        days = most_rows // (sites * BINS_PER_DAY)
        shorter = f"at most {days:,} {'day' if days == 1 else 'days'} at a time, or for " * bool(days)
        other_format = "" if most_rows == MOST_ROWS else f" CSV and Parquet take {MOST_ROWS:,} rows."
        raise UsageError(
            f"The outlook for {sites:,} intersections in this period has {sites * bins:,} rows, and the limit is "
            f"{most_rows:,}. Ask for {shorter}fewer intersections.{other_format}"
        )


def outlook_models(project: Project) -> list[Entry]:
    """Raises VttsiError if the project can have no outlook."""
    if not (entries := models_in_use(project)):
        raise VttsiError(
            "The outlook needs a model, and there is none for these settings. Run `vttsi run` first."
        )
    if project.config.recipe.method == "published" and not project.config.calibration.pinned_model:
        raise _needs_counts()
    return entries


def _needs_counts() -> VttsiError:
    return VttsiError(
        "The `published` method scores a bin against the last day's counts, so it has no outlook. "
        'Use method = "calibrated".'
    )


@dataclass(frozen=True)
class Outlook:
    config: Config
    entries: list[Entry]
    model: Callable[[str], Model]
    weather: Weather

    @classmethod
    def open(cls, project: Project) -> "Outlook":
        load = functools.lru_cache(3)(lambda model_id: project.models.load(model_id)[0])
        return cls(project.config, outlook_models(project), load, load_weather(project.lake))

    def models(self, start: datetime, end: datetime) -> dict[str, Model]:
        found = {
            each.model_id: self.model(each.model_id) for each in models_scoring(self.entries, start, end)
        }
        if any(model.published for model in found.values()):
            raise _needs_counts()
        return found

    def by_day(self, ids: Sequence[str], start: datetime, end: datetime) -> Iterator[tuple[date, pa.Table]]:
        """In pieces of bounded size, by UTC day, intersection and time, as the index is. `ids` are sorted."""
        days = days_between(start.date(), (end - timedelta.resolution).date())
        step = max(ROWS_AT_ONCE // (BINS_PER_DAY * max(len(ids), 1)), 1)
        for some in (days[first : first + step] for first in range(0, len(days), step)):
            for rows in self.by_site(
                ids, max(start, day_start(some[0])), min(end, day_start(some[-1] + DAY))
            ):
                pieces = dict(split_by_day(rows, "bin_start"))
                yield from ((day, pieces.get(str(day), rows.slice(0, 0))) for day in some)

    def by_site(self, ids: Sequence[str], start: datetime, end: datetime) -> Iterator[pa.Table]:
        """In pieces of bounded size, each with the whole period of some intersections."""
        # The limit on change between bins looks back, so a bin's score would otherwise depend on the period.
        lead_in = start - BIN * max(entry.lookback_bins for entry in self.entries)
        models, ticks = self.models(lead_in, end), np.arange(first_tick_from(lead_in), first_tick_from(end))
        step = max(ROWS_AT_ONCE // len(ticks), 1)
        for first in range(0, len(ids), step):
            bins = _without_counts(ids[first : first + step], ticks)
            scores = score_bins(bins, models, start, end, self.weather)
            scores[QUALITY.name] = pd.Categorical.from_codes(np.zeros(len(scores), np.int8), QUALITY.allowed)
            yield self._without_retired(index_rows(scores))

    def _without_retired(self, rows: pa.Table) -> pa.Table:
        if not self.config.ingest.retired:
            return rows
        keys = pa.table(
            {"intersection_id": rows["intersection_id"].cast(pa.string()), "timestamp": rows["bin_start"]}
        )
        return rows.filter(pc.invert(is_after_retirement(keys, self.config)))


def _without_counts(ids: Sequence[str], ticks: np.ndarray) -> pd.DataFrame:
    """Bin features with no measure, which scoring fills with each site's usual traffic."""
    site = pd.Categorical.from_codes(np.repeat(np.arange(len(ids)), len(ticks)), pd.Index(ids, dtype=str))
    bins = {"intersection_id": site, "bin_start": to_times(np.tile(ticks, len(ids)))}
    return pd.DataFrame(bins | {"counted": False, "imputed": True})
