"""Runs the operator's command for each finished product, without holding up the next."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
from pathlib import Path

from obstream.config.service import EventSettings
from obstream.stream.monitor import Monitor

logger = logging.getLogger(__name__)


class ReadyCommand:
    """Commands run one at a time, in the order of the products."""

    def __init__(self, settings: EventSettings, monitor: Monitor) -> None:
        self._settings, self._monitor = settings, monitor
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, product: Path) -> None:
        if self._settings.on_ready:
            task = asyncio.create_task(self._run(product))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def finish(self) -> None:
        await asyncio.gather(*self._tasks)

    async def _run(self, product: Path) -> None:
        async with self._turn:
            if failure := await self._failure([*self._settings.on_ready, str(product)]):
                logger.error("events.on_ready for %s %s", product, failure)
                self._monitor.failed("on_ready")

    async def _failure(self, arguments: list[str]) -> str:
        try:
            process = await asyncio.create_subprocess_exec(
                *arguments, stdin=subprocess.DEVNULL, start_new_session=True
            )
        except OSError as error:
            return f"could not start: {error}"
        try:
            status = await asyncio.wait_for(process.wait(), self._settings.on_ready_timeout)
        except TimeoutError:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
            return "was killed after events.on_ready_timeout"
        return f"exited with {status}" if status else ""
