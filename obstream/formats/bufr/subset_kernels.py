"""Copies the texts of decoded subsets, and digests their values."""

import numpy as np

from obstream.formats.bufr.kernels import read_bits
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.columns import Array

_ODD_LOW, _ODD_HIGH = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_Digest = tuple[np.uint64, np.uint64]
_Entries = tuple[Array, Array, Array]  # codes, values, and the lengths of texts


@lean_kernel
def _text_bounds(buffer: Array, bit: int, length: int) -> tuple[int, int]:
    """Return the first and the end character of a text without its padding."""
    first = 0
    while length > 0 and read_bits(buffer, bit + 8 * length - 8, 8) in (0, 32, 255):
        length -= 1
    while first < length and read_bits(buffer, bit + 8 * first, 8) in (0, 32):
        first += 1
    return first, length


@lean_kernel
def copy_texts(buffer: Array, bits: Array, lengths: Array, out: Array) -> None:
    """Copy texts without their padding into the rows of `out`, which is zeroed."""
    for row in range(len(bits)):
        first, end = _text_bounds(buffer, bits[row], lengths[row])
        for index in range(min(end - first, out.shape[1])):
            out[row, index] = read_bits(buffer, bits[row] + 8 * (first + index), 8)


@inner_kernel
def _mix(state: np.uint64, word: np.uint64, odd: np.uint64) -> np.uint64:
    state = (state ^ word) * odd
    state = (state ^ state >> np.uint64(32)) * odd
    return state ^ state >> np.uint64(29)


@inner_kernel
def _fold(buffer: Array, subsets: _Entries, at: int | np.uint64, state: _Digest) -> _Digest:
    code, value, chars = np.uint64(subsets[0][at]), subsets[1][at], subsets[2][at]
    word = np.uint64(1) if np.isnan(value) else np.float64(value).view(np.uint64)
    if chars:
        word = _text_word(buffer, int(value), chars)
    return _mix(state[0] + code, word, _ODD_LOW), _mix(state[1] + code, word, _ODD_HIGH)


@lean_kernel
def _text_word(buffer: Array, bit: int, chars: int) -> np.uint64:
    first, end = _text_bounds(buffer, bit, chars)
    word = np.uint64(0)
    for index in range(first, end):
        word = _mix(word, np.uint64(read_bits(buffer, bit + 8 * index, 8)), _ODD_LOW)
    return word


@lean_kernel
def digest_subsets(
    buffer: Array, subsets: _Entries, bounds: Array, by_length: Array, out: Array
) -> None:
    """Fold each subset's values into its row of `out`: 128 bits, blind to compression.

    Each value must wait for the one before, so two subsets go side by side.
    """
    for pair in range(0, len(out), 2):
        short, long = by_length[pair], by_length[min(pair + 1, len(out) - 1)]
        one, other = (out[short, 0], out[short, 1]), (out[long, 0], out[long, 1])
        beside = np.uint64(bounds[long])
        for at in range(np.uint64(bounds[short]), np.uint64(bounds[short + 1])):
            one, other = _fold(buffer, subsets, at, one), _fold(buffer, subsets, beside, other)
            beside += np.uint64(1)
        for at in range(beside, np.uint64(bounds[long + 1])):
            other = _fold(buffer, subsets, at, other)
        (out[short, 0], out[short, 1]), (out[long, 0], out[long, 1]) = one, other
