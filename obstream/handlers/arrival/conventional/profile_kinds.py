"""Tells what made a vertical profile. A profile is given a type only on evidence."""

from typing import NamedTuple

import numpy as np

from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.conventional.rules import Rule, by_first_rule
from obstream.model.codes import CodeType as C
from obstream.model.columns import Array, among

# BUFR table 002011: no radiosonde, but a passive, active or radio-acoustic temperature profiler.
_NO_SONDE = (4, 5, 6)
# Table 002003: a wind profiler, a radio-acoustic sounder, a sodar.
_PROFILING_EQUIPMENT = (6, 8, 9)

_SIGNS = Quantities(
    {
        "wmo_station": [1002],
        "aircraft": [7010],
        "flight": [1006],
        "sonde": [2011],
        "tracking": [2012, 2013, 2014],
        "equipment": [2003],
        "level_kind": [8001, 8040, 8042],
        "drift": [4086, 5015, 6015],
        "launch_point": [8041],
        "descent": [8091],
        "beam": [2121, 11006, 21030],
        "remote_sensor": [2006],
        "radiometry": [12063, 12163],
        "wind": [11001, 11003],
        "temperature": [12001, 12004, 12101, 12104],
        "humidity": [13001, 13002, 13003],
        "virtual_temperature": [12007, 12107],
        "ozone": [15001, 15003, 15004, 15005],
        "surface_equipment": [2115],
    }
)


class ProfileKinds(NamedTuple):
    """What each subset's elements show."""

    code_type: Array  # 0 where they show no type; the header may still name one
    other: Array  # the name of a kind that the CMA has no place for, whatever the header says


def profile_kinds(entries: Entries, afloat: Array) -> ProfileKinds:
    """Judge each subset by its elements. `afloat` marks those with a call sign and no number."""
    signs = _SIGNS.pick(entries, entries.spans)
    has = signs.has
    moving_air = has("wind", "virtual_temperature")
    remote = has("remote_sensor", "radiometry") | among(signs["equipment"], _PROFILING_EQUIPMENT)
    remote = (remote & ~np.isfinite(signs["sonde"])) | (has("beam") & ~has("sonde"))
    balloon = has("sonde", "tracking", "level_kind", "drift") & ~remote
    types: list[Rule] = [
        (has("aircraft"), C.AMDAR),
        (remote & moving_air, C.PROFILER),
        (balloon & has("descent"), C.TEMP_DESCENT),
        (has("flight") & has("sonde") & ~has("wmo_station"), C.TEMP_DROP),
        (balloon & has("temperature", "launch_point"), np.where(afloat, C.TEMP_SHIP, C.TEMP_LAND)),
        (balloon, np.where(afloat, C.PILOT_SHIP, C.PILOT_LAND)),
    ]
    empty = ~moving_air & ~has("temperature", "aircraft")
    retrieved = (remote & ~moving_air) | among(signs["sonde"], _NO_SONDE)
    sensed = has("temperature", "humidity", "radiometry")
    others: list[Rule] = [
        (empty & has("ozone"), b"ozone sounding"),
        (retrieved & sensed & ~has("aircraft"), b"radiometer"),
        (has("launch_point") & has("surface_equipment"), b"sonde launch record"),
    ]
    return ProfileKinds(by_first_rule(types), by_first_rule(others, "S20"))
