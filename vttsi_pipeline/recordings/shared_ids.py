"""Tells apart the people who send PSMs under one id. Such ids are small numbers, which many devices choose."""

import math
import re

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.v2x import PSM_SUFFIX

# Matches the number that a second user of an id is given.
NAMESAKE = re.compile(r"(?<= \(PSM\)) \d+$")
# One person's positions are no further apart than the error of a phone's GPS, and a cyclist's top speed.
_ERROR_M, _FASTEST_MPS = 30.0, 15.0


def with_namesakes_apart(samples: pd.DataFrame) -> pd.DataFrame:
    """Later users of the id `7 (PSM)` become `7 (PSM) 2` and so on.

    Only places tell them apart, and not who heard them, so a person who is heard by two units stays one.
    """
    ids = [name for name in samples["track_id"].unique() if name.endswith(PSM_SUFFIX)]
    renamed: dict[int, str] = {}
    for name, rows in samples[samples["track_id"].isin(ids)].groupby("track_id"):
        rows = rows.sort_values(["t", "x", "y"])
        t, x, y = (rows[axis].to_numpy(float) for axis in "txy")
        if (np.hypot(np.diff(x), np.diff(y)) > _ERROR_M + _FASTEST_MPS * np.diff(t)).any():
            users = _users(t, x, y)
            renamed |= {at: f"{name} {user + 1}" for at, user in zip(rows.index, users, strict=True) if user}
    if not renamed:
        return samples
    samples = samples.copy()
    samples.loc[list(renamed), "track_id"] = list(renamed.values())
    return samples


def _users(t: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[int]:
    """Each sample goes to the nearest user who can have got there, or else to a new one."""
    last: dict[int, tuple[float, float, float]] = {}
    users = []
    for now, east, north in zip(t.tolist(), x.tolist(), y.tolist(), strict=True):
        near = [
            (far, user)
            for user, (then, *place) in last.items()
            if (far := math.dist(place, (east, north))) <= _ERROR_M + _FASTEST_MPS * (now - then)
        ]
        users.append(min(near)[1] if near else len(last))
        last[users[-1]] = now, east, north
    return users
