"""Reports' values level by level, as any decoder finds them, and their way into a batch."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import AT_SEA, Coordinate, ObsType, Platform, PressureCode, Variable
from obstream.model.columns import Array, Columns, among, column, offsets, ranges, run_starts
from obstream.model.flags import (
    LEVEL_BITS,
    PART_BOUNDARY,
    VALUE_VERDICT,
    DatumEvent,
    Level,
    ReportEvent,
    Significance,
)
from obstream.physics.atmosphere import standard_height, standard_pressure

_STANDARD_LEVELS = {
    100000: PressureCode.AT_1000_HPA,
    92500: PressureCode.AT_925_HPA,
    90000: PressureCode.AT_900_HPA,
    85000: PressureCode.AT_850_HPA,
    70000: PressureCode.AT_700_HPA,
    50000: PressureCode.AT_500_HPA,
}
# Levels this near the boundary (Pa) may be sent in a lower or an upper part.
_BOUNDARY_MARGIN = 1500


class Levels(Columns):
    """All but `report` are the columns of `Data` that a level's data share."""

    report: Array = column(np.int64)
    coordinate: Array = column(np.int8)
    level: Array = column(float, np.nan)
    level_code: Array = column(np.int16, -1)
    events: Array = column(np.int32)
    rdb_flags: Array = column(np.int32)
    prescribed_error: Array = column(float, np.nan)
    time_shift: Array = column(np.float32, np.nan)
    latitude_shift: Array = column(float, np.nan)
    longitude_shift: Array = column(float, np.nan)

    def place(self, pressure: Array, height: Array) -> "Levels":
        """Take the pressure as coordinate where it is known, else the height."""
        by_height = ~(pressure > 0) & np.isfinite(height)
        self.coordinate[:] = np.where(by_height, Coordinate.HEIGHT, Coordinate.PRESSURE)
        self.level = np.where(pressure > 0, pressure, height)
        return self

    def pressure(self) -> Array:
        return np.where(self.coordinate == Coordinate.PRESSURE, self.level, np.nan)


class Block(NamedTuple):
    """Levels with one value each, or NaN, for every variable."""

    levels: Levels
    values: dict[Variable, Array]
    doubts: Mapping[Variable, Array] = MappingProxyType({})  # the provider's verdicts, if any


def surface_blocks(
    reports: Reports,
    rows: Array,
    values: dict[Variable, Array],
    *,
    station_pressure: Array,
    barometer: Array,
    sea_level_pressure: Array,
    standard_level: Array,
    geopotential: Array,
) -> list[Block]:
    """Return the station's own level, then its pressures and its standard level's geopotential."""
    platform, altitude = reports.platform[rows], reports.altitude[rows]
    reports.altitude[rows] = np.where(np.isnan(altitude) & among(platform, AT_SEA), 0, altitude)
    # A buoy's barometer is at the water line, but a ship's may be anywhere up to the bridge.
    ground = np.where(platform == Platform.SHIP, altitude, reports.altitude[rows])
    barometer = np.where(np.isnan(barometer), ground, barometer)
    code = np.select(
        [standard_level == p for p in _STANDARD_LEVELS], [*_STANDARD_LEVELS.values()], -1
    )

    def at(coordinate: Coordinate, level: Array | int, code: Array | int) -> Levels:
        return Levels(len(rows), report=rows, coordinate=coordinate, level=level, level_code=code)

    station = Levels(len(rows), report=rows).place(station_pressure, reports.altitude[rows])
    return [
        Block(station, values),
        Block(
            at(Coordinate.HEIGHT, barometer, PressureCode.STATION),
            {Variable.SURFACE_PRESSURE: station_pressure},
        ),
        Block(
            at(Coordinate.HEIGHT, 0, PressureCode.SEA_LEVEL),
            {Variable.SURFACE_PRESSURE: sea_level_pressure},
        ),
        Block(
            at(Coordinate.PRESSURE, standard_level, code),
            {Variable.GEOPOTENTIAL: np.where(standard_level > 0, geopotential, np.nan)},
        ),
    ]


def at_launch(block: Block) -> Block:
    """Make a surface block part of a sounding."""
    block.levels.level_code[:] = Level.SURFACE
    return block


def aircraft_block(
    reports: Reports, rows: Array, values: dict[Variable, Array], pressure: Array, height: Array
) -> Block:
    """`height` is the flight level, a pressure altitude."""
    converted = ~(pressure > 0) & np.isfinite(height)
    reports.altitude[rows] = np.where(np.isnan(height), standard_height(pressure), height)
    levels = Levels(len(rows), report=rows, events=converted * DatumEvent.PRESSURE_FROM_HEIGHT)
    return Block(
        levels.place(np.where(converted, standard_pressure(height), pressure), height), values
    )


def profile_block(
    reports: Reports,
    levels: Levels,
    values: dict[Variable, Array],
    pressure: Array,
    height: Array,
    significance: Array,
) -> Block:
    """Place and label a profile's levels, and note in `reports` which parts each one covers."""
    levels.place(pressure, height)
    if Variable.GEOPOTENTIAL in values:
        values[Variable.GEOPOTENTIAL] = np.where(
            pressure > 0, values[Variable.GEOPOTENTIAL], np.nan
        )
    pressure = pressure.copy()
    pressure[~(pressure > 0)] = standard_pressure(height[~(pressure > 0)])
    lower, upper = pressure >= PART_BOUNDARY, pressure < PART_BOUNDARY
    standard = significance & (Significance.STANDARD | Significance.TROPOPAUSE) > 0
    standard |= significance & Significance.MAXIMUM_WIND > 0
    significant = significance & (Significance.TEMPERATURE | Significance.WIND) > 0

    def parts(standard: Array, significant: Array) -> Array:
        in_lower = standard * Level.PART_A | significant * Level.PART_B
        in_upper = standard * Level.PART_C | significant * Level.PART_D
        return np.asarray(lower * in_lower | upper * in_upper)

    bits = parts(standard, significant)
    for meaning, bit in LEVEL_BITS.items():
        bits |= (significance & meaning > 0) * bit
    levels.level_code[:] = bits

    # Only a level with data that no other part could have sent shows that a part is there.
    telling = np.abs(pressure - PART_BOUNDARY) > _BOUNDARY_MARGIN
    telling &= significance & Significance.SURFACE == 0
    telling &= np.logical_or.reduce([np.isfinite(found) for found in values.values()])
    only_standard = (significance & Significance.STANDARD > 0) & ~significant
    shown = parts(telling & only_standard, telling & ~standard)
    np.bitwise_or.at(reports.parts, levels.report, shown.astype(np.int8))
    return Block(levels, values)


def assemble(reports: Reports, blocks: Sequence[Block]) -> Batch:
    """Make a datum of every value that is not missing. A report's levels keep the blocks' order."""
    tables, variables, values, counts = [Levels()], [np.empty(0, np.int16)], [np.empty(0)], []
    doubted, done = [], 0
    for levels, by_variable, doubts in blocks:
        given = {v: found for v, found in sorted(by_variable.items()) if np.isfinite(found).any()}
        if given:
            grid = np.stack(list(given.values()), axis=1)
            present = np.isfinite(grid)
            variables.append(np.broadcast_to(np.array(list(given), np.int16), grid.shape)[present])
            values.append(grid[present])
            count = present.sum(axis=1)
            for index, variable in enumerate(given):
                if variable in doubts:
                    at = np.flatnonzero(present[:, index] & (doubts[variable] > 0))
                    place = done + offsets(count)[at] + present[at, :index].sum(axis=1)
                    doubted.append((place, doubts[variable][at]))
            done += len(values[-1])
            tables.append(levels.take(count > 0))
            counts.append(count[count > 0])
    levels, count = Levels.concat(tables), np.concatenate([np.empty(0, np.int64), *counts])
    order = np.argsort(levels.report, kind="stable")
    rows = ranges(offsets(count)[order], count[order])
    levels, count = levels.take(order), count[order]
    place = np.arange(len(levels))
    number = place - np.maximum.accumulate(place * run_starts(levels.report))

    shared = {name: np.repeat(c, count) for name, c in levels.filled().items() if name != "report"}
    data = Data(
        len(rows),
        variable=np.concatenate(variables)[rows],
        value=np.concatenate(values)[rows] + 0.0,  # no negative zero
        level_number=np.repeat(number.astype(np.int32), count),
        **shared,
    )
    if doubted:
        verdicts = np.zeros(done, np.int32)
        for place, verdict in doubted:
            verdicts[place] = verdict
        data.rdb_flags |= verdicts[rows] << VALUE_VERDICT
    reports.count[:] = np.bincount(levels.report, count, len(reports))
    batch = Batch(reports, data)
    data.reject(np.isnan(data.level), DatumEvent.MISSING_LEVEL)
    batch.reject(reports.count == 0, ReportEvent.NO_DATA)
    grounded = ~among(reports.platform, (Platform.DROPSONDE, Platform.DESCENT))
    lacking = np.isnan(reports.altitude) & grounded & (reports.obs_type != ObsType.AIREP)
    reports.events[lacking] |= ReportEvent.MISSING_ALTITUDE
    return batch
