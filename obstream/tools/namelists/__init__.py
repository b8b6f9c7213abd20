"""Turns the namelists of OBSPROC and ALADIN into settings, and accounts for each one."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from obstream.config.loader import load_written
from obstream.config.schema import nearest
from obstream.config.show import as_toml, toml_value
from obstream.config.user_files import shown
from obstream.errors import UsageError
from obstream.tools.namelists import aladin, obsproc, screening
from obstream.tools.namelists.reader import Parameter, read_namelists
from obstream.tools.namelists.rules import SHARED_LISTS, Fate, Given, Result
from obstream.tools.words import printable

GROUPS = obsproc.GROUPS | aladin.GROUPS | screening.GROUPS
_ALIASES = obsproc.ALIASES | aladin.ALIASES | screening.ALIASES
_GROUP_ALIASES = obsproc.GROUP_ALIASES | screening.GROUP_ALIASES
_HEAD = """\
# Imported from namelists. What they do not name has obstream's default, not the old program's.
# They say nothing of cycle.length and cycle.cutoffs.
"""


class Entry(NamedTuple):
    """A namelist's parameter and what became of it."""

    parameter: Parameter
    result: Result

    def __str__(self) -> str:
        (group, name, value, _), (fate, note, settings) = self.parameter, self.result
        keys = (
            key if isinstance(setting, dict) else f"{key} = {toml_value(setting)}"
            for key, setting in settings.items()
        )
        given = f"{shown(group)} {shown(name)}".strip() + f" = {shown(value)}" * (value is not None)
        return f"{fate}: {given}: {'; '.join(filter(None, [*keys, note]))}"


@dataclass
class Imported:
    """The settings made from namelists, with an entry for each parameter."""

    tree: dict[str, Any]
    entries: list[Entry]

    @property
    def lost(self) -> list[str]:
        """List the parameters whose effect the settings lack."""
        return [
            printable(f"{entry.parameter.place}: {entry}")
            for entry in self.entries
            if entry.result.fate in (Fate.UNSUPPORTED, Fate.UNKNOWN)
        ]

    def totals(self) -> str:
        """Return a line that counts the parameters by their fate."""
        counts = Counter(entry.result.fate for entry in self.entries)
        return ", ".join(f"{counts[fate]} {fate}" for fate in Fate)

    def toml(self) -> str:
        """Return the settings as TOML, followed by a comment on each parameter."""
        account = "".join(f"# {printable(str(entry))}\n" for entry in self.entries)
        return f"{_HEAD}\n{as_toml(self.tree)}\n# {self.totals()}\n{account}"


def convert(paths: Sequence[Path], base: Mapping[str, Any] | None = None) -> Imported:
    """Turn namelist files into settings.

    `base` holds settings, as written, over which those of the namelists are laid.
    """
    parameters = [parameter for path in paths for parameter in read_namelists(path)]
    conversion = _Conversion(parameters, load_written(base or {})[1])
    # In the tables' order, so that the order in the file changes nothing.
    results = {
        (group, name): conversion.take(group, name)
        for group, rules in GROUPS.items()
        for name in rules
        if name in conversion.values[group]
    }
    entries = [Entry(p, results.get(_usual(p)) or _unknown(*_usual(p))) for p in parameters]
    return Imported(conversion.tree, entries)


def _usual(parameter: Parameter) -> tuple[str, str]:
    group, name = parameter[:2]
    return _GROUP_ALIASES.get(group, group), _ALIASES.get(name, name)


def _unknown(group: str, name: str) -> Result:
    if not group:
        return Result(Fate.UNKNOWN, "stands outside every group")
    if group not in GROUPS:
        note, close = (
            "no group of OBSPROC, OULAN, LAMFLAG or the screening",
            nearest(group, GROUPS, 0.8),
        )
    elif homes := [home for home, rules in GROUPS.items() if name in rules]:
        note, close = f"belongs in {' or '.join(homes)}", None
    else:
        note, close = "no parameter of this group", nearest(name, GROUPS[group], 0.8)
    return Result(Fate.UNKNOWN, note + f"; did you mean {close}?" * bool(close))


class _Conversion:
    def __init__(self, parameters: list[Parameter], tree: dict[str, Any]) -> None:
        self.tree = tree
        self.values: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._first: dict[tuple[str, str], Parameter] = {}
        self._set: dict[str, tuple[Any, str]] = {}
        for parameter in parameters:
            group, name = _usual(parameter)
            first = self._first.setdefault((group, name), parameter)
            if name in GROUPS.get(group, ()) and first.value != parameter.value:
                raise UsageError(
                    f"{parameter.place}: {name} has another value at {first.place}; keep one"
                )
            self.values[group][name] = parameter.value

    def take(self, group: str, name: str) -> Result:
        """Apply a parameter, unless the settings would then not load."""
        if self.values[group][name] is None:
            return Result(Fate.NOT_NEEDED, "it is given no value")
        result = GROUPS[group][name](Given(self.values, group, name, self._checked))
        changes = dict(result.settings)
        for key, value in result.settings.items():
            if key in SHARED_LISTS:
                section, _, list_name = key.partition(".")
                before = self.tree.get(section, {}).get(list_name, [])
                changes[key] = [*before, *(item for item in value if item not in before)]
            elif key in self._set and self._set[key][0] != value:
                return Result(Fate.UNSUPPORTED, f"{self._set[key][1]} has set {key} otherwise")
        try:
            self.tree = load_written(self.tree, changes)[1] if changes else self.tree
        except UsageError as error:
            return Result(Fate.UNSUPPORTED, str(error).replace("\n", "; "))
        self._set = {key: (value, name) for key, value in changes.items()} | self._set
        return result

    def _checked(self, group: str, name: str) -> Any:
        """A name's first letter gives its type."""
        value = self.values[group][name]
        kinds, wanted = {
            "L": ((bool,), ".TRUE. or .FALSE."),
            "N": ((int,), "a whole number"),
        }.get(name[0], ((int, float), "a number"))
        items = value if isinstance(value, list) else [value]
        given = [item for item in items if item is not None]
        array = name in obsproc.ARRAYS + screening.ARRAYS
        sound = all(type(item) in kinds and abs(item) < 1e15 for item in given)
        if not sound or not (array or (len(given) == 1 and items[0] is not None)):
            place = self._first[group, name].place
            raise UsageError(f"{place}: {name} is {shown(value)}; expected {wanted}")
        return items if array else items[0]
