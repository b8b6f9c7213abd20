"""A whole replay, with the default checks, against ecCodes' bare `unpack` of the same messages."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import eccodes

from benchmarks._copies import messages_of, shifted_copies
from benchmarks._shared import Figure, Result, cpu_seconds, find_sample, positive
from obstream.config import load_settings
from obstream.stream.replay import replay

_FILES = ("perf_synop.bufr", "perf_aircraft.bufr", "perf_temp.bufr")
_TO_CMA, _WITH_FEEDBACK, _FEEDBACK_COST = 1 / 15, 1 / 7, 2.5


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--copies", type=positive, default=4, help="of each file; default: %(default)s"
    )


def run(options: Namespace) -> Result:
    figures = []
    for path in [find_sample(options.data, name) for name in _FILES]:
        messages = shifted_copies(messages_of(path), options.copies)
        with TemporaryDirectory(prefix="obstream-bench-") as folder:
            feed = Path(folder, "feed")
            feed.write_bytes(b"".join(messages))
            # Start-up: kernels are compiled or loaded, and each side reads its tables.
            _replay(feed, "cma", "feedback")
            _unpack(messages[:10])
            # Turn about, so that a busy spell of the machine meets all three.
            rounds = [
                (_replay(feed, "cma"), _replay(feed, "cma", "feedback"), _unpack(messages))
                for _ in range(options.repeat)
            ]
        plain, fed_back, peer = map(min, zip(*rounds, strict=True))
        name = f"{path.stem} x{options.copies}"
        figures += [
            Figure(f"{name}: to CMA, against unpack", "CPU s", plain, peer, at_most=_TO_CMA),
            Figure(
                f"{name}: with feedback, against unpack", "CPU s", fed_back, peer, _WITH_FEEDBACK
            ),
            Figure(
                f"{name}: with feedback, against without", "CPU s", fed_back, plain, _FEEDBACK_COST
            ),
        ]
    return Result("replay", "peer", figures)


def _replay(path: Path, *formats: str) -> float:
    settings, summaries = load_settings(overrides=[f"output.formats={list(formats)}"]), []
    with TemporaryDirectory(prefix="obstream-bench-") as out:
        seconds = cpu_seconds(lambda: summaries.append(replay([path], Path(out), settings)))
    (summary,) = summaries
    decoded = summary.total("bulletins") == summary.total("bulletins", "decoded")
    if not summary.products or not decoded or summary.total("reports", "repeat"):
        raise RuntimeError(f"{path}: not all was decoded and new, so the times do not compare")
    return seconds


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
