"""Sections 0 to 3 of many messages at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obstream.formats.bufr.ncep import carrying
from obstream.formats.bufr.tables import TableKey
from obstream.formats.checksums import crc32
from obstream.jit import inner_kernel, kernel, lean_kernel
from obstream.model.columns import Array, Columns, column, groups_of, offsets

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
_PLACES = np.array([[at[edition] or (0, 0) for at in SECTION_1.values()] for edition in range(3)])
_FIELDS = (
    *SECTION_1,
    *("fault", "edition", "subsets", "compressed"),
    *("descriptors_start", "descriptors_end", "data_start", "data_end"),
)
_FLAGS, _SUBCATEGORY, _YEAR = map(_FIELDS.index, ("flags", "subcategory", "year"))
FAULTS = (
    "",
    "the BUFR edition is not 2, 3 or 4",
    "BUFR section 1 has an impossible length",
    "BUFR section 2 has an impossible length",
    "BUFR section 3 has an impossible length",
    "BUFR section 4 has an impossible length",
)
_CARRIED_MARK = np.frombuffer(carrying.MARK + bytes([carrying.VERSION]), np.uint8)
_MARK_AT, _TABLES_AT = carrying.MARK_AT, carrying.TABLES_AT
# A kernel may look this far past the bit that it has checked.
_SLACK = bytes(32)


class Headers(Columns):
    """The sections 0 to 3 of some messages, with a row for each.

    Places are byte offsets into the buffer of all the messages.
    """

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
    stand_in: Array = column(np.int64)  # the version that is read in its place, or 0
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

    def __init__(self, messages: Sequence[bytes], spans: Array | None = None) -> None:
        """Join the messages and read their headers.

        With `spans`, these are runs, and it says where in all their bytes each message lies.
        """
        self._joined = b"".join([*messages, _SLACK])
        self.buffer = np.frombuffer(self._joined, np.uint8)
        if spans is None:
            bounds = offsets(np.fromiter(map(len, messages), np.int64, len(messages)))
            spans = np.column_stack([bounds[:-1], bounds[1:]])
        self._spans = spans
        fields = np.empty((len(_FIELDS), len(spans)), np.int64)
        _read_sections(self.buffer, spans, _PLACES, fields)
        self.headers = Headers(len(spans), **dict(zip(_FIELDS, fields, strict=True)))
        self.table_faults: dict[int, str] = {}  # by row: why no table can stand in for its own

    def __len__(self) -> int:
        return len(self._spans)

    def message(self, row: int) -> bytes:
        """Return the bytes of one message."""
        return self._joined[self._spans[row, 0] : self._spans[row, 1]]

    def sizes(self) -> Array:
        """Return each message's length in bytes."""
        return np.asarray(self._spans[:, 1] - self._spans[:, 0])

    def checksums(self) -> Array:
        """Return each message's CRC-32."""
        return crc32(self.buffer, self._spans)

    def templates(self, rows: Array) -> list[tuple[TableKey, tuple[int, ...], Array]]:
        """Group these messages by tables and descriptors."""
        head = self.headers
        groups = []
        read_as = np.where(head.stand_in > 0, head.stand_in, head.version)
        keys = (read_as, head.local_version, head.centre, head.subcentre, head.master)
        tables = (((keys[0] * 256 + keys[1] << 16) + keys[2] << 16) + keys[3] << 8) + keys[4]
        places = np.column_stack([head.descriptors_start, head.descriptors_end, tables])[rows]
        carried = self._carried_tables[rows]
        if carried.any():
            # A row's tag is then the first row with the same tables, named and carried.
            places[:, 2] = first_same_bytes(self.buffer, np.column_stack([carried, places[:, 2]]))
        first = first_same_bytes(self.buffer, places)
        for members in groups_of(first.astype(np.min_scalar_type(len(first)))):  # sorts by radix
            start, end, _ = places[members[0]]
            version, local, centre, subcentre, master = (int(k[rows[members[0]]]) for k in keys)
            packed = self._joined[slice(*carried[members[0]])]
            key = TableKey(version, local, centre, subcentre, master, packed)
            groups.append((key, unpack_descriptors(self._joined[start:end]), rows[members]))
        return groups

    def carry_tables(self) -> Array:
        """Mark the messages that carry the tables of an NCEP file."""
        return np.asarray(self._carried_tables[:, 1] > 0)

    @cached_property
    def _carried_tables(self) -> Array:
        """Return where each message's own tables start and end, or two zeros."""
        head, spans = self.headers, np.zeros((len(self), 2), np.int64)
        if len(some := np.flatnonzero((head.flags >= 0x80) & (head.fault == 0))):
            _find_carried(self.buffer, self._spans[some], _CARRIED_MARK, some, spans)
        return spans


@inner_kernel
def _number(buffer: Array, first: int, size: int) -> int:
    value = 0
    for byte in range(first, first + size):
        value = value << 8 | buffer[np.uint64(min(byte, len(buffer) - 1))]
    return value


@lean_kernel
def _read_sections(buffer: Array, spans: Array, places: Array, out: Array) -> None:
    """Fill a row of `out` for each of `_FIELDS`."""
    for row in range(len(spans)):
        start, end = spans[row, 0], spans[row, 1] - 4
        header = out[:, row]
        edition = _number(buffer, start + 7, 1)
        fault = 0 if 2 <= edition <= 4 else 1
        edition_places = places[0 if fault else edition - 2]
        for field in range(len(edition_places)):
            first, size = edition_places[field, 0], edition_places[field, 1]
            absent = 255 if field == _SUBCATEGORY else 0
            header[field] = (
                _number(buffer, start + 8 + first, size) if size and not fault else absent
            )
        # Before edition 4 only the year of the century is given, and 2000 may be 100.
        if header[_YEAR] < 200:
            header[_YEAR] += 2000 if header[_YEAR] < 70 else 1900
        third = fourth = at = start + 8
        for section, shortest in enumerate((22 if edition == 4 else 17, 4, 7, 4), 1):
            if section != 2 or header[_FLAGS] >= 0x80:
                length = _number(buffer, at, 3)
                if not fault and (length < shortest or at + length > end):
                    fault = section + 1
                third, fourth, at = fourth, at, at + length
        subsets = _number(buffer, third + 4, 2)
        compressed = _number(buffer, third + 6, 1) & 0x40
        descriptors = (third + 7, fourth - (fourth - third - 7) % 2)
        rest = (fault, edition, subsets, compressed, *descriptors, fourth + 4, at)
        for field in range(len(rest)):
            header[len(edition_places) + field] = rest[field]


@lean_kernel
def _find_carried(buffer: Array, spans: Array, mark: Array, rows: Array, out: Array) -> None:
    """Note the tables in section 2 of these messages, whose sections must be sound."""
    for index in range(len(spans)):
        second = spans[index, 0] + 8 + _number(buffer, spans[index, 0] + 8, 3)
        start = second + _TABLES_AT + 3
        end = start + _number(buffer, start - 3, 3)
        marked = start < end <= second + _number(buffer, second, 3)
        for at in range(len(mark)):
            marked = marked and buffer[second + _MARK_AT + at] == mark[at]
        if marked:
            out[rows[index], 0], out[rows[index], 1] = start, end


@inner_kernel
def _alike(buffer: Array, places: Array, row: int, other: int) -> bool:
    span, other_span = buffer[places[row, 0] : places[row, 1]], buffer[places[other, 0] :]
    if places[other, 2] != places[row, 2] or places[other, 1] - places[other, 0] != len(span):
        return False
    differing = 0
    for at in range(len(span)):
        differing |= span[at] ^ other_span[at]
    return not differing


@kernel
def first_same_bytes(buffer: Array, places: Array) -> Array:
    """For each row of start, end and a tag, return the first with the same bytes and tag."""
    first = np.arange(len(places))
    size = 4 * len(places) | 1
    known = np.full(size, -1)
    for row in range(len(places)):
        if row and _alike(buffer, places, row, row - 1):
            first[row] = first[row - 1]
            continue
        state = places[row, 2]
        for byte in buffer[places[row, 0] : places[row, 1]]:
            state = (state * 1000003 + byte) & 0xFFFFFFFFFFFF
        slot = state % size
        while known[slot] >= 0 and not _alike(buffer, places, row, known[slot]):
            slot = (slot + 1) % size
        if known[slot] < 0:
            known[slot] = row
        first[row] = known[slot]
    return first


def unpack_descriptors(packed: bytes) -> tuple[int, ...]:
    """Return the descriptors in section 3's bytes, as numbers FXXYYY."""
    words = np.frombuffer(packed, ">u2").astype(np.int64)
    return tuple(((words >> 14) * 100000 + (words >> 8 & 63) * 1000 + (words & 255)).tolist())


def pack_descriptors(descriptors: Sequence[int]) -> bytes:
    """Return descriptors FXXYYY as section 3 holds them, in two bytes each."""
    codes = np.asarray(descriptors, np.int64)
    words = (codes // 100000) << 14 | (codes // 1000 % 100) << 8 | codes % 1000
    return words.astype(">u2").tobytes()
