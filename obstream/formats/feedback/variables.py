"""The analysis variables of each observation type (section 7.4), and the datum behind each."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from obstream.formats.feedback.chunk import Chunk
from obstream.jit import lean_kernel
from obstream.model.batch import Data
from obstream.model.codes import AT_GROUND, Coordinate, ObsType, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, offsets
from obstream.model.flags import Significance, significance_of
from obstream.model.platforms import stand_in
from obstream.physics.constants import GRAVITY

PRESSURE, SIGNIFICANCE, HEIGHT = 7004, 8001, 10195
# A bit map has at most so many bits.
MAX_VARIABLES = 65535
# From the CMA's units to the elements'.
UNIT_FACTORS = {HEIGHT: 1 / GRAVITY, 13192: 100.0, 13193: 100.0}


class Slot(NamedTuple):
    """An analysis variable. It is a datum, or else says where the level's data are."""

    code: int
    variables: tuple[V, ...] = ()
    given: str = ""  # what it holds if it is no datum
    channel: int = 0  # if the datum must be that of one scatterometer channel


class Layout(NamedTuple):
    """The analysis variables of a kind of report. Any other variable is left out."""

    slots: tuple[Slot, ...]
    repeated: bool = False  # for each level

    @property
    def codes(self) -> list[int]:
        """The slots' BUFR elements."""
        return [slot.code for slot in self.slots]

    def descriptors(self) -> tuple[int, ...]:
        """Return the elements, within a delayed replication if they are repeated."""
        replication = (100000 + 1000 * len(self.slots), 31002) if self.repeated else ()
        return *replication, *self.codes


_P, _Z = Slot(PRESSURE, given="pressure"), Slot(HEIGHT, (V.GEOPOTENTIAL,), "height")
_BUOY = (_P, Slot(11192, (V.U10M,)), Slot(11193, (V.V10M,)), _Z, Slot(12004, (V.T2M,)))
_STATION = (*_BUOY, Slot(13192, (V.RH2M,)))
_WIND = (Slot(11003, (V.U, V.U10M)), Slot(11004, (V.V, V.V10M)))
_T = Slot(12001, (V.TEMPERATURE, V.T2M))
_PILOT = (_P, Slot(SIGNIFICANCE, given="significance"), *_WIND, _Z)
_HUMIDITY = (Slot(13193, (V.RELATIVE_HUMIDITY, V.RH2M)), Slot(13001, (V.SPECIFIC_HUMIDITY,)))
_LAYER = (Slot(PRESSURE, given="second_level"), Slot(HEIGHT, (V.THICKNESS,)))
# The delay's element starts at 1 m, so its error needs an element of its own.
_DELAY = (Slot(15031, (V.ZENITH_DELAY,)), Slot(15032, given="last_error"))
_AMBIGUOUS = ((11192, V.AMBIGUOUS_U), (11193, V.AMBIGUOUS_V))
_LAYOUTS = {
    (Platform.SYNOP, Platform.SHIP, Platform.METAR): Layout(_STATION),
    (Platform.GNSS,): Layout((*_STATION, *_DELAY)),
    (Platform.AIRCRAFT,): Layout((_P, *_WIND, _Z._replace(given="altitude"), _T)),
    (Platform.BUOY, Platform.BATHY, Platform.TESAC): Layout(_BUOY),
    (Platform.TEMP, Platform.DROPSONDE, Platform.DESCENT): Layout((*_PILOT, _T, *_HUMIDITY), True),
    (Platform.PILOT, Platform.PROFILER): Layout(_PILOT, True),
    (Platform.PAOB,): Layout((_P._replace(code=10051), _Z)),
    (Platform.AMV,): Layout((Slot(8003), _P._replace(code=10004), *_WIND)),
    (Platform.SATEM,): Layout((_P, *_LAYER, Slot(13016, (V.PRECIPITABLE_WATER,))), True),
    (Platform.RADIANCE, Platform.IMAGER): Layout(
        (Slot(25140, given="level"), Slot(12062, (V.BRIGHTNESS_TEMPERATURE,))), True
    ),
    (Platform.SCATTEROMETER,): Layout(
        (
            *(Slot(21192, (V.BACKSCATTER,), channel=beam) for beam in (1, 2, 3)),
            *(Slot(code, (v,), channel=rank) for rank in (1, 2) for code, v in _AMBIGUOUS),
        )
    ),
    (Platform.OCCULTATION,): Layout(
        (Slot(7040, given="level"), Slot(15037, (V.BENDING_ANGLE,))), True
    ),
}
_LISTED = {platform: layout for platforms, layout in _LAYOUTS.items() for platform in platforms}
# A platform without an entry goes as the first of its observation type, or else as a station.
LAYOUTS = {
    platform: _LISTED[stand_in(platform, _LISTED) or Platform.SYNOP] for platform in Platform
}
# For each platform number, the first platform with the same layout.
SAME_LAYOUT = np.full(max(Platform) + 1, Platform.SYNOP)
for _platform, _layout in LAYOUTS.items():
    SAME_LAYOUT[_platform] = next(first for first in _LISTED if _LISTED[first] is _layout)
BY_CHANNEL = (Platform.RADIANCE, Platform.IMAGER)
_FEW_ROWS = 32
_VARIABLE_NUMBERS = max(V) + 2


class Slots(NamedTuple):
    """A row for each element and a column for each level."""

    bounds: Array  # of each report's levels
    values: Array  # in the elements' units
    datum: Array


def slots_of(chunk: Chunk, rows: Array, layout: Layout, levelled: bool = False) -> Slots:
    """Place the data of these reports in a layout's slots.

    `levelled` adds empty levels, as only reports of one length can be compressed together.
    """
    obs_type = int(chunk.batch.reports.obs_type[rows[0]])
    slot_of = _slot_of_each_datum(chunk.batch.data, layout, obs_type)
    # ecCodes miscounts a bit map that ends on a factor, so each report gets a level.
    bounds, datum, leader = _placed(chunk, rows, layout, slot_of, np.ones(len(rows), np.int64))
    counts = bounds[1:] - bounds[:-1]
    if levelled and layout.repeated:
        counts[counts + max(_FEW_ROWS, counts.max() // 2) >= counts.max()] = counts.max()
        bounds, datum, leader = _placed(chunk, rows, layout, slot_of, counts)
    if obs_type in AT_GROUND:
        leader = chunk.surface_datum[rows]
        is_pressure = chunk.at("variable", leader) == int(V.SURFACE_PRESSURE)
        datum[0] = np.where(is_pressure, leader, chunk.no_datum)
        datum[layout.codes.index(HEIGHT)] = np.where(is_pressure, chunk.no_datum, leader)
    values = chunk.at("value", datum)
    level, coordinate = chunk.at("level", leader), chunk.at("coordinate", leader)
    pressure = np.where(coordinate == int(Coordinate.PRESSURE), level, np.nan)

    def significance() -> Array:
        level_code = np.fmax(chunk.at("level_code", leader), 0)
        return significance_of(level_code.astype(np.int16), pressure)

    given: dict[str, Callable[[], Array]] = {
        "level": lambda: level,
        "second_level": lambda: chunk.at("second_level", leader),
        "pressure": lambda: pressure,
        "height": lambda: np.where(coordinate == int(Coordinate.HEIGHT), level, np.nan),
        "altitude": lambda: chunk.batch.reports.altitude[rows],
        "significance": significance,
        "last_error": lambda: chunk.at("final_error", datum[-2]),
    }
    for at, slot in enumerate(layout.slots):
        if slot.code in UNIT_FACTORS:
            values[at] *= UNIT_FACTORS[slot.code]
        if slot.given:
            np.copyto(values[at], given[slot.given](), where=datum[at] == chunk.no_datum)
    slots, most = Slots(bounds, values, datum), MAX_VARIABLES // len(layout.slots)
    too_long = len(leader) > most and counts.max() > most
    return _shortened(slots, most, significance()) if too_long else slots


@cache
def _slot_table(layout: Layout) -> Array:
    """Return the slot, or -1, by a datum's scatterometer channel, or 0, and its variable."""
    table = np.full((4, _VARIABLE_NUMBERS), -1, np.int8)
    for at, slot in enumerate(layout.slots):
        table[slot.channel or slice(None), list(slot.variables)] = at
    return table


def _slot_of_each_datum(data: Data, layout: Layout, obs_type: int) -> Array:
    table = _slot_table(layout)
    slot_of = table[0].take(data.variable, mode="clip")
    for channel in {slot.channel for slot in layout.slots} - {0}:
        rows = data.level == channel
        slot_of[rows] = table[channel].take(data.variable[rows], mode="clip")
    if obs_type == ObsType.AIREP:  # the layout has room for a profile's base only
        slot_of[data.level_number > 0] = -1
    return np.asarray(slot_of)


def _placed(
    chunk: Chunk, rows: Array, layout: Layout, slot_of: Array, least: Array
) -> tuple[Array, Array, Array]:
    """Return the bounds of the reports' levels, each slot's datum, and each level's first."""
    level_number = chunk.batch.data.level_number.astype(np.int32, copy=False)
    room = int(least.sum()) + chunk.no_datum * layout.repeated
    bounds = np.zeros(len(rows) + 1, np.int64)
    table = np.empty((room, len(layout.slots) + 1), np.int32)
    _place(rows, chunk.bounds, slot_of, level_number, layout.repeated, least, bounds, table)
    data = table[: bounds[-1]].T.astype(np.int64, order="C")
    return bounds, data[:-1], data[-1]


@lean_kernel
def _place(
    reports: Array,
    data_bounds: Array,
    slot_of: Array,
    level_number: Array,
    repeated: bool,
    least: Array,
    bounds: Array,
    table: Array,
) -> None:
    """Fill a row for each level, and at `least` so many for each report.

    A row has the datum of each slot, and then the first of those. Of two data in one place the
    first is the one in use.
    """
    none, levels = len(slot_of), 0
    for index, report in enumerate(reports):
        for datum in range(data_bounds[report], data_bounds[report + 1]):
            if slot_of[datum] < 0:
                continue
            if levels == bounds[index] or (
                repeated and level_number[datum] != level_number[table[levels - 1, -1]]
            ):
                table[levels], table[levels, -1] = none, datum
                levels += 1
            table[levels - 1, slot_of[datum]] = min(table[levels - 1, slot_of[datum]], datum)
        bounds[index + 1] = max(levels, bounds[index] + least[index])
        table[levels : bounds[index + 1]] = none
        levels = bounds[index + 1]


def _shortened(slots: Slots, most: int, significance: Array) -> Slots:
    """Keep a very long profile's marked levels, and the others evenly spaced."""
    keep = np.ones(len(significance), bool)
    counts = np.diff(slots.bounds)
    for start, count in zip(slots.bounds[:-1][counts > most], counts[counts > most], strict=True):
        marked = significance[start : start + count].astype(int) & ~int(Significance.WIND) > 0
        plain = np.flatnonzero(~marked) if marked.sum() < most else np.arange(count)
        keep[start + plain[np.linspace(0, len(plain) - 1, count - most).astype(int)]] = False
    values, datum = (table.compress(keep, axis=1) for table in slots[1:])
    return Slots(offsets(np.minimum(counts, most)), values, datum)
