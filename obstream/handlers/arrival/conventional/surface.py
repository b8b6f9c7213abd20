"""What stations, ships and buoys observe at the surface."""

import numpy as np

from obstream.handlers.arrival.conventional.anemometer import anemometer_height
from obstream.handlers.arrival.conventional.entries import Entries, Spans
from obstream.handlers.arrival.conventional.periods import Qualified
from obstream.handlers.arrival.conventional.places import (
    DEPTH,
    HEIGHT,
    PERIOD,
    Context,
    Place,
    Quantities,
)
from obstream.handlers.levels import Block, Levels, surface_blocks
from obstream.handlers.periods import period_blocks, station_details
from obstream.model.batch import Reports
from obstream.model.codes import AT_SEA, ObsType, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, run_starts
from obstream.physics.constants import GRAVITY, KILOMETRE_PER_HOUR, KNOT, ZERO_CELSIUS

# The upper limits admit the sensors of ships and oil platforms.
_SCREEN = Context(HEIGHT, 2, usual=(1, 3), allowed=(0.5, 100))
_MAST = Context(HEIGHT, 10, usual=(2, 30), allowed=(0.1, 300))
_SEA_SURFACE = Context(DEPTH, 0, usual=(0, 10), allowed=(0, 10))
_SIX_HOURS = Context(PERIOD, 6, usual=(6, 6), allowed=(6, 6), needed=True)
_DAYTIME = Context(PERIOD, 12, usual=(12, 24), allowed=(12, 24), needed=True)


def _in(context: Context, *codes: int, factor: float = 1, offset: float = 0) -> list[Place | int]:
    return [Place(code, context, factor, offset) for code in codes]


_AS_REPORTED: dict[V, list[Place | int]] = {
    V.T2M: [*_in(_SCREEN, 12101, 12001), 12104, 12004, *_in(_SCREEN, 12023, offset=ZERO_CELSIUS)],
    V.DEW_POINT_2M: [
        *_in(_SCREEN, 12103, 12003),
        *(12106, 12006),
        *_in(_SCREEN, 12024, offset=ZERO_CELSIUS),
    ],
    V.RH2M: _in(_SCREEN, 13003, 13009, factor=0.01),
    V.WIND_SPEED: [
        *(11012, Place(11002, _MAST)),
        *(Place(11084, _MAST, KNOT), Place(11083, _MAST, KILOMETRE_PER_HOUR)),
    ],
    V.SURFACE_TEMPERATURE: [*_in(_SEA_SURFACE, 22043, 22042, 22049, 22045), 12161, 12061],
    V.PRESSURE_TENDENCY: [10061],
    V.VISIBILITY: [20001, 20060],
    V.PRESENT_WEATHER: [20003],
    V.PAST_WEATHER: [20004],
    V.TOTAL_CLOUD: [20010],
    V.SNOW_DEPTH: [13013],
    V.GROUND_STATE: [20062],
    V.GROUND_TEMPERATURE: [12113, 12013],
    V.ICING_RATE: [20032],
    V.ICE_THICKNESS: [20031],
    V.ICING_CAUSE: [20033],
    V.RAIN_6H: [13021, Place(13011, _SIX_HOURS)],
    V.SNOWFALL_6H: [Place(13012, _SIX_HOURS)],
    V.MAXIMUM_TEMPERATURE: [12114, 12014, *_in(_DAYTIME, 12111, 12011), 12116, 12016],
    V.SHIP_SPEED: [1013, 1014],
    V.SHIP_DIRECTION: [1012],
    V.WAVE_HEIGHT: [22021, 22070, 22022],
    V.WAVE_PERIOD: [22011, 22074, 22012],
    V.WAVE_DIRECTION: [22001, 22076, 22002],
}
_NAMES = [(variable, variable.name) for variable in _AS_REPORTED]
_SURFACE = Quantities(
    {variable.name: places for variable, places in _AS_REPORTED.items()}
    | {
        "station_pressure": [10004],
        "sea_level_pressure": [10051],
        "altimeter": [10052],
        "barometer": [7031],
        "standard_level": [7004],
        "geopotential": [Place(10009, factor=GRAVITY), 10008, 10003],
        "phenomenon": [20192],  # ECMWF's own
    }
)
# Above these, a code figure says that nothing was observed. A course of 509 is unknown.
_HIGHEST_CODE = {
    V.SHIP_DIRECTION: 360,
    V.WAVE_DIRECTION: 360,
    V.PRESENT_WEATHER: 499,
    V.PAST_WEATHER: 19,
    V.GROUND_STATE: 19,
    V.ICING_RATE: 4,
}
# The flags of BUFR table 020033 (spray, fog, rain) as figures of code table 1751.
_ICING_CAUSES = {8: 1, 4: 2, 12: 3, 2: 4, 10: 5}
# Where each family of cloud types starts in BUFR table 020012.
_CLOUD_FAMILIES = {V.HIGH_CLOUD_TYPE: 10, V.MIDDLE_CLOUD_TYPE: 20, V.LOW_CLOUD_TYPE: 30}
_AMOUNT, _TYPE, _BASE, _TOP = 20011, 20012, 20013, 20014
_OVER_A_PERIOD = (V.RAIN_6H, V.MAXIMUM_TEMPERATURE)
_QUALIFIED = (V.T2M, V.DEW_POINT_2M, V.RH2M, *_OVER_A_PERIOD)
_ALOFT = (ObsType.TEMP, ObsType.PILOT)  # a launch site has only the CMA's data


def map_surface(
    entries: Entries, spans: Spans, reports: Reports, rows: Array, from_ecmwf: Array
) -> tuple[list[Block], Array]:
    """Return these reports' data, and which of them have a place for any."""
    picked = _SURFACE.pick(entries, spans)
    values = {variable: picked[name] for variable, name in _NAMES}
    chosen = {variable: picked.entry[name] for variable, name in _NAMES}
    chosen[V.WIND_DIRECTION] = entries.entry_near(
        chosen[V.WIND_SPEED], spans, (11001, 11011), (-1, 1, -2, -3, -4, -5, -6)
    )
    values[V.WIND_DIRECTION] = entries.values[chosen[V.WIND_DIRECTION]]
    _recode(values)
    group = np.where(from_ecmwf & (picked["phenomenon"] < 10000), picked["phenomenon"], np.nan)
    values[V.PHENOMENON], values[V.PHENOMENON_DETAIL] = np.divmod(group, 100)
    clouds, layer_span, layers = _clouds(entries, spans)

    pressure = np.where(
        np.isnan(picked["station_pressure"]),
        picked.entry["altimeter"],
        picked.entry["station_pressure"],
    )
    blocks = surface_blocks(
        reports,
        rows,
        values | clouds,
        station_pressure=picked["station_pressure"],
        altimeter=picked["altimeter"],
        barometer=picked["barometer"],
        sea_level_pressure=picked["sea_level_pressure"],
        standard_level=picked["standard_level"],
        geopotential=picked["geopotential"],
    )
    sources = (
        chosen,
        {V.SURFACE_PRESSURE: pressure},
        {V.SURFACE_PRESSURE: picked.entry["sea_level_pressure"]},
        {V.GEOPOTENTIAL: picked.entry["geopotential"]},
    )
    blocks = [b._replace(doubts=entries.doubts(s)) for b, s in zip(blocks, sources, strict=True)]
    station: Levels = blocks[0].levels
    has_place = picked.has(*(name for name in picked.entry if name != "barometer"))
    blocks.append(Block(station.take(layer_span), layers))

    anemometer = anemometer_height(entries, spans, chosen[V.WIND_SPEED], reports, rows)
    qualified = Qualified(entries, spans, among(reports.platform[rows], AT_SEA))
    held = {variable: qualified.rows(chosen[variable]) for variable in _QUALIFIED}
    details = station_details(anemometer, qualified.period[held[V.MAXIMUM_TEMPERATURE]])
    details |= {(v, "sensor_height"): qualified.sensor_height[at] for v, at in held.items()}
    details |= {(v, "time_shift"): qualified.time_shift[held[v]] for v in _OVER_A_PERIOD}
    # Relative humidity is derived from the dew point where there is one.
    details[V.RH2M, "sensor_height"] = qualified.sensor_height[
        np.where(held[V.DEW_POINT_2M] >= 0, held[V.DEW_POINT_2M], held[V.RH2M])
    ]
    blocks[0] = blocks[0]._replace(details=details)
    beyond = qualified.beyond_cma(held, reports.platform[rows] == Platform.METAR)
    beyond = beyond.take(~among(reports.obs_type[rows], _ALOFT)[beyond.station])
    has_place[beyond.station] = True
    return [*blocks, *period_blocks(station, beyond, anemometer)], has_place


def _recode(values: dict[V, Array]) -> None:
    """Turn BUFR's special values and code tables into the CMA's."""
    for variable, highest in _HIGHEST_CODE.items():
        values[variable] = _up_to(values[variable], highest)
    # -0.1 mm of rain and -0.01 m of snow are a trace; -0.02 m is snow in patches.
    values[V.RAIN_6H] = np.maximum(values[V.RAIN_6H], 0)
    values[V.RAIN_PERIOD] = np.where(np.isnan(values[V.RAIN_6H]), np.nan, 6)
    for variable in (V.SNOW_DEPTH, V.SNOWFALL_6H):
        values[variable] = np.where(values[variable] > -0.015, values[variable].clip(0), np.nan)
    cover = values[V.TOTAL_CLOUD]
    oktas = np.where(cover < 100, np.rint(cover * 0.08).clip(1, 7), np.where(cover > 100, 9, 8))
    values[V.TOTAL_CLOUD] = np.where(cover <= 113, oktas * (cover != 0), np.nan)
    flags, values[V.ICING_CAUSE] = values[V.ICING_CAUSE], np.full(len(cover), np.nan)
    for flag, figure in _ICING_CAUSES.items():
        values[V.ICING_CAUSE][flags == flag] = figure


def _up_to(values: Array, highest: int) -> Array:
    return np.where(values <= highest, values, np.nan)


def _clouds(entries: Entries, spans: Spans) -> tuple[dict[V, Array], Array, dict[V, Array]]:
    """Return each span's general cloud group, then the span and the data of each single layer."""
    at, span = entries.find(_AMOUNT, spans)
    if not len(at):
        return {}, span, {}
    within = spans.take(span)
    after = at + np.arange(1, 5)[:, None]
    after[after >= within.end] = -1
    codes = entries.codes[after]
    amount = _up_to(entries.values[at], 9)
    base = entries.near(at, within, (_BASE,), (1, 2, 3))
    # The general group has three cloud types. A layer with a top lies below the station.
    general = (codes[1] == _TYPE) & (codes[2] == _TYPE)
    layer = ~general & (codes[1] != _TOP)

    first = np.flatnonzero(general)
    first = first[run_starts(span[first])]  # of each span
    per_group = {V.LOW_CLOUD_AMOUNT: amount[first], V.CLOUD_BASE: base[first]}
    types = [
        np.where(code[first] == _TYPE, entries.values[entry[first]], np.nan)
        for entry, code in zip(after, codes, strict=True)
    ]
    for variable, lowest in _CLOUD_FAMILIES.items():
        per_group[variable] = np.full(len(first), np.nan)
        for figure in (given - lowest for given in types):
            per_group[variable] = np.where(
                (figure >= 0) & (figure <= 9), figure, per_group[variable]
            )
    groups = {variable: np.full(len(spans.start), np.nan) for variable in per_group}
    for variable, values in per_group.items():
        groups[variable][span[first]] = values

    layers = {
        V.CLOUD_LAYER_AMOUNT: amount,
        V.CLOUD_LAYER_TYPE: _up_to(entries.near(at, within, (_TYPE,), (1, 2)), 9),
        V.CLOUD_LAYER_BASE: base,
    }
    return groups, span[layer], {variable: values[layer] for variable, values in layers.items()}
