"""The groups that SYNOP, SHIP and BUOY share, and what a surface report is read into."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import chain
from math import nan
from typing import NamedTuple

import numpy as np

from obstream.formats.text.groups import number
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.physics.constants import KNOT, ZERO_CELSIUS
from obstream.physics.wind import steady_at_surface

# Code table 1855: the unit of the wind speed, in m/s.
WIND_UNITS = {"0": 1.0, "1": 1.0, "3": KNOT, "4": KNOT, "/": nan}
# Code table 1600: the lower limit (m) of each class of cloud base.
CLOUD_BASES = (0, 50, 100, 200, 300, 600, 1000, 1500, 2000, 2500)
# Code table 0264: the standard level (Pa) whose height a mountain station gives.
_STANDARD_LEVELS = {"1": 100000, "2": 92500, "5": 50000, "7": 70000, "8": 85000}
_SIGNS = {"0": 1, "1": -1}

# Beside the CMA's variables: values that need the station's height, or a level of their own.
STATION_PRESSURE, SEA_LEVEL_PRESSURE, ALTIMETER = "station", "sea level", "altimeter"
STANDARD_LEVEL, HEIGHT_FIGURES = "standard level", "height without its thousands"
CORRECTED, POSITION_VERDICT, TIME_VERDICT = "corrected", "position verdict", "time verdict"

ANEMOMETER_HEIGHT, MAXIMUM_PERIOD = "anemometer's height", "period of the maximum temperature"
HOUR_S, UNSTATED = 3600, 0

# A datum beyond the CMA: its variable, its period (s) or UNSTATED, and -1 for upward radiation.
OverPeriod = tuple[V, int, int]
Key = V | str | OverPeriod
Values = dict[Key, float]  # SI; what is absent or NaN is missing
Readers = Mapping[str, Callable[[str, Values], None]]  # by a group's first figure


class Surface(NamedTuple):
    """The values and cloud layers of one surface report."""

    values: Values
    layers: list[tuple[float, float, float]]  # of cloud: oktas, genus and base (m)
    doubts: Mapping[Key, int] | None = None  # the provider's verdicts


class Surfaces(NamedTuple):
    """The same of many reports, as columns. A key that none of them has may be absent."""

    values: dict[Key, Array]
    layers: Array
    layer_owner: Array  # each layer's report
    doubts: dict[Key, Array]


def as_columns(reports: list[Surface]) -> Surfaces:
    """Gather reports that were read one by one."""
    layers = [report.layers for report in reports]
    doubted = any(report.doubts for report in reports)
    return Surfaces(
        _columns([report.values for report in reports], nan),
        np.array(list(chain.from_iterable(layers))).reshape(-1, 3),
        np.arange(len(reports)).repeat(list(map(len, layers))),
        _columns([dict(report.doubts or {}) for report in reports], 0) if doubted else {},
    )


def _columns(records: list[Values], fill: float) -> dict[Key, Array]:
    keys = list(chain.from_iterable(records))
    index = {key: at for at, key in enumerate(set(keys))}
    grid = np.full((len(index), len(records)), fill)
    owner = np.arange(len(records)).repeat(list(map(len, records)))
    place = np.fromiter(map(index.__getitem__, keys), np.int64, len(keys))
    grid[place, owner] = np.fromiter(chain.from_iterable(map(dict.values, records)), float)
    return dict(zip(index, grid, strict=True))


def in_order(groups: list[str]) -> list[str]:
    """Keep the groups whose first figures rise, as they must within a section.

    One stray group loses itself, and its neighbour if either could be the stray. After more
    disorder, as from a lost section marker, nothing can be told apart.
    """
    groups = [group for group in groups if len(group) == 5 and group[0].isdigit()]
    if (at := _first_fall(groups)) == 0:
        return groups
    strays = [n for n in (at - 1, at) if not _first_fall(groups[:n] + groups[n + 1 :])]
    return [g for n, g in enumerate(groups) if n not in strays] if strays else groups[:at]


def _first_fall(groups: list[str]) -> int:
    for at in range(1, len(groups)):
        if groups[at][0] <= groups[at - 1][0]:
            return at
    return 0


def read_groups(groups: list[str], readers: Readers, values: Values) -> None:
    """Add to `values` what each group says, by the reader for its first figure."""
    for group in groups:
        if read := readers.get(group[0]):
            read(group, values)


@lru_cache(maxsize=2**13)
def temperature(group: str) -> float:
    """Read 1snTTT and its like, in K. A thermometer of whole degrees leaves out the tenths."""
    tenths = number(group[2:4]) * 10 if group[4] == "/" else number(group[2:])
    return _SIGNS.get(group[1], nan) * tenths / 10 + ZERO_CELSIUS


def wind(direction: str, speed: float, values: Values) -> None:
    """Add a wind to `values`, unless its direction is impossible.

    `direction` is in tens of degrees. As in BUFR, a variable wind has direction 0.
    """
    tens = 0 if direction == "99" else number(direction)
    if direction == "00" and steady_at_surface(speed):
        tens = 36
    if tens <= 36 or direction == "//":
        values[V.WIND_DIRECTION], values[V.WIND_SPEED] = tens * 10, speed


def precipitation(amount: float, hours: int, values: Values) -> None:
    """Add an amount (kg/m2) to `values`. The CMA has words only for that of six hours."""
    if hours == 6:
        values[V.RAIN_6H], values[V.RAIN_PERIOD] = amount, 6
    else:
        values[V.PRECIPITATION, hours * HOUR_S, 1] = amount


def _pressure(figures: str) -> float:
    tenths = number(figures[:3]) * 10 if figures[3] == "/" else number(figures)
    return 10 * (tenths + 10000 if tenths < 1000 else tenths if tenths >= 4000 else nan)


def _air(group: str, values: Values) -> None:
    values[V.T2M] = temperature(group)


def _humidity(group: str, values: Values) -> None:
    if group[1] != "9":
        values[V.DEW_POINT_2M] = temperature(group)
    elif (percent := number(group[2:])) <= 100:
        values[V.RH2M] = percent / 100


def _station_pressure(group: str, values: Values) -> None:
    values[STATION_PRESSURE] = _pressure(group[1:])


def _reduced_pressure(group: str, values: Values) -> None:
    if group[1] in "09":
        values[SEA_LEVEL_PRESSURE] = _pressure(group[1:])
    elif group[1] in _STANDARD_LEVELS:
        values[STANDARD_LEVEL] = _STANDARD_LEVELS[group[1]]
        values[HEIGHT_FIGURES] = number(group[2:])


def _tendency(group: str, values: Values) -> None:
    """Read 5appp, in Pa.

    Code table 0200: the pressure is higher after 0 to 3, the same after 4, and else lower.
    """
    change = number(group[2:]) * 10
    if change == 0 or group[1] in "01235678":
        values[V.PRESSURE_TENDENCY] = -change if group[1] >= "5" else change


AIR: Readers = {
    "1": _air,
    "2": _humidity,
    "3": _station_pressure,
    "4": _reduced_pressure,
    "5": _tendency,
}


def waves(group: str, values: Values) -> None:
    """Read PwPwHwHw. Measured waves come first, and estimated ones do not replace them."""
    period, height = number(group[1:3]), number(group[3:]) / 2
    if period < 99:
        values.setdefault(V.WAVE_PERIOD, period)
    if height >= 0:
        values.setdefault(V.WAVE_HEIGHT, height)
