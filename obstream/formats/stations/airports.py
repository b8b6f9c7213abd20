"""The airport catalogue: the positions and heights in the package airportsdata."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from obstream.model.columns import Array
from obstream.physics.constants import FOOT

ICAO_CODE = re.compile("[A-Z][A-Z0-9]{3}")

# The catalogue has these as degrees, minutes and seconds behind one point, which puts them up to
# 44 km off. Each stands with its wrong latitude, so that a mended entry is left alone.
_SEXAGESIMAL = {
    "EBAW": 51.1122, "EBBE": 50.4528, "EBBL": 51.1006, "EBBR": 50.5405, "EBBX": 49.533,
    "EBCI": 50.2736, "EBCV": 50.3433, "EBFN": 51.0525, "EBFS": 50.1436, "EBKT": 50.4907,
    "EBLG": 50.3811, "EBMB": 50.5405, "EBOS": 51.1156, "EBSU": 50.0203, "EBUL": 51.0839,
    "EBWE": 51.2339, "ELLX": 49.3724, "VANM": 18.593978,
}  # fmt: skip


class Airports(NamedTuple):
    """The airports, in the order of their ICAO codes."""

    codes: Array
    places: Array  # rows of latitude, longitude and elevation (m)
    release: str  # the package's name and version

    def find(self, codes: Array) -> Array:
        """Return the row of `places` for each of these ICAO codes; NaN if there is none."""
        at = self.codes[:-1].searchsorted(codes)
        return np.where((self.codes[at] == codes)[:, None], self.places[at], np.nan)


@cache
def airports() -> Airports:
    """Load the catalogue, once in a process."""
    from importlib.metadata import version

    import airportsdata

    entries = airportsdata.load()
    codes = sorted(filter(ICAO_CODE.fullmatch, entries))
    places = np.array(
        [
            (each["lat"], each["lon"], each["elevation"] * FOOT)
            for each in map(entries.__getitem__, codes)
        ]
    )
    places[places[:, 2] == 0, 2] = np.nan  # the catalogue's word for unknown
    places[(places[:, :2] == 0).all(axis=1)] = np.nan
    misplaced = [entries[code]["lat"] == _SEXAGESIMAL.get(code) for code in codes]
    degrees, rest = np.divmod(np.rint(places[misplaced, :2] * 1e6), 1e6)
    places[misplaced, :2] = (degrees + rest // 1e4 / 60 + rest % 1e4 / 360_000).round(5)
    return Airports(np.array(codes, "S4"), places, f"airportsdata {version('airportsdata')}")
