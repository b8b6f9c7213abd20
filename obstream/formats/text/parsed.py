"""What a code form's reader makes of a batch's reports."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from obstream.formats.text.groups import BadReportError, Head, Report
from obstream.formats.text.splitting import Texts
from obstream.model.columns import Array

# A table of heads has a column for each number of `Head`.
CODE_TYPE, DAY, HOUR, MINUTE, LATITUDE, LONGITUDE, ALTITUDE, MONTH, YEAR_FIGURE, SHIFT_S = range(10)
HEAD_NUMBERS = SHIFT_S + 1
_BLANK = np.array([0, *Head(0, "", 0, 0)[2:]])


class Parsed(NamedTuple):
    """The reports that could be read, and why each other one could not."""

    rows: Array
    identities: Array
    heads: Array
    content: Any  # all else that they say, in the code form's own way
    faults: dict[int, str]  # by row


Reader = Callable[[Texts, Array], Parsed]


def blank_heads(code_type: Array | int, times: Array) -> Array:
    """Return heads with only a code type, and the day, hour and minute of a number YYGGgg."""
    heads = np.empty((len(times), HEAD_NUMBERS))
    heads[:] = _BLANK
    heads[:, CODE_TYPE], heads[:, DAY] = code_type, times // 10000
    heads[:, HOUR], heads[:, MINUTE] = times // 100 % 100, times % 100
    return heads


def one_by_one(
    parse: Callable[[Report], tuple[Head, Any]], gather: Callable[[list[Any]], Any] = list
) -> Reader:
    """Make a reader of a function that parses one report, or raises `BadReportError`.

    `gather` makes the content of what that function returns beside the heads.
    """

    def read(texts: Texts, rows: Array) -> Parsed:
        good, identities, contents, faults = [], [], [], {}
        numbers: list[float] = []
        for row, report in zip(rows.tolist(), texts.reports(rows), strict=True):
            try:
                head, content = parse(report)
            except BadReportError as error:
                faults[row] = str(error)
                continue
            good.append(row)
            identities.append(head.identity.encode("ascii", "replace"))
            numbers += (head.code_type, *head[2:])
            contents.append(content)
        heads = np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, HEAD_NUMBERS)
        names = np.array(identities, "S32")
        return Parsed(np.array(good, np.int64), names, heads, gather(contents), faults)

    return read
