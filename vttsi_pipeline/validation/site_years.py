"""Folds that test every site, counted or not, on a year's crashes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vttsi_pipeline.features.clock import month_ticks, tick_start
from vttsi_pipeline.features.matching import is_gathered, match_crashes
from vttsi_pipeline.features.settings import FeatureSettings
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.cross_validation import crash_folds
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import graded_history
from vttsi_pipeline.network.ids import REGISTER_COLUMNS, RETIRED
from vttsi_pipeline.network.sites import with_crash_sites
from vttsi_pipeline.network.space import in_space, nearest
from vttsi_pipeline.validation.folds import MIN_TRAINING_CRASHES, Fold, Network, without_events
from vttsi_pipeline.validation.units import rows_of, site_hours, with_crashes

# A site's index is its mean at these local hours of a Wednesday, at usual traffic.
_INDEX_HOURS = (8, 17, 22)
_WEDNESDAY = 2


@dataclass(frozen=True)
class Gathering:
    """What it takes, beside the crashes, to gather sites as the project does."""

    roads: pd.DataFrame | None = None
    settings: FeatureSettings = FeatureSettings()  # noqa: RUF009

    def as_known_at(self, data: TrainingData, cutoff: datetime) -> TrainingData:
        """All crashes, matched to the sites that the crashes before the cut-off give."""
        born = is_gathered(data.sites)
        if not born.any():
            return data
        # Retired ids pass to the sites at their places, which keep their counts, but add no site.
        ids = data.sites.loc[born, REGISTER_COLUMNS].assign(source=RETIRED)
        earlier = data.recorded[data.recorded["timestamp"] < cutoff]
        sites = with_crash_sites(data.sites[~born], self.roads, earlier, self.settings.match_radius_m, ids)
        return replace(data, intersections=sites, crashes=match_crashes(data.recorded, sites, self.settings))


def site_year_folds(gathering: Gathering, data: TrainingData, recipe: Recipe, most: int) -> Iterator[Fold]:
    weights = recipe.settings.severity_weights
    for period in crash_folds(graded_history(data, recipe), most):
        if len(period.train) < MIN_TRAINING_CRASHES:
            continue
        end_month = period.test.months[-1] + 1
        known = gathering.as_known_at(data, period.cutoff)
        following = graded_history(known, recipe).between(period.month, end_month)
        if not len(following.months):
            continue
        earlier = known.before(period.cutoff)
        if later_counts := _counted_sites(earlier) < _counted_sites(data) / 2:
            later = (data.bins["bin_start"] >= period.cutoff).to_numpy()
            earlier = replace(earlier, bins=without_events(data.bins, later))
        history, bins = graded_history(earlier, recipe), _usual_bins(known, period.cutoff, recipe.timezone)
        units = site_hours(bins, rows_of(bins, known, recipe.timezone), by_hour=False)
        place = np.arange(history.sites)
        if known is not data:
            place = nearest(in_space(known.sites), in_space(data.sites), np.inf)
        yield Fold(
            cutoff=period.cutoff,
            end=tick_start(int(month_ticks(np.array([end_month]))[0])),
            later_counts=later_counts,
            data=earlier,
            history=history,
            train=with_crashes(units, history, weights),
            test=with_crashes(units, following, weights),
            following=following,
            network=Network(place, len(data.sites), len(period.test)),
        )


def _counted_sites(data: TrainingData) -> int:
    return data.bins["intersection_id"].nunique() if len(data.bins) else 0


def _usual_bins(data: TrainingData, cutoff: datetime, timezone: str) -> pd.DataFrame:
    """Bins without measures, which are scored as they are in the outlook."""
    day = pd.Timestamp(cutoff.date()) + pd.Timedelta(days=7 + _WEDNESDAY - cutoff.weekday())
    times = pd.DatetimeIndex([day.replace(hour=hour) for hour in _INDEX_HOURS]).tz_localize(
        ZoneInfo(timezone)
    )
    keys = pd.MultiIndex.from_product([data.sites["intersection_id"], times.tz_convert("UTC").as_unit("us")])
    return keys.to_frame(index=False, name=["intersection_id", "bin_start"])
