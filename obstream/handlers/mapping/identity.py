"""Chooses one identity for each subset from the many that BUFR has room for."""

import numpy as np

from obstream.handlers.mapping.entries import Entries
from obstream.handlers.mapping.places import Found, Quantities
from obstream.model.codes import AT_SEA, Platform
from obstream.model.columns import Array

_TEXTS = {
    "call_sign": 1011,
    "aerodrome": 1063,
    "registration": 1008,
    "flight": 1006,
    "tail": 1110,
    "short_name": 1018,
    "name": 1015,
    "long_name": 1019,
    "local": 1128,
}
_NUMBERS = {
    "block": 1001,
    "station": 1002,
    "region": 1003,
    "sub_area": 1020,
    "buoy": 1005,
    "marine": 1087,
    "state": 1101,
    "national": 1102,
    "series": 1125,
    "issuer": 1126,
    "issue": 1127,
}
_IDENTITIES = Quantities({name: [code] for name, code in (_TEXTS | _NUMBERS).items()})
# WIGOS issuers whose local identifier is a WMO station number: surface and upper-air stations.
_WMO_ISSUERS = (20000, 20001)


def identities(entries: Entries, platform: Array) -> tuple[Array, Array]:
    """Return each subset's identity and its WIGOS identifier. Either may be empty."""
    found = _IDENTITIES.pick(entries, entries.spans)
    text = {name: entries.texts(found.entry[name]) for name in _TEXTS if found.has(name).any()}
    blank = np.zeros(len(platform), "S32")
    local = text.get("local", blank)
    wigos = _joined(found, ("series", "issuer", "issue"), local != b"")
    wigos = np.where(wigos != b"", np.strings.add(np.strings.add(wigos, b"-"), local), b"")
    alias = np.isin(found["issuer"], _WMO_ISSUERS) & (np.strings.str_len(local) == 5)
    alias &= np.strings.isdigit(local)
    wmo = np.where(found["block"] > 0, found["block"] * 1000 + found["station"], np.nan)
    wmo[found["station"] > 999] = np.nan

    at_sea = np.isin(platform, AT_SEA)
    in_order = [
        np.where(platform == Platform.METAR, text.get("aerodrome", blank), b""),
        np.where(at_sea, text.get("call_sign", blank), b""),
        _digits(wmo),
        _digits(_buoy_number(found)),
        *(text.get(name) for name in ("registration", "flight", "tail")),
        np.where(alias, local, b""),
        text.get("call_sign"),
        wigos,
        text.get("aerodrome"),
        _joined(found, ("state", "national"), found["national"] > 0),
        *(text.get(name) for name in ("short_name", "name", "long_name")),
    ]
    identity = blank.copy()
    unnamed = np.arange(len(platform))
    for candidate in in_order:
        if candidate is not None:
            identity[unnamed] = candidate[unnamed]
            unnamed = unnamed[identity[unnamed] == b""]
    return identity, wigos


def _buoy_number(found: Found) -> Array:
    """Older templates split the five figures into region, sub-area and number."""
    area = (found["region"] * 10 + found["sub_area"]) * 1000
    whole = np.where((found["buoy"] < 1000) & (area > 0), area + found["buoy"], found["buoy"])
    number = np.where(found["marine"] > 0, found["marine"], whole)
    return np.where(number > 0, number, np.nan)


def _digits(numbers: Array, width: int = 5) -> Array:
    texts = np.zeros(len(numbers), "S20")
    if len(known := np.flatnonzero(np.isfinite(numbers))):
        distinct, inverse = np.unique(numbers[known].astype(np.int64), return_inverse=True)
        texts[known] = np.strings.zfill(distinct.astype("S20"), width)[inverse]
    return texts


def _joined(found: Found, names: tuple[str, ...], wanted: Array) -> Array:
    for name in names:
        wanted = wanted & np.isfinite(found[name])
    texts = np.zeros(len(wanted), "S32")
    if wanted.any():
        first, *rest = (_digits(found[name][wanted], 1) for name in names)
        for part in rest:
            first = np.strings.add(np.strings.add(first, b"-"), part)
        texts[wanted] = first
    return texts
