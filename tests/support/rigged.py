"""The command line with faults built in. Files in the folder $RIG switch them on.

trap          "before PATTERN" or "after PATTERN": SIGKILL on placing a product's file
full          the disk has no room
abort, hang   a message on which the stand-in for ecCodes does that

Each compilation adds a line to the file `compiled` there.
"""

import errno
import os
import pickle
import signal
import struct
import sys
import time
from fnmatch import fnmatch
from pathlib import Path

RIG = Path(os.environ["RIG"])
_LENGTH = struct.Struct(">Q")


def _stand_in() -> None:
    def answer(value: object) -> None:
        content = pickle.dumps(value)
        os.write(1, _LENGTH.pack(len(content)) + content)

    answer(None)
    while length := sys.stdin.buffer.read(_LENGTH.size):
        message = sys.stdin.buffer.read(*_LENGTH.unpack(length))
        for fault in ("abort", "hang"):
            if message == (RIG / fault).read_bytes():
                with (RIG / "met").open("a") as met:
                    print(fault, file=met)
                if fault == "abort":
                    os.kill(os.getpid(), signal.SIGKILL)  # SIGABRT would leave a core file
                time.sleep(60)
        answer("cannot read it")


def _spring(moment: str, name: str) -> None:
    trap = RIG / "trap"
    if trap.exists() and fnmatch(f"{moment} {name}", trap.read_text()):
        trap.unlink()
        (RIG / "sprung").write_text(name)
        os.kill(os.getpid(), signal.SIGKILL)


def _note_compilations() -> None:
    from numba.core import event

    class Noting(event.Listener):
        def on_start(self, happening: event.Event) -> None:
            with (RIG / "compiled").open("a") as file:
                print(happening.data["dispatcher"], file=file)

        def on_end(self, _: event.Event) -> None:
            pass

    event.register("numba:compile", Noting())


def _rig() -> None:
    from obstream.sinks.output.folder import OutputFolder

    real_place, real_fsync = OutputFolder.place, os.fsync

    def place(self: OutputFolder, staged: Path, name: str, *more: bool, **options: bool) -> None:
        _spring("before", name)
        real_place(self, staged, name, *more, **options)
        _spring("after", name)

    def fsync(descriptor: int) -> None:
        if (RIG / "full").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real_fsync(descriptor)

    OutputFolder.place, os.fsync = place, fsync
    if (RIG / "abort").exists():
        from obstream.formats.bufr.fallback import Fallback

        Fallback.__init__.__defaults__ = ((sys.executable, "-P", __file__, "stand-in"),)


if __name__ == "__main__":
    if sys.argv[1] == "stand-in":
        _stand_in()
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        from obstream.cli import main

        _rig()
        if sys.argv[1] == "run":
            _note_compilations()
        main()
