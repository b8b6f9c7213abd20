"""The group MetaData of each observation space. A missing number is NaN."""

from collections.abc import Callable

import numpy as np

from obstream.config import Settings
from obstream.formats import networks
from obstream.formats.ioda.selection import Locations
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import Coordinate
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among
from obstream.model.flags import DatumEvent
from obstream.physics.atmosphere import standard_pressure
from obstream.physics.constants import GRAVITY
from obstream.physics.sun import solar_elevation

Table = dict[str, Array]
_NO_PHASE = 7
_SCATTEROMETER_WIND_M = 10.0
# These always see the ground at one angle, which their messages leave out.
_CONICAL_ZENITH = {"ssmi": 53.1, "ssmis": 53.1}


def metadata(at: Locations, settings: Settings) -> Table:
    """Return the columns that describe each location."""
    latitude = at.header("latitude") + np.nan_to_num(at.leading("latitude_shift"))
    longitude = at.header("longitude") + np.nan_to_num(at.leading("longitude_shift"))
    received_ms = at.header("received_ms")
    table = {
        "dateTime": at.header("time")
        + np.rint(np.nan_to_num(at.leading("time_shift"))).astype(int),
        "latitude": latitude.clip(-90, 90),
        "longitude": _from_0_to_360(longitude),
        "sequenceNumber": at.header("number"),
        "dataReceiptTime": np.where(received_ms == NO_RECEIPT, np.nan, received_ms // 1000),
        **_BY_SPACE[at.space](at),
    }
    if at.space == "satwind":
        with_forecast = settings.motion_winds.indicator == "with_forecast"
        table["qiWithForecast" if with_forecast else "qiWithoutForecast"] = at.header("quality")
    return table


def _from_0_to_360(degrees: Array) -> Array:
    rounded = (degrees % 360).astype(np.float32)
    return np.where(rounded == 360, 0, rounded)


def _station(at: Locations) -> Table:
    identity, wigos = at.batch.reports.identity, at.batch.reports.wigos
    wigos = np.where(wigos == b"", networks.wigos_identifiers(identity), wigos)
    return {
        "stationIdentification": at.texts(identity),
        "stationWIGOSId": at.texts(wigos),
        "stationElevation": at.header("altitude"),
        "observationTypeNum": at.header("code_type"),
    }


def _either(*choices: Array) -> Array:
    """Return the first of these that is known."""
    return np.select([np.isfinite(choice) for choice in choices], choices, np.nan)


def _level(at: Locations) -> tuple[Array, Array, Array]:
    """Return each location's pressure and height as observed, and its barometer's height."""
    data, at_barometer = at.batch.data, at.is_station_pressure()
    aloft = data.variable != V.SURFACE_PRESSURE
    barometer = at.sound(data.level, at_barometer)
    geopotential = at.sound(data.value, data.variable == V.GEOPOTENTIAL) / GRAVITY
    height = at.sound(data.level, aloft & (data.coordinate == Coordinate.HEIGHT))
    pressure = _either(at.sound(data.pressure(), aloft), at.sound(data.value, at_barometer))
    return pressure, _either(barometer, geopotential, height), barometer


def _surface(at: Locations) -> Table:
    data = at.batch.data
    pressure, height, barometer = _level(at)
    # The station's level is its reported pressure, even if a check has rejected that.
    standard_level = at.leading("variable") == V.GEOPOTENTIAL
    pressure = np.where(standard_level, pressure, at.sound(data.value, at.is_station_pressure()))
    mast = at.sound(data.sensor_height, among(data.variable, (V.U10M, V.WIND_SPEED)))
    return _station(at) | {
        "stationElevation": _either(at.header("altitude"), barometer),
        "height": _either(height, at.header("altitude")),
        "pressure": pressure,
        "sensorThermoHeight": at.sound(data.sensor_height, data.variable == V.T2M),
        "sensorMomentumHeight": mast,
    }


def _aloft(at: Locations) -> Table:
    pressure, height, _ = _level(at)
    estimated = np.isnan(pressure)
    pressure[estimated] = standard_pressure(height[estimated])
    if at.space != "aircraft":  # a flight level is a measured pressure
        estimated |= at.leading("events") & DatumEvent.PRESSURE_FROM_HEIGHT > 0
    return {"pressure": pressure, "height": height, "pressureFromHeight": estimated}


def _profiler(at: Locations) -> Table:
    return _station(at) | _aloft(at)


def _sondes(at: Locations) -> Table:
    sonde = at.header("instrument")
    return _profiler(at) | {
        "releaseTime": at.header("launch_time"),
        "instrumentIdentifier": np.where(sonde > 0, sonde, np.nan),
    }


def _aircraft(at: Locations) -> Table:
    identity, flight = at.batch.reports.identity, at.batch.reports.flight_number
    phase, level = at.header("flight_phase"), _aloft(at)
    return level | {
        "height": _either(level["height"], at.header("altitude")),
        "stationIdentification": at.texts(identity),
        "observationTypeNum": at.header("code_type"),
        "aircraftFlightNumber": at.texts(flight),
        "aircraftTailNumber": at.texts(np.where(identity == flight, b"", identity)),
        "aircraftFlightPhase": np.where(phase == _NO_PHASE, np.nan, phase),
    }


def _zenith_delays(at: Locations) -> Table:
    antenna = _either(at.header("altitude"), at.leading("level"))
    return _station(at) | {"stationElevation": antenna, "height": antenna}


def _satellite(at: Locations) -> Table:
    return {"satelliteIdentifier": networks.numbers(at.header("identity"))}


def _motion_winds(at: Locations) -> Table:
    return _satellite(at) | {
        "pressure": at.leading("level"),
        "windComputationMethod": at.header("wind_method"),
        "sensorCentralFrequency": at.header("frequency"),
        "sensorZenithAngle": at.header("satellite_zenith"),
    }


def _scatterometer(at: Locations) -> Table:
    return _satellite(at) | {
        "height": np.full(len(at), _SCATTEROMETER_WIND_M),
        "stationElevation": np.zeros(len(at)),
        "sensorScanPosition": at.header("scan_position"),
    }


def _occultations(at: Locations) -> Table:
    bending, level = at.leading("variable") == V.BENDING_ANGLE, at.leading("level")
    impact = np.where(bending, level, np.nan)
    radius, undulation = at.leading("second_level"), at.header("altitude")
    return _satellite(at) | {
        "impactParameterRO": impact,
        "impactHeightRO": impact - radius - undulation,
        "earthRadiusCurvature": radius,
        "geoidUndulation": undulation,
        "height": np.where(bending, np.nan, level),
        "sensorAzimuthAngle": _from_0_to_360(at.leading("azimuth")),
        "satelliteTransmitterId": at.header("transmitter"),
        "satelliteConstellationRO": at.header("constellation"),
    }


def _radiances(at: Locations) -> Table:
    zenith, sun = at.header("satellite_zenith"), at.header("solar_elevation")
    zenith[np.isnan(zenith)] = _CONICAL_ZENITH.get(at.batch.reports.group(), np.nan)
    if np.isnan(sun).any():
        sun = _either(sun, solar_elevation(*map(at.header, ("time", "latitude", "longitude"))))
    # CRTM's operator turns an azimuth outside 0 to 360 into 0.
    return _satellite(at) | {
        "sensorZenithAngle": zenith,
        "sensorAzimuthAngle": _from_0_to_360(at.header("satellite_azimuth")),
        "sensorViewAngle": at.header("scan_angle"),
        "solarZenithAngle": 90 - sun,
        "solarAzimuthAngle": _from_0_to_360(at.header("solar_azimuth")),
        "sensorScanPosition": at.header("scan_position"),
        "scanLineNumber": at.header("scan_line"),
    }


_BY_SPACE: dict[str, Callable[[Locations], Table]] = {
    "sfc": _surface,
    "sfcship": _surface,
    "sondes": _sondes,
    "profiler": _profiler,
    "aircraft": _aircraft,
    "gnssgb": _zenith_delays,
    "satwind": _motion_winds,
    "scatwind": _scatterometer,
    "gnssro": _occultations,
    "radiances": _radiances,
}
