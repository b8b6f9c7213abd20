"""Codes the analysis variables of many reports, and each block's values for them, as integers."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.plan import MAX_WIDTH
from obstream.formats.bufr.tables import Element, TableKey, Tables
from obstream.formats.feedback.chunk import Chunk
from obstream.formats.feedback.kernels import CONSTANTS, END_ROW, FIRST_ROW, PAIRS
from obstream.formats.feedback.sections import CENTRE, LOCAL_TABLE, Block, generator
from obstream.formats.feedback.variables import UNIT_FACTORS, Slots
from obstream.jit import lean_kernel
from obstream.model.columns import Array

_MOST_CONSTANTS = 5


class _Coding(NamedTuple):
    """How a block codes a level's values. Each value has its entry in the first three arrays."""

    width: Array
    scaling: Array  # multiplier and reference
    field: Array  # the one that the value is part of
    field_widths: Array


@lru_cache(maxsize=256)
def element_of(code: int) -> Element:
    """Return an element of feedback. They are the same in every version of the master table."""
    return Tables(TableKey(13, LOCAL_TABLE, CENTRE)).element(code)


class BlockCoder:
    """Codes the variables, which are the first block, and the other blocks' values for them."""

    def __init__(
        self, codes: tuple[int, ...], blocks: tuple[Block, ...], shift: int, alone: bool
    ) -> None:
        """`shift` is that of `generator`. In a subset `alone`, neighbours share a field."""
        self.descriptors = tuple(c for n, b in enumerate(blocks) for c in b.descriptors(n == 0))
        self._blocks = blocks
        self._codings = [_coding(e, codes, alone) for e in (0, *(b.element for b in blocks))]
        self._widths = np.concatenate([coding.field_widths for coding in self._codings])
        self._missing = (1 << self._widths[:, None]) - 1
        edges = list(accumulate((len(c.field_widths) for c in self._codings), initial=0))
        self._rows = list(starmap(slice, pairwise(edges)))
        self._table = np.zeros((len(self._codings), PAIRS + 2 * _MOST_CONSTANTS), np.int64)
        self._table[:, FIRST_ROW], self._table[:, END_ROW] = edges[:-1], edges[1:]
        for row, block in zip(self._table[1:], blocks, strict=True):
            pairs = _constants([*generator(block.application, shift), *block.qualifiers], alone)
            row[CONSTANTS : PAIRS + len(pairs)] = len(pairs) // 2, *pairs

    def code(self, slots: Slots, chunk: Chunk) -> tuple[Array, Array, Array]:
        """Return a table of the blocks, their fields with a column a level, and the widths."""
        words = np.empty((len(self._widths), slots.values.shape[1]), np.int64)
        places = np.arange(slots.values.size).reshape(slots.values.shape)
        _code(slots.values.ravel(), places, *self._codings[0][:3], words)
        for block, coding, rows in zip(
            self._blocks, self._codings[1:], self._rows[1:], strict=True
        ):
            if len(values := chunk.column(block.column, block.word)) > 1:
                _code(values, slots.datum, *coding[:3], words[rows])
            else:
                words[rows] = self._missing[rows]
        return self._table, words, self._widths


block_coder = lru_cache(maxsize=256)(BlockCoder)


def _constants(constants: Sequence[tuple[int, int]], alone: bool) -> list[int]:
    """Return the width and the value of each field that these elements and values take."""
    pairs: list[int] = []
    for code, value in constants:
        width = element_of(code).width
        if not (alone and pairs and pairs[-2] + width <= MAX_WIDTH):
            pairs += (0, 0)
        pairs[-2:] = pairs[-2] + width, pairs[-1] << width | value
    return pairs


@lru_cache(maxsize=1024)
def _coding(element: int, variables: tuple[int, ...], alone: bool) -> _Coding:
    """Element 0 stands for each variable's own."""
    rows = np.array([_coding_for(element or code, code) for code in variables], float)
    widths, field = rows[:, 0].astype(np.int64), []
    field_widths: list[int] = []
    for width in widths.tolist():
        if not (alone and field_widths and field_widths[-1] + width <= MAX_WIDTH):
            field_widths.append(0)
        field_widths[-1] += width
        field.append(len(field_widths) - 1)
    return _Coding(widths, rows[:, 1:].copy(), np.array(field), np.array(field_widths))


def _coding_for(element: int, variable: int) -> tuple[float, float, float]:
    """Return the width, multiplier and reference of a block's value for one analysis variable."""
    is_element = element < 200000
    _, _, _, scale, reference, width = element_of(element if is_element else variable)
    multiplier = 10.0**scale * (1 if is_element else UNIT_FACTORS.get(variable, 1))
    if element == 225255:
        return width + 1, multiplier, -(2**width)
    return width, multiplier, reference


@lean_kernel
def _code(
    values: Array, places: Array, widths: Array, scalings: Array, fields: Array, words: Array
) -> None:
    """Code the values in a row of `places` for each variable. One out of range is missing."""
    for variable in range(len(places)):
        width = widths[variable]
        multiplier, reference = scalings[variable, 0], scalings[variable, 1]
        ones, word, place = float((1 << width) - 1), words[fields[variable]], places[variable]
        kept = -1 if variable and fields[variable] == fields[variable - 1] else 0
        for level in range(len(word)):
            raw = np.rint(values[np.uint64(place[level])] * multiplier) - reference
            coded = int(raw if (raw >= 0) & (raw < ones) else ones)
            word[level] = (word[level] & kept) << width | coded
