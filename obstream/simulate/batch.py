"""Reports of one template, ready to be cut into bulletins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.encoder import Sheet
from obstream.formats.bufr.tables import TableKey
from obstream.model.columns import Array, run_starts
from obstream.simulate.geography import Centre

TABLES = TableKey(version=36)


class Channel(NamedTuple):
    """How a bulletin is labelled, and how long it typically takes to arrive."""

    designator: str  # TTAA
    centre: Centre
    category: int
    subcategory: int
    delay_s: float


class Slip(NamedTuple):
    """The element that is wrong in a report which is later corrected."""

    code: int
    values: Array  # the right ones, of its first occurrence
    error: float


class Batch(NamedTuple):
    descriptors: tuple[int, ...]
    sheet: Sheet
    time_s: Array  # one a report
    starts: Array  # the first report of each bulletin
    channels: Sequence[Channel]  # one a bulletin
    slip: Slip


def bulletin_starts(*keys: Array, most: int) -> Array:
    """Cut reports, sorted by the keys, where a key changes or a bulletin is full."""
    rows = np.arange(len(keys[0]))
    first = np.maximum.accumulate(np.where(run_starts(*keys), rows, 0))
    return np.flatnonzero((rows - first) % most == 0)


def write_time(sheet: Sheet, time_s: Array, seconds: bool = False, occurrence: int = 0) -> None:
    days, clock = np.divmod(time_s, 86400)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = (dates - months).astype(np.int64)
    fields = (year + 1970, month + 1, day + 1, clock // 3600, clock // 60 % 60, clock % 60)
    for code, values in enumerate(fields if seconds else fields[:5], start=4001):
        sheet.set(code, values, occurrence)
