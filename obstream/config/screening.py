"""The sections of the screening: `selection`, `tracks`, `redundancy` and `thinning`."""

from enum import IntEnum
from importlib.util import find_spec
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from obstream.config.base import Count, Period, Section, member_of, written
from obstream.model.codes import GROUPS, CodeType, ObsType, Platform, Variable
from obstream.physics.constants import ROUNDED_KM_PER_DEGREE


def _member_of(table: type[IntEnum]) -> BeforeValidator:
    """Take a name, in any letter case, or a number."""
    return BeforeValidator(lambda given: member_of(table, given))


ObsTypes = tuple[Annotated[ObsType, _member_of(ObsType)], ...]
CodeTypes = tuple[Annotated[CodeType, _member_of(CodeType)], ...]
Variables = tuple[Annotated[Variable, _member_of(Variable)], ...]
Platforms = tuple[Annotated[Platform, _member_of(Platform)], ...]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-360, le=360)]
Kilometres = Annotated[float, Field(ge=0.01, le=20000)]
Hectopascals = Annotated[float, Field(ge=0.01, le=1100)]
Octet = Annotated[int, Field(ge=0, le=255, strict=True)]
Share = Annotated[float, Field(gt=0, le=1)]


class Area(Section):
    """A box of latitude and longitude. Its edges are inside, and a pole has every longitude."""

    south: Latitude = -90
    """The southern edge, in degrees north."""
    north: Latitude = 90
    """The northern edge, in degrees north."""
    west: Longitude = -180
    """The western edge, in degrees east. The area runs eastwards from it, so 170 to -170 crosses
    the date line."""
    east: Longitude = 180
    """The eastern edge, in degrees east."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.south > self.north:
            raise ValueError(f"south ({self.south:g}) lies north of north ({self.north:g})")
        return self


class Domain(Section):
    """A limited-area grid. A rotated one is placed and spaced in its own degrees."""

    projection: Literal["lambert", "polar_stereographic", "mercator", "rotated"]
    """The grid's map projection."""
    reference_latitude: Latitude
    """The latitude of true scale, or of a rotated grid's north pole, in degrees north (LAMFLAG's
    ELAT0)."""
    reference_longitude: Longitude
    """The central meridian, or the longitude of a rotated grid's north pole, in degrees east
    (ELON)."""
    second_latitude: Latitude | None = None
    """The second latitude of a secant Lambert cone, in degrees north."""
    centre: tuple[Latitude, Longitude] | None = None
    """The latitude and longitude of the grid's centre, in degrees, and rotated for a rotated grid
    (ELATC, ELONC). Give either this or `south_west`."""
    south_west: tuple[Latitude, Longitude] | None = None
    """The latitude and longitude of the grid's south-western point, in the same degrees (ELAT1,
    ELON1)."""
    points: tuple[Count, Count]
    """The points along x and y, without the extension zone (NDLUX - NDLUN + 1, NDGUX - NDGUN +
    1)."""
    spacing: tuple[PositiveFloat, PositiveFloat]
    """The spacing along x and y, in m, or in degrees for a rotated grid (EDELX, EDELY)."""
    margin_km: float = 0
    """The margin, in km on the map. A positive one tightens the domain (REDZONE), and a negative
    one widens it (Z_CANZONE)."""
    margin_west_km: float | None = None
    """The western margin in km (REDZONE_W). Without it `margin_km` holds."""
    margin_east_km: float | None = None
    """The eastern margin in km (REDZONE_E). Without it `margin_km` holds."""
    margin_south_km: float | None = None
    """The southern margin in km (REDZONE_S). Without it `margin_km` holds."""
    margin_north_km: float | None = None
    """The northern margin in km (REDZONE_N). Without it `margin_km` holds."""

    @property
    def margins_km(self) -> list[float]:
        """Return the western, eastern, southern and northern margin."""
        sides = (
            self.margin_west_km,
            self.margin_east_km,
            self.margin_south_km,
            self.margin_north_km,
        )
        return [self.margin_km if margin is None else margin for margin in sides]

    @field_validator("projection", mode="before")
    @classmethod
    def _any_spelling(cls, name: object) -> str:
        return str(name).lower().replace("-", "_").replace(" ", "_")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        anchor, first = self.centre or self.south_west, self.reference_latitude
        second = first if self.second_latitude is None else self.second_latitude
        if anchor is None or (self.centre and self.south_west):
            raise ValueError("give either centre or south_west, as [latitude, longitude]")
        if self.projection != "lambert" and self.second_latitude is not None:
            raise ValueError("only a lambert projection has a second_latitude")
        if self.projection in ("lambert", "polar_stereographic") and first * second <= 0:
            raise ValueError("the reference latitudes must lie on one side of the equator")
        polar = 90 in (abs(first), abs(second), abs(anchor[0]))
        if polar and self.projection in ("lambert", "mercator"):
            raise ValueError(f"{self.projection} cannot reach a pole; use polar_stereographic")
        degrees = self.projection == "rotated"
        if any((step >= 10) == degrees for step in self.spacing):
            unit = "degrees, below 10" if degrees else "metres, 10 or more"
            raise ValueError(f"the spacing of a {self.projection} grid is in {unit}")
        west, east, south, north = self.margins_km
        for count, step, lost in zip(
            self.points, self.spacing, (west + east, south + north), strict=True
        ):
            if (count - 1) * step * (ROUNDED_KM_PER_DEGREE if degrees else 0.001) <= lost:
                raise ValueError("the margins leave nothing of the domain")
        if not degrees and not find_spec("pyproj"):
            raise ValueError(f"{self.projection} needs pyproj; install obstream[lam]")
        return self


class SelectionSettings(Section):
    """Which types, variables and areas are selected."""

    types: ObsTypes | None = Field(default=None, min_length=1)
    """Select only these observation types. Without the key all are selected."""
    code_types: CodeTypes | None = Field(default=None, min_length=1)
    """Select only these code types. Without the key all are selected."""
    variables: Variables | None = Field(default=None, min_length=1)
    """Select only these variables. Without the key all are selected."""
    exclude_types: ObsTypes = ()
    """The observation types to deselect."""
    exclude_code_types: CodeTypes = ()
    """The code types to deselect."""
    exclude_variables: Variables = ()
    """The variables to deselect."""
    exclude_subtypes: tuple[tuple[Octet, Octet], ...] = ()
    """The BUFR data categories and ECMWF's subtypes to leave out, such as `[[3, 62]]`. Only ECMWF's
    messages have these. They are not decoded, and count as `filtered`."""
    area: Area | None = None
    """Select only the reports in this area. Without the table there is no such limit."""
    exclude_area: Area | None = None
    """Deselect the reports in this area. Without the table no area is left out."""
    domain: Domain | None = None
    """Select only the reports on this limited-area grid."""
    land_within: Period | None = None
    """Select only the land SYNOPs and METARs this near the cycle's time; NMC's is `"45m"`. Without
    the key the whole window is selected."""
    land_numbered_only: bool = False
    """Select only the land SYNOPs and METARs that have a WMO block and station number (NMC)."""
    retrievals_over_sea_only: bool = False
    """Select only the retrieved soundings (SATEM and TOVS layers) that are known to lie over the
    sea (NMC)."""
    cloudy_retrievals_beyond: float = Field(default=0, ge=0, le=90)
    """Select cloudy retrievals only at this latitude, north or south in degrees, and beyond it.
    NMC's is 20."""
    drop: bool = False
    """Leave deselected reports out, and count them as `filtered`. Variables are only ever
    flagged."""


class Motion(Section):
    """What a platform can do between two reports."""

    enabled: bool = True
    """Check the tracks of this kind of platform."""
    max_speed: PositiveFloat = 25
    """The greatest speed over the ground, in m/s."""
    position_tolerance_km: NonNegativeFloat = 30
    """The distance that is allowed beyond what that speed covers, in km."""
    time_tolerance: Period = written("15m")
    """The time that is added to the time between two reports."""


class BuoyMotion(Motion):
    """What a buoy can do between two reports."""

    max_speed: PositiveFloat = 5
    """The greatest speed of drift, in m/s."""


class AircraftMotion(Motion):
    """What an aircraft can do between two reports."""

    max_speed: PositiveFloat = 380
    """The greatest speed over the ground, in m/s."""
    time_tolerance: Period = written("1m")
    """The time that is added to the time between two reports."""
    max_climb: PositiveFloat = 60
    """The greatest speed up or down, in m/s."""


class StuckPosition(Section):
    """The check for a moving platform that keeps reporting one position."""

    enabled: bool = True
    """Reject the reports of a platform whose position is stuck."""
    share: Share = 0.5
    """More than this fraction of its reports must lie in one cell of 0.005°."""
    interval: Period = written("12m")
    """Three of those reports must be further apart in time than this."""
    under_way: PositiveFloat = 3
    """The reported speed at which a vessel counts as under way, in m/s."""
    allow_profiles: bool = True
    """Spare profiles over one site, such as a drone's."""


class StuckLevel(Section):
    """The check for an aircraft that keeps reporting one low level."""

    enabled: bool = True
    """Reject the reports of an aircraft whose level is stuck."""
    share_below_500_hpa: Share = 0.5
    """The fraction of its reports that must share a level below that of 500 hPa."""
    share_below_350_hpa: Share = 0.75
    """The fraction that must share a level below that of 350 hPa. A higher level is a cruise."""
    duration: Period = written("12m")
    """The time that must pass from the first report at that level to the last."""
    allow_cruise: bool = True
    """Spare an aircraft that moves in level flight, with temperatures that suit one level."""
    temperature_range_k: PositiveFloat = 8
    """How far the temperatures of a cruise may differ, in K, plus 1 K for each 100 km."""


class ProfileSettings(Section):
    """How aircraft reports are pieced together into profiles."""

    enabled: bool = False
    """Join the reports of an ascent or descent into one profile."""
    radius_km: Kilometres = 20
    """The greatest distance from the profile's lowest report, in km."""
    duration: Period = written("15m")
    """The greatest time from the profile's lowest report."""
    max_step_hpa: Hectopascals = 55
    """The greatest step from the level below, in hPa."""
    min_levels: Count = Field(default=4, ge=2)
    """The fewest levels that make a profile."""
    max_levels: Count = Field(default=40, le=250)
    """The most levels in one profile, up to 250."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_levels > self.max_levels:
            raise ValueError("min_levels is above max_levels")
        return self


class TrackSettings(Section):
    """The checks along the tracks of aircraft, ships and buoys."""

    enabled: bool = True
    """Check tracks, the longitude's sign, and stuck positions and levels."""
    min_reports: Count = Field(default=3, ge=2)
    """A track of fewer reports is not judged."""
    aircraft: AircraftMotion = AircraftMotion()
    ship: Motion = Motion()
    """What a ship can do between two reports. BATHY and TESAC count as ships."""
    buoy: BuoyMotion = BuoyMotion()
    stuck_position: StuckPosition = StuckPosition()
    stuck_level: StuckLevel = StuckLevel()
    profiles: ProfileSettings = ProfileSettings()


class RedundancySettings(Section):
    """The choice of one report for each station and time slot."""

    enabled: bool = True
    """Keep only one active report for each identity, platform and time slot."""
    platforms: Platforms = written(
        ("synop", "ship", "metar", "gnss", "buoy", "temp", "pilot", "profiler")
    )
    """The platforms whose reports compete. Others are `aircraft`, `bathy`, `tesac`, `dropsonde` and
    `descent`."""
    distance_km: Kilometres = 111
    """Reports that are further apart, in km, do not compete. Under a placeholder identity they must
    share a position to 0.01°."""


class AircraftThinning(Section):
    """The thinning of each flight in boxes."""

    enabled: bool = False
    """Keep one report for each identity, box and slot: that with most active data, and then the
    nearest to the slot's centre."""
    box_km: Kilometres = 25
    """The width of a box, in km."""
    layer_hpa: Hectopascals = 15
    """The depth of a box, in hPa."""
    by_flight: bool = True
    """Thin each flight separately. If false, all flights share the boxes, which also thins the
    traffic round an airport. Mode-S reports then compete only with each other."""


class SoundingThinning(Section):
    """The vertical thinning of soundings."""

    enabled: bool = False
    """Thin each sounding's levels. Surface, standard, tropopause and maximum-wind levels always
    stay."""
    layer_m: float = Field(default=100, ge=1)
    """The depth of a layer, in m of height or of pressure altitude. The datum nearest to its middle
    stays."""
    keep_significant: bool = True
    """Also keep the significant levels."""


class GroupThinning(Section):
    """The thinning of one group to a minimum distance."""

    enabled: bool = True
    """Thin the group of this name."""
    distance_km: Kilometres
    """The least distance between the reports that stay, in km (ALADIN's RFIND)."""
    min_distance_km: Kilometres | None = None
    """The smaller distance of a first step, in km (RMIND). Without it there is no first step."""
    interval: Period | None = None
    """Only the reports of one such period compete, and one period is centred on the cycle. Without
    the key it is `cycle.slot`."""
    layer_hpa: Hectopascals = 50
    """Aircraft and motion winds compete within layers of this depth, in hPa."""
    by_identity: bool | None = None
    """Thin each satellite, flight or station separately. Without the key only satellite groups are
    thinned so."""
    identities: tuple[str, ...] = ()
    """Thin only these stations, or these satellites by number. An empty list means all."""
    prefer: tuple[Literal["sea", "clear"], ...] = ()
    """Which pixels win, the weightier wish first: `"sea"` before land, and `"clear"` before cloudy.
    Both go by the message, and the first by the model's mask where the message names no surface."""
    by_channel: bool = False
    """Thin each channel of a radiance sensor separately, among the pixels where it is active."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.min_distance_km or 0) > self.distance_km:
            raise ValueError("min_distance_km, the first step, is above distance_km, the second")
        return self


class ThinningSettings(Section):
    """The thinning of aircraft, of soundings, and of groups by distance."""

    aircraft: AircraftThinning = AircraftThinning()
    soundings: SoundingThinning = SoundingThinning()
    groups: dict[str, GroupThinning] = written({})
    drop: bool = False
    """Leave thinned levels and reports out. The reports count as `filtered`."""

    @model_validator(mode="after")
    def _channels_exist(self) -> Self:
        for name, rule in self.groups.items():
            if rule.by_channel and name in GROUPS:
                raise ValueError(f"groups.{name}.by_channel: only a radiance sensor has channels")
        return self
