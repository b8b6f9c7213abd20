"""Levels far from where they were measured, as when 1005 hPa has lost its thousand.

The TEMP code leaves that digit out, and some converters to BUFR do not put it back.
"""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import StrayLevelCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.handlers.checks.profile import level_keys
from obstream.model.codes import Coordinate, Variable
from obstream.model.columns import Array, among, run_starts
from obstream.model.flags import PART_BOUNDARY, STANDARD_PRESSURES, Level
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY

_THOUSAND_PA, _HIGHEST_GROUND_PA = 100_000, 106_000
# A level may lie this far (Pa) under the lowest of the others, which need not be the surface.
_UNDER_LOWEST_PA = 1500
# A height this near (m) to its pressure's standard height vouches for that pressure.
_HEIGHT_MARGIN_M = 5000
_HIGH_STANDARD_PA = STANDARD_PRESSURES[STANDARD_PRESSURES <= _HIGHEST_GROUND_PA - _THOUSAND_PA]
_FEW_LEVELS = 5
_NEAR_GROUND_PA, _LIKE_GROUND_K = 90_000, 15


def check(subject: CheckInput, settings: StrayLevelCheck) -> Iterator[Finding]:
    """Yield all data of the stratospheric levels that do not belong there."""
    data = subject.data
    rows = np.flatnonzero(run_starts(subject.level))  # each level's first datum
    rows = rows[subject.is_sonde[subject.owner[rows]] & (data.level[rows] > 0)]
    rows = rows[data.coordinate[rows] == int(Coordinate.PRESSURE)]
    high = data.level[rows] <= _HIGHEST_GROUND_PA - _THOUSAND_PA
    if not high.any():
        return
    # A standard level's pressure does not come from the three figures of the code.
    labelled = np.maximum(data.level_code[rows[high]], 0) & Level.PART_C > 0
    high[high] = ~(labelled & among(data.level[rows[high]], _HIGH_STANDARD_PA))
    height = subject.beside(rows[high], Variable.GEOPOTENTIAL) / GRAVITY
    doubtful = high.copy()
    doubtful[high] = ~(np.abs(height - standard_height(data.level[rows[high]])) < _HEIGHT_MARGIN_M)
    if not doubtful.any():
        return
    report = subject.owner[rows]
    concerned = np.bincount(report, doubtful)[report] > 0
    rows, doubtful = rows[concerned], doubtful[concerned]
    order = np.argsort(level_keys(subject.owner[rows], False, data.level[rows]), kind="stable")
    rows, doubtful = rows[order], doubtful[order]
    report, pressure = subject.owner[rows], data.level[rows]
    lowest, top = _ends(report)
    could_be_low = doubtful & (pressure + _THOUSAND_PA <= pressure[lowest] + _UNDER_LOWEST_PA)
    temperature = subject.beside(rows, Variable.TEMPERATURE)
    stray = doubtful & (np.maximum(data.level_code[rows], 0) & Level.SURFACE > 0)
    at = np.flatnonzero(top - np.arange(len(top)) <= _FEW_LEVELS)
    stray[at] |= _cut_off(report[at], pressure[at], doubtful[at], could_be_low[at], settings)
    stray |= _warm_as_ground(report, pressure, temperature, could_be_low, settings)
    yield Finding(subject.on_levels(np.sort(rows[stray]))[0])


def _ends(report: Array) -> tuple[Array, Array]:
    """Return the first and the last place of each place's report."""
    first = np.flatnonzero(run_starts(report))
    sizes = np.diff(first, append=len(report))
    return first.repeat(sizes), (first + sizes - 1).repeat(sizes)


def _latest(marked: Array) -> Array:
    """Return the last marked place at or before each place, or -1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def _next(marked: Array) -> Array:
    """Return the first marked place at or after each place, or the length."""
    return len(marked) - 1 - _latest(marked[::-1])[::-1]


def _cut_off(
    report: Array, pressure: Array, doubtful: Array, could_be_low: Array, settings: StrayLevelCheck
) -> Array:
    """Mark the few levels at an ascent's top that a wide gap parts from all the others."""
    (lowest, top), at, below = _ends(report), np.arange(len(report)), np.roll(pressure, 1)
    unvouched = (at > lowest) & (_next(~doubtful) > top) & (top - at < _FEW_LEVELS)
    # Where the others end at 100 hPa or lower, no upper part was sent, and less of a gap will do.
    suspicious = could_be_low & (below >= PART_BOUNDARY)
    ratio = np.where(suspicious, np.sqrt(settings.gap_ratio), settings.gap_ratio)
    return np.asarray(_latest(unvouched & (below > ratio * pressure)) >= lowest)


def _warm_as_ground(
    report: Array,
    pressure: Array,
    temperature: Array,
    could_be_low: Array,
    settings: StrayLevelCheck,
) -> Array:
    """Mark the levels as warm as the ground, and far warmer than the air on each side of them."""
    stray = np.zeros(len(report), bool)
    at = np.flatnonzero(np.isfinite(temperature))
    report, temperature = report[at], temperature[at]
    lowest, top = _ends(report)
    alike = could_be_low[at] & (pressure[at[lowest]] >= _NEAR_GROUND_PA)
    alike &= np.abs(temperature - temperature[lowest]) <= _LIKE_GROUND_K
    if not alike.any():
        return stray
    below, above = _latest(~alike), _next(~alike)
    around = np.maximum(temperature[below], temperature[np.where(above <= top, above, below)])
    stray[at] = alike & (temperature - around > settings.warm_spike_k)
    return stray
