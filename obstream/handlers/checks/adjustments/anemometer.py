"""Brings surface winds to 10 m, or sets them aside where that cannot be done."""

import numpy as np

from obstream.config.checks import Anemometer
from obstream.handlers.checks.check_input import CheckInput
from obstream.model.codes import AT_SEA
from obstream.model.codes import Variable as V
from obstream.model.columns import among
from obstream.model.flags import VALUE_SUBSTITUTED, DatumEvent, Status
from obstream.model.reasons import DatumReason
from obstream.physics.wind import is_other_height, ten_metre_factor


def apply(checked: CheckInput, settings: Anemometer) -> None:
    """Scale u and v over water, and make them passive where the anemometer is out of range.

    Direction and speed stay as reported, and keep the height of their sensor.
    """
    data = checked.data
    if not data.uses("sensor_height"):
        return
    rows = np.append(checked.rows(V.U10M), checked.rows(V.V10M))
    rows = rows[is_other_height(data.sensor_height[rows])]
    height = data.sensor_height[rows].astype(float).round(2)  # as it was sent
    afloat = among(checked.reports.platform[checked.owner[rows]], AT_SEA)
    lowest, highest = np.where(afloat[:, None], settings.water_m, settings.land_m).T
    usable = (height >= lowest) & (height <= highest)

    scaled = usable & afloat & (data.rdb_flags[rows] & VALUE_SUBSTITUTED == 0)
    data.value[rows[scaled]] *= ten_metre_factor(height[scaled], settings.roughness_m)
    data.rdb_flags[rows[scaled]] |= VALUE_SUBSTITUTED
    data.sensor_height[rows[scaled]] = 10

    aside = rows[~usable]
    data.events[aside] |= DatumEvent.NOT_ANALYSED
    data.events_2[aside] |= DatumReason.ANEMOMETER
    data.status[aside[data.status[aside] == Status.ACTIVE]] = Status.PASSIVE
