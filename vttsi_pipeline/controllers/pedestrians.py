"""Estimates pedestrians from push buttons, by the model of Kothuri et al. (2024) for the Oregon DOT."""

from typing import NamedTuple

import numpy as np

from vttsi_pipeline.controllers.coverage import Coverage
from vttsi_pipeline.controllers.health import BUTTON, health_of
from vttsi_pipeline.controllers.log import SECOND_MS, Code, Log, pack
from vttsi_pipeline.periods import BIN_US, HOUR_US

# A press this soon after another is by the same person.
_SAME_PERSON_MS = 15 * SECOND_MS
# Pedestrians per hour at a crossing with n presses are a * n + b * n**2, since people come in groups when it is
# busy. The model's constant of 1.1 is left out: it would hide a dead button.
_A, _B = 0.7167, 0.0599
_BINS_PER_HOUR = HOUR_US // BIN_US


class Crossing(NamedTuple):
    """`pedestrians` and `failed_s` are by bin."""

    pedestrians: np.ndarray
    failed_s: np.ndarray
    carried: np.ndarray


def crossings_of(log: Log, coverage: Coverage) -> dict[int, Crossing]:
    """By the channel of each push button that has been pressed, or has failed."""
    return {
        channel: _crossing(log, coverage, channel) for channel in log.parameters(BUTTON.on, *BUTTON.faults)
    }


def _crossing(log: Log, coverage: Coverage, channel: int) -> Crossing:
    presses, health = log.times(Code.BUTTON_ON, channel), health_of(log, coverage, BUTTON, channel)
    by_bin = coverage.count_by_bin(
        presses[np.diff(presses, prepend=0) >= _SAME_PERSON_MS], _BINS_PER_HOUR - 1
    )
    # Each bin gets its share of the hour that ends with it, so later presses do not change it.
    in_hour = np.convolve(by_bin, np.ones(_BINS_PER_HOUR), "valid")
    pedestrians = by_bin[_BINS_PER_HOUR - 1 :] * (_A + _B * in_hour)
    # A press at time 0 tells the next day that the button exists, even if it stays unused.
    last_hour = [
        pack(code, channel, np.append(0, times[times >= coverage.end - HOUR_US // SECOND_MS]))
        for code, times in ((code, log.times(code, channel)) for code in (BUTTON.on, BUTTON.off))
        if len(times)
    ]
    return Crossing(
        pedestrians, coverage.seconds_by_bin(health.spells), np.concatenate([health.carried, *last_hour])
    )
