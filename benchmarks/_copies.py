"""Copies of real files, shifted in time so that no report is a duplicate."""

from pathlib import Path

import numpy as np

from obstream.formats.bufr import decoder, kernels
from obstream.formats.bufr.plan import CODE, WIDTH, plan_for
from obstream.formats.bufr.sections import Messages
from obstream.formats.files import read_file

_YEAR = 4001


def messages_of(path: Path) -> list[bytes]:
    return [bulletin.data for bulletin in read_file(path)]


def shifted_copies(raw: list[bytes], copies: int) -> list[bytes]:
    """Each copy is dated a year before the last. The messages must have one subset each."""
    messages, year_bits = Messages(raw), {}
    head, starts = messages.headers, np.cumsum([0, *map(len, raw)])
    for key, descriptors, rows in messages.templates(np.arange(len(raw))):
        plan = plan_for(key, descriptors)
        entries, work = decoder.scratch(plan)
        for row in rows.tolist():
            span = (8 * head.data_start[row], 8 * head.data_end[row])
            _, count, _ = kernels.trace(messages.buffer, *span, 0, plan.steps, entries, work)
            year = entries[:count][entries[:count, CODE] == _YEAR][0]
            year_bits[row] = int(8 * starts[row + 1] - year[kernels.BIT] - year[WIDTH])
    return [
        (int.from_bytes(message) - (copy << year_bits[row])).to_bytes(len(message))
        for copy in range(copies)
        for row, message in enumerate(raw)
    ]
