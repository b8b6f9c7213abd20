"""Recognises one platform under its several names.

The bucket of `link_wigos` is the reports of one kind of platform within 0.1 degrees and 90 minutes
of a report that has only a WIGOS identifier. Everything else here looks at one report alone.
"""

import numpy as np

from obstream.config.settings import DuplicateSettings
from obstream.model.batch import Reports
from obstream.model.codes import Platform, is_satellite
from obstream.model.columns import Array, among, ranges, text_keys
from obstream.model.ordering import distinct
from obstream.model.partition import CmaPartition

# Text gives a ship's position in tenths of a degree, and may date an ascent 90 minutes late.
SAME_SITE_DEGREES, _LINK_S = 0.101, 5400
# The platforms that may be one station, each with the one that stands for both.
_SAME_KIND = {Platform.SHIP: Platform.BUOY, Platform.PILOT: Platform.TEMP}


def anonymous(identity: Array, settings: DuplicateSettings) -> Array:
    """Mark the identities that many platforms share: placeholders, blanks and fillers."""
    first, inverse = distinct(text_keys(identity))
    names = np.frombuffer(identity.take(first).tobytes().upper(), identity.dtype)
    shared_name = np.strings.strip(names, b"0X/?-*. ") == b""
    placeholders = [name.upper().encode()[:32] for name in ("99999", *settings.placeholders)]
    shared_name |= (names == np.array(placeholders)[:, None]).any(axis=0)
    return np.asarray(shared_name[inverse])


def buoy_as_ship(reports: Reports, rows: Array) -> Array:
    """Mark the ship reports whose call sign is a buoy's number, as moored buoys send them."""
    marked = reports.platform[rows] == int(Platform.SHIP)
    if len(names := reports.identity[rows[marked]]):
        marked[marked] = np.strings.isdigit(names) & among(np.strings.str_len(names), (5, 7))
    return np.asarray(marked)


def senders(reports: Reports, rows: Array) -> tuple[Array, Array]:
    """Return a key for each report's identity, and its platform: a buoy's, in whichever code."""
    platform, identity = reports.platform[rows], reports.identity.take(rows)
    platform[buoy_as_ship(reports, rows)] = Platform.BUOY
    buoys = np.flatnonzero(platform == int(Platform.BUOY))
    identity[buoys] = five_figures(identity[buoys])
    return text_keys(identity), platform


def five_figures(names: Array) -> Array:
    """Shorten the buoy numbers whose seven figures are their five, with 00 after two."""
    names = names.astype("S32")
    if not len(rows := np.flatnonzero(np.strings.str_len(names) == 7)):
        return names
    figures = names[rows].astype("S7").view("S1").reshape(-1, 7)
    padded = (figures[:, 2:4] == b"0").all(axis=1)
    names[rows[padded]] = figures[padded].take([0, 1, 4, 5, 6], axis=1).view("S5").ravel()
    return names


def link_wigos(partition: CmaPartition, settings: DuplicateSettings) -> bool:
    """Give a report that has only a WIGOS identifier the traditional identity of its twin.

    A twin gives the same WIGOS identifier, or its identity is the identifier's last part. Position
    alone links nothing, nor do twins that disagree. Returns whether any identity changed.
    """
    reports = partition.reports
    if not len(reports) or is_satellite(reports.platform[0]):
        return False
    rows = np.flatnonzero(reports.platform != int(Platform.AIRCRAFT))
    only_wigos = np.strings.count(reports.identity[rows], b"-") >= 3
    if only_wigos.all() or not only_wigos.any():
        return False
    unlinked, named = rows[only_wigos], rows[~only_wigos]
    named = named[~anonymous(reports.identity[named], settings)]
    wigos = reports.identity[unlinked]
    local = _short_names(reports, unlinked, np.strings.rpartition(wigos, b"-")[2])
    names = _short_names(reports, named, reports.identity[named])
    by_wigos = _twins(reports, unlinked, wigos, named, partition.stored("wigos")[named])
    report, twin = np.hstack([by_wigos, _twins(reports, unlinked, local, named, names)])
    if not len(report):
        return False
    order = np.lexsort((reports.identity[twin], report))
    report, twin = report[order], twin[order]
    first = np.asarray(np.searchsorted(report, report))
    names = _short_names(reports, twin, reports.identity[twin])
    agreed = ~np.isin(report, report[names != names[first]])
    reports.identity[report[agreed]] = reports.identity[twin[first[agreed]]]
    return bool(agreed.any())


def _short_names(reports: Reports, rows: Array, names: Array) -> Array:
    afloat = among(reports.platform[rows], (Platform.SHIP, Platform.BUOY))
    return np.where(afloat & np.strings.isdigit(names), five_figures(names), names)


def _twins(reports: Reports, rows: Array, names: Array, others: Array, their_names: Array) -> Array:
    """Return two rows of indices: the pairs that share a name, a kind, a site and about a time."""
    both = np.concatenate([rows, others])
    kind = reports.platform[both]
    for platform, standing_for in _SAME_KIND.items():
        kind[kind == platform] = standing_for
    key = text_keys(np.concatenate([names, their_names]).astype("S32")) + kind.astype(np.uint64)
    # One axis of time for all names, with each far from the next.
    axis = (np.unique(key, return_inverse=True)[1] << 36) + reports.time[both]
    ours, theirs = axis[: len(rows)], axis[len(rows) :]
    order = np.argsort(theirs)
    start, stop = np.searchsorted(theirs[order], [ours - _LINK_S, ours + _LINK_S + 1])
    pairs = np.array([np.repeat(rows, stop - start), others[order[ranges(start, stop - start)]]])
    return pairs[:, same_site(reports, *pairs)]


def same_site(reports: Reports, one: Array, other: Array) -> Array:
    """Mark the pairs of reports whose positions agree as well as the coarsest code can tell."""
    north = reports.latitude[one] - reports.latitude[other]
    east = (reports.longitude[one] - reports.longitude[other] + 180) % 360 - 180
    return np.asarray(np.maximum(np.abs(north), np.abs(east)) <= SAME_SITE_DEGREES)
