"""The decode stage's loop: `bulletins` in, parcels out on `reports`."""

import asyncio
import logging
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import replace

from obstream.errors import ObstreamError
from obstream.formats import wire
from obstream.handlers.decode import Decoder
from obstream.model.batch import Batch
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.parcel import Parcel
from obstream.model.times import now_ms
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.logs.base import Commit, Log, Outgoing, Reader, Record, Topic
from obstream.stream.records import from_record, unpacked
from obstream.stream.stage import POLL_S, Context, partition_of
from obstream.stream.watermark import Watermarks

logger = logging.getLogger(__name__)

_COMMIT_S = 0.5


async def run_decode(log: Log, context: Context) -> None:
    await _check_same_topic(log)
    with closing(Decoder(context.settings)) as decoder:
        stage = _DecodeStage(log, context, decoder)
        async with log.reader(Topic.BULLETINS) as reader, asyncio.TaskGroup() as tasks:
            # A drain ignores the clock: its window stage closes every cycle at the end.
            clock = None if context.drain else tasks.create_task(stage.watermarks.keep())
            await stage.run(reader)
            if clock:
                clock.cancel()


async def _check_same_topic(log: Log) -> None:
    """The window stage would take a new topic's low offsets for bulletins that it has had."""
    taken = Checkpoint.of((await log.committed(Topic.REPORTS))[0]).state.offsets
    held = await log.bounds(Topic.BULLETINS)
    if any(offset > offsets.stop for offset, offsets in zip(taken, held, strict=False)):
        raise ObstreamError(
            "the `bulletins` topic was made anew, but `reports` was not; "
            "delete that too, or choose another kafka.prefix"
        )


class _DecodeStage:
    def __init__(self, log: Log, context: Context, decoder: Decoder) -> None:
        self.watermarks = Watermarks(log, context.settings)
        self._log, self._context, self._decoder = log, context, decoder
        self._homes = log.partitions[Topic.REPORTS]

    async def run(self, reader: Reader) -> None:
        """A bulletin is committed only after its parcel is safe, so it is never lost.

        It may be sent twice; the window stage knows it by its offset.
        """
        context, sources = self._context, self._log.partitions[Topic.BULLETINS]
        goal = context.decode_goal
        sent: dict[int, int] = {}
        committed: dict[int, Commit] = {}
        done: dict[int, Commit] = {}
        last_commit = 0.0
        while not context.stopping.is_set() and not (goal and await goal.reached(self._log)):
            poll = await reader.poll(POLL_S)
            if poll.assigned is not None:
                sent, committed, done = {}, poll.assigned, {}
                await self._report_loss(committed)
            outgoing: list[Outgoing] = []
            for partition, position in poll.positions.items():
                records = poll.records.get(partition, [])
                watermark = self.watermarks.at(partition, position.next)
                if records or watermark > sent.get(partition, NO_RECEIPT):
                    moved = watermark > sent.get(partition, NO_RECEIPT)
                    label = Parcel(
                        partition=partition,
                        partitions=sources,
                        end_offset=position.next,
                        watermark_ms=watermark if moved else NO_RECEIPT,
                    )
                    outgoing += await asyncio.to_thread(self._process, records, label)
                    sent[partition] = max(watermark, sent.get(partition, NO_RECEIPT))
            if outgoing:
                await self._log.append(Topic.REPORTS, outgoing)
            done |= {partition: Commit(at) for partition, at in poll.positions.items()}
            context.monitor.polled("decode", poll)
            if done and done != committed and time.monotonic() - last_commit > _COMMIT_S:
                committed = dict(done) if await reader.commit(done) else committed
                last_commit = time.monotonic()
        if done and done != committed:
            await reader.commit(done)

    async def _report_loss(self, commits: dict[int, Commit]) -> None:
        held = await self._log.bounds(Topic.BULLETINS)
        gaps = (held[n].start - c.position.next for n, c in commits.items() if c.position.next)
        if lost := sum(max(0, gap) for gap in gaps):
            logger.error("retention deleted %d records of `bulletins` that were not decoded", lost)

    def _process(self, records: list[Record], label: Parcel) -> list[Outgoing]:
        context = self._context
        max_ahead_ms = None if context.drain else context.settings.input.max_future * 1000
        now = now_ms()
        bulletins = [b for r in records for b in unpacked(from_record(r, max_ahead_ms, now))]
        whole = self._decoder.process(bulletins) if bulletins else Parcel()
        batches: defaultdict[int, dict[str, Batch]] = defaultdict(dict)
        for group, batch in whole.batch.by_group():
            batches[partition_of(group, self._homes)][group] = batch
        outgoing = []
        for home in range(self._homes):
            parcel = replace(label, batch=Batch.concat(list(batches[home].values())))
            if home == 0:
                parcel = replace(parcel, tally=whole.tally, quarantined=whole.quarantined)
            if len(parcel.batch) or len(parcel.tally) or label.watermark_ms != NO_RECEIPT:
                key = ",".join(batches[home])
                outgoing.append(Outgoing(home, wire.encode(parcel), {}, key.encode()))
        return outgoing
