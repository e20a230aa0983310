"""What each phase showed, from logs that controllers write in different ways."""

import numpy as np
import pytest

from vttsi_pipeline.controllers.log import NO_EVENTS, pack
from vttsi_pipeline.controllers.signal_day import SignalDay

DAY = 20_000
RED, PERMISSIVE, PROTECTED, YELLOW = 3, 5, 6, 8


def day_of(*cycle, day=DAY, carried=NO_EVENTS):
    """A cycle of 100 s that runs all day. Each event is (second, code, parameter)."""
    starts = day * 86_400 + np.arange(0, 86_400, 100)
    events = [pack(code, parameter, 1000 * (starts + second)) for second, code, parameter in cycle]
    return SignalDay(day, np.sort(np.concatenate(events)), carried, ())


def states(found, phase, *seconds):
    return found.phases[phase].state_at(found.coverage.start + 1000 * np.array(seconds)).tolist()


def test_a_red_without_a_clearance_begins_where_the_yellow_ends():
    found = day_of((0, 1, 2), (40, 8, 2), (44, 9, 2))
    assert states(found, 2, 39, 43, 45, 99) == [PROTECTED, YELLOW, RED, RED]
    assert found.phases[2].is_early_red(found.coverage.start + np.array([44_500, 60_000])).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(("phase", "arrow"), [(3, 3), (3, 2), (5, 5), (5, 3), (7, 4)])
def test_an_arrow_is_logged_by_its_phase_or_by_its_own_number(phase, arrow):
    # It begins before the red clearance ends, flashes over midnight, and ends just after the green has begun.
    own = (20, 1, phase), (30, 8, phase), (34, 10, phase), (37, 11, phase), (36, 32, arrow), (21, 33, arrow)
    cycle = *own, (35, 1, phase + 1), (15, 8, phase + 1), (19, 10, phase + 1)
    found = day_of(*cycle, day=DAY + 1, carried=day_of(*cycle).carried())
    assert list(found.phases) == [phase, phase + 1]
    assert states(found, phase, 1, 25, 32, 35, 50) == [PERMISSIVE, PROTECTED, YELLOW, RED, PERMISSIVE]
