"""Locates the METARs that no station list has, by the airport catalogue."""

import numpy as np

from obstream.formats.stations.airports import airports
from obstream.handlers.lists.catalogue import POSITION_SUBSTITUTED, Catalogue, fill_in, upper_case
from obstream.model.batch import Reports
from obstream.model.codes import CodeType

KEY = "stations.airport_catalogue"


def locate_airports(reports: Reports) -> None:
    """Give the METARs that still have no position that of their airport, with its height."""
    rows = (reports.code_type == int(CodeType.METAR)).nonzero()[0]
    if not len(rows):
        return
    if len(rows := rows[np.isnan(reports.latitude[rows]) & np.isnan(reports.longitude[rows])]):
        fill_in(reports, rows, airports().find(upper_case(reports.identity[rows])))


def catalogue_used(reports: Reports, lists: Catalogue | None) -> dict[str, str]:
    """Return the manifest's entry for the airport catalogue, if it located any of these reports."""
    filled_in = reports.rdb_flags & POSITION_SUBSTITUTED == POSITION_SUBSTITUTED
    rows = np.flatnonzero(filled_in & (reports.code_type == CodeType.METAR))
    if lists and len(rows):
        rows = rows[np.isnan(lists.places(reports.identity[rows], reports.code_type[rows])[:, 0])]
    if len(rows) and np.isfinite(airports().find(upper_case(reports.identity[rows]))).any():
        return {KEY: airports().release}
    return {}
