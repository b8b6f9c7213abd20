"""One variable of all soundings in a batch, each from the ground up, whatever the order sent."""

import numpy as np

from obstream.handlers.checks.subject import Subject
from obstream.model.codes import Coordinate, Variable
from obstream.model.columns import Array, offsets, run_starts
from obstream.model.flags import STANDARD_PRESSURES, Level
from obstream.physics.hydrostatics import thickness, virtual_temperature
from obstream.physics.wind import direction_and_speed

_LOG_STANDARD = -np.log(STANDARD_PRESSURES)
_MIDPOINTS = (_LOG_STANDARD[1:] + _LOG_STANDARD[:-1]) / 2
# A standard level that is given by height lies this near its pressure (in ln p).
_NEAR_STANDARD = 0.06


def level_keys(report: Array, by_height: Array | bool, level: Array) -> Array:
    """Return integers that rise through each report's pressure levels, then its height levels.

    Integers keep every result independent of a report's place in the batch.
    """
    upward = np.rint(np.where(by_height, level, -level).clip(-1e6, 1e6) * 1000).astype(np.int64)
    return np.asarray(((report * 2 + by_height) << 32) + 2**31 + upward)


def nearest_standard(pressure: Array) -> Array:
    """Return the index of the nearest of the `STANDARD_PRESSURES`."""
    return np.searchsorted(_MIDPOINTS, -np.log(pressure))


class Profile:
    """A report's levels by pressure and by height are two separate columns of air."""

    def __init__(self, subject: Subject, rows: Array) -> None:
        data = subject.data
        by_height = data.coordinate[rows] == int(Coordinate.HEIGHT)
        key = level_keys(subject.owner[rows], by_height, data.level[rows])
        if (key[1:] < key[:-1]).any():
            order = np.argsort(key, kind="stable")
            rows, key, by_height = rows[order], key[order], by_height[order]
        self.subject, self.rows, self.key, self.by_height = subject, rows, key, by_height
        self.column = key >> 32
        self.level, self.value = data.level[rows], data.value[rows]
        self.pressure = subject.pressure(rows)

    @staticmethod
    def of(subject: Subject, variable: Variable) -> "Profile":
        rows = subject.rows(variable)
        return Profile(subject, rows[subject.is_sonde[subject.owner[rows]]])

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, keep: Array) -> "Profile":
        return Profile(self.subject, self.rows[keep])

    def has(self, bits: Level) -> Array:
        return np.asarray(self.subject.data.level_code[self.rows].clip(0) & int(bits) > 0)

    def layers(self) -> Array:
        """Return the levels that have another above them."""
        return np.flatnonzero(self.column[1:] == self.column[:-1])

    def step(self, at: Array, by: int) -> Array:
        """Return the level so many above these in the same column, or -1."""
        to = (at + by).clip(0, len(self) - 1)
        return np.where((to == at + by) & (self.column[to] == self.column[at]), to, -1)

    def around(self, key: Array) -> tuple[Array, Array]:
        """Return the nearest levels at or below, and at or above, these keys; -1 for none."""
        column = np.append(self.column, -1)
        below = np.searchsorted(self.key, key, side="right") - 1
        above = np.searchsorted(self.key, key)
        return (
            np.where(column[below] == key >> 32, below, -1),
            np.where(column[above] == key >> 32, above, -1),
        )

    def between(self, values: Array, below: Array, above: Array, pressure: Array) -> Array:
        """Interpolate in ln p; NaN where a side is lacking."""
        if not len(self):
            return np.full(len(pressure), np.nan)
        depth = np.log(self.pressure[below] / self.pressure[above])
        share = np.log(self.pressure[below] / pressure) / np.where(depth > 0, depth, np.inf)
        found = values[below] + share * (values[above] - values[below])
        return np.where((below >= 0) & (above >= 0), found, np.nan)

    def standard(self) -> Array:
        """Return each level's index in `STANDARD_PRESSURES`, or -1. None comes twice a column."""
        index = nearest_standard(self.pressure)
        labelled = self.has(Level.PART_A | Level.PART_C)
        exact = self.pressure == STANDARD_PRESSURES[index]
        if self.by_height.any():
            near = np.abs(np.log(self.pressure / STANDARD_PRESSURES[index])) < _NEAR_STANDARD
            plain = ~self.has(Level.MAXIMUM_WIND | Level.TROPOPAUSE)
            exact = np.where(self.by_height, near & labelled & plain, exact)
        at = np.flatnonzero(exact)
        at = at[np.lexsort((~labelled[at], index[at], self.column[at]))]
        at = at[run_starts(self.column[at], index[at])]
        found = np.full(len(self), -1)
        found[at] = index[at]
        return found


class Winds(Profile):
    def __init__(self, subject: Subject) -> None:
        rows = subject.rows(Variable.U)
        super().__init__(subject, rows[subject.is_sonde[subject.owner[rows]]])
        self.u, self.v = self.value, subject.beside(self.rows, Variable.V)

    def compare(self, one: Array, other: Array) -> tuple[Array, Array, Array]:
        """Return both speeds (m/s) and the angle between the winds (degrees)."""
        direction, speed = direction_and_speed(self.u[one], self.v[one])
        second, other_speed = direction_and_speed(self.u[other], self.v[other])
        turn = np.abs((direction - second + 180) % 360 - 180) * (speed * other_speed > 0)
        # Rounded, so that reported figures meet a limit as they would before conversion.
        return speed.round(6), other_speed.round(6), turn.round(6)


class Temperatures(Profile):
    """The temperatures on pressure levels, and the heights that follow from them."""

    def __init__(self, subject: Subject) -> None:
        rows = subject.rows(Variable.TEMPERATURE)
        wanted = subject.data.coordinate[rows] == int(Coordinate.PRESSURE)
        super().__init__(subject, rows[wanted & subject.is_sonde[subject.owner[rows]]])
        humidity = subject.beside(self.rows, Variable.SPECIFIC_HUMIDITY)
        self.virtual = virtual_temperature(self.value, humidity.clip(0, 0.04))
        mean = (self.virtual[1:] + self.virtual[:-1]) / 2
        depth = thickness(self.pressure[:-1], self.pressure[1:], mean)
        # Whole micrometres add up exactly, whatever came before in the batch.
        self._risen = offsets(np.rint(depth * 1e6).astype(np.int64))

    def rise(self, lower: Array, upper: Array) -> Array:
        """Return the metres between two of a column's levels."""
        return np.asarray((self._risen[upper] - self._risen[lower]) / 1e6)

    def anchor(self, key: Array, pressure: Array) -> tuple[Array, Array, Array]:
        """Tie pressures to the profile: a level, the metres above it, and the virtual temperature.

        The last two are NaN outside the profile.
        """
        below, above = self.around(key)
        virtual = self.between(self.virtual, below, above, pressure)
        mean = (virtual + self.virtual[below]) / 2
        return below, thickness(self.pressure[below], pressure, mean), virtual
