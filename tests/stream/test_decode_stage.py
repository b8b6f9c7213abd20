"""Partitions that are decoded in one call get the records that each would get alone."""

import asyncio
import gzip
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from obstream import simulate
from obstream.config import load_settings
from obstream.formats import wire
from obstream.handlers.arrival.envelopes import unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.steps import Decoder
from obstream.model.batch import Batch
from obstream.model.reports_record import ReportsRecord
from obstream.stream import decode_stage
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.context import Context
from obstream.stream.decode_stage import _DecodeStage
from obstream.stream.logs.base import Commit, Position, Record, Run, Topic, singly
from obstream.stream.logs.bulletin_record import bulletins_of
from obstream.stream.partition_state import PartitionState
from tests.support.reports import CYCLE, amdar, ship, synop

NOW_MS = int(CYCLE.timestamp()) * 1000


def records(first, *values):
    return [Record(Position(n, n), NOW_MS, value, {}) for n, value in enumerate(values, first)]


def sent_by(stage, fetched, labels):
    ((outgoing, finished),) = stage._process(fetched, labels)
    assert finished
    return outgoing


def test_each_partition_keeps_its_own_reports_faults_and_offsets():
    fetched = {
        0: records(5, synop(), b"rubbish"),
        1023: records(2**40, synop()[:-9], gzip.compress(ship() + amdar())),
        2: records(5, b"nonsense"),
    }
    labels = [ReportsRecord(partition=n, partitions=1024, watermark_ms=1) for n in (0, 1, 2, 1023)]
    log, settings = SimpleNamespace(partitions={Topic.REPORTS: 1}), load_settings()
    with closing(Decoder(settings)) as decoder:
        stage = _DecodeStage(log, Context(settings), decoder)
        together = [wire.decode(sent.value) for sent in sent_by(stage, fetched, labels)]
        alone = [
            wire.decode(sent.value)
            for label in labels
            for sent in sent_by(stage, {label.partition: fetched.get(label.partition, [])}, [label])
        ]
    assert [p.batch.reports.offset.tolist() for p in together] == [[5], [], [], [2**40 + 1] * 2]
    assert [[q.offset for q in p.quarantined] for p in together] == [[6], [], [5], [2**40]]
    for one, other in zip(together, alone, strict=True):
        assert one.quarantined == other.quarantined
        assert one.outcomes.counts() == other.outcomes.counts()
        assert set(one.outcomes.offset) == set(other.outcomes.offset)
        for part in ("reports", "data"):
            mine, theirs = getattr(one.batch, part), getattr(other.batch, part)
            for name in mine.schema:
                np.testing.assert_array_equal(getattr(mine, name), getattr(theirs, name), name)


def test_a_record_does_not_take_its_neighbours_label():
    labels = [(1, {}), (1, {}), (2, {}), (2, {"heading": b"ISMD01"}), (2, {"fault": b"x"}), (2, {})]
    run = [Record(Position(n, n), ms, b"data", headers) for n, (ms, headers) in enumerate(labels)]
    assert [b[1:5] for b in bulletins_of(run, None, NOW_MS)] == [
        (1, "", "", 0),
        (1, "", "", 1),
        (2, "", "", 2),
        (2, "ISMD01", "", 3),
        (2, "", "x", 4),
        (2, "", "", 5),
    ]


ODD_RECORDS = {
    "none": lambda m: [],
    "empty": lambda m: [b""],
    "cut short": lambda m: [m[:-9]],
    "two in one": lambda m: [m + m],
    "one in two": lambda m: [m[:50], m[50:]],
    "padded": lambda m: [m + b"\0\0", b"\0" + m],
    "covering": lambda m: [m[:4] + (2 * len(m)).to_bytes(3) + m[7:] + m],
    "gzip": lambda m: [gzip.compress(m)],
}


@pytest.mark.parametrize("odd", ODD_RECORDS)
@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"heading": b"IUKD01 EGRR 151200 CCA", "file-time": b"7"},
        {"heading": b"SMDL01"},
        {"fault": b"x"},
    ],
)
def test_a_run_is_unwrapped_as_its_records_would_be(odd, headers):
    def unwrapped(records):
        outcome_log = OutcomeLog()
        tables = unwrap(bulletins_of(records, None, NOW_MS, 2**52), outcome_log)
        reports_record = outcome_log.reports_record(Batch())
        rows = [
            {n: getattr(t, n).tolist() for n in t.schema}
            for t in (*tables, reports_record.outcomes)
        ]
        return rows, reports_record.quarantined

    good = [synop(), ship(), amdar()] * 7
    for at in (0, 10, len(good)):
        run = Run(5, NOW_MS, [*good[:at], *ODD_RECORDS[odd](good[0]), *good[at:]], headers)
        around = [*records(4, good[1] * 2), run, *records(90, good[2])]
        assert unwrapped(around) == unwrapped(singly(around))


def test_groups_stay_where_they_are_when_partitions_are_added():
    settings = load_settings()
    first = PartitionState(settings, Commit(), group_partitions=2).commit()
    group_partitions = Checkpoint.of(
        PartitionState(settings, first, group_partitions=9).commit()
    ).group_partitions
    feed = simulate.bulletins(
        cycle_s=NOW_MS // 1000,
        window_s=(-60, 0),
        cutoff_s=60,
        reports=400,
        seed=1,
        satellite_share=0.5,
    )
    fetched, log = (
        records(0, *(b.data for b in feed)),
        SimpleNamespace(partitions={Topic.REPORTS: 9}),
    )
    with closing(Decoder(settings)) as decoder:
        stage = _DecodeStage(log, Context(settings), decoder, group_partitions)
        sent = sent_by(stage, {0: fetched}, [ReportsRecord(watermark_ms=1)])
    assert [record.partition for record in sent] == list(range(9))
    assert [record.partition for record in sent if record.key] == [0, 1]


@pytest.mark.parametrize(
    ("deciding", "size", "longest_s", "waits"),
    [
        (True, 100, 60, True),
        (True, 100, 0, False),
        (True, 2**20, 60, False),
        (False, 100, 60, False),
    ],
    ids=["small poll", "not for ever", "backlog", "nothing is decided"],
)
def test_a_small_poll_waits_for_a_busy_window_stage(monkeypatch, deciding, size, longest_s, waits):
    monkeypatch.setattr(decode_stage, "_LINGER_S", 0)
    monkeypatch.setattr(decode_stage, "_LONGEST_LINGER_S", longest_s)
    context = Context(load_settings(overrides=[f"observations.enabled={str(deciding).lower()}"]))
    stage = _DecodeStage(SimpleNamespace(partitions={Topic.REPORTS: 1}), context, None)

    async def waited():
        context.window_idle.clear()
        task = asyncio.create_task(stage._linger({0: records(0, bytes(size))}, time.monotonic()))
        for _ in range(20):
            await asyncio.sleep(0)
        held = not task.done()
        context.window_idle.set()
        await asyncio.wait_for(task, 30)
        return held

    assert asyncio.run(waited()) == waits
