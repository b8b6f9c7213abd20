"""What the checks are given: a batch's departures, with a wind's two components as one."""

from collections.abc import Collection
from enum import IntEnum
from functools import cached_property

import numpy as np

from obstream.config.background_checks import FirstGuessErrors
from obstream.handlers.checks.check_input import CheckInput
from obstream.model.batch import Batch, Data
from obstream.model.codes import SONDES, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import Status, Verdict, final_verdict
from obstream.model.reasons import DatumReason, ReportReason
from obstream.model.variables import by_variable
from obstream.physics.constants import GRAVITY, STANDARD_DENSITY, STANDARD_PRESSURE

PASCALS_PER_METRE = STANDARD_DENSITY * GRAVITY


class Kind(IntEnum):
    """The kinds of variable that the checks tell apart. The settings name them in lower case."""

    OTHER = 0
    WIND = 1
    WIND10M = 2
    HEIGHT = 3
    PRESSURE = 4
    TEMPERATURE = 5
    T2M = 6
    HUMIDITY = 7
    RH2M = 8
    GNSS = 9


WINDS, HEIGHTS = (Kind.WIND, Kind.WIND10M), (Kind.HEIGHT, Kind.PRESSURE)
TEMPERATURES, HUMIDITIES = (Kind.TEMPERATURE, Kind.T2M), (Kind.HUMIDITY, Kind.RH2M)
AT_SURFACE = (Kind.WIND10M, Kind.PRESSURE, Kind.T2M, Kind.RH2M)
_KINDS = {
    **{V.U: Kind.WIND, V.U10M: Kind.WIND10M},
    **{V.GEOPOTENTIAL: Kind.HEIGHT, V.SURFACE_PRESSURE: Kind.PRESSURE},
    **{V.TEMPERATURE: Kind.TEMPERATURE, V.T2M: Kind.T2M},
    **{V.RELATIVE_HUMIDITY: Kind.HUMIDITY, V.RH2M: Kind.RH2M},
    **dict.fromkeys((V.ZENITH_DELAY, V.REFRACTIVITY, V.BENDING_ANGLE), Kind.GNSS),
    # A v goes with its u. Which of a scatterometer's winds is true, the analysis decides.
    **dict.fromkeys((V.V, V.V10M, V.AMBIGUOUS_U, V.AMBIGUOUS_V), -1),
}
KIND_OF = by_variable(_KINDS, 0, np.int8)


def at_pressure(
    pressure: Array, levels_hpa: tuple[float, ...], row: Array | tuple[float, ...]
) -> Array:
    """Interpolate a table in ln p. Beyond its ends the last value holds."""
    rising = np.log(np.array(levels_hpa[::-1]) * 100)
    return np.asarray(np.interp(np.log(pressure), rising, row[::-1]))


class Departures:
    """The data that have both a departure and an error. Each array has one value for each."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.subject = CheckInput(batch)
        data = batch.data
        owner = self.subject.owner
        known = np.isfinite(data.first_guess_departure) & np.isfinite(data.final_error)
        rows = np.flatnonzero(known & (KIND_OF.take(data.variable, mode="clip") >= 0))
        kind = KIND_OF.take(data.variable[rows], mode="clip")
        wind = among(kind, WINDS)
        second = rows.copy()
        second[wind] = self._northward(rows[wind])
        whole = (second >= 0) & known[second]
        self.rows, self.kind, self.is_wind = rows[whole], kind[whole], wind[whole]
        self.second = second[whole]  # the row of a wind's v; else the datum's own
        self.owner = owner[self.rows]
        self.platform = batch.reports.platform[self.owner]
        self.first = data.first_guess_departure[self.rows]
        self.other = np.where(self.is_wind, data.first_guess_departure[self.second], 0.0)
        self.error = data.final_error[self.rows]
        pressure = self.subject.pressure(self.rows)
        self.pressure = np.where(pressure > 0, pressure, STANDARD_PRESSURE)
        self.field_error: Array | float = np.nan  # the first guess's, where GRIB fields give it

    def _northward(self, eastward: Array) -> Array:
        """Return the row of each u's v, or -1. In the code table each v follows its u."""
        data = self.batch.data
        level = self.subject.level
        rows = np.minimum(eastward + 1, len(data) - 1)
        adjacent = data.variable[rows] == data.variable[eastward] + 1
        rows[~adjacent | (level[rows] != level[eastward])] = -1
        for u, v in ((V.U, V.V), (V.U10M, V.V10M)):
            apart = np.flatnonzero((rows < 0) & (data.variable[eastward] == u))
            rows[apart] = self.subject.partner(eastward[apart], v)
        return rows

    def __len__(self) -> int:
        return len(self.rows)

    def of(self, *kinds: Kind) -> Array:
        """Mark the data of these kinds."""
        return among(self.kind, kinds)

    def named(self, names: Collection[str]) -> Array:
        """Mark the data of the variables that the buddy check's settings name so."""
        marked = self.of(*(Kind[name.upper()] for name in names if name != "zenith_delay"))
        if "zenith_delay" in names:
            marked |= self.batch.data.variable[self.rows] == V.ZENITH_DELAY
        return marked

    def sent_by(self, *platforms: Platform) -> Array:
        """Mark the data from these platforms."""
        return among(self.platform, platforms)

    def active(self) -> Array:
        """Mark the active data. A wind counts only if both its components are active."""
        status = self.batch.data.status
        return np.asarray(status[self.rows] & status[self.second] == Status.ACTIVE)

    @cached_property
    def unit(self) -> Array:
        """The factor from a metre of height to the datum's own unit; 1 for all but heights."""
        factors = np.ones(len(Kind))
        factors[list(HEIGHTS)] = GRAVITY, PASCALS_PER_METRE
        return factors.take(self.kind)

    @cached_property
    def position(self) -> tuple[Array, Array]:
        """The latitude and longitude of each report, in degrees.

        They are rounded, so that they are the same after the CMA's radians.
        """
        return self.batch.reports.latitude.round(7), self.batch.reports.longitude.round(7)

    @cached_property
    def held(self) -> Array:
        """The mask of the data that a monitor keeps."""
        return held(self.batch, self.rows, self.owner)

    @cached_property
    def quality(self) -> Array:
        """NMC's marks (its Table 6): 0 held, 1 passed the checks, 2 not checked, 3 suspect."""
        doubted = final_verdict(self.batch.data.flags[self.rows]) >= Verdict.PROBABLY_CORRECT
        checked = self.sent_by(*SONDES) & ~self.of(*AT_SURFACE)
        return np.select([self.held, doubted, checked], [0, 3, 1], 2).astype(np.int8)

    def winds(self, chosen: Array) -> tuple[Array, Array]:
        """Return the observed and the model's wind as u + iv."""
        data = self.batch.data
        u = self.rows[chosen]
        v = self.second[chosen]
        observed = data.value[u] + 1j * data.value[v]
        if data.uses("bias"):
            observed -= np.nan_to_num(data.bias[u]) + 1j * np.nan_to_num(data.bias[v])
        return observed, observed - (self.first[chosen] + 1j * self.other[chosen])

    def calm_aircraft(self) -> Array:
        """Mark aircraft winds under 0.1 m/s where the model has over 5 m/s."""
        calm = self.is_wind & self.sent_by(Platform.AIRCRAFT)
        data = self.batch.data
        rows = np.flatnonzero(calm)
        reported = np.hypot(data.value[self.rows[rows]], data.value[self.second[rows]])
        calm[rows] = (reported < 0.1) & (np.abs(self.winds(rows)[1]) > 5)
        return calm

    def first_guess_error(self, errors: FirstGuessErrors) -> Array:
        """Return the first guess's standard error for each datum, in the datum's unit."""
        error = errors.other_ratio * self.batch.data.prescribed_error[self.rows]
        error[self.of(*HUMIDITIES)] = errors.humidity
        if (gnss := self.of(Kind.GNSS)).any():
            error[gnss] = _gnss_errors(self.batch.data, self.rows[gnss], errors)
        tables = {WINDS: errors.wind, HEIGHTS: errors.height, TEMPERATURES: errors.temperature}
        for kinds, row in tables.items():
            chosen = self.of(*kinds)
            error[chosen] = at_pressure(self.pressure[chosen], errors.levels_hpa, row)
        return np.where(np.isnan(self.field_error), error * self.unit, self.field_error)


def _gnss_errors(data: Data, rows: Array, errors: FirstGuessErrors) -> Array:
    """Return the first guess's errors. An occultation's reported ones would be far too small."""
    variable, height_km = data.variable[rows], data.height(rows) / 1000
    share = np.where(
        variable == V.BENDING_ANGLE,
        np.interp(height_km, errors.heights_km, errors.bending_angle),
        np.interp(height_km, errors.heights_km, errors.refractivity),
    )
    guess = np.abs(data.first_guess(rows))
    return np.where(variable == V.ZENITH_DELAY, errors.zenith_delay_m, share * guess)


def held(batch: Batch, rows: Array, owner: Array) -> Array:
    """Mark the data that a monitor keeps, alone or with their report."""
    datum_held = batch.data.events_2[rows] & int(DatumReason.HELD)
    return np.asarray(datum_held | batch.reports.events_2[owner] & int(ReportReason.HELD) > 0)
