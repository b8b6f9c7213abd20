"""The CMA's status and event bits. Bit 0 is the least significant."""

from enum import IntEnum, IntFlag

import numpy as np

from obstream.model.columns import Array


class Status(IntFlag):
    """Of a report or a datum. Exactly one of the first three is set."""

    ACTIVE = 1 << 0
    PASSIVE = 1 << 1
    REJECTED = 1 << 2
    BLACKLISTED = 1 << 3


class ReportEvent(IntFlag):
    """What befell a report: the bits of its first event word."""

    NO_DATA = 1 << 0
    ALL_DATA_REJECTED = 1 << 1
    BAD_PRACTICE = 1 << 2
    REJECTED_BY_PROVIDER = 1 << 3
    ACTIVATED_BY_PROVIDER = 1 << 4
    WHITELISTED = 1 << 5
    POSITION_OUT_OF_RANGE = 1 << 6
    ALTITUDE_OUT_OF_RANGE = 1 << 7
    TIME_OUT_OF_RANGE = 1 << 8
    REDUNDANT = 1 << 9
    OVER_LAND = 1 << 10
    OVER_SEA = 1 << 11
    MISSING_ALTITUDE = 1 << 12
    FAR_FROM_MODEL_SURFACE = 1 << 13
    DESELECTED = 1 << 14
    FAILED_QUALITY_CONTROL = 1 << 15


class DatumEvent(IntFlag):
    """What befell a datum: the bits of its first event word."""

    MISSING_LEVEL = 1 << 0
    MISSING_VALUE = 1 << 1
    MISSING_FIRST_GUESS = 1 << 2
    REJECTED_BY_PROVIDER = 1 << 3
    ACTIVATED_BY_PROVIDER = 1 << 4
    WHITELISTED = 1 << 5
    BAD_PRACTICE = 1 << 6
    LEVEL_OUT_OF_RANGE = 1 << 7
    REFERENCE_LEVEL_OUT_OF_RANGE = 1 << 8
    FIRST_GUESS_DEPARTURE = 1 << 9
    ANALYSIS_DEPARTURE = 1 << 10
    ERROR_TOO_LARGE = 1 << 11
    REDUNDANT = 1 << 12
    REDUNDANT_LEVEL = 1 << 13
    OVER_LAND = 1 << 14
    OVER_SEA = 1 << 15
    NOT_ANALYSED = 1 << 16
    DUPLICATED = 1 << 17
    TOO_MANY_SURFACE_LEVELS = 1 << 18
    MULTI_LEVEL_CHECK = 1 << 19
    LEVEL_SELECTION = 1 << 20
    VERTICAL_CONSISTENCY = 1 << 21
    PRESSURE_FROM_HEIGHT = 1 << 22
    DESELECTED = 1 << 23
    COMBINED_FLAGGING = 1 << 24
    REPORT_REJECTED = 1 << 25
    VARIATIONAL_QC = 1 << 26


class Flag(IntEnum):
    """Where each four-bit verdict lies in a datum's flag word."""

    FINAL = 0
    FIRST_GUESS = 4
    DEPARTURE = 8
    VARIATIONAL_QC = 12
    BLACKLIST = 16


class Verdict(IntEnum):
    """How far a datum is doubted."""

    CORRECT = 0
    PROBABLY_CORRECT = 1
    PROBABLY_INCORRECT = 2
    INCORRECT = 3


def final_verdict(flags: Array) -> Array:
    """Return the final `Verdict` in each datum's flag word."""
    return flags & 15


class Level(IntFlag):
    """What a sounding's level is. Parts A and C hold standard levels, B and D significant ones."""

    MAXIMUM_WIND = 1 << 0
    TROPOPAUSE = 1 << 1
    PART_D = 1 << 2
    PART_C = 1 << 3
    PART_B = 1 << 4
    PART_A = 1 << 5
    SURFACE = 1 << 6
    SIGNIFICANT_WIND = 1 << 7
    SIGNIFICANT_TEMPERATURE = 1 << 8


class Significance(IntFlag):
    """Why a level was reported, in the bits of BUFR table 008001."""

    WIND = 1 << 1
    TEMPERATURE = 1 << 2
    MAXIMUM_WIND = 1 << 3
    TROPOPAUSE = 1 << 4
    STANDARD = 1 << 5
    SURFACE = 1 << 6


LEVEL_BITS = {
    Significance.SURFACE: Level.SURFACE,
    Significance.TROPOPAUSE: Level.TROPOPAUSE,
    Significance.MAXIMUM_WIND: Level.MAXIMUM_WIND,
    Significance.TEMPERATURE: Level.SIGNIFICANT_TEMPERATURE,
    Significance.WIND: Level.SIGNIFICANT_WIND,
}
STANDARD_PRESSURES = 100 * np.array(
    [1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10]
)


def significance_of(level_bits: Array, pressure: Array) -> Array:
    """Return the `Significance` of levels with these `Level` bits."""
    bits = np.maximum(level_bits, 0)
    standard = bits & int(Level.PART_A | Level.PART_C) > 0
    # Parts A and C also hold the tropopause and the maximum wind.
    other = standard & (bits & int(Level.TROPOPAUSE | Level.MAXIMUM_WIND) > 0)
    standard[other] = (pressure[other, None] == STANDARD_PRESSURES).any(axis=1)
    significance = standard * int(Significance.STANDARD)
    for meaning, bit in LEVEL_BITS.items():
        significance |= (bits & int(bit) > 0) * np.int8(meaning)
    return np.asarray(significance)


# Parts A and B end, and C and D begin, at this pressure (Pa).
PART_BOUNDARY = 10000.0

# The "Q/C substitution" bits of the report's and the datum's RDB flag words.
DATE_SUBSTITUTED = 1 << 13
TIME_SUBSTITUTED = 1 << 19
VALUE_SUBSTITUTED = 1 << 16
LEVEL_SUBSTITUTED = 1 << 1

# Where the provider's two-bit verdicts lie in those words.
REPORT_VERDICTS = {"latitude": 3, "longitude": 9, "date": 15, "time": 21, "altitude": 27}
LEVEL_VERDICT, VALUE_VERDICT = 3, 18

# A scatterometer's product flag for a cell that no wind explains (Table 6.33).
FAR_FROM_CONE = 1 << 4
# Its flags for the fore, mid and aft beam together, which a fault of the whole cell sets.
BEAMS_UNUSABLE = 0b1110
