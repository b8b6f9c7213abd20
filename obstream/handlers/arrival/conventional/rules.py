"""Applies rules that stand in order of precedence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from obstream.model.columns import Array

# The rows to which a rule applies, and what it gives them.
Rule = tuple[Array, Array | int | bytes]


def by_first_rule(rules: Sequence[Rule], dtype: DTypeLike = int) -> Array:
    """Return what the first rule that applies gives each row, or else a blank.

    `np.select` does the same, at several times the cost for one message.
    """
    given = np.zeros(len(rules[0][0]), dtype)
    for applies, outcome in reversed(rules):
        if np.count_nonzero(applies):
            np.copyto(given, outcome, where=applies)
    return given
