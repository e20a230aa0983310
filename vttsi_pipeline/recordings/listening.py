"""Tells a quiet road from an outage: of a V2X stream, by the collector's records, or of a roadside unit."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from vttsi_pipeline.periods import BIN

# The start and the end of a time of listening, in Unix seconds.
Spell = Sequence[float]
Listening = Mapping[str, Sequence[Spell]]

MINUTES = int(BIN.total_seconds()) // 60
# A bin is judged with this many bins before it. A site that was silent in all of them is not known to work.
EARLIER_BINS = 7
_SEAMLESS_S = 0.01
_BELIEVABLE_CHANCE = 1e-4


def joined(spells: Iterable[Spell]) -> list[list[float]]:
    """In order, with those that touch or overlap as one."""
    result: list[list[float]] = []
    for start, end in sorted(map(tuple, spells)):
        if result and start <= result[-1][1] + _SEAMLESS_S:
            result[-1][1] = max(result[-1][1], end)
        else:
            result.append([start, end])
    return result


def spells_of(files: Iterable[Listening], stream: str) -> list[list[float]]:
    return joined(spell for each in files for spell in each.get(stream, ()))


def seconds_within(spells: Iterable[Spell], start: float) -> np.ndarray:
    """For each second of the bin from `start`, whether it lies in a spell."""
    seconds, inside = start + np.arange(60 * MINUTES) + 0.5, np.zeros(60 * MINUTES, bool)
    for first, last in spells:
        inside |= (seconds >= first) & (seconds <= last)
    return inside


def ended_by_outages(signals: pd.DataFrame, spat: Sequence[Spell], hold_s: float) -> pd.DataFrame:
    """With the state 0, "unavailable", wherever listening ended: a change may have been missed from then on."""
    endings = [
        signals[signals["t"].between(end - hold_s, end, "left")]
        .drop_duplicates(["intersection_id", "signal_group"])
        .assign(t=end, state=0, remaining_s=np.nan)
        for _, end in spat
    ]
    return pd.concat([*filter(len, endings), signals], ignore_index=True)


def working_minutes(active: np.ndarray, listened: np.ndarray) -> np.ndarray:
    """Of the last bin's minutes, those in which a site's roadside unit is believed to have worked.

    The arrays say, for each minute of that bin and the earlier ones, whether a message came from the site, and
    whether the streams were up. A silence is an outage if it is too long to be chance at the site's rate before it.
    """
    working, heard, last_bin = (
        np.full(len(active), active.any()),
        np.flatnonzero(active),
        len(active) - MINUTES,
    )
    for first, end in zip(heard + 1, [*heard[1:], len(active)], strict=False):
        if end > max(first, last_bin):
            working[first:end] = _may_be_chance(listened[first:end].sum(), active[:first][listened[:first]])
    for first in heard[:1]:  # Before a first message, there is only the rate after it to go by.
        working[:first] = _may_be_chance(listened[last_bin:first].sum(), active[first:][listened[first:]])
    return working[last_bin:]


def _may_be_chance(silent_minutes: int, others: np.ndarray) -> bool:
    """Laplace's rule of succession, minute by minute, which allows for how little a short record tells."""
    so_far = np.arange(silent_minutes)
    return float(np.prod(((~others).sum() + 1 + so_far) / (len(others) + 2 + so_far))) >= _BELIEVABLE_CHANCE
