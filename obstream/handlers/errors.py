"""Prescribed, persistence and final observation errors (IFS CY25R1, Part I, section 2.2)."""

import numpy as np

from obstream.config import Settings
from obstream.config.observation_errors import ErrorSettings, HumidityErrors
from obstream.jit import lean_kernel
from obstream.model.batch import Batch, Data
from obstream.model.codes import Coordinate, ObsType
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.model.flags import DatumEvent, Status
from obstream.model.times import moment
from obstream.physics import humidity
from obstream.physics.atmosphere import GRAVITY, standard_height, standard_pressure
from obstream.physics.persistence import persistence_factor

_AIR_DENSITY = 1.225
# Each variable's error table, and the factor from the table's unit to its own.
_TABLES: dict[str, dict[V, float]] = {
    "wind": {V.U: 1, V.V: 1, V.U10M: 1, V.V10M: 1},
    "height": {V.GEOPOTENTIAL: GRAVITY, V.SURFACE_PRESSURE: GRAVITY * _AIR_DENSITY},
    "temperature": {V.TEMPERATURE: 1, V.T2M: 1},
}
_TABLE, _FACTOR = np.full(256, -1, np.int8), np.zeros(256)
for _index, _factors in enumerate(_TABLES.values()):
    _TABLE[list(_factors)], _FACTOR[list(_factors)] = _index, list(_factors.values())
_HUMIDITIES = np.isin(np.arange(256), (V.RELATIVE_HUMIDITY, V.RH2M, V.SPECIFIC_HUMIDITY))
# The tops (Pa) of the lower two layers of the persistence errors.
_LAYER_TOPS = np.array([70000, 25000])
_LAYER_TOPS_M, _HEIGHT = standard_height(_LAYER_TOPS), int(Coordinate.HEIGHT)


def assign_prescribed(batch: Batch, settings: Settings) -> None:
    """An error that came with a datum stays. One without any is not analysed, and is passive."""
    data, errors = batch.data, settings.errors
    table, obs_type = _TABLE.take(data.variable), batch.spread(batch.reports.obs_type)
    lacking = np.isnan(data.prescribed_error)
    rising = np.log(np.array(errors.levels_hpa[::-1]) * 100)
    present = {
        ObsType(number) for number in np.flatnonzero(np.bincount(batch.reports.obs_type)).tolist()
    }
    for index, name in enumerate(_TABLES):
        for kind in present:
            if row := getattr(getattr(errors, name), kind.name.lower(), ()):
                rows = np.flatnonzero((table == index) & (obs_type == kind.value) & lacking)
                error = np.interp(np.log(_pressure(data, rows)), rising, row[::-1])
                data.prescribed_error[rows] = error * _FACTOR.take(data.variable[rows])
    if len(rows := np.flatnonzero(_HUMIDITIES.take(data.variable) & lacking)):
        over_water = settings.humidity.saturation == "water"
        data.prescribed_error[rows] = _humidity_error(batch, rows, errors.humidity, over_water)
    if ObsType.SYNOP in present and len(rows := np.flatnonzero(data.variable == V.ZENITH_DELAY)):
        reported = np.nan_to_num(data.prescribed_error[rows], nan=errors.zenith_delay.unreported_m)
        data.prescribed_error[rows] = np.maximum(reported, errors.zenith_delay.min_m)
    unused = np.isnan(data.prescribed_error) & (data.status == Status.ACTIVE)
    data.status[unused] = Status.PASSIVE
    data.events |= unused * np.int32(DatumEvent.NOT_ANALYSED)


def _pressure(data: Data, rows: Array) -> Array:
    pressure = data.level[rows]
    heights = np.flatnonzero(data.coordinate[rows] == Coordinate.HEIGHT)
    if len(heights):
        pressure[heights] = standard_pressure(pressure[heights].clip(-5000, 100000))
    return np.asarray(pressure)


def _humidity_error(batch: Batch, rows: Array, errors: HumidityErrors, over_water: bool) -> Array:
    variable = batch.data.variable[rows]
    aloft, screen, relative = batch.beside(rows, V.TEMPERATURE, V.T2M, V.RELATIVE_HUMIDITY)
    at_surface = variable == V.RH2M
    temperature = np.where(at_surface, screen, aloft)
    relative = np.where(at_surface, batch.data.value[rows], relative)
    error = np.select(
        [temperature < 233, relative < 0.2, at_surface],
        [errors.cold, errors.dry, errors.surface],
        errors.upper_air,
    )
    if errors.method == "modelled":
        modelled = np.clip(0.54 - 0.0015 * temperature, 0.06, 0.18)
        error = np.where(np.isnan(temperature), error, modelled)
    q = np.flatnonzero(variable == V.SPECIFIC_HUMIDITY)
    saturation = humidity.saturation_ratio(
        temperature[q], _pressure(batch.data, rows[q]), over_water
    )
    error[q] *= humidity.specific_humidity_slope(relative[q], saturation)
    return error


def assign_persistence(batch: Batch, cycle_s: int, errors: ErrorSettings) -> None:
    """Humidity has no persistence error."""
    reports, data = batch.reports, batch.data
    day = moment(cycle_s).timetuple().tm_yday
    share = persistence_factor(reports.latitude, day, reports.time - cycle_s)
    greatest = np.array([getattr(errors.persistence, name) for name in _TABLES])
    data.persistence_error = np.empty(len(data))
    _persistence(
        (data.variable, data.coordinate, data.level, data.prescribed_error),
        batch.bounds(), share, greatest[_TABLE] * _FACTOR[:, None], data.persistence_error,
    )  # fmt: skip


@lean_kernel
def _persistence(
    data: tuple[Array, Array, Array, Array],
    bounds: Array,
    share: Array,
    greatest: Array,
    out: Array,
) -> None:
    """`greatest` has a row for each variable and a column for each layer."""
    variable, coordinate, level, prescribed = data
    for report in range(len(share)):
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            layer, by_height = 0, coordinate[at] == _HEIGHT
            for top in range(len(_LAYER_TOPS)):
                layer += (
                    level[at] > _LAYER_TOPS_M[top] if by_height else level[at] < _LAYER_TOPS[top]
                )
            error = greatest[variable[at] & 255, layer] * share[report]
            out[at] = error if np.isfinite(prescribed[at]) else np.nan


def assign_final(data: Data) -> None:
    data.final_error = np.sqrt(data.prescribed_error**2 + data.persistence_error**2)
