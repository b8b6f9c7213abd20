"""Shares jobs between this process and child processes, and gives their results in order.

Jobs and results travel in nameless files, and the sockets carry only those files' descriptors. So
no process ever waits for another to read, and none needs a thread to keep the others busy.
This module imports no library, so that the children can start before this process has loaded any.
"""

import contextlib
import logging
import os
import pickle
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple, Protocol, Self, TypeVar

from obstream.errors import ObstreamError
from obstream.process import spare_linear_algebra, tune_for_command

# A child loads this while it waits for its first job.
_JOBS_MODULE = "obstream.stream.replay_jobs"
# For each process: the jobs that may be begun before the oldest one's result is taken.
_MOST_AHEAD = 4
MOST_FILES = 32  # of a parcel
# Files that have carried a job and its result serve again: fresh memory costs more than the copy.
_SPARE_CARRIERS = 4


class Parcel(NamedTuple):
    """A job on its way to a child, which calls `work` with its state and the files."""

    work: Callable[..., object]
    files: Sequence[BinaryIO] = ()


class Job(Protocol):
    """Work that gives the same result in any process."""

    @property
    def stays(self) -> bool:
        """Whether it is not worth handing over."""

    def run(self) -> object:
        """Do the work here."""

    def pack(self) -> Parcel:
        """Return what a child needs to do the work."""


_Job = TypeVar("_Job", bound=Job)


class _Answer(NamedTuple):
    result: Any = None
    error: Exception | None = None
    logged: Sequence[logging.LogRecord] = ()

    def take(self) -> Any:
        """Log what the child has logged, and then return the result or raise the error."""
        for record in self.logged:
            logging.getLogger(record.name).handle(record)
        if self.error:
            raise self.error
        return self.result


@dataclass
class _Task:
    child: "_Child | None" = None
    answer: _Answer | None = None


class Workers:
    """This process and `count - 1` children, which start at once and are killed at the end."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._children: list[_Child] = []
        self._spare: list[BinaryIO] = []
        self._selector = selectors.DefaultSelector()
        try:
            for _ in range(count - 1):
                self._children.append(child := _Child(self._spare))
                self._selector.register(child.socket, selectors.EVENT_READ, child)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Kill the children, and wait until they can write nothing more."""
        for child in self._children:
            child.process.kill()
        while self._children:
            self._children.pop().end()
        while self._spare:
            self._spare.pop().close()
        self._selector.close()

    def prepare(self, make_state: Callable[[], object]) -> None:
        """Have each child make the state that its jobs are given."""
        level = logging.getLogger("obstream").getEffectiveLevel()
        for child in self._children:
            child.preparation = child.send((make_state, level))

    def in_order(
        self, jobs: Iterable[_Job], queued: int, repeatable: bool = False
    ) -> Generator[tuple[_Job, Any]]:
        """Yield each job with its result, or raise its error when its turn has come.

        A child holds up to `queued` jobs, and this process does those that no child has room for.
        No child is waited for while it starts: it gets only `repeatable` jobs, which are taken
        back if it is too late. If this generator is closed early, the children are killed.
        """
        pending: deque[tuple[_Job, _Task]] = deque()
        try:
            for job in jobs:
                pending.append((job, self._begin(job, queued, repeatable)))
                self._collect(0)
                while pending and (pending[0][1].answer or len(pending) > _MOST_AHEAD * self.count):
                    yield self._finish(*pending.popleft())
            while pending:
                yield self._finish(*pending.popleft())
        except BaseException:
            self.close()
            raise

    def _begin(self, job: Job, queued: int, repeatable: bool) -> _Task:
        self._collect(0)
        free = [c for c in self._children if c.load < queued and (repeatable or c.is_ready)]
        try:
            if job.stays or not free:
                return _Task(answer=_Answer(job.run()))
            parcel = job.pack()
        except Exception as error:  # noqa: BLE001 - raised when the earlier jobs are through
            return _Task(answer=_Answer(error=error))
        return min(free, key=lambda child: child.load).send(*parcel)

    def _finish(self, job: _Job, task: _Task) -> tuple[_Job, Any]:
        while not task.answer:
            if task.child and not task.child.is_ready:
                return job, job.run()
            self._collect(None)
        return job, task.answer.take()

    def _collect(self, timeout_s: float | None) -> None:
        """Receive all the answers that have come, after waiting so long for the first."""
        while self._children and (events := self._selector.select(timeout_s)):
            for key, _ in events:
                key.data.receive()
            timeout_s = 0


class _Child:
    def __init__(self, spare: list[BinaryIO]) -> None:
        self._spare, self._tasks = spare, deque[_Task]()
        self.preparation = _Task()
        self.socket, other_end = socket.socketpair()
        with other_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(other_end.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[other_end.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C is for the parent to answer
            )

    @property
    def is_ready(self) -> bool:
        return self.preparation.answer is not None

    @property
    def load(self) -> int:
        return sum(task is not self.preparation for task in self._tasks)

    def send(self, work: object, files: Sequence[BinaryIO] = ()) -> _Task:
        try:
            _send(self.socket, work, [self._spare.pop() if self._spare else memory_file(), *files])
        except ConnectionError:
            raise self._lost() from None
        self._tasks.append(task := _Task(self))
        return task

    def receive(self) -> None:
        try:
            answer, (carrier,) = _receive(self.socket)
        except (EOFError, ConnectionError):
            raise self._lost() from None
        self._spare.append(carrier)
        if len(self._spare) > _SPARE_CARRIERS:
            self._spare.pop(0).close()
        task = self._tasks.popleft()
        task.answer = _Answer(*answer)
        # What it logs meanwhile is dropped, for this process has read the same files.
        if task is self.preparation and task.answer.error:
            raise task.answer.error

    def end(self) -> None:
        with self.process, self.socket:
            pass

    def _lost(self) -> ObstreamError:
        status = self.process.wait()
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        remedy = "; if memory ran short, use fewer workers" if status == -signal.SIGKILL else ""
        return ObstreamError(f"a worker process died ({cause}), and the replay is stopped{remedy}")


def memory_file() -> BinaryIO:
    """Return a nameless file, which is in memory if the system has such files."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("obstream"), "w+b")
    return tempfile.TemporaryFile(prefix="obstream-")


def _send(through: socket.socket, content: object, files: Sequence[BinaryIO]) -> None:
    """Send some open files, the first of which carries an object. They are then closed here."""
    with contextlib.ExitStack() as stack:
        carrier, *_ = map(stack.enter_context, files)
        carrier.seek(0)
        pickle.dump(content, carrier, pickle.HIGHEST_PROTOCOL)
        carrier.flush()
        socket.send_fds(through, [b"."], [file.fileno() for file in files])


def _receive(through: socket.socket) -> tuple[Any, Sequence[BinaryIO]]:
    mark, descriptors, flags, _ = socket.recv_fds(through, 1, 1 + MOST_FILES)
    if not mark:
        raise EOFError
    if flags & socket.MSG_CTRUNC:
        raise ObstreamError("too many files are open; raise the limit (ulimit -n)")
    files = [os.fdopen(fd, "rb" if at else "r+b") for at, fd in enumerate(descriptors)]
    files[0].seek(0)
    return pickle.load(files[0]), files


class _Keeper(logging.Handler):
    """Keeps what a child's job logs, to be sent with the result."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        record.msg, record.args = record.getMessage(), ()
        if record.exc_info:
            record.exc_text = logging.Formatter().formatException(record.exc_info)
            record.exc_info = None
        self.records.append(record)


def _serve(through: socket.socket) -> None:
    """Answer the parent's jobs in turn. One that comes with a log level makes the state."""
    keeper, state = _Keeper(), None
    logging.getLogger().addHandler(keeper)
    while True:
        work, (carrier, *files) = _receive(through)
        keeper.records, result, failure = [], None, None
        try:
            if isinstance(work, tuple):
                make_state, level = work
                logging.getLogger("obstream").setLevel(level)
                state = make_state()
            else:
                result = work(state, *files)
        except Exception as error:  # noqa: BLE001 - the parent raises it
            failure = _portable(error)
        for file in files:
            file.close()
        _send(through, (result, failure, keeper.records), [carrier])


def _portable(error: Exception) -> Exception:
    """Return a copy of an error that can be sent, with its traceback as a note."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:  # noqa: BLE001 - such an error can raise anything
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In a worker process:\n" + "".join(traceback.format_exception(error)))
    return copy


def _end_with_parent() -> None:
    """End this process at once when its standard input closes, as when the parent is killed."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    tune_for_command()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.set_inheritable(int(sys.argv[1]), False)
    spare_linear_algebra()
    import_module(_JOBS_MODULE)
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(socket.socket(fileno=int(sys.argv[1])))
