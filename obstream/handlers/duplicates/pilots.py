"""Flags the winds of a PILOT that the TEMP of the same ascent has too.

The bucket is one station's standing PILOTs and TEMPs within 90 minutes, after parts are merged.
"""

import numpy as np

from obstream.config import Settings
from obstream.config.settings import DuplicateSettings
from obstream.handlers.duplicates.senders import anonymous, same_site
from obstream.handlers.duplicates.soundings import SAME_LAUNCH_S, of_the_hour
from obstream.handlers.duplicates.survival import log_pressure, surviving
from obstream.handlers.lists import Lists
from obstream.handlers.selection import deselect_reports
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Coordinate, Platform, Variable
from obstream.model.columns import Array, among
from obstream.model.flags import STANDARD_PRESSURES, DatumEvent, Level, ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.model.reasons import DatumReason, ReportReason
from obstream.physics.atmosphere import standard_pressure
from obstream.physics.constants import GRAVITY

# In the logarithm of pressure: about 50 m, and about 3 km.
_SAME_LEVEL, _WIDEST_LAYER = 0.006, 0.4
_STANDARD_PARTS = Level.PART_A | Level.PART_C
_UNWANTED = int(
    DatumReason.BLACKLIST | DatumReason.PURGED | DatumReason.DESELECTED | DatumReason.USAGE_RULE
)


def flag_repeated_winds(partition: CmaPartition, settings: Settings, lists: Lists) -> None:
    """Supersede a PILOT that adds no wind to its TEMP. Of any other, reject the repeated levels."""
    reports = partition.reports
    if not (reports.platform == int(Platform.PILOT)).any():
        return
    pilots, temps = _same_ascents(reports, settings.duplicates)
    trimmed, keep = [], np.ones(len(reports), bool)
    for row in np.unique(pilots).tolist():
        pilot = partition.take(np.array([row]))
        data = pilot.data
        temp = partition.take(temps[pilots == row])
        repeated = _repeated(data, temp.data, _wanted(temp, settings, lists))
        if not repeated.any():
            continue
        aloft = data.level_code & Level.SURFACE == 0
        if (_winds(data) & aloft & ~repeated).any():
            data.reject(repeated, DatumEvent.REDUNDANT_LEVEL, DatumReason.GIVEN_BY_TEMP)
            trimmed.append(pilot)
            keep[row] = False
        else:
            reports.reject(np.array([row]), ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)
    if trimmed:  # stored data are never changed, so these reports are stored anew
        partition.keep(keep)
        partition.extend(Batch.concat(trimmed))


def same_launch(pilot_s: Array, temp_s: Array) -> Array:
    """Mark the pairs of times that are one launch's. Either may be the nominal hour."""
    lead = pilot_s - temp_s
    nominal = (pilot_s % 3600 == 0) & of_the_hour(lead) | (temp_s % 3600 == 0) & of_the_hour(-lead)
    return np.asarray(nominal | (np.abs(lead) <= SAME_LAUNCH_S))


def _same_ascents(reports: Reports, settings: DuplicateSettings) -> tuple[Array, Array]:
    """Return the rows of each pair of a PILOT and a TEMP."""
    rows = np.flatnonzero(among(reports.platform, (Platform.TEMP, Platform.PILOT)))
    rows = rows[reports.status[rows] == Status.ACTIVE]
    pilots, temps = (
        rows[reports.platform[rows] == kind] for kind in (Platform.PILOT, Platform.TEMP)
    )
    temps = temps[np.isin(reports.identity[temps], reports.identity[pilots])]
    pilot, temp = np.nonzero(reports.identity[pilots, None] == reports.identity[temps])
    pilots, temps = pilots[pilot], temps[temp]
    if not len(pilots):
        return pilots, temps
    paired = same_launch(reports.time[pilots], reports.time[temps])
    paired &= ~anonymous(reports.identity[pilots], settings) | same_site(reports, pilots, temps)
    return pilots[paired], temps[paired]


def _winds(data: Data) -> Array:
    return np.asarray((data.variable == Variable.U) & surviving(data))


def _wanted(temp: Batch, settings: Settings, lists: Lists) -> Array:
    """Mark the data that the lists and the settings leave in use. This flags the batch, a copy."""
    lists.judge_reports(temp.reports)
    deselect_reports(temp.reports, settings.selection)
    lists.judge_data(temp)
    standing = temp.spread(temp.reports.status == Status.ACTIVE)
    return np.asarray(standing & (temp.data.events_2 & _UNWANTED == 0))


def _repeated(pilot: Data, temp: Data, in_use: Array) -> Array:
    """Mark the PILOT's data on the levels whose wind the TEMP gives, by its data in use."""
    levels = _log_pressure_by(temp, temp)
    winds = np.flatnonzero(_winds(temp) & in_use & np.isfinite(levels))
    if not len(winds):
        return np.zeros(len(pilot), bool)
    # Standard levels only sample the wind. Between significant or fine levels it is linear.
    sample = (temp.level_code & (_STANDARD_PARTS | Level.SURFACE) > 0) | np.isin(
        temp.pressure(), STANDARD_PRESSURES
    )
    sample &= temp.level_code & Level.SIGNIFICANT_WIND == 0
    winds = winds[np.lexsort((sample[winds], levels[winds]))]
    known = np.concatenate([[-np.inf], levels[winds], [np.inf]])
    shaping = np.pad(~sample[winds], 1)

    wanted = _log_pressure_by(pilot, temp)
    below = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    near = np.minimum(known[below] - wanted, wanted - known[below - 1]) <= _SAME_LEVEL
    between = (known[below] - known[below - 1] <= _WIDEST_LAYER) & (
        shaping[below] | shaping[below - 1]
    )
    much_finer = (between & _winds(pilot)).sum() > 2 * shaping.sum()
    return np.asarray(near if much_finer else near | between)


def _log_pressure_by(data: Data, temp: Data) -> Array:
    """Return the levels' log pressures, with heights converted by the TEMP's own, if it has any."""
    levels, by_height = log_pressure(data), data.coordinate == Coordinate.HEIGHT
    known = (temp.variable == Variable.GEOPOTENTIAL) & surviving(temp) & (temp.pressure() > 0)
    if known.any() and by_height.any():
        order = np.lexsort((temp.level[known], temp.value[known]))
        height, pressure = temp.value[known][order] / GRAVITY, temp.level[known][order]
        excess = np.log(pressure / standard_pressure(height))
        levels[by_height] += np.interp(data.level[by_height], height, excess)
    return levels
