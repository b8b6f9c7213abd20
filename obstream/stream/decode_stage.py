"""The decode stage: records of `bulletins` in, records of `reports` out.

1. `bulletins_of` reads each record's receipt time and heading.
2. `Decoder` runs the steps of `handlers/arrival/steps.py`.
3. `_addressed` sends each group's reports to its partition of `reports`, with the watermark.
4. The offset is committed once those are safe, so no bulletin is lost. One may be sent twice; the
   window stage knows it by its offset.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import aclosing, closing, suppress
from dataclasses import replace

from obstream.formats import wire
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.checks.plug_ins import incidents_among
from obstream.model.batch import Batch
from obstream.model.bulletin import NO_RECEIPT, Bulletin, Series
from obstream.model.reports_record import ReportsRecord
from obstream.model.times import now_ms
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.context import POLL_S, Context, partition_of
from obstream.stream.logs.base import Commit, Log, Outgoing, Reader, Record, Records, Run, Topic
from obstream.stream.logs.bulletin_record import bulletins_of, from_record
from obstream.stream.overtaking import Loss, LossWatch
from obstream.stream.start import check_inputs, take_start_position
from obstream.stream.watermark import Watermarks

logger = logging.getLogger(__name__)

_LINGER_S, _LONGEST_LINGER_S, _SMALL_POLL_BYTES = 0.15, 1.0, 2**19
_COMMIT_S = 0.5
# Up to this size the decoder's cost a call outweighs that of parting its result again.
_TOGETHER_BYTES = 2**19
# While partitions are decoded together, each has its number in the offsets' high bits.
_OFFSET_BITS = 52
_Addressed = tuple[int, str, ReportsRecord]  # with its partition of `reports`, and its key


async def run_decode(log: Log, context: Context) -> None:
    """Run the decode stage until the service stops, or a drain is done."""
    checkpoint = Checkpoint.of((await log.committed(Topic.REPORTS))[0])
    await check_inputs(log, checkpoint.state)
    if context.settings.kafka.bootstrap_servers:
        await take_start_position(log, context.settings, context.drain)
    with closing(Decoder(context.settings)) as decoder:
        stage = _DecodeStage(log, context, decoder, checkpoint.group_partitions)
        async with log.reader(Topic.BULLETINS) as reader, asyncio.TaskGroup() as tasks:
            # A drain ignores the clock: its window stage closes every cycle at the end.
            clock = None if context.drain else tasks.create_task(stage.watermarks.keep())
            await stage.run(reader)
            if clock:
                clock.cancel()


class _DecodeStage:
    def __init__(
        self, log: Log, context: Context, decoder: Decoder, group_partitions: int = 0
    ) -> None:
        self.watermarks = Watermarks(log, context.settings)
        self._log, self._context, self._decoder = log, context, decoder
        self._target_partitions = log.partitions[Topic.REPORTS]
        # A group that moved to an added partition would have its files written twice, each in part.
        self._group_partitions = min(
            group_partitions or self._target_partitions, self._target_partitions
        )

    async def run(self, reader: Reader) -> None:
        """Poll, decode, append and commit, again and again."""
        context, sources = self._context, self._log.partitions[Topic.BULLETINS]
        target = context.decode_target
        sent: dict[int, int] = {}
        committed: dict[int, Commit] = {}
        done: dict[int, Commit] = {}
        last_commit, watch = 0.0, LossWatch(self._log, Topic.BULLETINS)
        while not context.stopping.is_set() and not (target and await target.reached(self._log)):
            poll = await reader.poll(POLL_S)
            if poll.assigned is not None:
                # Even an idle partition is committed, which fixes its start position.
                sent, committed, done = {}, {}, {}
            if losses := await watch.losses(poll):
                await self._report(losses)
            labels, polled_at = [], time.monotonic()
            for partition, position in poll.positions.items():
                watermark = self.watermarks.at(partition, position.next)
                moved = watermark > sent.get(partition, NO_RECEIPT)
                if moved or poll.records.get(partition):
                    label = ReportsRecord(
                        partition=partition,
                        partitions=sources,
                        end_offset=position.next,
                        watermark_ms=watermark if moved else NO_RECEIPT,
                        inputs=self._log.inputs,
                        settings_digest=context.settings.digest(),
                        decoding_digest=context.settings.decoding_digest(),
                    )
                    labels.append(label)
                    sent[partition] = max(watermark, sent.get(partition, NO_RECEIPT))
            steps, finished = self._process(poll.records, labels), not labels
            while not finished:
                outgoing, finished = await asyncio.to_thread(steps.__next__)
                await self._log.append(Topic.REPORTS, outgoing)
            steps.close()  # it holds the decoded reports
            done |= {partition: Commit(at) for partition, at in poll.positions.items()}
            context.monitor.polled("decode", poll)
            if done and done != committed and time.monotonic() - last_commit > _COMMIT_S:
                committed = dict(done) if await reader.commit(done) else committed
                last_commit = time.monotonic()
            await self._linger(poll.records, polled_at)
        if done and done != committed:
            await reader.commit(done)

    async def _linger(self, polled: Mapping[int, Sequence[Record]], polled_at: float) -> None:
        """Let more bulletins gather after a small poll, if the window stage decides on arrival.

        It decides each poll's records by themselves, at a cost that many small ones would multiply.
        While it is still busy, another small poll would only queue, so this waits for that too.
        """
        settings = self._context.settings
        deciding = settings.observations.enabled or settings.monitoring.port is not None
        runs = (some.runs if isinstance(some, Records) else some for some in polled.values())
        if deciding and 0 < sum(sum(map(_size, some)) for some in runs) < _SMALL_POLL_BYTES:
            await asyncio.sleep(polled_at + _LINGER_S - time.monotonic())
            with suppress(TimeoutError):
                async with asyncio.timeout(polled_at + _LONGEST_LINGER_S - time.monotonic()):
                    await self._context.window_idle.wait()

    async def _report(self, losses: dict[int, Loss]) -> None:
        """Tell the window stage of deleted bulletins, before any watermark passes the gap."""
        log, lost = self._log, sum(loss.records for loss in losses.values())
        logger.error("retention deleted %d records of `bulletins` that were not decoded", lost)
        until_ms = max([await self._first_receipt_ms(n, loss.held) for n, loss in losses.items()])
        sources = log.partitions[Topic.BULLETINS]
        record = ReportsRecord(partitions=sources, inputs=log.inputs, deleted_until_ms=until_ms)
        await log.append(Topic.REPORTS, [Outgoing(0, wire.encode(record), {})])

    async def _first_receipt_ms(self, partition: int, held: range) -> int:
        """Return when the first record that is left was received, or else the present."""
        if held:
            async with aclosing(self._log.scan(Topic.BULLETINS, partition, held)) as scan:
                async for records in scan:
                    if records:
                        return min(from_record(records[0]).received_ms, now_ms())
        return now_ms()

    def _process(
        self, polled: Mapping[int, Sequence[Record]], labels: list[ReportsRecord]
    ) -> Generator[tuple[list[Outgoing], bool]]:
        """Yield what is to be sent, and whether that was all. Ordinary input takes one step.

        Only the last record of a partition moves its offset and watermark, so a crash before it
        loses nothing: the earlier ones come again, and their reports are dropped as repeats.
        """
        records = {
            n: some.runs if isinstance(some, Records) else some for n, some in polled.items()
        }
        sizes = [sum(map(_size, runs)) for runs in records.values()]
        if len(sizes) > 1 and sum(sizes) <= _TOGETHER_BYTES:
            lots = [({n << _OFFSET_BITS: run for n, run in records.items()}, labels)]
        else:
            lots = [({0: records.get(label.partition, [])}, [label]) for label in labels]
        outgoing: list[_Addressed] = []
        for runs, its_labels in lots:
            parted = False
            for whole, last in self._decode(runs):
                for incident in incidents_among(whole.batch.reports):
                    self._context.monitor.incident(incident, count=False)  # the window stage does
                for label in its_labels:
                    part = _of_partition(whole, label.partition) if its_labels is labels else whole
                    if last:
                        outgoing += self._addressed(part, label, everywhere=parted)
                    else:
                        early = replace(label, end_offset=0, watermark_ms=NO_RECEIPT)
                        outgoing += self._addressed(part, early)
                if not last:
                    yield _encoded(outgoing), False
                    outgoing, parted = [], True
        yield _encoded(outgoing), True

    def _decode(
        self, runs: Mapping[int, Sequence[Record | Run]]
    ) -> Iterator[tuple[ReportsRecord, bool]]:
        """Decode runs of records, with each run's key added to its offsets."""
        context, now = self._context, now_ms()
        max_ahead_ms = None if context.drain else context.settings.input.max_future * 1000
        bulletins: list[Bulletin | Series] = []
        for first_offset, records in runs.items():
            bulletins += bulletins_of(records, max_ahead_ms, now, first_offset)
        return self._decoder.in_parts(bulletins) if bulletins else iter([(ReportsRecord(), True)])

    def _addressed(
        self, whole: ReportsRecord, label: ReportsRecord, everywhere: bool = False
    ) -> list[_Addressed]:
        everywhere |= label.watermark_ms != NO_RECEIPT
        batches: defaultdict[int, dict[str, Batch]] = defaultdict(dict)
        for group, batch in whole.batch.by_group():
            batches[partition_of(group, self._group_partitions)][group] = batch
        outgoing = []
        for target_partition in range(self._target_partitions):
            its = batches[target_partition]
            accounts = target_partition == 0
            if its or (accounts and len(whole.outcomes)) or everywhere:
                contents = whole if accounts else label  # which has no outcomes
                record = replace(
                    label,
                    batch=Batch.concat(list(its.values())) if its else label.batch,
                    outcomes=contents.outcomes,
                    quarantined=contents.quarantined,
                )
                outgoing.append((target_partition, ",".join(its), record))
        return outgoing


def _encoded(addressed: list[_Addressed]) -> list[Outgoing]:
    """Encode records that are sent together, and mark those that can wait for the next."""
    last = {partition: place for place, (partition, _, _) in enumerate(addressed)}
    outgoing = []
    for place, (partition, key, record) in enumerate(addressed):
        # A watermark may let a cutoff pass, and all before that must be decided.
        followed = place < last[partition] and record.watermark_ms == NO_RECEIPT
        value = wire.encode(replace(record, followed=True) if followed else record)
        outgoing.append(Outgoing(partition, value, {}, key.encode()))
    return outgoing


def _size(run: Record | Run) -> int:
    return sum(map(len, run.values)) if isinstance(run, Run) else len(run.value)


def _of_partition(whole: ReportsRecord, partition: int) -> ReportsRecord:
    """Return what came of one partition's bulletins, with their own offsets again."""
    first = partition << _OFFSET_BITS
    batch = whole.batch.take(whole.batch.reports.offset >> _OFFSET_BITS == partition)
    outcomes = whole.outcomes.take(whole.outcomes.offset >> _OFFSET_BITS == partition)
    batch.reports.offset -= first
    outcomes.offset -= first
    refused = (item for item in whole.quarantined if item.offset >> _OFFSET_BITS == partition)
    return ReportsRecord(
        batch, outcomes, [item._replace(offset=item.offset - first) for item in refused]
    )
