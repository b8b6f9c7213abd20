"""Arrays are large but few, so the collector would not start for those in reference cycles."""

import gc

import numpy as np

from obstream import simulate
from tests.support.reports import CYCLE, run, synop


def arrays_left_in_cycles(work):
    work()  # loading a kernel leaves garbage of its own
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        work()
        gc.collect()
        return sum(isinstance(held, np.ndarray) for held in gc.get_referents(*gc.garbage))
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_the_reports_of_a_replay_are_freed_at_once(tmp_path):
    times = {"cycle_s": int(CYCLE.timestamp()), "window_s": (-10800, 10800), "cutoff_s": 13200}
    feed = list(simulate.bulletins(**times, reports=1000, seed=1))
    assert run(tmp_path, feed).summary.counts["reports", "temp", "written"]
    assert arrays_left_in_cycles(lambda: run(tmp_path, feed)) == 0


def test_a_message_without_a_plan_does_not_keep_the_others_values(tmp_path):
    message = bytearray(synop())
    section_3 = 8 + int.from_bytes(message[8:11])
    message[section_3 + 7 : section_3 + 9] = b"\x3f\xfa"  # element 063250 is in no table
    feed = [synop(), bytes(message)]
    assert run(tmp_path, feed).summary.total("bulletins", "quarantined") == 1
    assert arrays_left_in_cycles(lambda: run(tmp_path, feed)) == 0
