"""One group's reports for a product. Only their headers need be in memory together."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import Array, offsets, ranges
from obstream.model.flags import Status
from obstream.model.gather import copy_runs
from obstream.model.ordering import order_by

# Header columns that stay in their segment until a report is taken.
_BULKY = ("wigos", "heading", "unchecked", "passed_on", "source")
# Visiting a segment has a cost of its own, so `chunks` reads ahead to get this much from each.
_DATA_PER_VISIT = 6000


class Segment:
    """Reports that are stored together, and never changed."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @cached_property
    def bounds(self) -> Array:
        """Where each report's data start, and where the last one's end."""
        return self.batch.bounds()

    def sources(self, rows: Array) -> Array:
        """Return the messages that these reports came from."""
        return np.asarray(self.batch.reports.source[rows])

    def release(self) -> None:
        """Give back whatever memory reading has taken."""


class CmaPartition:
    """A group's headers in memory, with the segments that hold the rest.

    `reports` may be changed; `place` numbers each through the segments.
    """

    def __init__(self, reports: Reports, place: Array, segments: Sequence[Segment]) -> None:
        self.reports, self._place, self._segments = reports, place, segments
        self._firsts = offsets(np.array([len(segment.batch) for segment in segments], np.int64))

    @staticmethod
    def of(segments: Sequence[Segment]) -> "CmaPartition":
        """Gather the headers of these segments, without their bulky columns."""
        names = {name for segment in segments for name in segment.batch.reports.filled()}
        size, at = sum(len(segment.batch) for segment in segments), 0
        columns = {n: np.empty(size, Reports.schema[n].dtype) for n in names.difference(_BULKY)}
        for segment in segments:  # only one at a time is read into memory
            stored = segment.batch.reports
            for name, values in columns.items():
                values[at : at + len(stored)] = stored.compact(name)
            at += len(stored)
            segment.release()
        return CmaPartition(Reports(size, **columns), np.arange(size), segments)

    def __len__(self) -> int:
        return len(self.reports)

    def select(self, rows: Array) -> "CmaPartition":
        """Copy the headers that a mask or an index array names."""
        return CmaPartition(self.reports.take(rows), self._place[rows], self._segments)

    def keep(self, rows: Array) -> None:
        """Keep only these rows, in place, so that millions of headers are not held twice."""
        if rows.dtype != bool or not rows.all():
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            self.reports.keep(rows)
            self._place = self._place[rows]

    def view(self, names: Iterable[str]) -> "CmaPartition":
        """Return these header columns as they are now, without copying them."""
        return CmaPartition(self.reports.only(names), self._place, self._segments)

    def extend(self, batch: Batch) -> None:
        """Add reports at the end, as a segment of their own."""
        self.reports.append(_slim(batch.reports))
        self._place = np.append(self._place, self._firsts[-1] + np.arange(len(batch)))
        self._segments = [*self._segments, Segment(batch)]
        self._firsts = np.append(self._firsts, self._firsts[-1] + len(batch))

    def recall(self, names: Iterable[str]) -> None:
        """Read from the segments those of these header columns that a view has left out."""
        used = {name for segment in self._segments for name in segment.batch.reports.filled()}
        wanted = used.intersection(names).difference(self.reports.filled())
        columns = {name: np.empty(len(self), Reports.schema[name].dtype) for name in wanted}
        for stored, rows, span in self._in_turn():
            for name, values in columns.items():
                column = stored.compact(name)
                values[span] = column.take(rows) if isinstance(column, np.ndarray) else column
        vars(self.reports).update(columns)

    def stored(self, name: str) -> Array:
        """Return a text column that stays in the segments, no wider than it need be."""
        parts = []
        for stored, rows, _ in self._in_turn():
            values = stored.filled().get(name, np.zeros(len(stored), "S1"))
            values = values.astype(f"S{np.strings.str_len(values).max(initial=1)}")
            parts.append(values.take(rows))
        return np.concatenate(parts)

    def _in_turn(self) -> Iterator[tuple[Reports, Array, slice]]:
        """Yield each segment's headers, the rows of them that are here, and where those stand."""
        if (self._place[1:] < self._place[:-1]).any():
            raise ValueError("the reports are no longer in the order in which they are stored")
        spans = pairwise(np.searchsorted(self._place, self._firsts).tolist())
        for segment, first, span in zip(self._segments, self._firsts, spans, strict=False):
            yield segment.batch.reports, self._place[slice(*span)] - first, slice(*span)
            segment.release()

    def take(self, rows: Array) -> Batch:
        """Copy these reports whole."""
        return self._whole(self.reports.take(rows), self._place[rows])

    def count_active(self, rows: Array) -> Array:
        """Count these reports' active data, and read nothing else of them."""
        counts = self.reports.count[rows].astype(np.int64)
        for segment, mine, local in self._visits(self._place[rows]):
            if (data := segment.batch.data).uses("status"):
                status = data.status[ranges(segment.bounds[local], counts[mine])]
                counts[mine] = np.diff(offsets(status == int(Status.ACTIVE))[offsets(counts[mine])])
                segment.release()
        counts[self.reports.status[rows] & int(Status.REJECTED | Status.PASSIVE) > 0] = 0
        return counts

    def chunks(self, data_per_chunk: int, only: Collection[str] = ()) -> Iterator[Batch]:
        """Yield all the reports in order. A report is never split.

        With `only`, nothing but these columns of the data is read from the segments.
        """
        sizes = offsets(self.reports.count + 1)
        starts = np.searchsorted(sizes, np.arange(0, sizes[-1], data_per_chunk))
        edges = np.array(sorted({*starts.tolist(), len(self)}))
        firsts = sizes[edges] - edges  # of the data
        del sizes
        together = max(1, len(self._segments) * _DATA_PER_VISIT // data_per_chunk)
        for at in range(0, len(edges) - 1, together):
            rows, data = edges[at : at + together + 1], firsts[at : at + together + 1]
            span = slice(rows[0], rows[-1])
            headers = {name: c[span].copy() for name, c in self.reports.filled().items()}
            reports = Reports(int(rows[-1] - rows[0]), **headers)
            batch = self._whole(reports, self._place[span], only)
            if len(rows) == 2:
                yield batch
                continue
            spans = (pairwise((bounds - bounds[0]).tolist()) for bounds in (rows, data))
            for of_reports, of_data in zip(*spans, strict=True):
                yield Batch(batch.reports.span(*of_reports), batch.data.span(*of_data))

    def _whole(self, reports: Reports, place: Array, only: Collection[str] = ()) -> Batch:
        """Add to these headers what has stayed in the segments, or `only` some of the data."""
        counts, starts = reports.count.astype(np.int64), offsets(reports.count)
        visits = self._visits(place)
        stored = [segment.batch.data for segment, _, _ in visits]
        filled = [(table.only(only) if only else table).filled() for table in stored]
        data = Data(int(starts[-1]))
        for name in set(filled[0]).intersection(*filled) if filled else ():
            setattr(data, name, np.empty(len(data), Data.schema[name].dtype))
        for (segment, mine, local), columns in zip(visits, filled, strict=True):
            if not only:
                _copy_bulky(reports, mine, segment, local)
            to, runs = starts[mine], (segment.bounds[local], counts[mine])
            for name, values in columns.items():
                copy_runs(getattr(data, name), to, values, *runs)
            segment.release()
        batch = Batch(reports, data)
        batch.settle()
        return batch

    def _visits(self, place: Array) -> list[tuple[Segment, Array, Array]]:
        """Return each segment that holds some of these, which they are, and its rows of them."""
        order = order_by(place)  # memory is much quicker read in order
        ordered = place[order]
        spans = pairwise(np.searchsorted(ordered, self._firsts).tolist())
        return [
            (segment, order[start:stop], ordered[start:stop] - first)
            for segment, first, (start, stop) in zip(
                self._segments, self._firsts, spans, strict=False
            )
            if stop > start
        ]


def _copy_bulky(reports: Reports, rows: Array, segment: Segment, stored_rows: Array) -> None:
    for name, values in segment.batch.reports.only(_BULKY[:-1]).filled().items():
        copy_runs(getattr(reports, name), rows, values, stored_rows, np.ones_like(rows))
    reports.source[rows] = segment.sources(stored_rows)


def _slim(reports: Reports) -> Reports:
    return Reports(len(reports), **{n: c for n, c in reports.filled().items() if n not in _BULKY})
