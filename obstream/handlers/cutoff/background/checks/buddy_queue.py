"""Holds a group's chunks until the checks against neighbours have seen them all."""

import pickle
import tempfile
from collections.abc import Iterator

import numpy as np

from obstream.config import Settings
from obstream.handlers.checks.check_input import NO_ROWS, CheckInput
from obstream.handlers.cutoff.background.checks import Judged, buddy, vapour_columns
from obstream.handlers.cutoff.background.checks.actions import Finding, reject
from obstream.handlers.cutoff.background.checks.neighbours import Residuals
from obstream.handlers.cutoff.background.checks.vapour_columns import VapourColumns
from obstream.model.batch import Batch
from obstream.model.columns import Array
from obstream.model.flags import Verdict
from obstream.model.reasons import DatumReason

# Up to this size a group waits in memory; beyond it, in a nameless file.
_MOST_WAITING_BYTES = 16 * 2**20


class BuddyQueue:
    """Chunks in their order, from the first one that has something for the buddy check."""

    def __init__(self, cycle_s: int, settings: Settings) -> None:
        self._cycle_s, self._settings = cycle_s, settings
        folder = str(settings.window.spill_folder or tempfile.gettempdir())
        self._file = tempfile.SpooledTemporaryFile(  # noqa: SIM115
            _MOST_WAITING_BYTES, dir=folder, prefix="obstream-"
        )
        self._residuals: list[Residuals] = []
        self._columns: list[VapourColumns] = []
        self._bounds = [0]  # of each chunk's data, counted through all

    def hold(self, batch: Batch, judged: Judged | None) -> bool:
        """Take a chunk, or return false if it need not wait."""
        screening, first = self._settings.screening, self._bounds[-1]
        if judged and screening.buddy.enabled:
            self._residuals.append(buddy.gather(*judged, first, self._cycle_s, self._settings))
        if judged and screening.method == "cosmo" and screening.cosmo.water_vapour:
            self._columns.append(vapour_columns.gather(judged[0], first))
        if not self._residuals and not self._columns:
            return False
        self._bounds.append(self._bounds[-1] + len(batch.data))
        pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
        return True

    def checked(self) -> Iterator[Batch]:
        """Run the checks, and yield the held chunks with their rejections."""
        removed = sondes = NO_ROWS
        if self._residuals:
            self._residuals = [Residuals.concat(self._residuals)]  # frees the parts
            removed = buddy.eliminated(self._residuals.pop(), self._settings.screening.buddy)
        if self._columns:
            sondes = vapour_columns.contradicted(VapourColumns.concat(self._columns))
        self._file.seek(0)
        for rows, of_sondes in zip(self._by_chunk(removed), self._by_chunk(sondes), strict=True):
            batch = pickle.load(self._file)
            if len(of_sondes):
                _reject(batch, vapour_columns.humidities(batch, of_sondes))
            if len(rows):
                _reject(batch, rows)
            yield batch

    def _by_chunk(self, rows: Array) -> Iterator[Array]:
        """Yield each chunk's part of these rising rows, numbered within the chunk."""
        edges = np.searchsorted(rows, self._bounds)
        for first, start, end in zip(self._bounds, edges, edges[1:], strict=False):
            yield rows[start:end] - first

    def close(self) -> None:
        """Discard what is held."""
        self._file.close()


def _reject(batch: Batch, rows: Array) -> None:
    reject(CheckInput(batch), rows, Finding(rows, DatumReason.BUDDY, Verdict.PROBABLY_INCORRECT))
    batch.reject_emptied()
