"""Finds the bulletins in a run of bytes, with or without GTS envelopes (WMO-No. 386).

Whole BUFR messages are found first, by their own length and end mark. What lies between them is
cut at starting lines and headings. No length prefix is believed, so damage costs only the
bulletin that it hits.
"""

import re
from collections.abc import Generator, Iterator
from enum import Enum
from itertools import islice
from typing import NamedTuple

from obstream.formats import obsoul_files, simobs
from obstream.formats.runs import FILLER_BYTES, SHORTEST_MESSAGE, run_from
from obstream.formats.text import downloads
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.columns import Array
from obstream.model.times import parse_ms

_PREFIX = rb"(?:\d{8}(?:0[01]|BI|AN|FX)|\*{4}\d{10}\*{4}\s{0,3})"
# A heading ends its line, unless the bulletin is cut off there and the next one follows.
_HEADING = (
    rb"([A-Z]{4})( ?\d\d|[A-Z0-9]{2})? +([A-Z0-9]{4}) +(\d{6})(?: +([A-Z]{3}))? *"
    rb"(?=[\t\r\n\x00\x01\x03\x1a]|BUFR|ZCZC|NNNN|%b|\Z)" % _PREFIX
)
_STARTING_LINE = rb"(?:\x01\s{1,4}(?:\d{3,5}\s{1,5})?|ZCZC[ \d]{0,8}\s{1,4})"
_START = re.compile(
    rb"%b?%b(?:%b)?|(?:%b\s{0,4}|(?<![^\r\n\x03])(?:\d{3,5}\s{1,5})?)%b"
    % (_PREFIX, rb"(?:\x01\r\r\n\d{3,5}\s{1,5}|%b(?=[A-Z]{4}))" % _STARTING_LINE,
       _HEADING, _PREFIX, _HEADING),
)  # fmt: skip
# Every start holds one of these signs, of which the last is a heading's time after its centre.
# It begins at most so many bytes before the line with that sign, or with a prefix before SOH.
_SIGN_OF_START = re.compile(
    rb"\x01|ZCZC| \d{6}(?:(?<= \w{4} \d{6})|(?<=  \d{6}))(?:(?![\dZ])|\d{8})"
)
_LONGEST_LEAD, _LONGEST_PREFIX = 48, 21
_PLAINLY_GTS = re.compile(rb"BUFR|\d{10}\x01")
_PADDING = b" \t\r\n\x00\x03\x1a"
_END_BACKWARDS = re.compile(rb"(?:[%b]++|NNNN|[01]0{9})*+" % _PADDING)
_FILE_NAME = re.compile(r"A_([A-Z]{4}\d\d)([A-Z0-9]{4})(\d{6})([A-Z]{3})?_", re.IGNORECASE)
# pflag_product_oflag_originator_yyyyMMddhhmmss; dashes stand for fields that are left out.
_NAMED_TIME = re.compile(
    r"(?i)[ATWZX]M?_[^_]+_C_[A-Z0-9]{4}_((?:19|20)\d{6}[\d-]{6})(?!\d)", re.ASCII
)
# Some switches name a file by their centre and the time: EGRR20150317121020_00493212.DAT.
_SWITCH_TIME = re.compile(r"[A-Z]{4}((?:19|20)\d{12})[_.]", re.ASCII)
_TEXT_CODE = re.compile(
    rb"\b(?:AAXX|BBXX|OOXX|MMXX|ZZYY|METAR|SPECI|TAF|CLIMAT|AMDAR|CREX|AIREP|AR[PS](?= \w+ \w)"
    rb"|(?:TT|PP)(?:AA|BB|CC|DD))\b",
    re.IGNORECASE,
)
_CONTROL = bytes([0, 2, *range(4, 9), *range(14, 30)])
_NOT_TEXT = re.compile(rb"\x00+|[^\t\r\n -~]")
# Text with line noise has at least so many bytes for each stray one; binary data have under two.
_BYTES_PER_STRAY = 10
_MESSAGE_START = re.compile(rb"BUFR...[\x00-\x04]|BUFR.{0,3}\Z", re.DOTALL)
_NO_FILLER = re.compile(rb"BUF|GRIB|NNNN|(?i:NIL)|\A\s*+[ -~]*?(?<=[ -~]{5})=|[\r\n]\x03")
# Each costs two files in quarantine, so a longer row of them is kept as one.
MAX_BROKEN_IN_A_ROW = 1000
_EMPTY = "the bulletin ends after its heading"


class Kind(Enum):
    """What a bulletin's content is."""

    BUFR = "BUFR"
    TEXT = "text"
    NIL = "NIL"
    OTHER = "other code form"
    DAMAGED = "damaged"


class Piece(NamedTuple):
    """Where a bulletin lies in some bytes: from `start` to `end`, its content from `content` on."""

    kind: Kind
    start: int
    content: int
    end: int
    heading: str = ""
    reason: str = ""
    spans: Array | None = None  # of a run: where each message starts and ends


def split(data: bytes, runs: bool = False) -> Iterator[Piece]:
    """Yield every bulletin. Only envelopes' ends and padding belong to none.

    A piece's own bytes split into that same piece, so a bulletin may be cut out and read later.
    With `runs`, bare messages that follow each other come as one piece.
    """
    if not _PLAINLY_GTS.match(data) and (
        simobs.form_of(data) or obsoul_files.recognised(data) or downloads.recognised(data)
    ):
        yield Piece(Kind.TEXT, 0, 0, len(data))
        return
    done, heading = 0, ""
    while message := _next_message(data, done):
        start, end = message
        opening = start
        spans = None
        if start > done:
            opening, heading = yield from _between(data, done, start, heading)
        if runs and not heading and b"BUFR" in data[end : end + FILLER_BYTES + 4]:
            spans = run_from(data, start, end)
            end = int(spans[-1, 1])
        yield Piece(Kind.BUFR, opening, start, end, heading, "", spans)
        done = end
    if done < len(data):
        yield from _between(data, done, len(data), "")


def _next_message(data: bytes, at: int) -> tuple[int, int] | None:
    start = data.find(b"BUFR", at)
    while start >= 0:
        end = _message_end(data, start)
        # A wrong length may reach the end mark of a later message, which then lies inside.
        inner = data.find(b"BUFR", start + 4, end + 3 if end else len(data))
        while 0 <= inner < end and not (_message_end(data, inner) and data[inner + 7] in (2, 3, 4)):
            inner = data.find(b"BUFR", inner + 4, end + 3)
        if end and not 0 <= inner < end:
            return start, end
        start = inner
    return None


def _message_end(data: bytes, start: int) -> int:
    end = start + int.from_bytes(data[start + 4 : start + 7], "big")
    return end if end - start >= SHORTEST_MESSAGE and data[end - 4 : end] == b"7777" else 0


def _between(
    data: bytes, start: int, end: int, heading: str
) -> Generator[Piece, None, tuple[int, str]]:
    """Yield the pieces of a stretch with no whole message in it.

    Returns where the envelope of the message after it starts, and its heading.
    """
    gap = data[start:end]
    if not gap.strip(_PADDING):
        return end, "" if b"\x03" in gap else heading
    opening = content = 0
    carried, heading = heading, ""
    for match in _starts(gap):
        yield from _pieces(gap[content : match.start()], start + opening, start + content, heading)
        opening, content, heading = match.start(), match.end(), _heading(match)
    if end < len(data) and _is_filler(gap[content:]):
        return (start + opening, heading) if content else (end, carried)
    if content and not heading and not gap[content:].strip(_PADDING):
        at = start + content
        reason = "the bulletin ends after its starting line"
        yield Piece(Kind.DAMAGED, start + opening, at, at, "", reason)
    yield from _pieces(gap[content:], start + opening, start + content, heading)
    return end, ""


def _starts(gap: bytes) -> Iterator[re.Match[bytes]]:
    """Yield the matches of `_START`, which is too slow to be tried at each byte of a text."""
    at = 0
    while sign := _SIGN_OF_START.search(gap, at):
        if sign[0] == b"\x01":
            earliest = sign.start() - _LONGEST_PREFIX
        else:
            earliest = gap.rfind(b"\n", at, sign.start()) - _LONGEST_LEAD
        if not (match := _START.search(gap, max(at, earliest))):
            return
        yield match
        at = match.end()


def _is_filler(body: bytes) -> bool:
    """Tell whether what stands before a message is part of its envelope."""
    return len(body.strip(_PADDING)) <= FILLER_BYTES and not _NO_FILLER.search(body)


def _heading(match: re.Match[bytes]) -> str:
    groups = match.groups(b"")
    designator, number, *rest = groups[:5] if groups[0] else groups[5:]
    return b" ".join([designator + number.strip(), *rest]).decode().strip()


def _trimmed(body: bytes) -> bytes:
    """Take the padding and the end of the envelope off."""
    ending = _END_BACKWARDS.match(body[::-1])
    return body[: len(body) - ending.end()] if ending else body


def _pieces(body: bytes, opening: int, content: int, heading: str) -> Iterator[Piece]:
    """Yield what a bulletin's content turns out to be when it is no whole BUFR message."""
    body = _trimmed(body)
    text = body.lstrip(_PADDING)
    end = content + len(body)
    starts = islice(_MESSAGE_START.finditer(body), MAX_BROKEN_IN_A_ROW + 1)
    if broken := [match.start() for match in starts]:
        if not _is_filler(body[: broken[0]]):
            yield from _pieces(body[: broken[0]], opening, content, heading)
            opening = content + broken[0]
        if len(broken) > MAX_BROKEN_IN_A_ROW:
            reason = f"over the limit of {MAX_BROKEN_IN_A_ROW} broken BUFR messages in a row"
            yield Piece(Kind.DAMAGED, opening, content + broken[0], end, heading, reason)
            return
        for first, last in zip(broken, [*broken[1:], len(body)], strict=True):
            message, at = _trimmed(body[first:last]), content + first
            yield Piece(Kind.DAMAGED, opening, at, at + len(message), heading, _damage(message))
            opening = content + last
    elif not text:
        if heading:
            yield Piece(Kind.DAMAGED, opening, end, end, heading, _EMPTY)
    elif text.rstrip(b"= ").upper() == b"NIL":
        yield Piece(Kind.NIL, opening, content, end, heading)
    elif text.startswith(b"GRIB"):
        yield Piece(Kind.OTHER, opening, content, end, heading, "GRIB")
    elif _is_text(text, heading):
        yield Piece(Kind.TEXT, opening, content, end, heading)
    elif len(text) > FILLER_BYTES or heading or text.startswith(b"BUF"):
        reason = "neither BUFR nor a text bulletin"
        yield Piece(Kind.DAMAGED, opening, content, end, heading, reason)


def _is_text(text: bytes, heading: str) -> bool:
    if heading[:1] in ("I", "J"):
        return False
    if len(text.translate(None, _CONTROL)) < len(text):
        sample = text[:4096]
        printable, strays = _NOT_TEXT.subn(b"", sample)
        if strays * _BYTES_PER_STRAY > len(printable):
            return False
    return bool(heading or _TEXT_CODE.search(text))


def _damage(message: bytes) -> str:
    if len(message) > 7 and message[7] < 2:
        return "BUFR before edition 2 is not supported"
    declared = int.from_bytes(message[4:7], "big")
    if declared > len(message):
        return f"the BUFR message declares {declared} bytes, but only {len(message)} are there"
    return f"the BUFR message does not end with 7777 after the {declared} bytes that it declares"


def heading_in_name(file_name: str) -> str:
    """Return the heading that a WMO file name holds, or nothing."""
    match = _FILE_NAME.match(file_name)
    return " ".join(match.groups("")).strip().upper() if match else ""


def time_in_name(file_name: str) -> int:
    """Return the time (Unix ms) that a WMO or a switch's file name holds, or `NO_RECEIPT`."""
    match = _NAMED_TIME.match(file_name) or _SWITCH_TIME.match(file_name)
    try:
        return parse_ms(match[1].replace("-", "0")) if match else NO_RECEIPT
    except ValueError:
        return NO_RECEIPT


def correction_number(heading: str) -> int:
    """Return 1 for CCA, 2 for CCB and so on, and 0 for a bulletin that corrects nothing."""
    indicator = heading.rpartition(" ")[2]
    if len(indicator) == 3 and indicator[:2] in ("CC", "AA") and "A" <= indicator[2] <= "Z":
        return ord(indicator[2]) - ord("A") + 1
    return 1 if indicator == "COR" else 0


def envelope(content: bytes, heading: str) -> bytes:
    """Wrap content as it would stand in a switch file. Without a heading it stays bare."""
    if not heading:
        return content
    bulletin = b"\x01\r\r\n000\r\r\n%b\r\r\n%b\r\r\n\x03" % (heading.encode(), content)
    return b"%08d00%b" % (len(bulletin), bulletin)
