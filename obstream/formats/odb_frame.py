"""Encodes one frame of ODB-2 with the compiled library behind pyodc's `codc`.

`codc.encode_odb` wants a pandas frame and measures every string in Python, so the NumPy columns
go to the library's C interface directly.
"""

import hashlib
import struct
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from codc import DataType
from codc.lib import ffi, lib

from obstream.formats.odb_codes import Members
from obstream.model.columns import Array

MAX_ROWS = 2**15  # a frame has room for 65536 different strings
MISSING_INTEGER, MISSING_REAL = 2147483647, -2147483647.0
_HEADER_ROOM = 2**16
# Magic, byte order and version; the header's MD5; the header's length.
_LEAD = struct.Struct("=21s32si")
# The header's sizes, its row count and its empty list of flags come before its properties.
_PROPERTIES_AT = 28


class Column(NamedTuple):
    """`kind` is INTEGER, REAL, STRING or BITFIELD. NaN is missing."""

    kind: str
    values: Array
    members: Members = ()

    def stored(self) -> "Column":
        """Convert to what the library reads: cells of 8 bytes, with its own missing values."""
        values = self.values
        if self.kind == "STRING":
            longest = int(np.strings.str_len(values).max(initial=1))
            values = values.astype(f"S{-(-longest // 8) * 8}")
        elif self.kind == "REAL":
            values = np.where(np.abs(values) < 3.4e38, values.astype(float), MISSING_REAL)
        else:
            if values.dtype.kind == "f":
                fits = np.abs(values) < MISSING_INTEGER
                values = np.where(fits, values.astype(float), MISSING_INTEGER)
            values = values.astype(np.int64)
        return self._replace(values=values)


def encode(columns: Mapping[str, Column], rows: int) -> bytes:
    """Encode `stored` columns. One with a single value holds it in every row."""
    # The library keeps this for each thread, and would take the integers for reals.
    lib.odc_integer_behaviour(lib.ODC_INTEGERS_AS_LONGS)
    handle = ffi.new("odc_encoder_t**")
    lib.odc_new_encoder(handle)
    encoder = ffi.gc(handle[0], lib.odc_free_encoder)
    lib.odc_encoder_set_row_count(encoder, rows)
    lib.odc_encoder_set_rows_per_frame(encoder, rows)
    arrays = [np.ascontiguousarray(np.broadcast_to(c.values, rows)) for c in columns.values()]
    for index, ((name, column), array) in enumerate(zip(columns.items(), arrays, strict=True)):
        lib.odc_encoder_add_column(encoder, name.encode(), DataType[column.kind])
        cells = ffi.cast("void*", array.ctypes.data)
        lib.odc_encoder_column_set_data_array(encoder, index, array.itemsize, array.itemsize, cells)
        for member, width in column.members:
            lib.odc_encoder_column_add_bitfield(encoder, index, member.encode(), width)
    room = np.empty(_HEADER_ROOM + 3 * sum(array.nbytes for array in arrays), np.uint8)
    length = ffi.new("long*")
    lib.odc_encode_to_buffer(encoder, ffi.cast("void*", room.ctypes.data), len(room), length)
    return _without_library_version(room[: length[0]].tobytes())


def _without_library_version(frame: bytes) -> bytes:
    """Replace the frame's properties, which the library stamps with its version."""
    start, checksum, length = _LEAD.unpack_from(frame)
    header = frame[_LEAD.size : _LEAD.size + length]
    if _md5(header) != checksum:
        raise ValueError("this version of odc writes an unknown header; install odclib 1.6")
    at = _PROPERTIES_AT + 4
    for _ in range(2 * struct.unpack_from("=i", header, _PROPERTIES_AT)[0]):
        at += 4 + struct.unpack_from("=i", header, at)[0]
    properties = struct.pack("=ii7si8s", 1, 7, b"encoder", 8, b"obstream")
    header = header[:_PROPERTIES_AT] + properties + header[at:]
    return _LEAD.pack(start, _md5(header), len(header)) + header + frame[_LEAD.size + length :]


def _md5(header: bytes) -> bytes:
    return hashlib.md5(header, usedforsecurity=False).hexdigest().encode()
