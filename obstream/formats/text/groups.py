"""A report as groups, and the groups that all code forms have in common."""

import re
from functools import lru_cache
from math import nan
from typing import NamedTuple

from obstream.physics.constants import FOOT

MAX_REPORTS = 250_000  # of a bulletin, or a file without headings
MAX_GROUPS = 2000  # of a report; the longest real soundings have about 400
NO_REPORT = ("NIL", "NILL", "MIS", "MISG", "MISSING")
NIL_GROUPS = 5  # a longer report is more than a notice that there is none
SHOWN_SIGNS = 12  # of a group, in a message


class BadReportError(ValueError):
    """The report cannot be used at all. The message says why."""


class Report(NamedTuple):
    """One report of a text bulletin, cut into groups."""

    marker: str  # such as AAXX or TTAA: its own, or else the last one before it
    shared: list[str]  # the groups after the marker that hold for all reports, as YYGGi does
    groups: list[str]  # its own, in capitals; never empty
    heading: str = ""
    stamp: str = ""  # yyyyMMddhhmm, which a download puts before the report

    @property
    def sent(self) -> str:
        """Return the day, hour and minute (YYGGgg) of its stamp or its heading, or nothing."""
        return self.stamp[6:] or "".join(self.heading.split()[2:3])

    @property
    def text(self) -> str:
        """Return the report by itself, whatever its line breaks and its neighbours were."""
        return " ".join([self.marker, *self.shared, *self.groups])

    @property
    def nil(self) -> bool:
        """Return whether the report only says that there is no observation."""
        return self.groups[-1] in NO_REPORT and len(self.groups) <= NIL_GROUPS


class Head(NamedTuple):
    """Who reported, when and where. A fixed station's position comes from the station list."""

    code_type: int
    identity: str
    day: int
    hour: int
    minute: int = 0
    latitude: float = nan
    longitude: float = nan
    altitude: float = nan
    month: int = 0  # only BUOY gives this and the next
    year_figure: int = -1
    shift_s: int = 0  # from that time to the exact one, which may lie in another month


@lru_cache(maxsize=2**14)  # a few thousand figures make up nearly all values
def number(figures: str) -> float:
    """Return the figures as a number, or NaN unless all are digits."""
    return float(figures) if figures.isdigit() else nan


def position(latitude: str, longitude: str) -> tuple[float, float]:
    """Read 99LaLaLa QcLoLoLoLo, in tenths of a degree."""
    if len(latitude) != 5 or len(longitude) != 5 or latitude[:2] != "99":
        raise BadReportError(f"{shown(latitude)} {shown(longitude)} is no position")
    return in_quadrant(longitude[0], number(latitude[2:]) / 10, number(longitude[1:]) / 10)


def in_quadrant(quadrant: str, latitude: float, longitude: float) -> tuple[float, float]:
    """Give latitude and longitude the signs of their quadrant (code table 3333)."""
    if quadrant not in ("1", "3", "5", "7") or not (latitude <= 90 and longitude <= 180):
        raise BadReportError("no valid position")
    south, west = quadrant in "35", quadrant in "57"
    return (-latitude if south else latitude) + 0.0, (-longitude if west else longitude) + 0.0


def elevation(group: str) -> float:
    """Read h0h0h0h0im of a mobile station, in m. Code table 1845 tells metres from feet."""
    if len(group) != 5 or group[4] not in "12345678":
        return nan
    return number(group[:4]) * (1 if group[4] <= "4" else FOOT)


def shown(group: str) -> str:
    """Make a group fit for a message."""
    return re.sub(r"[^\w/+-]", "?", group[:SHOWN_SIGNS], flags=re.ASCII)
