"""From the parts of TEMP and PILOT, and from AMDAR and AIREP, to levels."""

from itertools import chain
from math import isnan

import numpy as np

from obstream.formats.text import temp_groups
from obstream.formats.text.airep import read_airep
from obstream.formats.text.amdar import Flight, read_amdar
from obstream.formats.text.parsed import one_by_one
from obstream.formats.text.pilot import read_pilot
from obstream.formats.text.surface import CLOUD_BASES
from obstream.formats.text.temp import read_temp
from obstream.formats.text.temp_groups import (
    CELLS_PER_LEVEL,
    CODE_TYPES,
    MISSING,
    PARTS,
    STANDARD,
    SURFACE,
    Part,
)
from obstream.handlers.arrival.text.common import Form
from obstream.handlers.levels import Block, Levels, aircraft_block, at_launch, profile_block
from obstream.model.batch import Reports
from obstream.model.codes import CodeType, ObsType, obs_type_of
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, run_starts
from obstream.model.flags import DatumEvent, Level
from obstream.model.outcomes import NO_TIME
from obstream.physics.constants import GRAVITY, KNOT, ZERO_CELSIUS

_CLOUD_BASES = np.array([*CLOUD_BASES, np.nan])
# Common code table C-2 has given these two figures to newer sondes, which BUFR numbers from 100.
_REUSED_TYPES = (*range(10, 20), *range(21, 27), *range(28, 37), 38, *range(41, 47), 48, 50)
_REUSED_TYPES += (52, 53, 54, 60, *range(62, 66), 73, 77, 82, 83, 84)
_IS_REUSED = np.isin(np.arange(100), _REUSED_TYPES)
_REUSED_SINCE = int(np.datetime64("2007-07-01", "s").astype(np.int64))
_ANY_PART = int(Level.PART_A | Level.PART_B | Level.PART_C | Level.PART_D)


def _shift(reports: Reports, rows: Array, seconds: Array) -> None:
    reports.time[rows] += seconds * (reports.time[rows] != NO_TIME)


def sounding_blocks(reports: Reports, rows: Array, parts: list[Part]) -> list[Block]:
    """Make the launch site's data and the levels of TEMP and PILOT parts.

    A part is dated at its launch if it names one, as BUFR is.
    """
    _shift(reports, rows, np.array([60 * (part.launch or 0) for part in parts]))
    launched = rows[[part.launch is not None for part in parts] & (reports.time[rows] != NO_TIME)]
    reports.launch_time[launched] = reports.time[launched]
    sonde = np.array([part.sonde for part in parts])
    reused = _IS_REUSED[sonde] & (reports.time[rows] >= _REUSED_SINCE)
    reports.instrument[rows] = sonde + 100 * reused
    blocks = []
    if any(part.clouds != MISSING or not isnan(part.sea_temperature) for part in parts):
        blocks.append(_launch_site(reports, rows, parts))
    if any(part.cells for part in parts):
        blocks.append(_profiles(reports, rows, parts))
    reports.parts[rows] = [part.part for part in parts]
    return blocks


def _launch_site(reports: Reports, rows: Array, parts: list[Part]) -> Block:
    amount, low, base, middle, high = temp_groups.figures([part.clouds for part in parts]).T
    values = {
        V.LOW_CLOUD_AMOUNT: amount,
        V.LOW_CLOUD_TYPE: low,
        V.CLOUD_BASE: _CLOUD_BASES[np.fmin(base, 10).astype(int)],
        V.MIDDLE_CLOUD_TYPE: middle,
        V.HIGH_CLOUD_TYPE: high,
        V.SURFACE_TEMPERATURE: np.array([part.sea_temperature for part in parts]) + ZERO_CELSIUS,
    }
    # A ship gives no height, and without a level its sea temperature would be rejected.
    height = np.nan_to_num(reports.altitude[rows])
    levels = Levels(len(rows), report=rows).place(np.full(len(rows), np.nan), height)
    return at_launch(Block(levels, values))


def _profiles(reports: Reports, rows: Array, parts: list[Part]) -> Block:
    which = np.arange(len(parts)).repeat([len(part.cells) // CELLS_PER_LEVEL for part in parts])
    cells = list(chain.from_iterable(part.cells for part in parts))
    *numbers, thermal, wind = (cells[at::CELLS_PER_LEVEL] for at in range(CELLS_PER_LEVEL))
    significance, pressure, height = map(np.array, numbers)
    report = rows[which]
    knots, by_altitude, bit = np.array([(p.knots, p.by_altitude, p.part) for p in parts])[which].T
    temperature, dew_point = temp_groups.temperatures(thermal)
    direction, speed = temp_groups.winds(wind)

    surface = significance & SURFACE > 0
    ground = reports.altitude[report]
    afloat = np.isnan(ground) & (reports.code_type[report] == int(CodeType.PILOT_SHIP))
    height = np.where(surface, np.where(afloat, 0, ground), height)
    # A station list's height may be that of an earlier site, so it is no observed geopotential.
    observed = ~surface | (reports.code_type[report] == int(CodeType.TEMP_MOBILE))
    values = {
        V.GEOPOTENTIAL: np.where(observed, height * GRAVITY, np.nan),
        V.TEMPERATURE: temperature + ZERO_CELSIUS,
        V.DEW_POINT: dew_point + ZERO_CELSIUS,
        V.WIND_DIRECTION: direction,
        V.WIND_SPEED: speed * np.where(knots, KNOT, 1),
    }
    estimated = by_altitude * (significance & STANDARD > 0)
    events = estimated * int(DatumEvent.PRESSURE_FROM_HEIGHT)
    levels = Levels(len(report), report=report, events=events)
    block = profile_block(reports, levels, values, pressure, height, significance)
    in_part = significance != SURFACE  # the bit of part A means a standard level
    levels.level_code[:] = levels.level_code & ~_ANY_PART | bit * in_part
    return _upwards(block)


def _upwards(block: Block) -> Block:
    """Sort each part's levels, and make one of a level that it names twice.

    Part B has its temperatures and its winds in two lists, and a tropopause or a maximum wind
    may lie on a standard level. Of two values for one level the first holds.
    """
    levels = block.levels
    rising = np.where(np.isnan(levels.pressure()), levels.level, -levels.level)
    keys = (rising, levels.coordinate, levels.report)
    order = np.lexsort(keys)
    starts = run_starts(*(key[order] for key in keys)).nonzero()[0]
    joined = levels.take(order[starts])
    joined.level_code[:] = np.bitwise_or.reduceat(levels.level_code[order], starts)
    # A row for each variable, and a last column for the levels that have no value.
    values = np.full((len(block.values), len(order) + 1), np.nan)
    values[:, :-1] = np.array(list(block.values.values())).take(order, axis=1)
    places = np.where(np.isnan(values), len(order), np.arange(len(order) + 1))
    first = values[np.arange(len(values))[:, None], np.minimum.reduceat(places, starts, axis=1)]
    return Block(joined, dict(zip(block.values, first, strict=True)))


def flight_blocks(reports: Reports, rows: Array, flights: list[Flight]) -> list[Block]:
    """Make the one level of each AMDAR or AIREP report, in SI units."""
    flight = Flight(*np.array(flights, float).T)
    _shift(reports, rows, np.asarray(flight.days_later, np.int64) * 86400)
    reports.flight_phase[rows] = flight.phase
    values = {
        V.TEMPERATURE: flight.temperature + ZERO_CELSIUS,
        V.DEW_POINT: flight.dew_point + ZERO_CELSIUS,
        V.RELATIVE_HUMIDITY: flight.relative_humidity,
        V.WIND_DIRECTION: flight.direction,
        V.WIND_SPEED: flight.knots * KNOT,
    }
    columns = {variable: np.asarray(column) for variable, column in values.items()}
    pressure = np.full(len(rows), np.nan)
    return [aircraft_block(reports, rows, columns, pressure, np.asarray(flight.height))]


_TEMP, _PILOT = one_by_one(read_temp), one_by_one(read_pilot)


def _sounding_form(letters: str, code_type: int) -> Form:
    read = _TEMP if obs_type_of(np.array(code_type)) == ObsType.TEMP else _PILOT
    return Form({letters + part: 0 for part in PARTS}, code_type, read, sounding_blocks)


UPPER_AIR = [
    *(_sounding_form(*kind) for kind in CODE_TYPES.items()),
    Form({"AMDAR": 1}, CodeType.AMDAR, one_by_one(read_amdar), flight_blocks),
    Form({"ARP": 0, "ARS": 0, "AIREP": 0}, CodeType.AIREP, one_by_one(read_airep), flight_blocks),
]
