"""Amounts and extremes over a period, which a station's report holds beyond the CMA's words."""

import numpy as np

from obstream.handlers.levels import Block, Levels
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, Columns, column

SIX_HOURS_S = 6 * 3600
_GUSTS = (V.GUST_SPEED, V.GUST_DIRECTION)


class PeriodData(Columns):
    """One row a datum. Those of a station differ in variable, period or time."""

    station: Array = column(np.int64)  # its row among the stations' levels
    variable: Array = column(np.int16)
    value: Array = column(float, np.nan)
    period: Array = column(np.float32, np.nan)
    time_shift: Array = column(np.float32, np.nan)  # to the period's end, if that is earlier
    sensor_height: Array = column(np.float32, np.nan)
    doubt: Array = column(np.int8)  # the provider's verdict


def period_blocks(station: Levels, data: PeriodData, anemometer: Array) -> list[Block]:
    """Return a block for each variable, with each datum on a copy of its station's level.

    `anemometer` is each station's height (m) of that instrument, which also measures the gusts.
    """
    blocks = []
    for variable in map(V, np.flatnonzero(np.bincount(data.variable)).tolist()):
        mine = data.take(data.variable == int(variable))
        levels = station.take(mine.station)
        levels.beyond_cma[:] = True
        levels.period = mine.period
        levels.sensor_height[:] = (
            anemometer[mine.station] if variable in _GUSTS else mine.sensor_height
        )
        if np.isfinite(mine.time_shift).any():
            levels.time_shift = mine.time_shift
        doubts = {variable: mine.doubt} if mine.doubt.any() else {}
        blocks.append(Block(levels, {variable: mine.value}, doubts))
    return blocks


def station_details(anemometer: Array, maximum_period: Array) -> dict[tuple[V, str], Array]:
    """Return the sensor heights (m) and periods (s) of the CMA's own data at some stations."""
    six_hours = np.full(len(anemometer), SIX_HOURS_S)
    winds = (V.WIND_SPEED, V.WIND_DIRECTION, V.U10M, V.V10M)
    return {
        **{(variable, "sensor_height"): anemometer for variable in winds},
        (V.RAIN_6H, "period"): six_hours,
        (V.SNOWFALL_6H, "period"): six_hours,
        (V.MAXIMUM_TEMPERATURE, "period"): maximum_period,
    }
