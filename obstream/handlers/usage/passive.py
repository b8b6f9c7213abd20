"""Makes data passive with a reason, and takes that back."""

import numpy as np

from obstream.model.batch import Data
from obstream.model.columns import Array
from obstream.model.flags import DatumEvent, Status
from obstream.model.reasons import DatumReason


def make_passive(data: Data, rows: Array, reason: DatumReason) -> None:
    """Make the active data among these rows passive."""
    if len(rows := rows[data.status[rows] == int(Status.ACTIVE)]):
        data.status[rows] = Status.PASSIVE
        data.events[rows] |= int(DatumEvent.NOT_ANALYSED)
        data.events_2[rows] |= int(reason)


def reactivate(data: Data, reasons: int) -> None:
    """Make active again what is passive for one of these reasons alone."""
    if data.uses("events_2"):
        rows = np.flatnonzero(data.events_2 & reasons)
        rows = rows[data.status[rows] == int(Status.PASSIVE)]
        data.status[rows] = Status.ACTIVE
        data.events[rows] &= ~int(DatumEvent.NOT_ANALYSED)
        data.events_2[rows] &= ~reasons
