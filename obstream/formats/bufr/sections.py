"""Sections 0 to 3 of many messages at once."""

from collections.abc import Sequence

import numpy as np

from obstream.formats.bufr.tables import TableKey
from obstream.jit import kernel
from obstream.model.columns import Array, Columns, among, column, groups_of, offsets

# Where section 1 keeps each field, as (first byte, bytes), in editions 2, 3 and 4.
SECTION_1 = {
    "master": ((3, 1), (3, 1), (3, 1)),
    "centre": ((4, 2), (5, 1), (4, 2)),
    "subcentre": (None, (4, 1), (6, 2)),
    "update": ((6, 1), (6, 1), (8, 1)),
    "flags": ((7, 1), (7, 1), (9, 1)),
    "category": ((8, 1), (8, 1), (10, 1)),
    "subcategory": (None, None, (11, 1)),
    "subtype": ((9, 1), (9, 1), (12, 1)),
    "version": ((10, 1), (10, 1), (13, 1)),
    "local_version": ((11, 1), (11, 1), (14, 1)),
    "year": ((12, 1), (12, 1), (15, 2)),
    "month": ((13, 1), (13, 1), (17, 1)),
    "day": ((14, 1), (14, 1), (18, 1)),
    "hour": ((15, 1), (15, 1), (19, 1)),
    "minute": ((16, 1), (16, 1), (20, 1)),
}
FAULTS = (
    "",
    "the BUFR edition is not 2, 3 or 4",
    "BUFR section 1 has an impossible length",
    "BUFR section 2 has an impossible length",
    "BUFR section 3 has an impossible length",
    "BUFR section 4 has an impossible length",
)
# A kernel may look this far past the bit that it has checked.
_SLACK = bytes(32)


class Headers(Columns):
    """One row a message. Places are byte offsets into the buffer of all the messages."""

    fault: Array = column(np.int8)  # index into FAULTS
    edition: Array = column(np.int64)
    master: Array = column(np.int64)
    centre: Array = column(np.int64)
    subcentre: Array = column(np.int64)
    update: Array = column(np.int64)
    flags: Array = column(np.int64)
    category: Array = column(np.int64)
    subcategory: Array = column(np.int64, 255)  # international, common code table C-13
    subtype: Array = column(np.int64)  # the centre's own
    version: Array = column(np.int64)
    local_version: Array = column(np.int64)
    year: Array = column(np.int64)
    month: Array = column(np.int64)
    day: Array = column(np.int64)
    hour: Array = column(np.int64)
    minute: Array = column(np.int64)
    subsets: Array = column(np.int64)
    compressed: Array = column(bool)
    descriptors_start: Array = column(np.int64)
    descriptors_end: Array = column(np.int64)
    data_start: Array = column(np.int64)
    data_end: Array = column(np.int64)


class Messages:
    """Whole BUFR messages side by side in one buffer, with their headers."""

    def __init__(self, messages: Sequence[bytes]) -> None:
        self.raw = messages
        self._joined = b"".join([*messages, _SLACK])
        self.buffer = np.frombuffer(self._joined, np.uint8)
        bounds = offsets(np.fromiter(map(len, messages), np.int64, len(messages)))
        self.headers = Headers(len(messages))
        self._read_sections(bounds[:-1], bounds[1:] - len(b"7777"))

    def __len__(self) -> int:
        return len(self.raw)

    def templates(self, rows: Array) -> list[tuple[TableKey, tuple[int, ...], Array]]:
        """Group these messages by tables and descriptors."""
        head, found = self.headers, []
        keys = (head.version, head.local_version, head.centre, head.subcentre, head.master)
        tables = (((keys[0] * 256 + keys[1] << 16) + keys[2] << 16) + keys[3] << 8) + keys[4]
        places = np.column_stack([head.descriptors_start, head.descriptors_end, tables])[rows]
        for members in groups_of(_first_alike(self.buffer, places)):
            start, end, _ = places[members[0]]
            key = TableKey(*(int(values[rows[members[0]]]) for values in keys))
            found.append((key, unpack_descriptors(self._joined[start:end]), rows[members]))
        return found

    def _number(self, at: Array, size: int) -> Array:
        return _read_numbers(self.buffer, at, np.array([(0, size)]))[0]

    def _read_sections(self, start: Array, end: Array) -> None:
        head = self.headers
        head.edition = self._number(start + 7, 1)
        head.fault[~among(head.edition, (2, 3, 4))] = 1
        for index, edition in enumerate((2, 3, 4)):
            if len(rows := np.flatnonzero(head.edition == edition)):
                places = {name: at[index] for name, at in SECTION_1.items() if at[index]}
                found = _read_numbers(self.buffer, start[rows] + 8, np.array([*places.values()]))
                for name, values in zip(places, found, strict=True):
                    getattr(head, name)[rows] = values
        # Before edition 4 only the year of the century is given, and 2000 may be 100.
        short = head.year < 200
        head.year[short] += np.where(head.year[short] < 70, 2000, 1900)

        def after(section: int, at: Array, shortest: Array | int, present: Array | bool) -> Array:
            length = np.where(present, self._number(at, 3), 0)
            wrong = present & ((length < shortest) | (at + length > end))
            head.fault[wrong & (head.fault == 0)] = section + 1
            return np.asarray(at + length)

        second = after(1, start + 8, np.where(head.edition == 4, 22, 17), True)
        third = after(2, second, 4, head.flags >= 0x80)
        fourth = after(3, third, 7, True)
        head.data_start, head.data_end = fourth + 4, after(4, fourth, 4, True)
        head.subsets = self._number(third + 4, 2)
        head.compressed = self._number(third + 6, 1) & 0x40 != 0
        head.descriptors_start = third + 7
        head.descriptors_end = fourth - (fourth - head.descriptors_start) % 2


@kernel
def _read_numbers(buffer: Array, at: Array, places: Array) -> Array:
    """Return a row for each of `places`: a first byte, counted from `at`, and a size."""
    values = np.empty((len(places), len(at)), np.int64)
    for row in range(len(at)):
        for field in range(len(places)):
            first, value = at[row] + places[field, 0], 0
            for byte in range(first, first + places[field, 1]):
                value = value << 8 | buffer[np.uint64(min(byte, len(buffer) - 1))]
            values[field, row] = value
    return values


@kernel
def _first_alike(buffer: Array, places: Array) -> Array:
    """For each row of start, end and tables, return the first with the same bytes and tables."""
    first, mask = np.arange(len(places)), 4 * len(places) | 1
    known = np.full(mask, -1)
    for row in range(len(places)):
        start, length, state = places[row, 0], places[row, 1] - places[row, 0], places[row, 2]
        for at in range(start, start + length):
            state = (state * 31 + buffer[at]) & 0xFFFFFFFFFFFF
        slot = state % mask
        while known[slot] >= 0:
            other = known[slot]
            same = (
                places[other, 2] == places[row, 2] and places[other, 1] - places[other, 0] == length
            )
            for at in range(length if same else 0):
                same &= buffer[start + at] == buffer[places[other, 0] + at]
            if same:
                break
            slot = (slot + 1) % mask
        if known[slot] < 0:
            known[slot] = row
        first[row] = known[slot]
    return first


def unpack_descriptors(packed: bytes) -> tuple[int, ...]:
    words = np.frombuffer(packed, ">u2").astype(np.int64)
    return tuple(((words >> 14) * 100000 + (words >> 8 & 63) * 1000 + (words & 255)).tolist())


def pack_descriptors(descriptors: Sequence[int]) -> bytes:
    codes = np.asarray(descriptors, np.int64)
    words = (codes // 100000) << 14 | (codes // 1000 % 100) << 8 | codes % 1000
    return words.astype(">u2").tobytes()
