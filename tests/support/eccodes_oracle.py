"""ecCodes as the judge of BUFR, and ways to make messages that owe nothing to obstream."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any, NamedTuple

import eccodes
import numpy as np

from obstream.formats.bufr.decoder import Decoded, decode
from obstream.formats.bufr.sections import Messages
from obstream.formats.bufr.subsets import Subsets

MISSING = eccodes.CODES_MISSING_DOUBLE
_NEW_REFERENCE = 203000


class Unpacked(NamedTuple):
    values: np.ndarray  # of all subsets in turn; NaN if missing, a stand-in for a text
    texts: list[str]
    subsets: int
    compressed: bool


@contextmanager
def opened(message: bytes) -> Iterator[int]:
    handle = eccodes.codes_new_from_message(message)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


def unpack(message: bytes) -> Unpacked | None:
    """Return what ecCodes reads, or None if it refuses the message."""
    with opened(message) as handle:
        try:
            eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
            eccodes.codes_set(handle, "unpack", 1)
        except eccodes.CodesInternalError:
            return None
        values = eccodes.codes_get_double_array(handle, "numericValues")
        has_texts = eccodes.codes_get_size(handle, "stringValues")
        return Unpacked(
            np.where(values == MISSING, np.nan, values),
            eccodes.codes_get_string_array(handle, "stringValues") if has_texts else [],
            eccodes.codes_get_long(handle, "numberOfSubsets"),
            bool(eccodes.codes_get_long(handle, "compressedData")),
        )


def plan_decode(*messages: bytes) -> Decoded:
    """Run the plan decoder on those of the messages whose sections are sound."""
    batch = Messages(messages)
    return decode(batch, np.flatnonzero(batch.headers.fault == 0))


def difference(subsets: Subsets, row: int, expected: Unpacked) -> str:
    """Say how the subsets of one message differ from ecCodes' reading, or nothing."""
    own = np.flatnonzero(subsets.message == row)
    if subsets.number[own].tolist() != list(range(expected.subsets)):
        return f"{len(own)} subsets, not {expected.subsets}"
    start, end = subsets.bounds[[own[0], own[-1] + 1]] if len(own) else (0, 0)
    entries = np.arange(start, end)
    entries = entries[subsets.codes[entries] != _NEW_REFERENCE]
    if len(entries) != len(expected.values):
        return f"{len(entries)} values, not {len(expected.values)}"
    values, is_text = subsets.values[entries], subsets.chars[entries] > 0
    # ecCodes scales by an inexact power of ten.
    same = np.abs(values - expected.values) <= 1e-13 * np.abs(values)
    same |= is_text | (np.isnan(values) & np.isnan(expected.values))
    if not same.all():
        at = int(np.argmin(same))
        return f"{subsets.codes[entries[at]]:06d} is {values[at]}, not {expected.values[at]}"
    if not (is_text.any() or expected.texts):
        return ""
    found = subsets.texts(entries[is_text], 256)
    if expected.compressed:
        found = found.reshape(expected.subsets, -1).T.ravel()
    texts = [_plain(text.decode("latin-1")) for text in found.tolist()]
    wanted = [_plain(text) for text in expected.texts]
    if expected.compressed:
        # ecCodes lists texts element by element, and a constant one only once.
        texts, wanted = ([text for text, _ in groupby(side)] for side in (texts, wanted))
    return "" if texts == wanted else f"texts {texts[:9]}, not {wanted[:9]}"


def _plain(text: str) -> str:
    """Keep what survives ecCodes' C strings: the ASCII before any NUL."""
    return text.partition("\0")[0].encode("ascii", "ignore").decode().strip(" ")


def values_of(subsets: Subsets, code: int) -> list[Any]:
    """Return every value of one element: a number, a text, or None for a missing number."""
    entries = np.flatnonzero(subsets.codes == code)
    if subsets.chars[entries].any():
        return [text.decode() for text in subsets.texts(entries, 256).tolist()]
    return [None if np.isnan(value) else value for value in subsets.values[entries].tolist()]


def encode(
    descriptors: Sequence[int],
    values: Mapping[str, Any],
    *,
    edition: int = 4,
    subsets: int = 1,
    compressed: bool = False,
    **header: Any,
) -> bytes:
    """Have ecCodes write a message. `header` holds the keys to set before the descriptors."""
    keys = {"masterTablesVersionNumber": 30, "localTablesVersionNumber": 0, **header}
    keys |= {"numberOfSubsets": subsets, "compressedData": int(compressed)}
    keys |= {"unexpandedDescriptors": list(descriptors), **values, "pack": 1}
    handle = eccodes.codes_bufr_new_from_samples(f"BUFR{edition}")
    try:
        for key, value in keys.items():
            setter = eccodes.codes_set_array if isinstance(value, list) else eccodes.codes_set
            setter(handle, key, value)
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)


def by_hand(
    descriptors: Sequence[int],
    fields: Sequence[tuple[int, int] | bytes] = (),
    *,
    subsets: int = 1,
    compressed: bool = False,
    version: int = 30,
    local_version: int = 0,
    centre: int = 98,
) -> bytes:
    """Write edition 4 as WMO-No. 306 lays it out. A field is (integer, bits), or characters."""
    pairs = ((int.from_bytes(f), 8 * len(f)) if isinstance(f, bytes) else f for f in fields)
    bits = "".join(f"{value:0{width}b}" for value, width in pairs)
    data = (int(bits or "0", 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
    first = b"\0" + centre.to_bytes(2) + bytes([0, 0, 0, 0, 0, 0, 0, version, local_version])
    first += (2020).to_bytes(2) + bytes([1, 2, 3, 4, 5])
    third = b"\0" + subsets.to_bytes(2) + (b"\xc0" if compressed else b"\x80")
    third += b"".join(bytes([d // 100000 * 64 + d // 1000 % 100, d % 1000]) for d in descriptors)
    body = b"".join((len(part) + 3).to_bytes(3) + part for part in (first, third, b"\0" + data))
    return b"BUFR" + (len(body) + 12).to_bytes(3) + b"\4" + body + b"7777"
