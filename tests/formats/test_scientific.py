"""Reals in `%12.5E`, against Python's own formatting."""

import numpy as np

from obstream.formats.listings.fields import squeezed
from obstream.formats.scientific import scientific


def test_every_real_is_printed_as_python_prints_it():
    random = np.random.default_rng(0)
    figures, powers = random.integers(10**5, 10**6, 3000), random.integers(-110, 110, 3000)
    ties = np.array([float(f"{n}5e{power}") for n, power in zip(figures, powers, strict=True)])
    edges = [float(f"{n}e{power}") for n in (1, 9.999995, 9.9999999) for power in range(-105, 105)]
    near = np.concatenate([ties, edges, figures + 0.5, [0, 1.7e38, 5e-324]])
    any_bits = random.integers(0, 0x7FF0 << 48, 3000).view(float)
    values = np.concatenate([near, np.nextafter(near, 0), np.nextafter(near, np.inf), any_bits])
    values = np.concatenate([values, -values, random.normal(0, 300, 3000)])
    expected = "".join(f" {value:12.5E}" for value in values.tolist())
    assert squeezed(scientific(values))[0].tobytes().decode().split(" ") == expected.split(" ")


def test_no_values_print_nothing():
    assert not len(squeezed(scientific(np.empty(0)))[0])
