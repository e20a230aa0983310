"""Simulated event logs of eight-phase signals, with the true counts. Every vehicle passes several detectors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_CYCLE_S, _YELLOW_S, _CLEARANCE_S = 100, 4, 2
# Each phase's start and length of green in the cycle, and its share of the traffic in each of its lanes.
_PHASES = {1: (0, 8), 5: (0, 8), 2: (14, 36), 6: (14, 36), 3: (56, 6), 7: (56, 6), 4: (68, 26), 8: (68, 26)}
_LANES = {
    phase: [0.03] if phase % 2 else [0.13, 0.13] if phase in (2, 6) else [0.09, 0.09] for phase in _PHASES
}
_RUNS_RED, _TRAVEL_S, _HEADWAY_S = 0.003, 6, 0.5


@dataclass
class SimulatedSignal:
    """`events` have UTC times. `truth` has one row per 15 minutes, and `entries` the times of red-light entries."""

    events: pd.DataFrame
    detectors: pd.DataFrame
    truth: pd.DataFrame
    entries: pd.DatetimeIndex


def simulate_signal(signal, start, hours, vehicles_per_day=45_000, zone="America/New_York", seed=0):
    rng, start, seconds = np.random.default_rng(seed), pd.Timestamp(start, tz="UTC"), round(hours * 3600)
    cycles = np.arange(-_CYCLE_S, seconds + _CYCLE_S, _CYCLE_S)
    local = (start + pd.to_timedelta(cycles, "s")).tz_convert(zone)
    busy = np.asarray(1 - 0.85 * np.cos((local.hour + local.minute / 60 - 3) * np.pi / 12))
    logged, detectors, passes, entries = [], [], {"vehicles": [], "turning_vehicles": []}, []

    def log(code, parameter, times):
        logged.append(
            (np.full(len(times), code), np.full(len(times), parameter), np.round(times * 10).astype(int))
        )

    def detect(phase, function, times, held_s):
        channel = len(detectors) + 1
        detectors.append((signal, phase, channel, function))
        log(82, channel, times)
        log(81, channel, times + held_s)

    for phase, (offset, green) in _PHASES.items():
        red = offset + green + _YELLOW_S
        for codes, after in (
            ((0, 1), offset),
            ((7, 8), offset + green),
            ((9, 10), red),
            ((11,), red + _CLEARANCE_S),
        ):
            for code in codes:
                log(code, phase, cycles + after)
        crossings = []
        for share in _LANES[phase]:
            counts = rng.poisson(busy * share * vehicles_per_day * _CYCLE_S / 86_400)
            slots = rng.integers(1, (green + _YELLOW_S) / _HEADWAY_S, counts.sum())
            runs_red = rng.random(len(slots)) < _RUNS_RED
            times = np.repeat(cycles, counts) + np.where(runs_red, red + 1, offset + slots * _HEADWAY_S)
            times = np.unique(times)
            detect(phase, "Stopbar Count", times, 0.2)
            detect(phase, "Presence", times[::2] - 0.3, 0.4)
            if phase % 2 == 0:
                detect(phase, "Advance", times - _TRAVEL_S, 0.3)
            log(43, phase, times - 0.3)
            log(44, phase, times + 0.1)
            crossings.append(times)
        passes["vehicles"] += crossings
        passes["turning_vehicles"] += crossings * (phase % 2)
        at_line = np.unique(np.concatenate(crossings))
        detect(phase, "Yellow_Red", at_line, 0.2)
        entries.append(at_line[(at_line - red) % _CYCLE_S == 1])
        if phase % 2 == 0:
            pressed = cycles[rng.random(len(cycles)) < 0.1 * busy] + (offset + 60.0)
            for again in (0, 2):
                log(90, phase, pressed + again)
                log(89, phase, pressed + again + 0.3)

    code, parameter, tenths = map(np.concatenate, zip(*logged, strict=True))
    order = np.argsort(tenths, kind="stable")
    order = order[(tenths[order] >= 0) & (tenths[order] < 10 * seconds)]
    times = start + pd.to_timedelta(tenths[order] * 100, "ms")
    events = {"TimeStamp": times, "DeviceId": signal, "EventId": code[order], "Parameter": parameter[order]}
    edges = np.arange(0, seconds + 1, 900)
    truth = {
        name: np.diff(np.searchsorted(np.sort(np.concatenate(each)), edges)) for name, each in passes.items()
    }
    ran = np.sort(np.concatenate(entries))
    return SimulatedSignal(
        pd.DataFrame(events),
        pd.DataFrame(detectors, columns=["DeviceId", "Phase", "Parameter", "Function"]),
        pd.DataFrame(truth, start + pd.to_timedelta(edges[:-1], "s")),
        start + pd.to_timedelta(ran[(ran >= 1) & (ran < seconds)], "s"),
    )


def in_local_time(events, zone="America/New_York"):
    """As a controller writes them: in the order of logging, and without an offset."""
    return events.assign(TimeStamp=events["TimeStamp"].dt.tz_convert(zone).dt.tz_localize(None))
