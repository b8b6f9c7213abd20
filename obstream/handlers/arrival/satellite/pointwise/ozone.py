"""Retrieved ozone (sequence 310020): the amount in layers, or in the whole column."""

import numpy as np

from obstream.config import Settings
from obstream.formats.bufr.sections import Headers
from obstream.formats.bufr.subsets import Subsets
from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.decoded import Decoded
from obstream.handlers.arrival.satellite.common import layer_before, reports_of
from obstream.handlers.arrival.satellite.kind import Template
from obstream.model.batch import Batch, Data
from obstream.model.codes import CodeType, Coordinate, Variable
from obstream.model.columns import offsets
from obstream.model.flags import DatumEvent, ReportEvent
from obstream.model.reasons import ReportReason
from obstream.physics.constants import DOBSON_UNIT

_SOUNDING, _PRESSURE, _OZONE = 3, 7004, 15020
_HEADER = Quantities({"instrument": [2019], "quality": [33003]})
_HIGHLY_SUSPECT, _UNFIT = 2, 3  # in table 033003
_MOST_INSTRUMENTS = 1023  # that the CMA's word holds


def claims(template: Template, settings: Settings) -> bool:
    """Return whether ozone is wanted, and the template has it by pressure."""
    layered = template.category == _SOUNDING and template.elements >= {_PRESSURE, _OZONE}
    return settings.satem.ozone and layered


def read(subsets: Subsets, headers: Headers, _settings: Settings) -> Decoded:
    """Make a report of each subset, with its layers' ozone (DU) from the bottom up."""
    entries = Entries(subsets)
    header = _HEADER.pick(entries, entries.spans)
    reports = reports_of(entries, headers, CodeType.OZONE)
    reports.instrument[:] = np.fmin(header["instrument"], _MOST_INSTRUMENTS)

    at, owner = entries.find(_OZONE, entries.spans)
    given = np.isfinite(entries.values[at])
    at, owner = at[given], owner[given]
    top, bottom = layer_before(entries, at, owner)
    order = np.lexsort((-top, -bottom, owner))
    reports.count[:] = np.bincount(owner, minlength=len(reports))
    data = Data(
        len(at),
        variable=Variable.OZONE,
        value=entries.values[at[order]] / DOBSON_UNIT,
        level_number=np.arange(len(at)) - offsets(reports.count)[owner],
        coordinate=Coordinate.PRESSURE,
        level=top[order],
        second_level=bottom[order],
    )
    data.reject(np.isnan(data.level), DatumEvent.MISSING_LEVEL)
    batch = Batch(reports, data)
    doubted = np.isin(header["quality"], (_HIGHLY_SUSPECT, _UNFIT))
    batch.reject(doubted, ReportEvent.REJECTED_BY_PROVIDER, ReportReason.PROVIDER)
    batch.reject(reports.count == 0, ReportEvent.NO_DATA)
    return Decoded(batch, subsets.message, np.ones(len(reports), bool))
