"""Reads the words of a CMA file where they lie on the disk."""

import numpy as np

from obstream.formats.cma import layout
from obstream.formats.cma.layout import Header
from obstream.formats.cma.writer import reversed_bytes
from obstream.jit import inner_kernel, kernel, lean_kernel
from obstream.model.columns import Array

_SWAP = bool(np.little_endian)
_MISSING_BITS, _NAN_BITS = np.array([layout.MISSING, np.nan]).view(np.uint64)
# So many runs stay in the processor's cache while their words are read in turn.
_RUNS_AT_ONCE = 1024


def read_runs(words: Array, starts: Array, count: int, lengths: Array | None = None) -> Array:
    """Return `count` words from each of `starts`, with a column for each start.

    A word is NaN if it is missing, or lies beyond the length of its run.
    """
    ends = starts + (count if lengths is None else lengths)
    values = np.empty((count, len(starts)))
    _read_runs(words.view(np.uint64), starts, np.minimum(ends, len(words)), values.view(np.uint64))
    return values


def report_starts(words: Array) -> tuple[Array, int]:
    """Return where each sound report starts, and the word at which the last of them ends."""
    starts = np.empty(len(words) // layout.FIXED_HEADER, np.int64)
    count, end = _walk(words.view(np.uint64), starts)
    return starts[:count].copy(), end


@inner_kernel
def _bits(file: Array, word: int) -> np.uint64:
    bits: np.uint64 = file[np.uint64(word)]
    return reversed_bytes(bits) if _SWAP else bits


@lean_kernel
def _read_runs(file: Array, starts: Array, ends: Array, values: Array) -> None:
    for first in range(0, len(starts), _RUNS_AT_ONCE):
        some = slice(first, first + _RUNS_AT_ONCE)
        begin, end = starts[some], ends[some]
        for word in range(len(values)):
            row = values[word][some]
            for run in range(len(row)):
                at = begin[run] + word
                bits = _bits(file, at) if 0 <= at < end[run] else _MISSING_BITS
                row[run] = _NAN_BITS if bits == _MISSING_BITS else bits


@kernel
def _walk(file: Array, starts: Array) -> tuple[int, int]:
    """Note where each report starts. Returns their number and the word at which the walk ended."""
    at, count, words = 2 * layout.DDR_WORDS, 0, len(file)
    raw = np.empty(Header.ENTRIES.value, np.uint64)
    header = raw.view(np.float64)
    while at + layout.FIXED_HEADER <= words:
        for word in range(len(raw)):
            raw[word] = _bits(file, at + word)
        total, head, entry, run, typed = header[0], header[2], header[8], header[12], header[14]
        entries = header[21]
        for length in (total, head, entry, run, typed, entries):
            if not 0 <= length <= words or length % 1:
                return count, at
        if head < layout.FIXED_HEADER or entry != layout.FIXED_BODY + run + typed:
            break
        if total != head + entry * entries or at + total > words:
            break
        starts[count] = at
        at, count = at + int(total), count + 1
    return count, at
