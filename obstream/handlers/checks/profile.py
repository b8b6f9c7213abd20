"""One variable of all soundings in a batch, each from the ground up, whatever the order sent."""

from functools import cached_property

import numpy as np

from obstream.handlers.checks.check_input import CheckInput
from obstream.handlers.level_pressure import pressure_of
from obstream.model.batch import Data
from obstream.model.codes import Coordinate, Variable
from obstream.model.columns import Array, offsets, run_starts
from obstream.model.flags import STANDARD_PRESSURES, Level
from obstream.physics.hydrostatics import thickness, virtual_temperature

_LOG_STANDARD = -np.log(STANDARD_PRESSURES)
_MIDPOINTS = (_LOG_STANDARD[1:] + _LOG_STANDARD[:-1]) / 2
# A standard level that is given by height lies this near its pressure (in ln p).
_NEAR_STANDARD = 0.06
_HEIGHT = int(Coordinate.HEIGHT)


def level_keys(report: Array, by_height: Array | bool, level: Array) -> Array:
    """Return integers that rise through each report's pressure levels, then its height levels.

    Integers keep every result independent of a report's place in the batch.
    """
    upward = np.rint(np.where(by_height, level, -level).clip(-1e6, 1e6) * 1000).astype(np.int64)
    return np.asarray(((report * 2 + by_height) << 32) + 2**31 + upward)


def nearest_standard(pressure: Array) -> Array:
    """Return the index of the nearest of the `STANDARD_PRESSURES`."""
    return _MIDPOINTS.searchsorted(-np.log(pressure))


class Profile:
    """A report's levels by pressure and by height are two separate columns of air."""

    def __init__(self, data: Data, rows: Array, key: Array, level: Array) -> None:
        # Not the subject, which keeps its profiles: that cycle would keep the batch in memory.
        self.data, self.rows, self.key, self.level = data, rows, key, level

    @staticmethod
    def of(subject: CheckInput, variable: Variable) -> "Profile":
        """Return the data that are still sound."""
        if variable not in subject.profiles:
            data, rows = subject.data, subject.rows(variable)
            if not subject.is_sonde.all():
                rows = rows[subject.is_sonde[subject.owner[rows]]]
            by_height, level = data.coordinate.take(rows) == _HEIGHT, data.level.take(rows)
            key = level_keys(subject.owner.take(rows), by_height, level)
            if (key[1:] < key[:-1]).any():
                order = np.argsort(key, kind="stable")
                rows, key, level = rows.take(order), key.take(order), level.take(order)
            subject.profiles[variable] = Profile(data, rows, key, level)
        known: Profile = subject.profiles[variable]
        subject.profiles[variable] = profile = known.take(subject.sound.take(known.rows))
        return profile

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, keep: Array) -> "Profile":
        """Return the profile with only the data of a mask."""
        if keep.all():
            return self
        at = np.flatnonzero(keep)
        return Profile(self.data, self.rows.take(at), self.key.take(at), self.level.take(at))

    @cached_property
    def column(self) -> Array:
        """Number each datum's column: a report's levels by pressure, or its levels by height."""
        return self.key >> 32

    @cached_property
    def by_height(self) -> Array:
        """Mark the data whose level is a height."""
        return np.asarray(self.column & 1 > 0)

    @cached_property
    def value(self) -> Array:
        """Return the data's values, in SI units."""
        return self.data.value.take(self.rows)

    @cached_property
    def pressure(self) -> Array:
        """Return the pressure (Pa) at each datum's level."""
        return pressure_of(self.data, self.rows) if self.by_height.any() else self.level

    def has(self, bits: Level) -> Array:
        """Mark the data whose level has any of these bits."""
        return np.asarray(self._code & int(bits) > 0)

    @cached_property
    def _code(self) -> Array:
        return np.asarray(np.maximum(self.data.level_code.take(self.rows), 0))

    def layers(self) -> Array:
        """Return the levels that have another above them."""
        return np.flatnonzero(self.column[1:] == self.column[:-1])

    def step(self, at: Array, by: int) -> Array:
        """Return the level so many above these in the same column, or -1."""
        to = (at + by).clip(0, len(self) - 1)
        return np.where((to == at + by) & (self.column[to] == self.column[at]), to, -1)

    def around(self, key: Array) -> tuple[Array, Array]:
        """Return the nearest levels at or below, and at or above, these keys; -1 for none."""
        keys, above = np.append(self.key, -1), np.searchsorted(self.key, key)
        below = above - (keys.take(above) != key)
        return (
            np.where(keys.take(below) >> 32 == key >> 32, below, -1),
            np.where(keys.take(above) >> 32 == key >> 32, above, -1),
        )

    def between(self, values: Array, below: Array, above: Array, pressure: Array) -> Array:
        """Interpolate in ln p; NaN where a side is lacking."""
        if not len(self):
            return np.full(len(pressure), np.nan)
        depth = np.log(self.pressure[below] / self.pressure[above])
        share = np.log(self.pressure[below] / pressure) / np.where(depth > 0, depth, np.inf)
        interpolated = values[below] + share * (values[above] - values[below])
        return np.where((below >= 0) & (above >= 0), interpolated, np.nan)

    @cached_property
    def standard(self) -> Array:
        """Each level's index in `STANDARD_PRESSURES`, or -1. None comes twice a column."""
        possible = (np.rint(self.level / 500) * 500 == self.level) | self.by_height
        some = self.take(possible)
        index, labelled = nearest_standard(some.pressure), some.has(Level.PART_A | Level.PART_C)
        exact = some.pressure == STANDARD_PRESSURES[index]
        if some.by_height.any():
            near = np.abs(np.log(some.pressure / STANDARD_PRESSURES[index])) < _NEAR_STANDARD
            plain = ~some.has(Level.MAXIMUM_WIND | Level.TROPOPAUSE)
            exact = np.where(some.by_height, near & labelled & plain, exact)
        place = some.column * len(STANDARD_PRESSURES) + index
        at = np.flatnonzero(exact)
        at = at[np.argsort(2 * place[at] + ~labelled[at], kind="stable")]
        at = at[run_starts(place[at])]
        numbers = np.full(len(self), -1)
        numbers[np.flatnonzero(possible)[at]] = index[at]
        return numbers


class Winds(Profile):
    """The soundings' winds, as a profile of u with v beside it."""

    def __init__(self, subject: CheckInput) -> None:
        profile = Profile.of(subject, Variable.U)
        super().__init__(subject.data, profile.rows, profile.key, profile.level)
        self._subject, self._eastward = subject, profile

    @cached_property
    def standard(self) -> Array:
        """That of u's profile, which lasts from one check to the next."""
        return self._eastward.standard

    def components(self, at: Array) -> tuple[Array, Array]:
        """Return u and v (m/s) at these places of the profile."""
        return self.value[at], self._northward[at]

    @cached_property
    def _northward(self) -> Array:
        return self._subject.northward(self.rows)

    def compare(self, one: Array, other: Array) -> tuple[Array, Array, Array]:
        """Return both speeds (m/s) and the angle between the winds (degrees)."""
        (u, v), (other_u, other_v) = self.components(one), self.components(other)
        speed, other_speed = np.sqrt(u * u + v * v), np.sqrt(other_u**2 + other_v**2)
        cross, along = np.abs(u * other_v - v * other_u), u * other_u + v * other_v
        turn = np.degrees(np.arctan2(cross, along + 0.0))  # a calm has no direction, nor a sign
        # Rounded, so that reported figures meet a limit as they would before conversion.
        return speed.round(6), other_speed.round(6), turn.round(6)


class Temperatures(Profile):
    """The temperatures on pressure levels, and the heights that follow from them."""

    def __init__(self, subject: CheckInput) -> None:
        profile = Profile.of(subject, Variable.TEMPERATURE)
        profile = profile.take(~profile.by_height)
        super().__init__(subject.data, profile.rows, profile.key, profile.level)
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
        lift, virtual = np.zeros(len(key)), self.virtual.take(below)
        off = np.flatnonzero((below != above) | (below < 0))
        base, start = below[off], virtual[off]
        virtual[off] = self.between(self.virtual, base, above[off], pressure[off])
        lift[off] = thickness(self.pressure[base], pressure[off], (start + virtual[off]) / 2)
        return below, lift, virtual
