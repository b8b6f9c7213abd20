"""Writes DART's observation sequence in its text form, a column at a time."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from obstream.formats import scientific
from obstream.formats.listings.fields import line, number, only, squeezed
from obstream.model.columns import Array

DATUM = np.dtype(
    [
        ("time", np.int64),  # Unix seconds
        ("longitude", float),  # degrees
        ("latitude", float),
        ("level", float),  # Pa or m
        ("vertical", np.int8),  # a `Vertical`
        ("type", np.int16),  # the number in the file's own table
        ("is_refractivity", bool),
        ("value", float),
        ("error", float),  # a standard deviation
    ]
)
_DAYS_TO_1970 = 134_774  # from 1601-01-01
_FIGURES, _RADIAN_DECIMALS = 12, 12
# The local operator needs none of the ray's six numbers.
_LOCAL_OPERATOR = "\n0.0 0.0 0.0 0.0 0.0 0.0 GPSREF\n"


class Vertical(IntEnum):
    """What a datum's level is."""

    SURFACE = -1  # the station's height, m
    PRESSURE = 2
    HEIGHT = 3


def header(types: Mapping[int, str], count: int) -> bytes:
    """Return the lines before the data. `types` gives the name of each number that occurs."""
    lines = [
        "obs_sequence",
        "obs_type_definitions",
        str(len(types)),
        *(f"{key} {name}" for key, name in types.items()),
        "num_copies: 1 num_qc: 1",
        f"num_obs: {count} max_num_obs: {count}",
        "observation",
        "Data QC",
        f"first: 1 last: {count}",
    ]
    return "".join(f"{text}\n" for text in lines).encode()


def records(data: Array, before: int, count: int) -> bytes:
    """Return the lines of these data, which follow `before` others in a sequence of `count`."""
    key = before + 1 + np.arange(len(data))
    days, seconds = np.divmod(data["time"], 86_400)
    ray: list[Array] = []
    if data["is_refractivity"].any():
        ray = [only(data["is_refractivity"], "gpsroref", number(key % 10**7, 8), _LOCAL_OPERATOR)]
    chars = line(
        key,
        "OBS", number(key, 0), "\n",
        *_real(data["value"]), "\n",
        "0.0\n",
        number(np.where(key > 1, key - 1, -1), 0),
        number(np.where(key < count, key + 1, -1), 0), " -1\n",
        "obdef\nloc3d\n",
        _radians(data["longitude"] % 360), _radians(data["latitude"]),
        number(data["level"], 0, 3), number(data["vertical"], 0), "\n",
        "kind\n", number(data["type"], 0), "\n",
        *ray,
        number(seconds, 0), number(days + _DAYS_TO_1970, 0), "\n",
        *_real(data["error"] ** 2),
    ).chars  # fmt: skip
    return squeezed(chars)[0].tobytes()


def _real(values: Array) -> tuple[Array, Array]:
    """Return the mantissas and the exponents."""
    mantissas, exponents = scientific.split(values)
    return number(mantissas, 0, _FIGURES - 1), exponents


def _radians(degrees: Array) -> Array:
    """Round towards zero, because DART stops at a latitude just beyond a pole."""
    scale = 10.0**_RADIAN_DECIMALS
    return number(np.trunc(np.radians(degrees) * scale) / scale, 0, _RADIAN_DECIMALS)
