"""Segments reach another process in the files that they lie in, or else in a copy."""

import gc
import os
import tempfile

import numpy as np
import pytest

from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import objects
from obstream.stream import store as module
from obstream.stream.store import Store, hand_over, map_segments


def store_of(values, spilled):
    store = Store()
    for value in values:
        reports = Reports(1, count=1, digest=b"#%d" % value, source=objects([b"BUFR%d" % value]))
        store.add(Batch(reports, Data(1, value=value)))
        if value in spilled:
            Store.spill([store], None)
    return store


@pytest.mark.parametrize(
    ("spilled", "most_files", "spare", "copies_on_disk"),
    [
        ({1, 2, 3}, 3, 10_000, []),
        ({1, 2, 3}, 2, 10_000, [True]),
        ({1, 2, 3}, 3, 0, [True]),
        ({1, 2}, 3, 10_000, [True]),
        (set(), 3, 10_000, [False]),
    ],
)
def test_the_reports_arrive_whole(monkeypatch, spilled, most_files, spare, copies_on_disk):
    def create(on_disk):
        created.append(on_disk)
        return tempfile.TemporaryFile()

    monkeypatch.setattr(module, "_SPARE_DESCRIPTORS", spare)
    gc.collect()
    created, open_before = [], len(os.listdir("/dev/fd"))  # noqa: PTH208
    places, files = hand_over(store_of([1, 2, 3], spilled).segments(), create, most_files)
    segments = map_segments(files, places)
    for file in files:
        file.close()
    assert created == copies_on_disk
    assert [value for segment in segments for value in segment.batch.data.value] == [1, 2, 3]
    sources = [s for segment in segments for s in segment.sources(np.arange(len(segment.batch)))]
    assert sources == [b"BUFR1", b"BUFR2", b"BUFR3"]
    del segments
    gc.collect()
    assert len(os.listdir("/dev/fd")) <= open_before  # noqa: PTH208
