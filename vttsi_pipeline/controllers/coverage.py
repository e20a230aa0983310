"""When a signal's log was running. A log has no heartbeat, so a silence is judged by the events before it."""

from dataclasses import dataclass

import numpy as np

from vttsi_pipeline.controllers.log import SECOND_MS, Code, Log, pack, time_of
from vttsi_pipeline.periods import BIN_S, BINS_PER_DAY, DAY_S

# A silence is a gap if it is this many times the mean step between the last seconds that had events.
_STEPS_IN_A_GAP, _STEPS_REMEMBERED = 30, 100
_SHORTEST_GAP_S, _LONGEST_SILENCE_S = 60, BIN_S
# A file that is cut at a bin's edge has no event at the edge itself. This share of a gap is forgiven there.
_EDGE_SHARE = 1 / 3


@dataclass(frozen=True)
class Coverage:
    """`is_logged` has a value for each second of the day that begins at `start`, in milliseconds."""

    start: int
    is_logged: np.ndarray
    carried: np.ndarray

    @classmethod
    def of(cls, log: Log, today: np.ndarray, start: int) -> "Coverage":
        """`today` are the events of `log` that were not carried over from the day before."""
        has_event = np.zeros(DAY_S, bool)
        has_event[(time_of(today) - start) // SECOND_MS] = True
        heard = np.concatenate([(log.times(Code.HEARD, 0) - start) // SECOND_MS, np.flatnonzero(has_event)])
        steps = np.diff(heard)
        elapsed = np.cumsum(np.append(0, np.minimum(steps, _LONGEST_SILENCE_S)))
        # At the start of a log, the first steps stand in for earlier ones.
        known = min(len(steps), _STEPS_REMEMBERED)
        latest = np.maximum(np.arange(len(heard)), known)
        usual = (elapsed[latest] - elapsed[latest - known]) / max(known, 1)
        longest = np.clip(_STEPS_IN_A_GAP * usual, _SHORTEST_GAP_S, _LONGEST_SILENCE_S)
        lasts = np.append(np.flatnonzero(steps > longest[:-1]), len(heard) - 1)
        is_logged = np.zeros(DAY_S, bool)
        for first, last in zip([0, *lasts[:-1] + 1], lasts, strict=True):
            begin, end = heard[first], heard[last] + 1
            before, after = begin % BIN_S, -end % BIN_S
            begin -= before * (before < _EDGE_SHARE * longest[min(first + _STEPS_REMEMBERED, last)])
            end += after * (after < _EDGE_SHARE * longest[last])
            is_logged[max(begin, 0) : max(end, 0)] = True
        return cls(start, is_logged, pack(Code.HEARD, 0, start + SECOND_MS * heard[-_STEPS_REMEMBERED - 1 :]))

    @property
    def end(self) -> int:
        return self.start + DAY_S * SECOND_MS

    @property
    def gap_starts(self) -> np.ndarray:
        return self.start + SECOND_MS * np.flatnonzero(np.diff(self.is_logged.view(np.int8), prepend=1) < 0)

    def seconds_by_bin(self, spells: np.ndarray | None = None) -> np.ndarray:
        """The logged seconds of each bin, or those of them within some rows of begin and end."""
        if spells is not None and not len(spells):
            return np.zeros(BINS_PER_DAY, np.int64)
        is_within = np.full(DAY_S, spells is None)
        for begin, end in () if spells is None else np.clip((spells - self.start) // SECOND_MS, 0, DAY_S):
            is_within[begin:end] = True
        return (is_within & self.is_logged).reshape(BINS_PER_DAY, BIN_S).sum(axis=1)

    def count_by_bin(self, times: np.ndarray, earlier_bins: int = 0) -> np.ndarray:
        """`times` are in order."""
        edges = self.start + BIN_S * SECOND_MS * np.arange(-earlier_bins, BINS_PER_DAY + 1)
        return np.diff(np.searchsorted(times, edges))

    def logged_between(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """In seconds. What lies before the day counts as logged."""
        lost = np.append(0, np.cumsum(~self.is_logged))
        first, last = (np.clip((each - self.start) // SECOND_MS, 0, DAY_S) for each in (begin, end))
        return (end - begin) / SECOND_MS - (lost[last] - lost[first])
