"""Thins a group's reports by whichever methods the settings choose for it."""

import numpy as np

from obstream.config import Settings
from obstream.handlers.cutoff.screening.scatterometer import may_be_ice, surplus_cells
from obstream.handlers.cutoff.screening.thin_aircraft import surplus_aircraft
from obstream.handlers.cutoff.screening.thin_distance import members_of, surplus_reports
from obstream.handlers.surface_type import LandFraction
from obstream.model.columns import Array
from obstream.model.flags import ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.model.reasons import ReportReason


def thin_reports(
    partition: CmaPartition, cycle_s: int, settings: Settings, land: LandFraction | None = None
) -> Array:
    """Flag the surplus reports, and return their mask. Each method sees what the last has left."""
    reports = partition.reports
    thinned = np.zeros(len(reports), bool)

    def flag(rows: Array) -> None:
        thinned[rows] = True
        reports.reject(rows, ReportEvent.REDUNDANT, ReportReason.THINNED)

    # The first guess may bring polar cells back, here or in `screen`, so they are thinned too.
    # Their data are rejected, which keeps them from displacing an active cell.
    polar = np.empty(0, np.int64)
    if reports.uses("grid_km"):
        polar = np.flatnonzero(may_be_ice(reports) & np.isfinite(reports.quality))
    reports.status[polar] = Status.ACTIVE
    if settings.thinning.aircraft.enabled:
        flag(surplus_aircraft(partition, cycle_s, settings))
    if settings.scatterometer.thinning.enabled:
        flag(surplus_cells(reports, settings.scatterometer.thinning.distance_km))
    rule = settings.thinning.groups.get(reports.group()) if len(reports) else None
    if rule and rule.enabled and not rule.by_channel:
        members, quality = members_of(reports, rule), reports.filled().get("quality")
        flag(surplus_reports(partition, members, cycle_s, settings.cycle.slot, rule, quality, land))
    reports.status[polar] = Status.REJECTED
    return thinned
