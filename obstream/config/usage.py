"""The section `usage`: which of the sound data an analysis is to use."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from obstream.config.base import Section
from obstream.config.screening import CodeTypes, Hectopascals, ObsTypes, Variables
from obstream.model.variables import HUMIDITY_FORMS, Variable

_WINDS = ((Variable.U, Variable.V), (Variable.U10M, Variable.V10M))
_QUANTITIES = {"humidity": HUMIDITY_FORMS, "wind": (*_WINDS[0], *_WINDS[1])}


def _spelled_out(given: object) -> object:
    """Replace the name of a quantity by its variables' numbers."""
    if not isinstance(given, list | tuple):
        return given
    groups = ([int(v) for v in _QUANTITIES.get(str(name).lower(), ())] or [name] for name in given)
    return [name for group in groups for name in group]


class UsageRule(Section):
    """A row of the table of usage rules. It applies to the data that meet all its conditions."""

    types: ObsTypes = ()
    """The observation types. An empty list means all."""
    code_types: CodeTypes = ()
    """The code types. An empty list means all."""
    variables: Annotated[Variables, BeforeValidator(_spelled_out)] = ()
    """The variables, or `"humidity"` or `"wind"` for all their forms. An empty list means all."""
    above_hpa: Hectopascals | None = None
    """Only levels above this one, in hPa. Without it the rule reaches the ground."""
    below_hpa: Hectopascals | None = None
    """Only levels below this one, in hPa. Without it the rule has no top."""
    use: bool = False
    """`false` makes the data passive, and `true` exempts them from the rows before."""

    @model_validator(mode="after")
    def _has_a_layer(self) -> Self:
        if self.above_hpa and self.below_hpa and self.above_hpa <= self.below_hpa:
            raise ValueError(
                f"no level is above {self.above_hpa:g} hPa and below {self.below_hpa:g} hPa; "
                "for two layers write two rules"
            )
        return self

    @property
    def paired_variables(self) -> set[Variable]:
        """Return the variables, with both components of a wind if one is named."""
        named = set(self.variables)
        winds = (*_WINDS, (Variable.AMBIGUOUS_U, Variable.AMBIGUOUS_V))
        return named.union(*(pair for pair in winds if named.intersection(pair)))


class UsageSettings(Section):
    """Which of the sound data an analysis is to use. The others are passive."""

    rules: tuple[UsageRule, ...] = Field(default=(), max_length=2000)
    """The rules by type, code type, variable and layer. The last that applies decides."""
    sonde_humidity_top_hpa: float = Field(default=300, ge=0, le=1100)
    """A sonde's humidity above this level, in hPa, is passive unless a rule uses it. 0 sets no
    limit."""
    humidity: Literal["specific", "relative", "all"] = "specific"
    """The form of humidity that is used aloft. At 2 m it is relative humidity. `"all"` leaves every
    form active."""
    pressure: Literal["station", "sea_level", "all"] = "station"
    """The pressure that is used where a surface report has both. `"all"` leaves both active, and
    also the height of a standard level."""
    sea_level_pressure_below_m: float = 800
    """A pressure reduced to sea level is used only from stations known to lie below this height,
    in m. From 9000 on there is no limit."""
    under_ground: bool = False
    """Use the levels that lie under a sounding's ground."""
    repeats: bool = False
    """Use a datum that its report has already given for the same place and time."""
    empty_reports: bool = False
    """Leave a report active although it has no active datum."""

    @property
    def table(self) -> tuple[UsageRule, ...]:
        """Return the rules in order, beginning with that for the sondes' humidity."""
        if not self.sonde_humidity_top_hpa:
            return self.rules
        return (_sonde_humidity_rule(max(self.sonde_humidity_top_hpa, 0.01)), *self.rules)


@lru_cache(maxsize=8)
def _sonde_humidity_rule(top_hpa: float) -> UsageRule:
    row = {"types": ["temp"], "variables": ["humidity"], "above_hpa": top_hpa}
    return UsageRule.model_validate(row)
