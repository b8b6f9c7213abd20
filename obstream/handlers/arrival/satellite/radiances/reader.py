"""From radiance subsets to reports, whatever the template."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obstream.config import Settings
from obstream.config.radiances import Sensor
from obstream.formats.bufr.sections import Headers
from obstream.formats.bufr.subsets import Subsets
from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.decoded import Decoded
from obstream.handlers.arrival.satellite import code_types
from obstream.handlers.arrival.satellite.common import batch_of, reports_of
from obstream.handlers.arrival.satellite.radiances.channels import MEASURED, channels_of
from obstream.handlers.arrival.satellite.radiances.header_words import pass_on
from obstream.handlers.arrival.satellite.radiances.pixels import Pixels, pixels_of
from obstream.handlers.arrival.satellite.radiances.prescreen import prescreen
from obstream.handlers.arrival.satellite.radiances.scan import scan_angle
from obstream.model.batch import Batch, Reports
from obstream.model.codes import CodeType, Coordinate, Variable
from obstream.model.columns import Array

_SATELLITE, _INSTRUMENT, _ATOVS_INSTRUMENT = 1007, 2019, 2048
_WHO_WHEN_WHERE = (_SATELLITE, *range(4001, 4008), 5001, 5002, 6001, 6002)
_SECOND, _FINE_SECOND = 4006, 4007
_COORDINATES_OF, _THE_SATELLITE = 8091, 0
# Each column's elements, the best first.
_COLUMNS = {
    "orbit": (5040,),
    "scan_line": (5041,),
    "scan_position": (5043, 30193),
    "satellite_zenith": (7024,),
    "satellite_azimuth": (5021,),
    "solar_azimuth": (5022,),
    "surface_type": (8012, 13202),
    "cloud_cover": (20010,),
}
_SOLAR_ZENITH, _FIELD_OF_REGARD, _VIEWS_IN_A_FIELD = 7025, 5045, 9
_CLEAR_AMOUNTS = (20082, 20194)
# From table 013040 to table 008012: land, near the coast, ocean, coast.
_SURFACE_FLAG, _LAND_OR_SEA = 13040, {0: 0, 2: 2, 5: 1, 6: 2}


def read(subsets: Subsets, headers: Headers, settings: Settings) -> Decoded:
    """Make a report of each pixel, with a brightness temperature (K) for each channel.

    A report of an instrument that is not in the table has no data, and is not for the CMA.
    """
    batches = []
    places = []
    known = np.zeros(len(subsets), bool)
    for lot in pixels_of(subsets, MEASURED):
        for name, pixels in _by_sensor(lot, settings.radiances.sensors):
            code_type = CodeType.SSMI if name == "ssmi" else CodeType.RADIANCE
            entries = Entries(_located(subsets, pixels))
            reports = reports_of(entries, headers, code_type, pixels.digests)
            if code_type == CodeType.RADIANCE:
                labels = code_types.labels_of(headers, entries.subsets.message)
                reports.code_type[:] = code_types.of_radiances(labels, pixels.codes)
            start = subsets.bounds[pixels.rows[0]]
            pass_on(reports, pixels, subsets.codes[start:][: pixels.values.shape[1]])
            batches.append(_measured(reports, pixels, name, settings) if name else Batch(reports))
            places.append(pixels.rows)
            known[pixels.rows] = bool(name)
    batch = Batch.concat(batches)
    if len(batches) > 1:
        batch = batch.take(np.argsort(np.concatenate(places)))
    return Decoded(batch, subsets.message, known)


def _by_sensor(pixels: Pixels, sensors: dict[str, Sensor]) -> Iterator[tuple[str, Pixels]]:
    """Yield each sensor's name with its pixels. An unknown or disabled one has no name.

    The satellite decides only where no instrument is named. A later row of the table wins.
    """
    figures = pixels.first(_INSTRUMENT)
    key = np.zeros(len(pixels.rows))
    for code in (_ATOVS_INSTRUMENT, _SATELLITE):
        key += np.isnan(figures)
        figures = np.where(np.isnan(figures), pixels.first(code), figures)
    names = {
        3 * figure + index: name if sensor.enabled else ""
        for name, sensor in sensors.items()
        for index, listed in enumerate(
            (sensor.instruments, sensor.atovs_instruments, sensor.satellites)
        )
        for figure in listed
    }
    key = np.nan_to_num(3 * figures + key, nan=-1)
    for value in np.unique(key).tolist():
        yield names.get(value, ""), pixels.take(key == value)


def _located(subsets: Subsets, pixels: Pixels) -> Subsets:
    """Keep the few elements that say who, when and where, so that the rest is not searched."""
    at = pixels.columns(*_WHO_WHEN_WHERE)
    count = len(pixels.rows)
    codes, values = pixels.codes[at], pixels.values.take(at, axis=1)
    codes[codes == _FINE_SECOND] = _SECOND
    if len(pixels.columns(_COORDINATES_OF)):
        for axis in ((5001, 5002), (6001, 6002)):
            values[:, np.isin(codes, axis)] = _on_the_ground(pixels, axis)[:, None]
    return replace(
        subsets,
        codes=np.tile(codes, count),
        values=values.ravel(),
        chars=np.zeros(count * len(at), np.int16),
        bounds=len(at) * np.arange(count + 1),
        message=subsets.message[pixels.rows],
        number=subsets.number[pixels.rows],
    )


def _on_the_ground(pixels: Pixels, axis: tuple[int, ...]) -> Array:
    """Return the pixel's latitude or longitude, where the satellite's own may come before it."""
    coordinate = np.full(len(pixels.rows), np.nan)
    for slot in pixels.columns(*axis)[:, None]:
        usable = np.isfinite(pixels.values[:, slot])
        if (meaning := pixels.before(slot, _COORDINATES_OF)) is not None:
            usable &= meaning != _THE_SATELLITE
        np.copyto(coordinate, pixels.values[:, slot[0]], where=usable[:, 0])
    return coordinate


def _measured(reports: Reports, pixels: Pixels, name: str, settings: Settings) -> Batch:
    sensor = settings.radiances.sensors[name]
    reports.sensor[:] = name.encode()
    reports.instrument[:] = sensor.number
    _describe(reports, pixels)
    if reports.uses("satellite_zenith"):
        reports.scan_angle = scan_angle(reports, pixels, name)
    channels = channels_of(pixels, sensor)
    batch = batch_of(
        reports,
        channels.temperature,
        variable=Variable.BRIGHTNESS_TEMPERATURE,
        coordinate=Coordinate.CHANNEL,
        level=channels.number,
        prescribed_error=channel_errors(channels.number, sensor),
    )
    prescreen(batch, pixels, channels, sensor, settings)
    return batch


def _describe(reports: Reports, pixels: Pixels) -> None:
    for column, codes in _COLUMNS.items():
        if len(pixels.columns(*codes)):
            getattr(reports, column)[:] = pixels.first(*codes)
    reports.solar_elevation = 90 - pixels.first(_SOLAR_ZENITH)
    if len(pixels.columns(_FIELD_OF_REGARD)):
        reports.scan_position += _VIEWS_IN_A_FIELD * (pixels.first(_FIELD_OF_REGARD) - 1)
    if len(pixels.columns(_SURFACE_FLAG)):
        flag = pixels.first(_SURFACE_FLAG)
        for figure, surface in _LAND_OR_SEA.items():
            reports.surface_type[flag == figure] = surface
    if len(at := pixels.columns(*_CLEAR_AMOUNTS)):
        clear = pixels.values[:, at]
        reports.cloud_cover[:] = 100 - clear[np.arange(len(clear)), np.isnan(clear).argmin(axis=1)]
    if reports.uses("cloud_cover"):
        reports.quality = 100 - reports.cloud_cover


def channel_errors(number: Array, sensor: Sensor) -> Array | float:
    """Return each channel's observation error (K).

    A channel beyond the list has no error, and so becomes passive.
    """
    single = sensor.channel_errors_k
    if isinstance(sensor.error_k, tuple):
        table = np.full(max([len(sensor.error_k), *single]) + 2, np.nan)
        table[1 : len(sensor.error_k) + 1] = sensor.error_k
    elif single:
        table = np.full(max(single) + 2, sensor.error_k)
    else:
        return sensor.error_k
    table[list(single)] = list(single.values())
    return table.take(np.nan_to_num(number).astype(np.intp), mode="clip")
