"""Errors by code type, the optional errors, and the representativeness word."""

from math import hypot, pi, sin

import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.handlers.observation_errors import assign_persistence
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Coordinate
from obstream.model.codes import Variable as V
from tests.support.reports import (
    ACTIVE,
    CYCLE,
    MISSING,
    PASSIVE,
    amdar,
    elements,
    run,
    ship,
    synop,
    when,
)

STATUS, FINAL, PRESCRIBED, REPRESENTATIVENESS, PERSISTENCE = 5, 14, 15, 16, 17
WIND = {11001: 240, 11002: 40.0}
AIREP, MODE_S = ({"internationalDataSubCategory": number} for number in (1, 2))
KNMI = {"bufrHeaderCentre": 99}


# At 10 km, IFS CY25R1 has 4 m/s and 1.3 K. NCEP's AIREP has 3.6 / 3.0 and 1.7 / 1.0 of its AMDAR.
@pytest.mark.parametrize(
    ("name", "header", "settings", "code_type", "wind", "kelvin"),
    [
        ("EU1234", {}, [], 144, 4, 1.3),
        ("EU1234", AIREP, [], 141, 4.8, 2.21),
        ("EU1234", MODE_S, [], 147, 4, 1.95),
        ("EU1234", MODE_S | {"bufrHeaderCentre": 98, "dataSubCategory": 146}, [], 147, 4, 1.95),
        ("M87670b", KNMI, [], 147, 4, 1.95),
        ("M87670b", {}, [], 144, 4, 1.3),
        ("EU1234", KNMI, [], 144, 4, 1.3),
        ("EU1234", AIREP, ["errors.code_types.published=false"], 141, 4, 1.3),
        ("EU1234", AIREP, [f"errors.wind.airep={[3] * 15}"], 141, 3, 2.21),
        ("EU1234", AIREP, ["errors.code_types.wind={141=2}"], 141, 8, 2.21),
        ("EU1234", MODE_S, [f"errors.code_types.wind.mode_s={[2] * 15}"], 147, 2, 1.95),
        ("EU1234", MODE_S, ["errors.code_types.temperature.mode_s=[]"], 147, 4, MISSING),
    ],
)
def test_aircraft(tmp_path, name, header, settings, code_type, wind, kelvin):
    (report,) = run(tmp_path, [amdar(WIND | {1008: name}, **header)], *settings).reports()
    assert report.code_type == code_type
    errors = report.values(V.U, PRESCRIBED) + report.values(V.TEMPERATURE, PRESCRIBED)
    assert errors == pytest.approx([wind, kelvin])


def test_a_ship_is_trusted_less_than_a_land_station(tmp_path):
    reports = run(tmp_path, [synop({10051: 101000}), ship({10051: 101000})]).reports()
    land, sea = sorted(reports, key=lambda report: report.code_type)
    assert land.values(110, PRESCRIBED) == pytest.approx([84], abs=0.1)
    assert sea.values(110, PRESCRIBED) == pytest.approx([1.6 * 84], abs=0.2)
    assert sea.values(V.T2M, PRESCRIBED) == pytest.approx([2.5])


@pytest.mark.parametrize(
    ("setting", "fault"),
    [
        ("code_types.wind.modes=2", "'modes' is unknown; expected one of .*mode_s"),
        ("code_types.wind.amdar=[1, 2]", "code_types.wind.amdar has 2 values, not 15"),
        ("code_types.temperature.profiler=2", "a factor on a row that is empty"),
        ("representativeness.heat=1", "'heat' is unknown; expected one of .*temperature"),
    ],
)
def test_a_wrong_setting_is_named(setting, fault):
    with pytest.raises(UsageError, match=fault):
        load_settings(None, [f"errors.{setting}"])


def station(*pairs, **header):
    place = [(1001, 10), (1002, 394), *when().items(), (5001, 52.2), (6001, 14.1), (7001, 100)]
    return elements(*place, *pairs, **header)


@pytest.mark.parametrize(
    ("setting", "variable", "make"),
    [
        ("sea_temperature_k", V.SURFACE_TEMPERATURE, lambda: ship({22043: 288.0})),
        ("snow_depth_m", V.SNOW_DEPTH, lambda: synop({13013: 0.3})),
        (
            "rass_temperature_k",
            V.VIRTUAL_TEMPERATURE,
            lambda: station(
                (7007, 900), (12007, 275.0), category=2, internationalDataSubCategory=11
            ),
        ),
    ],
)
def test_an_optional_error_makes_its_variable_active(tmp_path, setting, variable, make):
    (plain,) = run(tmp_path, [make()]).reports()
    (given,) = run(tmp_path, [make()], f"errors.{setting}=0.5").reports()
    assert plain.values(variable, STATUS) == [PASSIVE]
    assert given.values(variable, STATUS) + given.values(variable, FINAL) == [ACTIVE, 0.5]
    assert given.status == ACTIVE


@pytest.mark.parametrize(("sent", "error"), [(0.002, 0.01), (0.015, 0.015), (None, 0.02)])
def test_a_zenith_delay_has_at_least_10_mm(tmp_path, sent, error):
    (report,) = run(tmp_path, [station((7021, 90), (15031, 2.3), (15032, sent))]).reports()
    assert report.values(V.ZENITH_DELAY, FINAL) == pytest.approx([error])


def test_the_representativeness_error_is_part_of_the_prescribed_one(tmp_path):
    feed = [synop({10051: 101000, 20001: 5000}, minutes=60)]
    (report,) = run(tmp_path, feed, "errors.representativeness={t2m=1.5, visibility=9}").reports()
    words = [report.values(v, REPRESENTATIVENESS)[0] for v in (V.T2M, 110, V.VISIBILITY)]
    assert words == [1.5, 0, MISSING]
    assert report.values(V.T2M, PRESCRIBED) == [2.5]
    (persistence,) = report.values(V.T2M, PERSISTENCE)
    assert report.values(V.T2M, FINAL) == pytest.approx([hypot(2.5, persistence)])


def test_scatterometer_winds_have_the_lowest_layers_persistence_error():
    noon = int(CYCLE.timestamp())
    batch = Batch(
        Reports(1, latitude=45.0, time=noon - 7200, count=2),
        Data(
            2,
            variable=[V.AMBIGUOUS_U, V.AMBIGUOUS_V],
            coordinate=Coordinate.SCATTEROMETER_CHANNEL,
            level=1,
            prescribed_error=2,
        ),
    )
    assign_persistence(batch, noon, load_settings(None, []).errors)
    b = 1.5 + sin(2 * pi * 15 / 365.25 + pi / 2) * 0.5
    assert batch.data.persistence_error == pytest.approx([6.4 / 6 * 3 * b / 12] * 2)


def test_the_last_area_that_holds_a_report_scales_its_errors(tmp_path):
    places = {1: (10, 175), 2: (10, -175), 3: (30, 175), 4: (10, 0)}
    feed = [
        synop({1002: n, 5001: north, 6001: east, 7030: 0, 10004: 100000})
        for n, (north, east) in places.items()
    ]
    areas = "{north=20,west=170,east=-170,height=2},{west=-180,east=-90,temperature=3}"
    reports = run(tmp_path, feed, f'errors.areas=[{areas},{{types=["temp"],height=9}}]').reports()
    # Tables 2.9 and 2.10: 7 m, which are 84 Pa, and 2 K.
    assert [r.values(110, 15)[0] for r in reports] == pytest.approx([168, 84, 84, 84], abs=0.3)
    assert [r.values(39, 15)[0] for r in reports] == pytest.approx([2, 6, 2, 2])
