"""SATEM layers, PAOB, zenith delays and bending angles."""

import eccodes
import numpy as np
import pyodc
import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from tests.support import feedback
from tests.support.eccodes_oracle import encode, opened
from tests.support.real import DATA, needs_data
from tests.support.reports import (
    ACTIVE,
    CYCLE_FOLDER,
    MISSING,
    PASSIVE,
    REJECTED,
    message,
    read_cma,
    run,
    when,
)

G = 9.80665
WATER, THICKNESS, PRESSURE, DELAY, BENDING = 9, 57, 110, 128, 162
STATUS, TOP, BOTTOM, ERROR, EVENTS_2 = 5, 9, 10, 15, 21
PLACE = {5001: -40.0, 6001: 179.9, **when()}


def replayed(tmp_path, group: str, feed: list[bytes], *overrides: str):
    return read_cma(run(tmp_path, feed, *overrides).out / CYCLE_FOLDER / "main" / f"ECMA.{group}")


def satem(layers, code: int = 12001) -> bytes:
    """Each layer is two pressures in hPa and a value."""
    pressures = [None if p is None else p * 100 for *ends, _ in layers for p in ends]
    values = {1007: 205, 31001: len(layers), 7004: [100000, *pressures], **PLACE}
    values[code] = [value for *_, value in layers]
    return message([310006 if code == 12001 else 310007], values, 3)


def layers_of(report, variable: int, word: int) -> dict[tuple[float, float], float]:
    ends = zip(report.values(variable, BOTTOM), report.values(variable, TOP), strict=True)
    words = report.values(variable, word)
    return {(bottom / 100, top / 100): w for (bottom, top), w in zip(ends, words, strict=True)}


# The ICAO atmosphere has these levels at 111, 1457, 3012 and 5574 m.
STANDARD = [(1000, 850, 283.0), (700, 850, 273.6), (700, 500, 260.2)]


def test_thickness_of_the_standard_atmosphere(tmp_path):
    (report,) = replayed(tmp_path, "satem", [satem([*STANDARD, (500, 400, None)])])
    assert (report.header[18], report.code_type, report.status) == (7, 86, ACTIVE)
    expected = {(1000, 850): 1346 * G, (850, 700): 1555 * G, (700, 500): 2562 * G}
    assert layers_of(report, THICKNESS, 11) == pytest.approx(expected, abs=G)
    assert report.values(THICKNESS, ERROR)[0] == pytest.approx(G * np.hypot(4.3, 4.4))


def test_listed_layers_are_summed_and_the_others_flagged(tmp_path):
    setting = "satem.thickness_layers_hpa=[[1000, 700], [700, 500], [700, 400], [925, 850]]"
    (report,) = replayed(tmp_path, "satem", [satem(STANDARD)], setting)
    events = {(1000, 850): 1, (1000, 700): 4, (850, 700): 1, (700, 500): 0}
    assert layers_of(report, THICKNESS, EVENTS_2) == events
    assert report.values(THICKNESS, STATUS) == [REJECTED, ACTIVE, REJECTED, ACTIVE]
    assert layers_of(report, THICKNESS, 11)[1000, 700] == pytest.approx(2901 * G, abs=G)


def test_an_impossible_layer_is_rejected_and_enters_no_sum(tmp_path):
    setting = "satem.thickness_layers_hpa=[[1000, 700], [1000, 850]]"
    (report,) = replayed(tmp_path, "satem", [satem([(1000, 850, 28.3), STANDARD[1]])], setting)
    assert layers_of(report, THICKNESS, STATUS) == {(1000, 850): REJECTED, (850, 700): REJECTED}


def test_water_from_a_common_reference_level(tmp_path):
    feed = [satem([(1000, 700, 20), (1000, 500, 28), (1000, 300, 29)], 13016)]
    setting = "satem.water_layers_hpa=[[1000, 700], [700, 500], [500, 300]]"
    (report,) = replayed(tmp_path, "satem", feed, setting)
    active = report.body[report.body[:, STATUS] == ACTIVE]
    assert active[:, [1, 11, ERROR, EVENTS_2]].tolist() == [
        [WATER, 20, 5, 0],
        [WATER, 8, 2, 2],
        [WATER, 1, 0.5, 2],
    ]


def test_the_parts_of_one_sounding_do_not_supersede_each_other(tmp_path):
    feed = [satem(STANDARD), satem([(100, 70, 216.6)]), satem([(1000, 700, 20)], 13016)]
    reports = replayed(tmp_path, "satem", feed, "satem.water_errors=false")
    statuses = sorted(status for report in reports for status in report.body[:, STATUS])
    assert statuses == [ACTIVE] * 4 + [PASSIVE]


def test_a_layer_needs_depth():
    with pytest.raises(UsageError, match="no depth"):
        load_settings(None, ["satem.water_layers_hpa=[[500, 500]]"])


def paob(north: float = -50.0) -> bytes:
    values, label = {**PLACE, 5001: north, 10051: 98760}, {"dataSubCategory": 164}
    return message([301011, 301012, 301021, 10051], values, 253, bufrHeaderCentre=98, **label)


def zenith_delay(values=None) -> bytes:
    paths = {7021: [30.0, 90.0], 15031: [3.9, 2.4], 15032: [0.005, 0.002]}
    return message([307022], {1015: "ABCD-METO", 7001: 134, **PLACE, **paths, **(values or {})})


def test_paob(tmp_path):
    reports = replayed(tmp_path, "conv", [paob(), paob(-55.0)])
    assert [(r.header[18], r.code_type, r.status) for r in reports] == [(8, 180, ACTIVE)] * 2
    assert (reports[0].values(PRESSURE), reports[0].values(PRESSURE, TOP)) == ([98760], [0])
    assert reports[0].values(PRESSURE, ERROR) == pytest.approx([24 * G * 1.225])


@pytest.mark.parametrize(
    ("values", "error", "status"),
    [
        ({}, 0.01, ACTIVE),
        ({15032: None}, 0.02, ACTIVE),
        ({33038: 64}, 0.01, ACTIVE),
        ({33038: 512 + 64}, 0.01, REJECTED),
    ],
)
def test_zenith_delay(tmp_path, values, error, status):
    (report,) = replayed(tmp_path, "conv", [zenith_delay(values)])
    assert report.code_type == 110
    assert report.body[:, [1, TOP, 11, ERROR, STATUS]].tolist() == [
        pytest.approx([DELAY, 134, 2.4, error, status])
    ]


RADIUS = 6370000.0


def occultation(values=None) -> bytes:
    """Three levels of two signals and the corrected angle, each with its error."""
    angles = [(0.02, 0.0005), (0.004, None), (0.0001, None)]
    profile = {
        **{1007: 4, 33039: 8192, 10035: RADIUS, 10036: 24.5, **PLACE},
        **{31002: 3, 31001: [3, 3, 3], 2121: [1.5e9, 1.2e9, 0] * 3, 8023: [13, None] * 9},
        5001: [-40.0, -40.5, -40.0, None],
        6001: [179.9, -179.9, 179.8, None],
        7040: [RADIUS + height for height in (2000, 5000, 40000) for _ in range(3)],
        15037: [value for pair in angles for value in (0.03, 0.001, 0.031, 0.001, *pair)],
        33007: [100, 100, 100, 100],
    }
    return message([310026], profile | (values or {}), 3)


def test_corrected_bending_angles(tmp_path):
    (report,) = replayed(tmp_path, "gnssro", [occultation()])
    assert (report.header[18], report.code_type, report.header[39]) == (10, 250, 24.5)
    assert report.values(BENDING) == pytest.approx([0.02, 0.004, 0.0001])
    assert report.values(BENDING, STATUS) == [ACTIVE] * 3
    assert (report.body[:, TOP] - report.body[:, BOTTOM]).tolist() == [2000, 5000, 40000]
    assert report.values(BENDING, ERROR) == pytest.approx([0.0005, 0.055 * 0.004, 6e-6])
    shifts = report.body[:, -2:]
    assert np.degrees(shifts[:2]).ravel() == pytest.approx([-0.5, 0.2, 0, -0.1])
    assert shifts[2].tolist() == [MISSING, MISSING]


@pytest.mark.parametrize(
    ("values", "statuses"),
    [
        ({33039: 2048}, [REJECTED] * 3),
        ({33039: 2}, [REJECTED] * 3),
        ({33039: None, 33007: None}, [ACTIVE] * 3),
        ({33007: [0, 100, 100, 100]}, [REJECTED] * 3),
        ({33007: [100, 100, 0, 100]}, [ACTIVE, REJECTED, ACTIVE]),
        ({10035: None}, [REJECTED] * 3),
        ({10035: RADIUS + 4000}, [REJECTED, ACTIVE, ACTIVE]),
    ],
)
def test_occultation_quality(tmp_path, values, statuses):
    (report,) = replayed(tmp_path, "gnssro", [occultation(values)])
    assert report.values(BENDING, STATUS) == statuses


def test_errors_and_confidence_through_a_bit_map(tmp_path):
    descriptors = [1007, 301011, 301012, 301021, 10035, *[2121, 7040, 15037] * 2]
    descriptors += [222000, 236000, 101015, 31031, 1031, 1032, 101002, 33007]
    descriptors += [224000, 237000, 1031, 1032, 8023, 101002, 224255]
    keys = {"year": 2024, "month": 1, "day": 15, "hour": 12, "minute": 0, "latitude": 10.0}
    keys |= {"longitude": 20.0, "earthLocalRadiusOfCurvature": RADIUS, "firstOrderStatistics": 13}
    keys |= {"meanFrequency": [0, 0], "impactParameter": [RADIUS + 3000, RADIUS + 4000]}
    keys |= {"bendingAngle": [0.02, 0.01], "#1#bendingAngle->percentConfidence": 0}
    keys |= {"#2#bendingAngle->firstOrderStatisticalValue": 0.0003}
    data = encode(
        descriptors, keys, dataCategory=3, inputDataPresentIndicator=[1] * 11 + [0, 1, 1, 0]
    )
    (report,) = replayed(tmp_path, "gnssro", [data])
    assert report.values(BENDING, STATUS) == [REJECTED, ACTIVE]
    assert report.values(BENDING, ERROR) == pytest.approx([0.073 * 0.02, 0.0003])


@pytest.mark.parametrize(
    ("make", "group", "code", "factor", "step"),
    [
        (lambda: satem(STANDARD), "satem", 10195, 1 / G, 0.1),
        (lambda: satem([(1000, 700, 20), (700, 500, 8)], 13016), "satem", 13016, 1, 1),
        (paob, "conv", 10051, 1, 10),
        (zenith_delay, "conv", 15031, 1, 1e-4),
        (occultation, "gnssro", 15037, 1, 1e-8),
    ],
)
def test_feedback_equals_the_ecma(tmp_path, make, group, code, factor, step):
    folder = run(tmp_path, [make()]).out / CYCLE_FOLDER / "main"
    (report,) = read_cma(folder / f"ECMA.{group}")
    (told,) = feedback.messages(folder / f"feedback.{group}.bufr")
    items = [item for item in feedback.variables(told)[1] if item["code"] == code]
    found = [[item["value"], item["errors"][1]] for item in items if item["status"] > 0]
    expected = report.body[:, [11, ERROR]] * factor
    if code == 15031:  # the element starts at 1 m, so it cannot hold its own error
        expected[:, 1] = np.nan
    assert np.array(found) == pytest.approx(expected, abs=step * 0.501, nan_ok=True)


@needs_data
@pytest.mark.parametrize(
    ("name", "key", "variable", "status"),
    [
        ("satellite/rado_250", "bendingAngle", BENDING, ACTIVE),
        ("satellite/rada_250", "bendingAngle", BENDING, REJECTED),
        ("surface/ISXT14_EGRR", "#1#atmosphericPathDelayInSatelliteSignal", DELAY, ACTIVE),
        ("surface/pgps_110", "#1#atmosphericPathDelayInSatelliteSignal", DELAY, ACTIVE),
    ],
)
def test_real_values_equal_eccodes(tmp_path, name, key, variable, status):
    data = (DATA / f"bufr/{name}.bufr").read_bytes()
    with opened(data[data.index(b"BUFR") :]) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        expected = eccodes.codes_get_double_array(handle, key)
    (path,) = run(tmp_path, [data], "redundancy.enabled=false").out.glob("*/main/ECMA.*")
    reports = read_cma(path)
    found = sorted(value for report in reports for value in report.values(variable))
    assert found == pytest.approx(sorted(expected[expected > -1]))
    assert {word for report in reports for word in report.values(variable, STATUS)} == {status}


def ozone(layers, quality=0) -> bytes:
    """Each layer is two pressures in hPa and an amount in kg/m²."""
    values = {1007: 207, 2019: 624, 33003: quality, 31001: len(layers), **PLACE}
    values |= {7004: [100 * p for *ends, _ in layers for p in ends]}
    return message([310020], values | {15020: [value for *_, value in layers]}, 3)


def test_ozone_is_variable_130_in_dobson_units(tmp_path):
    """Table 2.6. A Dobson unit is 0.01 mm of pure ozone, which has 2.14 kg/m³ at 0 °C."""
    feed = [ozone([(1, 16, 0.00214), (1013, 16, 0.00428), (0.1, 1, None)])]
    assert not list(run(tmp_path, feed).out.rglob("ECMA.*"))
    done = run(tmp_path, feed, "satem.ozone=true", 'output.formats=["cma", "odb"]')
    (report,) = read_cma(done.out / CYCLE_FOLDER / "main" / "ECMA.satem")
    assert (report.header[18], report.code_type, report.status) == (7, 206, PASSIVE)
    expected = {(1013, 16): 200, (16, 1): 100}
    assert layers_of(report, 130, 11) == pytest.approx(expected, rel=1e-3)
    table = pyodc.read_odb(str(done.out / CYCLE_FOLDER / "main" / "satem.odb"), single=True)
    assert table["varno@body"].tolist() == [206, 206]
    assert table["obsvalue@body"].tolist() == pytest.approx([0.00428, 0.00214])
    (unfit,) = replayed(tmp_path, "satem", [ozone([(1, 16, 0.002)], 3)], "satem.ozone=true")
    assert unfit.status == REJECTED


@needs_data
def test_real_ozone_is_what_eccodes_reads(tmp_path):
    path = DATA / "bufr/satellite/g2to_206.bufr"
    with opened(path.read_bytes()) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        amounts = eccodes.codes_get_array(handle, "#1#integratedOzoneDensity")
    (ecma,) = run(tmp_path, [path.read_bytes()], "satem.ozone=true").out.rglob("ECMA.satem")
    columns = sorted(report.values(130)[0] for report in read_cma(ecma))
    assert columns == pytest.approx(sorted(amounts / 2.14e-5), rel=1e-3)


def clear_sky(layers) -> bytes:
    """A segment of Meteosat-7. Each layer is two pressures in hPa and a humidity in per cent."""
    place = [1007, 4001, 4002, 4003, 4004, 4005, 5001, 6001]
    values = {1007: 54, **PLACE, 2153: 4.76e13, 12063: 245.0}
    values |= {7004: [p and 100 * p for *ends, _ in layers for p in ends]}
    values |= {13003: [value for *_, value in layers]}
    return message([*place, *[7004, 7004, 13003] * len(layers), 2153, 12063], values, 5)


def test_a_layers_humidity_is_passive_variable_19_beside_its_pixel(tmp_path):
    layers = [(850, 600, 55), (300, 600, 20), (300, 200, None), (200, None, 9), (200, 100, 120)]
    feed = [clear_sky(layers), clear_sky([(600, 300, None)])]
    plain = run(tmp_path, feed).out / CYCLE_FOLDER / "main"
    assert not (plain / "ECMA.satem").exists()
    pixels = (plain / "ECMA.mviri").read_bytes()
    folder = run(tmp_path, feed, "satem.layer_humidity=true").out / CYCLE_FOLDER / "main"
    assert (folder / "ECMA.mviri").read_bytes() == pixels
    (report,) = read_cma(folder / "ECMA.satem")
    assert (report.code_type, report.status) == (86, PASSIVE)
    assert report.values(19) == pytest.approx([0.55, 0.2, 0.09, 1.2])
    assert report.values(19, TOP)[:2] + report.values(19, BOTTOM)[:2] == [6e4, 3e4, 8.5e4, 6e4]
    assert report.values(19, STATUS) == [PASSIVE, PASSIVE, REJECTED, REJECTED]


@needs_data
def test_real_layer_humidity_is_what_eccodes_reads(tmp_path):
    path = DATA / "bufr/satellite/b005_89.bufr"
    keys = ("longitude", "relativeHumidity", "relativeHumidity->percentConfidence")
    with opened(path.read_bytes()) as handle:
        eccodes.codes_set(handle, "unpack", 1)
        table = np.array([eccodes.codes_get_double_array(handle, f"#1#{key}") for key in keys]).T
    # Under 40 % of confidence a value is rejected.
    expected = sorted(
        (round(longitude, 5), percent / 100, REJECTED if confidence < 40 else PASSIVE)
        for longitude, percent, confidence in table[table[:, 1] >= 0].tolist()
    )
    (ecma,) = run(tmp_path, [path.read_bytes()], "satem.layer_humidity=true").out.rglob("*A.satem")
    reports = read_cma(ecma)
    assert expected == sorted(
        (round(np.degrees(report.header[38]), 5), *report.values(19), *report.values(19, STATUS))
        for report in reports
    )
    assert {layer for report in reports for layer in layers_of(report, 19, 11)} == {(600, 300)}
