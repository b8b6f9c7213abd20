"""The analysis variables of each observation type (section 7.4), and the datum behind each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, Coordinate, ObsType, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, offsets, run_starts
from obstream.model.flags import Significance, Status, significance_of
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
    """A row for each level and a column for each element."""

    bounds: Array  # of each report's rows
    values: Array  # in the elements' units
    datum: Array  # or -1


def slots_of(batch: Batch, layout: Layout, levelled: bool = False) -> Slots:
    """Place a batch's data in a layout's slots.

    `levelled` adds empty rows, as only reports of one length can be compressed together.
    """
    data, owner, width = batch.data, batch.owner(), len(layout.slots)
    column_of = np.full((_VARIABLE_NUMBERS, 4), -1, np.int8)
    for column, slot in enumerate(layout.slots):
        column_of[list(slot.variables), slot.channel or slice(None)] = column
    by_channel = any(slot.channel for slot in layout.slots)
    channel = np.where(among(data.level, (1, 2, 3)), data.level, 0).astype(int) if by_channel else 0
    columns = column_of.take(4 * data.variable.clip(0, len(column_of) - 1).astype(int) + channel)
    if batch.reports.obs_type[0] == ObsType.AIREP:  # the layout has room for a profile's base only
        columns[data.level_number > 0] = -1
    wanted = np.flatnonzero(columns >= 0)
    row, counts = owner.take(wanted), np.ones(len(batch), np.int64)
    if layout.repeated:
        begins = run_starts(row, data.level_number.take(wanted))
        filled = np.bincount(row[begins], minlength=len(batch))
        counts = np.maximum(filled, 1)  # ecCodes miscounts a bit map that ends on a factor
        if levelled:
            counts[counts + max(_FEW_ROWS, counts.max() // 2) >= counts.max()] = counts.max()
        row = offsets(begins)[1:] + (offsets(counts - filled) - 1).take(row)
    # Of two data in one place the first is the one in use, so it is assigned last.
    datum, leader = np.full((counts.sum(), width), -1), np.full(counts.sum(), -1)
    datum.ravel()[(row * width + columns.take(wanted))[::-1]] = leader[row[::-1]] = wanted[::-1]

    def at(values: Array, rows: Array) -> Array:
        return np.append(values, np.nan).take(rows)

    if batch.reports.obs_type[0] in AT_GROUND:
        leader = _surface_level(batch, owner)
        is_pressure = at(data.variable, leader) == V.SURFACE_PRESSURE
        datum[:, 0] = np.where(is_pressure, leader, -1)
        datum[:, layout.codes.index(HEIGHT)] = np.where(is_pressure, -1, leader)
    values = at(data.value, datum)
    level, coordinate = at(data.level, leader), at(data.coordinate, leader)
    pressure = np.where(coordinate == Coordinate.PRESSURE, level, np.nan)

    def significance() -> Array:
        return significance_of(np.append(data.level_code, 0)[leader], pressure)

    given: dict[str, Callable[[], Array]] = {
        "level": lambda: level,
        "second_level": lambda: at(data.second_level, leader),
        "pressure": lambda: pressure,
        "height": lambda: np.where(coordinate == Coordinate.HEIGHT, level, np.nan),
        "altitude": lambda: batch.reports.altitude,
        "significance": significance,
        "last_error": lambda: at(data.final_error, datum[:, -2]),
    }
    for column, slot in enumerate(layout.slots):
        if slot.code in UNIT_FACTORS:
            values[:, column] *= UNIT_FACTORS[slot.code]
        if slot.given:
            values[:, column] = np.where(
                datum[:, column] < 0, given[slot.given](), values[:, column]
            )
    slots, most = Slots(offsets(counts), values, datum), MAX_VARIABLES // width
    return _shortened(slots, most, significance()) if counts.max() > most else slots


def _surface_level(batch: Batch, owner: Array) -> Array:
    """Choose the datum that gives p and Z: an active one, then station before sea level."""
    data = batch.data
    rows = np.flatnonzero(among(data.variable, (V.SURFACE_PRESSURE, V.GEOPOTENTIAL)))
    code = data.level_code[rows]
    worse = (data.status[rows] != Status.ACTIVE) * 4 + (code != PressureCode.STATION)
    rows = rows[np.argsort(-(worse + (data.variable[rows] == V.GEOPOTENTIAL)), kind="stable")]
    chosen = np.full(len(batch), -1)
    chosen[owner[rows]] = rows
    return chosen


def _shortened(slots: Slots, most: int, significance: Array) -> Slots:
    """Keep a very long profile's marked levels, and the others evenly spaced."""
    keep = np.ones(len(slots.values), bool)
    counts = np.diff(slots.bounds)
    for start, count in zip(slots.bounds[:-1][counts > most], counts[counts > most], strict=True):
        marked = significance[start : start + count].astype(int) & ~int(Significance.WIND) > 0
        plain = np.flatnonzero(~marked) if marked.sum() < most else np.arange(count)
        keep[start + plain[np.linspace(0, len(plain) - 1, count - most).astype(int)]] = False
    return Slots(offsets(np.minimum(counts, most)), slots.values[keep], slots.datum[keep])
