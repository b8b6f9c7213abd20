"""Makes each measurement active in the form that COSMO's and DACE's operators take.

They have no operator for specific humidity, and at a station none but that for the pressure at a
given height.
"""

import numpy as np

from obstream.formats import feedobs_codes as codes
from obstream.model.batch import Batch
from obstream.model.codes import AT_SURFACE, Coordinate, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent, Status
from obstream.model.reasons import DatumReason
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY
from obstream.physics.relative_humidity import water_factor

_IN_THE_VALUES_UNIT = (
    *("final_error", "bias"),
    *("first_guess_error", "first_guess_departure", "analysis_departure"),
)


def prefer_relative_humidity(batch: Batch) -> None:
    """Let a level's relative humidity be active in place of the specific one that displaced it."""
    data = batch.data
    relative = (data.variable == V.RELATIVE_HUMIDITY) & (data.status == Status.PASSIVE)
    relative = np.flatnonzero(relative & (data.events_2 & DatumReason.OTHER_FORM > 0))
    specific = (data.variable == V.SPECIFIC_HUMIDITY) & (data.status == Status.ACTIVE)
    specific, level = np.flatnonzero(specific), batch.level_index()
    _, at_relative, at_specific = np.intersect1d(
        level[relative], level[specific], return_indices=True
    )
    relative, specific = relative[at_relative], specific[at_specific]
    data.status[relative] = Status.ACTIVE
    data.status[specific] = Status.PASSIVE
    data.events[specific] |= DatumEvent.NOT_ANALYSED
    data.events_2[specific] |= DatumReason.OTHER_FORM


def refer_to_water(batch: Batch) -> None:
    """Bring each relative humidity that was derived over ice to one over water, as COSMO's is."""
    rows = np.flatnonzero(among(batch.data.variable, (V.RELATIVE_HUMIDITY, V.RH2M)))
    factor = water_factor(batch, rows)
    for name in filter(batch.data.uses, ("value", *_IN_THE_VALUES_UNIT)):
        getattr(batch.data, name)[rows] *= factor


def heights_as_pressures(batch: Batch) -> None:
    """Turn a station's active height of a standard level into the pressure at that height."""
    data = batch.data
    rows = (data.variable == V.GEOPOTENTIAL) & (data.coordinate == Coordinate.PRESSURE)
    rows &= batch.spread(np.isin(batch.reports.obs_type, AT_SURFACE))
    rows &= (data.status == Status.ACTIVE) & ~_beside_active_pressure(batch)
    pressure = data.level[rows]
    # Hydrostatic balance in the standard atmosphere, over 2 Pa.
    density = 2 / (GRAVITY * (standard_height(pressure - 1) - standard_height(pressure + 1)))
    for name in filter(data.uses, _IN_THE_VALUES_UNIT):
        getattr(data, name)[rows] *= density
    data.level[rows], data.coordinate[rows] = data.value[rows] / GRAVITY, Coordinate.HEIGHT
    data.value[rows], data.variable[rows] = pressure, V.SURFACE_PRESSURE


def renumber_spare_pressures(batch: Batch, varno: Array) -> None:
    """Leave the number of the surface pressure to a report's active one.

    The operator has room for one pressure a report, and takes the last, whatever its state.
    """
    data = batch.data
    pressure, active = data.variable == V.SURFACE_PRESSURE, data.status == Status.ACTIVE
    reduced = pressure & (data.level_code == PressureCode.SEA_LEVEL)
    on_land = batch.spread(np.isin(batch.reports.platform, (Platform.SYNOP, Platform.METAR)))
    beaten = pressure & ~active & _beside_active_pressure(batch)
    varno[beaten] = codes.PRESSURE
    spare = beaten | on_land & ~active | batch.spread(batch.any(pressure & active & ~reduced))
    varno[reduced & spare] = codes.REDUCED_PRESSURE


def _beside_active_pressure(batch: Batch) -> Array:
    """Mark all data of the reports that have an active pressure."""
    active = (batch.data.variable == V.SURFACE_PRESSURE) & (batch.data.status == Status.ACTIVE)
    return batch.spread(batch.any(active))
