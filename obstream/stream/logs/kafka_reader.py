"""A member of a consumer group on Kafka."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.errors import CommitFailedError, IllegalStateError, RebalanceInProgressError

from obstream.config.service import KafkaSettings
from obstream.stream.logs import chunking
from obstream.stream.logs.base import (
    Commit,
    Log,
    LogError,
    Poll,
    Position,
    Reader,
    Records,
    Topic,
)
from obstream.stream.logs.kafka_admin import translated
from obstream.stream.logs.kafka_fetch import fetch
from obstream.stream.logs.kafka_topics import warn_once

_STALL_LIMIT_S, _TRANSACTION_PATIENCE_S = 60, 5
# A steady feed must stay under this after a hitch, or each poll would remain one fetch behind.
_FEW_RECORDS, _ROUND_TRIP_S = 5000, 0.03


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Only takes note: a stage starts again from its commits, so nothing need be saved in time."""

    changed = False

    def on_partitions_revoked(self, revoked: object) -> None:
        self.changed = True

    def on_partitions_assigned(self, assigned: object) -> None:
        self.changed = True


class KafkaReader(Reader):
    """Reads the partitions that the group gives it, under their numbers in `places`."""

    def __init__(
        self, log: Log, settings: KafkaSettings, topic: Topic, consumer: Any, places: Sequence[Any]
    ) -> None:
        self.listener = _Listener()
        self._log, self._topic, self._consumer = log, topic, consumer
        self._numbers = {place: n for n, place in enumerate(places)}
        self._settings, self._site_topics = settings, settings.site_topics
        # The partitions that wait for a transaction to end: at which offset, and since when.
        self._waiting: dict[int, tuple[int, float]] = {}
        self._joiners: dict[Any, chunking.Joiner] = {}
        self._quiet_since, self._owed = time.monotonic(), False

    async def poll(self, timeout_s: float) -> Poll:
        """Return the next records, or none when the time is up."""
        async with translated(self._settings, _STALL_LIMIT_S + self._settings.connect_timeout):
            try:
                records = await self._fetch(timeout_s, {})
                # The client fetched those right after the last poll. More may have come since.
                few = 0 < sum(map(len, records.values())) < _FEW_RECORDS
                if few and self._topic == Topic.BULLETINS:
                    await self._fetch(_ROUND_TRIP_S, records)
                if self.listener.changed:
                    return await self._restart()
                read = {place: await self._consumer.position(place) for place in self._joiners}
            except IllegalStateError:  # the partitions went while this was going on
                self.listener.changed = True
            if self.listener.changed:
                return Poll(None, {}, {})
            positions = {self._numbers[p]: self._joiners[p].position(at) for p, at in read.items()}
            self._note_transactions(read)
            await self._check_progress(bool(records), positions)
            return Poll(None, records, positions)

    async def _fetch(self, timeout_s: float, records: dict[int, Records]) -> dict[int, Records]:
        """Add all that the client holds. It fetches no more meanwhile, as nothing here waits."""
        while True:
            fetched, timeout_s = await fetch(self._consumer, timeout_s, self._site_topics), 0
            if not fetched or self.listener.changed:
                return records
            for place, runs in fetched.items():
                joined = self._joiners[place].join(runs)
                records.setdefault(self._numbers[place], Records()).runs += joined

    def _note_transactions(self, read: Mapping[Any, int]) -> None:
        """Note the partitions that are read up to an open transaction, and warn of a long one."""
        waiting, now = {}, time.monotonic()
        for place, offset in read.items():
            number = self._numbers[place]
            if (
                offset
                == self._consumer.last_stable_offset(place)
                != self._consumer.highwater(place)
            ):
                at, since = self._waiting.get(number, (offset, now))
                waiting[number] = (offset, since if at == offset else now)
                if now - waiting[number][1] > _TRANSACTION_PATIENCE_S:
                    warn_once(
                        f"a transaction is open at offset {offset} of {place.topic}-"
                        f"{place.partition}; cutoffs wait until it is committed or aborted"
                    )
        self._waiting = waiting

    async def _restart(self) -> Poll:
        """Whatever was fetched is dropped, and fetched again from the commits."""
        self.listener.changed = False
        owned = self._consumer.assignment()
        if added := owned - self._numbers.keys():
            raise LogError(f"the topic {min(added).topic} has gained partitions")
        commits = await self._log.committed(self._topic)
        if self.listener.changed:
            return Poll(None, {}, {})
        assigned = {n: commits[n] for place, n in self._numbers.items() if place in owned}
        self._joiners = {p: chunking.Joiner(assigned[self._numbers[p]].position) for p in owned}
        for place in owned:
            self._consumer.seek(place, assigned[self._numbers[place]].position.resume)
        return Poll(assigned, {}, {n: commit.position for n, commit in assigned.items()})

    async def _check_progress(self, fetched: bool, positions: dict[int, Position]) -> None:
        """A consumer can stop receiving and still seem alive."""
        if fetched:
            self._quiet_since, self._owed = time.monotonic(), False
        elif time.monotonic() - self._quiet_since > _STALL_LIMIT_S / 2:
            if self._owed:
                raise LogError(f"the topic {self._topic} has new records, but none arrive")
            held = await self._log.offset_ranges(self._topic)
            behind = {n for n, at in positions.items() if at.next < held[n].stop}
            self._owed = bool(behind - self._waiting.keys())
            self._quiet_since = time.monotonic()

    async def commit(self, commits: Mapping[int, Commit]) -> bool:
        """Commit, and return false if the partitions have gone to another member meanwhile."""
        offsets = {
            place: (commit.position.resume, f"{commit.position.next} {commit.metadata}")
            for place in self._joiners
            if (commit := commits.get(self._numbers[place]))
        }
        async with translated(self._settings, _STALL_LIMIT_S):
            try:
                if not self.listener.changed:
                    await self._consumer.commit(offsets)
                    return True
            except (CommitFailedError, IllegalStateError, RebalanceInProgressError):
                pass
        return False
