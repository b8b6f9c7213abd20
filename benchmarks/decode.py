"""A whole replay, with the default checks, against the bare decoding of wreport and of ecCodes."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import _wreport
from benchmarks._copies import messages_of, shifted_copies
from benchmarks._shared import Figure, Result, cpu_seconds, find_sample, positive
from benchmarks._unpack import unpack_seconds
from obstream.config import load_settings
from obstream.stream.replay import replay

_FILES = ("perf_synop.bufr", "perf_aircraft.bufr", "perf_temp.bufr")
# What is measured, its peer, and the greatest ratio.
_ROWS = (
    ("to CMA", "wreport", 1.3),
    ("with feedback", "wreport", 2),
    ("to Parquet", "wreport", 1.3),
    ("to CMA", "unpack", 1 / 15),
    ("with feedback", "unpack", 1 / 7),
    ("with feedback", "to CMA", 2.5),
)


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--copies", type=positive, default=4, help="of each file; default: %(default)s"
    )


def run(options: Namespace) -> Result:
    paths, figures = [find_sample(options.data, name) for name in _FILES], []
    with TemporaryDirectory(prefix="obstream-bench-") as folder:
        wreport = _wreport.build(Path(folder))
        for path in paths:
            messages = shifted_copies(messages_of(path), options.copies)
            seconds = _best_seconds(messages, Path(folder, "feed"), wreport, options.repeat)
            name = f"{path.stem} x{options.copies}"
            figures += [
                Figure(
                    f"{name}: {ours}, against {peer}", "CPU s", seconds[ours], seconds[peer], most
                )
                for ours, peer, most in _ROWS
            ]
    return Result("replay", "peer", figures)


def _best_seconds(
    messages: list[bytes], feed: Path, wreport: Path, repeat: int
) -> dict[str, float]:
    feed.write_bytes(b"".join(messages))
    sides = {
        "to CMA": lambda: replay_seconds(feed, "cma"),
        "with feedback": lambda: replay_seconds(feed, "cma", "feedback"),
        "to Parquet": lambda: replay_seconds(feed, "parquet"),
        "wreport": lambda: _wreport.decode_seconds(wreport, feed, messages),
        "unpack": lambda: unpack_seconds(messages),
    }
    # Start-up: kernels are compiled or loaded, and each side reads its tables.
    replay_seconds(feed, "cma", "feedback", "parquet")
    unpack_seconds(messages[:10])
    # Turn about, so that a busy spell of the machine meets all sides.
    rounds = [{name: side() for name, side in sides.items()} for _ in range(repeat)]
    return {name: min(seconds[name] for seconds in rounds) for name in sides}


def replay_seconds(path: Path, *formats: str) -> float:
    """Return the CPU time of a replay to these formats."""
    settings, summaries = load_settings(overrides=[f"output.formats={list(formats)}"]), []
    with TemporaryDirectory(prefix="obstream-bench-") as out:
        seconds = cpu_seconds(lambda: summaries.append(replay([path], Path(out), settings)))
    (summary,) = summaries
    decoded = summary.total("bulletins") == summary.total("bulletins", "decoded")
    if not summary.products or not decoded or summary.total("reports", "repeat"):
        raise RuntimeError(f"{path}: not all was decoded and new, so the times do not compare")
    if summary.failed:
        raise RuntimeError(f"{path}: formats failed: {summary.failed}")
    return seconds
