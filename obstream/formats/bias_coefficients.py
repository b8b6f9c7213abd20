"""Reads a table of bias coefficients. Its headings say whether it is for stations or radiances."""

import math
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple, TypeVar

from obstream.config import tables
from obstream.config.tables import Layout, Row, listed_columns, plain, read_table, whole_number
from obstream.config.user_files import shown
from obstream.model.codes import CORRECTABLE, Platform, Variable

MAX_ROWS = 500_000
# The flight phases of BUFR table 008004.
PHASES = {"level": (3, 4), "ascent": (5,), "descent": (6,)}
CONSTANT, SCAN = "constant", "scan"
AIR_MASS = re.compile(r"thickness_(\d{1,4})_(\d{1,4})|skin_temperature|precipitable_water")
# Each kind's needed headings, and its optional ones.
_OF_SITES = ("platform", "phase", "pressure_hpa")
_OF_RECEIVERS = ("relative_bias", "bottom_km", "top_km")
_STATIONS = (("station", "variable", "bias"), (*_OF_SITES, *_OF_RECEIVERS))
_OCCULTATIONS = (
    ("station", "variable", "relative_bias"),
    ("bias", "bottom_km", "top_km", *_OF_SITES),
)
_RADIANCES = (
    ("satellite", "sensor", "channel", "predictor", "coefficient"),
    ("scan_position", "mean"),
)
# The greatest biases of an occultation that are believed: constant ones, and the relative one.
_MAX_CONSTANT = {Variable.BENDING_ANGLE: 0.001, Variable.REFRACTIVITY: 10.0}
_MAX_RELATIVE = 0.1
_MAX_BANDS = 200
_VARIABLES = {variable.name.lower(): variable for variable in (*CORRECTABLE, *_MAX_CONSTANT)}
_PLATFORMS = {kind.name.lower(): int(kind) for kind in Platform if not kind.is_satellite}
_Choice = TypeVar("_Choice")


class Site(NamedTuple):
    """The data to which a station's bias applies."""

    station: str
    variable: int
    platform: int  # 0 for any
    phase: str  # empty for any


class Receiver(NamedTuple):
    """One variable of the occultations that a satellite (BUFR table 001007) receives."""

    satellite: int
    variable: int


# The relative and the constant bias, by a band's bottom and top (m).
Bands = dict[tuple[float, float], tuple[float, float]]


class Channel(NamedTuple):
    """One channel of a sensor on a satellite (BUFR table 001007)."""

    sensor: str
    satellite: int
    number: int


class Term(NamedTuple):
    """One term of the sum that is a channel's bias."""

    predictor: str
    scan_position: int  # 0 unless the predictor is the scan


class Table(NamedTuple):
    """The content of one file. Biases are in the SI unit of their variable."""

    sites: dict[Site, dict[float, float]]  # the bias by pressure (Pa); 0 stands for all levels
    channels: dict[Channel, dict[Term, tuple[float, float]]]  # coefficient and predictor's mean
    receivers: dict[Receiver, Bands]


def read_coefficients(path: Path) -> Table:
    """Return a file's biases of stations or coefficients of channels, or raise `UsageError`."""
    table, counter = Table({}, {}, {}), count(1)

    def add_row(cells: Row) -> None:
        if next(counter) > MAX_ROWS:
            raise ValueError(f"over the limit of {MAX_ROWS} rows; split the file")
        row = {name: cell.lower() for name, cell in cells.items() if cell not in ("", "*")}
        if not cells.keys() & {*_STATIONS[0], *_STATIONS[1]}:
            _add_term(table, row)
        elif _VARIABLES.get(plain(row.get("variable", ""))) in _MAX_CONSTANT:
            _add_band(table, row)
        else:
            _add_site(table, row)

    needs = " or ".join(", ".join(needed) for needed, _ in (_STATIONS, _RADIANCES))
    read_table(path, Layout(_columns, needs), add_row)
    return table


def _columns(headings: list[str]) -> dict[str, int]:
    """Return the columns of either kind. A line with fewer than three of them is a title."""
    names = {*map(plain, headings)}
    for needed, optional in (_OCCULTATIONS if "relative_bias" in names else _STATIONS, _RADIANCES):
        if len(names & {*needed, *optional}) >= 3:
            return listed_columns(headings, needed, optional)
    return {}


def _add_site(table: Table, row: Row) -> None:
    station = row.get("station", "").upper()
    if not re.fullmatch(r"[ -~]{1,32}", station) or re.fullmatch(r"\d[.,]\d+E\+\d+", station):
        raise ValueError(f"station '{shown(station)}' is no identity; write it as it is reported")
    if figures := re.fullmatch(r"(\d+)(\.0+)?", station):
        station = figures[1].zfill(5)  # a spreadsheet drops a WMO number's zeros
    variable = _choice(row, "variable", _VARIABLES)
    _refuse(row, _OF_RECEIVERS)
    site = Site(
        station,
        variable,
        _choice(row, "platform", _PLATFORMS) if "platform" in row else 0,
        _choice(row, "phase", {name: name for name in PHASES}) if "phase" in row else "",
    )
    pressure = 100 * tables.pressure_hpa(row, 0.01, 1100) if "pressure_hpa" in row else 0
    bias = tables.number(row, "bias", -CORRECTABLE[variable], CORRECTABLE[variable])
    levels = table.sites.setdefault(site, {})
    if levels.setdefault(pressure, bias) != bias:
        raise ValueError("an earlier line gives another bias for the same; keep one")
    if len(levels) > 1 and 0 in levels:
        raise ValueError("this station has a bias with a pressure and one without; keep one kind")


def _add_band(table: Table, row: Row) -> None:
    variable = _choice(row, "variable", _VARIABLES)
    _refuse(row, _OF_SITES)
    if not row.keys() & {"relative_bias", "bias"}:
        raise ValueError("no bias; give relative_bias, bias or both")
    relative, constant = (
        tables.number(row, name, -most, most) if name in row else 0.0
        for name, most in (("relative_bias", _MAX_RELATIVE), ("bias", _MAX_CONSTANT[variable]))
    )
    bottom, top = (
        round(1000 * tables.number(row, name, -1, 200), 3) if name in row else open_end
        for name, open_end in (("bottom_km", -math.inf), ("top_km", math.inf))
    )
    if bottom >= top:
        raise ValueError("bottom_km must be less than top_km")
    receiver = Receiver(whole_number(row, "station", 1, 1022), variable)
    bands = table.receivers.setdefault(receiver, {})
    if bands.get((bottom, top)) == (relative, constant):
        return
    if any(bottom < other_top and other_bottom < top for other_bottom, other_top in bands):
        raise ValueError("an earlier line gives another bias for some of these heights; keep one")
    if len(bands) >= _MAX_BANDS:
        raise ValueError(f"over the limit of {_MAX_BANDS} bands for one satellite and variable")
    bands[bottom, top] = relative, constant


def _refuse(row: Row, names: tuple[str, ...]) -> None:
    if given := [name for name in names if name in row]:
        raise ValueError(f"{given[0]} does not go with {row['variable']}; leave it empty")


def _add_term(table: Table, row: Row) -> None:
    sensor, predictor = (
        re.sub(r"[-/ ]", "", row.get("sensor", "")),
        plain(row.get("predictor", "")),
    )
    if not re.fullmatch(r"\w{1,16}", sensor, re.ASCII):
        raise ValueError(f"sensor is '{shown(sensor)}'; expected a group's name, such as amsua")
    air_mass = AIR_MASS.fullmatch(predictor)
    upside_down = air_mass and air_mass[1] and not 1100 >= int(air_mass[1]) > int(air_mass[2]) > 0
    if (not air_mass and predictor not in (CONSTANT, SCAN)) or upside_down:
        raise ValueError(
            f"predictor is '{shown(predictor)}'; expected {CONSTANT}, {SCAN}, skin_temperature, "
            "precipitable_water, or a layer from bottom to top like thickness_1000_300"
        )
    if "scan_position" in row and predictor != SCAN:
        raise ValueError(f"a scan_position goes only with the predictor {SCAN}; remove it")
    if not air_mass and "mean" in row and tables.number(row, "mean", -1e6, 1e6):
        raise ValueError(f"the predictor {predictor} has no mean; remove it")
    satellite = whole_number(row, "satellite", 1, 1022)
    channel = Channel(sensor, satellite, whole_number(row, "channel", 1, 99_999))
    term = Term(predictor, whole_number(row, "scan_position", 1, 9999) if predictor == SCAN else 0)
    mean = tables.number(row, "mean", -1e6, 1e6) if "mean" in row else 0.0
    given = (tables.number(row, "coefficient", -100, 100), mean)
    if table.channels.setdefault(channel, {}).setdefault(term, given) != given:
        raise ValueError("an earlier line gives another coefficient for the same; keep one")


def _choice(row: Row, name: str, choices: Mapping[str, _Choice]) -> _Choice:
    if (text := plain(row.get(name, ""))) not in choices:
        raise ValueError(f"{name} is '{shown(text)}'; expected one of {', '.join(choices)}")
    return choices[text]
