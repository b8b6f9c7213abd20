"""The `errors` section."""

from enum import IntEnum
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from obstream.config.base import Section, member_of, written
from obstream.config.screening import Area, ObsTypes
from obstream.model.codes import CodeType, ObsType, Variable
from obstream.model.words import name as code_name

# One error a level of `levels_hpa`. An empty row leaves the variable without one, and passive.
Row = tuple[PositiveFloat, ...]

# fmt: off
_LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10)
_SONDE_WIND = (2.3, 2.3, 2.5, 3.0, 3.5, 3.7, 3.5, 3.5, 3.4, 3.3, 3.2, 3.2, 3.3, 3.6, 4.5)
_SONDE_HEIGHT = (4.3, 4.4, 5.2, 8.4, 9.8, 10.7, 11.8, 13.2, 15.2, 18.1, 19.5, 22.5, 25, 32, 40)


class WindErrors(Section):
    """The prescribed errors of each wind component, by observation type."""

    synop: Row = (3.0, 3.0, 3.0, 3.4, 3.6, 3.8, 3.2, 3.2, 2.4, 2.2, 2.0, 2.0, 2.0, 2.5, 3.0)
    """The error of a land station's or ship's wind component at each level, in m/s."""
    airep: Row = (2.5, 2.5, 3.0, 3.5, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0)
    """The error of an aircraft's wind component at each level, in m/s."""
    satob: Row = (2.0, 2.0, 2.0, 3.5, 4.3, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.7)
    """The error of a motion wind's component at each level, in m/s."""
    dribu: Row = (2.4, 2.4, 2.5, 3.4, 3.6, 3.8, 3.2, 3.2, 2.4, 2.2, 2.0, 2.0, 2.0, 2.5, 3.0)
    """The error of a buoy's wind component at each level, in m/s."""
    temp: Row = _SONDE_WIND
    """The error of a TEMP's wind component at each level, in m/s."""
    pilot: Row = _SONDE_WIND
    """The error of a PILOT's or profiler's wind component at each level, in m/s."""


class HeightErrors(Section):
    """The prescribed errors of heights, by observation type."""

    synop: Row = (
        7, 8, 8.6, 12.1, 14.9, 18.8, 25.4, 27.7, 32.4, 39.4, 50.3, 59.3, 69.8, 96, 114.2
    )
    """The error of a land station's or ship's height at each level, in m."""
    dribu: Row = (
        11.5, 11.5, 17.2, 24.2, 29.8, 37.6, 50.8, 55.4, 64.8, 78.8, 100.6, 118.6, 139.6, 192, 228.4
    )
    """The error of a buoy's height at each level, in m."""
    temp: Row = _SONDE_HEIGHT
    """The error of a TEMP's height at each level, in m."""
    pilot: Row = _SONDE_HEIGHT
    """The error of a PILOT's height at each level, in m."""
    paob: Row = (24,) * len(_LEVELS)
    """The error of a PAOB at each level, as a height in m. 24 m are 288 Pa."""


class TemperatureErrors(Section):
    """The prescribed errors of temperatures, by observation type."""

    synop: Row = (2.0, 1.5, 1.3, 1.2, 1.3, 1.5, 1.8, 1.8, 1.9, 2.0, 2.2, 2.4, 2.5, 2.5, 2.5)
    """The error of a land station's or ship's temperature at each level, in K."""
    airep: Row = (1.4, 1.3, 1.2, 1.2, 1.2, 1.3, 1.3, 1.4, 1.4, 1.4, 1.5, 1.6, 1.8, 2.0, 2.2)
    """The error of an aircraft's temperature at each level, in K."""
    dribu: Row = (1.8, 1.5, 1.3, 1.2, 1.3, 1.5, 1.8, 1.8, 1.9, 2.0, 2.2, 2.4, 2.5, 2.5, 2.5)
    """The error of a buoy's temperature at each level, in K."""
    temp: Row = (1.7, 1.5, 1.3, 1.2, 1.2, 1.4, 1.5, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.2, 2.5)
    """The error of a TEMP's temperature at each level, in K."""
# fmt: on


class HumidityErrors(Section):
    """The errors of relative humidity, from 0 to 1."""

    method: Literal["modelled", "prescribed"] = "modelled"
    """Whether the error of relative humidity is modelled from the temperature, or is one of the
    four prescribed values. Those also serve where there is no temperature."""
    surface: PositiveFloat = 0.13
    """The prescribed error at 2 m, from 0 to 1, where the air is neither cold nor dry."""
    upper_air: PositiveFloat = 0.17
    """The prescribed error aloft, from 0 to 1, where the air is neither cold nor dry."""
    dry: PositiveFloat = 0.23
    """The prescribed error below 20 % humidity, from 0 to 1, where the air is not cold."""
    cold: PositiveFloat = 0.28
    """The prescribed error below 233 K, from 0 to 1."""
    temperature_term: bool = False
    """Add to the error of specific humidity what comes from the error of its level's
    temperature."""
    pressure_term: bool = False
    """Add to the error of specific humidity what comes from the error of its pressure, which is a
    TEMP's height error at that level."""


class ZenithDelayErrors(Section):
    """The errors of zenith delays. A delay's own error comes first."""

    unreported_m: PositiveFloat = 0.02
    """The error of a delay that is sent without one, in m."""
    min_m: NonNegativeFloat = 0.01
    """The least error of a delay, in m. Producers' formal errors of 1 to 6 mm leave out the model's
    representativeness."""


Layers = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class PersistenceErrors(Section):
    """The errors that come from the time between an observation and its cycle."""

    wind: Layers = (6.4, 12.7, 19.1)
    """The greatest error of a wind after 24 hours, in m/s: up to 700 hPa, up to 250 hPa, and
    above."""
    height: Layers = (48, 60, 72)
    """The greatest error of a height after 24 hours, in m, for the same three layers."""
    temperature: Layers = (6, 7, 8)
    """The greatest error of a temperature after 24 hours, in K, for the same three layers."""


def _name_in(table: type[IntEnum]) -> BeforeValidator:
    """Accept a member's name or its number, and keep the name in lower case."""
    return BeforeValidator(lambda given: member_of(table, given).name.lower())


ByCodeType = dict[Annotated[str, _name_in(CodeType)], PositiveFloat | Row]
ByVariable = dict[Annotated[str, _name_in(Variable)], NonNegativeFloat]

# Each error over that of AMDAR or of a land station. docs/input/observations.md has the sources.
_SHIPS = ("ship", "ship_abbreviated", "ship_reduced", "ship_automatic")
_PUBLISHED_FACTORS = {
    "wind": {"airep": 1.2},
    "height": {**dict.fromkeys(_SHIPS, 1.6), "metar": 1.6},
    "temperature": {**dict.fromkeys(_SHIPS, 1.25), "airep": 1.7, "mode_s": 1.5},
}


class CodeTypeErrors(Section):
    """How a code type's errors differ from those of its observation type."""

    published: bool = True
    """Apply the published factors for AIREP, Mode-S, ships and METAR. They belong to the default
    rows, so a row that you have changed is taken as it stands."""
    wind: ByCodeType = written({})
    """By code type, a factor on its observation type's wind errors, or a row of its own in m/s:
    `{ mode_s = 1.2 }`. It replaces the published factor. An empty row makes the winds passive."""
    height: ByCodeType = written({})
    """The same for heights and pressures. A row is in m."""
    temperature: ByCodeType = written({})
    """The same for temperatures. A row is in K."""


class AreaErrors(Area):
    """Factors on the errors of the reports in an area."""

    types: ObsTypes = ()
    """The observation types. An empty list means all."""
    wind: PositiveFloat = 1.0
    """The factor on the errors of winds."""
    height: PositiveFloat = 1.0
    """The factor on the errors of heights and pressures."""
    temperature: PositiveFloat = 1.0
    """The factor on the errors of temperatures."""


class ErrorSettings(Section):
    """The observation errors. The rows' defaults are Tables 2.7 to 2.10 of IFS CY25R1, Part I."""

    levels_hpa: Row = _LEVELS
    """The levels, in hPa and falling. Each row of `wind`, `height` and `temperature` has one value
    for each. An empty row makes that variable passive for that type."""
    wind: WindErrors = WindErrors()
    height: HeightErrors = HeightErrors()
    temperature: TemperatureErrors = TemperatureErrors()
    code_types: CodeTypeErrors = CodeTypeErrors()
    areas: tuple[AreaErrors, ...] = Field(default=(), max_length=200)
    """Factors on the prescribed errors by area. Of those that hold a report, the last decides."""
    sea_temperature_k: PositiveFloat | None = None
    """The error of a sea-surface temperature from a ship, buoy or probe, in K. Without it these
    are passive."""
    snow_depth_m: PositiveFloat | None = None
    """The error of a snow depth, in m. Without it snow depths are passive."""
    rass_temperature_k: PositiveFloat | None = None
    """The error of a profiler's (RASS) temperature or virtual temperature, in K. Without it these
    are passive."""
    representativeness: ByVariable = written({})
    """By variable, the error of what your model cannot resolve, in the variable's unit:
    `{ t2m = 1.0 }`. It is written in its own word, and its square is added to that of the
    prescribed error. A variable that is not named has 0."""
    humidity: HumidityErrors = HumidityErrors()
    zenith_delay: ZenithDelayErrors = ZenithDelayErrors()
    persistence: PersistenceErrors = PersistenceErrors()

    @model_validator(mode="after")
    def _rows_fit_levels(self) -> Self:
        levels = self.levels_hpa
        if not levels or any(lower <= upper for lower, upper in pairwise(levels)):
            raise ValueError("levels_hpa must fall from the first level to the last")
        for table in ("wind", "height", "temperature"):
            rows = {f"{table}.{name}": row for name, row in getattr(self, table)}
            for name, row in getattr(self.code_types, table).items():
                key = f"code_types.{table}.{name}"
                code_type = CodeType[name.upper()]
                if isinstance(row, tuple):
                    rows[key] = row
                elif not self.row(table, code_type.platform.row.obs_type, code_type):
                    raise ValueError(f"{key} is a factor on a row that is empty; give a row")
            for key, row in rows.items():
                if len(row) not in (0, len(levels)):
                    raise ValueError(f"{key} has {len(row)} values, not {len(levels)}")
        return self

    def row(self, table: str, obs_type: ObsType, code_type: int) -> Row:
        """Return a code type's errors at each level, of "wind", "height" or "temperature"."""
        name, kind = code_name(CodeType, code_type), obs_type.name.lower()
        rows = getattr(self, table)
        row: Row = getattr(rows, kind, ())
        given: float | Row | None = getattr(self.code_types, table).get(name)
        if isinstance(given, tuple):
            return given
        if given is None:
            is_default = bool(row) and row == type(rows).model_fields[kind].default
            published = self.code_types.published and is_default
            given = _PUBLISHED_FACTORS[table].get(name, 1.0) if published else 1.0
        return tuple(given * error for error in row)
