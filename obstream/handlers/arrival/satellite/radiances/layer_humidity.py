"""The relative humidity of a layer, which some clear-sky radiance products retrieve."""

import numpy as np

from obstream.config import Settings
from obstream.formats.bufr.sections import Headers
from obstream.formats.bufr.subsets import Subsets
from obstream.handlers.arrival.conventional.entries import Entries
from obstream.handlers.arrival.decoded import Decoded
from obstream.handlers.arrival.satellite.common import layer_before, reports_of
from obstream.handlers.arrival.satellite.radiances import reader
from obstream.model.batch import Batch, Data
from obstream.model.codes import CodeType, Coordinate, Variable
from obstream.model.columns import Array, offsets
from obstream.model.flags import VALUE_VERDICT, DatumEvent

_PRESSURE, _HUMIDITY = 7004, 13003
ELEMENTS = frozenset({_PRESSURE, _HUMIDITY})


def read(subsets: Subsets, headers: Headers, settings: Settings) -> Decoded:
    """Make the pixels' reports, and a SATEM of each pixel that has a layer's humidity (0 to 1).

    The humidity cannot join its pixel, all of whose levels are channels.
    """
    pixels = reader.read(subsets, headers, settings)
    layers, message = _layers(Entries(subsets), headers)
    if not len(layers):
        return pixels
    message = np.append(pixels.message, message)
    order = np.argsort(message, kind="stable")
    for_cma = np.append(pixels.for_cma, np.ones(len(layers), bool))
    return Decoded(Batch.concat([pixels.batch, layers]).take(order), message[order], for_cma[order])


def _layers(entries: Entries, headers: Headers) -> tuple[Batch, Array]:
    """Return the reports that have a humidity, and the message of each."""
    at, owner = entries.find(_HUMIDITY, entries.spans)
    given = np.isfinite(entries.values[at])
    at, owner = at[given], owner[given]
    top, bottom = layer_before(entries, at, owner)
    reports = reports_of(entries, headers, CodeType.SATEM)
    reports.count[:] = np.bincount(owner, minlength=len(reports))
    data = Data(
        len(at),
        variable=Variable.LAYER_HUMIDITY,
        value=entries.values[at] / 100,
        level_number=np.arange(len(at)) - offsets(reports.count)[owner],
        coordinate=Coordinate.PRESSURE,
        level=top,
        second_level=bottom,
        rdb_flags=np.int32(entries.doubts({"value": at}).get("value", 0)) << VALUE_VERDICT,
    )
    data.reject(np.isnan(top), DatumEvent.MISSING_LEVEL)
    humid = reports.count > 0
    return Batch(reports, data).take(humid), entries.subsets.message[humid]
