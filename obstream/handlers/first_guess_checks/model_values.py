"""What is asked of the background besides departures. An unknown value is NaN."""

import numpy as np

from obstream.config import Settings
from obstream.formats.bias_coefficients import AIR_MASS
from obstream.model.batch import Reports
from obstream.model.columns import Array
from obstream.physics.atmosphere import GRAVITY

_SURFACE_FIELDS = {
    "land": "LAND",
    "skin_temperature": "SKIN_TEMPERATURE",
    "precipitable_water": "WATER_VAPOUR",
}


def model_value(settings: Settings, cycle_s: int, name: str, reports: Reports) -> Array:
    """Return the share of `land`, or an air-mass predictor in m, K or kg/m², at each report."""
    if not settings.background.files:
        return np.full(len(reports), np.nan)
    from obstream.handlers.background import Points, Quantity, current_background

    fields, points = current_background(settings, cycle_s), Points.of(reports)
    if (layer := AIR_MASS.fullmatch(name)) and layer[1]:
        bottom, top = (np.full(len(reports), 100.0 * int(edge)) for edge in layer.groups())
        return fields.thickness(points, bottom, top) / GRAVITY
    return fields.surface(Quantity[_SURFACE_FIELDS[name]], points)
