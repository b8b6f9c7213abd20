"""Joins the parts of one report: sounding parts sent singly, and ECMWF's second SYNOP records.

The bucket of a second record is one identity and time. `soundings.py` says which parts to join.
"""

import numpy as np

from obstream.config import Settings
from obstream.config.settings import DuplicateSettings
from obstream.handlers.checks.steps import examine
from obstream.handlers.duplicates.senders import anonymous
from obstream.handlers.duplicates.soundings import choose_parts
from obstream.handlers.duplicates.versions import preference
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import SONDES, Coordinate, Platform
from obstream.model.columns import Array, among, combined, run_starts, text_keys
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.ordering import order_by
from obstream.model.partition import CmaPartition


def merge_parts(partition: CmaPartition, settings: Settings) -> Array:
    """Merge the parts in the partition, and return the platform of each that went into another.

    Soundings that add nothing to a better version are flagged redundant.
    """
    reports = partition.reports
    pairs = _second_records(reports, settings.duplicates)
    ascents = [parts for parts in choose_parts(partition, settings.duplicates) if len(parts) > 1]
    rows = np.concatenate([pairs.ravel(), *ascents]).astype(np.int64)
    absorbed = np.empty(0, np.int8)
    if len(rows):
        sizes = np.array([2] * len(pairs) + [len(parts) for parts in ascents])
        leads = run_starts(np.repeat(np.arange(len(sizes)), sizes))
        keep = np.ones(len(reports), bool)
        keep[rows] = False
        merged = examine(join_parts(partition.take(rows), leads), settings)
        absorbed = reports.platform[rows[~leads]]
        partition.keep(keep)
        partition.extend(merged)
    return absorbed


def _second_records(reports: Reports, settings: DuplicateSettings) -> Array:
    """Return pairs of rows. Of several versions, the n-th best of each record belong together."""
    if not reports.supplement.any():
        return np.empty((0, 2), np.int64)
    rows = np.flatnonzero(among(reports.platform, (Platform.SYNOP, Platform.SHIP)))
    place = np.rint(reports.latitude[rows] * 100) * 40000 + np.rint(reports.longitude[rows] * 100)
    identity = reports.identity.take(rows)
    place = place * anonymous(identity, settings)
    keys = [reports.supplement[rows], place, reports.time[rows], text_keys(identity)]
    order = order_by(*keys[::-1], *preference(reports, rows)[::-1])
    rows, (second, *report) = rows[order], (key[order] for key in keys)
    at = np.arange(len(rows))
    first_of_report = np.maximum.accumulate(at * run_starts(*report))
    first_of_kind = np.maximum.accumulate(at * run_starts(second, *report))
    partner = first_of_report + at - first_of_kind
    paired = second & (partner < first_of_kind)
    return np.column_stack([rows[partner[paired]], rows[paired]])


def _take_launch(merged: Reports, parts: Reports, first: Array) -> None:
    """Take the sonde type and the launch time from the first text part that names them."""
    if not merged.from_text.any():
        return
    at = np.arange(len(parts))
    for name, known in (("time", parts.time % 3600 > 0), ("instrument", parts.instrument > 0)):
        giver = np.minimum.reduceat(np.where(known, at, len(at)), first)
        taken = merged.from_text & (giver < len(at))
        getattr(merged, name)[taken] = getattr(parts, name)[giver[taken]]


def join_parts(parts: Batch, leads: Array) -> Batch:
    """Merge each run of reports into the one that leads it."""
    first, data = np.flatnonzero(leads), parts.data
    reports = parts.reports.take(first)
    reports.count = np.add.reduceat(parts.reports.count, first).astype(np.int32)
    for name in ("received_ms", "correction"):
        getattr(reports, name)[:] = np.maximum.reduceat(getattr(parts.reports, name), first)
    if reports.uses("count_beyond_cma"):
        reports.count_beyond_cma[:] = np.add.reduceat(parts.reports.count_beyond_cma, first)
    if reports.uses("launch_time"):
        earliest = np.fmin.reduceat(parts.reports.launch_time, first)
        reports.launch_time = np.where(np.isnan(reports.launch_time), earliest, reports.launch_time)
    _take_launch(reports, parts.reports, first)
    if parts.reports.uses("restricted"):
        reports.restricted = np.logical_or.reduceat(parts.reports.restricted, first)
    reports.parts = np.bitwise_or.reduceat(parts.reports.parts, first)
    words = parts.reports.digest_words()
    reports.digest = np.add.reduceat(words, first).astype("<u8").view("S16").ravel()
    reports.whole_subset[:] = False
    reports.source[:] = b""
    filled_up = (reports.events & ReportEvent.NO_DATA > 0) & (reports.count > 0)
    reports.events[filled_up] &= ~int(ReportEvent.NO_DATA)
    reports.status[filled_up] = Status.ACTIVE

    owner, level = np.repeat(np.arange(len(first)), reports.count), parts.level_index()
    aloft = among(reports.platform, SONDES)[owner]
    if aloft.any():
        # Pressure levels upwards, then height levels upwards; equal levels become one.
        upwards = np.where(data.coordinate == Coordinate.PRESSURE, -data.level, data.level)
        keys = (np.where(aloft, upwards, level), data.coordinate * aloft, owner)
        order = order_by(*keys[::-1], data.variable)
        data, part = data.take(order), parts.owner()[order]
        level = np.cumsum(run_starts(*(key[order] for key in keys))) - 1
        starts = np.flatnonzero(run_starts(level))
        data.level_code[aloft] = np.bitwise_or.reduceat(data.level_code, starts)[level][aloft]
        at = np.arange(len(data))
        best = np.maximum.accumulate(at * run_starts(level, data.variable))
        data.reject(part != part[best], DatumEvent.DUPLICATED)
    data.level_number[:] = level - np.maximum.accumulate(level * run_starts(owner))
    if np.any(data.compact("beyond_cma")):
        _reject_repeated_periods(data, owner)
    return Batch(reports, data)


def _reject_repeated_periods(data: Data, owner: Array) -> None:
    """Reject an amount or extreme beyond the CMA that another record of its report has given."""
    rows = np.flatnonzero(data.beyond_cma)
    when = (np.nan_to_num(seconds[rows]) for seconds in (data.period, data.time_shift))
    key = combined(owner[rows], data.variable[rows], data.value[rows] < 0, *when)
    order = np.argsort(key, kind="stable")
    data.reject(rows[order[~run_starts(key[order])]], DatumEvent.DUPLICATED)
