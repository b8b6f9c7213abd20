"""Writes a recorded archive, which appears whole or not at all."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from obstream.formats import archive
from obstream.model.bulletin import Bulletin


def write_archive(path: Path, bulletins: Iterable[Bulletin]) -> int:
    """Return the number of bulletins."""
    path.parent.mkdir(parents=True, exist_ok=True)
    special = path.exists() and not path.is_file()  # a pipe or a device is written, not replaced
    staged = path if special else path.with_name(f".{path.name}.{os.getpid()}")
    counter = itertools.count()
    try:
        with staged.open("wb") as file:
            file.writelines(archive.encode(b for b, _ in zip(bulletins, counter, strict=False)))
            if not special:
                file.flush()
                os.fsync(file.fileno())
                staged.replace(path)
    finally:
        if not special:
            staged.unlink(missing_ok=True)
    return next(counter)
