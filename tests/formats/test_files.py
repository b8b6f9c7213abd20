"""Files and folders, plain and gzipped."""

import gzip
import random

import pytest

from obstream.errors import UsageError
from obstream.formats import archive, files, gts
from obstream.model.bulletin import NO_RECEIPT, Bulletin
from tests.support.eccodes_oracle import by_hand
from tests.support.real import DATA, needs_data

HEADING = "ISMD01 EGRR 101200"
SYNOP = "SMUK01 EGRR 101200\r\nAAXX 10121\r\n03772 12970 00000 10123="
# Random content does not compress, so a cut in the gzip file is a like cut in the messages.
MESSAGES = [by_hand([205100], [random.Random(seed).randbytes(100)]) for seed in range(300)]
JOINED = b"".join(MESSAGES)


def chopped(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def read(data, size=1000):
    bulletins = list(files.read_blocks(chopped(data, size)))
    return [b.data for b in bulletins if not b.fault], [b.fault for b in bulletins if b.fault]


def test_folders_are_walked_in_order_without_hidden_files(tmp_path):
    for name in ("b", "a", "sub/deep/c", ".hidden", ".git/d"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    (tmp_path / "loop").symlink_to(".")
    names = ["a", "b", "sub/deep/c", ".hidden"]
    assert files.find_files([tmp_path, tmp_path / ".hidden"]) == [tmp_path / n for n in names]


def test_a_missing_path_is_named(tmp_path):
    with pytest.raises(UsageError, match="absent: no such file or folder"):
        files.find_files([tmp_path / "absent"])


def test_the_file_name_gives_the_heading_that_a_bulletin_lacks(tmp_path):
    path = tmp_path / "A_ISMD02LIIB210600CCA_C_EDZW_20220321060803.bin"
    path.write_bytes(MESSAGES[0] + gts.envelope(MESSAGES[1], HEADING))
    first, second = files.read_file(path)
    assert first == Bulletin(MESSAGES[0], NO_RECEIPT, "ISMD02 LIIB 210600 CCA")
    assert second.heading == HEADING and second.data.endswith(MESSAGES[1])


@pytest.mark.parametrize(
    ("data", "faults"),
    [(b"", []), (b" \r\n", []), (b"hello", ["neither BUFR nor a text bulletin"])],
)
def test_a_file_without_bulletins(data, faults):
    assert read(data) == ([], faults)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_text_bulletin_with_a_byte_order_mark(encoding):
    assert read(f"\ufeff{SYNOP}\r\n".encode(encoding)) == ([SYNOP.encode()], [])


@pytest.mark.parametrize("size", [1, 7, 199, 1000, 10**6])
def test_block_boundaries_change_nothing(monkeypatch, size):
    monkeypatch.setattr(files, "MAX_BULLETIN_BYTES", 300)
    data = b"".join(
        gts.envelope(b"".join(MESSAGES[at : at + 3]), HEADING) + SYNOP.encode() + b"\n" * at
        for at in range(0, 60, 3)
    )
    expected = []
    for at in range(0, 60, 3):
        first = gts.envelope(b"".join(MESSAGES[at : at + 3]), HEADING)[: 41 + len(MESSAGES[at])]
        expected += [Bulletin(m, heading=HEADING) for m in (first, *MESSAGES[at + 1 : at + 3])]
        expected.append(Bulletin(SYNOP.encode(), heading="SMUK01 EGRR 101200"))
    assert list(files.read_blocks(chopped(data, size))) == expected


def test_long_rubbish_comes_in_bounded_pieces_and_spares_its_neighbours(monkeypatch):
    monkeypatch.setattr(files, "MAX_BULLETIN_BYTES", 300)
    (first, *rubbish, last), _ = read(MESSAGES[0] + b"\xee" * 5000 + MESSAGES[1], 100)
    assert [first, last] == MESSAGES[:2]
    assert b"".join(rubbish) == b"\xee" * 5000
    assert max(map(len, rubbish)) <= 300


@pytest.mark.parametrize(
    "packed",
    [
        gzip.compress(JOINED),
        b"".join(gzip.compress(part) for part in chopped(JOINED, 5000)),
        gzip.compress(JOINED[:99]) + bytes(5000) + gzip.compress(JOINED[99:]) + bytes(9),
        gzip.compress(b"") + gzip.compress(JOINED),
    ],
    ids=["one member", "many members", "padded members", "empty member"],
)
@pytest.mark.parametrize("size", [3, 10**6])
def test_gzip(packed, size):
    assert read(packed, size) == (MESSAGES, [])


@pytest.mark.parametrize(
    ("spoil", "kept", "fault"),
    [
        (lambda packed: packed[: len(packed) // 2], 140, "cut short"),
        (lambda packed: packed[:-1], 300, "cut short"),
        (lambda packed: packed[:5], 0, "cut short"),
        (lambda packed: packed[:-8] + b"\xff" * 8, 250, "incorrect data check"),
        (lambda packed: packed + b"rubbish", 300, "refused"),
    ],
)
def test_damaged_gzip_gives_what_it_can_and_says_so(spoil, kept, fault):
    bulletins, [reason] = read(spoil(gzip.compress(JOINED)))
    assert bulletins[:kept] == MESSAGES[:kept]
    assert fault in reason


def test_a_gzip_bomb_is_stopped(monkeypatch):
    monkeypatch.setattr(files, "GZIP_FREE_BYTES", 2**20)
    blocks = iter([gzip.compress(MESSAGES[0]), *[gzip.compress(bytes(2**20))] * 100])
    message, refused = files.read_blocks(blocks)
    assert message.data == MESSAGES[0]
    assert "beyond the limit of 200 times" in refused.fault
    assert len(list(blocks)) > 90


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_archive_keeps_its_receipt_times(pack):
    bulletins = [Bulletin(message, at, HEADING) for at, message in enumerate(MESSAGES)]
    data = pack(b"".join(archive.encode(bulletins)))
    assert list(files.read_blocks(chopped(data, 5))) == bulletins


def test_an_archive_from_the_future_is_one_fault():
    assert read(b"OBSTREAM-ARCHIVE\0\x09") == (
        [],
        ["archive of version 9; this obstream reads version 1"],
    )


@needs_data
def test_the_real_switch_file_gives_300_bulletins():
    bulletins = list(files.read_file(DATA / "gts/EGRR20150317121020_00493212.DAT"))
    assert len(bulletins) == 300
    for bulletin in bulletins:
        assert [piece.heading for piece in gts.split(bulletin.data)] == [bulletin.heading]
