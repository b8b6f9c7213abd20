"""Sorts more rows by time than the memory should hold."""

from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from obstream.model.columns import Array, run_starts

_PIECE_ROWS = 500_000


class _Run(NamedTuple):
    """Rows that lie in the file in order of time."""

    times: Array  # the distinct ones
    bounds: Array  # the row of the file at which each time starts, and the last one ends


class TimeSort:
    """Keeps rows with a field `time` in a file. Rows of one time stay in the order of adding."""

    def __init__(self, file: IO[bytes], dtype: np.dtype, piece_rows: int = _PIECE_ROWS) -> None:
        self._file, self._dtype, self._piece_rows = file, dtype, piece_rows
        self._runs: list[_Run] = []
        self._waiting: list[Array] = []
        self._stored = self._added = 0

    def __len__(self) -> int:
        return self._added

    def add(self, rows: Array) -> None:
        """Take more rows."""
        self._waiting.append(rows)
        self._added += len(rows)
        if self._added - self._stored >= self._piece_rows:
            self._store()

    def pieces(self) -> Iterator[Array]:
        """Yield all rows in order of time, about `piece_rows` at a time."""
        if not self._runs:  # all fit the memory
            yield from [_by_time(self._waiting)] if self._added else []
            return
        self._store()
        times = np.unique(np.concatenate([run.times for run in self._runs]))
        counts = np.zeros(len(times), np.int64)
        for run in self._runs:
            counts[np.searchsorted(times, run.times)] += np.diff(run.bounds)
        # A time with too many rows, such as a synoptic hour, stands alone and needs no merging.
        crowded = counts > self._piece_rows
        piece = (np.cumsum(counts) - counts) // self._piece_rows
        edges = [*np.flatnonzero(run_starts(piece) | crowded).tolist(), len(times)]
        for start, stop in pairwise(edges):
            parts = (self._read(run, times[start], times[stop - 1]) for run in self._runs)
            if crowded[start]:
                yield from filter(len, parts)
            else:
                yield _by_time(list(parts))

    def _store(self) -> None:
        if self._added > self._stored:
            rows = _by_time(self._waiting)
            starts = np.flatnonzero(run_starts(rows["time"]))
            bounds = self._stored + np.append(starts, len(rows))
            self._runs.append(_Run(rows["time"][starts], bounds))
            self._file.seek(self._stored * self._dtype.itemsize)
            self._file.write(rows.tobytes())
        self._waiting, self._stored = [], self._added

    def _read(self, run: _Run, first: int, last: int) -> Array:
        start = int(run.bounds[np.searchsorted(run.times, first)])
        stop = int(run.bounds[np.searchsorted(run.times, last, side="right")])
        self._file.seek(start * self._dtype.itemsize)
        return np.frombuffer(self._file.read((stop - start) * self._dtype.itemsize), self._dtype)


def _by_time(parts: list[Array]) -> Array:
    rows = np.concatenate(parts)
    return rows.take(np.argsort(rows["time"], kind="stable"))
