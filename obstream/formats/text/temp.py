"""FM 35 TEMP, FM 36 TEMP SHIP, FM 37 TEMP DROP and FM 38 TEMP MOBIL (WMO-No. 306)."""

import re
from functools import cache, lru_cache
from math import isnan, log, nan

from obstream.formats.text.groups import Head, Report
from obstream.formats.text.temp_groups import (
    GARBLED,
    LOCAL_MARKERS,
    LOWER_LEVELS,
    MARKERS,
    MAXIMUM_WIND,
    MISSING,
    STANDARD,
    SURFACE,
    UPPER_LEVELS,
    WIND,
    Part,
    group_at,
    identify,
    may_be_wind,
    numbered_levels,
)
from obstream.model.codes import CodeType
from obstream.model.flags import Level, Significance
from obstream.physics.constants import STANDARD_PRESSURE

# Heights (m) of the standard levels (hPa) in the ICAO atmosphere.
_HEIGHTS = {
    1000: 111, 925: 762, 850: 1457, 700: 3012, 500: 5574, 400: 7185, 300: 9164, 250: 10363,
    200: 11784, 150: 13608, 100: 16180, 70: 18442, 50: 20576, 30: 23849, 20: 26481, 10: 31055,
    7: 33453, 5: 35777, 3: 39429, 2: 42440, 1: 47820,
}  # fmt: skip
# Code table 1734: the last standard level (hPa) that has a wind group.
_LOWER_WIND_TOP = {"0": 1000, "9": 925, "8": 850, **{str(n): 100 * n for n in (1, 2, 3, 4, 5, 7)}}
_UPPER_WIND_TOP = {"1": 0, **{str(n): 10 * n for n in (2, 3, 5, 7)}}
_AFTER_MAXIMA = MARKERS - {"41414"}
_AT_SURFACE, _NO_WINDS = 9999, 2000
_SCALE_HEIGHT_M = 8400
_LOOK_AHEAD = 3
# Real heights, as fractions of the standard ones. Polar air takes off more than tropical air adds.
_MIDDLE, _SPREAD = 0.97, 0.17
_LAUNCH = re.compile(r"8([01][0-9]|2[0-3])([0-5][0-9])")
_SEA_TEMPERATURE = re.compile(r"9([01])([0-9]{3})")
_MISSION = re.compile(r" 61616 ([A-Z][A-Z0-9]{2,15})\b")
_RELEASE = re.compile(r" REL [0-9]{4}[NS][0-9]{5}[EW] ([01][0-9]|2[0-3])([0-5][0-9])[0-9]{2}\b")
# A launch further than this from the reported hour is taken for an error.
_LAUNCH_WITHIN_MIN = 180

# Each level's two figures, its pressure (hPa) and its number of groups.
_Plan = tuple[tuple[str, int, int], ...]


def read_temp(report: Report) -> tuple[Head, Part]:
    """Read one part. Only a bad section 1 refuses it."""
    part, groups = identify(report)
    if part.part in (Level.PART_A, Level.PART_C):
        at = _tropopauses_and_maxima(part, groups, _standard_levels(part, groups))
    else:
        at = numbered_levels(part, groups, 0, int(Significance.TEMPERATURE))
        if group_at(groups, at) == "21212":
            at = numbered_levels(part, groups, at + 1, WIND)
    _closing_sections(part, groups, at)
    if part.code_type == CodeType.TEMP_DROP:
        _mission(part, " ".join(report.groups))
    return part.head, part


@cache
def _plan(upper: bool, indicator: str) -> _Plan:
    levels = UPPER_LEVELS if upper else {"99": _AT_SURFACE, **LOWER_LEVELS}
    top = (_UPPER_WIND_TOP if upper else _LOWER_WIND_TOP).get(indicator, _NO_WINDS)
    return tuple((name, hpa, 3 if hpa >= top else 2) for name, hpa in levels.items())


def _closes_levels(group: str) -> bool:
    return group[:2] in ("88", "77", "66") or group in MARKERS


def _find(plan: _Plan, group: str) -> int | None:
    name = group[:2]
    for index, level in enumerate(plan):
        if level[0] == name:
            return index
    return None


def _support(groups: list[str], at: int, plan: _Plan, depth: int = _LOOK_AHEAD) -> float:
    """Count the coming levels that stand where they should, if the first starts here."""
    group = group_at(groups, at)
    if not depth or at > len(groups):
        return 0
    if not group or group[:2] == "88" or group in ("77999", "31313"):
        return 0 if groups[at - 1] in ("88999", "77999") else depth
    index = _find(plan, group)
    if index is None:
        if _closes_levels(group):
            return 1  # or it is a temperature
        rest = _support(groups, at + plan[0][2], plan[1:], depth - 1) if plan else 0
        return rest if group == GARBLED else rest / 2
    (_, hpa, size), plan = plan[index], plan[index + 1 :]
    if hpa <= 500 and _is_far_off(hpa, group[2:]):
        return 0  # a wind that looks like a level
    rest = _support(groups, at + size, plan, depth - 1)
    if rest < depth - 1:
        rest = max(rest, 0.75 * _support(groups, at + 5 - size, plan, depth - 1))
    return 1 / (1 + index) + rest


@lru_cache(maxsize=_LOOK_AHEAD)  # each of the levels before it looks at a level
def _is_far_off(hpa: int, figures: str) -> bool:
    return abs(_height(hpa, figures, 0) / _HEIGHTS[hpa] - _MIDDLE) > _SPREAD


def _standard_levels(part: Part, groups: list[str]) -> int:
    """Read section 2, and return where it ends.

    Where the indicator is wrong or a group is lost, the next levels tell.
    """
    plan = _plan(part.upper, part.indicator)
    at = 0
    in_step = True
    was_short = False
    afloat = part.code_type in (CodeType.TEMP_SHIP, CodeType.TEMP_DROP)
    anomaly = 0.0  # of the 1000 hPa height
    last = 0  # where the last level began
    while at < len(groups):
        index = _find(plan, groups[at])
        if index is None:
            sure = in_step or groups[at][:2] == "88" or groups[at] in ("77999", "31313")
            if sure and _closes_levels(groups[at]):
                break
            at, in_step = at + 1, False
            continue
        (_, hpa, expected), rest = plan[index], plan[index + 1 :]
        size, support = expected, _support(groups, at + expected, rest)
        if not in_step and (support < 2 or index > 1 + (at - last) // 2):
            at += 1
            continue
        for other in (5 - expected, 1, 4) if support < _LOOK_AHEAD else ():
            # Only a level's two or three groups may be a sender's habit; the others are damage.
            least = max(1, support if other in (2, 3) else support + 1)
            skips = _find(rest, group_at(groups, at + other))
            if not skips and (better := _support(groups, at + other, rest)) > least:
                size, support = other, better
        values = groups[at + 1 : at + size]
        short = len(values) + 1 < expected
        # A lone group may be the wind of a level that has lost its temperature.
        doubtful = short and not was_short and all(g.isdigit() and may_be_wind(g) for g in values)
        if doubtful or size > 3 or (support < 1 and at + size < len(groups)):
            values = []
        figures = groups[at][2:]
        if hpa != _AT_SURFACE:
            height = _height(hpa, figures, anomaly)
            part.add(STANDARD, 100.0 * hpa, height, *values)
            if hpa == 1000 and not isnan(height):
                anomaly = height - _HEIGHTS[hpa]
        elif (pressure := part.pressure(figures)) > 0:
            part.add(SURFACE, pressure, nan, *values)
            anomaly = _SCALE_HEIGHT_M * log(pressure / STANDARD_PRESSURE) if afloat else 0
        plan = rest
        last, at = at, at + size
        in_step = support >= 1
        was_short = short
    return at


def _height(hpa: int, figures: str, anomaly: float) -> float:
    """Restore the thousands: of metres below 500 hPa, and of decametres from there up."""
    if not figures.isdigit():
        return nan
    number = int(figures)
    if hpa == 1000:
        return 500 - number if number >= 500 else number
    unit = 1 if hpa > 500 else 10
    likely = _MIDDLE * _HEIGHTS[hpa] + anomaly
    return unit * (number + 1000 * round((likely / unit - number) / 1000))


def _tropopauses_and_maxima(part: Part, groups: list[str], at: int) -> int:
    """Read sections 3 and 4, and return where they end.

    Neither level lies near the ground, so no thousand is left out.
    """
    while at < len(groups) and groups[at] not in _AFTER_MAXIMA:
        name, figures = groups[at][:2], groups[at][2:]
        at += 1
        if name not in ("88", "77", "66") or figures == "999":
            continue
        thermal = wind = MISSING
        if name == "88" and group_at(groups, at) not in ("", "77999"):
            thermal, at = groups[at], at + 1
        following = group_at(groups, at)
        if following not in ("", "31313") and (may_be_wind(following) or following == GARBLED):
            wind, at = following, at + 1
        elif may_be_wind(thermal) and thermal.isdigit() and part.indicator != "/":
            thermal = MISSING  # too warm for a tropopause: it is the wind
        if (pressure := part.pressure(figures, below=0)) > 0:
            meaning = int(Significance.TROPOPAUSE) if name == "88" else MAXIMUM_WIND
            part.add(meaning, pressure, nan, thermal, wind)
    return at


def _closing_sections(part: Part, groups: list[str], at: int) -> None:
    """Read sections 7 and 8. What regions and nations add after them is not read."""
    while at < len(groups) and groups[at] not in LOCAL_MARKERS:
        marker, first = groups[at], group_at(groups, at + 1)
        at += 1
        if marker == "41414" and first and first != "51515":
            part.clouds, at = first, at + 1
        elif marker == "31313" and group_at(groups, at + 1)[:1] in ("8", "/"):
            part.sonde = int(first[1:3]) if first[1:3].isdigit() else 0
            at += 1
            if launch := _LAUNCH.fullmatch(group_at(groups, at)):
                _launched(part, int(launch[1]), int(launch[2]))
            if sea := _SEA_TEMPERATURE.fullmatch(group_at(groups, at + 1)):
                part.sea_temperature = int(sea[2]) / (-10 if sea[1] == "1" else 10)


def _launched(part: Part, hour: int, minute: int) -> None:
    """Set the launch time. The launch may fall on the day before or after the reported one."""
    minutes = ((hour - part.hour + 12) % 24 - 12) * 60 + minute
    if abs(minutes) <= _LAUNCH_WITHIN_MIN:
        part.launch = minutes


def _mission(part: Part, text: str) -> None:
    """Set a dropsonde's identity and, if it lacks one, its launch time.

    A dropsonde has no name in section 1, but the aircraft's may follow in section 10.
    """
    part.identity = aircraft[1] if (aircraft := _MISSION.search(text)) else "DROP"
    if part.launch is None and (release := _RELEASE.search(text)):
        _launched(part, int(release[1]), int(release[2]))
