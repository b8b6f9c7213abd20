"""Each kind of fault that fuzzing the readers has found."""

import struct
from contextlib import closing

import msgpack
import numpy as np
import pytest

from obstream.errors import FormatError
from obstream.formats import archive, wire
from obstream.formats.cma.reader import CmaFile
from obstream.formats.grib import GribReader
from obstream.model.bulletin import NO_RECEIPT, Bulletin
from obstream.stream.logs.base import Position, Record
from obstream.stream.logs.bulletin_record import from_record
from tests.robustness import targets


@pytest.mark.parametrize("target", targets.TARGETS)
def test_the_fuzzers_seeds_pass(target):
    seeds = targets.seeds(target, [])
    assert seeds
    for seed in seeds[:3]:
        targets.TARGETS[target](seed)


@pytest.mark.parametrize("stamp", [2**63 - 1, -(2**63), 10**15])
def test_an_impossible_receipt_time_names_no_cycle(stamp):
    data = b"".join(archive.encode([Bulletin(b"kept", stamp)]))
    record = from_record(Record(Position(), stamp, b"kept", {}))
    for bulletin in (*archive.decode([data]), record):
        assert bulletin[:2] == (b"kept", NO_RECEIPT)
        assert "1900 to 2100" in bulletin.fault
    targets.recorded(data)


@pytest.mark.parametrize(
    ("word", "value", "words"),
    [
        *((101, count, "time slots") for count in (150, 1e18, np.nan)),
        *((6144 + 18, kind, "impossible type") for kind in (-1, 1e18, np.nan)),
    ],
)
def test_a_cma_word_that_sizes_a_table(tmp_path, word, value, words):
    data = bytearray(targets.good_ecma())
    struct.pack_into(">d", data, 8 * (word - 1), value)
    (tmp_path / "ECMA").write_bytes(data)
    with pytest.raises(FormatError, match=words):
        CmaFile(tmp_path / "ECMA")


@pytest.fixture(scope="module")
def record():
    return wire.encode(targets.decoder().process([*targets.varied()[:2], Bulletin(b"junk")]))


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("reports", "platform", 0),
        ("reports", "platform", 37),
        ("reports", "obs_type", -3),
        ("reports", "obs_type", 71),
        ("reports", "time", 2**50),
        ("reports", "received_ms", 2**60),
        ("reports", "sensor", b"../up"),
        ("reports", "sensor", b"\xff"),
        ("reports", "heading", b"\xff"),
        ("reports", "source", 7),
        ("data", "variable", -2450),
        ("tally", "subject", b"\xff"),
        ("tally", "unit", 7),
        ("tally", "outcome", 99),
        ("tally", "time", 2**50),
    ],
)
def test_a_record_that_would_stop_the_window_is_refused(record, table, column, value):
    fields, values = msgpack.unpackb(record), np.array([value])
    fields[table]["columns"][column] = [values.dtype.str, values.tobytes()]
    with pytest.raises(FormatError):
        wire.decode(msgpack.packb(fields))


@pytest.mark.parametrize("kind", [",i8", "(f8", "<O8", "<i0", "<i999", 8])
def test_only_plain_column_types_reach_numpy(record, kind):
    fields = msgpack.unpackb(record)
    fields["reports"]["columns"]["time"][0] = kind
    with pytest.raises(FormatError):
        wire.decode(msgpack.packb(fields))


@pytest.mark.parametrize(("field", "value"), [(0, "text"), (1, 5), (2, 2**63 - 1), (4, None)])
def test_a_records_quarantine_is_checked(record, field, value):
    fields = msgpack.unpackb(record)
    fields["quarantined"][0][field] = value
    with pytest.raises(FormatError):
        wire.decode(msgpack.packb(fields))


def test_a_grib_field_that_gives_fewer_values_than_it_counts_is_refused(tmp_path):
    # Temperature on 3 x 3 points in edition 1, with a damaged data section.
    damaged = bytes.fromhex(
        "4752494200006c01000034806280ff80826401f418010f0000010c00000000001500000000000000"
        "000000000000000001010204013030303100000000002000ff000003000300ea6000000080009c40"
        "004e2027ff2710000000000000000c08000042fa00000b00373737374752494200006c0100003480"
        "6280ff808264020018010f0000010c00040000001500002000000000000000000000000001010204"
        "013030303100000000002000ff000003000300ea6000000080009c40004e20261027100000000000"
        "00000c08000042fa0000ff0037373700"
    )
    (path := tmp_path / "fields").write_bytes(damaged)
    with closing(GribReader(60)) as reader:
        (field,) = reader.listing(path).fields
        with pytest.raises(FormatError, match="0 values for 9 points"):
            reader.values(field)
