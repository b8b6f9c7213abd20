"""A replay of many cycles with two workers against one: wall time of the whole command."""

import os
import subprocess
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._shared import Figure, Result, Skip, positive
from obstream.config import Settings
from obstream.formats.files import read_file
from obstream.model.bulletin import Bulletin
from obstream.simulate import bulletins
from obstream.sinks.output.recording import write_archive

_FIRST_CYCLE_S, _CYCLES = 1705320000, 8
_AT_LEAST = 1.4


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument("--archive-reports", type=positive, default=60_000, help="in each cycle")


def run(options: Namespace) -> Result:
    if (os.cpu_count() or 1) < 2:
        raise Skip("it needs two cores")
    with TemporaryDirectory(prefix="obstream-bench-") as name:
        recorded, plain, first = (Path(name, part) for part in ("recorded", "plain", "first"))
        write_archive(recorded, _feed(_CYCLES, options.archive_reports))
        plain.write_bytes(b"".join(bulletin.data for bulletin in read_file(recorded)))
        write_archive(first, _feed(1, options.archive_reports))
        _seconds(first, workers=1)  # it compiles the kernels, if need be
        figures = []
        for label, feed in (("a recorded archive", recorded), ("a plain file", plain)):
            rounds = [[_seconds(feed, count) for count in (1, 2)] for _ in range(options.repeat)]
            one, two = np.min(rounds, axis=0)
            figures.append(Figure(f"{_CYCLES} cycles, {label}", "s", one, two, at_least=_AT_LEAST))
    return Result("one worker", "two", figures)


def _feed(cycles: int, reports: int) -> Iterator[Bulletin]:
    schedule = Settings().cycle.schedule
    for number in range(cycles):
        yield from bulletins(
            cycle_s=_FIRST_CYCLE_S + number * schedule.length,
            window_s=(schedule.start, schedule.end),
            cutoff_s=schedule.last_cutoff,
            reports=reports,
            seed=number,
        )


def _seconds(feed: Path, workers: int) -> float:
    with TemporaryDirectory(dir=feed.parent) as out:
        command = [sys.executable, "-m", "obstream", "replay", str(feed), "--out", out]
        os.sync()  # what came before must not still be keeping the disk busy
        start = time.perf_counter()
        subprocess.run([*command, f"--workers={workers}"], check=True, capture_output=True)
        return time.perf_counter() - start
