"""Cycles, their windows, time slots and cutoffs. A cycle is named by its time in Unix seconds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from obstream.errors import UsageError
from obstream.model.columns import Array, run_starts
from obstream.model.times import iso, moment

CUTOFF_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")


class Product(NamedTuple):
    """One cutoff of one cycle. Products sort in the order in which they fall due."""

    cutoff_ms: int
    cycle_s: int
    cutoff: str

    @property
    def folder(self) -> str:
        """The product's folder, relative to the output folder."""
        return f"{cycle_name(self.cycle_s)}/{self.cutoff}"


@lru_cache(maxsize=64)
def cycle_name(cycle_s: int) -> str:
    """Return the name of a cycle's folder, such as 20181102T120000Z."""
    return f"{moment(cycle_s):%Y%m%dT%H%M%SZ}"


def few_distinct(values: Array) -> list[int]:
    """Return the distinct values in order; quick if they mostly repeat the one before."""
    return sorted(set(values[run_starts(values)].tolist()))


@dataclass(frozen=True)
class Schedule:
    """When cycles fall, with their windows, time slots and cutoffs.

    Durations are in seconds from the cycle's time; `cutoffs` are in rising order.
    """

    length: int
    start: int
    end: int
    slot: int
    cutoffs: tuple[tuple[str, int], ...]

    @property
    def last_cutoff(self) -> int:
        """The seconds from a cycle's time to its last cutoff."""
        return self.cutoffs[-1][1]

    def products(self, cycle_s: int) -> list[Product]:
        """Return a cycle's products, in the order of their cutoffs."""
        return [Product((cycle_s + after) * 1000, cycle_s, name) for name, after in self.cutoffs]

    def products_at(self, cutoff_ms: int) -> list[Product]:
        """Return the products, of any cycle, whose cutoff is at this time."""
        cycles = ((cutoff_ms // 1000 - after, name) for name, after in self.cutoffs)
        return [Product(cutoff_ms, at, name) for at, name in cycles if at % self.length == 0]

    def first_cycle(self, time: Array) -> Array:
        """Return the first cycle whose window ends after each observation time."""
        return ((time - self.end) // self.length + 1) * self.length

    def memberships(self, time: Array) -> Iterator[tuple[int, Array]]:
        """Yield each cycle with the rows in its window. Windows may overlap or leave gaps."""
        firsts = few_distinct(self.first_cycle(time))
        overlap = -(-(self.end - self.start) // self.length)
        for cycle in sorted({first + self.length * n for first in firsts for n in range(overlap)}):
            member = (time >= cycle + self.start) & (time < cycle + self.end)
            if member.any():
                yield cycle, member

    def in_a_window(self, time: Array) -> Array:
        """Mark the observation times that lie in some cycle's window."""
        return np.asarray(time >= self.first_cycle(time) + self.start)

    def first_open_cycle(self, at_ms: Array) -> Array:
        """Return the first cycle whose last cutoff is at or after each receipt time."""
        return -((self.last_cutoff * 1000 - at_ms) // (self.length * 1000)) * self.length

    def last_passed_ms(self, watermark_ms: int) -> int:
        """Return the time of the latest cutoff, of any cycle, that a watermark has passed."""
        period = self.length * 1000
        phases = (after * 1000 for _, after in self.cutoffs)
        return max((watermark_ms - 1 - phase) // period * period + phase for phase in phases)

    def next_cutoff_ms(self, time_ms: int) -> int:
        """Return the time of the first cutoff, of any cycle, at or after this time."""
        period = self.length * 1000
        return time_ms + min((after * 1000 - time_ms) % period for _, after in self.cutoffs)

    @cached_property
    def slot_edges(self) -> Array:
        """The edges (s) of the time slots, centred on the cycle's time and cut by the window."""
        half = self.slot // 2
        first = ((self.start + half) // self.slot + 1) * self.slot - half
        return np.array([self.start, *range(first, self.end, self.slot), self.end])

    def slots(self, offset_s: Array) -> Array:
        """Return the slot, from 0, of each time relative to the cycle's."""
        return np.searchsorted(self.slot_edges, offset_s, side="right") - 1


def check_cycle(cycle_s: int, schedule: Schedule) -> None:
    """Raise `UsageError` unless a cycle falls at this time."""
    if beyond := cycle_s % schedule.length:
        before, after = (iso((cycle_s - beyond + n) * 1000) for n in (0, schedule.length))
        raise UsageError(f"--cycle: no cycle has that time; the nearest are {before} and {after}")
