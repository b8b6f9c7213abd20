"""Finds the bulletins in a run of bytes, with or without GTS envelopes (WMO-No. 386).

Whole BUFR messages are found first, by their own length and end mark. What lies between them is
cut at starting lines and headings. No length prefix is believed, so damage costs only the
bulletin that it hits.
"""

import re
from collections.abc import Generator, Iterator
from enum import Enum
from typing import NamedTuple

_HEADING = rb"([A-Z]{4}) ?(\d\d)? +([A-Z0-9]{4}) +(\d{6})(?: +([A-Z]{3}))?[ ]*(?=[\r\n]|BUFR|\Z)"
_PREFIX = rb"(?:\d{8}(?:0[01]|BI|AN|FX)|\*{4}\d{10}\*{4}\s{0,3})"
_STARTING_LINE = rb"(?:\x01\s{1,4}(?:\d{3,5}\s{1,5})?|ZCZC[ \d]{0,8}\s{1,4})"
_START = re.compile(
    rb"%b?%b(?:%b)?|(?:%b\s{0,4}|(?<![^\r\n\x03])(?:\d{3,5}\s{1,5})?)%b"
    % (_PREFIX, rb"(?:\x01\r\r\n\d{3,5}\s{1,5}|%b(?=[A-Z]{4}))" % _STARTING_LINE,
       _HEADING, _PREFIX, _HEADING),
)  # fmt: skip
_END = re.compile(rb"(?:NNNN|0{8}0[01])\Z")
_PADDING = b" \t\r\n\x00\x03\x1a"
_FILE_NAME = re.compile(r"A_([A-Z]{4}\d\d)([A-Z0-9]{4})(\d{6})([A-Z]{3})?_", re.IGNORECASE)
_TEXT_CODE = re.compile(
    rb"\b(?:AAXX|BBXX|OOXX|ZZYY|METAR|SPECI|AMDAR|CREX|(?:TT|PP)(?:AA|BB|CC|DD))\b", re.IGNORECASE
)
_CONTROL = re.compile(rb"[\x00\x02\x04-\x08\x0e-\x1d]")
_MESSAGE_START = re.compile(rb"BUFR...[\x00-\x04]|BUFR.{0,3}\Z", re.DOTALL)
# Fortran record marks and block padding; nothing so short can be an observation.
_FILLER_BYTES = 16
_SHORTEST_MESSAGE = 40


class Kind(Enum):
    BUFR = "BUFR"
    TEXT = "text"
    NIL = "NIL"
    OTHER = "other code form"
    DAMAGED = "damaged"


class Piece(NamedTuple):
    """A bulletin lies from `start` to `end`, and its content from `content` on."""

    kind: Kind
    start: int
    content: int
    end: int
    heading: str = ""
    reason: str = ""


def split(data: bytes) -> Iterator[Piece]:
    """Yield every bulletin. Only envelopes' ends and padding belong to none."""
    done, heading = 0, ""
    for start, end in _messages(data):
        opening = start
        if start > done:
            opening, heading = yield from _between(data, done, start, heading)
        yield Piece(Kind.BUFR, opening, start, end, heading)
        done = end
    if done < len(data):
        opening, heading = yield from _between(data, done, len(data), "")
        if opening < len(data):
            reason = "the bulletin ends after its heading"
            yield Piece(Kind.DAMAGED, opening, len(data), len(data), heading, reason)


def _messages(data: bytes) -> Iterator[tuple[int, int]]:
    start = data.find(b"BUFR")
    while start >= 0:
        end = _message_end(data, start)
        following = data.find(b"BUFR", start + 4)
        # A wrong length may reach the end mark of a later message, which then lies inside.
        inner = following
        while 0 <= inner < end and not (_message_end(data, inner) and data[inner + 7] in (2, 3, 4)):
            inner = data.find(b"BUFR", inner + 4)
        if end and not 0 <= inner < end:
            yield start, end
        start = inner


def _message_end(data: bytes, start: int) -> int:
    end = start + int.from_bytes(data[start + 4 : start + 7], "big")
    return end if end - start >= _SHORTEST_MESSAGE and data[end - 4 : end] == b"7777" else 0


def _between(
    data: bytes, start: int, end: int, heading: str
) -> Generator[Piece, None, tuple[int, str]]:
    """Yield the pieces of a stretch with no whole message in it.

    Returns where the envelope of the message after it starts, and its heading.
    """
    gap = data[start:end]
    if not gap.strip(_PADDING):
        return end, "" if b"\x03" in gap else heading
    opening, content, heading = 0, 0, ""
    for match in _START.finditer(gap):
        yield from _pieces(gap[content : match.start()], start + opening, start + content, heading)
        if heading and not gap[content : match.start()].strip(_PADDING):
            at = start + match.start()
            yield Piece(Kind.DAMAGED, start + opening, at, at, heading, "the bulletin is empty")
        opening, content, heading = match.start(), match.end(), _heading(match)
    if content and not gap[content:].strip(_PADDING):
        return start + opening, heading
    yield from _pieces(gap[content:], start + opening, start + content, heading)
    return end, ""


def _heading(match: re.Match[bytes]) -> str:
    groups = match.groups(b"")
    designator, number, *rest = groups[:5] if groups[0] else groups[5:]
    return b" ".join([designator + number, *rest]).decode().strip()


def _pieces(body: bytes, opening: int, content: int, heading: str) -> Iterator[Piece]:
    """Yield what a bulletin's content turns out to be when it is no whole BUFR message."""
    body = body.rstrip(_PADDING)
    if match := _END.search(body[-10:]):
        body = body[: -len(match[0])].rstrip(_PADDING)
    text = body.lstrip(_PADDING)
    end = content + len(body)
    if broken := [match.start() for match in _MESSAGE_START.finditer(body)]:
        yield from _pieces(body[: broken[0]], opening, content, heading)
        for first, last in zip(broken, [*broken[1:], len(body)], strict=True):
            start = content + first if body[:first].strip(_PADDING) else opening
            reason = _damage(body[first:last])
            yield Piece(Kind.DAMAGED, start, content + first, content + last, heading, reason)
    elif text.rstrip(b"= ").upper() == b"NIL":
        yield Piece(Kind.NIL, opening, content, end, heading)
    elif text.startswith(b"GRIB"):
        yield Piece(Kind.OTHER, opening, content, end, heading, "GRIB")
    elif text and _is_text(text, heading):
        yield Piece(Kind.TEXT, opening, content, end, heading)
    elif len(text) > _FILLER_BYTES or (text and (heading or text.startswith(b"BUF"))):
        reason = "neither BUFR nor a text bulletin"
        yield Piece(Kind.DAMAGED, opening, content, end, heading, reason)


def _is_text(text: bytes, heading: str) -> bool:
    if heading[:1] in ("I", "J") or _CONTROL.search(text):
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


def correction_number(heading: str) -> int:
    """Return 1 for CCA, 2 for CCB and so on, and 0 for a bulletin that corrects nothing."""
    indicator = heading.rpartition(" ")[2]
    if len(indicator) == 3 and indicator[:2] in ("CC", "AA") and "A" <= indicator[2] <= "Z":
        return ord(indicator[2]) - ord("A") + 1
    return int(indicator == "COR")


def envelope(content: bytes, heading: str) -> bytes:
    """Wrap content as it would stand in a switch file. Without a heading it stays bare."""
    if not heading:
        return content
    bulletin = b"\x01\r\r\n000\r\r\n%b\r\r\n%b\r\r\n\x03" % (heading.encode(), content)
    return b"%08d00%b" % (len(bulletin), bulletin)
