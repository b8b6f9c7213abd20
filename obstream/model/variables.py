"""The table of variables: one row holds all that is known of each, whatever the format."""

from collections.abc import Mapping
from enum import IntEnum, unique
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from obstream.model.columns import Array

# Numbers below this are ECMWF's, which other programs know. Those from here on are obstream's own.
FIRST_OWN_VARIABLE = 1000
# Every number is below this, as `Data.variable` has 16 bits.
VARIABLE_NUMBERS = 2**15


class VariableRow(NamedTuple):
    """What is known of a variable."""

    number: int
    meaning: str
    unit: str
    limits: tuple[float, float] | None = None
    """The lowest and highest possible value, which the limits check applies."""
    errors: Literal["wind", "height", "temperature", "humidity"] | None = None
    """Its table in the `[errors]` settings. A datum that gets no error is passive."""
    max_bias: float | None = None
    """The greatest station bias that is believed. Without one it cannot be corrected."""
    dependents: tuple[str, ...] = ()
    """The variables on the same level that stand or fall with it."""


_WIND = ("U", "V", "U10M", "V10M", "WIND_DIRECTION", "WIND_SPEED")
_HUMIDITY = ("RELATIVE_HUMIDITY", "SPECIFIC_HUMIDITY")


@unique
class Variable(IntEnum):
    """What a datum measures. Each member is its number in the CMA, and has its `row`."""

    row: VariableRow

    def __new__(cls, *fields: Any) -> Self:
        """Make a member that equals its number."""
        declared = VariableRow(*fields)
        member = int.__new__(cls, declared.number)
        member._value_, member.row = declared.number, declared
        return member

    # The limits lie outside the records of Vostok, Death Valley, the Gulf and Everest.
    GEOPOTENTIAL = VariableRow(
        1, "Geopotential", "m2/s2", (-15000, 600000), errors="height", max_bias=5000.0
    )
    TEMPERATURE = VariableRow(
        2,
        "Temperature aloft",
        "K",
        (163, 338),
        errors="temperature",
        max_bias=20.0,
        dependents=("DEW_POINT", *_HUMIDITY),
    )
    U = VariableRow(
        3, "Eastward wind aloft", "m/s", (-185, 185), errors="wind", max_bias=20.0, dependents=_WIND
    )
    V = VariableRow(
        4,
        "Northward wind aloft",
        "m/s",
        (-185, 185),
        errors="wind",
        max_bias=20.0,
        dependents=_WIND,
    )
    U_SHEAR = VariableRow(5, "Shear of the eastward wind", "1/s")
    V_SHEAR = VariableRow(6, "Shear of the northward wind", "1/s")
    SPECIFIC_HUMIDITY = VariableRow(
        7,
        "Specific humidity",
        "kg/kg",
        (0, 0.045),
        errors="humidity",
        max_bias=0.01,
        dependents=_HUMIDITY,
    )
    VERTICAL_SPEED = VariableRow(8, "Vertical speed", "m/s", (-40, 40))
    PRECIPITABLE_WATER = VariableRow(9, "Precipitable water", "kg/m2", (0, 110))
    SURFACE_TEMPERATURE = VariableRow(11, "Sea or skin temperature", "K", (173, 363))
    LAYER_HUMIDITY = VariableRow(19, "Relative humidity of a layer", "0-1", (0, 1.1))
    # Cold air holds this much with respect to ice.
    RELATIVE_HUMIDITY = VariableRow(
        29,
        "Relative humidity aloft",
        "0-1",
        (0, 1.8),
        errors="humidity",
        max_bias=0.5,
        dependents=_HUMIDITY,
    )
    PRESSURE_TENDENCY = VariableRow(30, "Pressure tendency", "Pa/3h", (-5000, 5000))
    T2M = VariableRow(
        39,
        "Temperature at 2 m",
        "K",
        (178, 333),
        errors="temperature",
        max_bias=20.0,
        dependents=("DEW_POINT_2M", "RH2M"),
    )
    DEW_POINT_2M = VariableRow(40, "Dew point at 2 m", "K", (168, 311), dependents=("RH2M",))
    U10M = VariableRow(
        41,
        "Eastward wind at 10 m",
        "m/s",
        (-90, 90),
        errors="wind",
        max_bias=20.0,
        dependents=_WIND,
    )
    V10M = VariableRow(
        42,
        "Northward wind at 10 m",
        "m/s",
        (-90, 90),
        errors="wind",
        max_bias=20.0,
        dependents=_WIND,
    )
    VIRTUAL_TEMPERATURE = VariableRow(56, "Virtual temperature", "K", (163, 338))
    THICKNESS = VariableRow(57, "Thickness of a layer", "m2/s2")
    RH2M = VariableRow(
        58, "Relative humidity at 2 m", "0-1", (0, 1.1), errors="humidity", max_bias=0.5
    )
    DEW_POINT = VariableRow(59, "Dew point aloft", "K", (120, 311), dependents=_HUMIDITY)
    PAST_WEATHER = VariableRow(60, "Past weather", "code")
    PRESENT_WEATHER = VariableRow(61, "Present weather", "code")
    VISIBILITY = VariableRow(62, "Visibility", "m")
    HIGH_CLOUD_TYPE = VariableRow(63, "Type of high cloud", "code")
    MIDDLE_CLOUD_TYPE = VariableRow(64, "Type of middle cloud", "code")
    LOW_CLOUD_TYPE = VariableRow(65, "Type of low cloud", "code")
    CLOUD_BASE = VariableRow(66, "Base of the lowest cloud", "m")
    LOW_CLOUD_AMOUNT = VariableRow(67, "Amount of low cloud", "okta")
    CLOUD_LAYER_BASE = VariableRow(68, "Base of a cloud layer", "m")
    CLOUD_LAYER_TYPE = VariableRow(69, "Type of a cloud layer", "code")
    CLOUD_LAYER_AMOUNT = VariableRow(70, "Amount of a cloud layer", "okta")
    SNOW_DEPTH = VariableRow(71, "Snow depth", "m", (0, 15))
    GROUND_STATE = VariableRow(72, "State of the ground", "code")
    GROUND_TEMPERATURE = VariableRow(73, "Minimum temperature at the ground", "K", (173, 333))
    PHENOMENON = VariableRow(74, "Special phenomenon", "code")
    PHENOMENON_DETAIL = VariableRow(75, "Detail of the special phenomenon", "code")
    ICING_RATE = VariableRow(76, "Rate of icing on a ship", "code")
    ICE_THICKNESS = VariableRow(77, "Thickness of ice on a ship", "m")
    ICING_CAUSE = VariableRow(78, "Cause of icing on a ship", "code")
    RAIN_PERIOD = VariableRow(79, "Period of the precipitation", "h")
    RAIN_6H = VariableRow(80, "Precipitation in 6 hours", "kg/m2", (0, 1200))
    MAXIMUM_TEMPERATURE = VariableRow(81, "Maximum temperature", "K", (178, 333))
    SHIP_SPEED = VariableRow(82, "Speed of a ship", "m/s", (0, 40))
    SHIP_DIRECTION = VariableRow(83, "Course of a ship", "degree", (0, 360))
    WAVE_HEIGHT = VariableRow(84, "Wave height", "m", (0, 35))
    WAVE_PERIOD = VariableRow(85, "Wave period", "s")
    WAVE_DIRECTION = VariableRow(86, "Wave direction", "degree", (0, 360))
    TOTAL_CLOUD = VariableRow(91, "Total cloud amount", "okta")
    SNOWFALL_6H = VariableRow(92, "Snowfall in 6 hours", "m", (0, 3))
    SURFACE_PRESSURE = VariableRow(
        110,
        "Station or sea-level pressure",
        "Pa",
        (30000, 110000),
        errors="height",
        max_bias=5000.0,
    )
    WIND_DIRECTION = VariableRow(111, "Wind direction", "degree", (0, 360), dependents=_WIND)
    WIND_SPEED = VariableRow(112, "Wind speed", "m/s", (0, 185), dependents=_WIND)
    BRIGHTNESS_TEMPERATURE = VariableRow(119, "Brightness temperature", "K")
    SATELLITE_CLOUD = VariableRow(121, "Cloud amount from a satellite", "%")
    BACKSCATTER = VariableRow(122, "Backscatter", "dB")
    AMBIGUOUS_V = VariableRow(124, "Ambiguous northward wind", "m/s")
    AMBIGUOUS_U = VariableRow(125, "Ambiguous eastward wind", "m/s")
    # The producer's solutions, kept for monitoring. 124 and 125 are obstream's.
    AMBIGUOUS_DIRECTION = VariableRow(126, "Ambiguous wind direction", "degree", (0, 360))
    AMBIGUOUS_SPEED = VariableRow(127, "Ambiguous wind speed", "m/s", (0, 90))
    ZENITH_DELAY = VariableRow(128, "Zenith total delay", "m", (0.7, 3.2), max_bias=0.2)
    OZONE = VariableRow(130, "Ozone of a layer", "DU", (0, 800))
    BENDING_ANGLE = VariableRow(162, "Bending angle", "rad", (-0.0005, 0.08))
    # Each of these has its `Data.period`. An amount of 6 hours is `RAIN_6H`.
    PRECIPITATION = VariableRow(1011, "Precipitation in another period", "kg/m2", (0, 2000))
    GUST_SPEED = VariableRow(1012, "Speed of the highest gust", "m/s", (0, 120))
    GUST_DIRECTION = VariableRow(1013, "Direction of the highest gust", "degree", (0, 360))
    MINIMUM_TEMPERATURE = VariableRow(1014, "Minimum temperature", "K", (178, 333))
    SUNSHINE = VariableRow(1015, "Duration of sunshine", "s", (0, 86400))
    GLOBAL_RADIATION = VariableRow(1016, "Global solar radiation", "J/m2", (-1e6, 6e7))
    DIFFUSE_RADIATION = VariableRow(1017, "Diffuse solar radiation", "J/m2", (-1e6, 6e7))
    DIRECT_RADIATION = VariableRow(1018, "Direct solar radiation", "J/m2", (-1e6, 1.2e8))
    # These are positive downward. A report may have the first two for each direction.
    LONG_WAVE_RADIATION = VariableRow(1019, "Long-wave radiation", "J/m2", (-7e7, 7e7))
    SHORT_WAVE_RADIATION = VariableRow(1020, "Short-wave radiation", "J/m2", (-6e7, 6e7))
    NET_RADIATION = VariableRow(1021, "Net radiation", "J/m2", (-6e7, 6e7))
    REFRACTIVITY = VariableRow(1022, "Refractivity", "N-units", (0, 500))
    # The least is COSMO's. Below it, the error of the hydrostatic delay outweighs the vapour.
    WATER_VAPOUR = VariableRow(1040, "Water vapour above a GNSS antenna", "kg/m2", (2, 110))


# The forms in which one sensor's humidity may be given.
HUMIDITY_ALOFT = (Variable.SPECIFIC_HUMIDITY, Variable.RELATIVE_HUMIDITY, Variable.DEW_POINT)
HUMIDITY_AT_SCREEN = (Variable.RH2M, Variable.DEW_POINT_2M)
HUMIDITY_FORMS = (*HUMIDITY_ALOFT, *HUMIDITY_AT_SCREEN)

# The table's columns, for the variables that have an entry in them.
UNITS = {int(variable): variable.row.unit for variable in Variable}
LIMITS = {variable: variable.row.limits for variable in Variable if variable.row.limits}
CORRECTABLE = {variable: variable.row.max_bias for variable in Variable if variable.row.max_bias}
DEPENDENTS = {
    variable: tuple(Variable[name] for name in variable.row.dependents)
    for variable in Variable
    if variable.row.dependents
}


def by_variable(entries: Mapping[Variable, float], default: float, dtype: DTypeLike) -> Array:
    """Return an array with each variable's entry at its number, and the default elsewhere.

    Both ends hold the default, so `take(numbers, mode="clip")` is right for any number.
    """
    table = np.full(max(Variable) + 2, default, dtype)
    table[list(entries)] = list(entries.values())
    return table
