"""The ICAO standard atmosphere (ICAO Doc 7488), up to 47 km and extended beyond both ends."""

import numpy as np
from numpy.typing import ArrayLike

from obstream.model.columns import Array
from obstream.physics.constants import (
    GRAVITY,
    ICAO_GAS_CONSTANT,
    STANDARD_LAPSE_RATE,
    STANDARD_PRESSURE,
    STANDARD_TEMPERATURE,
)

# Each layer's base: geopotential height (m), temperature (K), lapse (K/m), pressure (Pa).
_LAYERS = np.array(
    [
        (0.0, STANDARD_TEMPERATURE, -STANDARD_LAPSE_RATE, STANDARD_PRESSURE),
        (11000.0, 216.65, 0.0, 22632.04),
        (20000.0, 216.65, 0.001, 5474.88),
        (32000.0, 228.65, 0.0028, 868.016),
    ]
)
_BY_LAYER = _LAYERS.T.copy()
_UPPER_BASES_M, _UPPER_BASES_NEGATED_PA = _BY_LAYER[0, 1:], -_BY_LAYER[3, 1:]


def standard_pressure(height: ArrayLike) -> Array:
    """Return the pressure (Pa) at a pressure altitude or flight level (m)."""
    if not (height := np.array(height, float)).size:
        return height
    layer = _UPPER_BASES_M.searchsorted(height, "right")
    base, temperature, lapse, pressure = _BY_LAYER.take(layer, axis=1)
    rise = np.asarray((height - base) / temperature)
    np.divide(np.log1p(lapse * rise), lapse, out=rise, where=lapse != 0)
    return np.asarray(pressure * np.exp(-GRAVITY / ICAO_GAS_CONSTANT * rise))


def standard_height(pressure: ArrayLike) -> Array:
    """Return the pressure altitude (m) of a pressure (Pa); NaN unless that is positive."""
    if not (pressure := np.array(pressure, float)).size:
        return pressure
    pressure[pressure <= 0] = np.nan
    layer = _UPPER_BASES_NEGATED_PA.searchsorted(-pressure, "right")
    base, temperature, lapse, base_pressure = _BY_LAYER.take(layer, axis=1)
    rise = np.asarray(ICAO_GAS_CONSTANT / GRAVITY * np.log(base_pressure / pressure))
    np.divide(np.expm1(lapse * rise), lapse, out=rise, where=lapse != 0)
    return np.asarray(base + temperature * rise)


def pressure_from_altimeter(setting: Array, elevation: Array) -> Array:
    """Return the pressure (Pa) at an aerodrome's elevation (m) from its QNH (Pa).

    QNH is the setting at which a standard altimeter on the ground shows the elevation.
    """
    return standard_pressure(standard_height(setting) + elevation)


def altimeter_setting(pressure: Array, elevation: Array) -> Array:
    """Return the altimeter setting (Pa) of a station's pressure (Pa) and elevation (m).

    This is the US formula, which DART's forward operator uses too. It allows 0.3 hPa for the
    altimeter's height above the runway.
    """
    exponent, per_metre = 0.190284, 8.4228807e-5
    reduced = (pressure / 100 - 0.3) ** exponent + per_metre * elevation
    return np.asarray(100 * reduced ** (1 / exponent))
