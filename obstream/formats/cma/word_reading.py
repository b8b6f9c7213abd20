"""Reads the words of a CMA file where they lie on the disk."""

from typing import NamedTuple

import numpy as np

from obstream.formats.cma import layout
from obstream.formats.cma.layout import Header
from obstream.formats.cma.writer import reversed_bytes
from obstream.jit import inner_kernel, kernel, lean_kernel
from obstream.model.columns import Array

_SWAP = bool(np.little_endian)
_MISSING_BITS, _NAN_BITS = np.array([layout.MISSING, np.nan]).view(np.uint64)
_MISSING_WORD = np.array(layout.MISSING, layout.WORD).view(np.uint64)[()]  # as it lies in the file


class Runs(NamedTuple):
    """Where runs of words lie, such as entries. Each field has a row for each report."""

    first: Array  # the word at which its first run starts
    number: Array  # of its runs, which follow each other
    length: Array  # the words of each
    gap: Array  # so many of those, after an entry's fixed part, are passed over and not counted


def read_runs(words: Array, runs: Runs, first: int, count: int) -> Array:
    """Return `count` words of the runs, from word `first` (counted from 1), a column for each run.

    A word is NaN if it is missing, or lies beyond the length of its run.
    """
    values = np.empty((count, runs.number.sum()))
    _read_runs(words.view(np.uint64), runs, first - 1, values.view(np.uint64))
    return values


def read_compact(words: Array, entries: Runs, count: int) -> dict[int, Array]:
    """Return the entries' first words by number. One that is the same in all is a single value."""
    values, filled = np.empty((count, entries.number.sum())), np.zeros(count, np.int64)
    ors, ands = np.zeros(count, np.uint64), ~np.zeros(count, np.uint64)
    _read_varying(words.view(np.uint64), entries, ors, ands, filled, values.view(np.uint64))
    return {n + 1: row if ors[n] != ands[n] else row[0, ...] for n, row in enumerate(values)}


def report_starts(words: Array) -> tuple[Array, int]:
    """Return where each sound report starts, and the word at which the last of them ends."""
    starts = np.empty(len(words) // layout.FIXED_HEADER, np.int64)
    count, end = _walk(words.view(np.uint64), starts)
    return starts[:count].copy(), end


@inner_kernel
def _bits(file: Array, word: int) -> np.uint64:
    bits: np.uint64 = file[np.uint64(word)]
    return reversed_bytes(bits) if _SWAP else bits


@inner_kernel
def _read_word(file: Array, runs: Runs, report: int, place: int, out: Array) -> None:
    """Read one word of each of a report's runs."""
    first, length = runs.first[report], runs.length[report]
    place += runs.gap[report] * (place >= layout.FIXED_BODY)
    for run in range(runs.number[report]):
        bits = _bits(file, first + run * length + place) if 0 <= place < length else _MISSING_BITS
        out[run] = _NAN_BITS if bits == _MISSING_BITS else bits


@lean_kernel
def _read_runs(file: Array, runs: Runs, skipped: int, values: Array) -> None:
    done = 0
    for report in range(len(runs.first)):
        for row in range(len(values)):
            _read_word(file, runs, report, skipped + row, values[row][done:])
        done += runs.number[report]


@lean_kernel
def _read_varying(
    file: Array, entries: Runs, ors: Array, ands: Array, filled: Array, values: Array
) -> None:
    """Read a word beyond the first report only once it varies.

    `ors` and `ands` gather each word's bits over the entries so far, and differ as soon as two
    entries do. `filled` says how far each row of `values` is written; a gap gets its first value.
    """
    done = 0
    for report in range(len(entries.first)):
        length, gap = entries.length[report], entries.gap[report]
        for entry in range(entries.number[report]):
            words = file[entries.first[report] + entry * length :]
            for place in range(layout.FIXED_BODY):
                ors[place] |= words[place]
                ands[place] &= words[place]
            for place in range(layout.FIXED_BODY, len(ors)):
                word = words[np.uint64(gap + place)] if gap + place < length else _MISSING_WORD
                ors[place] |= word
                ands[place] &= word
        for place in range(len(values)):
            if ors[place] != ands[place] or not done:
                for earlier in range(filled[place], done):
                    values[place, earlier] = values[place, 0]
                _read_word(file, entries, report, place, values[place][done:])
                filled[place] = done + entries.number[report]
        done += entries.number[report]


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
