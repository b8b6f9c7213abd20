"""`obstream cut`: asks the window workers, through the log, for a product of an open cycle."""

import asyncio
import json
import time

from obstream.config import Settings
from obstream.errors import UsageError
from obstream.formats import wire
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.cycles import CUTOFF_NAME, Product, check_cycle
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.model.times import iso, now_ms
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.context import POLL_S, DrainTarget
from obstream.stream.logs import open_log
from obstream.stream.logs.base import Log, Outgoing, Topic
from obstream.stream.logs.bulletin_record import from_record

_DECODING_PATIENCE_S = 10
_SEARCHED_RECORDS = 10_000


async def cut(settings: Settings, cycle_s: int, name: str) -> Product:
    """Put the request on every partition of `reports`, and return the product that it will give."""
    schedule, cycle = settings.cycle.schedule, iso(cycle_s * 1000)
    check_cycle(cycle_s, schedule)
    if not CUTOFF_NAME.fullmatch(name):
        raise UsageError(f"--name {name!r}: use up to 40 letters, digits, - and _")
    if name.lower() in (cutoff.lower() for cutoff, _ in schedule.cutoffs):
        raise UsageError(f"--name {name}: cycle.cutoffs has that name; choose another")
    needs = [Topic.BULLETINS, Topic.REPORTS, Topic.EVENTS]
    async with open_log(settings, create=False, needs=needs) as log:
        wall = settings.clock.source == "wall"
        time_ms = now_ms() if wall else await _newest_receipt_ms(log)
        product = Product(-(-time_ms // 1000) * 1000, cycle_s, name)  # cutoffs are whole seconds
        emitted_ms = max(Checkpoint.of(c).emitted_ms for c in await log.committed(Topic.REPORTS))
        if max(product.cutoff_ms, emitted_ms) >= schedule.products(cycle_s)[-1].cutoff_ms:
            raise UsageError(
                f"--cycle: {cycle} is past its last cutoff; "
                "`obstream remake --late` makes a product with what has come since"
            )
        if product.cutoff_ms < (cycle_s + schedule.start) * 1000:
            raise UsageError(f"--cycle: the window of {cycle} has not begun")
        if await _was_announced(log, product):
            raise UsageError(f"--name {name}: {product.folder} exists already; choose another")
        # A stream clock stands still until more comes, so the workers cannot wait for it.
        request = Cut(product, at_once=not wall and await _is_decoded(log))
        record = ReportsRecord(cut=request)
        partitions = range(log.partitions[Topic.REPORTS])
        await log.append(Topic.REPORTS, [Outgoing(n, wire.encode(record), {}) for n in partitions])
    return product


async def _newest_receipt_ms(log: Log) -> int:
    stamps = [
        from_record(record).received_ms
        for partition, held in enumerate(await log.offset_ranges(Topic.BULLETINS))
        if held
        async for records in log.scan(Topic.BULLETINS, partition, held[-100:])
        for record in records
    ]
    if (newest_ms := max(stamps, default=NO_RECEIPT)) == NO_RECEIPT:
        raise UsageError("the log holds no bulletin")
    return newest_ms


async def _is_decoded(log: Log) -> bool:
    target, started = await DrainTarget.of(log, Topic.BULLETINS), time.monotonic()
    while not await target.reached(log):
        if time.monotonic() - started > _DECODING_PATIENCE_S:
            return False
        await asyncio.sleep(POLL_S)
    return True


async def _was_announced(log: Log, product: Product) -> bool:
    ids = (f"product_{kind}/{product.folder}" for kind in ("ready", "incomplete"))
    wanted = [json.dumps(name).lower().encode() for name in ids]
    held = (await log.offset_ranges(Topic.EVENTS))[0][-_SEARCHED_RECORDS:]
    events = [r.value.lower() async for some in log.scan(Topic.EVENTS, 0, held) for r in some]
    return any(name in event for event in events for name in wanted)
