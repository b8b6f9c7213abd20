"""Sinks that are made from the ECMA, through a plug-in as a user would install one."""

import hashlib
import json
import sys

import pytest

from obstream.config import load_settings
from obstream.errors import ObstreamError, UsageError
from obstream.sinks import registry
from obstream.sinks.output import events
from obstream.sinks.output.view import ProductView
from obstream.tools.export import export_product
from tests.support.reports import amdar, elements, run, synop, when

PLUG_IN = """
def stations(view, folder):
    found = [name for batch in view.batches("conv") for name in batch.reports.identity.tolist()]
    (folder / "stations.txt").write_bytes(b" ".join(found))

def broken(view, folder):
    (folder / "half").write_text("of it")
    raise RuntimeError("no luck")

def greedy(view, folder):
    (folder / "ECMA.conv").write_text("mine")

def sums(view, folder):
    lines = (f"{facts['sha256']} {name}\\n" for name, facts in view.contents.files.items())
    (folder / "sums.txt").write_text("".join(lines))
"""
NAMED = elements(*{1015: "A LONG STATION NAME", **when(), 5001: 1, 6001: 2, 12101: 300}.items())


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    info = tmp_path / "site" / "own_sinks-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: own-sinks\nVersion: 1\n")
    lines = (f"{name} = own_sinks:{name}\n" for name in ("stations", "broken", "greedy", "sums"))
    (info / "entry_points.txt").write_text("[obstream.sinks]\n" + "".join(lines))
    (info.parent / "own_sinks.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(info.parent)
    yield
    sys.modules.pop("own_sinks", None)


def test_a_failing_sink_costs_only_itself(tmp_path):
    done = run(
        tmp_path, [synop(), NAMED, amdar()], 'output.formats=["broken", "greedy", "stations"]'
    )
    folder, described = done.ecma().parent, done.manifest()
    assert sorted(p.name for p in folder.iterdir()) == [
        "ECMA.conv",
        "manifest.json",
        "stations.txt",
    ]
    assert (folder / "stations.txt").read_text() == "10384 A LONG STATION NAME EU1234"
    assert len(done.reports()) == 3
    assert list(described["files"]) == ["ECMA.conv", "stations.txt"]
    assert described["failed"] == {
        "broken": "RuntimeError: no luck",
        "greedy": "ValueError: it would replace ECMA.conv",
    }
    view = ProductView.open(folder, load_settings())
    told = events.sinks_failed(view.product, view.contents)
    assert [(e["event"], e["format"]) for e in told] == [
        ("sink_failed", n) for n in described["failed"]
    ]


def test_each_file_that_a_plug_in_is_shown_has_its_hash(tmp_path):
    done = run(tmp_path, [synop()], 'output.formats=["cma", "dart", "sums"]')
    assert not done.manifest()["failed"]
    lines = (done.ecma().parent / "sums.txt").read_text().splitlines()
    sums = {name: digest for digest, name in map(str.split, lines)}
    assert sums["ECMA.conv"] == hashlib.sha256(done.ecma().read_bytes()).hexdigest()
    assert len(sums[".reports.conv"]) == 64


def test_export_makes_the_same_later(tmp_path):
    at_once = run(tmp_path, [synop(), NAMED], 'output.formats=["cma", "feedback", "stations"]')
    later = run(tmp_path, [synop(), NAMED])
    export_product(later.ecma().parent, ["stations"], None, load_settings())
    assert later.manifest()["files"] == at_once.manifest()["files"]


def test_export_elsewhere_leaves_the_product_alone(tmp_path):
    folder = run(tmp_path, [synop()]).ecma().parent
    before = json.loads((folder / "manifest.json").read_text())
    with pytest.raises(ObstreamError, match="broken sink failed"):
        export_product(folder, ["broken", "stations"], tmp_path / "else", load_settings())
    assert [path.name for path in (tmp_path / "else").iterdir()] == ["stations.txt"]
    assert json.loads((folder / "manifest.json").read_text()) == before


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(
        UsageError, match=r"no such format: 'grib'; there are cma, feedback.*stations"
    ):
        registry.find_export("grib")
