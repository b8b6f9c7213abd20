"""What a replay shares out among its workers: batches to decode, and products to draft."""

import tempfile
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from obstream.config import Settings
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.cutoff.background import release
from obstream.handlers.lists import read_lists_anew
from obstream.model.bulletin import Bulletin
from obstream.model.reports_record import ReportsRecord
from obstream.stream.drafts import Draft, write_draft
from obstream.stream.store import Layout, hand_over, map_segments
from obstream.stream.window import DueProduct
from obstream.stream.workers import MOST_FILES, Parcel, memory_file


class WorkerState(NamedTuple):
    """What a worker process keeps from job to job."""

    settings: Settings
    decoder: Decoder

    @staticmethod
    def of(settings: Settings) -> "WorkerState":
        """Read the lists, and make a decoder."""
        read_lists_anew(settings)
        return WorkerState(settings, Decoder(settings))


class Decoding(NamedTuple):
    """Decodes a batch. The result is None if it comes in parts, being too large to wait."""

    batch: list[Bulletin]
    state: WorkerState
    stays: bool = False

    def run(self) -> ReportsRecord | None:
        """Decode the batch here."""
        return _decode(self.batch, self.state)

    def pack(self) -> Parcel:
        """Return the job for another process."""
        # Columns are pickled several times as fast as named tuples.
        return Parcel(partial(_decode_columns, [*zip(*self.batch, strict=True)]))


def _decode_columns(columns: list[tuple[Any, ...]], state: WorkerState) -> ReportsRecord | None:
    return _decode([*map(Bulletin, *columns)], state)


def _decode(batch: list[Bulletin], state: WorkerState) -> ReportsRecord | None:
    reports_record, last = next(state.decoder.in_parts(batch))
    return reports_record if last else None


class Drafting(NamedTuple):
    """Writes a product's draft in `root`. Without that, it only keeps the product's turn."""

    due: DueProduct
    settings: Settings
    root: Path | None = None
    stays: bool = True

    def run(self) -> Draft | None:
        """Write the draft here."""
        return write_draft(self.due, self.root, self.settings) if self.root else None

    def pack(self) -> Parcel:
        """Return the job for another process. Reports that did not fit in memory stay on disk."""
        assert self.root
        groups = {group: len(segments) for group, segments in self.due.segments.items()}
        segments = [*chain(*self.due.segments.values())]
        places, files = hand_over(segments, self._new_file, MOST_FILES)
        due = self.due._replace(segments={})
        return Parcel(partial(_draft, due, groups, places, self.root), files)

    def _new_file(self, on_disk: bool) -> BinaryIO:
        folder = self.settings.window.spill_folder
        return tempfile.TemporaryFile(dir=folder, prefix="obstream-") if on_disk else memory_file()


def _draft(
    due: DueProduct,
    groups: dict[str, int],
    places: list[tuple[int, Layout]],
    root: Path,
    state: WorkerState,
    *files: BinaryIO,
) -> Draft:
    in_turn = iter(map_segments(files, places))
    segments = {group: [*islice(in_turn, count)] for group, count in groups.items()}
    draft = write_draft(due._replace(segments=segments), root, state.settings)
    release(due.product.cycle_s, state.settings)  # its last product may go to another process
    return draft
