"""The plan decoder: all the messages that share a template go through one kernel call."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from obstream.errors import FormatError
from obstream.formats.bufr import kernels
from obstream.formats.bufr.plan import MAX_NESTING, LimitError, Plan, plan_for
from obstream.formats.bufr.sections import Messages
from obstream.formats.bufr.subsets import Subsets
from obstream.formats.bufr.tables import MissingTableError
from obstream.model.columns import Array, offsets, ranges

_FAILURES = {
    kernels.OVERRUN: "the data section ends too soon",
    kernels.BAD_BIT_MAP: "a marker has no element in the bit map",
    kernels.BAD_COMPRESSION: "the compression is impossible or not supported",
}


# Compression lets a few bytes stand for millions of values, so bytes do not bound the memory.
VALUES_AT_ONCE = 2 * kernels.MAX_VALUES_PER_MESSAGE


class TooManyAtOnceError(Exception):
    """The messages must be decoded in smaller lots."""


@dataclass(frozen=True)
class Decoded:
    """The subsets of the messages that were decoded, and why each other one was not."""

    subsets: Subsets
    declined: dict[int, FormatError]  # by message row


def scratch(plan: Plan) -> tuple[Array, Array]:
    """Return the `entries` and `work` arrays that `kernels.trace` needs for this plan."""
    return entries_room(), work_room(plan)


def entries_room() -> Array:
    """Return an `entries` array, which serves any plan. Only what is used of it takes memory."""
    return np.empty((kernels.MAX_VALUES_PER_SUBSET + 1, 6), np.int64)


def work_room(plan: Plan) -> Array:
    """Return a `work` array for this plan."""
    return np.zeros(MAX_NESTING + 2 + plan.reference_slots, np.int64)


def decode(messages: Messages, rows: Array, most_values: float = np.inf) -> Decoded:
    """Decode these messages, whose sections must be sound, or say why not."""
    output = _Output(messages, rows, most_values)
    for key, descriptors, members in messages.templates(rows):
        try:
            plan = plan_for(key, descriptors)
        except FormatError as error:
            # A copy has no traceback, which would keep all these arrays in a cycle.
            output.declined |= dict.fromkeys(members.tolist(), copy(error))
        else:
            output.run(plan, members)
    for row in output.declined.keys() & messages.table_faults.keys():
        output.declined[row] = MissingTableError(messages.table_faults[row])
    return Decoded(output.subsets(), output.declined)


def try_plan(messages: Messages, plan: Plan, rows: Array) -> tuple[Subsets, Array]:
    """Decode with this plan. Also return how many data bits each message took, or -1."""
    output = _Output(messages, rows, VALUES_AT_ONCE if len(rows) > 1 else np.inf)
    used_bits = output.run(plan, rows)
    return output.subsets(), used_bits


class _Output:
    def __init__(self, messages: Messages, rows: Array, most_values: float) -> None:
        self.messages = messages
        self.most_values = most_values
        head = messages.headers
        sizes = (head.data_end - head.data_start)[rows]
        # Growing costs a copy, but too much room comes as fresh pages from the system.
        packed = int(sizes[head.compressed[rows] > 0].sum())
        room = 3 * int(sizes.sum()) // 2 + 1024
        room = max(room, min(room + 8 * packed, VALUES_AT_ONCE))
        self.arrays: tuple[Array, Array, Array]
        self.arrays = (np.empty(room, np.int32), np.empty(room), np.empty(room, np.int16))
        self.used = 0
        self._scratch: tuple[Array, Array] | None = None
        self.decoded = [np.empty(0, np.int64)]
        self.lengths = [np.empty(0, np.int64)]
        self.declined: dict[int, FormatError] = {}

    def run(self, plan: Plan, rows: Array) -> Array:
        head = self.messages.headers
        counts = head.subsets[rows]
        first = offsets(counts)
        sections = np.column_stack(
            [head.data_start[rows], head.data_end[rows], counts, head.compressed[rows], first[:-1]]
        )
        lengths = np.zeros(first[-1], np.int64)
        outcomes = np.zeros((len(rows), 4), np.int64)
        if not self._scratch or plan.reference_slots:
            self._scratch = scratch(plan)
        entries, work = self._scratch
        done = 0
        while done < len(rows):
            more, self.used = kernels.decode_messages(
                self.messages.buffer, sections[done:], (plan.steps, plan.repeats), entries, work,
                self.arrays, self.used, lengths, outcomes[done:],
            )  # fmt: skip
            done += more
            if done < len(rows):
                self._grow()
        good = outcomes[:, kernels.STATUS] == kernels.OK
        for row, outcome in zip(rows[~good].tolist(), outcomes[~good].tolist(), strict=True):
            self.declined[row] = failure(*outcome)
        self.decoded.append(rows[good])
        self.lengths.append(lengths[np.repeat(good, counts)])
        return np.where(good, outcomes[:, kernels.STOP_BIT], -1)

    def _grow(self) -> None:
        if (room := len(self.arrays[0])) >= self.most_values:
            raise TooManyAtOnceError
        room = int(min(4 * room, self.most_values))
        codes, values, chars = larger = [np.empty(room, array.dtype) for array in self.arrays]
        for old, new in zip(self.arrays, larger, strict=True):
            new[: self.used] = old[: self.used]
        self.arrays = (codes, values, chars)

    def subsets(self) -> Subsets:
        rows = np.concatenate(self.decoded)
        counts = self.messages.headers.subsets[rows]
        codes, values, chars = (array[: self.used] for array in self.arrays)
        bounds = offsets(np.concatenate(self.lengths))
        numbers = ranges(np.zeros_like(counts), counts)
        message = np.repeat(rows, counts)
        return Subsets(self.messages.buffer, codes, values, chars, bounds, message, numbers)


def failure(status: int, subset: int, code: int, bit: int) -> FormatError:
    """Put a kernel's outcome into words."""
    if status == kernels.TOO_MANY_VALUES:
        return LimitError(
            f"over the limit of {kernels.MAX_VALUES_PER_SUBSET} values in a subset, "
            f"{kernels.MAX_VALUES_PER_MESSAGE} in a message "
            f"or {kernels.MAX_VALUES_PER_BYTE} for each byte of its data"
        )
    return FormatError(
        f"{_FAILURES[status]}: subset {subset + 1}, descriptor {code:06d}, data bit {bit}"
    )
