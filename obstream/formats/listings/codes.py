"""COSMO's numbers and words for what the listings count and name."""

from typing import NamedTuple

import numpy as np

from obstream.formats import feedobs_codes, networks
from obstream.model.batch import Data, Reports
from obstream.model.codes import Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent as E
from obstream.model.flags import ReportEvent, Status
from obstream.model.reasons import DatumReason as R
from obstream.model.reasons import ListingFlag as L
from obstream.model.reasons import ReportReason

_NAMES = "SYNOP AIREP SATOB DRIBU TEMP PILOT SATEM PAOB SCATT RAD GPSRO GPS"
TYPE_NAMES = dict(enumerate(_NAMES.split(), 1))
_OBS_TYPES = {
    Platform.RADIANCE: feedobs_codes.RADIANCE,
    Platform.IMAGER: feedobs_codes.RADIANCE,
    Platform.OCCULTATION: feedobs_codes.OCCULTATION,
    Platform.GNSS: feedobs_codes.GROUND_GNSS,
}


def types(reports: Reports) -> tuple[Array, Array]:
    """Return the observation and code types, from the feedobs file's tables."""
    obs_type, code_type = reports.obs_type.astype(int), networks.code_types(reports)
    for platform, number in _OBS_TYPES.items():
        obs_type[reports.platform == platform] = number
    renumbered = networks.look_up(feedobs_codes.CODE_TYPES, code_type)
    return obs_type, np.where(np.isnan(renumbered), code_type, renumbered).astype(int)


# The reasons that come from comparing with the background.
AGAINST_BACKGROUND = R.mask(L.BACKGROUND)


class Event(NamedTuple):
    """It applies if one of the events or reasons is set, to the variables named or to all."""

    text: str
    events: int = 0
    reasons: int = 0
    variables: tuple[V, ...] = ()

    def applies(self, table: Reports | Data) -> Array:
        """Mark the rows that have one of its events or reasons, and one of its variables if any."""
        marked = (table.events & int(self.events) | table.events_2 & int(self.reasons)) != 0
        if self.variables and isinstance(table, Data):
            marked &= among(table.variable, self.variables)
        return np.asarray(marked)


_E, _reasons = ReportEvent, ReportReason.mask
# In the order in which they are tried. COSMO's own end at 17.
REPORT_EVENTS = {
    1: Event("position, time or altitude suspect", _E.REJECTED_BY_PROVIDER, _reasons(L.PLACE)),
    2: Event("time out of range", _E.TIME_OUT_OF_RANGE, _reasons(L.TIME)),
    3: Event("no station altitude", _E.MISSING_ALTITUDE),
    4: Event("outside the selected area", 0, _reasons(L.AREA)),
    5: Event("too far from the model's surface", _E.FAR_FROM_MODEL_SURFACE, _reasons(L.HEIGHT)),
    6: Event("blacklisted, or not on a whitelist", 0, _reasons(L.BLACKLIST)),
    7: Event("type not selected", 0, _reasons(L.TYPE)),
    12: Event("track suspect", 0, _reasons(L.TRACK)),
    13: Event("thinned", 0, _reasons(L.THINNED)),
    11: Event("redundant", _E.REDUNDANT, _reasons(L.REDUNDANT)),
    9: Event("no accepted data", _E.NO_DATA | _E.ALL_DATA_REJECTED, ReportReason.NO_ACTIVE_DATUM),
}
OTHER_REPORT_EVENT = 18

_MASS, _T = (V.SURFACE_PRESSURE, V.GEOPOTENTIAL), (V.TEMPERATURE, V.T2M)
_Q = (V.RELATIVE_HUMIDITY, V.RH2M, V.SPECIFIC_HUMIDITY, V.DEW_POINT, V.DEW_POINT_2M)
_WIND = (V.U, V.V, V.U10M, V.V10M, V.WIND_SPEED, V.WIND_DIRECTION)
_FLAGGED = (E.REJECTED_BY_PROVIDER, R.mask(L.PROVIDER) | R.mask(L.BLACKLIST))
# COSMO's own end at 38.
DATA_EVENTS = {
    2: Event("level missing", E.MISSING_LEVEL),
    4: Event("one surface level too many", E.TOO_MANY_SURFACE_LEVELS),
    6: Event("level out of range", 0, R.LEVEL_LIMITS),
    8: Event("level redundant", E.REDUNDANT_LEVEL),
    10: Event("pressure or height flagged", *_FLAGGED, _MASS),
    11: Event("pressure: bad reporting practice", E.BAD_PRACTICE, 0, _MASS),
    12: Event("pressure: too far from the model's surface", 0, R.MODEL_SURFACE, _MASS),
    13: Event(
        "tendency flagged or beyond limits", 0, R.PROVIDER | R.LIMITS, (V.PRESSURE_TENDENCY,)
    ),
    15: Event("temperature flagged", *_FLAGGED, _T),
    16: Event("temperature beyond limits", 0, R.LIMITS, _T),
    17: Event("temperature: too far from the model's surface", 0, R.MODEL_SURFACE, _T),
    18: Event("temperature: lapse rate", 0, R.LAPSE_RATE | R.SUPERADIABATIC, _T),
    20: Event("humidity flagged", *_FLAGGED, _Q),
    21: Event("humidity beyond limits", 0, R.LIMITS, _Q),
    23: Event("dew point above the temperature", 0, R.DEW_POINT, _Q),
    28: Event("humidity: too far from the model's surface", 0, R.MODEL_SURFACE, _Q),
    32: Event("wind flagged", *_FLAGGED, _WIND),
    33: Event("wind beyond limits", 0, R.LIMITS, _WIND),
    34: Event("wind: too far from the model's surface", 0, R.MODEL_SURFACE, _WIND),
    35: Event("wind: shear of speed or direction", 0, R.SHEAR, _WIND),
    37: Event("precipitation beyond limits", 0, R.LIMITS, (V.RAIN_6H,)),
    39: Event("too far from the background", 0, AGAINST_BACKGROUND),
    40: Event("its report is rejected", E.REPORT_REJECTED),
}
OTHER_DATA_EVENT = 41

# YUVERIF's words: what sets each bit.
REPORT_FLAGS = {
    0: REPORT_EVENTS[7],
    1: REPORT_EVENTS[6],
    2: Event(
        "", _E.REJECTED_BY_PROVIDER | _E.TIME_OUT_OF_RANGE, _reasons(L.PLACE) | _reasons(L.TIME)
    ),
    4: REPORT_EVENTS[4],
    5: Event("", _E.FAR_FROM_MODEL_SURFACE | _E.MISSING_ALTITUDE, _reasons(L.HEIGHT)),
    6: Event("", _E.OVER_LAND | _E.OVER_SEA, _reasons(L.SURFACE)),
    10: REPORT_EVENTS[11],
    11: REPORT_EVENTS[12],
    13: REPORT_EVENTS[13],
    19: REPORT_EVENTS[9],
}
CHARACTERISTICS = {
    bit: REPORT_EVENTS[event] for bit, event in {2: 4, 3: 5, 5: 7, 6: 11, 20: 12, 21: 13}.items()
}
MAIN_FLAGS = {
    0: Event("", E.REJECTED_BY_PROVIDER, R.mask(L.PROVIDER)),
    2: Event("", 0, R.mask(L.BLACKLIST)),
    3: Event("", 0, R.mask(L.GROSS)),
    4: Event("", E.LEVEL_OUT_OF_RANGE, R.mask(L.HEIGHT)),
    5: Event("", E.BAD_PRACTICE),
    6: Event("", 0, R.mask(L.PROFILE)),
}


def word(bits: dict[int, Event], table: Reports | Data) -> Array:
    """Return a bit pattern for each row. An active one has none: it was doubted at most."""
    rows = np.flatnonzero(
        (table.status != int(Status.ACTIVE)) & (table.events | table.events_2 != 0)
    )
    idle, packed = judged(table, rows), np.zeros(len(table), np.int64)
    packed[rows] = sum(event.applies(idle).astype(np.int64) << bit for bit, event in bits.items())
    return packed


def judged(table: Reports | Data, rows: Array) -> Reports | Data:
    """Return of these rows only the columns that an `Event` looks at."""
    names = table.schema.keys() & {"events", "events_2", "variable"}
    return table.only(names).take(rows)


def first_event(events: dict[int, Event], table: Reports | Data, other: int) -> Array:
    """Return the number of the first event that applies to each row, or `other`."""
    return np.select([event.applies(table) for event in events.values()], list(events), other)


def set_aside(data: Data) -> Array:
    """Mark the data that a check or rule took out, unlike those that are never analysed."""
    taken = data.status & int(Status.REJECTED | Status.BLACKLISTED) > 0
    # A measurement that is used in another form has not been taken out.
    reasons = data.events_2 & ~int(R.OTHER_FORM)
    return np.asarray(taken | (data.status == int(Status.PASSIVE)) & (reasons != 0))


def against_background(data: Data) -> Array:
    """Mark the data that were rejected for their departure, and not merely doubted."""
    events = E.FIRST_GUESS_DEPARTURE | E.MULTI_LEVEL_CHECK | E.COMBINED_FLAGGING
    judged = (data.events_2 & AGAINST_BACKGROUND > 0) & (data.events & int(events) > 0)
    return np.asarray(judged & (data.status & int(Status.REJECTED) > 0))
