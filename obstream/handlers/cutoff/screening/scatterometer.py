"""The scatterometers' slot check and thinning. Both need only the headers of a cycle's cells."""

import numpy as np

from obstream.config import Settings
from obstream.model.batch import Reports
from obstream.model.codes import CodeType, ObsType
from obstream.model.columns import Array, combined, text_keys
from obstream.model.flags import FAR_FROM_CONE, ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.model.reasons import ReportReason

_SECONDS_PER_KM = 3.75 / 25  # between ASCAT's rows, and nearly so for the others
_ASCAT_SWATH_KM = 500


def check_slots(partition: CmaPartition, cycle_s: int, settings: Settings) -> None:
    """Reject an instrument's time slot if a cell number lies far from the cone on average."""
    reports = partition.reports
    slot_check = settings.scatterometer.slot_check
    if not slot_check.enabled or not reports.uses("cone_distance"):
        return
    rows = np.flatnonzero(reports.obs_type == ObsType.SCATTEROMETER)
    slot = settings.cycle.schedule.slots(reports.time[rows] - cycle_s)
    source = combined(_product(reports, rows), slot)
    distance = reports.cone_distance[rows].astype(float)
    counted = np.isfinite(distance) & (reports.events_2[rows] & ReportReason.SUPERSEDED == 0)
    node = combined(source, np.nan_to_num(reports.scan_position[rows]))[counted]
    _, first, member, count = np.unique(node, True, True, True)
    # The cap keeps a few wild cells from condemning a slot. Whole thousandths add up to the same
    # in any order.
    cap = 2 * slot_check.max_mean_distance
    total = np.bincount(member, np.rint(np.minimum(distance[counted], cap) * 1000))
    bad = (count >= slot_check.min_cells) & (total > 1000 * slot_check.max_mean_distance * count)
    suspect = rows[np.isin(source, source[counted][first[bad]])]
    reports.product_flags[suspect] |= FAR_FROM_CONE
    reports.reject(suspect, ReportEvent.FAILED_QUALITY_CONTROL, ReportReason.CONE_DISTANCE)


def may_be_ice(reports: Reports) -> Array:
    """Mark the C-band cells that are rejected for ice and nothing else.

    Those that have winds fell to their latitude: none is retrieved where the producer finds ice.
    """
    c_band = (reports.code_type == CodeType.ASCAT) | (reports.code_type == CodeType.ERS)
    reasons = reports.events_2 & ~int(ReportReason.STAND_IN_TABLE)
    only_ice = (reasons == ReportReason.SURFACE_TYPE) & (
        reports.events & ReportEvent.OVER_LAND == 0
    )
    return np.asarray(c_band & only_ice & (reports.status == Status.REJECTED))


def surplus_cells(reports: Reports, distance_km: float) -> Array:
    """Return the active reports that are off a coarser grid of cells and rows."""
    if not reports.uses("grid_km"):
        return np.empty(0, np.int64)
    rows = np.flatnonzero(reports.obs_type == ObsType.SCATTEROMETER)
    grid_km = reports.grid_km[rows].astype(float)
    step = np.maximum(np.rint(distance_km / grid_km), 1)
    across = reports.scan_position[rows] - 1
    two_swaths = reports.code_type[rows] == CodeType.ASCAT
    across = np.where(two_swaths, across % (np.rint(_ASCAT_SWATH_KM / grid_km) + 1), across)
    along = reports.scan_line[rows] - 1

    # Where rows have no number, the first in each period of so many rows is kept.
    time = reports.time[rows]
    period = time // (step * grid_km * _SECONDS_PER_KM)
    key = combined(_product(reports, rows), period, np.nan_to_num(reports.scan_position[rows]))
    distinct, member = np.unique(key, return_inverse=True)
    earliest = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(earliest, member, time)
    off_row = np.where(np.isnan(along), time > earliest[member], along % step > 0)
    surplus = (step > 1) & (off_row | (across % step > 0))
    return rows[surplus & (reports.status[rows] == Status.ACTIVE)]


def _product(reports: Reports, rows: Array) -> Array:
    """Return a key for each cell's satellite, instrument and grid.

    One pass comes on several grids, each with its own cell numbers.
    """
    grid_m = np.rint(reports.grid_km[rows] * 1000)
    return combined(text_keys(reports.identity[rows]), reports.code_type[rows], grid_m)
