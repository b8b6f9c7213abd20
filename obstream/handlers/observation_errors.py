"""The observation errors, from prescribed to final (IFS CY25R1, Part I, section 2.2)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from obstream.config import Settings
from obstream.config.base import once_per_settings
from obstream.config.observation_errors import ErrorSettings
from obstream.jit import lean_kernel
from obstream.model.batch import Batch, Data
from obstream.model.codes import CodeType, Coordinate, ObsType, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.cycles import few_distinct
from obstream.model.flags import DatumEvent, Status
from obstream.model.platforms import AT_SEA, code_types_of
from obstream.model.times import moment
from obstream.model.variables import by_variable
from obstream.physics import humidity
from obstream.physics.atmosphere import standard_height, standard_pressure
from obstream.physics.constants import GRAVITY, METRES_PER_KELVIN, STANDARD_DENSITY
from obstream.physics.geometry import in_box
from obstream.physics.persistence import persistence_factor

# The tables that go by level, and the one that each variable's row names.
_TABLES = ("wind", "height", "temperature")
_TABLE = by_variable(
    {v: _TABLES.index(v.row.errors) for v in V if v.row.errors in _TABLES}, -1, np.int8
)
# From a table's unit to a variable's, where they differ: the table of heights is in metres.
_UNIT_FACTORS = {"m2/s2": GRAVITY, "Pa": GRAVITY * STANDARD_DENSITY}
_FACTOR = by_variable(
    {v: _UNIT_FACTORS.get(v.row.unit, 1) for v in V if v.row.errors in _TABLES}, 0, float
)
_HUMIDITIES = tuple(v for v in V if v.row.errors == "humidity")
# The settings that give one error to variables that have no table, and the code types they serve.
# On land, `SURFACE_TEMPERATURE` is the skin's.
_OPTIONAL = {
    "sea_temperature_k": ((V.SURFACE_TEMPERATURE,), (*code_types_of(AT_SEA), CodeType.TEMP_SHIP)),
    "snow_depth_m": ((V.SNOW_DEPTH,), tuple(CodeType)),
    "rass_temperature_k": (
        (V.TEMPERATURE, V.VIRTUAL_TEMPERATURE),
        tuple(code_types_of([Platform.PROFILER])),
    ),
}
# The tops (Pa) of the lower two layers of the persistence errors.
_LAYER_TOPS = np.array([70000, 25000])
_LAYER_TOPS_M, _HEIGHT = standard_height(_LAYER_TOPS), int(Coordinate.HEIGHT)


def assign_prescribed(batch: Batch, settings: Settings) -> None:
    """Give each datum that came without an error its table's. One left without any is passive."""
    data, errors = batch.data, settings.errors
    if (lacking := np.isnan(data.prescribed_error)).any():
        _assign_from_tables(batch, errors)
        _assign_optional(batch, errors)
        if len(rows := np.flatnonzero(among(data.variable, _HUMIDITIES) & lacking)):
            over_water = settings.humidity.saturation == "water"
            data.prescribed_error[rows] = _humidity_error(batch, rows, errors, over_water)
    at_stations = (batch.reports.obs_type == int(ObsType.SYNOP)).any()
    if at_stations and len(rows := np.flatnonzero(data.variable == int(V.ZENITH_DELAY))):
        reported = np.nan_to_num(data.prescribed_error[rows], nan=errors.zenith_delay.unreported_m)
        data.prescribed_error[rows] = np.maximum(reported, errors.zenith_delay.min_m)
    unused = np.flatnonzero(np.isnan(data.prescribed_error) & (data.status == int(Status.ACTIVE)))
    data.status[unused] = int(Status.PASSIVE)
    data.events[unused] |= int(DatumEvent.NOT_ANALYSED)


def _assign_from_tables(batch: Batch, errors: ErrorSettings) -> None:
    data, reports = batch.data, batch.reports
    # A prepared file may hold a code type that obstream does not know; its observation type serves.
    pairs = reports.code_type.astype(np.int64) << 8 | reports.obs_type
    kinds, (rising, tables_of) = few_distinct(pairs), _by_level(errors)
    kind_of, tables = np.array(kinds).searchsorted(pairs), np.array([*map(tables_of, kinds)])
    pressure = data.level.copy()
    if len(heights := np.flatnonzero(data.coordinate == _HEIGHT)):
        heights = heights[_TABLE.take(data.variable[heights], mode="clip") >= 0]
        pressure[heights] = standard_pressure(pressure[heights].clip(-5000, 100000))
    # Only the data of a station of unknown height have no level and are not rejected for it.
    if len(unplaced := np.flatnonzero(np.isnan(pressure))):
        pressure[unplaced[data.status[unplaced] == int(Status.ACTIVE)]] = np.exp(rising[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        given = (data.variable, np.log(pressure, out=pressure), _TABLE, _FACTOR)
    _interpolate(given, batch.bounds(), kind_of, rising, tables, data.prescribed_error)


@once_per_settings
def _by_level(errors: ErrorSettings) -> tuple[Array, Callable[[int], Array]]:
    """Return the levels' log pressures, rising, and what gives a pair of types its `_TABLES`."""
    rising = np.log(np.array(errors.levels_hpa[::-1]) * 100)

    @cache
    def tables_of(pair: int) -> Array:
        code_type, obs_type = divmod(pair, 256)
        rows = (errors.row(name, ObsType(obs_type), code_type) for name in _TABLES)
        return np.array([row[::-1] or [np.nan] * len(rising) for row in rows], float)

    return rising, tables_of


def _assign_optional(batch: Batch, errors: ErrorSettings) -> None:
    data = batch.data
    for setting, (variables, code_types) in _OPTIONAL.items():
        if (error := getattr(errors, setting)) is not None:
            served = batch.spread(np.isin(batch.reports.code_type, code_types))
            served &= among(data.variable, variables) & np.isnan(data.prescribed_error)
            data.prescribed_error[served] = error


@lean_kernel
def _interpolate(
    data: tuple[Array, Array, Array, Array],
    bounds: Array,
    kinds: Array,
    knots: Array,
    tables: Array,
    out: Array,
) -> None:
    """Fill the gaps in `out` as `np.interp` would, from the table of each type and variable."""
    variable, log_pressure, table_of, factor_of = data
    below, last = 0, len(knots) - 1
    for report in range(len(kinds)):
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            number = min(max(variable[at], 0), len(table_of) - 1)
            table, place = table_of[number], log_pressure[at]
            if table < 0 or not np.isnan(out[at]) or (np.isnan(place) and last > 0):
                continue
            while below > 0 and place < knots[below]:
                below -= 1
            while below < last and place >= knots[below + 1]:
                below += 1
            error = tables[kinds[report], table, below]
            if below < last and place > knots[below]:
                rise = tables[kinds[report], table, below + 1] - error
                error += rise / (knots[below + 1] - knots[below]) * (place - knots[below])
            out[at] = error * factor_of[number]


def _pressure(data: Data, rows: Array) -> Array:
    pressure = data.level[rows]
    heights = np.flatnonzero(data.coordinate.take(rows) == _HEIGHT)
    if len(heights):
        pressure[heights] = standard_pressure(pressure[heights].clip(-5000, 100000))
    return np.asarray(pressure)


def _humidity_error(batch: Batch, rows: Array, settings: ErrorSettings, over_water: bool) -> Array:
    errors = settings.humidity
    variable = batch.data.variable[rows]
    aloft, screen, relative = batch.beside(rows, V.TEMPERATURE, V.T2M, V.RELATIVE_HUMIDITY)
    at_surface = variable == int(V.RH2M)
    temperature = np.where(at_surface, screen, aloft)
    relative = np.where(at_surface, batch.data.value[rows], relative)
    error = np.where(at_surface, errors.surface, errors.upper_air)
    error[relative < 0.2] = errors.dry
    error[temperature < 233] = errors.cold
    if errors.method == "modelled":
        modelled = np.clip(0.54 - 0.0015 * temperature, 0.06, 0.18)
        error = np.where(np.isnan(temperature), error, modelled)
    if not len(q := np.flatnonzero(variable == int(V.SPECIFIC_HUMIDITY))):
        return error
    temperature, relative, pressure = temperature[q], relative[q], _pressure(batch.data, rows[q])
    # An error of the saturation, as a fraction, acts like that fraction of the relative humidity.
    if errors.temperature_term:
        growth = humidity.saturation_growth(temperature, over_water)
        error[q] += relative * growth * _temperature_error(batch, rows[q])
    if errors.pressure_term and settings.height.temp:
        rising, _ = _by_level(settings)
        metres = np.interp(np.log(np.maximum(pressure, 1)), rising, settings.height.temp[::-1])
        error[q] += relative * metres / (METRES_PER_KELVIN * temperature)
    saturation = humidity.saturation_ratio(temperature, pressure, over_water)
    error[q] *= humidity.specific_humidity_slope(relative, saturation)
    return error


def _temperature_error(batch: Batch, rows: Array) -> Array:
    """Return the error (K) of the temperature on the level of each of these data, or 0."""
    level, holders = batch.level_index(), batch.data.variable == int(V.TEMPERATURE)
    by_level = np.zeros(level[-1] + 1)
    by_level[level[holders]] = np.nan_to_num(batch.data.prescribed_error[holders])
    return np.asarray(by_level[level[rows]])


def assign_persistence(batch: Batch, cycle_s: int, errors: ErrorSettings) -> None:
    """Give each datum the error due to its distance from the cycle's time. Humidity has none."""
    reports, data = batch.reports, batch.data
    day = moment(cycle_s).timetuple().tm_yday
    share = persistence_factor(reports.latitude, day, reports.time - cycle_s)
    data.persistence_error = np.empty(len(data))
    _persistence(
        (data.variable, data.coordinate, data.level, data.prescribed_error),
        batch.bounds(), share, _greatest_persistence(errors), data.persistence_error,
    )  # fmt: skip


@once_per_settings
def _greatest_persistence(errors: ErrorSettings) -> Array:
    """Return the persistence errors after a day: a row for each variable, a column a layer."""
    by_table = np.array([getattr(errors.persistence, name) for name in _TABLES])
    greatest: Array = by_table[_TABLE] * _FACTOR[:, None]
    greatest[V.VIRTUAL_TEMPERATURE] = errors.persistence.temperature
    # A scatterometer's winds are at 10 m, though their level is a channel's number.
    greatest[[V.AMBIGUOUS_U, V.AMBIGUOUS_V]] = errors.persistence.wind[0]
    return greatest


@lean_kernel
def _persistence(
    data: tuple[Array, Array, Array, Array],
    bounds: Array,
    share: Array,
    greatest: Array,
    out: Array,
) -> None:
    """Fill `out` with each report's share of the greatest error for the variable and layer."""
    variable, coordinate, level, prescribed = data
    for report in range(len(share)):
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            layer, by_height = 0, coordinate[at] == _HEIGHT
            for top in range(len(_LAYER_TOPS)):
                layer += (
                    level[at] > _LAYER_TOPS_M[top] if by_height else level[at] < _LAYER_TOPS[top]
                )
            number = min(max(variable[at], 0), len(greatest) - 1)
            error = greatest[number, layer] * share[report]
            out[at] = error if np.isfinite(prescribed[at]) else np.nan


def scale_by_area(batch: Batch, errors: ErrorSettings) -> None:
    """Multiply the prescribed errors of winds, heights and temperatures by their area's factors."""
    if not errors.areas:
        return
    reports, data = batch.reports, batch.data
    factors = np.ones((len(batch), len(_TABLES) + 1))  # the last is for any other variable
    for area in errors.areas:
        edges = (area.south, area.north, area.west, area.east)
        inside = in_box(reports.latitude, reports.longitude, *edges)
        if area.types:
            inside &= among(reports.obs_type, area.types)
        factors[inside, :-1] = [getattr(area, name) for name in _TABLES]
    table = _TABLE.take(data.variable, mode="clip")
    data.prescribed_error = data.prescribed_error * factors[batch.owner(), table]


def assign_representativeness(data: Data, errors: ErrorSettings) -> None:
    """Give each datum that has an error its variable's representativeness error, as part of it."""
    prescribed = data.prescribed_error
    data.representativeness_error = prescribed * 0  # missing where there is no error
    if given := {V[name.upper()]: error for name, error in errors.representativeness.items()}:
        data.representativeness_error += by_variable(given, 0, float).take(
            data.variable, mode="clip"
        )
        data.prescribed_error = np.hypot(prescribed, data.representativeness_error)


def assign_final(data: Data) -> None:
    """Combine the prescribed and persistence errors, as independent ones."""
    data.final_error = np.sqrt(data.prescribed_error**2 + data.persistence_error**2)
