"""Observed minus first guess, for each datum that has an operator."""

from collections.abc import Callable

import numpy as np

from obstream.formats.grib_fields import Quantity as Q
from obstream.handlers.cutoff.background.fields import Background, Points
from obstream.handlers.cutoff.background.gnss import Rays, above_antennas
from obstream.handlers.cutoff.background.operators import Aloft, AtStation, precipitable_water
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Coordinate, ObsType
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, groups_of, mixed
from obstream.model.flags import DatumEvent, Level, Verdict, final_verdict
from obstream.model.variables import by_variable
from obstream.physics.relative_humidity import water_factor


class _OperatorInput:
    """The data that one operator is asked about."""

    def __init__(self, batch: Batch, rows: Array, points: Points, fields: Background) -> None:
        self._batch = batch
        self._data = batch.data
        self._rows = rows
        self._points, self._fields = points, fields

    def aloft(self) -> Aloft:
        level, coordinate = self._data.level[self._rows], self._data.coordinate[self._rows]
        pressure = np.where(coordinate == Coordinate.PRESSURE, level, np.nan)
        if len(rows := np.flatnonzero(coordinate == Coordinate.HEIGHT)):
            pressure[rows] = self._fields.pressure_at(self._points.take(rows), level[rows])
        return Aloft(self._fields, self._points, pressure)

    def station(self) -> AtStation:
        height = self._batch.spread(self._batch.reports.altitude)[self._rows]
        return AtStation(self._fields, self._points, height)

    def relative_humidity(self, air: Aloft | AtStation) -> Array:
        """Return the first guess over what each observed value refers to."""
        over_water = water_factor(self._batch, self._rows) == 1
        if over_water.all():
            return air.relative_humidity("water")
        return np.where(over_water, air.relative_humidity("water"), air.relative_humidity("mixed"))

    def wind(self) -> Array:
        return self._component(*self.aloft().wind())

    def level_pressure(self) -> Array:
        return self._data.pressure()[self._rows]

    def surface_wind(self) -> Array:
        return self._component(*self._fields.wind(self._points))

    def _component(self, u: Array, v: Array) -> Array:
        return np.where(
            np.isin(self._data.variable[self._rows], (V.U, V.U10M, V.AMBIGUOUS_U)), u, v
        )

    def pressure(self) -> Array:
        data, rows = self._data, self._rows
        height = np.where(data.coordinate[rows] == Coordinate.HEIGHT, data.level[rows], np.nan)
        # Not by the pressure code: the CMA has none for a buoy, and `screen` must find the same.
        reduced = height == 0
        owner = self._batch.owner()
        screen = np.flatnonzero(data.variable == V.T2M)
        screen = screen[final_verdict(data.flags[screen]) < Verdict.PROBABLY_INCORRECT]
        temperature = np.full(len(self._batch), np.nan)
        temperature[owner[screen]] = data.value[screen]

        def at(which: Array) -> AtStation:
            points = self._points.take(np.flatnonzero(which))
            return AtStation(self._fields, points, height[which])

        guess = np.empty(len(rows))
        guess[reduced] = at(reduced).sea_level_pressure()
        guess[~reduced] = at(~reduced).station_pressure(temperature[owner[rows[~reduced]]])
        return guess

    def thickness(self) -> Array:
        return self._fields.thickness(self._points, *self._layer())

    def water(self) -> Array:
        return precipitable_water(self._fields, self._points, *self._layer())

    def zenith_delay(self) -> Array:
        dry, wet, _ = above_antennas(self._batch, self._rows, self._fields)
        return np.asarray(dry + wet)

    def rays(self) -> Rays:
        return Rays(self._batch, self._rows, self._fields)

    def _layer(self) -> tuple[Array, Array]:
        return self._data.second_level[self._rows], self._data.level[self._rows]


_OPERATORS: dict[tuple[V, ...], Callable[[_OperatorInput], Array]] = {
    (V.GEOPOTENTIAL,): lambda data: data.aloft().geopotential(),
    (V.TEMPERATURE,): lambda data: data.aloft().temperature(),
    (V.VIRTUAL_TEMPERATURE,): lambda data: data.aloft().virtual_temperature(),
    (V.SPECIFIC_HUMIDITY,): lambda data: data.aloft().specific_humidity(),
    (V.RELATIVE_HUMIDITY,): lambda data: data.relative_humidity(data.aloft()),
    (V.DEW_POINT,): lambda data: data.aloft().dew_point(),
    (V.U, V.V): _OperatorInput.wind,
    (V.THICKNESS,): _OperatorInput.thickness,
    (V.PRECIPITABLE_WATER,): _OperatorInput.water,
    (V.SURFACE_PRESSURE,): _OperatorInput.pressure,
    (V.T2M,): lambda data: data.station().temperature(),
    (V.RH2M,): lambda data: data.relative_humidity(data.station()),
    (V.DEW_POINT_2M,): lambda data: data.station().dew_point(),
    (V.U10M, V.V10M, V.AMBIGUOUS_U, V.AMBIGUOUS_V): _OperatorInput.surface_wind,
    (V.ZENITH_DELAY,): _OperatorInput.zenith_delay,
    (V.REFRACTIVITY,): lambda data: data.rays().refractivity(),
    (V.BENDING_ANGLE,): lambda data: data.rays().bending_angle(),
}
# A sounding's surface level comes from the station's screen and mast, not from the free air.
_AT_LAUNCH: dict[tuple[V, ...], Callable[[_OperatorInput], Array]] = {
    (V.TEMPERATURE,): lambda data: data.station().temperature(),
    (V.SPECIFIC_HUMIDITY,): lambda data: data.station().specific_humidity(data.level_pressure()),
    (V.GEOPOTENTIAL,): lambda data: data.station().geopotential(data.level_pressure()),
    (V.RELATIVE_HUMIDITY,): lambda data: data.relative_humidity(data.station()),
    (V.DEW_POINT,): lambda data: data.station().dew_point(),
    (V.U, V.V): _OperatorInput.surface_wind,
}
_OPERATOR = by_variable(
    {v: index for index, variables in enumerate(_OPERATORS) for v in variables}, -1, np.int8
)


def assign_departures(batch: Batch, fields: Background) -> None:
    """Fill in the departures and the orography, keeping what `in_advance` did that still holds."""
    reports, data = batch.reports, batch.data
    wanted = _OPERATOR.take(data.variable, mode="clip") >= 0
    stale = np.ones(len(batch), bool)
    if reports.uses("first_guess_mark") and fields.stacks:
        stale = reports.first_guess_mark != _marks(batch, fields)
    if stale.all():
        reports.orography, data.first_guess_departure = _computed(batch, fields)
    elif stale.any():
        again = _computed(batch.take(stale), fields)
        reports.orography[stale], data.first_guess_departure[batch.spread(stale)] = again
    missing = wanted & np.isnan(data.first_guess_departure) & np.isfinite(data.value)
    data.events[missing] |= DatumEvent.MISSING_FIRST_GUESS


def withdraw_departures(batch: Batch) -> None:
    """Remove what `assign_departures` filled in."""
    batch.data.events &= ~int(DatumEvent.MISSING_FIRST_GUESS)
    batch.data.first_guess_departure[:] = batch.reports.orography[:] = np.nan


def in_advance(batch: Batch, fields: Background) -> Batch:
    """Return the reports with their departures, and a mark of what these were made from.

    The given batch is not changed, as it may be another cycle's too.
    """
    if not (_OPERATOR.take(batch.data.variable, mode="clip") >= 0).any():
        return batch
    compared = Batch(
        Reports(len(batch), **batch.reports.filled()), Data(len(batch.data), **batch.data.filled())
    )
    compared.reports.orography, compared.data.first_guess_departure = _computed(compared, fields)
    compared.reports.first_guess_mark = _marks(compared, fields)
    return compared


def _computed(batch: Batch, fields: Background) -> tuple[Array, Array]:
    data = batch.data
    departure = np.full(len(batch.data), np.nan)
    if not fields.stacks:
        return np.full(len(batch), np.nan), departure
    operator = _OPERATOR.take(data.variable, mode="clip")
    wanted = np.flatnonzero(operator >= 0)
    operators = list(_OPERATORS.values())
    # Values that failed their checks come here too, and may be anything.
    with np.errstate(all="ignore"):
        stations = Points.of(batch.reports)
        points = _drifted(batch, wanted, stations)
        for members in groups_of(operator[wanted]):
            rows = wanted[members]
            operator_input = _OperatorInput(batch, rows, points.take(members), fields)
            departure[rows] = data.value[rows] - operators[operator[rows[0]]](operator_input)
        at_launch = _at_launch(batch, wanted)
        for variables, at_station in _AT_LAUNCH.items():
            members = at_launch[np.isin(data.variable[wanted[at_launch]], variables)]
            if len(rows := wanted[members]):
                guess = at_station(_OperatorInput(batch, rows, points.take(members), fields))
                departure[rows] = np.where(
                    np.isnan(guess), departure[rows], data.value[rows] - guess
                )
        departure[np.isinf(departure)] = np.nan
        return fields.surface(Q.OROGRAPHY, stations), departure


def _at_launch(batch: Batch, rows: Array) -> Array:
    """Return the places in `rows` of the data on a sounding's surface level."""
    sounding = batch.spread(np.isin(batch.reports.obs_type, (ObsType.TEMP, ObsType.PILOT)))[rows]
    surface = np.maximum(batch.data.level_code[rows], 0) & Level.SURFACE > 0
    return np.flatnonzero(sounding & surface)


def _drifted(batch: Batch, rows: Array, stations: Points) -> Points:
    reports = batch.reports
    owner = batch.owner()[rows]
    filled = batch.data.filled()
    north, east, later = (
        np.nan_to_num(filled[name][rows]) if name in filled else 0
        for name in ("latitude_shift", "longitude_shift", "time_shift")
    )
    if not (np.any(north) or np.any(east) or np.any(later)):
        return stations.take(owner)
    latitude, longitude = reports.latitude[owner] + north, reports.longitude[owner] + east
    over = np.abs(latitude) > 90
    latitude = np.where(over, np.copysign(180, latitude) - latitude, latitude)
    return Points(latitude, longitude + 180 * over, reports.time[owner] + np.asarray(later, float))


def _marks(batch: Batch, fields: Background) -> Array:
    """Hash the fields with all that a report's departures depend on, so any change shows."""
    reports, data = batch.reports, batch.data
    of_data = _hashed(np.zeros(len(data), np.uint64), data.variable, data.value, data.level)
    start = batch.total(of_data.view(np.int64)).view(np.uint64) ^ np.uint64(
        int(fields.digest[:16], 16)
    )
    # A merge or a correction gives a new digest, which so stands for the other columns.
    words = reports.digest_words()
    start ^= words[:, 0] + words[:, 1]
    place = (reports.time, reports.latitude, reports.longitude, reports.altitude)
    return np.asarray(_hashed(start, *place).view(np.int64) | 1)


def _hashed(keys: Array, *columns: Array) -> Array:
    return mixed((np.asarray(values, float) for values in columns), keys)
