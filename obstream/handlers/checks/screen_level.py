"""Takes a station's data off a pressure that the checks have rejected."""

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import Coordinate, ObsType, PressureCode, Variable
from obstream.model.columns import among
from obstream.model.flags import Verdict, final_verdict


def leave_rejected_pressures(batch: Batch) -> None:
    """Give the station's altitude as level to the data that stood at its rejected pressure."""
    reports, data = batch.reports, batch.data
    if not data.uses("flags"):
        return
    rows = np.flatnonzero(data.variable == int(Variable.SURFACE_PRESSURE))
    rows = rows[data.level_code[rows] == PressureCode.STATION]
    rows = rows[final_verdict(data.flags[rows]) >= Verdict.PROBABLY_INCORRECT]
    if not len(rows):
        return
    owner = batch.owner()
    rows = rows[among(reports.obs_type[owner[rows]], (ObsType.SYNOP, ObsType.DRIBU))]
    rejected = np.full(len(batch), np.nan)
    rejected[owner[rows]] = data.value[rows]
    rows = batch.data_rows(np.isfinite(rejected))
    rows = rows[(data.pressure()[rows] == rejected[owner[rows]]) & (data.level_code[rows] < 0)]
    data.coordinate[rows] = Coordinate.HEIGHT
    data.level[rows] = reports.altitude[owner[rows]]
