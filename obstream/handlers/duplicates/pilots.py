"""Flags the winds of a PILOT that the TEMP of the same ascent has too.

The bucket is one station's standing PILOTs and TEMPs within 90 minutes, after parts are merged.
"""

from collections.abc import Iterator
from itertools import pairwise, starmap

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
from obstream.model.columns import Array, among, groups_of, offsets, run_starts
from obstream.model.flags import STANDARD_PRESSURES, DatumEvent, Level, ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.model.reasons import DatumReason, ReportReason
from obstream.physics.atmosphere import standard_pressure
from obstream.physics.constants import GRAVITY

# In the logarithm of pressure: about 50 m, and about 3 km.
_SAME_LEVEL, _WIDEST_LAYER = 0.006, 0.4
_DATA_PER_LOT = 50_000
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
    for pairs in _in_lots(reports, pilots, temps):
        first = np.flatnonzero(run_starts(pilots[pairs]))
        rows = pilots[pairs[first]]
        pilot, temp = partition.take(rows), partition.take(temps[pairs])
        data, bounds = pilot.data, (pilot.bounds(), temp.bounds()[np.append(first, len(pairs))])
        repeated = _repeated(data, temp.data, _wanted(temp, settings, lists), *bounds)
        aloft = data.level_code & Level.SURFACE == 0
        repeats, adds = pilot.any(repeated), pilot.any(_winds(data) & aloft & ~repeated)
        if len(spare := rows[repeats & ~adds]):
            reports.reject(spare, ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)
        if (partly := repeats & adds).any():
            data.reject(repeated, DatumEvent.REDUNDANT_LEVEL, DatumReason.GIVEN_BY_TEMP)
            trimmed.append(pilot.select(partly))
            keep[rows[partly]] = False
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


def _in_lots(reports: Reports, pilots: Array, temps: Array) -> list[Array]:
    """Divide the pairs, which are in order of their PILOTs, so that few data are read at once."""
    sizes = offsets(reports.count[pilots].astype(np.int64) + reports.count[temps])[:-1]
    return groups_of(np.maximum.accumulate(sizes * run_starts(pilots)) // _DATA_PER_LOT)


def _winds(data: Data) -> Array:
    return np.asarray((data.variable == Variable.U) & surviving(data))


def _wanted(temp: Batch, settings: Settings, lists: Lists) -> Array:
    """Mark the data that the lists and the settings leave in use. This flags the batch, a copy."""
    lists.judge_reports(temp.reports)
    deselect_reports(temp.reports, settings.selection)
    lists.judge_data(temp)
    standing = temp.spread(temp.reports.status == Status.ACTIVE)
    return np.asarray(standing & (temp.data.events_2 & _UNWANTED == 0))


def _repeated(
    pilot: Data, temp: Data, in_use: Array, pilot_bounds: Array, temp_bounds: Array
) -> Array:
    """Mark the PILOTs' data on the levels whose wind their TEMPs give, by their data in use.

    The bounds say where each ascent's data lie.
    """
    pressure = temp.pressure()
    anchors = (temp.variable == Variable.GEOPOTENTIAL) & surviving(temp) & (pressure > 0)
    anchors = np.flatnonzero(anchors)
    ascent = temp_bounds.searchsorted(anchors, "right")
    anchors = anchors[np.lexsort((temp.level[anchors], temp.value[anchors], ascent))]
    anchor_bounds = ascent.searchsorted(np.arange(len(temp_bounds)), "right")
    height = temp.value[anchors] / GRAVITY
    excess = np.log(temp.level[anchors] / standard_pressure(height))
    given, pilot_winds = _winds(temp) & in_use, _winds(pilot)
    # Standard levels only sample the wind. Between significant or fine levels it is linear.
    sample = temp.level_code & (_STANDARD_PARTS | Level.SURFACE) > 0
    sample |= np.isin(pressure, STANDARD_PRESSURES)
    sample &= temp.level_code & Level.SIGNIFICANT_WIND == 0
    pilot_levels, temp_levels = _Levels(pilot), _Levels(temp)
    repeated = np.zeros(len(pilot), bool)
    for of_pilot, of_temp, of_anchors in zip(
        *map(_spans, (pilot_bounds, temp_bounds, anchor_bounds)), strict=True
    ):
        anchored = (height[of_anchors], excess[of_anchors])
        levels = temp_levels.log_pressure(of_temp, *anchored)
        winds = given[of_temp] & np.isfinite(levels)
        if winds.any():
            wanted = pilot_levels.log_pressure(of_pilot, *anchored)
            repeated[of_pilot] = _covered(
                wanted, pilot_winds[of_pilot], levels[winds], sample[of_temp][winds]
            )
    return repeated


def _spans(bounds: Array) -> Iterator[slice]:
    return starmap(slice, pairwise(bounds.tolist()))


def _covered(wanted: Array, is_wind: Array, levels: Array, sample: Array) -> Array:
    """Mark the wanted levels that lie at one of a TEMP's winds, or on a line between two."""
    order = np.lexsort((sample, levels))
    known = np.concatenate([[-np.inf], levels[order], [np.inf]])
    shaping = np.concatenate([[False], ~sample[order], [False]])
    below = known[1:-1].searchsorted(wanted) + 1
    near = np.minimum(known[below] - wanted, wanted - known[below - 1]) <= _SAME_LEVEL
    between = (known[below] - known[below - 1] <= _WIDEST_LAYER) & (
        shaping[below] | shaping[below - 1]
    )
    much_finer = np.count_nonzero(between & is_wind) > 2 * np.count_nonzero(shaping)
    return np.asarray(near if much_finer else near | between)


class _Levels:
    """The levels of some ascents' data."""

    def __init__(self, data: Data) -> None:
        self._level, self._standard = data.level, log_pressure(data)
        self._by_height = data.coordinate == Coordinate.HEIGHT

    def log_pressure(self, span: slice, height: Array, excess: Array) -> Array:
        """Return one ascent's log pressures. A TEMP's rising heights, if any, convert its own.

        At each of those, the log pressure has this `excess` over the standard atmosphere's.
        """
        levels, by_height = self._standard[span].copy(), self._by_height[span]
        if len(height) and by_height.any():
            levels[by_height] += np.interp(self._level[span][by_height], height, excess)
        return levels
