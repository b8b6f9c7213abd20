"""Passing over a subset ends where tracing it does."""

import numpy as np
import pytest

from obstream.formats.bufr import decoder, kernels
from obstream.formats.bufr.plan import plan_for
from obstream.formats.bufr.tables import TableKey
from obstream.formats.feedback.skipping import skip, strides_of


def ends(descriptors, buffer, end):
    plan = plan_for(TableKey(30, 0, 98), descriptors)
    entries, work = decoder.scratch(plan)
    status, _, traced = kernels.trace(buffer, 3, end, 0, plan.steps, entries, work)
    skipped = skip(buffer, 3, end, plan.steps, strides_of(plan), work)
    return skipped, traced if status == kernels.OK else -1


@pytest.mark.parametrize(
    "descriptors",
    [
        (12101, 1015),
        (101000, 31000, 12101),
        (1001, 104000, 31001, 12101, 101000, 31000, 1002, 12101),
        (12101, 222000, 101000, 31001, 31031, 101000, 31001, 33007),
        (307080,),
    ],
)
def test_whole_and_cut_subsets(descriptors):
    rng, found = np.random.default_rng(1), set()
    for _ in range(200):
        buffer = np.packbits(rng.random(2**16) < 0.1)
        skipped, traced = ends(descriptors, buffer, int(2 ** rng.uniform(1, 15.9)))
        assert skipped == traced
        found.add(traced > 0)
    assert found == {True, False}


@pytest.mark.parametrize(
    "descriptors", [(12101, 223000, 101001, 31031, 223255), (203010, 12101, 203255, 12101)]
)
def test_markers_and_new_references_are_left_to_the_trace(descriptors):
    skipped, traced = ends(descriptors, np.zeros(64, np.uint8), 256)
    assert skipped == -1 < traced
