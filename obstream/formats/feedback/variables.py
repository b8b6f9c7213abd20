"""The analysis variables of each observation type (section 7.4), and the datum behind each."""

from typing import NamedTuple

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import Coordinate, ObsType, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, offsets, run_starts
from obstream.model.flags import Significance, Status, significance_of
from obstream.physics.atmosphere import GRAVITY

PRESSURE, SIGNIFICANCE, HEIGHT = 7004, 8001, 10195
# A bit map has at most so many bits.
MAX_VARIABLES = 65535
# From the CMA's units to the elements'.
UNIT_FACTORS = {HEIGHT: 1 / GRAVITY, 13192: 100.0, 13193: 100.0}


class Layout(NamedTuple):
    """The elements of one level, each with the variables that it stands for."""

    elements: dict[int, tuple[V, ...]]
    repeated: bool = False

    def descriptors(self) -> tuple[int, ...]:
        replication = (100000 + 1000 * len(self.elements), 31002) if self.repeated else ()
        return *replication, *self.elements


_Z = {HEIGHT: (V.GEOPOTENTIAL,)}
_SURFACE = {PRESSURE: (), 11192: (V.U10M,), 11193: (V.V10M,), **_Z, 12004: (V.T2M,)}
_WIND = {11003: (V.U, V.U10M), 11004: (V.V, V.V10M)}
_TEMPERATURE = {12001: (V.TEMPERATURE, V.T2M)}
_HUMIDITY = {13193: (V.RELATIVE_HUMIDITY, V.RH2M), 13001: (V.SPECIFIC_HUMIDITY,)}
LAYOUTS = {
    ObsType.SYNOP: Layout({**_SURFACE, 13192: (V.RH2M,)}),
    ObsType.AIREP: Layout({PRESSURE: (), **_WIND, **_Z, **_TEMPERATURE}),
    ObsType.DRIBU: Layout({**_SURFACE}),
    ObsType.TEMP: Layout(
        {PRESSURE: (), SIGNIFICANCE: (), **_WIND, **_Z, **_TEMPERATURE, **_HUMIDITY}, repeated=True
    ),
    ObsType.PILOT: Layout({PRESSURE: (), SIGNIFICANCE: (), **_WIND, **_Z}, repeated=True),
}


class Slots(NamedTuple):
    """A row for each level and a column for each element."""

    bounds: Array  # of each report's rows
    values: Array  # in the elements' units
    datum: Array  # or -1


def slots_of(batch: Batch, obs_type: ObsType) -> Slots:
    """The batch holds reports of this type only."""
    layout, data, owner = LAYOUTS[obs_type], batch.data, batch.owner()
    codes = list(layout.elements)
    column_of = np.full(256, -1)
    for column, variables in enumerate(layout.elements.values()):
        column_of[list(variables)] = column
    wanted = np.flatnonzero(column_of[data.variable] >= 0)
    if layout.repeated:
        begins = run_starts(owner[wanted], data.level_number[wanted])
        found = np.bincount(owner[wanted[begins]], minlength=len(batch))
        counts = np.maximum(found, 1)  # ecCodes miscounts a bit map that ends on a factor
        row = np.cumsum(begins) - 1 + np.cumsum(found == 0)[owner[wanted]]
        leader = np.full(counts.sum(), -1)
        leader[row[begins]] = wanted[begins]
    else:
        row, counts = owner[wanted], np.ones(len(batch), np.int64)
        leader = np.full(len(batch), -1)
        leader[row] = wanted
    datum = np.full((len(leader), len(codes)), -1)
    # Of two data in one place the first is the one in use, so it is assigned last.
    datum[row[::-1], column_of[data.variable[wanted[::-1]]]] = wanted[::-1]

    def padded(values: Array) -> Array:
        return np.append(values, np.nan)

    if obs_type in (ObsType.SYNOP, ObsType.DRIBU):
        leader = _surface_level(batch, owner)
        is_pressure = padded(data.variable)[leader] == V.SURFACE_PRESSURE
        datum[:, codes.index(PRESSURE)] = np.where(is_pressure, leader, -1)
        datum[:, codes.index(HEIGHT)] = np.where(is_pressure, -1, leader)
    values = padded(data.value)[datum] * [UNIT_FACTORS.get(code, 1) for code in codes]
    level, coordinate = padded(data.level)[leader], padded(data.coordinate)[leader]
    given = {
        PRESSURE: np.where(coordinate == Coordinate.PRESSURE, level, np.nan),
        HEIGHT: np.where(coordinate == Coordinate.HEIGHT, level, np.nan),
    }
    if obs_type == ObsType.AIREP:
        given[HEIGHT] = batch.reports.altitude
    if SIGNIFICANCE in codes:
        given[SIGNIFICANCE] = significance_of(
            np.append(data.level_code, 0)[leader], given[PRESSURE]
        )
    for column, code in enumerate(codes):
        if code in given:
            values[:, column] = np.where(datum[:, column] < 0, given[code], values[:, column])
    slots = Slots(offsets(counts), values, datum)
    if counts.max(initial=0) > (most := MAX_VARIABLES // len(codes)):
        return _shortened(slots, most, np.nan_to_num(given.get(SIGNIFICANCE, level * 0)))
    return slots


def _surface_level(batch: Batch, owner: Array) -> Array:
    """Choose the datum that gives p and Z: an active one, then station before sea level."""
    data = batch.data
    rows = np.flatnonzero(np.isin(data.variable, (V.SURFACE_PRESSURE, V.GEOPOTENTIAL)))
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
