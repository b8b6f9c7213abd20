"""Messages that the plan decoder must decline, and what that costs the others."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.formats.bufr.plan import LimitError
from obstream.formats.bufr.sections import FAULTS, Messages
from obstream.formats.bufr.tables import MissingTableError
from tests.support.eccodes_oracle import by_hand, encode, plan_decode

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
GOOD = by_hand([12101, 101000, 31001, 1001], [(28815, 16), (2, 8), (3, 7), (4, 7)])
ZEROS = [bytes(40)]


def between_good_ones(message):
    """Return why the message is declined, if it is, once its neighbours are seen unharmed."""
    decoded = plan_decode(GOOD, message, GOOD)
    subsets = decoded.subsets
    owner = np.repeat(subsets.message, np.diff(subsets.bounds))
    assert subsets.values[owner != 1].tolist() == [288.15, 2, 3, 4] * 2
    assert len(subsets.digests()) == len(subsets)
    texts = np.flatnonzero(subsets.chars)
    assert (subsets.values[texts] / 8 + subsets.chars[texts] <= len(GOOD) + len(message)).all()
    head = Messages([message]).headers
    read = not head.fault[0] and 1 not in decoded.declined
    assert (subsets.message == 1).sum() == head.subsets[0] * read
    return decoded.declined.get(1)


@pytest.mark.parametrize(
    ("descriptors", "reason"),
    [
        ([], "no descriptors"),
        ([103002, 12101], "103002 is followed by 1 descriptors"),
        ([101000], "101000 is followed by 0 descriptors"),
        ([100005, 12101], "100005 is followed by 0 descriptors"),
        ([101000, 12101, 12101], "012101 stands where a delayed replication factor belongs"),
        ([101000, 31001, 201000], "holds no data"),
        ([102000, 31001, 201130, 12101], "stays in force"),
        ([201130, 101000, 31001, 12101], "changes the replication factor"),
        ([201255, 12101], "143 bits wide"),
        ([201001, 12101], "-111 bits wide"),
        ([202255, 12101], "impossible scale"),
        ([205000], "0 bits wide"),
        ([241000, 12101], "operator 241000 is not supported"),
        ([12101, 223255], "no element in the bit map"),
        ([12101, 223000, 101002, 31031, 223255], "no element in the bit map"),
        ([101021, 12101], "ends too soon: subset 1, descriptor 012101, data bit 320"),
    ],
)
def test_malformed_descriptors(descriptors, reason):
    assert reason in str(between_good_ones(by_hand(descriptors, ZEROS)))


@pytest.mark.parametrize(
    ("descriptors", "fields", "compressed", "reason"),
    [
        ([101000, 31002, 12101], [(65535, 16), (0, 32)], False, "ends too soon"),
        ([12101], [(28815, 16)], False, "ends too soon: subset 2"),
        ([12101], [(0, 16), (9, 6), (0, 9)], True, "ends too soon"),
        ([12101], [(0, 16), (63, 6), *ZEROS], True, "compression"),
        ([101000, 31001, 12101], [(0, 8), (2, 6), *ZEROS], True, "compression"),
        ([203012, 7030, 203255, 7030], [(0, 12), (2, 6), *ZEROS], True, "compression"),
    ],
)
def test_impossible_data(descriptors, fields, compressed, reason):
    message = by_hand(descriptors, fields, subsets=2, compressed=compressed)
    assert reason in str(between_good_ones(message))


@pytest.mark.parametrize(
    ("descriptor", "version", "words"),
    [
        (63250, 30, ["descriptor 063250", "version 30", "centre 250", "local table version 77"]),
        (363250, 30, ["descriptor 363250"]),
        (12101, 200, ["no version 200"]),
    ],
)
def test_missing_tables_are_named(descriptor, version, words):
    message = by_hand([descriptor], ZEROS, version=version, centre=250, local_version=77)
    error = between_good_ones(message)
    assert isinstance(error, MissingTableError)
    assert [word for word in words if word not in str(error)] == []


@pytest.mark.parametrize(
    ("message", "limit"),
    [
        (by_hand([103255, 102255, 101255, 12101]), "100000 expanded descriptors"),
        (by_hand([*(100001 + 1000 * n for n in range(40, 0, -1)), 12101]), "limit of 32"),
        (by_hand([101200, 1001], [(0, 13)] * 200, subsets=65535, compressed=True), "8000000"),
        (by_hand([102000, 31002, 101040, 31031], [(65535, 16), bytes(330000)]), "2000000"),
    ],
    ids=["descriptors", "nesting", "values in a message", "values in a subset"],
)
def test_limits(message, limit):
    error = between_good_ones(message)
    assert isinstance(error, LimitError)
    assert limit in str(error)


@pytest.mark.parametrize(
    ("at", "byte", "fault"),
    [
        (7, 5, "edition"),
        (10, 21, "section 1"),
        (8, 1, "section 1"),
        (32, 6, "section 3"),
        (47, 3, "section 4"),
        (47, 10, "section 4"),
    ],
)
def test_impossible_sections(at, byte, fault):
    message = GOOD[:at] + bytes([byte]) + GOOD[at + 1 :]
    good, bad = Messages([GOOD, message]).headers.fault
    assert good == 0
    assert fault in FAULTS[bad]


SOUND = [
    GOOD,
    encode([307080], {}, edition=3),
    encode([311010], {}, subsets=3, compressed=True),
    encode([1015, 7004, 223000, 101002, 31031, 223255], {}, inputDataPresentIndicator=[1, 0]),
]


@seeded
@given(st.sampled_from(SOUND), st.data())
def test_changed_bytes_never_harm_another_message(sound, data):
    message = bytearray(sound)
    changes = st.tuples(st.integers(7, len(sound) - 5), st.integers(0, 255))
    for at, byte in data.draw(st.lists(changes, min_size=1, max_size=4)):
        message[at] = byte
    between_good_ones(bytes(message))


PHRASES = [
    *([code] for code in (12101, 1011, 31031, 33007, 301011, 101002, 102003, 201140, 201000)),
    *([code] for code in (202131, 203000, 204000, 205002, 206009, 207003, 208002, 235000)),
    *([code] for code in (222000, 223255, 224255, 225255, 232255, 236000, 237000, 237255)),
    [101000, 31001, 12101],
    [102000, 31000],
    [203010, 12101, 203255],
    [204002, 31021],
    [1011, 12101, 223000, 236000, 101002, 31031, 223255],
]


@seeded
@given(
    st.lists(st.sampled_from(PHRASES), max_size=8),
    st.lists(st.binary(max_size=3) | st.just(bytes(20)), max_size=20),
    st.integers(0, 3),
    st.booleans(),
)
def test_any_descriptors_over_any_data(phrases, data, subsets, compressed):
    descriptors = [code for phrase in phrases for code in phrase]
    fields = [part for part in data if part]
    between_good_ones(by_hand(descriptors, fields, subsets=subsets, compressed=compressed))
