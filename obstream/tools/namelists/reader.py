"""Reads Fortran namelists. f90nml gives the values; the groups are found here.

On its own it passes over text outside a group, and takes a shell's `$NAME` for a group's end.
"""

import contextlib
import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from obstream.config.user_files import read_text, shown
from obstream.errors import UsageError

MAX_CHARS, MAX_ELEMENTS, MAX_VALUES = 2**18, 20_000, 1_000_000
_FROM_ZERO = ("NAMSCC",)  # its arrays go by sensor, and HIRS is 0
_START = re.compile(r"(?i)[ \t]*[&$](?!end\b)([a-z]\w*)")
_TOKEN = re.compile(r"""(?i)'[^']*'|"[^"]*"|[!#].*|(?P<end>/|[&$]end\b|[&$](?![\w{(]))|[&$]\S*""")
_ASSIGNED = re.compile(r"(?i)(?<![\w.%])([a-z]\w{0,62})(?:%\w{1,63}|\s?\([^()=]{0,60}\)){0,4}\s*=")
_STRING = re.compile(r"""'[^']*'|"[^"]*\"""")
# ALADIN's namelists name a column's first element, and go on with the values of the next ones.
_COLUMN_START = re.compile(r"(?i)\b((?:NOTVAR|RBGQC)\s*\(\s*\d+)(?=\s*,[\d\s,]{1,60}\))")
# By sensor and channel these arrays would be large and nearly empty. So each sensor's errors are
# read as a part of their own, such as ROERR_RAD1C%s16(2701), and the limits without their indices.
_SENSOR_INDEX = re.compile(r"(?i)\b(ROERR_RAD1C)\s*\(\s*0*(\d{1,4})\s*,")
_RADIANCE_LIMITS = re.compile(r"(?i)\b(RBGQC_RAD1C) *\([\d ,:]{1,60}\)")
SENSOR_PART = re.compile(r"s\d{1,4}")
_BELOW_ONE = re.compile(r"(?i)\b(NOTVAR|RBGQC)\s*\((?:[^()]{0,60}[,:])?\s*(?:-|0+\b)")


class Parameter(NamedTuple):
    """One assignment in a namelist."""

    group: str  # empty if it stands outside every group
    name: str
    value: Any
    place: str  # file and line


def read_namelists(path: Path) -> list[Parameter]:
    """Return a file's parameters in order, also those that stand outside every group."""
    text = read_text(path, any_code_page=True).replace("\xa0", " ")
    if len(text) > MAX_CHARS:
        raise UsageError(f"{path}: over the limit of {MAX_CHARS} characters for a namelist")
    parameters: list[Parameter] = []
    at, line, groups, room = 0, 1, 0, MAX_VALUES
    while at < len(text):
        if start := _START.match(text, at):
            group = start[1].upper()
            body, end = _body(text, start.end(), path, group)
            body = _RADIANCE_LIMITS.sub(r"\1", _SENSOR_INDEX.sub(r"\1%s\2(", body))
            if (room := room - _elements(body, f"{path}:{line}")) < 0:
                raise UsageError(f"{path}:{line}: over the limit of {MAX_VALUES} array elements")
            parameters += _parameters(group, body, path, line)
            groups += 1
        else:
            end = text.find("\n", at) + 1 or len(text)
            outside = re.split(r"[!#]", text[at:end])[0]
            names = _ASSIGNED.findall(outside)
            parameters += [Parameter("", name.upper(), None, f"{path}:{line}") for name in names]
        at, line = end, line + text.count("\n", at, end)
    if not groups:
        raise UsageError(f"{path}: no namelist in it; one starts like &NAMGLP or $NAMGLP")
    return parameters


def _body(text: str, start: int, path: Path, group: str) -> tuple[str, int]:
    """Return a group's text without comments, and where the group ends."""
    parts, at = [], start
    for token in _TOKEN.finditer(text, start):
        parts.append(text[at : token.start()])
        at = token.end()
        if token["end"]:
            return "".join(parts), at
        if token[0][0] in "&$":
            line = text.count("\n", 0, at) + 1
            raise UsageError(
                f"{path}:{line}: {shown(token[0])} stands inside {shown(group)}; "
                "fill in the variable, or end the group before it with / or &END"
            )
        if token[0][0] in "'\"":
            parts.append(token[0])
    line = text.count("\n", 0, start) + 1
    raise UsageError(f"{path}:{line}: {shown(group)} has no end; close it with / or &END")


def _elements(body: str, place: str) -> int:
    """Bound the size of the arrays, which f90nml builds whatever their repeats and indices."""
    bare = _STRING.sub("''", body)
    sizes = [int(count[:12]) for count in re.findall(r"(?<!\d)(\d+)\s*\*", bare)]
    shapes: dict[str, dict[int, int]] = defaultdict(dict)  # the assignments to one array share it
    for name, indices in re.findall(r"([\w%]{0,130})\s{0,80}\(([^()]*)\)", bare.upper()):
        for axis, dimension in enumerate(indices.split(",")[:8]):
            ends = (int(n[:12]) for n in re.findall(r"\d+", dimension))
            shapes[name][axis] = max([shapes[name].get(axis, 1), *ends])
    sizes += [math.prod(shape.values()) for shape in shapes.values()]
    if max(sizes, default=0) > MAX_ELEMENTS:
        raise UsageError(f"{place}: an array is over the limit of {MAX_ELEMENTS} elements")
    return sum(sizes)


def _parameters(group: str, body: str, path: Path, line: int) -> Iterator[Parameter]:
    try:
        import f90nml
    except ImportError:
        raise UsageError("namelists need f90nml: pip install 'obstream[namelists]'") from None
    parser = f90nml.Parser()
    parser.global_start_index = parser.default_start_index = 0 if group in _FROM_ZERO else 1
    bare = _STRING.sub(lambda match: "'" + "\n" * match[0].count("\n") + "'", body)
    assigned = list(_ASSIGNED.finditer(bare))
    fault = f"{path}:{line}: {shown(group)} is not valid; write NAME=VALUE with commas between"
    if bare[: assigned[0].start() if assigned else None].strip(" \t\n,"):
        raise UsageError(fault)
    if group in _FROM_ZERO and re.search(r"\(\s*-", bare):
        raise UsageError(f"{path}:{line}: {group} has a negative index; sensors count from 0")
    if array := _BELOW_ONE.search(bare):
        raise UsageError(f"{path}:{line}: the indices of {array[1].upper()} count from 1")
    body = _COLUMN_START.sub(r"\1:", body)
    try:
        # It prints its state on some faults, and only warns of a value that it drops.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("error")
            values = dict(parser.reads(f"&group {body}\n/\n")["group"])
    except Exception as error:  # noqa: BLE001 - it raises whatever its parser runs into
        raise UsageError(f"{fault} ({shown(error) or type(error).__name__})") from None
    lines, at = {}, 0
    for match in assigned:
        line, at = line + bare.count("\n", at, match.start()), match.start()
        lines[match[1].lower()] = line
    if lines.keys() != values.keys():
        raise UsageError(fault)
    for name, value in values.items():
        yield Parameter(group, name.upper(), value, f"{path}:{lines[name]}")
