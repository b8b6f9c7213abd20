import numpy as np
import pytest

from obstream.physics.scatterometer import retrieve
from obstream.physics.scatterometer_models import CMOD4, CMOD5N

# Each model with its instrument's incidences at the inner and outer edge: fore, mid, aft.
INSTRUMENTS = {
    "ascat": (CMOD5N, (34, 25, 34), (64, 53, 64)),
    "ers": (CMOD4, (25, 18, 25), (57, 45.4, 57)),
}
each_instrument = pytest.mark.parametrize("name", INSTRUMENTS)


def simulated(name, count, noise, speeds=(4, 25)):
    model, inner, outer = INSTRUMENTS[name]
    random = np.random.default_rng(1)
    incidence = inner + random.random((count, 1)) * np.subtract(outer, inner)
    look = random.uniform(0, 360, (count, 1)) + np.array([45, 90, 135])
    speed, direction = random.uniform(*speeds, (count, 1)), random.uniform(0, 360, (count, 1))
    sigma = model.backscatter(speed, direction - look, incidence)
    sigma += 10 * np.log10(1 + noise * random.normal(size=sigma.shape))
    return speed, direction, (sigma, incidence, look, np.full(sigma.shape, 0.05))


def nearer_errors(name, *simulation):
    speed, direction, beams = simulated(name, *simulation)
    winds = retrieve(INSTRUMENTS[name][0], *beams)
    turn = np.abs((winds.direction - direction + 180) % 360 - 180)
    nearer = np.arange(len(turn)), np.nanargmin(turn, axis=1)
    return np.abs(winds.speed - speed)[nearer], turn[nearer]


def test_cmod5n_gives_the_check_values():
    speed, direction, incidence, expected = np.array(
        [
            (2, 0, 30, -18.213),
            (5, 90, 30, -15.027),
            (10, 0, 40, -12.947),
            (10, 90, 40, -17.952),
            (10, 180, 40, -13.718),
            (25, 45, 55, -11.728),
        ]
    ).T
    assert CMOD5N.backscatter(speed, direction, incidence) == pytest.approx(expected, abs=1e-3)


def test_cmod4_gives_a_worked_example():
    # At 40 degrees and 10 m/s, b0 is -14.451 dB, b1 0.0955, and b3 tanh(b2) 0.3270.
    found = CMOD4.backscatter(np.array(10.0), np.array([0, 90, 180]), np.array(40.0))
    assert found == pytest.approx([-12.002, -17.202, -13.004], abs=2e-3)


@each_instrument
def test_known_winds_come_back_through_five_per_cent_noise(name):
    speed_error, turn = nearer_errors(name, 4000, 0.05)
    assert np.median(speed_error) < 0.4
    assert np.median(turn) < 4
    assert np.mean((speed_error < 2) & (turn < 20)) >= 0.9


@each_instrument
def test_without_noise_the_table_costs_little_even_in_light_wind(name):
    speed_error, turn = nearer_errors(name, 2000, 0, (2, 25))
    assert np.percentile(speed_error, 99) < 0.05
    assert np.percentile(turn, 99) < 1


@each_instrument
def test_the_first_wind_is_the_minimum_of_equation_10_1(name):
    model = INSTRUMENTS[name][0]
    sigma, incidence, look, noise = simulated(name, 12, 0.1)[2]
    winds = retrieve(model, sigma, incidence, look, noise)

    def misfit(cell, speed, direction):
        modelled = model.backscatter(speed, direction - look[cell], incidence[cell])
        ours, theirs = 10 ** (sigma[cell] / 16), 10 ** (modelled / 16)
        return ((ours - theirs) ** 2).sum(axis=-1) / theirs.sum(axis=-1) ** 2

    grid = np.arange(2, 40, 0.1)[:, None, None], np.arange(360)[:, None]
    for cell in range(len(sigma)):
        found = misfit(cell, winds.speed[cell, 0], winds.direction[cell, 0])
        assert found <= misfit(cell, *grid).min() * 1.05 + 1e-6
    assert not (winds.distance[:, 0] > winds.distance[:, 1]).any()


def test_a_cell_is_the_same_to_the_bit_in_any_batch():
    beams = simulated("ascat", 301, 0.05)[2]
    whole = retrieve(CMOD5N, *beams)
    for rows in np.split(np.random.default_rng(2).permutation(301), [1, 4, 21, 100]):
        part = retrieve(CMOD5N, *(values[rows] for values in beams))
        assert [values.tobytes() for values in part] == [v[rows].tobytes() for v in whole]


@each_instrument
def test_any_coded_value_gives_a_wind_in_range_or_none(name):
    model, random = INSTRUMENTS[name][0], np.random.default_rng(3)
    ranges = ((-50, 32), (10, 70), (0, 655), (0, 1))
    sigma, incidence, look, noise = (random.uniform(*span, (3000, 3)) for span in ranges)
    sigma[0, 1], incidence[1] = np.nan, model.incidences[1]
    winds = retrieve(model, sigma, incidence, look, noise)
    possible = model.covers(incidence).all(axis=1) & np.isfinite(sigma).all(axis=1)
    assert np.isnan(winds.speed[~possible]).all()
    assert ((winds.speed[possible, 0] > 0.19) & (winds.speed[possible, 0] < 50.01)).all()
