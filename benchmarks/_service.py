"""A broker, inputs and service processes, for the benchmarks that go through Kafka."""

import asyncio
import contextlib
import gc
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._copies import messages_of, shifted_copies
from benchmarks._shared import Skip, find_sample
from obstream.model.bulletin import Bulletin
from obstream.model.times import now_ms
from obstream.process import COLLECTOR_THRESHOLD, share_one_heap
from obstream.stream.feeds.publish import append
from obstream.stream.logs.base import Log, Topic
from scripts.kafka.broker import Broker, missing_tools

# The real files are years old, and are stamped now. With this cutoff they are on time.
ON_TIME = ("cycle.cutoffs.main=20000d", "kafka.retention=20100d")
PATIENCE_S = 120
Process = subprocess.Popen[bytes]


@contextlib.contextmanager
def local_broker() -> Iterator[tuple[Broker, Path]]:
    """Yield a broker, and a folder that goes with it."""
    if reason := missing_tools():
        raise Skip(reason)
    with TemporaryDirectory(prefix="obstream-bench-") as folder:
        broker = Broker(Path(folder, "kafka"))
        broker.start()
        try:
            yield broker, Path(folder)
        finally:
            broker.kill()  # its data are of no use, so it need not save them


@contextlib.contextmanager
def collecting_as_the_command() -> Iterator[None]:
    """Collect garbage as seldom as `obstream` does, and use the heap as its service does."""
    share_one_heap()
    before = gc.get_threshold()
    gc.set_threshold(COLLECTOR_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def new_topics(broker: Broker) -> list[str]:
    """Return the settings for a run on topics of its own."""
    prefix = f"kafka.prefix=bench-{secrets.token_hex(4)}."
    return [f"kafka.bootstrap_servers={broker.bootstrap}", prefix, *ON_TIME]


def copies_of(data: Path, name: str, copies: int) -> list[bytes]:
    return shifted_copies(messages_of(find_sample(data, f"{name}.bufr")), copies)


@contextlib.contextmanager
def running(
    role: str, folder: Path, overrides: list[str], config: Path | None = None
) -> Iterator[Process]:
    command = [sys.executable, "-m", "obstream", "run", "--role", role]
    command += ["--out", str(folder / "products"), *(f"--set={item}" for item in overrides)]
    if config:
        command += ["--config", str(config)]
    log = folder / f"{role}-{secrets.token_hex(4)}.log"
    with log.open("wb") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            yield process
        finally:
            status = process.poll()
            process.kill()
            if status is not None:
                raise RuntimeError(f"the service exited with {status}:\n{log.read_text()[-2000:]}")


def used_cpu_seconds(process: Process) -> float:
    """Return the CPU time of a running process so far, from Linux's /proc."""
    stat = Path(f"/proc/{process.pid}/stat").read_text()
    return sum(map(int, stat.rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


async def wait_for_decoding(log: Log) -> None:
    """Wait until the decode stage has committed all that is on `bulletins`."""
    ends, since = [held.stop for held in await log.offset_ranges(Topic.BULLETINS)], time.monotonic()
    while [commit.position.next for commit in await log.committed(Topic.BULLETINS)] != ends:
        if time.monotonic() - since > PATIENCE_S:
            raise RuntimeError(f"the bulletins were not decoded within {PATIENCE_S} s")
        await asyncio.sleep(0.2)


async def warm_up(log: Log, messages: list[bytes]) -> None:
    """Have the workers load their kernels and tables."""
    await append(log, [Bulletin(message) for message in messages], now_ms())
    await wait_for_decoding(log)
