"""Puts out what a live window has ready: to the output folder first, and then as events."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from obstream.handlers.cutoff.background import has_arrived
from obstream.model.bulletin import NO_RECEIPT, Bulletin
from obstream.model.cycles import Product
from obstream.model.incidents import Incident
from obstream.model.outcomes import Quarantined
from obstream.model.times import now_ms
from obstream.sinks.output import events
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.late import LateArchives
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.quarantine import Quarantine, cause_of
from obstream.stream.completion import ProductBarrier
from obstream.stream.context import Context
from obstream.stream.decisions import Changes
from obstream.stream.gaps import InputNote
from obstream.stream.group_writing import GROUP_LOST
from obstream.stream.logs.base import Log, Outgoing, Topic
from obstream.stream.logs.bulletin_record import to_record
from obstream.stream.monitoring.metrics import INCIDENT_S
from obstream.stream.observations import to_records
from obstream.stream.product import complete_product, write_files
from obstream.stream.timetable import Timetable
from obstream.stream.window import DueProduct, Late, Window

logger = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 5.0
_LOOK_EVERY_S = 0.5
_Result = TypeVar("_Result")


class StoppedError(Exception):
    """The service was told to stop while a delivery was waiting."""


class Delivery:
    """The window stage's ways out. Each waits for an output folder that is full or missing."""

    def __init__(self, log: Log, context: Context, folder: OutputFolder) -> None:
        self._log, self._context, self._folder = log, context, folder
        self.root, self._settings = folder.root, context.settings
        self._barrier = ProductBarrier(folder, log.identity, range(log.partitions[Topic.REPORTS]))
        self._timetable = Timetable(self._settings.cycle.schedule)
        self._command = context.ready_command
        self._passed_ms: dict[int, int] = {}
        self._overdue_ms: dict[int, int] = {}
        self._blamed: list[Quarantined] = []  # for a step's failure at the cutoff
        self._quiet_until: dict[str, float] = {}
        self._started = time.monotonic()
        self._late, self._summaries = LateArchives(folder), events.Summaries()
        self._quarantine = Quarantine(folder, self._settings.retention.quarantine)

    def reassigned(self, timetable: Timetable) -> None:
        """Note the progress anew: a former owner may have written an older note meanwhile."""
        self._passed_ms.clear()
        self._timetable, self._barrier.changes = timetable, timetable.changes

    async def write_groups(self, partition: int, due: DueProduct) -> bool:
        """Write this worker's groups of a product, and note them. Returns whether it had any."""
        product = due.product
        if await self._write(partial(self._barrier.begin, product, partition, due.cut)):
            self._passed_ms.pop(partition, None)
            return await self._write(partial(self._write_groups, partition, due))
        if await self._write(partial(self._barrier.has_completed, product)):
            logger.warning("%s fell due again, and is left as it was made", product.folder)
        elif not await self._write(partial(self._barrier.is_done, product)):
            logger.warning("%s was asked for twice, and only one request is served", product.folder)
        elif due.segments:
            await self._announce(events.kept(product, sorted(due.segments)))
        return False

    async def input_note(self, partition: int) -> InputNote:
        """Read the note on what a partition has brought so far."""
        home, schedule = self._barrier.home, self._settings.cycle.schedule
        return await asyncio.to_thread(InputNote, self._folder, home, partition, schedule)

    async def save(self, note: InputNote) -> None:
        """Write a partition's note, if it has changed."""
        if note.changed:
            await self._write(note.save)

    async def quarantine_blamed(self) -> None:
        """Quarantine the reports that `write_groups` had to leave out."""
        blamed, self._blamed = self._blamed, []
        if blamed:
            await self.quarantine(blamed)

    async def publish(self, changes: list[Changes]) -> None:
        """Send changes to the topic `observations`, in order."""
        log, topic = self._log, Topic.OBSERVATIONS
        records = await asyncio.to_thread(
            to_records, changes, log.partitions[topic], log.record_limit(topic)
        )
        await log.append(topic, records)

    async def keep_late(self, late: Late) -> None:
        """Keep the bulletins of late reports, and announce them."""
        stored = await self._write(partial(self._late.keep, *late))
        self._context.monitor.late(late.reports)
        if not stored:
            return
        event = events.late(late.cycle_s, late.reports, stored.file)
        if stored.single:
            await self._announce(event)
        else:
            event["id"] = f"{stored.file}/{late.reports.received_ms[0]}"
            self._summaries.add(stored.file, event)

    async def announce_summaries(self, now: bool = False) -> None:
        """Send the events that stand for many late or unusable bulletins, when they are due."""
        if summaries := self._summaries.take(now):
            await self._announce(*summaries)

    async def note_open_counts(self, windows: list[Window]) -> None:
        """Write the counts of cycles that a drain leaves open because they have no report."""
        noted: defaultdict[Product, Manifest] = defaultdict(Manifest)
        for product, counts in (item for window in windows for item in window.counts_so_far()):
            noted[product].add(Manifest(counts))
        for product, manifest in noted.items():
            if not await asyncio.to_thread(self._barrier.is_done, product):
                arguments = (self._folder, product, manifest, self._settings)
                await asyncio.to_thread(complete_product, *arguments)

    def _write_groups(self, partition: int, due: DueProduct) -> bool:
        self._blamed = []
        manifest = write_files(due, self._folder, self._settings, self._blamed.extend)
        if noted := bool(manifest.counts) or due.cut:
            self._barrier.add(due.product, partition, manifest, due.cut)
        return noted

    async def complete(
        self, partition: int, emitted_ms: int, wrote: bool
    ) -> list[tuple[Product, Manifest]]:
        """Note this worker's progress. Complete and return the products that all have passed."""
        passed_ms = self._timetable.last_passed_ms(emitted_ms + 1)
        if emitted_ms == NO_RECEIPT:
            passed_ms = NO_RECEIPT
        if self._passed_ms.get(partition, NO_RECEIPT) == passed_ms and not wrote:
            return []
        unfinished = self._command.unfinished()
        passed = partial(self._barrier.passed, partition, passed_ms, self._settings)
        complete = await self._write(passed)
        self._passed_ms[partition] = passed_ms
        return [item for item in complete if self._folder.root / item[0].folder not in unfinished]

    async def announce_ready(self, product: Product, manifest: Manifest) -> None:
        """Send a complete product's events, and start `events.on_ready` for it."""
        path = self._folder.root / product.folder
        self._context.monitor.product(product, manifest, now_ms())
        for incident in manifest.incidents:
            await self.report(incident, product)
            if incident.kind == GROUP_LOST and self._context.drain:
                self._context.drain_failure = incident.reason
        if manifest.files:
            failures = events.sinks_failed(product, manifest)
            await self._announce(*failures, events.ready(product, path, manifest))
        # A product stays pending until its command has run, so a crash cannot skip that.
        announced = partial(self._barrier.announced, product)
        if manifest.files and manifest.incomplete:
            reason = f"{product.folder} is incomplete: {manifest.incomplete}"
            self._context.monitor.incident(Incident("incomplete product", "", reason))
        if manifest.files and not manifest.incomplete and self._settings.events.on_ready:
            self._command.start(path, announced)
        else:
            await self._write(announced)

    async def quarantine(self, items: list[Quarantined]) -> None:
        """Keep unusable bulletins in the folder and the `quarantine` topic, and announce them."""
        kept = await self._write(partial(self._quarantine.keep, items))
        bulletins = (
            Bulletin(i.data, i.received_ms, i.heading, i.reason, 0, i.named_ms) for i in items
        )
        await self._log.append(Topic.QUARANTINE, [to_record(b, 0) for b in bulletins])
        for item, file, single in kept:
            if not single:
                self._summaries.add((file, cause_of(item.reason)), events.quarantined(item, file))
        if singles := [events.quarantined(item, file) for item, file, single in kept if single]:
            await self._announce(*singles)

    async def report(self, incident: Incident, product: Product | None = None) -> None:
        """Show a failure in the metrics, `/ready` and the events.

        One that belongs to no product may go on and on, so its event is not sent each time.
        """
        self._context.monitor.incident(incident)
        if product or time.monotonic() >= self._quiet_until.get(incident.part, 0):
            await self._announce(events.incident(incident, product, now_ms()))
            self._quiet_until[incident.part] = time.monotonic() + INCIDENT_S

    async def check_overdue(self, partition: int, window: Window) -> None:
        """Announce, once, a cutoff that the watermark should have passed by now."""
        settings = self._settings
        patience_s = settings.overdue_after_s
        if self._context.drain or settings.clock.source != "wall":
            return
        due_ms = settings.cycle.schedule.last_passed_ms(now_ms() - int(patience_s * 1000))
        overdue = due_ms > window.emitted_ms and time.monotonic() - self._started > patience_s
        self._context.monitor.overdue(partition, overdue)
        if overdue and self._overdue_ms.get(partition) != due_ms:
            self._overdue_ms[partition] = due_ms
            products = settings.cycle.schedule.products_at(due_ms)
            await self._announce(*(events.overdue(p, window.closed_ms) for p in products))

    async def _announce(self, *happened: events.Event) -> None:
        lines = [events.as_line(event, now_ms()) for event in happened]
        await self._log.append(Topic.EVENTS, [Outgoing(0, line, {}) for line in lines])
        if not self._settings.kafka.bootstrap_servers:
            await self._write(partial(events.append_lines, self._folder, lines))
        for event in happened:
            level = logging.INFO if event["event"] == events.READY else logging.WARNING
            logger.log(level, str(event["event"]).replace("_", " "), extra={"fields": event})

    async def _write(self, work: Callable[[], _Result]) -> _Result:
        """Do the work, again and again while the folder fails. Nothing is committed meanwhile."""
        delay = _FIRST_RETRY_S
        while True:
            try:
                result = await asyncio.to_thread(work)
            except (OSError, MemoryError) as error:
                cause = str(error) or "out of memory"
                logger.error("cannot write to %s; will try again: %s", self._folder.root, cause)
                self._context.monitor.blocked(cause)
            else:
                self._context.monitor.blocked(None)
                return result
            if await self._context.pause(delay):
                raise StoppedError
            delay = min(2 * delay, _LONGEST_RETRY_S)


async def await_background(due: DueProduct, context: Context) -> bool:
    """Wait for a late background. Returns false if the service is told to stop first."""
    settings, product = context.settings, due.product
    live = settings.clock.source == "wall" and not context.drain
    if not (settings.background.files and live and due.segments):
        return True
    until_ms, announced = product.cutoff_ms + 1000 * settings.background.wait, False
    while now_ms() < until_ms:
        if await asyncio.to_thread(has_arrived, product.cycle_s, settings):
            break
        left_s = (until_ms - now_ms()) / 1000
        if not announced:
            logger.warning("%s waits up to %.0f s for its first guess", product.folder, left_s)
            announced = True
        if await context.pause(min(_LOOK_EVERY_S, left_s)):
            return False
    return True
