"""NMC's check of standard-level winds against the winds nearest to them (DiMego et al., 2.3.1)."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import WindConsistencyCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.handlers.checks.profile import Winds, level_keys, nearest_standard
from obstream.model.codes import Variable
from obstream.model.columns import Array
from obstream.model.flags import Level, Verdict
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY, KNOT

# Two winds agree if their mean speed (kt) and their angle (degrees) are both under one row's.
_AGREEMENT = ((30, np.inf), (39, 70), (np.inf, 40))
# The difference (kt) must be under this against a wind by height, and by pressure.
_BY_HEIGHT, _BY_PRESSURE = 50, 80
# Standard levels further apart than this (in ln p) say nothing of each other.
_FURTHEST = 0.75


def _disagree(winds: Winds, one: Array, other: Array, difference: float) -> Array:
    speed, other_speed, turn = winds.compare(one, other)
    mean = (speed + other_speed) / 2 / KNOT
    aligned = np.logical_or.reduce([(mean < most) & (turn < angle) for most, angle in _AGREEMENT])
    return np.asarray(
        (~aligned & np.isfinite(mean)) | (np.abs(speed - other_speed) >= difference * KNOT)
    )


def _nearest(winds: Winds, among: Array, key: Array) -> Array:
    """Return which of these levels lies nearest each key in its column, or -1."""
    keys = np.append(winds.key.take(among), -1)
    after = np.searchsorted(keys[:-1], key)
    sides = np.stack([after - 1, after])
    distance = np.where(keys[sides] >> 32 == key >> 32, np.abs(keys[sides] - key), np.inf)
    nearest = np.append(among, -1)[np.where(distance[0] <= distance[1], *sides)]
    return np.where(np.isfinite(distance.min(axis=0)), nearest, -1)


def check(subject: CheckInput, settings: WindConsistencyCheck) -> Iterator[Finding]:
    """Yield the standard-level winds that the winds nearest to them contradict."""
    winds = Winds(subject)
    if len(winds) < 2:
        return
    index = winds.standard
    aloft = ~winds.has(Level.SURFACE)
    at, others = np.flatnonzero(aloft & (index >= 0)), np.flatnonzero(aloft & (index < 0))
    if not len(at):
        return

    witness = _nearest(winds, others, winds.key[at])
    checked = (witness >= 0) & (nearest_standard(winds.pressure[witness]) == index[at])
    failed = checked.copy()
    failed[checked] = _disagree(winds, at[checked], witness[checked], _BY_PRESSURE)
    if winds.by_height[others].any():
        height = subject.beside(winds.rows[at], Variable.GEOPOTENTIAL) / GRAVITY
        height = np.where(np.isnan(height), standard_height(winds.pressure[at]), height)
        witness = _nearest(winds, others, level_keys(winds.column[at] // 2, True, height))
        near = (witness >= 0) & (np.abs(winds.level[witness] - height) <= settings.max_distance_m)
        # A wind by pressure that agrees is the closer witness, as it lies in the same layer.
        near &= failed | ~checked
        failed[near] = _disagree(winds, at[near], witness[near], _BY_HEIGHT)
        checked |= near

    # The others are set against the standard levels next to them.
    lower, upper = at[:-1], at[1:]
    adjacent = (winds.column[lower] == winds.column[upper]) & ~failed[:-1] & ~failed[1:]
    adjacent &= np.log(winds.pressure[lower] / winds.pressure[upper]) < _FURTHEST
    u, v = np.diff(winds.components(at))
    change = np.sqrt(u * u + v * v)
    clash = _disagree(winds, lower, upper, _BY_PRESSURE) | (change >= _BY_PRESSURE * KNOT)
    clashes = np.r_[False, adjacent & clash, False]
    failed |= ~checked & clashes[:-1] & clashes[1:]
    yield Finding(winds.rows[at[failed]], Verdict.PROBABLY_INCORRECT)
