"""Says what kind of report a subset is, from its message's header and its own elements."""

from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.sections import Headers
from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.conventional.profile_kinds import ProfileKinds, profile_kinds
from obstream.handlers.arrival.conventional.rules import Rule, by_first_rule
from obstream.model.codes import CodeType as C
from obstream.model.columns import Array, among

ECMWF, KNMI = 98, 99
LAND, SEA, SOUNDING, SINGLE_LEVEL, RADAR, OCEAN = 0, 1, 2, 4, 6, 31
FIRST_LOCAL_CATEGORY = 240

# What the CMA has no place for: by data category (BUFR table A), ...
_OTHER_CATEGORIES = {
    3: "satellite sounding",
    5: "satellite wind",
    7: "synoptic feature",
    8: "atmospheric constituent",
    9: "dispersal",
    10: "radiological",
    11: "BUFR table",
    12: "satellite surface data",
    13: "forecast",
    14: "warning",
    20: "status",
    21: "satellite radiance",
    22: "satellite radar",
    23: "satellite lidar",
    24: "scatterometer",
    25: "altimeter",
    26: "satellite spectrum",
    27: "gravity",
    28: "precision orbit",
    29: "space environment",
    30: "satellite calibration",
    32: "lidar",
    101: "image",
}
# ... by category and international sub-category (common code table C-13), ...
_OTHER_SUBCATEGORIES = {
    (LAND, 20): "climate",
    (LAND, 21): "climate",
    (LAND, 30): "sferics",
    (LAND, 40): "hydrology",
    (SEA, 20): "climate",
    (SEA, 30): "tide gauge",
    (SEA, 31): "tide gauge",
    (SOUNDING, 21): "atmospheric constituent",
    (SOUNDING, 25): "climate",
    (SOUNDING, 26): "climate",
    (SOUNDING, 40): "radiometer",
    (OCEAN, 2): "wave spectrum",
    (OCEAN, 7): "tsunameter",
}
# ... and by category and ECMWF's subtype.
_OTHER_SUBTYPES = {
    (SEA, 26): "sea temperature analysis",
    (OCEAN, 131): "buoy sub-surface record",
    (OCEAN, 134): "wave spectrum",
}

_BY_SUBCATEGORY = {
    SOUNDING: {
        **{1: C.PILOT_LAND, 2: C.PILOT_SHIP, 3: C.PILOT_LAND, 10: C.PROFILER, 11: C.PROFILER},
        **{4: C.TEMP_LAND, 5: C.TEMP_SHIP, 6: C.TEMP_MOBILE, 7: C.TEMP_DROP, 20: C.AMDAR},
        **dict.fromkeys((14, 15, 16), C.TEMP_DESCENT),
    },
    SINGLE_LEVEL: {1: C.AIREP, 2: C.MODE_S},
    OCEAN: {3: C.BATHY},
}
_BY_SUBTYPE = {
    SEA: {19: C.SHIP_REDUCED},
    SOUNDING: {
        **{91: C.PILOT_LAND, 92: C.PILOT_SHIP, 112: C.PILOT_LAND, 113: C.PILOT_SHIP},
        **{101: C.TEMP_LAND, 102: C.TEMP_SHIP, 103: C.TEMP_DROP, 106: C.TEMP_MOBILE},
        **{109: C.TEMP_LAND, 111: C.TEMP_SHIP, 230: C.TEMP_DROP, 231: C.TEMP_DESCENT},
        **dict.fromkeys((95, 96, 97), C.PROFILER),
    },
    SINGLE_LEVEL: {
        **{142: C.AIREP, 143: C.BALLOON, 144: C.AMDAR, 145: C.ACARS, 146: C.AMDAR},
        **{148: C.TAMDAR, 149: C.ACARS, 150: C.MODE_S},
    },
    OCEAN: {132: C.BATHY, 133: C.TESAC},
}
_SECOND_RECORD_SUBTYPES = (2, 4, 12, 14)
# BUFR table 008021: forecasts, ensembles, an analysis and a first guess.
_OF_A_MODEL = (*range(4, 17), 27)

_SIGNS = Quantities(
    {
        "wmo_station": [1002],
        "call_sign": [1011],
        "motion": [1012],
        "buoy": [1005, 1087, 2149],
        "aerodrome": [1063],
        "registration": [1008],
        "balloon": [1156, 1157, 1158, 8101],
        "station_type": [2001],
        "relay": [2062],
        "sonde": [2011],
        "level_kind": [8001, 8040, 8042],
        "wind": [11001, 11003],
        "height": [7002, 7006, 7007, 7009],
        "temperature": [12001, 12004, 12101, 12104],
        "depth": [7062, 7065, 22067],
        "salinity": [22062, 22064],
        "path_delay": [15031, 15079],
        "monthly": [8050],
        "time_kind": [8021],
        "model_level": [8086, 25031],
    }
)


def _grid(table: dict[int, dict[int, C]]) -> Array:
    grid = np.zeros((256, 256), np.int16)
    for category, kinds in table.items():
        grid[category, list(kinds)] = list(kinds.values())
    return grid


_SUBCATEGORY_GRID, _SUBTYPE_GRID = _grid(_BY_SUBCATEGORY), _grid(_BY_SUBTYPE)


def other_kind(category: int, subcategory: int, centre: int, subtype: int) -> str:
    """Name a message's kind if its header shows that it is not for the CMA."""
    if category not in (LAND, SEA, SOUNDING, SINGLE_LEVEL, RADAR, OCEAN):
        return _OTHER_CATEGORIES.get(category, f"category {category}")
    local = _OTHER_SUBTYPES.get((category, subtype), "") if centre == ECMWF else ""
    return _OTHER_SUBCATEGORIES.get((category, subcategory), local)


def _is_mode_s(entries: Entries, registration: Array, head: Headers) -> Array:
    """Mark Mode-S reports. They come in AMDAR's template, which a local subtype may name instead.

    The evidence is WMO's sub-category, or the "M" and six hexadecimal digits that stand for an
    aircraft in the data of KNMI's Mode-S centre, EMADDC.
    """
    aircraft = head.category == SINGLE_LEVEL
    mode_s = aircraft & (_SUBCATEGORY_GRID[SINGLE_LEVEL, head.subcategory] == C.MODE_S)
    if len(rows := np.flatnonzero(aircraft & ~mode_s & (head.centre == KNMI))):
        names: Array = np.strings.strip(entries.texts(registration[rows]))
        prefix = np.strings.rstrip(names, b"0123456789abcdefABCDEF")
        mode_s[rows] = (prefix == b"M") & (np.strings.str_len(names) == 7)
    return np.asarray(mode_s)


class Kinds(NamedTuple):
    """What each subset is."""

    code_type: Array  # or 0 if the CMA has no place for it
    second_record: Array  # whether it is ECMWF's second record of a SYNOP
    other: Array  # the name of a kind without a code type, where the elements show it


def code_types(entries: Entries, head: Headers) -> Kinds:
    """Return each subset's code type, or else the name of its kind.

    `head` has one row a subset. Centres mislabel messages, so for surface reports the elements
    count for more than the header.
    """
    signs = _SIGNS.pick(entries, entries.spans)
    has, category = signs.has, head.category
    automatic = signs["station_type"] == 0
    called = entries.texts(signs.entry["call_sign"]) != b""
    afloat = called & np.isnan(signs["wmo_station"])
    sounding = (category == SOUNDING) | ((category < SOUNDING) & has("sonde") & has("level_kind"))
    balloon = has("balloon") & ~has("sonde", "level_kind")
    profile = ProfileKinds(np.zeros(len(category), int), np.zeros(len(category), "S1"))
    if sounding.any():
        profile = profile_kinds(entries, afloat)
    rules: list[Rule] = [
        (has("monthly") | (category >= FIRST_LOCAL_CATEGORY), 0),
        (balloon, C.BALLOON),
        (category == SINGLE_LEVEL, np.where(has("relay"), C.ACARS, C.AMDAR)),
        (category == RADAR, np.where(has("wind") & has("height"), C.PROFILER, 0)),
        (sounding, profile.code_type),
        (has("path_delay"), C.GROUND_GNSS),
        (has("aerodrome") & np.isnan(signs["wmo_station"]), C.METAR),
        ((category == OCEAN) & has("depth"), np.where(has("salinity"), C.TESAC, C.BATHY)),
        (has("buoy") & ~called, C.DRIBU),
        (
            (category != LAND) | (has("call_sign") & has("motion")),
            np.where(automatic, C.SHIP_AUTOMATIC, C.SHIP),
        ),
        (category == LAND, np.where(automatic, C.LAND_AUTOMATIC, C.LAND_MANUAL)),
    ]
    by_content = by_first_rule(rules)
    local = np.where(head.centre == ECMWF, _SUBTYPE_GRID[category, head.subtype], 0)
    labelled = np.where(local > 0, local, _SUBCATEGORY_GRID[category, head.subcategory])
    labelled = np.where(_is_mode_s(entries, signs.entry["registration"], head), C.MODE_S, labelled)
    labelled[balloon] = 0  # table C-13 has no figure for it, so any label is borrowed
    second = (head.centre == ECMWF) & among(head.subtype, _SECOND_RECORD_SUBTYPES)
    second &= (category <= SEA) & ~has("temperature")
    # A profile's label is evidence enough, unless its elements show it to be something else.
    believed = (labelled > 0) & ((by_content > 0) | (sounding & ~has("monthly")))
    code_type = np.where(believed, labelled, by_content)
    other = np.where(sounding & ~balloon, profile.other, b"")
    other = np.where(sounding & (code_type == 0) & (other == b""), b"other profile", other)
    modelled = has("model_level") | among(signs["time_kind"], _OF_A_MODEL)
    other = np.where(modelled, b"forecast", other)
    return Kinds(np.where(other == b"", code_type, 0), second, other)
