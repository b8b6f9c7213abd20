"""The pressure at a datum's level, whatever its coordinate."""

import numpy as np

from obstream.model.batch import Data
from obstream.model.codes import Coordinate
from obstream.model.columns import Array
from obstream.physics.atmosphere import standard_pressure


def pressure_of(data: Data, rows: Array) -> Array:
    """Return these data's pressures (Pa): a height's is the standard one, a channel's is NaN."""
    pressure, coordinate = data.level.take(rows), data.coordinate.take(rows)
    if (heights := coordinate != int(Coordinate.PRESSURE)).any():
        height = data.height(rows[heights])
        height[coordinate[heights] != int(Coordinate.HEIGHT)] = np.nan
        pressure[heights] = standard_pressure(height.clip(-5000, 100000))
    return np.asarray(pressure)
