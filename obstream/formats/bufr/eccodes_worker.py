"""The child process of `fallback`: messages on standard input, their values on standard output."""

import sys

import eccodes
import numpy as np
from gribapi.bindings import ffi, lib
from gribapi.gribapi import GRIB_CHECK, get_handle

from obstream.formats.child import serve
from obstream.model.columns import Array

_DATA_PRESENT = 31031

Entry = tuple[int, float | bytes]


def decode(message: bytes) -> tuple[bytes, Array, Array, Array, Array]:
    """Return the text, codes, values, text lengths and subset lengths, up to any bit map."""
    handle = eccodes.codes_new_from_message(message)
    try:
        eccodes.codes_set(handle, "unpack", 1)
        subsets = _subsets(handle)
    finally:
        eccodes.codes_release(handle)
    entries = [entry for subset in subsets for entry in subset]
    text = bytearray()
    values, chars = np.empty(len(entries)), np.zeros(len(entries), np.int16)
    for index, (_, value) in enumerate(entries):
        if isinstance(value, bytes):
            characters = value or b" "
            values[index], chars[index] = 8 * len(text), len(characters)
            text += characters
        else:
            # Twelve digits undo ecCodes' inexact scaling, as in 304.40000000000003.
            missing = value == eccodes.CODES_MISSING_DOUBLE
            values[index] = np.nan if missing else float(f"{value:.12g}")
    codes = np.array([code for code, _ in entries], np.int32)
    return bytes(text), codes, values, chars, np.array(list(map(len, subsets)), np.int64)


def _subsets(handle: int) -> list[list[Entry]]:
    subsets: list[list[Entry]] = [[] for _ in range(eccodes.codes_get(handle, "numberOfSubsets"))]
    compressed = eccodes.codes_get(handle, "compressedData")
    current, in_quality = -1, False
    for key in _keys(handle):
        if key == "subsetNumber":
            current, in_quality = current + 1, False
        if in_quality or not key.startswith("#") or "->" in key:
            continue
        if not eccodes.codes_is_defined(handle, f"{key}->code"):
            continue
        code = int(eccodes.codes_get_string(handle, f"{key}->code"))
        if in_quality := code == _DATA_PRESENT:
            continue
        values: list[float | bytes]
        if eccodes.codes_get_native_type(handle, key) is str:
            values = [*_texts(handle, key)]
        else:
            values = eccodes.codes_get_double_array(handle, key).tolist()
        targets = subsets if compressed else [subsets[max(current, 0)]]
        # A compressed element that is the same in all subsets comes as one value.
        values = values * len(targets) if len(values) == 1 else values
        for subset, value in zip(targets, values, strict=True):
            subset.append((code, value))
    return subsets


def _texts(handle: int, key: str) -> list[bytes]:
    """Return the bytes as sent; `codes_get_string_array` replaces all that are not ASCII."""
    size = ffi.new("size_t *", eccodes.codes_get_size(handle, key))
    texts = ffi.new("char *[]", size[0])
    GRIB_CHECK(lib.grib_get_string_array(get_handle(handle), key.encode(), texts, size))
    return [ffi.string(texts[index]) for index in range(size[0])]


def _keys(handle: int) -> list[str]:
    keys = eccodes.codes_bufr_keys_iterator_new(handle)
    try:
        names = []
        while eccodes.codes_bufr_keys_iterator_next(keys):
            names.append(eccodes.codes_bufr_keys_iterator_get_name(keys))
    finally:
        eccodes.codes_bufr_keys_iterator_delete(keys)
    return names


if __name__ == "__main__":
    serve(decode, float(sys.argv[1]))
