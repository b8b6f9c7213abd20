"""Records as msgpack, for the `reports` topic. Columns go by name, so new ones break no reader."""

import re
from functools import cache
from typing import Any, TypeVar

import msgpack
import numpy as np

from obstream.errors import FormatError
from obstream.formats.archive import POSSIBLE_MS
from obstream.model.batch import Batch, Data, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import Coordinate, ObsType, Platform
from obstream.model.columns import Array, Columns, distinct_bytes, objects, run_starts
from obstream.model.cycles import CUTOFF_NAME, Product
from obstream.model.outcomes import NO_TIME, Outcome, Outcomes, Quarantined, Unit
from obstream.model.platforms import CODE_TYPE_NUMBERS
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.model.variables import VARIABLE_NUMBERS

# Version 2 adds `inputs`. A record without them is written as 1, which older workers can read.
VERSION = 2
_Table = TypeVar("_Table", bound=Columns)
_SCALARS = ("partition", "partitions", "end_offset", "watermark_ms")
_FIRST_FIELDS = 5  # of `Quarantined`; a reader that knows only these ignores the others
_MAX_ROWS = 50_000_000
# A constant column is sent as one value, so a short record could stand for gigabytes.
MAX_ROWS_PER_BYTE = 4
_SECONDS = range(POSSIBLE_MS.start // 1000, POSSIBLE_MS.stop // 1000)
# The columns that index tables or name files: their range, and the mark for none.
_RANGES: dict[type[Columns], dict[str, tuple[range, int | None]]] = {
    Reports: {
        "obs_type": (range(min(ObsType), max(ObsType) + 1), None),
        "code_type": (range(CODE_TYPE_NUMBERS), None),
        "platform": (range(1, max(Platform) + 1), None),
        "time": (_SECONDS, None),
        "received_ms": (POSSIBLE_MS, NO_RECEIPT),
        "count": (range(_MAX_ROWS), None),
        "subset": (range(_MAX_ROWS), None),
    },
    Data: {
        "variable": (range(VARIABLE_NUMBERS), None),
        "coordinate": (range(max(Coordinate) + 1), None),
    },
    Outcomes: {
        "time": (_SECONDS, NO_TIME),
        "received_ms": (POSSIBLE_MS, NO_RECEIPT),
        "unit": (range(len(Unit)), None),
        "outcome": (range(len(Outcome)), None),
        "count": (range(2**31), None),
    },
}
_SIGNED_BY_BYTES = [np.dtype(f"i{size}") for size in (1, 2, 4, 4, 8, 8, 8, 8)]
_COLUMN_TYPE = re.compile(r"[<|>][biufS][0-9]{1,3}")
_GROUP_NAME = re.compile(rb"[\w-]*")


class NewerVersionError(FormatError):
    """The record may be sound, so it must not be skipped."""


def encode(reports_record: ReportsRecord) -> bytes:
    """Return the bytes of one record of the `reports` topic."""
    fields = {
        "version": VERSION if reports_record.inputs else 1,
        **{name: getattr(reports_record, name) for name in _SCALARS},
        "reports": pack_table(reports_record.batch.reports, narrow=True),
        "data": pack_table(reports_record.batch.data, narrow=True),
        "tally": pack_table(reports_record.outcomes, narrow=True),
        "quarantined": [item[:_FIRST_FIELDS] for item in reports_record.quarantined],
        "refusals": [item[_FIRST_FIELDS:] for item in reports_record.quarantined],
    }
    if len(reports_record.batch):
        fields["settings"] = [reports_record.settings_digest, reports_record.decoding_digest]
    if reports_record.inputs:
        fields["inputs"] = reports_record.inputs
    if cut := reports_record.cut:
        fields["cut"] = [*cut.product, cut.at_once]
    if reports_record.deleted_until_ms != NO_RECEIPT:
        fields["deleted_until_ms"] = reports_record.deleted_until_ms
    if reports_record.followed:
        fields["followed"] = True
    return bytes(msgpack.packb(fields))


def decode(record: bytes) -> ReportsRecord:
    """Read a record. Raise `FormatError` if it is damaged, or of a newer version."""
    try:
        fields = msgpack.unpackb(record)
        if fields["version"] > VERSION:
            raise NewerVersionError(
                f"a record of version {fields['version']}; this obstream reads up to {VERSION}"
            )
        rows = sum(fields[table]["rows"] for table in ("reports", "data", "tally"))
        if rows > MAX_ROWS_PER_BYTE * len(record):
            raise ValueError(f"over the limit of {MAX_ROWS_PER_BYTE} rows for each byte")
        batch = Batch(unpack_table(Reports, fields["reports"]), unpack_table(Data, fields["data"]))
        if batch.reports.count.sum() != len(batch.data):
            raise ValueError("the reports' counts do not add up to the data")
        details = fields.get("refusals") or [[]] * len(fields["quarantined"])
        quarantined = [
            _quarantined(*item, *more)
            for item, more in zip(fields["quarantined"], details, strict=True)
        ]
        scalars = {name: int(fields[name]) for name in _SCALARS}
        if not 0 <= scalars["partition"] < scalars["partitions"] <= 1024:
            raise ValueError("no such partition")
        inputs = tuple((str(name), int(count)) for name, count in fields.get("inputs", ()))
        counts = dict(inputs).values()
        if inputs and (
            len(counts) < len(inputs) or min(counts) < 1 or sum(counts) != scalars["partitions"]
        ):
            raise ValueError("the input topics do not add up to the partitions")
        cut = _cut(*fields["cut"]) if "cut" in fields else None
        # The first release did not say which settings it had.
        digests = fields.get("settings", ["unknown" if len(batch) else ""] * 2)
        settings_digest, decoding_digest = (str(digest)[:64] for digest in digests)
        reports_record = ReportsRecord(
            batch,
            unpack_table(Outcomes, fields["tally"]),
            quarantined,
            inputs=inputs,
            cut=cut,
            settings_digest=settings_digest,
            decoding_digest=decoding_digest,
            deleted_until_ms=int(fields.get("deleted_until_ms", NO_RECEIPT)),
            followed=bool(fields.get("followed")),
            **scalars,
        )
        _check(reports_record)
        return reports_record
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise FormatError(f"not a batch of reports: {error!r}") from None


def _check(reports_record: ReportsRecord) -> None:
    """What would stop the window stage would stop it again after every restart."""
    reports = reports_record.batch.reports
    for table in filter(len, (reports, reports_record.batch.data, reports_record.outcomes)):
        for name, (allowed, none) in _RANGES[type(table)].items():
            values = np.atleast_1d(table.compact(name))
            values = values if none is None else values[values != none]
            if len(values) and not allowed.start <= values.min() <= values.max() < allowed.stop:
                raise ValueError(f"an impossible {name}")
    for texts in (reports.compact("heading"), reports_record.outcomes.compact("subject")):
        if np.atleast_1d(texts).view(np.uint8).max(initial=0) > 127:
            raise ValueError("a name that is not ASCII")
    sensors = np.atleast_1d(reports.compact("sensor"))
    if not all(map(_GROUP_NAME.fullmatch, sensors[run_starts(sensors)].tolist())):
        raise ValueError("an impossible sensor")


def _cut(cutoff_ms: int, cycle_s: int, name: str, at_once: bool) -> Cut:
    product = Product(int(cutoff_ms), int(cycle_s), name)
    possible = product.cutoff_ms in POSSIBLE_MS and product.cycle_s in _SECONDS
    if not (possible and CUTOFF_NAME.fullmatch(name)):
        raise ValueError("a cut with an impossible time or name")
    return Cut(product, bool(at_once))


def _quarantined(*fields: Any) -> Quarantined:
    item = Quarantined(*fields)
    if tuple(map(type, item[:6])) != (bytes, str, int, str, int, int):
        raise ValueError("a quarantined bulletin has a field of the wrong type")
    if any(ms != NO_RECEIPT and ms not in POSSIBLE_MS for ms in (item.received_ms, item.named_ms)):
        raise ValueError("a quarantined bulletin has an impossible time")
    names = (name for station in item.stations for name in station)
    if {*map(type, item.subsets)} - {int} or {*map(type, names)} - {str}:
        raise ValueError("a quarantined bulletin's reports are of the wrong type")
    return item._replace(subsets=tuple(item.subsets), stations=tuple(map(tuple, item.stations)))


def pack_table(table: Columns, narrow: bool = False) -> dict[str, Any]:
    """With `narrow`, integers take the fewest bytes that hold their column."""
    columns = table.filled() if len(table) else {}
    return {"rows": len(table), "columns": {name: _pack(c, narrow) for name, c in columns.items()}}


def unpack_table(kind: type[_Table], packed: dict[str, Any]) -> _Table:
    """Rebuild a table from `pack_table`, leaving out the columns that this version lacks."""
    rows = packed["rows"]
    if not 0 <= rows <= _MAX_ROWS:
        raise ValueError(f"{rows} rows")
    known = {name: c for name, c in packed["columns"].items() if name in kind.schema}
    if any((kind.schema[name].dtype == object) != (len(c) == 3) for name, c in known.items()):
        raise ValueError("a column of the wrong type")
    return kind(rows, **{name: _unpack(*column) for name, column in known.items()})


def _pack(values: Array, narrow: bool) -> list[Any]:
    dtype = values.dtype
    if dtype.kind == "O":
        distinct, which = distinct_bytes(values)
        return [_name(which.dtype), which.tobytes(), distinct]
    if dtype.kind == "S":
        lengths = np.strings.str_len(values)
        name = f"|S{max(1, lengths.item(lengths.argmax()))}"
        return [name, values.astype(name).tobytes()]
    # A constant column is known by its bytes, since -0.0 equals 0.0, and NaN nothing.
    content = values.tobytes()
    if content.endswith(first := content[: dtype.itemsize]) and content == first * len(values):
        return [_name(dtype), first]
    if narrow and dtype.kind == "i":
        # A reader widens them again, which costs far less than carrying the bytes.
        widest = max(~values.item(values.argmin()), values.item(values.argmax()))
        dtype = _SIGNED_BY_BYTES[widest.bit_length() // 8]
        content = values.astype(dtype, copy=False).tobytes()
    return [_name(dtype), content]


@cache
def _name(dtype: np.dtype[Any]) -> str:
    return dtype.str  # which NumPy formats anew each time


def _unpack(dtype: str, content: bytes, distinct: list[bytes] | None = None) -> Array:
    if not (isinstance(dtype, str) and _COLUMN_TYPE.fullmatch(dtype)):
        raise ValueError(f"column type {dtype!r}")
    values = np.frombuffer(content, dtype)
    if distinct is not None:
        if {*map(type, distinct)} - {bytes}:
            raise ValueError("a source that is not bytes")
        return np.asarray(objects(distinct)[values])
    return values.reshape(()) if len(values) == 1 else values
