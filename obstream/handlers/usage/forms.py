"""Leaves a measurement active once, however many forms and copies of it a report holds.

The preferred form is chosen whatever the checks said of it. If it is rejected, the others come from
the same doubted sensor and do not take its place. They do if it is absent, unplaced or not wanted.
"""

import numpy as np

from obstream.config.usage import UsageSettings
from obstream.handlers.usage.passive import make_passive
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, GROUPS, Coordinate
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, mixed, offsets, run_starts
from obstream.model.flags import DatumEvent
from obstream.model.ordering import first_alike
from obstream.model.reasons import DatumReason
from obstream.model.surface_level import AT_SCREEN, is_at_sea_level, surface_rows
from obstream.model.variables import HUMIDITY_FORMS

# Each in the order of preference.
_RELATIVE_FIRST = (V.RELATIVE_HUMIDITY, V.RH2M, V.SPECIFIC_HUMIDITY, V.DEW_POINT, V.DEW_POINT_2M)
_SPECIFIC_FIRST = (V.SPECIFIC_HUMIDITY, V.RELATIVE_HUMIDITY, V.RH2M, V.DEW_POINT, V.DEW_POINT_2M)
_MASS = (V.SURFACE_PRESSURE, V.GEOPOTENTIAL)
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
    at_station = batch.spread(among(batch.reports.obs_type, AT_GROUND))[rows]
    place, at_launch = _places(batch, rows, at_station)
    quantity, rank = _quantities(batch, rows, at_station, at_launch, settings)
    loser, winner = _contests(first_alike(mixed([quantity], place)), rank)
    copy = (data.variable[rows[loser]] == data.variable[rows[winner]]) & (
        (rank[loser] == rank[winner]) & (quantity[loser] != V.SURFACE_PRESSURE) | at_launch[loser]
    )
    make_passive(data, rows[loser[~copy]], DatumReason.OTHER_FORM)
    if not settings.repeats:
        make_passive(data, rows[loser[copy]], DatumReason.REPEATED)


def _contests(first: Array, rank: Array) -> tuple[Array, Array]:
    """Return each loser and its winner, which is the first of its kind with the lowest rank."""
    best = rank.astype(np.int64) << 32 | np.arange(len(rank))
    later = np.flatnonzero(first != np.arange(len(first)))
    leader = first[later]
    np.minimum.at(best, leader, best[later])
    winner = best[leader] & 2**32 - 1
    # Where a later row wins, its kind's first loses in its place.
    return np.where(winner == later, leader, later), winner


def _places(batch: Batch, rows: Array, at_station: Array) -> tuple[Array, Array]:
    """Return a key for each datum's report, level and time, and which are on a surface level."""
    data, owner = batch.data, batch.owner()
    if at_station.all():
        return mixed([owner.take(rows)]), ~at_station
    shift = data.time_shift if data.uses("time_shift") else np.zeros(len(data), np.float32)
    # Neighbours mostly share all three, so each run of them gets its key once.
    level, coordinate = data.level, data.coordinate
    begins = run_starts(owner, coordinate, level, shift.view(np.int32))
    first, run = np.flatnonzero(begins), offsets(begins)[1:].take(rows) - 1
    on_ground = mixed([owner[first]])
    when = np.nan_to_num(shift[first]).astype(float) + 0.0
    place = mixed([coordinate[first].astype(np.int64), level[first] + 0.0, when], on_ground)
    grounded, at_launch = np.zeros((2, len(first)), bool)
    grounded[run[at_station]] = True
    if len(surface := surface_rows(batch)):
        # A level may come twice, and be marked as the surface only once.
        marked = np.zeros(len(data), bool)
        marked[surface] = True
        alike = first_alike(place)
        at_launch[alike[run[marked[rows]]]] = True
        at_launch = at_launch[alike]
    return np.where(grounded | at_launch, on_ground, place).take(run), at_launch.take(run)


def _quantities(
    batch: Batch, rows: Array, at_station: Array, at_launch: Array, settings: UsageSettings
) -> tuple[Array, Array]:
    """Return what each datum measures, as a number, and its rank among the forms of that."""
    variable = batch.data.variable[rows]
    quantity, rank = variable.astype(np.int64), np.zeros(len(rows), np.int8)
    launch = np.flatnonzero(at_launch)
    if not settings.repeats:
        # The profile's own values go before the launch site's: its checks have seen them.
        for aloft, at_screen in AT_SCREEN.items():
            again = launch[variable[launch] == at_screen]
            quantity[again], rank[again] = aloft, 2
        rank[launch] += batch.data.coordinate[rows[launch]] != Coordinate.PRESSURE

    if settings.humidity != "all":
        humid = np.flatnonzero(among(variable, HUMIDITY_FORMS))
        relative = at_station[humid] | at_launch[humid] | (settings.humidity == "relative")
        quantity[humid] = V.RELATIVE_HUMIDITY
        for chosen, forms in ((relative, _RELATIVE_FIRST), (~relative, _SPECIFIC_FIRST)):
            members = humid[chosen]
            for number, form in enumerate(forms):
                rank[members[variable[members] == form]] = number

    mass = np.flatnonzero(among(variable, _MASS) & (at_station | at_launch))
    if settings.pressure == "all":
        quantity[mass] = -1 - mass
    else:
        second = is_at_sea_level(batch, rows[mass]) != (settings.pressure == "sea_level")
        # A sounding's mass is in its heights; a station's standard level is extrapolated.
        height = np.where(at_launch[mass], 0, 3)
        rank[mass] = np.where(variable[mass] == V.GEOPOTENTIAL, height, 1 + second)
        quantity[mass] = V.SURFACE_PRESSURE
    return quantity, rank
