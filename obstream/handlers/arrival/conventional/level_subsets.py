"""Reads the ascents that come with one subset for each level (the NWS's 309061 to 309066).

Each subset repeats the station and the launch, and then gives one level with its own clock time.
"""

import numpy as np

from obstream.handlers.arrival.conventional.entries import Entries, Spans
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.conventional.position import wrapped
from obstream.handlers.arrival.conventional.upper_air import Course, read_levels
from obstream.handlers.levels import Block
from obstream.model.batch import Reports
from obstream.model.codes import SONDES, Fragment
from obstream.model.columns import Array, among, run_starts
from obstream.model.flags import Significance
from obstream.model.times import from_calendar

# BUFR table 008041 says what the following elements describe.
_SECTION, _FLIGHT_LEVEL = 8041, 6
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_PLACE_AND_TIME = (*_CALENDAR, "latitude", "longitude")
_PLACE = Quantities(
    {name: [4001 + place] for place, name in enumerate(_CALENDAR)}
    | {"latitude": [5001], "longitude": [6001], "reason": [8040], "raw": [33007]}
)
# Table 008040. Its mandatory temperature and wind levels are significant levels of a TEMP.
_SIGNIFICANCE = {
    Significance.SURFACE: (20,),
    Significance.STANDARD: (14,),
    Significance.TROPOPAUSE: (24,),
    Significance.MAXIMUM_WIND: (29,),
    Significance.TEMPERATURE: (18, 21, 22, 23, 40, 41, 42),
    Significance.WIND: (27, 28, 30, 32),
}
_DELETED_BY_OPERATOR = 16
_TEMPERATURE, _RADIATION_CORRECTION, _UNCORRECTED = 12101, 2013, 0


class LevelSubsets:
    """The subsets that hold one level. Those of one ascent that follow each other are a report."""

    def __init__(self, entries: Entries, platform: Array, message: Array, identity: Array) -> None:
        self._entries = entries
        at, subset = entries.find(_SECTION, entries.spans)
        aloft = (entries.values[at] == _FLIGHT_LEVEL) & among(platform[subset], SONDES)
        at, subset = at[aloft], subset[aloft]
        alone = np.bincount(subset)[subset] == 1
        self._subset, self._start = subset[alone], at[alone]
        self._first = np.empty(0, np.int64)  # each report's first level
        self.continuing = np.zeros(len(platform), bool)
        """Marks the subsets that belong to the report of an earlier one."""
        if len(subset := self._subset):
            launch = _PLACE.pick(entries, Spans(entries.spans.start[subset], self._start))
            keys = (np.nan_to_num(launch[name], nan=-999) for name in _PLACE_AND_TIME)
            in_a_row = subset - np.arange(len(subset))
            begins = run_starts(in_a_row, message[subset], identity[subset], *keys)
            self._first = np.flatnonzero(begins)
            self.continuing[subset[~begins]] = True

    def leading(self, subset: Array) -> Array:
        """Mark those of these subsets with which a report begins."""
        leads = np.zeros(len(self.continuing), bool)
        leads[self._subset[self._first]] = True
        return leads[subset]

    def add_up(self, digests: Array) -> Array:
        """Return the subsets' digests, where a report's first stands for all its levels."""
        if len(self._first):
            digests = digests.copy()
            totals = np.add.reduceat(digests[self._subset], self._first)
            digests[self._subset[self._first]] = totals
        return digests

    def map_levels(self, reports: Reports, rows: Array) -> Block:
        """Return the levels of these reports, and mark each as a fragment of its ascent."""
        entries = self._entries
        spans = Spans(self._start, entries.spans.end[self._subset])
        report = np.repeat(rows, np.diff(self._first, append=len(self._subset)))
        picked = _PLACE.pick(entries, spans)
        raw = picked.has("raw")[self._first]
        reports.fragment[rows] = np.where(raw, Fragment.RAW, Fragment.PROCESSED)
        _hide_uncorrected(entries, spans)
        year, month, day, hour, minute, second = (picked[name] for name in _CALENDAR)
        time = from_calendar(year, month, day, hour, minute, np.nan_to_num(second))
        reasons = [among(picked["reason"], codes) for codes in _SIGNIFICANCE.values()]
        course = Course(
            np.select(reasons, [int(bit) for bit in _SIGNIFICANCE]),
            time - reports.time[report],
            picked["latitude"] - reports.latitude[report],
            (wrapped(picked["longitude"]) - reports.longitude[report] + 180) % 360 - 180,
        )
        kept = np.flatnonzero(picked["reason"] != _DELETED_BY_OPERATOR)
        course = Course(*(column[kept] for column in course))
        return read_levels(entries, spans.take(kept), reports, report[kept], course)


def _hide_uncorrected(entries: Entries, spans: Spans) -> None:
    """Blank the temperature without radiation correction, in a level that gives two."""
    at, level = entries.find(_TEMPERATURE, spans)
    uncorrected = (entries.codes[at - 1] == _RADIATION_CORRECTION) & (
        entries.values[at - 1] == _UNCORRECTED
    )
    corrected = np.isin(level, level[~uncorrected & np.isfinite(entries.values[at])])
    entries.values[at[uncorrected & corrected]] = np.nan
