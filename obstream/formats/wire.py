"""Parcels as msgpack, for the `reports` topic. Columns go by name, so new ones break no reader."""

from typing import Any, TypeVar

import msgpack
import numpy as np

from obstream.errors import FormatError
from obstream.model.batch import Batch, Data, Reports
from obstream.model.columns import Array, Columns, objects
from obstream.model.parcel import Parcel
from obstream.model.tally import Quarantined, Tally

VERSION = 1
_Table = TypeVar("_Table", bound=Columns)
_SCALARS = ("partition", "partitions", "end_offset", "watermark_ms")
_FIRST_FIELDS = 5  # of `Quarantined`; a reader that knows only these ignores the others
_MAX_ROWS = 50_000_000


class NewerVersionError(FormatError):
    """The record may be sound, so it must not be skipped."""


def encode(parcel: Parcel) -> bytes:
    return bytes(
        msgpack.packb(
            {
                "version": VERSION,
                **{name: getattr(parcel, name) for name in _SCALARS},
                "reports": pack_table(parcel.batch.reports),
                "data": pack_table(parcel.batch.data),
                "tally": pack_table(parcel.tally),
                "quarantined": [item[:_FIRST_FIELDS] for item in parcel.quarantined],
                "refusals": [item[_FIRST_FIELDS:] for item in parcel.quarantined],
            }
        )
    )


def decode(record: bytes) -> Parcel:
    try:
        fields = msgpack.unpackb(record)
        if fields["version"] > VERSION:
            raise NewerVersionError(
                f"a record of version {fields['version']}; this obstream reads up to {VERSION}"
            )
        batch = Batch(unpack_table(Reports, fields["reports"]), unpack_table(Data, fields["data"]))
        if (batch.reports.count < 0).any() or batch.reports.count.sum() != len(batch.data):
            raise ValueError("the reports' counts do not add up to the data")
        details = fields.get("refusals") or [[]] * len(fields["quarantined"])
        quarantined = [
            _quarantined(*item, *more)
            for item, more in zip(fields["quarantined"], details, strict=True)
        ]
        scalars = {name: int(fields[name]) for name in _SCALARS}
        if not 0 <= scalars["partition"] < scalars["partitions"] <= 1024:
            raise ValueError("no such partition")
        return Parcel(batch, unpack_table(Tally, fields["tally"]), quarantined, **scalars)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise FormatError(f"not a batch of reports: {error!r}") from None


def _quarantined(*fields: Any) -> Quarantined:
    item = Quarantined(*fields)
    return item._replace(subsets=tuple(item.subsets), stations=tuple(map(tuple, item.stations)))


def pack_table(table: Columns) -> dict[str, Any]:
    columns = table.filled() if len(table) else {}
    return {"rows": len(table), "columns": {name: _pack(c) for name, c in columns.items()}}


def unpack_table(kind: type[_Table], packed: dict[str, Any]) -> _Table:
    rows = packed["rows"]
    if not 0 <= rows <= _MAX_ROWS:
        raise ValueError(f"{rows} rows")
    known = {name: c for name, c in packed["columns"].items() if name in kind.schema}
    return kind(rows, **{name: _unpack(*column) for name, column in known.items()})


def _pack(values: Array) -> list[Any]:
    if values.dtype == object:
        index: dict[bytes, int] = {}
        rows = [index.setdefault(item, len(index)) for item in values.tolist()]
        return ["<i4", np.array(rows, "<i4").tobytes(), list(index)]
    if values.dtype.kind == "S":
        values = values.astype(f"S{max(1, np.strings.str_len(values).max())}")
    # By their bits, since -0.0 equals 0.0 but is written otherwise.
    elif ((bits := values.view(f"u{values.itemsize}")) == bits[0]).all():
        values = values[:1]
    return [values.dtype.str, np.ascontiguousarray(values).view(np.uint8).data]


def _unpack(dtype: str, content: bytes, distinct: list[bytes] | None = None) -> Array:
    if not (isinstance(dtype, str) and dtype[1:2] in "biufS" and dtype[2:].isdigit()):
        raise ValueError(f"column type {dtype!r}")
    values = np.frombuffer(content, dtype)
    if distinct is not None:
        return np.asarray(objects(distinct)[values])
    return values.reshape(()) if len(values) == 1 else values
