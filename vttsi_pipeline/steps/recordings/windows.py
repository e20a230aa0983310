"""Finds conflicts a quarter of an hour at a time, so that memory does not grow with a recording's length."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.trajectories import WHOLE_BOX
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.recordings.conflicts.settings import ConflictSettings
from vttsi_pipeline.recordings.shared_ids import NAMESAKE
from vttsi_pipeline.recordings.times import with_times
from vttsi_pipeline.steps.recordings.sources import AND, V2X, Source, sources_of
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.storage.recordings import WINDOW_S

Locator = Callable[[pd.DataFrame, int | None], pd.Series]

# A window is read with this much on each side, so that encounters at its edges are seen whole.
MARGIN_S = 120.0
# Neighbouring windows both report a conflict this close to their border, so that neither can miss it.
_OVERLAP_S = 30.0
# The key under which stored notes, since release 0.1.0, count the pairs that the filters removed.
_FILTERED_NOTE = "screened"


@dataclass
class Tally:
    """Beside the conflicts: the pairs that each filter removed, the seconds observed at each place, and
    sentences on which files were joined and which could not be."""

    filtered: Counter[str] = field(default_factory=Counter)
    observed: defaultdict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    joined: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, notes: dict) -> None:
        self.filtered.update(notes.get(_FILTERED_NOTE, {}))
        for source, site, seconds in notes.get("observed", ()):
            self.observed[source, site] += seconds
        self.joined = list(dict.fromkeys([*self.joined, *notes.get("joined", ())]))
        self.warnings = list(dict.fromkeys([*self.warnings, *notes.get("warnings", ())]))

    def as_notes(self) -> dict:
        observed = [[*place, round(seconds, 3)] for place, seconds in sorted(self.observed.items())]
        said = {"joined": self.joined, "warnings": self.warnings}
        return {_FILTERED_NOTE: dict(self.filtered), "observed": observed, **said}


def with_margins(window: int) -> tuple[float, float]:
    return window * WINDOW_S - MARGIN_S, (window + 1) * WINDOW_S + MARGIN_S


def reaches(recording: Stored, table: str, window: int) -> bool:
    """Whether a file may have rows of this table in a window or its margins."""
    nearby = {window - 1, window, window + 1}
    return recording.overlaps(*with_margins(window)) and not recording.windows(table).isdisjoint(nearby)


def work_of(recordings: Sequence[Stored], together: bool = False) -> Iterator[tuple[Source, int]]:
    """Each scene with each window in which it has samples. A scene holds only the files that reach its window."""
    nearby = defaultdict(list)
    for each in recordings:
        for window in {number + step for number in each.windows("trajectories") for step in (-1, 0, 1)}:
            if reaches(each, "trajectories", window):
                nearby[window].append(each)
    for window in sorted(nearby):
        for source in sources_of(nearby[window], together):
            if any(window in each.windows("trajectories") for each in source.files):
                yield source, window


def window_samples(source: Source, window: int) -> Iterator[pd.DataFrame]:
    """Complete trajectories, one frame for each system of coordinates."""
    from vttsi_pipeline.recordings.conflicts.joining import join_tracks
    from vttsi_pipeline.recordings.kinematics import complete_trajectories

    rows, complete = (
        source.rows(with_margins(window)),
        join_tracks if source.is_joined else complete_trajectories,
    )
    if source.files[0].is_v2x:
        rows["box_fault"] = WHOLE_BOX
    if source.epsg is not None:
        # Users pass from one intersection's receiver to the next, so only their position can tell.
        roams = [
            each.is_v2x or len(each.contents.intersections["trajectories"]) > 1 for each in source.ranked
        ]
        if any(roams):
            rows["intersection_id"] = None
        yield complete(rows)
        return
    if source.is_joined and len(source.named_sites) == 1:
        rows["intersection_id"] = source.named_sites.pop()
    yield from (complete(part) for _, part in rows.groupby("intersection_id", dropna=False))


def window_conflicts(
    source: Source, window: int, settings: ConflictSettings, locate: Locator
) -> tuple[pd.DataFrame, Tally]:
    """The conflicts in and just around a window, with `t`, and the tally of the window itself."""
    from vttsi_pipeline.recordings.conflicts.views import Disagreement

    try:
        return _measure(source, window, settings, locate)
    except Disagreement as clash:
        first, second = sorted(source.names[number] for number in clash.files)
    warning = (
        f"{first} and {second} were measured apart, because their road users pass through each other. "
        "They are two recordings, or else their clocks or their coordinates disagree."
    )
    parts, tally = [], Tally(warnings=[warning])
    for part in source.parts():
        found, seen = window_conflicts(part, window, settings, locate)
        parts.append(found)
        tally.add(seen.as_notes())
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True), tally


def _measure(
    source: Source, window: int, settings: ConflictSettings, locate: Locator
) -> tuple[pd.DataFrame, Tally]:
    from vttsi_pipeline.recordings.conflicts.detection import detect, no_conflicts
    from vttsi_pipeline.recordings.conflicts.pairs import CrowdedError
    from vttsi_pipeline.recordings.places import with_degrees

    start, end = window * WINDOW_S, (window + 1) * WINDOW_S
    parts, tally, heard = [], Tally(), False
    for samples in window_samples(source, window):
        try:
            conflicts, filtered = detect(samples.assign(intersection_id=None), settings)
        except CrowdedError as error:
            remedy = "Check that positions are in metres, and that each scene has its own intersection_id."
            raise InputError(source.name, str(error), remedy) from None
        conflicts = conflicts[conflicts["t"].between(start - _OVERLAP_S, end + _OVERLAP_S)]
        parts += [_as_in_files(conflicts, samples, source)] if len(conflicts) else []
        tally.filtered.update(filtered["rule"][filtered["t"].between(start, end, "left")])
        inside = samples.loc[samples["t"].between(start, end, "left")].filter(
            ["t", "x", "y", "intersection_id", "file"]
        )
        names = (
            np.array(source.takes, object)[inside["file"]]
            if source.is_joined
            else np.full(len(inside), source.name, object)
        )
        for (name, site), times in inside["t"].groupby(
            [names, locate(inside, source.epsg).fillna("").to_numpy()]
        ):
            if source.is_joined and name == V2X:
                heard = True
            else:
                tally.observed[name, site] += float(np.ptp(times))
    if source.is_joined and (heard or len(source.files) > 1):
        tally.joined.append(f"{source.name}{(AND + V2X) * heard} were joined as one scene.")
    found = with_degrees(
        pd.concat(parts or [no_conflicts().assign(source="", users="")], ignore_index=True), source.epsg
    )
    found = found.assign(intersection_id=locate(found, source.epsg), window=window)
    return with_times(found, source.files[0].dated), tally


def _as_in_files(conflicts: pd.DataFrame, samples: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Gives conflicts the ids, source and intersection of the files that saw their users at that moment.

    `users` names the pair alike in every window. A shown id has its file's name only if another user has that id too.
    """
    if not source.is_joined:
        pairs = conflicts[["track_a", "track_b"]].to_numpy().tolist()
        users = [repr((source.name, *sorted(NAMESAKE.sub("", each) for each in pair))) for pair in pairs]
        return conflicts.assign(
            source=source.name, users=users, intersection_id=samples["intersection_id"].iloc[0]
        )
    names, takes, log = source.names, source.takes, len(source.files)
    short = [PurePath(name).name for name in names]
    short = short if len(set(short)) == len(short) else names
    owners = samples.groupby("own_id")["track_id"].nunique()
    rows_of, t, found = samples.groupby("track_id").indices, samples["t"].to_numpy(), []
    for row in conflicts.to_dict("records"):
        sides = []
        for rows in (rows_of[row["track_a"]], rows_of[row["track_b"]]):
            seen = samples.iloc[rows[np.abs(t[rows] - row["t"]).argmin()]]
            file, own = seen["file"], seen["own_id"]
            shown = own if owners[own] == 1 else f"{short[file]}:{own}"
            sides.append(
                (shown, seen["class"], file, (names[file], NAMESAKE.sub("", own)), seen["intersection_id"])
            )
        ids, classes, files, keys, sites = zip(*sorted(sides, key=lambda side: side[:3]), strict=True)
        if min(files) < log:  # The logs are also measured by themselves.
            who = dict(zip(("track_a", "track_b", "class_a", "class_b"), ids + classes, strict=True))
            site = next(filter(pd.notna, sites), None)
            found.append(
                row
                | who
                | {"source": takes[min(files)], "users": repr(sorted(keys)), "intersection_id": site}
            )
    return pd.DataFrame(found, columns=[*conflicts, "source", "users"]).astype(conflicts.dtypes)


def join_windows(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table, in time order, in which an encounter that several windows or sources saw stands once."""
    from vttsi_pipeline.recordings.conflicts.agreement import worst_first
    from vttsi_pipeline.recordings.conflicts.events import without_second_views
    from vttsi_pipeline.recordings.v2x_features import with_sent_ids

    pair = ["users", "intersection_id"]
    rows = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    rows = rows.sort_values([*pair, "t"], ignore_index=True)
    steps = rows.groupby(pair, dropna=False)[["t", "window"]].diff()
    encounter = (~((steps["window"].abs() == 1) & (steps["t"] < WINDOW_S / 2))).cumsum()
    ranked = worst_first(rows)
    rows = ranked[~encounter[ranked.index].duplicated()]
    dated = rows["timestamp"].notna()
    rows = rows.loc[without_second_views(rows[dated]).index.union(rows.index[~dated])]
    return with_sent_ids(rows).sort_values(
        ["t", "source", "intersection_id", "track_a", "track_b"], ignore_index=True
    )
