"""Columns of frames as plain arrays, and (intersection, bin) keys as single integers."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vttsi_pipeline.periods import BINS_PER_DAY

_TICK_BITS = 32
_TICK_ZERO = 1 << (_TICK_BITS - 1)


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A numeric column; NaN where a value, or the whole column, is absent."""
    if name not in frame:
        return np.full(len(frame), np.nan)
    return frame[name].to_numpy(np.float64, na_value=np.nan)


def flags(frame: pd.DataFrame, name: str, default: bool = False) -> np.ndarray:
    if name not in frame:
        return np.full(len(frame), default)
    return frame[name].to_numpy(bool, na_value=default)


def first_known(preferred: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(preferred), otherwise, preferred)


def encode(ids: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes into the distinct values of a text column; -1 for a null."""
    if isinstance(ids.dtype, pd.CategoricalDtype):
        return ids.cat.codes.to_numpy(), ids.cat.categories
    return pd.factorize(ids)


def is_one_of(frame: pd.DataFrame, name: str, values: Iterable[str]) -> np.ndarray:
    """As `isin` on a text column, and far faster on an encoded one."""
    codes, distinct = encode(frame[name])
    return np.append(distinct.isin(list(values)), False)[codes]


def positions_in(sites: pd.Index, ids: pd.Series) -> np.ndarray:
    """Where each id stands among the sites; -1 if it is not one of them."""
    codes, distinct = encode(ids)
    return np.append(sites.get_indexer(distinct), -1)[codes]


def to_keys(sites: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Keys that sort by site, then time. Only consecutive bins of one site have consecutive keys."""
    return (sites.astype(np.int64) << _TICK_BITS) + (ticks + _TICK_ZERO)


def from_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> _TICK_BITS, (keys & ((1 << _TICK_BITS) - 1)) - _TICK_ZERO


def group_means(values: np.ndarray, group: np.ndarray, groups: int = 0) -> np.ndarray:
    """NaN for a group without a known value. Rows of group -1 are left out."""
    used, groups = (group >= 0) & ~np.isnan(values), max(groups, group.max(initial=-1) + 1)
    total, count = (np.bincount(group[used], each, groups) for each in (values[used], None))
    return np.divide(total, count, out=np.full(groups, np.nan), where=count > 0)


def day_runs(sites: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """For rows sorted by key, a number that rises with each new site or UTC day."""
    return np.cumsum(np.diff(to_keys(sites, ticks // BINS_PER_DAY), prepend=-1) != 0)
