"""Finds the bins in which a signal's log holds two stretches of time at once, which would count twice."""

import numpy as np

from vttsi_pipeline.controllers.log import SECOND_MS, Code, Log, of_codes, time_of
from vttsi_pipeline.periods import BIN_S, BINS_PER_DAY

# A log loses an event now and then.
_FEWEST_REPEATS = 3


def without_doubled_bins(events: np.ndarray) -> np.ndarray:
    """A phase's greens and yellows take turns. Where both repeat, a clock was set back or two copies disagree."""
    log, repeats = Log(of_codes(events, Code.GREEN, Code.YELLOW)), np.zeros((2, BINS_PER_DAY), int)
    for phase in log.parameters(Code.GREEN):
        greens, yellows = log.times(Code.GREEN, phase), log.times(Code.YELLOW, phase)
        for row, own, other in zip(repeats, (greens, yellows), (yellows, greens), strict=True):
            np.add.at(row, _bin_of(own[1:][np.diff(np.searchsorted(other, own)) == 0]), 1)
    is_doubled = repeats.min(axis=0) >= _FEWEST_REPEATS
    return events[~is_doubled[_bin_of(time_of(events))]] if is_doubled.any() else events


def _bin_of(times: np.ndarray) -> np.ndarray:
    return times // (BIN_S * SECOND_MS) % BINS_PER_DAY
