"""The file's columns, declared once for the writer and the reader.

They follow from `Reports` and `Data`, so that a new column there is a new column here. The names
are those of `read_cma(...).to_pandas()`.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum, IntFlag
from functools import cache, partial
from typing import NamedTuple

import pyarrow as pa

from obstream.formats.parquet.arrays import WORDS
from obstream.model import words
from obstream.model.batch import Data, Reports
from obstream.model.codes import CodeType, Coordinate, ObsType, Platform, Variable
from obstream.model.flags import DatumEvent, Flag, ReportEvent, Status, Verdict
from obstream.model.reasons import DatumReason, ReportReason

# It rises when a column changes its meaning, and not for a new column.
VERSION = 1
VERSION_KEY, LACKS_KEY = b"obstream.version", b"obstream.lacks"
TIME = pa.timestamp("ms")  # UTC


class Wording(NamedTuple):
    """How a code is put into words, and back."""

    word: Callable[[int], str]
    code: Callable[[str], int]


class Field(NamedTuple):
    """A column of the file, and the column of a batch that it holds."""

    name: str
    table: type[Reports] | type[Data]
    column: str
    kind: pa.DataType
    wording: Wording | None = None
    bits: tuple[int, int] | None = None  # the first and how many, if it holds only some
    tick_ms: int = 0  # the unit of a time

    @property
    def nullable(self) -> bool:
        """Whether a value can be missing. The others are quicker to write."""
        measured = self.table.schema[self.column].dtype.kind in "fS"
        return self.name == "received" or (measured and self.name != "identity")


def _names(table: type[IntEnum]) -> Wording:
    def code(word: str) -> int:
        return int(table.__members__.get(word.upper(), word))

    return Wording(partial(words.name, table), code)


def _lists(table: type[IntFlag]) -> Wording:
    def code(listed: str) -> int:
        names = filter(None, listed.upper().split(","))
        return sum(int(table.__members__.get(n) or 1 << int(n.removeprefix("BIT_"))) for n in names)

    return Wording(lambda word: ",".join(words.bits(table, word)), code)


_NAMED: dict[str, type[IntEnum]] = {
    "platform": Platform,
    "obs_type": ObsType,
    "code_type": CodeType,
    "variable": Variable,
    "coordinate": Coordinate,
}
_TICKS_MS = {"time": 1000, "launch_time": 1000, "received_ms": 1}
_RENAMED = {
    "number": "report",
    "received_ms": "received",
    "station": "short_identity",
    "events_2": "reasons",
}
# These tell where a report lay on the log, or serve only on its way to the cutoff.
_NOT_KEPT = {
    *("partition", "offset", "message", "subset", "source", "whole_subset"),
    *("digest", "fingerprint", "first_guess_mark", "unchecked", "count", "count_beyond_cma"),
    "passed_on",  # only the CMA has words for these
}


def _fields(table: type[Reports] | type[Data]) -> Iterator[Field]:
    of_report = table is Reports
    lists: dict[str, type[IntFlag]] = {
        "events": ReportEvent if of_report else DatumEvent,
        "events_2": ReportReason if of_report else DatumReason,
    }
    for column, declared in table.schema.items():
        prefix = "report_" if of_report and column in Data.schema else ""
        field = Field(prefix + _RENAMED.get(column, column), table, column, WORDS)
        if column in _NOT_KEPT:
            continue
        if column == "status":
            yield field._replace(wording=_lists(Status), bits=(0, 3))
            yield Field(f"{prefix}blacklisted", table, column, pa.bool_(), bits=(3, 1))
        elif column == "flags":
            for flag in Flag:
                name = f"{flag.name.lower()}_flag"
                yield Field(name, table, column, WORDS, _names(Verdict), (int(flag), 4))
        elif column in lists:
            yield field._replace(wording=_lists(lists[column]))
        elif column in _NAMED:
            yield field._replace(wording=_names(_NAMED[column]))
        elif column in _TICKS_MS:
            yield field._replace(kind=TIME, tick_ms=_TICKS_MS[column])
        elif declared.dtype.kind == "S":
            yield field
        else:
            yield field._replace(kind=pa.from_numpy_dtype(declared.dtype))


FIELDS = (*_fields(Reports), *_fields(Data))
# The columns that no batch holds: those of the product, and two that follow from others.
_DERIVED = {
    "cycle": TIME,
    "cutoff": WORDS,
    "cutoff_time": TIME,
    "group": WORDS,
    "unit": WORDS,
    "level_type": WORDS,
}
# What a person looks at first. These columns have statistics, by which readers skip row groups.
LEADING = (
    *("cycle", "cutoff", "group", "report", "identity", "platform", "obs_type", "code_type"),
    *("time", "latitude", "longitude", "altitude", "variable", "value", "unit", "coordinate"),
    *("level", "level_type", "status"),
)
_UNITS = {
    "degree": (
        *("latitude", "longitude", "latitude_shift", "longitude_shift", "satellite_zenith"),
        *("satellite_azimuth", "solar_elevation", "solar_azimuth", "scan_angle", "azimuth"),
        *("beam_azimuth", "beam_incidence"),
    ),
    "m": ("altitude", "orography", "sensor_height"),
    "s": ("time_shift", "period"),
    "%": ("cloud_cover", "beam_noise"),
    "km": ("grid_km",),
    "Pa": ("pressure",),
    "Hz": ("frequency",),
}


@cache
def file_schema(lacks: str = "") -> pa.Schema:
    """Return the schema of every file, with a note of what its source lacked."""
    fields = {field.name: pa.field(field.name, field.kind, field.nullable) for field in FIELDS}
    fields |= {name: pa.field(name, kind, False) for name, kind in _DERIVED.items()}
    for unit, names in _UNITS.items():
        fields |= {name: fields[name].with_metadata({"unit": unit}) for name in names}
    metadata = {VERSION_KEY: str(VERSION), **({LACKS_KEY: lacks} if lacks else {})}
    return pa.schema([fields[name] for name in dict.fromkeys([*LEADING, *fields])], metadata)
