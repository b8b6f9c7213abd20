"""Writes a group's reports as Parquet, a row group at a time."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obstream.formats.parquet.arrays import WORDS, distinct, nulls, to_arrow, to_words
from obstream.formats.parquet.columns import FIELDS, LEADING, TIME, Field, file_schema
from obstream.model import words
from obstream.model.batch import Batch, Data, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import AT_GROUND, ObsType, PressureCode
from obstream.model.columns import Array, among
from obstream.model.cycles import Product
from obstream.model.flags import Level

# A row group ends with the report that brings it to so many data, however the chunks come.
ROW_GROUP_DATA = 2**17
_WANTED = {
    table: {field.column for field in FIELDS if field.table is table} | {"count"}
    for table in (Reports, Data)
}
_PROFILES = (ObsType.TEMP, ObsType.PILOT)
_OF_PROFILE = 1 << 15  # marks a level code that holds `Level` bits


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
        batch = batch.select(batch.reports.count > 0).rounded()
        first = np.zeros(rows, np.int32)
        columns = {field.name: _column(field, batch) for field in FIELDS} | {
            "cycle": to_arrow(np.full(rows, self._product.cycle_s * 1000), TIME),
            "cutoff": to_words(first, [self._product.cutoff]),
            "cutoff_time": to_arrow(np.full(rows, self._product.cutoff_ms), TIME),
            "group": to_words(first, [self._group]),
            "unit": to_words(*_worded(batch.data.variable, lambda code: words.UNITS.get(code, ""))),
            "level_type": _level_types(batch),
        }
        arrays = [columns[name] for name in self._schema.names]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema), rows)
        self._send()

    def _send(self) -> None:
        self._put(b"".join(self._outbox.parts))
        self._outbox.parts.clear()


def _column(field: Field, batch: Batch) -> pa.Array:
    """Return a column, the same whether the batch lacks it or holds only its fill value."""
    table = batch.reports if field.table is Reports else batch.data
    declared, rows = table.schema[field.column], len(batch.data)
    values = table.filled().get(field.column, declared.blank(1))

    def spread(each: Array) -> Array:
        if len(each) == 1:
            return np.full(rows, each[0])
        return batch.spread(each) if field.table is Reports else np.ascontiguousarray(each)

    missing = None
    if field.nullable:
        missing = np.isnan(values) if values.dtype.kind == "f" else values == declared.fill
        if missing.all():
            return nulls(field.kind, rows)
        missing = spread(missing) if missing.any() else None
    if field.bits:
        values = values >> field.bits[0] & (1 << field.bits[1]) - 1
    if field.kind == WORDS:
        which, names = _worded(values, field.wording.word if field.wording else _text)
        return to_words(spread(which), names, missing)
    if field.tick_ms:
        known = np.nan_to_num(values, nan=0) if values.dtype.kind == "f" else values
        values = (np.where(known == NO_RECEIPT, 0, known) * field.tick_ms).astype(np.int64)
    dtype = bool if field.kind == pa.bool_() else values.dtype if field.tick_ms else declared.dtype
    return to_arrow(spread(values.astype(dtype, copy=False)), field.kind, missing)


def _worded(values: Array, word: Callable[[Any], str]) -> tuple[Array, list[str]]:
    """Return which word each value has, and the words. Each distinct value is worded once."""
    codes, which = distinct(values)
    places: dict[str, int] = {}
    merged = [places.setdefault(word(code), len(places)) for code in codes.tolist()]
    return which if len(places) == len(codes) else np.array(merged, np.int32)[which], list(places)


def _text(text: bytes) -> str:
    return text.decode("latin-1")


def _level_types(batch: Batch) -> pa.Array:
    """Word the level codes, which mean one thing in a sounding and another at the surface."""

    def word(code: int) -> str:
        if code < 0:
            return ""
        if code & _OF_PROFILE:
            return ",".join(words.bits(Level, code - _OF_PROFILE))
        return words.name(PressureCode, code)

    kind = batch.reports.obs_type
    at_surface = among(kind, AT_GROUND)
    # All bits set make any code -1.
    marks = np.where(among(kind, _PROFILES), _OF_PROFILE, np.where(at_surface, 0, -1))
    return to_words(*_worded(batch.spread(marks.astype(np.int32)) | batch.data.level_code, word))
