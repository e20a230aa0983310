"""Adds the near misses that the pipeline finds itself to those that sensors report."""

from collections import defaultdict
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.conflicts import CONFLICT_PREFIX, CONFLICTS, EVENT_LINKS
from vttsi_pipeline.data_contracts.inputs import EVENTS
from vttsi_pipeline.data_contracts.v2x import HEARD, V2X_FEATURES, WHOLE_SHARE
from vttsi_pipeline.periods import BIN, DAY, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.recordings.times import seconds_of
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.sources import V2X
from vttsi_pipeline.steps.recordings.v2x.days import heard_in, keys_near
from vttsi_pipeline.steps.recordings.v2x.heard_bins import heard_all_day
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.recordings import WINDOW_S, to_arrow

_LINKS = EVENT_LINKS.name
# Only stamps, since a day without links has no file that could hold one.
_LINKED = ".linked"
_WATCHED_SHARE = WHOLE_SHARE
_TALLIES = ["events", "vru_events"]


def near_miss_stamps(project: Project) -> dict[date, str]:
    """A day's stamp changes whenever `unreported_near_misses` would give other rows or links. Reads no data."""
    lake, settings = project.lake, project.config.conflicts
    found = {day: lake.notes(CONFLICTS.name, day).get("digest") for day in lake.days(CONFLICTS.name)}
    heard = {day: lake.notes("v2x_features", day).get("stamp") for day in lake.days("v2x_features")}
    rules = settings.event_class, settings.same_event_s
    return {
        day: hash_values([found.get(each) for each in _around(day)], heard.get(day), rules)
        for day in {*(each for day in found for each in _around(day)), *heard, *lake.days(_LINKS)}
    }


def unreported_near_misses(project: Project, day: date, reported: pa.Table) -> pa.Table:
    """The day's near misses that no reported event already is. Also writes its `event_links`."""
    from vttsi_pipeline.recordings.conflicts.events import already_reported, near_misses

    lake, settings = project.lake, project.config.conflicts
    # A report and its near miss may lie on the two sides of midnight.
    tables = (lake.read(CONFLICTS.name, each) for each in _around(day))
    parts = [to_arrow(near_misses(rows.to_pandas(), settings), EVENTS) for rows in tables if rows]
    found = pa.concat_tables(parts or [to_arrow(pd.DataFrame(), EVENTS)]).to_pandas()
    sensed = to_arrow(reported.to_pandas(), EVENTS).to_pandas()
    same = already_reported(found, sensed, settings.same_event_s)
    _write_links(project, day, _on(day, sensed.assign(conflict_id=same.map(found["event_id"]))))
    return to_arrow(_on(day, found.drop(same.to_numpy())), EVENTS)


def _around(day: date) -> list[date]:
    return [day - DAY, day, day + DAY]


def _on(day: date, events: pd.DataFrame) -> pd.DataFrame:
    return events[events["timestamp"].between(day_start(day), day_start(day + DAY), "left")]


def without_short_studies(project: Project, bins: pd.DataFrame) -> pd.DataFrame:
    """Training bins, less the near misses found on days when their site was tracked only in part.

    The model reads a bin without events as a safe one. After ten minutes of drone video, the rest of
    that day has shown nothing of the kind. Nor has an outage of V2X, whose events are therefore unknown.
    """
    lake, parts, heard = project.lake, [], set[tuple[str, date]]()
    for day in sorted({*lake.days(CONFLICTS.name), *lake.days(V2X_FEATURES.name)}):
        tracked, by_v2x = _tracked(project, day), heard_all_day(lake.notes(V2X_FEATURES.name, day))
        heard |= {(site, day) for site in by_v2x.keys() - tracked}
        if (rows := lake.read("events", day)) is not None:
            events = rows.to_pandas()
            derived = events["event_id"].astype(str).str.startswith(CONFLICT_PREFIX, na=False)
            parts.append(events[derived & ~events["intersection_id"].isin([*tracked, *by_v2x])])
    bins = _less(bins, pd.concat(parts)) if any(map(len, parts)) else bins
    return _unknown_in_outages(bins, heard) if heard and HEARD in bins and bins[HEARD].notna().any() else bins


def _less(bins: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    events = events.assign(events=1, vru_events=lambda rows: rows["event_type"] == "NM-VRU")
    tallies = events.groupby(["intersection_id", events["timestamp"].dt.floor(BIN)])[_TALLIES].sum()
    tallies = tallies.reindex(
        pd.MultiIndex.from_arrays([bins["intersection_id"].astype(str), bins["bin_start"]]), fill_value=0
    )
    return bins.assign(
        **{
            name: np.maximum(bins[name] - tallies[name].to_numpy(), 0).astype(bins[name].dtype)
            for name in tallies
        }
    )


def _unknown_in_outages(bins: pd.DataFrame, heard: set[tuple[str, date]]) -> pd.DataFrame:
    """`heard` has the days on which a site was watched by V2X. On its other days, only a sensor may have."""
    site = bins["intersection_id"].astype(str)
    watched = pd.MultiIndex.from_tuples([(name, pd.Timestamp(day_start(day))) for name, day in heard])
    on_heard_day = pd.MultiIndex.from_arrays([site, bins["bin_start"].dt.floor(DAY)]).isin(watched)
    only_v2x = {name for name, _ in heard} - set(site[~on_heard_day & (bins["events"] > 0)])
    unknown = np.where(on_heard_day, ~(bins[HEARD] >= WHOLE_SHARE), site.isin(only_v2x))
    return bins.assign(**{name: bins[name].mask(unknown) for name in _TALLIES})


def _tracked(project: Project, day: date) -> set[str]:
    """Not by V2X, whose first and last message in a bin say nothing of an outage between them."""
    seconds: dict[str, float] = defaultdict(float)
    for source, site, observed in project.lake.notes(CONFLICTS.name, day).get("observed", ()):
        seconds[site] += observed * (source != V2X)
    return {site for site, observed in seconds.items() if observed >= _WATCHED_SHARE * DAY.total_seconds()}


def _write_links(project: Project, day: date, events: pd.DataFrame) -> None:
    sites, lake = Sites(project).with_maps_of(day), project.lake
    is_recorded = any(lake.path(table, day).exists() for table in (CONFLICTS.name, V2X_FEATURES.name))
    work, recordings = {}, sites.on(day) if len(events) else []
    for window, rows in events.groupby((seconds_of(events) // WINDOW_S).astype(int)) if is_recorded else ():
        files = heard_in(recordings, window)
        if files or rows["conflict_id"].notna().any():
            basis = sites.stamp, sites.map_stamp, project.config.conflicts.same_event_s
            stamp = hash_values(basis, keys_near(files, window), table_digest(to_arrow(rows, EVENT_LINKS)))
            work[stamp] = partial(sites.links, rows, files, window)
    parts = [rows for rows, _ in sites.cached(_LINKS, day, work)]
    if len(events) and project.v2x_archive.path(_LINKS, day).exists():
        parts = _with_archived(sites.archived(EVENT_LINKS, day)[0], parts, events)
    if parts:
        lake.write(_LINKS, pa.concat_tables(parts), day)
    else:
        sites.remove(_LINKS, day)
    if any(each.listening for each in sites.on(day)):
        lake.write(_LINKED, to_arrow(pd.DataFrame(), EVENT_LINKS), day, stamp=_linked_stamp(project, day))
    else:
        lake.remove(_LINKED, day)


def is_linked(project: Project, day: date) -> bool:
    """Whether a day of the collector's has had its reported events linked since it was last derived."""
    return project.lake.notes(_LINKED, day).get("stamp") == _linked_stamp(project, day)


def _linked_stamp(project: Project, day: date) -> str:
    notes = project.lake.notes
    return hash_values(notes(CONFLICTS.name, day).get("digest"), notes(V2X_FEATURES.name, day).get("stamp"))


def _with_archived(kept: pd.DataFrame, found: list[pa.Table], events: pd.DataFrame) -> list[pa.Table]:
    """The archive's links stand for the events that are still reported: their messages are gone."""
    key = ["intersection_id", "timestamp", "event_type"]
    kept = to_arrow(kept, EVENT_LINKS).to_pandas().merge(events[key].drop_duplicates())
    new = (rows.to_pandas().merge(kept[key].drop_duplicates(), "left", indicator="side") for rows in found)
    return [
        to_arrow(rows, EVENT_LINKS) for rows in (kept, *(each[each["side"] == "left_only"] for each in new))
    ]
