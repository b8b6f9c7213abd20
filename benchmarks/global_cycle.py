"""A global centre's six-hour cycle through Kafka to Parquet, against one of a tenth the size."""

import asyncio
import contextlib
import json
import math
import shutil
import time
import urllib.request
from argparse import ArgumentParser, Namespace
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks._radiances import Radiances
from benchmarks._service import Process, local_broker, running, used_cpu_seconds
from benchmarks._shared import Figure, Result, Skip, positive
from obstream import simulate
from obstream.config import Settings, load_settings
from obstream.model.bulletin import Bulletin, in_batches
from obstream.model.cycles import Product
from obstream.model.times import now_ms
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.context import partition_of
from obstream.stream.feeds.publish import append
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Log, Topic
from obstream.stream.watermark import close_cutoffs
from scripts.kafka.broker import HOST, Broker, free_port

_CONFIG = Path(__file__).resolve().parents[1] / "config" / "global.toml"
_CYCLE_S = 1705320000
_CONVENTIONAL_REPORTS = 440_000
_CUTOFF, _CUTOFF_S = "main", 13200
_PRODUCT = Product(1000 * (_CYCLE_S + _CUTOFF_S), _CYCLE_S, _CUTOFF)
_ROLES = ("decode", "window", "window")
_VALUES, _MEMORY_MB, _GROWTH, _DISK_GB = 100e6, 2000, 12, 20
# A group in which a second member has joined needs a heartbeat or two to settle.
_SETTLING_S, _PATIENCE_S = 2.5, 3600


class _Feed(NamedTuple):
    bulletins: list[Bulletin]
    radiances: Radiances
    conventional_reports: int


@dataclass
class _Run:
    """What one cycle took: a table of named figures for each kind."""

    seconds: dict[str, float] = field(default_factory=dict)
    group_seconds: dict[str, float] = field(default_factory=dict)
    cpu_seconds: dict[str, float] = field(default_factory=dict)
    memory_mb: dict[str, float] = field(default_factory=dict)
    disk_mb: dict[str, float] = field(default_factory=dict)
    millions: dict[str, float] = field(default_factory=dict)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--one-in", type=positive, default=1, help="take one in so many of the cycle's messages"
    )


def run(options: Namespace) -> Result:
    if not Path("/proc/self/status").exists():
        raise Skip("it reads a process's memory and open files from Linux's /proc")
    if not find_spec("pyarrow"):
        raise Skip("it needs pyarrow")
    runs = []
    for one_in in (10 * options.one_in, options.one_in):
        with local_broker() as (broker, folder):
            if shutil.disk_usage(folder).free < _DISK_GB * 1e9 / options.one_in:
                raise Skip(f"it needs {_DISK_GB} GB in {folder.parent}; set TMPDIR")
            runs.append(_run_cycle(broker, folder, _make_feed(options.data, one_in)))
    tenth, whole = runs

    def rows(table: str, unit: str, at_most: float | None = None) -> list[Figure]:
        ours, peers = getattr(whole, table), getattr(tenth, table)
        return [Figure(name, unit, ours[name], peers[name] or math.nan, at_most) for name in ours]

    written, peak = whole.millions["values written"], max(whole.memory_mb.values())
    figures = [
        *rows("millions", "million"),
        *rows("seconds", "s", _GROWTH),
        *rows("group_seconds", "s"),
        *rows("cpu_seconds", "s"),
        *rows("memory_mb", "MB"),
        *rows("disk_mb", "MB"),
        Figure("the highest peak of memory, against 2 GB", "MB", peak, _MEMORY_MB, 1),
    ]
    if options.one_in == 1:
        name = "values written, against 100 million"
        figures.append(Figure(name, "million", written, _VALUES / 1e6, at_least=1))
    return Result("cycle", "a tenth", figures)


def _make_feed(data: Path, one_in: int) -> _Feed:
    settings, reports = load_settings(_CONFIG), _CONVENTIONAL_REPORTS // one_in
    window_s, radiances = settings.cycle.window, Radiances(data, settings)
    bulletins = list(radiances.bulletins(_CYCLE_S + window_s[0], one_in))
    conventional = simulate.bulletins(
        cycle_s=_CYCLE_S, window_s=window_s, cutoff_s=_CUTOFF_S, reports=reports, seed=1
    )
    last_ms = _PRODUCT.cutoff_ms - 1  # the simulator's late reports come just in time
    bulletins += (b._replace(received_ms=min(b.received_ms, last_ms)) for b in conventional)
    return _Feed(sorted(bulletins, key=attrgetter("received_ms")), radiances, reports)


def _run_cycle(broker: Broker, folder: Path, feed: _Feed) -> _Run:
    """Run the workers as processes, and check their product against the feed."""
    (spill := folder / "spill").mkdir()
    overrides = [
        f"kafka.bootstrap_servers={broker.bootstrap}",
        "clock.source=stream",
        f'cycle.cutoffs={{{_CUTOFF}="{_CUTOFF_S}s", final="8h"}}',  # without the early product
        'output.formats=["parquet"]',
        f"window.spill_folder={spill}",
    ]
    settings, taken = load_settings(_CONFIG, overrides), _Run()
    with contextlib.ExitStack() as stack:
        workers = {}
        for number, role in enumerate(_ROLES):
            port = free_port()
            worker = running(role, folder, [*overrides, f"monitoring.port={port}"], _CONFIG)
            workers[f"{role} {number}" if number else role] = (stack.enter_context(worker), port)
        service = _Service(settings, folder, workers, taken)
        product = asyncio.run(service.take_in(feed.bulletins))
    for topic in (Topic.BULLETINS, Topic.REPORTS, Topic.OBSERVATIONS):
        segments = (broker.folder / "data").glob(f"{topic}-*/*.log")
        taken.disk_mb[f"disk: topic {topic}"] = sum(file.stat().st_size for file in segments) / 1e6
    taken.disk_mb["disk: product"] = sum(file.stat().st_size for file in product.iterdir()) / 1e6
    taken.millions = {name: count / 1e6 for name, count in _verified(product, feed).items()}
    return taken


class _Service:
    """The running workers, each with its monitoring port, and what they have taken."""

    def __init__(
        self, settings: Settings, folder: Path, workers: dict[str, tuple[Process, int]], taken: _Run
    ) -> None:
        self._settings, self._folder, self._taken = settings, folder, taken
        self._product = folder / "products" / _PRODUCT.folder
        self._processes = {name: process for name, (process, _) in workers.items()}
        self._ports = [port for _, port in workers.values()]

    async def take_in(self, bulletins: list[Bulletin]) -> Path:
        """Publish the bulletins, let the cutoff pass, and return the product's folder."""
        await self._until(self._are_ready)
        await asyncio.sleep(_SETTLING_S)
        async with open_log(self._settings) as log:
            await self._timed("arrival", self._publish(log, bulletins))
            cutoff_at = time.time()
            await self._timed("cutoff to manifest", self._cut_off(log))
        self._note_groups(cutoff_at)
        self._note_memory_and_spill()
        return self._product

    def _note_groups(self, cutoff_at: float) -> None:
        """Time each group by its file. Kafka deals the partitions out to the workers in turn."""
        free_at, partitions = [cutoff_at] * 2, self._settings.kafka.report_partitions
        for written_at, group in sorted(
            (file.stat().st_mtime, file.stem) for file in self._product.glob("*.parquet")
        ):
            worker = partition_of(group, partitions) % len(free_at)
            self._taken.group_seconds[f"cutoff: {group} alone"] = written_at - free_at[worker]
            free_at[worker] = written_at

    def _note_memory_and_spill(self) -> None:
        spilled = 0
        for name, process in self._processes.items():
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak_kib = int(status.partition("VmHWM:")[2].split()[0])
            self._taken.memory_mb[f"peak memory: {name}"] = peak_kib * 1024 / 1e6
            spilled += _open_bytes(process, self._folder / "spill")
        self._taken.disk_mb["disk: spill"] = spilled / 1e6

    async def _timed(self, step: str, work: Awaitable[None]) -> None:
        """Note a step's wall time, and each worker's CPU time in it."""
        before = {name: used_cpu_seconds(process) for name, process in self._processes.items()}
        start = time.perf_counter()
        await work
        self._taken.seconds[step] = time.perf_counter() - start
        for name, process in self._processes.items():
            if step == "arrival" or name != "decode":
                used = used_cpu_seconds(process) - before[name]
                self._taken.cpu_seconds[f"{step}: CPU of {name}"] = used

    async def _publish(self, log: Log, bulletins: list[Bulletin]) -> None:
        """Publish at full speed, and wait until the window workers hold all of it."""
        for batch in in_batches(bulletins, 2**22):
            await append(log, batch, now_ms())

        async def ends(topic: Topic) -> list[int]:
            return [held.stop for held in await log.offset_ranges(topic)]

        async def is_decoded() -> bool:
            return [c.position.next for c in await log.committed(Topic.BULLETINS)] == published

        async def is_held() -> bool:
            seen = (Checkpoint.of(commit).seen for commit in await log.committed(Topic.REPORTS))
            return all(offset >= end for offset, end in zip(seen, decoded, strict=True))

        published = await ends(Topic.BULLETINS)
        await self._until(is_decoded)
        decoded = await ends(Topic.REPORTS)
        await self._until(is_held)

    async def _cut_off(self, log: Log) -> None:
        """Send the watermark that the clock would, and wait for the manifest."""

        async def is_written() -> bool:
            return (self._product / "manifest.json").exists()

        await close_cutoffs(log, _PRODUCT.cutoff_ms + 1, range(log.partitions[Topic.REPORTS]))
        await self._until(is_written, 0.05)

    async def _are_ready(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            for port in self._ports:
                direct.open(f"http://{HOST}:{port}/ready", timeout=10).close()
        except OSError:
            return False
        return True

    async def _until(self, condition: Callable[[], Awaitable[bool]], pause_s: float = 0.3) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not await condition():
            if time.monotonic() > deadline or any(p.poll() for p in self._processes.values()):
                raise RuntimeError(f"a worker has stopped or stalled before {condition.__name__}")
            await asyncio.sleep(pause_s)


def _open_bytes(process: Process, folder: Path) -> int:
    """Return the size of the files in a folder that a process has open. They have no names."""
    sizes = {}
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            if link.readlink().parent == folder.resolve():
                sizes[link.stat().st_ino] = link.stat().st_size
    return sum(sizes.values())


def _verified(product: Path, feed: _Feed) -> dict[str, int]:
    """Count the product's files, and raise an error if they do not hold what was sent."""
    manifest, sent = json.loads((product / "manifest.json").read_text()), feed.radiances
    counted = {group: _count(product / f"{group}.parquet") for group in (*sent.pixels, "conv")}
    conventional = counted.pop("conv")
    expected = {group: (sent.pixels[group], sent.selected[group]) for group in sent.pixels}
    _expect("pixels and values", {g: (c.reports, c.values) for g, c in counted.items()}, expected)
    _expect("conventional reports", conventional.reports, feed.conventional_reports)
    active = {group: count.active for group, count in counted.items()}
    listed = {group: sum(v["active"] for v in manifest["data"][group].values()) for group in active}
    _expect("active values of the manifest", listed, active)
    _expect("failures", [manifest.get(key) for key in ("failed", "incidents")], [{}, None])
    return {
        "radiances sent, of all channels": sent.values.total(),
        "values written": sent.selected.total() + conventional.values,
        "radiances written": sent.selected.total(),
        "values active": sum(active.values()) + conventional.active,
        "radiances active": sum(active.values()),
        "reports written": sent.pixels.total() + conventional.reports,
    }


class _Count(NamedTuple):
    reports: int  # but not the superseded ones
    values: int
    active: int


def _count(path: Path) -> _Count:
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    table = pq.read_table(path, columns=["report", "report_reasons", "status"])
    reasons = table["report_reasons"].cast("string").fill_null("")
    standing = table["report"].filter(pc.invert(pc.match_substring(reasons, "superseded")))
    active = pc.sum(pc.equal(table["status"].cast("string"), "active"))
    return _Count(pc.count_distinct(standing).as_py(), len(table), active.as_py())


def _expect(what: str, counted: Any, expected: Any) -> None:
    if counted != expected:
        raise RuntimeError(f"the product's {what} are {counted}, but should be {expected}")
