"""Drops the displacements in time and place that a sonde cannot have made."""

import numpy as np

from obstream.config.checks import DriftCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.codes import Platform
from obstream.model.columns import Array, among
from obstream.model.reasons import DatumReason
from obstream.physics.atmosphere import standard_height
from obstream.physics.geometry import distance

# The launch is often given to the minute, and the station's position to 0.1 degree.
_EARLIEST_S, _NEAR_M = -60, 20_000
# A balloon rises at about 5 m/s. These allow for a late start and for one that is iced up.
_DELAY_S, _SLOWEST_RISE_MS = 1200, 1.5
_METRES_PER_DEGREE = 111_320
_SHIFTS = frozenset({"time_shift", "latitude_shift", "longitude_shift"})


def check(subject: CheckInput, settings: DriftCheck) -> list[Finding]:
    """Blank each impossible displacement and mark its data. No value is doubted for that."""
    if not _SHIFTS.isdisjoint(subject.data.filled()) and subject.has_sondes:
        _drop_impossible(subject, settings)
    return []


def _drop_impossible(subject: CheckInput, settings: DriftCheck) -> None:
    data = subject.data
    elapsed, northward, eastward = data.time_shift, data.latitude_shift, data.longitude_shift
    of_sonde = subject.batch.spread(subject.is_sonde)

    rows = np.flatnonzero(of_sonde & ((elapsed < _EARLIEST_S) | (elapsed > _DELAY_S)))
    rows = rows[(elapsed[rows] < 0) | (elapsed[rows] > _longest(subject, rows, settings))]
    elapsed[rows] = np.nan
    data.events_2[rows] |= DatumReason.DRIFT

    # The way along a meridian and the equator is never shorter, and spares most great circles.
    at_most = (np.fmax(np.abs(northward), 0) + np.fmax(np.abs(eastward), 0)) * _METRES_PER_DEGREE
    rows = np.flatnonzero(of_sonde & (at_most > _reach(np.fmax(elapsed, 0), settings)))
    # Some centres send a time of 0 at every level.
    seconds = np.where(elapsed[rows] > 0, elapsed[rows], _longest(subject, rows, settings))
    report = subject.owner[rows]
    latitude, longitude = subject.reports.latitude[report], subject.reports.longitude[report]
    moved = (latitude + np.nan_to_num(northward[rows]), longitude + np.nan_to_num(eastward[rows]))
    away = distance(latitude, longitude, *moved)
    too_far = away > _reach(seconds, settings)
    # The sonde took time to get there, so such a 0 stands for unknown.
    untimed = ~too_far & (away > _NEAR_M) & (elapsed[rows] <= 0)
    northward[rows[too_far]] = eastward[rows[too_far]] = elapsed[rows[untimed]] = np.nan
    data.events_2[rows[too_far | untimed]] |= DatumReason.DRIFT


def _reach(seconds: Array, settings: DriftCheck) -> Array:
    """Return how far (m) a sonde may be from its report's position after these times."""
    return np.asarray(np.minimum(_NEAR_M + settings.max_speed_ms * seconds, settings.max_km * 1000))


def _longest(subject: CheckInput, rows: Array, settings: DriftCheck) -> Array:
    """Return the longest time (s) that a sonde may take to reach these data's levels."""
    rising = among(subject.reports.platform[subject.owner[rows]], (Platform.TEMP, Platform.PILOT))
    height = np.maximum(standard_height(subject.pressure(rows)), 0)
    climb = np.where(rising, _DELAY_S + height / _SLOWEST_RISE_MS, np.nan)
    return np.asarray(np.fmin(climb, settings.max_duration))
