"""The ECMA's words against chapter 6 of IFS CY25R1, Part I, and the reader."""

import numpy as np
import pytest

from obstream.errors import FormatError
from obstream.formats.cma.reader import CmaFile
from obstream.formats.cma.writer import encode
from tests.support.reports import CYCLE, MISSING, amdar, run, synop, temp

FIRST_REPORT = 2 * 3072
LENGTHS = [44 + 22, 44 + 21, 44 + 2 * 25]  # Tables 6.3, 6.4, 6.9 and 6.14 to 6.16


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    sounding = temp([(85000, 65536, 272.0), (50000, 65536, 250.0)], {4086: [200, 900]}, 170)
    feed = [sounding, amdar({8009: 5, 4006: 30, 6001: -8.0}, 10), synop(minutes=-180)]
    return run(tmp_path_factory.mktemp("cma"), feed)


def words_of(product):
    return np.fromfile(product.ecma(), ">f8")


def test_data_description_records(product):
    first, second = (np.append(np.nan, d) for d in words_of(product)[:FIRST_REPORT].reshape(2, -1))
    assert first[1:9].tolist() == [3072, 2, 3, 2, 1024, 1024, 1024, 3072]
    assert second[1:9].tolist() == [3072, 2, 3, 2, 1024, 1024, 1024, 0]
    expected = {9: 154000, 10: 20240115, 11: 120000, 12: 20240115, 13: 3600, 14: 6, 18: 2, 22: 94}
    expected |= {25: 7, 27: 3, 28: 1, 29: 1, 31: 0, 32: 1, 51: FIRST_REPORT + sum(LENGTHS)}
    expected |= {101: 7, 102: 20, 103: 20240115, 104: 90000, 105: 180, 106: 180, 107: 60}
    assert {word: first[word] for word in expected} == expected
    assert bytes(first[1033:1049].astype(np.uint8)) == b"obstream        "


def test_time_slots(product):
    slots = words_of(product)[107 : 107 + 7 * 20].reshape(7, 20)
    assert slots[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert slots[:, 2].tolist() == [93000, 103000, 113000, 123000, 133000, 143000, 150000]
    assert slots[:, 3].tolist() == [66, 0, 0, 65, 0, 0, 94]
    assert slots[3, 6:10].tolist() == [50000, -8000, 50000, -8000]
    assert np.argwhere(slots[:, 10:]).tolist() == [[0, 0], [3, 1], [6, 4]]


def test_headers(product):
    land, flight, sounding = product.reports()
    assert land.header[1:17].tolist() == [66, 40, 44, 30, 42, 28, 8, 2, 22, 10, 20, 8, 0, 0, 2, 2]
    assert [r.header[[1, 17, 18, 21, 22, 24, 39]].tolist() for r in (land, flight, sounding)] == [
        [66, 1, 1, 90000, 1, 1, 48],
        [65, 2, 2, 121030, 1, 1, 10000],
        [94, 3, 5, 145000, 2, 1, 98],
    ]
    assert bytes(land.header[29:37].astype(np.uint8)) == b"10384   "
    assert flight.header[37:39] == pytest.approx([0.8726646, -0.1396263])
    assert (int(flight.header[43]) >> 10, land.header[40]) == (5, MISSING)


def test_body_entries(product):
    body = product.reports()[2].body
    assert body[1, 1:14].tolist() == [2, 1, 0, 0, 1, 0, 0, 2, 50000, MISSING, 250, MISSING, MISSING]
    assert body[1, 21:].tolist() == [0, 1 << 5, 900, MISSING, MISSING]


def test_the_reader_gives_back_what_was_written(product):
    file = CmaFile(product.ecma())
    batch = file.batch()
    assert file.cycle == CYCLE
    assert batch.reports.identity.tolist() == [b"10384", b"EU1234", b"10393"]
    assert (batch.reports.time - CYCLE.timestamp()).tolist() == [-10800, 630, 10200]
    assert batch.data.value.tolist() == [280, 223, 272, 250]
    assert batch.data.level_number.tolist() == [0, 0, 0, 1]
    np.testing.assert_allclose(encode(batch), words_of(product)[FIRST_REPORT:], rtol=1e-14)


@pytest.mark.parametrize("entry", range(4))
def test_a_word_that_only_one_entry_has_is_read(product, tmp_path, entry):
    assert not CmaFile(product.ecma()).batch().data.uses("first_guess_departure")
    words, expected = words_of(product), np.full(4, np.nan)
    words[FIRST_REPORT + [44, 66 + 44, 131 + 44, 131 + 69][entry] + 12] = expected[entry] = -1.5
    words.tofile(tmp_path / "ECMA")
    np.testing.assert_equal(CmaFile(tmp_path / "ECMA").batch().data.first_guess_departure, expected)


@pytest.mark.parametrize(
    ("word", "value", "complaint"),
    [
        (1, 0, "two DDRs"),
        (51, 7000, "DDR1 says 7000"),
        *((FIRST_REPORT + 1, bad, "report 1 has") for bad in (0, -66, 66.5, 1e18, np.nan)),
        (FIRST_REPORT + 66 + 22, 9, "report 2 has impossible"),
        (FIRST_REPORT + 20, 20241399, "report 1 has no valid time"),
    ],
)
def test_a_wrong_word_is_named(product, tmp_path, word, value, complaint):
    words = words_of(product)
    words[word - 1] = value
    words.tofile(tmp_path / "ECMA")
    with pytest.raises(FormatError, match=complaint):
        CmaFile(tmp_path / "ECMA").batch()


@pytest.mark.parametrize("kept", [0, 100, 8 * FIRST_REPORT, -8, -3])
def test_a_truncated_file_is_refused(product, tmp_path, kept):
    (tmp_path / "ECMA").write_bytes(product.ecma().read_bytes()[:kept])
    with pytest.raises(FormatError, match="ECMA"):
        CmaFile(tmp_path / "ECMA")
