"""The surface under a satellite's pixel: as its message gives it, or else by the model's mask."""

from collections.abc import Callable

import numpy as np

from obstream.model.batch import Reports
from obstream.model.columns import Array

# Gives the share of land at each report, or NaN.
LandFraction = Callable[[Reports], Array]
LAND, SEA, COAST = 0, 1, 2  # BUFR table 008012
_SSMI_SEA = 5  # in table 013202, which also has 0 for land
# Between these shares of land a pixel sees a coast.
_SEA_UP_TO, _LAND_FROM = 0.01, 0.99


def surface_types(reports: Reports, rows: Array, land: LandFraction | None) -> Array:
    """Return `LAND`, `SEA` or another figure for each of these reports, or NaN if it is unknown."""
    surface = reports.only(("surface_type",)).surface_type[rows]  # a view: no column is added
    surface[surface == _SSMI_SEA] = SEA
    if land and len(unknown := np.flatnonzero(np.isnan(surface))):
        share = land(reports.only(("latitude", "longitude", "time")).take(rows[unknown]))
        kinds = [share <= _SEA_UP_TO, share >= _LAND_FROM, np.isfinite(share)]
        surface[unknown] = np.select(kinds, [SEA, LAND, COAST], np.nan)
    return np.asarray(surface)
