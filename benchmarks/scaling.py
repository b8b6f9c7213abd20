"""A replay with all checks and all thinning, at ten times the reports."""

import os
from argparse import ArgumentParser, Namespace
from math import log
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._shared import Figure, Result, cpu_seconds, positive
from obstream.config import Settings, load_settings
from obstream.formats import archive
from obstream.simulate import bulletins
from obstream.stream.replay import replay

_CYCLE_S = 1705320000
_SWITCHED_ON = (
    'output.formats=["cma"]',
    "tracks.profiles.enabled=true",
    "thinning.aircraft.enabled=true",
    "thinning.soundings.enabled=true",
    "thinning.groups.conv={min_distance_km=10, distance_km=25}",
    "selection.exclude_area={south=80}",
)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scaling-reports", type=positive, default=20_000, help="in the smaller replay"
    )


def run(options: Namespace) -> Result:
    settings, few = load_settings(overrides=_SWITCHED_ON), max(2, options.scaling_reports)
    many = 10 * few
    with TemporaryDirectory(prefix="obstream-bench-") as folder:
        small, large = (_feed(Path(folder), count, settings) for count in (few, many))
        _replay(small, settings)  # start-up: kernels and tables
        rounds = [
            (_replay(large, settings), _replay(small, settings)) for _ in range(options.repeat)
        ]
    slow, quick = np.min(rounds, axis=0)
    n_log_n = many * log(many) / (few * log(few))
    # The second row shows whether a miss is the program's, or the system's in taking the files.
    figures = [
        Figure(name, "CPU s", slow[column], quick[column], at_most=n_log_n)
        for column, name in enumerate(("replay", "of that, in user mode"))
    ]
    return Result(f"{many:,} reports", f"{few:,}", figures)


def _feed(folder: Path, reports: int, settings: Settings) -> Path:
    schedule, path = settings.cycle.schedule, folder / f"{reports}.archive"
    simulated = bulletins(
        cycle_s=_CYCLE_S,
        window_s=(schedule.start, schedule.end),
        cutoff_s=schedule.last_cutoff,
        reports=reports,
        seed=0,
    )
    with path.open("wb") as file:
        file.writelines(archive.encode(simulated))
    return path


def _replay(feed: Path, settings: Settings) -> tuple[float, float]:
    with TemporaryDirectory(dir=feed.parent) as out:
        before = os.times().user
        total = cpu_seconds(lambda: replay([feed], Path(out), settings))
        return total, os.times().user - before
