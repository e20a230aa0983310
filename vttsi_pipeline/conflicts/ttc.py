"""Time to collision (TTC) of two oriented rectangles at constant velocity, and the braking that avoids it.

Two rectangles touch exactly when their shadows overlap on all four of their edge directions. On each
direction that holds for one interval of time, and TTC is the start of the four intervals' intersection.
"""

import numba
import numpy as np

from vttsi_pipeline.conflicts.states import (
    EAST,
    HALF_LENGTH,
    HALF_WIDTH,
    NORTH,
    SPEED,
    X,
    Y,
    measure_pairs,
    velocity,
)

# A relative speed below this is rounding error.
STILL_MPS = 1e-9
Four = tuple[float, float, float, float]

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")


def time_to_collision(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Seconds until each pair of states touches: inf if never, 0 if overlapping, NaN if an input is."""
    return measure_pairs(_ttc_kernel, a, b)


def deceleration_to_avoid(a: np.ndarray, b: np.ndarray, ttc: np.ndarray) -> np.ndarray:
    """DRAC in m/s2: closing speed squared over twice the distance to collision. NaN if overlapping."""
    closing = np.hypot(*(velocity(b) - velocity(a)).T)
    return closing / (2 * np.where(ttc > 0, ttc, np.nan))


@compiled
def shadows(ae: float, an: float, be: float, bn: float, east: float, north: float) -> Four:
    """A vector's components along and across heading a, then along and across heading b."""
    return east * ae + north * an, east * an - north * ae, east * be + north * bn, east * bn - north * be


@compiled
def reaches(ae: float, an: float, be: float, bn: float, al: float, aw: float, bl: float, bw: float) -> Four:
    """On those four directions, the distance between centres at which the shadows meet."""
    cos, sin = abs(ae * be + an * bn), abs(ae * bn - an * be)
    return (
        al + bl * cos + bw * sin,
        aw + bl * sin + bw * cos,
        bl + al * cos + aw * sin,
        bw + al * sin + aw * cos,
    )


@compiled
def first_contact(offset: Four, rate: Four, reach: Four) -> float:
    enter, leave = 0.0, np.inf
    for axis in range(4):
        moving = abs(rate[axis]) > STILL_MPS
        inverse = 1 / rate[axis] if moving else 1.0
        middle, half = -offset[axis] * inverse, reach[axis] * abs(inverse)
        standing = -np.inf if abs(offset[axis]) <= reach[axis] else np.inf
        enter = max(enter, middle - half if moving else standing)
        leave = min(leave, middle + half if moving else np.inf)
    return enter if enter <= leave else np.inf


@compiled
def contact_time(a: np.ndarray, i: int, b: np.ndarray, j: int, east: float, north: float) -> float:
    """When b[j], moving at (east, north) relative to a[i], first touches it."""
    ae, an, be, bn = a[i, EAST], a[i, NORTH], b[j, EAST], b[j, NORTH]
    offset = shadows(ae, an, be, bn, b[j, X] - a[i, X], b[j, Y] - a[i, Y])
    reach = reaches(ae, an, be, bn, a[i, HALF_LENGTH], a[i, HALF_WIDTH], b[j, HALF_LENGTH], b[j, HALF_WIDTH])
    rate = shadows(ae, an, be, bn, east, north)
    if not np.isfinite(offset[0] + rate[0] + reach[0] + reach[1]):
        return np.nan
    return first_contact(offset, rate, reach)


@compiled
def _ttc_kernel(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        east = b[i, SPEED] * b[i, EAST] - a[i, SPEED] * a[i, EAST]
        north = b[i, SPEED] * b[i, NORTH] - a[i, SPEED] * a[i, NORTH]
        out[i] = contact_time(a, i, b, i, east, north)
