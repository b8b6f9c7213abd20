"""A sounding's surface level, whose data are measured at the screen and the mast."""

from collections.abc import Collection

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import Coordinate, ObsType, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import Level

SOUNDINGS = (ObsType.TEMP, ObsType.PILOT)
FALLING = (Platform.DROPSONDE, Platform.DESCENT)
# What each variable is called in a surface report.
AT_SCREEN = {
    V.TEMPERATURE: V.T2M,
    V.U: V.U10M,
    V.V: V.V10M,
    V.RELATIVE_HUMIDITY: V.RH2M,
    V.DEW_POINT: V.DEW_POINT_2M,
}
# A level that is marked as the surface, but lies further above the ground, is not believed.
_NEAR_PA, _NEAR_M = 300, 50
# A falling sonde may mark the level of its release, or the last that it reached.
_LEAST_LANDING_PA = 85000
_SIGN = -(2**15)


def _marked(batch: Batch) -> tuple[Array, Array]:
    """Return the rows of soundings that are marked as the surface, and the report of each."""
    sounding = among(batch.reports.obs_type, SOUNDINGS)
    if not sounding.any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    code = batch.data.level_code
    # The sign's bit tells the codes from the -1 of a datum without one.
    rows = (code & (_SIGN | int(Level.SURFACE)) == int(Level.SURFACE)).nonzero()[0]
    owner = np.searchsorted(batch.bounds(), rows, side="right") - 1
    return rows[sounding[owner]], owner[sounding[owner]]


def ground_pressure(batch: Batch) -> Array:
    """Return the pressure (Pa) of each sounding's surface level, or NaN."""
    return _ground_pressure(batch, *_marked(batch))


def _ground_pressure(batch: Batch, rows: Array, owner: Array) -> Array:
    by_pressure = batch.data.coordinate[rows] == Coordinate.PRESSURE
    ground = np.full(len(batch), np.nan)
    np.fmax.at(ground, owner[by_pressure], batch.data.level[rows[by_pressure]])
    ground[among(batch.reports.platform, FALLING) & (ground < _LEAST_LANDING_PA)] = np.nan
    return ground


def surface_rows(batch: Batch) -> Array:
    """Return the rows of the data on the soundings' surface levels."""
    rows, owner = _marked(batch)
    if not len(rows):
        return rows
    level, reports = batch.data.level[rows], batch.reports
    aloft = (level > reports.altitude[owner] + _NEAR_M) | among(reports.platform[owner], FALLING)
    near = level >= _ground_pressure(batch, rows, owner)[owner] - _NEAR_PA
    return np.asarray(
        rows[np.where(batch.data.coordinate[rows] == Coordinate.PRESSURE, near, ~aloft)]
    )


def screen_variables(batch: Batch, names: dict[V, V] = AT_SCREEN) -> Array:
    """Return each datum's variable, with those of a sounding's surface level renamed."""
    variable = batch.data.variable
    if len(rows := surface_rows(batch)):
        variable, given = variable.copy(), variable[rows]
        for aloft, at_screen in names.items():
            variable[rows[given == aloft]] = at_screen
    return variable


def has_variable(batch: Batch, variables: Collection[V]) -> Array:
    """Mark the data of these variables, by their own or by their `screen_variables`."""
    marked = among(batch.data.variable, variables)
    if others := [v for v in AT_SCREEN if AT_SCREEN[v] in variables and v not in variables]:
        rows = surface_rows(batch)
        marked[rows] |= among(batch.data.variable[rows], others)
    return marked


def is_at_sea_level(batch: Batch, rows: Array) -> Array:
    """Mark those of these pressures that are reduced to sea level."""
    code = batch.data.level_code[rows]
    # The CMA has no pressure code for a buoy.
    uncoded = (code < 0) & (batch.data.level[rows] == 0)
    return np.asarray((code == int(PressureCode.SEA_LEVEL)) | uncoded)
