"""What can become of a namelist's parameter."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from obstream.model.codes import CodeType, ObsType, Variable


class Fate(StrEnum):
    """What the import does with a parameter."""

    MAPPED = "mapped"
    NOT_NEEDED = "not needed"
    UNSUPPORTED = "unsupported"
    UNKNOWN = "unknown"


class Result(NamedTuple):
    """A parameter's fate, the reason for it, and the settings that it gives."""

    fate: Fate
    note: str = ""
    settings: Mapping[str, Any] = {}


class Given(NamedTuple):
    """The values of all groups, by group and name, and the group being converted."""

    groups: Mapping[str, Mapping[str, Any]]
    group: str
    name: str
    check: Callable[[str, str], Any]  # returns a value, if it has its parameter's type

    @property
    def value(self) -> Any:
        """Return the value of the parameter being converted, with its type checked."""
        return self.check(self.group, self.name)

    def get(self, name: str, default: Any = None, group: str = "") -> Any:
        """Return another parameter's value, by default from the same group."""
        group = group or self.group
        known = self.groups.get(group, {}).get(name) is not None
        return self.check(group, name) if known else default


Rule = Callable[[Given], Result]
# Lists to which several parameters add.
EXCLUSIONS = {
    ObsType: "selection.exclude_types",
    CodeType: "selection.exclude_code_types",
    Variable: "selection.exclude_variables",
}
SUBTYPES = "selection.exclude_subtypes"
SHARED_LISTS = (*EXCLUSIONS.values(), SUBTYPES, "usage.rules")


def each(names: str, rule: Rule) -> dict[str, Rule]:
    """Give the same rule to each of these names, which blanks separate."""
    return dict.fromkeys(names.split(), rule)


def elements(value: Any, outer: tuple[int, ...] = ()) -> dict[tuple[int, ...], Any]:
    """Return an array's given elements by their Fortran indices."""
    if not isinstance(value, list):
        return {} if value is None else {outer: value}
    parts = (elements(item, (index, *outer)) for index, item in enumerate(value, 1))
    return {indices: item for part in parts for indices, item in part.items()}


def mapped(settings: Mapping[str, Any], note: str = "") -> Result:
    """Return the result of a parameter that becomes these settings."""
    return Result(Fate.MAPPED, note, settings)


def needless(why: str) -> Rule:
    """Return a rule for a parameter that obstream has no need of."""
    return lambda _: Result(Fate.NOT_NEEDED, why)


def unsupported(why: str) -> Rule:
    """Return a rule for a parameter whose effect obstream lacks."""
    return lambda _: Result(Fate.UNSUPPORTED, why)


def only(value: object, fact: str) -> Rule:
    """Return a rule that supports only this value, because obstream always behaves so."""
    return lambda given: Result(Fate.NOT_NEEDED if given.value == value else Fate.UNSUPPORTED, fact)


def sets(key: str, convert: Callable[[Any], Any] = lambda value: value) -> Rule:
    """Return a rule that gives a parameter's converted value to one setting."""
    return lambda given: mapped({key: convert(given.value)})


def selects(*members: ObsType | CodeType | Variable, note: str = "") -> Rule:
    """Return a rule for a switch that excludes these types or variables when it is off."""
    key, names = EXCLUSIONS[type(members[0])], [member.name.lower() for member in members]

    def rule(given: Given) -> Result:
        if given.value:
            return mapped({}, f"{', '.join(names)}: not in {key}")
        return mapped({key: names}, note)

    return rule


def area(key: str, names: str) -> dict[str, Rule]:
    """Return the rules that make an area of four parameters.

    The names are those of the southern, northern, western and eastern edge.
    """
    globe = {"south": -90, "north": 90, "west": -180, "east": 180}

    def rule(given: Given) -> Result:
        pairs = zip(globe.items(), names.split(), strict=True)
        edges = {edge: given.get(name, default) for (edge, default), name in pairs}
        if given.get("LZONEA") is False:
            return Result(Fate.NOT_NEEDED, "LZONEA is off")
        if (edges["south"], edges["north"], abs(edges["east"] - edges["west"])) == (-90, 90, 360):
            return Result(Fate.NOT_NEEDED, "the whole globe stands for no area")
        if edges["west"] - edges["east"] == 360:
            edges |= {"west": -180, "east": 180}
        return mapped({key: edges})

    return each(names, rule)


TOOL = needless("diagnostics are commands with options of their own")
SIZE = needless("an array's size; memory is taken as needed")
DATE = needless("each report's own time decides its cycle")
