"""Which check or rule acted: one row for each reason, from which formats and docs are made.

A reason is one bit of a batch's `events_2` columns. The bits are part of the file formats, so a
reason is never renumbered. A new one takes any free bit under `REASON_BITS`.
"""

from enum import Enum, IntEnum, IntFlag, auto
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from obstream.model.columns import Array
from obstream.model.flags import DatumEvent, ReportEvent

# An event word of the CMA or of BUFR feedback has room for so many. The last is `FURTHER`.
WORD_BITS = 30
REASON_BITS = 2 * WORD_BITS
FURTHER = 1 << WORD_BITS - 1

_Event = TypeVar("_Event", ReportEvent, DatumEvent)


class FeedobsCheck(IntEnum):
    """The bits of a feedobs file's flags, in the order in which one is named as the cause."""

    SUSP_LOCT = 2
    TIME = 3
    AREA = 4
    PRACTICE = 8
    DATASET = 9
    BLACKLIST = 1
    HEIGHT = 5
    SURF = 6
    CLOUD = 7
    GROSS = 16
    OBSTYPE = 0
    REDUNDANT = 10
    FLIGHTTRACK = 11
    THIN = 13
    RULE = 14
    OBS_ERR = 15
    NO_OBS = 19
    FG = 18
    OPERATOR = 20


class ListingFlag(Enum):
    """The causes that COSMO's listings tell apart. `formats.listings.codes` numbers them."""

    # Of reports and of data.
    BLACKLIST = auto()
    HEIGHT = auto()
    OTHER = auto()
    # Of reports.
    PLACE = auto()
    TIME = auto()
    AREA = auto()
    SURFACE = auto()
    TYPE = auto()
    TRACK = auto()
    THINNED = auto()
    REDUNDANT = auto()
    # Of data.
    PROVIDER = auto()
    GROSS = auto()
    PROFILE = auto()
    BACKGROUND = auto()


class Row(NamedTuple, Generic[_Event]):
    """What goes with a reason's bit."""

    event: _Event  # that a rejection usually sets with it; none if the reason only marks
    feedobs: FeedobsCheck | None  # with none, the file says RULE unless an event says more
    listing: ListingFlag
    meaning: str


class Reason(IntFlag):
    """A table of reasons. Each member is declared as its bit, then the fields of its `Row`."""

    _value_: int
    row: Row[Any]

    def __new__(cls, bit: int, *row: Any) -> Self:
        if len(row) != len(Row._fields):
            raise TypeError(f"a reason needs its bit and a whole row: {', '.join(Row._fields)}")
        if not 0 <= bit < REASON_BITS or 1 << bit in cls.__members__.values():
            raise ValueError(f"bit {bit} is not free; choose another under {REASON_BITS}")
        member = int.__new__(cls, 1 << bit)
        member._value_ = 1 << bit
        member.row = Row(*row)
        return member

    @classmethod
    def mask(cls, cause: FeedobsCheck | ListingFlag | ReportEvent | DatumEvent) -> int:
        """Return the bits of the reasons whose row has this check, flag or event."""
        return sum(int(reason) for reason in cls if any(field is cause for field in reason.row))


_R, _D, _F, _L = ReportEvent, DatumEvent, FeedobsCheck, ListingFlag


# fmt: off
class ReportReason(Reason):
    """Why a report was rejected, set aside or marked."""

    # Chapter 6 gives bit 0 this meaning for the scatterometer.
    THINNED = (0, _R.REDUNDANT, _F.THIN, _L.THINNED,
        "Thinning preferred another report")
    SUPERSEDED = (1, _R.REDUNDANT, _F.REDUNDANT, _L.REDUNDANT,
        "Another version, or a report that it became part of, stands in its place")
    SLOT_REDUNDANCY = (2, _R.REDUNDANT, _F.REDUNDANT, _L.REDUNDANT,
        "Another report of the station is nearer the time slot's centre")
    POSITION = (3, _R.POSITION_OUT_OF_RANGE, _F.SUSP_LOCT, _L.PLACE,
        "The position is off the globe, or stands for an unknown one")
    TIME = (4, _R.TIME_OUT_OF_RANGE, _F.SUSP_LOCT, _L.TIME,
        "The report is dated after its receipt, or its bulletin contradicts its launch")
    ALTITUDE = (5, _R.ALTITUDE_OUT_OF_RANGE, _F.HEIGHT, _L.PLACE,
        "No platform of its kind reaches the altitude")
    PROVIDER = (6, _R.REJECTED_BY_PROVIDER, _F.DATASET, _L.OTHER,
        "The provider doubts the report")
    STATION_POSITION = (7, _R.POSITION_OUT_OF_RANGE, _F.SUSP_LOCT, _L.PLACE,
        "The position is far from the station list's")
    STATION_HEIGHT = (8, _R.ALTITUDE_OUT_OF_RANGE, _F.HEIGHT, _L.PLACE,
        "The altitude is far from the station list's")
    TRACK = (9, _R.FAILED_QUALITY_CONTROL, _F.FLIGHTTRACK, _L.TRACK,
        "The position is off the platform's track")
    STUCK_POSITION = (10, _R.FAILED_QUALITY_CONTROL, _F.FLIGHTTRACK, _L.TRACK,
        "The platform keeps reporting one position")
    STUCK_LEVEL = (11, _R.FAILED_QUALITY_CONTROL, _F.FLIGHTTRACK, _L.TRACK,
        "The flight keeps reporting one low level")
    LONGITUDE_SIGN = (12, _R.FAILED_QUALITY_CONTROL, _F.FLIGHTTRACK, _L.TRACK,
        "The longitude would fit the track with the other sign")
    BLACKLIST = (13, _R(0), _F.BLACKLIST, _L.BLACKLIST,
        "A blacklist rule matches")
    NOT_WHITELISTED = (14, _R(0), _F.BLACKLIST, _L.BLACKLIST,
        "The station is on no whitelist of its type")
    PURGED = (15, _R.DESELECTED, _F.BLACKLIST, _L.OTHER,
        "A purge rule rejects the report")
    HELD = (16, _R(0), None, _L.OTHER,
        "A hold rule shields the report from the checks")
    TYPE_DESELECTED = (17, _R.DESELECTED, _F.OBSTYPE, _L.TYPE,
        "The type or code type is not wanted")
    AREA_DESELECTED = (18, _R.DESELECTED, _F.AREA, _L.AREA,
        "The report is outside the area or the domain, or in the exclusion area")
    PLUG_IN = (19, _R.FAILED_QUALITY_CONTROL, None, _L.OTHER,
        "A user's own check rejects the report")
    QUALITY_INDICATOR = (20, _R.FAILED_QUALITY_CONTROL, _F.DATASET, _L.OTHER,
        "A motion wind's quality indicator is too low")
    SURFACE_TYPE = (21, _R.OVER_LAND, _F.SURF, _L.SURFACE,
        "A scatterometer's cell is over land, or may be over ice")
    INSTRUMENT_NOISE = (22, _R.FAILED_QUALITY_CONTROL, _F.GROSS, _L.OTHER,
        "A scatterometer's beams are too noisy")
    CONE_DISTANCE = (23, _R.FAILED_QUALITY_CONTROL, _F.GROSS, _L.OTHER,
        "No wind explains a scatterometer's backscatter")
    RAIN = (24, _R.FAILED_QUALITY_CONTROL, _F.CLOUD, _L.OTHER,
        "Rain spoils a scatterometer's cell")
    PRESCREENING = (25, _R.FAILED_QUALITY_CONTROL, _F.GROSS, _L.OTHER,
        "A radiance or a motion wind fails its instrument's own screening")
    HEIGHT_DIFFERENCE = (26, _R.FAR_FROM_MODEL_SURFACE, _F.HEIGHT, _L.HEIGHT,
        "The station lies far from the model's ground")
    NO_ACTIVE_DATUM = (27, _R(0), _F.NO_OBS, _L.OTHER,
        "None of the report's data is active")
    OPEN_WATER = (28, _R(0), None, _L.OTHER,
        "The first guess has open water at a cell that its latitude would have rejected")
    FURTHER = (29, _R(0), None, _L.OTHER,
        "Stands for the reasons from bit 30 on, in a word that has no room for them")
    SEA_ICE = (30, _R.ALL_DATA_REJECTED, _F.SURF, _L.SURFACE,
        "The first guess has ice, or a freezing sea, at a scatterometer's cell")
    STAND_IN_TABLE = (31, _R(0), None, _L.OTHER,
        "The message was read with another master table than the early one that it names")
    OFF_TIME = (45, _R.DESELECTED, _F.TIME, _L.TIME,
        "A land report is further from the cycle's time than the selection allows")
    UNNUMBERED = (46, _R.DESELECTED, _F.OBSTYPE, _L.TYPE,
        "A land report lacks the block and station number that the selection asks for")
    NOT_OVER_SEA = (47, _R.DESELECTED, _F.SURF, _L.SURFACE,
        "A retrieved sounding is not known to lie over the sea, as the selection asks")
    CLOUDY = (48, _R.DESELECTED, _F.CLOUD, _L.OTHER,
        "A cloudy retrieval lies nearer the equator than the selection allows")


class DatumReason(Reason):
    """Why a datum was rejected, set aside or doubted."""

    # Chapter 6 defines bits 0 to 4 for satellite soundings, so they are not free.
    LIMITS = (5, _D.BAD_PRACTICE, _F.GROSS, _L.GROSS,
        "The value is outside its global range, or the level is impossible")
    DEW_POINT = (6, _D.BAD_PRACTICE, _F.GROSS, _L.GROSS,
        "The dew point is above the temperature, or contradicts a sonde's specific humidity")
    PRESSURE_PAIR = (7, _D.BAD_PRACTICE, _F.GROSS, _L.GROSS,
        "A pressure contradicts its height, or the sea-level pressure")
    PROVIDER = (8, _D.REJECTED_BY_PROVIDER, _F.DATASET, _L.PROVIDER,
        "The provider doubts the value or its level")
    LEVEL_LIMITS = (9, _D.BAD_PRACTICE, _F.HEIGHT, _L.HEIGHT,
        "The value is outside the range for its level")
    WIND_CONSISTENCY = (10, _D.VERTICAL_CONSISTENCY, _F.GROSS, _L.GROSS,
        "A standard level's wind differs from the winds next to it")
    SUPERADIABATIC = (11, _D.VERTICAL_CONSISTENCY, _F.GROSS, _L.PROFILE,
        "A layer's top is colder than the dry adiabat from its base")
    HYDROSTATIC = (12, _D.VERTICAL_CONSISTENCY, _F.GROSS, _L.GROSS,
        "Heights and temperatures are not in hydrostatic balance")
    LAPSE_RATE = (13, _D.VERTICAL_CONSISTENCY, _F.GROSS, _L.PROFILE,
        "Potential temperature falls too much with height")
    SHEAR = (14, _D.VERTICAL_CONSISTENCY, _F.GROSS, _L.PROFILE,
        "The winds of adjacent standard levels differ too much")
    BLACKLIST = (15, _D(0), _F.BLACKLIST, _L.BLACKLIST,
        "A blacklist rule matches")
    PURGED = (16, _D.DESELECTED, _F.BLACKLIST, _L.OTHER,
        "A purge rule rejects the datum")
    HELD = (17, _D(0), None, _L.OTHER,
        "A hold rule shields the datum from the checks")
    DESELECTED = (18, _D.DESELECTED, _F.OBSTYPE, _L.OTHER,
        "The variable is not wanted")
    THINNED = (19, _D.LEVEL_SELECTION, _F.THIN, _L.OTHER,
        "Thinning preferred another level, or this channel of another pixel")
    PLUG_IN = (20, _D.BAD_PRACTICE, None, _L.OTHER,
        "A user's own check rejects the datum")
    FIRST_GUESS = (21, _D.FIRST_GUESS_DEPARTURE, _F.FG, _L.BACKGROUND,
        "The departure from the first guess is too large")
    WIND_DIRECTION = (22, _D.FIRST_GUESS_DEPARTURE, _F.FG, _L.BACKGROUND,
        "A strong wind is turned against the model's")
    CALM = (23, _D.FIRST_GUESS_DEPARTURE, _F.FG, _L.BACKGROUND,
        "An aircraft reports no wind where the model has one")
    MULTI_LEVEL = (24, _D.MULTI_LEVEL_CHECK, _F.FG, _L.BACKGROUND,
        "Much of the profile has failed against the first guess")
    THICKNESS = (25, _D.MULTI_LEVEL_CHECK, _F.FG, _L.BACKGROUND,
        "Temperature departures add up over a layer")
    BUDDY = (26, _D.FIRST_GUESS_DEPARTURE, _F.FG, _L.BACKGROUND,
        "Neighbours contradict the departure, or too few confirm it")
    MODEL_SURFACE = (27, _D.LEVEL_OUT_OF_RANGE, _F.HEIGHT, _L.HEIGHT,
        "The model's ground is too far away, or of a kind where the variable is not wanted")
    OTHER_FORM = (28, _D.NOT_ANALYSED, _F.REDUNDANT, _L.OTHER,
        "Another form of the same humidity or pressure is preferred")
    FURTHER = (29, _D(0), None, _L.OTHER,
        "Stands for the reasons from bit 30 on, in a word that has no room for them")
    ANEMOMETER = (36, _D.NOT_ANALYSED, _F.HEIGHT, _L.HEIGHT,
        "The wind was measured too far from 10 m")
    USAGE_RULE = (40, _D.NOT_ANALYSED, _F.RULE, _L.OTHER,
        "A usage rule leaves the datum out, as one does a sonde's humidity at great heights")
    REDUCED_TOO_FAR = (41, _D.NOT_ANALYSED, _F.PRACTICE, _L.OTHER,
        "The pressure is reduced to sea level from a high station, or from an unknown height")
    UNDER_GROUND = (42, _D.NOT_ANALYSED, _F.HEIGHT, _L.HEIGHT,
        "The level lies under the sounding's ground")
    REPEATED = (43, _D.NOT_ANALYSED, _F.REDUNDANT, _L.OTHER,
        "The report has already given the datum for this place and time")
    GIVEN_BY_TEMP = (44, _D.REDUNDANT_LEVEL, _F.REDUNDANT, _L.OTHER,
        "The TEMP of the same ascent has the wind of this level of a PILOT")
    COMPUTED = (46, _D.NOT_ANALYSED, _F.RULE, _L.OTHER,
        "The standard level's value was missing, and is computed from other levels")
    STRAY_LEVEL = (48, _D.VERTICAL_CONSISTENCY, _F.HEIGHT, _L.HEIGHT,
        "The level lies in the stratosphere, but does not belong there")
    DRIFT = (49, _D(0), None, _L.OTHER,
        "The sonde's displacement in time or place was impossible, and is dropped")
# fmt: on


NO_REPORT_REASON, NO_DATUM_REASON = ReportReason(0), DatumReason(0)
# The reasons of the usage rules, which say nothing against a value.
USAGE_REASONS = int(
    DatumReason.OTHER_FORM
    | DatumReason.USAGE_RULE
    | DatumReason.REDUCED_TOO_FAR
    | DatumReason.UNDER_GROUND
    | DatumReason.REPEATED
)


def event_word(reasons: Array) -> Array:
    """Return the reasons that fit an event word, with `FURTHER` set where there are more."""
    mark = (further_word(reasons) != 0) * FURTHER
    return np.asarray(reasons & (1 << WORD_BITS) - 1 | mark)


def further_word(reasons: Array) -> Array:
    """Return the reasons that do not fit an event word, with bit 30 as bit 0."""
    return reasons >> WORD_BITS
