"""Makes the CCMA: an ECMA's active data, under the numbers that they have there."""

from io import RawIOBase
from typing import BinaryIO

import numpy as np

from obstream.formats.cma import layout
from obstream.formats.cma.ddr import COUNTED_PLATFORMS, COUNTED_TYPES, satellite_words
from obstream.formats.cma.layout import Body, Ddr1, Ddr2, Header, Slot
from obstream.formats.cma.reader import CmaFile
from obstream.model.batch import Reports
from obstream.model.codes import ObsType, Platform, is_satellite, platform_of
from obstream.model.columns import Array, offsets
from obstream.model.flags import Status
from obstream.model.gather import copy_runs


def compress(ecma: CmaFile, out: BinaryIO | RawIOBase, chunk_words: int = 2**20) -> None:
    """Write the CCMA. A report with no active datum is left out."""
    counts = [np.diff(offsets(_active(p))[offsets(p.counts)]) for p in ecma.chunks(chunk_words)]
    out.write(_ddrs(ecma, np.concatenate([np.zeros(0, np.int64), *counts])).data)
    for part, of_part in zip(ecma.chunks(chunk_words), counts, strict=True):
        out.write(_staying(part, of_part).data)


def _active(part: CmaFile) -> Array:
    """Mark the active entries of the active reports."""
    of_report = np.repeat(part.header(Header.STATUS) == Status.ACTIVE, part.counts)
    return np.asarray(of_report & (part.body(Body.STATUS) == Status.ACTIVE))


def _staying(part: CmaFile, counts: Array) -> Array:
    """Return the words that stay of reports which keep so many entries each."""
    kept = counts > 0
    header, width = (
        part.header(word).astype(np.int64)[kept]
        for word in (Header.HEADER_LENGTH, Header.ENTRY_LENGTH)
    )
    counts = counts[kept]
    bounds = offsets(lengths := header + width * counts)
    words, widths = np.empty(bounds[-1], layout.WORD), width.repeat(counts)
    copy_runs(words, bounds[:-1], part.words, part.starts[kept], header)
    to = offsets(widths)[:-1] + np.cumsum(header).repeat(counts)
    copy_runs(words, to, part.words, part.entry_starts[_active(part)], widths)
    before = bounds[:-1] - 1
    words[before + Header.LENGTH] = lengths
    words[before + Header.ENTRIES] = counts
    words[before + Header.INTEGERS] = (
        words[before + Header.HEADER_INTEGERS] + words[before + Header.ENTRY_INTEGERS] * counts
    )
    return words


def _ddrs(ecma: CmaFile, counts: Array) -> Array:
    """Count afresh. All else is the ECMA's, as the settings may have changed since."""
    rows = np.flatnonzero(counts)
    kept, counts = ecma.select(rows), counts[rows]
    lengths = kept.header(Header.HEADER_LENGTH) + kept.header(Header.ENTRY_LENGTH) * counts
    obs_type = kept.header(Header.OBS_TYPE).astype(np.int64)
    platform = platform_of(kept.header(Header.CHARACTERISTICS).astype(np.int64) & 1023)
    platform[obs_type == ObsType.SCATTEROMETER] = Platform.SCATTEROMETER
    records = np.zeros((2, layout.DDR_WORDS + 1))  # word 0 is left out
    records[:, 1:] = ecma.ddr1, ecma.ddr2
    first, second = records
    words = {
        **dict.fromkeys((Ddr1.DATA_RECORDS, Ddr1.REPORTS), len(rows)),
        **dict.fromkeys((Ddr1.LONGEST_RECORD, Ddr1.LONGEST_REPORT), lengths.max(initial=0)),
        **{word: (obs_type == kind).sum() for kind, word in COUNTED_TYPES.items()},
        **{word: (platform == kind).sum() for kind, word in COUNTED_PLATFORMS.items()},
        Ddr1.LENGTH: 2 * layout.DDR_WORDS + lengths.sum(),
    }
    first[list(words)] = list(words.values())
    second[Ddr2.SATELLITES : Ddr2.SATELLITES + 12] = 0
    if len(rows) and is_satellite(platform[0]):
        satellites = satellite_words(Reports(len(rows), station=_stations(kept)))
        second[Ddr2.SATELLITES :][: len(satellites)] = satellites

    slots = layout.SLOT_WORDS * np.arange(int(first[Ddr1.SLOT_COUNT]))
    bounds = np.searchsorted(rows, offsets(first[slots + Slot.REPORTS].astype(np.int64)))
    # Rounding undoes the trip through radians, so that a tie falls as it did in the ECMA.
    latitude, longitude = (
        np.degrees(kept.header(word)).round(9) for word in (Header.LATITUDE, Header.LONGITUDE)
    )
    for index, start in enumerate(slots.tolist()):
        in_slot, slot = slice(*bounds[index : index + 2]), first[start:]
        slot[Slot.LENGTH], slot[Slot.REPORTS] = lengths[in_slot].sum(), len(lengths[in_slot])
        slot[Slot.WEIGHT] = counts[in_slot].sum()
        north, east = latitude[in_slot], longitude[in_slot]
        box = [north.max(), east.min(), north.min(), east.max()] if len(north) else [0] * 4
        slot[Slot.NORTH : Slot.EAST + 1] = np.rint(np.array(box) * 1000) + 0.0
        by_type = np.bincount(obs_type[in_slot], minlength=layout.OBS_TYPES + 1)
        slot[Slot.REPORTS_BY_TYPE :][: layout.OBS_TYPES] = by_type[1 : layout.OBS_TYPES + 1]
    return records[:, 1:].astype(layout.WORD).ravel()


def _stations(file: CmaFile) -> Array:
    chars = [file.header(Header.STATION + n).astype(np.uint8) for n in range(layout.STATION_CHARS)]
    return np.asarray(np.strings.strip(np.column_stack(chars).view("S8").ravel()), "S8")
