"""Joins the parts of one report: sounding parts sent singly, and ECMWF's second SYNOP records."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from obstream.config import Settings
from obstream.config.settings import DuplicateSettings
from obstream.handlers.arrival import examine
from obstream.handlers.versions import SAME_PLACE_DEGREES, anonymous, preference
from obstream.model.batch import Batch, Reports
from obstream.model.codes import SONDES, Coordinate, Platform
from obstream.model.columns import Array, run_starts, text_keys
from obstream.model.flags import DatumEvent, Level, ReportEvent, Status
from obstream.model.partition import Partition
from obstream.model.reasons import ReportReason

# Launch times of one ascent differ by rounding, and lie this far around its nominal hour.
_SAME_LAUNCH_S = 300
_BEFORE_NOMINAL_S, _AFTER_NOMINAL_S = 5400, 1800
_STANDARD_PARTS, _SIGNIFICANT_PARTS = Level.PART_A | Level.PART_C, Level.PART_B | Level.PART_D


def merge_parts(partition: Partition, settings: Settings) -> tuple[Partition, Array]:
    """Return the new partition, and the platform of each part that went into another.

    Soundings that add nothing to a better version are flagged redundant.
    """
    reports = partition.reports
    pairs = _second_records(reports, settings.duplicates)
    ascents = [parts for parts in _sounding_parts(reports, settings.duplicates) if len(parts) > 1]
    rows = np.concatenate([pairs.ravel(), *ascents]).astype(np.int64)
    if not len(rows):
        return partition, np.empty(0, np.int8)
    sizes = np.array([2] * len(pairs) + [len(parts) for parts in ascents])
    leads = run_starts(np.repeat(np.arange(len(sizes)), sizes))
    keep = np.ones(len(reports), bool)
    keep[rows] = False
    merged = examine(_join(partition.take(rows), leads), settings)
    return partition.select(keep).extend(merged), reports.platform[rows[~leads]]


def _second_records(reports: Reports, settings: DuplicateSettings) -> Array:
    """Return pairs of rows. Of several versions, the n-th best of each record belong together."""
    if not reports.supplement.any():
        return np.empty((0, 2), np.int64)
    rows = np.flatnonzero(np.isin(reports.platform, (Platform.SYNOP, Platform.SHIP)))
    place = np.rint(reports.latitude[rows] * 100) * 40000 + np.rint(reports.longitude[rows] * 100)
    place = place * anonymous(reports.identity[rows], settings)
    keys = [reports.supplement[rows], place, reports.time[rows], text_keys(reports.identity[rows])]
    order = np.lexsort((*preference(reports, rows), *keys))
    rows, (second, *report) = rows[order], (key[order] for key in keys)
    at = np.arange(len(rows))
    first_of_report = np.maximum.accumulate(at * run_starts(*report))
    first_of_kind = np.maximum.accumulate(at * run_starts(second, *report))
    partner = first_of_report + at - first_of_kind
    paired = second & (partner < first_of_kind)
    return np.column_stack([rows[partner[paired]], rows[paired]])


def _sounding_parts(reports: Reports, settings: DuplicateSettings) -> Iterator[list[int]]:
    """Yield the rows that make up each ascent, the best first."""
    rows = np.flatnonzero(np.isin(reports.platform, SONDES))
    parts = reports.parts[rows]
    # Whatever their correction numbers, a whole profile beats single parts, and those beat a
    # report that shows no part at all.
    lacking = (parts & _STANDARD_PARTS == 0).astype(np.int8) + (parts & _SIGNIFICANT_PARTS == 0)
    keys = (reports.platform[rows], text_keys(reports.identity[rows]))
    order = np.lexsort((*preference(reports, rows), lacking, *keys))
    rows = rows[order]
    edges = np.append(np.flatnonzero(run_starts(*(key[order] for key in keys))), len(rows))
    unnamed = anonymous(reports.identity[rows], settings)
    for start, end in pairwise(edges.tolist()):
        if end - start == 1:
            continue
        for best, *others in _ascents(reports, rows[start:end], bool(unnamed[start])):
            chosen, covered = [best], int(reports.parts[best])
            for row in others:
                if covered and reports.parts[row] and not covered & reports.parts[row]:
                    chosen.append(row)
                    covered |= int(reports.parts[row])
                else:
                    reports.reject(np.array([row]), ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)
            yield chosen


def _ascents(reports: Reports, rows: Array, unnamed: bool) -> Iterator[list[int]]:
    """Divide one station's reports among its ascents, keeping their order."""
    time = reports.time[rows]
    dropped = reports.platform[rows[0]] == Platform.DROPSONDE
    times = np.unique(time)
    begins = np.diff(times, prepend=times[0] - 2 * _SAME_LAUNCH_S) > (
        59 if dropped else _SAME_LAUNCH_S
    )
    launches = times[begins]
    ascent = np.searchsorted(launches, time, side="right") - 1
    on_the_hour = launches % 3600 == 0
    # Converted text reports give the nominal hour; each goes with the nearest true launch time.
    for nominal in () if dropped else np.flatnonzero(on_the_hour & (launches % 10800 == 0)):
        lead = launches[nominal] - launches
        near = (lead != 0) & (lead <= _BEFORE_NOMINAL_S) & (lead >= -_AFTER_NOMINAL_S)
        if near.any():
            ascent[ascent == nominal] = np.where(near, np.abs(lead), np.inf).argmin()
    keys = [ascent]
    if unnamed or dropped:
        grid = 10 * SAME_PLACE_DEGREES
        keys += [np.rint(reports.latitude[rows] / grid), np.rint(reports.longitude[rows] / grid)]
    order = np.lexsort(keys)
    for members in np.split(rows[order], np.flatnonzero(run_starts(*(k[order] for k in keys)))[1:]):
        yield members.tolist()


def _join(parts: Batch, leads: Array) -> Batch:
    """Merge each run of reports into the one that leads it."""
    first, data = np.flatnonzero(leads), parts.data
    reports = parts.reports.take(first)
    reports.count = np.add.reduceat(parts.reports.count, first).astype(np.int32)
    for name in ("received_ms", "correction"):
        getattr(reports, name)[:] = np.maximum.reduceat(getattr(parts.reports, name), first)
    reports.parts = np.bitwise_or.reduceat(parts.reports.parts, first)
    words = parts.reports.digest.view("<u8").reshape(-1, 2)
    reports.digest = np.add.reduceat(words, first).astype("<u8").view("S16").ravel()
    reports.whole_subset[:] = False
    reports.source[:] = b""
    filled_up = (reports.events & ReportEvent.NO_DATA > 0) & (reports.count > 0)
    reports.events[filled_up] &= ~int(ReportEvent.NO_DATA)
    reports.status[filled_up] = Status.ACTIVE

    owner, level = np.repeat(np.arange(len(first)), reports.count), parts.level_index()
    aloft = np.isin(reports.platform, SONDES)[owner]
    if aloft.any():
        # Pressure levels upwards, then height levels upwards; equal levels become one.
        upwards = np.where(data.coordinate == Coordinate.PRESSURE, -data.level, data.level)
        keys = (np.where(aloft, upwards, level), data.coordinate * aloft, owner)
        order = np.lexsort((data.variable, *keys))
        data, part = data.take(order), parts.owner()[order]
        level = np.cumsum(run_starts(*(key[order] for key in keys))) - 1
        starts = np.flatnonzero(run_starts(level))
        data.level_code[aloft] = np.bitwise_or.reduceat(data.level_code, starts)[level][aloft]
        at = np.arange(len(data))
        best = np.maximum.accumulate(at * run_starts(level, data.variable))
        data.reject(part != part[best], DatumEvent.DUPLICATED)
    data.level_number[:] = level - np.maximum.accumulate(level * run_starts(owner))
    return Batch(reports, data)
