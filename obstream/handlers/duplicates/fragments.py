"""Joins an ascent that was sent level by level, in several messages."""

import numpy as np

from obstream.config import Settings
from obstream.handlers.checks.steps import examine
from obstream.handlers.duplicates.parts import join_parts
from obstream.handlers.duplicates.versions import preference
from obstream.model.codes import Fragment
from obstream.model.columns import Array, run_starts, text_keys
from obstream.model.flags import ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.model.reasons import ReportReason


def join_fragments(partition: CmaPartition, settings: Settings) -> Array:
    """Make one report of each launch's fragments. Return the platform of each that is gone.

    The sonde's raw data are flagged redundant if the processed data have come too.
    """
    reports = partition.reports
    if not reports.uses("fragment"):
        return np.empty(0, np.int8)
    rows = np.flatnonzero(reports.fragment)
    place = (np.rint(degrees[rows] * 10) for degrees in (reports.latitude, reports.longitude))
    keys = (*place, reports.time[rows], text_keys(reports.identity[rows]))
    # The first fragment gives the header, so it should be one that stands.
    fallen = reports.status[rows] != Status.ACTIVE
    order = np.lexsort((*preference(reports, rows), fallen, -reports.fragment[rows], *keys))
    rows, launches = rows[order], run_starts(*(key[order] for key in keys))
    outranked = ~launches & run_starts(reports.fragment[rows])
    outranked &= reports.fragment[rows] == Fragment.RAW
    reports.reject(rows[outranked], ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)
    leads = launches | outranked
    several = ~(leads & np.roll(leads, -1))
    rows, leads = rows[several], leads[several]
    absorbed = reports.platform[rows[~leads]]
    if len(rows):
        keep = np.ones(len(reports), bool)
        keep[rows] = False
        joined = examine(join_parts(partition.take(rows), leads), settings)
        partition.keep(keep)
        partition.extend(joined)
    return np.asarray(absorbed)
