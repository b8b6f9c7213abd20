"""What the encoder writes, read back by ecCodes."""

from datetime import UTC, datetime

import eccodes
import numpy as np
import pytest

from obstream.formats.bufr.encoder import RaggedSheet, Sheet, message, to_raw
from obstream.formats.bufr.tables import TableKey
from tests.support.eccodes_oracle import MISSING, opened, unpack

KEY = TableKey(30, centre=300, subcentre=2)
TIME = datetime(2021, 2, 3, 4, 5, 6, tzinfo=UTC)


def read(data, *keys):
    with opened(data) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        return [list(eccodes.codes_get_array(handle, key)) for key in keys]


def test_header():
    data = message(
        KEY, [12101], b"\x70\x8f", 1, TIME, category=2, subcategory=4, subtype=101, update=3
    )
    expected = {
        "edition": 4, "bufrHeaderCentre": 300, "bufrHeaderSubCentre": 2, "dataCategory": 2,
        "internationalDataSubCategory": 4, "dataSubCategory": 101, "updateSequenceNumber": 3,
        "masterTablesVersionNumber": 30, "typicalDate": 20210203, "typicalTime": 40506,
        "observedData": 1, "compressedData": 0, "totalLength": len(data),
    }  # fmt: skip
    with opened(data) as handle:
        assert {key: eccodes.codes_get_long(handle, key) for key in expected} == expected


def test_a_sounding_with_replication():
    sheet = Sheet(KEY, [309052], 2, factors=[3])
    sheet.set(1011, ["DBLK", "TOO LONG A NAME"])
    sheet.set(5001, [-12.34567, 89.0])
    sheet.set(7004, [100000, 85000, 50000], slice(None))
    sheet.set(12101, [[280.15, np.nan, 250], [281, 1e9, -1]], slice(None))
    data = message(KEY, [309052], sheet.pack(), 2, TIME, category=2)
    latitude, pressure, temperature, wind = read(
        data, "latitude", "pressure", "airTemperature", "windSpeed"
    )
    assert unpack(data).texts == ["DBLK     ", "TOO LONG "]
    assert latitude == pytest.approx([-12.34567, 89], rel=1e-12)
    assert pressure == [100000, 85000, 50000] * 2
    assert temperature == pytest.approx([280.15, MISSING, 250, 281, MISSING, MISSING], rel=1e-12)
    assert wind == [MISSING] * 6


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        ((0, 3), [1, 2, 280, 281, 10, 2, 0, 20, 3, 1, 282, 30]),
        ((1, 3), [2, 0, 20, 3, 1, 282, 30]),
    ],
)
def test_each_subset_of_a_ragged_sheet_has_its_own_levels(run, expected):
    descriptors = [1001, 101000, 31001, 12101, 1002]
    sheet = RaggedSheet(KEY, descriptors, np.array([2, 0, 1]))
    sheet.set(1001, [1, 2, 3])
    sheet.set(1002, [10, 20, 30])
    sheet.levels.set(12101, [280, 281, 282])
    data = message(KEY, descriptors, sheet.pack(*run), run[1] - run[0], TIME, category=2)
    assert unpack(data).values == pytest.approx(expected, rel=1e-12)


def test_a_run_of_subsets_under_operators_and_nested_replication():
    descriptors = [207001, 12101, 207000, 103000, 31001, 101000, 31001, 1001]
    sheet = Sheet(KEY, descriptors, 4, factors=[2, 0, 1])
    sheet.set(12101, [280.001, 280.002, 280.003, 280.004])
    sheet.set(1001, 7)
    values = unpack(message(KEY, descriptors, sheet.pack(1, 3), 2, TIME, category=0)).values
    assert values == pytest.approx([280.002, 2, 0, 1, 7, 280.003, 2, 0, 1, 7], rel=1e-12)


@pytest.mark.parametrize(
    ("value", "raw"), [(-1, 0), (0.26, 13), (24.4, 254), (24.5, 255), (-1.1, 255), (np.inf, 255)]
)
def test_a_value_out_of_range_is_missing(value, raw):
    assert to_raw(value, 8, 1, -10) == raw


@pytest.mark.parametrize(
    ("descriptors", "reason"),
    [([101000, 31001, 12101], "cannot hold 256"), ([12101, 222000], "no bit maps")],
)
def test_what_a_sheet_cannot_hold(descriptors, reason):
    with pytest.raises(ValueError, match=reason):
        Sheet(KEY, descriptors, 1, factors=[256])
