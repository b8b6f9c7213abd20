"""What the stages of a running service share."""

import asyncio
import contextlib
import time
import zlib
from dataclasses import dataclass, field
from functools import cached_property

from obstream.config import Settings
from obstream.stream.checkpoint import Checkpoint
from obstream.stream.logs.base import Commit, Log, Topic
from obstream.stream.monitoring.metrics import Monitor
from obstream.stream.ready_command import ReadyCommand

POLL_S = 0.1
_TARGET_CHECK_S = 0.3


@dataclass
class Context:
    """The settings, the monitor and the stop signal of one process."""

    settings: Settings
    monitor: Monitor = field(default_factory=Monitor)
    drain: bool = False
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    # Both stages of a drain go by the same end of `bulletins`, though feeds may add to it.
    decode_target: "DrainTarget | None" = None
    drain_failure: str = ""  # why a drain is to exit with 1, once it has done all the rest

    @cached_property
    def window_idle(self) -> asyncio.Event:
        """Set, except while this process's window stage works on records."""
        (idle := asyncio.Event()).set()
        return idle

    @cached_property
    def ready_command(self) -> ReadyCommand:
        """The runner of `events.on_ready`. It outlives a window stage that fails."""
        return ReadyCommand(self.settings.events, self.monitor)

    async def pause(self, seconds: float) -> bool:
        """Sleep, but not beyond a stop. Returns whether the service is stopping."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.stopping.wait(), seconds)
        return self.stopping.is_set()


def partition_of(group: str, partitions: int) -> int:
    """Return a group's partition of `reports`. The input's outcomes go with the first group."""
    if group == "conv" or partitions == 1:
        return 0
    return 1 + zlib.crc32(group.encode()) % (partitions - 1)


class DrainTarget:
    """A drain's aim: that a topic's consumer group has committed all that is there now."""

    def __init__(self, topic: Topic, held: list[range]) -> None:
        self._topic = topic
        self.ends = [offsets.stop if offsets else 0 for offsets in held]
        self._checked = 0.0
        self.left = sum(self.ends)

    @staticmethod
    async def of(log: Log, topic: Topic) -> "DrainTarget":
        """Return the target that the topic's present end sets."""
        return DrainTarget(topic, await log.offset_ranges(topic))

    async def reached(self, log: Log) -> bool:
        """Return whether the consumer group has committed up to the target."""
        if self.left and time.monotonic() - self._checked > _TARGET_CHECK_S:
            commits, self._checked = await log.committed(self._topic), time.monotonic()
            gaps = (end - self._done(c) for end, c in zip(self.ends, commits, strict=True))
            self.left = sum(max(0, gap) for gap in gaps)
        return not self.left

    def _done(self, commit: Commit) -> int:
        if self._topic != Topic.REPORTS:
            return commit.position.next
        checkpoint = Checkpoint.of(commit)
        return 0 if checkpoint.holding else checkpoint.seen
