"""Runs of bare messages hold the same bulletins as splitting them one by one finds."""

from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.formats import gts


def message(body):
    return b"BUFR" + (len(body) + 42).to_bytes(3, "big") + b"\4" + body + bytes(30) + b"7777"


MESSAGES = st.builds(message, st.binary(max_size=20) | st.just(message(b"inner")))
GAPS = st.binary(max_size=20) | st.sampled_from(
    [
        b"",
        b"\0\0",
        b"\r\r\n\x03",
        b"NIL=",
        b"BUF",
        b"ISMD01 EDZW 151200\r\r\n",
        message(b"cut")[:30],
    ]
)


def found(data, runs):
    return [
        (piece.kind, piece.heading, data[start:end])
        for piece in gts.split(data, runs)
        for start, end in ([(piece.content, piece.end)] if piece.spans is None else piece.spans)
    ]


@settings(max_examples=300)
@given(st.lists(st.tuples(MESSAGES, GAPS), max_size=8))
def test_runs_change_nothing(parts):
    data = b"".join(message + gap for message, gap in parts)
    assert found(data, runs=True) == found(data, runs=False)


def test_a_run_ends_at_a_megabyte():
    pieces = list(gts.split((message(bytes(958)) + b"\0\0") * 2500, runs=True))
    assert [len(piece.spans) for piece in pieces] == [1046, 1046, 408]
