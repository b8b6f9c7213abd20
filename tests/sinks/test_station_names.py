"""A station's name stays text in the text formats, in CSV and in file names."""

import csv
import io
import re

import pytest
from typer.testing import CliRunner

from obstream.cli.app import app
from obstream.formats import obsoul
from tests.support.products import product, report
from tests.support.reports import received, run, ship

NAMES = ("<script>", "=1+1", "../x")


def message(index, name, minutes=0, **values):
    return ship({1011: name, 5002: 40.0 + 3 * index, 10051: 101000, **values}, minutes)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    feed = [received(message(*pair), 10) for pair in enumerate(NAMES)]
    feed += [received(ship({1011: name, 5002: None}), 20, name) for name in NAMES]
    feed += [received(message(*pair, 60), 2000, pair[1]) for pair in enumerate(NAMES)]
    return run(tmp_path_factory.mktemp("names"), feed, 'output.formats=["cma","obsoul","listings"]')


def test_no_file_is_named_after_a_station(done):
    home = done.out.parent
    paths = [path.relative_to(home) for path in home.rglob("*") if path.is_file()]
    assert {"late", "quarantine"} <= {part for path in paths for part in path.parts}
    assert {path.parts[0] for path in paths} == {"feed", "out"}
    assert all(re.fullmatch(r"[\w./-]+", str(path)) and path.stem != "x" for path in paths)


def test_the_text_formats_keep_the_name(done):
    heads = obsoul.parse(done.ecma().with_name("OBSOUL").read_bytes()).heads
    assert sorted(heads.identity.astype(str)) == sorted(NAMES)
    for listing in ("YUOBSDR", "YUVERIF"):
        assert set(NAMES) <= set(done.ecma().with_name(listing).read_text().split())


@pytest.mark.parametrize(
    "command",
    [
        "cma show ECMA",
        "cma show ECMA --headers",
        "bufr show FEED",
        "quarantine list OUT",
        "select PRODUCT --at 50,10,1000",
        "monitor PRODUCTS",
    ],
)
def test_no_cell_of_a_csv_is_a_formula(done, command, tmp_path):
    data = [
        {"variable": 110, "value": 1e5, "coordinate": 2, "level": 0, "first_guess_departure": 9}
    ]
    data += [{"variable": v, "first_guess_departure": 1.0} for v in (39, 41, 42)]
    compared = [report(name, 21, data, 50.0 + n, altitude=0.0) for n, name in enumerate(NAMES)]
    places = {"ECMA": done.ecma(), "OUT": done.out, "FEED": done.out.parent / "feed"}
    places |= {"PRODUCT": product(tmp_path, compared), "PRODUCTS": tmp_path}
    words = [str(places.get(word, word)) for word in command.split()]
    result = CliRunner().invoke(app, [*words, "--format", "csv"])
    assert result.exit_code == 0, result.output
    cells = {cell for row in csv.reader(io.StringIO(result.stdout)) for cell in row}
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "@"))]
