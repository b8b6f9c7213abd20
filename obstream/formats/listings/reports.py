"""YUOBSDR, YUREJCT and YUQUCTL: the reports, and what was rejected of them."""

from enum import IntFlag

import numpy as np

from obstream.formats.listings import codes
from obstream.formats.listings.fields import Lines, line, number, only, text, worded, worded_pairs
from obstream.formats.listings.levels import Listed
from obstream.model import words
from obstream.model.batch import Data, Reports
from obstream.model.codes import Coordinate, Variable
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.reasons import DatumReason, ReportReason
from obstream.physics.constants import GRAVITY

OBSERVATIONS_HEAD = """\
Active and passive (P) reports. Units: m/s, K, 0-1, hPa, m; hours from the cycle; stars: missing.
After a value, p: passive, r: rejected. With a surface pressure, z-er is its error in hPa.
For GPS, in mm: u water vapour, z zenith delay, z-er its error. dz: station minus model height.
type  station           u       v       t     rh        p        z  v-er  t-er rh-er  z-er  \
 alt    dz     lon     lat code type   hour
"""
REJECTIONS_HEAD = """\
Reports and data that are rejected or passive; for the background checks see YUQUCTL.
Values are in SI units, and hours count from the cycle.
         station   code   hour     lat     lon
"""
CONTROL_HEAD = """\
Data rejected against the background. Values are in SI units, and hours count from the cycle.
entry    station   code   hour     lat     lon     level     obs-err    fg-err  \
variable                      obs       model        diff
"""
_LEVEL_HEAD = (
    " " * 18 + "      u       v       t     rh        p        z  v-er  t-er rh-er  z-er   lev"
)
_MARKS = {Status.REJECTED: ord("r"), Status.PASSIVE: ord("p")}
_V = Variable
# YUQUCTL's entry for each variable, and its letter in that of the multi-level check.
_ENTRIES: dict[int, tuple[str, str]] = {
    **dict.fromkeys((_V.U, _V.V), ("uv", "V")),
    **dict.fromkeys((_V.U10M, _V.V10M, _V.AMBIGUOUS_U, _V.AMBIGUOUS_V), ("uv-10m", "V")),
    _V.TEMPERATURE: ("T", "T"),
    _V.T2M: ("T-2m", "T"),
    _V.RELATIVE_HUMIDITY: ("RH", "q"),
    _V.SPECIFIC_HUMIDITY: ("q", "q"),
    _V.RH2M: ("RH-2m", "q"),
    _V.DEW_POINT: ("Td", "q"),
    _V.DEW_POINT_2M: ("Td-2m", "q"),
    _V.WIND_SPEED: ("ff", "V"),
    _V.WIND_DIRECTION: ("dd", "V"),
    _V.SURFACE_PRESSURE: ("ps", "z"),
    _V.GEOPOTENTIAL: ("z", "z"),
    **dict.fromkeys((_V.PRECIPITABLE_WATER, _V.WATER_VAPOUR), ("IWV", "q")),
    _V.ZENITH_DELAY: ("ZTD", "q"),
    _V.BRIGHTNESS_TEMPERATURE: ("Tb", "T"),
}
_OF_LOST = ("coordinate", "level", "variable", "value", "status", "events", "events_2")
# Those whose values need more than two decimals.
_SMALL = (_V.SPECIFIC_HUMIDITY, _V.ZENITH_DELAY, _V.BENDING_ANGLE)


def observations(listed: Listed) -> list[Lines]:
    """A single-level report is a line. Any other is a heading and a line for each level."""
    reports, levels = listed.reports, listed.levels
    kept = (reports.status & Status.REJECTED == 0) & (levels.count > 0)
    error = levels.mass.final_error / np.where(levels.is_pressure, 100, GRAVITY)
    gnss, is_pressure = levels.gnss, levels.is_pressure
    water = np.isfinite(levels.water.value)
    columns = (
        (
            np.where(water, levels.water.value, levels.u.value),
            7,
            1,
            np.where(water, levels.water.status, levels.u.status),
        ),
        (levels.v.value, 7, 1, levels.v.status),
        (levels.temperature.value, 7, 1, levels.temperature.status),
        (levels.humidity.value, 6, 2, levels.humidity.status),
        (levels.pressure / 100, 8, 2, levels.mass.status * is_pressure),
        (
            np.where(gnss, 1000 * levels.delay.value, levels.height),
            8,
            1,
            np.where(gnss, levels.delay.status, levels.mass.status * ~is_pressure),
        ),
    )

    def values(rows: Array) -> list[Array]:
        fields = []
        for value, width, decimals, status in columns:
            mark = np.select(
                [status[rows] & bit > 0 for bit in _MARKS], [*_MARKS.values()], ord(" ")
            )
            fields += [number(value[rows], width, decimals), mark.astype(np.uint8)[:, None]]
        return [
            *fields,
            number(levels.u.final_error[rows], 5, 1),
            number(levels.temperature.final_error[rows], 6, 1),
            number(levels.humidity.final_error[rows], 6, 2),
            number(np.where(gnss, 1000 * levels.delay.final_error, error)[rows], 6, 1),
        ]

    def name(owner: Array) -> list[Array | str]:
        passive = np.where(reports.status[owner] == Status.ACTIVE, b" ", b"P")
        kind = worded(listed.obs_type[owner], lambda n: codes.TYPE_NAMES.get(n, "OTHER"), 6)
        return [kind, _identity(reports, owner), " ", text(passive), " "]

    def place(owner: Array) -> list[Array]:
        return [
            number(reports.altitude[owner], 6),
            number(reports.altitude[owner] - reports.orography[owner], 6),
            number(reports.longitude[owner], 8, 2),
            number(reports.latitude[owner], 8, 2),
            number(listed.code_type[owner], 5),
            number(listed.obs_type[owner], 5),
            number(listed.hours[owner], 7, 2),
        ]

    single = np.flatnonzero((kept & ~levels.multiple)[levels.owner])
    stacked = np.flatnonzero((kept & levels.multiple)[levels.owner])
    owner, heads = levels.owner[single], np.flatnonzero(kept & levels.multiple)
    code = np.where(levels.code < 0, np.nan, levels.code)[stacked]
    return [
        line(owner, *name(owner), *values(single), *place(owner)),
        line(
            heads, *name(heads), "levels:", number(levels.count[heads], 6), " " * 60, *place(heads)
        ),
        line(heads, _LEVEL_HEAD),
        line(levels.owner[stacked], " " * 18, *values(stacked), number(code, 6)),
    ]


def rejections(listed: Listed) -> list[Lines]:
    """Return the lines of what is not active. Data that only fell with their report get none."""
    reports, data = listed.reports, listed.data
    whole = np.flatnonzero(reports.status != Status.ACTIVE)
    emptied = reports.events & ReportEvent.ALL_DATA_REJECTED > 0
    apart = ((reports.status == Status.ACTIVE) | emptied)[listed.owner]
    others = DatumEvent.REPORT_REJECTED | DatumEvent.NOT_ANALYSED | DatumEvent.MISSING_FIRST_GUESS
    apart &= (data.events & ~int(others) | data.events_2 != 0) | (data.events & others == 0)
    rows = np.flatnonzero(apart & codes.set_aside(data) & ~codes.against_background(data))
    owner, lost = listed.owner[rows], data.only(_OF_LOST).take(rows)
    return [
        line(
            whole,
            "STATION  ",
            *_where(listed, whole),
            *_why(reports.take(whole), ReportEvent, ReportReason),
        ),
        line(
            owner,
            "DATUM    ",
            *_where(listed, owner),
            *_level(lost),
            _variable(lost),
            _value(lost.value, lost, 12),
            *_why(lost, DatumEvent, DatumReason),
        ),
    ]


def control(listed: Listed) -> list[Lines]:
    """A wind's components share a line, which ends with the length of their difference."""
    data = listed.data
    if not (failed := codes.against_background(data)).any():
        return []
    paired = np.zeros(len(data), bool)
    paired[:-1] = failed[:-1] & failed[1:] & (np.diff(data.variable) == 1)
    paired[:-1] &= (np.diff(listed.owner) == 0) & (np.diff(data.level_number) == 0)
    paired &= among(data.variable, (_V.U, _V.U10M))
    rows = np.flatnonzero(failed & ~np.roll(paired, 1))
    owner, first, second = listed.owner[rows], data.take(rows), data.take(rows + paired[rows])

    def compared(lost: Data) -> list[Array]:
        value, departure = lost.value - np.nan_to_num(lost.bias), lost.first_guess_departure
        return [
            _variable(lost),
            *(_value(v, lost, 12) for v in (value, value - departure, departure)),
        ]

    vector = np.hypot(first.first_guess_departure, second.first_guess_departure)
    return [
        line(
            owner,
            worded_pairs(first.events_2, first.variable, _entry, 9),
            *_where(listed, owner),
            *_level(first),
            _value(first.final_error, first, 10),
            _value(first.first_guess_error, first, 10),
            " ",
            *compared(first),
            only(paired[rows], *compared(second), " vector", number(vector, 7, 2)),
        )
    ]


def _entry(reasons: int, variable: int) -> str:
    entry, letter = _ENTRIES.get(variable, ("misc", "x"))
    if reasons & DatumReason.THICKNESS:
        return "dz"
    if reasons & DatumReason.MULTI_LEVEL:
        return f"{letter}-mult"
    return f"{entry.split('-')[0]}-scc" if reasons & DatumReason.BUDDY else entry


def _identity(reports: Reports, rows: Array) -> Array:
    return text(reports.identity[rows], 9)


def _where(listed: Listed, owner: Array) -> list[Array]:
    return [
        _identity(listed.reports, owner),
        number(listed.code_type[owner], 5),
        number(listed.hours[owner], 7, 2),
        number(listed.reports.latitude[owner], 8, 2),
        number(listed.reports.longitude[owner], 8, 2),
    ]


def _level(data: Data) -> list[Array]:
    units: dict[int, str] = {Coordinate.PRESSURE: " hPa", Coordinate.HEIGHT: " m", 0: " -"}
    level = data.level / np.where(data.coordinate == Coordinate.PRESSURE, 100, 1)
    return [number(level, 8, 1), worded(data.coordinate, lambda n: units.get(n, " ch"), 4)]


def _variable(data: Data) -> Array:
    return worded(data.variable, lambda n: f" {words.name(Variable, n)}", 22)


def _value(values: Array, data: Data, width: int) -> Array:
    small = among(data.variable, _SMALL)
    return np.hstack(
        [only(~small, number(values, width, 2)), only(small, number(values, width, 6))]
    )


def _why(table: Reports | Data, events: type[IntFlag], reasons: type[IntFlag]) -> list[Array]:
    def status(word: int) -> str:
        return f" : {', '.join(words.bits(Status, word)).upper()}"

    def causes(reason: int, event: int) -> str:
        names = dict.fromkeys([*words.bits(reasons, reason), *words.bits(events, event)])
        return f": {', '.join(names).replace('_', ' ')}" if names else ""

    return [worded(table.status, status), worded_pairs(table.events_2, table.events, causes)]
