"""A disk that fills while a format is exported holds up the product, as it does for the ECMA."""

import errno
import json
import os

import pytest

from obstream.config import load_settings
from obstream.sinks import obsoul
from obstream.tools.export import export_product
from tests.support.reports import received, run, synop

FORMATS = 'output.formats=["cma", "obsoul"]'
FULL = OSError(errno.ENOSPC, "No space left on device")


def fail_once(monkeypatch, error, disk_is_full=False):
    def write(view, folder):
        def fsync(descriptor, real=os.fsync):
            if folder.exists():  # there is room again when the format's files are removed
                raise FULL
            real(descriptor)

        monkeypatch.undo()
        if disk_is_full:
            monkeypatch.setattr(os, "fsync", fsync)
        raise error

    monkeypatch.setattr(obsoul, "write", write)


@pytest.mark.parametrize("in_a_library", [False, True])
def test_a_replay_fails_and_writes_no_manifest(tmp_path, monkeypatch, in_a_library):
    fail_once(
        monkeypatch, RuntimeError("NetCDF: HDF error") if in_a_library else FULL, in_a_library
    )
    with pytest.raises(OSError, match="No space"):
        run(tmp_path, [synop()], FORMATS)
    assert not list(tmp_path.rglob("manifest.json"))


def test_another_os_error_costs_only_the_format(tmp_path, monkeypatch):
    fail_once(monkeypatch, FileNotFoundError(errno.ENOENT, "No such file", "table"))
    assert list(run(tmp_path, [synop()], FORMATS).manifest()["failed"]) == ["obsoul"]


def test_the_service_tries_again(journal, monkeypatch):
    journal.set(FORMATS)
    journal.publish([received(synop(), 5)])
    fail_once(monkeypatch, FULL)
    journal.drain()
    assert not journal.events("sink_failed")
    assert len(journal.events("product_ready")) == len(list(journal.out.glob("*/*/OBSOUL"))) == 1


def test_a_later_export_lists_what_it_had_written_and_no_failure(tmp_path, monkeypatch):
    product = run(tmp_path, [synop()]).ecma().parent
    fail_once(monkeypatch, FULL)
    with pytest.raises(OSError, match="No space"):
        export_product(product, ["ccma", "obsoul"], None, load_settings())
    manifest = json.loads((product / "manifest.json").read_text())
    assert ("CCMA.conv" in manifest["files"], manifest["failed"]) == (True, {})
