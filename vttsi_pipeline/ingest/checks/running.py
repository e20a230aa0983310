"""What has held so far in a day, for all sensors at once. Arrays have a row per bin and a column per sensor."""

import numpy as np


def latest(marked: np.ndarray) -> np.ndarray:
    """The number of each sensor's last marked bin, counted from 1, or 0 if it has none."""
    return (marked * _numbers(marked)).max(axis=0, initial=0).astype(np.intp)


def last_marked(values: np.ndarray, marked: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The last marked value before each bin, or else `start`. A further row is for the end of the day."""
    known = np.concatenate([start[None], values])
    for at in np.flatnonzero(~marked.all(axis=1)).tolist():
        np.putmask(known[at + 1], ~marked[at], known[at])
    return known


def run_totals(gains: np.ndarray, ends_run: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The sum of the gains since the last bin that ended a run, where it is 0."""
    totals = np.empty(gains.shape)
    for total, gain, goes_on in zip(totals, gains, ~ends_run, strict=True):
        start = np.multiply(start + gain, goes_on, out=total)
    return totals


def is_switched_on(on: np.ndarray, off: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Whether the last bin marked either way, up to and including each, was marked `on`."""
    newest = np.maximum.accumulate((on | off) * (2 * _numbers(on) + on), axis=0)
    return (np.maximum(newest, start) & 1).view(bool)


def _numbers(bins: np.ndarray) -> np.ndarray:
    return np.arange(1, len(bins) + 1, dtype=np.uint8)[:, None]
