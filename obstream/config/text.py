"""Reads the text files that people edit, however their editor saved them."""

import codecs
from pathlib import Path

from obstream.errors import UsageError

MAX_TEXT_BYTES = 64 * 2**20


def read_text(path: Path) -> str:
    """Return the text with Unix line ends. It may be UTF-8, or UTF-16 or UTF-32 in either order."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise UsageError(f"{path}: over the limit of {MAX_TEXT_BYTES >> 20} MiB")
    encoding = _encoding(data)
    if encoding == "utf-8-sig":
        # Other code pages cannot be told apart, but what they put in a comment does not matter.
        lines = data.splitlines()
        data = b"\n".join(b"" if line.lstrip().startswith(b"#") else line for line in lines)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}:{line}: not Unicode text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
