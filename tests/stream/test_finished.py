"""A finished product stays as it is, whatever becomes of the log or is replayed into its folder."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.admin import DeleteGroupsRequest

from obstream.model.times import iso
from obstream.sinks.output.recording import write_archive
from obstream.stream.logs.base import Commit, Position, Topic
from obstream.stream.logs.journal import Journal, _JournalReader
from obstream.stream.replay import replay
from obstream.tools.export import export_product
from obstream.tools.record import record
from tests.stream.test_kafka import administer
from tests.support.service import NOON_S, STREAM_CLOCK, contents, feed

MORNING, NOON, EVENING = (f"20240115T{hour}0000Z/main" for hour in ("06", "12", "18"))


def facts(out):
    """Return the bytes and the inode of each product's file and side file."""
    files = contents(out) | contents(out, "origins/*") | contents(out, "empty/*.early.*")
    return {name: (data, (out / name).stat().st_ino) for name, data in files.items()}


def counting_on_ready(site):
    calls = site.root / "calls"
    calls.touch()
    command = ["sh", "-c", f'echo "$0" >> {calls}']
    site.set(f"events.on_ready={json.dumps(command)}")
    return lambda: calls.read_text().split()


def expire_offsets(site):
    kafka = site.settings.kafka

    async def delete_group():
        client = AIOKafkaClient(bootstrap_servers=kafka.bootstrap_servers)
        await client.bootstrap()
        try:
            request = DeleteGroupsRequest([f"{kafka.prefix}window"])
            await client.send(client.get_random_node(), request)
        finally:
            await client.close()

    if kafka.bootstrap_servers:
        asyncio.run(delete_group())
    else:
        with closing(sqlite3.connect(site.settings.journal.path)) as db, db:
            db.execute("UPDATE topics SET committed = 0, note = '' WHERE topic = 'reports'")
    assert not any(c.metadata for c in site.on_log(lambda log: log.committed(Topic.REPORTS)))


def delete_reports(site, ends):
    if site.settings.kafka.bootstrap_servers:
        topic = f"{site.settings.kafka.prefix}reports"
        before = {TopicPartition(topic, n): RecordsToDelete(end) for n, end in enumerate(ends)}
        administer(site.settings, lambda admin: admin.delete_records(before))
    else:
        with closing(sqlite3.connect(site.settings.journal.path)) as db, db:
            db.execute("DELETE FROM records WHERE topic = 'reports' AND offset < ?", ends)


def first_half(site):
    """Let a service take in half a cycle and stop. Return the rest, and where `reports` ends."""
    bulletins = feed(site.set("clock.source=stream"), cycles=2)
    worker = site.start()
    site.publish(bulletins[: len(bulletins) // 4])
    site.caught_up()
    assert worker.end(15) == 0
    held = site.on_log(lambda log: log.offset_ranges(Topic.REPORTS))
    return bulletins[len(bulletins) // 4 :], [offsets.stop for offsets in held]


def test_expired_offsets_redo_no_product_even_from_half_the_log(site):
    calls = counting_on_ready(site)
    rest, ends = first_half(site)
    site.publish(rest)
    site.drain()
    site.assert_like_replay(products=2)
    shutil.rmtree(site.out / EVENING)  # as an analysis may take its product away
    before = facts(site.out)
    expire_offsets(site)
    delete_reports(site, ends)
    site.drain()
    assert facts(site.out) == before
    assert len(calls()) == len(site.events("product_ready")) == 2


def test_a_product_whose_first_records_are_gone_is_not_announced_as_whole(site):
    calls = counting_on_ready(site)
    rest, ends = first_half(site)
    expire_offsets(site)
    delete_reports(site, ends)
    site.publish(rest)
    site.drain()
    assert [event["id"] for event in site.events("product_incomplete")] == [
        f"product_incomplete/{NOON}"
    ]
    assert "deleted" in json.loads((site.out / NOON / "manifest.json").read_text())["incomplete"]
    assert calls() == [str(site.out / EVENING)]


def test_bulletins_deleted_before_they_were_decoded_give_an_incomplete_product(journal):
    calls, bulletins = counting_on_ready(journal), feed(journal.settings, cycles=2)
    journal.publish(bulletins)
    journal.on_log(lambda log: log.commit(Topic.BULLETINS, Commit(Position(1, 1))))
    with closing(sqlite3.connect(journal.settings.journal.path)) as db, db:
        db.execute("DELETE FROM records WHERE offset < ?", [len(bulletins) // 4])
    journal.drain()
    (event,) = journal.events("product_incomplete")
    assert (event["id"], "deleted" in event["reason"]) == (f"product_incomplete/{NOON}", True)
    assert calls() == [str(journal.out / EVENING)]


@pytest.mark.parametrize("topic", [Topic.BULLETINS, Topic.REPORTS])
def test_retention_that_overtakes_a_running_worker_gives_an_incomplete_product(
    journal, monkeypatch, caplog, topic
):
    bulletins, poll = feed(journal.settings, cycles=2), _JournalReader.poll
    if topic == Topic.REPORTS:  # so that it has several records
        read = Journal.read
        monkeypatch.setattr(Journal, "read", lambda log, t, at: read(log, t, at[:20]))
    lost = len(bulletins) // 4 if topic == Topic.BULLETINS else 1

    async def overtaken(reader, timeout_s):
        if reader._topic == topic and reader._next == 0:  # it has been given its partition
            with closing(sqlite3.connect(journal.settings.journal.path)) as db, db:
                db.execute("DELETE FROM records WHERE topic = ? AND offset < ?", [topic, lost])
        return await poll(reader, timeout_s)

    monkeypatch.setattr(_JournalReader, "poll", overtaken)
    journal.publish(bulletins)
    journal.drain()
    (event,) = journal.events("product_incomplete")
    assert (event["id"], "deleted" in event["reason"]) == (f"product_incomplete/{NOON}", True)
    assert [event["id"] for event in journal.events("product_ready")] == [
        f"product_ready/{EVENING}"
    ]
    assert caplog.text.count(f"retention deleted {lost} records of `{topic}`") == 1


def test_a_new_journal_in_mid_cycle_gives_an_incomplete_product(journal):
    rest, _ = first_half(journal)
    journal.set(f"journal.path={journal.root / 'new.sqlite'}")
    journal.publish(rest)
    journal.drain()
    assert [e["id"] for e in journal.events("product_ready")] == [f"product_ready/{EVENING}"]
    assert "another log" in journal.events("product_incomplete")[0]["reason"]


def test_a_new_journal_leaves_the_products_of_the_old_one(journal):
    calls, bulletins = counting_on_ready(journal), feed(journal.set(*STREAM_CLOCK))
    journal.publish(bulletins)
    journal.drain()
    before = facts(journal.out)
    journal.set(f"journal.path={journal.root / 'new.sqlite'}")
    journal.publish(bulletins[:20])
    journal.drain()
    assert facts(journal.out) == before
    assert len(calls()) == len(journal.events("product_kept")) == 2
    assert not journal.events("product_ready")


def test_a_recording_replayed_into_the_products_folder_loses_nothing(site):
    settings = site.set(*STREAM_CLOCK)
    site.publish(feed(settings, cycles=3, first_s=NOON_S - 21600))
    site.drain()
    export_product(site.out / NOON, ["obsoul"], None, settings)
    before, archive = facts(site.out), site.root / "12z.archive"

    # The manual's recipe: from a day before the window, and only this cycle.
    last_ms = (NOON_S + 13200) * 1000
    asyncio.run(record(settings, archive, range((NOON_S - 27 * 3600) * 1000, last_ms + 1)))
    done = site.command("replay", archive, "--out", site.out, "--cycle", iso(NOON_S * 1000))
    assert "2 of them were there with the same bytes" in done.stdout
    assert facts(site.out) == before

    # From the window's start and for all cycles, the neighbours come out as fragments.
    asyncio.run(record(settings, archive, range((NOON_S - 3 * 3600) * 1000, last_ms + 1)))
    done = site.command("replay", archive, "--out", site.out)
    assert f"Replaced {MORNING}" in done.stdout
    assert f"Replaced {EVENING}" in done.stdout
    (aside,) = (site.out / "replaced").iterdir()
    assert facts(site.out) | facts(aside) == before


def test_a_replay_leaves_to_the_service_what_that_has_yet_to_make(journal):
    rest, _ = first_half(journal)
    write_archive(journal.root / "half.archive", journal.published)
    summary = replay([journal.root / "half.archive"], journal.out, journal.settings)
    assert (summary.products, summary.still_open) == ([], [journal.out / NOON])
    journal.publish(rest)
    journal.drain()
    journal.assert_like_replay(products=2)
