"""What TEMP and PILOT share: the identification, numbered levels, and the value groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

import numpy as np

from obstream.formats.text.groups import (
    MAX_GROUPS,
    BadReportError,
    Head,
    Report,
    elevation,
    position,
    shown,
)
from obstream.model.codes import CodeType
from obstream.model.columns import Array
from obstream.model.flags import Level, Significance

MISSING, GARBLED = "/////", "?????"
CELLS_PER_LEVEL = 5
CODE_TYPES = {
    "TT": CodeType.TEMP_LAND,
    "UU": CodeType.TEMP_SHIP,
    "XX": CodeType.TEMP_DROP,
    "II": CodeType.TEMP_MOBILE,
    "PP": CodeType.PILOT_LAND,
    "QQ": CodeType.PILOT_SHIP,
    "EE": CodeType.PILOT_LAND,  # the CMA has no type for a mobile PILOT
}
PARTS = {"AA": Level.PART_A, "BB": Level.PART_B, "CC": Level.PART_C, "DD": Level.PART_D}
# Standard levels (hPa) by their two figures, upwards.
LOWER_LEVELS = {f"{p:03}"[-3:-1]: p for p in (1000, 925, 850, 700, 500, 400, 300, 250, 200, 150)}
LOWER_LEVELS["10"] = 100
UPPER_LEVELS = {f"{p:02}": p for p in (70, 50, 30, 20, 10, 7, 5, 3, 2, 1)}
# Regional sections open with 51515 to 59595, and national ones with 61616 to 69696.
LOCAL_MARKERS = frozenset(f"{a}{b}{a}{b}{a}" for a in "56" for b in "123456789")
MARKERS = LOCAL_MARKERS | {"21212", "31313", "41414"}
SURFACE, STANDARD = int(Significance.SURFACE), int(Significance.STANDARD)
WIND, MAXIMUM_WIND = int(Significance.WIND), int(Significance.MAXIMUM_WIND)

_FIXED, _NAMED, _MOBILE = ("TT", "PP"), ("UU", "II", "QQ", "EE"), ("II", "EE")
_CLEAN = re.compile(r"(?:[0-9/]{5} )*+")
_WHOLE_GROUPS = re.compile(r"(?:[0-9/]{5})+")
_DATE = re.compile(r"([0-9]{2})([01][0-9]|2[0-3])([0-9/])")
_FIGURES, _CALL_SIGN = re.compile(r"[0-9]{5}"), re.compile(r"[A-Z0-9]{3,16}")
_WHOLE_GROUP = re.compile(r"[0-9/]{5}")
_NEXT_NUMBER = {f"{n}{n}": f"{n % 9 + 1}" * 2 for n in range(10)}
_FIGURE = np.full(256, nan)  # by its character
_FIGURE[list(b"0123456789")] = range(10)


@dataclass
class Part:
    """One part of a sounding. A fixed station has no position of its own."""

    code_type: CodeType
    part: Level
    identity: str = ""
    day: int = 0
    hour: int = 0
    knots: bool = False
    indicator: str = "/"  # the last figure of the date group
    fixed: bool = False
    latitude: float = nan
    longitude: float = nan
    altitude: float = nan
    launch: int | None = None  # minutes from the reported hour
    sonde: int = 0  # rara, code table 3685
    sea_temperature: float = nan  # degrees Celsius
    clouds: str = MISSING  # NhCLhCMCH
    by_altitude: bool = False  # standard levels were found by their usual altitudes
    upper: bool = False  # it is part C or D, which lie above 100 hPa
    # What `add` was given for each level, in one list: an object for each would cost much more.
    cells: list[Any] = field(default_factory=list)

    def add(
        self,
        significance: int,
        pressure: float = nan,
        height: float = nan,
        thermal: str = MISSING,
        wind: str = MISSING,
    ) -> None:
        """Add a level, with its pressure (Pa) and height (m), and TTTDD and ddfff in code."""
        self.cells += (significance, pressure, height, thermal, wind)

    @property
    def head(self) -> Head:
        """Return who reported, when and where."""
        place = (self.latitude, self.longitude, self.altitude)
        return Head(self.code_type, self.identity, self.day, self.hour, 0, *place)

    def pressure(self, figures: str, below: float = nan) -> float:
        """Read PPP, in Pa. `below` is the pressure of the level before.

        PPP is in tenths of hPa in parts C and D; in A and B it lacks the thousand.
        """
        if not figures.isdigit():
            return nan
        number = int(figures)
        if self.upper:
            return 10.0 * (number or 1000)
        return 100.0 * (number + 1000 if number < 100 and not below < 50000 else number) or nan


def identify(report: Report) -> tuple[Part, list[str]]:
    """Read section 1. Returns the rest as groups of five characters."""
    kind = report.marker[:2]
    rest = list(report.groups)
    part = Part(CODE_TYPES[kind], PARTS[report.marker[2:]], fixed=kind in _FIXED)
    part.upper = report.marker[2:] in ("CC", "DD")

    def take(pattern: re.Pattern[str], what: str) -> re.Match[str]:
        group = rest.pop(0) if rest else "nothing"
        if not (match := pattern.fullmatch(group)):
            raise BadReportError(f"{report.marker} has {shown(group)} where {what} should be")
        return match

    if kind in _NAMED:
        part.identity = take(_CALL_SIGN, "the call sign")[0]
    day, hour, part.indicator = take(_DATE, "the day and hour").groups()
    part.knots = int(day) > 50
    part.day = int(day) - 50 if part.knots else int(day)
    part.hour = int(hour)
    if not 1 <= part.day <= 31:
        raise BadReportError(f"day {day} is neither 01 to 31 nor, with knots, 51 to 81")
    if part.fixed:
        part.identity = take(_FIGURES, "the station number")[0]
    else:
        north, east = (take(_FIGURES, "the position")[0] for _ in range(2))
        part.latitude, part.longitude = position(north, east)
        _confirm(north, east, take(_WHOLE_GROUP, "the Marsden square")[0])
    if kind in _MOBILE and rest:
        part.altitude = elevation(rest.pop(0))
    return part, _groups(rest)


def _confirm(north: str, east: str, marsden: str) -> None:
    """Refuse a position that the Marsden group contradicts.

    The Marsden group repeats the units of both degrees, perhaps from before rounding.
    """
    for unit, tenths in zip(marsden[3:], (int(north[2:]), int(east[1:])), strict=True):
        if unit != "/" and int(unit) not in (tenths // 10 % 10, (tenths - 1) // 10 % 10):
            raise BadReportError(f"the position {north} {east} contradicts the group {marsden}")


def _groups(words: list[str]) -> list[str]:
    """Part the groups that ran together. A garbled one keeps its place."""
    if _CLEAN.fullmatch(" ".join([*words, ""])):
        return words
    groups = []
    for word in words:
        if _WHOLE_GROUPS.fullmatch(word):
            groups += [word[at : at + 5] for at in range(0, len(word), 5)]
        else:
            groups.append(GARBLED)
    if len(groups) > MAX_GROUPS:
        raise BadReportError(f"over the limit of {MAX_GROUPS} groups")
    return groups


def group_at(groups: list[str], at: int) -> str:
    """Return the group at this place, or an empty text beyond the end."""
    return groups[at] if at < len(groups) else ""


def may_be_wind(group: str) -> bool:
    """Return whether a group's first two figures could be a wind's direction."""
    return group[:2] <= "36" or group[:2] == "99"


def numbered_levels(part: Part, groups: list[str], at: int, significance: int) -> int:
    """Read pairs of nnPPP and a value group. Returns where the next section starts.

    A marker counts only where a level should start: 21212 is also 21.2 degrees.
    """
    expected = "11" if part.upper else "00"
    numbers = [group[:2] for group in groups] + [""] * 4
    places: list[int] = []
    pressures = [nan]  # of no level, and then of each place
    while number := numbers[at]:
        if number != expected and groups[at] in MARKERS:
            break
        following = _NEXT_NUMBER.get(number)
        due = number == expected or (number == "11" and not places)
        plain = numbers[at + 2] == following != numbers[at + 1]
        if following is None or not (plain or _in_step(groups, numbers, at, due)):
            at, expected = at + 1, following if due and following else expected
            continue
        pressure = part.pressure(groups[at][2:], pressures[-1])
        # Where 21212 is lost, the winds start from the ground again, and are no temperatures.
        if places and (number == "00" or (number == "11" and pressure > 1.2 * pressures[-2])):
            break
        if pressure > 0:
            places.append(at)
            pressures.append(pressure)
        at, expected = at + 2, following
    padded = [inf, *pressures[1:], 0]
    for place, below, pressure, above in zip(places, padded, padded[1:], padded[2:], strict=False):
        # A level is left out if its pressure does not lie between its neighbours'.
        if below >= pressure >= above or below < above:
            meaning = significance | SURFACE if numbers[place] == "00" else significance
            if significance == WIND:
                part.add(meaning, pressure, nan, MISSING, groups[place + 1])
            else:
                part.add(meaning, pressure, nan, groups[place + 1])
    return at


def _in_step(groups: list[str], numbers: list[str], at: int, expected: bool) -> bool:
    """Tell whether a pair starts here, or whether a group has been lost or added.

    `numbers` has each group's first two figures, and some empty ones beyond the end.
    """
    if not numbers[at + 1]:
        return False
    following = _NEXT_NUMBER[numbers[at]]
    second = _NEXT_NUMBER[following]
    if numbers[at + 1] == following and numbers[at + 3] == second:
        # The value is lost, unless it merely looks like the next level.
        return numbers[at + 2] == following and numbers[at + 4] == second
    if numbers[at + 2] == following:
        return True
    after = group_at(groups, at + 2)
    if not after or after in MARKERS:
        return expected or GARBLED in groups[at - 3 : at]
    # The next level is garbled or left out, but the pairs go on in step.
    return expected and (
        after == GARBLED
        or numbers[at + 4] == second
        or (numbers[at + 2] == second and numbers[at + 4] == _NEXT_NUMBER[second])
    )


def figures(groups: Sequence[str]) -> Array:
    """Return five figures a group, with NaN for a solidus."""
    return _FIGURE.take(np.frombuffer("".join(groups).encode(), np.uint8)).reshape(-1, 5)


def temperatures(groups: Sequence[str]) -> tuple[Array, Array]:
    """Return the temperature and the dew point of TTTDD groups, in degrees Celsius.

    Odd tenths mean frost (code table 3931). A depression is in tenths up to 50, and in degrees
    plus 50 from 56 (code table 0777).
    """
    digit = figures(groups).T
    tenths, code = digit[0] * 100 + digit[1] * 10 + digit[2], digit[3] * 10 + digit[4]
    tenths = np.where(tenths % 2 == 1, -tenths, tenths)
    depression = np.where(code <= 50, code, np.where(code >= 56, (code - 50) * 10, np.nan))
    return tenths / 10, (tenths - depression) / 10


def winds(groups: Sequence[str]) -> tuple[Array, Array]:
    """Return the direction and speed of ddfff groups. 500 in the speed stands for 5 degrees."""
    digit = figures(groups).T
    tens, speed = digit[0] * 10 + digit[1], digit[2] * 100 + digit[3] * 10 + digit[4]
    direction = np.where(tens == 99, 0, tens * 10 + 5 * (speed >= 500))  # 99 is variable
    direction = np.where((tens == 0) & (speed > 0) & (speed < 500), 360, direction)
    valid = (direction <= 360) & (speed >= 0)
    return np.where(valid, direction, np.nan), np.where(valid, speed % 500, np.nan)
