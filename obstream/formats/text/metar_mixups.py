"""Finds the METARs that ran together, the forecasts among them, and those among forecasts."""

import re

import numpy as np

from obstream.formats.text.groups import Report
from obstream.formats.text.metar_groups import is_weather
from obstream.formats.text.pictures import A, Z, fits
from obstream.formats.text.splitting import Texts
from obstream.jit import lean_kernel
from obstream.model.columns import Array

_STATION, _TIME = re.compile(r"[A-Z][A-Z0-9]{3}"), re.compile(r"\d{6}Z?")
_ANY_TIME = re.compile(r"[\d/?]{5,7}Z")
_OPENING = re.compile(r"AUTO|COR|CC[A-Z]|RTD|NIL|RMK|CLR|SKC|\S{5,9}(KT|MPS)")
# A forecast's period of validity, in today's form and in that used until 2008.
_VALIDITY = re.compile(r"[0-3]\d[0-2]\d/[0-3]\d[0-2]\d|[0-3]\d[0-2]\d[0-2]\d")
_OBSERVED = re.compile(r"(COR )?\w{4} \d{6}Z .*?\bM?\d\d/\S* [QA]\d{4}\b")


def suspects(texts: Texts, rows: Array) -> Array:
    """Return the few of these rows in which `starts` or `is_forecast` may find something."""
    marked = np.zeros(len(rows), bool)
    _mark_times(texts.text, texts.starts, texts.spans.first[rows], texts.spans.stop[rows], marked)
    return np.asarray(rows[marked])


@lean_kernel
def _mark_times(text: bytes, starts: Array, first: Array, stop: Array, marked: Array) -> None:
    """Mark the reports with what may be a period of validity, or a further report's time."""
    for row in range(len(marked)):
        for group in range(first[row] + 1, stop[row]):
            at, place = starts[group], group - first[row]
            zulu = text[starts[group + 1] - 2] == Z and text[at] < A
            if (
                fits(text, at, b"dddd/dddd ")
                or (place > 1 and fits(text, at, b"dddddd "))
                or (place > 2 and (zulu or fits(text, at, b"NIL ")))
            ):
                marked[row] = True


def starts(report: Report) -> list[int]:
    """Find the further reports in one whose `=` is missing."""
    groups = report.groups
    first = 3 if groups[0] in ("COR", "AMD") else 2
    places: list[int] = []
    in_remarks = False
    for at, group in enumerate(groups[first + 1 :], first):
        in_remarks = in_remarks or groups[at] == "RMK"
        if (group[-1] in "ZL" or len(group) == 6) and _begins(groups[at : at + 5], in_remarks):
            corrected = groups[at - 1] == "COR" and not in_remarks and at > first
            places.append(at - corrected)
            in_remarks = False
    return places


def _begins(groups: list[str], in_remarks: bool) -> bool:
    """Tell whether these groups open a report. Remarks have times too: NEXT 161100Z."""
    station, time, *weather = groups
    if not in_remarks and _ANY_TIME.fullmatch(time):
        return True  # even if garbled, for what follows is not this aerodrome's weather
    if not _STATION.fullmatch(station):
        return False
    if time == "NIL":
        return not in_remarks
    return bool(_TIME.fullmatch(time)) and any(
        _OPENING.fullmatch(group) or _VALIDITY.fullmatch(group) or is_weather(group)
        for group in weather[: 3 if time[-1] == "Z" else 1]
    )


def is_forecast(report: Report) -> bool:
    """Tell a TAF by the period of validity that stands where a METAR has its wind."""
    groups = report.groups[report.groups[0] in ("COR", "AMD") :]
    if len(groups) < 3:
        return False
    timed = groups[1][-1] == "Z"
    return (timed or "/" in groups[1]) and bool(_VALIDITY.fullmatch(groups[1 + timed]))


def is_observation(report: Report) -> bool:
    """Tell a METAR among forecasts by its temperature and pressure."""
    return bool(_OBSERVED.match(" ".join(report.groups[:30]))) and not is_forecast(report)
