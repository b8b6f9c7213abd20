"""A new file that is hashed and sent to the disk block by block, as its bytes are made."""

import contextlib
import errno
import fcntl
import hashlib
import io
import mmap
import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

# One huge page, which the kernel hands to the disk in one piece. Its end is for what runs over.
SPARE_BYTES = 2**16
BLOCK_BYTES = 2 * 2**20 - SPARE_BYTES
_BLOCKS_UNDER_WAY = 4
# The file must be synced anyway, and the copy in the page cache costs ten times the CPU.
_DIRECT: int = getattr(os, "O_DIRECT", 0)
_spare: deque[memoryview] = deque(maxlen=2 * (_BLOCKS_UNDER_WAY + 1))


class HashedFile(io.RawIOBase):
    """A file that is hashed as it is written. With threads, a later call raises a failed write."""

    def __init__(self, path: Path, threaded: bool = False, hashed: bool = True) -> None:
        self._file = path.open("wb", buffering=0)
        self._digest = hashlib.sha256() if hashed else None
        self._hasher, self._writer = ThreadPoolExecutor(1, "hash"), ThreadPoolExecutor(1, "write")
        self._under_way: deque[tuple[memoryview, list[Future[None]]]] = deque()
        self._block, self._size, self._direct = _block(), 0, False
        self._threaded = threaded
        self._bypass_cache(True)

    def write(self, content: Any) -> int:
        """Append bytes."""
        rest = whole = memoryview(content)
        rest = rest.cast("B") if rest.nbytes else memoryview(b"")
        while rest:
            size = min(len(rest), len(room := self.room()))
            room[:size], rest = rest[:size], rest[size:]
            self.advance(size)
        return whole.nbytes

    def room(self) -> memoryview:
        """Return room for the next bytes to be made in. It is more than `SPARE_BYTES`."""
        return self._block[self._size % BLOCK_BYTES :]

    def advance(self, size: int) -> None:
        """Take this many bytes of the room as written."""
        over = self._size % BLOCK_BYTES + size - BLOCK_BYTES
        self._size += size
        if over < 0:
            return
        # No block may ever be both under way and in hand, or two files would come to share it.
        block, self._block = self._block, _block()
        self._block[:over] = block[BLOCK_BYTES : BLOCK_BYTES + over]
        full, futures = block[:BLOCK_BYTES], []
        if self._threaded:
            futures.append(self._hasher.submit(self._hash, full))
            futures.append(self._writer.submit(self._put, full))
        else:
            self._hash(full)
            self._put(full)
        # Also without threads: a block that the disk has just read is twice as slow to fill.
        self._under_way.append((block, futures))
        self._wait(_BLOCKS_UNDER_WAY)

    def close(self) -> None:
        """Write what is left, and close the file."""
        if self.closed or not hasattr(self, "_block"):
            return
        super().close()
        with self._file, self._hasher, self._writer:
            self._wait(0)
            self._hash(tail := self._block[: self._size % BLOCK_BYTES])
            self._put(tail[: (aligned := len(tail) - len(tail) % mmap.PAGESIZE)])
            self._bypass_cache(False)
            self._put(tail[aligned:])
        _spare.append(self._block)

    def facts(self) -> dict[str, int | str]:
        """Return the size of the closed file, and its hash if it has one."""
        if not self._digest:
            return {"size": self._size}
        return {"size": self._size, "sha256": self._digest.hexdigest()}

    def _hash(self, content: memoryview) -> None:
        if self._digest:
            self._digest.update(content)

    def _wait(self, most: int) -> None:
        """A block that failed stays first in the queue, so that the file cannot pass for whole."""
        while len(self._under_way) > most:
            for future in self._under_way[0][1]:
                future.result()
            _spare.append(self._under_way.popleft()[0])

    def _put(self, content: memoryview) -> None:
        while content:
            try:
                content = content[os.write(self._file.fileno(), content) :]
            except OSError as error:
                # The file system wants another alignment, or a short write has spoilt it.
                if error.errno != errno.EINVAL or not self._direct:
                    raise
                self._bypass_cache(False)

    def _bypass_cache(self, wanted: bool) -> None:
        self._direct = False
        with contextlib.suppress(OSError):  # not every file system can
            fcntl.fcntl(self._file, fcntl.F_SETFL, _DIRECT * wanted)
            self._direct = wanted


def _block() -> memoryview:
    with contextlib.suppress(IndexError):
        return _spare.popleft()
    memory = mmap.mmap(-1, BLOCK_BYTES + SPARE_BYTES, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(memory)
