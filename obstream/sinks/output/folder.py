"""The output folder. Whatever appears in it is whole and on disk."""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path

_STAGING = ".staging-"
# Another host's staging folder is taken for left over when nothing in it has changed for so long.
_UNTOUCHED_S = 86400


class OutputFolder:
    """Writes below a root that is made once. If that goes missing, as a disk can, writes fail."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.root.mkdir(parents=True, exist_ok=True)
        self._spare: list[Path] = []
        self.sweep()

    @contextlib.contextmanager
    def staging(self) -> Iterator[Path]:
        """Lend an empty folder to write in."""
        if self._spare:
            folder = self._spare.pop()
            try:
                yield folder
            finally:
                if any(folder.iterdir()):
                    _remove(folder)  # at once: it may be what has filled the disk
                else:
                    self._spare.append(folder)
        else:
            with self._new_staging() as folder:
                yield folder

    @contextlib.contextmanager
    def keeping_staging(self) -> Iterator[None]:
        """Lend one folder again and again, to a single thread: making one costs like a sync."""
        with self._new_staging() as folder:
            self._spare = [folder]
            try:
                yield
            finally:
                self._spare = []

    @contextlib.contextmanager
    def _new_staging(self) -> Iterator[Path]:
        """Make a staging folder, with a lock that tells other processes that it is in use."""
        if not self.root.is_dir():
            raise FileNotFoundError(errno.ENOENT, "the output folder is missing", str(self.root))
        with contextlib.ExitStack() as stack:
            while True:
                folder = self.root / f"{_STAGING}{secrets.token_hex(8)}@{_host()}"
                folder.mkdir()
                with contextlib.suppress(FileNotFoundError):
                    stack.enter_context(_locked(folder, os.O_RDONLY, wait=True))
                # Another process may have swept it away before the lock was taken.
                if folder.is_dir():
                    break
            stack.callback(_remove, folder)
            yield folder

    def sweep(self) -> None:
        """Remove what killed writers left. On NFS, a folder's lock shows only on its own host."""
        for folder in self.root.glob(f"{_STAGING}*"):
            with contextlib.suppress(OSError), _locked(folder, os.O_RDONLY, wait=False):
                if folder.name.partition("@")[2] in ("", _host()) or _is_untouched(folder):
                    shutil.rmtree(folder)

    def make(self, name: str) -> Path:
        """Return a folder below the root, made if need be."""
        folder = self.root / name
        if name and not folder.is_dir():
            parent = self.make(_folder_of(name))
            folder.mkdir(exist_ok=True)
            _sync(parent)
        return folder

    def place(self, staged: Path, name: str, more: bool = False, synced: bool = False) -> None:
        """Move a staged file into place. With `more`, the next file syncs the folder for both."""
        if not synced:
            _sync(staged)
        folder = self.make(_folder_of(name))
        staged.replace(self.root / name)
        if not more:
            _sync(folder)

    def write(self, files: dict[str, bytes]) -> None:
        """Write small files, in this order."""
        with self.staging() as staging:
            # All are on their way to the disk before the first is synced, so one wait serves all.
            staged = [
                _start_writing(staging / str(n), data) for n, data in enumerate(files.values())
            ]
            for path in staged:  # a move in between would give each sync more to write
                _sync(path)
            for path, (name, following) in zip(staged, pairwise([*files, ""]), strict=True):
                more = bool(following) and _folder_of(following) == _folder_of(name)
                self.place(path, name, more, synced=True)


def as_json(document: object) -> bytes:
    """Return a document as the bytes of a JSON file."""
    return json.dumps(document, indent=2).encode() + b"\n"


def file_facts(path: Path) -> dict[str, int | str]:
    """Return a file's size and SHA-256, as the manifest lists them."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"size": path.stat().st_size, "sha256": digest}


def locked(path: Path, wait: bool = True) -> contextlib.AbstractContextManager[None]:
    """Lock a file or folder. Without `wait`, raise BlockingIOError if another has it."""
    return _locked(path, os.O_RDONLY if path.is_dir() else os.O_RDWR | os.O_CREAT, wait)


@contextlib.contextmanager
def _locked(path: Path, flags: int, wait: bool) -> Iterator[None]:
    descriptor = os.open(path, flags, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)


@cache
def _host() -> str:
    """Name the running kernel, which keeps the locks. A container's host name would not do."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = os.uname().nodename.encode()
    return hashlib.sha256(name).hexdigest()[:12]


def _is_untouched(folder: Path) -> bool:
    changed = max(path.lstat().st_mtime for path in [folder, *folder.rglob("*")])
    return time.time() - changed > _UNTOUCHED_S


def _remove(folder: Path) -> None:
    try:
        folder.rmdir()
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)


def _folder_of(name: str) -> str:
    return name.rpartition("/")[0]


def _start_writing(path: Path, data: bytes) -> Path:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        if hasattr(os, "posix_fadvise"):  # Linux then begins to write the pages out
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return path


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
