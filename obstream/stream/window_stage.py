"""The window stage: records of `reports` in, products out.

1. `PartitionState.take` gives each record to the `Window`. That sorts the reports into cycles and
   groups, sets late ones aside, adds departures if the first guess is there, and drops exact
   repeats. The last two only spare the cutoff work and memory: it does both again for whatever
   they missed. If anyone can see it, a `Ledger` also decides versions and parts, and its changes go
   to `observations`. When the record's watermark passes a cutoff, the product is due.
2. `_deliver` writes what is due. For each group, `product.write_files` runs the steps of
   `handlers/cutoff/steps.py`, and writes the ECMA, the feedback and the origins.
3. When every worker has passed the cutoff, `product.complete_product` adds the other formats, and
   last the manifest. The events and `events.on_ready` follow.
4. The offset is committed after all that, so a crash repeats work and loses none.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Sequence

from obstream.errors import ObstreamError
from obstream.handlers.checks.plug_ins import incidents_among
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.incidents import Incident, gathered
from obstream.model.times import iso, now_ms
from obstream.sinks.output.folder import OutputFolder
from obstream.stream.context import POLL_S, Context, DrainTarget
from obstream.stream.decisions import Changes
from obstream.stream.delivery import Delivery, StoppedError, await_background
from obstream.stream.gaps import InputNote
from obstream.stream.logs.base import Commit, Log, Reader, Record, Topic
from obstream.stream.overtaking import LossWatch
from obstream.stream.partition_state import PartitionState
from obstream.stream.rescheduling import timetable_of
from obstream.stream.shared_folder import SharedFolder
from obstream.stream.watermark import close_cutoffs
from obstream.stream.window import DueProduct, Late, Window

logger = logging.getLogger(__name__)

_COMMIT_S = 0.5
_DRAIN_PATIENCE_S = 60
_DELETED = "retention deleted %d records of `reports` that were still needed"
_MADE_EARLY = Incident(
    "drain",
    "",
    "it was made before its cutoff, by a drain or by a decode worker whose clock is ahead, and "
    "lacks what came later; replay a recording to make it whole",
)


async def run_window(log: Log, context: Context, folder: OutputFolder) -> None:
    """Run the window stage until the service stops, or a drain is done."""
    if context.decode_target:
        await _wait_for_decoding(log, context, context.decode_target)
    async with log.reader(Topic.REPORTS) as reader:
        delivery, shared = Delivery(log, context, folder), SharedFolder(folder, log)
        await _WindowStage(log, context, reader, delivery, shared).run()


async def _wait_for_decoding(log: Log, context: Context, target: DrainTarget) -> None:
    """Wait until a drain's bulletins are decoded; closing cycles sooner would make them late."""
    left, since = target.left, time.monotonic()
    while not context.stopping.is_set() and not await target.reached(log):
        if target.left != left:
            left, since = target.left, time.monotonic()
        elif time.monotonic() - since > _DRAIN_PATIENCE_S:
            raise ObstreamError(
                f"{left} bulletins are not decoded; run --role decode --drain first"
            )
        await asyncio.sleep(POLL_S)


class _WindowStage:
    def __init__(
        self, log: Log, context: Context, reader: Reader, delivery: Delivery, shared: SharedFolder
    ) -> None:
        self._shared = shared
        self._log, self._context, self._reader, self._delivery = log, context, reader, delivery
        self._states: dict[int, PartitionState] = {}
        self._notes: dict[int, InputNote] = {}
        self._committed: dict[int, Commit] = {}
        self._incidents: list[Incident] = []
        self._told_apart = False
        self._last_commit = 0.0
        self._closed_early_ms = NO_RECEIPT

    async def run(self) -> None:
        """Take, deliver and commit, again and again."""
        context, log = self._context, self._log
        target = await DrainTarget.of(log, Topic.REPORTS) if context.drain else None
        joined, watch = False, LossWatch(log, Topic.REPORTS)
        while not context.stopping.is_set():
            context.window_idle.set()
            poll = await self._reader.poll(POLL_S)
            if poll.records:
                context.window_idle.clear()
            losses = await watch.losses(poll)
            if poll.assigned is not None:
                await self._rebuild(poll.assigned)
                await self._show_folder(poll.assigned)
                joined = True
            else:
                for partition, loss in losses.items():
                    logger.error(_DELETED, loss.records)
                    self._notes[partition].overtaken_at(loss.held.start)
            for partition, state in self._states.items():
                if records := poll.records.get(partition):
                    note = self._notes[partition]
                    self._incidents += await asyncio.to_thread(self._take, state, note, records)
                state.position = poll.positions.get(partition, state.position)
            if await self._is_apart():
                context.monitor.polled("window", poll)
                continue
            states = self._states.items()
            at_end = target and all(state.position.next >= target.ends[n] for n, state in states)
            if at_end and await self._close_cycles():
                target, at_end = await DrainTarget.of(log, Topic.REPORTS), False
            delivered = False
            for partition, state in states:
                delivered |= any(not isinstance(item, Changes) for item in state.window.outbox)
                if not await self._deliver(partition, state.window):
                    return
            context.monitor.polled("window", poll)
            context.monitor.windows({n: state.window for n, state in states})
            if delivered or time.monotonic() - self._last_commit > _COMMIT_S:
                await self._commit()
            if target and joined and at_end and await target.reached(log):
                if any(s.window.last_cutoff_ms() > s.window.emitted_ms for _, s in states):
                    logger.warning(
                        "some reports are dated ahead, in cycles that have not begun; the drain "
                        "leaves those open"
                    )
                await self._delivery.note_open_counts([state.window for _, state in states])
                break
        await self._commit()
        with contextlib.suppress(StoppedError):
            await self._delivery.announce_summaries(now=True)
        for partition, state in self._states.items():
            self._notes[partition].stopped_at(state.position.next)
            with contextlib.suppress(StoppedError):
                await self._delivery.save(self._notes[partition])

    async def _deliver(self, partition: int, window: Window) -> bool:
        """Empty a window's outbox. Returns false if the service stops before all is out."""
        delivery, wrote = self._delivery, False
        try:
            await delivery.save(self._notes[partition])
            while self._incidents:
                await delivery.report(self._incidents.pop())
            await self._tell_of_early_closing()
            while window.outbox:
                item = window.outbox.popleft()
                if isinstance(item, DueProduct):
                    if not await await_background(item, self._context):
                        return False
                    if self._is_ahead(item.product.cutoff_ms):
                        item = item._replace(incidents=(*item.incidents, _MADE_EARLY))
                    wrote |= await delivery.write_groups(partition, item)
                    await delivery.quarantine_blamed()
                elif isinstance(item, Changes):
                    changes = [item]
                    while window.outbox and isinstance(following := window.outbox[0], Changes):
                        changes.append(following)
                        window.outbox.popleft()
                    await delivery.publish(changes)
                elif isinstance(item, Late):
                    await delivery.keep_late(item)
                else:
                    await delivery.quarantine(item)
            passed_ms = window.emitted_ms if self._states[partition].is_settled else NO_RECEIPT
            for product, manifest in await delivery.complete(partition, passed_ms, wrote):
                await delivery.announce_ready(product, manifest)
            await delivery.check_overdue(partition, window)
            await delivery.announce_summaries()
        except StoppedError:
            return False
        return True

    async def _show_folder(self, assigned: dict[int, Commit]) -> None:
        """Let the other workers see this one's folder, before it looks for theirs."""
        await self._shared.assigned(assigned)
        if len(assigned) < self._log.partitions[Topic.REPORTS]:
            first = {n: self._states[n].commit() for n, c in assigned.items() if not c.metadata}
            if first and await self._reader.commit(first):
                self._committed = self._committed | first

    async def _is_apart(self) -> bool:
        """Return whether others write to another folder. Nothing is written or committed then."""
        outboxes = (state.window.outbox for state in self._states.values())
        due = (isinstance(item, DueProduct) for outbox in outboxes for item in outbox)
        await self._shared.look(self._states, not self._shared.elsewhere and any(due))
        if (incident := self._shared.incident) and self._context.drain:
            raise ObstreamError(incident.reason)
        if incident and not self._told_apart:
            # The event is all that is written, and `/ready` recovers when the folder does.
            await self._delivery.report(incident)
        elif self._told_apart and not incident:
            self._context.monitor.resolved("folder")
        self._told_apart = bool(incident)
        self._context.monitor.trouble("folder", incident.reason if incident else None)
        return bool(self._shared.elsewhere)

    def _is_ahead(self, time_ms: int) -> bool:
        return time_ms > now_ms() + 1000 * self._context.settings.clock.grace

    async def _tell_of_early_closing(self) -> None:
        """Keep the worker unready for as long as reports are late that would have been in time."""
        emitted_ms = max(state.window.emitted_ms for state in self._states.values())
        reason = None
        if self._is_ahead(emitted_ms):
            reason = (
                f"a drain, or a clock that is ahead, has let the cutoffs up to {iso(emitted_ms)} "
                "pass early; reports of the cycles that they closed are late"
            )
            if emitted_ms > self._closed_early_ms:
                self._closed_early_ms = emitted_ms
                await self._delivery.report(Incident("drain", "", reason))
        self._context.monitor.trouble("closed early", reason)

    async def _close_cycles(self) -> bool:
        """Close a drain's cycles in the log, where a rebuild sees it. Tell if any was open."""
        log, states = self._log, self._states.values()
        last_ms = max(
            (state.window.last_cutoff_ms(now_ms()) for state in states),
            default=NO_RECEIPT,
        )
        if all(state.window.emitted_ms >= last_ms for state in states):
            return False
        awaited = max(state.sources for state in states)
        await close_cutoffs(log, last_ms + 1, range(log.partitions[Topic.REPORTS]), awaited)
        return True

    async def _rebuild(self, assigned: dict[int, Commit]) -> None:
        settings, held = self._context.settings, await self._log.offset_ranges(Topic.REPORTS)
        timetable = await timetable_of(self._log, settings.cycle.schedule, self._delivery.root)
        self._states = {
            n: PartitionState(settings, commit, len(held), timetable)
            for n, commit in assigned.items()
        }
        self._committed = assigned
        self._delivery.reassigned(timetable)
        # No product may be written under a timetable that the next start would not know.
        await self._commit()
        for n, commit in assigned.items():
            self._notes[n] = await self._delivery.input_note(n)
            if (lost := held[n].start - commit.position.resume) > 0:
                self._notes[n].deleted_before(held[n].start)
            if commit.metadata and lost > 0:
                logger.error(_DELETED, lost)

    def _take(
        self, state: PartitionState, note: InputNote, records: Sequence[Record]
    ) -> list[Incident]:
        incidents = []
        for record in records:
            if taken := state.take(record):
                self._context.monitor.taken(taken)
                note.taken(taken, record.before.next)
                incidents += incidents_among(taken.batch.reports)
        state.window.catch_up()
        return gathered(incidents)

    async def _commit(self) -> None:
        if self._shared.elsewhere:
            return
        commits = {n: state.commit() for n, state in self._states.items()}
        await self._shared.note(commits)
        changed = {n: commit for n, commit in commits.items() if commit != self._committed[n]}
        if changed and await self._reader.commit(changed):
            self._committed = self._committed | changed
        self._last_commit = time.monotonic()
