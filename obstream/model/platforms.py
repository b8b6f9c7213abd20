"""The table of platforms, with the observation type of each and the code types that it sends."""

from collections.abc import Iterable, Sequence
from enum import IntEnum, unique
from typing import Any, NamedTuple, Self

import numpy as np

from obstream.model.columns import Array

# Every number is below these: `Reports` has 8 bits for the first two, the CMA 10 for a code type.
OBS_TYPE_NUMBERS = PLATFORM_NUMBERS = 128
CODE_TYPE_NUMBERS = 1024


class ObsType(IntEnum):
    """The CMA's observation types."""

    SYNOP = 1
    AIREP = 2
    SATOB = 3
    DRIBU = 4
    TEMP = 5
    PILOT = 6
    SATEM = 7
    PAOB = 8
    SCATTEROMETER = 9
    OCCULTATION = 10  # as today; the table of 2002 has raw radiances here


AT_GROUND = (ObsType.SYNOP, ObsType.DRIBU, ObsType.PAOB)
AT_SURFACE = (*AT_GROUND, ObsType.SCATTEROMETER)

# Observation types that are screened together and share an ECMA file. Radiances have a group for
# each sensor instead, which `Reports.sensor` names.
GROUPS = {
    "conv": (
        ObsType.SYNOP,
        ObsType.AIREP,
        ObsType.DRIBU,
        ObsType.TEMP,
        ObsType.PILOT,
        ObsType.PAOB,
    ),
    "amv": (ObsType.SATOB,),
    "satem": (ObsType.SATEM,),
    "scat": (ObsType.SCATTEROMETER,),
    "gnssro": (ObsType.OCCULTATION,),
}


class PlatformRow(NamedTuple):
    """What is known of a platform."""

    number: int
    meaning: str
    obs_type: ObsType
    satellite: bool = False
    """Its reports are made from space."""
    at_sea: bool = False
    """It floats, so its altitude is 0 unless it says otherwise."""
    sonde: bool = False
    """Its profiles may come in parts, and get the checks of a sounding."""


@unique
class Platform(IntEnum):
    """What made a report. Each member is its number, which implies nothing, and has its `row`.

    Reports are counted by platform, and are versions of each other only within one.
    """

    row: PlatformRow

    def __new__(cls, *fields: Any) -> Self:
        """Make a member that equals its number."""
        declared = PlatformRow(*fields)
        member = int.__new__(cls, declared.number)
        member._value_, member.row = declared.number, declared
        return member

    SYNOP = PlatformRow(1, "Land stations", ObsType.SYNOP)
    SHIP = PlatformRow(2, "Ships and platforms", ObsType.SYNOP, at_sea=True)
    METAR = PlatformRow(3, "Aerodromes", ObsType.SYNOP)
    GNSS = PlatformRow(4, "Ground GNSS stations", ObsType.SYNOP)
    AIRCRAFT = PlatformRow(5, "Aircraft and constant-level balloons", ObsType.AIREP)
    BUOY = PlatformRow(6, "Drifting and moored buoys", ObsType.DRIBU, at_sea=True)
    BATHY = PlatformRow(7, "Bathythermographs (surface values)", ObsType.DRIBU, at_sea=True)
    TESAC = PlatformRow(8, "Ocean probes (surface values)", ObsType.DRIBU, at_sea=True)
    TEMP = PlatformRow(9, "Radiosonde ascents", ObsType.TEMP, sonde=True)
    DROPSONDE = PlatformRow(10, "Dropsondes", ObsType.TEMP, sonde=True)
    DESCENT = PlatformRow(11, "Radiosondes in descent", ObsType.TEMP, sonde=True)
    PILOT = PlatformRow(12, "Pilot balloons", ObsType.PILOT, sonde=True)
    PROFILER = PlatformRow(13, "Wind profilers and radar winds", ObsType.PILOT)
    PAOB = PlatformRow(14, "Bogus sea-level pressures", ObsType.PAOB)
    AMV = PlatformRow(15, "Atmospheric motion vectors", ObsType.SATOB, satellite=True)
    SATEM = PlatformRow(16, "Retrieved layers", ObsType.SATEM, satellite=True)
    RADIANCE = PlatformRow(17, "Radiances", ObsType.SATEM, satellite=True)
    IMAGER = PlatformRow(18, "SSM/I brightness temperatures", ObsType.SATEM, satellite=True)
    SCATTEROMETER = PlatformRow(19, "Scatterometers", ObsType.SCATTEROMETER, satellite=True)
    OCCULTATION = PlatformRow(20, "Radio occultations", ObsType.OCCULTATION, satellite=True)

    @property
    def is_satellite(self) -> bool:
        """Whether its reports are made from space."""
        return self.row.satellite


@unique
class CodeType(IntEnum):
    """The CMA's code types. Each member is its number, and has the `platform` that sends it."""

    platform: Platform

    def __new__(cls, number: int, platform: Platform = Platform.SYNOP) -> Self:
        """Make a member that equals its number."""
        member = int.__new__(cls, number)
        member._value_, member.platform = number, platform
        return member

    LAND_MANUAL = 11, Platform.SYNOP
    LAND_AUTOMATIC = 14, Platform.SYNOP
    SHIP = 21, Platform.SHIP
    SHIP_ABBREVIATED = 22, Platform.SHIP
    SHIP_REDUCED = 23, Platform.SHIP
    SHIP_AUTOMATIC = 24, Platform.SHIP
    PILOT_LAND = 32, Platform.PILOT
    PILOT_SHIP = 33, Platform.PILOT
    PROFILER = 34, Platform.PROFILER
    TEMP_LAND = 35, Platform.TEMP
    TEMP_SHIP = 36, Platform.TEMP
    TEMP_MOBILE = 37, Platform.TEMP
    ROCKET_LAND = 39, Platform.TEMP
    ROCKET_SHIP = 40, Platform.TEMP
    CODAR = 41, Platform.AIRCRAFT
    BATHY = 63, Platform.BATHY
    TESAC = 64, Platform.TESAC
    SATEM = 86, Platform.SATEM
    SATOB = 88, Platform.AMV
    SATOB_HIGH_RESOLUTION = 89, Platform.AMV
    AMV = 90, Platform.AMV
    GROUND_GNSS = 110, Platform.GNSS
    ERS = 122, Platform.SCATTEROMETER
    PROFILER_EUROPEAN = 134, Platform.PROFILER
    TEMP_DROP = 135, Platform.DROPSONDE
    TEMP_SIMULATED = 137, Platform.TEMP
    ASCAT = 139, Platform.SCATTEROMETER
    METAR = 140, Platform.METAR
    AIREP = 141, Platform.AIRCRAFT
    AIREP_SIMULATED = 142, Platform.AIRCRAFT
    AMDAR = 144, Platform.AIRCRAFT
    ACARS = 145, Platform.AIRCRAFT
    MODE_S = 147, Platform.AIRCRAFT
    TAMDAR = 148, Platform.AIRCRAFT
    DRIBU = 165, Platform.BUOY
    PAOB = 180, Platform.PAOB
    LIDAR_TOVS_SIMULATED = 184, Platform.SATEM
    LIDAR_SATEM_SIMULATED = 185, Platform.SATEM
    SATEM_HIGH_RESOLUTION = 186, Platform.SATEM
    OZONE = 206, Platform.SATEM
    RADIANCE = 210, Platform.RADIANCE
    RTOVS = 211, Platform.RADIANCE
    TOVS = 212, Platform.RADIANCE
    SSMI = 215, Platform.IMAGER
    TEMP_DESCENT = 231, Platform.DESCENT
    BALLOON = 241, Platform.AIRCRAFT
    OCCULTATION = 250, Platform.OCCULTATION
    KU_BAND = 301, Platform.SCATTEROMETER


AT_SEA = tuple(platform for platform in Platform if platform.row.at_sea)
SONDES = tuple(platform for platform in Platform if platform.row.sonde)
_NAMES = {int(platform): platform.name.lower() for platform in Platform}
# A name for every number up to the highest platform's.
PLATFORM_NAMES = tuple(_NAMES.get(number, "other") for number in range(max(Platform) + 1))

_IS_SATELLITE = np.isin(np.arange(PLATFORM_NUMBERS), [p for p in Platform if p.is_satellite])
_PLATFORM, _OBS_TYPE = np.zeros((2, CODE_TYPE_NUMBERS), np.int8)
_PLATFORM[list(CodeType)] = [code_type.platform for code_type in CodeType]
_OBS_TYPE[list(CodeType)] = [code_type.platform.row.obs_type for code_type in CodeType]


def is_satellite(platform: Array | int) -> Array:
    """Mark the platforms whose reports are made from space."""
    return np.asarray(_IS_SATELLITE[platform])


def obs_type_of(code_type: Array) -> Array:
    """Return each code type's observation type, or 0 if it is unknown."""
    return np.asarray(_OBS_TYPE[code_type])


def platform_of(code_type: Array) -> Array:
    """Return each code type's platform, or 0 if it is unknown."""
    return np.asarray(_PLATFORM[code_type])


def code_types_of(platforms: Sequence[int]) -> list[int]:
    """Return the code types that these platforms send, in rising order."""
    return np.flatnonzero(np.isin(_PLATFORM, platforms)).tolist()


def platforms_of(*obs_types: ObsType) -> tuple[Platform, ...]:
    """Return the platforms of these observation types."""
    return tuple(platform for platform in Platform if platform.row.obs_type in obs_types)


def stand_in(platform: int, known: Iterable[Platform]) -> Platform | None:
    """Return the platform if it is known, or else the first known one of its observation type.

    This gives a format's table a default for a platform that has no entry in it.
    """
    if platform not in _NAMES:
        return None
    obs_type = Platform(platform).row.obs_type
    alike = [other for other in known if other.row.obs_type == obs_type]
    return Platform(platform) if platform in alike else next(iter(alike), None)
