"""COSMO's checks of speed and direction shear between standard levels."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import ShearCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.handlers.checks.profile import Winds
from obstream.model.columns import Array, ranges
from obstream.model.flags import STANDARD_PRESSURES, Verdict

# The place of each standard level among those that are compared, or -1. Index -1 is "none".
_COMPARED = ~np.isin(STANDARD_PRESSURES, (92500, 7000))
_PLACE = np.append(np.where(_COMPARED, np.cumsum(_COMPARED), -1), -1)
# A turn of more than so many degrees fails from this sum of the speeds (m/s).
_TURNS = (30, 40, 50, 60, 70, 80, 90)
_SUMS = np.array([np.inf, 72, 61, 57, 53, 49, 46, 41])
_SUMS_700_TO_200_HPA = np.array([np.inf, 110, 84, 77, 70, 63, 52, 50])


def speed_shear(lower: Array, upper: Array, limit: ShearCheck) -> Array:
    """Mark adjacent standard levels whose wind speeds (m/s) differ implausibly."""
    return np.asarray(np.abs(upper - lower) > limit.base_ms + limit.slope * (upper + lower))


def direction_shear(total_speed: Array, turn: Array, lower_pressure: Array) -> Array:
    """Mark layers whose wind turns too far (degrees) for the sum of both speeds (m/s)."""
    row = np.searchsorted(_TURNS, turn).clip(max=len(_TURNS))
    middle = (lower_pressure <= 70000) & (lower_pressure >= 20000)
    return np.asarray(total_speed >= np.where(middle, _SUMS_700_TO_200_HPA[row], _SUMS[row]))


def check(subject: CheckInput, settings: ShearCheck) -> Iterator[Finding]:
    """Yield the winds of each layer with too much shear, and the winds inside it."""
    winds = Winds(subject)
    if len(winds) < 2:
        return
    index = winds.standard
    at = np.flatnonzero(_PLACE[index] > 0)
    adjacent = (np.diff(winds.column[at]) == 0) & (np.diff(_PLACE[index[at]]) == 1)
    lower, upper = at[:-1][adjacent], at[1:][adjacent]
    below, above, turn = winds.compare(lower, upper)
    failed = speed_shear(below, above, settings)
    failed |= direction_shear(below + above, turn, STANDARD_PRESSURES[index[lower]])
    between = ranges(lower[failed], (upper - lower + 1)[failed])
    yield Finding(winds.rows[between], Verdict.PROBABLY_INCORRECT)
