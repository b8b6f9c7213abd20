"""Expected values are worked from the code tables of WMO-No. 306."""

from math import isnan

import pytest

from obstream.formats.text import buoy, synop
from obstream.formats.text import surface as S
from obstream.formats.text.groups import BadReportError
from obstream.handlers.arrival.text import reports_in
from obstream.model.codes import Variable as V
from tests.support.text_feed import parse_metar

KNOT = 1852 / 3600
LAND = "AAXX 15121 10384 "
SHIP = "BBXX DBLK 15124 99450 70300 41497 82510 "
BUOY = "ZZYY 62501 15014 11501 745123 030456 "
METAR = "METAR KDEN 151153Z "
PARSERS = {"ZZYY": buoy.parse, "METAR": parse_metar, "SPECI": parse_metar}


def parsed(text):
    (report,) = reports_in(text.encode() + b"=", "")
    return PARSERS.get(report.marker, synop.parse)(report)


# None stands for a value that must be missing.
CASES = [
    (LAND + "32560 72512 11023 21045", {V.T2M: 270.85, V.DEW_POINT_2M: 268.65}),
    (LAND + "32560 72512", {V.WIND_SPEED: 12, V.WIND_DIRECTION: 250, V.VISIBILITY: 10000}),
    ("AAXX 15124 10384 32560 72599 00105 10100", {V.WIND_SPEED: 105 * KNOT, V.T2M: 283.15}),
    ("AAXX 1512/ 10384 32560 72512 10100", {V.WIND_SPEED: None, V.T2M: 283.15}),
    (LAND + "32560 79902", {V.WIND_DIRECTION: 0, V.WIND_SPEED: 2}),
    (LAND + "32560 74002 10100", {V.WIND_SPEED: None, V.T2M: 283.15}),
    (LAND + "32560 22205 10100", {V.WIND_DIRECTION: 220, V.T2M: 283.15, V.SHIP_SPEED: None}),
    (LAND + "32560 33305 10100", {V.T2M: 283.15, V.MAXIMUM_TEMPERATURE: None}),
    (LAND + "32560 72512 39987 40051", {S.STATION_PRESSURE: 99870, S.SEA_LEVEL_PRESSURE: 100510}),
    (LAND + "32560 72512 48507", {S.STANDARD_LEVEL: 85000, S.SEA_LEVEL_PRESSURE: None}),
    (
        LAND + "32560 72512 1//// 29085 57012",
        {V.T2M: None, V.RH2M: 0.85, V.PRESSURE_TENDENCY: -120},
    ),
    (LAND + "32560 72512 1O100 20050", {V.T2M: None, V.DEW_POINT_2M: 278.15}),
    (LAND + "32560 72512 10100 2005 39987", {V.DEW_POINT_2M: None, S.STATION_PRESSURE: 99870}),
    (
        LAND + "31560 72512 10100 70050 39987 40051",
        {V.PRESENT_WEATHER: None, S.STATION_PRESSURE: 99870},
    ),
    (LAND + "32560 72512 10100 39987 85500 10250 20120", {V.T2M: 283.15, V.DEW_POINT_2M: None}),
    (
        LAND + "32560 72512 333 10178 444 21053",
        {V.MAXIMUM_TEMPERATURE: 290.95, V.DEW_POINT_2M: None},
    ),
    (LAND + "12560 72512 555 10178 60101", {V.T2M: None, V.RAIN_6H: None}),
    (LAND + "12560 72512 69931", {V.RAIN_6H: 0.3}),
    (LAND + "12560 72512 60102", {V.RAIN_6H: None}),
    (LAND + "22560 72512 333 55066 56990 59006 60001 81630", {V.RAIN_6H: 0}),
    (
        LAND + "32560 72512 333 55300 10144 30120 41200 61631",
        dict.fromkeys((V.RAIN_6H, V.MAXIMUM_TEMPERATURE, V.GROUND_STATE, V.SNOW_DEPTH)),
    ),
    (LAND + "32560 72512 333 31105 43012", {V.GROUND_TEMPERATURE: 268.15, V.SNOW_DEPTH: 0.12}),
    (LAND + "37560 72512 76162 80000", {V.PRESENT_WEATHER: 161, V.LOW_CLOUD_AMOUNT: 0}),
    (
        SHIP + "2016/ 22252 01012 22203",
        {
            V.DEW_POINT_2M: 289.15,
            V.SURFACE_TEMPERATURE: 271.95,
            V.SHIP_DIRECTION: 225,
            V.SHIP_SPEED: 8 * KNOT,
            V.WAVE_PERIOD: 22,
            V.WAVE_HEIGHT: 1.5,
        },
    ),
    (SHIP + "22200 10603 20402 70016 ICE 12345", {V.WAVE_PERIOD: 6, V.WAVE_HEIGHT: 1.6}),
    (
        BUOY + "11119 02510 11123 40178 22219 00145 10805 20081 21026 33311 20000",
        {
            V.WIND_SPEED: 10,
            V.T2M: 260.85,
            S.SEA_LEVEL_PRESSURE: 101780,
            V.SURFACE_TEMPERATURE: 287.65,
            V.WAVE_PERIOD: 8.1,
            V.WAVE_HEIGHT: 2.6,
        },
    ),
    (
        METAR + "27010G20KT 1 1/2SM M01/M04 A2992",
        {V.WIND_SPEED: 10 * KNOT, V.T2M: 272.15, V.VISIBILITY: 2414.016, S.ALTIMETER: 101320.76},
    ),
    (
        METAR + "VRB02MPS CAVOK 05/ Q0998",
        {V.WIND_SPEED: 2, V.DEW_POINT_2M: None, S.ALTIMETER: 99800},
    ),
    (METAR + "00000KT 20KM ///// 16/12 Q1014", {V.T2M: 289.15, V.VISIBILITY: 20000}),
    (METAR + "/////KT 05/01 TEMPO 25030KT 0800", {V.WIND_SPEED: None, V.VISIBILITY: None}),
    (
        METAR + "M01/M04 A3100 RMK SLP552 T10061039 56012 LAST SPECI",
        {V.T2M: 272.55, S.SEA_LEVEL_PRESSURE: 105520, V.PRESSURE_TENDENCY: -120},
    ),
    (METAR + "10/04 A2820 RMK SLP552 T02500040", {V.T2M: 283.15, S.SEA_LEVEL_PRESSURE: 95520}),
]


@pytest.mark.parametrize(("text", "expected"), CASES)
def test_groups(text, expected):
    values = parsed(text)[1].values
    for name, value in expected.items():
        found = values.get(name, float("nan"))
        assert isnan(found) if value is None else found == pytest.approx(value), name


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (SHIP, (45, -30)),
        ("BBXX DBLK 15124 99123 31456 41497 82510", (-12.3, 145.6)),
        ("ZZYY 62501 15014 1150/ 54512/ 03045/", (-45.12, -30.45)),
        ("OOXX MOBI1 15121 99471 10112 18271 10005 46/// /1805", (47.1, 11.2, 304.8)),
    ],
)
def test_positions(text, place):
    head = parsed(text)[0]
    assert (head.latitude, head.longitude, head.altitude)[: len(place)] == pytest.approx(place)


@pytest.mark.parametrize(
    "text",
    [
        "AAXX 15108 01/92 92514 11028",
        LAND + "32560 10120 20100 39987",
        LAND + "10384 9256",
        LAND,
        "BBXX DBLK 15124 99950 70300 41497 82510",
        "BBXX DBLK 15124 99450 20300 41497 82510",
        "METAR KDEN 27010KT 05/01",
        "ZZYY 62501 15134 1150/ 745123 030456",
    ],
)
def test_a_bad_beginning_refuses_the_report(text):
    with pytest.raises(BadReportError):
        parsed(text)


def test_a_station_may_have_the_figures_of_the_date():
    head, _ = parsed("AAXX 03044 03044 32560 72512")
    assert (head.identity, head.day, head.hour) == ("03044", 3, 4)


def test_a_buoys_verdict_is_for_the_group_that_it_names():
    assert parsed(BUOY + "11142 02510 10123 40178")[1].doubts == {V.T2M: 3}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (LAND + "32560 72512 10100 20050\n10385 32560 72512 10110 20050", ["10384", "10385"]),
        (METAR + "27010KT RMK NEXT 151300Z\nEDDI 151150Z 00000KT", ["KDEN", "EDDI"]),
        (SHIP + "10100\nDBBH 15124 99451 70301 41497 82510", ["DBLK", "DBBH"]),
    ],
)
def test_reports_are_found_without_their_end_marks(text, names):
    assert [report.groups[0] for report in reports_in(text.encode(), "")] == names
