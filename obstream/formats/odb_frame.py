"""Encodes one frame of ODB-2, with the codecs that ECMWF's library odc would choose.

A row is stored from its first changed column on, behind that column's number. So a report's
columns lead, and are coded once for all its data.
"""

import hashlib
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from obstream.formats.odb_codes import Members
from obstream.model.columns import Array, offsets, run_starts
from obstream.model.gather import copy_runs

MAX_ROWS = 2**15  # a frame has room for 65536 different strings
MISSING_INTEGER, MISSING_REAL = 2147483647, -2147483647.0
_KINDS = {"INTEGER": 1, "REAL": 2, "STRING": 3, "BITFIELD": 4}
_MAGIC = b"\xff\xffODA" + struct.pack("<3i", 1, 0, 5)  # with the byte order, and the version 0.5
_MISSING_SHORT_REAL = np.finfo(np.float32).min
_STATISTICS = struct.Struct("<i3d")  # whether any is missing; the least, greatest and missing value
_NO_CELLS = np.empty(0, np.uint8)


class Column(NamedTuple):
    """`kind` is INTEGER, REAL, STRING or BITFIELD. NaN is missing. One value stands for all."""

    kind: str
    values: Array
    members: Members = ()

    def take(self, rows: Array | slice) -> "Column":
        """Return these rows."""
        return self if self.values.size == 1 else self._replace(values=self.values[rows])

    def stored(self) -> "Column":
        """Put in ODB's missing values, and pad texts to multiples of 8 bytes."""
        values = self.values.ravel()
        if self.kind == "STRING":
            longest = int(np.strings.str_len(values).max(initial=1))
            return self._replace(values=values.astype(f"S{-(-longest // 8) * 8}"))
        if ((bits := values.view(f"u{values.itemsize}")) == bits[:1]).all():
            values = values[:1]
        if self.kind == "REAL":
            values = _within(values, 3.4e38, MISSING_REAL)
        elif values.dtype.kind == "f":
            values = _within(values, MISSING_INTEGER, MISSING_INTEGER).astype(np.int32)
        return self._replace(values=values)


def _within(values: Array, limit: float, missing: float) -> Array:
    fits, reals = np.abs(values) < limit, values.astype(float, copy=False)
    return reals if fits.all() else np.where(fits, reals, missing)


class _Coded(NamedTuple):
    """A column in one of ODB's codecs."""

    codec: str
    parameters: bytes
    cells: Array = _NO_CELLS  # a constant has none

    @property
    def width(self) -> int:
        """The bytes that it takes in a row."""
        return self.cells.itemsize if len(self.cells) else 0


def encode(header: Mapping[str, Column], counts: Array, body: Mapping[str, Column]) -> bytes:
    """Encode the `stored` columns of some reports, and of the data, of which each has `counts`."""
    columns, bounds = {**header, **body}, offsets(counts)
    coded = [_CODERS[column.kind](column.values) for column in columns.values()]
    count = int(bounds[-1])
    first = len(header) + _first_changed(list(body.values()), count)
    of_report = _first_changed(list(header.values()), len(counts))
    first[bounds[:-1]] = np.where(of_report < len(header), of_report, first[bounds[:-1]])

    skipped = offsets(np.array([column.width for column in coded]))[first]
    heads, bodies = _rows(coded[: len(header)], len(counts)), _rows(coded[len(header) :], count)
    head_sizes = (heads.shape[1] - skipped).clip(0)
    body_sizes = heads.shape[1] + bodies.shape[1] - skipped - head_sizes
    starts = offsets(2 + head_sizes + body_sizes)
    data, starts = np.empty(starts[-1], np.uint8), starts[:-1]
    data[starts], data[starts + 1] = first >> 8, first & 255
    _put_ends(data, starts[bounds[:-1]] + 2, heads, head_sizes[bounds[:-1]])
    _put_ends(data, starts + 2 + head_sizes, bodies, body_sizes)

    # The data's size, the unused size of the frame before, the rows, no flags, and one property.
    parts = [struct.pack("<3q2i", len(data), 0, count, 0, 1), _text("encoder"), _text("obstream")]
    parts += [_integer(len(columns)), *map(_description, columns, columns.values(), coded)]
    described = b"".join(parts)
    checksum = hashlib.md5(described, usedforsecurity=False).hexdigest()
    return b"".join([_MAGIC, _text(checksum), _text(described), data.data])


def _first_changed(columns: list[Column], count: int) -> Array:
    """Return the first column in which each row differs from the one before, or their number."""
    first = np.full(count, len(columns), np.int16)
    for index, column in reversed(list(enumerate(columns))):
        if len(values := column.values) > 1:
            changed = run_starts(values.view(np.int64) if column.kind == "REAL" else values)
            first -= changed * (first - np.int16(index))
    first[0] = 0
    return first


def _rows(columns: list[_Coded], count: int) -> Array:
    """Lay the columns' cells side by side, as a matrix of bytes."""
    cells = [column.cells for column in columns if column.width]
    rows = np.empty(count, [(str(place), values.dtype) for place, values in enumerate(cells)])
    for place, values in enumerate(cells):
        rows[str(place)] = values
    return rows.view(np.uint8).reshape(count, -1) if cells else np.empty((count, 0), np.uint8)


def _put_ends(data: Array, to: Array, rows: Array, sizes: Array) -> None:
    """Copy the last so many bytes of each row."""
    copy_runs(data, to, rows.ravel(), np.arange(1, len(rows) + 1) * rows.shape[1] - sizes, sizes)


def _description(name: str, column: Column, coded: _Coded) -> bytes:
    return _declaration(name, column.kind, column.members) + _text(coded.codec) + coded.parameters


@lru_cache(maxsize=256)
def _declaration(name: str, kind: str, members: Members) -> bytes:
    parts = [_text(name), _integer(_KINDS[kind])]
    if kind == "BITFIELD":
        count = _integer(len(members))
        parts += [count, *(_text(member) for member, _ in members)]
        parts += [count, *(_integer(bits) for _, bits in members)]
    return b"".join(parts)


def _extremes(values: Array, missing: float) -> tuple[Array | None, float, float, bytes]:
    """Return which values are missing if any, the least and greatest other, and all in bytes."""
    absent = values == missing
    known = values[~absent] if (some := bool(absent.any())) else values
    # By their places, so that of 0.0 and -0.0 the first counts.
    least, most = known[[known.argmin(), known.argmax()]].tolist() if len(known) else [missing] * 2
    return absent if some else None, least, most, _STATISTICS.pack(some, least, most, missing)


def _code_integers(values: Array) -> _Coded:
    absent, least, most, statistics = _extremes(values, MISSING_INTEGER)
    if least == most and absent is None:
        return _Coded("constant", statistics)
    for bits in (8, 16):
        if most - least + (absent is not None) < 2**bits:
            cells = (values - least).astype(f"<u{bits // 8}")
            if absent is None:
                return _Coded(f"int{bits}", statistics, cells)
            cells[absent] = 2**bits - 1
            codec = "constant_or_missing" if least == most else f"int{bits}_missing"
            return _Coded(codec, statistics, cells)
    return _Coded("int32", statistics, values.astype("<i4"))


def _code_reals(values: Array) -> _Coded:
    absent, least, most, statistics = _extremes(values, MISSING_REAL)
    if least != most:
        cells = values.astype("<f4")
        if absent is not None:
            cells[absent] = _MISSING_SHORT_REAL
        return _Coded("short_real2", statistics, cells)
    if absent is None:
        return _Coded("constant", statistics)
    return _Coded("real_constant_or_missing", statistics, absent * np.uint8(255))


def _code_strings(values: Array) -> _Coded:
    places: dict[bytes, int] = {}
    firsts = np.flatnonzero(run_starts(values))
    texts = [text.partition(b"\0")[0] for text in values[firsts].tolist()]
    which = [places.setdefault(text, len(places)) for text in texts]
    # The last text stands in the place of the least value, where a constant is read from.
    statistics = struct.pack("<i8s2d", False, texts[-1], MISSING_REAL, MISSING_REAL)
    if len(places) == 1 and values.itemsize == 8:
        return _Coded("constant_string", statistics)
    table = [_text(text) + struct.pack("<2i", 0, place) for text, place in places.items()]
    bits = 8 if len(places) < 256 else 16
    cells = np.repeat(np.array(which, f"<u{bits // 8}"), np.diff(firsts, append=len(values)))
    return _Coded(f"int{bits}_string", b"".join([statistics, _integer(len(table)), *table]), cells)


_CODERS = {
    "INTEGER": _code_integers,
    "BITFIELD": _code_integers,
    "REAL": _code_reals,
    "STRING": _code_strings,
}


def _integer(value: int) -> bytes:
    return struct.pack("<i", value)


def _text(text: str | bytes) -> bytes:
    encoded = text.encode() if isinstance(text, str) else text
    return _integer(len(encoded)) + encoded
