"""Completes the positions and altitudes of freshly decoded reports."""

import numpy as np

from obstream.config import Settings
from obstream.handlers.checks import altitude
from obstream.handlers.lists import current_lists
from obstream.model.batch import Reports
from obstream.model.codes import Platform
from obstream.model.flags import ReportEvent
from obstream.model.reasons import ReportReason


def locate_stations(reports: Reports, settings: Settings) -> None:
    """Take an impossible altitude for unknown, and fill in what the station lists know."""
    _forget_impossible(reports, settings)
    lists = current_lists(settings)
    if np.count_nonzero(np.isnan(reports.latitude + reports.longitude + reports.altitude)):
        lists.locate(reports)
        _forget_impossible(reports, settings)  # lists have their 9999 too


def _forget_impossible(reports: Reports, settings: Settings) -> None:
    if not settings.checks.altitude.enabled or np.isnan(reports.altitude).all():
        return
    # All an aircraft's data need its altitude, so the check rejects the report.
    impossible = altitude.check_header(reports, settings.checks.altitude)
    if len(rows := (impossible & (reports.platform != int(Platform.AIRCRAFT))).nonzero()[0]):
        reports.altitude[rows] = np.nan
        reports.events[rows] |= ReportEvent.ALTITUDE_OUT_OF_RANGE
        reports.events_2[rows] |= ReportReason.ALTITUDE
