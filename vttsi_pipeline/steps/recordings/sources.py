"""Which files are of one place and time, so that their road users can meet."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from vttsi_pipeline.data_contracts.road_users import class_of, group_of
from vttsi_pipeline.data_contracts.trajectories import TRAJECTORIES
from vttsi_pipeline.recordings.shared_ids import with_namesakes_apart
from vttsi_pipeline.steps.recordings.stored import Stored
from vttsi_pipeline.storage.recordings import read_rows

V2X = "V2X"
# Stands between the files in the name of a conflict's source.
AND = " + "
_MOST_NAMED = 3
# Users meet across this much ground that neither file covers.
_NEAR_M = 30.0
_NEXT_FILE_S = 2.5
Link = tuple[int, int]


@dataclass(frozen=True)
class Source:
    """The files of one scene. `logs` are V2X logs that may add the kinds of road user that the files lack."""

    files: tuple[Stored, ...]
    logs: tuple[Stored, ...] = ()

    @property
    def epsg(self) -> int | None:
        return self.files[0].epsg

    @property
    def is_joined(self) -> bool:
        """Whether it has several sets of ids."""
        return len(self.files + self.logs) > 1 and not is_log(self.files[0])

    @property
    def name(self) -> str:
        return V2X if is_log(self.files[0]) else name_of(self.files)

    @property
    def named_sites(self) -> set[str]:
        return set().union(*map(_named, self.files))

    @property
    def ranked(self) -> list[Stored]:
        """By the number in the column `file`: the fullest first. The logs share the next number."""
        return sorted(self.files, key=lambda each: (-each.contents.rows[TRAJECTORIES.name], each.name))

    @property
    def names(self) -> list[str]:
        return [*(each.name for each in self.ranked), V2X]

    @property
    def takes(self) -> list[str]:
        """By the same numbers: the files that ran at the same time have one name."""
        names = {
            each.name: name_of(take)
            for take in _grouped(self.files, _simultaneous(self.files))
            for each in take
        }
        return [names.get(name, name) for name in self.names]

    def parts(self) -> list["Source"]:
        """What to measure instead, if the files turn out not to agree."""
        kin = _grouped(self.files, _by_name(self.files))
        is_smaller = len(kin) > 1 or self.logs
        return [Source(files) for files in (kin if is_smaller else [(each,) for each in self.files])]

    def rows(self, span: tuple[float, float]) -> pd.DataFrame:
        """The samples as read. All are on the grid of the first file, and those of joined files have `file`."""
        if not self.is_joined:
            rows = (
                pd.concat([self._read(each, span) for each in self.files], ignore_index=True)
                if len({each.epsg for each in self.files}) > 1
                else read_rows([each.folder for each in self.files], TRAJECTORIES, span)
            )
            return with_namesakes_apart(rows) if self.files[0].is_v2x else rows
        parts = [self._read(each, span).assign(file=number) for number, each in enumerate(self.ranked)]
        rows = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        if not self.logs or rows.empty:
            return rows
        sent = pd.concat([self._read(each, span) for each in self.logs], ignore_index=True)
        # A tracker places a user better than the user's own GPS does.
        wanted = ~_groups(sent).isin(_groups(rows).unique())
        for axis in "xy":
            wanted &= sent[axis].between(rows[axis].min() - _NEAR_M, rows[axis].max() + _NEAR_M)
        sent = with_namesakes_apart(sent[wanted]).assign(file=len(self.files), intersection_id=None)
        return pd.concat([rows, sent], ignore_index=True) if len(sent) else rows

    def _read(self, recording: Stored, span: tuple[float, float]) -> pd.DataFrame:
        from vttsi_pipeline.recordings.places import regridded

        return regridded(read_rows([recording.folder], TRAJECTORIES, span), recording.epsg, self.epsg)


def is_log(recording: Stored) -> bool:
    """V2X ids and positions hold across all logs; a tracker's do not."""
    return recording.is_v2x and recording.dated and recording.epsg is not None


def sources_of(recordings: Sequence[Stored], together: bool = False) -> list[Source]:
    """The scenes of some files with trajectories, all near in time. The user may have given them `together`."""
    logs = list(filter(is_log, recordings))
    files = [each for each in recordings if not each.is_v2x]
    on_map = [each.epsg is not None and (together or each.dated) for each in files]
    links = [*_by_name(files), *_on_the_map(files, on_map)]
    links += _sharing(files, lambda each: _local_places(each, files if together else None))
    scenes = [Source(group, _logs_near(group, logs)) for group in _grouped(files, links)]
    # Each file takes the UTM zone of most of its messages, so the files of one feed may differ by a zone.
    for zones in _runs_of({each.epsg or 0 for each in logs}):
        scenes.append(Source(tuple(each for each in logs if each.epsg in zones)))
    return scenes + [Source((each,)) for each in recordings if each.is_v2x and not is_log(each)]


def _runs_of(numbers: set[int]) -> list[range]:
    firsts, lasts = (sorted(each for each in numbers if each + step not in numbers) for step in (-1, 1))
    return [range(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]


def takes_of(files: Sequence[Stored]) -> list[Source]:
    """Each scene of files that ran at the same time. A file that follows another is a take of its own."""
    return [source for group in _grouped(files, _simultaneous(files)) for source in sources_of(group)]


def guesses(recordings: Iterable[Stored]) -> Iterator[str]:
    """Says which files were joined for their names alone, and which may belong together but were not joined."""
    files = [each for each in recordings if not each.is_v2x and each.windows(TRAJECTORIES.name)]
    files = [each for each in files if not (each.dated and (each.epsg or _named(each)))]
    groups = _grouped(files, _by_name(files))
    for group in groups:
        if len(group) > 1:
            yield f"{name_of(group)} are taken for one recording, by their names. If they are not, rename one."
    firsts = [group[0] for group in groups]
    alike = (link for link in _simultaneous(firsts) if _may_meet(firsts[link[0]], firsts[link[1]]))
    for group in _grouped(firsts, alike):
        if len(group) > 1:
            yield (
                f"{name_of(group)} are measured apart, since nothing shows that they share a place and a time. "
                "If they do, give them `intersection`, and `start` if they have no clock, in [[conflicts.files]]."
            )


def _groups(rows: pd.DataFrame) -> pd.Series:
    return rows["class"].fillna("car").map(group_of)


def name_of(files: Sequence[Stored]) -> str:
    names, more = [each.name for each in files[:_MOST_NAMED]], len(files) - _MOST_NAMED
    return AND.join([*names, f"{more} more"] if more > 0 else names)


def _named(recording: Stored) -> set[str]:
    return set(filter(None, recording.contents.intersections[TRAJECTORIES.name]))


def _local_places(recording: Stored, together: Sequence[Stored] | None) -> list[Hashable]:
    """A file in its own metres is placed by the intersection that it names, and in time only by a clock."""
    if recording.epsg is not None or not (recording.dated or together):
        return []
    names = _named(recording)
    if together and not names:
        others = set().union(*map(_named, together))
        names = others if len(others) == 1 else {""}
    return [(recording.dated, name) for name in names]


def _sharing(files: Sequence[Stored], keys_of: Callable[[Stored], list[Hashable]]) -> list[Link]:
    sharers = defaultdict(list)
    for number, each in enumerate(files):
        for key in keys_of(each):
            sharers[key].append(number)
    return [link for numbers in sharers.values() for link in pairwise(numbers)]


def _by_name(files: Sequence[Stored]) -> list[Link]:
    """Data sets name the parts of one recording alike: vehicle_7 and pedestrian_7, or part_1 and then part_2."""

    def but_for_users(each: Stored) -> list[Hashable]:
        return [re.sub("[A-Z]?[a-z]+|[A-Z]+", lambda word: "*" if _is_user(word[0]) else word[0], each.name)]

    def with_next(each: Stored) -> list[Hashable]:
        found = re.fullmatch(r"(.*?)(\d{1,18})(\D*)", each.name)
        return [(found[1], int(found[2]) + step, found[3]) for step in (0, 1)] if found else []

    def follow(a: int, b: int) -> bool:
        first, second = sorted(files[each].contents.span for each in (a, b))
        return abs(second[0] - first[1]) <= _NEXT_FILE_S and second[0] > first[0]

    links = _sharing(files, but_for_users) + [link for link in _sharing(files, with_next) if follow(*link)]
    return [(a, b) for a, b in links if _may_meet(files[a], files[b])]


def _is_user(word: str) -> bool:
    return word.lower().removesuffix("s") == "vru" or bool(class_of(word) or class_of(word.removesuffix("s")))


def _on_the_map(files: Sequence[Stored], asked: list[bool]) -> list[Link]:
    import shapely

    numbers = np.flatnonzero(asked)
    if len(numbers) < 2:
        return []
    boxes = [shapely.box(*_area(files[number].folder, files[number].epsg)) for number in numbers.tolist()]
    links = numbers[shapely.STRtree(boxes).query(boxes)].T.tolist()
    return [(a, b) for a, b in links if a < b and _may_meet(files[a], files[b])]


def _logs_near(files: Sequence[Stored], logs: list[Stored]) -> tuple[Stored, ...]:
    placed = [each for each in files if each.dated and each.epsg]
    return tuple(log for log in logs if any(_overlap(log, each) for each in placed))


def _may_meet(first: Stored, second: Stored) -> bool:
    if first.dated != second.dated or (first.epsg is None) != (second.epsg is None):
        return False
    names = _named(first), _named(second)
    return not (all(names) and names[0].isdisjoint(names[1])) and _overlap(first, second)


def _overlap(first: Stored, second: Stored) -> bool:
    a, b = (_area(each.folder, each.epsg) for each in (first, second))
    return a[0] <= b[2] and b[0] <= a[2] and a[1] <= b[3] and b[1] <= a[3]


@lru_cache(maxsize=10_000)
def _area(folder: Path, epsg: int | None) -> tuple[float, float, float, float]:
    """West, south, east and north, in degrees if it is on the map. The folder's name is a hash of its rows."""
    from vttsi_pipeline.recordings.places import reproject

    footer = pq.read_metadata(folder / f"{TRAJECTORIES.name}.parquet")
    groups, ends = [footer.row_group(number) for number in range(footer.num_row_groups)], []
    for axis in "xy":
        seen = [group.column(footer.schema.names.index(axis)).statistics for group in groups]
        ends.append(
            [min(each.min for each in seen) - _NEAR_M / 2, max(each.max for each in seen) + _NEAR_M / 2]
        )
    x, y = (corners.ravel() for corners in np.meshgrid(*ends))
    x, y = reproject(x, y, epsg, 4326) if epsg else (x, y)
    return x.min(), y.min(), x.max(), y.max()


def _simultaneous(files: Sequence[Stored]) -> list[Link]:
    """The files that share over half of the shorter one's time."""
    start, end = np.array([each.contents.span for each in files]).reshape(-1, 2).T
    links = []
    for a in range(len(files)):
        shared = np.minimum(end[a], end[:a]) - np.maximum(start[a], start[:a])
        links += [
            (int(b), a) for b in np.flatnonzero(shared > np.minimum(end[a] - start[a], (end - start)[:a]) / 2)
        ]
    return links


def _grouped(files: Sequence[Stored], links: Iterable[Link]) -> list[tuple[Stored, ...]]:
    from scipy.cluster.hierarchy import DisjointSet

    groups = DisjointSet(range(len(files)))
    for a, b in links:
        groups.merge(a, b)
    return [tuple(files[number] for number in group) for group in sorted(map(sorted, groups.subsets()))]
