"""When a detector or a push button had failed: the controller reported a fault, or it was stuck on."""

from typing import NamedTuple

import numpy as np

from vttsi_pipeline.controllers.coverage import Coverage
from vttsi_pipeline.controllers.log import DETECTOR_FAULTS, NO_EVENTS, SECOND_MS, Code, Log, pack

# Longer than a queue stands on a detector during a red.
_STUCK_S = 300
# A detector that still turns off this long after a fault works again, though the log has lost the restoring.
_FAULT_HOLDS_MS = 900 * SECOND_MS
_NEVER = np.iinfo(np.int64).max // 2
_SAME_VEHICLE_MS, _LONGEST_TRAVEL_MS = 1000, 8000
_FEWEST_COMPARED, _MOST_COMPARED, _LEAST_EXCESS = 200, 1000, 0.35


class Inputs(NamedTuple):
    """The event codes of one kind of input to the controller."""

    on: int
    off: int
    faults: tuple[int, ...]
    restored: int


DETECTOR = Inputs(Code.DETECTOR_ON, Code.DETECTOR_OFF, DETECTOR_FAULTS, Code.DETECTOR_RESTORED)
BUTTON = Inputs(Code.BUTTON_ON, Code.BUTTON_OFF, (Code.BUTTON_FAILED,), Code.BUTTON_RESTORED)


class Health(NamedTuple):
    """`faulted` and `stuck` have a row of begin and end for each spell. `carried` tells the next day of open ones."""

    faulted: np.ndarray
    stuck: np.ndarray
    carried: np.ndarray

    @property
    def spells(self) -> np.ndarray:
        return np.concatenate([self.faulted, self.stuck])

    def has_failed_at(self, times: np.ndarray) -> np.ndarray:
        begins, ends = np.sort(self.spells, axis=0).T
        return np.searchsorted(begins, times, "right") > np.searchsorted(ends, times, "right")


def health_of(log: Log, coverage: Coverage, inputs: Inputs, channel: int) -> Health:
    on, off = log.times(inputs.on, channel), log.times(inputs.off, channel)
    faults = log.times_of_any(inputs.faults, channel)
    restored = np.minimum(
        _next(log.times(inputs.restored, channel), faults), _next(off, faults + _FAULT_HOLDS_MS)
    )
    carried = pack(inputs.faults[0], channel, faults[restored == _NEVER][-1:])
    # An export may leave out every "off". And a detector that turns on again was not on in between.
    held = (
        on[np.diff(on, append=coverage.end) > _STUCK_S * SECOND_MS]
        if log.parameters(inputs.off)
        else NO_EVENTS
    )
    released = _next(off, held)
    is_stuck = (released <= _next(on, held + 1)) & (
        np.minimum(released, coverage.end) - held > _STUCK_S * SECOND_MS
    )
    if is_stuck.any():
        is_stuck &= coverage.logged_between(held, np.minimum(released, coverage.end)) > _STUCK_S
    if len(on) and _next(off, on[-1:])[0] == _NEVER:
        carried = np.append(carried, pack(inputs.on, channel, on[-1:]))
    return Health(np.column_stack([faults, restored]), np.column_stack([held, released])[is_stuck], carried)


def are_in_series(first: np.ndarray, second: np.ndarray) -> bool | None:
    """Whether two detectors see the same vehicles: one delay between their actuations is far commoner than others.

    None if they saw too few to tell.
    """
    fewer, more = sorted((first, second), key=len)
    if len(fewer) < _FEWEST_COMPARED:
        return None
    delays = np.arange(-_LONGEST_TRAVEL_MS, _LONGEST_TRAVEL_MS, _SAME_VEHICLE_MS // 2)
    places = np.searchsorted(more, fewer[:: 1 + len(fewer) // _MOST_COMPARED] + delays[:, None])
    shares = (places[2:] > places[:-2]).mean(axis=1)
    return bool(shares.max() - np.median(shares) > _LEAST_EXCESS)


def _next(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The first event at or after each time."""
    return np.append(events, _NEVER)[np.searchsorted(events, times)] if len(times) else NO_EVENTS
