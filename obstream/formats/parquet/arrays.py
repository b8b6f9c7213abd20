"""Arrow arrays on NumPy's memory. `pyarrow.array` would import pandas at the first cutoff."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from obstream.model.columns import Array, offsets

WORDS = pa.dictionary(pa.int32(), pa.string())


def to_arrow(values: Array, kind: pa.DataType, missing: Array | None = None) -> pa.Array:
    """Return values whose bits are those of `kind`, with nulls where they are missing."""
    valid = None if missing is None or not missing.any() else _bitmap(~missing)
    content = _bitmap(values) if values.dtype == bool else pa.py_buffer(values)
    return pa.Array.from_buffers(kind, len(values), [valid, content])


def to_words(which: Array, words: Sequence[str] | Array, missing: Array | None = None) -> pa.Array:
    """Return a column that holds `words[which]` as a dictionary. Byte strings are Latin-1."""
    if isinstance(words, np.ndarray) and words.view(np.uint8).max() < 128:
        encoded = words.tolist()
    else:
        encoded = [(w if isinstance(w, str) else w.decode("latin-1")).encode() for w in words]
    bounds = offsets(np.fromiter(map(len, encoded), np.int64)).astype(np.int32)
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(b"".join(encoded))]
    dictionary = pa.Array.from_buffers(pa.string(), len(words), buffers)
    indices = to_arrow(which, pa.int32(), missing)
    return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)


def nulls(kind: pa.DataType, length: int) -> pa.Array:
    """Return a column of nulls, which shares its memory with all others of its kind."""
    return _nulls(kind, 1 << length.bit_length()).slice(0, length)


@lru_cache(maxsize=8)
def _nulls(kind: pa.DataType, length: int) -> pa.Array:
    return pa.nulls(length, kind)


def distinct(values: Array) -> tuple[Array, Array]:
    """Return the different values in the order met, and which of them each one is, or all are."""
    if (values == values[0]).all():
        return values[:1], np.zeros(1, np.int32)
    size = values.dtype.itemsize
    kind = pa.binary(size) if values.dtype.kind == "S" else pa.from_numpy_dtype(values.dtype)
    encoded = to_arrow(np.ascontiguousarray(values), kind).dictionary_encode()
    return to_numpy(encoded.dictionary, values.dtype), to_numpy(encoded.indices, np.dtype(np.int32))


def to_numpy(array: pa.Array, dtype: np.dtype) -> Array:
    """Return a read-only view of an array's values. Where it has nulls they are arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _bitmap(mask: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))
