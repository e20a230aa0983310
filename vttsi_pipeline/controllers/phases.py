"""What each phase showed, as the states of SAE J2735, and the vehicles that entered on its red."""

from typing import NamedTuple

import numpy as np

from vttsi_pipeline.controllers.coverage import Coverage
from vttsi_pipeline.controllers.log import SECOND_MS, Code, Log, pack
from vttsi_pipeline.data_contracts.trajectories import PERMISSIVE, PROTECTED
from vttsi_pipeline.ingest.arrays import repeat_rows, run_starts

_UNKNOWN, _RED, _YELLOW = 0, 3, 8
# Of the events of one instant, the later one here stands.
_STATES = {
    Code.FLASHING_ARROW_OFF: _RED,
    Code.YELLOW: _YELLOW,
    Code.YELLOW_END: _RED,
    Code.RED_CLEARANCE: _RED,
    Code.RED: _RED,
    Code.FLASHING_ARROW: PERMISSIVE,
    Code.GREEN: PROTECTED,
}
_ARROW_CODES = Code.FLASHING_ARROW, Code.FLASHING_ARROW_OFF
# A phase without a red clearance logs only the end of its yellow.
_RED_STARTS = Code.YELLOW_END, Code.RED_CLEARANCE
_LOST = -1
_NOT_IN_FLASH = 2
# Later in the red, a detector at the stop bar sees turns on red and the cross traffic.
_RED_LIGHT_MS = 5 * SECOND_MS
# A reader of signal states trusts each for two minutes.
_REPEAT_MS = 110 * SECOND_MS
_CARRIED_MS = 30 * SECOND_MS


class Phase(NamedTuple):
    """Its state from each time on. The first is unknown, and so is any after a gap or in flash."""

    times: np.ndarray
    states: np.ndarray
    reds: np.ndarray
    carried: np.ndarray

    def state_at(self, times: np.ndarray) -> np.ndarray:
        return self.states[np.searchsorted(self.times, times, "right") - 1]

    def lets_go_at(self, times: np.ndarray) -> np.ndarray:
        return self.state_at(times) > _RED

    def is_early_red(self, times: np.ndarray) -> np.ndarray:
        return (times - _latest(self.reds, times) < _RED_LIGHT_MS) & (self.state_at(times) == _RED)

    def as_signal_rows(self, coverage: Coverage) -> tuple[np.ndarray, np.ndarray]:
        """The day's times and states, with a long state said again."""
        first = np.searchsorted(self.times, coverage.start, "right") - 1
        first += self.states[first] == _UNKNOWN
        times, states = np.maximum(self.times[first:], coverage.start), self.states[first:]
        lengths = np.diff(times, append=coverage.end)
        rows, repeat = repeat_rows(np.where(states == _UNKNOWN, 1, -(-lengths // _REPEAT_MS)))
        return times[rows] + repeat * _REPEAT_MS, states[rows]


def phases_of(log: Log, coverage: Coverage) -> dict[int, Phase]:
    """By number, each phase that has events."""
    arrows = {_phase_of_arrow(log, arrow): arrow for arrow in log.parameters(Code.FLASHING_ARROW)}
    flashes = [
        log.times(Code.FLASH_STATUS, why) for why in log.parameters(Code.FLASH_STATUS) if why != _NOT_IN_FLASH
    ]
    lost = np.concatenate([[0], coverage.gap_starts, *flashes])
    numbers = {*log.parameters(*_STATES.keys() - _ARROW_CODES), *arrows}
    return {each: _phase(log, each, arrows.get(each, -1), lost, coverage.end) for each in sorted(numbers)}


def _phase_of_arrow(log: Log, arrow: int) -> int:
    """Some controllers log an arrow under its phase, and others number those of phases 1, 3, 5 and 7 from 1 to 4.

    A left turn's arrow flashes during the green of the opposing through phase, which has the next number.
    """
    flashing = log.times(Code.FLASHING_ARROW, arrow) + SECOND_MS

    def opposed(phase: int) -> int:
        green, yellow = (_latest(log.times(code, phase + 1), flashing) for code in (Code.GREEN, Code.YELLOW))
        return int((green > yellow).sum()) * (phase % 2)

    return max((arrow, 2 * arrow - 1), key=opposed)


def _phase(log: Log, number: int, arrow: int, lost: np.ndarray, end: int) -> Phase:
    """`lost` are the times from which the state is unknown."""
    parts = [log.times(code, arrow if code in _ARROW_CODES else number) for code in _STATES] + [lost]
    times, kinds = np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    order = np.argsort(times, kind="stable")
    order = order[_takes_effect(np.array([*_STATES, _LOST])[kinds[order]])]
    order = order[np.append(np.diff(times[order]) > 0, True)]
    times, kinds = times[order], kinds[order]
    states = np.array([*_STATES.values(), _UNKNOWN])[kinds]
    is_carried = np.append(times[1:], end) > end - _CARRIED_MS
    is_carried &= np.arange(len(times)) > np.flatnonzero(states == _UNKNOWN)[-1]
    codes, reds = np.array(list(_STATES))[kinds[is_carried]], log.times_of_any(_RED_STARTS, number)
    codes[codes == Code.FLASHING_ARROW_OFF] = Code.RED
    # An old state is carried without its age, so that a correction does not reach beyond the next day.
    ages = np.maximum(times[is_carried], end - _CARRIED_MS)
    carried = pack(codes, np.where(np.isin(codes, _ARROW_CODES), arrow, number), ages)
    carried = np.append(carried, pack(Code.RED_CLEARANCE, number, reds[reds > end - _CARRIED_MS]))
    is_change = run_starts(states)
    return Phase(times[is_change], states[is_change], reds, carried)


def _takes_effect(codes: np.ndarray) -> np.ndarray:
    """The phase's own red does not end a flashing arrow, and the end of the arrow ends nothing else."""
    is_red = (codes >= Code.YELLOW_END) & (codes <= Code.RED)
    before = np.maximum.accumulate(np.arange(len(codes)) * ~is_red)
    is_flashing = np.append(False, codes[before[:-1]] == Code.FLASHING_ARROW)
    return np.where(is_flashing, ~is_red, codes != Code.FLASHING_ARROW_OFF)


def _latest(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The last event at or before each time, or 0."""
    return np.append(0, events)[np.searchsorted(events, times, "right")]
