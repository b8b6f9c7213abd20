"""Sets a sonde's launch time against the two other dates that come with it."""

import numpy as np

from obstream.formats.bufr.sections import Headers
from obstream.model.batch import Reports
from obstream.model.codes import SONDES
from obstream.model.columns import Array, among
from obstream.model.flags import DATE_SUBSTITUTED, ReportEvent
from obstream.model.outcomes import NO_TIME
from obstream.model.reasons import ReportReason
from obstream.model.times import from_calendar

_DAY_S = 86400
# One of the three times may be the launch, and another the nominal hour.
_AGREEING_S = 3 * 3600
# A bulletin may be dated when it was sent, some hours after the launch.
_CONTRADICTING_S = 9 * 3600
_HEADING_TIME = slice(12, 18)  # YYGGgg in "TTAAii CCCC YYGGgg"


def settle_launch_dates(
    reports: Reports, message: Array, headers: Headers, headings: Array
) -> None:
    """Repair or reject the launches that both section 1 and the bulletin's heading contradict.

    A launch is repaired if its time of day fits, and it is a day out or has the right day of
    another month. `message` is each report's row in `headers` and `headings`.
    """
    rows = np.flatnonzero(among(reports.platform, SONDES))
    rows = rows[(reports.time[rows] != NO_TIME) & (headings[message[rows]] != b"")]
    if not len(rows):
        return
    head = headers.take(message[rows])
    stated = from_calendar(head.year, head.month, head.day, head.hour, head.minute, 0)
    gap = stated - reports.time[rows]
    if (outvoted := np.abs(gap) > _CONTRADICTING_S).any():
        outvoted &= _agrees(headings[message[rows]], stated)
    rows, gap = rows[outvoted], gap[outvoted]
    days = np.rint(gap / _DAY_S).astype(np.int64)
    launch = reports.time[rows]
    same_day = _day_of_month(launch) == _day_of_month(launch + days * _DAY_S)
    slipped = ((np.abs(days) == 1) | same_day) & (np.abs(gap - days * _DAY_S) <= _AGREEING_S)
    reports.time[rows[slipped]] += days[slipped] * _DAY_S
    reports.launch_time[rows[slipped]] += days[slipped] * _DAY_S
    reports.rdb_flags[rows[slipped]] |= DATE_SUBSTITUTED
    reports.reject(rows[~slipped], ReportEvent.TIME_OUT_OF_RANGE, ReportReason.TIME)
    # The same message without its heading is another report, and no repeat of this one.
    words = reports.digest_words()
    words[rows, 0] += np.uint64(1)
    reports.digest = words.view("S16").ravel()


def _agrees(headings: Array, stated: Array) -> Array:
    """Mark the headings whose day and time lie near these times."""
    figures = headings.view(np.uint8).reshape(len(headings), -1)[:, _HEADING_TIME] - ord("0")
    day, hour, minute = (10 * figures[:, ::2].astype(np.int64) + figures[:, 1::2]).T
    seconds = np.nan_to_num(stated).astype(np.int64)
    gap = (hour * 3600 + minute * 60 - seconds + _DAY_S // 2) % _DAY_S - _DAY_S // 2
    near = (np.abs(gap) <= _AGREEING_S) & (_day_of_month(seconds + gap) == day)
    return np.asarray(near & (figures <= 9).all(axis=1))


def _day_of_month(seconds: Array) -> Array:
    date = (seconds // _DAY_S).astype("M8[D]")
    return np.asarray((date - date.astype("M8[M]")).astype(np.int64) + 1)
