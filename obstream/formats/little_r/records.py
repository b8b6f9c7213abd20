"""Chooses what LITTLE_R holds of a batch, and gives it the forms that obsproc reads."""

from collections import Counter

import numpy as np

from obstream.formats.little_r import obsproc, platforms
from obstream.formats.little_r.layout import LARGEST, Heads, Levels
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, AT_SURFACE, Coordinate, ObsType, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, run_starts
from obstream.model.flags import STANDARD_PRESSURES, Level, Status
from obstream.model.ordering import order_by
from obstream.model.surface_level import FALLING, SOUNDINGS, surface_rows
from obstream.physics import humidity
from obstream.physics.atmosphere import standard_height, standard_pressure
from obstream.physics.constants import GRAVITY
from obstream.physics.relative_humidity import water_factor
from obstream.physics.wind import direction_and_speed

_TEMPERATURE = (V.TEMPERATURE, V.T2M)
_EAST, _NORTH = (V.U, V.U10M, V.AMBIGUOUS_U), (V.V, V.V10M, V.AMBIGUOUS_V)
_RELATIVE = (V.RELATIVE_HUMIDITY, V.RH2M)
_MEASURED = (*_TEMPERATURE, *_EAST, *_NORTH, *_RELATIVE, V.SPECIFIC_HUMIDITY)
_AT_STATIONS = (*_MEASURED, V.SURFACE_PRESSURE, V.ZENITH_DELAY)
_IN_SOUNDINGS = (*_MEASURED, V.GEOPOTENTIAL)
_ELSEWHERE = (*_MEASURED, V.REFRACTIVITY)
_MAIN_LEVELS = Level.SURFACE | Level.TROPOPAUSE | Level.MAXIMUM_WIND
_SIGNIFICANT = Level.SIGNIFICANT_TEMPERATURE | Level.SIGNIFICANT_WIND
_SCATTEROMETER_M = 10.0
# The weather seldom moves a station further from the standard height of its pressure.
_WEATHER_M = 500.0


class _Choice:
    """The active data that are still to be written. Each that is left out is counted once."""

    def __init__(self, batch: Batch, left_out: Counter[str]) -> None:
        self.batch, self.owner, self._left_out = batch, batch.owner(), left_out
        self.wanted = batch.data.status == Status.ACTIVE
        self.value = batch.data.value - np.nan_to_num(batch.data.bias)
        self.line = np.zeros(len(batch.data), np.int64)  # each wanted datum's level line

    def leave(self, marked: Array, cause: str) -> None:
        """Leave out the data of a mask."""
        self._left_out[cause] += int(np.count_nonzero(marked & self.wanted))
        self.wanted &= ~marked

    def leave_lines(self, marked: Array, cause: str, *variables: V) -> None:
        """Leave out the data on the level lines of a mask: all, or those of these variables."""
        if marked.any():
            self.leave(marked[self.line] & (self.of(*variables) if variables else True), cause)

    def of(self, *variables: V) -> Array:
        """Mark the wanted data of these variables."""
        return np.asarray(self.wanted & among(self.batch.data.variable, variables))

    def first(self, marked: Array, count: int) -> Array:
        """Return each line's first datum of a mask, or -1, and leave out any further ones."""
        rows = np.flatnonzero(marked)
        chosen, lines = np.full(count, len(marked)), self.line.take(rows)
        np.minimum.at(chosen, lines, rows)
        chosen[chosen == len(marked)] = -1
        further = np.zeros_like(marked)
        further[rows[chosen.take(lines) != rows]] = True
        self.leave(further, "same_level")
        return chosen


def _at(values: Array, rows: Array) -> Array:
    return np.where(rows >= 0, values[rows], np.nan)


def records(batch: Batch, left_out: Counter[str]) -> tuple[Heads, Levels]:
    """Return the records of the active data, and count by cause those that they do not hold."""
    choice = _Choice(batch, left_out)
    _leave_formless(choice)
    _choose_ambiguity(choice)
    if not choice.wanted.any():
        return Heads(), Levels()
    heads, levels, sample = _frame(choice)
    platform = batch.reports.platform[choice.owner[sample]]
    _fill_pressures(choice, heads, levels, platform)
    _fill_delays(choice, heads, levels)
    unplaced = np.isnan(levels.pressure) & np.isnan(levels.height)
    choice.leave_lines(unplaced, "no_level", *_MEASURED)
    _fill_heights(choice, heads, levels)
    _fill_measurements(choice, levels)
    _fill_refractivities(choice, levels)
    _leave_surplus_levels(choice, heads, levels)
    obsproc.lift_deep_lows(heads, levels)
    obsproc.mark_bare_levels(levels)
    return _without_empty(choice, heads, levels)


def _leave_formless(choice: _Choice) -> None:
    """Leave out the platforms, variables and values that the format has no place for."""
    batch = choice.batch
    reports = batch.reports
    choice.leave(batch.spread(platforms.NAMES[reports.code_type] == b""), "no_platform")
    # The refractivity is the same measurement, so such an angle is not lost.
    has_refractivity = batch.spread(batch.any(choice.of(V.REFRACTIVITY)))
    choice.wanted &= ~(choice.of(V.BENDING_ANGLE) & has_refractivity)
    choice.leave(choice.of(V.BENDING_ANGLE), "no_refractivity")
    has_field = np.select(
        [batch.spread(among(reports.obs_type, types)) for types in (AT_GROUND, SOUNDINGS)],
        [choice.of(*_AT_STATIONS), choice.of(*_IN_SOUNDINGS)],
        choice.of(*_ELSEWHERE),
    )
    choice.leave(~has_field, "no_field")
    aloft, level = batch.spread(~among(reports.obs_type, AT_SURFACE)), batch.data.level
    choice.leave(aloft & ~((level < LARGEST) & (level > -LARGEST / 10)), "no_level")
    # Per cent and cm are a hundred times the SI value, and a minus sign takes a column.
    scaled = choice.value * np.where(choice.of(*_RELATIVE, V.ZENITH_DELAY), 100, 1)
    choice.leave(~((scaled < LARGEST) & (scaled > -LARGEST / 10)), "too_large")


def _choose_ambiguity(choice: _Choice) -> None:
    """Keep a cell's only wind, or that nearest to the first guess. A guess would often be wrong."""
    batch, rows = choice.batch, np.flatnonzero(choice.of(V.AMBIGUOUS_U, V.AMBIGUOUS_V))
    if not len(rows):
        return
    _, first, wind = np.unique(batch.level_index()[rows], return_index=True, return_inverse=True)
    misfit = np.bincount(wind, batch.data.first_guess_departure[rows] ** 2)
    cell = choice.owner[rows[first]]
    order = np.lexsort((misfit, cell))
    best = np.zeros(len(cell), bool)
    best[order[run_starts(cell[order])]] = True
    undecided = (np.bincount(cell) > 1) & np.isnan(np.bincount(cell, misfit))
    unchosen = np.zeros(len(batch.data), bool)
    unchosen[rows] = (~best | undecided[cell])[wind]
    choice.leave(unchosen, "ambiguous_wind")


def _frame(choice: _Choice) -> tuple[Heads, Levels, Array]:
    """Give each datum a level line, from the ground up. Also returns one datum of each line.

    A profile's levels by height become a report of their own: obsproc would sort them among the
    others by its reference atmosphere, and delete those that then seem out of order.
    """
    batch, reports, data = choice.batch, choice.batch.reports, choice.batch.data
    single = batch.spread(among(reports.obs_type, AT_SURFACE))
    rows = np.flatnonzero(choice.wanted)
    owner, single, level = choice.owner[rows], single[rows], data.level[rows]
    by_height = ~single & (data.coordinate[rows] == Coordinate.HEIGHT)
    # obsproc overwrites an aircraft's pressure if it has a height.
    flying = by_height & (reports.obs_type[owner] == ObsType.AIREP)
    level[flying], by_height[flying] = standard_pressure(level[flying]), False
    # It merges levels that are under 1 Pa apart.
    upward = np.where(single, 0, np.rint(np.where(by_height, level, -level)))
    order = order_by(owner, by_height, upward)
    new_head = run_starts(owner[order], by_height[order])
    new_line = new_head | run_starts(upward[order])
    choice.line[rows[order]] = np.cumsum(new_line) - 1

    first, source = order[new_line], reports.take(owner[order[new_head]])
    levels = Levels(
        len(first),
        head=np.cumsum(new_head)[new_line] - 1,
        pressure=np.where(single | by_height, np.nan, level)[first],
        height=np.where(by_height, level, np.nan)[first],
    )
    sounding = among(source.obs_type, SOUNDINGS)
    grounded = among(source.obs_type, AT_GROUND) | sounding & ~among(source.platform, FALLING)
    grounded &= np.abs(source.altitude) < LARGEST / 10
    elevation = np.where(grounded, source.altitude, np.nan)
    elevation[source.platform == Platform.SCATTEROMETER] = _SCATTEROMETER_M
    levels.height[single[first]] = elevation[levels.head[single[first]]]
    heads = Heads(
        len(source),
        latitude=source.latitude,
        longitude=source.longitude,
        identity=source.identity,
        platform=platforms.NAMES[source.code_type],
        elevation=elevation,
        time=source.time,
        sounding=sounding | (source.platform == Platform.OCCULTATION),
    )
    return heads, levels, rows[first]


def _fill_pressures(choice: _Choice, heads: Heads, levels: Levels, platform: Array) -> None:
    """Give each station its one pressure. WRFDA assimilates it, so it is never a mere level."""
    data, count = choice.batch.data, len(levels)
    reduced = data.level_code == PressureCode.SEA_LEVEL
    pressures = choice.of(V.SURFACE_PRESSURE)
    choice.leave(pressures & ~reduced & ~(np.abs(data.level) < LARGEST / 10), "no_level")
    afloat = among(platform, obsproc.AFLOAT)
    too_low = afloat[choice.line] & (choice.value < obsproc.LOWEST_AFLOAT_PA)
    choice.leave(pressures & too_low, "low_pressure_afloat")
    station = choice.first(choice.of(V.SURFACE_PRESSURE) & ~reduced, count)
    choice.leave(pressures & reduced & (station >= 0)[choice.line], "second_form")
    sea_level = _at(choice.value, choice.first(choice.of(V.SURFACE_PRESSURE) & reduced, count))

    lines = np.flatnonzero(station >= 0)
    levels.pressure[lines] = obsproc.off_the_marker(choice.value[station[lines]])
    levels.height[lines] = heads.elevation[levels.head[lines]] = data.level[station[lines]]
    lines = np.flatnonzero(afloat & np.isnan(levels.height))
    levels.height[lines] = heads.elevation[levels.head[lines]] = 0
    # At sea level both pressures are one, and afloat obsproc takes it from the header.
    at_zero = np.abs(levels.height) < obsproc.SMALLEST_PRINTED
    lines = np.flatnonzero(at_zero & (afloat | np.isfinite(sea_level)))
    either = np.fmax(levels.pressure[lines], obsproc.off_the_marker(sea_level[lines]))
    levels.pressure[lines], sea_level[lines] = either, np.where(afloat[lines], either, np.nan)
    lines = np.flatnonzero(np.isfinite(sea_level))
    heads.sea_level_pressure[levels.head[lines]] = sea_level[lines]


def _fill_delays(choice: _Choice, heads: Heads, levels: Levels) -> None:
    data, delay = choice.batch.data, choice.first(choice.of(V.ZENITH_DELAY), len(levels))
    rows, head = delay[delay >= 0], levels.head[delay >= 0]
    heads.delay[head] = 100 * choice.value[rows]
    heads.delay_error[head] = np.clip(1e4 * data.final_error[rows], 1, LARGEST)


def _fill_heights(choice: _Choice, heads: Heads, levels: Levels) -> None:
    """Give a sounding's levels their measured heights, and its surface level the station's."""
    batch = choice.batch
    choice.leave_lines(np.isnan(levels.pressure), "no_field", V.GEOPOTENTIAL)
    height = _at(choice.value, choice.first(choice.of(V.GEOPOTENTIAL), len(levels))) / GRAVITY
    far = obsproc.is_far_from_reference(levels.pressure, height)
    choice.leave_lines(far, "height_far_from_pressure", V.GEOPOTENTIAL)
    measured = np.isfinite(height) & ~far
    levels.height[measured] = height[measured]

    # WRFDA assimilates the pressure of a level at the elevation, so that height must be sound.
    rows = surface_rows(batch)
    doubted = (batch.data.variable[rows] == V.GEOPOTENTIAL) & ~choice.wanted[rows]
    rows = rows[choice.wanted[rows] & ~np.isin(choice.owner[rows], choice.owner[rows[doubted]])]
    lines = choice.line[rows]
    lines = lines[np.isnan(levels.height[lines]) & run_starts(levels.head)[lines]]
    elevation = heads.elevation[levels.head[lines]]
    fits = np.abs(standard_height(levels.pressure[lines]) - elevation) < _WEATHER_M
    levels.height[lines[fits]] = elevation[fits]


def _fill_measurements(choice: _Choice, levels: Levels) -> None:
    """Fill in temperature, wind and humidity."""
    count, value = len(levels), choice.value
    levels.temperature = _at(value, choice.first(choice.of(*_TEMPERATURE), count))
    east, north = (_at(value, choice.first(choice.of(*names), count)) for names in (_EAST, _NORTH))
    choice.leave_lines(np.isnan(east + north), "half_a_wind", *_EAST, *_NORTH)
    levels.direction, levels.speed = obsproc.as_accepted(*direction_and_speed(east, north))

    # WRFDA makes its specific humidity from the relative one, the temperature and the pressure.
    cause = "humidity_without_temperature"
    choice.leave_lines(np.isnan(levels.temperature), cause, *_RELATIVE, V.SPECIFIC_HUMIDITY)
    choice.leave_lines(np.isnan(levels.pressure), "no_level", V.SPECIFIC_HUMIDITY)
    specific = _at(value, choice.first(choice.of(V.SPECIFIC_HUMIDITY), count))
    choice.leave_lines(np.isfinite(specific), "second_form", *_RELATIVE)
    vapour = humidity.vapour_from_specific(specific, levels.pressure)
    levels.humidity = 100 * vapour / humidity.saturation_over(levels.temperature, "water")
    relative = choice.first(choice.of(*_RELATIVE), count)
    rows = relative[relative >= 0]
    levels.humidity[relative >= 0] = 100 * value[rows] * water_factor(choice.batch, rows)
    unfit = ~(np.abs(levels.humidity) < LARGEST / 10)
    choice.leave_lines(unfit, "too_large", *_RELATIVE, V.SPECIFIC_HUMIDITY)
    levels.humidity[unfit] = np.nan


def _fill_refractivities(choice: _Choice, levels: Levels) -> None:
    reports, data = choice.batch.reports, choice.batch.data
    chosen = choice.first(choice.of(V.REFRACTIVITY), len(levels))
    lines, rows = np.flatnonzero(chosen >= 0), chosen[chosen >= 0]
    if not len(rows):
        return
    owner = choice.owner[rows]
    levels.dew_point[lines], levels.direction[lines] = choice.value[rows], data.azimuth[rows]
    levels.u[lines] = reports.latitude[owner] + np.nan_to_num(data.latitude_shift[rows])
    longitude = reports.longitude[owner] + np.nan_to_num(data.longitude_shift[rows])
    levels.v[lines] = (longitude + 180) % 360 - 180


def _filled_lines(choice: _Choice, count: int) -> Array:
    """Mark the lines that hold a datum. A delay or a sea-level pressure is in the header."""
    rows = choice.wanted & ~choice.of(V.ZENITH_DELAY, V.SURFACE_PRESSURE)
    return np.bincount(choice.line[rows], minlength=count) > 0


def _leave_surplus_levels(choice: _Choice, heads: Heads, levels: Levels) -> None:
    """Leave out the levels that would cost a profile its bottom or its top."""
    count = len(levels)
    lines = np.flatnonzero(_filled_lines(choice, count) & heads.sounding[levels.head])
    mistaken = np.zeros(count, bool)
    mistaken[lines] = obsproc.is_taken_for_ground(heads, levels.take(lines))
    choice.leave_lines(mistaken, "taken_for_ground")
    lines = lines[~mistaken[lines]]
    if np.bincount(levels.head[lines]).max(initial=0) <= obsproc.MOST_LEVELS:
        return
    code = np.zeros(count, np.int16)
    rows = np.flatnonzero(choice.wanted)
    np.bitwise_or.at(code, choice.line[rows], np.maximum(choice.batch.data.level_code[rows], 0))
    main = (code & int(_MAIN_LEVELS) > 0) | np.isin(levels.pressure, STANDARD_PRESSURES)
    rank = np.select([main, code & int(_SIGNIFICANT) > 0], [1, 2], 3)
    surplus = np.zeros(count, bool)
    surplus[lines] = ~obsproc.thinned(levels.head[lines], rank[lines])
    choice.leave_lines(surplus, "level_limit")


def _without_empty(choice: _Choice, heads: Heads, levels: Levels) -> tuple[Heads, Levels]:
    """Drop the lines and the reports of which nothing is written."""
    at_station = np.bincount(choice.line[choice.of(V.SURFACE_PRESSURE)], minlength=len(levels)) > 0
    with_pressure = at_station & np.isfinite(levels.pressure)
    levels = levels.take(_filled_lines(choice, len(levels)) | with_pressure)
    heads.count = np.bincount(levels.head, minlength=len(heads))
    kept = (heads.count > 0) | np.isfinite(heads.sea_level_pressure) | np.isfinite(heads.delay)
    levels.head = (np.cumsum(kept) - 1)[levels.head]
    return heads.take(kept), levels
