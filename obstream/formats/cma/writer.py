"""Turns reports into CMA words."""

from collections.abc import Mapping

import numpy as np

from obstream.config.feedback import AnalysisSettings
from obstream.formats.cma import layout, reason_words, satellite_codes
from obstream.formats.cma.layout import MISSING, Body, Header, RunPart, TypePart
from obstream.jit import inner_kernel, lean_kernel, memcpy
from obstream.model import passed_on
from obstream.model.batch import Batch, Reports
from obstream.model.codes import ObsType, Platform, is_satellite
from obstream.model.columns import Array
from obstream.model.times import packed

_PLAIN_INSTRUMENT = 32  # of SYNOP and AIREP reports (Table 6.49)
_TROPICS_DEGREES = 20
_NORTH, _SOUTH, _TROPICS = 1, 2, 3
_WIDEST = 2048  # words; the settings allow no header or entry to come near it
_TILE_ROWS = 32
_ENTRY_NUMBER = Body.NUMBER - 1
_PLAIN_ANALYSIS = AnalysisSettings()
_SWAP = bool(np.little_endian)
_Columns = tuple[Array, Array, Array]
_Words = Mapping[int, Array | float]


def report_lengths(reports: Reports, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    """Return each report's length in words, with its entries."""
    run = RunPart.of(analysis)
    header, _, entry, _ = layout.shapes(analysis).T
    header, entry = layout.FIXED_HEADER + header, layout.FIXED_BODY + run.words + entry
    return header.take(reports.platform) + entry.take(reports.platform) * reports.count


def encode(batch: Batch, analysis: AnalysisSettings = _PLAIN_ANALYSIS) -> Array:
    """Return the words of these reports, which have their numbers and 8-character identities."""
    size = int(report_lengths(batch.reports, analysis).sum())
    out = np.empty(size + _WIDEST, layout.WORD)
    if size:
        Encoder(batch, analysis).fill(out.view(np.uint8).data)
    return out[:size]


class Encoder:
    """Gives the same bytes as `encode` piece by piece, for a batch that is not empty."""

    def __init__(self, batch: Batch, analysis: AnalysisSettings) -> None:
        words = _header_words(batch.reports, analysis)
        lengths = (Header.HEADER_LENGTH, Header.ENTRY_LENGTH)
        per_header, per_entry = (np.asarray(words[word], np.int64) for word in lengths)
        self._sizes = (per_header, per_entry, batch.bounds())
        self._header = _columns(words, len(batch), int(per_header.max()))
        body = _body_words(batch, RunPart.of(analysis))
        self._body = _columns(body, len(batch.data), int(per_entry.max()))
        self._next = (0, -1)

    def fill(self, room: memoryview) -> int:
        """Write into a room of over 16 KiB, and return how many bytes: 0 when all are out."""
        out = np.frombuffer(room, np.uint64)
        self._next, used = _lay_out(out, self._next, self._sizes, self._header, self._body)
        return used * out.itemsize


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
    area = np.where(reports.latitude >= _TROPICS_DEGREES, _NORTH, _TROPICS)
    area[reports.latitude <= -_TROPICS_DEGREES] = _SOUTH
    area[is_satellite(reports.platform)] = 0
    phase = np.where(reports.obs_type == ObsType.AIREP, reports.flight_phase, 0).astype(np.int64)
    chars = np.maximum(reports.station.view(np.uint8).reshape(-1, 8), ord(" "))
    events_2, blacklist_events = reason_words.pack(reports)
    characteristics, specification = satellite_codes.pack(reports)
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
        Header.EVENTS_2: events_2,
        Header.BLACKLIST_EVENTS: blacklist_events,
        Header.CHARACTERISTICS: reports.code_type | instrument << 10 | area << 26 | characteristics,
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
        Header.INSTRUMENT: instrument | phase << 10 | specification,
        **_passed_on_words(reports, platform),
    }


def _passed_on_words(reports: Reports, platform: Platform) -> _Words:
    if "passed_on" not in reports.filled():
        return {}
    words = (layout.FIXED_HEADER + word for word in passed_on.WORDS.get(platform, ()))
    return dict(zip(words, passed_on.unpack(reports.passed_on).T, strict=False))


def _body_words(batch: Batch, run: RunPart) -> _Words:
    data, type_part = batch.data, layout.FIXED_BODY + run.words
    events_2, blacklist_events = reason_words.pack(data)
    words: dict[int, Array | float] = {
        **{word: data.compact(name) for name, word in layout.BODY_COLUMNS.items()},
        Body.BLACKLIST_EVENTS: blacklist_events,
        type_part + TypePart.EVENTS_2: events_2,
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
    if "bias" in data.filled() and batch.reports.platform[0] == Platform.OCCULTATION:
        words[type_part + layout.OCCULTATION_BIAS] = data.bias
    if "latitude_shift" in data.filled():
        words[type_part + TypePart.LATITUDE_SHIFT] = np.radians(data.latitude_shift)
        words[type_part + TypePart.LONGITUDE_SHIFT] = np.radians(data.longitude_shift)
    return words


def _columns(words: _Words, length: int, width: int) -> _Columns:
    """Return a tile of rows with the constant words, the places of the others, and their words."""
    varying = sorted(
        w for w, value in words.items() if w <= width and isinstance(value, np.ndarray)
    )
    values, constant = np.empty((len(varying), length)), np.full(width, MISSING)
    for row, word in zip(values, varying, strict=True):
        row[:] = words[word]
        _to_words(row)
    for word in words.keys() - varying:
        if word <= width:
            constant[word - 1] = words[word]
    _to_words(constant)
    tile = np.repeat(constant.view(np.uint64)[None], _TILE_ROWS, axis=0)
    return tile, np.array(varying) - 1, values.view(np.uint64)


@lean_kernel
def _to_words(values: Array) -> None:
    """In place: no negative zero, the CMA's missing value, and big-endian."""
    words = values.view(np.uint64)
    for at in range(len(values)):
        value = np.uint64(words[at]).view(np.float64)
        words[at] = _word(value + 0.0 if abs(value) < np.inf else MISSING)


@lean_kernel
def _lay_out(
    out: Array,
    start: tuple[int, int],
    sizes: tuple[Array, Array, Array],
    header: _Columns,
    body: _Columns,
) -> tuple[tuple[int, int], int]:
    """Start at a report's entry, or at -1 for its header. Returns the next, and the words used."""
    header_words, entry_words, bounds = sizes
    (report, entry), at, widest = start, 0, max(header[0].shape[1], body[0].shape[1])
    while report < len(header_words) and at + widest <= len(out):
        if entry < 0:
            _fill(out, at, header_words[report], header, report, 1)
            at, entry = at + header_words[report], 0
        else:
            row, width = bounds[report] + entry, entry_words[report]
            fitting = _TILE_ROWS if at + _TILE_ROWS * widest <= len(out) else 1
            rows = min(bounds[report + 1] - row, _TILE_ROWS - row % _TILE_ROWS, fitting)
            _fill(out, at, width, body, row, rows)
            for _ in range(rows):
                out[np.uint64(at + _ENTRY_NUMBER)] = _word(entry + 1.0)
                at, entry = at + width, entry + 1
        if entry == bounds[report + 1] - bounds[report]:
            report, entry = report + 1, -1
    return (report, entry), at


@inner_kernel
def _fill(out: Array, at: int, width: int, columns: _Columns, row: int, rows: int) -> None:
    """Rows come in order. They are put together some at a time, a column after the other."""
    tile, places, values = columns
    if row % _TILE_ROWS == 0:
        for index in range(len(places)):
            place = np.uint64(places[index])
            for tile_row in range(min(_TILE_ROWS, values.shape[1] - row)):
                tile[tile_row, place] = values[index, np.uint64(row + tile_row)]
    source = tile.ctypes.data + row % _TILE_ROWS * tile.strides[0]
    target, size = out.ctypes.data + at * out.itemsize, width * out.itemsize
    if width == tile.shape[1]:
        size, rows = rows * size, 1
    for index in range(rows):
        memcpy(target + index * size, source + index * tile.strides[0], size)


@inner_kernel
def _word(value: float) -> np.uint64:
    bits = np.float64(value).view(np.uint64)
    return reversed_bytes(bits) if _SWAP else bits


@inner_kernel
def reversed_bytes(bits: np.uint64) -> np.uint64:
    """Reverse a word's bytes. The compiler makes one instruction of this."""
    turned = np.uint64(0)
    for byte in range(8):
        turned |= (bits >> np.uint64(8 * byte) & np.uint64(255)) << np.uint64(56 - 8 * byte)
    return turned
