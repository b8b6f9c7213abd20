"""A station's reports in the cycles that are still open, read from the log and decided here."""

from collections import defaultdict
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.errors import FormatError
from obstream.formats import wire
from obstream.handlers.duplicates.repeats import drop_repeats
from obstream.handlers.duplicates.steps import resolve_duplicates
from obstream.handlers.lists import current_lists
from obstream.model.batch import Batch, Reports
from obstream.model.partition import CmaPartition, Segment
from obstream.sinks.output.origins import Origins
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Commit, Log, Topic
from obstream.tools.bufr import of_station

_CONV_PARTITION = 0


class Decided(NamedTuple):
    """What the rules for duplicates make of a station's reports in one cycle."""

    origins: Origins  # of every version and part
    resolved: Batch  # numbered, with parts merged and losers flagged
    repeats: Reports


async def read_station(station: str, settings: Settings) -> dict[int, Batch]:
    """Return the station's timely reports, by open cycle."""
    async with open_log(settings, create=False, needs=[Topic.REPORTS]) as log:
        commit = (await log.committed(Topic.REPORTS))[_CONV_PARTITION]
        held = (await log.offset_ranges(Topic.REPORTS))[_CONV_PARTITION]
        cycles, names = await _gather(log, commit, held, [station], settings)
        # Only some of a station's reports may give the name that was asked for.
        if names - {station.upper()}:
            cycles, _ = await _gather(log, commit, held, [station, *names], settings)
    return cycles


async def _gather(
    log: Log, commit: Commit, held: range, stations: list[str], settings: Settings
) -> tuple[dict[int, Batch], set[str]]:
    """Return these stations' reports by cycle, and the identities that they go by."""
    schedule, lists = settings.cycle.schedule, current_lists(settings)
    cycles: defaultdict[int, list[Batch]] = defaultdict(list)
    names: set[bytes] = set()
    async for batch, closed_ms in _uncommitted(log, commit, held):
        aliased = batch.reports.take(np.arange(len(batch))) if settings.stations.files else None
        chosen = of_station(batch.reports, stations)
        if aliased is not None:
            lists.resolve_aliases(aliased)
            chosen |= of_station(aliased, stations)
            names.update(aliased.identity[chosen].tolist())
        if not chosen.any():
            continue
        reports = (batch := batch.select(chosen)).reports
        names.update(reports.identity.tolist())
        names.update(wigos for wigos in reports.wigos.tolist() if _sent_alone(wigos))
        for cycle_s, member in schedule.memberships(reports.time):
            end_ms = schedule.products(cycle_s)[-1].cutoff_ms
            if end_ms > closed_ms and (timely := member & (reports.received_ms <= end_ms)).any():
                cycles[cycle_s].append(batch.select(timely))
    joined = {cycle_s: Batch.concat(batches) for cycle_s, batches in cycles.items()}
    return joined, {name.decode("latin-1").upper() for name in names}


def _sent_alone(wigos: bytes) -> bool:
    """Tell whether other reports may have this for their identity: it is no WMO number."""
    return bool(wigos) and not wigos.startswith((b"0-20000-0-", b"0-20001-0-"))


async def _uncommitted(log: Log, commit: Commit, held: range) -> AsyncGenerator[tuple[Batch, int]]:
    """Yield the reports that the window stage would read after a restart.

    Each batch comes with the time up to which cycles take no more, or have their products.
    """
    state, emitted_ms, *_ = Checkpoint.of(commit)
    if not (offsets := range(max(commit.position.resume, held.start), held.stop)):
        return
    async with aclosing(log.scan(Topic.REPORTS, _CONV_PARTITION, offsets)) as scan:
        async for records in scan:
            for record in records:
                if record.before.next < commit.position.next:
                    continue
                try:
                    content = wire.decode(record.value)
                except wire.NewerVersionError:
                    raise
                except FormatError:
                    continue  # the window stage quarantines it
                batch = content.from_offset(state.offset_of(content)).batch
                for group, of_group in batch.by_group():
                    if group == "conv":
                        yield of_group, max(state.closed_ms, emitted_ms)
                state = state.after(content)


def decide(batch: Batch, cycle_s: int, settings: Settings) -> Decided:
    """Run the cutoff's rules for duplicates on one station's reports."""
    partition = CmaPartition.of([Segment(batch)])
    partition.reports.number[:] = np.arange(len(batch))
    drop_repeats(partition)
    repeats = batch.reports.take(np.setdiff1d(np.arange(len(batch)), partition.reports.number))
    partition.reports.number[:] = 0
    versions = partition.take(np.arange(len(partition))).reports
    arrived, _ = resolve_duplicates(partition, settings, current_lists(settings, cycle_s))
    if arrived.reports.uses("identity"):
        versions.identity[:] = arrived.reports.identity
    resolved = partition.take(np.arange(len(partition)))
    resolved.reports.number[:] = np.arange(len(resolved)) + 1
    last = settings.cycle.schedule.products(cycle_s)[-1]
    return Decided(Origins.of(last, "conv", versions, resolved.reports), resolved, repeats)
