"""ODB-2, read back with pyodc's pure-Python reader."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyodc
import pytest

from obstream.errors import UsageError
from obstream.sinks import odb, registry
from tests.support.exported import AWKWARD, WIGOS, edit, exported, made_up, real, words
from tests.support.real import DATA, needs_data


def read(path):
    table = pyodc.read_odb(str(path), single=True)
    return table.replace(float(np.finfo("f4").min), np.nan)  # pyodc leaves this missing value


def layout(path):
    with path.open("rb") as file:
        columns = pyodc.Reader(file).frames[0].columns
    return {c.name: (c.dtype, [(b.name, b.size) for b in c.bitfields or []]) for c in columns}


def assert_equals_ecma(table, ecma):
    header, body = words(ecma)
    for name, expected in {
        "seqno@hdr": header[:, 17],
        "obstype@hdr": header[:, 18],
        "date@hdr": header[:, 20],
        "time@hdr": header[:, 21],
        "report_status@hdr": header[:, 24],
        "report_cma_event@hdr": header[:, 25],
        "datum_status@body": body[:, 5],
        "datum_cma_event@body": body[:, 6],
        "entryno@body": body[:, 8],
    }.items():
        np.testing.assert_array_equal(table[name], expected, name)
    for name, expected in {
        "lat@hdr": np.degrees(header[:, 37]),
        "lon@hdr": np.degrees(header[:, 38]),
        "obsvalue@body": body[:, 11],
        "final_obs_error@errstat": body[:, 14],
    }.items():
        np.testing.assert_allclose(table[name].astype(float), expected, 1e-7, err_msg=name)
    np.testing.assert_array_equal(table["varno@body"].replace(12, 11), body[:, 1])


def test_values_identities_and_levels_over_several_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(odb, "MAX_ROWS", 4)
    product = made_up(tmp_path)
    [path] = exported(product, "odb", tmp_path / "odb")
    table = read(path)
    assert path.name == "conv.odb"
    assert_equals_ecma(table, product / "ECMA.conv")
    assert {"   10384", WIGOS, *(name.rjust(8) for name in AWKWARD)} <= set(table["statid@hdr"])
    assert set(table["wigosid@hdr"]) == {"", WIGOS}
    pressures = table[table["varno@body"] == 110].set_index("ppcode@conv_body")
    assert pressures["vertco_reference_1@body"].to_dict() == pytest.approx({0: 0, 1: 490.3325})
    assert table[table["varno@body"] == 12]["obsvalue@body"].tolist() == [288]


def test_departures_and_todays_event_bits(tmp_path):
    product = made_up(tmp_path)
    datum = {5: 4, 6: 1 << 9 | 1 << 25 | 1 << 23, 10: 0.5, 13: -1.25, 18: 0.75}
    edit(product / "ECMA.conv", 39, datum, {24: 4, 25: 1 << 9, 44: 1})
    table = read(*exported(product, "odb", tmp_path / "odb"))
    columns = ["biascorr@body", "fg_depar@body", "fg_error@errstat"]
    columns += ["datum_event1@body", "report_event1@hdr"]
    found = table[table["varno@body"] == 39][columns].drop_duplicates().to_numpy().tolist()
    assert found == [[0.5, -1.25, 0.75, 1 << 7 | 1 << 19, 1 << 4 | 1 << 8]]


def test_the_bytes_are_the_same_from_any_thread_and_name_no_library(tmp_path):
    product = made_up(tmp_path)
    first = exported(product, "odb", tmp_path / "a")[0].read_bytes()
    with ThreadPoolExecutor(1) as pool:
        assert (
            pool.submit(exported, product, "odb", tmp_path / "b").result()[0].read_bytes() == first
        )
    assert b"odc version" not in first
    length = int.from_bytes(first[53:57], "little")
    assert hashlib.md5(first[57 : 57 + length]).hexdigest().encode() == first[21:53]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"obstream\[feedobs\]"):
        registry.find_export("feedobs")


@needs_data
def test_real_reports_and_ecmwfs_own_columns(tmp_path):
    ours, groups = {}, set()
    for number, product in enumerate(real(tmp_path / "out")):
        for path in exported(product, "odb", tmp_path / str(number)):
            ours |= layout(path)
            if path.stem not in groups:  # the reader is slow
                groups.add(path.stem)
                assert_equals_ecma(read(path), product / f"ECMA.{path.stem}")
    assert groups >= {"conv", "amv", "scat", "amsua", "gnssro"}
    for name, least in (("data1", 30), ("example", 15), ("small_odb", 28)):
        theirs = layout(DATA / "odb" / f"{name}.odb")
        shared = theirs.keys() & ours.keys()
        assert len(shared) >= least
        # small_odb.odb has the bit fields of 2010.
        compared = slice(1 if name == "small_odb" else 2)
        assert {n: ours[n][compared] for n in shared} == {n: theirs[n][compared] for n in shared}
