"""Worked by hand from Buys Ballot's law: in the north, low pressure is left of the wind."""

import numpy as np
import pytest

from obstream.physics.tendency import motion_tendency

# At 30 degrees: f 7.292e-5 /s, density 1.2, geostrophic wind 12.5 m/s, and 54 km sailed in 3 h.
ACROSS_PA = 59.07


@pytest.mark.parametrize(
    ("wind", "motion", "latitude", "angle", "share"),
    [
        ((10, 0), (0, 5), 30, 0, -1),
        ((10, 0), (0, 5), -30, 0, 1),
        ((0, 10), (5, 0), 30, 0, 1),
        ((10, 0), (5, 0), 30, 0, 0),
        ((10, 0), (0, 5), 0, 30, 0),
        # Friction turns the wind towards low pressure, in either hemisphere.
        ((10, 0), (5, 0), 30, 30, -0.5),
        ((0, 10), (0, 5), -30, 30, -0.5),
    ],
)
def test_a_ship_that_crosses_the_isobars(wind, motion, latitude, angle, share):
    found = motion_tendency(
        wind,
        motion,
        np.array(latitude),
        turning_angle=angle,
        geostrophic_ratio=1.25,
        air_density=1.2,
    )
    assert found == pytest.approx(share * ACROSS_PA, abs=0.01)
