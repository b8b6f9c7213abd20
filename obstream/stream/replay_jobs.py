"""What a replay shares out among its workers: batches to decode, and products to draft."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from obstream.config import Settings
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.cutoff.background import release
from obstream.handlers.lists import read_lists_anew
from obstream.model.bulletin import Bulletin
from obstream.model.reports_record import ReportsRecord
from obstream.stream.drafts import Draft, write_draft
from obstream.stream.store import Layout, is_spilled, map_segments, write_segments
from obstream.stream.window import DueProduct
from obstream.stream.workers import Parcel, memory_file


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
        """Return the job for another process. Reports that did not fit in memory go by disk."""
        assert self.root
        groups, folder = self.due.segments, self.settings.window.spill_folder
        spilled = any(is_spilled(segment) for segments in groups.values() for segment in segments)
        file = tempfile.TemporaryFile(dir=folder, prefix="obstream-") if spilled else memory_file()  # noqa: SIM115
        try:
            layouts = {group: write_segments(file, segments) for group, segments in groups.items()}
        except BaseException:
            file.close()
            raise
        return Parcel(partial(_draft, self.due._replace(segments={}), layouts, self.root), [file])


def _draft(
    due: DueProduct,
    layouts: dict[str, list[Layout]],
    root: Path,
    state: WorkerState,
    file: BinaryIO,
) -> Draft:
    segments = {group: map_segments(file, of_group) for group, of_group in layouts.items()}
    draft = write_draft(due._replace(segments=segments), root, state.settings)
    release(due.product.cycle_s, state.settings)  # its last product may go to another process
    return draft
