"""Leaves a measurement active once, however many forms and copies of it a report holds.

The preferred form is chosen whatever the checks said of it. If it is rejected, the others come from
the same doubted sensor and do not take its place. They do if it is absent, unplaced or not wanted.
"""

import numpy as np

from obstream.config.base import once_per_settings
from obstream.config.usage import UsageSettings
from obstream.handlers.usage.passive import make_passive
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, GROUPS, Coordinate
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, mixed, run_starts
from obstream.model.flags import DatumEvent
from obstream.model.ordering import first_alike
from obstream.model.reasons import DatumReason
from obstream.model.surface_level import AT_SCREEN, is_at_sea_level, surface_rows

# Each in the order of preference.
_RELATIVE_FIRST = (V.RELATIVE_HUMIDITY, V.RH2M, V.SPECIFIC_HUMIDITY, V.DEW_POINT, V.DEW_POINT_2M)
_SPECIFIC_FIRST = (V.SPECIFIC_HUMIDITY, V.RELATIVE_HUMIDITY, V.RH2M, V.DEW_POINT, V.DEW_POINT_2M)
# Where a datum is. A launch site is a sounding's surface level, by pressure or else by height.
_ALOFT, _STATION, _LAUNCH, _LAUNCH_BY_HEIGHT, _SITES = range(5)
_NOT_WANTED = int(DatumReason.DESELECTED | DatumReason.USAGE_RULE | DatumReason.THINNED)


def choose_forms(batch: Batch, settings: UsageSettings, unfit: Array) -> None:
    """Make passive all but the preferred datum of each measurement. `unfit` rows do not compete."""
    data = batch.data
    offered = np.isfinite(data.prescribed_error) & np.isfinite(data.level)
    if not (conventional := among(batch.reports.obs_type, GROUPS["conv"])).all():
        offered &= batch.spread(conventional)
    offered &= (data.events & int(DatumEvent.DUPLICATED) == 0) & (data.events_2 & _NOT_WANTED == 0)
    offered[unfit] = False
    if not len(rows := np.flatnonzero(offered)):
        return
    place, site = _places(batch, offered, rows)
    variable = data.variable.take(rows)
    offset, ranks = _preferences(settings)
    cell = variable.clip(0, len(offset) - 1) * _SITES + site
    quantity, rank = variable + offset.take(cell), ranks.take(cell)
    measurement = place << 16 | quantity.view(np.uint16)
    mass = np.flatnonzero((quantity == int(V.SURFACE_PRESSURE)) & (site != _ALOFT))
    if settings.pressure == "all":
        measurement[mass] = -1 - mass
    elif len(mass := mass[variable[mass] == int(V.SURFACE_PRESSURE)]):
        rank[mass] += is_at_sea_level(batch, rows[mass]) != (settings.pressure == "sea_level")

    loser, winner = _contests(first_alike(measurement), rank)
    copy = (rank[loser] == rank[winner]) & (quantity[loser] != int(V.SURFACE_PRESSURE))
    copy = (variable[loser] == variable[winner]) & (copy | (site[loser] >= _LAUNCH))
    make_passive(data, rows[loser[~copy]], DatumReason.OTHER_FORM)
    if not settings.repeats:
        make_passive(data, rows[loser[copy]], DatumReason.REPEATED)


def _contests(first: Array, rank: Array) -> tuple[Array, Array]:
    """Return each loser and its winner, which is the first of its kind with the lowest rank."""
    later = np.flatnonzero(first != np.arange(len(first)))
    leader, best = first[later], np.empty(len(first), np.int64)
    best[leader] = rank[leader].astype(np.int64) << 32 | leader
    np.minimum.at(best, leader, rank[later].astype(np.int64) << 32 | later)
    winner = best[leader] & 2**32 - 1
    # Where a later row wins, its kind's first loses in its place.
    return np.where(winner == later, leader, later), winner


def _places(batch: Batch, offered: Array, rows: Array) -> tuple[Array, Array]:
    """Number the report, level and time of each offered datum, and give its kind of site."""
    data, owner = batch.data, batch.owner()
    at_station = among(batch.reports.obs_type, AT_GROUND)
    if at_station.all():
        return owner.take(rows), np.full(len(rows), _STATION, np.int8)
    # Neighbours mostly share all three, so each run of them is looked at once.
    keys = [data.coordinate, data.level]
    if data.uses("time_shift"):
        keys.append(np.where(np.isnan(data.time_shift), np.float32(0), data.time_shift))
    first = np.flatnonzero(run_starts(owner, *keys))
    owner = owner.take(first)
    place = first_alike(mixed([owner, *(key.take(first).astype(float) + 0.0 for key in keys)]))
    site = at_station.take(owner) * np.int8(_STATION)
    if len(surface := surface_rows(batch)):
        # A level may come twice, and be marked as the surface only once.
        marked = first.searchsorted(surface[offered[surface]], "right") - 1
        by_pressure = data.coordinate[first[marked]] == int(Coordinate.PRESSURE)
        site[place[marked]] = np.where(by_pressure, _LAUNCH, _LAUNCH_BY_HEIGHT)
        site = site.take(place)
    place = np.where(site == _ALOFT, place, len(first) + owner)
    sizes = np.add.reduceat(offered, first, dtype=np.intp)
    return place.repeat(sizes), site.repeat(sizes)


@once_per_settings
def _preferences(settings: UsageSettings) -> tuple[Array, Array]:
    """Return two tables by variable and site.

    One has what a form adds to its number to give that of the quantity that it measures, and the
    other its rank among that quantity's forms.
    """
    offset, rank = np.zeros((2, max(V) + 2, _SITES), np.int16)

    def enter(form: V, sites: list[int], quantity: V, place_among_forms: int) -> None:
        offset[form, sites], rank[form, sites] = quantity - form, place_among_forms

    launch = [_LAUNCH, _LAUNCH_BY_HEIGHT]
    ground = [_STATION, *launch]
    if not settings.repeats:
        # The profile's own values go before the launch site's: its checks have seen them.
        for aloft, at_screen in AT_SCREEN.items():
            enter(at_screen, launch, aloft, 2)
        rank[:, _LAUNCH_BY_HEIGHT] += 1
    if settings.humidity != "all":
        forms_aloft = _RELATIVE_FIRST if settings.humidity == "relative" else _SPECIFIC_FIRST
        for sites, forms in ((ground, _RELATIVE_FIRST), ([_ALOFT], forms_aloft)):
            for number, form in enumerate(forms):
                enter(form, sites, V.RELATIVE_HUMIDITY, number)
    # A sounding's mass is in its heights; a station's standard level is extrapolated.
    enter(V.GEOPOTENTIAL, launch, V.SURFACE_PRESSURE, 0)
    enter(V.SURFACE_PRESSURE, ground, V.SURFACE_PRESSURE, 1)  # or 2, if it is not the one preferred
    enter(V.GEOPOTENTIAL, [_STATION], V.SURFACE_PRESSURE, 3)
    return offset, rank
