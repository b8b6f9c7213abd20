"""Histograms and profiles of observation minus first guess."""

from collections import defaultdict
from typing import Any

import numpy as np

from obstream.model.batch import Batch
from obstream.model.codes import Coordinate, Variable
from obstream.model.columns import Array, groups_of
from obstream.model.flags import STANDARD_PRESSURES, Status
from obstream.model.platforms import AT_GROUND, platforms_of
from obstream.model.words import UNITS, name

# A histogram has this many bins either side of the one at zero. The outermost take the rest.
_BINS = 40
_WIDTH_BY_UNIT = {"K": 0.25, "m/s": 0.5, "m2/s2": 25, "Pa": 20, "0-1": 0.025, "kg/kg": 0.0002}
# Where the unit does not give the width.
_WIDTH_BY_VARIABLE: dict[int, float] = {
    Variable.PRECIPITABLE_WATER: 0.5,
    Variable.ZENITH_DELAY: 0.002,
    Variable.BENDING_ANGLE: 0.0001,
    Variable.REFRACTIVITY: 0.25,
    Variable.WATER_VAPOUR: 0.5,
}
_AT_THE_SURFACE = platforms_of(*AT_GROUND)
_AXES = {Coordinate.PRESSURE: "hPa", Coordinate.HEIGHT: "km", Coordinate.CHANNEL: "channel"}
_HPA = np.sort(STANDARD_PRESSURES) // 100
_BETWEEN_PA = 100 * np.sqrt(_HPA[1:] * _HPA[:-1])
_MOST_LEVELS = 100


class _Series:
    def __init__(self, variable: int) -> None:
        self.unit = UNITS.get(variable, "")
        self.width = _WIDTH_BY_VARIABLE.get(variable, _WIDTH_BY_UNIT.get(self.unit, 1.0))
        self.bins = np.zeros((2, 2 * _BINS + 1), np.int64)  # kept, rejected
        self.moments = np.zeros(3)
        self.levels: defaultdict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(3))

    def add(self, departure: Array, rejected: Array) -> None:
        place = np.rint(departure / self.width).clip(-_BINS, _BINS).astype(int) + _BINS
        counts = np.bincount(place + rejected * self.bins.shape[1], minlength=self.bins.size)
        self.bins += counts.reshape(2, -1)
        kept = departure[~rejected]
        self.moments += (len(kept), kept.sum(), (kept**2).sum())

    def add_levels(self, departure: Array, coordinate: Array, level: Array) -> None:
        for axis in _AXES:
            if (on_axis := (coordinate == axis) & (np.abs(level) < 1e7)).any():
                at = level[on_axis]
                if axis == Coordinate.PRESSURE:
                    at = _HPA[np.searchsorted(_BETWEEN_PA, at)]
                elif axis == Coordinate.HEIGHT:
                    at = np.rint(at / 1000)
                levels, inverse = np.unique(at.astype(int), return_inverse=True)
                sums = [np.bincount(inverse, departure[on_axis] ** power) for power in range(3)]
                for value, moments in zip(levels.tolist(), np.transpose(sums), strict=True):
                    self.levels[axis, value] += moments

    def document(self) -> dict[str, Any]:
        profiles = []
        for axis, unit in _AXES.items():
            levels = sorted(level for kind, level in self.levels if kind == axis)
            if len(levels) > 1:
                rows = [[at, *_statistics(self.levels[axis, at])] for at in levels[:_MOST_LEVELS]]
                profiles.append({"axis": unit, "rows": rows, "levels": len(levels)})
        kept, rejected = self.bins.tolist()
        return {
            "unit": self.unit,
            "width": self.width,
            "kept": kept,
            "rejected": rejected,
            "statistics": _statistics(self.moments),
            "profiles": profiles,
        }


def _statistics(moments: Array) -> list[float]:
    """Return the count, the mean and the standard deviation."""
    mean, square = moments[1:] / max(moments[0], 1)
    spread = np.sqrt(max(square - mean**2, 0))
    return [int(moments[0]), float(f"{mean:.4g}"), float(f"{spread:.4g}")]


class Departures:
    """Statistics of the first-guess departures, by type and variable."""

    def __init__(self) -> None:
        self._series: dict[tuple[str, int], _Series] = {}

    def add(self, batch: Batch, types: dict[int, str]) -> None:
        """Take in a batch's departures. `types` names each of its platforms."""
        data = batch.data
        if not data.uses("first_guess_departure"):
            return
        if not len(known := np.flatnonzero(np.abs(data.first_guess_departure) < 1e30)):
            return
        platform = batch.spread(batch.reports.platform)[known].astype(np.int64)
        for members in groups_of(platform * 2**16 + data.variable[known]):
            rows = known[members]
            kind = int(platform[members[0]])
            key = (types[kind], int(data.variable[rows[0]]))
            series = self._series.setdefault(key, _Series(key[1]))
            rejected = data.status[rows] & Status.REJECTED > 0
            series.add(data.first_guess_departure[rows], rejected)
            if kind not in _AT_THE_SURFACE:
                kept = rows[~rejected]
                series.add_levels(
                    data.first_guess_departure[kept], data.coordinate[kept], data.height(kept)
                )

    def document(self) -> list[dict[str, Any]]:
        """Return the histogram and the profiles of each type and variable."""
        return [
            {"type": kind, "variable": name(Variable, variable), **series.document()}
            for (kind, variable), series in sorted(self._series.items())
        ]
