"""Runs a plan over data sections. The bytes are untrusted: every read and write is bounded.

A subset is read in two passes. `trace` follows the plan through replications and bit maps and
notes where each value lies; `_store` then reads the values. A compressed message is traced once
for all its subsets.
"""

import numpy as np

from obstream.formats.bufr.plan import (
    ASSOCIATED_FIELD,
    CODE,
    DATA_PRESENT,
    END_LOOP,
    KIND,
    LINK,
    LOOP,
    MARKER,
    MAX_NESTING,
    MAX_WIDTH,
    NEW_REFERENCE,
    NUMBER,
    OPERATOR,
    REFERENCE,
    SCALE,
    TEXT,
    WIDTH,
)
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.columns import Array

MAX_VALUES_PER_SUBSET = 2_000_000
MAX_VALUES_PER_MESSAGE = 8_000_000
# So that many small messages cannot stand for unbounded work. Real ones have under 20 a byte.
MAX_VALUES_PER_BYTE, FREE_VALUES = 200, 10_000

OK, OVERRUN, BAD_BIT_MAP, BAD_COMPRESSION, TOO_MANY_VALUES = range(5)
# A traced entry has the columns of a step, with its first bit in the place of LINK.
BIT = LINK
# The columns of a message's outcome.
STATUS, STOP_SUBSET, STOP_CODE, STOP_BIT = range(4)
_POWERS_OF_TEN = np.array([float(10**n) for n in range(128)])


@inner_kernel
def read_bits(buffer: Array, bit: int, width: int) -> int:
    """Read up to 56 bits. The buffer must reach eight bytes past `bit`."""
    at = np.uint64(bit >> 3)
    word = np.uint64(0)
    for byte in range(8):
        word = word << np.uint64(8) | np.uint64(buffer[at + np.uint64(byte)])
    word = word << np.uint64(bit & 7) >> np.uint64(1) >> np.uint64(63 - width)
    return int(np.int64(word))


@lean_kernel
def trace(
    buffer: Array, bit: int, end: int, packed: int, steps: Array, entries: Array, work: Array
) -> tuple[int, int, int]:
    """Fill `entries` for one subset, or for `packed` compressed ones if that is not 0.

    Returns the status, the number of entries and the next bit. After a failure the entry past
    the last names the descriptor. `work` holds the loop counters, then the changed references.
    """
    count = depth = at = 0
    anchor = -1  # bit maps count back from this entry
    map_start = map_length = kept_start = kept_length = 0
    cursor = target = -1
    defining = False
    while at < len(steps):
        kind, code, width = steps[at, KIND], steps[at, CODE], steps[at, WIDTH]
        scale, reference, link = steps[at, SCALE], steps[at, REFERENCE], steps[at, LINK]
        at += 1
        if kind == END_LOOP:
            work[depth] -= 1
            if work[depth] > 0:
                at = link + 1
            else:
                depth -= 1
            continue
        entries[count, CODE] = code
        if count + 1 == len(entries):
            return TOO_MANY_VALUES, count, bit

        if kind == NUMBER:
            if link >= 0:
                reference = work[MAX_NESTING + 2 + link]
            if code == DATA_PRESENT:
                if map_start + map_length != count:
                    map_start, map_length = count, 0
                map_length += 1
                if defining:
                    kept_start, kept_length = map_start, map_length
        elif kind == OPERATOR:
            cursor = -1
            defining = code == 236000
            if code == 235000:
                anchor = -1
            elif anchor < 0:
                anchor = count
            if code == 237000 and kept_length:
                map_start, map_length = kept_start, kept_length
        elif kind == MARKER:
            if cursor < 0:
                cursor, target = 0, _count_back(entries, anchor, map_length)
            found = False
            while target >= 0 and cursor < map_length and not found:
                target += 1
                if entries[target - 1, CODE] < 100000:
                    found = read_bits(buffer, entries[map_start + cursor, BIT], 1) == 0
                    cursor += 1
            if not found:
                return BAD_BIT_MAP, count, bit
            kind = TEXT if entries[target - 1, KIND] == TEXT else NUMBER
            width, scale = entries[target - 1, WIDTH], entries[target - 1, SCALE]
            reference = entries[target - 1, REFERENCE]
            if code == 225255:
                if kind == TEXT or width >= MAX_WIDTH:
                    return BAD_BIT_MAP, count, bit
                width, reference = width + 1, -(1 << width)

        after = bit + width
        if packed and kind != OPERATOR:
            if after + 6 > end:
                return OVERRUN, count, bit
            increment = read_bits(buffer, after, 6)
            if kind != TEXT and increment > MAX_WIDTH:
                return BAD_COMPRESSION, count, bit
            if kind in (LOOP, NEW_REFERENCE) and increment:
                return BAD_COMPRESSION, count, bit
            after += 6 + packed * increment * (8 if kind == TEXT else 1)
        if after > end:
            return OVERRUN, count, bit
        if kind == LOOP:
            times = read_bits(buffer, bit, width)
            if times:
                depth += 1
                work[depth] = times
            else:
                at = link
        elif kind == NEW_REFERENCE:
            size = read_bits(buffer, bit + 1, width - 1)
            work[MAX_NESTING + 2 + link] = -size if read_bits(buffer, bit, 1) else size
        entries[count, KIND], entries[count, WIDTH], entries[count, BIT] = kind, width, bit
        entries[count, SCALE], entries[count, REFERENCE] = scale, reference
        count, bit = count + 1, after
    return OK, count, bit


@lean_kernel
def _count_back(entries: Array, anchor: int, length: int) -> int:
    """Return the entry that a bit map's first bit stands for, or -1."""
    while anchor > 0 and length > 0:
        anchor -= 1
        length -= entries[anchor, CODE] < 100000
    return -1 if length else anchor


@lean_kernel
def _store(
    buffer: Array, entries: Array, packed: int, codes: Array, values: Array, chars: Array
) -> None:
    """Write compressed values subset by subset. A text's value is its first bit in `buffer`."""
    count = len(entries)
    for index in range(count):
        kind, code, width = entries[index, KIND], entries[index, CODE], entries[index, WIDTH]
        bit, scale = entries[index, BIT], entries[index, SCALE]
        step = read_bits(buffer, bit + width, 6) if kind != OPERATOR else 0
        base = 0 if kind == TEXT else read_bits(buffer, bit, width)
        may_miss = kind == NUMBER and width > 1 and code != ASSOCIATED_FIELD
        for subset in range(packed):
            out = subset * count + index
            codes[out] = code
            if kind == TEXT:
                values[out] = bit + width + 6 + subset * step * 8 if step else bit
                chars[out] = step if step else width // 8
                continue
            extra = read_bits(buffer, bit + width + 6 + subset * step, step) if step else 0
            all_ones = extra == (1 << step) - 1 if step else base == (1 << width) - 1
            number = base + extra + entries[index, REFERENCE]
            chars[out] = 0
            if may_miss and all_ones:
                values[out] = np.nan
            elif scale > 0:
                values[out] = number / _POWERS_OF_TEN[scale]
            else:
                values[out] = number * _POWERS_OF_TEN[-scale]


@lean_kernel
def _store_plain(
    buffer: Array, entries: Array, shift: int, codes: Array, values: Array, chars: Array
) -> None:
    """Write one uncompressed subset, which lies `shift` bits after the traced one."""
    for index in range(len(entries)):
        kind, code, width = entries[index, KIND], entries[index, CODE], entries[index, WIDTH]
        bit, scale = entries[index, BIT] + shift, entries[index, SCALE]
        codes[index] = code
        if kind == TEXT:
            values[index], chars[index] = bit, width >> 3
            continue
        raw = read_bits(buffer, bit, width)
        number, power = raw + entries[index, REFERENCE], _POWERS_OF_TEN[np.uint64(abs(scale))]
        value = number / power if scale > 0 else number * power
        missing = (
            (raw + 1 >> width > 0) & (width > 1) & (kind == NUMBER) & (code != ASSOCIATED_FIELD)
        )
        values[index], chars[index] = np.nan if missing else value, 0


@lean_kernel
def decode_messages(
    buffer: Array,
    sections: Array,
    steps: Array,
    entries: Array,
    work: Array,
    out: tuple[Array, Array, Array],
    used: int,
    lengths: Array,
    outcomes: Array,
) -> tuple[int, int]:
    """Decode messages until they end or `out` is full. Returns messages done and values used.

    A row of `sections` is: first byte, end byte, subsets, compressed, first row in `lengths`.
    """
    codes, values, chars = out
    # Where no value decides the layout, one trace serves for all uncompressed subsets.
    rigid, traced_at, length, count = True, -1, 0, 0
    for step in range(len(steps)):
        rigid &= steps[step, KIND] in (NUMBER, TEXT, OPERATOR)
    for message in range(len(sections)):
        bit, end, subsets = sections[message, 0] * 8, sections[message, 1] * 8, sections[message, 2]
        packed, first = subsets * sections[message, 3], sections[message, 4]
        status, subset, before = OK, 0, used
        most = min(max((end - bit) // 8 * MAX_VALUES_PER_BYTE, FREE_VALUES), MAX_VALUES_PER_MESSAGE)
        while subset < subsets and status == OK:
            start = bit
            if traced_at >= 0 and not packed and bit + length <= end:
                bit += length
            else:
                status, count, bit = trace(
                    buffer, bit, end, packed, steps, entries[: most + 1], work
                )
                traced_at, length = (
                    start if rigid and not packed and status == OK else -1,
                    bit - start,
                )
            together = max(packed, 1)
            after = used + count * together
            if status == OK and after - before > most:
                status = TOO_MANY_VALUES
            if status != OK:
                outcomes[message, STOP_CODE], used = entries[count, CODE], before
            elif after > len(codes):
                return message, before
            else:
                rest = (codes[used:], values[used:], chars[used:])
                if packed:
                    _store(buffer, entries[:count], packed, *rest)
                else:
                    shift = start - traced_at if traced_at >= 0 else 0
                    _store_plain(buffer, entries[:count], shift, *rest)
                for row in range(first + subset, first + subset + together):
                    lengths[row] = count
                used, subset = after, subset + together
        outcomes[message, STATUS], outcomes[message, STOP_SUBSET] = status, subset
        outcomes[message, STOP_BIT] = bit - sections[message, 0] * 8
    return len(sections), used


@lean_kernel
def _text_bounds(buffer: Array, bit: int, length: int) -> tuple[int, int]:
    """Return the first and the end character of a text without its padding."""
    first = 0
    while length > 0 and read_bits(buffer, bit + 8 * length - 8, 8) in (0, 32, 255):
        length -= 1
    while first < length and read_bits(buffer, bit + 8 * first, 8) in (0, 32):
        first += 1
    return first, length


@lean_kernel
def copy_texts(buffer: Array, bits: Array, lengths: Array, out: Array) -> None:
    """Copy texts without their padding into the rows of `out`, which is zeroed."""
    for row in range(len(bits)):
        first, end = _text_bounds(buffer, bits[row], lengths[row])
        for index in range(min(end - first, out.shape[1])):
            out[row, index] = read_bits(buffer, bits[row] + 8 * (first + index), 8)


@inner_kernel
def _mix(state: np.uint64, word: np.uint64, odd: np.uint64) -> np.uint64:
    state = (state ^ word) * odd
    state = (state ^ state >> np.uint64(32)) * odd
    return state ^ state >> np.uint64(29)


@lean_kernel
def digest_subsets(
    buffer: Array, codes: Array, values: Array, chars: Array, bounds: Array, out: Array
) -> None:
    """Fold each subset's values into its row of `out`: 128 bits, blind to compression."""
    words = values.view(np.uint64)
    odd_low, odd_high = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
    for subset in range(len(out)):
        low, high = out[subset, 0], out[subset, 1]
        for at in range(bounds[subset], bounds[subset + 1]):
            word = np.uint64(1) if np.isnan(values[at]) else words[at]
            if chars[at]:
                bit, word = int(values[at]), np.uint64(0)
                first, end = _text_bounds(buffer, bit, chars[at])
                for index in range(first, end):
                    word = _mix(word, np.uint64(read_bits(buffer, bit + 8 * index, 8)), odd_low)
            low = _mix(low + np.uint64(codes[at]), word, odd_low)
            high = _mix(high + np.uint64(codes[at]), word, odd_high)
        out[subset, 0], out[subset, 1] = low, high
