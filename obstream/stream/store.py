"""Holds an open cycle's reports for one group: in memory, or on disk when memory runs short."""

import contextlib
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from obstream.handlers.duplicates.repeats import RepeatFilter
from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import Array, objects, offsets
from obstream.model.ordering import distinct
from obstream.model.partition import Segment
from obstream.model.sorted_index import SortedIndex

# Small batches are joined until they hold this much, so that a product gathers from few.
_SEGMENT_BYTES = 32 * 2**20
_MOST_LOOSE_BATCHES = 256
_UNJOINED_BYTES = 8 * 2**20  # a batch of this size is not worth copying
# A file is kept open for other processes only if it has a lower number: there are then few.
_SPARE_DESCRIPTORS = 256
_OF_REPEATS = ("digest", "received_ms", "fingerprint", "correction")
_Places = dict[str, tuple[int, int, np.dtype[np.generic]]]
# Where a segment lies in a file: its numbers of reports and data, its headers, data and sources.
Layout = tuple[int, int, _Places, _Places, _Places]


class Store:
    """The reports of one group and cycle, as segments, without exact repeats.

    A report keeps its row, which counts through the segments, when they are joined or spilled.
    """

    def __init__(self) -> None:
        self._spilled: list[Segment] = []
        self._joined: list[Segment] = []
        self._loose: list[Segment] = []
        self._firsts = [0]  # the row at which each segment starts, and the last one ends
        self._filter = RepeatFilter()
        self._spilled_digests = SortedIndex()  # 12 bytes a report, where the filter takes over 40
        self._held_bytes = self._loose_bytes = 0

    def __len__(self) -> int:
        return self._firsts[-1]

    @property
    def nbytes(self) -> int:
        """The memory that the reports take, apart from those on disk."""
        return self._held_bytes + self._filter.nbytes

    @property
    def has_spilled(self) -> bool:
        """Whether some of the reports were moved to disk."""
        return bool(self._spilled)

    def add(self, batch: Batch) -> Reports:
        """Keep the reports, and return those that were dropped as exact repeats."""
        return self.enter(batch)[1]

    def enter(self, batch: Batch) -> tuple[Batch, Reports]:
        """Like `add`, but first return the reports that are kept."""
        if self._spilled:
            self._recall(batch.reports)
        repeat = self._filter.repeats(batch.reports)
        if len(new := batch.select(~repeat)):
            size = new.nbytes
            if alone := size > _UNJOINED_BYTES:
                self._join()
            self._loose.append(Segment(new))
            self._firsts.append(len(self) + len(new))
            self._held_bytes, self._loose_bytes = self._held_bytes + size, self._loose_bytes + size
            if (
                alone
                or self._loose_bytes > _SEGMENT_BYTES
                or len(self._loose) > _MOST_LOOSE_BATCHES
            ):
                self._join()
        return new, batch.reports.take(repeat) if len(new) < len(batch) else Reports()

    def _recall(self, reports: Reports) -> None:
        """Remind the filter of the spilled reports that these may repeat."""
        digests = reports.digest_words()[:, 0]
        for segment, local in self._visits(self._spilled_digests.between(digests, digests)):
            self._filter.repeats(segment.batch.reports.only(_OF_REPEATS).take(local))

    def _visits(self, rows: Array) -> Iterator[tuple[Segment, Array]]:
        """Yield each segment that holds some of these sorted rows, with its own rows of them."""
        spans = pairwise(np.searchsorted(rows, self._firsts).tolist())
        for segment, first, (start, stop) in zip(self.held(), self._firsts, spans, strict=False):
            if stop > start:
                yield segment, rows[start:stop] - first
                segment.release()

    def segments(self) -> list[Segment]:
        """Return all the reports, with small batches joined."""
        self._join()
        return self.held()

    def held(self) -> list[Segment]:
        """Return the segments as they lie, which costs no copy."""
        return [*self._spilled, *self._joined, *self._loose]

    def _join(self) -> None:
        if self._loose:
            loose, self._loose, self._loose_bytes = self._loose, [], 0
            self._joined.append(Segment(Batch.concat([segment.batch for segment in loose])))
            del self._firsts[-len(loose) : -1]

    @staticmethod
    def spill(stores: Sequence["Store"], folder: Path | None) -> None:
        """Move these stores' reports to one nameless file, which lives as long as any of them."""
        Store.start_spill(stores, folder).result()

    @staticmethod
    def start_spill(stores: Sequence["Store"], folder: Path | None) -> Future[None]:
        """Spill in a thread. Meanwhile, or if that fails, the reports are read from memory."""
        leaving: list[tuple[list[Segment], int]] = []
        for store in stores:
            store._join()
            for segment in store._joined:
                first, digests = (
                    store._firsts[len(store._spilled)],
                    segment.batch.reports.digest_words(),
                )
                rows = np.arange(first, first + len(digests), dtype=np.uint32)
                store._spilled_digests.add(digests[:, 0], rows)
                leaving.append((store._spilled, len(store._spilled)))
                store._spilled.append(segment)
            store._joined, store._held_bytes, store._filter = [], 0, RepeatFilter()
        pool = ThreadPoolExecutor(1, "spill")
        done = pool.submit(_replace, leaving, folder)
        pool.shutdown(wait=False)
        return done


def _replace(leaving: list[tuple[list[Segment], int]], folder: Path | None) -> None:
    """Put a copy on disk in the place of each of these segments."""
    with tempfile.TemporaryFile(dir=folder, prefix="obstream-") as file:
        layouts = _write_segments(file, [segments[index] for segments, index in leaving])
        copies = map_segments([file], [(0, layout) for layout in layouts])
    for (segments, index), copy in zip(leaving, copies, strict=True):
        segments[index] = copy


def hand_over(
    segments: Sequence[Segment], create: Callable[[bool], BinaryIO], most_files: int
) -> tuple[list[tuple[int, Layout]], list[BinaryIO]]:
    """Return files for another process, and in which of them each segment lies, and where.

    If the segments do not lie in a few open files, they are copied to one that `create` makes.
    It is told whether any of them had spilled.
    """
    spilled = [segment for segment in segments if isinstance(segment, _Spilled)]
    kept = [(segment.descriptor, segment.layout) for segment in spilled if segment.descriptor]
    descriptors = sorted({descriptor for descriptor, _ in kept})
    with contextlib.ExitStack() as stack:
        if len(kept) == len(segments) and len(descriptors) <= most_files:
            places = [(descriptors.index(descriptor), layout) for descriptor, layout in kept]
            files: list[BinaryIO] = [
                stack.enter_context(os.fdopen(os.dup(d), "rb")) for d in descriptors
            ]
        else:
            files = [stack.enter_context(create(bool(spilled)))]
            places = [(0, layout) for layout in _write_segments(files[0], segments)]
        stack.pop_all()
    return places, files


def _write_segments(file: BinaryIO, segments: Sequence[Segment]) -> list[Layout]:
    """Append segments to a file, and return where they lie."""
    layouts = [_write(file, segment) for segment in segments]
    file.write(b"\0")  # an empty file cannot be mapped
    file.flush()
    return layouts


def map_segments(files: Sequence[BinaryIO], places: Sequence[tuple[int, Layout]]) -> list[Segment]:
    """Return the segments in these files, which are read as needed. The files may be closed."""
    maps = [_mapped(file) for file in files]
    return [_Spilled(*maps[which], layout) for which, layout in places]


def _mapped(file: BinaryIO) -> tuple[mmap.mmap, int | None]:
    """Map a file, and keep a descriptor of it for as long as the map, if one can be spared."""
    memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if file.fileno() >= _SPARE_DESCRIPTORS:
        return memory, None
    weakref.finalize(memory, os.close, descriptor := os.dup(file.fileno()))
    return memory, descriptor


def _write(file: BinaryIO, segment: Segment) -> Layout:
    def put(columns: dict[str, Array]) -> _Places:
        places = {}
        for name, values in columns.items():
            file.write(bytes(-file.tell() % 16))
            places[name] = (file.tell(), len(values), values.dtype)
            file.write(np.ascontiguousarray(values).view(np.uint8).data)
        return places

    reports, data = segment.batch.reports, segment.batch.data
    sources = segment.source_columns if isinstance(segment, _Spilled) else _as_columns(reports)
    headers = {name: c for name, c in reports.filled().items() if name != "source"}
    layout = len(reports), len(data), put(headers), put(data.filled()), put(sources)
    segment.release()
    return layout


def _as_columns(reports: Reports) -> dict[str, Array]:
    """Return the reports' messages end to end, with their bounds and which one each report has."""
    # The reports of one message share its bytes, so their addresses tell the messages apart.
    first, which = distinct(np.frombuffer(reports.source.tobytes(), np.intp))
    messages = reports.source[first].tolist()
    return {
        "which": which.astype(np.int32),
        "bounds": offsets(np.array(list(map(len, messages)))),
        "bytes": np.frombuffer(b"".join(messages), np.uint8),
    }


class _Spilled(Segment):
    def __init__(self, memory: mmap.mmap, descriptor: int | None, layout: Layout) -> None:
        def view(places: _Places) -> dict[str, Array]:
            return {
                n: np.frombuffer(memory, kind, rows, at) for n, (at, rows, kind) in places.items()
            }

        report_count, data_count, headers, data, sources = layout
        reports = Reports(report_count, **view(headers))
        super().__init__(Batch(reports, Data(data_count, **view(data))))
        self._memory, self.source_columns = memory, view(sources)
        self.descriptor, self.layout = descriptor, layout
        self._first_byte = sources["bytes"][0]

    def sources(self, rows: Array) -> Array:
        first, inverse = distinct(which := self.source_columns["which"][rows])
        which = which[first]
        bounds = self.source_columns["bounds"]
        starts, ends = (bounds[which + n] + self._first_byte for n in (0, 1))
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        return np.asarray(objects([self._memory[start:end] for start, end in spans])[inverse])

    def release(self) -> None:
        self._memory.madvise(mmap.MADV_DONTNEED)
