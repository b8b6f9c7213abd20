"""Thinning to a minimum distance in two steps, for any group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obstream.config.screening import GroupThinning
from obstream.handlers.cutoff.screening import choice
from obstream.handlers.surface_type import LAND, SEA, LandFraction, surface_types
from obstream.model.batch import Reports
from obstream.model.codes import ObsType, is_satellite
from obstream.model.columns import Array, combined, text_keys
from obstream.model.flags import Status
from obstream.model.partition import CmaPartition
from obstream.physics.atmosphere import standard_pressure
from obstream.physics.geometry import cartesian


class Rivals(NamedTuple):
    """Reports that compete for a place, the most wanted first. Only equal keys compete."""

    rows: Array
    key: Array
    points: Array
    distances_m: list[float]

    def take(self, places: Array) -> "Rivals":
        """Return the reports at these places."""
        return Rivals(self.rows[places], self.key[places], self.points[places], self.distances_m)


def members_of(reports: Reports, settings: GroupThinning) -> Array:
    """Mark the reports of the stations or satellites that are to be thinned."""
    if not settings.identities:
        return np.ones(len(reports), bool)
    return np.isin(reports.identity, [name.encode() for name in settings.identities])


def thin(points: Array, key: Array, distances_m: Sequence[float]) -> Array:
    """Mark the points that survive each distance in turn. Only equal keys compete.

    `points` come from `cartesian`, the most wanted first.
    """
    left = np.arange(len(key))
    for distance in distances_m:
        left = left[choice.spaced(points[left], key[left], distance)]
    kept = np.zeros(len(key), bool)
    kept[left] = True
    return kept


def surplus_reports(
    partition: CmaPartition,
    members: Array,
    cycle_s: int,
    slot_s: int,
    settings: GroupThinning,
    score: Array | None = None,
    land: LandFraction | None = None,
) -> Array:
    """Return the rows to thin among a mask of `members`.

    `score` has a value for every report of the partition. The highest wins, and NaN comes last.
    """
    reports = partition.reports
    rows, key, points, steps = ranked(reports, members, cycle_s, slot_s, settings, score, land)
    kept = choice.choose_useful(partition, rows, key, lambda at: thin(points[at], key[at], steps))
    return rows[~kept]


def ranked(
    reports: Reports,
    members: Array,
    cycle_s: int,
    slot_s: int,
    settings: GroupThinning,
    score: Array | None,
    land: LandFraction | None = None,
) -> Rivals:
    """Order the active `members` by the preferences, then by score, then by time."""
    rows = np.flatnonzero(members & (reports.status == Status.ACTIVE))
    period, from_centre = choice.periods(reports.time[rows] - cycle_s, settings.interval or slot_s)
    height = np.where(reports.obs_type[rows] == ObsType.AIREP, reports.altitude[rows], np.nan)
    pressure = standard_pressure(height)
    if reports.uses("pressure"):
        pressure = reports.pressure[rows]
    layer = np.nan_to_num(pressure // (settings.layer_hpa * 100), nan=-1)
    key = combined(reports.obs_type[rows], reports.platform[rows], period, layer)
    of_satellites = (is_satellite(reports.platform[rows])).any()
    if of_satellites if settings.by_identity is None else settings.by_identity:
        key = combined(key, text_keys(reports.identity[rows]))
    scores = () if score is None else (-score[rows].astype(float),)
    wishes = [_wish(name, reports, rows, land) for name in reversed(settings.prefer)]
    order = np.lexsort((choice.content(reports, rows), from_centre, *scores, *wishes))
    rows, key = rows[order], key[order]
    points = cartesian(reports.latitude[rows], reports.longitude[rows])
    steps = [km * 1000 for km in (settings.min_distance_km, settings.distance_km) if km]
    return Rivals(rows, key, points, steps)


def _wish(name: str, reports: Reports, rows: Array, land: LandFraction | None) -> Array:
    """Return what a preference sorts these rows by, the least first. NaN comes last."""
    if name == "clear":
        return np.asarray(reports.only(("cloud_cover",)).cloud_cover[rows])
    surface = surface_types(reports, rows, land)
    return np.select([surface == SEA, surface == LAND], [0, 2], 1)
