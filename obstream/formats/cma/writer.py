"""Turns reports into CMA words."""

from collections.abc import Mapping

import numpy as np

from obstream.formats.cma import layout
from obstream.formats.cma.layout import MISSING, Body, Header, TypePart
from obstream.jit import kernel
from obstream.model.batch import Batch, Reports
from obstream.model.codes import ObsType
from obstream.model.columns import Array, offsets
from obstream.model.times import packed

_PLAIN_INSTRUMENT = 32  # of SYNOP and AIREP reports (Table 6.49)
_TROPICS_DEGREES = 20
_NORTH, _SOUTH, _TROPICS = 1, 2, 3
_Words = Mapping[int, Array | int]


def report_lengths(reports: Reports) -> Array:
    header, _, entry, _ = layout.SHAPE_BY_TYPE[reports.obs_type].T
    return np.asarray(layout.FIXED_HEADER + header + (layout.FIXED_BODY + entry) * reports.count)


def encode(batch: Batch) -> Array:
    """Return the words of these reports, which have their numbers and 8-character identities."""
    reports = batch.reports
    header, _, entry, _ = layout.SHAPE_BY_TYPE[reports.obs_type].T
    header, entry = header + layout.FIXED_HEADER, entry + layout.FIXED_BODY
    starts = offsets(report_lengths(reports))
    out = np.empty(starts[-1])
    _lay_out(out, starts[:-1], header, *_columns(_header_words(reports), len(reports)))
    place = np.arange(len(batch.data)) - batch.spread(batch.bounds()[:-1])
    widths = batch.spread(entry)
    entry_starts = batch.spread(starts[:-1] + header) + place * widths
    _lay_out(out, entry_starts, widths, *_columns(_body_words(batch, place), len(place)))
    return out.view(np.uint64).byteswap(inplace=True).view(layout.WORD) if np.little_endian else out


def _header_words(reports: Reports) -> _Words:
    header, header_integers, entry, entry_integers = layout.SHAPE_BY_TYPE[reports.obs_type].T
    all_header_integers = layout.FIXED_HEADER_INTEGERS + header_integers
    all_entry_integers = layout.FIXED_BODY_INTEGERS + entry_integers
    date, time = packed(reports.time)
    plain = reports.obs_type <= ObsType.AIREP
    instrument = np.where(plain, _PLAIN_INSTRUMENT, reports.instrument).astype(np.int64)
    area = np.select(
        [reports.latitude >= _TROPICS_DEGREES, reports.latitude <= -_TROPICS_DEGREES],
        [_NORTH, _SOUTH],
        _TROPICS,
    )
    phase = np.where(reports.obs_type == ObsType.AIREP, reports.flight_phase, 0).astype(np.int64)
    chars = np.maximum(reports.station.view(np.uint8).reshape(-1, 8), ord(" "))
    return {
        Header.LENGTH: report_lengths(reports),
        Header.INTEGERS: all_header_integers + all_entry_integers * reports.count,
        Header.HEADER_LENGTH: layout.FIXED_HEADER + header,
        Header.HEADER_INTEGERS: all_header_integers,
        Header.FIXED_LENGTH: layout.FIXED_HEADER,
        Header.FIXED_INTEGERS: layout.FIXED_HEADER_INTEGERS,
        Header.FIXED_CHARS: layout.STATION_CHARS,
        Header.OPTIONAL_INTEGERS: header_integers,
        Header.ENTRY_LENGTH: layout.FIXED_BODY + entry,
        Header.ENTRY_INTEGERS: all_entry_integers,
        Header.ENTRY_FIXED_LENGTH: layout.FIXED_BODY,
        Header.ENTRY_FIXED_INTEGERS: layout.FIXED_BODY_INTEGERS,
        Header.ENTRY_RUN_LENGTH: 0,
        Header.ENTRY_RUN_INTEGERS: 0,
        Header.ENTRY_TYPE_LENGTH: entry,
        Header.ENTRY_TYPE_INTEGERS: entry_integers,
        Header.NUMBER: reports.number,
        Header.OBS_TYPE: reports.obs_type,
        Header.CHARACTERISTICS: reports.code_type | instrument << 10 | area << 26,
        Header.DATE: date,
        Header.TIME: time,
        Header.ENTRIES: reports.count,
        Header.RDB_FLAGS: reports.rdb_flags,
        Header.STATUS: reports.status,
        Header.EVENTS: reports.events,
        Header.BLACKLIST_EVENTS: 0,
        Header.BOX: 0,
        Header.SITE: 0,
        **{Header.STATION + index: chars[:, index] for index in range(layout.STATION_CHARS)},
        Header.LATITUDE: np.radians(reports.latitude),
        Header.LONGITUDE: np.radians(reports.longitude),
        Header.ALTITUDE: reports.altitude,
        Header.INSTRUMENT: instrument | phase << 10,
        Header.EVENTS_2: 0,
    }


def _body_words(batch: Batch, place: Array) -> _Words:
    data, type_part = batch.data, layout.FIXED_BODY
    words: dict[int, Array | int] = {
        Body.VARIABLE: data.variable,
        Body.COORDINATE: data.coordinate,
        Body.RDB_FLAGS: data.rdb_flags,
        Body.FLAGS: 0,
        Body.STATUS: data.status,
        Body.EVENTS: data.events,
        Body.BLACKLIST_EVENTS: 0,
        Body.NUMBER: place + 1,
        Body.LEVEL: data.level,
        Body.VALUE: data.value,
        Body.FINAL_ERROR: data.final_error,
        Body.PRESCRIBED_ERROR: data.prescribed_error,
        Body.PERSISTENCE_ERROR: data.persistence_error,
        type_part + TypePart.EVENTS_2: 0,
        type_part + TypePart.LEVEL_CODE: np.where(data.level_code < 0, MISSING, data.level_code),
    }
    if "time_shift" in data.filled():
        words[type_part + TypePart.TIME_SHIFT] = data.time_shift
    if "latitude_shift" in data.filled():
        words[type_part + TypePart.LATITUDE_SHIFT] = np.radians(data.latitude_shift)
        words[type_part + TypePart.LONGITUDE_SHIFT] = np.radians(data.longitude_shift)
    return words


def _columns(words: _Words, length: int) -> tuple[Array, Array, Array]:
    """Return a row of the constant words, the places of the others, and their values."""
    constant = np.full(256, MISSING)
    varying = sorted(word for word, value in words.items() if np.ndim(value))
    values = np.empty((len(varying), length))
    for row, word in enumerate(varying):
        values[row] = words[word]
    for word in words.keys() - varying:
        constant[word - 1] = words[word]
    return constant, np.array(varying) - 1, values


@kernel
def _lay_out(
    out: Array, starts: Array, widths: Array, constant: Array, places: Array, values: Array
) -> None:
    for row in range(len(starts)):
        start, width = starts[row], widths[row]
        for word in range(width):
            out[start + word] = constant[word]
        for index in range(len(places)):
            if places[index] < width and np.isfinite(values[index, row]):
                out[start + places[index]] = values[index, row] + 0.0
