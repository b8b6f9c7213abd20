"""Subsets with the same elements, as a matrix. Radiance messages are long and regular."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.subsets import Subsets
from obstream.jit import lean_kernel
from obstream.model.columns import Array, among, groups_of

_LATITUDES, _FIRST_QUALITY_OPERATOR, _BIT = (5001, 5002), 222000, 31031
_ODD = tuple(map(np.uint64, (0x9E3779B97F4A7C15, 0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53)))
_HALF = np.uint64(32)


class Pixels(NamedTuple):
    """Subsets with the same elements, as a matrix.

    `codes` ends with the first pixel's own elements; `values` has a row for each subset.
    """

    rows: Array  # in the subsets
    codes: Array
    values: Array
    digests: Array  # two words a subset, equal where all its numbers are

    def columns(self, *codes: int) -> Array:
        """Return the columns that hold any of these elements."""
        return among(self.codes, codes).nonzero()[0]

    def first(self, *codes: int) -> Array:
        """Return the first occurrence of the first of these elements that is there, or NaN."""
        for code in codes:
            if len(at := self.columns(code)):
                return self.values[:, at[0]].copy()
        return np.full(len(self.rows), np.nan)

    def before(self, slots: Array, *codes: int) -> Array | None:
        """Return the value of these elements that is in force at each slot, if all have one."""
        at = self.columns(*codes)
        last = np.searchsorted(at, slots) - 1
        return self.values.take(at[last], axis=1) if (last >= 0).all() else None

    def after(self, slots: Array, code: int) -> Array | None:
        """Return the value of this element that next follows each slot, if all have one."""
        at = self.columns(code)
        following = np.searchsorted(at, slots)
        return self.values.take(at[following], axis=1) if (following < len(at)).all() else None

    def take(self, mask: Array) -> "Pixels":
        """Return the pixels of a mask."""
        if mask.all():
            return self
        return Pixels(self.rows[mask], self.codes, self.values[mask], self.digests[mask])


def pixels_of(subsets: Subsets, value_codes: tuple[int, ...]) -> Iterator[Pixels]:
    """Yield the subsets in lots that have the same replications."""
    lengths = np.diff(subsets.bounds)
    for rows in groups_of(lengths):
        length = lengths[rows[0]]
        if len(rows) == len(subsets):
            codes, values = (a.reshape(len(rows), length) for a in (subsets.codes, subsets.values))
        else:
            at = subsets.bounds[rows, None] + np.arange(length)
            codes, values = subsets.codes[at], subsets.values[at]
        while len(rows):
            end = _end(codes[0], value_codes)
            # A text's value is only its place in the buffer.
            numbers = subsets.chars[subsets.bounds[rows[0]] :][:length] == 0
            counted = np.flatnonzero(numbers & (codes[0] < _FIRST_QUALITY_OPERATOR))
            counted = counted[codes[0, counted] != _BIT]
            salts, masks = np.zeros((2, length), np.uint64)
            places = codes[0, counted].astype(np.int64) << 32 | np.arange(len(counted))
            salts[counted], masks[counted] = places.view(np.uint64) * _ODD[0], 2**64 - 1
            same, digests = np.empty(len(rows), bool), np.empty((len(rows), 2), np.uint64)
            _survey(codes, values.view(np.uint64), salts, masks, same, digests)
            yield Pixels(rows, codes[0, :end], values, digests).take(same)
            rows, codes, values = rows[~same], codes[~same], values[~same]


def _end(codes: Array, value_codes: tuple[int, ...]) -> int:
    """Return where the first pixel's elements end.

    What follows another position was measured elsewhere, or by another instrument.
    """
    measured = np.logical_or.accumulate(among(codes, value_codes))
    ends = (codes >= _FIRST_QUALITY_OPERATOR) | (measured & among(codes, _LATITUDES))
    return int(ends.argmax()) if ends.any() else len(codes)


@lean_kernel
def _survey(
    codes: Array, bits: Array, salts: Array, masks: Array, same: Array, digests: Array
) -> None:
    """Mark the rows with the first one's elements, and digest the columns that `masks` lets by.

    The terms of a sum do not wait for each other, which makes this several times quicker than
    `Subsets.digests`.
    """
    for row in range(len(codes)):
        differences = 0
        low = np.uint64(0)
        high = np.uint64(0)
        for at in range(len(salts)):
            differences |= codes[row, at] ^ codes[0, at]
            word = bits[row, at] ^ salts[at]
            word = (word ^ word >> _HALF) * _ODD[1]
            word = (word ^ word >> _HALF) * _ODD[2]
            word = (word ^ word >> _HALF) & masks[at]
            low += word
            high ^= word * _ODD[0]
        same[row], digests[row, 0], digests[row, 1] = differences == 0, low, high
