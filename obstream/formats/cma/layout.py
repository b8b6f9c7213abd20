"""Where each word lies. Words are numbered from 1, as in the documentation's tables."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obstream.config.feedback import AnalysisSettings
from obstream.model.batch import Data
from obstream.model.codes import CORRECTABLE, Platform
from obstream.model.columns import Array
from obstream.model.platforms import ObsType, platforms_of

WORD = np.dtype(">f8")
MISSING = -2147483647.0
# Stands in the place of the preprocessor's version, and changes only when the layout does.
FORMAT_VERSION = "OBSTRM01"

DDR_WORDS, SECTION_WORDS = 3072, 1024
DDR_LEAD = (DDR_WORDS, 2, 3, 2, SECTION_WORDS, SECTION_WORDS, SECTION_WORDS)
SLOT_WORDS = 20
FIXED_HEADER, FIXED_HEADER_INTEGERS, STATION_CHARS = 42, 28, 8
FIXED_BODY, FIXED_BODY_INTEGERS = 20, 8
OBS_TYPES = 10


class Ddr1(IntEnum):
    """The words of the first data description record, counted from 1."""

    NEXT_LENGTH = 8
    CREATION_TIME = 9
    CREATION_DATE = 10
    CYCLE_TIME = 11
    CYCLE_DATE = 12
    TIME_UNIT_S = 13
    PERIOD = 14
    PLANNED_UPDATES = 15
    PERFORMED_UPDATES = 16
    ADDITIONAL_DEPARTURES = 17
    DDRS = 18
    DATA_RECORDS = 19
    LONGEST_DDR = 20
    LONGEST_RECORD = 21
    LONGEST_REPORT = 22
    FILES = 23
    FILE_NUMBER = 24
    SLOTS = 25
    OBS_TYPES = 26
    REPORTS = 27
    SYNOP_REPORTS = 28
    AIREP_REPORTS = 29
    SATOB_REPORTS = 30
    DRIBU_REPORTS = 31
    TEMP_REPORTS = 32
    PILOT_REPORTS = 33
    SATEM_REPORTS = 34
    RADIANCE_REPORTS = 35
    PAOB_REPORTS = 36
    SCATTEROMETER_REPORTS = 37
    RAW_RADIANCE_REPORTS = 38
    SSMI_REPORTS = 39
    LENGTH = 51
    ANALYSIS_TYPE = 52
    HEADER_LENGTH = 55
    ENTRY_LENGTH = 56
    RETRIEVED_LEVELS = 57
    SSMI_RETRIEVED_LEVELS = 75
    SLOT_COUNT = 101
    SLOT_WORDS = 102
    START_DATE = 103
    START_TIME = 104
    BACKWARD_MIN = 105
    FORWARD_MIN = 106
    SLOT_MIN = 107
    VERSION = SECTION_WORDS + 1
    EXPERIMENT = SECTION_WORDS + 9


class Slot(IntEnum):
    """The first time slot's words in DDR1."""

    NUMBER = 108
    END_DATE = 109
    END_TIME = 110
    LENGTH = 111
    REPORTS = 112
    WEIGHT = 113
    NORTH = 114
    WEST = 115
    SOUTH = 116
    EAST = 117
    REPORTS_BY_TYPE = 118


MOST_SLOTS = (SECTION_WORDS - Slot.NUMBER + 1) // SLOT_WORDS


class Header(IntEnum):
    """The words of a report's header, counted from 1."""

    LENGTH = 1
    INTEGERS = 2
    HEADER_LENGTH = 3
    HEADER_INTEGERS = 4
    FIXED_LENGTH = 5
    FIXED_INTEGERS = 6
    FIXED_CHARS = 7
    OPTIONAL_INTEGERS = 8
    ENTRY_LENGTH = 9
    ENTRY_INTEGERS = 10
    ENTRY_FIXED_LENGTH = 11
    ENTRY_FIXED_INTEGERS = 12
    ENTRY_RUN_LENGTH = 13
    ENTRY_RUN_INTEGERS = 14
    ENTRY_TYPE_LENGTH = 15
    ENTRY_TYPE_INTEGERS = 16
    NUMBER = 17
    OBS_TYPE = 18
    CHARACTERISTICS = 19
    DATE = 20
    TIME = 21
    ENTRIES = 22
    RDB_FLAGS = 23
    STATUS = 24
    EVENTS = 25
    BLACKLIST_EVENTS = 26
    BOX = 27
    SITE = 28
    STATION = 29
    LATITUDE = 37
    LONGITUDE = 38
    ALTITUDE = 39
    OROGRAPHY = 40
    TRANSFORMED_LATITUDE = 41
    TRANSFORMED_LONGITUDE = 42
    INSTRUMENT = 43
    EVENTS_2 = 44


class Body(IntEnum):
    """The fixed words of an entry, counted from 1."""

    VARIABLE = 1
    COORDINATE = 2
    RDB_FLAGS = 3
    FLAGS = 4
    STATUS = 5
    EVENTS = 6
    BLACKLIST_EVENTS = 7
    NUMBER = 8
    LEVEL = 9
    SECOND_LEVEL = 10
    VALUE = 11
    ANALYSIS_DEPARTURE = 12
    FIRST_GUESS_DEPARTURE = 13
    FINAL_ERROR = 14
    PRESCRIBED_ERROR = 15
    REPRESENTATIVENESS_ERROR = 16
    PERSISTENCE_ERROR = 17
    FIRST_GUESS_ERROR = 18
    CHECK_CONSTANT_1 = 19
    CHECK_CONSTANT_2 = 20


class TypePart(IntEnum):
    """Counted from the end of an entry's run-dependent part. A type has the first so many."""

    EVENTS_2 = 1
    LEVEL_CODE = 2
    TIME_SHIFT = 3
    LATITUDE_SHIFT = 4
    LONGITUDE_SHIFT = 5


class Ddr2(IntEnum):
    """The words of the second data description record, counted from 1."""

    CLEAR_LAYERS = 9
    SATELLITES = 12  # six pairs of identity and number of reports
    SIMULATIONS = 26
    SIMULATION_WORDS = 27
    SIMULATION_BITS = 28


class UpdatePart(IntEnum):
    """The departures that each update keeps, before its additional ones."""

    INITIAL = 1
    HIGH_RESOLUTION = 2
    LOW_RESOLUTION = 3
    FINAL = 4


ANALYSIS_TYPES = {"canari": 1, "3d-var": 3, "4d-var": 4}
CANARI_WORDS = 3


class RunPart(NamedTuple):
    """The run-dependent words of an entry. An analysis with no updates is not incremental."""

    updates: int = 0
    additional: int = 0
    canari: bool = False

    @staticmethod
    def of(analysis: AnalysisSettings) -> "RunPart":
        """Return the run-dependent part that this analysis needs."""
        return RunPart(
            analysis.updates, analysis.additional_departures, analysis.method == "canari"
        )

    @property
    def per_update(self) -> int:
        """Return how many departures each update keeps."""
        return len(UpdatePart) * (self.updates > 0) + self.additional

    @property
    def departures(self) -> int:
        """Return how many departures all updates keep."""
        return max(self.updates, 1) * self.per_update

    @property
    def words(self) -> int:
        """Return the part's length in words."""
        return self.departures + CANARI_WORDS * self.canari


# The columns of a batch that are words of the CMA as they stand.
HEADER_COLUMNS = {
    "number": Header.NUMBER,
    "obs_type": Header.OBS_TYPE,
    "count": Header.ENTRIES,
    **{
        name: Header[name.upper()] for name in ("rdb_flags", "status", "events", "blacklist_events")
    },
    "altitude": Header.ALTITUDE,
    "orography": Header.OROGRAPHY,
}
BODY_COLUMNS = {word.name.lower(): word for word in Body if word.name.lower() in Data.schema}


def bias_in_second_level(variable: Array) -> Array:
    """Mark the entries that are no layers, and so have that word free for their bias."""
    return np.isin(variable, list(CORRECTABLE))


# A bending angle's second level is the radius of curvature. It has no drift in time, so its bias
# takes that word.
OCCULTATION_BIAS = TypePart.TIME_SHIFT


class Shape(NamedTuple):
    """The type-dependent words of a header and of an entry, and how many of them are integers."""

    header: int = 2
    header_integers: int = 2
    entry: int = 1
    entry_integers: int = 1


_SHAPES = {
    **dict.fromkeys(platforms_of(ObsType.SYNOP), Shape(2, 2, 2, 2)),
    **dict.fromkeys(
        platforms_of(ObsType.TEMP, ObsType.PILOT, ObsType.OCCULTATION), Shape(2, 2, 5, 2)
    ),
    Platform.AMV: Shape(header=5),
    Platform.RADIANCE: Shape(header=24, entry=4),
    Platform.IMAGER: Shape(header=48, entry=4),
    Platform.SCATTEROMETER: Shape(header=5, header_integers=4, entry=7),
}
# A 1D-Var retrieval's words after those: for the surface, and for each level.
RETRIEVAL_WORDS = {Platform.RADIANCE: (16, 5), Platform.IMAGER: (15, 7)}

# The columns behind the satellites' type-dependent words (Tables 6.5 to 6.8, 6.18 to 6.20), each
# counted within its part. Table 6.6 has no place for viewing angles; its unused words hold them.
_RADIANCE_BODY = {2: "bias", 3: "radiance_cost", 4: "radiance_departure"}
HEADER_PARTS = {
    Platform.AMV: {3: "wind_method", 4: "instrument_data", 5: "processing"},
    Platform.RADIANCE: {
        **{3: "solar_elevation", 5: "processing", 6: "scan_position", 11: "cloud_cover"},
        **{13: "surface_type", 19: "satellite_zenith", 22: "satellite_azimuth"},
    },
    Platform.IMAGER: {3: "orbit", 4: "scan_line", 5: "scan_position", 6: "surface_type"},
    Platform.SCATTEROMETER: {3: "scan_position", 4: "product_flags", 5: "satellite_azimuth"},
}
BODY_PARTS = {
    Platform.RADIANCE: _RADIANCE_BODY,
    Platform.IMAGER: _RADIANCE_BODY,
    Platform.SCATTEROMETER: {
        **{2: "beam_azimuth", 3: "beam_incidence", 4: "beam_noise"},
        **{5: "first_residual", 6: "second_residual", 7: "directional_skill"},
    },
}
# What the site-dependent word of the fixed header holds.
SITE_COLUMNS = {Platform.AMV: "quality", Platform.RADIANCE: "scan_line"}


def shape_of(platform: int) -> Shape:
    """Return the lengths of a platform's type-dependent parts."""
    return _SHAPES.get(platform, Shape())  # type: ignore[call-overload]


@lru_cache(maxsize=8)
def shapes(analysis: AnalysisSettings) -> Array:
    """Return a `Shape` for each platform number."""
    table = np.array([shape_of(number) for number in range(max(Platform) + 1)])
    asked = (analysis.retrieved_levels, analysis.ssmi_retrieved_levels)
    for (platform, (surface, each)), levels in zip(RETRIEVAL_WORDS.items(), asked, strict=True):
        table[platform, 0] += surface + each * levels if levels else 0
    return table
