"""Tells feet from metres where a heading names no unit, by the heights of known airports."""

from collections.abc import Callable, Sequence

import numpy as np

from obstream.formats.stations.airports import airports
from obstream.model.columns import Array
from obstream.physics.constants import FOOT
from obstream.physics.geometry import distance

# A height's two readings must lie this far apart to overrule a list's form, or to count at all.
_TELLING_M, _DISTINCT_M = 30, 5
_SAME_AIRPORT_M, _AT_AIRPORT_M = 25_000, 3_000
_LOWEST_NEIGHBOUR_M = 100  # beside a lower airport, any hill is three times as high
_MOST_NEIGHBOURS = 300
_CLEAR_MAJORITY = 4
_REMEDY = 'add (m) or (ft) to the heading, or set stations.height_unit to "m" or "ft"'


def metres_per_unit(
    codes: Sequence[str],
    places: Sequence[tuple[float, ...]],
    of_form: float | None,
    warn: Callable[[str], None],
) -> list[float]:
    """Return the size of the unit for each row's height, or NaN where nothing confirms one.

    `codes` are ICAO codes or empty, and `places` are latitude, longitude and height as written.
    `of_form` is the size of the unit that the list's form has, if that is a known one.
    """
    table = np.array(places).reshape(-1, 3)
    written = table[:, 2]
    apart = np.abs(written) * (1 - FOOT)
    telling = apart > _TELLING_M
    if not written.any() or (of_form and not telling.any()):
        return [of_form or 1.0] * len(table)
    known = _airport_heights(np.array(codes, "S4"), table)
    as_feet = np.abs(written * FOOT - known) <= np.minimum(3 + 0.05 * np.abs(known), apart / 4)
    as_metres = np.abs(written - known) <= np.minimum(15 + 0.15 * np.abs(known), apart / 2)
    counted = telling if of_form or (telling & (as_feet | as_metres)).any() else apart > _DISTINCT_M
    as_feet, as_metres = as_feet & counted, as_metres & counted
    feet, metres = int(as_feet.sum()), int(as_metres.sum())
    if feet > _CLEAR_MAJORITY * metres:
        if of_form != FOOT:
            warn(f"the heights are read as feet, as those of {feet} known airports show; {_REMEDY}")
        return np.where(as_metres, np.nan, FOOT).tolist()
    if feet * _CLEAR_MAJORITY > metres:
        warn(
            f"{feet} heights are in feet and {metres} in metres, so those that are not known to be "
            f"in metres are left out; give all in one unit, and {_REMEDY}"
        )
        return np.where(as_metres, 1.0, np.nan).tolist()
    if metres:
        return np.where(as_feet & (of_form != 1), np.nan, 1.0).tolist()
    if not of_form:
        warn(
            "the heights are left out, because nothing shows whether they are in metres or in "
            f"feet; {_REMEDY}"
        )
    return [of_form or np.nan] * len(table)


def _airport_heights(codes: Array, table: Array) -> Array:
    """Return the height (m) of the airport with each row's code, or else at its position."""
    catalogue = airports()
    named = catalogue.find(codes)
    same = distance(*named[:, :2].T, *table[:, :2].T) < _SAME_AIRPORT_M
    heights = np.where(same, named[:, 2], np.nan)
    high = catalogue.places[catalogue.places[:, 2] > _LOWEST_NEIGHBOUR_M]
    rest = np.flatnonzero(~same)
    for row in rest[:: len(rest) // _MOST_NEIGHBOURS + 1]:
        near = high[np.abs(high[:, 0] - table[row, 0]) < 0.03]
        apart = distance(*near[:, :2].T, *table[row, :2])
        if (apart < _AT_AIRPORT_M).any():
            heights[row] = near[apart.argmin(), 2]
    return heights
