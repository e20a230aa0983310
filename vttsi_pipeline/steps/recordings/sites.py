"""A project's stored recordings, as seen from its intersections."""

import copy
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.conflicts import EVENT_LINKS
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.trajectories import LANES, SIGNALS, TRAJECTORIES
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.periods import BINS_PER_DAY, DAY, EPOCH, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.recordings.listening import EARLIER_BINS, ended_by_outages, spells_of
from vttsi_pipeline.recordings.times import seconds_of
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.recordings.controller_states import FROM_CONTROLLERS
from vttsi_pipeline.steps.recordings.reading import has_input_files, latest_maps, stored_recordings
from vttsi_pipeline.steps.recordings.sources import guesses, sources_of
from vttsi_pipeline.steps.recordings.stored import LISTENING, Stored
from vttsi_pipeline.steps.recordings.video import has_video
from vttsi_pipeline.steps.recordings.windows import MARGIN_S, reaches, window_samples, with_margins
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.recordings import WINDOW_S, read_rows, to_arrow
from vttsi_pipeline.storage.versions import RELEASE

Computed = tuple[pa.Table, Notes]
_DAY_S = DAY.total_seconds()
_EARLIER_S = EARLIER_BINS * WINDOW_S


def windows_of(day: date) -> range:
    first = (day - EPOCH).days * BINS_PER_DAY
    return range(first, first + BINS_PER_DAY)


def has_only_recordings(project: Project) -> bool:
    """Whether it has recordings to study, and no crashes to fit an index to. Crashes that have gone are a fault."""
    if project.lake.notes("crashes") or project.has_files("crashes") or project.stray_files("crashes"):
        return False
    return has_input_files(project) or has_video(project)


def derives_sites(project: Project) -> bool:
    """By whether a list exists, so that it is known before any is read. One that cannot be read still counts."""
    return project.config.network.extend or not project.has_files("intersections")


def in_order(signals: pd.DataFrame) -> pd.DataFrame:
    key = ["intersection_id", "signal_group", "t"]
    return signals.drop_duplicates(key, keep="last").sort_values(key, ignore_index=True)


def read_signals(files: list[Stored], span: tuple[float, float] | None = None) -> pd.DataFrame:
    """Under the files' own ids. A state that the collector heard ends where its listening did."""
    from vttsi_pipeline.recordings.v2x_features import HOLD_S

    stated = [each for each in files if each.windows("signals")]
    rows = read_rows([each.folder for each in stated if not each.listening], SIGNALS, span)
    if not (collected := [each.folder for each in stated if each.listening]):
        return rows
    spells = spells_of([each.listening for each in files], "spat")
    heard = ended_by_outages(read_rows(collected, SIGNALS, span), spells, HOLD_S)
    return pd.concat([heard, rows], ignore_index=True) if len(rows) else heard


class Sites:
    """A view of the lake for the length of one step. Making one reads no data."""

    def __init__(self, project: Project) -> None:
        self.project, self.lake = project, project.lake
        self.recordings = stored_recordings(project)
        self.radius_m = project.config.features.match_radius_m
        notes = self.lake.notes(self.lake.sites_table)
        self.feeds_index = not has_only_recordings(project)
        self.stamp = hash_values(RELEASE, notes.get("places", notes.get("without_names")), self.radius_m)
        self._maps = latest_maps(self.recordings)
        self._heard: dict[tuple[str, int], set[str]] = {}
        self._by_day: dict[date, Sites] = {}

    @cached_property
    def table(self) -> pd.DataFrame:
        sites = self.lake.read(self.lake.sites_table)
        if sites is None:
            raise VttsiError("The intersections have not been read yet. Materialize `intersections` first.")
        return sites.to_pandas()

    @property
    def map_stamp(self) -> str:
        return hash_values({key: each.contents.maps[key] for key, each in self._maps.items()})

    def with_maps_of(self, day: date) -> "Sites":
        """A day keeps the MAPs that the collector fetched on it, so that a later change does not reach back."""
        if day not in self._by_day:
            end = day_start(day + DAY).timestamp()
            own = [
                each for each in self.on(day) if LISTENING in each.contents.windows and each.overlaps(0, end)
            ]
            view = self._by_day[day] = copy.copy(self)
            view._maps = self._maps | {
                key: each for key, each in latest_maps(own).items() if self._maps[key].listening
            }
            for name in ("_lanes", "mapped"):
                vars(view).pop(name, None)
        return self._by_day[day]

    def on(self, day: date, with_earlier: bool = False) -> list[Stored]:
        """The dated files that reach into a day and, if asked, the collector's files of the bins before it."""
        start, end = with_margins(windows_of(day)[0])[0], with_margins(windows_of(day)[-1])[1]
        return [
            each
            for each in self._near_day.get((day - EPOCH).days, ())
            if each.overlaps(start - _EARLIER_S * bool(with_earlier and each.listening), end)
        ]

    @cached_property
    def _near_day(self) -> dict[int, list[Stored]]:
        near = defaultdict(list)
        for each in self.recordings:
            if each.dated and (span := each.contents.span):
                first, last = (span[0] - MARGIN_S) // _DAY_S, (span[1] + MARGIN_S + _EARLIER_S) // _DAY_S
                for number in range(int(first), int(last) + 1):
                    near[number].append(each)
        return near

    def archived(self, schema: TableSchema, day: date) -> tuple[pd.DataFrame, Notes]:
        """A day of the V2X archive, under today's ids. A site that is gone passes to the one now at its place."""
        from vttsi_pipeline.recordings.places import reproject, utm_epsg

        stored, notes = self.project.v2x_archive.read_with_notes(schema.name, day)
        rows = to_arrow(pd.DataFrame() if stored is None else stored.to_pandas(), schema).to_pandas()
        now = {}
        for site in notes.get("places", {}).keys() - set(self.table["intersection_id"]):
            latitude, longitude = notes["places"][site]
            x, y = reproject(longitude, latitude, 4326, epsg := utm_epsg(longitude, latitude))
            now[site] = self.locate(pd.DataFrame({"x": x, "y": y, "intersection_id": None}), epsg).iloc[0]
        return rows.assign(intersection_id=[now.get(site, site) for site in rows["intersection_id"]]), notes

    def locate(self, points: pd.DataFrame, epsg: int | None) -> pd.Series:
        from vttsi_pipeline.recordings.places import locate

        return locate(points, epsg, self.table, self.radius_m)

    def locate_conflicts(self, points: pd.DataFrame, epsg: int | None) -> pd.Series:
        """Where there is no index, an intersection that a file names need not be a site."""
        found = self.locate(points, epsg)
        return found if self.feeds_index else found.where(found.notna(), points["intersection_id"])

    @cached_property
    def _lanes(self) -> dict[str, tuple[str, int, pd.DataFrame]]:
        """By the id in a MAP: the intersection at its reference point, and its lanes with their EPSG code."""
        found = {}
        for recording in {each.key: each for each in self._maps.values()}.values():
            nodes = read_rows([recording.folder], LANES)
            centres = nodes[nodes["node"] < 0]
            sites = self.locate(centres, recording.epsg).dropna()
            for key, site in zip(centres["intersection_id"][sites.index], sites, strict=True):
                if self._maps[key] is recording and recording.epsg:
                    found[key] = (
                        site,
                        recording.epsg,
                        nodes[(nodes["intersection_id"] == key) & (nodes["node"] >= 0)],
                    )
        return {key: found[key] for key in self._maps if key in found}

    @cached_property
    def mapped(self) -> set[str]:
        """The intersections that have a MAP."""
        return {site for site, _, _ in self._lanes.values()}

    @cached_property
    def _ids(self) -> set[str]:
        return set(self.table["intersection_id"])

    def lanes(self, site: str, epsg: int | None) -> pd.DataFrame:
        from vttsi_pipeline.recordings.places import reproject

        for owner, own_epsg, nodes in self._lanes.values():
            if owner == site:
                x, y = reproject(nodes["x"], nodes["y"], own_epsg, epsg or own_epsg)
                return nodes.assign(x=x, y=y)
        return read_rows([], LANES)

    def signal_site(self, key: str) -> str | None:
        """SPaT names an intersection by the project's id, or by the id of a MAP that lies on it."""
        if key in self._ids:
            return key
        return self._lanes[key][0] if key in self._lanes else None

    def signals(self, files: list[Stored], span: tuple[float, float] | None = None) -> pd.DataFrame:
        """Signal states in order, under the project's ids."""
        rows = read_signals(files, span)
        ids = {key: self.signal_site(key) for key in rows["intersection_id"].dropna().unique()}
        return in_order(rows.assign(intersection_id=rows["intersection_id"].map(ids)))

    def messages(self, files: list[Stored], window: int) -> dict[str, tuple[pd.DataFrame, int | None]]:
        """By intersection, the BSMs and PSMs in and around a window, and the EPSG code of their metres."""
        found: dict[str, tuple[pd.DataFrame, int | None]] = {}
        for source in sources_of(
            [each for each in files if each.is_v2x and reaches(each, "trajectories", window)]
        ):
            for samples in window_samples(source, window):
                for site, rows in samples.groupby(self.locate(samples, source.epsg).to_numpy()):
                    if site not in found or len(rows) > len(found[site][0]):
                        found[site] = rows, source.epsg
        return found

    def heard_at(self, recording: Stored, window: int) -> set[str]:
        """The intersections at which a file has samples, in and around a window."""
        if (recording.key, window) not in self._heard:
            rows = read_rows([recording.folder], TRAJECTORIES, with_margins(window))
            rows = rows.assign(intersection_id=None) if recording.is_v2x and recording.epsg else rows
            self._heard[recording.key, window] = set(self.locate(rows, recording.epsg).dropna())
        return self._heard[recording.key, window]

    def links(self, events: pd.DataFrame, files: list[Stored], window: int) -> Computed:
        """The events of one window that have a conflict or messages around them, with what those show."""
        from vttsi_pipeline.recordings.conflicts.events import surroundings

        messages, signals = self.messages(files, window), self.signals(files, with_margins(window))
        silence, within_s = (read_rows([], TRAJECTORIES), None), self.project.config.conflicts.same_event_s
        seen = [
            surroundings(
                t, messages.get(site, silence)[0], signals[signals["intersection_id"] == site], within_s
            )
            for site, t in zip(events["intersection_id"], seconds_of(events), strict=True)
        ]
        rows = events.join(pd.DataFrame(seen, events.index))
        linked = (rows["messages"] > 0) | rows["green_groups"].notna() | rows["conflict_id"].notna()
        return to_arrow(rows[linked], EVENT_LINKS), {}

    def cached(self, table: str, part: Any, work: Mapping[str, Callable[[], Computed]]) -> Iterator[Computed]:
        """Each piece of work's result, kept by its stamp, so that a new file costs only its own windows."""
        shelf = f".windows/{table}/{part}"
        for stamp, compute in work.items():
            rows, notes = self.lake.read_with_notes(shelf, stamp)
            if rows is None:
                rows, notes = compute()
                self.lake.write(shelf, rows, stamp, **notes)
            yield rows, notes
        for stamp in set(self.lake.parts(shelf)) - set(work):
            self.lake.remove(shelf, stamp)

    def remove(self, table: str, part: Any) -> None:
        self.lake.remove(table, part)
        shutil.rmtree(self.lake.folder / f".windows/{table}/{part}", ignore_errors=True)

    def placement(self, earlier: list[Stored]) -> Check:
        """Warns of files that cannot reach the index, and says which setting they need.

        Positions are looked at only in the files that are not among the `earlier` ones.
        """
        seen, indexed = {each.key for each in earlier}, self.recordings if self.feeds_index else []
        warnings = [
            f"{each.name} {text}"
            for each in indexed
            if not each.listening and not each.name.startswith(FROM_CONTROLLERS)
            for text in self._faults(each, each.key not in seen)
        ]
        warnings += self._unplaced_spat([each for each in indexed if each.listening])
        warnings += guesses(self.recordings)
        for entry in self.project.config.conflicts.files:
            if not any(entry.applies_to(each.name) for each in self.recordings):
                warnings.append(f'[[conflicts.files]] with match = "{entry.match}" matches no file.')
        summary = (
            "Every file has a clock time and an intersection."
            if self.feeds_index
            else "No file needs a place."
        )
        return Check.of("placed", summary, (), warnings)

    def _is_placed(self, key: str) -> bool:
        """Where the project derives its sites, a MAP that was just read is about to give one."""
        return self.signal_site(key) is not None or (key in self._maps and derives_sites(self.project))

    def _unplaced_spat(self, collected: list[Stored]) -> list[str]:
        """One warning for a whole feed, which may well cover more intersections than the project."""
        keys = {key for each in collected for key in each.contents.intersections.get("signals", ())}
        unplaced = sorted(key for key in keys if not self._is_placed(key))
        message = (
            f"The SPaT of {len(unplaced):,} of {len(keys):,} intersections, such as {', '.join(unplaced[:3])}, "
            "cannot reach the index, since no MAP puts them at a site. List them in data/intersections.csv, or "
            "set extend = true under [network]."
        )
        return [message] * bool(unplaced)

    def _faults(self, recording: Stored, is_new: bool) -> Iterator[str]:
        entry = f'[[conflicts.files]] with match = "{recording.name}"'
        named, known = recording.contents.intersections, set(self.table["intersection_id"])
        if recording.contents.span and not recording.dated:
            yield f"has no clock, so it cannot reach the index. Add {entry} and start = 2025-06-30T17:00:00."
        unplaced = {key for key in named.get("signals", ()) if not self._is_placed(key)}
        if "trajectories" in named and recording.epsg is None:
            unplaced |= set(named["trajectories"]) - known
        elif (
            "trajectories" in named
            and is_new
            and not (recording.is_v2x and self._maps and derives_sites(self.project))
            and not self.heard_at(recording, min(recording.windows("trajectories")))
        ):
            yield f"starts over {self.radius_m:g} m from every intersection, too far to reach the index."
        for key in sorted(unplaced):
            cause = f'names the unknown intersection "{key}"' if key else "names no intersection"
            yield f'{cause}, so it cannot reach the index. Add {entry} and intersection = "ID".'
