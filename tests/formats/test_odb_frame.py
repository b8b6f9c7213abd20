"""Frames of ODB-2, against those that ECMWF's library odc makes of the same columns."""

import hashlib
import struct

import numpy as np
import pytest
from codc import DataType
from codc.lib import ffi, lib

from obstream.formats.odb_frame import Column, encode

LEAD = struct.Struct("<21s32si")


def by_odc(columns, rows):
    lib.odc_integer_behaviour(lib.ODC_INTEGERS_AS_LONGS)
    handle = ffi.new("odc_encoder_t**")
    lib.odc_new_encoder(handle)
    encoder = ffi.gc(handle[0], lib.odc_free_encoder)
    lib.odc_encoder_set_row_count(encoder, rows)
    lib.odc_encoder_set_rows_per_frame(encoder, rows)
    arrays = [np.broadcast_to(column.values, rows).copy() for column in columns.values()]
    arrays = [a if a.dtype.kind in "fS" else a.astype(np.int64) for a in arrays]  # odc takes longs
    for index, ((name, column), array) in enumerate(zip(columns.items(), arrays, strict=True)):
        lib.odc_encoder_add_column(encoder, name.encode(), DataType[column.kind])
        cells = ffi.cast("void*", array.ctypes.data)
        lib.odc_encoder_column_set_data_array(encoder, index, array.itemsize, array.itemsize, cells)
        for member, width in column.members:
            lib.odc_encoder_column_add_bitfield(encoder, index, member.encode(), width)
    room, length = np.empty(2**22, np.uint8), ffi.new("long*")
    lib.odc_encode_to_buffer(encoder, ffi.cast("void*", room.ctypes.data), len(room), length)
    return with_our_name(room[: length[0]].tobytes())


def with_our_name(frame):
    """Replace the value of the property `encoder`, which is the library's version."""
    start, _, length = LEAD.unpack_from(frame)
    header = frame[LEAD.size :][:length]
    at = header.index(b"encoder") + 7
    end = at + 4 + int.from_bytes(header[at : at + 4], "little")
    header = header[:at] + b"\x08\0\0\0obstream" + header[end:]
    checksum = hashlib.md5(header).hexdigest().encode()
    return LEAD.pack(start, checksum, len(header)) + header + frame[LEAD.size + length :]


def random_column(random, rows):
    kind = str(random.choice(["INTEGER", "REAL", "STRING", "BITFIELD"]))
    if kind == "STRING":
        form = random.choice([b"%d", b"%8d", b"station %d"])
        pool = [form % n for n in range(random.choice([1, 2, 255, 256]))]
    elif kind == "REAL":
        pool = random.choice([0.0, -0.0, 1.5, 1 + 1e-12, 1, -273.15, 1e-45, 1e39, np.nan], 3)
    else:
        span = random.choice([0, 1, 254, 255, 256, 65534, 65535, 65536, 2**30])
        pool = random.choice([0, 7, -300]) + np.array([0, span, np.nan])[: random.integers(2, 4)]
    pool = np.array(pool)[:: random.choice([1, 1, 1, -1000])]
    values = np.resize(pool, rows) if random.random() < 0.3 else random.choice(pool, rows)
    values = np.repeat(values, random.choice([1, 1, 5]))[:rows]
    return Column(kind, values, (("one", 1), ("rest", 30)) if kind == "BITFIELD" else ()).stored()


@pytest.mark.parametrize("seed", range(60))
def test_a_frame_has_the_bytes_that_odc_gives_it(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(1, 4, random.choice([1, 3, 300]))
    owner = np.repeat(np.arange(len(counts)), counts)
    header = {f"h{n}": random_column(random, len(counts)) for n in range(random.integers(1, 9))}
    body = {f"b{n}": random_column(random, len(owner)) for n in range(random.integers(1, 9))}
    columns = {name: column.take(owner) for name, column in header.items()} | body
    assert encode(header, counts, body) == by_odc(columns, len(owner))


@pytest.mark.parametrize("kind", ["INTEGER", "BITFIELD", "REAL"])
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, np.int32, np.int64, np.float32])
@pytest.mark.parametrize("bits", [7, 15, 30])
def test_a_narrow_column_may_span_its_whole_range(kind, dtype, bits):
    low, high = -(2**bits), 2**bits - 1
    if np.issubdtype(dtype, np.integer):
        low, high = max(low, np.iinfo(dtype).min), min(high, np.iinfo(dtype).max)
    members = (("all", 31),) if kind == "BITFIELD" else ()
    column = Column(kind, np.array([high, low, 0, 0, high], dtype), members).stored()
    header, body, counts = {"h": column}, {"b": column}, np.ones(5, int)
    assert encode(header, counts, body) == by_odc(header | body, 5)
