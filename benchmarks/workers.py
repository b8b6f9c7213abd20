"""Throughput with two workers against one: the decode stage on Kafka, and a whole replay."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._service import (
    Process,
    copies_of,
    local_broker,
    new_topics,
    running,
    used_cpu_seconds,
    wait_for_decoding,
    warm_up,
)
from benchmarks._shared import Figure, Result, Skip
from obstream.config import Settings, load_settings
from obstream.formats import wire
from obstream.model.bulletin import Bulletin, in_batches
from obstream.model.columns import Array
from obstream.model.times import now_ms
from obstream.stream.feeds.publish import append
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Log, Topic
from scripts.kafka.broker import Broker

_FILE, _COPIES = "perf_synop", 8
_AT_LEAST = 1.6
_WARM_UP = 4000
# A group in which a second member has joined needs a heartbeat or two to settle.
_SETTLING_S = 2.5
_TAIL_RECORDS = 40


def run(options: Namespace) -> Result:
    if (os.cpu_count() or 1) < 2:
        raise Skip("it needs two cores")
    if not Path("/proc/self/stat").exists():
        raise Skip("it reads a process's CPU time from Linux's /proc")
    messages = copies_of(options.data, _FILE, _COPIES)
    rounds = range(min(2, options.repeat))
    with local_broker() as (broker, folder), contextlib.ExitStack() as stack:
        groups = [_Group(broker, folder, count, stack) for count in (2, 1)]
        staged, busiest = asyncio.run(_stage_seconds(groups, messages, rounds))
    with TemporaryDirectory(prefix="obstream-bench-") as name:
        feed = Path(name, "feed")
        feed.write_bytes(b"".join(messages))
        replayed = [_replay_seconds(feed, workers) for workers in (2, 1)]
    label, unit = f"{_FILE} x{_COPIES}", "1,000 bulletins/s"
    stage, own, whole = (len(messages) / 1000 / np.array(s) for s in (staged, busiest, replayed))
    figures = [
        Figure(f"{label}: decode stage", unit, *stage, at_least=_AT_LEAST),
        Figure(f"{label}: by the busiest worker's CPU time", unit, *own),
        Figure(f"{label}: replay, with start-up", unit, *whole),
    ]
    return Result("two workers", "one", figures)


class _Group:
    """Decode workers on topics of their own."""

    def __init__(
        self, broker: Broker, folder: Path, count: int, stack: contextlib.ExitStack
    ) -> None:
        # A worker must keep its partitions while it is held.
        overrides = [*new_topics(broker), "kafka.session_timeout=120s"]
        self.settings: Settings = load_settings(overrides=overrides)
        self._processes: list[Process] = [
            stack.enter_context(running("decode", folder, overrides)) for _ in range(count)
        ]

    def send(self, number: int) -> None:
        for process in self._processes:
            process.send_signal(number)

    def cpu_seconds(self) -> Array:
        return np.array([used_cpu_seconds(process) for process in self._processes])


async def _stage_seconds(groups: list[_Group], messages: list[bytes], rounds: range) -> Array:
    """Return each group's wall time, and the CPU time of its busiest worker."""
    async with contextlib.AsyncExitStack() as stack:
        logs = [await stack.enter_async_context(open_log(group.settings)) for group in groups]
        await asyncio.gather(*(warm_up(log, messages[:_WARM_UP]) for log in logs))
        await asyncio.sleep(_SETTLING_S)
        await asyncio.gather(*(warm_up(log, messages[:_WARM_UP]) for log in logs))
        for group in groups:
            group.send(signal.SIGSTOP)
        pairs = list(zip(groups, logs, strict=True))
        times = [[await _clear_backlog(*pair, messages) for pair in pairs] for _ in rounds]
    return np.min(times, axis=0).T


async def _clear_backlog(group: _Group, log: Log, messages: list[bytes]) -> tuple[float, float]:
    """The workers are held before and after, so that nothing else shares their cores."""
    for batch in in_batches(map(Bulletin, messages), 2**20):
        await append(log, batch, now_ms())
    used, start_ms = group.cpu_seconds(), now_ms()
    group.send(signal.SIGCONT)
    await wait_for_decoding(log)
    group.send(signal.SIGSTOP)
    # Commits come only twice a second, so the end is taken from the last record's timestamp.
    held = (await log.offset_ranges(Topic.REPORTS))[0]
    stamps = [
        record.timestamp_ms
        async for records in log.scan(Topic.REPORTS, 0, held[-_TAIL_RECORDS:])
        for record in records
        if len(wire.decode(record.value).batch)
    ]
    return (max(stamps) - start_ms) / 1000, (group.cpu_seconds() - used).max()


def _replay_seconds(feed: Path, workers: int) -> float:
    with TemporaryDirectory(prefix="obstream-bench-") as out:
        command = [sys.executable, "-m", "obstream", "replay", str(feed), "--out", out]
        start = time.perf_counter()
        subprocess.run([*command, f"--workers={workers}"], check=True, capture_output=True)
        return time.perf_counter() - start
