"""The bins that set a model's scales."""

from functools import lru_cache

import numpy as np

from vttsi_pipeline.features.clock import HOURS_PER_WEEK
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows

REFERENCE_BINS = 200_000
MIN_SLOTS = 6  # On a scale set by a few hours of one night, every daytime bin would be critical.


def counted_reference(rows: Rows, sites: int) -> Rows:
    """A sample of the training bins. If they span too few hours, each site's typical week stands in."""
    if _spans_the_day(rows):
        return rows.sample(REFERENCE_BINS)
    return _typical_week(np.arange(sites), min(sites * HOURS_PER_WEEK, REFERENCE_BINS))


def network_reference(rows: Rows, profiles: SiteProfiles) -> Rows:
    """As `counted_reference`, with the typical week of the sites without counts, in their share of all sites.

    Counted sites are mostly the busy ones. A few of them must not set the scale for a whole city.
    """
    sites, uncounted = len(profiles.sites), np.flatnonzero(profiles.bins[:-1] == 0)
    if not len(uncounted) or not _spans_the_day(rows):
        return counted_reference(rows, sites)
    share = len(uncounted) / sites
    size = min(REFERENCE_BINS, len(rows) / (1 - share))
    parts = rows.sample(int(np.ceil(size * (1 - share)))), _typical_week(uncounted, round(size * share))
    site, tick, hour = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("site", "tick", "hour")
    )
    return Rows(site, tick, hour, {name: np.concatenate([p[name] for p in parts]) for name in rows.values})


def _spans_the_day(rows: Rows) -> bool:
    return len(np.unique(rows.slot)) >= MIN_SLOTS


def _typical_week(sites: np.ndarray, size: int) -> Rows:
    """The same hours every time. None comes twice before all have come once."""
    position, hour = np.divmod(_some_cells(len(sites) * HOURS_PER_WEEK, size), HOURS_PER_WEEK)
    return Rows(sites[position], hour * 4, hour, {})


@lru_cache(maxsize=2)
def _some_cells(cells: int, size: int) -> np.ndarray:
    """Three stages of a fit ask for them, and a whole city has millions to shuffle."""
    return np.sort(np.resize(np.random.default_rng(0).permutation(cells), size))
