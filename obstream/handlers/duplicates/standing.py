"""Runs the steps of `steps.py` on a few buckets, and names the versions that are left standing."""

import numpy as np

from obstream.config import Settings
from obstream.config.settings import DuplicateSettings
from obstream.handlers.duplicates.senders import anonymous
from obstream.handlers.duplicates.soundings import of_the_hour
from obstream.handlers.duplicates.steps import resolve_duplicates
from obstream.handlers.lists import Lists
from obstream.model.batch import Batch, Reports
from obstream.model.codes import PLATFORM_NAMES, SONDES, Platform, is_satellite
from obstream.model.columns import Array, among, combined, mixed, run_starts, text_keys
from obstream.model.ordering import shared
from obstream.model.outcomes import Counts
from obstream.model.partition import CmaPartition, Segment
from obstream.model.reasons import ReportReason

_SYNOPTIC_S = 3 * 3600


def resolved(batch: Batch, settings: Settings, lists: Lists) -> tuple[Batch, Counts]:
    """Return a copy with parts merged and losers flagged, and the counts of what is gone."""
    partition = CmaPartition.of([Segment(batch)])
    _, counts = resolve_duplicates(partition, settings, lists)
    return partition.take(np.arange(len(partition))), counts


def is_standing(reports: Reports) -> Array:
    """Mark the resolved reports that no other version has beaten."""
    return np.asarray(reports.events_2 & int(ReportReason.SUPERSEDED) == 0)


def signatures(batch: Batch) -> Array:
    """Return a number for each report's content and verdicts. An exact repeat has the same."""
    reports, data = batch.reports, batch.data
    place = np.arange(len(data)) - batch.spread(batch.bounds()[:-1])
    verdicts = combined(place, data.status, data.events, data.events_2) >> 32
    header = (reports.time, reports.status, reports.events, reports.events_2)
    content = mixed(reports.digest_words().T, text_keys(reports.identity))
    return combined(content, *header, batch.total(verdicts))


def keys_of(reports: Reports, prefix: str, settings: DuplicateSettings) -> list[str]:
    """Return the key of each standing version: its type, identity, time and, if need be, place.

    Keys come from content alone, so they are the same whatever the order of arrival. Reports that
    would share one lie in one bucket, and are numbered.
    """
    if not len(reports):
        return []
    sonde = among(reports.platform, (p for p in SONDES if p != Platform.DROPSONDE))
    fleeting = (reports.platform == int(Platform.AIRCRAFT)) | is_satellite(reports.platform[0])
    time = np.where(fleeting, reports.time, reports.time // 60 * 60)
    time[sonde] = _nominal_hour(reports.time[sonde])
    placed = fleeting | anonymous(reports.identity, settings)
    north, east = (
        np.where(placed & np.isfinite(degrees), np.rint(degrees * 100), 0).astype(np.int64)
        for degrees in (reports.latitude, reports.longitude)
    )
    ending = np.full(len(reports), "", object)
    ending[placed] = [
        *map("/{:.2f},{:.2f}".format, (north[placed] / 100).tolist(), (east[placed] / 100).tolist())
    ]
    key = combined(text_keys(reports.identity), reports.platform, time, north, east)
    if len(rows := np.flatnonzero(shared(key))):
        ranks = (reports.altitude, reports.longitude, reports.latitude, reports.time, key)
        rows = rows[np.lexsort((*reports.digest_words()[rows].T, *(by[rows] for by in ranks)))]
        at = np.arange(len(rows))
        before = at - np.maximum.accumulate(at * run_starts(key[rows]))
        ending[rows] += [f"#{count + 1}" if count else "" for count in before.tolist()]
    times = np.datetime_as_string(time.astype("datetime64[s]"))
    fields = (reports.platform, reports.identity, times, ending)
    return [
        f"{prefix}/{PLATFORM_NAMES[platform]}/{identity.decode('latin-1')}/{moment}Z{rest}"
        for platform, identity, moment, rest in zip(*(f.tolist() for f in fields), strict=True)
    ]


def _nominal_hour(launch_s: Array) -> Array:
    """Return the synoptic hour that a launch is for, or else the nearest hour."""
    synoptic = (launch_s + _SYNOPTIC_S // 2) // _SYNOPTIC_S * _SYNOPTIC_S
    return np.where(of_the_hour(synoptic - launch_s), synoptic, (launch_s + 1800) // 3600 * 3600)
