"""Many messages, each within the limits, are not in memory together. The sizes are scaled down."""

import json
import tracemalloc
from contextlib import closing
from types import SimpleNamespace

import pytest

from benchmarks._oversized import message
from obstream.config import Settings, load_settings
from obstream.formats import wire
from obstream.formats.bufr import decoder
from obstream.formats.bufr.plan import plan_for
from obstream.formats.bufr.tables import TableKey
from obstream.handlers.arrival import bufr, containment
from obstream.handlers.arrival.steps import Decoder
from obstream.model.bulletin import Bulletin
from obstream.model.reports_record import ReportsRecord
from obstream.stream import service
from obstream.stream.context import Context
from obstream.stream.decode_stage import _DecodeStage
from obstream.stream.feeds import publish
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Commit, Position, Record, Topic
from obstream.stream.partition_state import PartitionState
from obstream.stream.replay_jobs import Decoding
from obstream.stream.window import Window
from tests.support.eccodes_oracle import by_hand
from tests.support.reports import CYCLE, CYCLE_FOLDER, run, synop

NOW_MS = int(CYCLE.timestamp()) * 1000
STATIONS, LEVELS = 100, 40
CMA = "output.formats=['cma']"


def soundings(block: int, latitude: int = 14250) -> bytes:
    """Compressed, and alike but for the station number: 20,000 values in 800 bytes."""

    def same(*fields):
        return "".join(f"{value:0{width}b}000000" for value, width in fields)

    bits = same((block, 7)) + f"{0:010b}{7:06b}" + "".join(f"{n:07b}" for n in range(STATIONS))
    bits += same((2024, 12), (1, 4), (15, 6), (12, 5), (0, 6), (latitude, 15), (19340, 16))
    bits += same((LEVELS, 16))
    for n in range(LEVELS):
        bits += same((10000 - 50 * n, 14), (28000 - 30 * n, 16), (27000, 16), (200, 9), (100, 12))
    template = (1001, 1002, 4001, 4002, 4003, 4004, 4005, 5002, 6002)
    template += (105000, 31002, 7004, 12101, 12103, 11001, 11002)
    data = (int(bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
    made = message(template, data, STATIONS, packed=True)
    return made[:18] + bytes([2, 4]) + made[20:]  # the category of TEMP


def dense(count: int) -> bytes:
    return b"".join(map(soundings, range(1, count + 1)))


MIXED = [synop({1001: 99}), dense(5) + soundings(6, latitude=2**15 - 1), b"rubbish"]


def scale_down(monkeypatch):
    monkeypatch.setattr(decoder, "VALUES_AT_ONCE", 50_000)
    monkeypatch.setattr(containment, "_SMALL_BYTES", 0)
    monkeypatch.setattr(containment, "_ROWS_PER_PART", 20_000)


def test_memory_does_not_grow_with_the_number_of_messages(monkeypatch):
    def peak(count):
        bulletins = [Bulletin(dense(count))]
        tracemalloc.start()
        try:
            sizes = [len(reports_record.batch) for reports_record, _ in stage.in_parts(bulletins)]
            assert sum(sizes) == count * STATIONS
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    scale_down(monkeypatch)
    # The kernel's working room would outweigh these small messages, so it is made beforehand.
    room = decoder.scratch(plan_for(TableKey(36), (12101,)))
    monkeypatch.setattr(decoder, "scratch", lambda _: room)
    with closing(Decoder(Settings())) as stage:
        stage.process([Bulletin(dense(1))])  # loads the kernels
        assert peak(32) < 1.5 * peak(4)


def test_ordinary_input_stays_in_one_record_however_large(monkeypatch):
    scale_down(monkeypatch)
    monkeypatch.setattr(decoder, "VALUES_AT_ONCE", 1000)
    with closing(Decoder(Settings())) as stage:
        ((reports_record, last),) = stage.in_parts([Bulletin(synop() * 100)])
    assert (len(reports_record.batch), last) == (100, True)


def test_values_from_eccodes_count_towards_a_lot(monkeypatch):
    declined = by_hand([201130, 101000, 31001, 12101, 201000], [(9, 8), *[(28815, 18)] * 10])
    sizes = []

    def noted(subsets, *rest, sound=bufr.map_subsets):
        sizes.append(len(subsets.codes))
        return sound(subsets, *rest)

    monkeypatch.setattr(bufr, "map_subsets", noted)
    monkeypatch.setattr(decoder, "VALUES_AT_ONCE", 25)
    with closing(Decoder(Settings())) as stage:
        stage.process([Bulletin(declined * 8)])
    assert sizes == [20] * 4


@pytest.mark.parametrize("workers", [1, 2])
def test_a_replay_in_parts_gives_the_same_product(tmp_path, monkeypatch, workers):
    whole = run(tmp_path, MIXED, CMA)
    assert whole.summary.total("reports", "written") == 5 * STATIONS + 1
    scale_down(monkeypatch)
    # A worker process would not be scaled down, so this one does the jobs.
    monkeypatch.setattr(Decoding, "stays", True)
    sizes, add = [], Window.add
    monkeypatch.setattr(Window, "add", lambda w, p: (sizes.append(len(p.batch)), add(w, p)))
    parted = run(tmp_path, MIXED, CMA, workers=workers)
    assert max(sizes) < STATIONS
    assert parted.manifest() == whole.manifest()
    assert parted.summary.counts == whole.summary.counts
    assert sorted(parted.reasons()) == sorted(whole.reasons())


async def test_a_drain_in_parts_gives_the_same_product(tmp_path, monkeypatch):
    whole = run(tmp_path, [Bulletin(data, NOW_MS) for data in MIXED], CMA).manifest()
    scale_down(monkeypatch)
    settings = load_settings(None, [f'journal.path="{tmp_path}/journal"', CMA])
    async with open_log(settings) as log:
        await publish.append(log, map(Bulletin, MIXED), NOW_MS)
    await service.run_role(Context(settings, drain=True), service.Role.ALL, tmp_path / "out")
    async with open_log(settings) as log:
        assert len((await log.offset_ranges(Topic.REPORTS))[0]) > 6
    found = json.loads((tmp_path / "out" / CYCLE_FOLDER / "main/manifest.json").read_text())
    assert (found["files"], found["counts"]) == (whole["files"], whole["counts"])


@pytest.mark.parametrize("partitions", [1, 2])
def test_a_crash_between_parts_loses_no_report_and_doubles_none(monkeypatch, partitions):
    scale_down(monkeypatch)
    settings, log = Settings(), SimpleNamespace(partitions={Topic.REPORTS: 2})
    polled = {0: [Record(Position(7, 7), NOW_MS, dense(3), {})]}
    if partitions == 2:
        polled[1] = [Record(Position(7, 7), NOW_MS, soundings(9), {})]
    labels = [ReportsRecord(partition=n, partitions=partitions, end_offset=8) for n in polled]
    with closing(Decoder(settings)) as stage:
        steps = list(_DecodeStage(log, Context(settings), stage)._process(polled, labels))
    sent = [record for outgoing, _ in steps for record in outgoing]
    (home,) = {record.partition for record in sent if len(wire.decode(record.value).batch)}
    values = [record.value for record in sent if record.partition == home]
    assert len(values) > 4
    for crash in range(len(values) + 1):
        lane = PartitionState(settings, Commit())
        for offset, value in enumerate(values[:crash] + values):
            lane.take(Record(Position(offset, offset), NOW_MS, value, {}))
        held = [s.batch for _, _, store in lane.window.stores() for s in store.held()]
        assert sum(map(len, held)) == (2 + partitions) * STATIONS
    # Once all had been sent, nothing is even counted again.
    assert not any(key[2] == "repeat" for _, c in lane.window.counts_so_far() for key in c)
