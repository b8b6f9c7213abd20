"""A product now, a past product again, and one with the late arrivals."""

import asyncio
import json
import shutil
import time

import pytest
from typer.testing import CliRunner

from obstream.cli.app import app
from obstream.config import load_settings
from obstream.config.kept import kept_in, load_kept
from obstream.errors import ObstreamError, UsageError
from obstream.formats import wire
from obstream.handlers.arrival.steps import Decoder
from obstream.model.cycles import Product
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.model.times import iso, now_ms
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.recording import write_archive
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.completion import ProductBarrier
from obstream.stream.logs.base import Commit, Position, Record
from obstream.stream.partition_state import PartitionState
from obstream.stream.product import write_files
from obstream.stream.replay import replay
from obstream.stream.window import Window
from obstream.tools.cut import cut
from obstream.tools.remake import remake, with_late
from tests.support.reports import received, synop
from tests.support.service import NOON_S, contents, feed, journal, kafka, site

__all__ = ["journal", "kafka", "site"]
NOON = "20240115T120000Z"


def written(product):
    counts = Manifest.read(product / "manifest.json").counts
    return sum(n for (_, _, outcome), n in counts.items() if outcome == "written")


def test_a_cut_asked_of_a_stopped_service_holds_what_had_come_and_changes_nothing_else(site):
    settings = site.set("clock.source=wall")
    cycle_s = (int(time.time()) + 10800) // 21600 * 21600
    stamp_ms = now_ms() - 5000
    bulletins = [b._replace(received_ms=stamp_ms) for b in feed(settings, first_s=cycle_s)]
    site.publish(bulletins[:60])
    product = asyncio.run(cut(settings, cycle_s, "now"))
    site.set(f"cycle.cutoffs.now={product.cutoff_ms // 1000 - cycle_s}s")
    expected = site.replayed()
    site.overrides.pop()
    site.publish([b._replace(received_ms=product.cutoff_ms + 1) for b in bulletins[60:]])
    # The cutoff is the next whole second. A drain before that would be noted in the manifest.
    time.sleep(max(0, product.cutoff_ms + 2 - now_ms()) / 1000)
    site.drain()
    files = f"{product.folder}/[Ef]*"
    assert contents(site.out, files) == contents(expected, files) != {}
    replayed = site.replayed()
    assert contents(site.out, "*/main/[Ef]*") == contents(replayed, "*/main/[Ef]*") != {}
    for name, expected in contents(replayed, "*/main/manifest.json").items():
        manifest = json.loads((site.out / name).read_bytes())
        assert [incident["kind"] for incident in manifest.pop("incidents")] == ["drain"]
        assert manifest == json.loads(expected)
    assert remake(site.out / product.folder, [], None, settings).differing == []


def test_a_running_service_cuts_once_also_across_a_kill(journal):
    bulletins = feed(journal.set("clock.source=stream"))
    worker = journal.start()
    journal.publish(bulletins[:60])
    journal.caught_up()  # a start that compiles kernels outlasts the patience of `cut`
    arguments = ("cut", "--cycle", iso(NOON_S * 1000), "--name", "now")
    assert journal.command(*arguments).returncode == 0
    journal.until(lambda: journal.events("product_ready"))
    assert written(journal.out / NOON / "now") == written(journal.replayed() / NOON / "main")
    with pytest.raises(UsageError, match="exists already"):
        asyncio.run(cut(journal.settings, NOON_S, "NOW"))
    before = contents(journal.out)
    worker.end(9)
    journal.publish(bulletins[60:])
    journal.drain()
    assert contents(journal.out, "*/now/*") == before
    with pytest.raises(UsageError, match="past its last cutoff"):
        asyncio.run(cut(journal.settings, NOON_S, "again"))


@pytest.mark.parametrize(
    ("after_s", "name", "cause"),
    [(0, "../x", "letters"), (0, "", "letters"), (0, "Main", "cutoffs"), (60, "x", "nearest")],
)
def test_a_wrong_name_or_cycle_is_refused(journal, after_s, name, cause):
    with pytest.raises(UsageError, match=cause):
        asyncio.run(cut(journal.settings, NOON_S + after_s, name))


@pytest.fixture
def past(journal):
    settings = journal.set("output.experiment=kept", 'output.formats=["cma","html"]')
    journal.publish(feed(settings, cycles=2, first_s=NOON_S - 21600))
    journal.drain()
    del journal.overrides[-2:]
    return journal.out / NOON / "main"


def settings_for(site, product):
    return load_kept(kept_in(product), None, site.overrides)


def test_a_product_is_made_again_with_the_settings_that_it_kept(journal, past):
    before = contents(journal.out)
    assert json.loads(before[f"{NOON}/main/manifest.json"])["release"].startswith("obstream 0.")
    done = journal.command("remake", past, "--out", journal.root / "again")
    assert "the same, byte for byte" in done.stdout
    assert contents(journal.root / "again") == contents(journal.out, f"{NOON}/main/*")
    assert contents(journal.out) == before


def test_a_damaged_or_lost_product_is_restored(journal, past):
    before, settings = contents(journal.out), settings_for(journal, past)
    (past / "ECMA.conv").write_bytes(b"damaged")
    result = remake(past, [], None, settings)
    assert (result.made.moved_to / "ECMA.conv").read_bytes() == b"damaged"
    assert contents(journal.out) == before
    shutil.rmtree(past)
    assert remake(past, [], None, settings).differing is None
    assert contents(journal.out) == before


def test_a_part_of_the_input_is_said_to_differ_and_replaces_nothing(journal, past):
    before, part = contents(journal.out), journal.root / "part"
    write_archive(part, journal.published[-40:])
    result = remake(past, [part], None, settings_for(journal, past))
    assert "ECMA.conv" in result.differing
    assert "the input differs" in result.causes[0]
    with pytest.raises(ObstreamError, match="fewer reports"):
        with_late(past, [part], None, settings_for(journal, past))
    assert contents(journal.out) == before


def test_the_late_arrivals_join_a_further_product(journal, past):
    path = with_late(past, [], None, settings_for(journal, past)).path
    journal.set("cycle.cutoffs.main=2d")
    assert written(past) < written(path) == written(journal.replayed() / NOON / "main")
    journal.overrides.pop()
    assert remake(path, [], None, settings_for(journal, path)).differing == []


def test_an_export_takes_the_settings_that_the_product_kept(tmp_path):
    chosen = ['cycle.window=["-2h","1h"]', "output.listing_lines=5"]
    write_archive(tmp_path / "feed", feed(load_settings(None, chosen)))
    for out, formats in (("at-once", '["cma","listings"]'), ("later", '["cma"]')):
        settings = load_settings(None, [*chosen, f"output.formats={formats}"])
        replay([tmp_path / "feed"], tmp_path / out, settings, cycle_s=NOON_S)
    product = tmp_path / "later" / NOON / "main"
    assert CliRunner().invoke(app, ["export", str(product), "--format", "listings"]).exit_code == 0
    listings = [contents(tmp_path / out, "*/*/YU*") for out in ("at-once", "later")]
    assert listings[0] == listings[1] != {}


@pytest.mark.parametrize("in_time", [(True, False), (False, False)])
def test_a_cut_that_races_the_last_cutoff_comes_to_an_end(tmp_path, in_time):
    settings, folder = load_settings(), OutputFolder(tmp_path)
    last_ms = settings.cycle.schedule.products(NOON_S)[-1].cutoff_ms
    request = ReportsRecord(cut=Cut(Product(last_ms - 1000, NOON_S, "now")))
    barrier, complete = ProductBarrier(folder, "log", range(2)), {}
    for worker, comes_first in enumerate(in_time):
        window = Window(settings)
        window.add(Decoder(settings).process([received(synop(), 5)]), 0)
        if not comes_first:
            window.close_through(last_ms)
        window.add(request, 1)
        window.close_through(last_ms)
        for due in (due for due in window.outbox if due.cut):
            barrier.add(due.product, worker, write_files(due, folder, settings), cut=True)
        complete |= barrier.passed(worker, last_ms, settings)
    manifest = complete[request.cut.product]
    assert [incident.kind for incident in manifest.incidents] == ["cut"]
    assert bool(manifest.files) == ("after the cycle's last" in manifest.incomplete) == in_time[0]


def test_a_rebuild_keeps_a_waiting_cut_and_skips_one_that_is_out():
    settings, cutoff_ms = load_settings(), NOON_S * 1000
    named = {"inputs": (("site", 1),), "end_offset": 7}
    log = [
        Record(Position(at, at), 0, wire.encode(content), {})
        for at, content in enumerate(
            [
                ReportsRecord(watermark_ms=cutoff_ms - 5, **named),
                ReportsRecord(cut=Cut(Product(cutoff_ms, NOON_S, "now"))),
                ReportsRecord(watermark_ms=cutoff_ms + 1, **named),
            ]
        )
    ]
    commit, due = Commit(), []
    for stop in (2, 3, 3):
        state = PartitionState(settings, commit)
        for record in log[commit.position.next : stop]:
            state.take(record)
        state.position = Position(stop, stop)
        due.append([item.product.cutoff for item in state.window.outbox])
        commit = state.commit()
        assert Checkpoint.of(commit).state.taken() == {("site", 0): 7}
    assert due == [[], ["now"], []]
