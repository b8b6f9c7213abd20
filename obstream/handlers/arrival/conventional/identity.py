"""Chooses one identity for each subset from the many that BUFR has room for."""

from collections.abc import Callable
from functools import partial

import numpy as np

from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.conventional.places import Picked, Quantities
from obstream.model.codes import AT_SEA, Platform
from obstream.model.columns import Array, among

_TEXTS = {
    "call_sign": 1011,
    "aerodrome": 1063,
    "registration": 1008,
    "flight": 1006,
    "tail": 1110,
    "balloon_flight": 1156,
    "balloon": 1157,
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
# The subsets that have a kind of identity, and how to write it for some of them.
_Candidate = tuple[Array, Callable[[Array], Array]]


def identities(entries: Entries, platform: Array) -> tuple[Array, Array]:
    """Return each subset's identity and its WIGOS identifier. Either may be empty."""
    picked = _IDENTITIES.pick(entries, entries.spans)
    identity, wigos = np.zeros((2, len(platform)), "S32")
    alias = np.zeros(len(platform), bool)

    def text(name: str, rows: Array) -> Array:
        return entries.texts(picked.entry[name][rows])

    if len(rows := np.flatnonzero(picked.has("local"))):
        local = text("local", rows)
        rows, local = rows[local != b""], local[local != b""]
        issue = _joined(picked, ("series", "issuer", "issue"), rows)
        wigos[rows] = np.where(
            issue != b"", np.strings.add(np.strings.add(issue, b"-"), local), b""
        )
        alias[rows] = np.strings.isdigit(local) & (np.strings.str_len(local) == 5)
        alias &= among(picked["issuer"], _WMO_ISSUERS)
    wmo = picked["block"] * 1000 + picked["station"]
    buoy = _buoy_number(picked)

    def texts(*names: str, where: Array | bool = True) -> list[_Candidate]:
        return [
            (picked.has(name) & where, partial(text, name)) for name in names if name in picked.met
        ]

    in_order: list[_Candidate] = [
        *texts("aerodrome", where=platform == Platform.METAR),
        *texts("call_sign", where=among(platform, AT_SEA)),
        ((picked["block"] > 0) & (picked["station"] <= 999), lambda rows: _digits(wmo[rows])),
        (buoy > 0, lambda rows: _digits(buoy[rows])),
        *texts("registration", "flight", "tail"),
        *texts("local", where=alias),
        *texts("call_sign"),
        (picked.has("local"), wigos.take),
        *texts("aerodrome", "balloon_flight", "balloon"),
        (picked["national"] > 0, partial(_joined, picked, ("state", "national"))),
        *texts("short_name", "name", "long_name"),
    ]
    unnamed = np.ones(len(platform), bool)
    for offered, make in in_order:
        if len(rows := (unnamed & offered).nonzero()[0]):
            identity[rows] = names = make(rows)
            unnamed[rows] = names.view(np.uint8)[:: names.itemsize] == 0
    return identity, wigos


def _buoy_number(picked: Picked) -> Array:
    """Return the buoy number, which older templates split into region, sub-area and number."""
    if picked.met.isdisjoint(("buoy", "marine")):
        return picked["buoy"]
    # Table 001003 has 0 for the Antarctic, which is 7 in a buoy's number. It has no sub-area 0.
    antarctic = (picked["region"] == 0) & (picked["sub_area"] > 0)
    area = (np.where(antarctic, 7, picked["region"]) * 10 + picked["sub_area"]) * 1000
    # Some centres leave the sub-area in the number.
    short = (picked["buoy"] < 1000) | (antarctic & (picked["buoy"] // 1000 == picked["sub_area"]))
    whole = np.where(short & (area > 0), area + picked["buoy"] % 1000, picked["buoy"])
    number = np.where(picked["marine"] > 0, picked["marine"], whole)
    return np.where(number > 0, number, np.nan)


def _digits(numbers: Array, width: int = 5) -> Array:
    """Write whole numbers of up to 18 figures, with leading zeros up to `width`."""
    numbers = numbers.astype(np.int64)
    size = max(width, len(str(numbers.max(initial=0))))
    figures = numbers[:, None] // 10 ** np.arange(size)[::-1] % 10 + ord("0")
    texts = figures.astype(np.uint8).view(f"S{size}").ravel()
    return texts if size == width else np.strings.zfill(np.strings.lstrip(texts, b"0"), width)


def _joined(picked: Picked, names: tuple[str, ...], rows: Array) -> Array:
    texts = np.zeros(len(rows), "S32")
    if (whole := np.isfinite(sum(picked[name][rows] for name in names))).any():
        first, *rest = (_digits(picked[name][rows[whole]], 1) for name in names)
        for part in rest:
            first = np.strings.add(np.strings.add(first, b"-"), part)
        texts[whole] = first
    return texts
