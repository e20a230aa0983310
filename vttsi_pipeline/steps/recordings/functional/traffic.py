"""Gathers one approach's trajectories and signal states from the stored recordings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.trajectories import SIGNALS
from vttsi_pipeline.recordings.conflicts.joining import join_tracks
from vttsi_pipeline.recordings.conflicts.views import Disagreement
from vttsi_pipeline.recordings.functional.approach import Geometry, on_approach
from vttsi_pipeline.recordings.functional.cycles.stop_line import MAX_CYCLE_S
from vttsi_pipeline.recordings.functional.refusal import Refusal
from vttsi_pipeline.recordings.functional.settings import MAX_WIDTH_M, MIN_WIDTH_M, Approach, Position
from vttsi_pipeline.recordings.kinematics import complete_trajectories
from vttsi_pipeline.recordings.places import reproject
from vttsi_pipeline.steps.recordings.controller_states import FROM_CONTROLLERS
from vttsi_pipeline.steps.recordings.sites import Sites, in_order, read_signals
from vttsi_pipeline.steps.recordings.sources import Source, sources_of, takes_of
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.storage.recordings import WINDOW_S, read_rows

# Older recordings are left unread once this many positions lie near the approach.
MAX_POSITIONS = 5_000_000
_WINDOWS_AT_ONCE = 4


@dataclass
class Traffic:
    """Positions near an approach, all on one clock and one grid: those of `newest`."""

    newest: Stored
    geometry: Geometry
    parts: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: list[Stored] = field(default_factory=list)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """The parts follow each other in time, so their users cannot clash."""
        if len(self.parts) == 1:
            return self.parts[0]
        return join_tracks(
            pd.concat([part.assign(file=number) for number, part in enumerate(self.parts)], ignore_index=True)
        )

    @property
    def positions(self) -> int:
        return sum(map(len, self.parts))


def gather_traffic(sites: Sites, approach: Approach) -> Traffic:
    """The newest scene that shows the approach, and the older ones that lead up to it."""
    traffic: Traffic | None = None
    refusals, named = [], set[str]()
    waiting = _newest_last(takes_of(_candidates(sites, approach)))
    while waiting:
        source = waiting.pop()
        recording = source.files[0]
        try:
            geometry = _geometry(approach, recording)
            rows = _rows_near(
                source, approach, geometry, MAX_POSITIONS - (traffic.positions if traffic else 0)
            )
            on_approach(rows, geometry)
        except Disagreement:
            waiting += _newest_last(source.parts())
            continue
        except Refusal as refusal:
            refusals.append(f"{source.name}: {refusal}")
            continue
        if len(named := named | _named_sites(rows)) > 1 and recording.epsg is None:
            raise Refusal(
                "Several intersections' trajectories share these coordinates. Set `intersection_id`."
            )
        traffic = traffic or Traffic(recording, geometry)
        _extend(traffic, source, geometry, rows)
        if traffic.positions >= MAX_POSITIONS:
            traffic.notes.append(
                f"Only the latest {traffic.positions:,} positions near the approach were read."
            )
            break
    if traffic is None:
        raise Refusal(" ".join(refusals[:3]))
    return traffic


def site_of(sites: Sites, approach: Approach, traffic: Traffic) -> str | None:
    named = {approach.intersection_id} if approach.intersection_id else _named_sites(traffic.parts[0])
    if len(named) == 1:
        return named.pop()
    x, y = traffic.geometry.start
    found = sites.locate(pd.DataFrame({"x": [x], "y": [y], "intersection_id": None}), traffic.newest.epsg)
    return None if found.isna().all() else found.iloc[0]


def gather_signals(sites: Sites, traffic: Traffic, site: str | None) -> pd.DataFrame:
    """The intersection's own states; failing those, any that no other intersection claims."""
    files = [
        each for each in sites.recordings if each.windows("signals") and each.dated == traffic.newest.dated
    ]
    keys = {key for each in files for key in each.contents.intersections["signals"]}
    own = {key for key in keys if site is not None and site in (key, sites.signal_site(key))}
    if not own:
        # A controller's log always says whose it is, and a neighbour in coordination would fit the cycle too.
        files = [each for each in files if not each.name.startswith(FROM_CONTROLLERS)]
    wanted = own or {key for key in keys if site is None or sites.signal_site(key) is None}
    parts = [read_rows([], SIGNALS)]
    for start, end in _spans({int(n) for part in traffic.parts for n in np.unique(part["t"] // WINDOW_S)}):
        start -= MAX_CYCLE_S
        rows = read_signals([each for each in files if each.overlaps(start, end)], (start, end))
        parts.append(rows[rows["intersection_id"].fillna("").isin(wanted)])
    return in_order(pd.concat([part for part in parts if len(part)] or parts[:1]))


def _candidates(sites: Sites, approach: Approach) -> list[Stored]:
    files = [each for each in sites.recordings if each.windows("trajectories") and not each.is_v2x]
    if not files:
        raise Refusal(
            "There are no trajectories. Add a file under data/trajectories/; V2X messages will not do, "
            "as they are only a sample of the traffic."
        )
    if site := approach.intersection_id:
        named = {each.name: each.contents.intersections["trajectories"] for each in files}
        placed = any(site in ids for ids in named.values())
        # A file on the map is judged by its positions, and one that names no place only if no other does.
        files = [
            f for f in files if site in named[f.name] or ("" in named[f.name] and (f.epsg or not placed))
        ]
        if not files:
            raise Refusal(f'No trajectories are at intersection "{site}". Check `intersection_id`.')
    return files


def _newest_last(sources: list[Source]) -> list[Source]:
    """And those with a clock after those without."""
    return sorted(
        sources,
        key=lambda source: max((each.dated, each.contents.span[1], each.name) for each in source.files),
    )


def _geometry(approach: Approach, recording: Stored) -> Geometry:
    start, end = (_in_metres(point, recording) for point in approach.stop_line)
    if not MIN_WIDTH_M <= (width := np.hypot(*np.subtract(end, start))) <= MAX_WIDTH_M:
        raise Refusal(
            f"The ends of `stop_line` are {width:.0f} m apart, not {MIN_WIDTH_M} to {MAX_WIDTH_M} m."
        )
    return Geometry(start, end, approach.direction, approach.length_m)


def _in_metres(point: tuple[float, float] | Position, recording: Stored) -> tuple[float, float]:
    if not isinstance(point, Position):
        return point
    if recording.epsg is None:
        raise Refusal(
            "Its x and y are not on the map. Give `stop_line` in them, or `crs` in [[conflicts.files]]."
        )
    x, y = reproject(point.longitude, point.latitude, 4326, recording.epsg)
    return float(x[0]), float(y[0])


def _rows_near(source: Source, approach: Approach, geometry: Geometry, most: int) -> pd.DataFrame:
    parts, corners = [], []
    for span in _spans({window for each in source.files for window in each.windows("trajectories")}):
        rows = source.rows(span)
        corners.append(rows[["x", "y"]].agg(["min", "max"]))
        near = np.hypot(rows["x"] - geometry.start[0], rows["y"] - geometry.start[1]) <= geometry.reach_m
        if approach.intersection_id:
            near &= rows["intersection_id"].isna() | (rows["intersection_id"] == approach.intersection_id)
        parts.append(rows[near])
        if sum(map(len, parts)) >= most:
            break
    if not any(map(len, parts)):
        (west, east), (south, north) = pd.concat(corners).agg(["min", "max"]).to_numpy().T
        raise Refusal(
            f"Nothing comes near the stop line at x {geometry.start[0]:.0f}, y {geometry.start[1]:.0f}; "
            f"tracks span x {west:.0f} to {east:.0f} and y {south:.0f} to {north:.0f}. Check `stop_line`."
        )
    complete = join_tracks if source.is_joined else complete_trajectories
    return complete(pd.concat(parts, ignore_index=True).drop(columns="elevation"))


def _extend(traffic: Traffic, source: Source, geometry: Geometry, rows: pd.DataFrame) -> None:
    """Add what came before the rows so far. Two views of one moment would count each vehicle twice."""
    if traffic.parts:
        newest = traffic.newest.name
        if not source.files[0].dated and len(sources_of([*traffic.files, *source.files])) > 1:
            traffic.notes.append(f"{source.name} has no clock to join it to {newest} by, and is left out.")
            return
        if geometry != traffic.geometry:
            traffic.notes.append(f"{source.name} is on another grid than {newest}, and is left out.")
            return
        earlier = rows["t"] < traffic.parts[-1]["t"].min()
        if earlier.mean() < 0.9:
            traffic.notes.append(f"{source.name} is left out where it overlaps a later file in time.")
        rows = rows[earlier]
    if len(rows):
        traffic.parts.append(rows)
        traffic.files += source.files


def _named_sites(rows: pd.DataFrame) -> set[str]:
    return set(rows["intersection_id"].dropna().unique())


def _spans(windows: set[int]) -> Iterator[tuple[float, float]]:
    """The hours that hold these windows, newest first."""
    for hour in sorted({window // _WINDOWS_AT_ONCE for window in windows}, reverse=True):
        yield hour * _WINDOWS_AT_ONCE * WINDOW_S, (hour + 1) * _WINDOWS_AT_ONCE * WINDOW_S
