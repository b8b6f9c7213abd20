"""Which check or rule acted: one bit each, in the CMA's second event words.

Chapter 6 leaves those words undefined for conventional data. The bits are part of the file
format, so a reason is never renumbered. Feedback has room for bits 0 to 29.
"""

from enum import IntFlag


class ReportReason(IntFlag):
    THINNED = 1 << 0  # as chapter 6 has it for the scatterometer
    SUPERSEDED = 1 << 1
    SLOT_REDUNDANCY = 1 << 2
    POSITION = 1 << 3
    TIME = 1 << 4
    ALTITUDE = 1 << 5
    PROVIDER = 1 << 6
    STATION_POSITION = 1 << 7
    STATION_HEIGHT = 1 << 8
    TRACK = 1 << 9
    STUCK_POSITION = 1 << 10
    STUCK_LEVEL = 1 << 11
    LONGITUDE_SIGN = 1 << 12
    BLACKLIST = 1 << 13
    NOT_WHITELISTED = 1 << 14
    PURGED = 1 << 15
    HELD = 1 << 16
    TYPE_DESELECTED = 1 << 17
    AREA_DESELECTED = 1 << 18
    PLUG_IN = 1 << 19
    QUALITY_INDICATOR = 1 << 20
    SURFACE_TYPE = 1 << 21
    INSTRUMENT_NOISE = 1 << 22
    CONE_DISTANCE = 1 << 23
    RAIN = 1 << 24
    PRESCREENING = 1 << 25
    HEIGHT_DIFFERENCE = 1 << 26


class DatumReason(IntFlag):
    # Chapter 6 defines bits 0 to 4 for satellite soundings.
    LIMITS = 1 << 5
    DEW_POINT = 1 << 6
    PRESSURE_PAIR = 1 << 7
    PROVIDER = 1 << 8
    LEVEL_LIMITS = 1 << 9
    WIND_CONSISTENCY = 1 << 10
    SUPERADIABATIC = 1 << 11
    HYDROSTATIC = 1 << 12
    LAPSE_RATE = 1 << 13
    SHEAR = 1 << 14
    BLACKLIST = 1 << 15
    PURGED = 1 << 16
    HELD = 1 << 17
    DESELECTED = 1 << 18
    THINNED = 1 << 19
    PLUG_IN = 1 << 20
    FIRST_GUESS = 1 << 21
    WIND_DIRECTION = 1 << 22
    CALM = 1 << 23
    MULTI_LEVEL = 1 << 24
    THICKNESS = 1 << 25
    BUDDY = 1 << 26
    MODEL_SURFACE = 1 << 27


NO_REPORT_REASON, NO_DATUM_REASON = ReportReason(0), DatumReason(0)
