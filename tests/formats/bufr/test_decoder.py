"""Sound messages: the expected values are those given to ecCodes, or packed by hand."""

import os
import random
import subprocess
import sys

import numpy as np
import pytest

from obstream.formats.bufr.sections import Messages
from obstream.formats.bufr.subsets import Subsets
from tests.support.eccodes_oracle import (
    MISSING,
    by_hand,
    difference,
    encode,
    plan_decode,
    unpack,
    values_of,
)

either_packing = pytest.mark.parametrize("compressed", [False, True])


def checked(message):
    """Decode a message, and hold every value against ecCodes."""
    decoded = plan_decode(message)
    assert decoded.declined == {}
    assert difference(decoded.subsets, 0, unpack(message)) == ""
    return decoded.subsets


def stations(edition=4, compressed=False, **changes):
    values = {
        "stationOrSiteName": ["LERWICK", "ABERDEEN/DYCE", "X" * 20],
        "blockNumber": [3, 3, 3],
        "latitude": [60.13881, -57.205, 0.0],
        "airTemperature": [281.35, MISSING, 300.0],
        "pressure": [101320.0, 99000.0, 5000.0],
        "dewpointTemperature": [MISSING] * 3,
    }
    descriptors = [1015, 1001, 5001, 12101, 7004, 12103]
    return encode(descriptors, values | changes, edition=edition, subsets=3, compressed=compressed)


@either_packing
@pytest.mark.parametrize("edition", [2, 3, 4])
def test_editions(edition, compressed):
    message = stations(max(edition, 3), compressed)
    subsets = checked(message[:7] + bytes([edition]) + message[8:])
    assert values_of(subsets, 1015) == ["LERWICK", "ABERDEEN/DYCE", "X" * 20]
    assert values_of(subsets, 1001) == [3, 3, 3]
    assert values_of(subsets, 5001) == [60.13881, -57.205, 0]
    assert values_of(subsets, 12101) == [281.35, None, 300]
    assert values_of(subsets, 7004) == [101320, 99000, 5000]
    assert values_of(subsets, 12103) == [None] * 3


@pytest.mark.parametrize(
    ("edition", "keys", "expected"),
    [
        (4, {"typicalYear": 2021, "bufrHeaderCentre": 300}, {"year": 2021, "centre": 300}),
        (4, {"internationalDataSubCategory": 7}, {"subcategory": 7}),
        (3, {"typicalYearOfCentury": 21, "bufrHeaderCentre": 74}, {"year": 2021, "centre": 74}),
        (3, {"typicalYearOfCentury": 99}, {"year": 1999, "subcategory": 255}),
        (3, {"typicalYearOfCentury": 100}, {"year": 2000}),
    ],
)
def test_section_1(edition, keys, expected):
    keys = keys | {"typicalMonth": 2, "typicalDay": 3, "typicalHour": 4, "typicalMinute": 5}
    keys |= {"dataCategory": 6, "dataSubCategory": 8, "updateSequenceNumber": 9}
    head = Messages([encode([12101], {}, edition=edition, bufrHeaderSubCentre=11, **keys)]).headers
    expected = expected | {"month": 2, "day": 3, "hour": 4, "minute": 5, "category": 6}
    expected |= {"subtype": 8, "update": 9, "subcentre": 11, "version": 30, "edition": edition}
    assert {name: getattr(head, name)[0] for name in expected} == expected


def test_section_2_is_skipped():
    plain = by_hand([12101], [(28815, 16)])
    body = plain[8:17] + b"\x80" + plain[18:30] + b"\0\0\6\0ab" + plain[30:]
    message = b"BUFR" + (len(body) + 8).to_bytes(3) + b"\4" + body
    assert values_of(checked(message), 12101) == [288.15]


@either_packing
def test_every_declared_subset_is_read(compressed):
    kelvin = [(20000 + 7 * n) / 100 for n in range(1280)]
    subsets = checked(
        encode([12101], {"airTemperature": kelvin}, subsets=1280, compressed=compressed)
    )
    assert values_of(subsets, 12101) == kelvin
    assert subsets.number.tolist() == list(range(1280))


def test_nested_delayed_replication_differs_by_subset():
    message = encode(
        [104000, 31001, 7004, 101000, 31000, 12101, 101000, 31002, 1001],
        {"pressure": [90000.0, 80000.0, 70000.0], "airTemperature": [280.0, 260.0]},
        subsets=3,
        inputDelayedDescriptorReplicationFactor=[2, 0, 1],
        inputShortDelayedDescriptorReplicationFactor=[1, 0, 1],
        inputExtendedDelayedDescriptorReplicationFactor=[0, 300, 0],
    )
    subsets = checked(message)
    assert np.diff(subsets.bounds).tolist() == [7, 302, 5]
    assert values_of(subsets, 12101) == [280, 260]


@either_packing
@pytest.mark.parametrize("sequence", [307080, 309052, 311010, 315008])
def test_wmo_templates(sequence, compressed):
    message = encode([sequence], {"#1#year": 2020}, subsets=1, compressed=compressed)
    assert values_of(checked(message), 4001)[0] == 2020


BIT_MAP = [101002, 31031]
TWO = {"#1#airTemperature": 280.0, "#1#pressure": 90000.0}
SECOND = {"inputDataPresentIndicator": [1, 0]}
OPERATORS = {
    "201 202": (
        [201132, 202129, 12101, 8002, 202000, 201000, 12103],
        {"airTemperature": 1034.567, "verticalSignificanceSurfaceObservations": 7},
        {},
        {12101: [1034.567], 8002: [7], 12103: [None]},
    ),
    "204": (
        [204004, 31021, 12101, 204000, 12103],
        {"airTemperature": 280.0, "airTemperature->associatedField": 15},
        {},
        {999999: [15], 12101: [280]},
    ),
    "207": ([207002, 7030, 207000], {"heightOfStationGroundAboveMeanSeaLevel": -12.345}, {},
            {7030: [-12.345]}),
    "208": ([208003, 1015, 208000, 12101], {"stationOrSiteName": "ABC", "airTemperature": 280.0},
            {}, {1015: ["ABC"], 12101: [280]}),
    "222": (
        [12101, 7004, 222000, *BIT_MAP, 33007],
        TWO | {"#1#pressure->percentConfidence": 70},
        SECOND,
        {33007: [70], 31031: [1, 0]},
    ),
    "223": (
        [12101, 7004, 223000, *BIT_MAP, 223255],
        TWO | {"#1#pressure->substitutedValue": 85000.0},
        SECOND,
        {223255: [85000]},
    ),
    "224 225 236 237": (
        [12101, 7004, 224000, 236000, *BIT_MAP, 8023, 224255, 225000, 237000, 8024, 225255, 237255],
        TWO
        | {"#1#pressure->firstOrderStatisticalValue": 120.0}
        | {"#1#pressure->differenceStatisticalValue": -50.0},
        SECOND,
        {224255: [120], 225255: [-50]},
    ),
}  # fmt: skip


@either_packing
@pytest.mark.parametrize("name", OPERATORS)
def test_operators_as_eccodes_writes_them(name, compressed):
    descriptors, values, header, expected = OPERATORS[name]
    subsets = checked(encode(descriptors, values, compressed=compressed, **header))
    assert {code: values_of(subsets, code) for code in expected} == expected


T, P, ON, OFF = (28815, 16), (9000, 14), (0, 1), (1, 1)


@pytest.mark.parametrize(
    ("descriptors", "fields", "expected"),
    [
        ([203014, 7030, 203255, 7030, 203000, 7030], [(8192 + 5000, 14), (7, 17), (7, 17)],
         {7030: [-499.3, -399.3]}),
        ([205003, 12101], [b"abc", T], {205003: ["abc"], 12101: [288.15]}),
        ([206010, 63255, 12101], [(5, 10), T], {0: [5], 12101: [288.15]}),
        ([101000, 31001, 1001], [(255, 8), *[(3, 7)] * 255], {31001: [255], 1001: [3] * 255}),
        ([1015, 12101], [b"\xff" * 20, (65535, 16)], {1015: [""], 12101: [None]}),
        ([1015], [b"  A B".ljust(20, b"\0")], {1015: ["A B"]}),
        ([201144, 12101], [(2147483647, 32)], {12101: [21474836.47]}),
        ([12101, 222000, 101001, 31031, 33007, 235000, 7004], [T, ON, (70, 7), P],
         {33007: [70], 7004: [90000]}),
    ],
    ids=["203", "205", "206", "factor of all ones", "missing", "padding",
         "ecCodes' sentinel", "235"],
)  # fmt: skip
def test_packed_by_hand(descriptors, fields, expected):
    subsets = checked(by_hand(descriptors, fields))
    assert {code: values_of(subsets, code) for code in expected} == expected


@pytest.mark.parametrize(
    ("descriptors", "fields", "code", "expected"),
    [
        ([206016, 12101], [T], 12101, [288.15]),
        ([12101, 7004, 232000, *BIT_MAP, 232255], [T, P, OFF, ON, (8500, 14)], 232255, [85000]),
        ([12101, 223000, 101001, 31031, 223255, 235000, 7004, 223000, 101001, 31031, 223255],
         [T, ON, (28000, 16), P, ON, (8500, 14)], 223255, [280, 85000]),
    ],
    ids=["206 with a known element", "232", "a bit map after 235"],
)  # fmt: skip
def test_table_c_where_eccodes_cannot_judge(descriptors, fields, code, expected):
    # ecCodes leaves the first unscaled, reads no data for the second, and refuses the third.
    assert values_of(plan_decode(by_hand(descriptors, fields)).subsets, code) == expected


@pytest.mark.parametrize("seed", range(20))
def test_runs_of_one_element_read_as_they_were_packed(seed):
    chance = random.Random(seed)
    fixed, delayed = chance.randint(1, 9), [chance.choice([0, 1, 2, 40]) for _ in range(3)]
    fields, expected = [], []
    for times in delayed:
        raw = [chance.choice([65535, chance.randrange(65535)]) for _ in range(fixed + times)]
        expected += [None if number == 65535 else number / 100 for number in raw]
        numbers = [(number, 16) for number in raw]
        fields += [*numbers[:fixed], (times, 8), *numbers[fixed:], P]
    descriptors = [101000 + fixed, 12101, 101000, 31001, 12101, 7004]
    subsets = checked(by_hand(descriptors, fields, subsets=3))
    assert values_of(subsets, 12101) == expected
    assert values_of(subsets, 7004) == [90000] * 3

    cut = chance.randrange(len(fields) - 1)
    (error,) = plan_decode(by_hand(descriptors, fields[:cut], subsets=3)).declined.values()
    assert "ends too soon" in str(error)


def test_a_changed_reference_in_compressed_data():
    fields = [(8192 + 5000, 14), (0, 6), (7, 17), (2, 6), (0, 2), (1, 2)]
    message = by_hand([203014, 7030, 203255, 7030], fields, subsets=2, compressed=True)
    assert values_of(plan_decode(message).subsets, 7030) == [-499.3, -499.2]


def test_a_one_bit_increment_of_one_means_missing():
    message = by_hand([4001], [(2020, 12), (1, 6), (0, 1), (1, 1)], subsets=2, compressed=True)
    assert values_of(checked(message), 4001) == [2020, None]


def test_associated_fields_differ_between_compressed_subsets():
    fields = [(8, 6), (0, 6), (0, 2), (2, 6), (2, 2), (1, 2), (100, 12), (3, 6), (0, 3), (5, 3)]
    subsets = checked(by_hand([204002, 31021, 11002, 204000], fields, subsets=2, compressed=True))
    assert (values_of(subsets, 999999), values_of(subsets, 11002)) == ([2, 1], [10, 10.5])


def test_each_message_gets_the_table_version_that_it_declares():
    old, new = (
        by_hand([14028, 12101], [(12, width), T], version=version)
        for version, width in ((13, 16), (14, 20))
    )
    assert values_of(plan_decode(old, new, old).subsets, 12101) == [288.15] * 3


def test_a_local_table_that_is_named_but_not_needed():
    message = by_hand([12101], [T], centre=250, local_version=77)
    assert values_of(plan_decode(message).subsets, 12101) == [288.15]


def test_a_sites_own_table(tmp_path):
    folder = tmp_path / "bufr/tables/0/local/77/250/0"
    folder.mkdir(parents=True)
    (folder / "element.table").write_text("012250|own|double|OWN|K|1|-100|10|K|1|4\n")
    (folder / "sequence.def").write_text('"312250" = [  012250, 012101 ]\n')
    script = (
        "from tests.support.eccodes_oracle import by_hand, plan_decode\n"
        "message = by_hand([312250], [(50, 10), (28815, 16)], centre=250, local_version=77)\n"
        "print(plan_decode(message).subsets.values.tolist())"
    )
    environment = {"ECCODES_EXTRA_DEFINITION_PATH": str(tmp_path), "PYTHONPATH": ":".join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | environment)
    assert printed == b"[-5.0, 288.15]\n"


def test_a_mixed_batch_keeps_each_subset_with_its_message():
    # Constant compressed subsets give far more values than bytes, so the output has to grow.
    many = by_hand([12101], [T, (0, 6)], subsets=9000, compressed=True)
    messages = [stations(), many, stations(3, True), by_hand([12101], [T]), stations()]
    subsets = plan_decode(*messages).subsets
    assert [difference(subsets, row, unpack(m)) for row, m in enumerate(messages)] == [""] * 5


def test_no_messages():
    decoded = plan_decode()
    assert (len(decoded.subsets), decoded.declined) == (0, {})


def test_digests_see_values_and_not_packing():
    def digests(*packing, **changes):
        return plan_decode(stations(*packing, **changes)).subsets.digests()

    assert (digests(4, False) == digests(3, True)).all()
    for change in (
        {"blockNumber": [3, 4, 3]},
        {"stationOrSiteName": ["LERWICK", "ABERDEEN/DYCF", "X" * 20]},
    ):
        assert (digests() == digests(**change)).any(axis=1).tolist() == [True, False, True]


def test_joined_subsets_keep_their_texts():
    parts = [plan_decode(by_hand([1011], [name])).subsets for name in (b"FIRST    ", b"SECOND   ")]
    joined = Subsets.concat(parts)
    assert values_of(joined, 1011) == ["FIRST", "SECOND"]
    assert joined.bounds.tolist() == [0, 1, 2]
    assert joined.texts(np.array([1]), width=3).tolist() == [b"SEC"]
