"""Thins aircraft to one report a box: each flight as in ALADIN's screening, or all together."""

import numpy as np

from obstream.config import Settings
from obstream.handlers.cutoff.screening import choice
from obstream.model.codes import CodeType, Platform
from obstream.model.columns import Array, combined, run_starts, text_keys
from obstream.model.flags import Status
from obstream.model.ordering import order_by, shared
from obstream.model.partition import CmaPartition
from obstream.physics.atmosphere import standard_pressure
from obstream.physics.geometry import box_number


def surplus_aircraft(partition: CmaPartition, cycle_s: int, settings: Settings) -> Array:
    """Return the rows to thin. Most active data win a box, then nearness to the slot's centre."""
    reports = partition.reports
    thinning = settings.thinning.aircraft
    flying = (reports.platform == Platform.AIRCRAFT) & np.isfinite(reports.altitude)
    rows = np.flatnonzero(flying & (reports.status == Status.ACTIVE))
    slot, from_centre = choice.periods(reports.time[rows] - cycle_s, settings.cycle.slot)
    box = box_number(reports.latitude[rows], reports.longitude[rows], thinning.box_km * 1000)
    layer = standard_pressure(reports.altitude[rows]) // (thinning.layer_hpa * 100)
    if thinning.by_flight:
        source = text_keys(reports.identity[rows])
    else:
        # Mode-S data are derived and far more numerous, and would crowd out the measured ones.
        source = (reports.code_type[rows] == CodeType.MODE_S).astype(np.int64)
    key = combined(source, slot, box, layer)
    contested = shared(key)
    rows, key, from_centre = rows[contested], key[contested], from_centre[contested]
    active = partition.count_active(rows)
    order = order_by(key, -active, from_centre, choice.content(reports, rows))
    return rows[order[~run_starts(key[order])]]
