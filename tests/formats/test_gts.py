"""Envelopes as WMO-No. 386 describes them, and what switches make of them."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.formats import gts
from obstream.formats.gts import Kind
from tests.support.eccodes_oracle import by_hand
from tests.support.real import DATA, needs_data

BUFR = by_hand([12101], [(28815, 16)])
OTHER_BUFR = by_hand([12101, 12103], [(27315, 16), (27000, 16)])
SYNOP = b"AAXX 10121\r\r\n03772 12970 00000 10123="
BINARY, TEXT = "ISMD01 EGRR 101200", "SMUK01 EGRR 101200 CCA"
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def socket_form(heading, content, kind=b"00"):
    message = b"\x01\r\r\n123\r\r\n%b\r\r\n%b\r\r\n\x03" % (heading, content)
    return b"%08d%b%b" % (len(message), kind, message)


FORMS = {
    "format 00": socket_form,
    "socket": lambda h, c: socket_form(h, c, b"BI"),
    "format 01": lambda h, c: b"%08d01\r\r\n%b\r\r\n%b" % (len(h + c) + 6, h, c),
    "no prefix": lambda h, c: socket_form(h, c)[10:],
    "five digits": lambda h, c: b"\x01\r\r\n12345\r\r\n%b\r\r\n%b\r\r\n\x03" % (h, c),
    "telegraph": lambda h, c: b"ZCZC 123\r\n%b\r\n%b\r\n\n\nNNNN\r\n" % (h, c),
    "stars": lambda h, c: b"****%010d****\n%b\n%b\n" % (len(h + c) + 2, h, c),
    "heading only": lambda h, c: b"%b\n%b\n" % (h, c),
}


def found(data):
    return [(p.kind, p.heading, data[p.content : p.end].strip()) for p in gts.split(data)]


def assert_pieces_stand_alone(data):
    done = 0
    for piece in gts.split(data):
        assert done <= piece.start <= piece.content <= piece.end <= len(data)
        done = piece.end
        again = list(gts.split(data[piece.start : piece.end]))
        assert [(p.kind, p.reason, p.start, p.content, p.end) for p in again] == [
            (piece.kind, piece.reason, 0, piece.content - piece.start, piece.end - piece.start)
        ]
        # A bulletin's later messages borrow its heading.
        assert again[0].heading == piece.heading or piece.start == piece.content


@pytest.mark.parametrize("form", FORMS)
def test_every_envelope_gives_heading_and_content(form):
    expected = [
        (Kind.BUFR, BINARY, BUFR),
        (Kind.TEXT, TEXT, SYNOP),
        (Kind.NIL, BINARY, b"NIL"),
        (Kind.BUFR, BINARY + " RRA", OTHER_BUFR),
        (Kind.NIL, TEXT, b"NIL="),
    ]
    data = b"".join(FORMS[form](heading.encode(), content) for _, heading, content in expected)
    assert found(data) == expected
    assert_pieces_stand_alone(data)


@pytest.mark.parametrize(
    ("opening", "heading"),
    [
        (b"ZCZC\r\nIUJXXX XXXX 101900\r\n", "IUJXXX XXXX 101900"),
        (b"ZCZC 001\r\nISMD 01  EGRR 101200  \r\n", BINARY),
        (b"ISMD EGRR 101200\n", "ISMD EGRR 101200"),
        (b"ISMD01 EGRR 101200", BINARY),
        (b"ISMD01 EGRR 101200\r\r\n\x00\x00\x12\xa4", BINARY),
        (b"ISMD01 EGRR 101200\r\r\n\x00\x00\x03=", BINARY),
        (b"ISMD01 EGRR 101200\r\r\n" + b"\xee" * 16, BINARY),
        (b"SMUK01 EGRR 101200 CCA\r\r\n\x00\x00AB", TEXT),
        (b"\x01\r\r\n123\r\r\n", ""),
        (b"\x00\x00\x12\xa4", ""),
    ],
)
def test_what_stands_before_a_message_is_its_envelope(opening, heading):
    assert found(opening + BUFR) == [(Kind.BUFR, heading, BUFR)]
    assert_pieces_stand_alone(opening + BUFR)


@pytest.mark.parametrize(
    ("content", "kind"),
    [(b"\xee" * 17, Kind.DAMAGED), (b"NIL", Kind.NIL), (b"03772 12970=", Kind.TEXT)]
    + [(end, Kind.DAMAGED) for end in (b"\x03", b"NNNN", b"BUFR\0")],
)
def test_a_bulletin_before_a_bare_message_is_no_filler(content, kind):
    heading = TEXT if kind is Kind.TEXT else BINARY
    pieces = found(b"%b\r\r\n%b\r\r\n%b" % (heading.encode(), content, BUFR))
    assert [piece[:2] for piece in pieces] == [(kind, heading), (Kind.BUFR, "")]


@pytest.mark.parametrize("between", [b"", b"\r\r\n", b"\0\0\x12\xa4\0\0\x12\xa4"])
def test_a_heading_covers_all_messages_of_its_bulletin_and_no_more(between):
    data = socket_form(BINARY.encode(), between.join([BUFR] * 5)) + OTHER_BUFR
    assert found(data) == [(Kind.BUFR, BINARY, BUFR)] * 5 + [(Kind.BUFR, "", OTHER_BUFR)]


def test_envelope_marks_inside_a_message_are_data():
    message = by_hand([205040], [b"7777BUFR\x03\x01\r\r\n001\r\r\nSMUK01 EGRR 101200\r\r\n"])
    assert found(message + BUFR) == [(Kind.BUFR, "", message), (Kind.BUFR, "", BUFR)]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (BUFR[:30], f"declares {len(BUFR)} bytes, but only"),
        (BUFR[:-4] + b"7778", "does not end with 7777"),
        (b"\0\0\x12\xa4" + BUFR[:-4] + b"7778", "does not end with 7777"),
        (b"BUFR\0\0\x12\x01" + b"x" * 40, "before edition 2"),
        (b"BUF", "neither BUFR nor a text bulletin"),
        (bytes(range(128, 200)), "neither BUFR nor a text bulletin"),
        (b"", "ends after its heading"),
    ],
)
@pytest.mark.parametrize("form", ["format 00", "telegraph"])
def test_damage_costs_one_bulletin(form, content, reason):
    data = b"".join(FORMS[form](BINARY.encode(), item) for item in (BUFR, content, OTHER_BUFR))
    first, damaged, last = gts.split(data)
    assert (data[first.content : first.end], data[last.content : last.end]) == (BUFR, OTHER_BUFR)
    assert (damaged.kind, damaged.heading) == (Kind.DAMAGED, BINARY)
    assert reason in damaged.reason
    assert_pieces_stand_alone(data)


def test_a_length_that_reaches_the_next_end_mark_swallows_nothing():
    wrong = b"BUFR" + (2 * len(BUFR)).to_bytes(3) + BUFR[7:]
    assert found(wrong + BUFR) == [(Kind.DAMAGED, "", wrong), (Kind.BUFR, "", BUFR)]


@pytest.mark.parametrize(
    ("data", "kinds"),
    [
        (b"", []),
        (b"\0" * 99 + b"\r\n", []),
        (socket_form(TEXT.encode(), SYNOP) + b"0000000000", [Kind.TEXT]),
        (b"99999999" + socket_form(TEXT.encode(), SYNOP)[8:] + BUFR, [Kind.TEXT, Kind.BUFR]),
        (SYNOP, [Kind.TEXT]),
        (BINARY.encode() + socket_form(TEXT.encode(), SYNOP), [Kind.DAMAGED, Kind.TEXT]),
        (b"HTXA50 EGRR 101200\nGRIB\0\0\0\2 7777", [Kind.OTHER]),
        (b"a shopping list, not the weather", [Kind.DAMAGED]),
        (BUFR + b"\x01\r\r\n123\r\r\n", [Kind.BUFR, Kind.DAMAGED]),
    ],
)
def test_kinds(data, kinds):
    assert [piece.kind for piece in gts.split(data)] == kinds
    assert_pieces_stand_alone(data)


bulletins = st.builds(
    lambda form, heading, content: FORMS[form](heading.encode(), content),
    st.sampled_from(sorted(FORMS)),
    st.sampled_from([BINARY, TEXT]),
    st.sampled_from([BUFR, BUFR + BUFR, BUFR[:25], SYNOP, b"NIL", b""]),
)
scraps = st.one_of(
    bulletins,
    st.builds(lambda whole, cut: whole[:cut], bulletins, st.integers(0, 90)),
    st.builds(lambda whole, cut: whole[cut:], bulletins, st.integers(0, 90)),
    st.binary(max_size=24),
)
rubble = st.lists(scraps, max_size=6).map(b"".join)


@seeded
@given(rubble)
def test_a_piece_splits_into_itself(data):
    assert_pieces_stand_alone(data)


@seeded
@given(rubble, rubble)
def test_a_whole_bulletin_survives_any_neighbours(before, after):
    data = before + socket_form(b"IUSD40 OKLI 201800", OTHER_BUFR) + after
    assert found(data).count((Kind.BUFR, "IUSD40 OKLI 201800", OTHER_BUFR)) == 1


def test_envelope_writes_format_00():
    assert gts.envelope(b"NIL", BINARY) == (
        b"0000003800\x01\r\r\n000\r\r\nISMD01 EGRR 101200\r\r\nNIL\r\r\n\x03"
    )
    assert gts.envelope(BUFR, "") == BUFR


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("A_ISMD01EGRR101200_C_EDZW_20200110120500_1.bin", BINARY),
        ("a_smuk01egrr101200cca_c_edzw_20200110120500.txt", TEXT),
        ("synop.bufr", ""),
    ],
)
def test_heading_in_name(name, heading):
    assert gts.heading_in_name(name) == heading


@pytest.mark.parametrize(
    ("indicator", "number"),
    [("", 0), (" RRA", 0), (" CCA", 1), (" CCC", 3), (" AAB", 2), (" COR", 1), (" CC1", 0)],
)
def test_correction_number(indicator, number):
    assert gts.correction_number(BINARY + indicator) == number


@needs_data
def test_the_real_switch_file():
    pieces = list(gts.split((DATA / "gts/EGRR20150317121020_00493212.DAT").read_bytes()))
    assert Counter(piece.kind for piece in pieces) == {Kind.TEXT: 206, Kind.BUFR: 94}
    assert all(piece.heading for piece in pieces)


@needs_data
@pytest.mark.parametrize("folder", ["bufr", "gts", "pairs", "text"])
def test_real_files_hold_no_damage_and_their_pieces_stand_alone(folder):
    for path in filter(lambda path: path.is_file(), (DATA / folder).rglob("*")):
        kinds = {piece.kind for piece in gts.split(path.read_bytes())}
        assert kinds and Kind.DAMAGED not in kinds, path.name
        assert_pieces_stand_alone(path.read_bytes())


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *(b"\x01", b"\x03", b"\r\r\n", b"\n", b"\r", b" ", b" " * 60, b"ZCZC", b"NNNN"),
                *(b"123", b"0000123400", b"****0000000123****", b"SMUK01", b" EGRR", b" 101200"),
                *(b"Z ", TEXT.encode(), SYNOP),
            ]
        ),
        max_size=30,
    )
)
def test_looking_only_near_its_signs_misses_no_start(words):
    gap = b"".join(words)
    everywhere = [match.span() for match in gts._START.finditer(gap)]
    assert [match.span() for match in gts._starts(gap)] == everywhere
