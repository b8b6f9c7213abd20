"""Humidity, after ECMWF's IFS documentation CY25R1, Part I, sections 2.1.6 and 2.2.3.

Temperatures are in K, pressures in Pa, relative humidity in 0-1, specific humidity in kg/kg.
Unlike in that documentation, a dew point is over water however cold it is (WMO-No. 8).
"""

from typing import Literal

import numpy as np

from obstream.model.columns import Array
from obstream.physics.constants import IFS_EPSILON, IFS_VIRTUAL_FACTOR, TRIPLE_POINT

# What a relative humidity refers to: water, or the IFS's or the GFS's blend of water and ice.
Saturation = Literal["water", "mixed", "gfs"]
# So many K under the triple point a blend is all ice. Water's share grows by this power from there.
_BLENDS = {"mixed": (23.0, 2), "gfs": (20.0, 1)}
_AT_TRIPLE_POINT = 611.21  # Pa
# The factor and the pole (K) of Tetens's formula. The IFS's for water is 4 % low at -50 °C, so
# supercooled water has Bolton's (1980).
_WATER, _SUPERCOOLED, _ICE = (17.502, 32.19), (17.67, 29.65), (22.587, -0.7)
# Below this the formulas approach their pole; no air is so cold.
_COLDEST = 100.0


def saturation_pressure(temperature: Array, over_water: bool = False) -> Array:
    """Return the saturation vapour pressure (Pa) at a temperature (K), by Tetens's formula.

    It is over ice below 250.16 K, and blends into that over water up to 273.16 K, unless
    `over_water` is set. Below 100 K the result is NaN.
    """
    return saturation_over(temperature, "water" if over_water else "mixed")


def saturation_over(temperature: Array, saturation: Saturation) -> Array:
    """Return the vapour pressure (Pa) that this convention calls saturated at a temperature (K)."""
    temperature = np.where(temperature >= _COLDEST, temperature, np.nan)
    excess = temperature - TRIPLE_POINT
    factor, pole = _of_water(excess < 0)
    water = _AT_TRIPLE_POINT * np.exp(factor * excess / (temperature - pole))
    if saturation == "water":
        return np.asarray(water)
    ice = _AT_TRIPLE_POINT * np.exp(_ICE[0] * excess / (temperature - _ICE[1]))
    span, power = _BLENDS[saturation]
    share = np.clip(1 + excess / span, 0, 1) ** power
    return np.asarray(share * water + (1 - share) * ice)


def vapour_from_dew_point(dew_point: Array) -> Array:
    """Return the vapour pressure (Pa) of air with this dew point (K)."""
    return saturation_over(dew_point, "water")


def vapour_from_specific(specific: Array, pressure: Array) -> Array:
    """Return the vapour pressure (Pa) of air with this specific humidity and pressure (Pa)."""
    return np.asarray(specific * pressure / (IFS_EPSILON * (1 + IFS_VIRTUAL_FACTOR * specific)))


def specific_from_vapour(vapour: Array, pressure: Array) -> Array:
    """Return the specific humidity (kg/kg), or NaN unless the vapour has the lesser pressure."""
    pressure = np.where((pressure > 0) & (pressure > vapour), pressure, np.nan)
    return np.asarray(IFS_EPSILON * vapour / (pressure - (1 - IFS_EPSILON) * vapour))


def dew_point_from_vapour(vapour: Array) -> Array:
    """Return the dew point (K) at a vapour pressure (Pa), or NaN unless that is positive."""
    factor, pole = _of_water(vapour < _AT_TRIPLE_POINT)
    share = np.log(np.where(vapour > 0, vapour, np.nan) / _AT_TRIPLE_POINT) / factor
    return np.asarray((TRIPLE_POINT - pole * share) / (1 - share))


def relative_humidity(temperature: Array, dew_point: Array, over_water: bool = False) -> Array:
    """Return the vapour pressure as a fraction of that at saturation. Both inputs are in K.

    `over_water` chooses the saturation only.
    """
    saturated = saturation_pressure(temperature, over_water)
    return np.asarray(vapour_from_dew_point(dew_point) / saturated)


def referred_to(
    wanted: Saturation, relative: Array, given: Saturation, temperature: Array
) -> Array:
    """Convert a relative humidity from the `given` saturation to the `wanted` one."""
    if wanted == given:
        return relative
    ratio = saturation_over(temperature, given) / saturation_over(temperature, wanted)
    return np.asarray(relative * ratio)


def saturation_ratio(temperature: Array, pressure: Array, over_water: bool = False) -> Array:
    """Return the documentation's A (kg/kg), which is near the saturation specific humidity.

    A is Rd / Rv times the saturation vapour pressure over the pressure, and at most 0.5.
    """
    return vapour_ratio(saturation_pressure(temperature, over_water), pressure)


def vapour_ratio(saturated: Array, pressure: Array) -> Array:
    """Return the `saturation_ratio` from the `saturation_pressure` and the pressure, in Pa."""
    ratio = IFS_EPSILON * saturated / np.where(pressure > 0, pressure, np.nan)
    return np.asarray(np.minimum(0.5, ratio))


def specific_humidity(relative: Array, saturation: Array) -> Array:
    """Return the specific humidity (kg/kg) from the relative one and the `saturation_ratio`.

    The result is NaN where no air could hold so much vapour.
    """
    return np.asarray(relative * saturation / _dry_share(relative, saturation))


def relative_from_specific(specific: Array, saturation: Array) -> Array:
    """Return the relative humidity (0-1) from the specific one and the `saturation_ratio`."""
    return np.asarray(specific / (saturation * (1 + IFS_VIRTUAL_FACTOR * specific)))


def specific_humidity_slope(relative: Array, saturation: Array) -> Array:
    """Return the change of specific with relative humidity, the documentation's F1."""
    return np.asarray(saturation / _dry_share(relative, saturation) ** 2)


def saturation_growth(temperature: Array, over_water: bool = False) -> Array:
    """Return the fraction by which the `saturation_pressure` grows for each K."""
    warmer, colder = (saturation_pressure(temperature + step, over_water) for step in (0.5, -0.5))
    return np.asarray(np.log(warmer / colder))


def _of_water(supercooled: Array) -> tuple[Array, Array]:
    """Return the factor and the pole of Tetens's formula over water."""
    factor = np.where(supercooled, _SUPERCOOLED[0], _WATER[0])
    return factor, np.where(supercooled, _SUPERCOOLED[1], _WATER[1])


def _dry_share(relative: Array, saturation: Array) -> Array:
    share = 1 - relative * IFS_VIRTUAL_FACTOR * saturation
    return np.where(share > 0, share, np.nan)
