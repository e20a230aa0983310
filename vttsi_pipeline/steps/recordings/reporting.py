"""Gathers what the conflict report shows, from a project or from loose files."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from vttsi_pipeline.project import Project
from vttsi_pipeline.recordings.times import seconds_of
from vttsi_pipeline.steps.recordings.conflict_days import TABLE, UNDATED, ConflictDays, read_conflicts
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.sources import AND, V2X, is_log, sources_of
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.steps.recordings.windows import Tally, reaches, with_margins
from vttsi_pipeline.storage.files import has_stamp, hash_values, write_stamped
from vttsi_pipeline.storage.recordings import WINDOW_S
from vttsi_pipeline.storage.versions import RELEASE

_MOST_DAYS, _MOST_MAPS, _MOST_NOTES = 31, 24, 20
_MOST_PATHS, _PATH_STEP_S = 250, 0.7
_AROUND_CONFLICTS_M = 60


@dataclass(frozen=True)
class Place:
    """One source's view of one intersection. `paths` has track_id, x and y, if there is to be a map."""

    name: str
    source: str
    seconds: float
    conflicts: pd.DataFrame
    paths: pd.DataFrame

    @property
    def short_source(self) -> str:
        return AND.join(name.rpartition("/")[2] for name in self.source.split(AND))


@dataclass(frozen=True)
class Findings:
    title: str
    timezone: str
    conflicts: pd.DataFrame
    places: list[Place]
    filtered: dict[str, int]
    notes: list[str]


def report_path(project: Project) -> Path:
    return project.reports / "conflicts.html"


def is_stale(project: Project) -> bool:
    path = report_path(project)
    if not project.lake.parts(TABLE) or not path.exists():
        return bool(project.lake.parts(TABLE)) or path.exists()
    return not has_stamp(path, _stamp(project))


def write_report(project: Project, render: Callable[[Findings], str]) -> Path | None:
    """Removes the report if there is nothing to report on."""
    path, sites = report_path(project), Sites(project)
    if not (parts := _parts(project)):
        path.unlink(missing_ok=True)
        return None
    stamp, (conflicts, tally) = _stamp(project), read_conflicts(sites, parts)
    names = sites.table.set_index("intersection_id")["name"].dropna().to_dict()
    notes = [f"{each.name}: {text}" for each in sites.recordings for text in each.warnings][:_MOST_NOTES]
    notes += sites.placement(sites.recordings).warnings
    notes += [*tally.warnings[-_MOST_NOTES:], *tally.joined[-_MOST_NOTES:]]
    if len(project.lake.days(TABLE)) > _MOST_DAYS:
        notes.insert(0, f"Only the last {_MOST_DAYS} recorded days are shown. The conflicts table has all.")
    places = places_of(conflicts, tally, sites.recordings, names)
    config = project.config
    write_stamped(
        path, render(Findings(config.name, config.timezone, conflicts, places, tally.filtered, notes)), stamp
    )
    return path


def places_of(
    conflicts: pd.DataFrame, tally: Tally, files: list[Stored], names: dict[str, str]
) -> list[Place]:
    """Most conflicts first. A place that was watched and had none is listed too."""
    found = dict(list(conflicts.groupby(["source", conflicts["intersection_id"].astype(object).fillna("")])))
    placed = {source for source, site in tally.observed if site}
    watched = {(source, site) for source, site in tally.observed if site or source not in placed}
    keys = sorted(watched | set(found), key=lambda key: (-len(found.get(key, ())), key))
    places = []
    for rank, (source, site) in enumerate(keys):
        rows = found.get((source, site), conflicts[:0])
        own = _files_of(source, files) if rank < _MOST_MAPS and len(rows) else []
        name = f"{names[site]} ({site})" if site in names else site or "No intersection"
        rows, epsg = _on_one_grid(rows) if own and source == V2X else (rows, None)
        places.append(
            Place(name, source, tally.observed.get((source, site), 0.0), rows, _paths(own, rows, epsg))
        )
    return places


def _on_one_grid(conflicts: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The files of a feed may be in different UTM zones."""
    from vttsi_pipeline.recordings.places import reproject, utm_epsg

    epsg = utm_epsg(*conflicts[["longitude", "latitude"]].median())
    x, y = reproject(conflicts["longitude"], conflicts["latitude"], 4326, epsg)
    return conflicts.assign(x=x, y=y), epsg


def _files_of(source: str, files: list[Stored]) -> list[Stored]:
    names = {source, *source.split(AND)}
    return [each for each in files if (V2X if is_log(each) else each.name) in names]


def _paths(files: list[Stored], conflicts: pd.DataFrame, epsg: int | None) -> pd.DataFrame:
    """Some tracks from the time of the last conflict, to show where the roads are."""
    from vttsi_pipeline.recordings.places import regridded

    window = int(seconds_of(conflicts).iloc[-1] // WINDOW_S) if files else 0
    for source in sources_of(
        [each for each in files if reaches(each, "trajectories", window)], together=True
    ):
        rows = regridded(source.rows(with_margins(window)), source.epsg, epsg)
        if source.is_joined:
            rows["track_id"] = rows.groupby(["file", "track_id"]).ngroup()
        if source.epsg is None and rows["intersection_id"].nunique() > 1:
            rows = rows[rows["intersection_id"] == conflicts["intersection_id"].iloc[-1]]
        for axis in "xy":
            low, high = conflicts[axis].min(), conflicts[axis].max()
            rows = rows[rows[axis].between(low - _AROUND_CONFLICTS_M, high + _AROUND_CONFLICTS_M)]
        rows = rows.assign(step=np.floor(rows["t"] / _PATH_STEP_S)).drop_duplicates(["track_id", "step"])
        tracks = rows["track_id"].unique()
        if len(rows):
            return rows[rows["track_id"].isin(tracks[:: len(tracks) // _MOST_PATHS + 1])].sort_values("t")
    return pd.DataFrame(columns=["track_id", "x", "y"])


def _parts(project: Project) -> list[str]:
    lake = project.lake
    return [*map(str, lake.days(TABLE)[-_MOST_DAYS:]), *({UNDATED} & set(lake.parts(TABLE)))]


def _by_the_hour(project: Project, stamps: list[str | None]) -> list[str | None]:
    """The page shows up to a month, so a live feed's new files change the stamp of its day only once per hour."""
    sites = Sites(project)
    newest = max((each.contents.span[1] for each in sites.recordings if each.listening), default=0)
    if time.time() - newest > WINDOW_S:
        return stamps
    day = datetime.fromtimestamp(newest, UTC).date()
    hourly = hash_values(ConflictDays(sites).stamp_without_feed(day), newest // 3600)
    return [hourly if part == str(day) else each for part, each in zip(_parts(project), stamps, strict=True)]


def _stamp(project: Project) -> str:
    lake, config = project.lake, project.config
    stamps = [lake.notes(TABLE, part).get("stamp") for part in _parts(project)]
    stamps = _by_the_hour(project, stamps)
    shown = (
        config.name,
        config.timezone,
        lake.notes(lake.sites_table).get("digest"),
        len(lake.parts(TABLE)),
    )
    return hash_values(RELEASE, stamps, shown)
