"""What is known of a GRIB field before it is decoded. The child process imports this too."""

from enum import StrEnum
from pathlib import Path
from typing import Literal, NamedTuple

from obstream.physics.grids import Grid
from obstream.physics.humidity import Saturation

MAX_POINTS, MAX_SIDE = 50_000_000, 100_000
MAX_GAUSSIAN = 4000  # rows from pole to equator; their latitudes take the square of that to find


class Quantity(StrEnum):
    """What a model field holds.

    All are in SI units: heights as geopotential, orography in m, shares from 0 to 1.
    """

    GEOPOTENTIAL = "z"
    TEMPERATURE = "t"
    U = "u"
    V = "v"
    SPECIFIC_HUMIDITY = "q"
    RELATIVE_HUMIDITY = "r"
    T2M = "2t"
    DEW_POINT_2M = "2d"
    RH2M = "2r"
    Q2M = "2sh"
    U10M = "10u"
    V10M = "10v"
    SURFACE_PRESSURE = "sp"
    SEA_LEVEL_PRESSURE = "msl"
    SKIN_TEMPERATURE = "skt"
    WATER_VAPOUR = "tcwv"
    OROGRAPHY = "orog"
    LAND = "lsm"
    SEA_ICE = "ci"
    SEA_TEMPERATURE = "sst"
    PRESSURE = "pres"  # of model levels
    HEIGHT = "hhl"  # of model levels, in m; it does not change with time


class Level(NamedTuple):
    """A model's level, whose pressure (Pa) is a + b x the surface pressure.

    A model level without such coefficients has a `form`, and other fields must place it.
    """

    a: float = 0.0
    b: float = 0.0
    number: int = 0  # of a model level
    faces: tuple[float, ...] = ()  # a and b of the half level above, then of that below
    form: Literal["", "level", "layer"] = ""  # layer n lies between the levels n and n + 1
    half_levels: int = 0  # how many the model has, if the field says so


def label(quantity: Quantity, level: Level) -> str:
    """Name a quantity and its kind of level, for a message."""
    if level.number:
        return f"{quantity} on model levels"
    return f"{quantity} on pressure levels" if level.a else str(quantity)


class Unused(NamedTuple):
    """A field that is left out, and why."""

    name: str
    cause: str
    wanted: bool = True  # in another form it might have served


class Message(NamedTuple):
    """Where a GRIB message lies, with a digest that shows if it has changed since."""

    path: Path
    offset: int
    length: int
    sha256: str


class Field(NamedTuple):
    """One quantity on one level at one time, without its values. Times are Unix seconds."""

    quantity: Quantity
    level: Level
    valid_s: int
    run_s: int
    member: int
    grid: Grid
    along_grid: bool  # wind components follow the grid's axes
    part: int  # a message of edition 2 may hold several fields
    message: Message | None = None
    saturation: Saturation = "water"  # what a relative humidity refers to
    stand_in: bool = False  # it serves only if the quantity comes in no other way
