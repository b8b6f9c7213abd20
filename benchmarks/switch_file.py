"""A real switch file, whole and bulletin by bulletin, against ecCodes' `unpack` of its BUFR."""

import asyncio
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

import eccodes

from benchmarks._shared import Figure, Result, Skip, cpu_seconds, find_sample
from benchmarks._unpack import unpack_seconds
from obstream.config import Settings, load_settings
from obstream.formats import gts, wire
from obstream.formats.bufr.fallback import Fallback
from obstream.formats.files import read_file
from obstream.model.bulletin import Bulletin
from obstream.model.times import now_ms
from obstream.stream.context import Context
from obstream.stream.decode_stage import run_decode
from obstream.stream.logs.base import Commit, Log, Outgoing, Poll, Position, Reader, Record, Topic
from obstream.stream.logs.bulletin_record import to_record
from obstream.stream.replay import replay

_WHOLE, _ONE_AT_A_TIME = 1, 2


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--switch-file",
        default="EGRR20150317121020_00493212.DAT",
        metavar="NAME",
        help="its name below --data; default: %(default)s",
    )


def run(options: Namespace) -> Result:
    if not Path("/proc/self/schedstat").exists():
        raise Skip("no /proc/self/schedstat, which gives the CPU time of a running child")
    path = find_sample(options.data, options.switch_file)
    stations = find_sample(options.data, "world.csv")
    overrides = [f"stations.files=['{stations}']", "output.formats=['cma', 'feedback']"]
    settings = load_settings(overrides=overrides)
    received_ms = gts.time_in_name(path.name)
    bulletins = [bulletin._replace(received_ms=received_ms) for bulletin in read_file(path)]
    messages = [
        bulletin.data[piece.content : piece.end]
        for bulletin in bulletins
        for piece in gts.split(bulletin.data)
        if piece.kind is gts.Kind.BUFR
    ]
    works = (partial(_replay, path, settings), partial(_one_at_a_time, bulletins, settings))
    with _one_child(settings) as child, Path(os.devnull).open("w") as nowhere:
        eccodes.codes_context_set_logging(nowhere)
        # Turn about, so that a busy spell of the machine meets all. The first round is start-up.
        rounds = [
            (*map(child.with_its_time, works), unpack_seconds(messages, may_fail=True))
            for _ in range(1 + options.repeat)
        ]
        eccodes.codes_context_set_logging(sys.__stderr__)
    whole, singly, peer = map(min, zip(*rounds[1:], strict=True))
    figures = [
        Figure("replay, with stations and feedback", "CPU s", whole, peer, _WHOLE),
        Figure(f"{len(bulletins)} bulletins, one at a time", "CPU s", singly, peer, _ONE_AT_A_TIME),
    ]
    return Result("obstream", f"unpack of {len(messages)} messages", figures)


class _KeptChild(Fallback):
    """The ecCodes child of all rounds. A command starts it once, so that is start-up."""

    def with_its_time(self, work: Callable[[], float]) -> float:
        """Add to the CPU time that `work` returns what the child takes meanwhile."""
        before = self._seconds()
        return work() + self._seconds() - before

    def _seconds(self) -> float:
        if self._child is None:
            return 0.0
        return int(Path(f"/proc/{self._child.pid}/schedstat").read_text().split()[0]) / 1e9


@contextmanager
def _one_child(settings: Settings) -> Iterator[_KeptChild]:
    with closing(_KeptChild(settings.decoder.timeout)) as child:
        lent = SimpleNamespace(decode=child.decode, close=lambda: 0)
        with patch("obstream.handlers.arrival.steps.Fallback", lambda _: lent):
            yield child


def _replay(path: Path, settings: Settings) -> float:
    summaries = []
    with TemporaryDirectory(prefix="obstream-bench-") as out:
        seconds = cpu_seconds(lambda: summaries.append(replay([path], Path(out), settings)))
    if not summaries[0].products or summaries[0].failed:
        raise RuntimeError(f"{path}: the products were not written, so the times do not compare")
    return seconds


def _one_at_a_time(bulletins: list[Bulletin], settings: Settings) -> float:
    """Run the service's decode stage on a log that gives it one bulletin for each poll."""
    context = Context(settings, drain=True)
    log = _QuietLog(bulletins, context.stopping)
    seconds = cpu_seconds(lambda: asyncio.run(run_decode(log, context)))
    answered = {wire.decode(record.value).end_offset for record in log.appended}
    if len(answered) != len(bulletins):
        raise RuntimeError("not every bulletin was decoded alone, so the times do not compare")
    return seconds


class _QuietLog(Log, Reader):
    """A log in memory, so that no broker's client is timed. It stops the stage at its end."""

    def __init__(self, bulletins: list[Bulletin], stopping: asyncio.Event) -> None:
        self.partitions = dict.fromkeys(Topic, 1)
        self.appended: list[Outgoing] = []
        self._polls, self._stopping = iter(list(_polls(bulletins))), stopping

    async def poll(self, timeout_s: float) -> Poll:
        if poll := next(self._polls, None):
            return poll
        self._stopping.set()
        return Poll(None, {}, {})

    async def append(self, topic: Topic, records: Sequence[Outgoing]) -> None:
        self.appended += records

    async def commit(self, commits: Mapping[int, Commit]) -> bool:
        return True

    async def committed(self, topic: Topic) -> list[Commit]:
        return [Commit()]

    async def offset_ranges(self, topic: Topic) -> list[range]:
        return [range(0)]

    @asynccontextmanager
    async def reader(self, topic: Topic) -> AsyncIterator[Reader]:
        yield self

    def scan(self, topic: Topic, partition: int, offsets: range) -> AsyncGenerator[list[Record]]:
        raise NotImplementedError

    async def feed_note(self) -> str:
        raise NotImplementedError

    async def set_feed_note(self, note: str) -> None:
        raise NotImplementedError

    async def __aexit__(self, *_: object) -> None:
        pass


def _polls(bulletins: list[Bulletin]) -> Iterator[Poll]:
    for offset, bulletin in enumerate(bulletins):
        sent = to_record(bulletin, 0, stamp_ms := now_ms())
        record = Record(Position(offset, offset), stamp_ms, sent.value, sent.headers)
        yield Poll(None, {0: [record]}, {0: Position(offset + 1, offset + 1)})
