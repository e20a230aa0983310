"""Joins counts, speeds, events and crashes into one row per intersection and 15-minute bin."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.inputs import ALL_COARSE, COARSE
from vttsi_pipeline.data_contracts.outputs import ESTIMATED
from vttsi_pipeline.features.clock import has_time_of_day, to_ticks, to_times
from vttsi_pipeline.features.columns import (
    encode,
    first_known,
    flags,
    from_keys,
    numbers,
    positions_in,
    to_keys,
)
from vttsi_pipeline.features.settings import FeatureSettings

FLOWS = ("vehicles", "turning_vehicles", "vru")
SPEEDS = ("speed_mean", "speed_std", "speed_p85")
_VRU_WORDS = ("vru", "ped", "person", "bicycl", "bike", "cyclist", "scooter", "wheelchair")


def build_bin_features(
    counts: pd.DataFrame,
    speeds: pd.DataFrame,
    events: pd.DataFrame,
    crashes: pd.DataFrame,
    settings: FeatureSettings,
    failed: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Every bin with counts, speeds, events or a crash, sorted by key. A missing measure is NaN.

    `counted` marks the bins with counts. The others are no observations: they only lend their speeds and
    events to a gap that scoring fills. `events` includes `vru_events`. `coarse` marks totals spread
    so widely that they tell a site's typical flow, but nothing about the bin. A bin that has nothing finer is
    neither `counted` nor `imputed`, and so is not scored.

    `failed` lists the bins of `counts` whose sensor had failed. They are `imputed`, and lose every measure, or
    only `vru` where they are marked `only_vru`.
    """
    crashes = crashes[has_time_of_day(crashes)]
    sites, table_keys = _keys([counts, speeds, events, crashes])
    keys = np.sort(np.concatenate(table_keys), kind="stable")
    keys = keys[np.diff(keys, prepend=-1) != 0]
    at_counts, at_speeds, at_events, at_crashes = (
        np.arange(len(keys)) if np.array_equal(own, keys) else np.searchsorted(keys, own)
        for own in table_keys
    )

    def placed(at: np.ndarray, values: np.ndarray) -> np.ndarray:
        column = np.full(len(keys), np.nan)
        column[at] = values
        return column

    def tally(at: np.ndarray) -> np.ndarray:
        return np.bincount(at, minlength=len(keys)).astype(np.int32)

    measures = {name: placed(at_counts, values) for name, values in _count_measures(counts).items()}
    at_failed, at_lost = _failed_rows(failed, sites, keys)
    measures["vru"][at_failed] = np.nan
    for values in measures.values():
        values[at_lost] = np.nan
    counted = ~np.logical_and.reduce([np.isnan(values) for values in measures.values()])
    coarse = tally(at_counts[_text_is(counts, COARSE, bool)]) > 0
    is_finer = tally(at_counts[_text_is(counts, COARSE, ALL_COARSE.__eq__)]) == 0
    if len(speeds):
        measures |= {n: first_known(placed(at_speeds, numbers(speeds, n)), measures[n]) for n in SPEEDS}
    # Sensors report a speed of zero for a bin in which nothing passed.
    no_speed = measures["speed_mean"] <= 0
    no_speed[at_lost] = True
    for name in SPEEDS:
        measures[name][no_speed] = np.nan
    major = {name.casefold() for name in settings.major_events}
    site, tick = from_keys(keys)
    imputed = tally(at_counts[flags(counts, "imputed")]) > 0
    is_failed = tally(at_failed) > 0
    columns = {
        "intersection_id": pd.Categorical.from_codes(site, sites),
        "bin_start": to_times(tick),
        **measures,
        "events": tally(at_events),
        "vru_events": tally(at_events[_involves_vru(events)]),
        "major_event": tally(at_events[_text_is(events, "event_type", major.__contains__)]) > 0,
        "major_crash": (tally(at_crashes) > 0) & ("crash" in major),
        "counted": counted & is_finer,
        "imputed": (imputed & is_finer) | is_failed,
        "coarse": coarse,
        ESTIMATED: (tally(at_counts[flags(counts, ESTIMATED)]) > 0) & ~np.isnan(measures["vru"]),
    }
    return pd.DataFrame(columns, copy=False)


def _failed_rows(
    failed: pd.DataFrame | None, sites: pd.Index, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the failed bins are among `keys`, and those of them that lose every measure."""
    if failed is None or not len(failed):
        return np.empty(0, int), np.empty(0, int)
    site = positions_in(sites, failed["intersection_id"])
    at = np.searchsorted(keys, to_keys(site, to_ticks(failed["timestamp"])))
    return at, at[~flags(failed, "only_vru")]


def _keys(tables: list[pd.DataFrame]) -> tuple[pd.Index, list[np.ndarray]]:
    encoded = {n: encode(table["intersection_id"]) for n, table in enumerate(tables) if len(table)}
    sites = pd.Index(sorted({site for _, ids in encoded.values() for site in ids.tolist()}), dtype=str)
    keys = [np.empty(0, np.int64)] * len(tables)
    for n, (codes, ids) in encoded.items():
        keys[n] = to_keys(sites.get_indexer(ids)[codes], to_ticks(tables[n]["timestamp"]))
    return sites, keys


def _count_measures(counts: pd.DataFrame) -> dict[str, np.ndarray]:
    measures = {name: numbers(counts, name) for name in (*FLOWS, *SPEEDS)}
    walking, cycling = numbers(counts, "pedestrians"), numbers(counts, "bicycles")
    measures["vru"] = first_known(measures["vru"], first_known(walking + cycling, np.fmax(walking, cycling)))
    return measures


def _involves_vru(events: pd.DataFrame) -> np.ndarray:
    def names_vru(text: str) -> bool:
        motorised = text.startswith(("motor", "moped"))
        return not motorised and any(word in text.replace("speed", "") for word in _VRU_WORDS)

    columns = ("event_type", "object1_class", "object2_class")
    return np.logical_or.reduce([_text_is(events, name, names_vru) for name in columns])


def _text_is(frame: pd.DataFrame, name: str, test: Callable[[str], bool]) -> np.ndarray:
    if name not in frame or not len(frame):
        return np.zeros(len(frame), bool)
    codes, distinct = encode(frame[name])
    return np.array([*(test(str(text).casefold()) for text in distinct), False])[codes]
