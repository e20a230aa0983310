"""Lays bin features out for scoring: sorted, with a few bins filled in after each observation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.v2x import HEARD, USUAL_EVENTS, WHOLE_SHARE
from vttsi_pipeline.features.bins import FLOWS
from vttsi_pipeline.features.clock import to_ticks
from vttsi_pipeline.features.columns import encode, flags, from_keys, numbers, to_keys

FILL_BINS = 4


@dataclass(frozen=True)
class Timeline:
    """The bins to score, sorted by key. `site` indexes `ids`. Filled and coarse bins have NaN for flows."""

    ids: pd.Index
    site: np.ndarray
    tick: np.ndarray
    values: dict[str, np.ndarray]
    imputed: np.ndarray
    sampled: np.ndarray
    major: np.ndarray

    @property
    def follows(self) -> np.ndarray:
        return np.diff(to_keys(self.site, self.tick), prepend=-2) == 1


def lay_out(features: pd.DataFrame, names: Iterable[str], first: int, end: int) -> Timeline:
    """The counted and filled bins whose ticks are from `first` up to `end`.

    A failed sensor's bin is imputed but not counted. It is filled however long the failure lasts, because a site
    that had scores only before its sensor died each morning would look safe.

    A bin without counts in which V2X messages were heard is `sampled`, or imputed if it was heard only in part.
    """
    codes, distinct = encode(features["intersection_id"])
    ids = pd.Index(sorted(distinct.tolist()), dtype=str)
    ticks = to_ticks(features["bin_start"])
    keys = to_keys(ids.get_indexer(distinct)[codes], ticks)
    order = np.flatnonzero((ticks >= first - FILL_BINS) & (ticks < end))
    order = order[np.argsort(keys[order], kind="stable")]
    counted, imputed = flags(features, "counted", True), flags(features, "imputed")
    sampled = np.zeros(len(features), bool)
    if HEARD in features:
        share, names = numbers(features, HEARD), (*names, USUAL_EVENTS)
        sampled = (share >= WHOLE_SHARE) & ~counted & ~imputed
        counted, imputed = counted | sampled, imputed | ((share < WHOLE_SHARE) & ~counted)
    keys = keys[order]
    if (keys[1:] == keys[:-1]).any():
        raise ValueError("The bin features hold an intersection and bin twice.")
    wanted, source = _fill(keys, counted[order], imputed[order])
    site, tick = from_keys(wanted)
    inside = (tick >= first) & (tick < end)
    source = np.append(order, -1)[source[inside]]
    absent = np.flatnonzero(source < 0)

    def gathered(column: np.ndarray, otherwise: float | bool) -> np.ndarray:
        values = column[source]
        values[absent] = otherwise
        return values

    values = {name: gathered(numbers(features, name), np.nan) for name in names}
    coarse = np.flatnonzero(gathered(flags(features, "coarse"), False))
    for name in FLOWS:
        values[name][coarse] = np.nan
    return Timeline(
        ids=ids,
        site=site[inside],
        tick=tick[inside],
        values=values,
        imputed=gathered(imputed | ~counted, True),
        sampled=gathered(sampled, False),
        major=gathered(flags(features, "major_event") | flags(features, "major_crash"), False),
    )


def _fill(keys: np.ndarray, counted: np.ndarray, imputed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys of the counted and the filled bins, and where each is among `keys`, or -1."""
    observed = np.flatnonzero(counted | imputed)
    longest = 1 + FILL_BINS * counted[observed]
    spans = np.minimum(np.diff(keys[observed], append=np.iinfo(np.int64).max), longest)
    source = np.repeat(observed, spans)
    after = np.arange(len(source)) - np.repeat(np.cumsum(spans) - spans, spans)
    wanted, filled = keys[source] + after, np.flatnonzero(after)
    nearest = np.minimum(np.searchsorted(keys, wanted[filled]), len(keys) - 1)
    source[filled] = np.where(keys[nearest] == wanted[filled], nearest, -1)
    return wanted, source
