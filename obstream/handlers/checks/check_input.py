"""What a check is given, and what it gives back."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obstream.handlers.level_pressure import pressure_of
from obstream.model.batch import Batch
from obstream.model.codes import SONDES
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, offsets, ranges
from obstream.model.flags import DatumEvent, Verdict, final_verdict
from obstream.model.variables import DEPENDENTS, by_variable

NO_ROWS = np.empty(0, np.int64)
_UNSOUND = int(DatumEvent.DUPLICATED | DatumEvent.MISSING_LEVEL)
# Whether the second variable falls with the first, by their places. An unknown one has place 0.
_PLACE = by_variable({variable: place for place, variable in enumerate(V, 1)}, 0, np.int16)
_FALLS_WITH = np.zeros((len(V) + 1, len(V) + 1), bool)
for _variable, _dependents in DEPENDENTS.items():
    _FALLS_WITH[_PLACE[_variable], _PLACE[list(_dependents)]] = True


class Finding(NamedTuple):
    """Data that a check doubts. From `PROBABLY_INCORRECT` on they are rejected."""

    rows: Array
    verdict: Verdict = Verdict.INCORRECT
    event: DatumEvent | None = None  # if not the check's usual one


class CheckInput:
    """A batch under examination. Data that one check rejects are hidden from the next."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.reports, self.data = batch, batch.reports, batch.data
        self.owner = batch.owner()
        self.is_sonde = among(self.reports.platform, SONDES)  # of each report
        self.has_sondes = bool(self.is_sonde.any())
        # Thinned and deselected data are still good measurements.
        self.sound = self.data.events & _UNSOUND == 0
        if self.data.uses("flags"):
            self.sound &= final_verdict(self.data.flags) < int(Verdict.PROBABLY_INCORRECT)
        self._rows: dict[int, Array] = {}
        self.profiles: dict[V, Any] = {}  # kept by `Profile.of`

    @cached_property
    def level(self) -> Array:
        """Each datum's level, as a number that rises through the batch."""
        last = self.batch.bounds()[1:] - 1
        first = offsets(self.data.level_number[last] + 1)[:-1] if len(self.data) else last
        return self.batch.spread(first.astype(np.int32)) + self.data.level_number

    def rows(self, variable: V) -> Array:
        """Return the rows of a variable's sound data."""
        if variable not in self._rows:
            self._rows[variable] = ((self.data.variable == int(variable)) & self.sound).nonzero()[0]
        return self._rows[variable]

    def hide(self, rows: Array) -> None:
        """Keep these data from the checks that follow."""
        self.sound[rows] = False
        for variable in set(self.data.variable[rows].tolist()):
            self._rows.pop(variable, None)

    def partner(self, rows: Array, variable: V) -> Array:
        """Return the row of a variable on the same level as these data, or -1."""
        if not len(rows) or not len(holders := self.rows(variable)):
            return np.full(len(rows), -1)
        held, wanted = self.level.take(holders), self.level.take(rows)
        if np.array_equal(held, wanted):
            return holders
        row_of_level = np.full(self.level[-1] + 1, -1, np.int32)
        row_of_level[held] = holders
        return np.asarray(row_of_level.take(wanted), np.intp)

    def beside(self, rows: Array, variable: V) -> Array:
        """Return the value of a variable on the same level as these data, or NaN."""
        partner = self.partner(rows, variable)
        return np.where(partner >= 0, self.data.value[partner], np.nan)

    def northward(self, eastward: Array) -> Array:
        """Return the v of these u, or NaN. It nearly always is the next datum."""
        rows = np.minimum(eastward + 1, len(self.data) - 1)
        paired = (self.data.variable.take(rows) == int(V.V)) & self.sound.take(rows)
        if paired.all() and np.array_equal(self.level.take(rows), self.level.take(eastward)):
            return self.data.value.take(rows)
        return self.beside(eastward, V.V)

    def pressure(self, rows: Array) -> Array:
        """Return these data's pressures (Pa), as `pressure_of` does."""
        return pressure_of(self.data, rows)

    def on_levels(self, rows: Array) -> tuple[Array, Array]:
        """Return all the data on the level of each of these, and how many each has."""
        level = self.level[rows]
        first = self.level.searchsorted(level)
        count = self.level.searchsorted(level, "right") - first
        return ranges(first, count), count

    def with_dependents(self, rows: Array) -> Array:
        """Add what is derived from these data."""
        (others, count), variable = self.on_levels(rows), self.data.variable
        source = np.repeat(_PLACE.take(variable[rows], mode="clip"), count)
        target = _PLACE.take(variable[others], mode="clip")
        derived = _FALLS_WITH[source, target] & (source != target)
        derived &= self.data.events[others] & int(DatumEvent.DUPLICATED) == 0
        return np.append(rows, others[derived])
