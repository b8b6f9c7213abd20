"""FM 12 SYNOP, FM 13 SHIP and FM 14 SYNOP MOBIL.

Groups are known by their place and section, never by their looks: a station may have the date
group's figures, and a wind group may begin with 222 or 333.
"""

import re
from itertools import pairwise
from math import nan

import numpy as np

from obstream.formats.text import surface, synop_periods
from obstream.formats.text.groups import (
    BadReportError,
    Head,
    Report,
    elevation,
    number,
    position,
    shown,
)
from obstream.formats.text.pictures import fits
from obstream.formats.text.splitting import Texts
from obstream.formats.text.surface import Readers, Surface, Values, in_order, read_groups
from obstream.jit import lean_kernel
from obstream.model.codes import CodeType
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.physics.constants import KNOT


def _table(values: dict[int, float], width: int) -> dict[str, float]:
    return {f"{figure:0{width}}": value for figure, value in values.items()}


# Code tables 1600, 4377 and 1677, in m. A range is given by its lower limit, as in BUFR.
_LOWEST_BASE = _table(dict(enumerate(surface.CLOUD_BASES)), 1)
_VISIBILITY = _table(
    {n: n * 100 for n in range(51)}
    | {n: (n - 50) * 1000 for n in range(56, 81)}
    | {n: (n - 74) * 5000 for n in range(81, 89)}
    | dict(enumerate((70000, 0, 50, 200, 500, 1000, 2000, 4000, 10000, 20000, 50000), 89)),
    2,
)
_LAYER_BASE = _table(
    {n: n * 30 for n in range(51)}
    | {n: (n - 50) * 300 for n in range(56, 81)}
    | {n: (n - 74) * 1500 for n in range(81, 89)}
    | dict(enumerate((21000, *surface.CLOUD_BASES), 89)),
    2,
)
_FIGURE = _table({n: n for n in range(10)}, 1)
# Code table 1819: where precipitation stands. 6 and 7 are national figures for automatic gauges.
_RAIN_IN_SECTION_1, _RAIN_IN_SECTION_3 = "016", "027"
_LATER_SECTIONS = frozenset({"333", "444", "555", "ICE", "80000"})
# Up to this block, 3Ejjj gives the night's lowest ground temperature.
_LAST_EUROPEAN_BLOCK = "17"
_MAX_SHIFT_MINUTES = 60

_CALL_SIGN = re.compile(r"[A-Z0-9][A-Z0-9-]{2,11}")
_INDICATORS = re.compile(r"[0-46-8/][1-7/]")
_WIND = re.compile(r"[\d/](?:[0-2]\d|3[0-6]|99|//)[\d/]{2}")
_TEMPERATURE = re.compile(r"1[01/][\d/]{3}")
_LAND_START = re.compile(r"\d{5} (?!222)[0-4][1-7][\d/]{3} [\d/]{5} 1[01]\d{3} [234][\d/]{4}")
_SHIP_START = re.compile(r"\S+ [0-3]\d[0-2]\d[0134] 99\d{3} [1357][01]\d{3} [0-4][1-7][\d/]{3}")


def suspects(texts: Texts, rows: Array) -> Array:
    """Return the few of these rows in which `starts` may find something."""
    marked = np.zeros(len(rows), bool)
    _mark_starts(texts.text, texts.starts, texts.spans.first[rows], texts.spans.stop[rows], marked)
    return np.asarray(rows[marked])


@lean_kernel
def _mark_starts(text: bytes, starts: Array, first: Array, stop: Array, marked: Array) -> None:
    """Mark the reports in which a ship's position, or a number of the same block, comes again."""
    for row in range(len(marked)):
        station = starts[first[row]]
        for group in range(first[row] + 4, stop[row] - 4):
            at = starts[group]
            same_block = text[at] == text[station] and text[at + 1] == text[station + 1]
            if fits(text, starts[group + 1], b"ddddd 99ddd dbddd ") or (
                same_block and fits(text, starts[group + 3], b"1bddd ")
            ):
                marked[row] = True


def starts(report: Report) -> list[int]:
    """Find the further reports in one whose `=` is missing."""
    groups = report.groups
    if report.marker == "AAXX":
        block = groups[0][:2]
        start = _LAND_START
        places = [at for at in range(4, len(groups) - 4) if groups[at][:2] == block]
    else:
        start = _SHIP_START
        places = [at for at in range(6, len(groups) - 4) if groups[at + 2][:2] == "99"]
    return [at for at in places if start.fullmatch(" ".join(groups[at : at + 5]))]


def is_ship(report: Report) -> bool:
    """Tell a ship's report by its call sign, date and position, where no BBXX says so."""
    return bool(_SHIP_START.fullmatch(" ".join(report.groups[:5])))


def parse(report: Report) -> tuple[Head, Surface]:
    """Read one report. Only a bad section 0, iRixhVV or Nddff refuses it."""
    values: Values = {}
    if report.groups[0] == "COR" and len(report.groups) > 1:
        report = report._replace(groups=report.groups[1:])
        values[surface.CORRECTED] = 1
    identity, date, place, groups = _section_0(report)
    if len(date) != 5 or not date[:4].isdigit() or date[4] not in surface.WIND_UNITS:
        raise BadReportError(f"{shown(date) or 'nothing'} is no date and wind unit, YYGGi")
    if len(groups) < 2:
        raise BadReportError("it ends before its wind group")
    indicators, wind, rest = groups[0], groups[1], groups[2:]
    _check_mandatory(indicators, wind, rest)
    if len(indicators) == 5:
        if wind[0] != "0":  # under a clear sky, 9 means no cloud
            values[V.CLOUD_BASE] = _LOWEST_BASE.get(indicators[2], nan)
        values[V.VISIBILITY] = _VISIBILITY.get(indicators[3:], nan)
    if len(wind) == 5:
        speed = number(wind[3:])
        if speed == 99 and rest and rest[0][:2] == "00":
            speed = number(rest[0][2:]) if len(rest[0]) == 5 else nan
        values[V.TOTAL_CLOUD] = _FIGURE.get(wind[0], nan)
        surface.wind(wind[1:3], speed * surface.WIND_UNITS[date[4]], values)

    first, marine, climate = _sections(rest)
    first = in_order(first)
    rain, automatic = indicators[0], indicators[1] in "4567"
    read_groups(first, _SECTION_1[rain in _RAIN_IN_SECTION_1, indicators[1]], values)
    if marine:
        _marine(marine, values)
    day, hour = int(date[:2]), int(date[2:4])
    layers = (
        _climate(climate, rain in _RAIN_IN_SECTION_3, identity, date, values) if climate else []
    )

    if report.marker == "BBXX":
        code_type = CodeType.SHIP_AUTOMATIC if automatic else CodeType.SHIP
    else:
        code_type = CodeType.LAND_AUTOMATIC if automatic else CodeType.LAND_MANUAL
    shift_s = _shift_s(first[-1], hour) if first and first[-1][0] == "9" else 0
    return Head(code_type, identity, day, hour, 0, *place, shift_s=shift_s), Surface(values, layers)


def _section_0(report: Report) -> tuple[str, str, tuple[float, float, float], list[str]]:
    """Return the identity, the date group, the position and height, and the other groups."""
    groups, identity = report.groups, report.groups[0]
    if report.marker == "AAXX":
        if len(identity) != 5 or not identity.isdigit():
            raise BadReportError(f"{shown(identity)} is no station number")
        return identity, "".join(report.shared), (nan, nan, nan), _after_number(groups)
    length = 6 if report.marker == "OOXX" else 4
    if len(groups) < length or not _CALL_SIGN.fullmatch(identity):
        raise BadReportError("it does not begin with a call sign, a date and a position")
    height = elevation(groups[5]) if length == 6 else nan
    return identity, groups[1], (*position(groups[2], groups[3]), height), groups[length:]


def _after_number(groups: list[str]) -> list[str]:
    """Return the groups after the station's number, which some senders give twice.

    iRixhVV may have the number's figures by chance. The temperature's place tells which it is.
    """
    if len(groups) < 4 or groups[1] != groups[0] or not _INDICATORS.match(groups[2]):
        return groups[1:]
    if not _INDICATORS.match(groups[1]) or (groups[4:] and _TEMPERATURE.fullmatch(groups[4])):
        return groups[2:]
    if _TEMPERATURE.fullmatch(groups[3]):
        return groups[1:]
    raise BadReportError(f"{groups[1]} may be the station's number again, or iRixhVV")


def _one_too_many(wind: str, rest: list[str]) -> bool:
    """Tell whether iRixhVV seems to stand in the wind's place, with the wind after it."""
    if len(rest) < 2 or not _TEMPERATURE.fullmatch(rest[1]) or rest[0] in (wind, rest[1]):
        return False
    if rest[0][:3] == "222" or (wind[3:] == "99" and rest[0][:2] == "00"):
        return False
    if rest[0][0] in "12" and not "".join(rest[2:3]).startswith("2"):
        return False  # the temperature and the dew point, garbled or changed over
    return bool(_INDICATORS.match(wind) and _WIND.fullmatch(rest[0]))


def _check_mandatory(indicators: str, wind: str, rest: list[str]) -> None:
    """Refuse a report whose groups iRixhVV and Nddff are not in their places.

    With a group too few or too many, a temperature or the like would be read as the wind.
    """
    if not _INDICATORS.match(indicators):
        raise BadReportError(f"{shown(indicators)} is no group iRixhVV")
    following = rest[0][:2] if rest else ""
    if wind[:2] in ("10", "11") and following in ("20", "21", "29"):
        raise BadReportError("the group iRixhVV or Nddff is missing")
    if _one_too_many(wind, rest):
        raise BadReportError("a group too many stands before the temperature")
    if (len(indicators) != 5 or len(wind) != 5) and following not in ("10", "11", "1/"):
        raise BadReportError(f"{shown(indicators)} {shown(wind)} are not iRixhVV and Nddff")


def _sections(groups: list[str]) -> tuple[list[str], list[str], list[str]]:
    """Return sections 1, 2 (with its 222Dsvs) and 3. No dew point begins with 222."""
    ends = [at for at, group in enumerate(groups) if group in _LATER_SECTIONS]
    third: list[str] = []
    end = len(groups)
    for at, stop in pairwise([*ends, end]):
        if groups[at] == "80000" and at < end:
            continue  # in sections 1 and 2 it is a group like any other
        end = min(end, at)
        if groups[at] == "333":
            third = groups[at + 1 : stop]
        if groups[at] != "ICE":
            break
    for at in range(end):
        if groups[at][:3] == "222":
            return groups[:at], groups[at:end], third
    return groups[:end], [], third


def _shift_s(group: str, hour: int) -> int:
    """Return how far the exact time, 9GGgg, lies from the nominal hour."""
    if not group.isdigit() or group[1:3] > "23" or group[3] > "5":
        return 0
    minutes = ((int(group[1:3]) - hour) * 60 + int(group[3:]) + 720) % 1440 - 720
    return 60 * minutes if abs(minutes) <= _MAX_SHIFT_MINUTES else 0


def _weather(group: str, values: Values) -> None:
    values[V.PRESENT_WEATHER], values[V.PAST_WEATHER] = number(group[1:3]), number(group[3])


def _automatic_weather(group: str, values: Values) -> None:
    """Read 7wawaWa1Wa2. BUFR tables 020003 and 020004 keep an automatic station's figures apart."""
    values[V.PRESENT_WEATHER] = number(group[1:3]) + 100
    values[V.PAST_WEATHER] = number(group[3]) + 10


_CLOUD_FIGURES = (V.LOW_CLOUD_AMOUNT, V.LOW_CLOUD_TYPE, V.MIDDLE_CLOUD_TYPE, V.HIGH_CLOUD_TYPE)


def _clouds(group: str, values: Values) -> None:
    for variable, figure in zip(_CLOUD_FIGURES, group[1:], strict=True):
        values[variable] = _FIGURE.get(figure, nan)


# Code table 1860. After 5 or 6 there should be no weather group, so its code table is unknown.
_WEATHER = {**dict.fromkeys("1234/", _weather), "7": _automatic_weather}
# By whether there is precipitation, and by ix.
_SECTION_1: dict[tuple[bool, str], Readers] = {
    (rain, ix): {
        **surface.AIR,
        **({"6": synop_periods.rain} if rain else {}),
        **({"7": _WEATHER[ix]} if ix in _WEATHER else {}),
        "8": _clouds,
    }
    for rain in (False, True)
    for ix in "1234567/"
}


def _sea_temperature(group: str, values: Values) -> None:
    """Read 0ssTwTwTw. Odd figures ss are below zero (code table 3850)."""
    if group[1] in "01234567":
        values[V.SURFACE_TEMPERATURE] = surface.temperature(f"0{int(group[1]) % 2}{group[2:]}")


def _icing(group: str, values: Values) -> None:
    values[V.ICE_THICKNESS] = number(group[2:4]) / 100
    if group[1] in "12345":
        values[V.ICING_CAUSE] = int(group[1])
    if group[4] in "01234":
        values[V.ICING_RATE] = int(group[4])


def _fine_wave_height(group: str, values: Values) -> None:
    if group[1] == "0" and group.isdigit():
        values[V.WAVE_HEIGHT] = int(group[2:]) / 10


_SECTION_2: Readers = {
    "0": _sea_temperature,
    "1": surface.waves,
    "2": surface.waves,
    "6": _icing,
    "7": _fine_wave_height,
}


def _marine(groups: list[str], values: Values) -> None:
    """Read section 2. A ship's speed is the middle of its range (code tables 0700 and 4451)."""
    if len(groups[0]) == 5:
        course, speed = number(groups[0][3]), number(groups[0][4])
        values[V.SHIP_DIRECTION] = course * 45 if course < 9 else nan
        values[V.SHIP_SPEED] = (5 * speed - 2) * KNOT if speed else 0
    read_groups(in_order(groups[1:]), _SECTION_2, values)


def _climate(
    groups: list[str], rain: bool, station: str, date: str, values: Values
) -> list[tuple[float, float, float]]:
    """Read section 3, and return its cloud layers.

    Radiation groups follow a 55-group and begin with 0 to 6. So 1 to 4 count only before the first
    5-group, and of the 6-groups only the last, where iR promises one.
    """
    groups = [group for group in groups if len(group) == 5]
    fifth = next((at for at, group in enumerate(groups) if group[0] >= "5"), len(groups))
    for group in in_order(groups[:fifth]):
        if group[0] in "12":
            synop_periods.extreme(group, station, int(date[2:4]), values)
        elif group[0] == "3":
            values[V.GROUND_STATE] = number(group[1])
            if station.isdigit() and "01" <= station[:2] <= _LAST_EUROPEAN_BLOCK:
                values[V.GROUND_TEMPERATURE] = surface.temperature(f"3{group[2:]}0")
        elif group[0] == "4":
            _snow(group, values)
    layers = []
    later, sixth, daily = groups[fifth:], -1, nan
    for at, group in enumerate(later):
        if group[0] == "6":
            sixth = at
        elif group[0] == "7":
            daily = number(group[1:])
        elif group[0] == "8":
            amount, genus = _FIGURE.get(group[1], nan), _FIGURE.get(group[2], nan)
            layers.append((amount, genus, _LAYER_BASE.get(group[3:], nan)))
        elif group[0] == "9":
            synop_periods.gusts(later[at:], int(date[2:4]), surface.WIND_UNITS[date[4]], values)
            break
    if rain and sixth >= 0:
        synop_periods.rain(later.pop(sixth), values)
    if daily >= 0:  # in tenths, so finer than a 6-group for the same day; 9999 is a trace
        surface.precipitation(daily % 9999 / 10, 24, values)
    if later and later[0][0] == "5":
        synop_periods.sunshine_and_radiation(later, values)
    return layers


def _snow(group: str, values: Values) -> None:
    """Read 4E'sss (code tables 0975 and 3889): 997 is a trace, and 998 and 999 give no depth."""
    if group[1].isdigit():
        values[V.GROUND_STATE] = int(group[1]) + 10
    if (depth := number(group[2:])) <= 997:
        values[V.SNOW_DEPTH] = depth % 997 / 100
