"""Turns reports into CMA words."""

from collections.abc import Iterator, Mapping

import numpy as np

from obstream.config.feedback import AnalysisSettings
from obstream.formats.cma import layout
from obstream.formats.cma.layout import MISSING, Body, Header, RunPart, TypePart
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.batch import Batch, Reports
from obstream.model.codes import FIRST_SATELLITE, ObsType, Platform
from obstream.model.columns import Array
from obstream.model.times import packed

_PLAIN_INSTRUMENT = 32  # of SYNOP and AIREP reports (Table 6.49)
_TROPICS_DEGREES = 20
_NORTH, _SOUTH, _TROPICS = 1, 2, 3
_PIECE_WORDS, _ENTRIES_AT_ONCE = 2**16, 64  # for the second and the first level of cache
_ENTRY_NUMBER = Body.NUMBER - 1
_PLAIN_ANALYSIS = AnalysisSettings()
_SWAP = bool(np.little_endian)
_Columns = tuple[Array, Array, Array]
_Words = Mapping[int, Array | float]


def report_lengths(reports: Reports, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    run = RunPart.of(analysis)
    header, _, entry, _ = layout.shapes(analysis).T
    header, entry = layout.FIXED_HEADER + header, layout.FIXED_BODY + run.words + entry
    return header.take(reports.platform) + entry.take(reports.platform) * reports.count


def encode(batch: Batch, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    """Return the words of these reports, which have their numbers and 8-character identities."""
    return np.frombuffer(b"".join(map(bytes, pieces(batch, analysis))), layout.WORD).copy()


def pieces(batch: Batch, analysis: AnalysisSettings) -> Iterator[memoryview]:
    """Yield the same bytes in pieces that stay in the processor's cache. Each replaces the last."""
    if not len(reports := batch.reports):
        return
    header_words, run = _header_words(reports, analysis), RunPart.of(analysis)
    lengths = (Header.HEADER_LENGTH, Header.ENTRY_LENGTH)
    per_header, per_entry = (np.asarray(header_words[word], np.int64) for word in lengths)
    sizes = (per_header, per_entry, batch.bounds())
    header = _columns(header_words, len(reports))
    body = _columns(_body_words(batch, run), len(batch.data))
    out = np.empty(max(_PIECE_WORDS, int(np.max(header_words[Header.LENGTH]))), np.uint64)
    done = 0
    while done < len(reports):
        done, used = _lay_out(out, done, sizes, header, body)
        yield out[:used].view(np.uint8).data


def _header_words(reports: Reports, analysis: AnalysisSettings) -> _Words:
    run, platform = RunPart.of(analysis), Platform(reports.platform[0])
    header, header_integers, entry, entry_integers = layout.shapes(analysis).T.take(
        reports.platform, axis=1
    )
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


def _body_words(batch: Batch, run: RunPart) -> _Words:
    data, type_part = batch.data, layout.FIXED_BODY + run.words
    words: dict[int, Array | float] = {
        **{word: data.compact(name) for name, word in layout.BODY_COLUMNS.items()},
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


def _columns(words: _Words, length: int) -> _Columns:
    """Return a row of the constant words, the places of the others, and their rows of words."""
    constant = np.full(2048, MISSING)
    varying = sorted(word for word, value in words.items() if isinstance(value, np.ndarray))
    values = np.empty((len(varying), length))
    for row, word in zip(values, varying, strict=True):
        row[:] = words[word]
        _to_words(row)
    for word in words.keys() - varying:
        constant[word - 1] = words[word]
    _to_words(constant)
    return constant.view(np.uint64), np.array(varying) - 1, values.view(np.uint64)


@lean_kernel
def _to_words(values: Array) -> None:
    """In place: no negative zero, the CMA's missing value, and big-endian."""
    words = values.view(np.uint64)
    for at in range(len(values)):
        value = np.uint64(words[at]).view(np.float64)
        words[at] = _word(value + 0.0 if abs(value) < np.inf else MISSING)


@lean_kernel
def _lay_out(
    out: Array, first: int, sizes: tuple[Array, Array, Array], header: _Columns, body: _Columns
) -> tuple[int, int]:
    """Fill `out` with whole reports, as big-endian words. Returns the next, and the words used."""
    header_words, entry_words, bounds = sizes
    at = 0
    for report in range(first, len(header_words)):
        width, count = entry_words[report], bounds[report + 1] - bounds[report]
        if at + header_words[report] + width * count > len(out):
            return report, at
        _fill(out[at:], header_words[report], header, report, 1)
        at += header_words[report]
        for first_entry in range(0, count, _ENTRIES_AT_ONCE):
            entries = min(count - first_entry, _ENTRIES_AT_ONCE)
            _fill(out[at:], width, body, bounds[report] + first_entry, entries)
            for entry in range(first_entry, first_entry + entries):
                out[np.uint64(at + _ENTRY_NUMBER)] = _word(entry + 1.0)
                at += width
    return len(header_words), at


@inner_kernel
def _fill(out: Array, width: int, columns: _Columns, first: int, rows: int) -> None:
    constant, places, values = columns
    for row in range(rows):
        for word in range(width):
            out[np.uint64(row * width + word)] = constant[word]
    for index in range(len(places)):
        place = places[index]
        if place < width:
            for row in range(rows):
                out[np.uint64(row * width + place)] = values[index, np.uint64(first + row)]


@inner_kernel
def _word(value: float) -> np.uint64:
    bits = np.float64(value).view(np.uint64)
    return _reversed_bytes(bits) if _SWAP else bits


@inner_kernel
def _reversed_bytes(bits: np.uint64) -> np.uint64:
    """The compiler makes one instruction of this."""
    turned = np.uint64(0)
    for byte in range(8):
        turned |= (bits >> np.uint64(8 * byte) & np.uint64(255)) << np.uint64(56 - 8 * byte)
    return turned
