"""Decoded values of any number of subsets, whatever their templates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstream.formats.bufr.subset_kernels import copy_texts, digest_subsets
from obstream.model.columns import Array, offsets


@dataclass(frozen=True)
class Subsets:
    """The decoded values of some subsets, in the order sent.

    Subset `s` holds the entries `bounds[s]` up to `bounds[s + 1]`. A missing number is NaN. A text
    has `chars` characters, and its value says at which bit of `buffer` they start.
    """

    buffer: Array
    codes: Array
    values: Array
    chars: Array
    bounds: Array
    message: Array  # of each subset: its message's row
    number: Array  # of each subset: its place in the message, from 0

    def __len__(self) -> int:
        return len(self.message)

    def texts(self, entries: Array, width: int = 32) -> Array:
        """Return these entries as byte strings without padding. A missing text is empty."""
        out = np.zeros((len(entries), width), np.uint8)
        lengths = self.chars[entries]
        bits = np.where(lengths > 0, self.values[entries], 0).astype(np.int64)
        copy_texts(self.buffer, bits, lengths, out)
        return out.view(f"S{width}").ravel()

    def digests(self) -> Array:
        """Return two 64-bit words a subset, equal where the elements and values are equal."""
        out = np.ones((len(self), 2), np.uint64)
        entries = (self.codes, self.values, self.chars)
        by_length = np.diff(self.bounds).argsort(kind="stable")
        digest_subsets(self.buffer, entries, self.bounds, by_length, out)
        return out

    @staticmethod
    def concat(parts: Sequence["Subsets"]) -> "Subsets":
        """Join the subsets of several decodings, and their buffers."""
        if len(parts) == 1:
            return parts[0]
        shifts = 8 * offsets(np.array([len(part.buffer) for part in parts]))[:-1]
        values = [p.values + (p.chars > 0) * shift for p, shift in zip(parts, shifts, strict=True)]
        return Subsets(
            np.frombuffer(b"".join(part.buffer.tobytes() for part in parts), np.uint8),
            np.concatenate([part.codes for part in parts]),
            np.concatenate(values),
            np.concatenate([part.chars for part in parts]),
            offsets(np.concatenate([np.diff(part.bounds) for part in parts])),
            np.concatenate([part.message for part in parts]),
            np.concatenate([part.number for part in parts]),
        )
