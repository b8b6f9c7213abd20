"""YUVERIF, the verification observation file: whole numbers, and bit patterns in octal."""

import numpy as np

from obstream.formats.listings import codes
from obstream.formats.listings.fields import Lines, line, number, only, text
from obstream.formats.listings.levels import Levels, Listed
from obstream.formats.text.surface import CLOUD_BASES
from obstream.model.batch import Data
from obstream.model.codes import ObsType, Platform
from obstream.model.codes import Variable as V
from obstream.model.columns import Array
from obstream.model.flags import Status
from obstream.model.times import moment

# What is missing: of a quantity that is never negative, of a height, and of any other.
_NONE, _NO_HEIGHT, _NO_SIGNED = -9, -999, 9999
# The basic types of single-level reports.
_SHORT, _VERY_SHORT, _UPPER_AIR, _GPS = -1, -2, -3, -4
_WITH_WEATHER = (Platform.SYNOP, Platform.SHIP, Platform.METAR)
END = "   -9 xxxxx    " + "     0" * 13 + "\n"


def head(cycle_s: int, start_s: int, end_s: int, runs: int) -> str:
    """Return the file's first lines. The period is in seconds from the cycle's time."""
    return (
        "VOF: Verification Observation File: Version 3\n"
        f"Verification period: initial date and hour {moment(cycle_s):%Y%m%d%H}\n"
        f"  start: {start_s / 3600:9.4f} , end: {end_s / 3600:9.4f}\n"
        f"Number of model runs to compare with observations: {runs}\n"
        + "  1: the background; increments are observation minus background\n" * runs
        + "Reports:\n"
    )


def _whole(values: Array, width: int, missing: int) -> Array:
    return number(np.where(np.isfinite(values), values, missing), width)


def reports(listed: Listed, increments: bool) -> list[Lines]:
    """Return the reports' lines, with the departures if `increments` is true."""
    levels, owner = listed.levels, listed.levels.owner
    platform = listed.reports.platform
    kind = np.select(
        [
            levels.multiple,
            platform == Platform.GNSS,
            np.isin(platform, _WITH_WEATHER),
            listed.surface,
        ],
        [levels.count, _GPS, _SHORT, _VERY_SHORT],
        _UPPER_AIR,
    )
    tendency = levels.of(V.PRESSURE_TENDENCY).value / 10 + 500
    body = [*_body(levels), only(kind[owner] < 0, _whole(tendency, 4, _NONE))]
    if len(short := np.flatnonzero(kind[owner] == _SHORT)):
        of_short = np.hstack(_weather(levels, short))
        body.append(weather := np.zeros((len(owner), of_short.shape[1]), np.uint8, "F"))
        weather[short] = of_short
    parts = [_headers(listed, kind, np.flatnonzero(levels.count)), line(owner, *body)]
    return parts + _increments(levels, kind) if increments else parts


def _headers(listed: Listed, kind: Array, rows: Array) -> Lines:
    headers = listed.reports.take(rows)
    marks = codes.word(codes.CHARACTERISTICS, headers)
    marks |= (marks > 0) << 1
    marks |= (
        np.where(headers.obs_type == ObsType.AIREP, headers.flight_phase.astype(int) & 15, 0) << 22
    )
    return line(
        rows,
        number(kind[rows], 5),
        " ",
        text(headers.station, 9),
        _whole(100 * headers.longitude, 7, _NO_SIGNED),
        _whole(100 * headers.latitude, 6, _NO_SIGNED),
        number(60 * listed.hours[rows], 6),
        _whole(np.where(kind[rows] == _UPPER_AIR, np.nan, headers.altitude), 6, _NO_HEIGHT),
        _whole(headers.orography, 6, _NO_HEIGHT),
        number(listed.obs_type[rows], 3),
        number(listed.code_type[rows], 4),
        number(marks, 11, base=8),
        number(codes.word(codes.REPORT_FLAGS, headers), 8, base=8),
        number(np.where(headers.status == Status.ACTIVE, 0, 2), 2),
        number(np.where(kind[rows] > 0, 4, 0), 2),
        "    0    0",
    )


def _body(levels: Levels) -> list[Array]:
    quantities = (levels.u, levels.temperature, levels.humidity, levels.mass)
    used = failed = flags = np.zeros(len(levels.owner), np.int64)
    for bit, data in (*enumerate(quantities), (6, levels.delay)):
        too_far = codes.against_background(data)
        used = used | ((data.status == Status.ACTIVE) | too_far) << bit
        failed = failed | too_far << bit
    for group, data in enumerate(quantities):
        flags = flags | codes.word(codes.MAIN_FLAGS, data) << 7 * group
    # A GPS report has the derived water vapour and the producer's in place of a wind.
    water = np.where(levels.water.status & Status.REJECTED, np.nan, levels.water.value)
    return [
        _whole(np.where(levels.gnss, 100 * water, 10 * levels.u.value), 6, _NO_SIGNED),
        _whole(np.where(levels.gnss, np.nan, 10 * levels.v.value), 6, _NO_SIGNED),
        _whole(10 * levels.temperature.value, 5, _NONE),
        _whole(1000 * levels.humidity.value, 5, _NONE),
        _whole(levels.pressure, 7, _NONE),
        _whole(np.where(levels.gnss, 1000 * levels.delay.value, levels.height), 6, _NO_HEIGHT),
        number(used, 4),
        number(failed, 4),
        number(flags, 11, base=8),
        number(np.where((levels.code < 0) | levels.gnss, _NONE, levels.code), 4),
    ]


def _weather(levels: Levels, rows: Array) -> list[Array]:
    """Entries 12 to 16. The CMA has no precipitation over 12 hours."""

    def value(variable: V) -> Array:
        # These entries have no flag, so a rejected value is left out.
        data = levels.of(variable)
        return np.where(data.status[rows] & Status.REJECTED, np.nan, data.value[rows])

    def packed(*fields: tuple[Array, int]) -> Array:
        word, shift = np.zeros(len(rows), np.int64), 0
        for values, bits in fields:
            none = 2**bits - 1
            word |= np.where((values >= 0) & (values < none), values, none).astype(int) << shift
            shift += bits
        return number(word, 12, base=8)

    def genus(variable: V) -> Array:
        code = value(variable)
        return np.where(code < 40, code % 10, np.nan)

    base, low, weather = map(value, (V.CLOUD_BASE, V.LOW_CLOUD_AMOUNT, V.PRESENT_WEATHER))
    unknown = np.full(len(rows), np.nan)
    clouds = packed(
        (genus(V.HIGH_CLOUD_TYPE), 4),
        (genus(V.MIDDLE_CLOUD_TYPE), 4),
        (np.where(np.isfinite(base), np.digitize(base, CLOUD_BASES[1:]), np.nan), 4),
        (genus(V.LOW_CLOUD_TYPE), 4),
        (low, 4),
        (value(V.TOTAL_CLOUD), 4),
        (np.where(weather < 100, weather, np.nan), 7),
    )
    ground = packed(
        (weather, 9), (value(V.PAST_WEATHER), 5), (unknown, 8), (value(V.GROUND_STATE), 6)
    )
    # Where there is no low cloud, the amount reported is that of the middle cloud.
    low = np.select([genus(V.LOW_CLOUD_TYPE) == 0, low <= 8], [0, low], np.nan)
    visibility = _whole(value(V.VISIBILITY) / 10, 6, _NONE)
    return [_whole(low, 3, _NONE), visibility, clouds, ground, _whole(unknown, 4, _NONE)]


def _increments(levels: Levels, kind: Array) -> list[Lines]:
    def scaled(data: Data, factor: int) -> Array:
        return _whole(factor * data.first_guess_departure, 6, _NO_SIGNED)

    owner = levels.owner
    # The fifth is a pressure at the surface and a geopotential aloft, never the other.
    mass = np.where(levels.surface == levels.is_pressure, levels.mass.first_guess_departure, np.nan)
    winds = (scaled(levels.u, 100), scaled(levels.v, 100))
    return [
        line(
            owner,
            only(
                ~levels.gnss, *winds, scaled(levels.temperature, 100), scaled(levels.humidity, 1000)
            ),
            only(~levels.gnss & (kind[owner] != _UPPER_AIR), _whole(mass, 6, _NO_SIGNED)),
            only(levels.gnss, scaled(levels.water, 100)),
            only(kind[owner] == _SHORT, f"{_NONE:4}" * 4),
        ),
        line(np.flatnonzero((kind > 0) & (levels.count > 0)), f"{_NO_SIGNED:6}"),
    ]
