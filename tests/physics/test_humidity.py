"""Against tabulated saturation pressures, which the Tetens form meets within a few per mille."""

import numpy as np
import pytest

from obstream.physics import humidity


def kelvin(*celsius):
    return np.array(celsius) + 273.15


@pytest.mark.parametrize(
    ("celsius", "pascals"),
    [
        *((0.01, 611.657), (10, 1228.2), (20, 2339.3), (30, 4247.0), (40, 7384.9)),
        *((-30, 38.01), (-40, 12.84), (-50, 3.938)),  # over ice
    ],
)
def test_saturation_pressure(celsius, pascals):
    assert humidity.saturation_pressure(kelvin(celsius)) == pytest.approx([pascals], rel=4e-3)


def test_supercooled_water():
    found = humidity.saturation_pressure(kelvin(-10, -20), over_water=True)
    assert found == pytest.approx([286.5, 125.5], rel=4e-3)


def test_the_mixed_phase_is_weighted_by_a_square():
    water = (13 / 23) ** 2
    expected = water * 286.5 + (1 - water) * 259.9
    assert humidity.saturation_pressure(kelvin(-10)) == pytest.approx([expected], rel=2e-3)


def test_relative_humidity():
    found = humidity.relative_humidity(kelvin(20, 30, 5), kelvin(10, 20, 5))
    assert found == pytest.approx([1228.2 / 2339.3, 2339.3 / 4247.0, 1], rel=2e-3)


@pytest.mark.parametrize(("relative", "pressure"), [(1, 101325), (0.5, 85000), (0, 50000)])
def test_specific_humidity_by_the_textbook_formula(relative, pressure):
    vapour = relative * 2339.3
    expected = 0.622 * vapour / (pressure - 0.378 * vapour)
    ratio = humidity.saturation_ratio(kelvin(20), np.array([pressure]))
    assert humidity.specific_humidity(relative, ratio) == pytest.approx([expected], rel=3e-3)
    assert humidity.relative_from_specific(expected, ratio) == pytest.approx([relative], rel=3e-3)


def test_the_slope_is_the_derivative():
    lower, upper = humidity.specific_humidity(np.array([0.599, 0.601]), np.array(0.03))
    slope = humidity.specific_humidity_slope(np.array(0.6), np.array(0.03))
    assert slope == pytest.approx((upper - lower) / 0.002)


@pytest.mark.filterwarnings("error")
def test_impossible_air_gives_nan():
    assert np.isnan(humidity.saturation_pressure(np.array([0, 32.19, -0.7, np.nan]))).all()
    assert np.isnan(humidity.saturation_ratio(kelvin(0, 0), np.array([0, -1]))).all()
    assert np.isnan(humidity.specific_humidity(np.array([9.0]), np.array([0.5]))).all()
    assert humidity.saturation_ratio(kelvin(40), np.array([1000])) == [0.5]
