"""Reports gathered from segments are those that plain indexing finds."""

import threading

import numpy as np
import pytest

from obstream.model import passed_on
from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import objects
from obstream.model.flags import Status
from obstream.model.gather import copy_runs
from obstream.model.partition import CmaPartition, Segment
from obstream.stream import store as module
from obstream.stream.store import Store


def batch_of(seed, size=60):
    """Batches differ in the columns that they use, and some reports have no data."""
    rng = np.random.default_rng(seed)
    messages = objects([rng.bytes(n) for n in range(5)])
    reports = Reports(
        size,
        count=rng.integers(0, 9, size),
        digest=np.frombuffer(rng.bytes(16 * size), "S16"),
        source=messages[rng.integers(0, 5, size)],
        **{"wigos": rng.integers(0, 10**9, size).astype("S32")} if seed % 2 else {},
        **{"passed_on": passed_on.pack(rng.random((size, 3)))} if seed % 4 == 1 else {},
    )
    total = int(reports.count.sum())
    data = Data(total, variable=rng.integers(0, 99, total), value=rng.random(total))
    if seed % 3:
        data.time_shift[:] = rng.random(total)
    return Batch(reports, data)


def assert_same(found, expected):
    for table, other in ((found.reports, expected.reports), (found.data, expected.data)):
        for name in table.schema:
            np.testing.assert_array_equal(getattr(table, name), getattr(other, name), name)


@pytest.mark.parametrize("segments", [1, 7])
@pytest.mark.parametrize("spilled", [False, True])
def test_gathering_from_segments(segments, spilled):
    store = Store()
    for seed in range(segments):
        store.add(batch_of(seed))
        store.segments()
    if spilled:
        Store.spill([store], None)
    whole = Batch.concat([batch_of(seed) for seed in range(segments)])
    order = np.random.default_rng(0).permutation(len(whole))[:-5]
    partition = CmaPartition.of(store.segments())
    assert_same(partition.take(order), whole.take(order))
    assert not len(partition.take(order[:0]))

    partition.keep(order)
    for size in (1, 100, 10**6):
        chunks = list(partition.chunks(size))
        assert all(0 < len(c) + len(c.data) < size + 9 for c in chunks)
        assert all(c.reports.count.sum() == len(c.data) for c in chunks)
        assert_same(Batch.concat(chunks), whole.take(order))
        chunks[0].reports.count[:] = 0  # which the next round must not see


def test_a_view_recalls_what_it_left_out():
    batches = [batch_of(seed) for seed in range(4)]
    partition = CmaPartition.of([Segment(batch) for batch in batches])
    keep = np.random.default_rng(0).random(240) < np.repeat([0.5, 0.5, 0, 1], 60)
    expected = Batch.concat([batch_of(seed) for seed in range(4)]).reports.take(keep)
    partition.keep(keep)
    view = partition.view(["count"])
    view.reports.count[:] = 77
    view.recall(["count", "digest", "parts"])
    assert set(view.reports.filled()) == {"count", "digest"}
    assert set(view.reports.count) == {77}
    np.testing.assert_array_equal(view.reports.digest, expected.digest)
    np.testing.assert_array_equal(view.stored("wigos"), expected.wigos)
    view.keep(np.array([1, 0]))
    with pytest.raises(ValueError, match="order"):
        view.stored("wigos")


def test_a_store_stays_in_use_while_it_spills(monkeypatch):
    go, write = threading.Event(), module._write
    monkeypatch.setattr(module, "_write", lambda *args: go.wait(60) and write(*args))
    store, rows = Store(), np.arange(120)
    store.add(batch_of(0))
    spilling = Store.start_spill([store], None)
    store.add(batch_of(1))
    during = store.segments()
    go.set()
    spilling.result()
    assert [s.batch.data.value.flags.writeable for s in store.segments()] == [False, True]
    for segments in (during, store.segments()):
        assert_same(CmaPartition.of(segments).take(rows), Batch.concat([batch_of(0), batch_of(1)]))


@pytest.mark.parametrize("share", [0, 0.1, 0.9, 1])
def test_selection_by_runs(share):
    batch, keep = batch_of(1), np.random.default_rng(0).random(60) < share
    assert_same(batch.select(keep), batch.take(keep))


@pytest.mark.parametrize("run", [(0, 3, 2), (3, 0, 2), (-1, 0, 1), (0, -1, 1), (0, 0, -1)])
def test_a_run_outside_its_column_is_refused(run):
    to, start, count = (np.array([n]) for n in run)
    with pytest.raises(IndexError):
        copy_runs(np.zeros(4), to, np.ones(4), start, count)


@pytest.mark.parametrize("spilled", [False, True])
def test_chunks_of_some_columns_hold_the_same_values_and_nothing_else(spilled):
    store, rng = Store(), np.random.default_rng(0)
    for seed in range(5):
        store.add(batch_of(seed))
        store.segments()
    if spilled:
        Store.spill([store], None)
    partition = CmaPartition.of(store.segments())
    rows = rng.permutation(len(partition))[:200]
    whole = partition.take(rows)
    light = Batch.concat(list(partition.select(rows).chunks(100, only=["value"])))
    np.testing.assert_array_equal(light.data.value, whole.data.value)
    assert whole.data.uses("variable")
    assert not light.data.uses("variable")
    assert not light.reports.uses("source")


@pytest.mark.parametrize("spilled", [False, True])
def test_active_data_are_counted_as_in_the_whole_reports(spilled):
    store, rng = Store(), np.random.default_rng(0)
    statuses = [Status.ACTIVE, Status.PASSIVE, Status.REJECTED]
    for seed in range(5):
        batch = batch_of(seed)
        if seed % 2:
            batch.data.status[:] = rng.choice(statuses, len(batch.data))
        store.add(batch)
        store.segments()
    if spilled:
        Store.spill([store], None)
    partition = CmaPartition.of(store.segments())
    partition.reports.status[:] = rng.choice(statuses, len(partition))
    rows = rng.permutation(len(partition))[:200]
    whole = partition.take(rows)
    expected = whole.total(whole.data.status == Status.ACTIVE)
    assert expected.any()
    assert partition.count_active(rows).tolist() == expected.tolist()
    assert not len(partition.count_active(rows[:0]))
    assert not partition.reports.uses("passed_on")  # it would double a radiance's header
