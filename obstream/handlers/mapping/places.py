"""A quantity is declared as the places where BUFR may hold it; the best one in a span is taken."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obstream.handlers.mapping.entries import ELEMENT_CODES, Entries, Spans
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.columns import Array

NOTHING, HEIGHT, PERIOD, DEPTH, POSITION_TIME = range(5)


class Context(NamedTuple):
    """What must be in force at an element: metres for a height or depth, hours for a period.

    A place in the usual range wins even when its value is missing, so that the reading of a
    sensor at another height is not passed off as its value.
    """

    kind: int = NOTHING
    ideal: float = 0
    usual: tuple[float, float] = (0, 0)
    allowed: tuple[float, float] = (0, 0)
    needed: bool = False


class Place(NamedTuple):
    code: int
    context: Context = Context()
    factor: float = 1  # to SI
    offset: float = 0
    first: bool = False  # the first occurrence counts, even if it is missing


_QUANTITY, _KIND, _IDEAL, _LOW, _HIGH, _LOWEST, _HIGHEST, _NEEDED, _FACTOR, _OFFSET, _FIRST = range(
    11
)


_QUALIFIERS = (7032, 7033, 4024, 4025, 4026, 7062, 7063, 7065, 8021, 8023)
_IGNORED = -2


class Found:
    """One value a span for each quantity, in SI units or NaN."""

    def __init__(self, names: Sequence[str], values: Array, entries: Array) -> None:
        self._values = dict(zip(names, values, strict=True))
        self.entry = dict(zip(names, entries, strict=True))

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self._values[name])

    def has(self, *names: str) -> Array:
        """Mark the spans that have a place for any of these, whether or not it holds a value."""
        return np.asarray(np.logical_or.reduce([self.entry[name] >= 0 for name in names]))


class Quantities:
    def __init__(self, places: Mapping[str, Sequence[Place | int]]) -> None:
        """Earlier places win ties. A bare number is an element in any context."""
        self._names = list(places)
        rows = [
            (quantity, place if isinstance(place, Place) else Place(place))
            for quantity, listed in enumerate(places.values())
            for place in listed
        ]
        self._table = np.array(
            [
                (q, c.kind, c.ideal, *c.usual, *c.allowed, c.needed, factor, offset, first)
                for q, (_, c, factor, offset, first) in rows
            ],
            float,
        )
        self._rows = np.full(ELEMENT_CODES, _IGNORED, np.int16)
        self._rows[list(_QUALIFIERS)] = -1
        for row, (_, place) in enumerate(rows):
            assert self._rows[place.code] < 0, f"{place.code:06d} is declared twice"
            self._rows[place.code] = row

    def pick(self, entries: Entries, spans: Spans) -> Found:
        shape = (len(self._names), len(spans.start))
        values, chosen = np.full(shape, np.nan), np.full(shape, -1)
        out = (values, chosen, np.empty(len(values)), np.empty(POSITION_TIME + 1))
        _pick(entries.codes, entries.values, *spans, self._rows, self._table, *out)
        return Found(self._names, values, chosen)


@lean_kernel
def _pick(
    codes: Array,
    values: Array,
    starts: Array,
    ends: Array,
    rows: Array,
    table: Array,
    picked: Array,
    chosen: Array,
    best: Array,
    in_force: Array,
) -> None:
    for span in range(len(starts)):
        best[:] = np.inf
        in_force[:] = np.nan
        in_force[POSITION_TIME] = 0
        above_ground = above_water = hours = metres = np.nan
        statistic = False
        for at in range(np.uint64(starts[span]), np.uint64(ends[span])):
            code, hours_before, hours = codes[at], hours, np.nan
            row = rows[np.uint32(code)]
            if row == _IGNORED:
                continue
            value = values[at]
            if code == 7032 or code == 7033:
                above_ground = value if code == 7032 else above_ground
                above_water = value if code == 7033 else above_water
                in_force[HEIGHT] = np.fmax(above_ground, above_water)
            elif 4024 <= code <= 4026:
                # Two in a row are a period's start and end.
                hours = value / 60.0 ** (code - 4024)
                in_force[PERIOD] = abs(hours if np.isnan(hours_before) else hours - hours_before)
            elif code == 7062 or code == 7063:
                in_force[DEPTH] = metres = value
            elif code == 7065:
                # A profile's level gives depth or pressure; with neither it may be at any depth.
                depth = metres if np.isnan(value) else value / 1e4
                in_force[DEPTH] = np.inf if np.isnan(depth) else depth
            elif code == 8021:
                in_force[POSITION_TIME] = value == 26
            elif code == 8023:
                statistic = not np.isnan(value)
            if row < 0 or (statistic and code >= 10000):
                continue
            quantity = int(table[row, _QUANTITY])
            score = _score(table, row, in_force[int(table[row, _KIND])], np.isnan(value))
            if score < best[quantity]:
                best[quantity], chosen[quantity, span] = score, at
                picked[quantity, span] = value * table[row, _FACTOR] + table[row, _OFFSET]


@inner_kernel
def _score(table: Array, row: int, given: float, missing: bool) -> float:
    """Return less for a better place: in the usual range, then filled, near the ideal, early."""
    missing = missing and not table[row, _FIRST]
    if np.isnan(given):
        return np.inf if table[row, _NEEDED] else 1e12 * missing + row * 1e-3
    if given == 0 and table[row, _KIND] == HEIGHT:  # some centres send 0 for "not known"
        return 1e12 * missing + 1e11 + row * 1e-3
    if not table[row, _LOWEST] <= given <= table[row, _HIGHEST]:
        return np.inf
    outside = max(table[row, _LOW] - given, given - table[row, _HIGH], 0.0)
    if outside and missing:
        return 1e12 + row * 1e-3
    return float(outside * 1e8 + missing * 1e5 + abs(given - table[row, _IDEAL]) * 1e2 + row * 1e-3)
