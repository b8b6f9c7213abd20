"""Packs the reasons into the CMA's words, and unpacks them.

The CMA's integers must fit 32 bits, and an entry has no spare word. But each integer is stored as
a 64-bit real. So the reasons from bit 30 on lie in the fractions of the second event word and of
the blacklist word. A fraction stays under a half, so that a program that truncates and one that
rounds both read the integer that they expect.
"""

import numpy as np

from obstream.model.batch import Data, Reports
from obstream.model.columns import Array
from obstream.model.reasons import FURTHER, WORD_BITS, event_word, further_word

# A real's 53 bits hold the integer's 30, the half that stays clear, and so many more.
_FRACTION_BITS = 22
_UNIT = 2.0 ** -(_FRACTION_BITS + 1)
# The blacklist word may have 31 bits, and takes only the last 8 reasons.
_BLACKLIST_UNIT = 2.0**-9


def pack(table: Reports | Data) -> tuple[Array | int, Array | int]:
    """Return the second event words and the blacklist words. An unused column is one number."""
    reasons, blacklist = table.compact("events_2"), table.compact("blacklist_events")
    if np.max(reasons, initial=0) < 1 << WORD_BITS:
        return reasons, blacklist
    further = further_word(reasons)
    last, first = further >> _FRACTION_BITS, further & (1 << _FRACTION_BITS) - 1
    if last.any():
        blacklist = blacklist + last * _BLACKLIST_UNIT
    return event_word(reasons) + first * _UNIT, blacklist


def unpack(events_2: Array, blacklist: Array) -> Array:
    """Return the reasons in these words. A missing word, which is NaN, holds none."""
    reasons, first = _split(events_2, _UNIT)
    further = (_split(blacklist, _BLACKLIST_UNIT)[1] << _FRACTION_BITS | first) << WORD_BITS
    return np.where((reasons & FURTHER > 0) & (further > 0), reasons & ~FURTHER | further, reasons)


def _split(words: Array, unit: float) -> tuple[Array, Array]:
    """Return the whole numbers, and the fractions in this unit."""
    words = np.where(np.abs(words) < 2**53, words, 0)
    whole = words.astype(np.int64)
    return whole, ((words - whole) * (1 / unit)).astype(np.int64)


def rewritten(ours: Array, theirs: Array) -> Array:
    """Return an analysis's event or blacklist words with our fractions, which it may drop."""
    return np.asarray(np.trunc(theirs) + np.modf(ours)[0])
