"""Worked by hand from IFS CY25R1, Part I, 2.2.1: (1 + 2 sin|2 latitude|) b days / 6."""

import numpy as np
import pytest

from obstream.physics.persistence import persistence_factor


@pytest.mark.parametrize(
    ("latitude", "day", "hours", "share"),
    [
        (45, 1, 24, 1), (-45, 183, 24, 1),  # winter: b = 2
        (45, 183, 24, 0.5), (-45, 1, -24, 0.5),  # summer: b = 1
        (0, 1, 24, 0.25), (15, 1, 24, 0.625), (90, 1, 3, 1 / 24), (45, 1, 0, 0),
    ],
)  # fmt: skip
def test_share(latitude, day, hours, share):
    found = persistence_factor(np.array(latitude), day, np.array(3600 * hours))
    assert found == pytest.approx(share, abs=1e-3)
