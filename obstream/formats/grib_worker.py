"""The child process of `grib`: messages on standard input, fields on standard output."""

import pickle
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

import eccodes
import numpy as np

from obstream.formats import grib_codes as codes
from obstream.formats.child import serve
from obstream.formats.grib_codes import Meaning, Place, Surface
from obstream.formats.grib_fields import (
    MAX_GAUSSIAN,
    MAX_POINTS,
    MAX_SIDE,
    Field,
    Level,
    Unused,
    label,
)
from obstream.formats.grib_fields import Quantity as Q
from obstream.model.columns import Array, run_starts
from obstream.physics.constants import STANDARD_PRESSURE
from obstream.physics.grids import Grid, LambertGrid, PolarGrid, RowGrid
from obstream.physics.humidity import Saturation

_MISSING = 1e37
_ALOFT = (
    Q.GEOPOTENTIAL, Q.TEMPERATURE, Q.U, Q.V, Q.SPECIFIC_HUMIDITY, Q.RELATIVE_HUMIDITY,
    Q.PRESSURE, Q.HEIGHT,
)  # fmt: skip

# NCEP's numbers for the GFS's analysis, the GDAS, the GFS's forecast and its ensemble.
_GFS_PROCESSES = (81, 82, 96, 107)
# Products of edition 2 that are a state: a forecast, an ensemble member. Not a spread or a chance.
_STATES = (0, 1)
_NO_STATES = ("es", "ep", "ef", "ea", "4i")  # ECMWF's spreads, chances, errors and increments
_NO_STATE_PROCESSES = (5, 6, 7)  # code table 4.3: a chance, a forecast's or an analysis's error
_OF_ENSEMBLE, _ERROR = 2, 7  # templates of edition 2
_SPREADS = (2, 4)  # code table 4.7: a standard deviation, the spread of all members
_INSTANTS = (0, 1, 10, 13)  # edition 1's time ranges; 13 is COSMO's nudged analysis
_CODE_KEYS = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}
_ALONG_GRID, _SOUTH_POLE = 8, 128  # in the flags of components, and of the projection's centre


class _Useless(Exception):
    """A field of a wanted quantity that cannot be used."""


class _Field:
    def __init__(self, handle: Any, of_errors: bool = False) -> None:
        self._handle, self._of_errors = handle, of_errors

    def get(self, key: str, default: Any = None, kind: type | None = None) -> Any:
        if default is not None and not eccodes.codes_is_defined(self._handle, key):
            return default
        return eccodes.codes_get(self._handle, key, kind)

    def degrees(self, *keys: str) -> list[float]:
        return [self.get(f"{key}InDegrees", kind=float) for key in keys]

    def array(self, key: str) -> Array:
        return np.asarray(eccodes.codes_get_array(self._handle, key))

    def number(self, key: str, default: int | None = None) -> int:
        return int(self.get(key, default, int))

    def code(self) -> tuple[int, ...]:
        return tuple(self.number(key) for key in _CODE_KEYS[self.number("edition")])

    def place(self) -> Place:
        if self.number("edition") == 2:
            return Place(*self._surface("First"), *self._surface("Second"))
        other = (codes.NO_SURFACE, codes.NO_SURFACE, 1)
        kind = self.number("indicatorOfTypeOfLevel")
        first, second, unit = codes.FIRST_EDITION_LEVELS.get(kind, other)
        if second != codes.NO_SURFACE:
            return Place(first, self.number("topLevel"), second, self.number("bottomLevel"))
        return Place(first, self.number("level") * unit, second, np.nan)

    def _surface(self, which: str) -> tuple[int, float]:
        kind = self.number(f"typeOf{which}FixedSurface", codes.NO_SURFACE)
        value, scale = f"scaledValueOf{which}FixedSurface", f"scaleFactorOf{which}FixedSurface"
        if kind == codes.NO_SURFACE or eccodes.codes_is_missing(self._handle, value):
            return kind, 0.0 if which == "First" else np.nan
        digits = 0 if eccodes.codes_is_missing(self._handle, scale) else self.number(scale)
        return kind, self.number(value) * 10.0**-digits

    def meaning(self) -> Meaning | Unused:
        """Return what the field holds, by its codes, or else why that is of no use."""
        centre, code = self.number("centre"), self.code()
        parameter = codes.parameter_of(centre, code)
        if parameter and (meaning := parameter.get(self.place().surface)):
            return meaning
        name = f"{'.'.join(map(str, code))} ({self.get('shortName', 'unknown')})"
        name = name.removesuffix(" (unknown)")
        if parameter is None:
            return Unused(name, f"the local table {code[0]} of centre {centre} is not known")
        if not parameter:
            return Unused(name, "the parameter is not compared with observations", wanted=False)
        key = "indicatorOfTypeOfLevel" if len(code) == 2 else "typeOfFirstFixedSurface"
        name = f"{name} on level type {self.number(key)}"
        return Unused(name, "the parameter is not read on this level", wanted=False)

    def listed(self, part: int) -> Field | Unused:
        if isinstance(meaning := self.meaning(), Unused):
            return meaning
        quantity, place = meaning.quantity, self.place()
        name = str(quantity)
        try:
            level = self.level(place) if quantity in _ALOFT else Level()
            name = label(quantity, level)
            if quantity in (Q.PRESSURE, Q.HEIGHT) and not level.form:
                return Unused(name, "the levels' coefficients are used instead", wanted=False)
            if self._of_errors:
                self.require_error()
            else:
                self.require_state()
            grid = self.grid()
        except _Useless as reason:
            return Unused(name, str(reason))
        times = (self.time("validityDate", "validityTime"), self.time("dataDate", "dataTime"))
        along_grid = bool(self.number("resolutionAndComponentFlags", 0) & _ALONG_GRID)
        member = self.number("number", self.number("perturbationNumber", 0))
        field = Field(quantity, level, *times, member, grid, along_grid, part)
        return field._replace(saturation=self.saturation(quantity), stand_in=meaning.stand_in)

    def require_state(self) -> None:
        if self.number("edition") == 1:
            if (kind := self.number("timeRangeIndicator")) not in _INSTANTS:
                raise _Useless(f"a mean, sum or extreme over a period (time range {kind})")
        elif (kind := self.number("productDefinitionTemplateNumber")) not in _STATES:
            raise _Useless(f"a statistic or other product, not one state (template 4.{kind})")
        if (
            self.get("marsType", "") in _NO_STATES
            or self.number("typeOfGeneratingProcess", 0) in _NO_STATE_PROCESSES
        ):
            raise _Useless("a spread, chance, error or increment, not a state")

    def require_error(self) -> None:
        """Refuse what is marked as something else. An error often has a state's marks."""
        template = self.number("productDefinitionTemplateNumber", 0)
        spread = template == _OF_ENSEMBLE and self.number("derivedForecast") in _SPREADS
        if not (spread or template in (*_STATES, _ERROR)):
            raise _Useless(f"not a standard deviation (template 4.{template})")

    def saturation(self, quantity: Q) -> Saturation:
        """Return what a relative humidity refers to. GRIB does not say, so this goes by model."""
        if quantity not in (Q.RELATIVE_HUMIDITY, Q.RH2M):
            return "water"
        centre = self.get("centre", kind=int)
        if (
            centre == codes.NCEP
            and self.get("generatingProcessIdentifier", kind=int) in _GFS_PROCESSES
        ):
            return "gfs"
        return "mixed" if centre == codes.ECMWF and quantity == Q.RELATIVE_HUMIDITY else "water"

    def time(self, *keys: str) -> int:
        date, time = (self.get(key, kind=int) for key in keys)
        day = datetime(date // 10000, date // 100 % 100, date % 100, tzinfo=UTC)
        return int(day.timestamp()) + time // 100 * 3600 + time % 100 * 60

    def level(self, place: Place) -> Level:
        if place.surface is Surface.PRESSURE:
            if not 0 < place.first <= 120_000:
                raise _Useless("an impossible pressure level")
            return Level(place.first)
        number = round(min(place.first, place.second) if place.is_layer else place.first)
        if number < 1:
            raise _Useless("a model level that is numbered below 1")
        if place.first_type == codes.HYBRID and (level := self._hybrid(number)):
            return level
        form: Literal["layer", "level"] = "layer" if place.is_layer else "level"
        return Level(number=number, form=form, half_levels=self.number("nlev", 0))

    def _hybrid(self, number: int) -> Level | None:
        """Return the level, if the field has coefficients of pressure. COSMO's are heights."""
        count = self.number("NV", 0)
        if count == 2:  # HIRLAM gives each level its own pair
            return Level(*self.array("pv").tolist())._replace(number=number)
        if count % 2 or number >= count // 2:
            return None
        a, b = self.array("pv").reshape(2, -1)
        rise = np.diff(a + b * 1e5)
        if not ((b >= 0) & (b <= 1) & (a >= 0)).all() or not (all(rise > 0) or all(rise < 0)):
            return None
        upper, lower = (number - 1, number) if rise[0] > 0 else (number, number - 1)
        faces = tuple(map(float, (a[upper], b[upper], a[lower], b[lower])))
        return Level((faces[0] + faces[2]) / 2, (faces[1] + faces[3]) / 2, number, faces)

    def grid(self) -> Grid:
        if (key := self.get("md5GridSection")) not in _grids:
            kind = self.get("gridType")
            if kind not in _GRIDS:
                raise _Useless(f"a grid of the type {kind}; interpolate it to a regular one")
            self._require_size(kind)
            _grids[key] = _GRIDS[kind](self)
        return _grids[key]

    def _require_size(self, kind: str) -> None:
        """Refuse a grid before anything is made in the size that it claims."""
        if (points := self.get("numberOfDataPoints")) > MAX_POINTS:
            raise _Useless(f"a grid of over {MAX_POINTS} points")
        if kind.endswith("gg") and self.get("N") > MAX_GAUSSIAN:
            raise _Useless(f"a Gaussian grid that is finer than N{MAX_GAUSSIAN}")
        if kind == "reduced_gg":
            self._require_values(points)  # ecCodes decodes them to give the coordinates
            circles = self.array("pl")
            sides = (len(circles), int(circles.max()))
            matching = points <= circles.sum()  # an area holds a part of each circle
        else:
            sides = (self.get("Ni"), self.get("Nj"))
            matching = points == sides[0] * sides[1]
        if not matching:
            raise ValueError("the grid's sides do not match its number of points")
        if max(sides) > MAX_SIDE:
            raise _Useless(f"a grid with a side of over {MAX_SIDE} points")

    def _require_values(self, points: int) -> None:
        coded = self.number("numberOfValues", 0)  # fewer, if a bit map leaves some out
        if (count := max(eccodes.codes_get_size(self._handle, "values"), coded)) != points:
            raise ValueError(f"{count} values for {points} points")

    def regular(self) -> Grid:
        columns, rows = self.get("Ni"), self.get("Nj")
        first, last = self.degrees("latitudeOfFirstGridPoint", "latitudeOfLastGridPoint")
        west, east = self.degrees("longitudeOfFirstGridPoint", "longitudeOfLastGridPoint")
        if min(columns, rows) < 2 or first == last:
            raise _Useless("a grid of a single row or column")
        if self.get("iScansNegatively"):
            west, east = east, west
        latitudes, pole = np.linspace(first, last, rows), None
        if self.get("gridType").endswith("gg"):
            exact = np.array(list(eccodes.codes_get_gaussian_latitudes(self.get("N"))))
            start, end = (int(np.abs(exact - edge).argmin()) for edge in (first, last))
            if abs(end - start) + 1 != rows:
                raise ValueError("the Gaussian grid's rows do not match its corners")
            latitudes = exact[np.linspace(start, end, rows).round().astype(int)]
        elif (last > first) != bool(self.get("jScansPositively")):
            raise _Useless("a grid whose corners contradict its scanning order")
        if self.get("gridType").startswith("rotated"):
            if self.degrees("angleOfRotation")[0]:
                raise _Useless("a rotated grid with an angle of rotation")
            latitude, longitude = self.degrees("latitudeOfSouthernPole", "longitudeOfSouthernPole")
            pole = (-latitude, longitude + 180)
        step = ((east - west) % 360 or 360) / (columns - 1)
        each = ((west,) * rows, (step,) * rows, (columns,) * rows)
        return RowGrid(tuple(latitudes.tolist()), *each, pole)

    def reduced(self) -> Grid:
        """ecCodes knows which points of each circle an area holds."""
        latitudes, circles = self.array("latitudes"), self.array("pl")
        starts = np.flatnonzero(run_starts(latitudes))
        if len(starts) != len(circles := circles[circles > 0]) or len(starts) < 2:
            raise _Useless("a reduced grid with empty rows")
        if self.get("iScansNegatively") or self.get("jScansPositively"):
            return self._reduced_backwards(circles)
        counts = np.diff(starts, append=len(latitudes))
        rows = (latitudes[starts], self.array("longitudes")[starts], 360 / circles, counts)
        latitude, west, step, count = (tuple(row.tolist()) for row in rows)
        return RowGrid(latitude, west, step, count)

    def _reduced_backwards(self, circles: Array) -> Grid:
        """ecCodes' coordinates ignore the scanning order of a reduced grid."""
        exact = list(eccodes.codes_get_gaussian_latitudes(self.get("N")))
        whole = len(exact) == len(circles) and circles.sum() == self.get("numberOfDataPoints")
        if self.get("iScansNegatively") or not whole:
            raise _Useless("a reduced grid that is scanned westwards, or an area of one northwards")
        steps, counts = tuple((360 / circles).tolist()), tuple(circles.tolist())
        return RowGrid(tuple(exact[::-1]), (0.0,) * len(exact), steps, counts)

    def lambert(self) -> Grid:
        meridian, first, second = self.degrees("LoV", "Latin1", "Latin2")
        if max(abs(first), abs(second)) >= 90:
            raise _Useless("a Lambert grid with an impossible parallel")
        return self._projected(LambertGrid, meridian, (first, second))

    def polar(self) -> Grid:
        meridian, true_scale = self.degrees("orientationOfTheGrid", "LaD")
        if not 0 < abs(true_scale) <= 90:
            raise _Useless("a polar stereographic grid with an impossible latitude of true scale")
        if self.number("projectionCentreFlag") & _SOUTH_POLE:
            true_scale = -abs(true_scale)
        return self._projected(PolarGrid, meridian, (true_scale, true_scale))

    def _projected(
        self, kind: type[LambertGrid], meridian: float, parallels: tuple[float, float]
    ) -> Grid:
        latitude, longitude = self.degrees("latitudeOfFirstGridPoint", "longitudeOfFirstGridPoint")
        dx, dy = self.get("DxInMetres", kind=float), self.get("DyInMetres", kind=float)
        oblate = ("earthMajorAxisInMetres", "earthMinorAxisInMetres")
        keys = oblate if self.get("earthIsOblate") else ("radius", "radius")
        major, minor = (self.get(key, kind=float) for key in keys)
        if not (dx > 0 and dy > 0 and 6e6 < minor <= major < 7e6):
            raise _Useless("a projected grid with an impossible step or Earth")
        dx *= -1 if self.get("iScansNegatively") else 1
        dy *= 1 if self.get("jScansPositively") else -1
        return kind(
            self.get("Ni"), self.get("Nj"), (latitude, longitude), (dx, dy),
            meridian, parallels, (major, minor),
        )  # fmt: skip

    def values(self) -> Array:
        grid, meaning = self.grid(), self.meaning()
        assert isinstance(meaning, Meaning)
        eccodes.codes_set(self._handle, "missingValue", _MISSING)
        self._require_values(grid.size)
        values = np.asarray(eccodes.codes_get_values(self._handle))
        if len(values) != grid.size:  # a damaged packing may give fewer than it counts
            raise ValueError(f"{len(values)} values for {grid.size} points")
        values[~(np.abs(values) < _MISSING)] = np.nan
        if not meaning.logarithm:
            values = values * meaning.factor
        else:  # an error of ln p is a relative error of p
            values = values * STANDARD_PRESSURE if self._of_errors else np.exp(values)
        if self.get("gridType") != "reduced_gg":
            values = self._row_by_row(values, eastwards=isinstance(grid, RowGrid))
        return np.ascontiguousarray(values, np.float32).ravel()

    def _row_by_row(self, values: Array, eastwards: bool) -> Array:
        by_column = self.get("jPointsAreConsecutive")
        lines = values.reshape(self.get("Ni" if by_column else "Nj"), -1)
        if self.get("alternativeRowScanning", 0):
            lines[1::2] = lines[1::2, ::-1].copy()
        rows = lines.T if by_column else lines
        return rows[:, ::-1] if eastwards and self.get("iScansNegatively") else rows


_GRIDS = {
    **dict.fromkeys(("regular_ll", "regular_gg", "rotated_ll", "rotated_gg"), _Field.regular),
    "reduced_gg": _Field.reduced,
    "lambert": _Field.lambert,
    "polar_stereographic": _Field.polar,
}
_grids: dict[str, Grid] = {}


def _single_fields(message: bytes) -> Iterator[bytes]:
    """Split a message of edition 2 that repeats sections, as NCEP's winds do."""
    if message[7] != 2:
        yield message
        return
    at, sections, bit_map = 16, {}, b""
    while at < len(message) - 4:
        if (length := int.from_bytes(message[at : at + 4], "big")) < 5:
            raise ValueError("a section with an impossible length")
        number, section = message[at + 4], message[at : at + length]
        if number == 6 and section[5] == 0:
            bit_map = section
        # Indicator 254 refers to the last bit map.
        sections[number] = bit_map if number == 6 and section[5] == 254 else section
        if number == 7:
            body = b"".join(sections[n] for n in sorted(sections)) + b"7777"
            yield message[:8] + (16 + len(body)).to_bytes(8, "big") + body
        at += length


def answer(message: bytes, wanted: int | None, of_errors: bool = False) -> object:
    """Return one field's values, or else a list of the fields and the reasons to pass some over."""
    listed: list[Field | Unused] = []
    for part, single in enumerate(_single_fields(message)):
        if wanted not in (None, part):
            continue
        handle = eccodes.codes_new_from_message(single)
        try:
            field = _Field(handle, of_errors)
            if wanted == part:
                return field.values()
            listed.append(field.listed(part))
        finally:
            eccodes.codes_release(handle)
    return listed


if __name__ == "__main__":
    serve(lambda request: answer(*pickle.loads(request)), float(sys.argv[1]))
