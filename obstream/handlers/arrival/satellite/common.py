"""The reports and data of satellite subsets, whatever their kind."""

import numpy as np
from numpy.typing import ArrayLike

from obstream.formats.bufr.sections import Headers
from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.conventional.places import Quantities
from obstream.handlers.arrival.conventional.position import locate
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import obs_type_of, platform_of
from obstream.model.columns import Array

_SATELLITE = Quantities({"number": [1007]})
_PRESSURE = 7004


def reports_of(
    entries: Entries, headers: Headers, code_type: Array | int, digests: Array | None = None
) -> Reports:
    """Make one report of each subset, in order: `entries.subsets.message` is its message.

    `digests` are those of the whole subsets, if the entries are of a part only.
    """
    subsets = entries.subsets
    code_type = np.broadcast_to(code_type, len(subsets)).astype(np.int16)
    reports = Reports(
        len(subsets),
        obs_type=obs_type_of(code_type),
        code_type=code_type,
        platform=platform_of(code_type),
        identity=satellite_names(_SATELLITE.pick(entries, entries.spans)["number"]),
        subset=subsets.number,
    )
    locate(reports, entries, entries.spans, entries.spans, headers.take(subsets.message))
    # The type and the time may come from section 1, so they count beside the values.
    words = subsets.digests() if digests is None else digests.copy()
    words[:, 0] += (reports.time * 256 + code_type).astype(np.uint64)
    reports.digest = words.astype("<u8").view("S16").ravel()
    return reports


def layer_before(entries: Entries, at: Array, owner: Array) -> tuple[Array, Array]:
    """Return the top and bottom (Pa) that precede these entries in either order, or NaN."""
    ends = [entries.near(at, entries.spans.take(owner), (_PRESSURE,), (n,)) for n in (-2, -1)]
    top, bottom = np.sort(ends, axis=0)
    top, bottom = np.where((top >= 0) & (bottom > top), [top, bottom], np.nan)
    return top, bottom


def satellite_names(numbers: Array) -> Array:
    """Write the figures of BUFR table 001007 as identities. A missing one is empty."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    names = [b"" if np.isnan(number) else b"%d" % number for number in distinct.tolist()]
    return np.asarray(np.array(names, "S32")[inverse])


def batch_of(reports: Reports, value: Array, **columns: ArrayLike) -> Batch:
    """Make the data from a matrix with a row for each report, leaving out its missing values.

    Each of the other `Data` columns is a scalar, a row, a column `x[:, None]` or a matrix. Slots
    come level by level, and `level_number` is by default the slot's.
    """
    given = np.isfinite(value)
    full = bool(given.all())
    reports.count = given.sum(axis=1, dtype=np.int32)
    made = {}
    for name, values in {"level_number": range(value.shape[1]), "value": value, **columns}.items():
        matrix = np.broadcast_to(np.asarray(values, Data.schema[name].dtype), value.shape)
        made[name] = matrix.flatten() if full else matrix[given]
    return Batch(reports, Data(len(made["value"]), **made))
