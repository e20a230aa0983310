"""What the table of sites states about each: its position, daily traffic, layout and origin."""

import numpy as np
import pandas as pd
from pydantic import Field

from vttsi_pipeline.features.columns import numbers
from vttsi_pipeline.features.frozen import Array, Frozen

_NUMBERS = ("latitude", "longitude", "aadt", "legs")
# With what a site has where the table does not say.
_WORDS = {"source": "list", "kind": "", "control": "", "road_class": "", "minor_road_class": ""}


class SiteTraits(Frozen):
    """The traits as a model stores them, with a value per site. One that no site states is left out."""

    numbers: dict[str, Array] = Field(default_factory=dict)
    words: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    @classmethod
    def of(cls, sites: pd.DataFrame) -> "SiteTraits":
        table = trait_table(sites)
        return cls(
            numbers={name: table[name].to_numpy() for name in _NUMBERS if table[name].notna().any()},
            words={
                name: tuple(table[name]) for name, usual in _WORDS.items() if (table[name] != usual).any()
            },
        )

    def table(self, sites: int) -> pd.DataFrame:
        return trait_table(pd.DataFrame({**self.numbers, **self.words}, index=range(sites)))


def trait_table(sites: pd.DataFrame) -> pd.DataFrame:
    """Every trait, whichever columns `sites` has. An unknown number is NaN, and an unknown word is empty."""
    # As objects, the words need no conversion each time that an SPF reads them.
    return pd.DataFrame(
        {name: numbers(sites, name) for name in _NUMBERS}
        | {name: pd.Series(words(sites, name), dtype=object) for name in _WORDS}
    )


def words(sites: pd.DataFrame, name: str) -> np.ndarray:
    if name not in sites:
        return np.full(len(sites), _WORDS[name], object)
    return sites[name].astype(object).to_numpy(object, na_value=_WORDS[name])
