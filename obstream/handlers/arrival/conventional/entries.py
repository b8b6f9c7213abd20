"""The observed part of decoded subsets, and runs of it."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from obstream.formats.bufr.subsets import Subsets
from obstream.handlers.arrival.conventional.quality import doubts
from obstream.jit import lean_kernel
from obstream.model.columns import Array

_ASSOCIATED_SIGNIFICANCE = 31021
_TREND_FORECAST = 8016
_FIRST_QUALITY_OPERATOR, _LAST_QUALITY_OPERATOR = 222000, 237255
# Feedback starts with a generating application of 60 to 67.
_CENTRE, _APPLICATION = 1031, 1032
ELEMENT_CODES = 64000
_Key = TypeVar("_Key")


class Spans(NamedTuple):
    """Runs of entries, in rising order."""

    start: Array
    end: Array

    def take(self, rows: Array) -> "Spans":
        """Return the spans in these rows."""
        return Spans(self.start[rows], self.end[rows])


class Entries:
    """Each subset's elements, up to quality information, feedback or a METAR's forecast."""

    def __init__(self, subsets: Subsets) -> None:
        self.subsets = subsets
        room, bounds = len(subsets.codes) + 1, np.zeros_like(subsets.bounds)
        origin, codes, values = np.empty(room, np.int64), np.empty(room, np.int32), np.empty(room)
        self.present = np.zeros(ELEMENT_CODES, bool)  # by element
        out = (origin, codes, values, self.present)
        _observed(subsets.codes, subsets.values, subsets.bounds, out, bounds)
        # Index -1, which stands for "no entry", reads as no element and no value.
        codes[bounds[-1]], values[bounds[-1]] = 0, np.nan
        self.origin = origin[: bounds[-1]]
        self.codes, self.values = codes[: bounds[-1] + 1], values[: bounds[-1] + 1]
        self.spans = Spans(bounds[:-1], bounds[1:])
        self._doubts = doubts(subsets, self.origin)

    def doubts(self, chosen: Mapping[_Key, Array]) -> dict[_Key, Array]:
        """Return the provider's verdicts on the given values, for each key that has any."""
        if self._doubts is None:
            return {}
        by_key = {key: self._doubts.take(at) for key, at in chosen.items()}
        for key, verdicts in by_key.items():
            marked = np.flatnonzero(verdicts.view(bool))
            verdicts[marked] *= np.isfinite(self.values[chosen[key][marked]])
        return {key: verdicts for key, verdicts in by_key.items() if verdicts.any()}

    def texts(self, entries: Array) -> Array:
        """Return the text of each entry, which is empty for -1."""
        if len(given := np.flatnonzero(entries >= 0)) == len(entries):
            return self.subsets.texts(self.origin[entries])
        texts = np.zeros(len(entries), "S32")
        texts[given] = self.subsets.texts(self.origin[entries[given]])
        return texts

    def find(self, code: int, spans: Spans) -> tuple[Array, Array]:
        """Return every occurrence of an element in these spans, and the span of each."""
        if not (self.present[code] and len(spans.start)):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        entries = (self.codes == code).nonzero()[0]
        span = spans.start.searchsorted(entries, side="right") - 1
        inside = (span >= 0) & (entries < spans.end[span])
        return entries[inside], span[inside]

    def near(
        self, entries: Array, spans: Spans, codes: tuple[int, ...], steps: tuple[int, ...]
    ) -> Array:
        """Return the value of the first of these elements that lies so many steps from an entry."""
        return np.asarray(self.values[self.entry_near(entries, spans, codes, steps)])

    def entry_near(
        self, entries: Array, spans: Spans, codes: tuple[int, ...], steps: tuple[int, ...]
    ) -> Array:
        """Return the entry whose value `near` gives, or -1. Earlier steps are preferred."""
        nearest = np.empty(len(entries), np.int64)
        _find_near(
            self.codes, np.array([entries, *spans]), np.array(codes), np.array(steps), nearest
        )
        return nearest


@lean_kernel
def _find_near(codes: Array, places: Array, wanted: Array, steps: Array, nearest: Array) -> None:
    """`places` has three rows: the entries, and the starts and ends of their spans."""
    for row in range(len(nearest)):
        entry, nearest[row] = places[0, row], -1
        for step in range(len(steps) if entry >= 0 else 0):
            at = entry + steps[step]
            if places[1, row] <= at < places[2, row]:
                for index in range(len(wanted)):
                    if codes[at] == wanted[index]:
                        nearest[row] = at
            if nearest[row] >= 0:
                break


@lean_kernel
def _observed(
    codes: Array, values: Array, bounds: Array, out: tuple[Array, ...], kept_bounds: Array
) -> None:
    origin, kept_codes, kept_values, present = out
    kept = np.uint64(0)
    for subset in range(len(bounds) - 1):
        for at in range(np.uint64(bounds[subset]), np.uint64(bounds[subset + 1])):
            code = codes[at]
            if code == _TREND_FORECAST or _FIRST_QUALITY_OPERATOR <= code <= _LAST_QUALITY_OPERATOR:
                break
            if (
                code == _APPLICATION
                and 60 <= values[at] <= 67
                and codes[np.int64(at) - 1] == _CENTRE
            ):
                break
            if 0 < code < ELEMENT_CODES and code != _ASSOCIATED_SIGNIFICANCE:
                origin[kept], kept_codes[kept], kept_values[kept] = at, code, values[at]
                present[np.uint32(code)] = True
                kept += np.uint64(1)
        kept_bounds[subset + 1] = kept
