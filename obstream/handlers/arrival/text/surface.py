"""SYNOP, SHIP, BUOY and METAR reports as levels, with the conventions of their BUFR forms."""

import numpy as np

from obstream.formats.text import buoy, metar, synop
from obstream.formats.text import surface as names
from obstream.formats.text.parsed import one_by_one
from obstream.formats.text.surface import Surfaces, as_columns
from obstream.handlers.arrival.text.common import Form
from obstream.handlers.levels import Block, surface_blocks
from obstream.handlers.periods import PeriodData, period_blocks, station_details
from obstream.model.batch import Reports
from obstream.model.codes import CodeType
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.model.flags import REPORT_VERDICTS
from obstream.physics.atmosphere import standard_height
from obstream.physics.constants import GRAVITY

_LAYER = (V.CLOUD_LAYER_AMOUNT, V.CLOUD_LAYER_TYPE, V.CLOUD_LAYER_BASE)
_JUDGED = {
    names.POSITION_VERDICT: ("latitude", "longitude"),
    names.TIME_VERDICT: ("time",),
}


def _blocks(reports: Reports, rows: Array, parsed: Surfaces) -> list[Block]:
    columns, layers, owner, doubts = parsed
    missing = np.full(len(rows), np.nan)

    def given(name: V | str) -> Array:
        return columns.get(name, missing)

    pressure = given(names.STATION_PRESSURE)
    level, height = given(names.STANDARD_LEVEL), missing
    if names.HEIGHT_FIGURES in columns:
        height = _height(columns[names.HEIGHT_FIGURES], level, pressure, reports.altitude[rows])
    blocks = surface_blocks(
        reports,
        rows,
        {V.T2M: given(V.T2M)} | {name: columns[name] for name in columns if isinstance(name, V)},
        station_pressure=pressure,
        altimeter=given(names.ALTIMETER),
        barometer=missing,
        sea_level_pressure=given(names.SEA_LEVEL_PRESSURE),
        standard_level=level,
        geopotential=GRAVITY * height,
    )
    reports.correction[rows] += given(names.CORRECTED) > 0
    for name in _JUDGED.keys() & columns.keys():
        for judged in _JUDGED[name]:
            verdicts = np.nan_to_num(columns[name]).astype(np.int32)
            reports.rdb_flags[rows] |= verdicts << REPORT_VERDICTS[judged]
    if doubts:
        blocks[0] = blocks[0]._replace(doubts={v: d for v, d in doubts.items() if isinstance(v, V)})
        for at, name in enumerate((names.STATION_PRESSURE, names.SEA_LEVEL_PRESSURE), 1):
            if name in doubts:
                blocks[at] = blocks[at]._replace(doubts={V.SURFACE_PRESSURE: doubts[name]})
    station, anemometer = blocks[0].levels, given(names.ANEMOMETER_HEIGHT)
    details = station_details(anemometer, given(names.MAXIMUM_PERIOD))
    return [
        blocks[0]._replace(details=details),
        *blocks[1:],
        Block(station.take(owner), dict(zip(_LAYER, layers.T, strict=True))),
        *period_blocks(station, _over_periods(columns), anemometer),
    ]


def _over_periods(columns: dict[names.Key, Array]) -> PeriodData:
    if not (keys := sorted(key for key in columns if isinstance(key, tuple))):
        return PeriodData()
    table = np.array([columns[key] for key in keys])
    which, rows = np.isfinite(table).nonzero()
    variable, period = np.array([(key[0], key[1] or np.nan) for key in keys]).T.take(which, axis=1)
    return PeriodData(
        len(rows), station=rows, variable=variable, value=table[which, rows], period=period
    )


def _height(figures: Array, level: Array, pressure: Array, altitude: Array) -> Array:
    """Give a standard level the thousands that suit the station's own pressure and height."""
    anomaly = np.nan_to_num(altitude - standard_height(pressure))
    # So far off, the list or the pressure is wrong.
    expected = standard_height(level) + np.where(np.abs(anomaly) < 800, anomaly, 0)
    return figures + 1000 * np.rint((expected - figures) / 1000)


_SYNOP, _BUOY = (one_by_one(form.parse, as_columns) for form in (synop, buoy))
SYNOP = Form({"AAXX": 1, "OOXX": 0}, CodeType.LAND_MANUAL, _SYNOP, _blocks)
SHIP = Form({"BBXX": 0}, CodeType.SHIP, _SYNOP, _blocks)
BUOY = Form({"ZZYY": 0}, CodeType.DRIBU, _BUOY, _blocks)
METAR = Form({"METAR": 0, "SPECI": 0}, CodeType.METAR, metar.read, _blocks)
