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
    Code.RED_CLEARANCE: _RED,
    Code.RED: _RED,
    Code.FLASHING_ARROW: PERMISSIVE,
    Code.GREEN: PROTECTED,
}
PHASE_CODES = tuple(_STATES)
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
        since = np.append(0, self.reds)[np.searchsorted(self.reds, times, "right")]
        return (times - since < _RED_LIGHT_MS) & (self.state_at(times) == _RED)

    def as_signal_rows(self, coverage: Coverage) -> tuple[np.ndarray, np.ndarray]:
        """The day's times and states, with a long state said again."""
        first = np.searchsorted(self.times, coverage.start, "right") - 1
        first += self.states[first] == _UNKNOWN
        times, states = np.maximum(self.times[first:], coverage.start), self.states[first:]
        lengths = np.diff(times, append=coverage.end)
        rows, repeat = repeat_rows(np.where(states == _UNKNOWN, 1, -(-lengths // _REPEAT_MS)))
        return times[rows] + repeat * _REPEAT_MS, states[rows]


def phase_of(log: Log, coverage: Coverage, number: int) -> Phase:
    flashes = [
        log.times(Code.FLASH_STATUS, why) for why in log.parameters(Code.FLASH_STATUS) if why != _NOT_IN_FLASH
    ]
    parts = [log.times(code, number) for code in _STATES] + [
        np.concatenate([[0], coverage.gap_starts, *flashes])
    ]
    times, kinds = np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    order = np.argsort(times, kind="stable")
    order = order[np.append(np.diff(times[order]) > 0, True)]
    times, kinds = times[order], kinds[order]
    states = np.array([*_STATES.values(), _UNKNOWN])[kinds]
    is_carried = np.append(times[1:], coverage.end) > coverage.end - _CARRIED_MS
    is_carried &= np.arange(len(times)) > np.flatnonzero(states == _UNKNOWN)[-1]
    # An old state is carried without its age, so that a correction does not reach beyond the next day.
    ages = np.maximum(times[is_carried], coverage.end - _CARRIED_MS)
    carried = pack(np.array(PHASE_CODES)[kinds[is_carried]], number, ages)
    reds = log.times(Code.RED_CLEARANCE, number)
    carried = np.append(carried, pack(Code.RED_CLEARANCE, number, reds[reds > coverage.end - _CARRIED_MS]))
    is_change = run_starts(states)
    return Phase(times[is_change], states[is_change], reds, carried)
