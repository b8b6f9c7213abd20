"""Splices feedback into original subsets, and writes the messages."""

import numpy as np

from obstream.formats.bufr import fields
from obstream.formats.bufr.fields import STRUCTURAL, copy_entry
from obstream.formats.bufr.kernels import OK, trace
from obstream.formats.bufr.plan import CODE, DATA_PRESENT, KIND, LOOP, OPERATOR
from obstream.formats.bufr.plan import WIDTH as ENTRY_WIDTH
from obstream.formats.feedback.skipping import skip
from obstream.jit import inner_kernel, kernel, lean_kernel
from obstream.model.columns import Array

# The columns of a job: the original's data section and subset, the report, and its message's head.
# PLACE counts the reports of other types too.
FIRST_BIT, END_BIT, PACKED, SUBSET, REPORT, HEAD, PLACE = range(7)
# The columns of a block; its constant fields follow as pairs of width and value.
CONSTANTS, PAIRS = range(2)
# How a block codes the value that it gives for one element.
WIDTH, MULTIPLIER, REFERENCE = range(3)
_COUNT = 16 + STRUCTURAL
_MOST_COUNTED = 65535
# Few enough that a compressed message stays within the length that BUFR allows.
_PACKET_FIELDS = 2_000_000


@inner_kernel
def _coded(value: float, coding: Array) -> int:
    """A value beyond the range is missing, never wrapped."""
    ones = (1 << int(coding[WIDTH])) - 1
    raw = np.rint(value * coding[MULTIPLIER]) - coding[REFERENCE]
    return int(raw) if 0 <= raw < ones else ones


@inner_kernel
def _bit_map(entries: Array, index: int) -> tuple[int, int]:
    """Return where the bits of the map that an entry announces start and end, or -1 twice."""
    announces = entries[index, KIND] == OPERATOR and entries[index, CODE] // 1000 != 237
    if not announces or index + 1 == len(entries) or entries[index + 1, KIND] == OPERATOR:
        return -1, -1
    start = end = index + 1 + (entries[index + 1, KIND] == LOOP)
    while end < len(entries) and entries[end, CODE] == DATA_PRESENT:
        end += 1
    return start, end


@lean_kernel
def _blank_bit_map(length: int, raw: Array, shapes: Array, at: int) -> int:
    # Markers depend on the bit map, so subsets that differ in it are not compressed together.
    raw[at], shapes[at] = length, _COUNT
    raw[at + 1 : at + 1 + length], shapes[at + 1 : at + 1 + length] = 1, 1 + STRUCTURAL
    return at + 1 + length


@lean_kernel
def _add_quality(
    buffer: Array,
    entries: Array,
    job: Array,
    growth: int,
    length: int,
    raw: Array,
    shapes: Array,
    at: int,
) -> int:
    """Copy the original's quality information. `growth` more elements now follow those it is of."""
    index = 0
    while index < len(entries):
        start, end = _bit_map(entries, index)
        if start < 0:
            at = copy_entry(buffer, entries[index], job[PACKED], job[SUBSET], raw, shapes, at)
            index += 1
            continue
        at = _blank_bit_map(length, raw, shapes, at)
        for bit in range(start, min(end, end + growth)):
            place = at - growth - (end - bit)
            copy_entry(buffer, entries[bit], job[PACKED], job[SUBSET], raw, shapes, place)
            shapes[place] = 1 + STRUCTURAL
        index = end
    return at


@lean_kernel
def _add_blocks(
    blocks: Array, codings: Array, values: Array, datum: Array, raw: Array, shapes: Array, at: int
) -> int:
    count = datum.size
    for block in range(len(blocks)):
        for pair in range(blocks[block, CONSTANTS]):
            shapes[at], raw[at] = (
                blocks[block, PAIRS + 2 * pair],
                blocks[block, PAIRS + 2 * pair + 1],
            )
            at += 1
        raw[at], shapes[at] = count, _COUNT
        at += 1
        for column in range(datum.shape[1]):
            coding = codings[block, column]
            width = int(coding[WIDTH])
            for level in range(len(datum)):
                place, index = at + level * datum.shape[1] + column, datum[level, column]
                known = index >= 0
                raw[place] = _coded(values[block, index], coding) if known else (1 << width) - 1
                shapes[place] = width
        at += count
    return at


@lean_kernel
def _subset(
    buffer: Array,
    entries: Array,
    job: Array,
    cuts: tuple[int, int],
    section: tuple[Array, Array, Array, Array, Array, Array],
    feedback: tuple[Array, Array, Array],
    raw: Array,
    shapes: Array,
) -> int:
    """Lay out one report's fields. Returns their number, or -1 if they do not fit."""
    (operators, stale), (lead, lead_shapes, bounds, variables, widths, datum) = cuts, section
    first = end = len(entries)
    seen = chars = longest = removed = 0
    for index in range(len(entries)):
        chars += entries[index, ENTRY_WIDTH] >> 3
        if entries[index, KIND] == OPERATOR:
            first = min(first, index)
            end = index if seen == operators else end
            seen += 1
            if index < end:
                start, stop = _bit_map(entries, index)
                longest = max(longest, stop - start)
        elif stale >= 0 and entries[index, KIND] == LOOP:
            # The last block of an earlier feedback has a value for each of its variables.
            removed = stale + len(entries) - index - 1
    report = job[REPORT]
    low, high = bounds[report], bounds[report + 1]
    count = (high - low) * len(widths)
    growth = lead.shape[1] + count - removed
    # ecCodes takes every bit map to start where the first does, so all get one length.
    length = max(count, longest + growth if longest else 0)
    size = len(entries) + chars + (seen + 2) * length + (count + 8) * (len(feedback[0]) + 2)
    if length > _MOST_COUNTED or size > fields.MAX_FIELDS // 2 or removed > first:
        return -1

    at = 0
    for index in range(first - removed):
        at = copy_entry(buffer, entries[index], job[PACKED], job[SUBSET], raw, shapes, at)
    for index in range(lead.shape[1]):
        raw[at], shapes[at] = lead[report, index], lead_shapes[index]
        at += 1
    for level in range(low, high):
        for column in range(len(widths)):
            raw[at], shapes[at] = variables[level, column], widths[column]
            at += 1
    at = _add_quality(buffer, entries[first:end], job, growth, length, raw, shapes, at)
    at = _blank_bit_map(length, raw, shapes, at)
    raw[at - count : at] = 0
    return _add_blocks(*feedback, datum[low:high], raw, shapes, at)


@kernel
def write_messages(
    buffer: Array,
    plan: tuple[Array, Array],
    scratch: tuple[Array, Array, Array, Array],
    jobs: Array,
    cuts: tuple[int, int],
    section: tuple[Array, Array, Array, Array, Array, Array],
    feedback: tuple[Array, Array, Array],
    heads: Array,
    times: Array,
    packet_size: int,
    lengths: Array,
) -> Array:
    """Return the messages, and note each one's length at its first job: -1 where that failed.

    Jobs share a message only if their reports follow each other.
    """
    (steps, strides), (entries, work, raw, shapes) = plan, scratch
    out, used = np.empty(2**16 + len(jobs) * (heads.shape[1] + 600), np.uint8), 0
    traced_from, traced_subset, traced, bit = -1, 0, 0, 0
    first = rows = count = 0
    for index in range(len(jobs) + 1):
        size, start = -1, rows * count
        if index < len(jobs):
            job = jobs[index]
            if job[FIRST_BIT] != traced_from or (job[SUBSET] < traced_subset and not job[PACKED]):
                traced_from, traced_subset, bit = job[FIRST_BIT], -1, job[FIRST_BIT]
            while not job[PACKED] and traced_subset + 1 < job[SUBSET]:
                after = skip(buffer, bit, job[END_BIT], steps, strides, work)
                if after < 0:
                    break
                traced_subset, bit = traced_subset + 1, after
            while traced_subset < (0 if job[PACKED] else job[SUBSET]):
                status, traced, bit = trace(
                    buffer, bit, job[END_BIT], job[PACKED], steps, entries, work
                )
                traced, traced_subset = traced if status == OK else -1, traced_subset + 1
            if traced >= 0:
                size = _subset(
                    buffer,
                    entries[:traced],
                    job,
                    cuts,
                    section,
                    feedback,
                    raw[start:],
                    shapes[start:],
                )
            lengths[index] = min(size, 0)
            joins = 0 < rows < packet_size and size == count and start + size < _PACKET_FIELDS
            joins = (
                joins and job[PLACE] == jobs[first, PLACE] + rows and job[HEAD] == jobs[first, HEAD]
            )
            if joins and fields.alike(raw, shapes, count, start):
                rows += 1
                continue
        if rows:
            head = heads[jobs[first, HEAD]]
            needed = used + fields.room_for(head, count, rows)
            if needed > len(out):
                full, out = out, np.empty(3 * needed, np.uint8)
                for at in range(used):
                    out[at] = full[at]
            time = times[jobs[first, REPORT]]
            end = fields.put_message(out, used, head, time, raw, shapes, count, rows)
            if end - used > fields.MAX_MESSAGE_BYTES:
                lengths[first : first + rows] = -1
            else:
                lengths[first], used = end - used, end
        first, rows, count = index, int(size >= 0), max(size, 0)
        for at in range(count if start else 0):
            raw[at], shapes[at] = raw[start + at], shapes[start + at]
    return out[:used]
