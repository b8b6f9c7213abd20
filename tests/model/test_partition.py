"""Reports gathered from segments are those that plain indexing finds."""

import numpy as np
import pytest

from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import objects
from obstream.model.gather import copy_runs, selected
from obstream.model.partition import Partition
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
    partition = Partition.of(store.segments())
    assert_same(partition.take(order), whole.take(order))
    assert not len(partition.take(order[:0]))

    partition.keep(order)
    for size in (1, 100, 10**6):
        chunks = list(partition.chunks(size))
        assert all(0 < len(c) + len(c.data) < size + 9 for c in chunks)
        assert all(c.reports.count.sum() == len(c.data) for c in chunks)
        assert_same(Batch.concat(chunks), whole.take(order))
        chunks[0].reports.count[:] = 0  # which the next round must not see


@pytest.mark.parametrize("share", [0, 0.1, 0.9, 1])
def test_selection_by_runs(share):
    batch, keep = batch_of(1), np.random.default_rng(0).random(60) < share
    assert_same(selected(batch, keep), batch.take(keep))


@pytest.mark.parametrize("run", [(0, 3, 2), (3, 0, 2), (-1, 0, 1), (0, -1, 1), (0, 0, -1)])
def test_a_run_outside_its_column_is_refused(run):
    to, start, count = (np.array([n]) for n in run)
    with pytest.raises(IndexError):
        copy_runs(np.zeros(4), to, np.ones(4), start, count)
