"""The loop of a child process that runs ecCodes. `bufr.fallback` has the parent's side."""

import os
import pickle
import resource
import signal
import struct
import sys
from collections.abc import Callable

# Stands before each request and each answer.
LENGTH = struct.Struct(">Q")
_MAX_MEMORY_BYTES = 2**31


def serve(answer: Callable[[bytes], object], timeout_s: float) -> None:
    """Answer the requests on standard input. A failure's answer is its text."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the library prints must not mix with the answers

    def send(item: object) -> None:
        body = pickle.dumps(item)
        pipe.write(LENGTH.pack(len(body)) + body)
        pipe.flush()

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    send("ready")
    while head := sys.stdin.buffer.read(LENGTH.size):
        request = sys.stdin.buffer.read(LENGTH.unpack(head)[0])
        # Ends an endless loop even if the parent is no longer there to do it.
        signal.setitimer(signal.ITIMER_PROF, 2 * timeout_s)
        try:
            send(answer(request))
        except Exception as error:  # noqa: BLE001 (the boundary of one message)
            send(str(error) or type(error).__name__)
