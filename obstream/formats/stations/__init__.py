"""Reads a station list: a table whose columns are known by their headings, or a published form."""

import csv
import logging
from pathlib import Path

from obstream.config.tables import ColumnError, NoHeaderError, Row, read_table
from obstream.config.user_files import read_text
from obstream.errors import UsageError
from obstream.formats.stations import headerless
from obstream.formats.stations.entries import Draft, Station, draft_of, settled
from obstream.formats.stations.headings import LAYOUT
from obstream.physics.constants import FOOT

__all__ = ["Station", "read_stations"]

logger = logging.getLogger(__name__)

MAX_STATIONS, MAX_BAD_ROWS = 500_000, 1000
_BAD_ROWS_NAMED = 10
_METRES_PER_UNIT = {"m": 1.0, "ft": FOOT, None: None}


def read_stations(path: Path, height_unit: str | None = None) -> list[Station]:
    """Return the entries that have an identifier, in the file's order, or raise `UsageError`.

    A faulty row is skipped with a warning, unless most rows are faulty. `height_unit`, `m` or `ft`,
    is that of the heights for which the list states none.
    """
    reading = _Reading(path)
    try:
        read_table(path, LAYOUT, reading.add, reading.skip)
    except NoHeaderError:
        if not reading.without_header():
            raise
    return reading.stations(_METRES_PER_UNIT[height_unit])


class _Reading:
    """The good and the faulty rows of one file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._drafts: list[Draft] = []
        self._faults: list[str] = []

    def add(self, row: Row) -> None:
        if draft := draft_of(row):
            self._drafts.append(draft)
        if len(self._drafts) > MAX_STATIONS:
            raise ColumnError(f"over the limit of {MAX_STATIONS} stations a file; split it")

    def skip(self, fault: str) -> None:
        self._faults.append(fault)
        if len(self._faults) > MAX_BAD_ROWS:
            raise UsageError(f"{self._faults[0]} (over {MAX_BAD_ROWS} rows are faulty)")

    def without_header(self) -> bool:
        """Read the file in a form that has no header. Return whether it has one of those."""
        lines = read_text(self._path, any_code_page=True).split("\n")
        if not (form := headerless.reader_of(lines)):
            return False
        first, rows_of = form
        for number, line in headerless.filled_lines(lines):
            try:
                for row in rows_of(line):
                    self.add(row)
            except ColumnError as error:
                raise UsageError(f"{self._path}:{number}: {error}") from None
            except (ValueError, csv.Error) as error:
                if number >= first:
                    self.skip(f"{self._path}:{number}: {error}")
                else:
                    self._warn(f"line {number} is passed over as a title")
        return True

    def stations(self, unit_m: float | None) -> list[Station]:
        faults = self._faults
        if len(faults) > len(self._drafts):
            raise UsageError(faults[0])
        for fault in faults[:_BAD_ROWS_NAMED]:
            logger.warning("%s; the row is skipped", fault)
        if len(faults) > _BAD_ROWS_NAMED:
            self._warn(f"{len(faults) - _BAD_ROWS_NAMED} more faulty rows are skipped")
        return settled(self._drafts, unit_m, self._warn)

    def _warn(self, doubt: str) -> None:
        logger.warning("%s: %s", self._path, doubt)
