"""Places the events of the hour that autumn repeats, where the order of a file's rows tells its passes apart."""

import numpy as np

from vttsi_pipeline.controllers.log import time_of


def place_repeated_hour(events: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """One signal's events of a day, in their file's order, without those that cannot be placed.

    Each is given at its first occurrence. `delays` are the milliseconds to its second, or 0 if it has none.
    """
    steps = np.diff(time_of(events))
    if (steps < 0).sum() > (steps > 0).sum():
        events, delays, steps = events[::-1], delays[::-1], -steps[::-1]
    # A file that is sorted by local time never goes back, and one that is sorted by event does so often.
    backs = np.flatnonzero(steps < -delays.max() / 3)
    if len(backs) != 1 or not delays[backs[0]] or not delays[backs[0] + 1]:
        return events[delays == 0]
    return events + delays * (np.arange(len(events)) > backs[0])
