"""The NetCDF-4 container of one observation space, written a block of locations at a time."""

from pathlib import Path
from types import TracebackType
from typing import Any, Self

import netCDF4
import numpy as np

from obstream.formats.ioda.names import METADATA, OBSERVED
from obstream.model.columns import Array

_FILL: dict[str, Any] = {"f4": 9.96921e36, "i4": -2147483647, "i8": -9223372036854775806}
_ACTIVE = 0  # the only mark that JEDI's PreQC filter passes by default
_BLOCK_VALUES = 1 << 15


class IodaFile:
    """Takes locations in pieces of any size. The bytes do not depend on how they were cut."""

    def __init__(self, path: Path, locations: int, channels: Array | None) -> None:
        self._file = netCDF4.Dataset(path, "w", format="NETCDF4")
        self._file.setncattr_string("_ioda_layout", "ObsGroup")
        self._file.setncattr("_ioda_layout_version", np.int32(0))
        self._file.setncattr_string("converter", "obstream")
        self._file.createDimension("Location", locations)
        self._file.createVariable("Location", "i4", ("Location",))
        self._width = 1 if channels is None else len(channels)
        if channels is not None:
            self._file.createDimension("Channel", len(channels))
            self._file.createVariable("Channel", "i4", ("Channel",))[:] = channels
        self._block = min(locations, max(256, _BLOCK_VALUES // self._width))
        self._variables: dict[str, Any] = {}
        self._waiting: dict[str, Array] = {}
        self._written = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._file:
            if kind is None and self._waiting:
                self._write(self._waiting)

    def append(self, metadata: dict[str, Array], observations: dict[str, Array]) -> None:
        """Add locations. Each observation holds its values and then its errors, on axis 0.

        Texts are `str` objects.
        """
        columns = {f"MetaData/{n}": _stored(v, METADATA[n][0]) for n, v in metadata.items()}
        for name, (value, error) in observations.items():
            columns[f"ObsValue/{name}"] = _stored(value, "f4")
            columns[f"ObsError/{name}"] = _stored(error, "f4")
            marks = np.where(np.isnan(value), np.int32(_FILL["i4"]), np.int32(_ACTIVE))
            columns[f"PreQC/{name}"] = marks
        if self._waiting:
            columns = {n: np.concatenate([self._waiting[n], v]) for n, v in columns.items()}
        length = len(columns["MetaData/dateTime"])
        whole = length - length % self._block
        for start in range(0, whole, self._block):
            self._write({n: v[start : start + self._block] for n, v in columns.items()})
        self._waiting = {n: v[whole:].copy() for n, v in columns.items()} if whole < length else {}

    def _write(self, columns: dict[str, Array]) -> None:
        if not self._variables:
            self._variables = {path: self._create(path, v) for path, v in columns.items()}
        start = self._written
        self._written += len(columns["MetaData/dateTime"])
        self._file["Location"][start : self._written] = np.arange(start, self._written)
        for path, values in columns.items():
            self._variables[path][start : self._written] = values

    def _create(self, path: str, values: Array) -> Any:
        group, name = path.split("/")
        dimensions = ("Location", "Channel")[: values.ndim]
        if values.dtype == object:
            return self._file.createVariable(path, str, dimensions, fill_value="")
        variable = self._file.createVariable(
            path,
            values.dtype,
            dimensions,
            compression="zlib",
            complevel=1,
            chunksizes=(self._block, self._width)[: values.ndim],
            fill_value=_FILL[values.dtype.str[1:]],
        )
        variable.set_var_chunk_cache(size=1024)  # chunks are written whole, and never read
        unit = METADATA[name][1] if group == "MetaData" else OBSERVED[name].unit
        if unit and group != "PreQC":
            variable.setncattr_string("units", unit)
        return variable


def _stored(values: Array, kind: str) -> Array:
    """Convert to one of IODA's types, with its fill value for NaN."""
    if kind == "text":
        return values
    if values.dtype.kind != "f":
        return values.astype(kind)
    known = np.isfinite(values)
    if kind == "f4":
        return np.where(known, values.astype(kind), _FILL[kind])
    stored = np.where(known, np.rint(values), 0).astype(kind)
    return np.where(known, stored, np.array(_FILL[kind], kind))
