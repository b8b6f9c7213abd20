"""Keeps a group's finished reports, with all their columns, until the product is complete.

A format such as `obs_seq.out` joins groups that different window workers hold, and takes more than
the ECMA has words for. So each worker leaves its reports in a hidden file in the product's folder.
"""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgpack

from obstream.errors import FormatError
from obstream.formats.wire import pack_table, unpack_table
from obstream.model.batch import Batch, Data, Reports
from obstream.sinks.output.base import Job, Sink
from obstream.sinks.output.hashed_file import HashedFile

_MAGIC = b"OBSPOOL1"  # the last byte is the version
_SIZE = struct.Struct("<Q")  # before each chunk
_PREFIX = ".reports."


class SpoolSink(Sink):
    """Writes one group's chunks one after another."""

    lasts = False

    def __init__(self, job: Job, file: HashedFile) -> None:
        self.name, self._file = spool_name(job.group), file
        file.write(_MAGIC)

    def write(self, batch: Batch) -> None:
        """Append a chunk."""
        for part in _packed(batch):
            self._file.write(part)


def _packed(batch: Batch) -> tuple[bytes, bytes]:
    """Return a chunk's size and its columns, without the bytes of its messages."""
    headers = batch.reports.only(set(Reports.schema) - {"source"})
    chunk = msgpack.packb([pack_table(table, narrow=True) for table in (headers, batch.data)])
    return _SIZE.pack(len(chunk)), chunk


def write_spool(path: Path, batches: Iterable[Batch]) -> None:
    """Write a whole spool."""
    with path.open("wb") as file:
        file.write(_MAGIC)
        for batch in batches:
            file.writelines(_packed(batch))


def spool_name(group: str) -> str:
    """Name a group's spool."""
    return _PREFIX + group


def spools_among(files: Iterable[str]) -> dict[str, str]:
    """Return the names of the spools among a product's files, by group."""
    names = (Path(name).name for name in files)
    return {name.removeprefix(_PREFIX): name for name in names if name.startswith(_PREFIX)}


def read_spool(path: Path) -> Iterator[Batch]:
    """Yield the chunks of a spool, in order. The caller may change them."""
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise FormatError(f"{path}: not a spool of this version of obstream")
        while size := file.read(_SIZE.size):
            headers, data = msgpack.unpackb(file.read(*_SIZE.unpack(size)))
            batch = Batch(unpack_table(Reports, headers), unpack_table(Data, data))
            for table in (batch.reports, batch.data):
                for name, values in table.filled().items():
                    if not values.flags.writeable:
                        setattr(table, name, values.copy())
            if len(batch):
                yield batch
