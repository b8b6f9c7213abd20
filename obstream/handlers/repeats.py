"""Exact repeats: the same values again, under any heading and in any bulletin.

Of all the copies the first received stands for the report, with the highest correction number
that any of them had.
"""

import numpy as np

from obstream.jit import kernel
from obstream.model.batch import Reports
from obstream.model.columns import Array, run_starts, shared_rows
from obstream.model.partition import Partition

_LOW, _HIGH, _RECEIVED, _TIE = range(4)
_CORRECTION_BITS = 15


class RepeatFilter:
    """Spots, as they arrive, the repeats that can change no product.

    It may be forgotten at any time: `drop_repeats` has the last word.
    """

    def __init__(self) -> None:
        self._table = np.zeros((16, 4), np.int64)
        self._used = 0

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def repeats(self, reports: Reports) -> Array:
        rows = np.empty((len(reports), 4), np.int64)
        rows[:, :_RECEIVED] = _words(reports)
        rows[:, _LOW] |= 1  # zero marks a free row
        rows[:, _RECEIVED] = reports.received_ms
        unsigned = reports.correction.astype(np.int64) + (1 << _CORRECTION_BITS - 1)
        rows[:, _TIE] = reports.fingerprint << _CORRECTION_BITS | unsigned
        if (needed := 4 * (self._used + len(rows)) // 3) >= len(self._table):
            known = self._table[self._table[:, _LOW] != 0]
            self._table = np.zeros((1 << needed.bit_length(), 4), np.int64)
            _enter(self._table, known, np.zeros(len(known), bool))
        repeat = np.zeros(len(rows), bool)
        self._used += _enter(self._table, rows, repeat)
        return repeat


@kernel
def _enter(table: Array, rows: Array, repeat: Array) -> int:
    """Mark each row that a known copy outranks in every respect. Returns the rows added."""
    mask, added = len(table) - 1, 0
    for index in range(len(rows)):
        low, high = rows[index, _LOW], rows[index, _HIGH]
        at = (low >> 1 ^ high) & mask
        while table[at, _LOW] and (table[at, _LOW] != low or table[at, _HIGH] != high):
            at = (at + 1) & mask
        if table[at, _LOW]:
            old_print, old_correction = divmod(table[at, _TIE], 1 << _CORRECTION_BITS)
            new_print, new_correction = divmod(rows[index, _TIE], 1 << _CORRECTION_BITS)
            first = (table[at, _RECEIVED], old_print) <= (rows[index, _RECEIVED], new_print)
            repeat[index] = first and old_correction >= new_correction
        else:
            added += 1
        if not repeat[index]:
            for word in range(4):
                table[at, word] = rows[index, word]
    return added


def drop_repeats(partition: Partition) -> tuple[Partition, Array]:
    """Return the partition without its repeats, and the platform of each one dropped."""
    reports = partition.reports
    low, high = _words(reports).T
    rows = shared_rows(low)
    rows = rows[
        np.lexsort((reports.fingerprint[rows], reports.received_ms[rows], high[rows], low[rows]))
    ]
    first = run_starts(low[rows], high[rows])
    if len(rows):
        highest = np.maximum.reduceat(reports.correction[rows], np.flatnonzero(first))
        reports.correction[rows[first]] = highest
    keep = np.ones(len(reports), bool)
    keep[rows[~first]] = False
    repeated = reports.platform[~keep]
    partition.keep(keep)
    return partition, repeated


def _words(reports: Reports) -> Array:
    return reports.digest_words().view("<i8")
