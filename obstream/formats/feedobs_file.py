"""Writes tables of reports and data as a feedobs file: classic NetCDF with 64-bit offsets."""

import tempfile
import threading
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from obstream.formats import feedobs_codes as codes
from obstream.formats.feedobs_codes import Field
from obstream.model.columns import Array

Table = dict[str, Array]
_FIELDS = codes.HEADER | codes.BODY | dict.fromkeys(codes.RECORDS, Field("f4", "model value"))
_FIXED_SIZES = {"d_radar": 1, "d_veri": None, "d_2": 2, "d_3": 3}
_RUN_SHAPES = {"veri_resolution": ("d_2",), "veri_domain_size": ("d_3",)}
_ASSIMILATION_CYCLE = 2
_HEADER_ROOM = 8192
_HELD_BYTES = 2**25
_ONE_AT_A_TIME = threading.Lock()  # the NetCDF library is not safe for threads


def write_file(
    path: Path, tables: Iterable[Table], cycle: datetime, window_min: tuple[int, int]
) -> None:
    """Each table has some of the header's and the body's fields, and of the records; NaN is
    missing. They wait, in a nameless file if many, as the dimensions must be known first.
    """
    with tempfile.SpooledTemporaryFile(_HELD_BYTES, dir=str(path.parent)) as spool:
        pieces: list[tuple[str, int, int]] = []  # a field, its first row, and its size
        reports = data = 0
        for table in tables:
            for name, values in table.items():
                if values.dtype.kind != "f" or not np.isnan(values).all():
                    stored = _stored(name, values + data if name == "i_body" else values)
                    size = spool.write(stored.tobytes())
                    pieces.append((name, reports if name in codes.HEADER else data, size))
            reports, data = reports + len(table["l_body"]), data + len(table["varno"])
        spool.seek(0)
        used = {name for name, _, _ in pieces}
        records = [name for name in codes.RECORDS if name in used]
        with _ONE_AT_A_TIME, netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
            file.setncatts(_attributes(cycle, window_min, reports, data))
            _define(file, reports, data, used)
            _describe_runs(file, records, cycle)
            for name, start, size in pieces:
                values = np.frombuffer(spool.read(size), _FIELDS[name].dtype)
                if values.dtype.kind == "S":
                    values = values[:, None].view("S1")
                if name in records:
                    file["veri_data"][records.index(name), start : start + len(values)] = values
                elif len(values):
                    file[name][start : start + len(values)] = values


def _attributes(
    cycle: datetime, window_min: tuple[int, int], reports: int, data: int
) -> dict[str, Any]:
    integers = {
        "n_hdr": reports,
        "n_body": data,
        "n_radar": 0,
        "verification_ref_date": int(f"{cycle:%Y%m%d}"),
        "verification_ref_time": int(f"{cycle:%H%M}"),
        "verification_start": window_min[0],
        "verification_end": window_min[1],
    }
    return {
        "title": f"{'obstream':10} Verification Data",
        "institution": "unknown",
        "source": f"{'obstream':16}",
        "file_version_number": " 1.02",
        "history": f"{cycle:%Y%m%d%H%M} obstream {cycle:%Y%m%d%H%M} preprocessing".ljust(80),
        **{name: np.int32(value) for name, value in integers.items()},
        "resolution": np.zeros(2, np.float32),
        "domain_size": np.zeros(3, np.int32),
    }


def _define(file: Any, reports: int, data: int, used: set[str]) -> None:
    # A size of 0 would mean unlimited.
    sizes = {"d_hdr": max(reports, 1), "d_body": max(data, 1), **_FIXED_SIZES}
    for name, size in (sizes | {f"char{n}": n for n in (10, 12, 32, 64)}).items():
        file.createDimension(name, size)
    # The library moves all data whenever the header outgrows its place, so make room at once.
    file.room = " " * _HEADER_ROOM
    for dimension, fields in (("d_hdr", codes.HEADER), ("d_body", codes.BODY)):
        for name, field in fields.items():
            if name in used or name not in codes.OPTIONAL:
                _create(file, name, field, dimension)
            if "room" in file.ncattrs():
                file.delncattr("room")
    _create(file, "veri_data", Field("f4", "model value"), "d_veri", "d_body")
    for name, field in codes.RUNS.items():
        _create(file, name, field, "d_veri", *_RUN_SHAPES.get(name, ()))
    file.set_auto_maskandscale(False)


def _create(file: Any, name: str, field: Field, *dimensions: str) -> None:
    if field.dtype.startswith("S"):
        variable = file.createVariable(name, "S1", (*dimensions, f"char{field.dtype[1:]}"))
    else:
        variable = file.createVariable(name, field.dtype, dimensions, fill_value=_fill(name, field))
    variable.setncatts(
        {"longname": field.longname} | ({"units": field.units} if field.units else {})
    )


def _describe_runs(file: Any, records: list[str], cycle: datetime) -> None:
    runs = {record: codes.RECORDS[record] for record in records} or codes.EMPTY_RECORD
    for index, (record, (run_type, member)) in enumerate(runs.items()):
        described = {
            "veri_model": b"unknown",
            "veri_run_type": run_type,
            "veri_run_class": _ASSIMILATION_CYCLE,
            "veri_initial_date": f"{cycle:%Y%m%d%H%M}".encode(),
            "veri_description": record.encode(),
            "veri_ens_member": member,
        }
        for name, field in codes.RUNS.items():
            value = np.array([described.get(name, 0)])
            file[name][index] = (
                _characters(value, field)[0] if value.dtype.kind == "S" else value[0]
            )


def _fill(name: str, field: Field) -> float:
    return float(netCDF4.default_fillvals["i2" if name == "z_station" else field.dtype])


def _characters(texts: Array, field: Field) -> Array:
    """Pad with blanks, as Fortran does."""
    width = np.dtype(field.dtype).itemsize
    letters = texts.astype(field.dtype).view(np.uint8).reshape(-1, width)
    return np.maximum(letters, ord(" ")).view("S1")


def _stored(name: str, values: Array) -> Array:
    """Convert to the field's type. What does not fit is missing, never wrapped round."""
    field = _FIELDS[name]
    if field.dtype.startswith("S"):
        return _characters(values, field)
    if field.dtype == "f4":
        fits = np.abs(values) < 1e36
    else:
        most = np.iinfo(field.dtype).max
        values = np.rint(values.astype(float, copy=False)) if values.dtype.kind == "f" else values
        fits = (values >= -most) & (values <= most)
    if fits.all():
        return values.astype(field.dtype)
    return np.where(fits, values, _fill(name, field)).astype(field.dtype)
