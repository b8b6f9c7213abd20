"""Values for places under the ground, which were extrapolated and not measured."""

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, Coordinate, ObsType, Variable
from obstream.model.columns import Array, among
from obstream.model.flags import Level
from obstream.model.surface_level import FALLING, SOUNDINGS, ground_pressure, is_at_sea_level
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY

# A text report rounds its surface pressure to 1 hPa, and a station's height may be a mast's.
_MARGIN_PA, _MARGIN_M = 50, 30
_HIGHEST_GROUND_M = 9000


def under_ground(batch: Batch) -> Array:
    """Return the rows of the soundings' data that lie under their ground.

    The surface level's pressure decides. Without one, or for a level given by height, the station's
    height does.
    """
    reports, data = batch.reports, batch.data
    sounding = among(reports.obs_type, SOUNDINGS)
    if not sounding.any():
        return np.empty(0, np.int64)
    ground_pa = ground_pressure(batch)
    by_pressure = data.coordinate == int(Coordinate.PRESSURE)
    under = by_pressure & (data.level > batch.spread(ground_pa + _MARGIN_PA))
    # A falling sonde's altitude is that of its release.
    ground_m = np.where(among(reports.platform, FALLING), 0, reports.altitude)
    ground_m = np.where(sounding, ground_m - _MARGIN_M, np.nan)
    low = data.coordinate == int(Coordinate.HEIGHT)
    if low.any():
        low &= data.level < batch.spread(ground_m)
    judged = np.isnan(ground_pa) & sounding
    rows = batch.data_rows(judged)
    rows = rows[data.value[rows] < ground_m[judged].repeat(reports.count[judged]) * GRAVITY]
    rows = rows[data.variable[rows] == int(Variable.GEOPOTENTIAL)]
    if len(rows):
        level = batch.level_index()
        low |= np.isin(level, level[rows])
    rows = np.flatnonzero(low)
    under[rows[np.maximum(data.level_code[rows], 0) & int(Level.SURFACE) == 0]] = True
    return np.flatnonzero(under)


def high_sea_level_pressures(batch: Batch, limit_m: float) -> Array:
    """Return the rows of the sea-level pressures of stations not known to lie below the limit.

    Where the altitude is unknown, the station's own pressure may show that it is low enough.
    """
    reports = batch.reports
    high = among(reports.obs_type, AT_GROUND) & (reports.obs_type != int(ObsType.PAOB))
    high &= ~(reports.altitude < limit_m) & (limit_m < _HIGHEST_GROUND_M)
    rows = batch.data_rows(high)
    rows = rows[batch.data.variable[rows] == int(Variable.SURFACE_PRESSURE)]
    if not len(rows):
        return rows
    reduced, owner = is_at_sea_level(batch, rows), batch.bounds().searchsorted(rows, "right") - 1
    height = standard_height(batch.data.value[rows])
    station = np.full(len(batch), np.nan)
    station[owner[~reduced]] = height[~reduced]
    low = np.isnan(reports.altitude[owner]) & (np.abs(station[owner] - height) < limit_m)
    return np.asarray(rows[reduced & ~low])
