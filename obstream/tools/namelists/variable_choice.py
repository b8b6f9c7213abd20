"""OBSPROC's NMKCMVSE, which chooses the variables of each code type, as usage rules."""

from obstream.model.codes import CodeType, ObsType, Variable
from obstream.tools.namelists.rules import Fate, Given, Result, elements, mapped

# The array's indices are places in the documentation's tables: Table 2.6 for the variables, and
# Table 2.2 for the code types of each observation type.
_VARIABLES = (
    *(3, 4, 1, 57, 29, 9, 58, 2, 59, 39, 40, 11, 30, *range(60, 93), 110, 111, 112),
    *(119, 120, 121, 122, 5, 6, 41, 42, 19, 200, 123, 124, 125, 7, 126, 127, 8, 56, 130),
)
_CODE_TYPES = (
    (11, 14, 21, 22, 23, 24),
    (41, 141, 142, 144, 145, 241),
    (88, 89, 90, 188),
    (63, 64, 160, 165),
    (35, 36, 37, 39, 40, 135, 137),
    (32, 33, 34),
    (86, 184, 185, 186, 200, 201, 202, 210, 211, 212, 215),
    (180,),
    (8, 122, 210),
    (1,),
)
_KNOWN = {(code.platform.row.obs_type, int(code)): code for code in CodeType}
_KNOWN[ObsType.SCATTEROMETER, 210] = CodeType.KU_BAND  # as for LCD210SC


def usage_rules(given: Given) -> Result:
    """Return a rule for each code type that has variables switched off."""
    switches = elements(given.groups[given.group][given.name])
    if not all(len(at) == 3 and type(v) is int and v in (0, 1) for at, v in switches.items()):
        return Result(Fate.UNSUPPORTED, "give 0 or 1 for NMKCMVSE(variable, code type, type)")
    off: dict[CodeType, list[str]] = {}
    for (variable, code, kind), switch in switches.items():
        codes = _CODE_TYPES[kind - 1] if kind <= len(_CODE_TYPES) else ()
        if switch or variable > len(_VARIABLES) or code > len(codes):
            continue  # the array may be larger than the tables
        code_type, number = _KNOWN.get((ObsType(kind), codes[code - 1])), _VARIABLES[variable - 1]
        if code_type and number in set(Variable):
            off.setdefault(code_type, []).append(Variable(number).name.lower())
    if not off:
        return Result(Fate.NOT_NEEDED, "it switches off nothing that obstream reads")
    rules = [{"code_types": [code.name.lower()], "variables": names} for code, names in off.items()]
    return mapped({"usage.rules": rules}, "indices are read as places in Tables 2.6 and 2.2")
