"""Calendar arithmetic on Unix times, all in UTC."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np

from obstream.model.columns import Array, run_starts

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
FIRST_YEAR, LAST_YEAR = 1900, 2100
# The Unix day on which each month of those years begins, and the one after the last.
_MONTHS = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
_MONTH_STARTS = _MONTHS.astype("datetime64[D]").astype(np.int64)


def now_ms() -> int:
    """Return the clock's time in Unix milliseconds."""
    return time.time_ns() // 1_000_000


def moment(seconds: float) -> datetime:
    """Return Unix seconds as a datetime in UTC."""
    return EPOCH + timedelta(seconds=seconds)


def iso(milliseconds: int) -> str:
    """Write a time as RFC 3339, with a fraction only if it has one."""
    text = np.datetime_as_string(np.datetime64(milliseconds, "ms"))
    return f"{str(text).removesuffix('.000')}Z"


def parse_ms(text: str) -> int:
    """Read an ISO 8601 time, or YYYYMMDDHH[MM[SS]]. Without a zone it is UTC."""
    text = text.strip().upper()
    if text.isdigit() and len(text) in (10, 12, 14):
        text = f"{text[:8]}T{text[8:]}"
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is no time; write it like 2018-11-02T12:00Z") from None
    return (parsed.replace(tzinfo=parsed.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)


def from_calendar(
    year: Array, month: Array, day: Array, hour: Array, minute: Array, second: Array | float
) -> Array:
    """Return Unix seconds as floats: NaN where a field is missing or the time does not exist."""
    in_day = hour * 3600 + minute * 60 + second
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= (hour >= 0) & (minute >= 0) & (second >= 0)
    valid &= (in_day <= 86400) & (minute < 60) & (second <= 60)
    months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0).astype(np.intp)
    days = _MONTH_STARTS[months] + day - 1
    seconds = days * 86400 + in_day
    valid &= (days < _MONTH_STARTS[months + 1]) & (seconds < _MONTH_STARTS[-1] * 86400)
    return np.where(valid, seconds, np.nan)


def packed(seconds: Array | int) -> tuple[Array, Array]:
    """Return YYYYMMDD and HHMMSS."""
    seconds = np.asarray(seconds, np.int64)
    days = seconds // 86400
    in_day = seconds - days * 86400
    # Days come in long runs, and the calendar is slow.
    changes = np.flatnonzero(run_starts(days.ravel()))
    dates = days.ravel()[changes].astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = (dates - months).astype(np.int64) + 1
    date = (year + 1970) * 10000 + (month + 1) * 100 + day
    date = date.repeat(np.append(changes[1:], days.size)[: len(changes)] - changes)
    return date.reshape(days.shape)[()], in_day + in_day // 60 * 40 + in_day // 3600 * 4000


def unpacked(date: Array, clock: Array) -> tuple[Array, ...]:
    """Return the year, month, day, hour, minute and second of YYYYMMDD and HHMMSS."""
    return tuple(part for n in (date, clock) for part in (n // 10000, n // 100 % 100, n % 100))
