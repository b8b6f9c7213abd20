"""Writes uncompressed BUFR edition 4 from the decoder's plans."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import datetime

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
    plan_for,
)
from obstream.formats.bufr.sections import SECTION_1, pack_descriptors
from obstream.formats.bufr.tables import TableKey
from obstream.model.columns import Array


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
    return np.where((raw >= 0) & (raw < all_ones), raw, all_ones).astype(np.int64)


class _Cells:
    """Rows of fields that all follow the same steps. Every value starts missing."""

    def __init__(self, steps: Array, rows: int) -> None:
        # A text takes one column a character.
        is_text = steps[:, KIND] == TEXT
        spans = np.where(is_text, steps[:, WIDTH] // 8, 1)
        self._steps, self._starts = steps, np.cumsum(spans) - spans
        self._widths = np.repeat(np.where(is_text, 8, steps[:, WIDTH]), spans)
        self._raw = np.empty((rows, len(self._widths)), np.int64)
        self._raw[:] = (1 << self._widths) - 1
        # In an associated field all ones is no "missing" to every reader; nothing is suspected.
        self._raw[:, self._starts[steps[:, CODE] == ASSOCIATED_FIELD]] = 0
        self._places: dict[int, list[int]] = {}
        for place, code in enumerate(steps[:, CODE].tolist()):
            self._places.setdefault(code, []).append(place)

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
        step, start = self._steps[at].T, self._starts[at]
        if isinstance(at, list) or step[KIND] == NUMBER:
            self._raw[:, start] = to_raw(values, step[WIDTH], step[SCALE], step[REFERENCE])
        else:
            size = step[WIDTH] // 8
            texts = np.strings.ljust(np.atleast_1d(np.asarray(values, f"S{size}")), size, b" ")
            chars = texts.view(np.uint8).reshape(-1, size)
            blank = (chars == ord(" ")).all(axis=1, keepdims=True)
            self._raw[:, start : start + size] = np.where(blank, 255, chars)


class Sheet(_Cells):
    """Subsets of one template with the same replication factors, one a row."""

    def __init__(
        self, key: TableKey, descriptors: Sequence[int], subsets: int, factors: Iterable[int] = ()
    ) -> None:
        """Lay the subsets out.

        `factors` are the delayed replication factors in the order met; the rest are 0.
        """
        steps = plan_for(key, tuple(descriptors)).steps
        order, counts = _unroll(steps, factors)
        super().__init__(steps[order], subsets)
        self._raw[:, self._starts[self._steps[:, KIND] == LOOP]] = counts

    def pack(self, start: int = 0, stop: int | None = None) -> bytes:
        """Return the data section's content for a run of the subsets."""
        raw = self._raw[start:stop]
        return pack_plain(raw.ravel(), np.tile(self._widths.astype(np.int16), len(raw)))


class RaggedSheet(Sheet):
    """Subsets that each have their own factor for the first delayed replication.

    What that replicates is set through `levels`, which has a row for each round of each subset.
    """

    def __init__(self, key: TableKey, descriptors: Sequence[int], counts: Array) -> None:
        super().__init__(key, descriptors, len(counts))
        steps = plan_for(key, tuple(descriptors)).steps
        loop = int((steps[:, KIND] == LOOP).argmax())
        body = steps[loop + 1 : steps[loop, LINK] - 1]
        if steps[loop, KIND] != LOOP or (body[:, KIND] == LOOP).any():
            raise ValueError("a ragged sheet needs a delayed replication with no other in it")
        if counts.max() >> steps[loop, WIDTH]:
            raise ValueError(f"factor {steps[loop, CODE]:06d} cannot hold {counts.max()}")
        self.levels = _Cells(body, int(counts.sum()))
        self._factor = int(self._starts[loop])
        self._raw[:, self._factor] = counts

    def pack(self, start: int = 0, stop: int | None = None) -> bytes:
        """Return the data section's content for a run of the subsets."""
        levels, counts = self.levels, self._raw[:, self._factor]
        subset_raw = self._raw[start:stop]
        level_raw = levels._raw[counts[:start].sum() : counts[:stop].sum()]
        # A subset has three runs of fields: up to the factor, its levels, and the rest.
        runs = np.tile((self._factor + 1, 0, len(self._widths) - self._factor - 1), len(subset_raw))
        runs[1::3] = counts[start:stop] * len(levels._widths)
        aloft = np.repeat(np.tile((False, True, False), len(subset_raw)), runs)
        raw, widths = np.empty(len(aloft), np.int64), np.empty(len(aloft), np.int16)
        for mask, part, cells in ((~aloft, subset_raw, self), (aloft, level_raw, levels)):
            raw[mask], widths[mask] = part.ravel(), np.tile(cells._widths, len(part))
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
