"""The recorded archive."""

import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.errors import FormatError
from obstream.formats import archive
from obstream.model.bulletin import NO_RECEIPT, Bulletin

seeded = settings(derandomize=True, database=None, deadline=None)
RECORDS = [Bulletin(b"\x1eOBS data %d" % n, 1000 * n, "ISMD01 EGRR 101200") for n in range(1, 6)]
bulletins = st.builds(
    Bulletin,
    st.binary(max_size=40),
    st.just(NO_RECEIPT) | st.integers(archive.POSSIBLE_MS[0], archive.POSSIBLE_MS[-1]),
    st.text(max_size=8),
    st.text(max_size=8),
    st.just(0),
    named_ms=st.just(NO_RECEIPT) | st.integers(-(2**41), archive.POSSIBLE_MS[-1]),
)


def test_layout():
    checked = bytes.fromhex("0000000000000102 0001 0002 00000003") + b"H" + b"no" + b"NIL"
    expected = b"OBSTREAM-ARCHIVE\0\1\x1eOBS" + zlib.crc32(checked).to_bytes(4) + checked
    assert b"".join(archive.encode([Bulletin(b"NIL", 258, "H", "no")])) == expected


@seeded
@given(st.lists(bulletins, max_size=6), st.integers(1, 99))
def test_round_trip_in_any_blocks(records, size):
    data = b"".join(archive.encode(records))
    assert list(archive.decode(data[at : at + size] for at in range(0, len(data), size))) == records


@pytest.mark.parametrize("size", [1, 50, 500])
def test_an_archive_longer_than_the_buffer(monkeypatch, size):
    monkeypatch.setattr(archive, "_LONGEST_FRAME", 60)
    data = b"".join(archive.encode(RECORDS * 9))
    blocks = [b"", *(data[at : at + size] for at in range(0, len(data), size))]
    assert list(archive.decode(blocks)) == RECORDS * 9


def test_any_changed_byte_costs_one_record_and_keeps_its_bytes():
    parts = list(archive.encode(RECORDS))
    for at in range(len(parts[3])):
        spoilt = parts[3][:at] + bytes([parts[3][at] ^ 0x81]) + parts[3][at + 1 :]
        read = list(archive.decode([*parts[:3], spoilt, *parts[4:]]))
        damaged = read.pop(2)
        assert read == RECORDS[:2] + RECORDS[3:]
        assert (damaged.data, damaged.received_ms) == (spoilt, 2000)
        assert "damaged archive record" in damaged.fault


def test_a_cut_anywhere_in_the_last_record_is_reported():
    *whole, last = archive.encode(RECORDS)
    for cut in range(1, len(last)):
        *read, damaged = archive.decode([*whole, last[:cut]])
        assert read == RECORDS[:-1]
        assert damaged.data == last[:cut] and damaged.fault


@pytest.mark.parametrize("data", [b"", b"OBSTREAM-ARCHIVE\0", b"some other kind of file"])
def test_other_files_are_refused(data):
    with pytest.raises(FormatError, match="not a recorded archive"):
        list(archive.decode([data]))
