"""Text reports give only the day of the month. This finds the month and the year."""

from math import isnan, nan

import numpy as np

from obstream.formats.text.parsed import DAY, HOUR, MINUTE, MONTH, SHIFT_S, YEAR_FIGURE
from obstream.formats.text.splitting import NO_STAMP, Spans
from obstream.handlers.arrival.envelopes import Payloads
from obstream.jit import lean_kernel
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.columns import Array
from obstream.model.outcomes import NO_TIME
from obstream.model.times import FIRST_YEAR, LAST_YEAR

_BAD_STAMP, _UNDATED, _STALE, _OTHER_STAMP, _INVALID = range(1, 6)
FAULTS = np.array(
    [
        "",
        "the date beside it cannot be read; write it as 2024-01-15 12:00",
        "no month and year: the bulletin has no receipt time; set input.reference_time",
        "its file name dates it a month or more before its receipt; read old files with replay",
        "its day and hour contradict the date beside it",
        "no valid date and time",
    ],
    object,
)
_DAY_S = 86400
# A report may be dated this far after its receipt. Any other is from the four weeks before it.
_AHEAD_S = 2 * _DAY_S
_WEEK_S = 7 * _DAY_S
# With more than this between them, the reference says nothing about the report.
_BEHIND_S = 31 * _DAY_S
# A download may be dated in local time, which is up to 14 hours from UTC.
_STAMP_TOLERANCE_S = 15 * 3600

# Months are numbered from January of this year. A reference may lie outside the valid years.
_YEAR_0 = FIRST_YEAR - 20
_MONTHS = np.arange(f"{_YEAR_0}-01", f"{LAST_YEAR + 20}-01", dtype="datetime64[M]")
_STARTS_S = _MONTHS.astype("datetime64[s]").astype(np.int64)
_FIRST_MONTH, _END_MONTH = (12 * (year - _YEAR_0) for year in (FIRST_YEAR, LAST_YEAR + 1))
_MEAN_MONTH_S = 2_629_746


def times(
    heads: Array, spans: Spans, payloads: Payloads, given_ms: int | None
) -> tuple[Array, Array]:
    """Return each report's time (Unix s) or `NO_TIME`, and its place in `FAULTS`.

    The month comes from the first of these that a report has: the date beside it, its receipt
    time, the time in its file's name, and `given_ms`.
    """
    received, named = payloads.received_ms[spans.bulletin], payloads.named_ms[spans.bulletin]
    time, fault = np.empty(len(heads), np.int64), np.zeros(len(heads), np.int8)
    given_ms = NO_RECEIPT if given_ms is None else given_ms
    _date_all(heads, spans.stamp, received, named, given_ms, time, fault)
    return time, fault


@lean_kernel
def _date_all(
    heads: Array,
    stamps: Array,
    received_ms: Array,
    named_ms: Array,
    given_ms: int,
    times: Array,
    faults: Array,
) -> None:
    for row in range(len(heads)):
        head, received, named, time = heads[row], received_ms[row], named_ms[row], nan
        by_setting = stamps[row] == NO_STAMP and received == NO_RECEIPT and named == NO_RECEIPT
        if stamps[row] != NO_STAMP:
            beside = _stamped_time(stamps[row])
            if isnan(beside):
                faults[row] = _BAD_STAMP
            else:
                time = _dated(head, int(beside), by_setting)
                if not abs(time - beside) <= _STAMP_TOLERANCE_S:
                    time, faults[row] = beside, _OTHER_STAMP
        else:
            reference = given_ms if by_setting else named if received == NO_RECEIPT else received
            if reference == NO_RECEIPT:
                faults[row] = _UNDATED
            else:
                time = _dated(head, reference // 1000, by_setting)
                # An old file that is published today would otherwise pass for this month's weather.
                if named != NO_RECEIPT and _dated(head, named // 1000, by_setting) < time:
                    faults[row] = _STALE
                elif isnan(time):
                    faults[row] = _INVALID
        times[row] = NO_TIME if isnan(time) else int(time)


@lean_kernel
def _dated(head: Array, reference: int, in_its_month: bool) -> float:
    """Return a report's time, or NaN: the latest such that is not well after the reference.

    With `in_its_month`, it is in the reference's month, unless a neighbouring month has the day
    within a week of the reference. If the report gives its month, only the decade is open.
    """
    day, hour, minute = int(head[DAY]), int(head[HOUR]), int(head[MINUTE])
    latest, best = _month_of(reference + _AHEAD_S), nan
    if head[MONTH] > 0:
        year = _YEAR_0 + latest // 12
        year -= (year - int(head[YEAR_FIGURE])) % 10
        best = _time(12 * (year - _YEAR_0) + int(head[MONTH]) - 1, day, hour, minute)
    elif in_its_month:
        middle = _month_of(reference)
        best = _time(middle, day, hour, minute)
        for month in (middle - 1, middle + 1):
            time = _time(month, day, hour, minute)
            if abs(time - reference) <= _WEEK_S:
                best = time
    else:
        for month in (latest - 1, latest):
            time = _time(month, day, hour, minute)
            if -_BEHIND_S <= time - reference <= _AHEAD_S:
                best = time
    return float(best + head[SHIFT_S])


@lean_kernel
def _stamped_time(stamp: int) -> float:
    """Return the time of a number yyyyMMddhhmm, or NaN."""
    year, month = stamp // 100_000_000, stamp // 1_000_000 % 100
    day, hour, minute = stamp // 10_000 % 100, stamp // 100 % 100, stamp % 100
    return _time(12 * (year - _YEAR_0) + month - 1, day, hour, minute) if 1 <= month <= 12 else nan


@lean_kernel
def _month_of(time: int) -> int:
    """Return the number of the month that holds a time, or of the nearest in the table."""
    month = min(max((time - _STARTS_S[0]) // _MEAN_MONTH_S, 1), len(_STARTS_S) - 2)
    return int(month + (time >= _STARTS_S[month + 1]) - (time < _STARTS_S[month]))


@lean_kernel
def _time(month: int, day: int, hour: int, minute: int) -> float:
    """Return Unix seconds, or NaN if there is no such time. 24:00 is one."""
    in_day = hour * 3600 + minute * 60
    if not (_FIRST_MONTH <= month < _END_MONTH and day >= 1 and minute < 60 and in_day <= _DAY_S):
        return nan
    midnight = _STARTS_S[month] + (day - 1) * _DAY_S
    valid = midnight < _STARTS_S[month + 1] and midnight + in_day < _STARTS_S[_END_MONTH]
    return float(midnight + in_day) if valid else nan
