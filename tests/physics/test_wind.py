import numpy as np
import pytest

from obstream.physics.wind import wind_components

NAN = np.nan


@pytest.mark.parametrize(
    ("direction", "speed", "u", "v"),
    [
        (360, 10, 0, -10), (90, 10, -10, 0), (180, 10, 0, 10), (270, 10, 10, 0),
        (225, 10, 7.0711, 7.0711), (30, 2, -1, -1.7321),
        (0, 0, 0, 0), (NAN, 0, 0, 0),  # calm
        (0, 3, NAN, NAN), (361, 3, NAN, NAN), (90, NAN, NAN, NAN), (90, -1, NAN, NAN),
    ],
)  # fmt: skip
def test_components(direction, speed, u, v):
    found = wind_components(np.array(direction), np.array(speed))
    assert found == pytest.approx((u, v), abs=1e-4, nan_ok=True)
