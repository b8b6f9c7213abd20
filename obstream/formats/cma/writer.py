"""Turns reports into CMA words."""

from collections.abc import Mapping

import numpy as np

from obstream.config.feedback import AnalysisSettings
from obstream.formats.cma import layout
from obstream.formats.cma.layout import MISSING, Body, Header, RunPart, TypePart
from obstream.jit import lean_kernel
from obstream.model.batch import Batch, Reports
from obstream.model.codes import FIRST_SATELLITE, ObsType, Platform
from obstream.model.columns import Array, offsets
from obstream.model.times import packed

_PLAIN_INSTRUMENT = 32  # of SYNOP and AIREP reports (Table 6.49)
_TROPICS_DEGREES = 20
_NORTH, _SOUTH, _TROPICS = 1, 2, 3
_PLAIN_ANALYSIS = AnalysisSettings()
_SWAP = bool(np.little_endian)
_Words = Mapping[int, Array | float]


def report_lengths(reports: Reports, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    run = RunPart.of(analysis)
    header, _, entry, _ = layout.shapes(analysis)[reports.platform].T
    return np.asarray(
        layout.FIXED_HEADER + header + (layout.FIXED_BODY + run.words + entry) * reports.count
    )


def encode(batch: Batch, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    """Return the words of these reports, which have their numbers and 8-character identities."""
    reports = batch.reports
    if not len(batch):
        return np.empty(0, layout.WORD)
    run = RunPart.of(analysis)
    header, _, entry, _ = layout.shapes(analysis)[reports.platform].T
    header, entry = header + layout.FIXED_HEADER, entry + layout.FIXED_BODY + run.words
    starts = offsets(report_lengths(reports, analysis))
    out = np.empty(starts[-1], np.uint64)
    _lay_out(out, starts[:-1], header, *_columns(_header_words(reports, analysis), len(reports)))
    place = np.arange(len(batch.data)) - batch.spread(batch.bounds()[:-1])
    widths = batch.spread(entry)
    entry_starts = batch.spread(starts[:-1] + header) + place * widths
    _lay_out(out, entry_starts, widths, *_columns(_body_words(batch, place, run), len(place)))
    return out.view(layout.WORD)


def _header_words(reports: Reports, analysis: AnalysisSettings) -> _Words:
    run, platform = RunPart.of(analysis), Platform(reports.platform[0])
    header, header_integers, entry, entry_integers = layout.shapes(analysis)[reports.platform].T
    all_header_integers = layout.FIXED_HEADER_INTEGERS + header_integers
    all_entry_integers = layout.FIXED_BODY_INTEGERS + run.canari + entry_integers
    date, time = packed(reports.time)
    plain = reports.obs_type <= ObsType.AIREP
    instrument = np.where(plain, _PLAIN_INSTRUMENT, reports.instrument).astype(np.int64)
    area = np.select(
        [reports.latitude >= _TROPICS_DEGREES, reports.latitude <= -_TROPICS_DEGREES],
        [_NORTH, _SOUTH],
        _TROPICS,
    )
    area[reports.platform >= FIRST_SATELLITE] = 0
    phase = np.where(reports.obs_type == ObsType.AIREP, reports.flight_phase, 0).astype(np.int64)
    chars = np.maximum(reports.station.view(np.uint8).reshape(-1, 8), ord(" "))
    return {
        Header.LENGTH: report_lengths(reports, analysis),
        Header.INTEGERS: all_header_integers + all_entry_integers * reports.count,
        Header.HEADER_LENGTH: layout.FIXED_HEADER + header,
        Header.HEADER_INTEGERS: all_header_integers,
        Header.FIXED_LENGTH: layout.FIXED_HEADER,
        Header.FIXED_INTEGERS: layout.FIXED_HEADER_INTEGERS,
        Header.FIXED_CHARS: layout.STATION_CHARS,
        Header.OPTIONAL_INTEGERS: header_integers,
        Header.ENTRY_LENGTH: layout.FIXED_BODY + run.words + entry,
        Header.ENTRY_INTEGERS: all_entry_integers,
        Header.ENTRY_FIXED_LENGTH: layout.FIXED_BODY,
        Header.ENTRY_FIXED_INTEGERS: layout.FIXED_BODY_INTEGERS,
        Header.ENTRY_RUN_LENGTH: run.words,
        Header.ENTRY_RUN_INTEGERS: int(run.canari),
        Header.ENTRY_TYPE_LENGTH: entry,
        Header.ENTRY_TYPE_INTEGERS: entry_integers,
        **{word: reports.compact(name) for name, word in layout.HEADER_COLUMNS.items()},
        Header.CHARACTERISTICS: reports.code_type | instrument << 10 | area << 26,
        Header.DATE: date,
        Header.TIME: time,
        Header.BOX: 0,
        Header.SITE: reports.compact(site) if (site := layout.SITE_COLUMNS.get(platform)) else 0,
        **{
            layout.FIXED_HEADER + word: reports.compact(name)
            for word, name in layout.HEADER_PARTS.get(platform, {}).items()
        },
        **{Header.STATION + index: chars[:, index] for index in range(layout.STATION_CHARS)},
        Header.LATITUDE: np.radians(reports.latitude),
        Header.LONGITUDE: np.radians(reports.longitude),
        Header.INSTRUMENT: instrument | phase << 10,
    }


def _body_words(batch: Batch, place: Array, run: RunPart) -> _Words:
    data, type_part = batch.data, layout.FIXED_BODY + run.words
    words: dict[int, Array | float] = {
        **{word: data.compact(name) for name, word in layout.BODY_COLUMNS.items()},
        Body.NUMBER: place + 1,
        type_part + TypePart.EVENTS_2: data.compact("events_2"),
    }
    # A satellite's group has one platform only.
    if part := layout.BODY_PARTS.get(batch.reports.platform[0]):
        return words | {type_part + word: data.compact(name) for word, name in part.items()}
    if "bias" in data.filled():
        free = layout.bias_in_second_level(data.variable)
        words[Body.SECOND_LEVEL] = np.where(free, data.bias, words[Body.SECOND_LEVEL])
    words[type_part + TypePart.LEVEL_CODE] = np.where(data.level_code < 0, MISSING, data.level_code)
    if "time_shift" in data.filled():
        words[type_part + TypePart.TIME_SHIFT] = data.time_shift
    if "latitude_shift" in data.filled():
        words[type_part + TypePart.LATITUDE_SHIFT] = np.radians(data.latitude_shift)
        words[type_part + TypePart.LONGITUDE_SHIFT] = np.radians(data.longitude_shift)
    return words


def _columns(words: _Words, length: int) -> tuple[Array, Array, Array]:
    """Return a row of the constant words, the places of the others, and their values."""
    constant = np.full(2048, MISSING)
    varying = sorted(word for word, value in words.items() if np.ndim(value))
    values = np.empty((len(varying), length))
    for row, word in enumerate(varying):
        values[row] = words[word]
    for word in words.keys() - varying:
        constant[word - 1] = words[word]
    constant[np.isnan(constant)] = MISSING
    return constant.astype(layout.WORD).view(np.uint64), np.array(varying) - 1, values


@lean_kernel
def _lay_out(
    out: Array, starts: Array, widths: Array, constant: Array, places: Array, values: Array
) -> None:
    """`out` and `constant` are big-endian words, seen as integers."""
    for row in range(len(starts)):
        entry = out[starts[row] : starts[row] + widths[row]]
        for word in range(len(entry)):
            entry[word] = constant[word]
        for index in range(len(places)):
            if places[index] < len(entry) and np.isfinite(values[index, row]):
                bits = np.float64(values[index, row] + 0.0).view(np.uint64)
                entry[np.uint64(places[index])] = _reversed_bytes(bits) if _SWAP else bits


@lean_kernel
def _reversed_bytes(bits: np.uint64) -> np.uint64:
    """The compiler makes one instruction of this."""
    turned = np.uint64(0)
    for byte in range(8):
        turned |= (bits >> np.uint64(8 * byte) & np.uint64(255)) << np.uint64(56 - 8 * byte)
    return turned
