"""Chooses the detectors that count a signal's traffic, so that each vehicle is counted once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa

from vttsi_pipeline.data_contracts.controllers import ADVANCE, APPROACH, BICYCLE, STOP_BAR
from vttsi_pipeline.periods import BIN_US, DAY_US

VEHICLES, TURNING, BICYCLES = "vehicles", "turning_vehicles", "bicycles"
# Best first. A presence detector sees a queue as one vehicle, and a yellow red one may cover only some lanes.
_COUNTING = (STOP_BAR, APPROACH, ADVANCE)
# In NEMA's numbering, each phase for a left turn and the through phase beside it.
_THROUGH_PHASE = {1: 6, 3: 8, 5: 2, 7: 4}


class Detector(NamedTuple):
    """A row of the detector table, which holds in the bins of a day from `first` up to `end`."""

    channel: int
    phase: int | None
    function: str
    movement: str | None
    approach: str | None
    lane: str | None
    distance: float | None
    permissive_phase: int | None
    latency: float | None
    first: int
    end: int

    @property
    def road(self) -> str | int:
        """Its approach, or else its phase."""
        return self.approach or self.phase or self.permissive_phase or 0

    @property
    def turn(self) -> str | None:
        """left, right, or None if it sees through traffic."""
        if self.movement:
            return self.movement if self.movement in ("left", "right") else None
        return "left" if self.phase in _THROUGH_PHASE else None


def detectors_on(table: pa.Table | None, day: int) -> dict[str, list[Detector]]:
    """By signal, the rows that hold on a day, counted from 1970. A channel's next date ends its earlier rows."""
    rows = [] if table is None else table.to_pylist()
    starts = defaultdict(set)
    for row in rows:
        for name, never in (("valid_from", 0), ("valid_to", (day + 1) * DAY_US)):
            row[name] = int(row[name].timestamp() * 1e6) if row[name] else never
        starts[row["intersection_id"], row["channel"]].add(row["valid_from"])
    found = defaultdict(list)
    for row in rows:
        signal, begin, end = row.pop("intersection_id"), row.pop("valid_from"), row.pop("valid_to")
        end = min([end, *(later for later in starts[signal, row["channel"]] if later > begin)])
        first, end = (min(max(time - day * DAY_US, 0), DAY_US) // BIN_US for time in (begin, end))
        if first < end:
            found[signal].append(Detector(**row, first=first, end=end))
    return dict(found)


def choose_counters(detectors: Sequence[Detector]) -> dict[Detector, tuple[str, ...]]:
    """Of the detectors that hold at one time, those that count, each with the measures that it adds to."""
    usable = _one_per_channel(detectors)
    groups = _grouped([each for each in usable if each.function != BICYCLE], "road", "turn")
    chosen = [each for group in groups for each in _one_across(group)]
    uses: dict[Detector, tuple[str, ...]] = {}
    for each in chosen:
        is_held = any(_lies_upstream(other, each) for other in chosen if not other.turn)
        uses[each] = (VEHICLES,) * (not is_held) + (TURNING,) * bool(each.turn)
    for group in _grouped([each for each in usable if each.function == BICYCLE], "road"):
        uses |= dict.fromkeys(_nearest(group), (BICYCLES,))
    return {each: uses[each] for each in sorted(uses, key=lambda each: each.channel) if uses[each]}


def uncounted_phases(counters: Sequence[Detector], served: Iterable[int]) -> list[int]:
    """The phases whose vehicles none of these detectors sees."""
    counted = {each.phase for each in counters}
    whole = {each.phase for each in counters if each.function == APPROACH}
    return [phase for phase in served if phase not in counted and _THROUGH_PHASE.get(phase, 0) not in whole]


def passed_over(
    detectors: Sequence[Detector], counters: Sequence[Detector]
) -> dict[Detector, list[Detector]]:
    """Each detector that only its distance keeps from counting, with the counters that are taken to share its lane."""
    found: dict[Detector, list[Detector]] = {}
    for group in _grouped(_one_per_channel(detectors), "road", "movement", "function", "lane"):
        if (nearer := [each for each in group if each in counters]) and not group[0].lane:
            found |= {each: nearer for each in group if each not in nearer}
    return found


def _one_per_channel(detectors: Sequence[Detector]) -> list[Detector]:
    """The rows that can count. A left-turn lane may also be listed under the through phase that lets it go.

    A row without an approach takes that of its phase, so that it is not counted beside the phase's other rows.
    """
    approaches = defaultdict[int | None, set[str]](set)
    for each in detectors:
        approaches[each.phase] |= {each.approach} if each.phase and each.approach else set()
    functions, rows = (BICYCLE, *_COUNTING), []
    for group in _grouped([each for each in detectors if each.function in functions], "channel"):
        row = min(group, key=lambda each: (each.phase not in _THROUGH_PHASE, functions.index(each.function)))
        known = approaches[row.phase]
        rows.append(row._replace(approach=min(known)) if len(known) == 1 else row)
    return rows


def _one_across(detectors: list[Detector]) -> list[Detector]:
    """One line of detectors across a movement's lanes: the best function that is not known to miss a lane."""
    lines = sorted(
        map(_nearest, _grouped(detectors, "function")), key=lambda line: _COUNTING.index(line[0].function)
    )
    lanes = [{(each.movement, each.lane) for each in line if each.lane} for line in lines]
    return next(
        line
        for line, own in zip(lines, lanes, strict=True)
        if line[0].function == APPROACH or not own or not any(own < other for other in lanes)
    )


def _nearest(detectors: list[Detector]) -> list[Detector]:
    """One per lane where lanes are given, and otherwise those of each movement that are nearest to the stop bar."""
    kept = []
    for group in _grouped(detectors, "movement", "lane"):
        group = sorted(group, key=lambda each: (each.distance is None, each.distance, each.channel))
        kept += group[:1] if group[0].lane else [each for each in group if each.distance == group[0].distance]
    return kept


def _lies_upstream(through: Detector, other: Detector) -> bool:
    """Whether it sees the other's vehicles before they reach their own lane."""
    if through.function == ADVANCE:
        return other.function == STOP_BAR and (other.phase, other.road) == (through.phase, through.road)
    if through.function != APPROACH or other.function == APPROACH:
        return False
    if through.approach and other.approach:
        return through.approach == other.approach
    return through.phase in (other.phase or other.permissive_phase, _THROUGH_PHASE.get(other.phase or 0, -1))


def _grouped(detectors: Iterable[Detector], *fields: str) -> list[list[Detector]]:
    groups = defaultdict(list)
    for each in detectors:
        groups[tuple(getattr(each, name) for name in fields)].append(each)
    return list(groups.values())
