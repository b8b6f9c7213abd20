"""Values beyond anything observed on Earth."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from obstream.config.checks import LimitsCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.jit import lean_kernel
from obstream.model.batch import Data
from obstream.model.codes import GROUPS
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import VALUE_SUBSTITUTED, DatumEvent
from obstream.model.variables import LIMITS, by_variable
from obstream.physics.relative_humidity import water_factor

# One range serves for levels in Pa and in m.
_LEVELS = (-1000, 115000)
_SUNSHINE_STEP_S = 360  # SYNOP gives tenths of an hour
# The world records of precipitation (kg/m2) grow with about the root of the period.
_RAIN_IN_AN_HOUR = 500
_WIND_10M = (V.U10M, V.V10M)
_ROUNDING = 1e-9  # m/s; components do not give back their speed exactly
_MOISTURE = (V.SPECIFIC_HUMIDITY, V.RELATIVE_HUMIDITY, V.RH2M, V.PRECIPITABLE_WATER)


def check(subject: CheckInput, settings: LimitsCheck) -> Iterator[Finding]:
    """Find the values outside their variable's limits, zero humidities and impossible levels."""
    data = subject.data
    low, high = _limits(tuple(settings.ranges.items()))
    outside = np.empty(len(data), bool)
    _mark_outside(data.variable, data.value, low, high, outside)
    fastest = max(abs(bound[component]) for bound in (low, high) for component in _WIND_10M)
    outside[_faster_than(subject, fastest)] = True
    rows = np.flatnonzero(outside)
    if len(moist := rows[data.variable[rows] == int(V.RH2M)]):
        # The limit is over water: a winter fog is well over saturation over ice.
        over_water = data.value[moist] * water_factor(subject.batch, moist)
        outside[moist] = (over_water < low[V.RH2M]) | (over_water > high[V.RH2M])
        rows = rows[outside[rows]]
    if data.uses("rdb_flags"):
        rows = rows[data.rdb_flags[rows] & VALUE_SUBSTITUTED == 0]
    yield Finding(rows[subject.sound[rows]])
    if data.uses("period"):
        rows = _too_much_for_the_period(data)
        yield Finding(rows[subject.sound[rows]])
    if settings.reject_zero_humidity:
        # No air is wholly dry: a 0 comes from a dead sensor, or stands for "missing".
        rows = np.flatnonzero(data.value == 0)
        yield Finding(rows[among(data.variable[rows], _MOISTURE) & subject.sound[rows]])
    rows = np.flatnonzero((data.level < _LEVELS[0]) | (data.level > _LEVELS[1]))
    # Satellites have coordinates of their own, such as a ray's distance from the Earth's centre.
    rows = rows[among(subject.reports.obs_type[subject.owner[rows]], GROUPS["conv"])]
    yield Finding(rows, event=DatumEvent.LEVEL_OUT_OF_RANGE)


@lru_cache(maxsize=8)
def _limits(ranges: tuple[tuple[str, tuple[float, float]], ...]) -> tuple[Array, Array]:
    """Return each variable's lowest and highest value, with the settings' ranges in their place."""
    limits = LIMITS | {V[name.upper()]: bounds for name, bounds in ranges}
    low = by_variable({v: bounds[0] for v, bounds in limits.items()}, -np.inf, float)
    return low, by_variable({v: bounds[1] for v, bounds in limits.items()}, np.inf, float)


def _faster_than(subject: CheckInput, fastest: float) -> Array:
    """Return the components of the 10 m winds whose speed is over this (m/s)."""
    data = subject.data
    rows = np.flatnonzero(among(data.variable, _WIND_10M) & subject.sound)
    # The larger component must be over so much, which very few are.
    if not len(rows := rows[np.abs(data.value[rows]) > fastest / np.sqrt(2)]):
        return rows
    eastward = data.variable[rows] == int(V.U10M)
    other = np.where(eastward, subject.beside(rows, V.V10M), subject.beside(rows, V.U10M))
    return np.asarray(rows[np.hypot(data.value[rows], other) > fastest + _ROUNDING])


def _too_much_for_the_period(data: Data) -> Array:
    rows = np.flatnonzero(among(data.variable, (V.SUNSHINE, V.PRECIPITATION)))
    period, sunshine = data.period[rows], data.variable[rows] == int(V.SUNSHINE)
    most = np.where(sunshine, period + _SUNSHINE_STEP_S, _RAIN_IN_AN_HOUR * np.sqrt(period / 3600))
    return np.asarray(rows[data.value[rows] > most])


@lean_kernel
def _mark_outside(variable: Array, value: Array, low: Array, high: Array, outside: Array) -> None:
    for at in range(len(value)):
        number = min(max(variable[at], 0), len(low) - 1)
        outside[at] = (value[at] < low[number]) | (value[at] > high[number])
