"""Finds BUFR's amounts and extremes with their periods, and the heights of sensors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from obstream.handlers.arrival.conventional.entries import ELEMENT_CODES, Entries, Spans
from obstream.handlers.periods import PeriodData
from obstream.jit import lean_kernel
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, run_starts
from obstream.physics.constants import KILOMETRE_PER_HOUR, KNOT

# A height belongs to the first kind of sensor that follows it, since some templates never cancel.
_NO_SENSOR, _SCREEN, _GAUGE, _MAST, _QUALIFIER = range(1, 6)


class _Element(NamedTuple):
    variable: int
    sensor: int = _NO_SENSOR
    hours: float = np.nan  # if the element's name gives the period
    factor: float = 1  # to SI


def _daily_and_other(variable: V, daily: int, *others: int) -> dict[int, _Element]:
    return {daily: _Element(variable, hours=24), **dict.fromkeys(others, _Element(variable))}


def _extremes(variable: V, *pairs: tuple[int, int]) -> dict[int, _Element]:
    return {
        code: _Element(variable, _SCREEN, hours)
        for hours, pair in zip((np.nan, 12, 24), pairs, strict=True)
        for code in pair
    }


_ELEMENTS = {
    13011: _Element(V.PRECIPITATION, _GAUGE),
    **{
        code: _Element(V.PRECIPITATION, _GAUGE, hours)
        for code, hours in enumerate((1, 3, 6, 12, 24), 13019)
    },
    **_extremes(V.MAXIMUM_TEMPERATURE, (12111, 12011), (12114, 12014), (12116, 12016)),
    **_extremes(V.MINIMUM_TEMPERATURE, (12112, 12012), (12115, 12015), (12117, 12017)),
    11041: _Element(V.GUST_SPEED, _MAST),
    11085: _Element(V.GUST_SPEED, _MAST, factor=KILOMETRE_PER_HOUR),
    11086: _Element(V.GUST_SPEED, _MAST, factor=KNOT),
    11043: _Element(V.GUST_DIRECTION, _MAST),
    14031: _Element(V.SUNSHINE, factor=60),
    14032: _Element(V.SUNSHINE, factor=3600),
    **_daily_and_other(V.LONG_WAVE_RADIATION, 14001, 14002),
    **_daily_and_other(V.SHORT_WAVE_RADIATION, 14003, 14004),
    **_daily_and_other(V.NET_RADIATION, 14015, 14016),
    **_daily_and_other(V.GLOBAL_RADIATION, 14020, 14021, 14028),
    **_daily_and_other(V.DIFFUSE_RADIATION, 14022, 14023, 14029),
    **_daily_and_other(V.DIRECT_RADIATION, 14024, 14025, 14030),
    # These are wanted only for their heights.
    **dict.fromkeys((12101, 12001, 12023, 12103, 12003, 12024, 13003, 13009), _Element(0, _SCREEN)),
    11002: _Element(0, _MAST),
    **dict.fromkeys((4014, 4015, 4024, 4025, 4026, 7032, 7033, 8023), _Element(0, _QUALIFIER)),
}
_ROW = np.zeros(ELEMENT_CODES, np.uint8)
_ROW[list(_ELEMENTS)] = range(len(_ELEMENTS))
_VARIABLE, _SENSOR_OF_ROW, _HOURS, _FACTOR = np.array(list(_ELEMENTS.values())).T.copy()
_SENSOR = np.zeros(ELEMENT_CODES, np.uint8)
_SENSOR[list(_ELEMENTS)] = _SENSOR_OF_ROW
# A report may give these twice, downward and upward, and only the sign tells which is which.
_TWO_WAY = (V.LONG_WAVE_RADIATION, V.SHORT_WAVE_RADIATION)
_METAR_GUST_S = 600


class Qualified:
    """The values of some stations' spans that have a period or a sensor's height."""

    def __init__(self, entries: Entries, spans: Spans, afloat: Array) -> None:
        room = len(entries.codes)
        places, facts = np.empty((2, room), np.int64), np.empty((3, room), np.float32)
        size = _scan(entries.codes, entries.values, *spans, afloat, _SENSOR, places, facts)
        # As in `Entries`, index -1 stands for none.
        places[:, size], facts[:, size] = -1, np.nan
        self._entries, (self._at, self._span) = entries, places[:, :size]
        self._row = _ROW.take(entries.codes[self._at])
        self.period, self.time_shift, self.sensor_height = facts[:, : size + 1]
        named = np.flatnonzero(np.isfinite(_HOURS).take(self._row))
        self.period[named], self.time_shift[named] = _HOURS[self._row[named]] * 3600, np.nan

    def rows(self, chosen: Array) -> Array:
        """Return the row of each of these entries, or -1."""
        if not len(self._at):
            return np.full(len(chosen), -1)
        rows = self._at[:-1].searchsorted(chosen)
        return np.where(self._at[rows] == chosen, rows, -1)

    def beyond_cma(self, in_cma: Mapping[V, Array], metar: Array) -> PeriodData:
        """Return each measurement once, unless it is among the rows that the CMA holds."""
        if not len(rows := np.flatnonzero((_VARIABLE > 0).take(self._row))):
            return PeriodData()
        held = np.zeros(len(self.period), bool)
        held[np.concatenate(list(in_cma.values()))] = True
        element, at = self._row[rows], self._at[rows]
        data = PeriodData(
            len(rows),
            station=self._span[rows],
            variable=_VARIABLE[element],
            value=self._entries.values[at] * _FACTOR[element],
            period=self.period[rows],
            time_shift=self.time_shift[rows],
            sensor_height=self.sensor_height[rows],
            doubt=self._entries.doubts({"all": at}).get("all", 0),
        )
        gust = metar[data.station] & (data.variable == int(V.GUST_SPEED))
        data.period[gust & np.isnan(data.period)] = _METAR_GUST_S
        rain = data.variable == int(V.PRECIPITATION)
        data.value[rain] = data.value[rain].clip(0)  # -0.1 is a trace

        upward = among(data.variable, _TWO_WAY) & (data.value < 0)
        kind = (data.station << 16 | data.variable) << 1 | upward
        when = np.fmax(data.period, 0) - 2.0**24 * np.fmin(data.time_shift, 0).astype(float)
        order = np.lexsort((~held[rows], when, kind))
        first = order[run_starts(kind[order], when[order])]
        return data.take(first[~held[rows[first]]])


@lean_kernel
def _scan(
    codes: Array,
    values: Array,
    starts: Array,
    ends: Array,
    afloat: Array,
    sensors: Array,
    places: Array,
    facts: Array,
) -> int:
    """Note the entry, span, period, its end and the height of each value. Return their number."""
    size = 0
    for span in range(len(starts)):
        period = end = height = before = np.nan
        holder, period_at, statistic, series = 0, -2, False, False
        for at in range(starts[span], ends[span]):
            code = codes[np.uint64(at)]
            sensor = sensors[np.uint32(code)]
            if sensor == 0:
                continue
            value = values[np.uint64(at)]
            if sensor != _QUALIFIER:
                if holder == 0 and sensor != _NO_SENSOR:
                    holder = sensor
                if not (np.isnan(value) or statistic or series):
                    places[0, size], places[1, size] = at, span
                    facts[0, size] = period if period > 0 else np.nan
                    facts[1, size] = end if end < 0 < period else np.nan
                    facts[2, size] = height if holder == sensor else np.nan
                    size += 1
            elif 4024 <= code <= 4026:
                seconds = abs(value) * (3600 if code == 4024 else 60 if code == 4025 else 1)
                if at != period_at + 1:
                    period, end = seconds, 0.0
                elif not np.isnan(seconds):  # two in a row are a period's start and end
                    period, end = abs(before - seconds), -min(before, seconds)
                before, period_at = seconds, at
                series &= seconds > 0  # a cancelled period ends it
            elif code == 8023:
                statistic = not np.isnan(value)
            elif code < 4024:
                series = abs(value) > 0  # what follows a time increment is of other times
            else:
                if holder:
                    holder, height = 0, np.nan
                if code == (7033 if afloat[span] else 7032):
                    height = value if value > 0 else np.nan
    return size
