"""The sort and the matching, against NumPy's."""

import numpy as np
import pytest

from obstream.model.ordering import distinct, first_alike, order_by, shared

SIZES = (0, 1, 2, 12, 13, 100, 20_000)


def keys_of(size):
    rng = np.random.default_rng(size)
    return [
        rng.random(size) < 0.5,
        np.full(size, 7, np.int8),
        rng.integers(-3, 3, size, np.int16),
        rng.choice([-(2**63), -1, 0, 2**63 - 1], size),
        rng.integers(0, 2**64, size, np.uint64),
        rng.choice(np.array([0, 2**63, 2**64 - 1], np.uint64), size).astype(">u8"),
        1 << rng.integers(0, 63, size),
        np.arange(size)[::-1] // 2,
    ]


@pytest.mark.parametrize("size", SIZES)
def test_order_is_that_of_a_stable_sort(size):
    rng = np.random.default_rng(1)
    odd = rng.choice([-np.inf, -1.5, -0.0, 0.0, 5e-324, np.inf, np.nan, -np.nan], size)
    keys = [*keys_of(size), odd, rng.normal(size=size).astype(np.float32)]
    mixtures = [[keys[n] for n in rng.choice(len(keys), 3)] for _ in range(30)]
    for chosen in [*([key] for key in keys), *mixtures]:
        np.testing.assert_array_equal(order_by(*chosen), np.lexsort(chosen[::-1]))


@pytest.mark.parametrize("size", SIZES)
def test_equal_numbers_are_matched(size):
    for key in keys_of(size):
        _, first, inverse, count = np.unique(key, True, True, True)
        np.testing.assert_array_equal(first_alike(key), first[inverse])
        np.testing.assert_array_equal(shared(key), count[inverse] > 1)
        leads, which = distinct(key)
        np.testing.assert_array_equal(leads, np.sort(first))
        np.testing.assert_array_equal(leads[which], first[inverse])
