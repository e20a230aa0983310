"""All that one signal's log shows of one UTC day."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from vttsi_pipeline.controllers.coverage import Coverage
from vttsi_pipeline.controllers.detectors import (
    VEHICLES,
    Detector,
    choose_counters,
    passed_over,
    uncounted_phases,
)
from vttsi_pipeline.controllers.health import DETECTOR, Health, are_in_series, health_of
from vttsi_pipeline.controllers.log import SECOND_MS, Code, Log
from vttsi_pipeline.controllers.pedestrians import Crossing, crossings_of
from vttsi_pipeline.controllers.phases import Phase, phases_of
from vttsi_pipeline.data_contracts.controllers import LOGGED_BY, RED_LIGHT, RED_LIGHT_ENTRY
from vttsi_pipeline.ingest.binning import WHOLE_SHARE
from vttsi_pipeline.periods import BIN_S, BINS_PER_DAY, DAY_S

# Columns of equal length, or one value for all rows. `timestamp` is in milliseconds.
Rows = dict[str, Any]
_FEWEST_LOGGED_S = BIN_S / 2
_MOST_FAILED_S = BIN_S * (1 - WHOLE_SHARE)
# A detector that sees nothing while the signal counts this many vehicles is dead, or is not there.
_ENOUGH_TO_MISS = 2000
_HIGHEST_CHANNEL = 255

NO_DETECTORS = (
    "No vehicles are counted at signals without a stop bar count or advance detector in the detector table"
)
UNCOUNTED = "The counts are too low where a phase has no stop bar count or advance detector"
IN_SERIES = (
    "Two counted detectors seem to see the same vehicles. If so, give them a lane in the detector table, "
    "or remove one"
)
OTHER_LANE = (
    "A detector is not counted, since another lies nearer to the stop bar, but it seems to see other vehicles. "
    "Give both their lanes in the detector table"
)
UNUSED = "The counts are too low where a counted detector never turned on. Repair it, or correct the detector table"
FAULTED = "The controller reported a fault of a detector that is used"
STUCK = "A detector that is used was stuck on"
BUTTON_FAILED = "A push button was faulted or stuck"


class SignalDay:
    """`today` has the day's distinct events in order, and `carried` what the day before handed on."""

    def __init__(
        self, day: int, today: np.ndarray, carried: np.ndarray, detectors: Sequence[Detector]
    ) -> None:
        self.log = log = Log(np.insert(today, np.searchsorted(today, carried), carried))
        self.coverage = coverage = Coverage.of(log, today, day * DAY_S * SECOND_MS)
        self.detectors, self.logged_s = detectors, coverage.seconds_by_bin()
        self.bin_starts = coverage.start + BIN_S * SECOND_MS * np.arange(BINS_PER_DAY)
        channels = {*log.parameters(DETECTOR.on, *DETECTOR.faults), *(each.channel for each in detectors)}
        self.health = {
            each: health_of(log, coverage, DETECTOR, each)
            for each in sorted(channels)
            if 0 < each <= _HIGHEST_CHANNEL
        }
        self.actuations = {each: coverage.count_by_bin(log.times(DETECTOR.on, each)) for each in self.health}
        self.failed_s = {each: coverage.seconds_by_bin(health.spells) for each, health in self.health.items()}
        self.phases = phases_of(log, coverage)
        self.crossings = crossings_of(log, coverage)

    def carried(self) -> np.ndarray:
        """The few events that the next day needs."""
        parts: list[Coverage | Health | Crossing | Phase] = [
            self.coverage,
            *self.health.values(),
            *self.crossings.values(),
            *self.phases.values(),
        ]
        return np.unique(np.concatenate([each.carried for each in parts]))

    def detector_bins(self) -> Iterator[Rows]:
        bins = np.flatnonzero(self.logged_s)
        for channel, actuations in self.actuations.items():
            counted_as = np.full(BINS_PER_DAY, None)
            for during, _, counters in self._periods:
                counted_as[during] = next(
                    (" and ".join(uses) for each, uses in counters.items() if each.channel == channel), None
                )
            entries = self._entries.get(channel)
            yield {
                "timestamp": self.bin_starts[bins],
                "channel": channel,
                "counted_as": counted_as[bins],
                "actuations": actuations[bins],
                "red_light_entries": None if entries is None else self.coverage.count_by_bin(entries)[bins],
                "logged_s": self.logged_s[bins],
                "failed_s": self.failed_s[channel][bins],
            }

    def counts(self) -> Iterator[Rows]:
        """One row per counter and bin. A bin that the log covers in part is scaled up, or else is a gap."""
        is_whole, is_counted = self.logged_s >= WHOLE_SHARE * BIN_S, self.logged_s >= _FEWEST_LOGGED_S
        scale = np.where(is_whole, 1, BIN_S / np.maximum(self.logged_s, 1))

        def rows(label: str, bins: np.ndarray, failed_s: np.ndarray, **measures: np.ndarray) -> Rows:
            marks = {"imputed": ~is_whole[bins], "failed": failed_s[bins] > _MOST_FAILED_S}
            scaled = {name: (values * scale)[bins] for name, values in measures.items()}
            return {
                "timestamp": self.bin_starts[bins],
                "stream": LOGGED_BY + label,
                "interval_s": BIN_S,
                **marks,
                **scaled,
            }

        for during, _, counters in self._periods:
            for each, uses in counters.items():
                measures = dict.fromkeys(uses, self.actuations[each.channel])
                label = f"detector {each.channel}" + f" of phase {each.phase}" * bool(each.phase)
                yield rows(
                    label, np.flatnonzero(during & is_counted), self.failed_s[each.channel], **measures
                )
        for channel, (pedestrians, failed_s, _) in self.crossings.items():
            estimate = rows(
                f"push button {channel}", np.flatnonzero(is_counted), failed_s, pedestrians=pedestrians
            )
            yield estimate | {"pedestrians_estimated": True}

    def events(self) -> Iterator[Rows]:
        for channel, times in self._entries.items():
            ids = np.array([f"detector {channel} at {time}" for time in times.tolist()], object)
            yield {"timestamp": times, "event_type": RED_LIGHT_ENTRY, "event_id": ids}

    def signal_states(self) -> Iterator[Rows]:
        for number, phase in self.phases.items():
            times, states = phase.as_signal_rows(self.coverage)
            yield {"timestamp": times, "signal_group": str(number), "state": states}

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Each kind of doubt, with the part of the signal that it is about."""
        served = self.log.parameters(Code.GREEN)
        for during, detectors, counters in self._periods:
            vehicles = [each for each, uses in counters.items() if VEHICLES in uses]
            if not vehicles:
                yield NO_DETECTORS, ""
                continue
            yield from ((UNCOUNTED, f"phase {phase}") for phase in uncounted_phases(vehicles, served))
            totals = {each.channel: self.actuations[each.channel][during].sum() for each in vehicles}
            if sum(totals.values()) >= _ENOUGH_TO_MISS:
                yield from ((UNUSED, f"detector {channel}") for channel, total in totals.items() if not total)
            on = {each.channel: self.log.times(DETECTOR.on, each.channel) for each in detectors}
            for one, other in combinations(vehicles, 2):
                if one.phase == other.phase and are_in_series(on[one.channel], on[other.channel]):
                    yield IN_SERIES, f"detectors {one.channel} and {other.channel}"
            for each, nearer in passed_over(detectors, vehicles).items():
                if all(are_in_series(on[each.channel], on[other.channel]) is False for other in nearer):
                    yield OTHER_LANE, f"detector {each.channel}"
        for channel in sorted(
            {*self._entries, *(each.channel for *_, used in self._periods for each in used)}
        ):
            for doubt, spells in (
                (FAULTED, self.health[channel].faulted),
                (STUCK, self.health[channel].stuck),
            ):
                if self.coverage.seconds_by_bin(spells).max() > _MOST_FAILED_S:
                    yield doubt, f"detector {channel}"
        for channel, crossing in self.crossings.items():
            if crossing.failed_s.max() > _MOST_FAILED_S:
                yield BUTTON_FAILED, f"push button {channel}"

    @cached_property
    def _periods(self) -> list[tuple[np.ndarray, list[Detector], dict[Detector, tuple[str, ...]]]]:
        """The logged bins between changes of the detector table, each with its rows and its counters."""
        edges = sorted(
            {0, BINS_PER_DAY, *(edge for each in self.detectors for edge in (each.first, each.end))}
        )
        found, bins = [], np.arange(BINS_PER_DAY)
        for first, end in pairwise(edges):
            detectors = [each for each in self.detectors if each.first <= first < each.end]
            if (during := (bins >= first) & (bins < end) & (self.logged_s > 0)).any():
                found.append((during, detectors, choose_counters(detectors)))
        return found

    @cached_property
    def _entries(self) -> dict[int, np.ndarray]:
        """By channel, when each vehicle that entered on red was logged. A right turn on red is no such entry."""
        found: dict[int, list[np.ndarray]] = {}
        for during, detectors, _ in self._periods:
            watching = [each for each in detectors if each.function == RED_LIGHT and each.phase]
            for channel in sorted({each.channel for each in watching if each.turn != "right"}):
                on = self.log.times(DETECTOR.on, channel)
                on = on[on >= self.coverage.start]
                on = on[during[(on - self.coverage.start) // (BIN_S * SECOND_MS)]]
                rows = [each for each in watching if each.channel == channel]
                is_entry = self._is_on_red(rows, on) & ~self.health[channel].has_failed_at(on)
                found.setdefault(channel, []).append(on[is_entry])
        return {channel: np.concatenate(times) for channel, times in found.items()}

    def _is_on_red(self, rows: list[Detector], on: np.ndarray) -> np.ndarray:
        """A lane may be listed under several phases, and any of them may let it go."""
        passed = on - round((rows[0].latency or 0) * SECOND_MS)
        is_early, may_go = np.zeros((2, len(on)), bool)
        for number, phase in self.phases.items():
            if any(number == each.phase for each in rows):
                is_early |= phase.is_early_red(passed)
            if any(number in (each.phase, each.permissive_phase) for each in rows):
                may_go |= phase.lets_go_at(passed)
        return is_early & ~may_go
