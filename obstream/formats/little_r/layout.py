"""The records of LITTLE_R, and their fixed columns."""

import numpy as np

from obstream.formats.listings.fields import number, text
from obstream.model.columns import Array, Columns, column, offsets
from obstream.model.gather import copy_runs
from obstream.model.times import packed

# Every value must be under this in size, to fit F13.5 and not to be taken for a missing one.
LARGEST = 999_000.0

_MISSING, _END = b"-888888.00000      0", b"-777777.00000      0"
_PAIR, _VALUE, _MARK = 20, 13, 7  # the widths of a value with its mark, and of each
_HEAD_PAIRS = 13
_LEVEL_FIELDS = (
    *("pressure", "height", "temperature", "dew_point", "speed", "direction"),
    *("u", "v", "humidity", "thickness"),
)


class Heads(Columns):
    """The header lines, one row for each report of the file."""

    latitude: Array = column(float, np.nan)
    longitude: Array = column(float, np.nan)
    identity: Array = column("S32", b"")
    platform: Array = column("S16", b"")
    elevation: Array = column(float, np.nan)  # m
    time: Array = column(np.int64)  # Unix seconds
    sounding: Array = column(bool)
    count: Array = column(np.int64)  # of levels
    sea_level_pressure: Array = column(float, np.nan)  # Pa
    delay: Array = column(float, np.nan)  # cm
    delay_error: Array = column(float, np.nan)  # 0.1 mm


class Levels(Columns):
    """The level lines, report by report."""

    head: Array = column(np.int64)  # the row of its header
    pressure: Array = column(float, np.nan)  # Pa
    height: Array = column(float, np.nan)  # m
    temperature: Array = column(float, np.nan)  # K
    dew_point: Array = column(float, np.nan)  # holds an occultation's refractivity, N
    speed: Array = column(float, np.nan)  # m/s
    direction: Array = column(float, np.nan)  # degrees, or an occultation's azimuth
    u: Array = column(float, np.nan)  # holds the latitude of an occultation's tangent point
    v: Array = column(float, np.nan)  # and its longitude
    humidity: Array = column(float, np.nan)  # per cent, over water
    thickness: Array = column(float, np.nan)  # m


def encode(heads: Heads, levels: Levels, first_number: int) -> Array:
    """Return the text of these reports as bytes. They are numbered from `first_number`."""
    if not len(heads):
        return np.empty(0, np.uint8)
    head_lines = _head_lines(heads, first_number + np.arange(len(heads)))
    level_lines = _repeated(len(levels), _MISSING * len(_LEVEL_FIELDS) + b"\n")
    for place, name in enumerate(_LEVEL_FIELDS):
        _put(level_lines, place * _PAIR, getattr(levels, name))
    end = _END * 2 + _MISSING * (len(_LEVEL_FIELDS) - 2) + b"\n"
    last_lines = _repeated(len(heads), end + b"      0" * 3 + b"\n")
    last_lines[:, len(end) : len(end) + _MARK] = _right(heads.count, _MARK)

    # A report's three parts, as the lines, where it starts in them, and its size.
    each, has_delay = np.arange(len(heads)), np.isfinite(heads.delay)
    head, level, last = (lines.shape[1] for lines in (head_lines, level_lines, last_lines))
    head_lines[~has_delay, -_PAIR - 1] = ord("\n")  # only a header with a delay has the last pair
    parts = (
        (head_lines, each * head, head - _PAIR * ~has_delay),
        (level_lines, offsets(heads.count)[:-1] * level, heads.count * level),
        (last_lines, each * last, np.full(len(heads), last)),
    )
    bounds = offsets(np.sum([sizes for _, _, sizes in parts], axis=0))
    chars, to = np.empty(bounds[-1], np.uint8), bounds[:-1]
    for lines, starts, sizes in parts:
        copy_runs(chars, to, lines.ravel(), starts, sizes)
        to = to + sizes
    return chars


def _head_lines(heads: Heads, numbers: Array) -> Array:
    count = len(heads)
    elevation = _repeated(count, _MISSING[:_VALUE].rjust(20))
    _put(elevation, 20 - _VALUE, heads.elevation)
    sounding = _repeated(count, b"F".rjust(10))
    sounding[heads.sounding, -1] = ord("T")
    date, clock = packed(heads.time)
    pairs = _repeated(count, _MISSING * (_HEAD_PAIRS + 1) + b"\n")
    _put(pairs, 0, heads.sea_level_pressure)
    _put(pairs, _HEAD_PAIRS * _PAIR, heads.delay)
    pairs[:, -_MARK - 1 : -1] = _right(np.nan_to_num(heads.delay_error), _MARK)
    identity = text(heads.identity, 40)
    return np.hstack(
        [
            _right(heads.latitude, 20, 5),
            _right(heads.longitude, 20, 5),
            identity,
            # The name ends in the number, as obsproc keeps one report of a name and place.
            identity[:, :30],
            _right(numbers, 10),
            text(heads.platform, 40),
            _repeated(count, b"obstream".ljust(40)),
            elevation,
            _right(heads.count, 10),
            _repeated(count, b"0".rjust(10) * 2),  # errors and warnings
            _right(numbers, 10),
            _repeated(count, b"0".rjust(10)),  # duplicates
            sounding,
            _repeated(count, b"F".rjust(10) * 2),  # bogus and discard
            _repeated(count, b"-888888".rjust(10) * 2),  # the time in other forms
            _right(date * 10**6 + clock, 20),
            pairs,
        ]
    )


def _repeated(count: int, chars: bytes) -> Array:
    return np.tile(np.frombuffer(chars, np.uint8), (count, 1))


def _right(values: Array, width: int, decimals: int = 0) -> Array:
    return number(values, width, decimals)[:, -width:]


def _put(lines: Array, start: int, values: Array) -> None:
    """Print the values that are not missing as F13.5, from this column of their lines."""
    rows = np.flatnonzero(np.isfinite(values))
    lines[rows, start : start + _VALUE] = _right(values[rows], _VALUE, 5)
