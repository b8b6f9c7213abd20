"""Decodes with ecCodes in a child process, so that an abort or a hang costs one message."""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from obstream.errors import FormatError, ObstreamError
from obstream.formats.bufr import decoder, kernels
from obstream.formats.bufr.subsets import Subsets
from obstream.formats.child import LENGTH
from obstream.model.columns import offsets

_WORKER = (sys.executable, "-P", "-m", "obstream.formats.bufr.eccodes_worker")
# ecCodes leaks a little on failures, so a child does not live for ever.
_MESSAGES_PER_CHILD = 2000
_START_LIMIT_S = 120.0
_POLL_S = 0.1


class _ChildLost(Exception):
    def __init__(self, timed_out: bool) -> None:
        self.timed_out = timed_out


class Fallback:
    """The child starts with the first message that needs it."""

    def __init__(self, timeout_s: float, command: Sequence[str] = _WORKER) -> None:
        self._timeout_s = timeout_s
        self._command = command
        self._child: subprocess.Popen[bytes] | None = None
        self._served = 0

    def decode(self, message: bytes, row: int) -> Subsets:
        """Return the subsets as those of message `row`, or raise a FormatError.

        They hold the elements before any bit map, without operators and associated fields.
        """
        answer = self._ask(message)
        if isinstance(answer, str):
            raise FormatError(f"ecCodes: {answer}")
        text, codes, values, chars, lengths = answer
        most = max(len(message) * kernels.MAX_VALUES_PER_BYTE, kernels.FREE_VALUES)
        if len(values) > min(most, kernels.MAX_VALUES_PER_MESSAGE):
            raise decoder.failure(kernels.TOO_MANY_VALUES, 0, 0, 0)
        buffer = np.frombuffer(text + bytes(32), np.uint8)
        rows, numbers = np.full(len(lengths), row), np.arange(len(lengths))
        return Subsets(buffer, codes, values, chars, offsets(lengths), rows, numbers)

    def close(self) -> int:
        """End the child and return its exit status."""
        child, self._child = self._child, None
        if child is None:
            return 0
        child.kill()
        with contextlib.suppress(BrokenPipeError), child:
            pass
        return child.wait()

    def _ask(self, message: bytes, retry: bool = True) -> Any:
        child = self._running_child()
        assert child.stdin
        self._served += 1
        try:
            with contextlib.suppress(BrokenPipeError):
                child.stdin.write(LENGTH.pack(len(message)) + message)
                child.stdin.flush()
            return _receive(child, self._timeout_s)
        except _ChildLost as lost:
            status = self.close()
            if lost.timed_out:
                return f"no answer within decoder.timeout ({self._timeout_s:g} s)"
            # The child may have been killed from outside, through no fault of the message.
            if retry:
                return self._ask(message, retry=False)
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return f"the decoder died ({cause})"

    def _running_child(self) -> "subprocess.Popen[bytes]":
        if self._child is None or self._served >= _MESSAGES_PER_CHILD:
            self.close()
            self._served = 0
            try:
                self._child = subprocess.Popen(
                    [*self._command, str(self._timeout_s)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
                _receive(self._child, _START_LIMIT_S)
            except (_ChildLost, OSError):
                self.close()
                raise ObstreamError(f"cannot start `{' '.join(self._command)}`") from None
        return self._child


def _receive(child: "subprocess.Popen[bytes]", limit_s: float) -> Any:
    assert child.stdout
    pipe, received = child.stdout.fileno(), bytearray()
    poller = select.poll()
    poller.register(pipe, select.POLLIN)
    # Polls are counted rather than time, so that a pause of this process blames no message.
    polls_left = limit_s / _POLL_S
    while len(received) < LENGTH.size or len(received) < LENGTH.size + _length(received):
        if poller.poll(_POLL_S * 1000):
            if not (block := os.read(pipe, 2**20)):
                raise _ChildLost(timed_out=False)
            received += block
        elif (polls_left := polls_left - 1) < 0:
            raise _ChildLost(timed_out=True)
    return pickle.loads(received[LENGTH.size :])


def _length(received: bytearray) -> int:
    return int(LENGTH.unpack_from(received)[0])
