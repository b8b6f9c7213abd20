"""Motion winds (310077) from geostationary images, and AMSU-A (310009) from polar orbits."""

from collections.abc import Iterator

import numpy as np

from obstream.formats.bufr.encoder import Sheet
from obstream.model.columns import Array
from obstream.physics.constants import IFS_EARTH_RADIUS
from obstream.physics.sun import solar_elevation
from obstream.simulate import geography
from obstream.simulate.batch import TABLES, Batch, Channel, Slip, bulletin_starts, write_time
from obstream.simulate.world import World

_WINDS, _AMSUA = (310077,), (310009,)
_WIND_CHANNEL = Channel("IUCX", geography.WASHINGTON, 5, 0, delay_s=1200)
_AMSUA_CHANNEL = Channel("INAX", geography.WASHINGTON, 3, 3, delay_s=2400)
# Satellite, and the longitude below it.
_GEOSTATIONARY = np.array([(270, -75.2), (272, -137.0), (57, 0.0), (174, 140.7)])
_GEOSTATIONARY_M, _REACH_DEGREES, _IMAGE_STEP_S = 35786e3, 55, 3600
_INFRARED_METHOD, _INFRARED_HZ, _WITHOUT_FORECAST = 1, 2.68e13, 5
_CLOUD_TOPS_PA = (85000, 70000, 40000, 30000, 25000)

_POLAR = np.array([3, 5, 209, 223])  # Metop-B and -C, NOAA-18 and -19
_ORBIT_S, _INCLINATION, _POLAR_M = 6090, np.radians(98.7), 830e3
_SCAN_S, _VIEWS, _VIEW_STEP = 8, 30, np.radians(10 / 3)
_AMSUA_INSTRUMENT, _FIRST_CHANNEL = 3, 28
# Roughly where each channel's weighting function peaks. The windows count as low-level air.
_PEAKS_HPA = (900, 900, 900, 850, 650, 400, 250, 150, 90, 50, 25, 10, 5, 2.5, 900)
_GOLDEN = (5**0.5 - 1) / 2


def winds(world: World, serials: Array, limit: int) -> Iterator[Batch]:
    """Yield an infrared motion wind for each serial number, up to `limit`."""
    rng = world.rng
    count = min(len(serials), limit)
    images = world.schedule(_IMAGE_STEP_S)
    # A few images at a time, so that bulletins are well filled.
    scene = serials[:count] // 100
    time_s = images[scene % len(images)] if len(images) else np.full(count, world.start_s)
    satellite, below = _GEOSTATIONARY[(scene + scene // max(len(images), 1)) % 4].T
    arc = np.radians(_REACH_DEGREES) * np.sqrt(rng.random(count))
    bearing = rng.uniform(-180, 180, count)
    latitude, longitude = geography.travel(np.zeros(count), below, bearing, arc * IFS_EARTH_RADIUS)
    pressure = np.round(rng.choice(_CLOUD_TOPS_PA, count) * rng.uniform(0.93, 1.07, count), -2)
    u, v = world.atmosphere.wind(latitude, longitude, time_s, pressure, np.zeros(count))
    direction, speed = world.measure_wind(u, v, 2.0)
    ratio = IFS_EARTH_RADIUS / (IFS_EARTH_RADIUS + _GEOSTATIONARY_M)

    sheet = Sheet(TABLES, _WINDS, count)
    write_time(sheet, time_s, seconds=True)
    elements: dict[int, Array | float] = {
        1033: _WIND_CHANNEL.centre.number,
        1007: satellite,
        2153: _INFRARED_HZ,
        2023: _INFRARED_METHOD,
        5001: latitude,
        6001: longitude,
        7004: pressure,
        11001: direction,
        11002: speed,
        7024: np.degrees(np.arctan2(np.sin(arc), np.cos(arc) - ratio)),
        1044: _WITHOUT_FORECAST,
        33007: np.rint(100 - 45 * rng.random(count) ** 2),
    }
    for code, values in elements.items():
        sheet.set(code, values)
    starts = bulletin_starts(scene, most=100)
    channels = [_WIND_CHANNEL] * len(starts)
    yield Batch(_WINDS, sheet, time_s, starts, channels, Slip(11002, speed, 5.0))


def amsua(world: World, serials: Array, limit: int) -> Iterator[Batch]:
    """Yield an AMSU-A field of view for each serial number, up to `limit`.

    Scans are spread over the window. When it is full, further orbital planes are taken.
    """
    scan, view = np.divmod(serials[:limit], _VIEWS)
    scans = max((world.end_s - world.start_s) // _SCAN_S, 1)
    step = next(n for n in range(int(scans * _GOLDEN), 2 * scans + 1) if np.gcd(n, scans) == 1)
    turn, which = np.divmod(scan, len(_POLAR))
    line = turn * step % scans
    plane = which + len(_POLAR) * (turn // scans)
    time_s = world.start_s + line * _SCAN_S
    latitude, longitude, zenith = footprints(time_s, plane, (view - (_VIEWS - 1) / 2) * _VIEW_STEP)
    profile = world.atmosphere.profile(latitude, longitude, time_s)
    # A slanting view sees higher layers.
    peaks = 100 * np.array(_PEAKS_HPA)[:, None] * np.sqrt(np.cos(zenith))
    temperature = world.measure(np.column_stack([profile.air(p).temperature for p in peaks]), 0.25)

    sheet = Sheet(TABLES, _AMSUA, len(scan))
    write_time(sheet, time_s, seconds=True)
    elements: dict[int, Array | float] = {
        1007: _POLAR[which],
        2048: _AMSUA_INSTRUMENT,
        5040: time_s // _ORBIT_S % 100000,
        5041: line % 254 + 1,
        5043: view + 1,
        5001: latitude,
        6001: longitude,
        7001: _POLAR_M,
        7024: np.degrees(np.abs(zenith)),
        7025: 90 - solar_elevation(time_s, latitude, longitude),
    }
    for code, values in elements.items():
        sheet.set(code, values)
    sheet.set(2150, _FIRST_CHANNEL + np.arange(len(_PEAKS_HPA)), slice(None))
    sheet.set(12063, temperature, slice(None))
    starts = bulletin_starts(scan, most=_VIEWS)
    channels = [_AMSUA_CHANNEL] * len(starts)
    yield Batch(_AMSUA, sheet, time_s, starts, channels, Slip(12063, temperature[:, 0], 5.0))


def footprints(time_s: Array, plane: Array, angle: Array) -> tuple[Array, Array, Array]:
    """Return where a scanner on the polar orbit numbered `plane` looks, and its zenith angle there.

    `angle` is from nadir, across the track. Angles are in radians, and positions in degrees.
    """
    below, ahead = (_track(time_s + seconds, plane) for seconds in (0, 1))
    zenith = np.arcsin((1 + _POLAR_M / IFS_EARTH_RADIUS) * np.sin(angle))
    _, heading = geography.distance_and_bearing(below, ahead)
    return *geography.travel(*below, heading + 90, (zenith - angle) * IFS_EARTH_RADIUS), zenith


def _track(time_s: Array, plane: Array) -> tuple[Array, Array]:
    """Return the point below a sun-synchronous satellite."""
    phase = 2 * np.pi * (time_s % _ORBIT_S / _ORBIT_S + plane * _GOLDEN)
    latitude = np.degrees(np.arcsin(np.sin(_INCLINATION) * np.sin(phase)))
    east = np.degrees(np.arctan2(np.cos(_INCLINATION) * np.sin(phase), np.cos(phase)))
    return latitude, (east + 47.3 * plane - time_s % 86400 / 240) % 360 - 180
