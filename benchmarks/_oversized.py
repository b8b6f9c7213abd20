"""An input beyond each limit. Run alone, this prints what refusing each one cost, as JSON."""

import bz2
import gzip
import io
import json
import lzma
import resource
import struct
import sys
import tarfile
import time
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing

import msgpack
import numpy as np

from benchmarks._oversized_grib import claiming, grib_reasons
from obstream.config.loader import load_settings
from obstream.errors import FormatError
from obstream.formats import archive, wire
from obstream.formats.bufr.sections import pack_descriptors
from obstream.formats.files import read_blocks
from obstream.handlers.arrival.steps import Decoder
from obstream.model.bulletin import MAX_BULLETIN_BYTES, Bulletin
from obstream.model.reports_record import ReportsRecord
from obstream.stream.logs.bulletin_record import unpacked
from obstream.stream.window import Window

MEMORY_CAP_BYTES = 10**9
_SETTINGS = load_settings(None, ())
_REPORT = (1001, 1002, 4001, 4002, 4003, 4004, 4005, 5002, 6002, 12101)
_WIDTHS = (7, 10, 12, 4, 6, 5, 6, 15, 16, 16)


def message(
    descriptors: Sequence[int], data: bytes = bytes(2), subsets: int = 1, packed: bool = False
) -> bytes:
    first = bytes([0, 0, 74, 0, 0, 0, 0, 0, 0, 0, 36, 0, 7, 232, 1, 15, 12, 0, 0])
    third = b"\0" + subsets.to_bytes(2) + bytes([128 + 64 * packed]) + pack_descriptors(descriptors)
    body = b"".join((len(part) + 3).to_bytes(3) + part for part in (first, third, b"\0" + data))
    return b"BUFR" + (len(body) + 12).to_bytes(3) + b"\4" + body + b"7777"


def daily_reports(days: range) -> bytes:
    """Write one station's reports at noon of so many days after 1 January 1970."""
    bits = "".join(
        f"{value:0{width}b}"
        for date in np.array(days, "datetime64[D]").tolist()
        for value, width in zip(
            (10, 384, *date.timetuple()[:3], 12, 0, 14250, 19340, 28000), _WIDTHS, strict=True
        )
    )
    data = (int(bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
    return message(_REPORT, data, len(days))


def tar_of(members: dict[str, bytes], form: int = tarfile.GNU_FORMAT) -> bytes:
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", format=form) as file:
        for name, data in members.items():
            header = tarfile.TarInfo(name)
            header.size = len(data)
            file.addfile(header, io.BytesIO(data))
    return buffer.getvalue()


def zip_of(members: dict[str, bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as file:
        for name, data in members.items():
            file.writestr(name, data)
    return buffer.getvalue()


def _bomb(compress: Callable[[bytes], bytes]) -> bytes:
    """Return streams in a row that hold 2 GiB."""
    return compress(_GOOD + bytes(2**22)) * 512


def _xz(data: bytes) -> bytes:
    return lzma.compress(data, preset=0)


def _zip_bomb() -> bytes:
    """Return 500 members of 4 MiB, without the directory."""
    return zip_of({"a": _GOOD + bytes(2**22)}).partition(b"PK\1\2")[0] * 500


def _empty_members() -> bytes:
    return gzip.compress(tar_of({"a": b""})[:512] * 4000) * 500


def _nested(depth: int) -> bytes:
    return zip_of({"a": _nested(depth - 1)}) if depth else _GOOD


def _reasons(reports_record: ReportsRecord) -> list[str]:
    return [item.reason for item in reports_record.quarantined]


def _record(decoder: Decoder, data: bytes) -> list[str]:
    return _reasons(decoder.process(list(unpacked(Bulletin(data)))))


def _file(decoder: Decoder, data: bytes) -> list[str]:
    return [bulletin.fault for bulletin in read_blocks([data]) if bulletin.fault]


def _reports_record(decoder: Decoder, data: bytes) -> list[str]:
    try:
        wire.decode(data)
    except FormatError as error:
        return [str(error)]
    return []


def _live(decoder: Decoder, data: bytes) -> list[str]:
    window = _FULL.pop()
    window.add(decoder.process([Bulletin(data)]), 1)
    return [item.reason for items in window.outbox if isinstance(items, list) for item in items]


_FULL: list[Window] = []


def _beyond_a_full_window() -> bytes:
    count, window = _SETTINGS.window.max_open_cycles, Window(_SETTINGS)
    filling = [Bulletin(daily_reports(range(at, at + 500))) for at in range(0, count, 500)]
    with closing(Decoder(_SETTINGS)) as decoder:
        window.add(decoder.process(filling), 0)
    _FULL.append(window)
    return daily_reports(range(count, count + 1000))


def _many_rows() -> bytes:
    fields = msgpack.unpackb(wire.encode(ReportsRecord()))
    columns = {name: ["<i8", bytes(8)] for name in ("time", "offset", "received_ms", "count")}
    return bytes(msgpack.packb(fields | {"reports": {"rows": 50_000_000, "columns": columns}}))


def _false_frames() -> bytes:
    frame = struct.pack(">4sIqHHI", b"\x1eOBS", 0, 0, 0, 0, 2**23)
    return b"".join(archive.encode([])) + frame * 40_000 + bytes(2**23)


_GOOD = daily_reports(range(1))
_GROWTH = "limit of 200 times"
_NESTED = [*(100001 + 1000 * n for n in range(40, 0, -1)), 12101]
_Case = tuple[Callable[[Decoder, bytes], list[str]], Callable[[], bytes], str]
# How it comes in, the input, and the words that must be in every reason.
CASES: dict[str, _Case] = {
    "bulletin size": (_record, lambda: bytes(MAX_BULLETIN_BYTES + 1), "bytes in a bulletin"),
    "65,535 subsets, 10,000 times": (
        _record,
        lambda: message(_REPORT, bytes(20), 65535, True) * 10_000,
        "one subset for each byte",
    ),
    "7 million values, 100 times": (
        _record,
        lambda: message([101000, 31002, 1001], b"\x05\x00" + bytes(6000), 6000, True) * 100,
        "200 for each byte",
    ),
    "replication count": (
        _record,
        lambda: message([102000, 31002, 101040, 31031], b"\xff\xff" + bytes(330_000)),
        "2000000 values in a subset",
    ),
    "replicated operators, 1,000 times": (
        _record,
        lambda: message([102000, 31002, 101255, 235000], b"\xff\xff") * 1000,
        "200 for each byte",
    ),
    "replication depth": (_record, lambda: message(_NESTED), "deeper than the limit of 32"),
    "expanded descriptors, 1,000 templates": (
        _record,
        lambda: b"".join(
            message([103255, 102200 + n // 50, 101200 + n % 50, 12101]) for n in range(1000)
        ),
        "100000 expanded descriptors",
    ),
    "30,000 sequences": (_record, lambda: message([307080] * 30_000), "expanded descriptors"),
    "8 million descriptors": (
        _record,
        lambda: message(np.full(8_000_000, 12101)),
        "100000 expanded descriptors",
    ),
    "new reference values": (
        _record,
        lambda: message([203010, 102200, 101200, 12101]),
        "1000 new reference values",
    ),
    "broken messages in a row": (
        _record,
        lambda: b"BUFR\0\0\0\4" * 2**17,
        "1000 broken BUFR messages in a row",
    ),
    "gzip record": (_record, lambda: gzip.compress(bytes(2**24)) * 64, "limit of 50 times"),
    "gzip file": (_file, lambda: gzip.compress(_GOOD + b"A" * 2**24) * 64, "limit of 200 times"),
    "bzip2 file": (_file, lambda: _bomb(bz2.compress), _GROWTH),
    "xz file": (_file, lambda: _bomb(_xz), _GROWTH),
    "zip file": (_file, _zip_bomb, _GROWTH),
    "tar of bombs": (
        _file,
        lambda: tar_of(dict.fromkeys(map(str, range(100)), _bomb(bz2.compress))),
        _GROWTH,
    ),
    "zip in zip": (_file, lambda: zip_of(dict.fromkeys("abc", _zip_bomb())), _GROWTH),
    "2 million empty members": (_file, _empty_members, _GROWTH),
    "nested containers": (_file, lambda: _nested(100), "limit of 4 containers"),
    "bzip2 record": (_record, lambda: _bomb(bz2.compress), "limit of 50 times"),
    "xz record": (_record, lambda: _bomb(_xz), "limit of 50 times"),
    "zip record": (_record, _zip_bomb, "limit of 50 times"),
    "tar record": (_record, lambda: tar_of({"a": _bomb(_xz)}), "limit of 50 times"),
    "bzip2 GRIB file": (grib_reasons, lambda: _bomb(bz2.compress), _GROWTH),
    "gzip GRIB file": (grib_reasons, lambda: _bomb(gzip.compress), _GROWTH),
    "GRIB points": (grib_reasons, lambda: claiming(60_000, 60_000), "over 50000000 points"),
    "GRIB rows": (grib_reasons, lambda: claiming(2, 25_000_000), "side of over 100000"),
    "GRIB values": (grib_reasons, lambda: claiming(2, 2, values=10**8), "values for 4 points"),
    "Gaussian latitudes": (grib_reasons, lambda: claiming(2, 2, gaussian=10**6), "than N4000"),
    "cycles in a bulletin": (
        _record,
        lambda: daily_reports(range(40_000)),
        "1000 cycles in a bulletin",
    ),
    "open cycles": (_live, _beyond_a_full_window, "window.max_open_cycles"),
    "rows in a reports record": (_reports_record, _many_rows, "4 rows for each byte"),
    # No limit, but once a search that took the square of the size.
    "blanks before a message": (_record, lambda: b" " * 2**20 + b"x" + _GOOD, ""),
    "false archive frames": (_file, _false_frames, "damaged archive record"),
}


def _cpu_s() -> float:
    """Return the CPU time of this process, and of the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def main() -> None:
    with closing(Decoder(_SETTINGS)) as decoder:
        _record(decoder, _GOOD * 2 + daily_reports(range(2000)))  # loads the kernels
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
        results = {}
        for name, (read, make, _) in CASES.items():
            data, start = make(), _cpu_s()
            reasons = read(decoder, data)
            results[name] = (_cpu_s() - start, sorted(set(reasons)))
    json.dump(results, sys.stdout)


if __name__ == "__main__":
    main()
