"""Lays the values of BUFR subsets out as rows and columns.

A unit is a plain subset, or a whole compressed message: all its subsets have one layout, so that
is worked out once, and only the values asked for are unpacked.
"""

import numpy as np

from obstream.formats.bufr.kernels import BIT, OK, read_bits, trace
from obstream.formats.bufr.plan import (
    ASSOCIATED_FIELD,
    CODE,
    KIND,
    NUMBER,
    REFERENCE,
    SCALE,
    TEXT,
    WIDTH,
)
from obstream.jit import kernel
from obstream.model.columns import Array

# A cell holds a text as TEXTS - (first bit * TEXT_BITS + characters), which is exact in a float.
TEXTS, TEXT_BITS = -(2.0**52), 2**16
_POWERS_OF_TEN = np.array([float(10**power) for power in range(128)])
_FIRST_DATA_CODE = 10000  # the classes below say where, when and how


@kernel
def trace_packed(
    buffer: Array, sections: Array, steps: Array, scratch: Array, work: Array
) -> tuple[Array, Array]:
    """Return the entries of compressed messages, and how many each has: -1 if it is faulty."""
    entries = np.empty((len(sections) * min(len(steps), 1024), scratch.shape[1]), np.int64)
    counts, used = np.full(len(sections), -1), 0
    for message in range(len(sections)):
        start, end, subsets = sections[message, 0], sections[message, 1], sections[message, 2]
        status, count, _ = trace(buffer, 8 * start, 8 * end, subsets, steps, scratch, work)
        if status != OK:
            continue
        if used + count > len(entries):
            entries = np.concatenate(
                (entries, np.empty((used + count, scratch.shape[1]), np.int64))
            )
        for entry in range(count):
            for word in range(scratch.shape[1]):
                entries[used + entry, word] = scratch[entry, word]
        counts[message], used = count, used + count
    return entries[:used], counts


@kernel
def ranks(keys: Array, bounds: Array, most: Array) -> Array:
    """Number each key's occurrences in its unit from 0, and raise `most` to their count."""
    found, seen = np.empty(len(keys), np.int32), np.zeros(len(most), np.int32)
    for unit in range(len(bounds) - 1):
        for entry in range(bounds[unit], bounds[unit + 1]):
            found[entry] = seen[keys[entry]]
            seen[keys[entry]] += 1
        for entry in range(bounds[unit], bounds[unit + 1]):
            most[keys[entry]] = max(most[keys[entry]], seen[keys[entry]])
            seen[keys[entry]] = 0
    return found


@kernel
def gather_rows(keys: Array, codes: Array, bounds: Array, slots: Array, out: Array) -> int:
    """Write each row's entry for each slot, then its unit. Returns the rows, even if more than fit.

    A coordinate encloses all that follows, until it or an outer one comes again. A row ends when
    a chosen key lies outside what the last was enclosed by, or comes a second time.
    """
    width, rows = out.shape[1] - 1, 0
    depth_of, enclosing = np.full(len(slots), -1), np.empty(len(slots), np.int64)
    row = np.full(width, -1)
    held, held_depth = np.empty(width, np.int64), np.empty(width, np.int64)
    for unit in range(len(bounds) - 1):
        depth = count = 0
        for entry in range(bounds[unit], bounds[unit + 1] + 1):
            last = entry == bounds[unit + 1]
            key = 0 if last else keys[entry]
            coordinate = not last and 0 < codes[entry] < _FIRST_DATA_CODE
            back_to = 0 if last else depth_of[key] if coordinate and depth_of[key] >= 0 else depth
            while depth > back_to:
                depth -= 1
                depth_of[enclosing[depth]] = -1
            slot, written = -1 if last else slots[key], False
            while count and (
                last or (slot >= 0 and (depth < held_depth[count - 1] or row[slot] >= 0))
            ):
                if not written and rows < len(out):
                    for column in range(width):
                        out[rows, column] = row[column]
                    out[rows, width] = unit
                rows, written, count = rows + (not written), True, count - 1
                row[held[count]] = -1
            if slot >= 0:
                row[slot], held[count], held_depth[count] = entry, slot, depth
                count += 1
            if coordinate:
                depth_of[key], enclosing[depth] = depth, key
                depth += 1
    return rows


@kernel
def fill_plain(
    values: Array, chars: Array, shift: int, cells: Array, out: Array, text: Array
) -> None:
    """The rows of `cells` are the entries, their columns and their rows."""
    for cell in range(cells.shape[1]):
        entry, column, row = cells[0, cell], cells[1, cell], cells[2, cell]
        if chars[entry]:
            out[column, row] = TEXTS - ((values[entry] + shift) * TEXT_BITS + chars[entry])
            text[column] = True
        else:
            out[column, row] = values[entry]


@kernel
def fill_packed(
    buffer: Array, entries: Array, cells: Array, runs: Array, out: Array, text: Array
) -> None:
    """As `fill_plain`. `runs` has each cell's number of subsets, and the rows that each takes."""
    for cell in range(cells.shape[1]):
        entry, column = entries[cells[0, cell]], cells[1, cell]
        kind, width, bit, scale = entry[KIND], entry[WIDTH], entry[BIT], entry[SCALE]
        step, first = read_bits(buffer, bit + width, 6), bit + width + 6
        target, subsets, stride = out[column, cells[2, cell] :], runs[0, cell], runs[1, cell]
        if kind == TEXT:
            text[column] = True
            for subset in range(subsets):
                at, chars = (first + subset * step * 8, step) if step else (bit, width // 8)
                target[subset * stride] = TEXTS - (at * TEXT_BITS + chars)
            continue
        base, power = read_bits(buffer, bit, width), _POWERS_OF_TEN[abs(scale)]
        may_miss = kind == NUMBER and width > 1 and entry[CODE] != ASSOCIATED_FIELD
        number = base + entry[REFERENCE]
        if not step:
            value = number / power if scale > 0 else number * power
            value = np.nan if may_miss and base == (1 << width) - 1 else value
            for subset in range(subsets):
                target[np.uint64(subset * stride)] = value
            continue
        missing = (1 << step) - 1 if may_miss else -1
        for subset in range(subsets):
            extra = read_bits(buffer, first + subset * step, step)
            value = (number + extra) / power if scale > 0 else (number + extra) * power
            target[np.uint64(subset * stride)] = np.nan if extra == missing else value
