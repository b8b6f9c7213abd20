"""Codes the analysis variables of many reports, and each block's values for them, as integers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.plan import MAX_WIDTH
from obstream.formats.bufr.tables import Element, TableKey, Tables
from obstream.formats.feedback.kernels import CONSTANTS, END_ROW, FIRST_ROW, PAIRS
from obstream.formats.feedback.sections import CENTRE, LOCAL_TABLE, Block
from obstream.formats.feedback.variables import UNIT_FACTORS, Slots
from obstream.jit import lean_kernel
from obstream.model.batch import Data
from obstream.model.columns import Array, offsets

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


def code_blocks(
    slots: Slots,
    codes: tuple[int, ...],
    blocks: Sequence[tuple[Block, list[tuple[int, int]]]],
    data: Data,
    alone: bool,
) -> tuple[Array, Array, Array]:
    """Return a table of the blocks, their fields with a column a level, and the fields' widths.

    The variables themselves are the first block. Each other comes with its constant elements.
    """
    codings = [_coding(element, codes, alone) for element in (0, *(b.element for b, _ in blocks))]
    widths = np.concatenate([coding.field_widths for coding in codings])
    edges = offsets(np.array([len(coding.field_widths) for coding in codings]))
    table = np.zeros((len(codings), PAIRS + 2 * _MOST_CONSTANTS), np.int64)
    table[:, FIRST_ROW], table[:, END_ROW] = edges[:-1], edges[1:]
    words = np.empty((len(widths), len(slots.values)), np.int64)
    own_place = np.arange(slots.values.size).reshape(slots.values.shape)
    _code(slots.values.ravel(), np.ascontiguousarray(own_place.T), *codings[0][:3], words)
    # Place 0 is for the slots without a datum.
    places, values = np.ascontiguousarray(slots.datum.T) + 1, np.full(len(data) + 1, np.nan)
    for row, coding, (block, constants) in zip(table[1:], codings[1:], blocks, strict=True):
        pairs = [n for code, value in constants for n in (element_of(code).width, value)]
        row[CONSTANTS : PAIRS + len(pairs)] = len(constants), *pairs
        given, fields = block.values(data), words[row[FIRST_ROW] : row[END_ROW]]
        if given.ndim == 0 and np.isnan(given):
            fields[:] = (1 << coding.field_widths[:, None]) - 1
        else:
            values[1:] = given
            _code(values, places, *coding[:3], fields)
    return table, words, widths


@lru_cache(maxsize=1024)
def _coding(element: int, variables: tuple[int, ...], alone: bool) -> _Coding:
    """Element 0 stands for each variable's own. In a subset `alone`, neighbours share a field."""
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
