"""Altitudes that no platform of the kind reaches."""

from functools import lru_cache

import numpy as np

from obstream.config.checks import AltitudeCheck
from obstream.model.batch import Reports
from obstream.model.codes import AT_SEA, CodeType, Platform
from obstream.model.columns import Array

_HIGHEST_BALLOON_M = 55000


def check_header(reports: Reports, settings: AltitudeCheck) -> Array:
    """Mark the reports whose altitude is outside their platform's range."""
    low, high = _ranges(settings).take(reports.platform, axis=1)
    high[reports.code_type == int(CodeType.BALLOON)] = _HIGHEST_BALLOON_M
    return np.asarray((reports.altitude < low) | (reports.altitude > high))


@lru_cache(maxsize=8)
def _ranges(settings: AltitudeCheck) -> Array:
    """Return the lowest and the highest altitude of each platform, in two rows."""
    ranges = np.tile(np.array(settings.land_m, float), (max(Platform) + 1, 1))
    ranges[list(AT_SEA)] = settings.water_m
    ranges[Platform.AIRCRAFT] = settings.aircraft_m
    ranges[[Platform.DROPSONDE, Platform.DESCENT], 1] = _HIGHEST_BALLOON_M
    return ranges.T.copy()
