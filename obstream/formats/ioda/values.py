"""The groups ObsValue and ObsError of an observation space. A missing number is NaN."""

import numpy as np

from obstream.config.ioda import IodaSettings
from obstream.formats.ioda.names import BRIGHTNESS, SPACES
from obstream.formats.ioda.selection import NAMES, Locations, channel_numbers
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.physics.constants import GRAVITY
from obstream.physics.humidity import (
    saturation_pressure,
    specific_from_vapour,
    vapour_from_dew_point,
)

# For each variable, the values and their standard deviations, one after the other on axis 0.
Observations = dict[str, Array]


def observations(at: Locations, settings: IodaSettings) -> Observations:
    """Return the variables of a space without channels, less any station's bias."""
    data = at.batch.data
    pairs = np.array([data.value.take(at.rows), data.final_error.take(at.rows)])
    if data.uses("bias"):
        pairs[0] -= np.nan_to_num(data.bias.take(at.rows))
    pairs /= np.where(data.variable.take(at.rows) == int(V.GEOPOTENTIAL), GRAVITY, 1)
    table = {}
    for name in SPACES[at.space].observed:
        named = np.flatnonzero(at.name == NAMES.index(name))
        table[name], locations = np.full((2, len(at)), np.nan), at.location.take(named)
        for row, values in zip(table[name], pairs, strict=True):
            row[locations] = values.take(named)
    if settings.surface_humidity == "specific" and at.space in ("sfc", "sfcship"):
        _make_specific(at, table)
    return table


def radiances(at: Locations, channels: Array) -> Observations:
    """Return the brightness temperatures by location and channel. JEDI corrects their bias."""
    data, column = at.batch.data, np.searchsorted(channels, channel_numbers(at.batch)[at.rows])
    pairs = np.full((2, len(at), len(channels)), np.nan, np.float32)
    pairs[:, at.location, column] = data.value[at.rows], data.final_error[at.rows]
    return {BRIGHTNESS: pairs}


def _make_specific(at: Locations, table: Observations) -> None:
    """Turn the relative humidities at 2 m, and their errors, into specific ones where possible."""
    data = at.batch.data
    relative, temperature, dew_point = (
        at.sound(data.value, data.variable == variable)
        for variable in (V.RH2M, V.T2M, V.DEW_POINT_2M)
    )
    # A derived relative humidity may refer to ice. One without a dew point is over water.
    vapour = np.where(
        np.isnan(dew_point),
        relative * saturation_pressure(temperature, over_water=True),
        vapour_from_dew_point(dew_point),
    )
    specific = specific_from_vapour(vapour, at.sound(data.value, at.is_station_pressure()))
    converted = table["relativeHumidity"] * specific / np.where(relative > 0, relative, np.nan)
    known = np.isfinite(converted[0])
    table["specificHumidity"][:, known] = converted[:, known]
    table["relativeHumidity"][:, known] = np.nan
