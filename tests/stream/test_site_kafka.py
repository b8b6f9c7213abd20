"""A site's own Kafka: its topics, history, transactions, headers and access rules."""

import asyncio
import contextlib
import json
import time

import numpy as np
import pytest
from confluent_kafka import Producer, admin

import obstream
from obstream.errors import ObstreamError, UsageError
from obstream.model.times import iso, now_ms
from obstream.stream.context import Context
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Topic
from obstream.stream.monitoring.status import status
from obstream.stream.service import Role, run_role
from obstream.stream.watermark import Watermarks
from obstream.tools.cut import cut
from obstream.tools.record import record
from scripts.kafka.broker import free_port
from tests.support.decided import fold
from tests.support.kafka import new_broker
from tests.support.reports import received, synop
from tests.support.service import STREAM_CLOCK, contents, feed, nil

NOON_MS, HOUR_MS = 1_705_320_000_000, 3_600_000
USERS, PASSWORD = ("feed", "decode", "window", "cut"), "made-up-for-this-test"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """A node with an authorizer. The plain port has all rights, and the SASL port's users none."""
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in USERS)
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    address = f"127.0.0.1:{free_port()}"
    properties = {
        "listeners": f"SASL_PLAINTEXT://{address}",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": f"{module} required {users};",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "log.cleaner.backoff.ms": "200",
    }
    node = new_broker(tmp_path_factory.mktemp("kafka"), properties)
    node.sasl_address = address
    node.start()
    yield node
    node.kill()


class Operator:
    """The site's own clients, which know nothing of obstream."""

    def __init__(self, site):
        self.prefix = site.settings.kafka.prefix
        self.options = {"bootstrap.servers": site.settings.kafka.bootstrap_servers}
        self.admin, self.producer = admin.AdminClient(self.options), Producer(self.options)

    def create(self, name, partitions=1):
        name = f"site.{self.prefix}{name}"
        self.admin.create_topics([admin.NewTopic(name, partitions, 1)])[name].result()
        while name not in self.admin.list_topics(timeout=30).topics:
            time.sleep(0.05)
        return name

    def send(self, topic, data, received_ms, producer=None, **options):
        producer = self.producer if producer is None else producer
        producer.produce(topic, data, timestamp=received_ms, **options)
        assert producer.flush(60) == 0

    def transactional(self):
        producer = Producer(self.options | {"transactional.id": self.prefix})
        producer.init_transactions(60)
        return producer

    def alter(self, topic, values):
        change = admin.AlterConfigOpType.SET
        entries = [
            admin.ConfigEntry(*item, incremental_operation=change) for item in values.items()
        ]
        resource = admin.ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()

    def allow(self, user, kind, name, *operations):
        rules = [
            admin.AclBinding(kind, name, "literal", f"User:{user}", "*", operation, "allow")
            for operation in operations
        ]
        for future in self.admin.create_acls(rules).values():
            future.result()


@pytest.fixture
def operator(kafka):
    kafka.set("kafka.report_partitions=2")
    clients = Operator(kafka)
    yield clients
    vars(clients).clear()  # librdkafka's clients would go on calling the broker


def read_from(site, *topics):
    return site.set(f"kafka.bulletin_topics={json.dumps(topics)}")


@contextlib.asynccontextmanager
async def running(settings, role, out):
    context = Context(settings)
    task = asyncio.create_task(run_role(context, role, out))
    try:
        yield
    finally:
        context.stopping.set()
        await task


async def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.05)


async def run_until_read(site):
    async with running(site.settings, Role.ALL, site.out), asyncio.timeout(60):
        while True:
            await asyncio.sleep(0.5)
            if not any((await status(site.settings))["lag"].values()):
                return


def test_topics_can_be_added_reordered_and_removed_in_an_open_cycle(kafka, operator, caplog):
    settings = kafka.set("clock.source=stream", "kafka.bulletin_partitions=2")
    kafka.set(f"kafka.topics.events=site.{operator.prefix}events")
    bulletins = [b._replace(received_ms=NOON_MS + 3 * HOUR_MS) for b in feed(settings)]
    usual, first, last = (
        f"{operator.prefix}bulletins",
        operator.create("a", 2),
        operator.create("z"),
    )
    # Each new topic's offsets are lower than those of the topic whose place it takes.
    kafka.publish(bulletins[20:])
    asyncio.run(run_until_read(kafka))
    read_from(kafka, last, usual)
    kafka.publish(bulletins[8:20])
    asyncio.run(run_until_read(kafka))
    read_from(kafka, last, first)
    foreign = {"version": "2.3", "fault": "none", "received": "yes"}
    for n, bulletin in enumerate(bulletins[:8]):
        headers = foreign | {"heading": bulletin.heading}
        operator.send(first, bulletin.data, bulletin.received_ms, partition=n % 2, headers=headers)
    kafka.published += bulletins[:8]
    kafka.drain()
    kafka.assert_like_replay(products=1)
    assert f"change from bulletins, {last} to {first}, {last}" in caplog.text
    assert f"site.{operator.prefix}events" in operator.admin.list_topics(timeout=30).topics
    assert len(kafka.events("product_ready")) == 1
    kafka.set(f"kafka.topics.reports={operator.prefix}other")
    with pytest.raises(UsageError, match="restore kafka"):
        kafka.drain()


def test_a_first_start_makes_only_whole_products_of_later_cutoffs(kafka, operator, caplog):
    read_from(kafka, topic := operator.create("gts"))
    for hours in range(-72, 3, 2):
        operator.send(topic, synop({1002: 400 + hours}, 60 * hours), NOON_MS + hours * HOUR_MS)
    kafka.set(f"kafka.start={iso(NOON_MS + HOUR_MS)}")
    kafka.drain()
    manifests = contents(kafka.out, "*/*/manifest.json")
    assert list(manifests) == ["20240115T120000Z/main/manifest.json"]
    (event,) = kafka.events("product_ready")
    counts = json.loads(*manifests.values())["counts"]["reports"]
    assert sum(count.get("written", 0) for count in counts.values()) == 3, (counts, event)
    assert len(kafka.events("late")) <= 1
    assert "may lack" not in caplog.text


async def test_a_start_from_now_passes_over_old_cycles(kafka, operator):
    read_from(kafka, topic := operator.create("gts", 2))
    operator.send(topic, synop(), NOON_MS)
    kafka.set("kafka.start=now")
    for _ in range(2):
        await run_until_read(kafka)
    state = await status(kafka.settings)
    assert state["watermark"]
    assert not state["recent_events"]
    assert not contents(kafka.out, "*/*/manifest.json")


async def test_history_and_half_a_cycle_are_warned_of(kafka, operator, caplog):
    settings = read_from(kafka, topic := operator.create("gts"))
    operator.send(topic, nil(0).data, now_ms() - 72 * HOUR_MS)
    async with running(settings, Role.DECODE, kafka.out):
        await until(lambda: "reaches back over 12 past cycles" in caplog.text)
    assert f"topic {topic} is whole only from" in caplog.text


def test_an_aborted_correction_reaches_no_product(kafka, operator):
    read_from(kafka, topic := operator.create("gts"))
    producer, original = operator.transactional(), nil(NOON_MS)._replace(data=synop())
    producer.begin_transaction()
    operator.send(topic, original.data, NOON_MS, producer, headers={"heading": original.heading})
    producer.commit_transaction()
    producer.begin_transaction()
    heading = {"heading": "ISMD01 EGRR 151200 CCA"}
    operator.send(topic, synop({12101: 299.0}), NOON_MS + 1000, producer, headers=heading)
    producer.abort_transaction()
    kafka.published.append(original)
    kafka.drain()
    kafka.assert_like_replay(products=1)


async def test_a_cutoff_waits_for_what_lies_behind_an_open_transaction(
    kafka, operator, caplog, monkeypatch
):
    monkeypatch.setattr("obstream.stream.logs.kafka_reader._TRANSACTION_PATIENCE_S", 1.5)
    quiet, busy = operator.create("a"), operator.create("b")
    read_from(kafka, quiet, busy)
    settings, producer = kafka.set("clock.source=stream"), operator.transactional()
    operator.send(quiet, synop(), NOON_MS)
    producer.begin_transaction()
    operator.send(busy, nil(0).data, NOON_MS + 9 * HOUR_MS, producer)
    operator.send(busy, synop({1002: 385, 5001: 50.0}, 60), NOON_MS + HOUR_MS)
    for later in (0, 1):
        operator.send(quiet, nil(0).data, NOON_MS + 4 * HOUR_MS + later)
    manifest = kafka.out / "20240115T120000Z/main/manifest.json"
    async with running(settings, Role.ALL, kafka.out):
        await until(lambda: f"a transaction is open at offset 0 of {busy}-0" in caplog.text)
        assert not manifest.exists()
        assert await record(settings, kafka.root / "so-far.archive", range(2**62)) == 3
        producer.abort_transaction()
        await until(manifest.exists)
    counts = json.loads(manifest.read_text())["counts"]["reports"]
    assert sum(count.get("written", 0) for count in counts.values()) == 2


async def test_the_stream_clock_reads_past_markers_and_aborted_records(kafka, operator):
    settings = read_from(kafka, topic := operator.create("gts"))
    producer = operator.transactional()
    for hours, end in enumerate(["commit", "commit", "abort", "abort"]):
        producer.begin_transaction()
        operator.send(topic, b"NIL", NOON_MS + hours * HOUR_MS, producer)
        getattr(producer, f"{end}_transaction")()
    async with open_log(settings) as log:
        assert await Watermarks(log, settings)._stream_time() == NOON_MS + HOUR_MS


def test_inputs_that_cannot_work_are_refused_at_the_start(kafka, operator):
    read_from(kafka, "misspelt")
    with pytest.raises(ObstreamError, match="has no topic misspelt"):
        kafka.drain()
    read_from(kafka, operator.create("wide", 120))
    with pytest.raises(UsageError, match="120 partitions, but a checkpoint can hold 115"):
        kafka.drain()


def test_the_fold_is_the_same_after_kafka_has_compacted_the_topic(kafka, operator):
    settings = kafka.set(*STREAM_CLOCK, "observations.enabled=true")
    kafka.on_log(lambda log: log.offset_ranges(Topic.OBSERVATIONS))
    at_once = {"min.compaction.lag.ms": "0", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    operator.alter(f"{operator.prefix}observations", at_once)
    heading = "ISMD01 EDZW 151200"
    for bulletins in (
        [received(synop({12101: 280.0}), 5, heading), received(synop({1002: 385}), 6)],
        [received(synop({12101: 281.0}), 20, f"{heading} CCA")],
        [received(synop({1002: 386}), 21)],  # the cleaner leaves the last segment alone
    ):
        kafka.publish(bulletins)
        kafka.drain()
    (held,) = kafka.on_log(lambda log: log.offset_ranges(Topic.OBSERVATIONS))
    assert held.stop == 4
    deadline = time.monotonic() + 60
    while len(records := list(obstream.follow(settings, start="earliest", follow=False))) > 3:
        assert time.monotonic() < deadline, "the topic was not compacted"
        time.sleep(0.2)
    reports = {report["identity"]: report for report in fold(records).values()}
    assert sorted(reports) == ["10384", "10385", "10386"]
    assert [d["value"] for d in reports["10384"]["data"] if d["variable"] == "t2m"] == [281.0]


def test_each_role_works_with_the_rights_that_the_docs_list(
    kafka, operator, broker, caplog, monkeypatch
):
    first, second, prefix = operator.create("a"), operator.create("b"), operator.prefix
    bulletins = feed(read_from(kafka, first, second))
    kafka.on_log(lambda log: log.offset_ranges(Topic.REPORTS))
    for topic in (first, second):
        operator.allow("decode", "topic", topic, "read")
        operator.allow("window", "topic", topic, "describe")
    operator.allow("decode", "topic", f"{prefix}reports", "write")
    operator.allow("decode", "group", f"{prefix}decode", "read")
    operator.allow("decode", "group", f"{prefix}window", "describe")
    operator.allow("window", "topic", f"{prefix}reports", "read", "write")
    operator.allow("window", "topic", f"{prefix}quarantine", "write")
    operator.allow("window", "topic", f"{prefix}events", "write")
    operator.allow("window", "group", f"{prefix}window", "read")
    operator.allow("window", "group", f"{prefix}decode", "describe")
    operator.allow("feed", "topic", first, "write")
    for topic in (first, second):
        operator.allow("cut", "topic", topic, "read")
    operator.allow("cut", "topic", f"{prefix}reports", "write")
    operator.allow("cut", "topic", f"{prefix}events", "read")
    for group in ("decode", "window"):
        operator.allow("cut", "group", f"{prefix}{group}", "describe")
    monkeypatch.setenv("OBSTREAM_KAFKA_PASSWORD", PASSWORD)
    kafka.set(f"kafka.bootstrap_servers={broker.sasl_address}")
    kafka.set("kafka.security_protocol=SASL_PLAINTEXT", "kafka.username=feed")
    kafka.publish(bulletins)
    with pytest.raises(ObstreamError, match="that this user may see"):
        kafka.drain()
    for role in (Role.DECODE, Role.WINDOW):
        context = Context(kafka.set(f"kafka.username={role}"), drain=True)
        asyncio.run(asyncio.wait_for(run_role(context, role, kafka.out), 60))
    kafka.assert_like_replay(products=1)

    settings = kafka.set("kafka.username=cut", "clock.source=wall")
    cycle_s = int(settings.cycle.schedule.first_cycle(np.array(now_ms() // 1000)))
    assert asyncio.run(cut(settings, cycle_s, "special")).cutoff == "special"

    async def feed_a_file():
        (folder := kafka.root / "incoming").mkdir()
        (file := folder / "synop.bufr").write_bytes(synop())
        kafka.overrides.append("feeds.folder.delete=true")
        settings = kafka.set("kafka.username=feed", f'feeds.folder.paths=["{folder}"]')
        async with running(settings, Role.FEED, kafka.out):
            await until(lambda: not file.exists())

    asyncio.run(feed_a_file())
    assert "starts again" not in caplog.text
    assert f"cannot read the settings of topic {first}" in caplog.text
    assert f"topic {first} has one replica" in caplog.text
