"""One group's reports for a product. Only their headers need be in memory together."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import Array, offsets, ranges

# Header columns that stay in their segment until a report is taken.
_BULKY = ("wigos", "heading", "source")


class Segment:
    """Reports that are stored together, and never changed."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @cached_property
    def bounds(self) -> Array:
        return self.batch.bounds()

    def sources(self, rows: Array) -> Array:
        return np.asarray(self.batch.reports.source[rows])

    def release(self) -> None:
        """Give back whatever memory reading has taken."""


class Partition:
    """`reports` may be changed; `place` numbers each through the segments."""

    def __init__(self, reports: Reports, place: Array, segments: Sequence[Segment]) -> None:
        self.reports, self._place, self._segments = reports, place, segments
        self._firsts = offsets(np.array([len(segment.batch) for segment in segments], np.int64))

    @staticmethod
    def of(segments: Sequence[Segment]) -> "Partition":
        reports = Reports.concat([_slim(segment.batch.reports) for segment in segments])
        for segment in segments:
            segment.release()
        return Partition(reports, np.arange(len(reports)), segments)

    def __len__(self) -> int:
        return len(self.reports)

    def select(self, rows: Array) -> "Partition":
        """Copy the headers that a mask or an index array names."""
        return Partition(self.reports.take(rows), self._place[rows], self._segments)

    def keep(self, rows: Array) -> None:
        """Like `select`, but in place: millions of headers are not held twice."""
        if rows.dtype != bool or not rows.all():
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            self.reports.keep(rows)
            self._place = self._place[rows]

    def view(self, names: Iterable[str]) -> "Partition":
        """Return these header columns as they are now, without copying them."""
        return Partition(self.reports.only(names), self._place, self._segments)

    def extend(self, batch: Batch) -> None:
        self.reports.append(_slim(batch.reports))
        self._place = np.append(self._place, self._firsts[-1] + np.arange(len(batch)))
        self._segments = [*self._segments, Segment(batch)]
        self._firsts = np.append(self._firsts, self._firsts[-1] + len(batch))

    def stored(self, name: str) -> Array:
        """Return a text column that stays in the segments, without touching their data."""
        parts = []
        for segment in self._segments:
            values = segment.batch.reports.filled().get(name, np.zeros(len(segment.batch), "S1"))
            parts.append(values.astype(f"S{np.strings.str_len(values).max(initial=1)}"))
            segment.release()
        return np.asarray(np.concatenate(parts)[self._place])

    def take(self, rows: Array) -> Batch:
        """Copy these reports whole."""
        reports, place = self.reports.take(rows), self._place[rows]
        starts = offsets(reports.count)
        data = Data(int(starts[-1]))
        home = np.searchsorted(self._firsts, place, side="right") - 1
        for index in np.unique(home).tolist():
            segment, mine = self._segments[index], np.flatnonzero(home == index)
            stored, local = segment.batch, place[mine] - self._firsts[index]
            for name in ("wigos", "heading"):
                if name in vars(stored.reports):
                    getattr(reports, name)[mine] = getattr(stored.reports, name)[local]
            reports.source[mine] = segment.sources(local)
            entries = ranges(segment.bounds[local], reports.count[mine])
            if len(mine) == len(reports):
                data = stored.data.take(entries)
            else:
                target = ranges(starts[mine], reports.count[mine])
                for name, values in stored.data.filled().items():
                    getattr(data, name)[target] = values.take(entries)
            segment.release()
        batch = Batch(reports, data)
        batch.settle()
        return batch

    def chunks(self, data_per_chunk: int) -> Iterator[Batch]:
        """Yield all the reports in order. A report is never split."""
        sizes = offsets(self.reports.count + 1)
        edges = np.searchsorted(sizes, np.arange(0, sizes[-1], data_per_chunk))
        for start, stop in pairwise(np.unique(np.append(edges, len(self))).tolist()):
            yield self.take(np.arange(start, stop))


def _slim(reports: Reports) -> Reports:
    return Reports(len(reports), **{n: c for n, c in reports.filled().items() if n not in _BULKY})
