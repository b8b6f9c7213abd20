"""Reads feedback through ecCodes, and holds it against the ECMA and the original."""

import math

import eccodes
import numpy as np
import pytest

from tests.support.eccodes_oracle import encode, opened
from tests.support.reports import when

G, MISSING = 9.80665, -2147483647
# Element: the CMA variables that it may stand for, the factor to its unit, its resolution.
ELEMENTS = {
    7004: ((110,), 1, 10),
    11192: ((41,), 1, 0.1),
    11193: ((42,), 1, 0.1),
    10195: ((1,), 1 / G, 0.1),
    12004: ((39,), 1, 0.1),
    13192: ((58,), 100, 1),
    11003: ((3, 41), 1, 0.1),
    11004: ((4, 42), 1, 0.1),
    12001: ((2, 39), 1, 0.1),
    13193: ((29, 58), 100, 1),
    13001: ((7,), 1, 1e-5),
    15031: ((128,), 1, 1e-4),
}
FLAGS = ("FinalFlag", "FirstGuessCheckFlag", "DepartureFlag", "QualityControlFlag", "BlackListFlag")
STATUS = "variationalAnalysisDatumStatus"


def messages(path):
    data, at, found = path.read_bytes(), 0, []
    while at < len(data):
        length = int.from_bytes(data[at + 4 : at + 7], "big")
        found.append(data[at : at + length])
        at += length
    return found


def number(handle, key, subset=0):
    values = eccodes.codes_get_double_array(handle, key)
    value = values[subset if len(values) > 1 else 0]
    return (
        math.nan if value in (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG) else value
    )


def chain(handle, key, attribute):
    """Attributes of one name hang on each other."""
    found = []
    while eccodes.codes_is_defined(handle, key := f"{key}->{attribute}"):
        found.append(number(handle, key))
    return found


def data_keys(handle, subset=0):
    """Return a subset's keys before the first bit map."""
    keys, iterator = [], eccodes.codes_bufr_keys_iterator_new(handle)
    current, wanted, ended = -1, 0 if eccodes.codes_get(handle, "compressedData") else subset, False
    while eccodes.codes_bufr_keys_iterator_next(iterator):
        key = eccodes.codes_bufr_keys_iterator_get_name(iterator)
        if key == "subsetNumber":
            current, ended = current + 1, False
        elif key.startswith("#") and "->" not in key and max(current, 0) == wanted:
            ended |= key.endswith(("#dataPresentIndicator", "#operator"))
            if ended:
                break
            keys.append(key)
    eccodes.codes_bufr_keys_iterator_delete(iterator)
    return keys


def elements(message, subset=0):
    """Return each element's code, value, and the quality information that hangs on it."""
    found = []
    with opened(message) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        own = subset if eccodes.codes_get(handle, "compressedData") else 0
        for key in data_keys(handle, subset):
            if eccodes.codes_get_native_type(handle, key) is str:
                texts = eccodes.codes_get_string_array(handle, key)
                value = texts[own if len(texts) > 1 else 0].strip()
            else:
                value = number(handle, key, own)
            quality = [
                number(handle, f"{key}->{name}", own)
                for name in ("percentConfidence", "substitutedValue", "differenceStatisticalValue")
                if eccodes.codes_is_defined(handle, f"{key}->{name}")
            ]
            coded = eccodes.codes_is_defined(handle, f"{key}->code")  # operator 205's text is not
            code = int(eccodes.codes_get_string(handle, f"{key}->code")) if coded else 0
            found.append((code, value, quality))
    return found


def assert_carries(feedback, original, subset=0):
    def wmo(found):
        return [e for e in found if e[0] % 1000 < 192 and e[0] < 48000 and e[0] != 25060]

    theirs, ours = wmo(elements(original, subset)), wmo(elements(feedback))
    if theirs[-1][0] in (31001, 31002) and theirs[-1][1]:
        theirs.pop()  # a bit map's length
    np.testing.assert_equal(ours[: len(theirs)], theirs)


def variables(message):
    """Return the report's section, and each analysis variable with all that hangs on it."""
    with opened(message) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        report = {
            name: number(handle, f"variationalAnalysisReport{name}")
            for name in ("Events1", "Status")
        }
        found = [
            {
                "code": int(eccodes.codes_get_string(handle, f"{key}->code")),
                "value": number(handle, key),
                "status": number(handle, f"{key}->{STATUS}"),
                "events": number(handle, f"{key}->variationalAnalysisDatumEvents1"),
                "flags": [number(handle, f"{key}->variationalAnalysis{flag}") for flag in FLAGS],
                "gross": number(handle, f"{key}->probabilityOfGrossError"),
                "errors": chain(handle, key, "firstOrderStatisticalValue"),
                "departures": chain(handle, key, "differenceStatisticalValue"),
            }
            for key in data_keys(handle)
            if eccodes.codes_is_defined(handle, f"{key}->{STATUS}")
        ]
    return report, found


def assert_tells_of(message, report, departure_words=(13,)):
    """Every analysis variable of the ECMA's report is there, in order, with its own words."""
    section, found = variables(message)
    assert section == {"Events1": report.header[25] * 2, "Status": report.header[24] * 2}
    assert {item["code"] for item in found} <= {*ELEMENTS, 8001, 15032}
    body = np.where(report.body == MISSING, np.nan, report.body)
    for code, (numbers, factor, step) in ELEMENTS.items():
        told = [item for item in found if item["code"] == code and not math.isnan(item["status"])]
        data = body[np.isin(body[:, 1], numbers)]
        data = data[data[:, 6].astype(int) >> 17 & 1 == 0]  # not a duplicated level
        if report.header[18] in (1, 4) and code in (7004, 10195):
            # Of a surface report's pressures and geopotential, one stands for all.
            value = told[0]["value"] if told else math.nan
            data = data[np.abs(data[:, 11] * factor - value) <= step][:1]
        elif code == 7004 or all(item["code"] != code for item in found):
            data = data[:0]
        assert len(told) == len(data), code
        for item, datum in zip(told, data, strict=True):
            assert (item["status"], item["events"]) == (datum[5] * 2, datum[6] * 2)
            assert item["flags"] == [int(datum[4]) >> 4 * n & 15 for n in range(5)]
            assert item["gross"] == pytest.approx(datum[19], abs=1e-6, nan_ok=True)
            expected = datum[[11, 14, 15, 17, 16, 18, *departure_words]] * factor
            got = np.array([item["value"], *item["errors"], *item["departures"]])
            beyond = np.isnan(got) & (
                expected > {13001: 0.16382, 13192: 254.5, 13193: 254.5}.get(code, np.inf)
            )
            if code == 15031:  # it starts at 1 m, and the final error follows in 015032
                beyond[1:6] = np.isnan(got[1:6])
                assert found[-1]["value"] == pytest.approx(datum[14], abs=step * 0.501)
            assert got[~beyond] == pytest.approx(expected[~beyond], abs=step * 0.501, nan_ok=True)


def with_confidence():
    """A report whose temperature has a confidence of 70 %, and its pressure one of 40 %."""
    place = [1001, 1002, 4001, 4002, 4003, 4004, 4005, 5001, 6001, 12101, 12103, 10004]
    quality = [222000, 101003, 31031, 1031, 1032, 101002, 33007]
    values = dict(zip(("year", "month", "day", "hour", "minute"), when().values(), strict=True))
    values |= {"blockNumber": 6, "stationNumber": 260, "latitude": 52.1, "longitude": 5.18}
    values |= {"airTemperature": 281, "dewpointTemperature": 275, "nonCoordinatePressure": 101000}
    values |= {
        "airTemperature->percentConfidence": 70,
        "nonCoordinatePressure->percentConfidence": 40,
    }
    return encode(place + quality, values, dataCategory=0, inputDataPresentIndicator=[0, 1, 0])
