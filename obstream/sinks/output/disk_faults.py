"""Tells a full or failing disk from a fault of the code that writes to it."""

import contextlib
import errno
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS, errno.ESTALE)
_TRIAL_BYTES = 2**20


def is_disk_fault(error: BaseException) -> bool:
    """Return whether an error says that a disk is full, failing or no longer writable."""
    return isinstance(error, OSError) and error.errno in _OF_THE_DISK


@contextlib.contextmanager
def exposing_disk_faults(folder: Path) -> Iterator[None]:
    """After any error, try the folder's disk, and raise that fault instead if it has one.

    netCDF, for one, calls a full disk an "HDF error". What has filled it must still be there.
    """
    try:
        yield
    except Exception as error:
        if not is_disk_fault(error):
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(os.urandom(_TRIAL_BYTES))  # zeros might take no room
                file.flush()
                os.fsync(file.fileno())
        raise
