"""GRIB messages that claim more than they hold, and their refusal."""

import struct
import tempfile
from pathlib import Path

from obstream.errors import FormatError
from obstream.formats.grib import GribReader


def claiming(columns: int, rows: int, values: int = 0, gaussian: int = 0) -> bytes:
    """Write a constant 2 m temperature in edition 2, which has 179 bytes on any grid."""
    points = columns * rows
    corners = struct.pack(">IIBIIII", 60 * 10**6, 0, 48, 40 * 10**6, 20 * 10**6, 1, gaussian or 1)
    grid = b"\6" + bytes(15) + struct.pack(">IIII", columns, rows, 0, 0) + corners + b"\0"
    product = bytes([0, 0, 2, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 103, 0, 0, 0, 0, 2]) + b"\xff" * 6
    sections = {
        1: struct.pack(">HHBBBH7B", 98, 0, 4, 0, 1, 2024, 1, 15, 12, 0, 0, 0, 1),
        3: struct.pack(">BIHH", 0, points, 0, 40 if gaussian else 0) + grid,
        4: bytes(4) + product,
        5: struct.pack(">IHf6x", values or points, 0, 280),
        6: b"\xff",
        7: b"",
    }
    body = b"".join(struct.pack(">IB", len(s) + 5, number) + s for number, s in sections.items())
    return b"GRIB\0\0\0\2" + (len(body) + 20).to_bytes(8) + body + b"7777"


def grib_reasons(_decoder: object, data: bytes) -> list[str]:
    """Read the bytes as a first guess, and return the reasons for what is not used."""
    with tempfile.TemporaryDirectory() as folder, GribReader(30) as reader:
        Path(folder, "fields").write_bytes(data)
        listing = reader.listing(Path(folder, "fields"))
        try:
            for field in listing.fields:
                reader.values(field)
        except FormatError as error:
            return [str(error)]
    return [reason for reason in (listing.fault, *listing.passed_over) if reason]
