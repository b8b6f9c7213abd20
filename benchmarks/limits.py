"""CPU time to refuse an input beyond each limit, in 1 GB of address space, against a second."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks._shared import Figure, Result


def refusals() -> dict[str, tuple[float, list[str]]]:
    """Return each input's seconds and reasons. The memory cap needs a process of its own."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks._oversized"],
        cwd=Path(__file__).resolve().parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return dict(json.loads(done.stdout))


def run(options: argparse.Namespace) -> Result:
    figures = [Figure(name, "s", spent, 1, at_most=1) for name, (spent, _) in refusals().items()]
    return Result("refusal", "allowed", figures)
