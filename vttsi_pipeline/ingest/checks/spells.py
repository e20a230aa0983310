"""Failed bins gathered into spells, and the words for them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.checks.failures import State, sensors_in, states_in
from vttsi_pipeline.ingest.checks.readings import APPROACH, PEDESTRIANS, Sensor
from vttsi_pipeline.ingest.names import listed, shown
from vttsi_pipeline.periods import BIN, BINS_PER_DAY, EPOCH, day_start

# The columns of a judged day that spells are found from.
SPELL_COLUMNS = ("intersection_id", "measure", "approach", "states", "failed_before")
_FAULTS = {
    State.ZERO: "zero or near zero",
    State.STUCK: "stuck",
    State.IMPOSSIBLE: "impossibly high",
    State.FAULTY: "from a detector that is faulted or stuck on",
}
_MOST_LINES, _MOST_NAMED = 10, 3


@dataclass(frozen=True)
class Spell:
    """A time in which one sensor failed. It `is_over` once the sensor has worked again."""

    site: str
    fault: str
    start: datetime
    end: datetime
    is_over: bool = False

    def lasts_to(self, moment: datetime) -> bool:
        return not self.is_over and self.end >= moment


# Each spell by its sensor and the number of its first bin.
Followed = dict[tuple[Sensor, int], Spell]


def find_spells(
    days: Iterable[tuple[int, pa.Table]], until: datetime | None = None, earlier: Followed | None = None
) -> list[Spell]:
    """The spells in judged days, which come oldest first, as far as the bins that start up to `until` show.

    `earlier` is what `follow_spells` gave for the days before them.
    """
    return _without_echoes(follow_spells(days, until, dict(earlier or {})))


def follow_spells(days: Iterable[tuple[int, pa.Table]], until: datetime | None, spells: Followed) -> Followed:
    for day, judged in days:
        first, states = day * BINS_PER_DAY, states_in(judged)
        if until is not None:
            states = states[:, : max(0, (until - _time(first)) // BIN + 1)]
        before = judged["failed_before"].to_numpy()
        rows = np.flatnonzero((states > State.WORKING).any(axis=1) | ~np.isnan(before))
        for row, sensor in zip(rows, sensors_in(judged.take(rows)), strict=True):
            since = None if np.isnan(before[row]) else int(before[row])
            read = np.flatnonzero(states[row])
            is_failed = states[row, read] > State.WORKING
            for run in np.split(read, np.flatnonzero(np.diff(is_failed)) + 1) if len(read) else ():
                if (state := State(states[row, run[-1]])) != State.WORKING:
                    since = first + int(run[0]) if since is None else since
                    times = _time(since), _time(first + int(run[-1]) + 1)
                    spells[sensor, since] = Spell(sensor[0], _fault(sensor, state), *times)
                    continue
                if since is not None and (sensor, since) in spells:
                    spells[sensor, since] = replace(spells[sensor, since], is_over=True)
                since = None
    return spells


def _without_echoes(spells: Followed) -> list[Spell]:
    """Where a site's vehicle counts have failed, it is no news that its other counts have too."""
    whole = defaultdict(list)
    for ((site, measure, _), _), spell in spells.items():
        if measure not in (APPROACH, PEDESTRIANS):
            whole[site].append(spell)
    return [
        spell
        for ((site, measure, _), _), spell in spells.items()
        if measure not in (APPROACH, PEDESTRIANS)
        or not any(
            each.start <= spell.start + 2 * BIN < each.end + 2 * BIN and each.is_over == spell.is_over
            for each in whole[site]
        )
    ]


def _time(bins: int) -> datetime:
    return day_start(EPOCH) + BIN * bins


def _fault(sensor: Sensor, state: State) -> str:
    _, measure, label = sensor
    if measure == APPROACH:
        fault = "zero or missing" if state == State.ZERO else _FAULTS[state]
        return f"counts of the approach {shown(label)} are {fault}"
    return f"{'pedestrian or bicycle' if measure == PEDESTRIANS else 'vehicle'} counts are {_FAULTS[state]}"


def describe_current(spells: Sequence[Spell]) -> list[str]:
    """One line for each fault and starting time, newest first."""
    sites = defaultdict(list)
    for spell in sorted(spells, key=lambda each: (-each.start.timestamp(), each.site)):
        sites[spell.start, spell.fault].append(spell.site)
    lines = [
        f"Sensor fault since {start:%Y-%m-%d %H:%M} UTC at {listed(names)}: {fault}."
        for (start, fault), names in sites.items()
    ]
    rest = sorted({name for names in list(sites.values())[_MOST_LINES:] for name in names})
    more = [f"Sensors failed earlier, and still do not work, at {listed(rest, 20)}."] if rest else []
    return [*lines[:_MOST_LINES], *more]


def describe_past(spells: Sequence[Spell], opening: str = "Earlier sensor faults") -> list[str]:
    """One line for them all, which names the longest."""
    longest = sorted(spells, key=lambda each: (each.start - each.end, each.site, each.start))
    named = [
        f"{shown(each.site)} from {each.start:%Y-%m-%d %H:%M} to {each.end:%Y-%m-%d %H:%M} UTC ({each.fault})"
        for each in longest[:_MOST_NAMED]
    ]
    more = f"; and {len(spells) - _MOST_NAMED:,} more" if len(spells) > _MOST_NAMED else ""
    return [f"{opening}: {'; '.join(named)}{more}."] if spells else []
