"""Reports' values level by level, as any decoder finds them, and their way into a batch."""

from collections.abc import Mapping, Sequence
from itertools import compress
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from obstream.handlers.station_height import settle_heights
from obstream.jit import lean_kernel
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Coordinate, ObsType, Platform, PressureCode, Variable
from obstream.model.columns import Array, Columns, among, column, offsets, run_starts
from obstream.model.flags import (
    LEVEL_BITS,
    PART_BOUNDARY,
    VALUE_VERDICT,
    DatumEvent,
    Level,
    ReportEvent,
    Significance,
)
from obstream.physics.atmosphere import pressure_from_altimeter, standard_height, standard_pressure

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
# A station's other data are at its ground, however high that is.
_NEED_A_LEVEL = (Variable.SURFACE_PRESSURE, Variable.GEOPOTENTIAL, Variable.ZENITH_DELAY)


class Levels(Columns):
    """One row a level: its report, and the columns of `Data` that its data share."""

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
    period: Array = column(np.float32, np.nan)
    sensor_height: Array = column(np.float32, np.nan)
    beyond_cma: Array = column(bool)

    def place(self, pressure: Array, height: Array) -> "Levels":
        """Take the pressure as coordinate where it is known, else the height."""
        by_height = ~(pressure > 0) & np.isfinite(height)
        self.coordinate[:] = np.where(by_height, Coordinate.HEIGHT, Coordinate.PRESSURE)
        self.level = np.where(pressure > 0, pressure, height)
        return self

    def pressure(self) -> Array:
        """Return each level's pressure (Pa), or NaN if it has another coordinate."""
        return np.where(self.coordinate == int(Coordinate.PRESSURE), self.level, np.nan)


class Block(NamedTuple):
    """Levels with one value each, or NaN, for every variable."""

    levels: Levels
    values: dict[Variable, Array]
    doubts: Mapping[Variable, Array] = MappingProxyType({})  # the provider's verdicts, if any
    # What differs between a level's data, by variable and column of `Data`.
    details: Mapping[tuple[Variable, str], Array] = MappingProxyType({})


def surface_blocks(
    reports: Reports,
    rows: Array,
    values: dict[Variable, Array],
    *,
    station_pressure: Array,
    altimeter: Array,
    barometer: Array,
    sea_level_pressure: Array,
    standard_level: Array,
    geopotential: Array,
) -> list[Block]:
    """Return the station's own level, then its pressures and its standard level's geopotential.

    The altimeter setting gives the station's pressure where that is not reported.
    """
    barometer = settle_heights(reports, rows, barometer, station_pressure, sea_level_pressure)
    station_pressure = station_pressure.copy()
    lacking = np.flatnonzero(np.isnan(station_pressure) & np.isfinite(altimeter + barometer))
    station_pressure[lacking] = pressure_from_altimeter(altimeter[lacking], barometer[lacking])
    code = np.full(len(rows), -1)
    if (standard_level > 0).any():
        for level, figure in _STANDARD_LEVELS.items():
            code[standard_level == level] = figure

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
    """Return one level for each aircraft report. `height` (m) is a pressure altitude."""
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
    significance = significance.astype(np.int16)

    def marked(meaning: Significance) -> Array:
        return np.asarray(significance & int(meaning) > 0)

    def parts(standard: Array, significant: Array) -> Array:
        in_lower = standard * np.int8(Level.PART_A) | significant * np.int8(Level.PART_B)
        in_upper = standard * np.int8(Level.PART_C) | significant * np.int8(Level.PART_D)
        return np.asarray(lower * in_lower | upper * in_upper)

    standard = marked(Significance.STANDARD | Significance.TROPOPAUSE | Significance.MAXIMUM_WIND)
    significant = marked(Significance.TEMPERATURE | Significance.WIND)
    levels.level_code[:] = parts(standard, significant)
    for meaning, bit in LEVEL_BITS.items():
        levels.level_code |= marked(meaning) * np.int16(bit)

    # Only a level with data that no other part could have sent shows that a part is there.
    telling = (np.abs(pressure - PART_BOUNDARY) > _BOUNDARY_MARGIN) & ~marked(Significance.SURFACE)
    telling &= np.logical_or.reduce([np.isfinite(series) for series in values.values()])
    shown = parts(telling & marked(Significance.STANDARD) & ~significant, telling & ~standard)
    first = np.flatnonzero(run_starts(levels.report))
    np.bitwise_or.at(reports.parts, levels.report[first], np.bitwise_or.reduceat(shown, first))
    return Block(levels, values)


class _Grid:
    """A block's values, with a row for each variable that has any."""

    def __init__(self, block: Block) -> None:
        variables = sorted(block.values)
        values: Array = np.array([block.values[variable] for variable in variables], float)
        present = np.isfinite(values.reshape(len(variables), len(block.levels)))
        if not (given := np.asarray(present.any(axis=1))).all():
            values, present = values[given], present[given]
        self.block, self.variables = block, list(compress(variables, given.tolist()))
        self._values, self._present = values, present
        self.count = present.sum(axis=0, dtype=np.int16)

    def put(self, data: Data, starts: Array) -> None:
        """Write each level's values from its start on."""
        variables = np.array(self.variables, np.int16)
        _put(variables, self._values, starts, self.count, data.variable, data.value)
        if self.block.details:
            self._put_details(data, starts.copy())
        for row, variable in enumerate(self.variables):
            if (doubts := self.block.doubts.get(variable)) is not None:
                at = np.flatnonzero(self._present[row] & (doubts > 0))
                place = starts[at] + self._present[:row, at].sum(axis=0)
                data.rdb_flags[place] |= doubts[at].astype(np.int32) << VALUE_VERDICT

    def _put_details(self, data: Data, place: Array) -> None:
        for variable, present in zip(self.variables, self._present, strict=True):
            for (described, name), facts in self.block.details.items():
                if described == variable and len(at := np.flatnonzero(present & ~np.isnan(facts))):
                    getattr(data, name)[place[at]] = facts[at]
            place += present


@lean_kernel
def _put(
    variables: Array, values: Array, starts: Array, counts: Array, variable: Array, value: Array
) -> None:
    for level in range(len(starts)):
        at, end = np.uint64(starts[level]), np.uint64(starts[level] + counts[level])
        for row in range(len(variables)):
            if at == end:
                break
            # The next value overwrites a missing one. Adding 0 leaves no negative zero.
            variable[at], value[at] = variables[row], values[row, level] + 0.0
            at += np.uint64(abs(values[row, level]) < np.inf)


def assemble(reports: Reports, blocks: Sequence[Block]) -> Batch:
    """Make a datum of every value that is not missing. A report's levels keep the blocks' order."""
    grids = [grid for block in blocks if len(block.levels) and (grid := _Grid(block)).variables]
    levels = Levels.concat([Levels(), *(grid.block.levels for grid in grids)])
    count = np.concatenate([np.empty(0, np.int64), *(grid.count for grid in grids)])
    order = np.flatnonzero(count)
    order = order[np.argsort(levels.report[order], kind="stable")]
    report, count, starts = levels.report[order], count[order], np.zeros(len(levels), np.int64)
    bounds, place = offsets(count), np.arange(len(order), dtype=np.int32)
    starts[order] = bounds[:-1]
    number = place - np.maximum.accumulate(place * run_starts(report))

    source = np.repeat(order, count)
    shared = {name: c.take(source) for name, c in levels.filled().items() if name != "report"}
    data = Data(len(source), level_number=np.repeat(number, count), **shared)
    data.variable, data.value = np.empty(len(data), np.int16), np.empty(len(data))
    for grid in grids:
        grid.put(data, starts[: len(grid.count)])
        starts = starts[len(grid.count) :]
    reports.count[:] = np.bincount(report, count, len(reports))
    if "beyond_cma" in shared:
        beyond = count * levels.beyond_cma[order]
        reports.count_beyond_cma[:] = np.bincount(report, beyond, len(reports))
    batch = Batch(reports, data)
    data.reject(_without_level(batch), DatumEvent.MISSING_LEVEL)
    batch.reject(reports.count == 0, ReportEvent.NO_DATA)
    grounded = ~among(reports.platform, (Platform.DROPSONDE, Platform.DESCENT))
    lacking = np.isnan(reports.altitude) & grounded & (reports.obs_type != int(ObsType.AIREP))
    reports.events[lacking] |= int(ReportEvent.MISSING_ALTITUDE)
    return batch


def _without_level(batch: Batch) -> Array:
    """Return the data that lack a level, and mean nothing without one."""
    if not len(rows := np.flatnonzero(np.isnan(batch.data.level))):
        return rows
    at_station = among(batch.spread(batch.reports.obs_type)[rows], (ObsType.SYNOP, ObsType.DRIBU))
    return np.asarray(rows[~at_station | among(batch.data.variable[rows], _NEED_A_LEVEL)])
