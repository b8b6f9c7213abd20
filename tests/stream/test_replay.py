"""Cycles, cutoffs and the account of a replay; what must not change its files; real samples."""

import hashlib
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream import simulate
from obstream.config import Settings
from obstream.formats.files import read_file
from obstream.model.bulletin import Bulletin
from obstream.stream import replay as module
from obstream.stream.replay import replay
from obstream.stream.store import Store
from tests.support.real import DATA, TOOLS, needs_data
from tests.support.reports import CYCLE, amdar, read_cma, received, run, synop

TWO_CUTOFFS = 'cycle.cutoffs={ early = "1h", main = "3h40m" }'


def times(reports):
    return [int(report.header[21]) for report in reports]


def test_a_window_holds_its_start_and_not_its_end(tmp_path):
    result = run(tmp_path, [synop(minutes=m) for m in (180, 179, -180, -181)])
    assert times(result.reports()) == [90000, 145900]
    assert times(result.reports(cycle="20240115T060000Z")) == [85900]
    assert times(result.reports(cycle="20240115T180000Z")) == [150000]


def test_windows_may_overlap_or_leave_gaps(tmp_path):
    wide = run(tmp_path, [synop(minutes=150)], 'cycle.window=["-4h", "4h"]')
    assert times(wide.reports()) == times(wide.reports(cycle="20240115T180000Z")) == [143000]
    narrow = run(tmp_path, [synop(), synop(minutes=150)], 'cycle.window=["-1h", "1h"]')
    assert times(narrow.reports()) == [120000]
    assert narrow.summary.total("reports", "filtered") == 1


def test_the_receipt_time_decides_which_products_hold_a_report(tmp_path):
    feed = [received(synop({1002: n}), at) for n, at in enumerate((60, 60.001, 220, 220.001), 1)]
    result = run(tmp_path, feed, TWO_CUTOFFS)
    assert [report.station for report in result.reports("early")] == ["10001"]
    assert [report.station for report in result.reports()] == ["10001", "10002", "10003"]
    assert result.summary.total("reports", "late") == 1
    (kept,) = result.out.glob("late/*/*")
    assert [(b.data, b.received_ms) for b in read_file(kept)] == [feed[3][:2]]


def test_a_correction_leaves_an_earlier_product_alone(tmp_path):
    feed = [received(synop(), 5), received(synop({12101: 281.0}, updateSequenceNumber=1), 90)]
    result = run(tmp_path, feed, TWO_CUTOFFS)
    assert [(r.values(39), r.redundant) for r in result.reports("early")] == [([280], False)]
    assert [r.values(39) for r in result.reports() if not r.redundant] == [[281]]


def test_the_counts_add_up_and_the_manifest_vouches_for_the_files(tmp_path):
    nil = b"\x01\r\r\n001\r\r\nISMD01 EDZW 151200\r\r\nNIL\r\r\n\x03"
    odd = [synop()[:60], nil, synop({5001: None}), synop(category=7)]
    result = run(tmp_path, [received(data, 5) for data in (synop(), synop(), amdar(), *odd)])
    manifest = result.manifest()
    assert manifest["counts"]["reports"] == {
        "aircraft": {"written": 1},
        "synop": {"quarantined": 1, "repeat": 1, "written": 1},
        "synoptic feature": {"filtered": 1},
    }
    outcomes = ("decoded", "nil", "quarantined", "filtered")
    assert [result.summary.total("bulletins", outcome) for outcome in outcomes] == [3, 1, 2, 1]
    assert "ECMA.conv" in manifest["files"]
    for name, facts in manifest["files"].items():
        content = result.ecma().with_name(name).read_bytes()
        assert facts["size"] == len(content)
        assert facts["sha256"] == hashlib.sha256(content).hexdigest()


def cma_digests(result):
    files = result.out.glob("*/*/?CMA.*")
    return {f.relative_to(result.out): hashlib.sha256(f.read_bytes()).digest() for f in files}


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A feed with repeats, corrections and damage, a folder, and the feed's CMA files."""
    cycle_s, folder = int(CYCLE.timestamp()), tmp_path_factory.mktemp("simulated")
    feed = list(
        simulate.bulletins(
            cycle_s=cycle_s, window_s=(-10800, 10800), cutoff_s=13200, reports=2500, seed=1
        )
    )
    digests = cma_digests(run(folder, feed, TWO_CUTOFFS))
    assert len(digests) >= 2
    return feed, folder, digests


@settings(max_examples=8)
@given(random=st.randoms(use_true_random=True), batch_bytes=st.sampled_from([20_000, 2**20]))
def test_order_repeats_and_batching_change_no_byte(simulated, random, batch_bytes):
    feed, folder, expected = simulated
    again = random.sample(feed, len(feed) // 3)
    later = [b._replace(received_ms=b.received_ms + random.choice((0, 1000))) for b in again]
    mixed = feed + later
    random.shuffle(mixed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_BATCH_BYTES", batch_bytes)
        assert cma_digests(run(folder, mixed, TWO_CUTOFFS)) == expected


def test_spilling_changes_no_byte(simulated, monkeypatch):
    feed, folder, expected = simulated
    spills, spill = [], Store.start_spill
    monkeypatch.setattr(Store, "start_spill", lambda *args: spills.append(1) or spill(*args))
    monkeypatch.setattr(module, "_BATCH_BYTES", 20_000)
    assert cma_digests(run(folder, feed, TWO_CUTOFFS, "window.memory_mb=1")) == expected
    assert spills


def test_a_failed_spill_stops_the_replay(simulated):
    feed, folder, _ = simulated
    with pytest.raises(FileNotFoundError, match="absent"):
        run(folder, feed, "window.memory_mb=1", f"window.spill_folder='{folder / 'absent'}'")


def test_a_message_that_breaks_the_mapping_costs_only_itself(tmp_path, monkeypatch):
    from obstream.handlers.arrival import bufr

    def fragile(subsets, headers, complete, sound=bufr.map_subsets):
        if (headers.category == 4).any():
            raise IndexError("out of luck")
        return sound(subsets, headers, complete)

    monkeypatch.setattr(bufr, "map_subsets", fragile)
    result = run(tmp_path, map(Bulletin, [synop(), amdar(), synop({1002: 1})]))
    assert [report.station for report in result.reports()] == ["10001", "10384"]
    assert result.reasons() == ["fault in obstream: IndexError: out of luck"]


def tool(name, *arguments):
    done = subprocess.run(
        [sys.executable, TOOLS / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@needs_data
def test_real_files_pass_the_independent_checks(tmp_path):
    folders = [DATA / "bufr" / name for name in ("surface", "upper-air", "aircraft")]
    sample = [path for f in folders for path in sorted(f.iterdir()) if path.stat().st_size < 30_000]
    replay(sample, tmp_path, Settings())
    tool("cma_check.py", tmp_path)
    tool("bufr_recall.py", tmp_path, *sample)


@needs_data
def test_real_second_records_give_one_report_a_synop(tmp_path):
    replay([DATA / "bufr/surface/perf_synop.bufr"], tmp_path, Settings())
    assert sum(len(read_cma(path)) for path in tmp_path.glob("*/main/ECMA.conv")) == 7912


@needs_data
def test_a_real_switch_file_is_accounted_for(tmp_path):
    (path,) = (DATA / "gts").iterdir()
    content, at, bulletins = path.read_bytes(), 0, 0
    while length := int(content[at : at + 8] or 0):
        at, bulletins = at + 10 + length, bulletins + 1
    assert replay([path], tmp_path, Settings()).total("bulletins") == bulletins


@needs_data
def test_undecodable_files_are_accounted_for(tmp_path):
    summary = replay([DATA / "bufr/undecodable"], tmp_path, Settings())
    assert summary.total("bulletins") == 17  # the messages that the samples' catalogue lists
    assert len(list(tmp_path.glob("quarantine/*.json"))) >= 3
