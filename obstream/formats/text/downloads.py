"""Reads reports as archives on the web hand them out: with no heading, and each with its date.

    202401151200 AAXX 15124 03772 ...=               OGIMET's text
    03772,2024,01,15,12,00,AAXX 15124 03772 ...=     OGIMET's getsynop and getmetar
    JFK,2024-01-15 11:51,KJFK 151151Z ...            Iowa Mesonet, with any other columns
    2024/01/15 11:51                                 NOAA's cycle and station files
    KJFK 151151Z ...                                 (or without that line, bare)

Reports and dates are known by their looks, so headers, separators and the order of columns do not
matter. All are rewritten in the first layout, in which each report stands by itself.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from obstream.formats.text.download_dates import UNREADABLE, stamp_in
from obstream.model.bulletin import Bulletin

SIGN_BYTES = 8192  # the first report must begin within these
# A late or faulty bulletin is kept whole, once for each cycle, so each is small and brief.
_REPORTS_IN_A_BULLETIN, _DAYS_IN_A_BULLETIN = 500, 4
_MAX_REPORT_LINES, _MAX_LINE = 500, 2**16
_NO_METAR = "this Iowa Mesonet table has no column `metar`; download it with data=metar"

_BARE = r"(?:COR +)?[A-Z][A-Z0-9]{3}[ \t]+\d{6}Z"
_MARKED = (
    r"(?:METAR|SPECI|TAF)(?: +(?:COR|AMD))? +[A-Z][A-Z0-9]{3} +(?:\d{4}|NIL)"
    r"|(?:AAXX|BBXX|OOXX|ZZYY|AMDAR|AR[PS]|(?:TT|UU|XX|II|PP|QQ|EE)(?:AA|BB|CC|DD)) +\w"
)
_REPORT = re.compile(rf"""(?<![^\s,;|"'])(?:{_MARKED}|(?P<bare>{_BARE}))""")
_CELL_END = re.compile(r'[,;|\t"]')
_DATE_LINE = re.compile(
    r"""["']?\d[\d/.: -]{5,11}\S{0,3}[ T]?\d\d:?\d\d[\d:]*(?: ?[A-Z]{1,3})?\W*"""
)
_LEADING_DATE = re.compile(r"\d{10,14}\b|\d\S{5,10} +\S\S?:\S\S")
_GARBLED_START = re.compile(r"(?:\S+ +){1,2}\d{5,7}Z +\S+ +\S")
_MARKER_LINE = re.compile(r"\W*(?:METAR|SPECI|TAF)\b[^a-z/]{0,12}")
_ENVELOPE = re.compile(r"\x01|ZCZC|(?<![^\r\n])[A-Z]{4} ?\w{0,2} +[A-Z]\w{3} +\d{6}(?!\w)")
_WITHOUT_METAR = re.compile(r"(?m)^\W?STATION\W{1,3}VALID\b(?![^\r\n]*METAR)")
_FIGURES = re.compile(r"\d{3}")
_STAMPED = re.compile(r"(\d{12})[ \t]+")
_DATA_ROW = re.compile(r"\d{10,14} |\W?\w{3,9}\W?[,;|\t]\W?(?:19|20)\d\d\D.*[,;|\t]\W*\w")
# A spreadsheet's #N/A in the first cell is no comment.
_COMMENT = re.compile(r""""?#(?![A-Z/0]{3,5}[!?]?"?[,;|\t])""")
_MARKUP = re.compile(r"</?[A-Z!][^<>]{0,200}>|&NBSP;|\x1b\[[\d;]{0,12}M|\*\*|\xa0")
_LINE, _LINE_END = re.compile(r"[^\r\n]+"), re.compile(r"[\r\n]+")


class Entry(NamedTuple):
    """One report of a download."""

    stamp: str  # yyyyMMddhhmm, or nothing in a file without dates
    lines: list[str]
    marked: bool  # whether it names its code form, and so can open a bulletin

    def line(self) -> str:
        """Return the report in OGIMET's text layout. Any further one in it gets the date too."""
        reports = (text.strip() for text in " ".join(self.lines).split("="))
        return "".join(f"{self.stamp} {text}=\n".lstrip() for text in reports if text)


class _Row(NamedTuple):
    stamp: str
    report: str
    start: re.Match[str] | None  # of the report, if the line has one
    in_table: bool


def recognised(data: bytes) -> bool:
    """Return whether these bytes begin a download, rather than bulletins."""
    if data.startswith(b"\x01") or b"BUFR" in data:
        return False
    text = _opening(data)
    # The search is the slowest, and most bulletins show what they are in their first line.
    return not _ENVELOPE.match(text) and _opens_download(text) and not _ENVELOPE.search(text)


def _opens_download(text: str) -> bool:
    dated = False
    for line in _content(match[0] for match in _LINE.finditer(text)):
        if start := _REPORT.search(line):
            plain_metars = line.startswith(("METAR", "SPECI")) and "=" not in text
            if dated or start["bare"] or plain_metars or _row(line, "", False).stamp:
                return True
            if not _CELL_END.search(line, 0, start.start()):  # else a later row may have its date
                return False
        if _MARKER_LINE.fullmatch(line) and not _CELL_END.search(line):
            return False
        dated = bool(_DATE_LINE.fullmatch(line))
    return bool(_WITHOUT_METAR.search(text))


def bulletins(blocks: Iterable[bytes], named_ms: int) -> Iterator[Bulletin]:
    """Yield a download of any size as small bulletins. `named_ms` is the time in its name."""
    rest = iter(blocks)
    first = next(rest, b"")
    opening = _opening(first)
    if _WITHOUT_METAR.search(opening) and not _REPORT.search(opening):
        yield Bulletin(first[:SIGN_BYTES], fault=_NO_METAR)
        return
    lines: list[str] = []
    days: set[str] = set()
    for entry in _entries(_content(_lines(chain([first], rest), _encoding(first)))):
        days.add(entry.stamp[:8])
        full = len(lines) >= _REPORTS_IN_A_BULLETIN or len(days) > _DAYS_IN_A_BULLETIN
        if full and (entry.marked or len(lines) >= 2 * _REPORTS_IN_A_BULLETIN - 1):
            yield Bulletin("".join(lines).encode("ascii", "replace"), named_ms=named_ms)
            lines, days = [], {entry.stamp[:8]}
        lines.append(entry.line())
    if lines:
        yield Bulletin("".join(lines).encode("ascii", "replace"), named_ms=named_ms)


def rewritten(data: bytes) -> bytes:
    """Return a whole download in OGIMET's text layout."""
    entries = _entries(_content(_lines([data], _encoding(data))))
    return "".join(entry.line() for entry in entries).encode("ascii", "replace")


def _opening(data: bytes) -> str:
    if (start := data[:SIGN_BYTES]).isascii() and 0 not in start[:2]:
        return start.decode().upper()  # at a fraction of the cost
    return start.decode(_encoding(data), "replace").upper()


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:8:2] == b"\0" * 4 or start[0:8:2] == b"\0" * 4:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _lines(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    decoder, unfinished = codecs.getincrementaldecoder(encoding)("replace"), ""
    for block in blocks:
        *lines, unfinished = _LINE_END.split(unfinished + decoder.decode(block).upper())
        yield from lines
        if len(unfinished) > _MAX_LINE:
            yield unfinished
            unfinished = ""
    yield unfinished


def _content(lines: Iterable[str]) -> Iterator[str]:
    """Leave out comments, empty rows and the markup of a web page or a terminal."""
    for line in lines:
        text = _MARKUP.sub(" ", line).strip(" \t\0\x1a\ufeff>")
        if text.strip(",;|\t\"' ") and not _COMMENT.match(text):
            yield text


def _cut(line: str, start: re.Match[str]) -> tuple[str, str]:
    """Return the report that starts there, and the rest of its line."""
    at = start.start()
    before = line[:at]
    cell_end = _CELL_END.search(line, start.end())
    in_table = cell_end and (_CELL_END.search(before) or stamp_in(line[cell_end.start() :]))
    end = cell_end.start() if cell_end and in_table else len(line)
    return line[at:end].rstrip(",;|\t\"' "), before + line[end:]


def _row(line: str, date_line: str, in_dated_file: bool) -> _Row:
    """Take a line apart. `date_line` is the one before it, if that held only a date."""
    if stamped := _STAMPED.match(line):
        report = line[stamped.end() :]
        return _Row(stamped[1], report, _REPORT.match(report), False)
    if not (start := _REPORT.search(line)):
        in_table = bool(_CELL_END.search(line))
        if _LEADING_DATE.match(line):
            return _Row(UNREADABLE, line, None, in_table)
        stamp = stamp_in(date_line or line) if date_line or in_table else ""
        return _Row(stamp or (UNREADABLE if date_line else ""), line, None, in_table)
    report, beside = _cut(line, start)
    in_table = bool(_CELL_END.search(beside))
    stamp = stamp_in(beside or date_line, report) if beside or date_line else ""
    if stamp:
        return _Row(stamp, report, start, in_table)
    if date_line or (beside and in_dated_file) or (in_table and _FIGURES.search(beside)):
        return _Row(UNREADABLE, report, start, in_table)
    if in_table or not _FIGURES.search(beside):
        return _Row("", report, start, in_table)
    return _Row("", line, None, False)  # the end of one report, then another


def _entries(lines: Iterable[str]) -> Iterator[Entry]:
    """Yield each report with its date. A damaged row is yielded too, so that it is counted."""
    entry, is_open, date_line = None, False, ""
    for line in lines:
        if _DATE_LINE.fullmatch(line) and (":" in line or _LEADING_DATE.match(line)):
            date_line, is_open = line, False
            continue
        # A report with no date of its own shares the last one, as a sounding's parts do.
        last_stamp = entry.stamp if entry else ""
        row = _row(line, date_line, bool(last_stamp))
        if not row.start:
            goes_on = is_open and not row.stamp and not _GARBLED_START.match(line)
            if entry and goes_on and len(entry.lines) < _MAX_REPORT_LINES:
                entry.lines.append(line)
                is_open = not line.endswith("=")
                continue
            among_reports = entry or date_line or _DATA_ROW.match(line) or _REPORT.search(line)
            if not (among_reports and _FIGURES.search(line)):
                continue  # a title or a header
        if entry:
            yield entry
        bare = row.start["bare"] if row.start else not entry
        text = f"METAR {row.report}" if bare else row.report
        entry = Entry(row.stamp or last_stamp, [text], bool(row.start))
        is_open, date_line = not (row.in_table or text.endswith("=")), ""
    if entry:
        yield entry
