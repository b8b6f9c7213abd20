"""NMC's limits by level (DiMego et al., Table 4), widened by margins for the whole globe."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import LevelLimitsCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.codes import Coordinate, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent, Level, Verdict
from obstream.physics.atmosphere import standard_height, standard_pressure
from obstream.physics.constants import GRAVITY, KNOT, ZERO_CELSIUS

# hPa; reference height and the departures from it (m); temperatures (°C); wind speed (kt).
_TABLE = np.array(
    [
        (10, 31053, -4050, 1950, -95, 15, 150),
        (20, 26481, -2980, 1520, -95, 5, 150),
        (30, 23893, -2890, 1610, -95, -5, 150),
        (50, 20632, -2230, 970, -95, -15, 150),
        (70, 18486, -1990, 1110, -95, -25, 150),
        (100, 16206, -2206, 1294, -95, -30, 175),
        (150, 13618, -1524, 915, -85, -30, 200),
        (200, 11784, -1524, 915, -78, -30, 225),
        (250, 10359, -1524, 915, -76, -25, 225),
        (300, 9159, -1433, 793, -72, -20, 225),
        (400, 7181, -1311, 610, -66, -10, 175),
        (500, 5572, -1067, 549, -57, 5, 150),
        (700, 3016, -915, 457, -50, 30, 100),
        (850, 1457, -823, 396, -50, 45, 80),
        (1000, 113, -671, 488, -65, 60, 60),
    ],
    float,
)
_PRESSURE = _TABLE[:, 0] * 100
_LOG_PRESSURE = np.log(_PRESSURE)
_LOWEST, _HIGHEST = _TABLE[:, 1] + _TABLE[:, 2:4].T - standard_height(_PRESSURE)
_COLDEST, _WARMEST = _TABLE[:, 4:6].T + ZERO_CELSIUS
_FASTEST = _TABLE[:, 6] * KNOT
# The air this near (Pa) a station takes after the ground, as on the Antarctic and Tibetan plateaus.
_NEAR_GROUND = 10000
_FEWEST_HEIGHTS = 3
_PILOT_STEP = 300  # the text code's unit of height, m


def _outside(values: Array, pressure: Array, low: Array, high: Array, margin: float) -> Array:
    """Return the indices of the values beyond limits that are interpolated in ln p."""
    # Most values lie within the narrowest limits, which spares their interpolation.
    at = np.flatnonzero((values < low.max() - margin) | (values > high.min() + margin))
    if not len(at):
        return at
    place, values = np.log(pressure[at]), values[at]
    below = values < np.interp(place, _LOG_PRESSURE, low) - margin
    return at[below | (values > np.interp(place, _LOG_PRESSURE, high) + margin)]


def _metres_for_geopotential(subject: CheckInput) -> Array:
    """Return the winds of soundings whose geopotentials are all steps of the PILOT code."""
    data, winds = subject.data, subject.rows(V.WIND_SPEED)
    winds = winds[data.coordinate.take(winds) == int(Coordinate.HEIGHT)]
    if not len(winds := winds[subject.is_sonde[subject.owner[winds]]]):
        return winds
    # Their lowest level is put at 0 m, whatever the station's height. It is no evidence.
    rows = winds[(data.level[winds] > 0) & (data.level_code[winds] != Level.SURFACE)]
    steps, report = data.level[rows] * GRAVITY / _PILOT_STEP, subject.owner[rows]
    whole = np.bincount(report, np.abs(steps - np.rint(steps)) < 1e-9)
    # One level is enough: a part may have no more, and its wind belongs ten times as high.
    mostly = whole > 0.75 * np.bincount(report)
    return np.asarray(winds[np.isin(subject.owner[winds], np.flatnonzero(mostly))])


def check(subject: CheckInput, settings: LevelLimitsCheck) -> Iterator[Finding]:
    """Yield the temperatures, heights and winds outside the range for their level."""
    reports, value, owner = subject.reports, subject.data.value, subject.owner

    def not_dropped(rows: Array) -> Array:
        """Sondes are dropped into tropical cyclones, whose winds and heights beat the table."""
        dropped = reports.platform == Platform.DROPSONDE
        return np.asarray(rows[~dropped[owner[rows]]]) if dropped.any() else rows

    if subject.has_sondes:
        yield Finding(_metres_for_geopotential(subject), event=DatumEvent.LEVEL_OUT_OF_RANGE)

    if len(rows := subject.rows(V.TEMPERATURE)):
        pressure = subject.pressure(rows)
        at = _outside(value[rows], pressure, _COLDEST, _WARMEST, settings.temperature_margin_k)
        if len(at):
            report = owner[rows[at]]
            ground = standard_pressure(np.nan_to_num(reports.altitude[report]).clip(-500, 9000))
            grounded = among(reports.platform[report], (Platform.TEMP, Platform.PROFILER))
            yield Finding(rows[at[~grounded | (pressure[at] < ground - _NEAR_GROUND)]])

    if len(rows := subject.rows(V.U)):
        speed = np.sqrt(value[rows] ** 2 + subject.northward(rows) ** 2)
        at = _outside(
            speed, subject.pressure(rows), 0 * _FASTEST, _FASTEST, settings.wind_margin_ms
        )
        yield Finding(not_dropped(rows[at]))

    if len(rows := not_dropped(subject.rows(V.GEOPOTENTIAL))):
        pressure = subject.pressure(rows)
        departure = value[rows] / GRAVITY - standard_height(pressure)
        failed = rows[_outside(departure, pressure, _LOWEST, _HIGHEST, settings.height_margin_m)]
        yield Finding(failed)
        if len(failed) < _FEWEST_HEIGHTS:
            return
        # Heights in a wrong unit pass near the ground, where they are small.
        wrong, given = (np.bincount(owner[r], minlength=len(reports)) for r in (failed, rows))
        mostly = (wrong >= _FEWEST_HEIGHTS) & (2 * wrong > given)
        yield Finding(rows[mostly[owner[rows]]], Verdict.PROBABLY_INCORRECT)
