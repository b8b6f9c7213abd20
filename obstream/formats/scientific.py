"""Prints a column of reals exactly as C's `%12.5E` does, as a field of `listings.fields`."""

import numpy as np

from obstream.formats.listings.fields import number
from obstream.model.columns import Array

_FORM, _DECIMALS = b" %12.5E", 5
# The powers of ten that two digits of an exponent can give, as Python parses them on any machine.
_EXPONENTS = np.arange(-99, 100)
_POWERS = np.array([float(f"1e{exponent}") for exponent in _EXPONENTS])
_NEXT_POWERS = np.append(_POWERS[1:], np.nan)
# By a real's binary exponent: its power of ten is this one, or the next.
_LEAST_POWER = np.searchsorted(_POWERS[1:], (np.arange(2048) << 52).view(float), side="right")
_SUFFIXES = np.array([list(b"E%+03d" % exponent) for exponent in _EXPONENTS], np.uint8).T.copy()
# In units of the last figure. The division's own error is under 1e-9 of those.
_NEAR_A_TIE = 1e-7


def split(values: Array) -> tuple[Array, Array]:
    """Return the mantissas as numbers, and the exponents as a field such as `E+02`."""
    sizes = np.abs(values, dtype=float) + (values == 0)
    power = _LEAST_POWER.take(sizes.view(np.int64) >> 52)
    power += sizes >= _NEXT_POWERS.take(power)
    return values / _POWERS.take(power), _SUFFIXES.take(power, axis=1).T


def scientific(values: Array) -> Array:
    """Print a blank, and then each finite value in 12 characters, or in 13 if it needs them."""
    mantissas, exponents = split(values)
    figures = np.abs(mantissas) * 10**_DECIMALS
    rounded = np.rint(figures)
    plain = (rounded < 10 ** (_DECIMALS + 1)) & (np.abs(figures - rounded) < 0.5 - _NEAR_A_TIE)
    plain &= (figures >= 10**_DECIMALS) | (values == 0) & ~np.signbit(values)
    chars = np.zeros((len(values), 14), np.uint8, "F")
    chars[:, :9] = number(np.where(plain, mantissas, 0), 9, _DECIMALS)
    chars[:, 9:13] = exponents
    # The few others go to C: a tie, a carry into the exponent, a long exponent and minus zero.
    others, inverse = np.unique(values[~plain], return_inverse=True)
    texts = np.array([_FORM % value for value in others.tolist()], "S14")
    chars[~plain] = texts.view(np.uint8).reshape(-1, 14)[inverse]
    return chars
