"""COSMO's spatial check of a sonde's integrated water vapour (Part VI, section 6.1.4).

The figures are those of the COSMO model 5.4b; see docs/references.md.
"""

import numpy as np

from obstream.handlers.cutoff.background.checks.inputs import Departures, Kind
from obstream.model.batch import Batch
from obstream.model.codes import SONDES
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, Columns, among, column, text_keys
from obstream.model.flags import Status
from obstream.physics import humidity
from obstream.physics.constants import GRAVITY
from obstream.physics.geometry import cartesian
from obstream.physics.relative_humidity import water_factor

_LEAST_THRESHOLD, _SHARE_OF_SATURATED = 1.0, 0.15  # kg/m², and a fraction
# Neighbours of this much weight narrow the threshold by a fifth. Half their correction widens it.
_FULL_WEIGHT, _NARROWING, _SHARE_OF_CORRECTION = 5.0, 0.2, 0.5
# For a sonde and for a GNSS station: the scale of its influence (m), and how long that lasts (s).
_SCALES_M, _REACHES_S = np.array([76_360.0, 34_360.0]), np.array([7200, 3600])
_MOST_SCALES, _HEIGHT_SCALE_M = 3.5, 150.0
# Saturated air holds water above a level in about this power of its pressure, up to this top (Pa).
_WATER_POWER, _TOP = 4, 30000.0
_ALOFT = (Kind.TEMPERATURE, Kind.HUMIDITY)
_UNUSABLE = int(Status.REJECTED | Status.BLACKLISTED)


class VapourColumns(Columns):
    """The water vapour over sondes and GNSS stations, for a whole group at once."""

    row: Array = column(np.int64)  # of one of the report's data, through all the chunks
    is_gnss: Array = column(bool)
    source: Array = column(np.uint64)
    latitude: Array = column(float)
    longitude: Array = column(float)
    altitude: Array = column(float)
    time: Array = column(np.int64)
    departure: Array = column(float)  # kg/m²
    saturated: Array = column(float, np.nan)  # what the first guess could hold along a sonde
    share: Array = column(float, 1.0)  # how much of the whole column is observed


def gather(departures: Departures, first_row: int) -> VapourColumns:
    """Return the columns of the data that have passed so far, numbered from `first_row`."""
    columns = VapourColumns.concat([_of_sondes(departures), _of_gnss(departures)])
    columns = columns.take(np.argsort(columns.row))
    reports, owner = departures.batch.reports, departures.subject.owner[columns.row]
    columns.source = text_keys(reports.identity[owner])
    columns.latitude, columns.longitude = (angle[owner] for angle in departures.position)
    columns.altitude, columns.time = reports.altitude[owner], reports.time[owner]
    columns.row = columns.row + first_row
    return columns.take(np.isfinite(columns.departure + columns.latitude + columns.longitude))


def _of_sondes(departures: Departures) -> VapourColumns:
    """Integrate over the levels that have departures of humidity and temperature."""
    batch, subject = departures.batch, departures.subject
    data = batch.data
    chosen = np.flatnonzero(departures.of(Kind.HUMIDITY) & departures.sent_by(*SONDES))
    chosen = chosen[np.lexsort((-departures.pressure[chosen], departures.owner[chosen]))]
    beside = subject.partner(departures.rows[chosen], V.TEMPERATURE)
    usable = (beside >= 0) & np.isfinite(data.first_guess_departure[beside])
    usable &= (data.status[departures.rows[chosen]] | data.status[beside]) & _UNUSABLE == 0
    chosen, beside = chosen[usable], beside[usable]
    rows, owner, pressure = (
        values[chosen] for values in (departures.rows, departures.owner, departures.pressure)
    )
    base = np.flatnonzero(np.diff(owner) == 0)
    sondes, first, layers = np.unique(owner[base], return_index=True, return_counts=True)

    def water(relative: Array | float, temperature: Array) -> Array:
        vapour = relative * humidity.saturation_over(temperature, "water")
        specific = humidity.specific_from_vapour(vapour, pressure)
        mass = (specific[base] + specific[base + 1]) / 2 * (pressure[base] - pressure[base + 1])
        return np.asarray(np.bincount(owner[base], mass, len(batch))[sondes] / GRAVITY)

    to_water = water_factor(batch, rows)
    guess, guessed_temperature = data.first_guess(rows), data.first_guess(beside)
    observed = water(
        to_water * (guess + departures.first[chosen]),
        guessed_temperature + data.first_guess_departure[beside],
    )
    lowest, highest = base[first], base[first + layers - 1] + 1
    ground = np.zeros(len(batch))
    np.maximum.at(ground, departures.owner, departures.pressure * departures.of(*_ALOFT))
    bottom, top, whole = (
        np.maximum(ends, _TOP) ** _WATER_POWER - _TOP**_WATER_POWER
        for ends in (pressure[lowest], pressure[highest], ground[sondes])
    )
    columns = VapourColumns(
        len(sondes),
        row=rows[lowest],
        departure=observed - water(to_water * guess, guessed_temperature),
        saturated=water(1.0, guessed_temperature),
        share=(bottom - top) / np.maximum(whole, 1),
    )
    return columns.take(columns.saturated > 0)


def _of_gnss(departures: Departures) -> VapourColumns:
    """Take the water vapour that is derived from active zenith delays."""
    batch, data = departures.batch, departures.batch.data
    trusted = batch.any((data.variable == V.ZENITH_DELAY) & (data.status == Status.ACTIVE))
    rows = np.flatnonzero((data.variable == V.WATER_VAPOUR) & batch.spread(trusted))
    departure = data.first_guess_departure[rows]
    return VapourColumns(len(rows), row=rows, is_gnss=True, departure=departure)


def contradicted(columns: VapourColumns) -> Array:
    """Return a row of each sonde that is too far from the first guess as neighbours correct it."""
    sondes = columns.take(~columns.is_gnss)
    if not len(sondes):
        return sondes.row
    correction, weight = _correction(sondes, columns)
    threshold = _LEAST_THRESHOLD + _SHARE_OF_SATURATED * sondes.saturated
    threshold *= 1 - _NARROWING * np.minimum(weight / _FULL_WEIGHT, 1)
    threshold += _SHARE_OF_CORRECTION * np.abs(correction)
    return np.asarray(sondes.row[np.abs(sondes.departure - correction) > threshold])


def _correction(sondes: VapourColumns, columns: VapourColumns) -> tuple[Array, Array]:
    """Return the departure (kg/m²) that each sonde's neighbours expect, and their weight."""
    from scipy.spatial import KDTree

    here, there = (KDTree(cartesian(c.latitude, c.longitude)) for c in (sondes, columns))
    pairs = here.sparse_distance_matrix(there, _MOST_SCALES * _SCALES_M[0], output_type="ndarray")
    sonde, other = pairs["i"], pairs["j"]
    gnss = columns.is_gnss[other]
    kind = gnss.astype(np.intp)
    scales = pairs["v"] / _SCALES_M[kind]
    weight = (1 + scales) * np.exp(-scales) * (scales <= _MOST_SCALES) * columns.share[other]
    weight *= np.maximum(1 - np.abs(sondes.time[sonde] - columns.time[other]) / _REACHES_S[kind], 0)
    weight *= sondes.source[sonde] != columns.source[other]
    rise = (columns.altitude[other] - sondes.altitude[sonde]) / _HEIGHT_SCALE_M
    weight[gnss] *= np.nan_to_num(np.exp(-(rise[gnss] ** 2)))
    # A neighbour's departure counts in proportion to what the sonde's own column can hold.
    ratio = np.where(gnss, sondes.share[sonde], sondes.saturated[sonde] / columns.saturated[other])

    def by_kind(values: Array) -> Array:
        return np.bincount(2 * sonde + kind, values, 2 * len(sondes)).reshape(-1, 2)

    # Sondes and GNSS stations are averaged apart, so that a dense network cannot outvote the other.
    squares = by_kind(weight**2)
    means = _quotient(by_kind(weight**2 * ratio * columns.departure[other]), squares)
    votes = _quotient(squares, by_kind(weight)) ** 2
    mean = _quotient((votes * means).sum(axis=1), votes.sum(axis=1))
    total = squares.sum(axis=1)
    return mean * total / (1 + total), total


def _quotient(above: Array, below: Array) -> Array:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def humidities(batch: Batch, rows: Array) -> Array:
    """Return the rows of all humidity aloft in the reports that hold these data."""
    named = np.zeros(len(batch.data), bool)
    named[rows] = True
    humid = among(batch.data.variable, (V.RELATIVE_HUMIDITY, V.SPECIFIC_HUMIDITY))
    return np.flatnonzero(humid & batch.spread(batch.any(named)))
