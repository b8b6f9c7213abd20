"""Passes over subsets without tracing them.

In a large product a bulletin's reports lie far apart, so its message is opened once for each.
"""

from functools import lru_cache

import numpy as np

from obstream.formats.bufr.kernels import MAX_VALUES_PER_SUBSET, read_bits
from obstream.formats.bufr.plan import (
    END_LOOP,
    KIND,
    LINK,
    LOOP,
    MARKER,
    NEW_REFERENCE,
    WIDTH,
    Plan,
)
from obstream.jit import lean_kernel
from obstream.model.columns import Array, among, offsets


@lru_cache(maxsize=128)
def strides_of(plan: Plan) -> Array:
    """From each step and the end on: the next step that needs a look, and the bits before it."""
    steps, bits = plan.steps, offsets(plan.steps[:, WIDTH])
    stops = among(steps[:, KIND], (LOOP, END_LOOP, NEW_REFERENCE, MARKER))
    stops = np.flatnonzero(np.append(stops, True))
    following = np.repeat(stops, np.diff(stops, prepend=-1))
    return np.column_stack([following, bits[following] - bits])


@lean_kernel
def skip(buffer: Array, bit: int, end: int, steps: Array, strides: Array, work: Array) -> int:
    """Return the bit after an uncompressed subset, or -1 if only `trace` can tell."""
    at = depth = count = 0
    while True:
        stop = strides[at, 0]
        bit, count, at = bit + strides[at, 1], count + stop - at + 1, stop + 1
        if bit > end or count >= MAX_VALUES_PER_SUBSET:
            return -1
        if stop == len(steps):
            return bit
        kind, width, link = steps[stop, KIND], steps[stop, WIDTH], steps[stop, LINK]
        if kind == END_LOOP:
            work[depth] -= 1
            at, depth = (link + 1, depth) if work[depth] > 0 else (at, depth - 1)
        elif kind != LOOP or bit + width > end:
            return -1
        else:
            times, bit = read_bits(buffer, bit, width), bit + width
            if times:
                depth += 1
                work[depth] = times
            else:
                at = link
