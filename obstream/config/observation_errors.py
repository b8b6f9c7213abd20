"""The `errors` section. The defaults are Tables 2.7 to 2.10 of IFS CY25R1, Part I."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from obstream.config.base import Section

# One error a level of `levels_hpa`. An empty row leaves the variable without one, and passive.
Row = tuple[PositiveFloat, ...]

# fmt: off
_LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10)
_SONDE_WIND = (2.3, 2.3, 2.5, 3.0, 3.5, 3.7, 3.5, 3.5, 3.4, 3.3, 3.2, 3.2, 3.3, 3.6, 4.5)
_SONDE_HEIGHT = (4.3, 4.4, 5.2, 8.4, 9.8, 10.7, 11.8, 13.2, 15.2, 18.1, 19.5, 22.5, 25, 32, 40)


class WindErrors(Section):
    """Of each component, in m/s."""

    synop: Row = (3.0, 3.0, 3.0, 3.4, 3.6, 3.8, 3.2, 3.2, 2.4, 2.2, 2.0, 2.0, 2.0, 2.5, 3.0)
    airep: Row = (2.5, 2.5, 3.0, 3.5, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0)
    satob: Row = (2.0, 2.0, 2.0, 3.5, 4.3, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.7)
    dribu: Row = (2.4, 2.4, 2.5, 3.4, 3.6, 3.8, 3.2, 3.2, 2.4, 2.2, 2.0, 2.0, 2.0, 2.5, 3.0)
    temp: Row = _SONDE_WIND
    pilot: Row = _SONDE_WIND


class HeightErrors(Section):
    """In m."""

    synop: Row = (
        7, 8, 8.6, 12.1, 14.9, 18.8, 25.4, 27.7, 32.4, 39.4, 50.3, 59.3, 69.8, 96, 114.2
    )
    dribu: Row = (
        11.5, 11.5, 17.2, 24.2, 29.8, 37.6, 50.8, 55.4, 64.8, 78.8, 100.6, 118.6, 139.6, 192, 228.4
    )
    temp: Row = _SONDE_HEIGHT
    pilot: Row = _SONDE_HEIGHT
    paob: Row = (24,) * len(_LEVELS)


class TemperatureErrors(Section):
    """In K."""

    synop: Row = (2.0, 1.5, 1.3, 1.2, 1.3, 1.5, 1.8, 1.8, 1.9, 2.0, 2.2, 2.4, 2.5, 2.5, 2.5)
    airep: Row = (1.4, 1.3, 1.2, 1.2, 1.2, 1.3, 1.3, 1.4, 1.4, 1.4, 1.5, 1.6, 1.8, 2.0, 2.2)
    dribu: Row = (1.8, 1.5, 1.3, 1.2, 1.3, 1.5, 1.8, 1.8, 1.9, 2.0, 2.2, 2.4, 2.5, 2.5, 2.5)
    temp: Row = (1.7, 1.5, 1.3, 1.2, 1.2, 1.4, 1.5, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.2, 2.5)
# fmt: on


class HumidityErrors(Section):
    """Of relative humidity, in 0-1: modelled from the temperature, or the prescribed values."""

    method: Literal["modelled", "prescribed"] = "modelled"
    surface: PositiveFloat = 0.13
    upper_air: PositiveFloat = 0.17
    dry: PositiveFloat = 0.23
    cold: PositiveFloat = 0.28


class ZenithDelayErrors(Section):
    """A delay's own error comes first."""

    unreported_m: PositiveFloat = 0.02
    min_m: NonNegativeFloat = 0


Layers = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class PersistenceErrors(Section):
    """The greatest error after 24 hours, up to 700 hPa, up to 250 hPa, and above."""

    wind: Layers = (6.4, 12.7, 19.1)
    height: Layers = (48, 60, 72)
    temperature: Layers = (6, 7, 8)


class ErrorSettings(Section):
    levels_hpa: Row = _LEVELS
    wind: WindErrors = WindErrors()
    height: HeightErrors = HeightErrors()
    temperature: TemperatureErrors = TemperatureErrors()
    humidity: HumidityErrors = HumidityErrors()
    zenith_delay: ZenithDelayErrors = ZenithDelayErrors()
    persistence: PersistenceErrors = PersistenceErrors()

    @model_validator(mode="after")
    def _rows_fit_levels(self) -> Self:
        levels = self.levels_hpa
        if not levels or any(lower <= upper for lower, upper in pairwise(levels)):
            raise ValueError("levels_hpa must fall from the first level to the last")
        for table in ("wind", "height", "temperature"):
            for name, row in getattr(self, table):
                if len(row) not in (0, len(levels)):
                    raise ValueError(f"{table}.{name} has {len(row)} values, not {len(levels)}")
        return self
