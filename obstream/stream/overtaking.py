"""Notices records that retention deletes before a running worker has read them.

Kafka's client then goes on at the first record that is left, and says nothing.
"""

from typing import NamedTuple

from obstream.stream.logs.base import Log, Poll, Topic


class Loss(NamedTuple):
    """The records of a partition that were deleted unread."""

    records: int
    held: range  # the offsets that are left


class LossWatch:
    """Follows the polls of one topic."""

    def __init__(self, log: Log, topic: Topic) -> None:
        self._log, self._topic = log, topic
        self._next: dict[int, int] = {}

    async def losses(self, poll: Poll) -> dict[int, Loss]:
        """Return by partition what this poll has skipped, or a new assignment will skip."""
        if poll.assigned is not None:
            held = await self._log.offset_ranges(self._topic)
            starts = {n: commit.position.next for n, commit in poll.assigned.items()}
            self._next = {n: max(start, held[n].start) for n, start in starts.items()}
            # A partition that was never read begins with what it holds.
            behind = {n: held[n].start - start for n, start in starts.items() if start}
            return {n: Loss(count, held[n]) for n, count in behind.items() if count > 0}
        skipping = {}
        for partition, position in poll.positions.items():
            first = self._next.get(partition, position.next)
            if position.next - first > len(poll.records.get(partition, ())):
                skipping[partition] = range(first, position.next)
            self._next[partition] = max(first, position.next)
        # Transactions and records in pieces leave out offsets too, so the log has to be asked.
        held = await self._log.offset_ranges(self._topic) if skipping else []
        losses = {}
        for partition, passed in skipping.items():
            if gone := range(passed.start, min(passed.stop, held[partition].start)):
                read = sum(r.before.next in gone for r in poll.records.get(partition, ()))
                if len(gone) > read:
                    losses[partition] = Loss(len(gone) - read, held[partition])
        return losses
