"""Writes a group's reports as Parquet, a row group at a time."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obstream.formats.parquet.arrays import to_arrow, to_words
from obstream.formats.parquet.columns import FIELDS, LEADING, TIME, file_schema
from obstream.formats.parquet.row_group import RowGroup
from obstream.model.batch import Batch, Data, Reports
from obstream.model.cycles import Product

# A row group ends with the report that brings it to so many data, however the chunks come.
ROW_GROUP_DATA = 2**17
_WANTED = {
    table: {field.column for field in FIELDS if field.table is table} | {"count"}
    for table in (Reports, Data)
}


class _Outbox(io.RawIOBase):
    """Holds what pyarrow writes. It also writes when it is collected, after the file has closed."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self.parts.append(bytes(content))
        return len(self.parts[-1])


class ParquetWriter:
    """Takes a group's chunks in order, and gives the file's bytes to `put`."""

    def __init__(
        self, put: Callable[[bytes], object], product: Product, group: str, lacks: str = ""
    ) -> None:
        self._put, self._product, self._group = put, product, group
        self._schema, self._outbox = file_schema(lacks), _Outbox()
        self._waiting: list[Batch] = []
        # Unbuffered, each page and its header would be a call into Python.
        self._stream = pa.output_stream(self._outbox, buffer_size=2**18)
        self._writer = pq.ParquetWriter(
            self._stream,
            self._schema,
            compression="zstd",
            write_statistics=list(LEADING),
            write_page_checksum=True,
            write_batch_size=2**14,
        )

    def write(self, batch: Batch) -> None:
        """Take the next chunk, which must not change afterwards."""
        # Other sinks read the chunk meanwhile, so the columns that it lacks are not added to it.
        view = Batch(batch.reports.only(_WANTED[Reports]), batch.data.only(_WANTED[Data]))
        bounds, start = view.bounds(), 0
        while start < len(view):
            room = ROW_GROUP_DATA - sum(len(part.data) for part in self._waiting)
            stop = min(int(np.searchsorted(bounds, bounds[start] + room)), len(view))
            data = view.data.span(int(bounds[start]), int(bounds[stop]))
            self._waiting.append(Batch(view.reports.span(start, stop), data))
            if len(data) >= room:
                self._write_row_group()
            start = stop

    def finish(self) -> None:
        """Write the last row group and the footer."""
        self._write_row_group()
        self._writer.close()
        self._stream.flush()
        self._send()

    def _write_row_group(self) -> None:
        batch, self._waiting = Batch.concat(self._waiting), []
        if not (rows := len(batch.data)):
            return
        group = RowGroup(batch.select(batch.reports.count > 0).rounded())
        product, first = self._product, group.spread(np.zeros(1, np.int32))
        columns = {field.name: group.column(field) for field in FIELDS} | {
            "cycle": to_arrow(np.full(rows, product.cycle_s * 1000), TIME),
            "cutoff": to_words(first, [product.cutoff]),
            "cutoff_time": to_arrow(np.full(rows, product.cutoff_ms), TIME),
            "group": to_words(first, [self._group]),
            "unit": group.units(),
            "level_type": group.level_types(),
        }
        arrays = [columns[name] for name in self._schema.names]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema), rows)
        self._send()

    def _send(self) -> None:
        self._put(b"".join(self._outbox.parts))
        self._outbox.parts.clear()
