"""What a benchmark is given, and what it gives back."""

import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Skip(Exception):
    """The benchmark cannot run here. The message says what it lacks."""


class Figure(NamedTuple):
    """A measurement beside its peer's from the same run. The limits are on their ratio."""

    name: str
    unit: str
    value: float
    peer: float
    at_most: float | None = None
    at_least: float | None = None

    @property
    def ratio(self) -> float:
        return self.value / self.peer

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.ratio <= self.at_most) and (
            self.at_least is None or self.ratio >= self.at_least
        )

    @property
    def required(self) -> str:
        limits = ((">=", self.at_least), ("<=", self.at_most))
        return ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)


class Result(NamedTuple):
    subject: str  # the heading of the values
    peer: str  # the heading of the peer's
    figures: list[Figure]


def find_sample(data: Path, name: str) -> Path:
    """Return the file of this name, wherever below the data folder it lies."""
    if found := sorted(data.rglob(name)):
        return found[0]
    raise Skip(f"no {name} in or below {data}; name the folder that has it with --data")


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of all threads, and of the child processes that end meanwhile."""

    def used() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    before = used()
    work()
    return used() - before


def positive(text: str) -> int:
    """An argparse type."""
    if (number := int(text)) < 1:
        raise ValueError(text)
    return number
