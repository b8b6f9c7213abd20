"""Writes uncompressed BUFR edition 4 from the decoder's plans."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obstream.formats.bufr.fields import pack_plain
from obstream.formats.bufr.plan import (
    ASSOCIATED_FIELD,
    CODE,
    END_LOOP,
    KIND,
    LINK,
    LOOP,
    NUMBER,
    REFERENCE,
    SCALE,
    TEXT,
    WIDTH,
    Plan,
    plan_for,
)
from obstream.formats.bufr.sections import SECTION_1, pack_descriptors
from obstream.formats.bufr.tables import TableKey
from obstream.model.columns import Array, offsets

_SPACE = ord(" ")


def message(
    key: TableKey,
    descriptors: Sequence[int],
    data: bytes,
    subsets: int,
    time: datetime,
    *,
    category: int,
    subcategory: int = 255,
    subtype: int = 255,
    update: int = 0,
) -> bytes:
    """Put the sections around packed data."""
    fields = key._asdict() | {"category": category, "subcategory": subcategory}
    fields |= {"subtype": subtype, "update": update, "flags": 0}
    fields |= {name: getattr(time, name) for name in ("year", "month", "day", "hour", "minute")}
    first = bytearray(22)
    for name, (_, _, (at, size)) in SECTION_1.items():
        first[at : at + size] = fields[name].to_bytes(size, "big")
    first[21] = time.second
    third = b"\0" + subsets.to_bytes(2, "big") + b"\x80" + pack_descriptors(descriptors)
    sections = (first[3:], third, b"\0" + data)
    body = b"".join((len(section) + 3).to_bytes(3, "big") + section for section in sections)
    return b"BUFR" + (len(body) + 12).to_bytes(3, "big") + b"\4" + body + b"7777"


def to_raw(values: ArrayLike, width: ArrayLike, scale: ArrayLike, reference: ArrayLike) -> Array:
    """Return the integers that code these values. One out of range is missing, never wrapped."""
    raw = np.rint(np.asarray(values, float) * 10.0 ** np.asarray(scale)) - reference
    all_ones = (1 << np.asarray(width, np.int64)) - 1
    return np.asarray(np.where((raw >= 0) & (raw < all_ones), raw, -1).astype(np.int64) & all_ones)


class _Row(NamedTuple):
    """The fields that some steps make. A text takes one for each character."""

    blank: Array  # their values before any is set
    coding: Array  # a row each for their width, scale and reference
    places: dict[int, list[int]]  # the first field of each occurrence of an element
    sizes: dict[int, int]  # of each text, by its first field


def _row(steps: Array, factors: Sequence[int] = ()) -> _Row:
    is_text = steps[:, KIND] == TEXT
    spans = np.where(is_text, steps[:, WIDTH] // 8, 1)
    starts = np.cumsum(spans) - spans
    coding = steps[:, [WIDTH, SCALE, REFERENCE]]
    coding[is_text] = 8, 0, 0
    blank = np.full(spans.sum(), np.nan)
    # In an associated field all ones is no "missing" to every reader; nothing is suspected.
    blank[starts[steps[:, CODE] == ASSOCIATED_FIELD]] = 0
    blank[starts[steps[:, KIND] == LOOP]] = factors
    places: dict[int, list[int]] = {}
    for code, start in zip(steps[:, CODE].tolist(), starts.tolist(), strict=True):
        places.setdefault(code, []).append(start)
    sizes = dict(zip(starts[is_text].tolist(), spans[is_text].tolist(), strict=True))
    return _Row(blank, coding.T.repeat(spans, axis=1), places, sizes)


@lru_cache(maxsize=32)
def _subset_row(plan: Plan, factors: tuple[int, ...]) -> _Row:
    order, counts = _unroll(plan.steps, factors)
    return _row(plan.steps[order], counts)


@lru_cache(maxsize=32)
def _level_row(plan: Plan) -> tuple[int, _Row]:
    """Return the factor of the first delayed replication, and what that replicates."""
    steps = plan.steps
    loop = int((steps[:, KIND] == LOOP).argmax())
    body = steps[loop + 1 : steps[loop, LINK] - 1]
    if steps[loop, KIND] != LOOP or (body[:, KIND] == LOOP).any():
        raise ValueError("a ragged sheet needs a delayed replication with no other in it")
    return int(steps[loop, CODE]), _row(body)


class _Cells:
    """Rows of fields that all follow the same steps. Every value starts missing."""

    def __init__(self, row: _Row, rows: int) -> None:
        self._values = row.blank[None].repeat(rows, axis=0)
        _, self._coding, self._places, self._sizes = row

    def __contains__(self, code: int) -> bool:
        return code in self._places

    def count_before(self, code: int, other: int) -> int:
        """Return how often an element occurs before the first of another."""
        return bisect_left(self._places.get(code, []), self._places.get(other, [0])[0])

    def set(self, code: int, values: ArrayLike, occurrence: int | slice = 0) -> None:
        """Set one occurrence of an element in every row, or a slice of its occurrences.

        Values broadcast to (rows,) or, with a slice, to (rows, occurrences).
        """
        at = self._places.get(code, [])[occurrence]
        if isinstance(at, list) or at not in self._sizes:
            self._values[:, at] = values
        else:
            size = self._sizes[at]
            texts = np.array(values, f"S{size}", ndmin=1)
            chars = texts.view(np.uint8).reshape(-1, size)
            chars[np.arange(size) >= np.strings.str_len(texts)[:, None]] = _SPACE
            chars[(chars == _SPACE).all(axis=1)] = 255
            self._values[:, at : at + size] = chars

    def _fields(self, start: int, stop: int | None) -> tuple[Array, Array]:
        """Return the raw fields of a run of rows, and their widths."""
        raw = to_raw(self._values[start:stop], *self._coding)
        return raw.ravel(), self._coding[:1].astype(np.int16).repeat(len(raw), axis=0).ravel()


class Sheet(_Cells):
    """Subsets of one template with the same replication factors, one a row."""

    def __init__(
        self, key: TableKey, descriptors: Sequence[int], subsets: int, factors: Iterable[int] = ()
    ) -> None:
        """Lay the subsets out.

        `factors` are the delayed replication factors in the order met; the rest are 0.
        """
        super().__init__(_subset_row(plan_for(key, tuple(descriptors)), tuple(factors)), subsets)

    def pack(self, start: int = 0, stop: int | None = None) -> bytes:
        """Return the data section's content for a run of the subsets."""
        return pack_plain(*self._fields(start, stop))


class RaggedSheet(Sheet):
    """Subsets that each have their own factor for the first delayed replication.

    What that replicates is set through `levels`, which has a row for each round of each subset.
    """

    def __init__(self, key: TableKey, descriptors: Sequence[int], counts: Array) -> None:
        super().__init__(key, descriptors, len(counts))
        factor, row = _level_row(plan_for(key, tuple(descriptors)))
        self._factor, self._counts = self._places[factor][0], counts
        if counts.max() >> self._coding[0, self._factor]:
            raise ValueError(f"factor {factor:06d} cannot hold {counts.max()}")
        self.levels = _Cells(row, int(counts.sum()))
        self.set(factor, counts)

    def pack(self, start: int = 0, stop: int | None = None) -> bytes:
        """Return the data section's content for a run of the subsets."""
        counts, bounds = self._counts[start:stop], offsets(self._counts)
        of_levels = self.levels._fields(bounds[start], bounds[start + len(counts)])
        # A subset has three runs of fields: up to the factor, its levels, and the rest.
        runs = np.empty((len(counts), 3), np.int64)
        runs[:] = self._factor + 1, 0, self._values.shape[1] - self._factor - 1
        runs[:, 1] = counts * self.levels._values.shape[1]
        aloft = (np.arange(runs.size) % 3 == 1).repeat(runs.ravel())
        raw, widths = np.empty(len(aloft), np.int64), np.empty(len(aloft), np.int16)
        for mask, part in ((~aloft, self._fields(start, stop)), (aloft, of_levels)):
            raw[mask], widths[mask] = part
        return pack_plain(raw, widths)


def _unroll(steps: Array, factors: Iterable[int]) -> tuple[list[int], list[int]]:
    kinds, links = steps[:, KIND].tolist(), steps[:, LINK].tolist()
    source = iter(factors)
    order: list[int] = []
    counts: list[int] = []

    def run(at: int, end: int) -> None:
        while at < end:
            order.append(at)
            if kinds[at] == LOOP:
                counts.append(times := next(source, 0))
                if times >> steps[at, WIDTH]:
                    raise ValueError(f"factor {steps[at, CODE]:06d} cannot hold {times}")
                for _ in range(times):
                    run(at + 1, links[at] - 1)
            at = links[at] if kinds[at] == LOOP else at + 1

    if not set(kinds) <= {NUMBER, TEXT, LOOP, END_LOOP}:
        raise ValueError("a sheet holds no bit maps or changed reference values")
    run(0, len(kinds))
    return order, counts
