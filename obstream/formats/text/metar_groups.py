"""Tells the groups of a METAR's body apart, and reads those of more than one shape."""

from math import nan

from obstream.formats.text.pictures import digits, figures, fits
from obstream.jit import inner_kernel, lean_kernel
from obstream.physics.constants import KILOMETRE_PER_HOUR, KNOT, STATUTE_MILE, ZERO_CELSIUS

OTHER, WIND, CLOUD, TEMPERATURE, PRESSURE, VISIBILITY, CHANGE = range(7)


def is_weather(group: str) -> bool:
    """Tell whether a group is one of those that are read, or the time of a change."""
    return kind_of(f"{group} \n".encode(), 0) != OTHER


@lean_kernel
def kind_of(text: bytes, at: int) -> int:
    """Return the kind of the group that begins here."""
    if fits(text, at, b"Qdddd ") or fits(text, at, b"Adddd "):
        return PRESSURE
    if _is_cloud(text, at):
        return CLOUD
    if wind_speeds(text, at)[0] >= 0:
        return WIND
    if _is_temperature(text, at):
        return TEMPERATURE
    if visibility(text, at) >= 0:
        return VISIBILITY
    return CHANGE if fits(text, at, b"FMdddd ") else OTHER


@lean_kernel
def opens_trend(text: bytes, at: int) -> bool:
    """Tell whether a forecast begins with this group."""
    return (
        fits(text, at, b"NOSIG ")
        or fits(text, at, b"BECMG ")
        or fits(text, at, b"TEMPO ")
        or fits(text, at, b"INTER ")
        or fits(text, at, b"PROB30 ")
        or fits(text, at, b"PROB40 ")
    )


@lean_kernel
def wind_speeds(text: bytes, at: int) -> tuple[float, float]:
    """Read the speed and the gust (m/s) of dddff[Gff]KT. Any other group gives NaN."""
    if not (fits(text, at, b"ddd") or fits(text, at, b"VRB") or fits(text, at, b"///")):
        return nan, nan
    speed, at = _speed(text, at + 3)
    gust = nan
    if fits(text, at, b"G"):
        gust, at = _speed(text, at + 1)
        if not gust >= 0:
            return nan, nan
    if fits(text, at, b"KT ") or fits(text, at, b"KTS "):
        unit = KNOT
    elif fits(text, at, b"MPS "):
        unit = 1.0
    else:
        unit = KILOMETRE_PER_HOUR if fits(text, at, b"KMH ") else nan
    return speed * unit, gust * unit


@inner_kernel
def _speed(text: bytes, at: int) -> tuple[float, int]:
    """Read two or three figures, after a P for "more than". Returns where they end, too."""
    at += fits(text, at, b"P")
    end = at + digits(text, at)
    return figures(text, at, end) if 2 <= end - at <= 3 else nan, end


@lean_kernel
def _is_cloud(text: bytes, at: int) -> bool:
    if fits(text, at, b"VV"):
        at += 2
    elif (
        fits(text, at, b"FEW")
        or fits(text, at, b"SCT")
        or fits(text, at, b"BKN")
        or fits(text, at, b"OVC")
    ):
        at += 3
    else:
        return False
    return (fits(text, at, b"ddd") or fits(text, at, b"///")) and (
        fits(text, at + 3, b" ")
        or fits(text, at + 3, b"CB ")
        or fits(text, at + 3, b"TCU ")
        or fits(text, at + 3, b"/// ")
    )


@lean_kernel
def _is_temperature(text: bytes, at: int) -> bool:
    """Tell TT/TdTd. There are many ways to say that the dew point is missing."""
    at += fits(text, at, b"Mdd")
    if not (fits(text, at, b"dd/") or fits(text, at, b"///")):
        return False
    at += 3
    if fits(text, at, b"// ") or fits(text, at, b"XX ") or fits(text, at, b"MM "):
        return True
    at += fits(text, at, b"M")
    return fits(text, at, b"dd ") or fits(text, at, b" ")


@lean_kernel
def whole_degrees(text: bytes, at: int) -> float:
    """Read TT or MTT, in K, or NaN."""
    if fits(text, at, b"Mdd"):
        return ZERO_CELSIUS - figures(text, at + 1, at + 3)
    return ZERO_CELSIUS + figures(text, at, at + 2) if fits(text, at, b"dd") else nan


@lean_kernel
def visibility(text: bytes, at: int) -> float:
    """Read a visibility in metres, kilometres or miles, in m. Any other group gives NaN."""
    if fits(text, at, b"CAVOK "):
        return 10000.0
    if fits(text, at, b"dddd ") or fits(text, at, b"ddddNDV "):
        return 10000.0 if fits(text, at, b"9999") else figures(text, at, at + 4)
    if fits(text, at, b"dKM ") or fits(text, at, b"ddKM "):
        return figures(text, at, at + digits(text, at)) * 1000.0
    start = at + (fits(text, at, b"M") or fits(text, at, b"P"))
    end = start + digits(text, start)
    if not 1 <= end - start <= 3:
        return nan
    miles = float(figures(text, start, end))
    if fits(text, end, b"/d") and not fits(text, end, b"/0") and digits(text, end + 1) <= 2:
        start, end = end + 1, end + 1 + digits(text, end + 1)
        miles /= figures(text, start, end)
        if at >= 3 and fits(text, at - 3, b" d "):  # as in 1 1/2SM
            miles += figures(text, at - 2, at - 1)
    return miles * STATUTE_MILE if fits(text, end, b"SM ") else nan
