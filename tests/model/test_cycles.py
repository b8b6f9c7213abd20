"""Against the definitions, by counting through the cycles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.model.cycles import Schedule

HOUR, NOON = 3600, 1_541_160_000
USUAL = Schedule(6 * HOUR, -3 * HOUR, 3 * HOUR, HOUR, (("early", 9000), ("main", 13200)))
seeded = settings(derandomize=True, database=None, deadline=None)
schedules = st.builds(
    lambda length, start, span, cutoffs: Schedule(
        length, start, start + span, 1, tuple((f"c{after}", after) for after in sorted(cutoffs))
    ),
    st.integers(1, 12),
    st.integers(-15, 5),
    st.integers(1, 25),
    st.sets(st.integers(-5, 30), min_size=1, max_size=3),
)


def cycles_of(schedule):
    return [n * schedule.length for n in range(-100, 100)]


def test_the_window_holds_its_start_and_not_its_end():
    time = NOON + np.array([-3 * HOUR - 1, -3 * HOUR, 3 * HOUR - 1, 3 * HOUR])
    found = {cycle: np.flatnonzero(rows).tolist() for cycle, rows in USUAL.memberships(time)}
    assert found == {NOON - 6 * HOUR: [0], NOON: [1, 2], NOON + 6 * HOUR: [3]}


@seeded
@given(schedules, st.lists(st.integers(-40, 40), max_size=8))
def test_windows_that_overlap_or_leave_gaps(schedule, times):
    member = {
        cycle: [schedule.start <= time - cycle < schedule.end for time in times]
        for cycle in cycles_of(schedule)
    }
    found = {cycle: rows.tolist() for cycle, rows in schedule.memberships(np.array(times, int))}
    assert found == {cycle: rows for cycle, rows in member.items() if any(rows)}
    anywhere = [any(rows) for rows in zip(*member.values(), strict=True)]
    assert schedule.in_a_window(np.array(times, int)).tolist() == anywhere


@seeded
@given(schedules, st.integers(-40, 40), st.sampled_from([-1, 0, 1]))
def test_a_cutoff_includes_its_own_millisecond(schedule, second, nudge):
    at_ms, cycles = 1000 * second + nudge, cycles_of(schedule)
    due = [(1000 * (cycle + after), cycle) for cycle in cycles for _, after in schedule.cutoffs]
    assert schedule.first_open_cycle(np.array(at_ms)) == min(c for ms, c in due if ms >= at_ms)
    assert schedule.last_passed_ms(at_ms) == max(ms for ms, _ in due if ms < at_ms)


def test_products():
    assert [(product.folder, product.cutoff_ms) for product in USUAL.products(NOON)] == [
        ("20181102T120000Z/early", 1_541_169_000_000),
        ("20181102T120000Z/main", 1_541_173_200_000),
    ]


@pytest.mark.parametrize(
    ("window", "slot", "edges"),
    [
        ((-180, 180), 60, [-180, -150, -90, -30, 30, 90, 150, 180]),
        ((-90, 90), 60, [-90, -30, 30, 90]),
        ((-180, 180), 360, [-180, 180]),
        ((0, 3), 1, [0, 1, 2, 3]),
    ],
)
def test_slots_are_centred_on_the_cycle(window, slot, edges):
    schedule = Schedule(360, *window, slot, (("main", 0),))
    assert schedule.slot_edges.tolist() == edges
    numbers = list(range(len(edges) - 1))
    assert schedule.slots(np.array(edges[:-1])).tolist() == numbers
    assert schedule.slots(np.array(edges[1:]) - 1).tolist() == numbers
