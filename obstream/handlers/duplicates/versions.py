"""Finds the versions of one report. The best stays active, and the others are redundant.

The bucket is the reports of one sender and minute. A surface report in text, or a buoy's in the
ships' code, takes the minute of the sender's nearest finer report within 21 minutes.
"""

from collections.abc import Callable

import numpy as np

from obstream.config.settings import DuplicateSettings
from obstream.handlers.duplicates.pixels import flag_pixels
from obstream.handlers.duplicates.senders import anonymous, buoy_as_ship, senders
from obstream.handlers.duplicates.survival import Survival
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.batch import Reports
from obstream.model.codes import AT_SEA, SONDES, Platform, is_satellite
from obstream.model.columns import Array, among, run_starts
from obstream.model.flags import ReportEvent
from obstream.model.ordering import order_by, shared
from obstream.model.platforms import PLATFORM_NUMBERS
from obstream.model.reasons import ReportReason

# Positions come to 0.01 degrees at the coarsest, and flight levels to 10 m.
SAME_PLACE_DEGREES, SAME_LEVEL_M = 0.0101, 9.99
# How far apart two versions of a named ship's or buoy's report may put it.
NEARBY_DEGREES = 0.5
# How far a text report may lie from its BUFR form. Ships give tenths of a degree; aircraft give
# minutes of arc and hundreds of feet. One form may have the nominal time and the other the exact.
_TEXT_SHIP_DEGREES, _TEXT_AIRCRAFT_DEGREES, _TEXT_LEVEL_M, TEXT_MINUTES = 0.101, 0.02, 31.0, 21
ON_SCHEDULE = (Platform.SYNOP, Platform.SHIP, Platform.BUOY)
# What else two reports of one identity and minute must share to be versions of each other.
_NOTHING, _AREA, _PLACE, _PLACE_AND_LEVEL = range(4)


def preference(reports: Reports, rows: Array, usable: Array | None = None) -> tuple[Array, ...]:
    """Return `lexsort` keys: a correction first, then the fuller, the later received, content.

    Fullness is the number of `usable` data, or without that of all data. A report without data
    comes last: a corrected bulletin repeats its NILs for delayed stations. BUFR is finer than text,
    so it gives way only to text with over twice its data. A buoy's BUFR in the ships' template,
    which is often made from text, ranks between the two. Data beyond the CMA only break a tie.
    """
    content, count = reports.digest_words().take(rows, axis=0), reports.cma_count()[rows]
    text = reports.from_text[rows] if reports.uses("from_text") else np.zeros(len(rows), bool)
    weight = np.where(text, 2, 4 - buoy_as_ship(reports, rows))
    fullness = weight * (count if usable is None else usable) + ~text
    fullness = (fullness.astype(np.int64) << 20) + reports.count[rows] - count
    ranked = (reports.received_ms[rows], fullness, reports.correction[rows])
    return *content.T, *(-values for values in ranked), count == 0


def outclassed(key: Array, survival: Survival) -> Array:
    """Mark the spoilt versions that have a sound rival with more usable data. `key` is sorted."""
    starts = run_starts(key)
    most = np.maximum.reduceat(survival.usable * ~survival.spoilt, np.flatnonzero(starts))
    return np.asarray(survival.spoilt & (survival.usable < most[np.cumsum(starts) - 1]))


def flag_versions(
    reports: Reports,
    settings: DuplicateSettings,
    survival_at: Callable[[Array], Survival] | None = None,
) -> None:
    """Flag all but the best version of each report. Soundings have their own rules.

    `survival_at` measures the rows that have a rival. Without it, all data count as usable.
    """
    if len(reports) and is_satellite(reports.platform[0]):  # then all the group's are
        flag_pixels(reports, settings.pixel_km * 1000, settings.pixel_time)
        return
    if not len(rows := np.flatnonzero(~among(reports.platform, SONDES))):
        return
    (sender, platform), minute = senders(reports, rows), reports.time[rows] // 60
    # That the column is in use says nothing: a report of a later cutoff may have brought it.
    if mixed := bool(np.any(reports.compact("from_text"))):
        _align(minute, sender + platform.astype(np.uint64), platform, reports.from_text[rows])
    if (as_ship := platform != reports.platform[rows]).any():
        _align(minute, sender + platform.astype(np.uint64), platform, as_ship)
    key = sender + (minute * PLATFORM_NUMBERS + platform).astype(np.uint64)
    if not (contested := shared(key)).any():
        return
    rows, key = rows[contested], key[contested]
    order = order_by(key, reports.latitude[rows])
    rows, key = rows[order], key[order]

    survival = Survival(reports.cma_count()[rows], np.zeros(len(rows), bool))
    if survival_at:
        survival = survival_at(rows)
    ranking = (outclassed(key, survival), *preference(reports, rows, survival.usable)[::-1])
    rank = np.empty(len(rows), np.int64)
    rank[order_by(key, reports.supplement[rows], *ranking)] = np.arange(len(rows))
    platform = reports.platform[rows]
    rule = np.full(len(rows), _PLACE_AND_LEVEL)
    if len(grounded := np.flatnonzero(platform != int(Platform.AIRCRAFT))):
        unnamed = anonymous(reports.identity.take(rows[grounded]), settings)
        at_sea = among(platform[grounded], AT_SEA)
        rule[grounded] = np.select([unnamed, at_sea], [_PLACE, _AREA], _NOTHING)
    second = np.where(reports.has_seconds[rows], reports.time[rows], np.nan)
    columns = (reports.latitude, reports.longitude, reports.altitude, reports.correction)
    text = reports.from_text[rows] if mixed else np.zeros(len(rows))
    facts = np.column_stack([*(values[rows] for values in columns), second, text, platform])
    beaten = np.zeros(len(rows), bool)
    _find_beaten(key, rule, rank, facts, beaten)
    reports.reject(rows[beaten], ReportEvent.REDUNDANT, ReportReason.SUPERSEDED)


def _align(minute: Array, sender: Array, platform: Array, coarse: Array) -> None:
    """Give a coarse surface report the minute of its sender's nearest other one, if near."""
    rows = np.flatnonzero(among(platform, ON_SCHEDULE))
    coded, binary = rows[coarse[rows]], rows[~coarse[rows]]
    if not (len(coded) and len(binary)):
        return
    # One axis for all senders, with each far from the next.
    axis = np.zeros(len(minute), np.int64)
    axis[rows] = (np.unique(sender[rows], return_inverse=True)[1] << 32) + minute[rows]
    known = np.unique(axis[binary])
    at = np.searchsorted(known, axis[coded])
    before, after = (known[side.clip(0, len(known) - 1)] - axis[coded] for side in (at - 1, at))
    step = np.where(np.abs(before) <= np.abs(after), before, after)
    minute[coded] += np.where(np.abs(step) <= TEXT_MINUTES, step, 0)


@lean_kernel
def _find_beaten(key: Array, rule: Array, rank: Array, facts: Array, beaten: Array) -> None:
    """Rows of one key follow each other by latitude, so the search can stop early."""
    for row in range(len(key)):
        reach = _TEXT_SHIP_DEGREES if rule[row] == _PLACE else np.inf
        if rule[row] == _PLACE_AND_LEVEL:
            reach = _TEXT_AIRCRAFT_DEGREES
        for step in (-1, 1):
            other = row + step
            while not beaten[row] and 0 <= other < len(key) and key[other] == key[row]:
                if abs(facts[other, 0] - facts[row, 0]) > reach:
                    break
                beaten[row] = rank[other] < rank[row] and _same(facts[row], facts[other], rule[row])
                other += step


@inner_kernel
def _same(one: Array, other: Array, rule: int) -> bool:
    """Each is latitude, longitude, altitude, correction number, second or NaN, text, platform."""
    apart = max(abs(one[0] - other[0]), abs((one[1] - other[1] + 180) % 360 - 180))
    if abs(one[4] - other[4]) > 0:
        return False
    if rule == _AREA:
        # A correction may mend the position, but a ship far from a buoy is not that buoy.
        return bool(apart <= NEARBY_DEGREES or (one[3] != other[3] and one[6] == other[6]))
    degrees, metres = SAME_PLACE_DEGREES, SAME_LEVEL_M
    if one[5] != other[5]:
        degrees = _TEXT_SHIP_DEGREES if rule == _PLACE else _TEXT_AIRCRAFT_DEGREES
        metres = _TEXT_LEVEL_M
    if rule == _PLACE_AND_LEVEL and abs(one[2] - other[2]) > metres:
        return False
    return bool(rule == _NOTHING or apart <= degrees)
