"""Takes records from aiokafka a batch at a time. Its own way costs more than decoding a report.

Only this file reaches beneath the client's public API, and only in the versions that it was tested
with. Any other gives the same records, more slowly.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import attrgetter
from typing import Any

import aiokafka
from aiokafka.errors import CorruptRecordException

from obstream.stream.logs.base import Position, Record, Run

KNOWN_VERSIONS = ("0.14.",)
# The public way makes several objects a record. Freed soon, they do not wake the garbage collector.
_RECORDS_AT_ONCE = 500
_LABEL = attrgetter("timestamp", "headers")


def by_batches(consumer: Any) -> None:
    """Call this on a consumer that has just started, and from then on read it through `fetch`."""
    if aiokafka.__version__.startswith(KNOWN_VERSIONS):
        consumer._fetcher._records = _Fetched()


async def fetch(consumer: Any, timeout_s: float) -> dict[Any, Iterator[Record | Run]]:
    fetched = await consumer.getmany(timeout_ms=timeout_s * 1000, max_records=_RECORDS_AT_ONCE)
    return {
        place: chain.from_iterable(found) if isinstance(found[0], list) else _runs(found)
        for place, found in fetched.items()
    }


class _Fetched(OrderedDict[Any, Any]):
    """Where the client keeps each partition's answer, or its error, until that is asked for."""

    def __setitem__(self, place: Any, result: Any) -> None:
        if answer := getattr(result, "_partition_records", None):
            answer._records_iterator = _batches(answer, place)
        super().__setitem__(place, result)


def _batches(answer: Any, place: Any) -> Iterator[list[Record | Run]]:
    """Stands in for the client's `_unpack_records`, at its default level of isolation."""
    while answer._records.has_next():
        batch, wanted = answer._records.next_batch(), answer.next_fetch_offset
        if not batch.validate_crc():
            raise CorruptRecordException(f"Invalid CRC - {place}")
        messages = [] if batch.is_control_batch else list(batch)
        if messages and messages[0].offset < wanted:  # the broker sends whole batches
            messages = [message for message in messages if message.offset >= wanted]
        answer.next_fetch_offset = batch.next_offset
        if messages:
            yield list(_runs(messages))


def _runs(messages: Iterable[Any]) -> Iterator[Record | Run]:
    for (timestamp_ms, listed), group in groupby(messages, _LABEL):
        alike, headers = list(group), {name: value or b"" for name, value in listed}
        first = alike[0].offset
        if len(alike) > 1 and alike[-1].offset - first == len(alike) - 1:
            yield Run(first, timestamp_ms, [message.value or b"" for message in alike], headers)
        else:
            for one in alike:
                yield Record(
                    Position(one.offset, one.offset), timestamp_ms, one.value or b"", headers
                )
