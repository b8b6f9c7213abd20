"""Very large cycles: time and memory at ten times the size, and from the cutoff to the manifest."""

import multiprocessing
import os
import resource
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks._shared import Figure, Result
from obstream import simulate
from obstream.config import load_settings
from obstream.sinks.output.recording import write_archive
from obstream.stream.replay import replay

_CYCLE_S = 1705320000
_SMALL, _MILLION, _LARGE = 200_000, 1_000_000, 2_000_000
MEMORY_MB = 1500


def run(options: Namespace) -> Result:
    _alone(_measure, 2000)  # compiles the kernels
    # The short run varies most, so it is made before, between and after the others.
    sizes = (_SMALL, _MILLION, _SMALL, _LARGE, _SMALL)
    runs = [_alone(_measure, size) for size in sizes]
    small_s, (million, large) = median(run["all"] for run in runs[::2]), runs[1::2]
    return Result(
        "measured",
        "peer",
        [
            Figure("2,000,000 reports, against 200,000", "s", large["all"], small_s, 12),
            Figure(
                "2,000,000 reports: peak memory, against 1.5 GB", "MB", large["peak"], MEMORY_MB, 1
            ),
            Figure(
                f"1,000,000 reports: cutoff to manifest, against writing {million['GB']:.1f} GB",
                *("s", million["cutoff"], million["plain"], 1.8),
            ),
        ],
    )


def _alone(work: Callable[[Path], dict[str, float]], reports: int) -> dict[str, float]:
    """Each step has a process of its own, so that the peak of memory is the replay's."""
    context = multiprocessing.get_context("spawn")
    with (
        TemporaryDirectory(prefix="obstream-bench-") as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        pool.submit(simulate_cycle, Path(folder, "warm"), 2000).result()
        pool.submit(simulate_cycle, Path(folder, "feed"), reports).result()
        return pool.submit(work, Path(folder)).result()


def simulate_cycle(path: Path, reports: int) -> None:
    hours = 3600
    window_s, cutoff_s = (-3 * hours, 3 * hours), 3 * hours + 2400
    feed = simulate.bulletins(
        cycle_s=_CYCLE_S, window_s=window_s, cutoff_s=cutoff_s, reports=reports, seed=1
    )
    write_archive(path, feed)


def _measure(folder: Path) -> dict[str, float]:
    settings, steps = load_settings(), {}
    replay([folder / "warm"], folder / "warm-out", settings)
    start = time.perf_counter()
    summary = replay(
        [folder / "feed"],
        folder / "out",
        settings,
        progress=lambda step, *_: steps.setdefault(step, time.perf_counter()),
    )
    end = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    files = [file for product in summary.products for file in product.iterdir()]
    size = sum(file.stat().st_size for file in files)
    with max(files, key=lambda file: file.stat().st_size).open("rb") as file:
        block = file.read(2**23)
    for file in files:
        file.unlink()
    return {
        "all": end - start,
        "cutoff": end - steps["writing"],
        "peak": peak,
        "GB": size / 1e9,
        "plain": _plain_write(folder / "plain", block, size),
    }


def _plain_write(path: Path, block: bytes, size: int) -> float:
    before = time.perf_counter()
    with path.open("wb", buffering=0) as file:
        for at in range(0, size, len(block)):
            file.write(block[: size - at])
        os.fsync(file.fileno())
    return time.perf_counter() - before
