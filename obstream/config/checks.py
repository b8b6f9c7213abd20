"""The `checks` and `adjustments` sections. docs/quality/checks.md gives the rules."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from obstream.config.base import Delay, Period, Section, written
from obstream.config.radiation_table import Correction, read_corrections
from obstream.model.codes import Variable

PLUG_IN_GROUP = "obstream.checks"


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the lower limit first")
    return bounds


Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class Check(Section):
    """The settings that every check has."""

    enabled: bool = True
    """Whether the check runs."""


class PositionCheck(Check):
    """Reject the reports whose position is off the globe."""

    reject_zero: bool = True
    """Whether exactly 0° N 0° E is rejected too. Buoys and satellites are exempt."""


class TimeCheck(Check):
    """Reject the reports that are dated after their receipt."""

    max_ahead: Period = written("90m")
    """How far a report's time may lie after its receipt."""


class AltitudeCheck(Check):
    """Disbelieve an altitude that the kind of platform does not reach."""

    land_m: Range = (-450, 8850)
    """The lowest and highest altitude of a station on land, in m."""
    water_m: Range = (-450, 4000)
    """The lowest and highest altitude of a ship or a buoy, in m. Lakes may lie high."""
    aircraft_m: Range = (-1000, 25000)
    """The lowest and highest altitude of an aircraft, in m."""


class ProviderCheck(Check):
    """Reject what the provider's own flags doubt."""

    reject_from: Literal[1, 2, 3] = 2
    """The mildest verdict that rejects: 1 probably correct, 2 probably incorrect, 3 incorrect."""


class LimitsCheck(Check):
    """Reject the values that are outside their global range."""

    ranges: dict[str, Range] = Field(default_factory=dict)
    """Limits by variable, in SI units, which replace or add to the built-in ones."""
    reject_zero_humidity: bool = True
    """Reject a humidity of exactly 0, in any form."""

    @field_validator("ranges")
    @classmethod
    def _known(cls, ranges: dict[str, Range]) -> dict[str, Range]:
        for name in ranges:
            if name.upper() not in Variable.__members__:
                known = ", ".join(variable.name.lower() for variable in Variable)
                raise ValueError(f"no variable {name!r}; there are {known}")
        return {name.lower(): bounds for name, bounds in ranges.items()}


class DewPointCheck(Check):
    """Reject a dew point above the temperature, and a sonde's humidity that contradicts one."""

    tolerance_k: NonNegativeFloat = 0.5
    """The excess that is allowed, in K."""
    both_from_k: NonNegativeFloat = 2
    """The excess from which the temperature is rejected too, outside soundings, in K."""
    humidity_tolerance: PositiveFloat = 0.05
    """How far a sonde's specific humidity may be from that of its dew point, as a share of that."""


class PressurePairCheck(Check):
    """Reject a pressure that contradicts the station's height or its sea-level pressure."""

    tolerance_pa: PositiveFloat = 400
    """How far the station's pressure, once reduced, may be from the sea-level pressure, in Pa."""
    tolerance_pa_per_m: NonNegativeFloat = 1
    """The further allowance for each metre of the station's height, in Pa."""
    max_height_difference_m: PositiveFloat = 1400
    """How far a pressure's height may be from that in the standard atmosphere, in m."""
    mark_suspect: bool = False
    """Whether a sea-level pressure is marked that agrees only fairly with the station's pressure
    (NMC's mark D), or that a land SYNOP sends without one (mark C)."""
    good_share: float = Field(default=0.5, gt=0, le=1)
    """The agreement is good up to this fraction of the tolerance, and fair beyond it."""


class LevelLimitsCheck(Check):
    """Reject the values outside NMC's range for their level. Margins of 0 give NMC's own."""

    temperature_margin_k: NonNegativeFloat = 10
    """How much the range of temperature is widened, in K."""
    height_margin_m: NonNegativeFloat = 300
    """How much the range of height is widened, in m."""
    wind_margin_ms: NonNegativeFloat = 25
    """How much the highest wind speed is raised, in m/s."""


class DriftCheck(Check):
    """Drop and mark the displacements that a sonde cannot have made. Its values stay."""

    max_duration: Period = written("4h")
    """How long after the launch a level may be reached."""
    max_speed_ms: PositiveFloat = 120
    """The highest mean speed of the drift, in m/s."""
    max_km: PositiveFloat = 800
    """How far a sonde may drift, in km."""


class StrayLevelCheck(Check):
    """Reject the levels that a wrong pressure has put into the stratosphere."""

    gap_ratio: Annotated[float, Field(gt=1)] = 4
    """The ratio of pressures beyond which a gap cuts an ascent's last few levels off."""
    warm_spike_k: PositiveFloat = 30
    """How much warmer than its neighbours a level with the ground's temperature may be, in K."""


class WindConsistencyCheck(Check):
    """Reject a standard level's wind that differs from the winds next to it (NMC)."""

    max_distance_m: PositiveFloat = 3000
    """How far above or below a wind by height may lie and still be compared, in m."""


class SuperadiabaticCheck(Check):
    """Mark the top of a layer that cools faster than the dry adiabat (NMC)."""

    tolerance_k: NonNegativeFloat = 1
    """How much colder than the adiabat the top may be, in K."""
    reject: bool = False
    """Whether the temperature is rejected, and not only marked."""


class HydrostaticCheck(Check):
    """Reject the heights and temperatures that are not in hydrostatic balance (NMC)."""

    min_height_error_m: PositiveFloat = 75
    """The smallest error for which a height is rejected, in m."""
    min_temperature_error_k: PositiveFloat = 8
    """The smallest error for which a temperature is rejected, in K."""
    mark_suspect: bool = False
    """Whether a level is marked that passes only with limits 25 % wider (NMC's mark D)."""


class LapseRateCheck(Check):
    """Reject temperatures where potential temperature falls too much with height (COSMO)."""

    noise_k: NonNegativeFloat = 1.5
    """How much colder than the dry adiabat a layer's top must also be to fail, in K."""


class ShearCheck(Check):
    """Reject the winds of adjacent standard levels that differ too much (COSMO)."""

    base_ms: NonNegativeFloat = 20.6
    """The difference of speeds that is always allowed, in m/s."""
    slope: NonNegativeFloat = 0.275
    """The further allowance, as a fraction of the sum of both speeds."""


@cache
def load_plug_in(name: str) -> Callable[..., Any]:
    """Return the function of an installed plug-in. Raise `ValueError` if that cannot be done."""
    from importlib.metadata import entry_points  # slow, and seldom needed

    installed = entry_points(group=PLUG_IN_GROUP)
    if name not in installed.names:
        known = ", ".join(sorted(installed.names)) or "none"
        raise ValueError(f"no entry point {name!r} in group {PLUG_IN_GROUP}; installed: {known}")
    try:
        function: Callable[..., Any] = installed[name].load()
    except Exception as error:  # noqa: BLE001 - foreign code; the cause is reported
        raise ValueError(f"{name!r} does not load: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise ValueError(f"the entry point {name!r} must name a function")
    return function


class CheckSettings(Section):
    """The checks of one report. Each has the name of its module in `handlers.checks`."""

    position: PositionCheck = PositionCheck()
    time: TimeCheck = TimeCheck()
    altitude: AltitudeCheck = AltitudeCheck()
    provider: ProviderCheck = ProviderCheck()
    limits: LimitsCheck = LimitsCheck()
    dew_point: DewPointCheck = DewPointCheck()
    pressure_pair: PressurePairCheck = PressurePairCheck()
    drift: DriftCheck = DriftCheck()
    stray_level: StrayLevelCheck = StrayLevelCheck()
    level_limits: LevelLimitsCheck = LevelLimitsCheck()
    wind_consistency: WindConsistencyCheck = WindConsistencyCheck()
    superadiabatic: SuperadiabaticCheck = SuperadiabaticCheck()
    hydrostatic: HydrostaticCheck = HydrostaticCheck()
    lapse_rate: LapseRateCheck = LapseRateCheck()
    shear: ShearCheck = ShearCheck()
    plug_ins: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table of options for each of the user's own checks, by the name of its entry point."""
    plug_in_timeout: Delay = written("30s")
    """The time that one call of a user's own check may take."""

    @field_validator("plug_ins")
    @classmethod
    def _installed(cls, tables: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, table in tables.items():
            if not isinstance(enabled := table.get("enabled", True), bool):
                raise ValueError(f"{name}.enabled must be true or false")
            if enabled:
                load_plug_in(name)
        return tables


class Adjustment(Section):
    """The settings that every adjustment has."""

    enabled: bool = False
    """Whether the adjustment is made."""


class MarineWind(Adjustment):
    """Turn u and v of ships and buoys into the wind above the friction layer."""

    speed_unit: Literal["kt", "m/s"] = "kt"
    """The unit of speed in `1.91 * speed - 5.97`. NMC names none; its reports are in knots."""


class Anemometer(Adjustment):
    """Bring winds over water to 10 m, and make those that were measured too far from it passive."""

    enabled: bool = True
    """Whether the anemometer's height is allowed for."""
    water_m: Range = (1, 60)
    """The lowest and highest anemometer over water whose wind is brought to 10 m, in m."""
    land_m: Range = (4, 30)
    """The lowest and highest anemometer on land whose wind is used as it is, in m."""
    roughness_m: float = Field(default=0.0002, gt=0, le=0.05)
    """The roughness length of the water, in m."""


class LevelHeights(Adjustment):
    """Add heights to a TEMP's significant levels by hydrostatic integration."""

    max_misfit_m: PositiveFloat = 30
    """How far a layer may miss its reported thickness and still get heights, in m."""


class MergedProfile(Adjustment):
    """Add height, temperature, humidity and wind at regular pressures."""

    step_hpa: int = Field(default=25, ge=5, le=500)
    """The spacing of the added levels, in hPa."""
    max_gap_hpa: PositiveFloat = 200
    """The widest gap between reported levels that is bridged, in hPa."""


class MandatoryLevels(Adjustment):
    """Compute the temperatures and heights that a TEMP's standard levels lack (NMC's mark C)."""

    active: bool = False
    """Whether the computed values are active, as suspect data. NMC's analysis left them out."""


class Radiation(Adjustment):
    """Correct sondes' temperatures and heights for radiation."""

    # The rows are held in place of the path, so that the settings' digest covers them.
    table: tuple[Correction, ...] = ()
    """The file of corrections by sonde type, pressure and solar elevation, read at start-up."""

    @field_validator("table", mode="before")
    @classmethod
    def _read(cls, given: object) -> object:
        return read_corrections(Path(given)) if isinstance(given, str | Path) else given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.enabled and not self.table:
            raise ValueError("needs a table with at least one row; set `table` to its file")
        points = defaultdict(list)
        for row in self.table:
            if not (0 < row.pressure_hpa <= 1100 and abs(row.solar_elevation) <= 90):
                raise ValueError(f"{row}: pressure must be in hPa, and elevation in degrees")
            points[row.sonde_type].append((row.pressure_hpa, row.solar_elevation))
        for sonde_type, given in points.items():
            pressures, elevations = map(set, zip(*given, strict=True))
            if not len(given) == len(set(given)) == len(pressures) * len(elevations):
                raise ValueError(
                    f"sonde type {sonde_type} needs one row for each pressure at each elevation"
                )
        return self


class AdjustmentSettings(Section):
    """Adjustments, which change or add values. All but `anemometer` are off by default."""

    marine_wind: MarineWind = MarineWind()
    anemometer: Anemometer = Anemometer()
    radiation: Radiation = Radiation()
    level_heights: LevelHeights = LevelHeights()
    merged_profile: MergedProfile = MergedProfile()
    mandatory_levels: MandatoryLevels = MandatoryLevels()
