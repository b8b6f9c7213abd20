"""Takes records from aiokafka a batch at a time. Its own way costs more than decoding a report.

Only this file reaches beneath the client's public API, and only in the versions that it was tested
with. Any other gives the same records, more slowly.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import aiokafka
from aiokafka.errors import CorruptRecordException

from obstream.stream.logs.base import Run

KNOWN_VERSIONS = ("0.14.", "0.15.")
# The public way makes several objects a record. Freed soon, they do not wake the garbage collector.
_RECORDS_AT_ONCE = 500


def by_batches(consumer: Any) -> None:
    """Call this on a consumer that has just started, and from then on read it through `fetch`."""
    if aiokafka.__version__.startswith(KNOWN_VERSIONS):
        consumer._fetcher._records = _Fetched()


async def fetch(consumer: Any, timeout_s: float) -> dict[Any, Iterable[Run]]:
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


def _batches(answer: Any, place: Any) -> Iterator[list[Run]]:
    """Stands in for the client's `_unpack_records`, at its default level of isolation."""
    while answer._records.has_next():
        batch, wanted = answer._records.next_batch(), answer.next_fetch_offset
        if not batch.validate_crc():
            raise CorruptRecordException(f"Invalid CRC - {place}")
        answer.next_fetch_offset = batch.next_offset
        if not batch.is_control_batch and (runs := _runs(batch, wanted)):
            yield runs


def _runs(messages: Iterable[Any], wanted: int = 0) -> list[Run]:
    """The broker sends whole batches, which may begin before the offset that is wanted."""
    runs: list[Run] = []
    values: list[bytes] = []
    following = timestamp_ms = listed = None
    for message in messages:
        offset = message.offset
        if offset != following or message.timestamp != timestamp_ms or message.headers != listed:
            if offset < wanted:
                continue
            timestamp_ms, listed, values = message.timestamp, message.headers, []
            runs.append(Run(offset, timestamp_ms, values, {k: v or b"" for k, v in listed}))
        values.append(message.value or b"")
        following = offset + 1
    return runs
