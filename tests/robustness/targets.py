"""What must hold for any bytes given to a reader. scripts/fuzz/readers.py looks for exceptions."""

import bz2
import contextlib
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks._oversized import tar_of, zip_of
from obstream import simulate
from obstream.config import Settings
from obstream.config.loader import load_settings
from obstream.errors import FormatError, UsageError
from obstream.formats import archive, files, gts, wire
from obstream.formats.bufr.ncep.file_tables import unpacked
from obstream.formats.cma import matchup
from obstream.formats.cma.compress import compress
from obstream.formats.cma.reader import CmaFile
from obstream.formats.grib import GribReader
from obstream.formats.stations import read_stations
from obstream.handlers.arrival.envelopes import unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.cutoff.background.loading import Loader, choose
from obstream.handlers.cutoff.steps import finish_group, screen_group
from obstream.handlers.lists import current_lists
from obstream.handlers.lists.catalogue import Catalogue
from obstream.model.bulletin import Bulletin
from obstream.model.outcomes import Unit
from obstream.model.partition import CmaPartition
from obstream.model.reports_record import ReportsRecord
from obstream.sinks.cma import CmaSink
from obstream.sinks.feedback import FeedbackSink
from obstream.sinks.output.base import Job
from obstream.sinks.output.hashed_file import SPARE_BYTES
from obstream.stream.logs import bulletin_record
from obstream.stream.window import DueProduct, Window
from tests.support.grib import area, field
from tests.support.ncep import examples
from tests.support.station_lists import PUBLISHED

CONTAINERS = ("tar", "zip", "bzip2", "xz")
CYCLE_S = 1_705_320_000


@cache
def settings() -> Settings:
    return load_settings(None, ("decoder.timeout=2s",))


@cache
def decoder() -> Decoder:
    return Decoder(settings())


@cache
def simulated() -> list[Bulletin]:
    window = {"cycle_s": CYCLE_S, "window_s": (-10800, 10800), "cutoff_s": 14400}
    return list(simulate.bulletins(**window, reports=200, seed=1, satellite_share=0.1))


class _InMemory(io.BytesIO):
    """Stands in for a `HashedFile`, with the least room that it gives."""

    def room(self) -> memoryview:
        self._room = memoryview(bytearray(SPARE_BYTES))
        return self._room

    def advance(self, size: int) -> None:
        self.write(self._room[:size])


def products(
    reports_record: ReportsRecord, sinks: tuple[type, ...] = (CmaSink, FeedbackSink)
) -> Iterator[bytes]:
    """Yield the files that a record makes, without the disk."""
    window = Window(settings())
    window.add(reports_record)
    window.close_through(window.last_cutoff_ms())
    for due in window.outbox:
        for group, segments in due.segments.items() if isinstance(due, DueProduct) else ():
            lists = current_lists(settings(), due.product.cycle_s)
            screened = screen_group(CmaPartition.of(segments), due.product, settings(), lists)
            if len(screened.partition.reports):
                job = Job(due.product, group, screened.partition.reports, settings())
                batches = list(finish_group(screened, due.product.cycle_s, settings(), lists))
                for kind in sinks:
                    sink = kind(job, file := _InMemory())
                    for batch in batches:
                        sink.write(batch)
                    yield file.getvalue()


def envelope(data: bytes) -> None:
    pieces, done = list(gts.split(data)), 0
    for piece in pieces:
        assert done <= piece.start <= piece.content <= piece.end <= len(data), "pieces overlap"
        done = piece.end
    whole = [data[p.content : p.end] for p in pieces if p.kind is gts.Kind.BUFR]
    outcome_log = OutcomeLog()
    messages, texts = unwrap([Bulletin(data)], outcome_log)
    assert messages.data.tolist() == whole, "runs differ from single messages"
    others = outcome_log.reports_record(ReportsRecord().batch).outcomes.count.sum()
    assert len(messages) + len(texts) + others == max(len(pieces), 1), "a bulletin is not counted"
    for bulletin in files.read_blocks([data]):
        assert bulletin.data or bulletin.fault, "an empty bulletin"


def container(data: bytes) -> None:
    whole = [(b.data, b.heading) for b in files.read_blocks([data]) if not b.fault]
    blocks = (data[at : at + 300] for at in range(0, len(data), 300))
    in_blocks = [(b.data, b.heading) for b in files.read_blocks(blocks) if not b.fault]
    assert whole == in_blocks, "the size of the blocks matters"
    assert list(bulletin_record.unpacked(Bulletin(data))), "a record is not counted"


def _container_seeds(kind: str, bulletins: list[Bulletin]) -> list[bytes]:
    members = {f"{'d' * 60 * n}/{n}": b.data[:600] for n, b in enumerate(bulletins[:3])}
    nested = {"a.zip": zip_of(members), "b.gz": gzip.compress(tar_of(members), mtime=0)}
    if kind == "tar":
        forms = (tarfile.GNU_FORMAT, tarfile.PAX_FORMAT)
        return [tar_of(some, form) for some in (members, nested) for form in forms]
    if kind == "zip":
        methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2)
        return [zip_of(some, method) for some in (members, nested) for method in methods]
    compress = bz2.compress if kind == "bzip2" else lzma.compress
    return [compress(data) * 2 for data in (*members.values(), tar_of(nested))]


def bufr(data: bytes) -> None:
    reports_record = decoder().process([Bulletin(data)])
    for item in reports_record.quarantined:
        assert "fault in obstream" not in item.reason, item.reason
    counted = reports_record.outcomes.count[reports_record.outcomes.unit == Unit.BULLETINS].sum()
    assert counted == max(len(list(gts.split(data))), 1), "a bulletin is not counted"
    list(products(wire.decode(wire.encode(reports_record))))


def ncep(data: bytes) -> None:
    """Read the bytes as a file with NCEP's tables, and as the tables that a message carries."""
    with contextlib.suppress(FormatError):
        unpacked(zlib.compress(data))
    bulletins = list(files.read_blocks([data]))
    reports_record = decoder().process(bulletins)
    for item in reports_record.quarantined:
        assert "fault in obstream" not in item.reason, item.reason
    counted = reports_record.outcomes.count[reports_record.outcomes.unit == Unit.BULLETINS].sum()
    assert counted >= len(bulletins), "a bulletin is not counted"
    list(products(wire.decode(wire.encode(reports_record))))


def stations(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(UsageError):
        Path(folder, "list").write_bytes(data)
        entries = read_stations(Path(folder, "list"))
        for entry in entries:
            assert not (abs(entry.latitude) > 90 or abs(entry.longitude) > 180), "off the globe"
            assert all(len(n) == 5 for n in entry.surface + entry.upper_air), "no WMO number"
        Catalogue([entries])


@cache
def _grib_child() -> GribReader:
    return GribReader(2)


def grib(data: bytes) -> None:
    """Read the bytes as a first guess, and interpolate what is used of it."""
    latitude, longitude = np.array([50.0, 90, -90, 0]), np.array([10.0, 0, 180, -180])
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(FormatError):
        Path(folder, "fields").write_bytes(data)
        reader = _grib_child()
        chosen = choose(reader.listing(Path(folder, "fields")).fields, CYCLE_S, settings())
        for stack in Loader(reader, settings()).stacks(chosen) if chosen else ():
            assert stack.values.shape[1] == stack.grid.size, "the values do not fill the grid"
            assert not np.isinf(stack.values).any(), "an infinite value"
            stack.grid.stencil(latitude, longitude).of(stack.values)
            stack.grid.north(latitude, longitude)


def _grib_seeds() -> list[bytes]:
    small, first = area(60, 0, 40, 20, 10), "regular_ll_sfc_grib1"
    sides = {"Ni": 3, "Nj": 3, "DxInMetres": 50000, "DyInMetres": 50000}
    grids = (
        {"gridType": "rotated_ll"} | small,
        {"gridType": "lambert", "Latin1InDegrees": 50, "Latin2InDegrees": 50} | sides,
        {"gridType": "polar_stereographic", "LaDInDegrees": 60} | sides,
    )
    ground = [field(n, v, grid=small) for n, v in (("2t", 280), ("sp", 1e5), ("orog", 100))]
    hybrid = {"typeOfLevel": "hybrid", "PVPresent": 1, "pv": [0.0, 5e3, 0, 0, 0.5, 1]}
    aloft = (("t", 250), ("q", 1e-3))
    levels = [field(n, v, grid=small, **hybrid, level=at) for n, v in aloft for at in (1, 2)]
    return [
        b"".join(ground + levels),
        bz2.compress(ground[0]),
        b"".join(field("t", 250, hpa, grid=small, sample=first) for hpa in (500, 700)),
        gzip.compress(ground[0], mtime=0),
        *(field("2t", 280, grid=grid) for grid in grids),
        field("t", 250, 500, grid={}, sample="reduced_gg_pl_32_grib2"),
        field("t", 250, 500, grid={}, sample="regular_gg_pl_grib2"),
    ]


def cma(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(FormatError):
        Path(folder, "given").write_bytes(data)
        Path(folder, "good").write_bytes(good_ecma())
        given, good = CmaFile(Path(folder, "given")), CmaFile(Path(folder, "good"))
        for use in (
            given.batch,
            given.departures,
            given.simulations,
            given.type_headers,
            lambda: compress(given, io.BytesIO()),
            lambda: list(matchup.updated(good, [given])),
            lambda: list(matchup.updated(given, [good])),
            lambda: list(matchup.updated(given, [given])),
        ):
            with contextlib.suppress(FormatError):
                use()


def recorded(data: bytes) -> None:
    """Read an archive, perhaps gzipped, and take its receipt times through the window."""
    bulletins = list(files.read_blocks([data]))
    again = list(archive.decode(archive.encode(bulletins)))
    assert [b[:2] for b in again] == [b[:2] for b in bulletins], "an archive does not read back"
    outcome_log = OutcomeLog()
    for contents in unwrap(bulletins, outcome_log):
        for row in range(len(contents)):
            outcome_log.refuse(contents.bulletin(row), "not decoded here")
    window = Window(settings())
    window.add(outcome_log.reports_record(ReportsRecord().batch))
    for product, _ in window.counts_so_far():
        assert product.folder


def reports_record(data: bytes) -> None:
    try:
        read = wire.decode(data)
    except FormatError:
        return
    list(products(read.from_offset(0), (CmaSink,)))


@cache
def good_ecma() -> bytes:
    return next(products(decoder().process(varied()[:5]), (CmaSink,)))


@cache
def varied() -> list[Bulletin]:
    """One short simulated bulletin of each kind."""
    by_size = sorted(simulated(), key=lambda bulletin: -len(bulletin.data))
    kinds = {next(gts.split(b.data)).heading[:3]: b for b in by_size if b.data}
    return [bulletin._replace(received_ms=CYCLE_S * 1000) for bulletin in kinds.values()]


def seeds(target: str, real: list[Bulletin]) -> list[bytes]:
    if target == "stations":
        return [text.encode() for text in PUBLISHED.values()]
    if target == "grib":
        return _grib_seeds()
    if target == "ncep":
        return [*examples(), *(list(files.read_blocks([file]))[-1].data for file in examples())]
    bulletins = [*varied(), *real]
    if target in CONTAINERS:
        return _container_seeds(target, bulletins)
    if target == "cma":
        made = (products(decoder().process([b]), (CmaSink,)) for b in varied())
        return [good_ecma(), *(file for files_ in made for file in files_)]
    if target == "reports_record":
        return [wire.encode(decoder().process([bulletin])) for bulletin in bulletins[:40]]
    if target == "bufr":
        return [b.data[p.content : p.end] for b in bulletins for p in gts.split(b.data)]
    few = [bulletins[at : at + 3] for at in range(0, len(bulletins), 3)]
    if target == "archive":
        plain = [b"".join(archive.encode(some)) for some in few]
    else:
        plain = [b"".join(bulletin.data for bulletin in some) for some in few]
    return plain + [gzip.compress(data, mtime=0) for data in plain[:3]]


TARGETS = {
    **dict.fromkeys(CONTAINERS, container),
    "envelope": envelope,
    "bufr": bufr,
    "ncep": ncep,
    "stations": stations,
    "grib": grib,
    "cma": cma,
    "archive": recorded,
    "reports_record": reports_record,
}
