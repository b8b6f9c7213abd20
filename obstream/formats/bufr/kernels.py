"""Runs a plan over data sections. The bytes are untrusted: every read and write is bounded.

Most subsets are read in one pass. Those that are compressed, have markers or changed references,
or are damaged take two: `trace` follows the plan through replications and bit maps and notes where
each value lies, and then the values are read. A compressed message is traced once for all subsets.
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
_Index = int | np.uint64  # unsigned, so that Numba need not allow for counting from the end
_Out = tuple[Array, Array, Array]  # codes, values, and the lengths of texts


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
        step, entry = np.uint64(at), np.uint64(count)
        kind, code, width = steps[step, KIND], steps[step, CODE], steps[step, WIDTH]
        scale, reference, link = steps[step, SCALE], steps[step, REFERENCE], steps[step, LINK]
        at += 1
        if kind == END_LOOP:
            work[depth] -= 1
            if work[depth] > 0:
                at = link + 1
            else:
                depth -= 1
            continue
        entries[entry, CODE] = code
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
            is_present = False
            while target >= 0 and cursor < map_length and not is_present:
                target += 1
                if entries[target - 1, CODE] < 100000:
                    is_present = read_bits(buffer, entries[map_start + cursor, BIT], 1) == 0
                    cursor += 1
            if not is_present:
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
        entries[entry, KIND], entries[entry, WIDTH], entries[entry, BIT] = kind, width, bit
        entries[entry, SCALE], entries[entry, REFERENCE] = scale, reference
        count, bit = count + 1, after
    return OK, count, bit


@lean_kernel
def _count_back(entries: Array, anchor: int, length: int) -> int:
    """Return the entry that a bit map's first bit stands for, or -1."""
    while anchor > 0 and length > 0:
        anchor -= 1
        length -= entries[anchor, CODE] < 100000
    return -1 if length else anchor


@inner_kernel
def scaled(number: int, scale: int) -> float:
    """Return `number` divided by ten to the power of `scale`."""
    power = _POWERS_OF_TEN[np.uint64(abs(scale))]
    return float(number / power if scale > 0 else number * power)


@inner_kernel
def may_miss(kind: int, code: int, width: int) -> bool:
    """Return whether a value of all ones means "missing" in this entry."""
    return (width > 1) & (kind == NUMBER) & (code != ASSOCIATED_FIELD)


@inner_kernel
def _put(buffer: Array, bit: int, steps: Array, step: _Index, out: _Out, at: _Index) -> None:
    """Write the uncompressed value of a step or an entry. A text's value is its first bit."""
    kind, code, width = steps[step, KIND], steps[step, CODE], steps[step, WIDTH]
    out[0][at] = code
    if kind == TEXT:
        out[1][at], out[2][at] = bit, width >> 3
        return
    raw = read_bits(buffer, bit, width)
    value = scaled(raw + steps[step, REFERENCE], steps[step, SCALE])
    missing = (raw + 1 >> width > 0) & may_miss(kind, code, width)
    out[1][at], out[2][at] = np.nan if missing else value, 0


@inner_kernel
def _put_run(buffer: Array, bit: int, step: Array, out: _Out, first: int, times: int) -> None:
    """Write one number so many times over, as bit maps and confidences have it."""
    code, width, scale, reference = step[CODE], step[WIDTH], step[SCALE], step[REFERENCE]
    missing = (1 << width) - 1 if may_miss(NUMBER, code, width) else -1
    codes, values, chars = out
    for at in range(np.uint64(first), np.uint64(first + times)):
        raw, bit = read_bits(buffer, bit, width), bit + width
        value = scaled(raw + reference, scale) if scale else raw + reference
        codes[at], values[at], chars[at] = code, np.nan if raw == missing else value, 0


@lean_kernel
def _read_at_once(
    buffer: Array, bit: int, end: int, plan: tuple[Array, Array], work: Array, out: _Out, room: int
) -> tuple[int, int]:
    """Return a plain subset's number of values and the next bit, or -1 to have it traced."""
    steps, repeats = plan
    count = depth = at = 0
    while at < len(steps):
        step = np.uint64(at)
        kind, width, times = steps[step, KIND], steps[step, WIDTH], repeats[step]
        if kind == END_LOOP:
            work[depth] -= 1
            at, depth = (steps[step, LINK] + 1, depth) if work[depth] > 0 else (at + 1, depth - 1)
            continue
        after = at + times
        if times == 1:
            if bit + width > end or count >= room:
                return -1, bit
            _put(buffer, bit, steps, step, out, np.uint64(count))
            count, bit, at = count + 1, bit + width, after
            if kind != LOOP:
                continue
            times, after = read_bits(buffer, bit - width, width), steps[step, LINK]
            if times and (after > at + 2 or steps[at, KIND] != NUMBER):
                depth += 1
                work[depth] = times
                continue
        if times > room - count or bit + times * steps[at, WIDTH] > end:
            return -1, bit
        _put_run(buffer, bit, steps[at], out, count, times)
        count, bit, at = count + times, bit + times * steps[at, WIDTH], after
    return count, bit


@lean_kernel
def _store_packed(buffer: Array, entries: Array, packed: int, out: _Out) -> None:
    """Write compressed subsets, each as a copy of the first but for the values that vary.

    The entries of those are gathered at the head of `entries`, with their increment's width and
    first bit, their base added to the reference, and their place in a subset for a code.
    """
    codes, values, chars = out
    count = len(entries)
    varying = 0
    for index in range(count):
        kind, width, bit = entries[index, KIND], entries[index, WIDTH], entries[index, BIT]
        _put(buffer, bit, entries, np.uint64(index), out, np.uint64(index))
        step = read_bits(buffer, bit + width, 6) if kind != OPERATOR else 0
        if not step:
            continue
        if kind == TEXT:
            chars[index], step, base = step, 8 * step, 0
        else:
            kind = NUMBER if may_miss(kind, entries[index, CODE], width) else OPERATOR
            base = read_bits(buffer, bit, width) + entries[index, REFERENCE]
        entries[varying, KIND], entries[varying, CODE], entries[varying, WIDTH] = kind, index, step
        entries[varying, SCALE], entries[varying, REFERENCE] = entries[index, SCALE], base
        entries[varying, BIT] = bit + width + 6
        varying += 1
    for subset in range(packed):
        first = subset * count
        subset_values = values[first : first + count]
        _copy(codes[first : first + count], codes)
        _copy(chars[first : first + count], chars)
        _copy(subset_values, values)
        for index in range(varying):
            kind, step = entries[index, KIND], entries[index, WIDTH]
            bit, place = entries[index, BIT] + subset * step, np.uint64(entries[index, CODE])
            if kind == TEXT:
                subset_values[place] = bit
                continue
            extra = read_bits(buffer, bit, step)
            value = scaled(extra + entries[index, REFERENCE], entries[index, SCALE])
            subset_values[place] = np.nan if (kind == NUMBER) & (extra + 1 >> step > 0) else value


@inner_kernel
def _copy(target: Array, source: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@lean_kernel
def decode_messages(
    buffer: Array,
    sections: Array,
    plan: tuple[Array, Array],
    entries: Array,
    work: Array,
    out: _Out,
    used: int,
    lengths: Array,
    outcomes: Array,
) -> tuple[int, int]:
    """Decode messages until they end or `out` is full. Returns messages done and values used.

    A row of `sections` is: first byte, end byte, subsets, compressed, first row in `lengths`.
    `plan` is a plan's steps and repeats.
    """
    codes, values, chars = out
    steps = plan[0]
    plain = True
    for step in range(len(steps)):
        plain &= steps[step, KIND] not in (MARKER, NEW_REFERENCE)
    for message in range(len(sections)):
        bit, end, subsets = sections[message, 0] * 8, sections[message, 1] * 8, sections[message, 2]
        packed, first = subsets * sections[message, 3], sections[message, 4]
        status = OK
        subset = 0
        before = used
        together = max(packed, 1)
        most = min(max((end - bit) // 8 * MAX_VALUES_PER_BYTE, FREE_VALUES), MAX_VALUES_PER_MESSAGE)
        while subset < subsets:
            rest = (codes[used:], values[used:], chars[used:])
            count, after = -1, bit
            if plain and not packed:
                room = min(len(codes) - used, before + most - used, len(entries) - 1)
                count, after = _read_at_once(buffer, bit, end, plan, work, rest, room)
            if count < 0:
                traced = entries[: most + 1]
                status, count, after = trace(buffer, bit, end, packed, steps, traced, work)
                if status == OK and used + count * together - before > most:
                    status = TOO_MANY_VALUES
                if status != OK:
                    outcomes[message, STOP_CODE] = entries[count, CODE]
                    used, bit = before, after
                    break
                if count * together > len(codes) - used:
                    return message, before
                if packed:
                    _store_packed(buffer, entries[:count], packed, rest)
                else:
                    for at in range(np.uint64(count)):
                        _put(buffer, entries[at, BIT], entries, at, rest, at)
            for row in range(first + subset, first + subset + together):
                lengths[row] = count
            used, subset, bit = used + count * together, subset + together, after
        outcomes[message, STATUS], outcomes[message, STOP_SUBSET] = status, subset
        outcomes[message, STOP_BIT] = bit - sections[message, 0] * 8
    return len(sections), used
