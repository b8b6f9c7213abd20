"""Derived variables, errors and the tendency correction, by IFS CY25R1, Part I, chapter 2."""

from math import cos, exp, hypot, log, pi, radians, sin

import pytest

from obstream.model.codes import Variable as V
from tests.support.reports import ACTIVE, MISSING, PASSIVE, amdar, run, ship, synop, temp

FINAL, PRESCRIBED, PERSISTENCE = 14, 15, 17
G, EPSILON = 9.80665, 287.0597 / 461.5250
CORRECTING = "tendency_correction.enabled=true"


def saturation(kelvin, over_water=False):
    """F(T) of section 2.1.6, outside the range where water and ice are mixed."""
    a, c = (17.502, 32.19) if over_water or kelvin >= 273.16 else (22.587, -0.7)
    if over_water and kelvin < 273.16:
        a, c = 17.67, 29.65  # Bolton (1980)
    return 611.21 * EPSILON * exp(a * (kelvin - 273.16) / (kelvin - c))


@pytest.mark.parametrize(
    ("pressure", "kelvin", "dew_point", "error"),
    [(85000, 290, 280, 0.105), (40000, 238, 230, 0.18)],
)
def test_humidity_aloft(tmp_path, pressure, kelvin, dew_point, error):
    (report,) = run(tmp_path, [temp([(pressure, 0, kelvin)], {12103: dew_point})]).reports()
    relative, a = saturation(dew_point, True) / saturation(kelvin), saturation(kelvin) / pressure
    divisor = 1 - relative * (1 / EPSILON - 1) * a
    assert report.values(V.RELATIVE_HUMIDITY) == pytest.approx([relative])
    assert report.values(V.SPECIFIC_HUMIDITY) == pytest.approx([relative * a / divisor])
    assert report.values(V.RELATIVE_HUMIDITY, FINAL) == pytest.approx([error])
    assert report.values(V.SPECIFIC_HUMIDITY, FINAL) == pytest.approx([error * a / divisor**2])


def test_prescribed_humidity_errors(tmp_path):
    levels = [(85000, 0, 290.0), (70000, 0, 280.0), (30000, 0, 225.0)]
    feed = [synop({12103: 275.0}), temp(levels, {12103: [285.0, 250.0, 220.0]})]
    surface, sounding = run(tmp_path, feed, "errors.humidity.method=prescribed").reports()
    assert surface.values(V.RH2M) == pytest.approx([saturation(275) / saturation(280)])
    assert surface.values(V.RH2M, PRESCRIBED) == [0.13]
    assert sounding.values(V.RELATIVE_HUMIDITY, PRESCRIBED) == [0.17, 0.23, 0.28]


def test_an_aircraft_gets_a_pressure_and_wind_components(tmp_path):
    (report,) = run(tmp_path, [amdar({11001: 240, 11002: 40.0})]).reports()
    assert report.values(V.U) + report.values(V.V) == pytest.approx([34.641, 20], abs=1e-3)
    assert report.values(V.U, 9) == pytest.approx([26436], abs=3)  # the ICAO atmosphere at 10 km
    assert int(report.values(V.U, 6)[0]) >> 22 & 1
    assert report.values(V.U, PRESCRIBED) + report.values(V.TEMPERATURE, PRESCRIBED) == [4, 1.3]


def test_errors_are_linear_in_log_pressure_and_constant_beyond_the_table(tmp_path):
    levels = [(103000, 0, 280.0), (60000, 0, 260.0), (500, 0, 230.0)]
    (report,) = run(tmp_path, [temp(levels, {10009: [-100, 4200, 35000]})]).reports()
    share = log(700 / 600) / log(700 / 500)
    assert report.values(V.TEMPERATURE, PRESCRIBED) == pytest.approx([1.7, 1.3 - 0.1 * share, 2.5])
    heights = [4.3 * G, (5.2 + 3.2 * share) * G, 40 * G]
    assert report.values(V.GEOPOTENTIAL, PRESCRIBED) == pytest.approx(heights)


def test_a_variable_without_an_error_is_passive(tmp_path):
    (report,) = run(tmp_path, [synop({10051: 101000, 20001: 5000})]).reports()
    assert report.values(V.SURFACE_PRESSURE, PRESCRIBED) == pytest.approx([84], abs=0.1)
    assert report.values(V.SURFACE_PRESSURE, 5) == [ACTIVE]
    assert report.values(V.VISIBILITY, 5) + report.values(V.VISIBILITY, FINAL) == [PASSIVE, MISSING]


def test_the_tables_are_settings(tmp_path):
    result = run(tmp_path, [synop()], f"errors.temperature.synop={[0.5] * 15}")
    assert result.reports()[0].values(V.T2M, FINAL) == [0.5]


@pytest.mark.parametrize(("latitude", "hemisphere"), [(45, 1), (-45, -1), (10, 0.5)])
def test_persistence_and_final_errors(tmp_path, latitude, hemisphere):
    levels = [(70000, 0, 265.0), (25000, 0, 220.0), (20000, 0, 215.0)]
    (report,) = run(tmp_path, [temp(levels, {5001: latitude}, minutes=-120)]).reports()
    b = 1.5 + sin(2 * pi * 15 / 365.25 + pi / 2) * 0.5 * hemisphere
    errors = [most / 6 * (1 + 2 * sin(radians(abs(2 * latitude)))) * b / 12 for most in (6, 7, 8)]
    assert report.values(V.TEMPERATURE, PERSISTENCE) == pytest.approx(errors)
    final = list(map(hypot, errors, (1.3, 1.5, 1.5)))
    assert report.values(V.TEMPERATURE, FINAL) == pytest.approx(final)


# A ship that steams north at 10 m/s in a westerly of 10 m/s, at 45 degrees, in Pa per 3 h.
CROSSING = -2 * 0.7292e-4 * sin(radians(45)) * 1.25 * 1.1 * cos(radians(20)) * 10 * 10 * 10800
STEAMING = {1012: 360, 1013: 10, 11001: 270, 11002: 10.0}


@pytest.mark.parametrize(
    ("make", "values", "minutes", "change", "reduction"),
    [
        (synop, {10061: 300}, -120, 200, 4),
        (synop, {10061: 300}, 60, -100, 4),
        (synop, {}, 60, 0, 1),
        (ship, {10061: 300}, -120, 200, 2),
        (ship, {10061: 300, **STEAMING}, -120, (300 - CROSSING) * 2 / 3, 4),
    ],
)
def test_tendency_correction(tmp_path, make, values, minutes, change, reduction):
    feed = [make({10051: 101000} | values, minutes)]
    (plain,), (corrected,) = (
        run(tmp_path, feed).reports(),
        run(tmp_path, feed, CORRECTING).reports(),
    )
    assert plain.values(110) == [101000]
    assert corrected.values(110) == pytest.approx([101000 + change], abs=0.01)
    (before,), (after,) = plain.values(110, PERSISTENCE), corrected.values(110, PERSISTENCE)
    assert before / after == pytest.approx(reduction)
    assert bool(corrected.values(110, 3)[0]) == bool(change)


def test_a_winter_fog_is_within_the_limits(tmp_path):
    (report,) = run(tmp_path, [synop({12101: 248.15, 12103: 248.15})]).reports()
    # At -25 C water is saturated at 80.8 Pa and ice at 63.3 Pa.
    assert report.values(V.RH2M) == pytest.approx([80.8 / 63.3], rel=5e-3)
    assert report.values(V.RH2M, 5) == [ACTIVE]


@pytest.mark.parametrize(
    ("hpa", "kelvin", "dew_point", "kelvin_error", "metres"),
    [(850, 283, 278, 1.5, 4.4), (400, 238, 230, 1.2, 9.8)],
)
def test_the_temperature_and_pressure_terms_of_specific_humiditys_error(
    tmp_path, hpa, kelvin, dew_point, kelvin_error, metres
):
    """F2 to F5 of section 2.2.3. As printed they are up to 2 % off the derivatives here."""

    def error(*terms):
        feed = [temp([(100 * hpa, 0, kelvin)], {12103: dew_point})]
        switches = (f"errors.humidity.{term}_term=true" for term in terms)
        (report,) = run(tmp_path, feed, *switches).reports()
        return report.values(V.SPECIFIC_HUMIDITY, PRESCRIBED)[0]

    pressure, k = 100 * hpa, 1 / EPSILON - 1
    relative, a = saturation(dew_point, True) / saturation(kelvin), saturation(kelvin) / pressure
    divisor = 1 - relative * k * a
    f2 = a / pressure * (divisor + a / EPSILON) / divisor**2
    factor, pole = (17.502, 32.19) if kelvin > 273.16 else (22.587, -0.7)
    f3 = a * factor * (273.16 - pole) / (kelvin - pole) ** 2 * (1 - k * a + relative * a * k)
    pascals = metres * G * pressure / (287.06 * kelvin)
    plain, warm, both = error(), error("temperature"), error("temperature", "pressure")
    assert warm - plain == pytest.approx(relative * kelvin_error * f3, rel=0.02)
    assert both - warm == pytest.approx(relative * pascals * f2, rel=0.02)
