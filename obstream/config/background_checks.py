"""The background checks, whose key is `screening`, and the `bias` section."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from obstream.config.base import Section
from obstream.config.lists import Files
from obstream.config.observation_errors import Row
from obstream.config.screening import ObsTypes, Variables


def _rising(limits: tuple[float, float, float]) -> tuple[float, float, float]:
    if sorted(limits) != list(limits):
        raise ValueError("the limits of flags 1, 2 and 3 must not fall")
    return limits


FlagLimits = Annotated[tuple[PositiveFloat, PositiveFloat, PositiveFloat], AfterValidator(_rising)]
ScreenLevel = Literal["wind10m", "t2m", "rh2m"]
Checked = Literal[
    "wind",
    "wind10m",
    "height",
    "pressure",
    "temperature",
    "t2m",
    "humidity",
    "rh2m",
    "zenith_delay",
]


class FirstGuessErrors(Section):
    """The standard deviations of the first guess's error. The defaults are fitted to no model."""

    levels_hpa: Row = (1000, 850, 500, 300, 200, 100, 50, 10)
    """The pressures of the rows' values, in hPa and falling. Errors are interpolated in ln p."""
    wind: Row = (2.0, 2.2, 2.5, 3.0, 3.0, 2.5, 2.5, 3.5)
    """The error of a wind component at each level, in m/s."""
    height: Row = (8, 8, 10, 14, 16, 20, 25, 45)
    """The error of a height at each level, in m. A pressure gets 12 Pa for each metre."""
    temperature: Row = (1.5, 1.2, 0.8, 0.9, 1.2, 1.3, 1.5, 2.2)
    """The error of a temperature at each level, in K."""
    humidity: PositiveFloat = 0.12
    """The error of a relative humidity, from 0 to 1."""
    zenith_delay_m: PositiveFloat = 0.012
    """The error of a zenith delay, in m."""
    heights_km: tuple[float, ...] = (0, 5, 10, 20, 30, 40, 60)
    """The heights of the next two rows' values, in km and rising. Errors are linear in between."""
    bending_angle: Row = (0.12, 0.07, 0.02, 0.02, 0.02, 0.04, 0.12)
    """The error of a bending angle at each impact height, as a fraction of the first guess."""
    refractivity: Row = (0.025, 0.015, 0.007, 0.007, 0.01, 0.02, 0.06)
    """The error of a refractivity at each height, as a fraction of the first guess."""
    other_ratio: PositiveFloat = 1.0
    """The error of any other variable, as a multiple of its prescribed observation error."""

    @model_validator(mode="after")
    def _rows_fit_levels(self) -> Self:
        levels = self.levels_hpa
        if not levels or any(lower <= upper for lower, upper in pairwise(levels)):
            raise ValueError("levels_hpa must fall from the first level to the last")
        for name in ("wind", "height", "temperature"):
            if (count := len(getattr(self, name))) != len(levels):
                raise ValueError(f"{name} has {count} values, not {len(levels)}")
        heights = self.heights_km
        if not heights or not all(lower < upper for lower, upper in pairwise(heights)):
            raise ValueError("heights_km must rise from the first height to the last")
        for name in ("bending_angle", "refractivity"):
            if (count := len(getattr(self, name))) != len(heights):
                raise ValueError(f"{name} has {count} values, not {len(heights)}")
        return self


class AladinRule(Section):
    """The limits of ALADIN's check for some types and variables."""

    types: ObsTypes = ()
    """The observation types. An empty list means all."""
    variables: Variables = Field(min_length=1)
    """The variables. A wind is named by either component."""
    limits: FlagLimits
    """The limits of flags 1, 2 and 3 for the squared departure, in multiples of its expected
    variance."""


class AladinSettings(Section):
    """The limits of flags 1, 2 and 3 in ALADIN's check."""

    wind: FlagLimits = (9, 16, 25)
    """The limits for a wind's squared departure, in multiples of its expected variance."""
    height: FlagLimits = (12.25, 25, 36)
    """The limits for a height's or pressure's squared departure, in multiples of its expected
    variance."""
    temperature: FlagLimits = (9, 16, 25)
    """The limits for a temperature's squared departure, in multiples of its expected variance."""
    other: FlagLimits = (9, 16, 25)
    """The limits for any other squared departure, in multiples of its expected variance."""
    direction_degrees: FlagLimits = (60, 90, 120)
    """The limits for a wind's turn, in degrees. Above 700 hPa, where both winds exceed 15 m/s, a
    turn beyond the second raises the flag by 1."""
    rules: tuple[AladinRule, ...] = Field(default=(), max_length=500)
    """Limits by observation type and variable, in place of those above. The last that applies
    decides."""


class NmcSettings(Section):
    """NMC's check."""

    limits: Literal["global", "regional"] = "global"
    """Whether the limits are those of NMC's global or of its regional analysis."""


class CosmoSettings(Section):
    """The thresholds of COSMO's check."""

    wind_factor: PositiveFloat = 5.0
    """The multiple of COSMO's table for winds aloft. By default a sonde at 500 hPa may be 15 m/s
    off."""
    height_factor: PositiveFloat = 1.0
    """The multiple of COSMO's table for heights. By default a sonde at 500 hPa may be 65 m off."""
    temperature_factor: PositiveFloat = 10.0
    """The multiple of COSMO's table for temperatures aloft. By default a sonde at 500 hPa may be 4
    K off."""
    humidity_factor: PositiveFloat = 1.0
    """The multiple of COSMO's threshold for relative humidity aloft. By default it is at most
    0.7."""
    wind10m_ms: PositiveFloat = 12.0
    """The threshold for a 10 m wind, in m/s."""
    pressure_pa: PositiveFloat = 500.0
    """The threshold for a surface pressure, in Pa."""
    t2m_k: PositiveFloat = 12.0
    """The threshold for a 2 m temperature, in K."""
    rh2m: PositiveFloat = 0.7
    """The threshold for a 2 m relative humidity, from 0 to 1."""
    gnss_spreads: PositiveFloat = 5.0
    """The threshold for a zenith delay, refractivity or bending angle, in expected departures."""
    confirmable_up_to: float = Field(default=1.0, ge=1, le=10)
    """A surface pressure or zenith delay within this multiple of its threshold is left to the buddy
    check, if that takes the variable, and stays if its neighbours confirm it."""
    inversions: bool = False
    """Widen the threshold for relative humidity at the ends of a stable layer or an inversion."""
    pressure_tendency: bool = False
    """Where a report has a pressure tendency, take 0.8 of `pressure_pa` and add 0.6 of the change
    in three hours."""
    water_vapour: bool = False
    """Reject all of a sonde's humidity if its integrated water vapour is too far from the first
    guess, as neighbouring sondes and GNSS stations correct that."""
    multi_level: bool = True
    """Reject a variable's whole profile if half of it, or four standard levels in a row, have
    failed. Also reject a stretch across three standard levels of which half has failed. It takes at
    least two failures."""
    thickness: bool = True
    """Integrate temperature departures to heights. Temperature, humidity and height are rejected in
    a layer that is too thick or thin, or else from the first wrong height upwards."""


class LandSeaSettings(Section):
    """What is rejected over land and over sea."""

    over_land: tuple[ScreenLevel, ...] = ()
    """The variables to reject where the model's mask has half or more land. Without a mask the kind
    of station decides."""
    over_sea: tuple[ScreenLevel, ...] = ()
    """The variables to reject everywhere else."""


class HeightDifferenceSettings(Section):
    """How far a station may lie above or below the model's ground."""

    enabled: bool = True
    """Reject surface data far from the model's ground. This needs the model's orography."""
    wind10m_m: PositiveFloat = 200.0
    """The limit for a 10 m wind, in m between the station and the model's ground."""
    t2m_m: PositiveFloat = 400.0
    """The limit for a 2 m temperature, in m between the station and the model's ground."""
    rh2m_m: PositiveFloat = 400.0
    """The limit for a 2 m humidity, in m between the station and the model's ground."""
    pressure_m: PositiveFloat = 800.0
    """The limit for a pressure, in m between the barometer, or the sea level, and the model's
    ground. It also holds for the antenna of a zenith delay."""


class BuddySettings(Section):
    """The buddy check, which compares a departure with those of its neighbours."""

    enabled: bool = True
    """Run the buddy check."""
    variables: tuple[Checked, ...] = ("wind", "wind10m", "height", "pressure", "temperature", "t2m")
    """The variables to check. NMC checks only height and wind."""
    radius_km: float = Field(default=834.0, gt=0, le=3000)
    """How far buddies are sought, in km. The default is 7.5 degrees of latitude."""
    buddies: int = Field(default=8, ge=2, le=32, strict=True)
    """How many of the nearest other stations or flights are compared, from 2 to 32."""
    noise_allowance: NonNegativeFloat = 2.0
    """A difference within so many of the pair's observation errors agrees. 0 gives NMC's limit,
    which in a dense network takes noise for error."""


class BackgroundCheckSettings(Section):
    """The background checks. Their table has the key `screening`."""

    method: Literal["aladin", "nmc", "cosmo", "none"] = "aladin"
    """Whose check judges the departures. `"none"` also leaves out the buddy check."""
    errors: FirstGuessErrors = FirstGuessErrors()
    aladin: AladinSettings = AladinSettings()
    nmc: NmcSettings = NmcSettings()
    cosmo: CosmoSettings = CosmoSettings()
    land_sea: LandSeaSettings = LandSeaSettings()
    height_difference: HeightDifferenceSettings = HeightDifferenceSettings()
    buddy: BuddySettings = BuddySettings()


class BiasSettings(Section):
    """Bias correction."""

    files: Files = ()
    """Tables of the biases of stations, aircraft, occultations and radiances, as paths or
    patterns."""
