"""The height at which a surface wind was measured."""

import numpy as np

from obstream.handlers.arrival.conventional.entries import Entries, Spans
from obstream.model.batch import Reports
from obstream.model.codes import AT_SEA
from obstream.model.columns import Array, among

_ABOVE_GROUND, _ABOVE_WATER, _SPEED_AT_10_M = 7032, 7033, 11012
# What else a sensor's height may have been given for: temperature, humidity, rain, visibility.
_OTHER_SENSORS = (12001, 12101, 12111, 12112, 12113, 13003, 13011, 13023, 20001)
_HIGHEST_SCREEN_M = 3
_HIGHEST_DECK_M = 100  # an altitude above this is a lake's


def anemometer_height(
    entries: Entries, spans: Spans, speed: Array, reports: Reports, rows: Array
) -> Array:
    """Return the height (m) above ground or water of these wind speeds' entries.

    It is NaN where it is unknown, as a height of 0 is.
    """

    if not (entries.present[_ABOVE_GROUND] or entries.present[_ABOVE_WATER]):
        return np.full(len(speed), np.nan)

    def last_before(*codes: int) -> Array:
        at = np.concatenate([[-1], *(entries.find(code, spans)[0] for code in codes)])
        at.sort()
        last = at[np.searchsorted(at, speed.clip(0)) - 1]
        return np.where(last >= spans.start, last, -1)

    def height_in_force(code: int) -> Array:
        at = last_before(code)
        height = np.where(entries.values[at] > 0, entries.values[at], np.nan)
        # Some templates never cancel the height of the screen or the rain gauge.
        if (low := (height <= _HIGHEST_SCREEN_M) & (code == _ABOVE_GROUND)).any():
            height[low & (last_before(*_OTHER_SENSORS) > at)] = np.nan
        return height

    above_ground, above_water = height_in_force(_ABOVE_GROUND), height_in_force(_ABOVE_WATER)
    afloat, deck = among(reports.platform[rows], AT_SEA), reports.altitude[rows]
    # With the deck unknown, a low mast may still stand 10 m above the water.
    deck = np.where(
        (deck > 0) & (deck <= _HIGHEST_DECK_M), deck, np.where(above_ground > 10, 0, np.nan)
    )
    at_sea = np.where(np.isnan(above_water), above_ground + deck, above_water)
    height = np.where(afloat, at_sea, np.where(np.isnan(above_ground), above_water, above_ground))
    return np.where(entries.codes[speed] != _SPEED_AT_10_M, height, np.nan)
