"""A subset as a row of raw fields, and such rows as BUFR messages, plain or compressed.

A field is an integer and a shape: its width in bits, plus a mark if it is not an ordinary number.
"""

import numpy as np

from obstream.formats.bufr.kernels import BIT, may_miss, read_bits
from obstream.formats.bufr.plan import (
    CODE,
    KIND,
    NUMBER,
    OPERATOR,
    TEXT,
    WIDTH,
)
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.columns import Array

WIDTH_MASK = 63
# All ones is a value; it must be equal in all subsets of a compressed message; a text's characters.
NEVER_MISSING, STRUCTURAL, FIRST_CHAR, NEXT_CHAR = 64, 128, 192, 256
MAX_FIELDS = 6_000_000
MAX_MESSAGE_BYTES = 2**24 - 1
_MAX_COMPRESSED_CHARS = 63
# Where edition 4 keeps the date, and how far section 3's count of subsets lies from the start.
_TIME_AT, SUBSETS_AT = 23, 34


@inner_kernel
def copy_entry(
    buffer: Array, entry: Array, packed: int, subset: int, raw: Array, shapes: Array, at: int
) -> int:
    """Add the fields of one traced entry. Returns the next field."""
    kind, width, bit = entry[KIND], entry[WIDTH], entry[BIT]
    if kind == OPERATOR:
        return at
    step = read_bits(buffer, bit + width, 6) if packed else 0
    if kind == TEXT:
        first = bit + width + 6 + subset * step * 8 if step else bit
        for index in range(width // 8):
            given = not step or index < step
            raw[at] = read_bits(buffer, first + 8 * index, 8) if given else 32
            shapes[at] = 8 + (NEXT_CHAR if index else FIRST_CHAR)
            at += 1
        return at
    value = read_bits(buffer, bit, width)
    ones = (1 << width) - 1
    may_be_missing = may_miss(kind, entry[CODE], width)
    if step:
        extra = read_bits(buffer, bit + width + 6 + subset * step, step)
        value = ones if may_be_missing and extra == (1 << step) - 1 else min(value + extra, ones)
    raw[at] = value
    shapes[at] = width + (0 if may_be_missing else NEVER_MISSING if kind == NUMBER else STRUCTURAL)
    return at + 1


@lean_kernel
def alike(raw: Array, shapes: Array, count: int, other: int) -> bool:
    """Say whether the row that starts at `other` can be compressed with the first."""
    run = 0
    for at in range(count):
        shape = shapes[at]
        run = run + 1 if shape >= NEXT_CHAR else 1
        if shape != shapes[other + at]:
            return False
        fixed = shape & ~WIDTH_MASK == STRUCTURAL or run > _MAX_COMPRESSED_CHARS
        if run > _MAX_COMPRESSED_CHARS or (fixed and raw[at] != raw[other + at]):
            return False
    return True


@inner_kernel
def _store(out: Array, at: np.uint64, word: np.uint64) -> None:
    for byte in range(8):
        out[at + np.uint64(byte)] = word >> np.uint64(56 - 8 * byte)


@inner_kernel
def _put(out: Array, bit: int, width: int, value: int) -> int:
    """Append up to 56 bits. What lies beyond `bit` is overwritten, for eight bytes."""
    at, used = np.uint64(bit >> 3), np.uint64(bit & 7)
    kept = np.uint64(out[at]) >> (np.uint64(8) - used) << (np.uint64(8) - used) << np.uint64(56)
    word = kept | np.uint64(value) << np.uint64(1) << (np.uint64(63 - width) - used)
    _store(out, at, word)
    return bit + width


@lean_kernel
def _put_plain(out: Array, bit: int, raw: Array, shapes: Array, count: int) -> int:
    """Append fields. The bits of the last, unfinished byte are carried along."""
    byte, held = np.uint64(bit >> 3), np.uint64(bit & 7)
    pending = np.uint64(out[byte]) >> np.uint64(8) - held
    for at in range(count):
        width = np.uint64(shapes[at] & WIDTH_MASK)
        pending, held = pending << width | np.uint64(raw[at]), held + width
        _store(out, byte, pending << np.uint64(1) << np.uint64(63) - held)
        byte, held = byte + (held >> np.uint64(3)), held & np.uint64(7)
    return int(8 * np.int64(byte) + np.int64(held))


def pack_plain(raw: Array, shapes: Array) -> bytes:
    """Return these fields as the content of an uncompressed data section."""
    out = np.empty(int((shapes & WIDTH_MASK).sum()) // 8 + 8, np.uint8)
    bits = _put_plain(out, 0, raw, shapes, len(raw))
    return out[: (bits + 7) // 8].tobytes()


@lean_kernel
def _put_compressed(out: Array, bit: int, raw: Array, shapes: Array, count: int, rows: int) -> int:
    at = 0
    while at < count:
        width, mark = shapes[at] & WIDTH_MASK, shapes[at] & ~WIDTH_MASK
        if mark == FIRST_CHAR:
            end = at + 1
            while end < count and shapes[end] >= NEXT_CHAR:
                end += 1
            same = True
            for row in range(1, rows):
                for char in range(at, end):
                    same = same and raw[row * count + char] == raw[char]
            for char in range(at, end):
                bit = _put(out, bit, 8, raw[char] if same else 0)
            bit = _put(out, bit, 6, 0 if same else end - at)
            for row in range(0 if same else rows):
                for char in range(at, end):
                    bit = _put(out, bit, 8, raw[row * count + char])
            at = end
            continue
        missing = -1 if mark else (1 << width) - 1
        lowest, highest = (1 << width) - 1, 0
        same = True
        for row in range(rows):
            value = raw[row * count + at]
            same = same and value == raw[at]
            if value != missing:
                lowest, highest = min(lowest, value), max(highest, value)
        step = 0
        # An increment of all ones means missing, so the highest value must stay below that.
        while not same and (1 << step) - 1 <= highest - lowest:
            step += 1
        bit = _put(out, _put(out, bit, width, lowest), 6, step)
        for row in range(rows if step else 0):
            value = raw[row * count + at]
            bit = _put(out, bit, step, (1 << step) - 1 if value == missing else value - lowest)
        at += 1
    return bit


@lean_kernel
def room_for(head: Array, count: int, rows: int) -> int:
    """Return enough bytes for a message of `rows` subsets with `count` fields each."""
    return len(head) + 9 * count * (rows + 1) + 32


@lean_kernel
def put_message(
    out: Array,
    start: int,
    head: Array,
    time: Array,
    raw: Array,
    shapes: Array,
    count: int,
    rows: int,
) -> int:
    """Write a message of `rows` subsets, compressed if several. Returns where it ends.

    `head` holds sections 0 to 3, and `time` the seven bytes of section 1's date and time.
    """
    message = out[start:]
    for at in range(len(head)):
        message[at] = head[at]
    for at in range(len(time)):
        message[_TIME_AT + at] = time[at]
    out[start + SUBSETS_AT], out[start + SUBSETS_AT + 1] = rows >> 8, rows & 255
    out[start + SUBSETS_AT + 2] = 0xC0 if rows > 1 else 0x80
    fourth = start + len(head)
    bit = _put(out, 8 * fourth, 32, 0)
    if rows > 1:
        bit = _put_compressed(out, bit, raw, shapes, count, rows)
    else:
        bit = _put_plain(out, bit, raw, shapes, count)
    end = _put(out, (bit + 7) // 8 * 8, 32, 0x37373737) // 8
    for byte in range(3):
        out[fourth + byte] = (end - 4 - fourth) >> 16 - 8 * byte & 255
        out[start + 4 + byte] = (end - start) >> 16 - 8 * byte & 255
    return end
