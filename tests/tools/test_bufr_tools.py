"""`obstream bufr`, with ecCodes as the judge."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstream.errors import ObstreamError
from obstream.tools.bufr import messages_in
from obstream.tools.bufr_debug import diagnose
from obstream.tools.bufr_split import split
from tests.support.eccodes_oracle import by_hand, unpack
from tests.support.real import DATA, needs_data
from tests.support.reports import amdar, synop

TEMPLATE = [1001, 1002, 12101]
FIELDS = [(10, 7), (384, 10), (28015, 16)]
PACKED = [(10, 7), (0, 6), (384, 10), (2, 6), (0, 2), (2, 2), (28015, 16), (1, 6), (0, 1), (1, 1)]


def written(folder, *messages):
    (folder / "in").write_bytes(b"".join(messages))
    return folder / "in"


def test_show_selects_and_names(obstream, tmp_path):
    path = written(tmp_path, synop(), amdar())
    for options in (("--station", 10384), ("--category", 0), ("--area", "53/13/52/14")):
        (subset,) = obstream.json("bufr", "show", path, *options)
        values = {row["name"]: (row["value"], row["unit"]) for row in subset["values"]}
        assert values["airTemperature"] == (280, "K")
    assert "EU1234" in obstream("bufr", "show", path, "--message", 2)


def test_text_cannot_steer_the_terminal(obstream, tmp_path):
    shown = obstream("bufr", "show", written(tmp_path, by_hand([1011], [b"\x1b[2Jabcde"])))
    assert "\\x1b[2Jabcde" in shown
    assert "\x1b" not in shown


def test_split_gives_the_messages_that_one_would_write(obstream, tmp_path):
    second = [(10, 7), (386, 10), (65535, 16)]
    packed = by_hand(TEMPLATE, PACKED, subsets=2, compressed=True)
    path = written(tmp_path, packed, by_hand(TEMPLATE, FIELDS + second, subsets=2))
    obstream("bufr", "split", path, "--out", tmp_path / "out")
    singles = by_hand(TEMPLATE, FIELDS) + by_hand(TEMPLATE, second)
    assert (tmp_path / "out").read_bytes() == 2 * singles


def test_what_cannot_be_split_is_kept(obstream, tmp_path):
    broken = by_hand(TEMPLATE, FIELDS, subsets=2)
    with pytest.raises(ObstreamError, match="could not be split: 1"):
        obstream("bufr", "split", written(tmp_path, broken, synop()), "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == broken + synop()


@needs_data
@pytest.mark.parametrize(
    "name",
    [
        *("aircraft/aircraft_mrar_compressed.bufr", "surface/ISMD01_OKPR.bufr"),
        *("surface/synop_multi_subset_uncompressed.bufr", "satellite/amv2_87.bufr"),
    ],
)
def test_eccodes_reads_the_same_after_a_split(name):
    message = next(messages_in([DATA / "bufr" / name])).data
    whole, singles = unpack(message), [unpack(single) for single in split(message)]
    assert [(one.subsets, one.compressed) for one in singles] == [(1, False)] * whole.subsets
    values = np.concatenate([one.values for one in singles])
    # A text's stand-in depends on its place in the message.
    texts = sum(len(one.texts) for one in singles)
    assert (~np.isclose(values, whole.values, rtol=1e-12, atol=0, equal_nan=True)).sum() <= texts
    assert {t.strip() for one in singles for t in one.texts} == {t.strip() for t in whole.texts}


@pytest.mark.parametrize(
    ("message", "place", "before"),
    [
        (by_hand(TEMPLATE, FIELDS + FIELDS[:2], subsets=2), (2, "012101", 50), [10, 384]),
        (by_hand([1001, 1002, 63250], FIELDS), (1, "063250", 17), [10, 384]),
        (by_hand(TEMPLATE, FIELDS)[:-7], (1, "001002", 7), [10]),
    ],
)
def test_debug_names_descriptor_and_bit(obstream, tmp_path, message, place, before):
    path = written(tmp_path, message)
    (found,) = obstream.json("bufr", "debug", path, status=1)
    assert (found["subset"], found["descriptor"], found["bit"]) == place
    assert [entry["value"] for entry in found["entries"]] == before
    assert f"data bit {place[2]}" in obstream("bufr", "debug", path, status=1)


@given(st.integers(4, 62), st.integers(0, 255), st.integers(4, 70))
def test_debug_stays_within_a_damaged_message(at, byte, length):
    data = bytearray(by_hand([*TEMPLATE, 1011], [*FIELDS, b"SHIP     "]))
    data[at] = byte
    found = diagnose(bytes(data[:length]))
    assert 0 <= (found.bit or 0) <= 8 * length
    assert found.faults or length > 40
