"""Codes and bits in words. What has no name is shown as its number."""

from enum import IntEnum, IntFlag
from functools import cache

from obstream.model.variables import UNITS as UNITS


def name(table: type[IntEnum], code: int) -> str:
    """Return a code's name in lower case."""
    return table(code).name.lower() if code in table._value2member_map_ else str(code)


def bits(table: type[IntFlag] | None, word: int) -> list[str]:
    """Return the names of the bits that are set in a word."""
    names, length = _bit_names(table), int(word).bit_length() if word >= 0 else 64
    return [name for bit, name in enumerate(names[:length]) if word >> bit & 1]


@cache
def _bit_names(table: type[IntFlag] | None) -> list[str]:
    names = {member.value: str(member.name).lower() for member in table or ()}
    return [names.get(1 << bit, f"bit_{bit}") for bit in range(64)]


def printable(text: str) -> str:
    """Escape control characters, so that no text from outside can steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
