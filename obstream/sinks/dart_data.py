"""Gives active data the type, level and unit that DART expects, and counts those that get none."""

from collections import Counter

import numpy as np

from obstream.config.dart import TYPES, DartSettings
from obstream.formats.obs_seq import DATUM, Vertical
from obstream.model.batch import Batch
from obstream.model.codes import AT_GROUND, CodeType, Coordinate, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, mixed
from obstream.model.flags import Status
from obstream.model.ordering import first_alike
from obstream.model.places import datum_places
from obstream.model.platforms import AT_SEA, PLATFORM_NUMBERS
from obstream.model.surface_level import is_at_sea_level, surface_rows
from obstream.model.variables import by_variable
from obstream.physics import humidity
from obstream.physics.atmosphere import altimeter_setting, standard_pressure
from obstream.physics.constants import GRAVITY, STANDARD_DENSITY
from obstream.physics.relative_humidity import water_factor

_PLATFORMS = {
    "RADIOSONDE": (Platform.TEMP, Platform.PILOT),
    "DROPSONDE": (Platform.DROPSONDE, Platform.DESCENT),
    "AIRCRAFT": (Platform.AIRCRAFT,),
    "ACARS": (),  # the aircraft of that code type
    "LAND_SFC": (Platform.SYNOP, Platform.METAR, Platform.GNSS),
    "MARINE_SFC": AT_SEA,
    "SAT": (Platform.AMV,),
    "PROFILER": (Platform.PROFILER,),
    "GPSRO": (Platform.OCCULTATION,),
}
_VARIABLES = {
    "u": (V.U, V.U10M),
    "v": (V.V, V.V10M),
    "temperature": (V.TEMPERATURE, V.T2M),
    "humidity": (V.SPECIFIC_HUMIDITY, V.RELATIVE_HUMIDITY, V.RH2M),
    "pressure": (V.SURFACE_PRESSURE,),
    "height": (V.GEOPOTENTIAL,),
    "refractivity": (V.REFRACTIVITY,),
}
# Sources and quantities are numbered from 1, so that 0 stands for what DART has no name for.
_SOURCE = {name: number for number, name in enumerate(_PLATFORMS, 1)}
_QUANTITY = {name: number for number, name in enumerate(_VARIABLES, 1)}
_SOURCE_OF = np.zeros(PLATFORM_NUMBERS, np.int8)
for _name, _platforms in _PLATFORMS.items():
    _SOURCE_OF[list(_platforms)] = _SOURCE[_name]
_QUANTITY_OF = by_variable(
    {v: _QUANTITY[name] for name, variables in _VARIABLES.items() for v in variables}, 0, np.int8
)
_NO_TYPE, _NOT_WANTED = 0, -1
_REJECTED = int(Status.REJECTED | Status.BLACKLISTED)
_RELATIVE = (V.RELATIVE_HUMIDITY, V.RH2M)
_VARIABLE_NAMES = {int(variable): variable.name.lower() for variable in V}
# A vessel that lies higher than this (m) is on a lake, and sea level is under its ground.
_HIGHEST_DECK_M = 60
# Pa or m. A far larger one would be printed as stars, at which DART stops.
_LARGEST_LEVEL = 1e9


def numbered_types(settings: DartSettings) -> dict[str, int]:
    """Return the number of each name that may be written."""
    names = dict.fromkeys(filter(None, map(settings.written_name, TYPES.values())))
    return {name: number for number, name in enumerate(names, 1)}


def sequence_data(batch: Batch, settings: DartSettings, left_out: Counter[str]) -> Array:
    """Return the active data that DART can take, as `DATUM` rows, and count the others by cause."""
    rows = np.flatnonzero(batch.data.status == int(Status.ACTIVE))
    quantity = _quantities(batch)[rows]
    types = _type_table(settings)[batch.spread(_sources(batch))[rows], quantity]
    untyped = np.bincount(batch.data.variable[rows[types == _NO_TYPE]])
    for variable in np.flatnonzero(untyped).tolist():
        left_out[f"no_type_for_{_VARIABLE_NAMES.get(variable, 'other')}"] += int(untyped[variable])
    left_out["type_not_wanted"] += int((types == _NOT_WANTED).sum())
    rows, quantity, types = rows[types > 0], quantity[types > 0], types[types > 0]
    if not len(rows):
        return np.empty(0, DATUM)

    data = _as_held(batch, rows)
    data["type"], data["is_refractivity"] = types, quantity == _QUANTITY["refractivity"]
    _convert_humidity(batch, rows, data)
    _convert_heights(batch, rows, data, quantity)
    is_pressure = quantity == _QUANTITY["pressure"]
    _place_on_surface(batch, rows, data, is_pressure)
    if settings.pressure == "altimeter":
        _convert_to_altimeter(data, is_pressure)

    reduced = (batch.data.variable[rows] == int(V.SURFACE_PRESSURE)) & is_at_sea_level(batch, rows)
    reports = batch.reports
    on_sea = among(reports.platform, AT_SEA) & (reports.altitude <= _HIGHEST_DECK_M)
    faults = {
        "sea_level_pressure": reduced & ~batch.spread(on_sea)[rows],
        "no_height": ~(np.abs(data["level"]) < _LARGEST_LEVEL),
        "not_convertible": ~np.isfinite(data["value"]),
        "no_error": ~(np.isfinite(data["error"]) & (data["error"] > 0)),
    }
    kept = np.ones(len(rows), bool)
    for cause, faulty in faults.items():
        left_out[cause] += int((faulty & kept).sum())
        kept &= ~faulty
    derived = reduced | among(batch.data.variable[rows], _RELATIVE)
    data = data[kept]
    once = _once(batch.owner()[rows[kept]], quantity[kept], data, derived[kept])
    left_out["other_form"] += len(data) - len(once)
    return data.take(once)


def _sources(batch: Batch) -> Array:
    is_acars = batch.reports.code_type == int(CodeType.ACARS)
    return np.where(is_acars, _SOURCE["ACARS"], _SOURCE_OF[batch.reports.platform])


def _quantities(batch: Batch) -> Array:
    """Return what each datum measures. A sounding's surface height stands for its pressure."""
    data = batch.data
    quantity: Array = _QUANTITY_OF.take(data.variable, mode="clip")
    surface = surface_rows(batch)
    surface = surface[~batch.spread(_has_rejected_pressure(batch))[surface]]
    quantity[surface[quantity[surface] == _QUANTITY["height"]]] = _QUANTITY["pressure"]
    quantity[(data.variable == int(V.GEOPOTENTIAL)) & np.isnan(data.pressure())] = 0
    return quantity


def _has_rejected_pressure(batch: Batch) -> Array:
    data = batch.data
    return batch.any((data.variable == int(V.SURFACE_PRESSURE)) & (data.status & _REJECTED > 0))


def _type_table(settings: DartSettings) -> Array:
    """Return the type's number for each source and quantity."""
    table = np.full((len(_SOURCE) + 1, len(_QUANTITY) + 1), _NO_TYPE, np.int16)
    numbers = numbered_types(settings)
    forms = {"pressure": "altimeter"} if settings.pressure == "altimeter" else {}
    for source, row in _SOURCE.items():
        for quantity, column in _QUANTITY.items():
            if usual := TYPES.get((source, forms.get(quantity, quantity))):
                name = settings.written_name(usual)
                table[row, column] = numbers[name] if name else _NOT_WANTED
    return table


def _as_held(batch: Batch, rows: Array) -> Array:
    """Return these data in obstream's own units, corrected for their bias."""
    held, data = batch.data, np.zeros(len(rows), DATUM)
    data["time"], data["latitude"], data["longitude"] = datum_places(batch, rows)
    data["level"] = held.level[rows]
    by_pressure = held.coordinate[rows] == int(Coordinate.PRESSURE)
    data["vertical"] = np.where(by_pressure, Vertical.PRESSURE, Vertical.HEIGHT)
    data["value"] = held.value[rows] - np.nan_to_num(held.bias[rows])
    data["error"] = held.final_error[rows]
    return data


def _convert_humidity(batch: Batch, rows: Array, data: Array) -> None:
    """Turn relative into specific humidity, without the help of any rejected value."""
    at = np.flatnonzero(among(batch.data.variable[rows], _RELATIVE))
    if not len(at):
        return
    held, rows, owner = batch.data, rows[at], batch.owner()[rows[at]]
    sound = Batch(batch.reports, held.only(("variable", "level_number")))
    sound.data.value = np.where(held.status & _REJECTED > 0, np.nan, held.value)
    aloft, screen = sound.beside(rows, V.TEMPERATURE, V.T2M)
    temperature = np.where(held.variable[rows] == int(V.RH2M), screen, aloft)

    # A station's data stand at its pressure, which the lists or the background may have rejected.
    doubted = _has_rejected_pressure(batch) & among(batch.reports.obs_type, AT_GROUND)
    by_height = data["vertical"][at] == Vertical.HEIGHT
    height = np.where(by_height, held.level[rows], batch.reports.altitude[owner])
    pressure = np.where(by_height | doubted[owner], standard_pressure(height), held.level[rows])

    over_water = water_factor(batch, rows)
    relative = np.maximum(data["value"][at], 0) * over_water
    saturation = humidity.saturation_ratio(temperature, pressure, over_water=True)
    data["value"][at] = humidity.specific_humidity(relative, saturation)
    data["error"][at] *= over_water * humidity.specific_humidity_slope(relative, saturation)


def _convert_heights(batch: Batch, rows: Array, data: Array, quantity: Array) -> None:
    """Turn a geopotential into a height, or on the ground into the pressure at that height."""
    geopotential = batch.data.variable[rows] == int(V.GEOPOTENTIAL)
    data["value"][geopotential] /= GRAVITY
    data["error"][geopotential] /= GRAVITY
    at = np.flatnonzero(geopotential & (quantity == _QUANTITY["pressure"]))
    data["value"][at], data["level"][at] = data["level"][at], data["value"][at]
    data["error"][at] *= GRAVITY * STANDARD_DENSITY


def _place_on_surface(batch: Batch, rows: Array, data: Array, is_pressure: Array) -> None:
    """Put a station's data at its altitude. A pressure keeps the height at which it holds."""
    owner = batch.owner()[rows]
    at_station = among(batch.reports.obs_type, AT_GROUND)[owner] & ~is_pressure
    data["level"][at_station] = batch.reports.altitude[owner[at_station]]
    data["vertical"][at_station | is_pressure] = Vertical.SURFACE


def _convert_to_altimeter(data: Array, is_pressure: Array) -> None:
    pressure, height, error = (data[name][is_pressure] for name in ("value", "level", "error"))
    setting = altimeter_setting(pressure, height)
    data["value"][is_pressure] = setting / 100
    data["error"][is_pressure] = (altimeter_setting(pressure + error, height) - setting) / 100


def _once(owner: Array, quantity: Array, data: Array, derived: Array) -> Array:
    """Return the rows that first give a report's quantity at a level and time, derived ones last.

    Only a product whose usage rules leave several forms active has others.
    """
    aloft = data["vertical"] != Vertical.SURFACE
    where = [data["vertical"].astype(np.int64), np.where(aloft, data["level"], 0.0)]
    keys = mixed([owner, quantity.astype(np.int64), *where, np.where(aloft, data["time"], 0)])
    order = np.argsort(derived, kind="stable")
    return np.sort(order[first_alike(keys[order]) == np.arange(len(order))])
