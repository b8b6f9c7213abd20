"""The channel and the brightness temperature behind each measured value."""

from typing import NamedTuple

import numpy as np

from obstream.config.radiances import MAX_CHANNEL, Sensor
from obstream.handlers.arrival.satellite.radiances.pixels import Pixels
from obstream.model.columns import Array, among
from obstream.physics.planck import brightness_temperature

TEMPERATURES = (12063, 12163)
_RADIANCE, _SCALED_RADIANCE = 14044, 14046  # W m⁻² sr⁻¹ per cm⁻¹, and per m⁻¹
MEASURED = (*TEMPERATURES, _RADIANCE, _SCALED_RADIANCE)
_CHANNEL, _ATOVS_CHANNEL, _FREQUENCIES = 5042, 2150, (2153, 2197)
_START_CHANNEL, _END_CHANNEL, _SCALE, _WAVENUMBER = 25140, 25141, 25142, 6029
_FEATURE, _CLEAR = 8011, 11
# Table 002150 numbers on through HIRS, MSU, SSU, AMSU-A, AMSU-B or MHS, and AVHRR.
_ATOVS_FIRSTS = np.array([1, 21, 25, 28, 43, 48])
_LIGHT_UM_PER_S = 2.99792458e14
_SHORTEST_THERMAL_UM = 3.0
_SAME_BAND = 0.1  # relative difference of wavelength
_Bands = list[tuple[int, Array]]


class Channels(NamedTuple):
    """The pixels' channel numbers and brightness temperatures (K)."""

    slots: Array  # columns of the pixels
    number: Array  # a row for each pixel, or one for all
    temperature: Array  # NaN where there is no value, or no channel
    garbled: Array  # like `number`


def channels_of(pixels: Pixels, sensor: Sensor) -> Channels:
    """Pick the sensor's wanted channels. Radiances become temperatures by Planck's law."""
    slots = pixels.columns(*TEMPERATURES)
    if not len(slots):
        slots = pixels.columns(_RADIANCE, _SCALED_RADIANCE)
    # An all-sky product also has the mean of a segment's clear part.
    if all_sky := bool(len(pixels.columns(_FEATURE))):
        slots = slots[pixels.codes[slots - 1] == _FEATURE]
    number = _numbers(pixels, slots, sensor)
    wanted = _is_wanted(number, sensor)
    if not sensor.wavelengths_um and (frequency := pixels.before(slots, *_FREQUENCIES)) is not None:
        wanted &= ~(frequency > _LIGHT_UM_PER_S / _SHORTEST_THERMAL_UM).any(axis=0)
    if all_sky:
        wanted = wanted & (pixels.values[:, slots - 1] == _CLEAR)
    spectrum = len(slots) > 0 and pixels.codes[slots[0]] not in TEMPERATURES
    garbled = _out_of_order(number) & spectrum
    used = wanted.any(axis=0)
    slots, number, wanted, garbled = (a[..., used] for a in (slots, number, wanted, garbled))
    value = pixels.values.take(slots, axis=1)
    if spectrum:
        scaled, bands = (pixels.codes[slots] == _SCALED_RADIANCE).any(), _bands(pixels, number)
        radiance = value * _scale_factors(pixels, number, bands) if scaled else value / 100
        value = brightness_temperature(radiance, _wavenumbers(pixels, number, bands, sensor))
    if not wanted.all():
        value = np.where(wanted, value, np.nan)
    return Channels(slots, number, value, garbled)


def _is_wanted(number: Array, sensor: Sensor) -> Array:
    """Mark the chosen channels, but none of sunlight, for which some producers send a filler."""
    wanted = (number >= 1) & (number <= MAX_CHANNEL)
    if sensor.channels:
        whole = np.where(wanted, number, 0).astype(np.intp)
        wanted &= (whole == number) & np.isin(whole, sensor.selected, kind="table")
    short = np.flatnonzero(np.array(sensor.wavelengths_um) < _SHORTEST_THERMAL_UM) + 1
    return np.asarray(wanted & ~among(number, [*sensor.visible_channels, *short]))


def _out_of_order(number: Array) -> Array:
    """Mark a spectrum from where its channels stop rising: a wrong one would look plausible."""
    falls = np.zeros(number.shape, bool)
    falls[:, :-1] = (number[:, 1:] <= number[:, :-1]) & (number[:, 1:] > 0)
    return np.logical_or.accumulate(falls, axis=1)


def _numbers(pixels: Pixels, slots: Array, sensor: Sensor) -> Array:
    if (number := pixels.before(slots, _CHANNEL)) is not None:
        return _shared(number)
    if (number := pixels.before(slots, _ATOVS_CHANNEL)) is not None:
        number = _shared(number)
        first = _ATOVS_FIRSTS[np.searchsorted(_ATOVS_FIRSTS, number, side="right") - 1]
        return np.asarray(number - first + 1)
    if sensor.wavelengths_um and (frequency := pixels.before(slots, *_FREQUENCIES)) is not None:
        ratio = _shared(frequency)[..., None] * sensor.wavelengths_um / _LIGHT_UM_PER_S
        apart = np.nan_to_num(np.abs(ratio - 1), nan=np.inf)
        return np.where(apart.min(axis=-1) < _SAME_BAND, apart.argmin(axis=-1) + 1, np.nan)
    return np.arange(1.0, len(slots) + 1)[None]


def _shared(matrix: Array) -> Array:
    """Return the first row alone if all are like it, as they mostly are."""
    bits = matrix.view(np.int64)
    return matrix[:1] if (bits == bits[0]).all() else matrix


def _bands(pixels: Pixels, number: Array) -> _Bands:
    """Return the column of each band's first channel, and which channels lie in the band."""
    codes, values = pixels.codes, pixels.values
    starts = np.flatnonzero((codes[:-1] == _START_CHANNEL) & (codes[1:] == _END_CHANNEL))
    bands = []
    for at in starts.tolist():
        first, last = _shared(values[:, at : at + 2]).T[..., None]
        if (inside := (number >= first) & (number <= last)).any():
            bands.append((at, inside))
    return bands


def _scale_factors(pixels: Pixels, number: Array, bands: _Bands) -> Array:
    factor = np.full((len(pixels.rows), number.shape[1]), np.nan)
    for at, inside in bands:
        if _SCALE in pixels.codes[at + 2 : at + 3]:
            np.copyto(factor, 10 ** -pixels.values[:, at + 2, None], where=inside)
    return factor


def _wavenumbers(pixels: Pixels, number: Array, bands: _Bands, sensor: Sensor) -> Array:
    """Return each channel's wavenumber (m⁻¹).

    They are evenly spaced within each band that the message describes, or else go by the table.
    """
    first, step = sensor.wavenumbers_per_cm or (np.nan, np.nan)
    wavenumbers = np.tile(100 * (first + step * (number - 1)), (len(pixels.rows) // len(number), 1))
    for at, inside in bands:
        if pixels.codes[at - 2 : at].tolist() == [_WAVENUMBER] * 2:
            low, high, start, end = _shared(pixels.values[:, at - 2 : at + 2]).T[..., None]
            spaced = low + (high - low) * (number - start) / np.maximum(end - start, 1)
            np.copyto(wavenumbers, spaced, where=inside)
    return wavenumbers
