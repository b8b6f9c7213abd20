"""Prints columns of numbers and texts as lines, a column at a time.

A field is a matrix of characters with a row for each line. Zeros in it are not printed, so a
value that is too long for its field widens its own line and is never cut. In memory the
characters of one place in the line lie together, so that fields join in long copies.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from obstream.jit import lean_kernel
from obstream.model.columns import Array, offsets, run_starts
from obstream.model.gather import copy_runs

_BLANK, _ZERO, _STAR, _POINT, _MINUS = b" 0*.-"
_LARGEST = 1e15
_TILE_LINES = 192
_BASES = {8: "o", 10: "d"}


class Lines(NamedTuple):
    """Printed lines, as one row of characters each."""

    chars: Array
    owner: Array  # each line's report


def number(values: Array, width: int, decimals: int = 0, base: int = 10) -> Array:
    """Flush right, after at least one blank. What is missing is stars."""
    rest = np.array(values, float)
    known, leads = np.empty(len(rest), bool), np.empty(len(rest), np.uint8)
    _round(rest, 10.0**decimals, known, leads)
    most = max(len(format(int(rest.max(initial=0)), _BASES[base])), decimals + 1)
    chars = np.empty((max(width, most + bool(decimals) + 2), len(rest)), np.uint8)
    _print_numbers(rest, known, leads, width, decimals, base, chars)
    return chars.T


@lean_kernel
def _round(values: Array, scale: float, known: Array, leads: Array) -> None:
    """Turn values into their whole sizes in place, and note what `_print_numbers` needs besides."""
    for row in range(len(values)):
        whole = np.rint(values[row] * scale)
        known[row] = fits = abs(whole) < _LARGEST
        values[row], leads[row] = abs(whole) if fits else 0.0, fits * (1 + (whole < 0))


@lean_kernel
def _print_numbers(
    rest: Array, known: Array, leads: Array, width: int, decimals: int, base: int, chars: Array
) -> None:
    """Print whole numbers from the right, one place of all at a time, which the CPU does in bulk.

    `leads` counts what is yet to stand before the figures: a blank, and perhaps a minus.
    """
    stars = (width or len(chars)) - 1
    for place in range(len(chars)):
        out, is_point = chars[len(chars) - 1 - place], 0 < decimals == place
        padding = _BLANK if place < width else 0
        unknown = _STAR if place < stars else _BLANK if place == stars else 0
        if is_point:
            for row in range(len(out)):
                out[row] = _POINT if known[row] else unknown
            continue
        always, share = place <= decimals + (decimals > 0), 1 / base
        for row in range(len(out)):
            value, lead = rest[row], leads[row]
            higher = np.floor((value + 0.5) * share)  # exact below `_LARGEST`
            shown, figure = always | (value > 0), _ZERO + np.int32(value - higher * base)
            before = _MINUS if lead == 2 else _BLANK if lead == 1 else padding
            out[row] = (figure if shown else before) if known[row] else unknown
            rest[row], leads[row] = higher, lead - ((lead > 0) & (not shown))


def text(values: Array, width: int = 0) -> Array:
    """Flush left. Anything but printable ASCII becomes a question mark."""
    lengths = np.strings.str_len(values)
    size = max(width, int(lengths.max(initial=1)))
    chars = values.astype(f"S{size}").view(np.uint8).reshape(-1, size)
    inside = np.arange(size) < lengths[:, None]
    chars[inside & ((chars < 32) | (chars > 126))] = ord("?")
    chars[~inside & (np.arange(size) < width)] = _BLANK
    return chars


def worded(keys: Array, say: Callable[[int], str], width: int = 0) -> Array:
    """Print what `say` makes of each key. It is asked once for each distinct one."""
    distinct, inverse = _distinct(keys)
    texts = text(np.array([say(key) for key in distinct.tolist()], "S"), width)
    return texts.T.take(inverse, axis=1).T


def _distinct(keys: Array) -> tuple[Array, Array]:
    """Return the different keys, and which each one is. Only the first of a run is sorted."""
    starts = run_starts(keys)
    distinct = np.unique(keys[starts])
    return distinct, np.searchsorted(distinct, keys)


def worded_pairs(
    first: Array, second: Array, say: Callable[[int, int], str], width: int = 0
) -> Array:
    """Print what `say` makes of each pair of keys. Either may take all of 64 bits."""
    (firsts, row), (seconds, place) = _distinct(first), _distinct(second)
    count = len(seconds)

    def say_pair(key: int) -> str:
        return say(int(firsts[key // count]), int(seconds[key % count]))

    return worded(row * count + place, say_pair, width)


def only(shown: Array, *fields: Array | str) -> Array:
    """Print fields in the lines of a mask, and nothing in the others."""
    return np.asarray(_joined(len(shown), fields) * shown[:, None])


def line(owner: Array, *fields: Array | str) -> Lines:
    """Join fields into one line for each of `owner`."""
    return Lines(_joined(len(owner), (*fields, "\n")), owner)


def _joined(count: int, fields: Sequence[Array | str]) -> Array:
    parts = [
        np.frombuffer(field.encode(), np.uint8)[None] if isinstance(field, str) else field
        for field in fields
    ]
    chars, start = np.empty((count, sum(part.shape[1] for part in parts)), np.uint8, "F"), 0
    for part in parts:
        chars[:, start : start + part.shape[1]] = part
        start += part.shape[1]
    return chars


def squeezed(chars: Array) -> tuple[Array, Array]:
    """Return the lines end to end without their zeros, and the length of each."""
    by_place = np.ascontiguousarray(chars.T)
    kept, lengths = np.empty(chars.size, np.uint8), np.empty(len(chars), np.int64)
    _squeeze(by_place, np.empty((len(by_place), _TILE_LINES), np.uint8), kept, lengths)
    return kept[: lengths.sum()], lengths


@lean_kernel
def _squeeze(by_place: Array, tile: Array, kept: Array, lengths: Array) -> None:
    """Some lines at a time are fetched into `tile`, where it is quick to read across the places."""
    end = np.uint64(0)
    for first in range(0, len(lengths), _TILE_LINES):
        lines = min(_TILE_LINES, len(lengths) - first)
        for place in range(len(tile)):
            for row in range(lines):
                tile[place, row] = by_place[place, np.uint64(first + row)]
        for row in range(lines):
            start = end
            for place in range(len(tile)):
                kept[end] = char = tile[place, row]
                end += np.uint64(char != 0)
            lengths[first + row] = end - start


def printed(parts: Sequence[Lines], room: int) -> tuple[bytes, int]:
    """Put the lines in order of report, then of part. Returns their text and their number.

    The text ends with the last whole report for which there is room.
    """
    if not (count := sum(len(part.owner) for part in parts)) or room <= 0:
        return b"", count
    owner = np.concatenate([part.owner for part in parts])
    order = np.argsort(owner, kind="stable")
    if len(order) > room:
        order = order[: np.searchsorted(owner[order], owner[order[room]])]
    chars, lengths = map(np.concatenate, zip(*(squeezed(p.chars) for p in parts), strict=True))
    to = offsets(lengths[order])
    ordered = np.empty(to[-1], np.uint8)
    copy_runs(ordered, to, chars, offsets(lengths)[order], lengths[order])
    return ordered.tobytes(), count
