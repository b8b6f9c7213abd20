"""`obstream cma`, held against the messages and a reader that is not obstream's."""

import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from obstream.errors import ObstreamError, UsageError
from obstream.tools.convergence import Limits, Reaction, classify
from tests.support.reports import amdar, elements, read_cma, run, ship, synop, temp, when

LONG = "0-20000-0-ABCDEFGH"
WIGOS = ((1125, 0), (1126, 20000), (1127, 0), (1128, "ABCDEFGH"))
FEED = [
    synop({10004: 100800}),
    ship({1011: "=1+1", 6002: 179.5}),
    ship({1011: "WEST", 6002: -179.5}),
    amdar(),
    temp([(85000, 65536, 275.0), (50000, 65536, 250.0)]),
    elements(*WIGOS, *when().items(), (5001, 1.0), (6001, 2.0), (12101, 300.0)),
]


@pytest.fixture(scope="module")
def ecma(tmp_path_factory):
    return run(tmp_path_factory.mktemp("cma"), FEED, "output.formats=['cma']").ecma()


def altered(ecma, path, station, changes):
    """Change words of a report's first entry."""
    words, at = np.fromfile(ecma, ">f8"), 6144
    for report in read_cma(ecma):
        for word, value in changes.items() if report.station == station else ():
            words[at + int(report.header[3]) + word - 1] = value
        at += int(report.header[1])
    words.tofile(path)
    return path


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (("--area", "50/170/40/-170"), {"=1+1", "WEST"}),
        (("--area", "50,180,40,190"), {"WEST"}),
        (("--area", "52.5/13.4/52.5/13.4"), {"10384"}),
        (("--type", "ship", "--type", "5"), {"=1+1", "WEST", "10393"}),
        (("--type", "AMDAR"), {"EU1234"}),
        (("--station", f"eu1234,{LONG}"), {"EU1234", LONG}),
        (("--number", "5-9"), {"EU1234", "10393"}),
        (("--station", "none"), set()),
    ],
)
def test_show_selects(obstream, ecma, options, expected):
    shown = obstream.json("cma", "show", ecma, *options)
    assert {report["station"] for report in shown["reports"]} == expected
    assert shown["ddr"]["cycle_date"] == 20240115


@pytest.mark.parametrize("wrong", ["--area=40/0/50/9", "--area=1/2", "--type=x", "--number=3-1"])
def test_a_wrong_selection_is_named(obstream, ecma, wrong):
    with pytest.raises(UsageError, match=wrong.partition("=")[0]):
        obstream("cma", "show", ecma, wrong)


def test_show_gives_words_and_unknown_numbers(obstream, ecma, tmp_path):
    changes = {1: 999, 4: 0x30, 5: 12, 6: 1 << 9 | 1 << 30, 21: 1 << 5}
    path = altered(ecma, tmp_path / "cma", "EU1234", changes)
    datum = obstream.json("cma", "show", path, "--type", "2")["reports"][0]["data"][0]
    assert (datum["variable"], datum["unit"]) == ("999", None)
    assert datum["status"] == ["rejected", "blacklisted"]
    assert datum["events"] == ["first_guess_departure", "bit_30"]
    assert (datum["flags"], datum["reasons"]) == (["first_guess=incorrect"], ["limits"])
    assert ["t2m", "280", "K"] in [
        line.split()[:3] for line in obstream("cma", "show", ecma).split("\n")
    ]


def test_csv_has_every_value_exactly_and_no_formula(obstream, ecma):
    rows = list(csv.DictReader(io.StringIO(obstream("cma", "show", ecma, "--format", "csv"))))
    assert [float(row["value"]) for row in rows] == [
        v for r in read_cma(ecma) for v in r.body[:, 11]
    ]
    assert {row["longitude"] for row in rows} >= {"-179.5"}
    assert "'=1+1" in {row["station"] for row in rows}


def test_a_closed_pipe_is_no_error(ecma):
    command = [sys.executable, "-m", "obstream", "cma", "show", ecma]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0)


def test_stats(obstream, ecma):
    found = obstream.json("cma", "stats", ecma)
    assert sum(row["total"] for row in found["reports"]) == len(FEED)
    (row,) = (row for row in found["data"] if row["variable"] == "t2m")
    assert [row[key] for key in ("total", "min", "mean", "max")] == [4, 280, 287.5, 300]


def test_diff_finds_one_changed_word(obstream, ecma, tmp_path):
    assert obstream("cma", "diff", ecma, ecma.parent) == "no differences\n"
    before = next(r for r in read_cma(ecma) if r.station == "10393").body[0, 11]
    path = altered(ecma, tmp_path / "cma", "10393", {11: before + 0.5})
    (row,) = obstream.json("cma", "diff", ecma, path, status=1)["differences"]
    assert (row["what"], row["station"], row["second"]) == ("value", "10393", before + 0.5)
    obstream("cma", "diff", ecma, path, "--tolerance", 0.6)


def test_one_report_more_is_one_difference(obstream, ecma, tmp_path):
    other = run(tmp_path, FEED[1:], "output.formats=['cma']").ecma()
    found = obstream.json("cma", "diff", ecma, other, status=1)["differences"]
    rows = [(row["what"], row["station"]) for row in found if row["what"] != "DDR"]
    assert rows == [("report only in first", "10384")]


@pytest.mark.parametrize(
    ("high", "low", "expected"),
    [
        *((0.1, 0.05, "NO_CONCLUSION"), (0.3, 0.05, "EXCESSIVE"), (-0.3, 0.05, "NEGATIVE")),
        *((2.5, 1, "EXCESSIVE"), (1.5, 1, "OVER"), (1.05, 1, "OK"), (-0.95, -1, "OK")),
        *((0.5, 1, "UNDER"), (-0.05, 1, "NONE"), (-0.5, 1, "NEGATIVE")),
    ],
)
def test_the_cases_of_the_convergence_test(high, low, expected):
    assert classify(np.array([high]), np.array([low]), np.ones(1), Limits()) == Reaction[expected]


def test_convergence_follows_each_update(obstream, tmp_path):
    ecma = run(tmp_path, [amdar()], "analysis.updates=2", "output.formats=['cma']").ecma()
    with pytest.raises(ObstreamError, match="incremental analysis"):
        obstream("cma", "convergence", ecma)
    words = {5: 1, 14: 1, 22: 5, 23: 5.5, 24: 2.5, 26: 2, 27: 2, 28: 0, 12: 1}
    path = altered(ecma, tmp_path / "cma", "EU1234", words)
    rows = obstream.json("cma", "convergence", path, "--data")
    assert [(row["h"], row["l"], row["reaction"]) for row in rows] == [
        (3, 3, "ok"),
        (1, 2, "under"),
    ]
    counts = obstream.json("cma", "convergence", path)
    assert [(row["ok"], row["under"]) for row in counts] == [(1, 0), (0, 1)]
    assert "update_2_final" in obstream("cma", "show", path, "--format", "csv")
