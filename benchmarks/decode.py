"""A whole replay to CMA against ecCodes' bare `unpack` of the same messages."""

import time
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import eccodes

from benchmarks._shared import Figure, Result, cpu_seconds, find_sample
from obstream.config import load_settings
from obstream.stream.replay import replay

_FILES = ("perf_synop.bufr", "perf_aircraft.bufr", "perf_temp.bufr")
_AT_MOST = 1 / 5


def run(options: Namespace) -> Result:
    figures = []
    for path in [find_sample(options.data, name) for name in _FILES]:
        messages = _messages(path)
        # Start-up: kernels are compiled or loaded, and each side reads its tables.
        _replay(path)
        _unpack(messages[:10])
        # Turn about, so that a busy spell of the machine meets both.
        rounds = [(_replay(path), _unpack(messages)) for _ in range(options.repeat)]
        ours, peer = map(min, zip(*rounds, strict=True))
        name = f"{path.stem} ({len(messages):,} messages)"
        figures.append(Figure(name, "CPU s", ours, peer, at_most=_AT_MOST))
    return Result("replay", "unpack", figures)


def _replay(path: Path) -> float:
    settings, summaries = load_settings(overrides=['output.formats=["cma"]']), []
    with TemporaryDirectory(prefix="obstream-bench-") as out:
        seconds = cpu_seconds(lambda: summaries.append(replay([path], Path(out), settings)))
    (summary,) = summaries
    if not summary.products or summary.total("bulletins") != summary.total("bulletins", "decoded"):
        raise RuntimeError(f"{path}: not all was decoded, so the times do not compare")
    return seconds


def _messages(path: Path) -> list[bytes]:
    messages = []
    with path.open("rb") as file:
        while (handle := eccodes.codes_bufr_new_from_file(file)) is not None:
            messages.append(eccodes.codes_get_message(handle))
            eccodes.codes_release(handle)
    return messages


def _unpack(messages: list[bytes]) -> float:
    """Only `unpack` is timed: not making the handle, reading a value, or freeing the keys."""
    seconds = 0.0
    for message in messages:
        handle = eccodes.codes_new_from_message(message)
        before = time.process_time()
        eccodes.codes_set(handle, "unpack", 1)
        seconds += time.process_time() - before
        eccodes.codes_release(handle)
    return seconds
