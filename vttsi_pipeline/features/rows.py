"""Bins as arrays, the form in which models read them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.features.bins import FLOWS
from vttsi_pipeline.features.clock import SLOT_OF_HOUR, SLOTS, hour_of_week, to_ticks
from vttsi_pipeline.features.columns import numbers, positions_in

MEASURES = (*FLOWS, "speed_mean", "speed_std")


@dataclass(frozen=True)
class Rows:
    """`site` is a position among a model's sites. One past the last stands for an unknown site."""

    site: np.ndarray
    tick: np.ndarray
    hour: np.ndarray
    values: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, bins: pd.DataFrame, sites: Iterable[str], timezone: str, names: Iterable[str]) -> "Rows":
        """The named columns of bin features, in the frame's order."""
        known = pd.Index(list(sites), dtype=str)
        tick = to_ticks(bins["bin_start"])
        site = positions_in(known, bins["intersection_id"]) % (len(known) + 1)
        return cls(site, tick, hour_of_week(tick, timezone), {name: numbers(bins, name) for name in names})

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name] if name in self.values else np.full(len(self), np.nan)

    @cached_property
    def slot(self) -> np.ndarray:
        return SLOT_OF_HOUR[self.hour]

    @cached_property
    def cell(self) -> np.ndarray:
        """Positions in a flattened table of sites by slots."""
        return self.site * SLOTS + self.slot

    def take(self, which: np.ndarray | slice) -> "Rows":
        values = {name: column[which] for name, column in self.values.items()}
        return Rows(self.site[which], self.tick[which], self.hour[which], values)

    def sample(self, limit: int) -> "Rows":
        """At most this many rows, the same ones every time."""
        if len(self) <= limit:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), limit, replace=False)))
