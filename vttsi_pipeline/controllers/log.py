"""One signal's events, each packed into an integer, so that one sort orders them and finds their repeats."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np

from vttsi_pipeline.ingest.arrays import run_starts

SECOND_MS = 1000
# From the lowest bit: milliseconds since 1970, the parameter, and the code.
_TIME_BITS, _PARAMETER_BITS, _CODE_BITS = 42, 11, 10
_TIME, _PARAMETER, _CODE = ((1 << bits) - 1 for bits in (_TIME_BITS, _PARAMETER_BITS, _CODE_BITS))
NO_EVENTS = np.empty(0, np.int64)


class Code(IntEnum):
    """The Indiana enumerations that are used. Any other event only shows that the log was running."""

    GREEN = 1
    YELLOW = 8
    YELLOW_END = 9
    RED_CLEARANCE = 10
    RED = 11
    FLASHING_ARROW = 32
    FLASHING_ARROW_OFF = 33
    DETECTOR_OFF = 81
    DETECTOR_ON = 82
    DETECTOR_RESTORED = 83
    BUTTON_OFF = 89
    BUTTON_ON = 90
    BUTTON_FAILED = 91
    BUTTON_RESTORED = 92
    FLASH_STATUS = 173
    # No enumeration: a second of the day before in which something was logged.
    HEARD = _CODE


DETECTOR_FAULTS = (84, 85, 86, 87, 88)


def pack(code: np.ndarray | int, parameter: np.ndarray | int, ms: np.ndarray) -> np.ndarray:
    return (np.int64(code) << _PARAMETER_BITS | parameter) << _TIME_BITS | ms


def pack_logged(code: np.ndarray, parameter: np.ndarray, ms: np.ndarray) -> np.ndarray:
    """Vendors' own events may not fit. They are not used, so they may share the highest values."""
    return pack(np.minimum(code, _CODE - 1), np.minimum(parameter, _PARAMETER) & _PARAMETER, ms)


def time_of(events: np.ndarray) -> np.ndarray:
    return events & _TIME


def of_codes(events: np.ndarray, first: int, last: int) -> np.ndarray:
    """Those of some sorted events whose codes lie in a range."""
    begin, end = np.searchsorted(events, pack(np.array([first, last + 1]), 0, np.zeros(2, np.int64)))
    return events[begin:end]


def without_repeats(files: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct events in order, and for each file how many of its events come again in it or a later one."""
    distinct = [_distinct(_by_kind(each)) for each in files]
    repeats = np.array([len(each) - len(own) for each, own in zip(files, distinct, strict=True)])
    events = distinct[0] if len(files) == 1 else _distinct(np.concatenate(distinct))
    if len(events) < sum(map(len, distinct)):
        is_later = np.zeros(len(events), bool)
        for place in reversed(range(len(files))):
            at = np.searchsorted(events, distinct[place])
            repeats[place] += is_later[at].sum()
            is_later[at] = True
    return events, repeats


def _by_kind(events: np.ndarray) -> np.ndarray:
    """Nearly sorts a log that is in the order of time, several times faster than a sort of whole events."""
    code, parameter = events >> _TIME_BITS + _PARAMETER_BITS, events >> _TIME_BITS
    key = code.astype(np.uint16) << 7 | parameter.astype(np.uint16) & 127
    return events[np.argsort(key, kind="stable")]


def _distinct(events: np.ndarray) -> np.ndarray:
    """Quick where the events are a few sorted runs."""
    events = np.sort(events, kind="stable")
    return events[run_starts(events)]


class Log:
    """`events` are sorted. Times are milliseconds since 1970."""

    def __init__(self, events: np.ndarray) -> None:
        kinds = events >> _TIME_BITS
        starts = np.flatnonzero(run_starts(kinds))
        self._times = {
            divmod(kind, _PARAMETER + 1): times
            for kind, times in zip(
                kinds[starts].tolist(), np.split(time_of(events), starts[1:]), strict=False
            )
        }

    def times(self, code: int, parameter: int) -> np.ndarray:
        return self._times.get((code, parameter), NO_EVENTS)

    def times_of_any(self, codes: Iterable[int], parameter: int) -> np.ndarray:
        return np.sort(np.concatenate([self.times(code, parameter) for code in codes]), kind="stable")

    def parameters(self, *codes: int) -> list[int]:
        return sorted({parameter for code, parameter in self._times if code in codes})
