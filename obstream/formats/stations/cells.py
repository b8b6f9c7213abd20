"""Reads the angles and heights in a station list's cells."""

import math
import re

from obstream.config.tables import ColumnError, Row
from obstream.config.user_files import shown

_MISSING = {"", "-", "--", "---", "----", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE", "UNKNOWN"}
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_MISSING_HEIGHTS = (-999, -999.9, -9999, -99999, 9999, 99999)
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?")
_SEXAGESIMAL = re.compile(
    r"(\d+(?:\.\d*)?)(?:\W+(\d+(?:\.\d*)?))?(?:\W+(\d+(?:\.\d*)?))?\W*([NSEW])"
)


def cleaned(cell: str) -> str:
    """Return a cell in upper case, or nothing if it stands for a missing value."""
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).upper()
    return "" if text in _MISSING else text


def figures_of(text: str) -> str:
    """Undo a spreadsheet's format of a station's number, such as 10,384, 10384.0 or 1.0384E+04."""
    if text.isdigit():
        return text
    if re.fullmatch(r"\d{1,3}[.,'\s]\d{3}", text):
        return re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{1,9}([.,]0+|[.,]\d+E\+?0?\d)", text):
        value = float(text.replace(",", "."))
        return f"{value:.0f}" if value.is_integer() else text
    return text


def angle_of(row: Row, name: str, sides: str, greatest: int) -> float:
    """Return a cell in degrees, or NaN. `sides` has the positive hemisphere's letter first."""
    text = row[name].replace(",", ".")
    if not text:
        return math.nan
    if _DECIMAL.fullmatch(plain := text.rstrip("\xb0\ufffd")):
        angle = float(plain)
    elif len(text) < 40 and (match := _SEXAGESIMAL.fullmatch(text)) and match[4] in sides:
        degrees, minutes, seconds = (float(part or 0) for part in match.groups()[:3])
        angle = (degrees + minutes / 60 + seconds / 3600) * (1 if match[4] == sides[0] else -1)
        run_together = match[1][:4].isdigit() and len(match[1]) > 3  # 0015E is not 15 degrees
        angle = angle if max(minutes, seconds) <= 60 and not run_together else math.inf
    else:
        raise ValueError(f"{name} '{shown(row[name])}' is not in degrees; write it like -52.47")
    if not -min(greatest, 180) <= angle <= greatest:
        raise ValueError(f"{name} {shown(row[name])} is not on the globe; correct it")
    return angle


def height_of(row: Row, name: str) -> float:
    """Return a cell as a height in the column's unit, or NaN if it is missing."""
    text = row[name].removesuffix("M").strip()
    if not text:
        return math.nan
    position = row["latitude"] + row["longitude"]
    grouped = re.fullmatch(r"-?[1-9]([.,])\d{3}([.,]\d+)?", text)
    if grouped and grouped[2]:
        text = text.replace(grouped[1], "", 1)
    elif grouped and grouped[1] not in position and (grouped[1] == "," or "," in position):
        raise ColumnError(f"{name} {text} may hold a thousands separator; write it without one")
    elif grouped and "." not in position:  # a lone height may well be given to the millimetre
        raise ValueError(f"{name} {text} may hold a thousands separator; write it like 3576 or 3.6")
    if not _DECIMAL.fullmatch(text := re.sub(r"(?<=^\d)\s(?=\d{3})", "", text).replace(",", ".")):
        fault = ColumnError if text.endswith(("'", "FT", "FEET")) else ValueError
        raise fault(f"{name} '{shown(row[name])}' is not in metres; write it like 48.5")
    return math.nan if float(text) in _MISSING_HEIGHTS else float(text)
