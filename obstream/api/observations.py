"""Reports and their data as tables, with names in place of codes."""

import warnings
from collections.abc import Callable, Iterator
from enum import IntEnum, IntFlag
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from obstream.api.common import paths_of, require_pandas
from obstream.config import Settings
from obstream.config.schema import nearest
from obstream.errors import DataWarning, UsageError
from obstream.formats.cma.reader import CmaFile
from obstream.model.batch import Batch, Data, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import CodeType, Coordinate, ObsType, Platform, Variable
from obstream.model.columns import Array, Columns
from obstream.model.flags import DatumEvent, Flag, ReportEvent, Status, Verdict
from obstream.model.reasons import DatumReason, ReportReason
from obstream.sinks.output.view import ProductView, no_ecma, restore_identities
from obstream.tools import words
from obstream.tools.report_filter import long_identities

if TYPE_CHECKING:
    import pandas as pd

Rows = Literal["data", "reports"]
_ALWAYS = (
    *("prescribed_error", "persistence_error", "final_error", "first_guess_error"),
    *("first_guess_departure", "analysis_departure", "bias"),
)


class _Named(NamedTuple):
    """A column of few distinct words."""

    codes: Array
    names: list[str]

    @staticmethod
    def of(values: Array, word: Callable[[Any], str]) -> "_Named":
        distinct, inverse = np.unique(values, return_inverse=True)
        names, merged = np.unique(list(map(word, distinct.tolist())), return_inverse=True)
        return _Named(merged.astype(np.int32)[inverse], names.tolist())


_Column = Array | _Named


class Observations:
    """The reports of a CMA file, a product or a live batch. `len` counts the reports."""

    def __init__(self, batches: dict[str, Batch]) -> None:
        self.groups = tuple(batches)
        self._batch = Batch.concat(list(batches.values()))
        self._group = np.repeat(np.arange(len(batches)), list(map(len, batches.values())))

    def __len__(self) -> int:
        return len(self._batch)

    def __repr__(self) -> str:
        counts = f"{len(self):,} reports, {len(self._batch.data):,} data"
        return f"<Observations of {', '.join(self.groups)}: {counts}>"

    def to_numpy(self, rows: Rows = "data") -> dict[str, Array]:
        """Return the columns of `to_pandas`, which this does not need."""
        return {
            name: np.array(c.names, object)[c.codes] if isinstance(c, _Named) else c
            for name, c in self._columns(rows)
        }

    def to_pandas(self, rows: Rows = "data") -> "pd.DataFrame":
        """Return a row for each datum, or for each report. Times are UTC; angles are degrees."""
        require_pandas()
        import pandas as pd

        columns: dict[str, Any] = {}
        for name, column in self._columns(rows):
            columns[name] = column
            if isinstance(column, _Named):
                columns[name] = pd.Categorical.from_codes(column.codes, pd.Index(column.names))
        return pd.DataFrame(columns)

    def flagged(self, name: str, rows: Rows = "data") -> Array:
        """Mark the rows with this status, event or reason. A datum has its report's events too."""
        _check(rows)
        batch, key = self._batch, name.upper()
        subjects = batch.data if rows == "data" else batch.reports
        places: list[tuple[type[IntFlag], Columns, str]] = [
            (Status, subjects, "status"),
            (ReportEvent, batch.reports, "events"),
            (ReportReason, batch.reports, "events_2"),
        ]
        if rows == "data":
            places += [(DatumEvent, subjects, "events"), (DatumReason, subjects, "events_2")]
        known = [member.lower() for flags, _, _ in places for member in flags.__members__]
        if name.lower() not in known:
            close = nearest(name, known)
            hint = f"did you mean {close}?" if close else f"there are {', '.join(known)}"
            raise UsageError(f"no flag {name!r} for {rows}; {hint}")
        flagged = np.zeros(len(subjects), bool)
        for flags, table, column in places:
            if key in flags.__members__:
                marked = getattr(table, column) & flags[key] > 0
                flagged |= marked if table is subjects else batch.spread(marked)
        return flagged

    def _columns(self, rows: Rows) -> Iterator[tuple[str, _Column]]:
        _check(rows)
        batch = self._batch
        group = ("group", _Named.of(self._group, self.groups.__getitem__))
        head = [group, *_identification(batch.reports)]
        tail = list(_verdicts(batch.reports, ReportEvent, ReportReason, "report_"))
        tail += _measures(batch.reports, dict(head))
        if rows == "reports":
            yield from [*head, ("data", batch.reports.count.copy()), *tail]
            return
        for part in (head, tail):
            for name, column in part:
                if isinstance(column, _Named):
                    yield name, column._replace(codes=batch.spread(column.codes))
                else:
                    yield name, batch.spread(column)
            if part is head:
                yield from _data(batch.data)


def _check(rows: str) -> None:
    if rows not in ("data", "reports"):
        raise UsageError(f'rows must be "data" or "reports", not {rows!r}')


def _named(values: Array, table: type[IntEnum]) -> _Named:
    return _Named.of(values, partial(words.name, table))


def _identification(reports: Reports) -> Iterator[tuple[str, _Column]]:
    if reports.uses("number"):
        yield "report", reports.number.copy()
    yield "identity", _Named.of(reports.identity, lambda text: text.decode("latin-1"))
    yield "platform", _named(reports.platform, Platform)
    yield "obs_type", _named(reports.obs_type, ObsType)
    yield "code_type", _named(reports.code_type, CodeType)
    yield "time", reports.time.astype("datetime64[s]")
    if reports.uses("received_ms"):
        received = reports.received_ms.astype("datetime64[ms]")
        received[reports.received_ms == NO_RECEIPT] = np.datetime64("NaT", "ms")
        yield "received", received
    # The CMA holds radians, from which 52.5 would come back as 52.50000000000001.
    yield "latitude", reports.latitude.round(10)
    yield "longitude", reports.longitude.round(10)
    yield "altitude", reports.altitude.copy()


def _data(data: Data) -> Iterator[tuple[str, _Column]]:
    columns: dict[str, _Column] = {
        "variable": _named(data.variable, Variable),
        "value": data.value.copy(),
        "unit": _Named.of(data.variable, lambda code: words.UNITS.get(code, "")),
        "coordinate": _named(data.coordinate, Coordinate),
        "level": data.level.copy(),
        "level_code": data.level_code.copy(),
        **dict(_verdicts(data, DatumEvent, DatumReason)),
        **{f"{f.name.lower()}_flag": _named(data.flags >> f & 15, Verdict) for f in Flag},
        **{name: getattr(data, name).copy() for name in _ALWAYS},
    }
    yield from columns.items()
    yield from _measures(data, columns)


def _verdicts(
    table: Reports | Data, events: type[IntFlag], reasons: type[IntFlag], prefix: str = ""
) -> Iterator[tuple[str, _Column]]:
    for name, flags, values in (
        ("status", Status, table.status & ~np.int8(Status.BLACKLISTED)),
        ("events", events, table.events),
        ("reasons", reasons, table.events_2),
    ):
        yield prefix + name, _Named.of(values, partial(_joined, flags))
    yield f"{prefix}blacklisted", table.status & Status.BLACKLISTED > 0


def _joined(flags: type[IntFlag], word: int) -> str:
    return ",".join(words.bits(flags, word))


def _measures(table: Columns, done: dict[str, _Column]) -> Iterator[tuple[str, _Column]]:
    """Yield the measures that only some kinds of report have, if any here has them."""
    for name, values in table.filled().items():
        if name not in done and values.dtype.kind == "f" and np.isfinite(values).any():
            yield name, values.astype(float)


def read_cma(path: str | PathLike[str]) -> Observations:
    """Read an ECMA or CCMA file, or all the ECMA files of a product's folder."""
    (place,) = paths_of(path)
    if place.is_dir():
        view = ProductView.open(place, Settings())
        if not (files := view.ecmas):
            raise no_ecma(place, "read")
    elif not place.exists():
        raise UsageError(f"{place}: no such file or folder")
    else:
        files = {place.suffix[1:] or place.name: CmaFile(place)}
    return Observations({group: _whole(file, place) for group, file in files.items()})


def _whole(file: CmaFile, place: Path) -> Batch:
    """Return a file's reports, with the identities that its 8 characters cannot hold."""
    batch = Batch.concat([part.batch() for part in file.chunks()])
    shortened = np.strings.startswith(batch.reports.station, b"~").any()
    if shortened and (lacking := restore_identities(batch.reports, long_identities(file))):
        warnings.warn(
            f"{place}: {lacking} identities stay shortened; keep manifest.json beside the file",
            DataWarning,
            stacklevel=4,
        )
    return batch
