"""Formats that are made from whole reports, through a stand-in for one."""

import copy
import hashlib
import re
from collections import Counter

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.sinks import ccma, registry
from obstream.sinks.output.folder import OutputFolder
from obstream.stream import replacing
from obstream.stream.completion import ProductBarrier
from obstream.stream.product import write_files
from obstream.tools.export import export_product
from tests.support.radiances import mhs_scan
from tests.support.reports import amdar, run, synop


def sources(view, folder):
    batches = [batch for group in view.groups for batch in view.reports(group)]
    names = [name for batch in batches for name in batch.reports.identity.tolist()]
    digests = {digest for batch in batches for digest in batch.reports.digest.tolist()}
    for batch in batches:
        batch.data.value[:] = 0  # a format may work in place
    view.left_out["no room"] += 3
    (folder / "whole.txt").write_text(f"{names} {len(digests)}")


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    row = registry.FORMATS["ccma"]._replace(from_ecma=False)
    monkeypatch.setitem(registry.FORMATS, "ccma", row)
    monkeypatch.setattr(ccma, "write", sources)


def product_of(tmp_path, formats):
    done = run(tmp_path, [synop(), amdar()], f"output.formats={formats}")
    return next(done.out.glob("*/main")), done.manifest()


def test_no_ecma_is_written_and_no_spool_is_left(tmp_path):
    folder, manifest = product_of(tmp_path, ["ccma"])
    assert sorted(path.name for path in folder.iterdir()) == ["manifest.json", "whole.txt"]
    assert list(manifest["files"]) == ["whole.txt"]
    # The ECMA has no word for a report's digest.
    assert (folder / "whole.txt").read_text() == "[b'10384', b'EU1234'] 2"
    assert (manifest["left_out"], manifest["lacks"]) == ({"ccma": {"no room": 3}}, {})


def test_an_export_from_the_ecma_says_what_it_lacks(tmp_path, caplog):
    folder, _ = product_of(tmp_path, ["cma"])
    export_product(folder, ["ccma"], None, load_settings())
    assert (folder / "whole.txt").read_text() == "[b'10384', b'EU1234'] 1"
    assert "lacks" in caplog.text
    assert "sensor heights" in (folder / "manifest.json").read_text()


def test_the_reports_outlive_a_format_that_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(ccma, "write", lambda *_: 1 / 0)
    folder, manifest = product_of(tmp_path, ["ccma"])
    assert list(manifest["failed"]) == ["ccma"]
    spool = (folder / ".reports.conv").read_bytes()
    facts = {"size": len(spool), "sha256": hashlib.sha256(spool).hexdigest()}
    assert manifest["files"] == {".reports.conv": facts}
    monkeypatch.setattr(ccma, "write", sources)
    export_product(folder, ["ccma"], None, load_settings())
    assert (folder / "whole.txt").read_text() == "[b'10384', b'EU1234'] 2"


class Worker:
    """A window worker with one group. Each step starts afresh, as after a crash."""

    def __init__(self, root, number, due, settings):
        self.root, self.number, self.settings = root, number, settings
        group = sorted(due.segments)[number]
        self.due = due._replace(segments={group: due.segments[group]}, counts=Counter())

    def barrier(self):
        return ProductBarrier(OutputFolder(self.root), "log", {0, 1})

    def write(self):
        written = write_files(copy.deepcopy(self.due), OutputFolder(self.root), self.settings)
        self.barrier().add(self.due.product, self.number, written)

    def passed(self):
        complete = self.barrier().passed(self.number, self.due.product.cutoff_ms, self.settings)
        for product, _ in complete:
            self.barrier().announced(product)
        return complete

    def files(self):
        folder = self.root / self.due.product.folder
        return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(params=[["ccma"], ["ccma", "parquet"]], ids=str)
def workers(request, tmp_path, monkeypatch):
    dues, formats = [], f"output.formats={request.param}"

    def noting(due, *rest):
        dues.append(copy.deepcopy(due))
        return write_files(due, *rest)

    monkeypatch.setattr(replacing, "write_files", noting)
    run(tmp_path, [synop(), mhs_scan(np.full((1, 5), 250.0))], formats)
    settings = load_settings(None, [formats])
    return [Worker(tmp_path / "shared", number, dues[0], settings) for number in (0, 1)]


def test_two_workers_make_one_file_although_one_restarts(workers):
    first, second = workers
    first.write()
    assert not first.passed()
    second.write()
    first.write()
    assert second.passed()
    files = first.files()
    assert re.fullmatch(rb"\[b'10384', b'\d+'\] 2", files["whole.txt"])
    assert not [name for name in files if name.startswith(".")]


@pytest.mark.parametrize("restarted", [[0], [1], [0, 1]])
def test_a_restart_after_the_manifest_changes_nothing(workers, restarted):
    for worker in workers:
        worker.write()
        worker.passed()
    before = workers[0].files()
    for number in restarted:
        workers[number].write()
    assert not workers[restarted[0]].passed()
    assert workers[0].files() == before
