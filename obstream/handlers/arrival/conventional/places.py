"""A quantity is declared as the places where BUFR may hold it; the best one in a span is taken."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from obstream.handlers.arrival.conventional.entries import ELEMENT_CODES, Entries, Spans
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
    """An element that may hold a quantity, the context it needs, and its conversion to SI."""

    code: int
    context: Context = Context()
    factor: float = 1  # to SI
    offset: float = 0
    first: bool = False  # the first occurrence counts, even if it is missing


_IDEAL, _LOW, _HIGH, _LOWEST, _HIGHEST, _NEEDED, _FACTOR, _OFFSET, _FIRST = range(9)

_QUALIFIERS = (7032, 7033, 4024, 4025, 4026, 7062, 7063, 7065, 8021, 8023)
_LAST_QUALIFIER, _IGNORED = max(_QUALIFIERS), -2

_NO_ENTRY = np.int64(-1).tobytes()  # stands for every span, with a stride of 0


class Picked:
    """One value a span for each quantity, in SI units or NaN."""

    def __init__(
        self, names: Sequence[str], met: Sequence[str], values: Array, entries: Array
    ) -> None:
        """Hold a row for each quantity in `met`. The others have no place, and take no memory."""
        self._values: dict[str, Array] = dict(zip(met, values, strict=True))
        self._spans = values.shape[1]
        self.entry = dict.fromkeys(names, np.ndarray(self._spans, np.int64, _NO_ENTRY, 0, (0,)))
        self.entry |= zip(met, entries, strict=True)
        self.met = frozenset(met)

    def __getitem__(self, name: str) -> Array:
        if (values := self._values.get(name)) is None:
            values = self._values[name] = np.empty(self._spans)
            values.fill(np.nan)
        return values

    def has(self, *names: str) -> Array:
        """Mark the spans that have a place for any of these, whether or not it holds a value."""
        marked = np.zeros(self._spans, bool)
        for name in self.met.intersection(names):
            marked |= self.entry[name] >= 0
        return marked


class Quantities:
    """Named quantities, each with the places where BUFR may hold it."""

    def __init__(self, places: Mapping[str, Sequence[Place | int]]) -> None:
        """Index the places. Earlier ones win ties; a bare number is an element in any context."""
        self._names = list(places)
        rows = [
            (quantity, place if isinstance(place, Place) else Place(place))
            for quantity, listed in enumerate(places.values())
            for place in listed
        ]
        self._table = np.array(
            [
                (c.ideal, *c.usual, *c.allowed, c.needed, factor, offset, first)
                for _, (_, c, factor, offset, first) in rows
            ],
            float,
        )
        self._quantities = np.array([quantity for quantity, _ in rows])
        self._kinds = np.array([place.context.kind for _, place in rows], np.uint8)
        self._codes = np.array([place.code for _, place in rows])
        self._rows = np.full(ELEMENT_CODES, _IGNORED, np.int16)
        self._rows[list(_QUALIFIERS)] = -1
        for row, (_, place) in enumerate(rows):
            assert self._rows[place.code] < 0, f"{place.code:06d} is declared twice"
            self._rows[place.code] = row

    def pick(self, entries: Entries, spans: Spans) -> Picked:
        """Return the value of each quantity in each span, from its best place there."""
        met = np.zeros(len(self._names), bool)
        met[self._quantities[entries.present[self._codes]]] = True
        places = ((met.cumsum() - 1)[self._quantities].astype(np.uint8), self._kinds, self._table)
        shape = (np.count_nonzero(met), len(spans.start))
        values, chosen = np.full(shape, np.nan), np.full(shape, -1)
        if len(values):
            out = (values, chosen, np.empty(len(values)), np.empty(POSITION_TIME + 1))
            _pick(entries.codes, entries.values, *spans, self._rows, places, *out)
        return Picked(self._names, list(compress(self._names, met)), values, chosen)


@lean_kernel
def _pick(
    codes: Array,
    values: Array,
    starts: Array,
    ends: Array,
    rows: Array,
    places: tuple[Array, Array, Array],
    picked: Array,
    chosen: Array,
    best: Array,
    in_force: Array,
) -> None:
    quantities, kinds, table = places
    for span in range(len(starts)):
        for index in range(len(best)):
            best[index] = np.inf
        in_force[NOTHING] = in_force[HEIGHT] = in_force[PERIOD] = in_force[DEPTH] = np.nan
        in_force[POSITION_TIME] = 0
        above_ground = above_water = hours = metres = np.nan
        statistic = False
        for at in range(np.uint64(starts[span]), np.uint64(ends[span])):
            code = codes[at]
            row = rows[np.uint32(code)]
            if row == _IGNORED:
                continue
            value = values[at]
            if code > _LAST_QUALIFIER:
                if statistic and code >= 10000:
                    continue
            elif code == 7032 or code == 7033:
                above_ground = value if code == 7032 else above_ground
                above_water = value if code == 7033 else above_water
                in_force[HEIGHT] = np.fmax(above_ground, above_water)
            elif 4024 <= code <= 4026:
                # Two in a row are a period's start and end.
                follows = at > np.uint64(starts[span]) and 4024 <= codes[at - np.uint64(1)] <= 4026
                hours_before = hours if follows else np.nan
                hours = value / (1.0, 60.0, 3600.0)[code - 4024]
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
            if row < 0:
                continue
            place = np.uint32(row)
            quantity, kind = quantities[place], kinds[place]
            score = _score(table, place, kind, in_force[kind], np.isnan(value))
            if score < best[quantity]:
                best[quantity], chosen[quantity, span] = score, at
                picked[quantity, span] = value * table[place, _FACTOR] + table[place, _OFFSET]


@inner_kernel
def _score(table: Array, row: np.uint32, kind: int, given: float, missing: bool) -> float:
    """Return less for a better place: in the usual range, then filled, near the ideal, early."""
    missing &= table[row, _FIRST] == 0
    if np.isnan(given):
        return np.inf if table[row, _NEEDED] else 1e12 * missing + row * 1e-3
    if given == 0 and kind == HEIGHT:  # some centres send 0 for "not known"
        return 1e12 * missing + 1e11 + row * 1e-3
    if not table[row, _LOWEST] <= given <= table[row, _HIGHEST]:
        return np.inf
    outside = max(table[row, _LOW] - given, given - table[row, _HIGH], 0.0)
    if outside and missing:
        return 1e12 + row * 1e-3
    return float(outside * 1e8 + missing * 1e5 + abs(given - table[row, _IDEAL]) * 1e2 + row * 1e-3)
