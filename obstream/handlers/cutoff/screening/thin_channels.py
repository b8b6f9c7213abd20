"""Thins radiances for each channel separately (Kertész, section 7.4)."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from obstream.config import Settings
from obstream.handlers.cutoff.screening.thin_distance import Rivals, members_of, ranked, thin
from obstream.handlers.surface_type import LandFraction
from obstream.model.batch import Batch
from obstream.model.columns import Array, groups_of
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.outcomes import Counts, Outcome, count_reports
from obstream.model.partition import CmaPartition
from obstream.model.reasons import DatumReason, ReportReason

_DATA_PER_CHUNK = 200_000


def thin_channels(
    partition: CmaPartition, cycle_s: int, settings: Settings, land: LandFraction | None = None
) -> Counts:
    """Reject the surplus channels, and the pixels that keep none. Count those that are dropped."""
    reports = partition.reports
    rule = settings.thinning.groups.get(reports.group()) if len(reports) else None
    if not (rule and rule.enabled and rule.by_channel):
        return Counts()
    members, quality = members_of(reports, rule), reports.filled().get("quality")
    rivals = ranked(reports, members, cycle_s, settings.cycle.slot, rule, quality, land)
    thinned, replaced = np.zeros((2, len(reports)), bool)
    copies: list[Batch] = []
    # One satellite and period at a time, since a sounder may have thousands of channels.
    for places in groups_of(rivals.key):
        some = rivals.take(places)
        stays, channels, lost = _choose(partition, some)
        thinned[some.rows[~stays]] = True
        partly = stays & lost.any(axis=0)
        replaced[some.rows[partly]] = True
        copies += _without(partition, some.rows[partly], channels, lost[:, partly])
    reports.reject(thinned, ReportEvent.REDUNDANT, ReportReason.THINNED)
    dropped = thinned & settings.thinning.drop
    counts = count_reports(reports.platform[dropped], Outcome.FILTERED)
    # Stored data never change, so a pixel that loses some channels gives way to a copy.
    partition.keep(~(dropped | replaced))
    if copies:
        partition.extend(Batch.concat(copies))
    return counts


def _choose(partition: CmaPartition, rivals: Rivals) -> tuple[Array, Array, Array]:
    """Return the pixels that stay, the channels, and for each channel the pixels that lose it."""
    channels, active = _active_channels(partition, rivals.rows)
    kept = np.zeros_like(active)
    alike = defaultdict(list)  # channels that are active in the same pixels have the same winners
    for index, pixels in enumerate(active):
        alike[np.packbits(pixels).tobytes()].append(index)
    for indices in alike.values():
        at = np.flatnonzero(active[indices[0]])
        kept[np.ix_(np.array(indices), at)] = thin(
            rivals.points[at], rivals.key[at], rivals.distances_m
        )
    stays, empty = np.asarray(kept.any(axis=0)), ~np.asarray(active.any(axis=0))
    if empty.any():  # these stay for monitoring, where no other pixel is near
        at = np.argsort(empty, kind="stable")
        stays[at] |= empty[at] & thin(rivals.points[at], rivals.key[at], rivals.distances_m)
    return stays, channels, active & ~kept


def _active_channels(partition: CmaPartition, rows: Array) -> tuple[Array, Array]:
    """Return the channels in rising order, and for each the mask of the rows where it is active."""
    masks: dict[int, Array] = defaultdict(lambda: np.zeros(len(rows), bool))
    for start, batch in _chunks(partition, rows):
        at, channel = _active_data(batch)
        pixel = start + batch.owner()[at]
        for same in groups_of(channel):
            masks[int(channel[same[0]])][pixel[same]] = True
    channels = sorted(masks)
    return np.array(channels), np.array([masks[c] for c in channels], bool).reshape(-1, len(rows))


def _without(partition: CmaPartition, rows: Array, channels: Array, lost: Array) -> Iterator[Batch]:
    """Yield copies of these pixels, in which the channels that they have lost are rejected."""
    for start, batch in _chunks(partition, rows):
        at, channel = _active_data(batch)
        surplus = lost[np.searchsorted(channels, channel), start + batch.owner()[at]]
        batch.data.reject(at[surplus], DatumEvent.LEVEL_SELECTION, DatumReason.THINNED)
        yield batch


def _active_data(batch: Batch) -> tuple[Array, Array]:
    """Return the rows of the active data, and their channels. Data without one share -1."""
    at = np.flatnonzero(batch.data.status == int(Status.ACTIVE))
    return at, np.nan_to_num(batch.data.level[at], nan=-1).astype(np.int64)


def _chunks(partition: CmaPartition, rows: Array) -> Iterator[tuple[int, Batch]]:
    step = max(1, _DATA_PER_CHUNK // int(partition.reports.count[rows].max(initial=1)))
    for start in range(0, len(rows), step):
        yield start, partition.take(rows[start : start + step])
