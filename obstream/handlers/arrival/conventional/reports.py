"""Turns subsets into reports: one each, or several where a subset holds a series."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstream.formats.bufr.sections import Headers
from obstream.formats.bufr.subsets import Subsets
from obstream.handlers.arrival.conventional.entries import Entries, Spans
from obstream.handlers.arrival.conventional.flights import NO_PHASE, map_flights, profile_phases
from obstream.handlers.arrival.conventional.gnss import map_zenith_delay
from obstream.handlers.arrival.conventional.identity import identities
from obstream.handlers.arrival.conventional.kinds import ECMWF, code_types
from obstream.handlers.arrival.conventional.level_subsets import LevelSubsets
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.conventional.position import locate
from obstream.handlers.arrival.conventional.surface import map_surface
from obstream.handlers.arrival.conventional.track import split_tracks
from obstream.handlers.arrival.conventional.upper_air import map_profiles
from obstream.handlers.levels import Block, at_launch
from obstream.model.batch import Reports
from obstream.model.codes import ObsType, Platform, obs_type_of, platform_of
from obstream.model.columns import Array, among, run_starts
from obstream.model.outcomes import NO_TIME

_YEAR, _LATITUDE, _FLIGHT_LEVEL = 4001, 5001, 7010
_DATE_ELEMENTS = 6
_FLIGHT_NUMBER, _TIME_SIGNIFICANCE = 1006, 8021
_LAUNCH = 18  # in table 008021
_SONDE = Quantities({"type": [2011]})


class Mapped(NamedTuple):
    """The reports of some subsets, with their values still in blocks of levels."""

    reports: Reports
    blocks: list[Block]
    message: Array  # each report's row in the headers
    for_cma: Array  # false where the template has no place for any CMA variable
    other: Array  # the name of such a report's kind, if it is known


def map_subsets(subsets: Subsets, headers: Headers, complete: Callable[[Reports], None]) -> Mapped:
    """Turn conventional subsets into reports and their values.

    `complete` may fill in positions and heights that the reports lack.
    """
    entries = Entries(subsets)
    head = headers.take(subsets.message)
    code_type, second_record, other = code_types(entries, head)
    platform = platform_of(code_type)
    identity, wigos = identities(entries, platform)
    subset, spans, whole = split_tracks(entries, platform, *_split(entries, platform))
    by_level = LevelSubsets(entries, platform, subsets.message, identity)
    if by_level.continuing.any():
        begins = ~by_level.continuing[subset]
        subset, spans, whole = subset[begins], spans.take(begins), whole[begins]
    levelwise = by_level.leading(subset)
    whole &= ~levelwise
    reports = Reports(
        len(subset),
        obs_type=obs_type_of(code_type)[subset],
        code_type=code_type[subset],
        platform=platform[subset],
        identity=identity[subset],
        supplement=second_record[subset],
        subset=subsets.number[subset],
        whole_subset=whole,
    )
    if wigos.view(np.uint64).any():
        reports.wigos = wigos[subset]
    head = head if whole.all() else head.take(subset)
    locate(reports, entries, entries.spans.take(subset), spans, head)
    complete(reports)
    reports.digest = _digests(
        by_level.add_up(subsets.digests())[subset],
        reports,
        spans.start - entries.spans.start[subset],
    )

    blocks: list[Block] = []
    for_cma = reports.code_type > 0
    aloft = among(reports.obs_type, (ObsType.TEMP, ObsType.PILOT))
    flying = reports.obs_type == ObsType.AIREP
    if len(rows := np.flatnonzero(for_cma & ~aloft & ~flying)):
        ecmwf = head.centre[rows] == ECMWF
        surface, for_cma[rows] = map_surface(entries, spans.take(rows), reports, rows, ecmwf)
        blocks += surface
    if len(rows := np.flatnonzero(reports.platform == Platform.GNSS)):
        blocks.append(map_zenith_delay(entries, spans.take(rows), reports, rows))
        for_cma[rows] = True
    if aloft.any():
        at, owner = entries.find(_TIME_SIGNIFICANCE, spans)
        rows = owner[(entries.values[at] == _LAUNCH) & (entries.codes[at + 1] == _YEAR)]
        rows = rows[aloft[rows] & (reports.time[rows] != NO_TIME)]
        reports.launch_time[rows] = reports.time[rows]
    if len(rows := np.flatnonzero(levelwise)):
        reports.instrument[rows] = _sonde_type(entries, spans.take(rows))
        blocks.append(by_level.map_levels(reports, rows))
    if len(rows := np.flatnonzero(aloft & ~levelwise)):
        profile, ground = map_profiles(entries, spans.take(rows), reports, rows)
        reports.instrument[rows] = _sonde_type(entries, ground)
        surface, _ = map_surface(entries, ground, reports, rows, np.zeros(len(rows), bool))
        blocks += [*map(at_launch, surface), profile]
    if len(rows := np.flatnonzero(flying)):
        blocks.append(map_flights(entries, spans.take(rows), reports, rows))
        if entries.present[_FLIGHT_NUMBER]:
            at, owner = entries.find(_FLIGHT_NUMBER, entries.spans)
            first = np.full(len(platform), -1)
            first[owner[::-1]] = at[::-1]
            reports.flight_number[rows] = entries.texts(first[subset[rows]])
        if len(rows := rows[~whole[rows] & (reports.flight_phase[rows] == NO_PHASE)]):
            reports.flight_phase[rows] = profile_phases(entries, entries.spans.take(subset[rows]))
    return Mapped(reports, blocks, subsets.message[subset], for_cma, other[subset])


def _sonde_type(entries: Entries, spans: Spans) -> Array:
    """Return the figure of BUFR table 002011, or 0 if there is none."""
    return np.asarray(np.minimum(np.fmax(_SONDE.pick(entries, spans)["type"], 0), 1023))


def _split(entries: Entries, platform: Array) -> tuple[Array, Spans, Array]:
    """Return each report's subset and entries, and whether it is the subset's only report."""
    subset, (start, end) = np.arange(len(platform)), entries.spans
    whole = np.ones(len(subset), bool)
    # An aircraft's profile has a report at each flight level, a profiler's series at each date.
    for kind, code in ((Platform.AIRCRAFT, _FLIGHT_LEVEL), (Platform.PROFILER, _YEAR)):
        if not (platform == kind).any():
            continue
        at, owner = entries.find(code, entries.spans)
        series = (platform == kind) & (np.bincount(owner, minlength=len(platform)) > 1)
        wanted = series[owner]
        if kind == Platform.PROFILER:
            # Two dates in a row are a period's start and end, and the end dates the profile.
            wanted &= (np.roll(at, -1) - at > _DATE_ELEMENTS) | np.roll(run_starts(owner), -1)
        at, owner = at[wanted], owner[wanted]
        if kind == Platform.AIRCRAFT:
            at = _with_qualifiers(entries, at, entries.spans.start[owner])
        stop = np.where(np.roll(run_starts(owner), -1), entries.spans.end[owner], np.roll(at, -1))
        single = ~series[subset]
        subset, start, end, whole = (
            np.concatenate([kept[single], added])
            for kept, added in zip(
                (subset, start, end, whole), (owner, at, stop, np.zeros(len(at), bool)), strict=True
            )
        )
    order = np.lexsort((start, subset))
    subset, spans, whole = subset[order], Spans(start[order], end[order]), whole[order]
    if (flying := whole & (platform[subset] == Platform.AIRCRAFT)).any():
        # A second position is either a flight level's own, or that of turbulence met elsewhere.
        at, owner = entries.find(_LATITUDE, spans)
        later = ~run_starts(owner) & flying[owner] & (entries.codes[at - 1] != _FLIGHT_LEVEL)
        np.minimum.at(spans.end, owner[later], at[later])
    return subset, spans, whole


def _with_qualifiers(entries: Entries, at: Array, earliest: Array) -> Array:
    """Step back over the time and position that precede these entries."""
    while True:
        before = entries.codes[at - 1]
        step = (at > earliest) & (before >= _YEAR) & (before < 7000)
        if not step.any():
            return at
        at = at - step


def _digests(words: Array, reports: Reports, start: Array) -> Array:
    """Hash each report's values, with its type and time, which may come from section 1."""
    words[:, 0] += (reports.time * 256 + reports.code_type).astype(np.uint64)
    words[:, 1] += start.astype(np.uint64)
    return words.astype("<u8").view("S16").ravel()
