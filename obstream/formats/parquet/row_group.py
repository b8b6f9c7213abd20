"""Turns a batch into the columns of one row group."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from obstream.formats.parquet.arrays import WORDS, distinct, nulls, to_arrow, to_words
from obstream.formats.parquet.columns import Field
from obstream.model import words
from obstream.model.batch import Batch, Data, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import AT_GROUND, ObsType, PressureCode
from obstream.model.columns import Array, among
from obstream.model.flags import Level

_PROFILES = (ObsType.TEMP, ObsType.PILOT)
_OF_PROFILE = 1 << 15  # marks a level code that holds `Level` bits
_Table = type[Reports] | type[Data]


class RowGroup:
    """The columns of reports that all have data. What several columns share is made once."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._owner = batch, batch.owner()
        self._constants: dict[tuple[str, bytes], Array] = {}
        self._distinct: dict[tuple[_Table, str], tuple[Array, Array]] = {}

    def spread(self, values: Array) -> Array:
        """Return a value for each datum, given one for all, for each report or for each datum."""
        if len(values) == len(self._owner):
            return np.ascontiguousarray(values)
        if values[1:].tobytes() != values[:-1].tobytes():
            return values.take(self._owner)
        if (key := (values.dtype.str, values[:1].tobytes())) not in self._constants:
            self._constants[key] = np.full(len(self._owner), values[0])
        return self._constants[key]

    def column(self, field: Field) -> pa.Array:
        """Return a column, the same whether the batch lacks it or holds only its fill value."""
        declared, values = field.table.schema[field.column], self._values(field.table, field.column)
        missing = None
        if field.nullable:
            missing = np.isnan(values) if values.dtype.kind == "f" else values == declared.fill
            if missing.all():
                return nulls(field.kind, len(self._owner))
            missing = self.spread(missing) if missing.any() else None
        if field.kind == WORDS:
            codes, which = self._codes(field.table, field.column)
            if field.wording:
                return self._worded(_its_bits(field, codes), which, field.wording.word)
            return to_words(self.spread(which), codes, missing)
        if field.tick_ms:
            known = np.nan_to_num(values, nan=0) if values.dtype.kind == "f" else values
            values = (np.where(known == NO_RECEIPT, 0, known) * field.tick_ms).astype(np.int64)
        else:
            dtype = bool if field.kind == pa.bool_() else declared.dtype
            values = _its_bits(field, values).astype(dtype, copy=False)
        return to_arrow(self.spread(values), field.kind, missing)

    def units(self) -> pa.Array:
        """Name each datum's unit."""
        return self._worded(*self._codes(Data, "variable"), lambda code: words.UNITS.get(code, ""))

    def level_types(self) -> pa.Array:
        """Word the level codes, which mean one thing in a sounding and another at the surface."""
        kind = self._batch.reports.obs_type
        # All bits set make any code -1.
        marks = np.select([among(kind, _PROFILES), among(kind, AT_GROUND)], [_OF_PROFILE, 0], -1)
        codes = self.spread(marks.astype(np.int32)) | self._batch.data.level_code
        return self._worded(*distinct(codes), _level_type)

    def _values(self, kind: _Table, name: str) -> Array:
        table = self._batch.reports if kind is Reports else self._batch.data
        return getattr(table, name) if table.uses(name) else kind.schema[name].blank(1)

    def _codes(self, kind: _Table, name: str) -> tuple[Array, Array]:
        if (kind, name) not in self._distinct:
            self._distinct[kind, name] = distinct(self._values(kind, name))
        return self._distinct[kind, name]

    def _worded(self, codes: Array, which: Array, word: Callable[[int], str]) -> pa.Array:
        """Return the words of `codes[which]`. Each distinct code is worded once."""
        places: dict[str, int] = {}
        merged = [places.setdefault(word(code), len(places)) for code in codes.tolist()]
        if len(places) < len(codes):
            which = np.array(merged, np.int32).take(which if len(places) > 1 else which[:1])
        return to_words(self.spread(which), list(places))


def _its_bits(field: Field, values: Array) -> Array:
    return values >> field.bits[0] & (1 << field.bits[1]) - 1 if field.bits else values


def _level_type(code: int) -> str:
    if code < 0:
        return ""
    if code & _OF_PROFILE:
        return ",".join(words.bits(Level, code - _OF_PROFILE))
    return words.name(PressureCode, code)
