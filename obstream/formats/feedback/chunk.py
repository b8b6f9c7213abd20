"""The reports that are fed back together, with what all their types need of them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from obstream.formats.feedback.sections import Analysed
from obstream.model.batch import Batch
from obstream.model.codes import PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import Status


class Chunk:
    """A batch whose data are looked up by number. The number `no_datum` gives NaN."""

    def __init__(self, batch: Batch, analysed: Analysed | None) -> None:
        self.batch, self.analysed = batch, analysed
        self.bounds, self.no_datum = batch.bounds(), len(batch.data)
        self._columns: dict[object, Array] = {}

    def column(self, name: str | int, word: Callable[[Array], Array] = np.asarray) -> Array:
        """Return a word made of a column of the data, or of a numbered one of the analysis.

        A NaN follows the last datum's. If the column is not in use, that may be all.
        """
        if (values := self._columns.get((name, word))) is None:
            if isinstance(name, str):
                given = word(np.asarray(self.batch.data.compact(name)))
            else:
                assert self.analysed
                given = self.analysed.departures[:, name]
            missing = given.ndim == 0 and np.isnan(given)
            values = self._columns[name, word] = np.empty(1 if missing else self.no_datum + 1)
            values[:-1], values[-1] = given, np.nan
        return values

    def at(self, name: str, data: Array) -> Array:
        """Return a column's values for these data."""
        return np.asarray(self.column(name).take(data, mode="clip"))

    @cached_property
    def surface_datum(self) -> Array:
        """For each report, the datum that gives p and Z: active, then station before sea level."""
        data = self.batch.data
        rows = among(data.variable, (V.SURFACE_PRESSURE, V.GEOPOTENTIAL)).nonzero()[0]
        worse = (data.status[rows] != int(Status.ACTIVE)) * 4
        worse += data.level_code[rows] != int(PressureCode.STATION)
        worse += data.variable[rows] == int(V.GEOPOTENTIAL)
        rows = rows[(-worse).argsort(kind="stable")]
        chosen = np.full(len(self.batch), self.no_datum)
        chosen[self.bounds.searchsorted(rows, "right") - 1] = rows
        return chosen
