"""Parsing, the checks on the data, and the order of versions."""

import base64
import gzip
import hashlib
import json

import pytest

from obstream.errors import FormatError
from obstream.formats import archive, gts, wis2
from obstream.model.bulletin import Bulletin
from obstream.stream.feeds.wis2.versions import Versions
from tests.stream.feeds.rig import bufr, enveloped, notice
from tests.support.real import DATA, needs_data

TEXT = b"SMUK01 EGRR 151200\r\r\nAAXX 15121\r\r\n03772 NIL="


def content(encoding: str, data: bytes, **more) -> dict:
    value = data if encoding == "utf-8" else base64.b64encode(data)
    return {"encoding": encoding, "value": value.decode(), **more}


def inline(raw: bytes) -> bytes:
    return wis2.inline_data(wis2.parse(raw), 10_000)


@needs_data
def test_real_notifications_parse_and_their_digests_hold():
    lines = (DATA / "wis2/global_broker_notifications.jsonl").read_text().splitlines()
    messages = [json.loads(line)["payload"] for line in lines]
    for path in (DATA / "wis2").glob("node_*.json"):
        messages += json.loads(path.read_text())["features"]
    parsed = [wis2.parse(json.dumps(message).encode()) for message in messages]
    data = [wis2.inline_data(n, 10_000) for n in parsed if n.inline]
    assert (len(parsed), len(data), sum(d.startswith(b"BUFR") for d in data)) == (36, 34, 31)
    gateway = wis2.parse((DATA / "wis2/test_valid_checksum.json").read_bytes())
    assert gateway.heading == "SZIO01 AMMC 110648"


@pytest.mark.parametrize("encoding", ["utf-8", "base64", "gzip"])
def test_inline_encodings(encoding):
    sent = gzip.compress(TEXT) if encoding == "gzip" else TEXT
    assert inline(notice(TEXT, content=content(encoding, sent))) == TEXT
    assert inline(notice(sent, content=content(encoding, sent))) == TEXT


def test_a_digest_in_hex_is_understood():
    integrity = {"method": "sha3-256", "value": hashlib.sha3_256(TEXT).hexdigest()}
    assert inline(notice(TEXT, integrity=integrity)) == TEXT


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (b"\xff", "not JSON"),
        (b"[" * 60_000, "not JSON"),
        (b" " * 70_000, "limit"),
        (b"[]", "properties"),
        (notice(TEXT, data_id=7), "data_id"),
        (notice(TEXT, pubtime="noon"), "pubtime"),
        (notice(TEXT, rel="via"), "no link"),
        (notice(TEXT, integrity={"method": "crc", "value": "AA=="}), "integrity method"),
        (notice(TEXT, content=content("base64", TEXT + b" ")), "digest"),
        (notice(TEXT, content=content("base64", TEXT, size=9), integrity=None), "not 9"),
        (notice(TEXT, content={"encoding": "base64", "value": "é"}), "not base64"),
        (notice(TEXT, content=content("zip", TEXT)), "encoding"),
        (notice(TEXT, content=content("gzip", TEXT)), "not gzip"),
        (notice(gzip.compress(TEXT)[:-9]), "damaged gzip"),
        (notice(gzip.compress(b"x" * 10**6)), "limit of 10000"),
        (notice(gzip.compress(gzip.compress(TEXT))), "twice"),
        (notice(b"\r\n"), "empty"),
        (notice(b"<html>Please try again later</html>", integrity=None), "no bulletin"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_is_named(raw, reason):
    with pytest.raises(FormatError, match=reason):
        inline(raw)


def test_data_cannot_set_their_own_receipt_time():
    data = b"".join(archive.encode([Bulletin(bufr(), 5)]))
    assert wis2.bulletins(wis2.parse(notice(data)), data) == [Bulletin(bufr())]


def offer(versions: Versions, data: bytes, **more) -> str:
    """Return why the data are passed over, or the heading that the decode stage will see."""
    notification = wis2.parse(notice(data, **more))
    if reason := versions.needless(notification):
        return reason
    (bulletin,) = versions.accept(notification, wis2.bulletins(notification, data))
    (piece,) = gts.split(bulletin.data)
    return piece.heading or bulletin.heading


def test_each_update_ranks_above_the_last():
    versions = Versions(10)
    assert offer(versions, bufr(0)) == ""
    assert offer(versions, bufr(0)) == "repeat"
    assert offer(versions, bufr(0), second=1) == ""
    assert offer(versions, bufr(1), second=1, rel="update") == "ZZZZ99 WIS2 151200 CCA"
    assert offer(versions, bufr(0), second=1) == "superseded"
    assert offer(versions, bufr(2), second=3) == "ZZZZ99 WIS2 151200 CCB"
    assert offer(versions, bufr(3), second=2, rel="update") == "superseded"


@pytest.mark.parametrize(
    ("data", "more", "heading"),
    [
        (enveloped(bufr()), {}, "ISMD01 EGRR 151200 CCA"),
        (enveloped(bufr(), "IUKD01 EGRR 151200 CCA"), {}, "IUKD01 EGRR 151200 CCB"),
        (enveloped(bufr(), "ISMD01 EGRR 151200 RRA"), {}, "ISMD01 EGRR 151200 CCA"),
        (TEXT, {}, "SMUK01 EGRR 151200 CCA"),
        (bufr(), {"gts": {"ttaaii": "ISMD01", "cccc": "EDZW"}}, "ISMD01 EDZW 151200 CCA"),
    ],
)
def test_an_update_keeps_its_own_heading(data, more, heading):
    assert offer(Versions(10), data, rel="update", **more) == heading


def test_the_memory_is_bounded():
    versions = Versions(2)
    assert [offer(versions, bufr(), name=name) for name in "abcca"] == ["", "", "", "repeat", ""]


def test_a_repeat_does_not_undo_an_update_of_the_same_second():
    versions = Versions(10)
    found = [offer(versions, bufr(number), rel="update") for number in (1, 2, 1, 2)]
    assert [text.split()[-1] for text in found] == ["CCA", "CCB", "superseded", "repeat"]
