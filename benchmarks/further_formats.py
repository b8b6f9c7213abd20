"""A replay with one further format, against a replay to the CMA alone."""

from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._copies import messages_of, shifted_copies
from benchmarks._shared import Figure, Result, find_sample
from benchmarks.decode import replay_seconds
from obstream.sinks.registry import FORMATS

_AT_MOST = 2


def run(options: Namespace) -> Result:
    path = find_sample(options.data, "perf_temp.bufr")
    with TemporaryDirectory(prefix="obstream-bench-") as folder:
        feed = Path(folder, "feed")
        feed.write_bytes(b"".join(shifted_copies(messages_of(path), options.copies)))
        replay_seconds(feed, *FORMATS)  # start-up: kernels are compiled, and libraries loaded
        figures = []
        for name in [name for name in FORMATS if name != "cma"]:
            # Turn about, so that a busy spell of the machine meets both sides.
            rounds = [
                (replay_seconds(feed, "cma", name), replay_seconds(feed, "cma"))
                for _ in range(options.repeat)
            ]
            further, alone = map(min, zip(*rounds, strict=True))
            title = f"{path.stem} x{options.copies}: CMA and {name}"
            figures.append(Figure(title, "CPU s", further, alone, _AT_MOST))
    return Result("replay", "CMA alone", figures)
