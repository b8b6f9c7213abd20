"""FM 15 METAR and FM 16 SPECI, with the North American remarks that add precision.

METARs are many, so a kernel reads all of a batch into one table, with a row for each.
"""

from math import isnan, nan

import numpy as np

from obstream.formats.text import metar_groups as groups
from obstream.formats.text import surface
from obstream.formats.text.parsed import Parsed, blank_heads
from obstream.formats.text.pictures import digits, figures, fits
from obstream.formats.text.splitting import Texts
from obstream.formats.text.surface import HOUR_S, UNSTATED, Surfaces
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.codes import CodeType
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.physics.constants import FOOT, INCH_OF_MERCURY, KNOT, ZERO_CELSIUS

_KEYS: list[surface.Key] = []


def _column(key: surface.Key) -> int:
    """Give a value the next column of the table."""
    _KEYS.append(key)
    return len(_KEYS) - 1


_CORRECTED = _column(surface.CORRECTED)
_DIRECTION = _column(V.WIND_DIRECTION)
_SPEED = _column(V.WIND_SPEED)
_GUST = _column((V.GUST_SPEED, 600, 1))
_VISIBILITY = _column(V.VISIBILITY)
_AIR = _column(V.T2M)
_DEW_POINT = _column(V.DEW_POINT_2M)
_ALTIMETER = _column(surface.ALTIMETER)
_SEA_LEVEL = _column(surface.SEA_LEVEL_PRESSURE)
_TENDENCY = _column(V.PRESSURE_TENDENCY)
_RAIN = _column((V.PRECIPITATION, UNSTATED, 1))
_RAIN_1H = _column((V.PRECIPITATION, HOUR_S, 1))
_RAIN_3H = _column((V.PRECIPITATION, 3 * HOUR_S, 1))
_RAIN_6H = _column(V.RAIN_6H)
_RAIN_PERIOD = _column(V.RAIN_PERIOD)
_RAIN_24H = _column((V.PRECIPITATION, 24 * HOUR_S, 1))
_HIGHEST_6H = _column((V.MAXIMUM_TEMPERATURE, 6 * HOUR_S, 1))
_LOWEST_6H = _column((V.MINIMUM_TEMPERATURE, 6 * HOUR_S, 1))
_HIGHEST_24H = _column((V.MAXIMUM_TEMPERATURE, 24 * HOUR_S, 1))
_LOWEST_24H = _column((V.MINIMUM_TEMPERATURE, 24 * HOUR_S, 1))
_PEAK = _column((V.GUST_SPEED, UNSTATED, 1))
_PEAK_DIRECTION = _column((V.GUST_DIRECTION, UNSTATED, 1))
_PEAK_1H = _column((V.GUST_SPEED, HOUR_S, 1))
_PEAK_DIRECTION_1H = _column((V.GUST_DIRECTION, HOUR_S, 1))

_NO_AERODROME, _NO_TIME = -1, -2  # in place of a report's YYGGgg
_NOT_ROUTINE = -1  # in place of a routine report's hour
_CUMULONIMBUS = 9.0
_HUNDREDTH_INCH_MM = 0.254


def read(texts: Texts, rows: Array) -> Parsed:
    """Read these reports. Only a bad aerodrome or time refuses one."""
    first, stop = texts.spans.first[rows], texts.spans.stop[rows]
    special = texts.spans.marker[rows] == texts.markers.numbers["SPECI"]
    times, values = np.empty(len(rows), np.int64), np.full((len(rows), len(_KEYS)), nan)
    layers = np.empty((np.sum(stop - first), 4))
    count = _read_all(texts.text, texts.starts, first, stop, special, times, values, layers)

    faults = {}
    for at in np.flatnonzero(times < 0).tolist():
        fault = "it does not begin with an aerodrome's four letters and a time"
        if times[at] == _NO_TIME:
            fault = f"{texts.shown(first[at : at + 1] + 1)[0].decode()} is no day and time, YYGGggZ"
        faults[int(rows[at])] = fault
    good = times >= 0
    heads = blank_heads(CodeType.METAR, times[good])
    table = values[good].T.copy() if faults else values.T.copy()
    given = np.flatnonzero(~np.isnan(table).all(axis=1)).tolist()
    owner = (np.cumsum(good) - 1)[layers[:count, 0].astype(np.int64)]
    content = Surfaces({_KEYS[at]: table[at] for at in given}, layers[:count, 1:], owner, {})
    return Parsed(rows[good], texts.shown(first[good]), heads, content, faults)


@lean_kernel
def _read_all(
    text: bytes,
    starts: Array,
    first: Array,
    stop: Array,
    special: Array,
    times: Array,
    table: Array,
    layers: Array,
) -> int:
    """Fill in the times, the values and the cloud layers, and return the number of those.

    `first` is moved on to each aerodrome. A layer is its report's row, oktas, genus and base (m).
    """
    count = np.int64(0)
    for row in range(len(times)):
        values, end = table[row], stop[row]
        if fits(text, starts[first[row]], b"COR "):
            values[_CORRECTED] = 1
            first[row] += 1
        station, body = starts[first[row]], first[row] + 2
        if body > end or not fits(text, station, b"annn "):
            times[row] = _NO_AERODROME
            continue
        if not (fits(text, station + 5, b"ddddddZ ") or fits(text, station + 5, b"dddddd ")):
            times[row] = _NO_TIME
            continue
        times[row] = figures(text, station + 5, station + 11)
        for group in range(body, min(body + 2, end)):
            if fits(text, starts[group], b"COR ") or fits(text, starts[group], b"CCa "):
                values[_CORRECTED] = 1
        remarks = body
        while remarks < end and not fits(text, starts[remarks], b"RMK "):
            remarks += 1
        added = _body(text, starts[body:remarks], values, layers[count:])
        for layer in range(count, count + added):
            layers[layer, 0] = row
        count += added
        _remarks(text, starts[remarks:end], values)
        if _in_north_america(text, station):
            hour, minute = times[row] // 100 % 100, times[row] % 100
            routine = not (special[row] or 0 < minute < 45)
            hour = hour + (minute >= 30) if routine else _NOT_ROUTINE
            _period_remarks(text, starts[remarks:end], hour, values)
    return int(count)


@inner_kernel
def _in_north_america(text: bytes, station: int) -> bool:
    """Elsewhere, a remark of five figures is not a pressure tendency, an amount or an extreme."""
    return (
        fits(text, station, b"K")
        or fits(text, station, b"P")
        or fits(text, station, b"C")
        or fits(text, station, b"TJ")
    )


@lean_kernel
def _body(text: bytes, starts: Array, values: Array, layers: Array) -> int:
    """Read the groups between the time and the remarks, and return the number of cloud layers.

    Of two groups of a kind the first counts. Nothing after the pressure is read.
    """
    count, has_temperature = 0, False
    for at in starts:
        kind, has_wind = groups.kind_of(text, at), not isnan(values[_SPEED])
        if kind == groups.PRESSURE:
            unit = 100 if fits(text, at, b"Q") else INCH_OF_MERCURY / 100
            values[_ALTIMETER] = figures(text, at + 1, at + 5) * unit
            break
        if kind == groups.CHANGE or (kind == groups.OTHER and groups.opens_trend(text, at)):
            break
        if kind == groups.WIND and has_wind and count:
            break  # a second wind is a forecast's, or another report's
        if kind == groups.WIND and not has_wind:
            _wind(text, at, values)
        elif kind == groups.CLOUD:
            layers[count, 1], layers[count, 2], layers[count, 3] = _layer(text, at)
            count += 1
        elif kind == groups.TEMPERATURE and not has_temperature:
            has_temperature = not (fits(text, at, b"/// ") or fits(text, at, b"///// "))
            values[_AIR] = groups.whole_degrees(text, at)
            values[_DEW_POINT] = groups.whole_degrees(text, at + 3 + fits(text, at, b"M"))
        elif kind == groups.VISIBILITY and isnan(values[_VISIBILITY]):
            values[_VISIBILITY] = groups.visibility(text, at)
    return count


@inner_kernel
def _wind(text: bytes, at: int, values: Array) -> None:
    """Read a wind, unless its direction is impossible. A variable one has direction 0."""
    speed, gust = groups.wind_speeds(text, at)
    direction = 0.0 if fits(text, at, b"VRB") else nan
    if fits(text, at, b"ddd"):
        direction = 360 if speed > 0 and fits(text, at, b"000") else figures(text, at, at + 3)
    if not direction > 360:
        values[_DIRECTION], values[_SPEED], values[_GUST] = direction, speed, gust


@inner_kernel
def _layer(text: bytes, at: int) -> tuple[float, float, float]:
    """Read oktas, genus and base (m). Only OVC and VV give a number of oktas, as in BUFR."""
    obscured = fits(text, at, b"VV")
    oktas = 9.0 if obscured else 8.0 if fits(text, at, b"OVC") else nan
    at += 2 if obscured else 3
    base = figures(text, at, at + 3) * 100 * FOOT if fits(text, at, b"ddd") else nan
    return oktas, _CUMULONIMBUS if fits(text, at + 3, b"CB") else nan, base


@inner_kernel
def _tenths(text: bytes, at: int) -> float:
    """Read snTTT, in K."""
    sign = -1 if fits(text, at, b"1") else 1
    return sign * figures(text, at + 1, at + 4) / 10 + ZERO_CELSIUS


@inner_kernel
def _refined(whole: float, fine: float) -> float:
    return fine if isnan(whole) or abs(fine - whole) < 1 else whole


@lean_kernel
def _remarks(text: bytes, starts: Array, values: Array) -> None:
    """Read the temperatures' tenths, and the pressure at sea level."""
    for at in starts:
        both = fits(text, at, b"Tbdddbddd ")
        if both or fits(text, at, b"Tbddd "):
            values[_AIR] = _refined(values[_AIR], _tenths(text, at + 1))
            if both:
                values[_DEW_POINT] = _refined(values[_DEW_POINT], _tenths(text, at + 5))
        elif fits(text, at, b"SLPddd "):
            # The hundreds are left out: 550 is 955 or 1055 hPa, whichever is nearer the QNH.
            near = 100000 if isnan(values[_ALTIMETER]) else values[_ALTIMETER]
            figures_pa = figures(text, at + 3, at + 6) * 10
            values[_SEA_LEVEL] = figures_pa + 10000 * np.rint((near - figures_pa) / 10000)


@lean_kernel
def _period_remarks(text: bytes, starts: Array, hour: int, values: Array) -> None:
    """Read the tendency, precipitation, extremes and the peak wind.

    Prrrr and the peak wind count from the last routine report, so only such a one gives the period.
    """
    routine = hour != _NOT_ROUTINE
    synoptic, main = routine and hour % 3 == 0, routine and hour % 6 == 0
    for group in range(len(starts)):
        at = starts[group]
        if fits(text, at, b"ndddd "):
            amount = figures(text, at + 1, at + 5) * _HUNDREDTH_INCH_MM
            if fits(text, at, b"P"):
                values[_RAIN_1H if routine else _RAIN] = amount
            elif main and fits(text, at, b"6"):
                values[_RAIN_6H], values[_RAIN_PERIOD] = amount, 6
            elif fits(text, at, b"6"):
                values[_RAIN_3H if synoptic else _RAIN] = amount
            elif fits(text, at, b"7"):
                values[_RAIN_24H] = amount
            elif main and fits(text, at, b"1b"):
                values[_HIGHEST_6H] = _tenths(text, at + 1)
            elif main and fits(text, at, b"2b"):
                values[_LOWEST_6H] = _tenths(text, at + 1)
            elif fits(text, at, b"5"):
                # Code table 0200: the pressure is higher after 0 to 3, and the same after 4.
                course, change = figures(text, at + 1, at + 2), figures(text, at + 2, at + 5) * 10
                if course <= 8 and (course != 4 or change == 0):
                    values[_TENDENCY] = -change if course >= 5 else change
        elif fits(text, at, b"4bdddbddd "):
            values[_HIGHEST_24H], values[_LOWEST_24H] = _tenths(text, at + 1), _tenths(text, at + 5)
        elif group + 2 < len(starts) and fits(text, at, b"PK WND ddddd"):
            wind = starts[group + 2]
            end = wind + digits(text, wind)
            timed = fits(text, end, b"/d") and fits(text, end + 1 + digits(text, end + 1), b" ")
            if timed and end - wind <= 6:
                direction = figures(text, wind, wind + 3)
                values[_PEAK_1H if routine else _PEAK] = figures(text, wind + 3, end) * KNOT
                values[_PEAK_DIRECTION_1H if routine else _PEAK_DIRECTION] = direction
