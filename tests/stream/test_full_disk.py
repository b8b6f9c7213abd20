"""A lack of disk or memory in an export holds up the product, as it does for the ECMA."""

import errno
import json
import os

import pytest

from obstream.config import load_settings
from obstream.errors import ObstreamError
from obstream.sinks import obsoul
from obstream.sinks.output.late import LateArchives
from obstream.sinks.output.quarantine import Quarantine
from obstream.stream import delivery
from obstream.tools.export import export_product
from tests.support.reports import received, run, ship, synop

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


@pytest.mark.parametrize(
    ("keeper", "size", "minutes"), [(Quarantine, 60, 5), (LateArchives, None, 1440)]
)
def test_a_replay_fails_if_it_cannot_keep_what_it_sets_aside(
    tmp_path, monkeypatch, keeper, size, minutes
):
    def keep(*_):
        raise FULL

    monkeypatch.setattr(keeper, "keep", keep)
    feed = [received(synop(), 5), received(ship()[:size], minutes)]  # cut off, or a day late
    with pytest.raises(OSError, match="No space"):
        run(tmp_path, feed)
    assert not list(tmp_path.rglob("manifest.json"))


def test_another_os_error_costs_only_the_format(tmp_path, monkeypatch):
    fail_once(monkeypatch, FileNotFoundError(errno.ENOENT, "No such file", "table"))
    assert list(run(tmp_path, [synop()], FORMATS).manifest()["failed"]) == ["obsoul"]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("can't start new thread"),
    ],
)
def test_a_replay_that_lacks_memory_names_the_format(tmp_path, monkeypatch, error):
    fail_once(monkeypatch, error)
    with pytest.raises(ObstreamError, match="out of memory for the format obsoul"):
        run(tmp_path, [synop()], FORMATS)
    assert not list(tmp_path.rglob("manifest.json"))


def test_the_service_gives_up_a_format_that_never_has_enough_memory(journal, monkeypatch):
    def write(view, folder):
        raise MemoryError

    journal.set('output.formats=["cma", "obsoul", "ccma"]')
    journal.publish([received(synop(), 5)])
    monkeypatch.setattr(obsoul, "write", write)
    monkeypatch.setattr(delivery, "_FIRST_RETRY_S", 0.001)
    journal.drain()
    (manifest,) = (json.loads(path.read_text()) for path in journal.out.glob("*/*/manifest.json"))
    assert list(manifest["failed"]) == ["obsoul"]
    assert "out of memory" in manifest["failed"]["obsoul"]
    assert "CCMA.conv" in manifest["files"]
    assert len(journal.events("sink_failed")) == len(journal.events("product_ready")) == 1


@pytest.mark.parametrize("error", [FULL, MemoryError()])
def test_the_service_tries_again(journal, monkeypatch, error):
    journal.set(FORMATS)
    journal.publish([received(synop(), 5)])
    fail_once(monkeypatch, error)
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
