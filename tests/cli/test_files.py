"""`obstream replay` as a user calls it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from obstream.cli.app import app
from tests.support.ncep import examples
from tests.support.reports import CYCLE_FOLDER, amdar, read_cma, synop
from tests.support.text_feed import DOWNLOADS


def replay(folder, content, *options):
    (folder / "input").write_bytes(content)
    command = [
        sys.executable,
        "-m",
        "obstream",
        "replay",
        folder / "input",
        "--out",
        folder / "out",
    ]
    return subprocess.run([*command, *options], capture_output=True, text=True)


def test_damage_among_good_messages_is_no_failure(tmp_path):
    done = replay(tmp_path, synop() + synop()[:70] + amdar(), "--workers", "2")
    assert done.returncode == 0, done.stderr
    assert "quarantine" in done.stdout.lower()
    reports = read_cma(tmp_path / "out" / CYCLE_FOLDER / "main" / "ECMA.conv")
    assert [report.station for report in reports] == ["10384", "EU1234"]


@pytest.mark.parametrize("download", [examples()[0], DOWNLOADS[2]], ids=["PREPBUFR", "METAR"])
def test_the_tutorials_one_command_makes_a_product_of_a_download(tmp_path, monkeypatch, download):
    page = (Path(__file__).parents[2] / "docs/start/tutorial.md").read_text()
    _, *words = re.search("```console\n(.*)", page)[1].split()
    monkeypatch.chdir(tmp_path)
    Path(words[1]).write_bytes(download)
    done = CliRunner().invoke(app, words)
    assert (done.exit_code, "went no further" in done.stdout) == (0, False)
    (ecma,) = Path(words[-1]).glob("*/main/ECMA.conv")
    assert len(read_cma(ecma)) == 1
    assert str(ecma.parent) in done.stdout


def test_no_product_for_want_of_the_month_is_a_failure_with_its_remedy(tmp_path):
    done = replay(tmp_path, b"METAR EGLL 151150Z 24010KT 9999 12/08 Q1015=\n")
    assert (done.returncode, "no product was made" in done.stderr) == (1, True)
    assert "--set input.reference_time=" in done.stdout


@pytest.mark.parametrize(
    ("options", "status", "complaint"),
    [
        ((), 1, "no bulletin could be read"),
        (("--set", "cycle.lenght=6h"), 2, "cycle.lenght"),
        (("--workers", "0"), 2, "workers"),
    ],
)
def test_a_failure_has_its_status_and_a_plain_message(tmp_path, options, status, complaint):
    done = replay(tmp_path, bytes(range(128, 256)), *options)
    assert done.returncode == status
    assert complaint in done.stderr
    assert "Traceback" not in done.stderr
