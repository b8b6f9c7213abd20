"""Reads a CMA file, whoever wrote it."""

import contextlib
import copy
import mmap
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from obstream.errors import FormatError
from obstream.formats.cma import layout, reason_words, satellite_codes
from obstream.formats.cma.layout import (
    MISSING,
    MOST_SLOTS,
    Body,
    Ddr1,
    Ddr2,
    Header,
    RunPart,
    TypePart,
)
from obstream.formats.cma.word_reading import Runs, read_compact, read_runs, report_starts
from obstream.model import passed_on
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import ObsType, Platform, platform_of
from obstream.model.columns import Array, Columns, ranges, run_starts
from obstream.model.times import from_calendar, unpacked


class CmaDescription:
    """What a file's two DDRs say. Its reports are not read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        size = path.stat().st_size
        if size % layout.WORD.itemsize or size < 2 * layout.DDR_WORDS * layout.WORD.itemsize:
            raise FormatError(f"{path}: not a CMA file: {size} bytes are not two DDRs and words")
        with path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with contextlib.suppress(AttributeError, OSError):
            mapped.madvise(mmap.MADV_HUGEPAGE)  # so that it is read and mapped in large pieces
        self.words: Array = np.frombuffer(mapped, layout.WORD)
        ddrs = np.fromfile(path, layout.WORD, 2 * layout.DDR_WORDS)  # the map reads far ahead
        self.ddr1, self.ddr2 = ddrs.reshape(2, -1)
        if any(ddr[:7].tolist() != list(layout.DDR_LEAD) for ddr in (self.ddr1, self.ddr2)):
            raise FormatError(f"{path}: not a CMA file: it does not start with two DDRs")
        if self.described(Ddr1.LENGTH) != len(self.words):
            stated = self.described(Ddr1.LENGTH)
            raise FormatError(f"{path}: has {len(self.words)} words, but DDR1 says {stated:.0f}")

    def described(self, word: int) -> float:
        """Return a word of DDR1, counted from 1."""
        return float(self.ddr1[word - 1])

    def text(self, word: Ddr1, length: int) -> str:
        """Return the text in so many words of DDR1, one character each."""
        codes = np.nan_to_num(self.ddr1[word - 1 :][:length]).clip(32, 126)
        return bytes(codes.astype(np.uint8)).decode().strip()

    @cached_property
    def cycle(self) -> datetime:
        """Return the cycle's time."""
        date, time = (np.array([self.described(w)]) for w in (Ddr1.CYCLE_DATE, Ddr1.CYCLE_TIME))
        if np.isnan(seconds := _seconds(date, time)[0]):
            raise FormatError(f"{self.path}: DDR1 holds no valid date and time")
        return datetime.fromtimestamp(seconds, UTC)

    @property
    def reach_s(self) -> tuple[int, int]:
        """How far the window reaches back from the cycle's time, and forward."""
        back, on = (round(60 * self.described(w)) for w in (Ddr1.BACKWARD_MIN, Ddr1.FORWARD_MIN))
        return back, on

    @property
    def method(self) -> str | None:
        """The analysis that the file is for, as `analysis.method` names it."""
        names = {number: name for name, number in layout.ANALYSIS_TYPES.items()}
        return names.get(int(self.described(Ddr1.ANALYSIS_TYPE)))


class CmaFile(CmaDescription):
    """The words stay on disk until they are asked for. Missing ones read as NaN."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.starts, end = report_starts(self.words)
        if end != len(self.words):
            number = len(self) + 1
            raise FormatError(f"{path}: report {number} has impossible lengths (word {end + 1})")
        # These two size and index the DDRs' tables when a file is made from this one.
        if not (slots := self.described(Ddr1.SLOT_COUNT)) <= MOST_SLOTS or slots < MISSING:
            raise FormatError(f"{path}: DDR1 has {slots:g} time slots; the limit is {MOST_SLOTS}")
        kinds = self.words[self.starts + Header.OBS_TYPE - 1]
        if (wrong := ~((kinds >= 0) & (kinds < 128))).any():
            raise FormatError(f"{path}: report {wrong.argmax() + 1} has an impossible type")

    def __len__(self) -> int:
        return len(self.starts)

    def chunks(self, words: int = 2**21) -> Iterator["CmaFile"]:
        """Yield the file as runs of whole reports, each of about so many words."""
        edges = np.unique(np.searchsorted(self.starts, np.arange(0, len(self.words), words)))
        for start, stop in pairwise(np.unique(np.append(edges, len(self))).tolist()):
            yield self.select(np.arange(start, stop))

    def select(self, rows: Array) -> "CmaFile":
        """Return a view of the reports that a mask or an index array names."""
        view = copy.copy(self)
        view.starts = self.starts[rows]
        for derived in ("counts", "entry_starts", "_headers", "_entries"):
            vars(view).pop(derived, None)
        return view

    @cached_property
    def run_part(self) -> RunPart:
        """What DDR1 says of the entries' run-dependent words, if the reports bear it out."""
        counts = (Ddr1.PLANNED_UPDATES, Ddr1.ADDITIONAL_DEPARTURES)
        updates, additional = (max(0, int(n)) for n in _integers(self.ddr1[np.array(counts) - 1]))
        lengths = set(self._lengths(Header.ENTRY_RUN_LENGTH).tolist())
        for run in (RunPart(updates, additional), RunPart(updates, additional, True), RunPart()):
            if lengths <= {run.words}:
                return run
        raise FormatError(
            f"{self.path}: entries have {max(lengths)} run-dependent words, but DDR1 says "
            f"{updates} updates and {additional} additional departures"
        )

    def simulations(self) -> list[int]:
        """Return the simulation of each additional departure: by DDR2, else 1, 2, ..."""
        words = _integers(self.ddr2[Ddr2.SIMULATION_WORDS - 1 : layout.SECTION_WORDS])
        bits = words[1 : 1 + max(words[0], 0), None] >> np.arange(32) & 1
        marked, count = np.flatnonzero(bits).tolist(), self.run_part.additional
        return marked if len(marked) == count else list(range(1, count + 1))

    def departures(self) -> Array:
        """Return the run-dependent departures, a row for each entry."""
        count = self.run_part.departures
        return read_runs(self.words, self._entries, layout.FIXED_BODY + 1, count).T

    def header(self, word: int) -> Array:
        """Return one word of every report's header."""
        return read_runs(self.words, self._headers, word, 1)[0]

    def body(self, word: int) -> Array:
        """Return one word of every entry's fixed part, or of the run-dependent part after it."""
        return read_runs(self.words, self._entries, word, 1)[0]

    def type_part(self, word: int) -> Array:
        """Return one word of every entry's type-dependent part, where it has that word."""
        return read_runs(self.words, self._without_run_part, layout.FIXED_BODY + word, 1)[0]

    @cached_property
    def counts(self) -> Array:
        """Return how many entries each report has."""
        return self._lengths(Header.ENTRIES)

    @cached_property
    def entry_starts(self) -> Array:
        """Return where each entry starts among the file's words."""
        first, counts, length, _ = self._entries
        entry = ranges(np.zeros_like(counts), counts)
        return np.asarray(first.repeat(counts) + entry * length.repeat(counts))

    def _lengths(self, word: Header) -> Array:
        return self.words[self.starts + word - 1].astype(np.int64)

    @cached_property
    def _headers(self) -> Runs:
        length = self._lengths(Header.HEADER_LENGTH)
        return Runs(self.starts, np.ones_like(length), length, np.zeros_like(length))

    @cached_property
    def _entries(self) -> Runs:
        first, length = self.starts + self._headers.length, self._lengths(Header.ENTRY_LENGTH)
        return Runs(first, self.counts, length, np.zeros_like(length))

    @property
    def _without_run_part(self) -> Runs:
        return self._entries._replace(gap=self._lengths(Header.ENTRY_RUN_LENGTH))

    def report_reasons(self) -> Array:
        """Return the `ReportReason` bits of every report."""
        words = self.header(Header.EVENTS_2), self.header(Header.BLACKLIST_EVENTS)
        return reason_words.unpack(*words)

    def datum_reasons(self) -> Array:
        """Return the `DatumReason` bits of every entry."""
        words = self.type_part(TypePart.EVENTS_2), self.body(Body.BLACKLIST_EVENTS)
        return reason_words.unpack(*words)

    def reports(self) -> Reports:
        """Return the headers as a table."""

        def whole(word: int) -> Array:
            return _integers(self.header(word))

        characteristics, obs_type = whole(Header.CHARACTERISTICS), whole(Header.OBS_TYPE)
        chars = np.column_stack([whole(Header.STATION + n) for n in range(layout.STATION_CHARS)])
        station = np.strings.strip(chars.clip(32, 126).astype(np.uint8).view("S8").ravel())
        time = _seconds(self.header(Header.DATE), self.header(Header.TIME))
        if np.isnan(time).any():
            raise FormatError(
                f"{self.path}: report {np.isnan(time).argmax() + 1} has no valid time"
            )
        platform = platform_of(characteristics & 1023)
        # Code type 210 is also that of the third scatterometer.
        platform[obs_type == ObsType.SCATTEROMETER] = Platform.SCATTEROMETER
        reports = Reports(
            len(self),
            **{n: _column(Reports, n, self.header(w)) for n, w in layout.HEADER_COLUMNS.items()},
            events_2=self.report_reasons(),
            code_type=characteristics & 1023,
            platform=platform,
            instrument=characteristics >> 10 & 1023,
            flight_phase=np.where(obs_type == ObsType.AIREP, whole(Header.INSTRUMENT) >> 10, 7),
            identity=station,
            station=station,
            time=time,
            latitude=np.degrees(self.header(Header.LATITUDE)),
            longitude=np.degrees(self.header(Header.LONGITUDE)),
        )
        for kind in map(Platform, np.unique(platform[platform > 0]).tolist()):
            columns = {
                layout.FIXED_HEADER + w: name
                for w, name in layout.HEADER_PARTS.get(kind, {}).items()
            }
            if kind in layout.SITE_COLUMNS:
                columns[Header.SITE] = layout.SITE_COLUMNS[kind]
            for word, name in columns.items():
                values = _column(Reports, name, self.header(word))
                getattr(reports, name)[platform == kind] = values[platform == kind]
            if words := passed_on.WORDS.get(kind):
                values = np.column_stack([self.header(layout.FIXED_HEADER + w) for w in words])
                if np.isfinite(values := values[platform == kind]).any():
                    reports.passed_on[platform == kind] = passed_on.pack(values)
        satellite_codes.unpack(reports, characteristics, whole(Header.INSTRUMENT))
        return reports

    def type_headers(self) -> Array:
        """Return the headers' type-dependent words, a row for each report."""
        count = self._headers.length.max(initial=layout.FIXED_HEADER) - layout.FIXED_HEADER
        return read_runs(self.words, self._headers, layout.FIXED_HEADER + 1, count).T

    def batch(self) -> Batch:
        """Return the reports with their data. A column of the data that is blank is not in use."""
        body = read_compact(self.words, self._without_run_part, layout.FIXED_BODY + len(TypePart))
        typed = {word: body[layout.FIXED_BODY + word] for word in TypePart}
        columns = {
            **{n: _column(Data, n, body[word]) for n, word in layout.BODY_COLUMNS.items()},
            "events_2": reason_words.unpack(typed[TypePart.EVENTS_2], body[Body.BLACKLIST_EVENTS]),
            "level_code": _integers(typed[TypePart.LEVEL_CODE], -1).astype(np.int16),
            "time_shift": _column(Data, "time_shift", typed[TypePart.TIME_SHIFT]),
        }
        shifts = typed[TypePart.LATITUDE_SHIFT], typed[TypePart.LONGITUDE_SHIFT]
        columns = {
            n: c for n, c in columns.items() if c.ndim or not Data.schema[n].is_blank(c[None])
        }
        data = Data(int(self.counts.sum()), **columns)
        if not all(np.isnan(shift).all() for shift in shifts):
            data.latitude_shift[:], data.longitude_shift[:] = map(np.degrees, shifts)
        batch = Batch(self.reports(), data)
        if self.text(Ddr1.VERSION, len(layout.FORMAT_VERSION)) == layout.FORMAT_VERSION:
            rows = np.flatnonzero(np.isfinite(data.compact("second_level")))
            if len(rows := rows[layout.bias_in_second_level(data.variable[rows])]):
                data.bias[rows], data.second_level[rows] = data.second_level[rows], np.nan
            if (rays := batch.spread(batch.reports.platform == Platform.OCCULTATION)).any():
                data.bias[rays] = self.type_part(layout.OCCULTATION_BIAS)[rays]
                data.time_shift[rays] = np.nan
        for kind, part in layout.BODY_PARTS.items():
            if (of_platform := batch.spread(batch.reports.platform == kind)).any():
                for word, name in part.items():
                    getattr(data, name)[of_platform] = self.type_part(word)[of_platform]
                data.level_code[of_platform] = -1
                data.time_shift[of_platform] = data.latitude_shift[
                    of_platform
                ] = data.longitude_shift[of_platform] = np.nan
        _number_levels(batch)
        return batch


def _number_levels(batch: Batch) -> None:
    """Within a level the variables rise, so a level ends where they do not."""
    data, firsts = batch.data, batch.bounds()[:-1]
    place = data.level if np.isfinite(data.level).all() else np.nan_to_num(data.level)
    begins = run_starts(place, data.coordinate, data.level_code)
    begins[1:] |= data.variable[1:] < data.variable[:-1]
    level = np.cumsum(begins, dtype=np.int32)
    filled = batch.reports.count > 0
    data.level_number = level - level[firsts[filled]].repeat(batch.reports.count[filled])


def _column(table: type[Columns], name: str, words: Array) -> Array:
    dtype = table.schema[name].dtype
    return (words if dtype.kind == "f" else _integers(words)).astype(dtype)


def _integers(words: Array, missing: int = 0) -> Array:
    if words.min(initial=0) > -(2**53) and words.max(initial=0) < 2**53:  # and so none is NaN
        return words.astype(np.int64)
    return np.where(np.abs(words) < 2**53, words, missing).astype(np.int64)


def _seconds(date: Array, time: Array) -> Array:
    date, time = (np.where(np.isfinite(words), words, -1) for words in (date, time))
    return from_calendar(*unpacked(date, time))
