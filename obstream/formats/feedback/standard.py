"""Puts reports that did not come as one BUFR subset into the WMO template for their type."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.encoder import RaggedSheet, Sheet, message
from obstream.formats.bufr.tables import TableKey
from obstream.model.batch import Batch
from obstream.model.codes import CodeType, Coordinate, ObsType, Platform, PressureCode
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, groups_of, objects, run_starts
from obstream.model.flags import Significance, significance_of
from obstream.model.platforms import is_satellite, stand_in
from obstream.model.times import EPOCH, packed, unpacked
from obstream.physics.constants import GRAVITY
from obstream.physics.wind import direction_and_speed

_KEY = TableKey(33)
_MOST_LAYERS, _MOST_LEVELS = 254, 65534
# A message takes reports until it has about so many levels, which keeps it within BUFR's size.
_LEVELS_PER_MESSAGE, _LEVELS_PER_SUBSET = 100_000, 20
_WIGOS, _LONG_NAME = 301150, 1019
_AUTOMATIC = (CodeType.LAND_AUTOMATIC, CodeType.SHIP_AUTOMATIC)
# Oktas as BUFR's per cent; 113 is a sky that cannot be seen.
_COVER = np.array([0, 10, 25, 40, 50, 60, 75, 90, 100, 113, np.nan])
_ICING_FLAGS = np.array([np.nan, 8, 4, 12, 2, 10, *[np.nan] * 5])
_SURFACE = {
    10061: V.PRESSURE_TENDENCY,
    12101: V.T2M,
    12103: V.DEW_POINT_2M,
    11001: V.WIND_DIRECTION,
    11002: V.WIND_SPEED,
    20001: V.VISIBILITY,
    20003: V.PRESENT_WEATHER,
    20004: V.PAST_WEATHER,
    20062: V.GROUND_STATE,
    13013: V.SNOW_DEPTH,
    12113: V.GROUND_TEMPERATURE,
    12111: V.MAXIMUM_TEMPERATURE,
    13011: V.RAIN_6H,
    1012: V.SHIP_DIRECTION,
    1013: V.SHIP_SPEED,
    20031: V.ICE_THICKNESS,
    20032: V.ICING_RATE,
    22043: V.SURFACE_TEMPERATURE,
    22049: V.SURFACE_TEMPERATURE,
    22001: V.WAVE_DIRECTION,
    22011: V.WAVE_PERIOD,
    22021: V.WAVE_HEIGHT,
}
_LAYER = {20011: V.CLOUD_LAYER_AMOUNT, 20012: V.CLOUD_LAYER_TYPE, 20013: V.CLOUD_LAYER_BASE}
_ALOFT = (V.GEOPOTENTIAL, V.TEMPERATURE, V.DEW_POINT, V.U, V.V, V.WIND_DIRECTION, V.WIND_SPEED)
_IS_ALOFT = among(np.arange(max(_ALOFT) + 2), _ALOFT)
# The columns that the templates are filled from.
_HEADER = (
    *("count", "code_type", "identity", "wigos", "time", "latitude", "longitude", "altitude"),
    *("instrument", "flight_phase"),
)
_BODY = (
    *("variable", "value", "level_number", "coordinate", "level", "level_code", "sensor_height"),
    *("time_shift", "latitude_shift", "longitude_shift"),
)
_CLOUD_TYPES = {V.LOW_CLOUD_TYPE: 30, V.MIDDLE_CLOUD_TYPE: 20, V.HIGH_CLOUD_TYPE: 10}


class _Form:
    """A sheet that passes over the elements that its template lacks."""

    def __init__(self, batch: Batch, sheet: Sheet, levels: Array) -> None:
        """`levels` numbers the data's levels through the batch, or is -1."""
        self.batch, self.sheet, self.level_count = batch, sheet, int(levels.max(initial=-1)) + 1
        self._levels, self._owner = levels, batch.owner()
        # Backwards, so that of two data in one place the first is assigned last.
        variables = batch.data.variable
        self._rows = {int(variables[rows[0]]): rows[::-1] for rows in groups_of(variables)}
        self._nothing = np.full(len(batch), np.nan)

    def set(self, code: int, values: Array | float, occurrence: int = 0) -> None:
        """Fill in an element, if the template has it."""
        if code in self.sheet:
            self.sheet.set(code, values, occurrence)

    def copy(self, code: int, variable: V, where: Array | None = None) -> None:
        """Fill in an element with each report's first datum of a variable."""
        if variable in self._rows and code in self.sheet:
            self.sheet.set(code, self.one(variable, where))

    def set_levels(self, columns: dict[int, Array]) -> None:
        """Fill in those of these elements that the template's levels have."""
        assert isinstance(self.sheet, RaggedSheet)
        for code, values in columns.items():
            if code in self.sheet.levels:
                self.sheet.levels.set(code, values)

    def one(self, variable: V, where: Array | None = None, column: str = "value") -> Array:
        """Return each report's first datum of a variable."""
        values = self._nothing.copy()
        if (rows := self._rows.get(variable)) is not None:
            rows = rows if where is None else rows[where[rows]]
            values[self._owner[rows]] = getattr(self.batch.data, column)[rows]
        return values

    def by_level(self, variable: V | None, column: str = "value") -> Array:
        """Return each level's first datum of a variable, or of any."""
        values = np.full(self.level_count + 1, np.nan)  # the last place takes data on no level
        rows = slice(None, None, -1) if variable is None else self._rows.get(variable)
        if rows is not None:
            values[self._levels[rows]] = getattr(self.batch.data, column)[rows]
        return values[:-1]


def _number_levels(batch: Batch, member: Array, most: int) -> Array:
    """Number the levels of these data through the batch; the other data get -1."""
    levels, rows = _no_levels(batch), member.nonzero()[0]
    if len(rows):
        first = run_starts(batch.owner()[rows])
        begins = first | run_starts(batch.data.level_number[rows])
        number = begins.cumsum() - 1
        kept = number - np.maximum.accumulate(number * first) < most
        levels[rows] = np.where(kept, (begins & kept).cumsum() - 1, -1)
    return levels


def _layers(batch: Batch) -> Array:
    return _number_levels(batch, among(batch.data.variable, _LAYER.values()), _MOST_LAYERS)


def _upper_levels(batch: Batch) -> Array:
    return _number_levels(batch, _IS_ALOFT.take(batch.data.variable, mode="clip"), _MOST_LEVELS)


def _no_levels(batch: Batch) -> Array:
    return np.full(len(batch.data), -1)


def _fill_clouds(form: _Form) -> None:
    form.copy(20011, V.LOW_CLOUD_AMOUNT)
    form.copy(20013, V.CLOUD_BASE)
    for place, (variable, first) in enumerate(_CLOUD_TYPES.items()):
        form.set(20012, form.one(variable) + first, place)


def _fill_surface(form: _Form) -> None:
    code = form.batch.data.level_code
    at_station = code == int(PressureCode.STATION)
    at_sea_level = code == int(PressureCode.SEA_LEVEL)
    for element, variable in _SURFACE.items():
        form.copy(element, variable)
    _fill_clouds(form)
    form.set(2001, ~among(form.batch.reports.code_type, _AUTOMATIC))
    form.copy(10004, V.SURFACE_PRESSURE, at_station)
    form.set(7031, form.one(V.SURFACE_PRESSURE, at_station, "level"))
    form.copy(10051, V.SURFACE_PRESSURE, at_sea_level)
    form.set(7004, form.one(V.GEOPOTENTIAL, column="level"))
    form.set(10009, form.one(V.GEOPOTENTIAL) / GRAVITY)
    form.set(13003, np.where(np.isnan(form.one(V.DEW_POINT_2M)), form.one(V.RH2M) * 100, np.nan))
    for element, variable, table in (
        (20010, V.TOTAL_CLOUD, _COVER),
        (20033, V.ICING_CAUSE, _ICING_FLAGS),
    ):
        if element in form.sheet:
            form.set(element, table.take(np.fmin(form.one(variable), 10).astype(int), mode="clip"))
    # Above the water where the template can say so, or else above the ground.
    above = 7033 if 7033 in form.sheet else 7032
    if above in form.sheet and (before := form.sheet.count_before(above, 11001)):
        form.set(above, form.one(V.WIND_SPEED, column="sensor_height"), before - 1)
    if 13011 in form.sheet:
        form.set(4024, -form.one(V.RAIN_PERIOD), form.sheet.count_before(4024, 13011) - 1)
    if form.level_count:
        form.set_levels({element: form.by_level(variable) for element, variable in _LAYER.items()})


def _fill_flight(form: _Form) -> None:
    """Of a profile this gives the first level, whose time, place and height are the report's."""
    reports, first = form.batch.reports, form.batch.data.level_number == 0
    by_height = form.batch.total(first & (form.batch.data.coordinate == Coordinate.HEIGHT)) > 0
    form.set(7010, np.where(by_height, np.nan, reports.altitude))
    form.set(10053, np.where(by_height, reports.altitude, np.nan))
    form.set(8009, np.where(reports.flight_phase < 7, reports.flight_phase, np.nan))
    for element, variable in (
        (11001, V.WIND_DIRECTION),
        (11002, V.WIND_SPEED),
        (12101, V.TEMPERATURE),
    ):
        form.copy(element, variable, first)
    dew_point, specific = form.one(V.DEW_POINT, first), form.one(V.SPECIFIC_HUMIDITY, first)
    form.set(12103, dew_point)
    form.set(13002, np.where(np.isnan(dew_point), specific / (1 - specific), np.nan))


def _fill_profile(form: _Form) -> None:
    instrument = form.batch.reports.instrument
    form.set(2011, np.where(instrument > 0, instrument, np.nan))
    _fill_clouds(form)
    if not form.level_count:
        return
    level, coordinate = (form.by_level(None, name) for name in ("level", "coordinate"))
    pressure = np.where(coordinate == int(Coordinate.PRESSURE), level, np.nan)
    height = np.where(np.isnan(pressure), level, form.by_level(V.GEOPOTENTIAL) / GRAVITY)
    bits = significance_of(form.by_level(None, "level_code").astype(int), pressure)
    # Table 008042 starts like table 008001, but has a bit for humidity before that for wind.
    extended = (bits & ~int(Significance.WIND)) << 11 | (bits & int(Significance.WIND)) << 10
    speed = form.by_level(V.WIND_SPEED)
    from_components = direction_and_speed(form.by_level(V.U), form.by_level(V.V))
    columns = {
        **{7004: pressure, 7009: height, 10009: height, 8042: extended},
        **{12101: form.by_level(V.TEMPERATURE), 12103: form.by_level(V.DEW_POINT)},
        11001: np.where(np.isnan(speed), from_components[0], form.by_level(V.WIND_DIRECTION)),
        11002: np.where(np.isnan(speed), from_components[1], speed),
        4086: form.by_level(None, "time_shift"),
        5015: form.by_level(None, "latitude_shift"),
        6015: form.by_level(None, "longitude_shift"),
    }
    form.set_levels(columns)


class _Template(NamedTuple):
    descriptors: tuple[int, ...]
    category: int
    subcategory: int
    name: int  # the element for an identity that is no number
    levels: Callable[[Batch], Array]
    fill: Callable[[_Form], None]
    factors: tuple[int, ...] = ()  # the first replication factors, if it has no levels


_LAND = _Template((307080,), 0, 2, 1015, _layers, _fill_surface)
_SHIP = _Template((308009,), 1, 0, 1011, _layers, _fill_surface)
_BUOY = _Template((315008,), 1, 25, 1015, _no_levels, _fill_surface)
_TEMP = _Template((309052,), 2, 4, 1011, _upper_levels, _fill_profile)
_PILOT = _TEMP._replace(descriptors=(309050,), subcategory=1)
# Satellites' templates are too many and too particular; their data stand in the variables.
_SATELLITE = _Template((1015, 301011, 301013, 301021), 3, 255, 1015, _no_levels, lambda _: None)
_TEMPLATES = {
    Platform.PAOB: _LAND,
    Platform.SYNOP: _LAND,
    Platform.GNSS: _LAND,
    Platform.METAR: _LAND._replace(descriptors=(1063, 307080), subcategory=10, name=1063),
    Platform.SHIP: _SHIP,
    **dict.fromkeys((Platform.BUOY, Platform.BATHY, Platform.TESAC), _BUOY),
    Platform.AIRCRAFT: _Template((311010,), 4, 0, 1008, _no_levels, _fill_flight, (1,)),
    Platform.TEMP: _TEMP,
    Platform.DROPSONDE: _TEMP._replace(subcategory=7),
    Platform.DESCENT: _TEMP._replace(subcategory=14),
    Platform.PILOT: _PILOT,
    Platform.PROFILER: _PILOT._replace(subcategory=10),
}


def _template_of(platform: int) -> _Template:
    """Return a platform's template, or else that of one like it, with no sub-category."""
    if platform in _TEMPLATES:
        return _TEMPLATES[Platform(platform)]
    if not platform or is_satellite(platform):
        return _SATELLITE
    if alike := stand_in(platform, _TEMPLATES):
        return _TEMPLATES[alike]._replace(subcategory=255)
    return _SATELLITE._replace(category=255)


def standard_sources(batch: Batch, wanted: Array) -> tuple[Array, Array]:
    """Return a message for each of these reports, and its subset in that."""
    reports, plain = batch.reports, Batch(batch.reports.only(_HEADER), batch.data.only(_BODY))
    sources, subsets = np.empty(len(batch), object), np.zeros(len(batch), np.int32)
    heights = np.zeros(len(batch), int)
    if (pilot := reports.obs_type == int(ObsType.PILOT))[wanted].any():
        by_height = batch.total(batch.data.coordinate == int(Coordinate.HEIGHT))
        heights = pilot * ((by_height > 0) * 1 + (by_height == reports.count))
    long, wigos = np.strings.str_len(reports.identity) > 8, reports.wigos != b""
    forms = ((reports.platform.astype(int) * 3 + heights) * 2 + long) * 2 + wigos
    for rows in map(wanted.take, groups_of(forms[wanted])):
        first = rows[0]
        template = _template_of(int(reports.platform[first]))
        # A PILOT template has one kind of coordinate, the TEMP template both.
        descriptors = (template.descriptors, (309052,), (309051,))[heights[first]]
        descriptors = (_WIGOS,) * int(wigos[first]) + (_LONG_NAME,) * int(long[first]) + descriptors
        # A report has no more levels than data.
        sizes = reports.count[rows] * (template.levels is not _no_levels)
        sizes = np.minimum(np.maximum(sizes, _LEVELS_PER_SUBSET), _MOST_LEVELS)
        for sent in map(rows.take, groups_of(sizes.cumsum() // _LEVELS_PER_MESSAGE)):
            source = _encode(plain.take(sent), template, descriptors)
            sources[sent], subsets[sent] = objects([source]), np.arange(len(sent))
    return sources[wanted], subsets[wanted]


def _encode(batch: Batch, template: _Template, descriptors: tuple[int, ...]) -> bytes:
    levels, reports = template.levels(batch), batch.reports
    if (aloft := levels >= 0).any():
        counts = batch.total(aloft & run_starts(np.maximum.accumulate(levels)))
        sheet: Sheet = RaggedSheet(_KEY, descriptors, counts)
    else:
        sheet = Sheet(_KEY, descriptors, len(batch), template.factors)
    form = _Form(batch, sheet, levels)
    for code, values in enumerate(unpacked(*packed(reports.time)), 4001):
        form.set(code, values)
    for code, values in ((5001, reports.latitude), (6001, reports.longitude)):
        form.set(code, values)
        form.set(code + 1, values)
    form.set(7030, reports.altitude)
    _fill_identity(form, template)
    template.fill(form)
    labels = {"category": template.category, "subcategory": template.subcategory}
    return message(_KEY, descriptors, form.sheet.pack(), len(batch), EPOCH, **labels)


def _fill_identity(form: _Form, template: _Template) -> None:
    identity, wigos = form.batch.reports.identity, form.batch.reports.wigos
    length = np.strings.str_len(identity)
    numeric = np.strings.isdigit(identity) & (length <= 7) & (length >= 5)
    number = np.where(numeric, np.where(numeric, identity, b"0").astype(float), np.nan)
    form.set(1087, number)
    form.set(1001, np.where(length == 5, number // 1000, np.nan))
    form.set(1002, np.where(length == 5, number % 1000, np.nan))
    numbered = numeric & ((1087 in form.sheet) | ((length == 5) & (1001 in form.sheet)))
    form.set(_LONG_NAME, identity)
    if (named := ~numbered & (length <= 8)).any():
        form.set(template.name, np.where(named, identity, b""))
    if 1128 in form.sheet:
        for code in (1125, 1126, 1127):
            figure, _, wigos = np.strings.partition(wigos, b"-")
            form.set(code, np.where(np.strings.isdigit(figure), figure, b"nan").astype(float))
        form.set(1128, wigos)
