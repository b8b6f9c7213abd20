"""Chooses among the versions and parts of an ascent, in BUFR and in text.

The bucket is the soundings of one platform and identity that `_ascents` takes for one launch: they
lie within 90 minutes and, under a placeholder, at one place.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from obstream.config.settings import DuplicateSettings
from obstream.handlers.duplicates.senders import anonymous
from obstream.handlers.duplicates.survival import Survival, log_pressure, survival_of, surviving
from obstream.handlers.duplicates.versions import SAME_PLACE_DEGREES, preference
from obstream.model.batch import Reports
from obstream.model.codes import SONDES, Platform
from obstream.model.columns import Array, among, run_starts, text_keys
from obstream.model.flags import Level, ReportEvent
from obstream.model.ordering import shared
from obstream.model.partition import CmaPartition
from obstream.model.reasons import ReportReason

# Launch times of one ascent differ by rounding, and lie this far around its nominal hour.
SAME_LAUNCH_S = 300
_BEFORE_NOMINAL_S, _AFTER_NOMINAL_S = 5400, 1800
# An ascent that was sent at 100 hPa has a correction number below this.
PRELIMINARY = -4096
_DATA_PER_CHUNK = 50_000
_STANDARD_PARTS = int(Level.PART_A | Level.PART_C)
_SIGNIFICANT_PARTS = int(Level.PART_B | Level.PART_D)
_SINGLE_PARTS = frozenset(map(int, Level(_STANDARD_PARTS | _SIGNIFICANT_PARTS)))
# How many times another's data make a version far fuller, and how many times its density far finer.
_FAR_FULLER, _FAR_FINER = 2, 4


def choose_parts(partition: CmaPartition, settings: DuplicateSettings) -> list[list[int]]:
    """Return the rows that make up each ascent, the best first, and supersede the others."""
    reports = partition.reports
    standing = reports.events & ReportEvent.REDUNDANT == 0  # raw fragments may have fallen
    rows = np.flatnonzero(among(reports.platform, SONDES) & standing)
    if len(rows) < 2:
        return []
    key = text_keys(reports.identity[rows]) + reports.platform[rows].astype(np.uint64)
    if not (contested := shared(key)).any():
        return []
    rows, key = rows[contested], key[contested]
    survival, depth = _measure(partition, rows)
    order = np.lexsort((*preference(reports, rows, survival.usable[rows]), key))
    rows, starts = rows[order], run_starts(key[order]).nonzero()[0]
    unnamed = anonymous(reports.identity[rows[starts]], settings).tolist()
    chosen: list[list[int]] = []
    kept: list[int] = []
    for (start, stop), nameless in zip(pairwise([*starts, len(rows)]), unnamed, strict=True):
        for ascent in _ascents(reports, rows[start:stop], nameless):
            text = reports.from_text[ascent]
            forms = [
                _complementary(reports, _ranked(reports, survival, depth, form))
                for form in (ascent[~text], ascent[text])
                if len(form)
            ]
            if len(forms) == 2 and _complete_each_other(reports, *forms):
                forms = [forms[0] + forms[1]]
            chosen += forms
            kept += _better_form(reports, survival, *forms) if forms[1:] else forms[0]
    if superseded := list(set(rows.tolist()).difference(kept)):
        reports.reject(np.array(superseded), ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)
    return chosen


def _measure(partition: CmaPartition, rows: Array) -> tuple[Survival, Array]:
    """Return the survival of these soundings, and their depth in log pressure.

    Both have a place for every row of the partition, and take memory only where they are filled.
    """
    size, done = len(partition), 0
    survival, depth = Survival(np.zeros(size, np.int64), np.zeros(size, bool)), np.zeros(size)
    for batch in partition.select(rows).chunks(_DATA_PER_CHUNK):
        chunk = rows[done : done + len(batch)]
        done += len(batch)
        survival.usable[chunk], survival.spoilt[chunk] = survival_of(batch)
        levels = np.where(surviving(batch.data), log_pressure(batch.data), np.nan)
        filled = batch.reports.count > 0
        if len(first := batch.bounds()[:-1][filled]):
            span = np.fmax.reduceat(levels, first) - np.fmin.reduceat(levels, first)
            depth[chunk[filled]] = np.nan_to_num(span)
    return survival, depth


def _ranked(reports: Reports, survival: Survival, depth: Array, rows: Array) -> Array:
    """Reorder versions that are in order of `preference`, by what each is worth as a profile.

    A whole profile beats single parts, and those beat a report that shows no part at all. But flags
    and correction numbers count for nothing against a rival that is plainly better.
    """
    parts = reports.parts[rows]
    sent = parts.tolist()
    if len(sent) == 1 or (len(set(sent)) == len(sent) and _SINGLE_PARTS.issuperset(sent)):
        return rows  # no two are rivals, and each lacks one kind of level
    usable, spoilt = survival.take(rows)
    lacking, early = kinds_lacking(parts), reports.correction[rows] < PRELIMINARY
    # In each matrix a row is a version, and a column its rival.
    rivals = (parts[:, None] & parts > 0) | (parts[:, None] == 0) | (parts == 0)
    sounder = spoilt[:, None] & ~spoilt & (usable > usable[:, None])
    fuller = (usable > _FAR_FULLER * usable[:, None]) & (early[:, None] | ~early)
    # A correction that only cuts an ascent short is as fine as its original, and stands.
    finer = usable * depth[rows, None] > _FAR_FINER * usable[:, None] * depth[rows]
    finer &= ~reports.from_text[rows]
    outclassed = rivals & (sounder | fuller & (finer | (lacking[:, None] < lacking)))
    # A rival takes the rank of the best that it outclasses.
    lacking = np.where(outclassed, np.minimum(lacking[:, None], lacking), lacking).min(axis=0)
    return np.asarray(rows[np.lexsort((lacking, outclassed.any(axis=1)))])


def kinds_lacking(parts: Array) -> Array:
    """Count the kinds of level, standard and significant, that each report is without."""
    standard, significant = (parts & kind == 0 for kind in (_STANDARD_PARTS, _SIGNIFICANT_PARTS))
    return np.asarray(standard.astype(np.int8) + significant)


def _complementary(reports: Reports, rows: Array) -> list[int]:
    """Return the best, and each report that has only parts which the better ones lack."""
    (best, covered), *others = zip(rows.tolist(), reports.parts[rows].tolist(), strict=True)
    chosen = [best]
    for row, parts in others:
        if covered and parts and not covered & parts:
            chosen.append(row)
            covered |= parts
    return chosen


def _complete_each_other(reports: Reports, binary: list[int], text: list[int]) -> bool:
    """Tell whether an ascent's text has only parts that its BUFR is known to lack."""
    in_binary = _parts(reports, binary)
    return bool(in_binary) and not in_binary & _parts(reports, text)


def _better_form(
    reports: Reports, survival: Survival, binary: list[int], text: list[int]
) -> list[int]:
    """Compare an ascent's BUFR with its text, each as a whole, and return the one that stands."""
    count, text_count = (sum(map(survival.usable.item, rows)) for rows in (binary, text))
    # BUFR that comes part by part was converted from the text, and is no finer.
    native = not kinds_lacking(reports.parts[binary]).all()
    margin = 2 if native and not any(map(survival.spoilt.item, binary)) else 1
    worse = any(map(survival.spoilt.item, text)) and text_count < count
    later = corrected_later(reports, binary, text) and not worse
    return text if later or margin * count < text_count else binary


def corrected_later(reports: Reports, binary: list[int], text: list[int]) -> bool:
    """Tell whether an ascent's text has a correction that its BUFR has not caught up with."""
    # A correction of one part must not cost the parts that only the BUFR has.
    return not _parts(reports, binary) & ~_parts(reports, text) and any(
        reports.count[row]
        and reports.correction[row] > max(0, *map(reports.correction.item, binary))
        and reports.received_ms[row] >= reports.received_ms[binary].max()
        for row in text
    )


def _parts(reports: Reports, rows: list[int]) -> int:
    return reduce(or_, map(reports.parts.item, rows), 0)


def of_the_hour(lead_s: Array) -> Array:
    """Mark the launches that belong to a nominal hour, which is all that a PILOT names."""
    return (lead_s <= _BEFORE_NOMINAL_S) & (lead_s >= -_AFTER_NOMINAL_S)


def _ascents(reports: Reports, rows: Array, unnamed: bool) -> Iterator[Array]:
    """Divide one station's reports among its ascents, keeping their order."""
    time = reports.time[rows]
    times = sorted(time.tolist())
    dropped = reports.platform.item(rows[0]) == Platform.DROPSONDE
    if not (unnamed or dropped) and times[-1] - times[0] <= SAME_LAUNCH_S:
        yield rows
        return
    gap_s = 59 if dropped else SAME_LAUNCH_S
    launches = np.array([times[0], *(b for a, b in pairwise(times) if b - a > gap_s)])
    ascent = launches.searchsorted(time, "right") - 1
    # Text reports, converted or not, may give only the hour; each goes with the nearest launch.
    for nominal in () if dropped else np.flatnonzero(launches % 3600 == 0):
        lead, members = launches[nominal] - launches, ascent == nominal
        if launches[nominal] % 10800 == 0:
            near = of_the_hour(lead)
        else:  # the hour of the launch itself, rounded or cut off
            near = (
                (lead <= _AFTER_NOMINAL_S) & (lead > -3600) & reports.from_text[rows[members]].all()
            )
        near &= (lead != 0) & (np.bincount(ascent, minlength=len(launches)) > 0)
        if near.any():
            ascent[members] = np.where(near, np.abs(lead), np.inf).argmin()
    keys = [ascent]
    if unnamed or dropped:
        grid = 10 * SAME_PLACE_DEGREES
        keys += [np.rint(reports.latitude[rows] / grid), np.rint(reports.longitude[rows] / grid)]
    order = np.lexsort(keys)
    starts = run_starts(*(key[order] for key in keys)).nonzero()[0].tolist()
    yield from (rows[order[start:stop]] for start, stop in pairwise([*starts, len(rows)]))
