"""A replay shows the same for any number of workers, and stops cleanly when one is lost."""

import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from obstream import simulate
from obstream.config import load_settings
from obstream.errors import ObstreamError
from obstream.handlers.cutoff.background.cache import cache_of
from obstream.sinks.output import finished
from obstream.sinks.output.recording import write_archive
from obstream.stream import replay as module
from obstream.stream import replay_jobs
from obstream.stream.replay import replay
from obstream.stream.workers import Parcel, Workers, _Child
from tests.support.grib import GLOBE, saved, standard_atmosphere
from tests.support.reports import CYCLE

CYCLES_S = [int(CYCLE.timestamp()) + 21600 * number for number in range(4)]
TWO_CUTOFFS = 'cycle.cutoffs={ early = "1h", main = "3h40m" }'
WITH_PAGE = 'output.formats=["cma", "html", "little_r", "feedback"]'
SPILLING = "window.memory_mb=1"
OVERLAPPING = 'cycle.window=["-4h", "3h"]'


@pytest.fixture(scope="module")
def feed():
    """Four cycles, with repeats, corrections, late reports and damage."""
    window = {"window_s": (-10800, 10800), "cutoff_s": 13200, "satellite_share": 0.1}
    return [
        bulletin
        for seed, at in enumerate(CYCLES_S)
        for bulletin in simulate.bulletins(cycle_s=at, reports=700, seed=seed, **window)
    ]


@pytest.fixture(scope="module")
def team():
    with Workers(3) as started:
        yield started


@pytest.fixture(scope="module")
def first_guess(tmp_path_factory):
    """The setting that names fields for the first cycle. The others have to do without."""
    return saved(tmp_path_factory.mktemp("fields") / "fg", *standard_atmosphere(grid=GLOBE))


@pytest.fixture(scope="module", autouse=True)
def _small_input_is_shared():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_Child, "is_ready", True)  # or all would be done before a child has started
        patch.setattr(module, "_BATCH_BYTES", 30_000)
        patch.setattr(finished, "now_ms", lambda: 0)  # it names the folder in `replaced/`
        yield


def seen(inputs, out, overrides, workers, cycle_s=None):
    """Return all that a user sees of a replay."""
    steps, placed, replace = [], [], Path.replace
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", lambda path, to: placed.append(to) or replace(path, to))
        loaded = load_settings(None, overrides)
        summary = replay(inputs, out, loaded, workers, lambda *step: steps.append(step), cycle_s)
    manifests = [p for p in placed if p.name == "manifest.json" and p.parents[2] == out]
    return {
        "summary": repr(dataclasses.replace(summary, counts=None)).replace(str(out), ""),
        "counts": summary.counts,
        "progress": steps,
        "order": [path.relative_to(out) for path in manifests],
        **{str(p.relative_to(out)): p.is_file() and p.read_bytes() for p in out.rglob("*")},
    }


def written(folder, bulletins, files, plain):
    folder.mkdir()
    for number in range(files):
        part = bulletins[number::files]
        if plain:
            (folder / str(number)).write_bytes(b"".join(bulletin.data for bulletin in part))
        else:
            write_archive(folder / str(number), part)
    return [folder]


def differences(one, other):
    return [key for key in one | other if one.get(key) != other.get(key)]


def test_workers_change_nothing_in_a_used_folder(feed, team, tmp_path, monkeypatch):
    overrides, inputs = [WITH_PAGE, SPILLING], written(tmp_path / "in", feed, 1, False)
    # Its first products are the same, one is a part, and the last is missing.
    earlier = written(tmp_path / "earlier", feed[: len(feed) * 2 // 3], 1, False)
    replay(earlier, tmp_path / "one", load_settings(None, overrides))
    shutil.copytree(tmp_path / "one", tmp_path / "three")
    one, handed = seen(inputs, tmp_path / "one", overrides, 1), []
    for job in (replay_jobs.Decoding, replay_jobs.Drafting):
        monkeypatch.setattr(job, "pack", lambda j, p=job.pack: handed.append(type(j)) or p(j))
    assert not differences(one, seen(inputs, tmp_path / "three", overrides, team))
    assert one["order"]
    assert "replaced" in one
    assert handed.count(replay_jobs.Decoding) >= 3
    assert handed.count(replay_jobs.Drafting) >= 2


def test_workers_change_nothing_with_a_first_guess(feed, team, first_guess, tmp_path):
    overrides = [TWO_CUTOFFS, OVERLAPPING, first_guess]
    inputs = written(tmp_path / "in", feed[: len(feed) // 4 : 3], 2, False)
    one = seen(inputs, tmp_path / "one", overrides, 1)
    assert not differences(one, seen(inputs, tmp_path / "three", overrides, team))
    manifest = json.loads(one["20240115T120000Z/early/manifest.json"])
    assert manifest["applied"]["background.files"]["used"]
    assert len(one["order"]) >= 4


def test_workers_change_nothing_in_one_cycle_of_plain_files(feed, team, tmp_path):
    inputs, cycle_s = written(tmp_path / "in", feed[::3], 3, True), CYCLES_S[1]
    one = seen(inputs, tmp_path / "one", [TWO_CUTOFFS], 1, cycle_s)
    assert not differences(one, seen(inputs, tmp_path / "three", [TWO_CUTOFFS], team, cycle_s))
    assert len(one["order"]) == 2


def test_a_worker_keeps_no_first_guess(feed, first_guess, tmp_path):
    """The cycle's last product, which frees the fields, may go to another process."""
    settings = load_settings(None, [TWO_CUTOFFS, first_guess])
    early = settings.cycle.schedule.products(CYCLES_S[0])[0]
    due = module.gather(written(tmp_path / "in", feed[:40], 1, True), early, settings)
    work, [file] = replay_jobs.Drafting(due, settings, tmp_path / "draft").pack()
    with file:
        assert work(replay_jobs.WorkerState(settings, None), file).manifest.files
    assert not due.final
    assert CYCLES_S[0] not in cache_of(settings)._held


def test_the_number_of_workers_may_come_from_numpy(feed, tmp_path):
    inputs = written(tmp_path / "in", feed[:10], 1, True)
    assert replay(inputs, tmp_path / "out", load_settings(), np.int64(1)).products


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def fill_the_disk(*_):
    raise OSError(28, "No space left on device", "ECMA.conv")


@pytest.mark.parametrize(
    ("fate", "error", "text"),
    [(die, ObstreamError, r"worker process died \(Killed"), (fill_the_disk, OSError, "No space")],
)
def test_a_failure_leaves_only_whole_products(feed, tmp_path, monkeypatch, fate, error, text):
    pack, out = replay_jobs.Drafting.pack, tmp_path / "out"

    def second_fails(job):
        return Parcel(fate) if job.due.product.cycle_s == CYCLES_S[1] else pack(job)

    monkeypatch.setattr(replay_jobs.Drafting, "pack", second_fails)
    monkeypatch.setattr(replay_jobs.Decoding, "stays", True)
    with pytest.raises(error, match=text):
        replay(written(tmp_path / "in", feed[::20], 1, False), out, load_settings(), workers=2)
    assert {path.name for path in out.glob("*Z")} <= {"20240115T120000Z"}
    assert all((product / "manifest.json").exists() for product in out.glob("*Z/*"))
    assert not [*out.glob(".staging-*"), *out.glob("summary.json")]


def test_a_worker_that_is_slow_to_start_is_not_waited_for(feed, tmp_path, monkeypatch):
    monkeypatch.setattr(_Child, "is_ready", False)
    with Workers(2) as team:
        team._children[0].process.send_signal(signal.SIGSTOP)
        inputs = written(tmp_path / "in", feed[::4], 1, False)
        assert len(replay(inputs, tmp_path / "out", load_settings(), team).products) == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_the_workers_end_with_the_command(tmp_path, number):
    command = [sys.executable, "-m", "obstream", "replay", "-", "--workers=2", f"--out={tmp_path}"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, **pipes)
    signal.signal(signal.SIGINT, before)
    with process:
        while not list(tmp_path.glob(".staging-*")) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        # The worker shares the pipe, which therefore ends only when both have.
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9}[number]


def test_a_script_needs_no_guard(feed, tmp_path):
    write_archive(tmp_path / "feed", feed[::20])
    script = "import obstream\nprint(len(obstream.replay('feed', 'out', workers=2).products))"
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, check=True
    )
    assert (json.loads(done.stdout), done.stderr) == (4, b"")
