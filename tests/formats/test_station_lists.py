"""Published station lists, faulty rows, and columns whose heading leaves their meaning open."""

import math
import random

import pytest

from obstream.config import Settings
from obstream.errors import UsageError
from obstream.formats.stations import read_stations
from obstream.handlers.lists import current_lists
from obstream.model.batch import Reports
from obstream.model.codes import CodeType
from tests.robustness import targets
from tests.support.station_lists import PUBLISHED


@pytest.fixture
def read(tmp_path):
    def stations(text):
        (tmp_path / "list").write_text(text)
        return read_stations(tmp_path / "list")

    return stations


@pytest.mark.parametrize("saved", [str, str.lower, lambda text: f"Austria 2024\n\n{text}\n# end\n"])
@pytest.mark.parametrize("form", PUBLISHED)
def test_published_forms(read, form, saved):
    vienna, innsbruck = read(saved(PUBLISHED[form]))
    assert (vienna.icao, innsbruck.icao) == ("LOWW", "LOWI")
    assert vienna.surface + innsbruck.surface == (() if "airports" in form else ("11036", "11120"))
    assert vienna[4:6] + innsbruck[4:6] == pytest.approx((48.11, 16.57, 47.26, 11.35))
    assert (vienna.elevation, innsbruck.elevation) == pytest.approx((183, 581), abs=0.2)


def test_noaas_list_has_a_place_for_soundings(read):
    surface, launch = read("----;11;035;Wien;;Austria;6;48-15N;016-21E;48-18N;016-24E;203;200;P\n")
    assert surface[:7] == (("11035",), (), (), "", 48.25, 16.35, 203)
    assert launch[:7] == ((), ("11035",), (), "", 48.3, 16.4, 200)


@pytest.mark.parametrize("cell", ["10,384", "10 384", "1.0384E+04", "10384.0", "\uff110384"])
def test_a_number_as_a_spreadsheet_formats_it(read, cell):
    assert read(f"wmo;lat;lon\n{cell};52;13\n")[0].surface == ("10384",)


def test_six_figures_that_have_lost_their_zero(read):
    (station,) = read("ENJA      10010 JAN MAYEN                        -- NO  7093   -867     9\n")
    assert station.surface == ("01001",)


@pytest.mark.parametrize(
    ("rows", "numbers"),
    [
        ("10384,52.5,13.4\n3772,51.5,-0.5\n", ["10384", "03772"]),
        ("1,52.5,13.4\n2,51.5,-0.5\n", []),
        ("3772,33.4,-112\n", []),
        ("1048,51.1,13.8\n2014,52.5,9.7\n10510,50.6,7\n", []),  # national; one suits by chance
    ],
)
@pytest.mark.parametrize("heading", ["id", "station", "station_id", "ident"])
def test_a_number_is_wmos_only_where_the_positions_confirm_it(read, caplog, heading, rows, numbers):
    assert [station.surface[0] for station in read(f"{heading},lat,lon\n{rows}")] == numbers
    assert ("not taken for WMO numbers" in caplog.text) == (not numbers)


@pytest.mark.parametrize(
    ("text", "heights", "doubt"),
    [
        ("icao,lat,lon,elev\nKDEN,39.86,-104.67,1655", [1655], ""),
        ("icao,lat,lon,elev\nKDEN,39.86,-104.67,5430", [1655], "read as feet"),
        ("wmo,lat,lon,elev\n72565,39.86,-104.67,5430", [1655], "read as feet"),
        ("icao,lat,lon,elev\nSLLP,-16.51,-68.19,13355", [4071], "read as feet"),
        ("icao,lat,lon,ElevationFeet\nXXXX,45,-40,1000", [305], ""),
        ("icao,lat,lon,alt_m\nKDEN,39.86,-104.67,5430", [5430], ""),
        ("icao,lat,lon,elev\nXXXX,45,-40,1000", [math.nan], "stations.height_unit"),
        ("wmo,lat,lon,height\n72999,41,-101,3000", [math.nan], "nothing shows"),
        ("wmo,lat,lon,height\n72999,41,-101,30", [math.nan], "nothing shows"),
        ("id,lat,lon,elevation\n72999,41,-101,3000", [math.nan], "nothing shows"),
        ("icao,iata,lat,lon,elevation\nXXXX,XXX,45,-40,1000", [math.nan], "nothing shows"),
        ("icao,iata,subd,tz,lat,lon,elevation\nXXXX,,,,45,-40,1000", [305], ""),
        ("icao,lat,lon,elev\nXXXX,45,-40,1000 m", [1000], ""),
        ("icao,lat,lon,elev\nKJFK,40.64,-73.78,13", [4], "read as feet"),
        ("icao,lat,lon,elev\nEGLL,51.48,-0.45,24\nXXXX,45,-40,1000", [24, 1000], ""),
        ("icao,latitude,longitude,elevation\nXXXX,45,-40,1000", [1000], ""),
        ("name,wmo,lat,lon,elevation\nPlain,72999,41,-101,900", [900], ""),
        ("icao,latitude,longitude,elevation\nKDEN,39.86,-104.67,5430", [1655], "read as feet"),
        (
            "icao,lat,lon,elev\nKDEN,39.86,-104.67,5430\nLOWI,47.26,11.35,581",
            [math.nan, 581],
            "one unit",
        ),
    ],
)
def test_the_unit_of_heights(read, caplog, text, heights, doubt):
    assert [s.elevation for s in read(text)] == pytest.approx(heights, abs=0.5, nan_ok=True)
    assert doubt in caplog.text if doubt else not caplog.text


def test_a_barometer_alone_has_the_unit_of_the_list(read):
    rows = "KDEN,39.86,-104.67,5430,\nXXXX,45,-40,,1000\n"
    assert read(f"icao,lat,lon,elevation,barometer_height\n{rows}")[1].barometer == 304.8


def test_a_setting_gives_the_unit_that_a_heading_lacks(tmp_path):
    (tmp_path / "bare").write_text("icao,lat,lon,elev\nXXXX,45,-40,1000\n")
    (tmp_path / "stated").write_text("icao,lat,lon,elev (m)\nXXXY,46,-40,1000\n")
    for unit, height in ((None, math.nan), ("m", 1000), ("ft", 304.8)):
        settings = Settings(stations={"files": [f"{tmp_path}/*"], "height_unit": unit})
        reports = Reports(2, identity=[b"XXXX", b"XXXY"], code_type=CodeType.METAR)
        current_lists(settings).locate(reports)
        assert reports.altitude.tolist() == pytest.approx([height, 1000], nan_ok=True)


def test_a_national_wigos_identifier_does_not_confirm_a_number(read):
    (station,) = read("id,wigos,lat,lon\n13670,0-276-0-13670,51.5,6.7\n")
    assert (station.surface, station.wigos) == ((), ("0-276-0-13670",))


@pytest.mark.parametrize(
    "row",
    [
        "11518,50 06N,0015E,1",
        "11518,50,14,36x",
        "06730,46 33N,07 59E,3.576",
        "11518,50",
        '"11518,50,14,1',
        "1,2,3,4,5",
        "115.18?,50,14,1",
    ],
)
def test_a_faulty_row_is_skipped_with_a_warning(read, caplog, row):
    assert [s.surface for s in read(f"wmo,lat,lon,hha\n{row}\n10384,52,13,9\n")] == [("10384",)]
    assert "list:2: " in caplog.text
    with pytest.raises(UsageError, match="list:2: "):
        read(f"wmo,lat,lon,hha\n{row}\n")


@pytest.mark.parametrize("form", ["nsd_cccc", "gempak"])
def test_a_faulty_row_without_a_header(read, caplog, form):
    assert len(read(PUBLISHED[form] + "LOWS 11150 SALZBURG\n")) == 2
    assert "the row is skipped" in caplog.text


@pytest.mark.parametrize("form", PUBLISHED)
def test_a_mistyped_list_is_read_or_refused(form):
    draw, text = random.Random(19), PUBLISHED[form]
    for _ in range(60):
        at = draw.randrange(len(text))
        mistyped = text[:at] + draw.choice('\n ,;"-9X²') + text[at + draw.randrange(3) :]
        targets.stations(mistyped.encode())
