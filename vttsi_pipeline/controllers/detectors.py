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
    def group(self) -> tuple[int, str | None]:
        """What its lanes share. A turn without a phase of its own is kept apart from the phase that lets it go."""
        return self.phase or -(self.permissive_phase or 0), self.approach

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
    usable = [each for each in detectors if each.function in _COUNTING]
    chosen = [each for group in _grouped(usable, "group") for each in _one_across(group)]
    whole = [each for each in chosen if each.function == APPROACH]
    uses: dict[Detector, tuple[str, ...]] = {}
    for each in chosen:
        # A count of the whole approach lies upstream of its turning lanes, and holds their vehicles already.
        is_counted = each not in whole and any(_shares_approach(each, other) for other in whole)
        uses[each] = (VEHICLES,) * (not is_counted) + (TURNING,) * bool(each.turn)
    bicycles = [each for each in detectors if each.function == BICYCLE]
    for group in _grouped(bicycles, "group"):
        uses |= dict.fromkeys(_nearest(group), (BICYCLES,))
    # A channel may be listed for two phases.
    once = {each.channel: each for each in reversed(uses) if uses[each]}
    return {each: uses[each] for each in sorted(once.values(), key=lambda each: each.channel)}


def uncounted_phases(detectors: Sequence[Detector], served: Iterable[int]) -> list[int]:
    """The phases whose vehicles no chosen detector sees."""
    counters = [each for each, uses in choose_counters(detectors).items() if VEHICLES in uses]
    counted = {each.phase for each in counters}
    whole = {each.phase for each in counters if each.function == APPROACH}
    return [phase for phase in served if phase not in counted and _THROUGH_PHASE.get(phase, 0) not in whole]


def _one_across(detectors: list[Detector]) -> list[Detector]:
    """One line of a phase's detectors across the road: the best function that covers its through traffic."""
    through = [each for each in detectors if not each.turn] or detectors
    best = min((each.function for each in through), key=_COUNTING.index)
    line = _nearest([each for each in detectors if each.function == best])
    if best != APPROACH:
        return line
    return line + _nearest([each for each in detectors if each.function == STOP_BAR and each.turn])


def _nearest(detectors: list[Detector]) -> list[Detector]:
    """One per lane where lanes are given, and otherwise those of each movement that are nearest to the stop bar."""
    kept = []
    for group in _grouped(detectors, "movement", "lane"):
        group = sorted(group, key=lambda each: (each.distance is None, each.distance, each.channel))
        kept += group[:1] if group[0].lane else [each for each in group if each.distance == group[0].distance]
    return kept


def _shares_approach(detector: Detector, whole: Detector) -> bool:
    if detector.approach and whole.approach:
        return detector.approach == whole.approach
    return whole.phase in (detector.phase, _THROUGH_PHASE.get(detector.phase or 0, 0))


def _grouped(detectors: Iterable[Detector], *fields: str) -> list[list[Detector]]:
    groups = defaultdict(list)
    for each in detectors:
        groups[tuple(getattr(each, name) for name in fields)].append(each)
    return list(groups.values())
