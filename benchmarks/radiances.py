"""HIRS from BUFR to CMA, beside ecCodes' `unpack` plus a plain write of the same bytes."""

import argparse
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks._shared import Figure, Result, find_sample

_BLOCK = 1 << 20


def run(options: argparse.Namespace) -> Result:
    from obstream.config import load_settings
    from obstream.stream.replay import replay

    source = find_sample(options.data, "perf_hirs.bufr")
    settings = load_settings(None, ['output.formats=["cma"]'])
    with tempfile.TemporaryDirectory() as name:
        out, copy = Path(name) / "out", Path(name) / "copy"
        replay([source], out, settings)  # loads the kernels and the tables
        written = b"".join(path.read_bytes() for path in out.glob("*/*/ECMA.*"))
        ours, unpack, write = [], [], []
        for _ in range(options.repeat):
            shutil.rmtree(out)
            ours.append(_seconds(lambda: replay([source], out, settings)))
            unpack.append(_seconds(lambda: _unpack(source)))
            write.append(_seconds(lambda: _write(copy, written)))
            copy.unlink()
    name = f"{source.name} to {len(written) / 1e6:.0f} MB of CMA"
    figure = Figure(name, "s", min(ours), min(unpack) + min(write), at_most=3)
    return Result("obstream", "unpack + write", [figure])


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _unpack(path: Path) -> None:
    import eccodes

    with path.open("rb") as file:
        while handle := eccodes.codes_bufr_new_from_file(file):
            eccodes.codes_set(handle, "unpack", 1)
            eccodes.codes_release(handle)


def _write(path: Path, data: bytes) -> None:
    """Synced, as a product's files are."""
    with path.open("wb") as file:
        file.writelines(memoryview(data)[at : at + _BLOCK] for at in range(0, len(data), _BLOCK))
        file.flush()
        os.fsync(file.fileno())
