"""FM 32 PILOT, FM 33 PILOT SHIP and FM 34 PILOT MOBIL (WMO-No. 306)."""

from functools import lru_cache
from math import nan

from obstream.formats.text.groups import Head, Report
from obstream.formats.text.temp_groups import (
    GARBLED,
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
from obstream.model.flags import Level

# The first figure of an altitude group: the unit, and what is added (m).
_ALTITUDE_UNITS = {"9": (300, 0), "8": (500, 0), "1": (300, 30000)}
# A group that starts with 1 is a wind, unless the balloon has come this high (m).
_NEAR_30_KM = 24000
_HIGHEST_M = (20000, 50000)  # of parts B and D
_CHINA = ("50", "60")  # block numbers, from and below


def read_pilot(report: Report) -> tuple[Head, Part]:
    """Read one part. Only a bad section 1 refuses it."""
    part, groups = identify(report)
    if part.part in (Level.PART_A, Level.PART_C):
        _maxima(part, groups, _standard_levels(part, groups))
    elif group_at(groups, at := _altitudes(part, groups)) == "21212":
        if _numbered_by_height(part, groups[at + 1 :]):
            _numbered_heights(part, groups[at + 1 :])
        else:
            numbered_levels(part, groups, at + 1, WIND)
    return part.head, part


def _winds(groups: list[str], at: int, count: int) -> list[str]:
    """Return up to `count` groups, as far as they can be winds."""
    candidates = groups[at : at + count]
    for place, group in enumerate(candidates):
        if group[:2] > "36" and group != GARBLED:
            return candidates[:place]
    return candidates


def _whole(groups: list[str], end: int, lacking: int) -> bool:
    """Return whether a set of winds is complete.

    With one wind lost or added, none of its set can be given a level.
    """
    after = group_at(groups, end)
    return not lacking and (after in ("", MISSING) or after in MARKERS or after[:2] > "36")


def _standard_levels(part: Part, groups: list[str]) -> int:
    """Read section 2, and return where it ends.

    It has 44nPP where pressure was measured, and 55nPP where altitudes stand in for it.
    """
    levels = UPPER_LEVELS if part.upper else LOWER_LEVELS
    at = 0
    names = list(levels)
    while at < len(groups) and groups[at][0] not in "67" and groups[at] not in MARKERS:
        group, at = groups[at], at + 1
        if group[:2] in ("44", "55") and group[2] in "123" and group[3:] in levels:
            count, first = int(group[2]), names.index(group[3:])
            winds = _winds(groups, at, count)
            at += len(winds)
            part.by_altitude |= group[:2] == "55"
            if _whole(groups, at, count - len(winds)):
                for name, wind in zip(names[first:], winds, strict=False):
                    part.add(STANDARD, 100.0 * levels[name], wind=wind)
    return at


def _maxima(part: Part, groups: list[str], at: int) -> None:
    """Read section 3: 77PPP or 66PPP by pressure, 7HHHH or 6HHHH in decametres."""
    while at + 1 < len(groups) and (groups[at] not in MARKERS or groups[at] == "41414"):
        group, wind = groups[at : at + 2]
        at += 1
        if group[0] in "67" and group.isdigit() and group[2:] != "999" and may_be_wind(wind):
            if group[1] == group[0]:
                part.add(MAXIMUM_WIND, part.pressure(group[2:], below=0), wind=wind)
            else:
                part.add(MAXIMUM_WIND, height=10.0 * int(group[1:]), wind=wind)
            at += 1


def _altitudes(part: Part, groups: list[str]) -> int:
    """Read section 4 by altitude, and return where it ends.

    A group has a figure for the unit, the tens, and the units of up to 3 levels.
    """
    at, reached, in_step = 0, 0.0, True
    while at < len(groups) and groups[at] not in MARKERS:
        group, at = groups[at], at + 1
        high = in_step and reached >= _NEAR_30_KM
        if group[0] not in ("891" if high else "89") or not group[1].isdigit():
            in_step &= group == MISSING
            continue
        heights = _heights(group)
        winds = _winds(groups, at, len(heights))
        if "21212" in winds:  # no sender uses it for a wind
            winds = winds[: winds.index("21212")]
        at += len(winds)
        if not in_step and any(height < reached for height in heights):
            continue  # some other section's group, after a lost marker
        reached = max((reached, *heights))  # NaN is never the greater
        in_step = _whole(groups, at, len(heights) - len(winds)) or (
            len(winds) == len(heights) and reached >= _NEAR_30_KM and groups[at][0] == "1"
        )
        for index, wind in enumerate(winds if in_step else ()):
            if heights[index] > 0:
                part.add(WIND, nan, heights[index], MISSING, wind)
            elif index == 0 and group[1] == "0" and not part.upper:
                part.add(SURFACE | WIND, wind=wind)
    return at


@lru_cache(maxsize=1024)  # stations use the same few
def _heights(group: str) -> tuple[float, ...]:
    """Read an altitude group, in m. At the very bottom, a solidus or a zero is the station's."""
    (unit, base), units = _ALTITUDE_UNITS[group[0]], group[2:].rstrip("/")
    return tuple(nan if figure == "/" else base + unit * int(group[1] + figure) for figure in units)


def _numbered_by_height(part: Part, groups: list[str]) -> bool:
    """Return whether the numbered levels give heights.

    After 21212, Chinese stations send nHHHH in decametres where the Manual has nnPPP.
    """
    if not (part.fixed and _CHINA[0] <= part.identity < _CHINA[1]):
        return False
    first = groups[:6:2]
    return len(first) < 3 or any(group[0] != group[1] for group in first)


def _numbered_heights(part: Part, groups: list[str]) -> None:
    at, reached = 0, -1
    while at + 1 < len(groups) and groups[at] not in MARKERS:
        group, after = groups[at], group_at(groups, at + 2)
        if not group.isdigit():
            at += 2 if group == GARBLED else 1
            continue
        # The levels are numbered 0 for the surface, then 1 to 9 over and over.
        following = str(int(group[0]) % 9 + 1)
        height = 10 * int(group[1:])
        rises = after[:1] == following and after.isdigit() and 10 * int(after[1:]) >= height
        ends = after in ("", GARBLED) or after in MARKERS
        if not (rises or ends) or not reached <= height <= _HIGHEST_M[part.upper]:
            at += 1
            continue
        if group[0] == "0":
            part.add(SURFACE | WIND, wind=groups[at + 1])
        else:
            part.add(WIND, height=height, wind=groups[at + 1])
        at, reached = at + 2, height
