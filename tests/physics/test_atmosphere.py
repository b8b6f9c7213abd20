"""Against the tables of the ICAO standard atmosphere, by geopotential height."""

import numpy as np
import pytest

from obstream.physics.atmosphere import pressure_from_altimeter, standard_height, standard_pressure


@pytest.mark.parametrize(
    ("metres", "pascals"),
    [
        (-1000, 113929), (0, 101325), (1000, 89874.6), (5000, 54019.9), (10000, 26436.2),
        (11000, 22632.0), (15000, 12044.6), (20000, 5474.87), (25000, 2511.01),
        (32000, 868.014), (40000, 277.520), (47000, 110.906),
    ],
)  # fmt: skip
def test_table(metres, pascals):
    assert standard_pressure(metres) == pytest.approx(pascals, rel=1e-5)
    assert standard_height(pascals) == pytest.approx(metres, abs=0.1)


def test_heights_of_the_standard_levels():
    hectopascals = np.array([1000, 850, 700, 500, 300, 250, 200, 100, 50, 10])
    metres = [111, 1457, 3012, 5574, 9164, 10363, 11784, 16180, 20576, 31055]
    assert standard_height(100 * hectopascals) == pytest.approx(metres, abs=0.6)


def test_what_is_no_pressure_has_no_height():
    assert np.isnan(standard_height([0, -5, np.nan])).all()
    assert np.isnan(standard_pressure([np.nan])).all()


@pytest.mark.parametrize(("setting", "elevation"), [(101325, 0), (99000, 1655), (103500, -20)])
def test_altimeter_setting_by_the_smithsonian_formula(setting, elevation):
    n = 0.190263
    expected = (setting**n - 101325**n * 0.0065 * elevation / 288.15) ** (1 / n)
    found = pressure_from_altimeter(np.array([setting]), np.array([elevation]))
    assert found == pytest.approx([expected], abs=1)
