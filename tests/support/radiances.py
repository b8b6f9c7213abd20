"""Radiance messages written by ecCodes, and their feedback read by it."""

import eccodes
import numpy as np

from tests.support import feedback
from tests.support.eccodes_oracle import MISSING, encode, opened
from tests.support.reports import CYCLE_FOLDER, elements, read_cma, when

_DATE = dict(zip(("year", "month", "day", "hour", "minute"), when().values(), strict=True))


def pixel(*pairs, satellite=224, latitude=10.0, longitude=20.0, second=0, category=21, minutes=0):
    """One subset in a template of its own."""
    place = [(4006, second), (5001, latitude), (6001, longitude)]
    return elements((1007, satellite), *when(minutes).items(), *place, *pairs, category=category)


def numbered(temperatures, code=12163):
    return [pair for n, t in temperatures.items() for pair in ((5042, n), (code, t))]


def mhs_scan(temperatures, confidence=None, **keys):
    """A compressed scan (310010), a row of `temperatures` for each view. NaN is missing.

    A `confidence` for each view hangs on its first temperature through a bit map.
    """
    count = len(temperatures)
    values = {"satelliteIdentifier": 3, "satelliteSensorIndicator": 11, **_DATE, "second": 0}
    values |= {"latitude": 40.0, "longitude": (0.2 * np.arange(count)).tolist()}
    values |= {"fieldOfViewNumber": list(range(1, count + 1)), "scanLineNumber": 7}
    values |= {"satelliteZenithAngle": 33.5, "solarZenithAngle": 70.0, "bearingOrAzimuth": 101.5}
    for rank, column in enumerate(np.nan_to_num(temperatures, nan=MISSING).T, 1):
        values[f"#{rank}#tovsOrAtovsOrAvhrrInstrumentationChannelNumber"] = 42 + rank
        values[f"#{rank}#brightnessTemperature"] = column.astype(float).tolist()
    descriptors, header = [310010], {}
    if confidence is not None:
        descriptors += [222000, 101025, 31031, 1031, 1032, 33007]
        header["inputDataPresentIndicator"] = [0] + [1] * 24
        values["#1#brightnessTemperature->percentConfidence"] = confidence
    return encode(
        descriptors, values | keys, subsets=count, compressed=True, dataCategory=3, **header
    )


def ssmi(line=4, position=1, latitude=10.0):
    """Seven channels without numbers, then two of a point nearby."""
    extra = [(5001, latitude + 0.1), (6001, 20.0), (12063, 270.5), (12063, 251.0)]
    channels = [(12063, 200.0 + n) for n in range(7)]
    scan = [(5041, line), (5043, position)]
    return pixel(*scan, *channels, *extra, satellite=248, latitude=latitude, category=12)


def product(replayed):
    return replayed.out / CYCLE_FOLDER / "main"


def reports_in(replayed, group):
    return read_cma(product(replayed) / f"ECMA.{group}")


def keyed(path, *keys):
    """Return each key's value in every subset of a feedback file; NaN if a message lacks it."""
    found = {key: [] for key in keys}
    for message in feedback.messages(path):
        with opened(message) as handle:
            eccodes.codes_set(handle, "unpack", 1)
            count = eccodes.codes_get(handle, "numberOfSubsets")
            for key in keys:
                defined = eccodes.codes_is_defined(handle, key)
                values = eccodes.codes_get_double_array(handle, key) if defined else np.nan
                found[key].append(np.broadcast_to(values, count))
    joined = [np.concatenate(found[key]) for key in keys]
    return [np.where(np.isin(v, (MISSING, eccodes.CODES_MISSING_LONG)), np.nan, v) for v in joined]
