"""Wall-clock time of whole commands once the kernels are cached, against the seconds allowed."""

import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._shared import Figure, Result, find_sample


def run(options: Namespace) -> Result:
    with TemporaryDirectory(prefix="obstream-bench-") as folder:
        message = find_sample(options.data, "synop_wigos.bufr")
        commands = {
            "--help": (["--help"], 0.4),
            "replay of one message": (["replay", message, "--out", Path(folder)], 2.0),
        }
        figures = [
            Figure(name, "s", min(_seconds(words) for _ in range(options.repeat + 1)), allowed, 1)
            for name, (words, allowed) in commands.items()
        ]
    return Result("took", "allowed", figures)


def _seconds(words: list[str | Path]) -> float:
    before = time.perf_counter()
    subprocess.run([sys.executable, "-m", "obstream", *words], check=True, capture_output=True)
    return time.perf_counter() - before
