"""Zenith delays and occultations against the background, and what is derived from them."""

import math

import numpy as np
import pandas as pd
import pytest

from obstream.config import load_settings
from obstream.formats.cma.reader import CmaFile
from obstream.formats.grib_fields import Quantity as Q
from obstream.handlers.cutoff.background.cache import cache_of
from obstream.handlers.cutoff.background.departures import assign_departures
from obstream.handlers.cutoff.background.fields import Points
from obstream.handlers.cutoff.background.gnss import above_antennas
from obstream.model.batch import Batch, Data, Reports
from obstream.model.codes import Variable as V
from obstream.physics import refraction
from obstream.tools.rescreen import screen_product
from obstream.tools.station_monitor import monitor
from tests.support.decoded import column_of, decoded
from tests.support.grib import field, saved
from tests.support.real import DATA, needs_data
from tests.support.reports import CYCLE, elements, message, run, when

CYCLE_S, G, RD, KELVIN = int(CYCLE.timestamp()), 9.80665, 287.05, 260.0
EARTH, CURVATURE, GEOID = 6.371e6, 6.38e6, 45.0
SCALE = RD * KELVIN / G
LEVELS = (1000, 850, 700, 500, 400, 300, 200, 150, 100, 70, 50, 30, 20, 10)
# WGS 84's normal gravity at the equator, at 50 degrees and at the pole.
GRAVITY_AT = {0: 9.78033, 50: 9.81070, 90: 9.83218}


def isothermal(levels=LEVELS, moisture=0.0):
    ground = {"sp": 101000, "orog": 0, "2t": KELVIN, "2d": 180}
    messages = [field(name, value) for name, value in ground.items()]
    for hpa in levels:
        aloft = {"t": KELVIN, "gh": SCALE * math.log(1010 / hpa), "q": moisture}
        messages += [field(name, v, hpa) for name, v in aloft.items() if v is not None]
    return messages


@pytest.fixture(scope="module")
def background(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("isothermal") / "fg", *isothermal())


def pressure_at(height, latitude=50):
    return 101000 * np.exp(-GRAVITY_AT[latitude] * height / (1 + height / EARTH) / (RD * KELVIN))


def refractivity_at(height, latitude=50):
    return 0.776 * pressure_at(height, latitude) / KELVIN


def delay_at(height):
    """Refractivity times its scale height, to the first order in that over the Earth's radius."""
    scale = RD * KELVIN / GRAVITY_AT[50] * (1 + height / EARTH) ** 2
    return 1e-6 * refractivity_at(height) * scale * (1 + 2 * scale / EARTH)


def bending_at(impact_height, latitude=50):
    """The Abel transform of air that is exponential in r, by Lagrange's series in n·r."""
    height, impact = impact_height - GEOID, CURVATURE + impact_height
    scale = RD * KELVIN / GRAVITY_AT[latitude] * (1 + height / EARTH) ** 2
    excess = 1e-6 * refractivity_at(height, latitude)
    terms = (
        k ** (k - 0.5) / math.factorial(k) * (excess * impact / scale) ** (k - 1)
        for k in range(1, 25)
    )
    return excess * np.sqrt(2 * np.pi * impact / scale) * sum(terms)


def guesses(setting, variable, levels, altitude=GEOID):
    levels = np.array(levels, float) + CURVATURE * (variable == V.BENDING_ANGLE)
    data = Data(len(levels), variable=variable, value=0, level=levels, second_level=CURVATURE)
    place = {"latitude": 50, "longitude": 10, "altitude": altitude}
    batch = Batch(Reports(1, time=CYCLE_S, count=len(data), **place), data)
    assign_departures(batch, cache_of(load_settings(None, [setting])).latest(CYCLE_S))
    return -batch.data.first_guess_departure


def columns(latitude=50, vapour=0.0):
    pressure = 100.0 * np.array(LEVELS)
    air = [
        SCALE * np.log(101000 / pressure),
        pressure,
        KELVIN + 0 * pressure,
        vapour + 0 * pressure,
    ]
    return refraction.Columns(np.transpose(air)[None], np.array([latitude]))


@pytest.mark.parametrize("antenna", [-300, 0, 20, 1400])
def test_the_delay_of_an_isothermal_atmosphere(background, antenna):
    guess = guesses(background, V.ZENITH_DELAY, [antenna], antenna)
    assert guess == pytest.approx([delay_at(antenna)], rel=3e-4)


def test_the_wet_delay_of_exponential_vapour():
    dry = columns()
    moist = columns(vapour=200 * np.exp(-dry.air[0, :, 0] / 2000))
    _, wet, water = refraction.zenith_delays(moist, np.array([500.0]), np.zeros(1))[:, 0]
    column = 200 * math.exp(-500 / 2000) * 2000
    assert wet == pytest.approx(1e-6 * (0.221 + 3739 / KELVIN) / KELVIN * column, rel=1e-3)
    assert water == pytest.approx(column / (461.5 * KELVIN), rel=1e-3)


def test_an_occultation_of_an_isothermal_atmosphere(background):
    heights = np.arange(2500, 27000, 700.0)
    bending, local = (guesses(background, v, heights) for v in (V.BENDING_ANGLE, V.REFRACTIVITY))
    assert bending == pytest.approx(bending_at(heights), rel=3e-3)
    assert local == pytest.approx(refractivity_at(heights), rel=2e-4)


def test_hybrid_levels_give_the_same(tmp_path):
    faces = [0.0, *np.geomspace(0.005, 0.99, 15), 1.0]
    keys = {"PVPresent": 1, "pv": [0.0] * len(faces) + faces, "typeOfLevel": "hybrid"}
    given = [("lnsp", math.log(101000), 1), ("z", 0, 1)]
    given += [(n, v, k) for k in range(1, len(faces)) for n, v in (("t", KELVIN), ("q", 0))]
    setting = saved(tmp_path / "fg", *(field(n, v, **keys, level=k) for n, v, k in given))
    assert guesses(setting, V.ZENITH_DELAY, [10], 10) == pytest.approx([delay_at(10)], rel=3e-4)
    heights = np.array([3000, 15000, 30000.0])
    assert guesses(setting, V.BENDING_ANGLE, heights) == pytest.approx(
        bending_at(heights), rel=3e-3
    )


@pytest.mark.parametrize("latitude", [0, 90])
def test_heights_are_geometric_at_any_latitude(latitude):
    height, column = np.array([25000.0]), np.zeros(1, int)
    local = refraction.refractivities(columns(latitude), column, height)
    assert local == pytest.approx(refractivity_at(height, latitude), rel=2e-4)
    sea_level = np.array([CURVATURE + GEOID])
    angle = refraction.bending_angles(columns(latitude), column, CURVATURE + height, sea_level)
    assert angle == pytest.approx(bending_at(height, latitude), rel=3e-3)


def test_no_ray_is_traced_in_or_under_a_duct():
    # 30 hPa of vapour at 850 hPa and none at 700 hPa: the gradient is -135 N-units a kilometre.
    ducted = columns(vapour=3000.0 * (np.array(LEVELS) >= 850))
    impact = CURVATURE + np.array([3000, 3900, 4500.0])
    angle = refraction.bending_angles(
        ducted, np.zeros(3, int), impact, np.array([CURVATURE + GEOID])
    )
    assert angle == pytest.approx([np.nan, np.nan, bending_at(4500)], rel=3e-3, nan_ok=True)


def test_what_the_column_does_not_reach_has_no_first_guess(background):
    assert np.isnan(guesses(background, V.BENDING_ANGLE, [1000, 32000, 50000, np.nan])).all()
    assert np.isnan(guesses(background, V.BENDING_ANGLE, [9000], altitude=np.nan)).all()
    assert np.isnan(guesses(background, V.REFRACTIVITY, [-100, 36000, np.nan])).all()
    for antenna in (-1600, 1600, np.nan):
        assert np.isnan(guesses(background, V.ZENITH_DELAY, [antenna], antenna)).all()


@pytest.mark.parametrize(
    ("given", "served"),
    [
        ({"levels": LEVELS[:4]}, [False, True, False]),
        ({"levels": LEVELS[:7]}, [True, True, False]),
        ({"levels": (1000, 500, 250, 100, 50)}, [False, False, False]),
        ({"moisture": None}, [False, False, False]),
    ],
)
def test_a_shallow_coarse_or_dry_background_is_not_judged_by(tmp_path, given, served):
    setting = saved(tmp_path / "fg", *isothermal(**given))
    variables = (V.ZENITH_DELAY, V.REFRACTIVITY, V.BENDING_ANGLE)
    assert [np.isfinite(guesses(setting, v, [4000])[0]) for v in variables] == served


@needs_data
def test_the_gfs_file_gives_saastamoinens_delay_and_its_own_water():
    path, valid_s = DATA / "grib/gfs.t12z.pgrbf120.2p5deg.grib2", 1295092800
    fields = cache_of(load_settings(None, [f'background.files=["{path}"]'])).latest(valid_s)
    north, east = (
        a.ravel() for a in np.meshgrid(np.arange(-90, 91, 5.0), np.arange(-180, 180, 5.0))
    )
    reports = Reports(len(north), latitude=north, longitude=east, time=valid_s, count=1)
    points = Points.of(reports)
    reports.altitude = fields.surface(Q.OROGRAPHY, points)
    dry, _, water = above_antennas(Batch(reports, Data(len(north))), np.arange(len(north)), fields)
    gravity = 1 - 0.00266 * np.cos(np.radians(2 * north)) - 0.00028 * reports.altitude / 1000
    hpa = fields.surface(Q.SURFACE_PRESSURE, points) / 100
    assert dry == pytest.approx(0.0022768 * hpa / gravity, abs=0.003)
    assert np.sqrt(np.mean((water - fields.surface(Q.WATER_VAPOUR, points)) ** 2)) < 0.3


def delay(name, value, height=100, minutes=0, weather=None):
    place = {5001: 50.0, 6001: 10.0, 7001: height, **when(minutes)}
    return message([307022], {1015: name, **place, 7021: 90.0, 15031: value, **(weather or {})})


def occultation(factors):
    """Rays from 12 km up, each with a refractivity, that are these multiples of the truth."""
    head = [(1007, 3), *when().items(), (33039, 0), (5001, 50.0), (6001, 10.0)]
    head += [(10035, CURVATURE), (10036, GEOID)]
    levels = []
    for place, factor in enumerate(factors):
        height = 12000 + 2000 * place
        head += [(5001, 50.0), (6001, 10 + place / 8), (2121, 0), (7040, CURVATURE + height)]
        head += [(15037, factor * bending_at(height)), (33007, 100)]
        levels += [(7007, height), (15036, factor * refractivity_at(height))]
    return elements(*head, *levels, category=3)


def product_of(folder, feed, *overrides):
    formats = 'output.formats=["cma", "parquet", "feedback", "listings", "html", "obsoul"]'
    return run(folder, feed, formats, *overrides).ecma().parent


def table_of(product, variable):
    table = pd.concat(map(pd.read_parquet, sorted(product.glob("*.parquet"))))
    table = table.astype({"identity": str})
    return table[table.variable == variable].sort_values(["identity", "time", "level"])


@pytest.mark.parametrize("method", ["aladin", "nmc", "cosmo"])
def test_gross_errors_are_rejected_at_the_cutoff_and_by_screen(tmp_path, background, method):
    (tmp_path / "bias.csv").write_text("station,variable,bias\nCCCC-METO,zenith_delay,0.15\n")
    offsets = {"AAAA": 0.01, "BBBB": 0.15, "CCCC": 0.15}
    feed = [delay(f"{site}-METO", delay_at(100) + offset) for site, offset in offsets.items()]
    feed += [delay("DDDD-METO", delay_at(900), 900), occultation([1.01, 1.3, 0.99])]
    checks = [background, f"screening.method='{method}'", f"bias.files=['{tmp_path}/bias.csv']"]
    direct, later = product_of(tmp_path, feed, *checks), product_of(tmp_path, feed)
    screen_product(later, None, load_settings(None, checks))
    for product in (direct, later):
        delays = table_of(product, "zenith_delay")
        assert delays.first_guess_departure.tolist() == pytest.approx([0.01, 0.15, 0, 0], abs=1e-3)
        assert delays.status.tolist() == ["active", "rejected", "active", "rejected"]
        for variable in ("bending_angle", "refractivity"):
            rays = table_of(product, variable)
            factors = rays.value / (rays.value - rays.first_guess_departure)
            assert factors.tolist() == pytest.approx([1.01, 1.3, 0.99], abs=4e-3)
            assert rays.status.tolist() == ["active", "rejected", "active"]
    for name in ("ECMA.conv", "ECMA.gnssro"):
        assert (later / name).read_bytes() == (direct / name).read_bytes()
    series = monitor(direct.parents[1], load_settings()).series
    assert sum(s.variable == V.ZENITH_DELAY for s in series) == 4
    # 12 to 16 km are 194 to 103 hPa in the standard atmosphere.
    layers = [s.hpa for s in series if s.variable == V.BENDING_ANGLE]
    assert layers
    assert all(bottom > 103 and top < 194 for bottom, top in layers)


def test_cosmos_example_of_processing_centres(tmp_path):
    """Figure 6.3: of COMO's reports BKG's is active at 0.5 h, and SGN's at 0.75 h."""
    sent = {30: ("METO", "ROB_", "ASI_", "SGN_", "SGN1", "BKG_"), 45: ("SGN1", "SGN_")}
    feed = [delay(f"COMO-{c}", 2.2734, minutes=m) for m, centres in sent.items() for c in centres]
    feed.append(delay("ZIMM-ROB_", 2.2, minutes=30))

    def active(*overrides):
        table = table_of(product_of(tmp_path, feed, 'cycle.slot="15m"', *overrides), "zenith_delay")
        return table[table.status == "active"].identity.tolist()

    assert active('gnss.centres=["BKG", "sgn_"]') == ["COMO-BKG_", "COMO-SGN_", "ZIMM-ROB_"]
    assert active() == ["COMO-ASI_", "COMO-SGN_", "ZIMM-ROB_"]
    assert len(active("gnss.one_centre=false")) == len(feed)


@pytest.mark.parametrize(("wet", "water"), [(0.1, 15.8), (0.0135, 2.13), (0.012, None)])
def test_water_vapour_from_the_stations_weather_is_at_least_cosmos_2_mm(wet, water):
    """At 288 K a millimetre of water delays the signal by 6.32 mm."""
    dry = 0.0022768 * 1000 / (1 + 0.00266 * 0.17365 - 0.000028)
    sent = delay("COMO-BKG_", dry + wet, weather={10004: 100000, 12001: 288.0})
    batch = decoded(sent, "gnss.water_vapour=true")
    assert column_of(batch, V.WATER_VAPOUR) == [water and pytest.approx(water, rel=5e-3)]
    assert column_of(batch, V.WATER_VAPOUR, "status") == [2]
    assert column_of(decoded(sent), V.WATER_VAPOUR) == []


def test_water_vapour_from_the_models_pressure(tmp_path):
    background = saved(tmp_path / "fg", *isothermal(moisture=0.001))
    feed = [delay("AAAA-METO", delay_at(1000 / 3) + 0.07, 333), delay("BBBB-METO", 2.9)]
    direct = product_of(tmp_path, feed, "gnss.water_vapour=true", background)
    later = product_of(tmp_path, feed, "gnss.water_vapour=true")
    assert table_of(later, "water_vapour").value.isna().all()
    screen_product(later, None, load_settings(None, [background]))
    assert (later / "ECMA.conv").read_bytes() == (direct / "ECMA.conv").read_bytes()
    water = table_of(direct, "water_vapour")
    expected = 0.07 / (1e-6 * 461.5 * (0.221 + 3739 / KELVIN))
    assert water.value.tolist() == pytest.approx([expected, np.nan], rel=0.01, nan_ok=True)
    in_model = 0.001 * pressure_at(333) / G
    assert water.first_guess_departure.iloc[0] == pytest.approx(expected - in_model, abs=0.15)
    # COSMO, 6.1.2 and 6.1.7: it stands for the zonal wind, in mm and in hundredths of a mm.
    line = next(row for row in (direct / "YUOBSDR").read_text().splitlines() if "AAAA" in row)
    assert float(line.split()[2].removesuffix("p")) == pytest.approx(expected, abs=0.15)
    lines = (direct / "YUVERIF").read_text().splitlines()
    at = next(n for n, row in enumerate(lines) if row.split()[5:6] == ["333"])  # by its altitude
    body, increment = lines[at + 1 : at + 3]
    assert int(body.split()[0]) == pytest.approx(100 * expected, abs=15)
    assert int(increment) == pytest.approx(100 * (expected - in_model), abs=15)


BANDS = """station,variable,bottom_km,top_km,relative_bias,bias
3,bending_angle,,14,0.1,
3,bending_angle,14,16,,0.0005
3,refractivity,14,,-0.1,
4,refractivity,,,0.05,
"""


def test_occultations_are_corrected_by_satellite_and_band(tmp_path, background):
    (tmp_path / "bias.csv").write_text(BANDS)
    feed, chosen = [occultation([1.1, 0.9, 0.9])], [background, f"bias.files='{tmp_path}/bias.csv'"]
    direct, later = product_of(tmp_path, feed, *chosen), product_of(tmp_path, feed, background)
    uncorrected = (later / "ECMA.gnssro").read_bytes()
    assert table_of(later, "refractivity").status.tolist() == ["rejected"] * 3
    screen_product(later, None, load_settings(None, chosen))
    assert (later / "ECMA.gnssro").read_bytes() == (direct / "ECMA.gnssro").read_bytes()
    angles = [0.1 * bending_at(12000), 0.0005, np.nan]
    for product in (direct, later):
        rays, local = (table_of(product, name) for name in ("bending_angle", "refractivity"))
        assert rays.bias.tolist() == pytest.approx(angles, rel=1e-4, nan_ok=True)
        assert abs(rays.first_guess_departure.iloc[0]) < 0.003 * bending_at(12000)
        truth = refractivity_at(np.array([np.nan, 14000, 16000]))
        assert local.bias.to_numpy() == pytest.approx(-0.1 * truth, rel=1e-4, nan_ok=True)
        assert local.status.tolist() == ["rejected", "active", "active"]
        assert local.first_guess_error.iloc[1] == pytest.approx(0.007 * truth[1], rel=1e-3)
    data = CmaFile(direct / "ECMA.gnssro").batch().data
    assert data.bias == pytest.approx(angles, rel=1e-4, nan_ok=True)
    assert (data.second_level.tolist(), np.isnan(data.time_shift).all()) == ([CURVATURE] * 3, True)
    screen_product(later, None, load_settings(None, [background]))
    assert (later / "ECMA.gnssro").read_bytes() == uncorrected


def test_the_monitor_measures_the_relative_bias_that_corrects_an_occultation(tmp_path, background):
    feed = [occultation([1.02, 1.02, 0.97])]
    findings = monitor(product_of(tmp_path, feed, background).parents[1], load_settings())
    assert {(s.sender.station, s.variable, s.layer, s.unit): s.bias for s in findings.series} == {
        ("3", variable, band, "fraction"): pytest.approx(bias, abs=0.003)
        for variable in (V.BENDING_ANGLE, V.REFRACTIVITY)
        for band, bias in (("10-15 km", 0.02), ("15-20 km", -0.03))
    }
    # ICAO's pressures at 10 and 15 km, for a blacklist's rule.
    assert findings.series[0].hpa == pytest.approx((264.36, 120.45), abs=0.01)
    rows = [
        f"3,{V(s.variable).name},{s.layer[:-3].replace('-', ',')},{s.bias}" for s in findings.series
    ]
    table = tmp_path / "bias.csv"
    table.write_text("\n".join(["station,variable,bottom_km,top_km,relative_bias", *rows]))
    corrected = product_of(tmp_path, feed, background, f"bias.files='{table}'")
    left = monitor(corrected.parents[1], load_settings())
    assert ([s.bias for s in left.series], left.notes) == (pytest.approx([0] * 4, abs=1e-6), [])
    plain = monitor(run(tmp_path, feed, background).ecma().parents[2], load_settings())
    assert ({s.variable for s in plain.series}, len(plain.notes)) == ({V.BENDING_ANGLE}, 1)
