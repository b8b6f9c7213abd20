"""What every section of the settings is made of."""

import os
import re
from collections.abc import Callable
from enum import IntEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
)

from obstream.config.user_files import read_text
from obstream.errors import UsageError

_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_TERM = re.compile(r"(\d+(?:\.\d+)?)(ms|min|[smhdw])")
_LONGEST_S = 36525 * 86400
# The context of a dump that is to be loaded again.
AS_WRITTEN = "as written"


class Section(BaseModel):
    """A table of settings, which is frozen and refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
    )


_Section = TypeVar("_Section", bound=Section)
_Result = TypeVar("_Result")


def once_per_settings(work: Callable[[_Section], _Result]) -> Callable[[_Section], _Result]:
    """Keep the result for the section that was given last. No caller may change that result.

    A section is slow to hash, and a cache on the model itself would pass to its changed copies.
    """
    last: tuple[_Section, _Result] | None = None

    @wraps(work)
    def remembering(section: _Section) -> _Result:
        nonlocal last
        if (known := last) is None or known[0] is not section:
            known = last = (section, work(section))
        return known[1]

    return remembering


class Login(Section):
    """A user name, and where its password is. No dump of the settings can show the password."""

    username: str | None = None
    """The name to log in with. Without one there is no login."""
    password_env: str | None = None
    """The environment variable that holds the password. Without this key it is
    `OBSTREAM_KAFKA_PASSWORD` for Kafka and `OBSTREAM_WIS2_PASSWORD` for WIS2."""
    password_file: Path | None = None
    """A file that holds the password. It wins over the variable."""

    def password(self, section: str) -> str:
        """Return the password from its file or variable. `section` is this table's dotted key."""
        if self.password_file:
            return read_text(self.password_file).strip("\n")
        variable = self.password_env or f"OBSTREAM_{section.rpartition('.')[2].upper()}_PASSWORD"
        if variable not in os.environ:
            raise UsageError(f"{section}: no password; set {variable} or {section}.password_file")
        return os.environ[variable]


def _seconds(text: object) -> float:
    compact = str(text).lower().replace(" ", "")
    terms = compact[compact[:1] in "+-" :]
    if terms == "0":
        return 0
    if not terms or _TERM.sub("", terms):
        raise ValueError(f'{text!r} is no duration; write it like "6h", "2h30m" or "45s"')
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in _TERM.findall(terms))
    if seconds > _LONGEST_S:
        raise ValueError(f"{text!r} is over the limit of 100 years")
    return round(-seconds if compact.startswith("-") else seconds, 3)


def _whole_seconds(text: object) -> int:
    seconds = _seconds(text)
    if seconds % 1:
        raise ValueError(f"{text!r} is not a whole number of seconds")
    return int(seconds)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be more than zero")
    return value


def _dumped(seconds: float, info: SerializationInfo) -> Any:
    return f"{seconds}s" if info.context == AS_WRITTEN else seconds


# Written as durations, held as seconds.
Offset = Annotated[int, BeforeValidator(_whole_seconds), PlainSerializer(_dumped)]
Period = Annotated[Offset, AfterValidator(_positive)]
Delay = Annotated[
    float, BeforeValidator(_seconds), AfterValidator(_positive), PlainSerializer(_dumped)
]


# A whole number above zero; `true` is not one.
Count = Annotated[int, Field(strict=True, gt=0)]


def written(default: object) -> Any:
    """Give a default as it would stand in the file; it is validated like any other value."""
    return default


def member_of(table: type[IntEnum], given: object) -> IntEnum:
    """Return the member of a code table that has this name, in any letter case, or this number."""
    text = str(given).strip().upper().replace("-", "_").replace(" ", "_")
    for member in table:
        if text in (member.name, str(member.value)):
            return member
    known = ", ".join(f"{member.name.lower()} ({member.value})" for member in table)
    raise ValueError(f"{given!r} is unknown; expected one of {known}")
