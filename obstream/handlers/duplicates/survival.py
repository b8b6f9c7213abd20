"""What the checks have left of each version. That depends on no other report."""

from typing import NamedTuple

import numpy as np

from obstream.model.batch import Batch, Data
from obstream.model.codes import Coordinate
from obstream.model.columns import Array
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.partition import CmaPartition
from obstream.physics.atmosphere import standard_pressure

_DATA_PER_CHUNK = 50_000
# The columns that `survival_of` reads.
_OF_REPORTS = ("status", "events", "count", "count_beyond_cma")
_OF_DATA = ("status", "events", "beyond_cma")
# Only faults count. What the settings deselect, thin or leave passive is no worse for it.
_FAULTY_DATUM = (
    DatumEvent.BAD_PRACTICE
    | DatumEvent.VERTICAL_CONSISTENCY
    | DatumEvent.MISSING_LEVEL
    | DatumEvent.LEVEL_OUT_OF_RANGE
)
_FAULTY_REPORT = (
    ReportEvent.BAD_PRACTICE
    | ReportEvent.POSITION_OUT_OF_RANGE
    | ReportEvent.ALTITUDE_OUT_OF_RANGE
    | ReportEvent.TIME_OUT_OF_RANGE
    | ReportEvent.FAILED_QUALITY_CONTROL
)
# Wrong units in a sounding's winds, or in its temperatures, cost it about four data in nine.
_SPOILT_SHARE = 1 / 3


class Survival(NamedTuple):
    """How some reports came through the checks."""

    usable: Array  # the number of data that neither a check nor the provider rejects
    spoilt: Array  # the checks reject the report, or over a third of its data

    def take(self, rows: Array | list[int]) -> "Survival":
        """Return that of these reports."""
        return Survival(self.usable[rows], self.spoilt[rows])


def surviving(data: Data) -> Array:
    """Mark the data that neither a check nor their provider rejects."""
    return ~_rejected_for(data, _FAULTY_DATUM | DatumEvent.REJECTED_BY_PROVIDER)


def survival_of(batch: Batch) -> Survival:
    """Measure each report's CMA data. A provider's flags spoil nothing: they withdraw values."""
    reports, data = batch.reports, batch.data
    in_cma = ~data.beyond_cma if data.uses("beyond_cma") else np.ones(len(data), bool)
    failed = batch.total(_rejected_for(data, _FAULTY_DATUM) & in_cma)
    events = np.where(reports.status & Status.REJECTED, reports.events, 0)
    emptied = events & ReportEvent.ALL_DATA_REJECTED > 0
    faulty = (events & _FAULTY_REPORT > 0) | emptied & (failed > 0)
    lost = faulty | emptied | (events & ReportEvent.REJECTED_BY_PROVIDER > 0)
    usable = np.where(lost, 0, batch.total(surviving(data) & in_cma))
    return Survival(usable, faulty | (failed > _SPOILT_SHARE * reports.cma_count()))


def read_survival(partition: CmaPartition, rows: Array) -> Survival:
    """Measure these reports. This reads their data, so ask only for those that have a rival."""
    rivals = partition.view(_OF_REPORTS).select(rows)
    chunks = [survival_of(batch) for batch in rivals.chunks(_DATA_PER_CHUNK, only=_OF_DATA)]
    chunks.append(Survival(np.empty(0, np.int64), np.empty(0, bool)))
    return Survival(*map(np.concatenate, zip(*chunks, strict=True)))


def log_pressure(data: Data) -> Array:
    """Return the log of each level's pressure (Pa); at a height, the standard atmosphere's."""
    pressure, by_height = data.pressure(), data.coordinate == Coordinate.HEIGHT
    pressure[by_height] = standard_pressure(data.level[by_height])
    return np.log(np.where(pressure > 0, pressure, np.nan))


def _rejected_for(data: Data, events: DatumEvent) -> Array:
    return np.asarray((data.status & int(Status.REJECTED) > 0) & (data.events & int(events) > 0))
