"""The bins in which V2X messages were listened to, as the index sees them. They are scored without counts."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.v2x import HEARD, RATIOS, USUAL_EVENTS, V2X_FEATURES, WHOLE_SHARE
from vttsi_pipeline.periods import BINS_PER_DAY, DAY
from vttsi_pipeline.storage.lake import Lake, Notes

TABLE = V2X_FEATURES.name
_KEY = ["intersection_id", "bin_start"]
# Whole weeks hold each weekday once. One week follows the share of connected vehicles as it grows.
_USUAL_DAYS = 7
# Against fewer road users per bin than this, one more or less would be a great change.
_LOWEST_USUAL = 0.5
# By column, then by intersection: the mean of a bin.
Levels = dict[str, dict[str, float]]


def heard_notes(features: pd.DataFrame) -> Notes:
    """What later steps need to know of a day of `v2x_features`, without reading it."""
    heard = features[features[HEARD].notna()]
    if heard.empty:
        return {}
    by_site = heard.groupby("intersection_id")
    shares = by_site[HEARD].sum() / BINS_PER_DAY
    # The mean of a part of a day would depend on which part it was.
    means = _per_whole_bin(heard).groupby(heard["intersection_id"]).mean()[shares >= WHOLE_SHARE]
    return {
        "last_heard": heard["bin_start"].max().isoformat(),
        "heard": shares.round(4).to_dict(),
        "levels": {name: means[name].dropna().round(6).to_dict() for name in RATIOS},
    }


def last_heard(lake: Lake, day: date) -> datetime | None:
    """The start of a day's last bin that was listened to."""
    last = lake.notes(TABLE, day).get("last_heard")
    return datetime.fromisoformat(last) if last else None


def heard_ends(lake: Lake) -> list[date]:
    """The first and the last day that was listened to; empty if there is none."""

    def first_of(days: Iterable[date]) -> list[date]:
        return next(([day] for day in days if last_heard(lake, day)), [])

    days = lake.days(TABLE)
    return first_of(days) + first_of(reversed(days))


def heard_all_day(notes: Notes) -> dict[str, float]:
    """From a day's notes: the sites that were heard for most of it, with the share."""
    return {site: share for site, share in notes.get("heard", {}).items() if share >= WHOLE_SHARE}


def usual_stamp(lake: Lake, day: date) -> list[str | None]:
    """Changes whenever `usual_levels` may. Reads no data."""
    return [lake.notes(table, each).get("digest") for each in _usual_days(day) for table in (TABLE, "events")]


def usual_levels(lake: Lake, day: date) -> Levels:
    """The means over the days of the week before on which a site was heard."""
    seen: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in (*RATIOS, USUAL_EVENTS)}
    for earlier in _usual_days(day):
        notes = lake.notes(TABLE, earlier)
        rows = lake.read("events", earlier, ["intersection_id"]) if heard_all_day(notes) else None
        events = Counter([] if rows is None else rows[0].to_pylist())
        per_bin = {
            site: events[site] / (share * BINS_PER_DAY) for site, share in heard_all_day(notes).items()
        }
        for name, levels in (notes.get("levels", {}) | {USUAL_EVENTS: per_bin}).items():
            for site, level in levels.items():
                seen[name][site].append(level)
    return {name: {site: sum(each) / len(each) for site, each in own.items()} for name, own in seen.items()}


def _usual_days(day: date) -> list[date]:
    return [day - DAY * back for back in range(1, _USUAL_DAYS + 1)]


def with_v2x(features: pd.DataFrame, v2x: pa.Table, usual: Levels, adds_bins: bool) -> pd.DataFrame:
    """Bin features with the V2X terms and, if `adds_bins`, with a row for each bin that was listened to."""
    as_text = {"intersection_id": str}
    terms = v2x.to_pandas().reindex(columns=V2X_FEATURES.names).astype(as_text)
    counts = _per_whole_bin(terms)
    for name, ratio in RATIOS.items():
        level = terms["intersection_id"].map(usual[name]).astype(float)
        terms[ratio] = counts[name] / level.where(level >= _LOWEST_USUAL)
    terms[USUAL_EVENTS] = terms["intersection_id"].map(usual[USUAL_EVENTS]).astype(float)
    features = features.astype(as_text)
    if adds_bins:
        keys = pd.concat([features[_KEY], terms.loc[terms[HEARD].notna(), _KEY]]).drop_duplicates()
        none = {name: 0 for name, kind in features.dtypes.items() if kind.kind in "bi"}
        added = keys[len(features) :].assign(**none).astype(features.dtypes[list(none)].to_dict())
        features = pd.concat([features, added]).sort_values(_KEY, ignore_index=True)
    else:
        terms[HEARD] = np.nan
    return features.merge(terms, on=_KEY, how="left", validate="one_to_one")


def _per_whole_bin(features: pd.DataFrame) -> pd.DataFrame:
    """The numbers of road users, made up for the minutes that were missed."""
    return features[list(RATIOS)].div(features[HEARD].clip(lower=WHOLE_SHARE).fillna(1), axis=0)
