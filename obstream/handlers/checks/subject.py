"""What a check is given, and what it gives back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from obstream.handlers.derive import DEPENDENTS
from obstream.model.batch import Batch
from obstream.model.codes import SONDES, Coordinate
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, ranges
from obstream.model.flags import DatumEvent, Verdict
from obstream.physics.atmosphere import standard_pressure

NO_ROWS = np.empty(0, np.int64)
_FALLS_WITH = np.eye(256, dtype=bool)
for _variable, _dependents in DEPENDENTS.items():
    _FALLS_WITH[_variable, _dependents] = True


class Finding(NamedTuple):
    """Data that a check doubts. From `PROBABLY_INCORRECT` on they are rejected."""

    rows: Array
    verdict: Verdict = Verdict.INCORRECT
    event: DatumEvent | None = None  # if not the check's usual one


class Subject:
    """A batch under examination. Data that one check rejects are hidden from the next."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.reports, self.data = batch, batch.reports, batch.data
        self.owner = batch.owner()
        # Thinned and deselected data are still good measurements.
        self.sound = self.data.events & int(DatumEvent.DUPLICATED | DatumEvent.MISSING_LEVEL) == 0
        if "flags" in self.data.filled():
            self.sound &= self.data.flags & 15 < int(Verdict.PROBABLY_INCORRECT)
        self._rows: dict[V, Array] = {}

    @cached_property
    def level(self) -> Array:
        """Each datum's level, as a number that rises through the batch."""
        return self.batch.spread(self.batch.bounds()[:-1]) + self.data.level_number

    @cached_property
    def is_sonde(self) -> Array:
        return np.isin(self.reports.platform, SONDES)

    def rows(self, variable: V) -> Array:
        if variable not in self._rows:
            self._rows[variable] = np.flatnonzero(self.data.variable == int(variable))
        rows = self._rows[variable]
        return np.asarray(rows[self.sound[rows]])

    def partner(self, rows: Array, variable: V) -> Array:
        """Return the row of a variable on the same level as these data, or -1."""
        if not len(rows) or not len(holders := self.rows(variable)):
            return np.full(len(rows), -1)
        found = np.full(self.level.max() + 1, -1, np.int32)
        found[self.level[holders]] = holders
        return np.asarray(found[self.level[rows]])

    def beside(self, rows: Array, variable: V) -> Array:
        """Return the value of a variable on the same level as these data, or NaN."""
        partner = self.partner(rows, variable)
        return np.where(partner >= 0, self.data.value[partner], np.nan)

    def pressure(self, rows: Array) -> Array:
        """A height counts as its pressure in the standard atmosphere."""
        pressure = self.data.level[rows]
        if (heights := self.data.coordinate[rows] == int(Coordinate.HEIGHT)).any():
            pressure[heights] = standard_pressure(pressure[heights].clip(-5000, 100000))
        return np.asarray(pressure)

    def with_dependents(self, rows: Array) -> Array:
        """Add what is derived from these data."""
        level = self.level[rows]
        first = np.searchsorted(self.level, level)
        count = np.searchsorted(self.level, level, side="right") - first
        others, variable = ranges(first, count), self.data.variable
        source = np.repeat(variable[rows], count)
        derived = _FALLS_WITH[source, variable[others]] & (source != variable[others])
        derived &= self.data.events[others] & int(DatumEvent.DUPLICATED) == 0
        return np.union1d(rows, others[derived])
