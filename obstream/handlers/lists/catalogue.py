"""The station lists as one table: positions to fill in or compare with, and aliases."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from obstream.config.lists import StationSettings
from obstream.formats.stations import Station
from obstream.model.batch import Reports
from obstream.model.codes import CodeType as C
from obstream.model.columns import Array, text_keys
from obstream.model.flags import ReportEvent, Verdict
from obstream.model.reasons import ReportReason
from obstream.physics.constants import IFS_EARTH_RADIUS, MEAN_EARTH_RADIUS
from obstream.physics.geometry import distance

# Where each parameter's six bits begin in a report's RDB flag word, and what they hold.
_LATITUDE, _LONGITUDE, _ALTITUDE = 0, 6, 24
_SUBSTITUTED, _VERDICT = 1 << 1, 3
POSITION_SUBSTITUTED = _SUBSTITUTED << _LATITUDE | _SUBSTITUTED << _LONGITUDE
_WRONG_POSITION = (ReportEvent.POSITION_OUT_OF_RANGE, ReportReason.STATION_POSITION)
_WRONG_HEIGHT = (ReportEvent.ALTITUDE_OUT_OF_RANGE, ReportReason.STATION_HEIGHT)

_SURFACE, _UPPER_AIR, _AERODROME, _MOVING = range(4)
_KINDS = {
    _SURFACE: (C.LAND_MANUAL, C.LAND_AUTOMATIC, C.GROUND_GNSS),
    _UPPER_AIR: (C.TEMP_LAND, C.PILOT_LAND, C.PROFILER),
    _AERODROME: (C.METAR,),
}
_KIND_OF = np.full(max(C) + 2, _MOVING, np.uint64)  # by code type; the last is for all higher
for _kind, _code_types in _KINDS.items():
    _KIND_OF[list(_code_types)] = _kind
# The limits are kilometres on a sphere of the mean radius, which is not quite the models'.
_KM_PER_METRE = MEAN_EARTH_RADIUS / 1000 / IFS_EARTH_RADIUS
# Two entries, or two names, this close together are one station.
_SAME_SITE_KM, _SAME_HEIGHT_M = 5.0, 10.0
_NAMESAKE_KM = 100.0

_Place = tuple[float, ...]  # latitude, longitude, elevation, barometer height
_NOWHERE = (math.nan,) * 4


class _Index:
    """Finds many names at once, by their keys."""

    def __init__(self, keys: Array) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def find(self, keys: Array) -> Array:
        """Return each key's first row, or -1."""
        if not len(self._keys):
            return np.full(len(keys), -1)
        at = self._keys[:-1].searchsorted(keys)
        return np.where(self._keys[at] == keys, self._order[at], -1)


class Catalogue:
    """The listed positions, heights and aliases of fixed stations, with their digest."""

    def __init__(self, files: Sequence[Sequence[Station]]) -> None:
        """Combine the files' entries. A later file overrides an earlier one."""
        surface, upper_air, aerodromes = tables = [dict[str, _Place]() for _ in _KINDS]
        self.aliases: dict[str, str] = {}
        for stations in files:
            for table, entries in zip(tables, _entries(stations), strict=True):
                table.update({name: _agreed(places) for name, places in entries.items()})
            self.aliases |= _aliases(stations)
        views = (upper_air | surface, surface | upper_air, surface | aerodromes)
        # A name's key has its kind added, so that one look serves all kinds.
        keys = [text_keys(_texts(list(view))) + np.uint64(kind) for kind, view in enumerate(views)]
        self._index = _Index(np.concatenate(keys))
        self._places = np.array([*(place for view in views for place in view.values()), _NOWHERE])
        self._alias_index = _Index(text_keys(_texts(list(self.aliases))))
        self._alias_targets = _texts([*self.aliases.values(), ""])
        content = ([sorted(table.items()) for table in tables], sorted(self.aliases.items()))
        self.digest = hashlib.sha256(repr(content).encode()).hexdigest()

    def places(self, names: Array, code_type: Array) -> Array:
        """Return rows of latitude, longitude, elevation and barometer height; NaN if unknown."""
        keys = text_keys(upper_case(names)) + _KIND_OF.take(code_type, mode="clip")
        return np.asarray(self._places.take(self._index.find(keys), axis=0))

    def locate(self, reports: Reports, settings: StationSettings) -> None:
        """Fill in missing positions and heights, and set their substitution bits."""
        lacking = np.isnan(reports.latitude + reports.longitude + reports.altitude)
        if not len(rows := (lacking & _is_fixed(reports)).nonzero()[0]):
            return
        listed = self.places(reports.identity.take(rows), reports.code_type[rows])
        if reports.uses("wigos"):
            other = self.places(reports.wigos[rows], reports.code_type[rows])
            listed = np.where(np.isnan(listed[:, :1]), other, listed)
        if not np.isnan(np.fmax(reports.latitude[rows], reports.longitude[rows])).all():
            # An entry that contradicts what the report does say is no source for the rest.
            given = _positions(reports, rows)
            whole = np.where(np.isnan(given), listed[:, :2], given)
            listed[_distance_km(whole, listed) > settings.max_distance_km] = np.nan
        listed[:, 2] = np.where(np.isnan(listed[:, 2]), listed[:, 3], listed[:, 2])
        fill_in(reports, rows, listed)

    def alias_targets(self, identity: Array) -> Array:
        """Return the identity that the list has for each of these, or an empty one."""
        rows = self._alias_index.find(text_keys(upper_case(identity)))
        return np.asarray(self._alias_targets[rows])

    def resolve_aliases(self, reports: Reports) -> None:
        """Replace a WIGOS identifier with the station's WMO number or its first alias."""
        fixed = np.flatnonzero(_is_fixed(reports))
        rows = fixed[np.strings.find(reports.identity[fixed], b"-") > 0]
        if not len(rows):
            return
        names, here = upper_case(reports.identity[rows]), _positions(reports, rows)
        target = self.alias_targets(names)
        # Many countries issue identifiers that end in the WMO number. The position confirms it.
        local = np.strings.rpartition(names, b"-")[2]
        there = self.places(local, reports.code_type[rows])
        confirmed = (np.strings.count(names, b"-") == 3) & (
            _distance_km(here, there) < _SAME_SITE_KM
        )
        target = np.where((target == b"") & confirmed, local, target)
        # A national number may be a WMO number elsewhere, and two stations must never be merged.
        namesakes = fixed[np.isin(text_keys(reports.identity[fixed]), text_keys(target))]
        namesakes = namesakes[np.lexsort(_positions(reports, namesakes).T)]
        their_places = np.vstack([_positions(reports, namesakes), _NOWHERE[:2]])
        namesake = _Index(text_keys(reports.identity[namesakes])).find(text_keys(target))
        apart = _distance_km(here, their_places[namesake])
        same = (target != b"") & ~(apart > _NAMESAKE_KM)
        reports.identity[rows[same]] = target[same]

    def compare(self, reports: Reports, settings: StationSettings) -> None:
        """Flag the fixed stations that are not where the list has them."""
        rows = np.flatnonzero(_is_fixed(reports))
        listed = self.places(reports.identity[rows], reports.code_type[rows])
        word = reports.rdb_flags[rows]
        # What came from the list follows a correction of the list.
        again = (word & POSITION_SUBSTITUTED == POSITION_SUBSTITUTED) & np.isfinite(listed[:, 0])
        reports.latitude[rows[again]], reports.longitude[rows[again]] = listed[again, :2].T
        astray = _distance_km(_positions(reports, rows), listed) > settings.max_distance_km
        gap = np.fmin(*np.abs(listed[:, 2:].T - reports.altitude[rows]))
        uneven = (gap > settings.max_height_difference_m) & ~astray
        for disagrees, offsets, (event, reason) in (
            (astray, (_LATITUDE, _LONGITUDE), _WRONG_POSITION),
            (uneven, (_ALTITUDE,), _WRONG_HEIGHT),
        ):
            if not len(flagged := rows[disagrees]):
                continue
            reports.events_2[flagged] |= reason
            for shift in (offset + _VERDICT for offset in offsets):
                word = reports.rdb_flags[flagged]
                verdict = np.maximum(word >> shift & 3, Verdict.PROBABLY_INCORRECT)
                reports.rdb_flags[flagged] = word & ~(3 << shift) | verdict << shift
            if settings.on_disagreement == "reject":
                reports.reject(flagged, event)


def fill_in(reports: Reports, rows: Array, places: Array) -> None:
    """Give these reports the latitude, longitude and height that they lack, and mark those."""
    for column, values, offset in (
        (reports.latitude, places[:, 0], _LATITUDE),
        (reports.longitude, places[:, 1], _LONGITUDE),
        (reports.altitude, places[:, 2], _ALTITUDE),
    ):
        fill = np.isnan(column[rows]) & np.isfinite(values)
        filled = rows[fill]
        column[filled] = values[fill]
        reports.rdb_flags[filled] |= _SUBSTITUTED << offset


def _is_fixed(reports: Reports) -> Array:
    return np.asarray(_KIND_OF.take(reports.code_type, mode="clip") != _MOVING)


def _entries(stations: Sequence[Station]) -> list[dict[str, list[_Place]]]:
    """Return the places by name, for surface stations, upper-air stations and aerodromes."""
    tables: list[dict[str, list[_Place]]] = [defaultdict(list) for _ in _KINDS]
    for station in stations:
        names = (station.surface + station.wigos, station.upper_air, (station.icao,))
        for table, of_kind in zip(tables, names, strict=True):
            for name in filter(None, of_kind):
                table[name].append(station[4:])
    return tables


def _agreed(places: list[_Place]) -> _Place:
    """Of several entries for one name, keep only what they agree on."""
    if len(known := [place for place in places if not math.isnan(place[0])]) < 2:
        return (known or places)[0]
    table = np.array(known)
    table = table[np.lexsort(table.T)]
    if _distance_km(table, table[:1]).max() > _SAME_SITE_KM:
        return _NOWHERE
    low, high = np.fmin.reduce(table[:, 2:]), np.fmax.reduce(table[:, 2:])
    return (*table[0, :2].tolist(), *np.where(high - low <= _SAME_HEIGHT_M, low, np.nan).tolist())


def _aliases(stations: Sequence[Station]) -> dict[str, str]:
    """Return the name to use for each WIGOS identifier. One claimed twice keeps its own."""
    aliases: dict[str, str] = {}
    for station in stations:
        for name in station.wigos:
            target = (station.surface + station.upper_air + station.wigos)[0]
            aliases[name] = target if aliases.get(name, target) == target else name
    return aliases


def _texts(names: list[str]) -> Array:
    return np.array([name.encode("ascii", "replace") for name in names], "S32")


def upper_case(names: Array) -> Array:
    """Return a copy of the identities with their ASCII letters in upper case."""
    return np.frombuffer(bytearray(np.asarray(names, "S32").tobytes().upper()), "S32")


def _positions(reports: Reports, rows: Array) -> Array:
    return np.column_stack([reports.latitude[rows], reports.longitude[rows]])


def _distance_km(one: Array, other: Array) -> Array:
    return distance(*one[:, :2].T, *other[:, :2].T) * _KM_PER_METRE
