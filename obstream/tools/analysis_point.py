"""The data that NMC's analyses of 1984 would take for one point (DiMego et al.)."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.errors import UsageError
from obstream.formats.cma.layout import Body, Header
from obstream.handlers.level_pressure import pressure_of
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, AT_SEA, Coordinate, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, run_starts
from obstream.model.flags import Level, Status
from obstream.model.times import iso
from obstream.model.variables import VARIABLE_NUMBERS
from obstream.physics.constants import IFS_METRES_PER_DEGREE
from obstream.physics.geometry import distance
from obstream.sinks.output.view import ProductView, no_ecma
from obstream.tools import words

LEVELS_HPA = np.array([1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50])
RADII_DEGREES = (7.5, 10.0, 12.5, 15.0)
LEAST_PROFILES, PROFILE_TOP_HPA, REACH_LEVELS = 6, 500, 4
# How many data each analysis takes: in all, and of profiles.
MOST_DATA = {"global": (20, 15), "regional": (36, 24)}
REGIONAL_STEP_HPA, REGIONAL_TOP_HPA = 25, 20
HORIZONTAL_K = 2e-6  # per km²
VERTICAL_K = 5.0  # the source gives no vertical correlation; see docs/output/ccma.md

_GROUPS = ("conv", "amv", "satem")
_MASS, _WIND = (V.GEOPOTENTIAL, V.SURFACE_PRESSURE, V.THICKNESS), (V.U, V.V, V.U10M, V.V10M)
# Table 7's types 120, 130 and 161 to 173, and its 220 and 221. A dropsonde's winds are type 232.
_MASS_PROFILES = (Platform.TEMP, Platform.DESCENT, Platform.DROPSONDE, Platform.SATEM)
_WIND_PROFILES = (Platform.TEMP, Platform.DESCENT, Platform.PILOT, Platform.PROFILER)


@dataclass(frozen=True)
class SelectedDatum:
    """One datum that was chosen for an analysis point.

    Values are in the CMA's units. `group`, `report` and `entry` find the datum there.
    """

    kind: Literal["profile", "single"]
    station: str
    platform: str
    time: str
    latitude: float
    longitude: float
    pressure_hpa: float
    variable: str
    value: float
    departure: float | None
    error: float | None
    distance_km: float
    correlation: float
    group: str
    report: int
    entry: int


@dataclass(frozen=True)
class PointSelection:
    """An analysis point, the reach of the search around it, and the chosen data."""

    latitude: float
    longitude: float
    pressure_hpa: float
    level_hpa: int  # the nearest analysis level; the regional analysis has one at any pressure
    radius_degrees: float  # at which the search ended
    profile_reports: int  # within it
    data: tuple[SelectedDatum, ...]


class _Table(NamedTuple):
    """A row for each active height and wind near the point."""

    row: Array  # in the batch
    report: Array
    variable: Array
    wind: Array
    platform: Array
    hpa: Array
    level: Array  # the nearest of `LEVELS_HPA`
    mandatory: Array
    level_bits: Array

    def take(self, rows: Array) -> "_Table":
        return _Table(*(column[rows] for column in self))

    @property
    def part(self) -> Array:
        """NMC holds a report's mass data and its winds as two reports."""
        return np.asarray(2 * self.report + self.wind)

    @property
    def of_profile_type(self) -> Array:
        mass, wind = (np.isin(self.platform, kinds) for kinds in (_MASS_PROFILES, _WIND_PROFILES))
        return np.where(self.wind, wind, mass)


def select(
    product: str | PathLike[str],
    latitude: float,
    longitude: float,
    pressure_hpa: float,
    analysis: str = "global",
) -> PointSelection:
    """Return the heights and wind components for a point, in the order of their choice.

    `product` is one cutoff's folder. The position is in degrees north and east. The
    `"global"` analysis takes up to 20 data, and the `"regional"` one up to 36.
    """
    if analysis not in MOST_DATA:
        raise UsageError(f"the analysis must be {' or '.join(MOST_DATA)}, not {analysis!r}")
    regional = analysis == "regional"
    for what, value, low, high in (
        ("latitude", latitude, -90, 90),
        ("longitude", longitude, -360, 360),
        ("pressure in hPa", pressure_hpa, 1, 1100),
    ):
        if not low <= value <= high:
            raise UsageError(f"the {what} must be from {low} to {high}, not {value:g}")
    view = ProductView.open(Path(product), Settings())
    if not view.ecmas:
        raise no_ecma(view.folder, "select from")
    batch, groups, entries = _near(view, latitude, longitude)
    reports, level = batch.reports, int(_nearest_level(np.array([pressure_hpa]))[0])

    table = _heights_and_winds(batch, regional)
    away = _degrees_away(reports.latitude, reports.longitude, latitude, longitude)[table.report]
    for radius in RADII_DEGREES:
        profiles = len(np.unique(table.part[table.of_profile_type & (away <= radius)]))
        if profiles >= LEAST_PROFILES:
            break
    table = table.take(away <= radius)
    if regional:
        table, profile = _regional_groups(table, pressure_hpa)
    else:
        table, profile = _global_groups(table, level, pressure_hpa)
    # The global analysis takes the same profiles at every level but its lowest.
    fixed = profile & (level > 0 and not regional)

    km = distance(reports.latitude, reports.longitude, latitude, longitude)[table.report] / 1000
    correlation = np.exp(-HORIZONTAL_K * km**2)
    vertical = 1 / (1 + VERTICAL_K * np.log(table.hpa / pressure_hpa) ** 2)
    correlation *= np.where(fixed, 1, vertical)
    off_time = np.abs(reports.time[table.report] - view.product.cycle_s)
    order = np.lexsort((table.row, table.report, off_time, -correlation.round(12)))
    order = order[((np.abs(table.level - level) <= REACH_LEVELS) | fixed)[order]]
    most, most_of_profiles = MOST_DATA[analysis]
    if level or regional:
        together = (table.part, table.hpa) if regional else (table.report,)
        chosen = _chosen(order, profile, together, most, most_of_profiles)
    else:
        chosen = order[:most]

    def datum(at: int) -> SelectedDatum:
        row, owner = table.row[at], table.report[at]
        station = reports.station[owner].decode()
        return SelectedDatum(
            kind="profile" if profile[at] else "single",
            station=view.contents.long_identities.get(station, station),
            platform=words.name(Platform, int(reports.platform[owner])),
            time=iso(int(reports.time[owner]) * 1000),
            latitude=round(float(reports.latitude[owner]), 6),
            longitude=round(float(reports.longitude[owner]), 6),
            pressure_hpa=round(float(table.hpa[at]), 2),
            variable=words.name(V, int(table.variable[at])),
            value=float(batch.data.value[row]),
            departure=_known(batch.data.first_guess_departure[row]),
            error=_known(batch.data.final_error[row]),
            distance_km=round(float(km[at]), 3),
            correlation=float(correlation[at]),
            group=str(groups[owner]),
            report=int(reports.number[owner]),
            entry=int(entries[row]),
        )

    level_hpa = round(pressure_hpa) if regional else int(LEVELS_HPA[level])
    point = float(latitude), float(longitude), float(pressure_hpa), level_hpa
    return PointSelection(*point, radius, profiles, tuple(map(datum, chosen.tolist())))


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _near(view: ProductView, latitude: float, longitude: float) -> tuple[Batch, Array, Array]:
    """Return the active reports in the widest search, their groups, and their entries' numbers."""
    batches, groups, entries = [Batch()], [np.empty(0, str)], [np.empty(0)]
    for group in filter(view.ecmas.__contains__, _GROUPS):
        file = view.ecmas[group]
        north, east = (np.degrees(file.header(w)) for w in (Header.LATITUDE, Header.LONGITUDE))
        near = _degrees_away(north, east, latitude, longitude) <= RADII_DEGREES[-1]
        if len(file := file.select(near & (file.header(Header.STATUS) == Status.ACTIVE))):
            batches.append(file.batch())
            groups.append(np.full(len(file), group))
            entries.append(file.body(Body.NUMBER))
    return Batch.concat(batches), np.concatenate(groups), np.concatenate(entries)


def _degrees_away(north: Array, east: Array, latitude: float, longitude: float) -> Array:
    """The search is a square, widened where a circle reaches further, as it does across a pole."""
    across = np.abs((east - longitude + 180) % 360 - 180) * math.cos(math.radians(latitude))
    square = np.maximum(np.abs(north - latitude), across)
    return np.asarray(
        np.minimum(
            square, distance(north, east, latitude, longitude) / IFS_METRES_PER_DEGREE
        ).round(9)
    )


def _nearest_level(hpa: Array) -> Array:
    return np.searchsorted(-np.sqrt(LEVELS_HPA[1:] * LEVELS_HPA[:-1]), -hpa)


def _heights_and_winds(batch: Batch, regional: bool) -> _Table:
    data, owner = batch.data, batch.owner()
    hpa = pressure_of(data, np.arange(len(data))) / 100
    by_height = data.coordinate == Coordinate.HEIGHT
    usable = (data.status == Status.ACTIVE) & np.isfinite(data.value) & (hpa > 0)
    rows = np.flatnonzero(usable & np.isin(data.variable, _MASS + _WIND))
    owner, hpa, variable, code = owner[rows], hpa[rows], data.variable[rows], data.level_code[rows]
    level, wind = _nearest_level(hpa), np.isin(variable, _WIND)
    mandatory = ~by_height[rows] & (np.abs(hpa - LEVELS_HPA[level]) < 1e-3)
    surface = np.isin(batch.reports.obs_type[owner], AT_GROUND)
    if not regional:
        hpa[surface & (level == 0)] = LEVELS_HPA[0]
    bits = np.where(surface, 0, np.maximum(code, 0))
    platform = batch.reports.platform[owner]
    table = _Table(rows, owner, variable, wind, platform, hpa, level, mandatory, bits)

    # A surface report gives one height, from the pressure that the analysis prefers if it has that.
    preferred = PressureCode.STATION if regional else PressureCode.SEA_LEVEL
    heights = np.flatnonzero(surface & ~wind)
    heights = heights[np.lexsort((code[heights] != preferred, owner[heights]))]
    keep = ~surface | wind & np.isin(platform, AT_SEA)  # Table 7 has no wind from land
    keep[heights[run_starts(owner[heights])]] = True
    sounding = np.isin(platform, _MASS_PROFILES + _WIND_PROFILES)
    on_ground = (bits & Level.SURFACE > 0) | np.isin(variable, (V.U10M, V.V10M))
    return table.take(keep & ~(sounding & np.where(wind, on_ground, ~(mandatory | regional))))


def _global_groups(table: _Table, level: int, hpa: float) -> tuple[_Table, Array]:
    """Keep the single-level data and each profile's data for this level. Marks the latter."""
    if level == 0:
        table = table.take(table.platform != Platform.SATEM)
    on_levels = table.of_profile_type & table.mandatory
    deep = np.isin(table.part, table.part[on_levels & (table.hpa <= PROFILE_TOP_HPA + 1e-3)])
    profile = on_levels & deep
    sounding = np.isin(table.platform, _MASS_PROFILES + _WIND_PROFILES)
    series = table.report.astype(np.int64) * VARIABLE_NUMBERS + table.variable
    keep = ~profile & (~sounding | table.mandatory)

    # A missing level is replaced by the nearest that is there.
    rows = np.flatnonzero(profile)
    rows = rows[np.lexsort((np.abs(np.log(table.hpa[rows] / LEVELS_HPA[level])), series[rows]))]
    keep[rows[run_starts(series[rows])]] = True

    # A wind report has 12 levels, so other winds only fill the room that mandatory ones leave.
    # Today's soundings have thousands: one for each analysis level stands for its neighbours.
    rows = np.flatnonzero(sounding & ~table.mandatory)
    apart, ordinary = np.abs(np.log(table.hpa / hpa)), table.level_bits & Level.TROPOPAUSE == 0
    rows = rows[np.lexsort((apart[rows], ordinary[rows], table.level[rows], series[rows]))]
    rows = rows[run_starts(series[rows], table.level[rows])]
    rows = rows[np.lexsort((apart[rows], ordinary[rows], series[rows]))]
    place = np.arange(len(rows)) - np.searchsorted(series[rows], series[rows])
    stored = np.sort(series[table.mandatory])
    taken = np.searchsorted(stored, series[rows], "right") - np.searchsorted(stored, series[rows])
    keep[rows[place + taken < len(LEVELS_HPA)]] = True
    return table.take(keep), profile[keep]


def _regional_groups(table: _Table, hpa: float) -> tuple[_Table, Array]:
    """Keep the single-level data, and each profile's three heights and two winds. Marks those."""
    sounding = np.isin(table.platform, _MASS_PROFILES + _WIND_PROFILES)
    series = table.report.astype(np.int64) * VARIABLE_NUMBERS + table.variable
    keep, profile = ~sounding, np.zeros(len(sounding), bool)

    # A sounding has a level every 25 hPa, for which the nearest one stands. They run upwards.
    step = np.rint(table.hpa / REGIONAL_STEP_HPA)
    off_step = np.abs(table.hpa - step * REGIONAL_STEP_HPA)
    rows = np.flatnonzero(sounding & (table.hpa >= REGIONAL_TOP_HPA - 1e-3))
    rows = rows[np.lexsort((off_step[rows], -step[rows], series[rows]))]
    rows = rows[run_starts(series[rows], step[rows])]
    deep = np.isin(table.part, table.part[table.hpa <= PROFILE_TOP_HPA + 1e-3])
    profile[rows] = (table.of_profile_type & deep)[rows]
    keep[rows] = ~profile[rows]

    rows = rows[profile[rows]]
    starts = run_starts(series[rows])
    number, place = np.cumsum(starts) - 1, np.arange(len(rows))
    nearest = np.lexsort((np.abs(np.log(table.hpa[rows] / hpa)), number))[starts]
    at_or_below = np.bincount(number, table.hpa[rows] >= hpa - 1e-3)
    first_above = (place[starts] + at_or_below)[number]
    bracketing = (place == first_above) | (place == first_above - 1)
    keep[rows] = np.where(table.wind[rows], bracketing, np.abs(place - nearest[number]) <= 1)
    return table.take(keep), profile[keep]


def _chosen(
    order: Array, profile: Array, together: tuple[Array, ...], most: int, most_of_profiles: int
) -> Array:
    """Either group makes up for what the other lacks. Profile data of one key stay together."""
    profiles, singles = order[profile[order]], order[~profile[order]]
    starts = run_starts(*(key[profiles] for key in together))
    whole = np.append(np.flatnonzero(starts), len(profiles))
    count = whole[whole <= max(most_of_profiles, most - len(singles))][-1]
    return np.concatenate([profiles[:count], singles[: most - count]])
