"""ALADIN's NAMJO, later called NAMCOSJO: which variables are used, and the check's limits.

The arrays go by the IFS's index of a variable (NVAR) and by the observation type.
docs/start/namelists.md names the sources.
"""

from collections import defaultdict
from itertools import product
from typing import Any

from obstream.config.background_checks import AladinSettings
from obstream.model.codes import AT_GROUND, ObsType
from obstream.model.codes import Variable as V
from obstream.tools.namelists.reader import SENSOR_PART
from obstream.tools.namelists.rules import (
    Fate,
    Given,
    Result,
    Rule,
    each,
    elements,
    mapped,
    needless,
    only,
    unsupported,
)
from obstream.tools.namelists.sensors import sensors_numbered

_U, _U10, _H, _H2, _T, _Z, _T2, _PS, _Q, _APD, _RO = 1, 2, 5, 6, 7, 8, 11, 16, 19, 27, 28
_VARIABLES = {
    _U: (V.U, V.V),
    _U10: (V.U10M, V.V10M, V.AMBIGUOUS_U, V.AMBIGUOUS_V),
    3: (V.WIND_DIRECTION,),
    4: (V.WIND_SPEED,),
    _H: (V.RELATIVE_HUMIDITY, V.DEW_POINT),
    _H2: (V.RH2M, V.DEW_POINT_2M),
    _T: (V.TEMPERATURE,),
    _Z: (V.GEOPOTENTIAL,),
    9: (V.THICKNESS,),
    _T2: (V.T2M,),
    12: (V.SURFACE_TEMPERATURE,),
    13: (V.BRIGHTNESS_TEMPERATURE,),
    14: (V.SNOWFALL_6H,),
    15: (V.RAIN_6H,),
    _PS: (V.SURFACE_PRESSURE,),
    17: (V.SATELLITE_CLOUD,),
    _Q: (V.SPECIFIC_HUMIDITY,),
    23: (V.PRECIPITABLE_WATER,),
    _APD: (V.ZENITH_DELAY,),
    _RO: (V.BENDING_ANGLE, V.REFRACTIVITY),
}
_ON, _OFF = 0, -1
# Where OpenIFS 48r1 has Q, APD and RO. In the fixed numbering these types report nothing there.
_RENUMBERED = (*((18, kind) for kind in ObsType), (24, ObsType.SYNOP), (25, ObsType.OCCULTATION))
_AS_IN_48R1 = Result(
    Fate.UNSUPPORTED, "it seems numbered as in 48r1; give Q as 19, APD as 27 and RO as 28"
)
_FLAGS = (1, 2, 3)
# For each of obstream's limits, the variables that it serves and the types that report them.
_LIMITS: dict[str, dict[int, tuple[int, ...]]] = {
    "wind": {_U: (2, 3, 5, 6), _U10: (1, 4, 9)},
    "height": {_Z: (1, 4, 5, 6, 8)},
    "temperature": {_T: (2, 5), _T2: (1, 4)},
}


def _renumbered(switches: dict[tuple[int, ...], Any]) -> bool:
    """Tell whether a switch stands out from its neighbours where only 48r1 has a variable."""
    return any(
        switches.get((index, kind), _ON)
        not in (switches.get((index - 1, kind), _ON), switches.get((index + 1, kind), _ON))
        for index, kind in _RENUMBERED
    )


def _switched_off(switches: dict[tuple[int, ...], Any], kind: ObsType) -> list[str]:
    row = {index: switches.get((index, kind)) for index in _VARIABLES}
    # ALADIN holds a surface pressure as the geopotential at that pressure, so Z decides.
    row[_PS] = _OFF if row[_Z] == _OFF and row[_PS] != _ON else _ON
    if kind in AT_GROUND and row[_Q] is None:
        row[_Q] = row[_H2]  # else it would take the relative humidity's place
    return [v.name.lower() for index in row if row[index] == _OFF for v in _VARIABLES[index]]


def _usage(given: Given) -> Result:
    switches = elements(given.groups[given.group][given.name])
    if not all(len(at) == 2 and type(v) is int and v in (_ON, _OFF) for at, v in switches.items()):
        return Result(Fate.UNSUPPORTED, "give 0 or -1 for NOTVAR(variable, type)")
    if _renumbered(switches):
        return _AS_IN_48R1
    rules = [
        {"types": [kind.name.lower()], "variables": names}
        for kind in ObsType
        if (names := _switched_off(switches, kind))
    ]
    if not rules:
        return Result(Fate.NOT_NEEDED, "it switches off nothing that obstream reads")
    return mapped({"usage.rules": rules}, "numbered as before 48r1, with Q as 19")


def _limits(given: Given) -> Result:
    limits = elements(given.groups[given.group][given.name])
    if not all(len(at) == 3 and at[2] <= 3 and type(v) in (int, float) for at, v in limits.items()):
        return Result(Fate.UNSUPPORTED, "give numbers for RBGQC(variable, type, flag 1 to 3)")
    for flag in _FLAGS:
        if _renumbered({at[:2]: limit for at, limit in limits.items() if at[2] == flag}):
            return _AS_IN_48R1
    rows, settings, named = _rows(limits), dict[str, Any](), {at[:2] for at in limits}
    for name, variables in _LIMITS.items():
        places = [(index, kind) for index, kinds in variables.items() for kind in kinds]
        if named.intersection(places) and len({rows[place] for place in places}) == 1:
            settings[f"screening.aladin.{name}"] = list(rows[places[0]])
            named -= {at for at in named if at[0] in variables}
    types: dict[tuple[int, tuple[float, ...]], list[str]] = defaultdict(list)
    for (index, kind), row in rows.items():
        if (index, kind) in named:
            types[index, row].append(ObsType(kind).name.lower())
    # ALADIN holds a surface pressure as a geopotential. A rule for the pressure itself comes later.
    served = _VARIABLES | {_Z: (V.GEOPOTENTIAL, V.SURFACE_PRESSURE)}
    if rules := [
        {"types": kinds, "variables": [v.name.lower() for v in served[index]], "limits": list(row)}
        for (index, row), kinds in types.items()
    ]:
        settings["screening.aladin.rules"] = rules
    if not settings:
        return Result(Fate.NOT_NEEDED, "it changes no limit of what obstream checks")
    return mapped(settings)


def _rows(limits: dict[tuple[int, ...], Any]) -> dict[tuple[int, ...], tuple[float, ...]]:
    """Return the three limits of each variable and type, with defaults for those not given."""
    aladin = AladinSettings()
    usual = {index: getattr(aladin, name) for name, served in _LIMITS.items() for index in served}
    rows: dict[tuple[int, ...], tuple[float, ...]] = {}
    for index, kind in product(_VARIABLES, ObsType):
        defaults = rows[_Z, kind] if index == _PS else usual.get(index, aladin.other)
        rows[index, kind] = tuple(limits.get((index, kind, f), defaults[f - 1]) for f in _FLAGS)
    return rows


def _radiance_errors(given: Given) -> Result:
    by_sensor = given.groups[given.group][given.name]
    wrong = Result(Fate.UNSUPPORTED, "give numbers for ROERR_RAD1C(sensor, channel), by sensor")
    if not isinstance(by_sensor, dict) or not all(map(SENSOR_PART.fullmatch, by_sensor)):
        return wrong
    errors = {int(part[1:]): elements(row) for part, row in by_sensor.items()}
    given_errors = [item for row in errors.values() for item in row.items()]
    if not all(len(at) == 1 and type(error) in (int, float) for at, error in given_errors):
        return wrong
    sensors, note = sensors_numbered(errors.keys())
    settings = {
        f"radiances.sensors.{name}.channel_errors_k": {
            str(channel): error for (channel,), error in errors[number].items()
        }
        for name, number in sensors.items()
    }
    return mapped(settings, note)


RULES: dict[str, Rule] = {
    "NOTVAR": _usage,
    "RBGQC": _limits,
    **each(
        "LVARQCG LVARQC LVARQC_RAD1C LQVARQC NITERQC RAQC RLQC RAQC_RAD1C RLQC_RAD1C "
        "LHUBERMINQCG LHUBERMINQC RHUBERLEFT RHUBERRIGHT",
        needless("variational quality control is the analysis's"),
    ),
    **each("LQSCATT LTC RTCPART RTCEFT", needless("the cost function is the analysis's")),
    "LHUBERBGQCG": only(False, "the check has no limits for the Huber norm"),
    "ROERR_RAD1C": _radiance_errors,
    "RBGQC_RAD1C": needless("radiances get their departures, and this check, in the analysis"),
    "SIGMAO_COEF": unsupported("the analysis scales the errors; they are written unscaled"),
}
