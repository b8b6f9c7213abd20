"""The JSON record of the topic `observations`. docs/output/observations.schema.json describes it.

Each column's distinct values are written once, and a record is joined from those pieces.
"""

import json
from collections.abc import Callable, Sequence
from enum import IntFlag
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from obstream.model.batch import Batch, Data, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import Coordinate, Platform, Variable
from obstream.model.columns import Array, objects, run_starts
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.reasons import DatumReason, ReportReason

VERSION = 1

# Columns that are written where they have a value, by their names in the record.
_REPORT_NUMBERS = {
    name: name
    for name in (
        *("latitude", "longitude", "altitude", "scan_line", "scan_position"),
        *("satellite_zenith", "satellite_azimuth"),
    )
}
_REPORT_TEXTS = ("wigos", "flight_number", "sensor", "heading")
_DATUM_NUMBERS = {"error": "prescribed_error"} | {
    name: name
    for name in (
        *("second_level", "period", "sensor_height"),
        *("time_shift", "latitude_shift", "longitude_shift"),
    )
}
_LEVELS = {
    Coordinate.PRESSURE: "pressure",
    Coordinate.HEIGHT: "height",
    Coordinate.CHANNEL: "channel",
    Coordinate.SCATTEROMETER_CHANNEL: "channel",
}
_compact = partial(json.dumps, separators=(",", ":"))


def encode(keys: Sequence[str], batch: Batch, cycle_s: int, cutoff: str | None) -> list[bytes]:
    """Return a record for each report. `cutoff` names the first product; a late report has none."""
    if not len(batch):
        return []
    headers = map("".join, np.column_stack(_report_pieces(batch.reports)).tolist())
    pieces = np.column_stack(_datum_pieces(batch.data))
    flat, spans = pieces.ravel().tolist(), pairwise((batch.bounds() * pieces.shape[1]).tolist())
    data = ("".join(flat[start:stop])[1:] for start, stop in spans)  # less the first comma
    envelope = _envelope(cycle_s, cutoff)
    return [
        f'{{"key":{key},{envelope},"report":{{{header},"data":[{its_data}]}}}}'.encode()
        for key, header, its_data in zip(map(json.dumps, keys), headers, data, strict=True)
    ]


def encode_withdrawn(keys: Sequence[str], cycle_s: int, cutoff: str | None) -> list[bytes]:
    """Return the record that withdraws each key."""
    envelope = _envelope(cycle_s, cutoff)
    return [f'{{"key":{key},{envelope},"report":null}}'.encode() for key in map(json.dumps, keys)]


def without_data(record: bytes) -> bytes:
    """Return a record that is too large for its topic with only the number of its data."""
    content = json.loads(record)
    report = content["report"]
    report.update(data_omitted=len(report["data"]), data=[])
    return _compact(content).encode()


def _envelope(cycle_s: int, cutoff: str | None) -> str:
    fields = {"version": VERSION, "cycle": _time(cycle_s), "cutoff": cutoff, "late": cutoff is None}
    return _compact(fields)[1:-1]


def _report_pieces(reports: Reports) -> list[Array]:
    filled = reports.filled()
    return [
        _pieces(reports.identity, lambda name: f'"identity":{_text(name)}'),
        _pieces(reports.platform, lambda number: f',"type":"{Platform(number).name.lower()}"'),
        _pieces(reports.time, lambda seconds: f',"time":"{_time(seconds)}"'),
        *_numbers(filled, _REPORT_NUMBERS),
        *(_pieces(filled[n], partial(_text_field, n)) for n in _REPORT_TEXTS if n in filled),
        _pieces(reports.code_type, ',"code_type":{}'.format),
        _pieces(reports.from_text, lambda text: f',"form":"{"text" if text else "bufr"}"'),
        _pieces(reports.received_ms, _receipt),
        *_verdicts(reports, ReportReason, ReportEvent),
    ]


def _datum_pieces(data: Data) -> list[Array]:
    levels = np.full(len(data), "", object)
    for coordinate in np.unique(data.coordinate).tolist():
        if name := _LEVELS.get(coordinate):
            rows = data.coordinate == coordinate
            levels[rows] = _number_pieces(name, data.level[rows])
    return [
        _pieces(data.variable, _variable),
        _number_pieces("value", data.value, missing=',"value":null'),
        levels,
        *_numbers(data.filled(), _DATUM_NUMBERS),
        *_verdicts(data, DatumReason, DatumEvent),
        np.full(len(data), "}", object),
    ]


def _pieces(values: Array, write: Callable[[Any], str]) -> Array:
    """Return the text of each value of a column that has few different ones."""
    ordered = np.sort(values)  # `np.unique` takes several times as long over so few
    distinct = ordered[run_starts(ordered)]
    return objects([*map(write, distinct.tolist())])[distinct.searchsorted(values)]


def _numbers(filled: dict[str, Array], columns: dict[str, str]) -> list[Array]:
    return [_number_pieces(name, filled[c]) for name, c in columns.items() if c in filled]


def _number_pieces(name: str, values: Array, missing: str = "") -> Array:
    """Write numbers to fewer digits than their type has, which hides the noise of conversions."""
    pieces, known = np.full(len(values), missing, object), np.isfinite(values)
    if known.any():
        digits = 7 if values.dtype == np.float32 else 12
        pieces[known] = _pieces(values[known], f',"{name}":%.{digits}g'.__mod__)
    return pieces


def _verdicts(table: Reports | Data, reasons: type[IntFlag], events: type[IntFlag]) -> list[Array]:
    return [
        _pieces(table.status, _status),
        _pieces(table.events_2, partial(_names, "reasons", reasons)),
        _pieces(table.events, partial(_names, "events", events)),
    ]


@cache
def _variable(number: int) -> str:
    variable = Variable(number)
    return f',{{"variable":"{variable.name.lower()}","unit":{json.dumps(variable.row.unit)}'


@cache
def _status(word: int) -> str:
    status = next(s for s in (Status.REJECTED, Status.PASSIVE, Status.ACTIVE) if word & s)
    return f',"status":"{str(status.name).lower()}"'


@cache
def _names(field: str, table: type[IntFlag], word: int) -> str:
    names = [str(member.name).lower() for member in table if word & member]
    return f',"{field}":{_compact(names)}' if names or field == "reasons" else ""


def _text(text: bytes) -> str:
    return json.dumps(text.decode("latin-1"))


def _text_field(name: str, text: bytes) -> str:
    return f',"{name}":{_text(text)}' if text else ""


def _time(seconds: int) -> str:
    return f"{np.datetime64(seconds, 's')}Z"


def _receipt(time_ms: int) -> str:
    stamp = "null" if time_ms == NO_RECEIPT else f'"{np.datetime64(time_ms, "ms")}Z"'
    return f',"received":{stamp}'
