"""Adds the variables that the analysis uses to those that were reported."""

import numpy as np

from obstream.config.settings import HumiditySettings
from obstream.handlers.levels import Block
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.model.variables import DEPENDENTS
from obstream.physics import humidity
from obstream.physics.wind import wind_components

_SOURCES = frozenset({V.WIND_SPEED, V.T2M, V.TEMPERATURE})


def derive(block: Block, settings: HumiditySettings) -> Block:
    """Return the block with wind components and humidities, which share their sources' doubts."""
    if _SOURCES.isdisjoint(block.values) and not block.doubts:
        return block
    values = dict(block.values)
    nothing = np.full(len(block.levels), np.nan)

    def given(variable: V) -> Array:
        return values.get(variable, nothing)

    def prefer(first: Array, second: Array) -> Array:
        return np.where(np.isnan(first), second, first)

    at_surface = V.T2M in values
    over_water = settings.saturation == "water"
    if V.WIND_SPEED in values:
        components = wind_components(given(V.WIND_DIRECTION), values[V.WIND_SPEED])
        names = (V.U10M, V.V10M) if at_surface else (V.U, V.V)
        for variable, derived in zip(names, components, strict=True):
            values[variable] = prefer(given(variable), derived)
    if at_surface:
        derived = humidity.relative_humidity(values[V.T2M], given(V.DEW_POINT_2M), over_water)
        values[V.RH2M] = prefer(derived, given(V.RH2M))
    elif V.TEMPERATURE in values:
        temperature, pressure = values[V.TEMPERATURE], block.levels.pressure()
        specific, reported = given(V.SPECIFIC_HUMIDITY), given(V.RELATIVE_HUMIDITY)
        saturated = humidity.saturation_pressure(temperature, over_water)
        vapour = humidity.vapour_from_dew_point(given(V.DEW_POINT))
        relative = prefer(vapour / saturated, reported)
        if np.isfinite(reported).any():
            # Instruments report relative humidity over water, however cold the air.
            vapour = prefer(vapour, reported * humidity.saturation_over(temperature, "water"))
        if np.isfinite(specific).any():
            measured = humidity.vapour_from_specific(
                specific, np.where(pressure > 0, pressure, np.nan)
            )
            relative = prefer(relative, measured / saturated)
        values[V.RELATIVE_HUMIDITY] = relative
        values[V.SPECIFIC_HUMIDITY] = prefer(
            specific, humidity.specific_from_vapour(vapour, pressure)
        )
    doubts = dict(block.doubts)
    for source, verdicts in block.doubts.items():
        for variable in DEPENDENTS.get(source, ()):
            doubts[variable] = np.maximum(doubts.get(variable, 0), verdicts)
    return block._replace(values=values, doubts=doubts)
