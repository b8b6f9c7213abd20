"""Splices feedback into original subsets, and writes the messages.

Only compression needs each value in a field of its own. In a subset that will stand `alone` in
its message, neighbours share a field, and the original's bits are copied as they lie.
"""

import numpy as np

from obstream.formats.bufr import fields
from obstream.formats.bufr.fields import STRUCTURAL, copy_entry
from obstream.formats.bufr.kernels import BIT, OK, read_bits, trace
from obstream.formats.bufr.plan import CODE, DATA_PRESENT, KIND, LOOP, MAX_WIDTH, NUMBER, OPERATOR
from obstream.formats.bufr.plan import WIDTH as ENTRY_WIDTH
from obstream.formats.feedback.skipping import skip
from obstream.jit import inner_kernel, kernel, lean_kernel, memcpy
from obstream.model.columns import Array

# The columns of a job: the original's data section and subset, and the report's number among those
# of its type and among all.
FIRST_BIT, END_BIT, PACKED, SUBSET, REPORT, PLACE = range(6)
# The columns of a block: its rows in the table of coded values, and how many constant fields follow
# as pairs of width and value.
FIRST_ROW, END_ROW, CONSTANTS, PAIRS = range(4)
_COUNT = 16 + STRUCTURAL
_MOST_COUNTED = 65535
# Few enough that a compressed message stays within the length that BUFR allows.
_PACKET_FIELDS = 2_000_000
_Fields = tuple[Array, Array, bool]  # raw values, shapes, and whether the subset stands alone
_Coded = tuple[Array, Array, Array]  # see `BlockCoder.code`
_Source = tuple[Array, int, int]  # the buffer, and a job's PACKED and SUBSET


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


@inner_kernel
def _add(value: int, shape: int, out: _Fields, at: int) -> int:
    out[0][np.uint64(at)], out[1][np.uint64(at)] = value, shape
    return at + 1


@lean_kernel
def _add_bits(bit: int, count: int, out: _Fields, at: int) -> int:
    """Add one bit so many times over."""
    # Markers depend on a bit map, so subsets that differ in it are not compressed together.
    most = MAX_WIDTH if out[2] else 1
    for rest in range(count, 0, -most):
        width = min(rest, most)
        at = _add((bit << width) - bit, width + STRUCTURAL, out, at)
    return at


@lean_kernel
def _copy(source: _Source, entries: Array, out: _Fields, at: int) -> int:
    """Add these entries of the original."""
    (buffer, packed, subset), (raw, shapes, alone) = source, out
    if packed or not alone or not len(entries):
        for index in range(len(entries)):
            at = copy_entry(buffer, entries[index], packed, subset, raw, shapes, at)
        return at
    end = entries[-1, BIT] + entries[-1, ENTRY_WIDTH]
    for bit in range(entries[0, BIT], end, MAX_WIDTH):
        width = min(end - bit, MAX_WIDTH)
        at = _add(read_bits(buffer, bit, width), width, out, at)
    return at


@lean_kernel
def _add_quality(
    source: _Source, entries: Array, growth: int, length: int, out: _Fields, at: int
) -> int:
    """Copy the original's quality information. `growth` more elements now follow those it is of."""
    copied = index = 0
    while index < len(entries):
        start, end = _bit_map(entries, index)
        if start < 0:
            index += 1
            continue
        at = _add(length, _COUNT, out, _copy(source, entries[copied:index], out, at))
        kept = max(end - start + min(growth, 0), 0)
        after = max(growth, 0) if kept else 0
        first = _add_bits(1, length - kept - after, out, at)
        at = _copy(source, entries[start : start + kept], out, first)
        for field in range(first, at):
            out[1][field] = out[1][field] & fields.WIDTH_MASK | STRUCTURAL
        at = _add_bits(1, after, out, at)
        copied = index = end
    return _copy(source, entries[copied:], out, at)


@inner_kernel
def _add_block(block: int, levels: tuple[int, int], coded: _Coded, out: _Fields, at: int) -> int:
    """Add a block's values for these levels."""
    blocks, words, widths = coded
    rows = np.uint64(blocks[block, FIRST_ROW]), np.uint64(blocks[block, END_ROW])
    for level in range(np.uint64(levels[0]), np.uint64(levels[1])):
        for row in range(rows[0], rows[1]):
            at = _add(words[row, level], widths[row], out, at)
    return at


@lean_kernel
def _subset(
    source: _Source,
    entries: Array,
    report: int,
    cuts: tuple[int, int],
    section: tuple[Array, Array, Array, int],
    coded: _Coded,
    out: _Fields,
) -> int:
    """Lay out one report's fields. Returns their number, or -1 if they do not fit."""
    (operators, stale), (lead, lead_shapes, bounds, slots) = cuts, section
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
    levels, blocks = (bounds[report], bounds[report + 1]), coded[0]
    count = (levels[1] - levels[0]) * slots
    growth = lead.shape[1] + count - removed
    # ecCodes takes every bit map to start where the first does, so all get one length.
    length = max(count, longest + growth if longest else 0)
    size = len(entries) + chars + (seen + 2) * length + (count + 8) * (len(blocks) + 1)
    if length > _MOST_COUNTED or size > fields.MAX_FIELDS // 2 or removed > first:
        return -1

    at = _copy(source, entries[: first - removed], out, 0)
    for index in range(lead.shape[1]):
        at = _add(lead[report, index], lead_shapes[index], out, at)
    at = _add_block(0, levels, coded, out, at)
    at = _add_quality(source, entries[first:end], growth, length, out, at)
    at = _add_bits(1, length - count, out, _add(length, _COUNT, out, at))
    at = _add_bits(0, count, out, at)
    for block in range(1, len(blocks)):
        for pair in range(blocks[block, CONSTANTS]):
            width, value = blocks[block, PAIRS + 2 * pair], blocks[block, PAIRS + 2 * pair + 1]
            at = _add(value, width, out, at)
        at = _add_block(block, levels, coded, out, _add(count, _COUNT, out, at))
    return at


@kernel
def write_messages(
    buffer: Array,
    plan: tuple[Array, Array],
    scratch: tuple[Array, Array, Array, Array],
    jobs: Array,
    cuts: tuple[int, int],
    section: tuple[Array, Array, Array, int],
    coded: _Coded,
    head: Array,
    times: Array,
    packet_size: int,
    lengths: Array,
) -> Array:
    """Return the messages, and note each one's length at its first job: -1 where that failed.

    Jobs share a message only if their reports follow each other.
    """
    (steps, strides), (entries, work, raw, shapes) = plan, scratch
    levels = 0
    for report in jobs[:, REPORT]:
        levels += section[2][report + 1] - section[2][report]
    room = 2**16 + len(jobs) * (len(head) + 600) + levels * 7 * len(coded[2])
    out, used = np.empty(room, np.uint8), 0
    # An original without quality information is copied whole, so only its end need be found.
    whole = packet_size == 1
    for kind in steps[:, KIND]:
        whole &= kind != OPERATOR
    traced_from, traced_subset, traced, bit = -1, 0, 0, 0
    first = rows = count = index = 0
    while index < len(jobs) or rows:
        size, start, newest = -1, rows * count, index
        if index < len(jobs) and rows < packet_size:
            job = jobs[index]
            if job[FIRST_BIT] != traced_from or (job[SUBSET] < traced_subset and not job[PACKED]):
                traced_from, traced_subset, bit = job[FIRST_BIT], -1, job[FIRST_BIT]
            while not job[PACKED] and traced_subset + 1 < job[SUBSET] + whole:
                after = skip(buffer, bit, job[END_BIT], steps, strides, work)
                if after < 0:
                    break
                entries[0, KIND], entries[0, BIT], entries[0, ENTRY_WIDTH] = (
                    NUMBER,
                    bit,
                    after - bit,
                )
                traced_subset, traced, bit = traced_subset + 1, 1, after
            while traced_subset < (0 if job[PACKED] else job[SUBSET]):
                status, traced, bit = trace(
                    buffer, bit, job[END_BIT], job[PACKED], steps, entries, work
                )
                traced, traced_subset = traced if status == OK else -1, traced_subset + 1
            if traced >= 0:
                source = (buffer, job[PACKED], job[SUBSET])
                row = (raw[start:], shapes[start:], packet_size == 1)
                size = _subset(source, entries[:traced], job[REPORT], cuts, section, coded, row)
            lengths[index], index = min(size, 0), index + 1
            joins = rows > 0 and size == count and start + size < _PACKET_FIELDS
            joins = joins and job[PLACE] == jobs[first, PLACE] + rows
            if joins and fields.alike(raw, shapes, count, start):
                rows += 1
                continue
        if rows:
            needed = used + fields.room_for(head, count, rows)
            if needed > len(out):
                full, out = out, np.empty(3 * needed, np.uint8)
                memcpy(out.ctypes.data, full.ctypes.data, used)
            time = times[jobs[first, PLACE]]
            end = fields.put_message(out, used, head, time, raw, shapes, count, rows)
            if end - used > fields.MAX_MESSAGE_BYTES:
                lengths[first : first + rows] = -1
            else:
                lengths[first], used = end - used, end
        first, rows, count = newest, int(size >= 0), max(size, 0)
        for at in range(count if start else 0):
            raw[at], shapes[at] = raw[start + at], shapes[start + at]
    return out[:used]
