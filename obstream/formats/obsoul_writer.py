"""Writes reports as OBSOUL, one line a record."""

from itertools import pairwise

import numpy as np

from obstream.formats import obsoul
from obstream.formats.listings.fields import number, squeezed
from obstream.formats.obsoul import Bodies, Heads
from obstream.formats.scientific import scientific
from obstream.model.batch import Batch, Data
from obstream.model.codes import (
    AT_GROUND,
    Coordinate,
    ObsType,
    Platform,
    PressureCode,
    is_satellite,
)
from obstream.model.codes import Variable as V
from obstream.model.columns import Array, among, offsets, run_starts
from obstream.model.flags import Status
from obstream.model.surface_level import AT_SCREEN, surface_rows
from obstream.model.times import packed
from obstream.physics.constants import GRAVITY
from obstream.physics.wind import direction_and_speed

# Each observation type's quality word, site word and body flag, as OULAN sets them.
_WORDS: dict[int, tuple[int, int, int]] = {
    ObsType.SYNOP: (1111, 100000, 2048),
    ObsType.AIREP: (1111, 0, 2063),
    ObsType.SATOB: (11111, 0, 2063),
    ObsType.DRIBU: (1111, 0, 2048),
    ObsType.TEMP: (11111, 0, 2560),
    ObsType.PILOT: (11111, 0, 2560),
    ObsType.SATEM: (11111, 0, 32783),
    ObsType.PAOB: (1111, 0, 2048),
}
_BY_TYPE = np.array([_WORDS.get(kind, (0, 0, 0)) for kind in range(max(ObsType) + 1)])
_HEIGHT_FLAG, _MASS_FLAG, _NO_FLAG = 4111, 2064, 2147483647
_QUALITY_FLAG, _PIXEL_FLAG = 4194304, 999999
_VARIABLES = (
    *(V.GEOPOTENTIAL, V.TEMPERATURE, V.U, V.SPECIFIC_HUMIDITY, V.RELATIVE_HUMIDITY, V.T2M, V.U10M),
    *(V.RH2M, V.TOTAL_CLOUD, V.SURFACE_PRESSURE, V.BRIGHTNESS_TEMPERATURE, V.ZENITH_DELAY),
)
_COVER = np.array([0, 10, 25, 40, 50, 60, 75, 90, 100, 113])  # per cent, by oktas
_HEAD_FORM = " ".join(obsoul.HEADER.values()).encode() + b"%s\n"  # the bodies follow


def date_line(seconds: int) -> bytes:
    """Write a file's first line, which holds the time of the analysis."""
    return b"%8d %06d\n" % tuple(map(int, packed(seconds)))


def lines(batch: Batch) -> list[bytes]:
    """Write the active data of each report that then has a body."""
    heads, bodies = records(batch, batch.data.status == Status.ACTIVE)
    fields = [_body_field(_filled(bodies, name), form) for name, form in obsoul.BODY.items()]
    chars, lengths = squeezed(np.hstack(fields))
    text, bounds = chars.tobytes(), offsets(lengths)[offsets(heads.count)].tolist()
    heads.identity = _quoted(heads.identity)
    columns = (_filled(heads, name).tolist() for name in obsoul.HEADER)
    rests = (text[start:end] for start, end in pairwise(bounds))
    return [_HEAD_FORM % record for record in zip(*columns, rests, strict=True)]


def _filled(table: Heads | Bodies, name: str) -> Array:
    return np.nan_to_num(getattr(table, name), nan=obsoul.MISSING)


def _body_field(values: Array, form: str) -> Array:
    """Print a blank and then each value in this form, which is `%12.5E` or that of an integer."""
    return scientific(values) if form.endswith("E") else number(values, int(form[1:-1]) + 1)


def _quoted(identity: Array) -> Array:
    chars = np.ascontiguousarray(identity, "S8").view(np.uint8).reshape(-1, 8)
    chars = np.where(chars == 0, 32, chars)
    chars[(chars < 32) | (chars > 126) | (chars == ord("'"))] = ord("_")
    quote = np.full((len(chars), 1), ord("'"), np.uint8)
    return np.hstack([quote, chars, quote]).view("S10").ravel()


def records(batch: Batch, wanted: Array) -> tuple[Heads, Bodies]:
    """Return the heads and bodies of the wanted data, leaving out what OBSOUL has no place for.

    An identity is `station` where that is set, and otherwise cut to 8 characters.
    """
    reports = batch.reports
    written = np.isin(reports.obs_type, list(_WORDS)) & (reports.platform != Platform.SATEM)
    # A flight's height is read as a pressure altitude, from which a true one can be 1 km away.
    true_height = batch.spread(reports.obs_type == ObsType.AIREP)
    true_height &= batch.data.coordinate == Coordinate.HEIGHT
    bodies, owner = _measured(batch, wanted & batch.spread(written) & ~true_height)
    kept = owner[run_starts(owner)]
    parts = [*_describing(batch, kept), (bodies, owner)]
    owner = np.concatenate([rows for _, rows in parts])
    bodies = Bodies.concat([part for part, _ in parts]).take(np.argsort(owner, kind="stable"))
    count = np.bincount(owner, minlength=len(batch))[kept]
    reports = reports.take(kept)
    date, time = packed(reports.time)
    sonde = np.where(
        (reports.obs_type == ObsType.TEMP) & (reports.instrument < 1000), reports.instrument, 0
    )
    identity = np.where(reports.station != b"", reports.station, reports.identity)
    if (remote := is_satellite(reports.platform)).any():
        identity[remote] = np.strings.rjust(np.strings.zfill(identity[remote], 3), 8)
    heads = Heads(
        len(kept),
        length=len(obsoul.HEADER) + len(obsoul.BODY) * count,
        obs_type=reports.obs_type,
        code=1000 * sonde.astype(int) + reports.code_type,
        latitude=reports.latitude,
        longitude=reports.longitude,
        identity=identity,
        date=date,
        time=time,
        altitude=reports.altitude,
        count=count,
        quality=_BY_TYPE[reports.obs_type, 0],
        site=_BY_TYPE[reports.obs_type, 1],
    )
    return heads, bodies


def _measured(batch: Batch, wanted: Array) -> tuple[Bodies, Array]:
    rows = np.flatnonzero(wanted & among(batch.data.variable, _VARIABLES))
    data, owner = batch.data.take(rows), batch.owner()[rows]
    kind, altitude = batch.reports.obs_type[owner], batch.reports.altitude[owner]
    variable, first, value = data.variable.astype(int), data.level, data.value
    station = among(kind, AT_GROUND)
    flying = (kind == ObsType.AIREP) & np.isfinite(altitude) & (data.level_number == 0)
    flying &= batch.total(batch.data.level_number > 0)[owner] == 0
    by_height = (data.coordinate == Coordinate.HEIGHT) | flying
    mass = station & among(variable, (V.GEOPOTENTIAL, V.SURFACE_PRESSURE))
    on_surface = np.isin(rows, surface_rows(batch))
    launch = on_surface & ~by_height
    flag = np.select(
        [variable == V.ZENITH_DELAY, mass, launch, by_height & ~station],
        [_NO_FLAG, _MASS_FLAG, obsoul.LAUNCH_FLAG, _HEIGHT_FLAG],
        _BY_TYPE[kind, 2],
    )
    pressure = variable == V.SURFACE_PRESSURE
    signed = np.where(data.level_code == PressureCode.SEA_LEVEL, -value, value)
    unplaced = (station & by_height) | (variable == V.ZENITH_DELAY)
    first, value = (
        np.select([pressure, unplaced, flying], [signed, np.nan, altitude], first),
        np.where(pressure, first * GRAVITY, value),
    )
    value[among(variable, (V.RELATIVE_HUMIDITY, V.RH2M))] *= 100
    cloud = variable == V.TOTAL_CLOUD
    value[cloud] = _COVER.take(value[cloud].astype(int), mode="clip")
    with_error = among(variable, (V.SPECIFIC_HUMIDITY, V.ZENITH_DELAY))
    second = np.where(with_error, data.prescribed_error, np.nan)

    wind = among(variable, (V.U, V.U10M))
    usable = Batch(batch.reports, type(batch.data)(len(wanted), **batch.data.filled()))
    usable.data.value = np.where(wanted, batch.data.value, np.nan)
    aloft, screen = usable.beside(rows[wind], V.V, V.V10M)
    north = np.where(variable[wind] == V.U, aloft, screen)
    direction, second[wind] = direction_and_speed(value[wind], north)
    value[wind] = np.where(direction > 360, direction - 360, direction)

    keep = np.isfinite(value) & (station | ~pressure)
    keep[_further_heights(data, owner, mass & keep)] = False
    variable[pressure] = V.GEOPOTENTIAL
    for aloft_name, screen_name in AT_SCREEN.items():
        variable[launch & (variable == aloft_name)] = screen_name
    bodies = Bodies(
        len(rows), variable=variable, first=first, second=second, value=value, flag=flag
    )
    return bodies.take(keep), owner[keep]


def _further_heights(data: Data, owner: Array, mass: Array) -> Array:
    """Return the rows of all but one z body of each station, whose own pressure goes first."""
    rows = np.flatnonzero(mass)
    reduced = data.level_code[rows] == PressureCode.SEA_LEVEL
    rows = rows[np.lexsort((reduced, data.variable[rows] == V.GEOPOTENTIAL, owner[rows]))]
    return np.asarray(rows[~run_starts(owner[rows])])


def _describing(batch: Batch, kept: Array) -> list[tuple[Bodies, Array]]:
    def bodies(rows: Array, flag: int, **reals: Array) -> tuple[Bodies, Array]:
        return Bodies(len(rows), variable=obsoul.DESCRIPTION, flag=flag, **reals), rows

    platform, parts = batch.reports.platform[kept], []
    if len(rows := kept[platform == Platform.AMV]):
        parts.append(bodies(rows, _QUALITY_FLAG, first=batch.reports.quality[rows]))
    if len(rows := kept[np.isin(platform, (Platform.RADIANCE, Platform.IMAGER))]):
        pixels = batch.reports.take(rows)
        scan = {
            "first": pixels.instrument,
            "second": pixels.scan_line,
            "value": pixels.scan_position,
        }
        parts += [
            bodies(rows, _PIXEL_FLAG, **scan),
            bodies(
                rows, _PIXEL_FLAG, second=pixels.satellite_zenith, value=pixels.satellite_azimuth
            ),
            bodies(rows, _PIXEL_FLAG, first=90 - pixels.solar_elevation),
        ]
    return parts
