"""`obstream quarantine`: nothing is lost, and nothing comes twice."""

import os
import subprocess
import sys

import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.formats.files import read_file
from obstream.stream.replay import replay
from tests.support.eccodes_oracle import by_hand
from tests.support.reports import CYCLE_FOLDER, read_cma, received, run, synop

CMA, STRICT = "output.formats=['cma']", "input.max_future='10m'"
TEMPLATE = [1001, 1002, 4001, 4002, 4003, 4004, 4005, 5002, 6002, 12101]


def bulletin(*hours):
    """Stations 10001, 10002, ... report at these hours; it is received at 12:00."""
    widths = (7, 10, 12, 4, 6, 5, 6, 15, 16, 16)
    rows = [(10, n, 2024, 1, 15, h, 0, 14000 + n, 19000, 28000) for n, h in enumerate(hours, 1)]
    fields = [field for row in rows for field in zip(row, widths, strict=True)]
    return received(by_hand(TEMPLATE, fields, subsets=len(hours)), 0, "ISMD01 EDZW 151200")


def stations(out):
    return sorted(r.station for r in read_cma(out / CYCLE_FOLDER / "main" / "ECMA.conv"))


def test_each_report_leaves_once_as_the_setting_is_mended(obstream, tmp_path):
    out = run(tmp_path, [bulletin(12, 13, 14), b"\x80rubbish" * 9], STRICT, CMA).out
    listed = obstream.json("quarantine", "list", out)
    assert listed == obstream.json("quarantine", "list", "--out", out / "quarantine")
    assert len(listed) == 2
    assert "0 of 2" in obstream("quarantine", "retry", out, "--set", STRICT)
    assert "yield 2 reports" in obstream("quarantine", "retry", out, "--dry-run")
    for limit, count in (("90m", 1), ("90m", 0), ("3h", 1)):
        said = obstream("quarantine", "retry", "--out", out, "--set", f"input.max_future='{limit}'")
        assert f"yield {count} reports" in said
    assert len(obstream.json("quarantine", "list", out)) == 1
    mended = load_settings(None, [CMA])
    replay([out / "retried"], tmp_path / "alone", mended)
    assert stations(tmp_path / "alone") == ["10002", "10003"]
    replay([out.parent / "feed", out / "retried"], tmp_path / "both", mended)
    assert stations(tmp_path / "both") == ["10001", "10002", "10003"]


def test_more_reports_than_a_reason_names(obstream, tmp_path):
    out = run(tmp_path, [bulletin(12, *[13] * 7)], STRICT, CMA).out
    obstream("quarantine", "retry", out, "--archive", tmp_path / "again")
    replay([tmp_path / "again"], tmp_path / "alone", load_settings(None, [CMA]))
    assert stations(tmp_path / "alone") == [f"1000{n}" for n in range(2, 9)]
    with pytest.raises(UsageError, match="exists"):
        obstream("quarantine", "retry", out, "--archive", tmp_path / "again")


def test_what_the_source_refused_needs_force(obstream, tmp_path):
    sent = received(synop(), 5, "ISMD01 EDZW 151200")
    out = run(tmp_path, [sent._replace(fault="the checksum is wrong")], CMA).out
    assert "--force" in obstream("quarantine", "retry", out)
    obstream("quarantine", "retry", out, "--force")
    assert [b for path in out.glob("retried/*") for b in read_file(path)] == [sent]
    assert not list(out.glob("quarantine/*"))


def test_a_service_gets_them_on_its_own_log_only(obstream, tmp_path):
    sent = [received(synop(minutes=-360), -350), bulletin(13)]
    feed, out = run(tmp_path, sent, STRICT, CMA).out.parent / "feed", tmp_path / "live"
    own, other = (("--set", f"journal.path='{tmp_path / n}'", "--set", CMA) for n in "ab")
    obstream("publish", feed, *own)
    obstream("run", "--drain", "--out", out, "--set", STRICT, *own)
    for complaint in ("no journal", "another log"):
        with pytest.raises(UsageError, match=complaint):
            obstream("quarantine", "retry", "--out", out, *other)
        assert len(obstream.json("quarantine", "list", out)) == 1
        obstream("publish", feed, *other)
    assert "on the log" in obstream("quarantine", "retry", "--out", out, *own)
    obstream("run", "--drain", "--out", out, *own)
    assert stations(out) == ["10001"]
    assert obstream.json("quarantine", "list", out) == []


def test_an_installed_table_mends_a_bulletin(tmp_path):
    values = ((10, 7), (384, 10), (2024, 12), (1, 4), (15, 6), (12, 5), (0, 6), (14000, 15))
    fields = [*values, (19000, 16), (28000, 16), (1, 8)]
    message = by_hand([*TEMPLATE, 63250], fields, centre=250, local_version=1)
    out = run(tmp_path, [message], CMA).out
    table = tmp_path / "tables/bufr/tables/0/local/1/250/0/element.table"
    table.parent.mkdir(parents=True)
    table.write_text("063250|ownThing|long|OWN THING|Numeric|0|0|8|Numeric|0|0\n")
    environment = os.environ | {"ECCODES_EXTRA_DEFINITION_PATH": str(tmp_path / "tables")}
    command = [sys.executable, "-m", "obstream", "quarantine", "retry", "--out", out]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert [b.data for path in out.glob("retried/*") for b in read_file(path)] == [message]
    assert not list(out.glob("quarantine/*"))
