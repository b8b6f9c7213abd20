"""Tables held as one NumPy array a column."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
_MIXING_FACTOR, _MIXING_SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


class Column:
    """Declares a column. It takes no memory until it is first used."""

    def __init__(self, dtype: DTypeLike, fill: object = 0) -> None:
        self.dtype = np.dtype(dtype)
        self.fill = fill
        self._stored = np.array(fill, self.dtype)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, table: "Columns", owner: type) -> Array:
        values = vars(table)[self.name] = self.blank(table._length)
        return values

    def blank(self, length: int) -> Array:
        """Return a column that holds only the fill value."""
        return _repeated(self._stored, length)

    def is_blank(self, values: Array) -> bool:
        """Return whether a column holds only the fill value. Its first row mostly tells."""
        return all(
            part.tobytes() == self.blank(len(part)).tobytes() for part in (values[:1], values)
        )


def _repeated(value: Array, length: int) -> Array:
    """Like `np.full`, at half its cost a call."""
    values = np.empty(length, value.dtype)
    values[:] = value
    return values


def column(dtype: DTypeLike, fill: object = 0) -> Any:
    """Declare a column as `name: Array = column(...)`."""
    return Column(dtype, fill)


class Columns:
    """A table whose subclass declares the columns."""

    schema: ClassVar[dict[str, Column]]

    def __init_subclass__(cls) -> None:
        cls.schema = {name: item for name, item in vars(cls).items() if isinstance(item, Column)}

    def __init__(self, length: int = 0, /, **columns: ArrayLike) -> None:
        self._length = length
        in_use, schema = vars(self), self.schema
        for name, given in columns.items():
            values = np.asarray(given, schema[name].dtype)
            if values.ndim == 0:
                values = _repeated(values, length)
            elif values.shape != (length,):
                raise ValueError(f"column {name} has shape {values.shape}, not ({length},)")
            in_use[name] = values

    def __len__(self) -> int:
        return self._length

    def filled(self) -> dict[str, Array]:
        """Return the columns that are in use."""
        in_use = vars(self)
        return {name: in_use[name] for name in self.schema if name in in_use}

    def uses(self, name: str) -> bool:
        """Return whether a column is in use."""
        return name in vars(self)

    def only(self, names: Iterable[str]) -> Self:
        """View these columns, as far as they are in use."""
        in_use = vars(self)
        return type(self)(len(self), **{name: in_use[name] for name in names if name in in_use})

    def keep(self, rows: Array) -> None:
        """Keep only these rows, in place, with one column at a time held twice."""
        for name in list(self.filled()):
            setattr(self, name, getattr(self, name).take(rows))
        self._length = len(rows)

    def append(self, other: Self) -> None:
        """Add another table's rows, in place, with one column at a time held twice."""
        for name in {*self.filled(), *other.filled()}:
            setattr(self, name, np.concatenate([getattr(self, name), getattr(other, name)]))
        self._length += len(other)

    def compact(self, name: str) -> Any:
        """Return a column, or only its fill value if it is not in use."""
        return vars(self).get(name, self.schema[name].fill)

    @property
    def nbytes(self) -> int:
        """The size of the columns that are in use."""
        return sum(values.nbytes for values in self.filled().values())

    def take(self, rows: Array) -> Self:
        """Copy the rows that an index array or a mask names."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        taken = type(self)(len(rows))
        vars(taken).update({name: values.take(rows) for name, values in self.filled().items()})
        return taken

    def pruned(self) -> Self:
        """View the columns that hold more than their fill value."""
        used = {n: c for n, c in self.filled().items() if not self.schema[n].is_blank(c)}
        return type(self)(len(self), **used)

    def span(self, start: int, stop: int) -> Self:
        """View a run of rows."""
        return type(self)(stop - start, **{n: c[start:stop] for n, c in self.filled().items()})

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join tables end to end. A column that some of them lack is filled there."""
        # In one call, so that no other thread can add a column to a part meanwhile.
        names = set[str]().union(*map(vars, parts)) & cls.schema.keys()
        parts = [part for part in parts if len(part)] or parts
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(sum(map(len, parts)), **joined)


def offsets(counts: Array) -> Array:
    """Return where each of consecutive runs starts, and where the last one ends."""
    bounds = np.empty(len(counts) + 1, np.int64)
    bounds[0], bounds[1:] = 0, counts  # `cumsum` would convert them in a copy of its own
    return np.add.accumulate(bounds, out=bounds)


def ranges(starts: Array, counts: Array) -> Array:
    """Return the indices of the runs `start ... start + count - 1`, one after another."""
    bounds = offsets(counts)
    return np.asarray((starts - bounds[:-1]).repeat(counts) + np.arange(bounds[-1]))


def run_starts(*keys: Array) -> Array:
    """Mark each row of sorted keys that differs from the row before it."""
    first = np.zeros(len(keys[0]), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def among(values: Array, options: Iterable[int]) -> Array:
    """Mark the values that are among a few code figures, several times as fast as `np.isin`."""
    marked = np.zeros(values.shape, bool)
    for option in options if values.size else ():
        marked |= values == int(option)
    return marked


def groups_of(keys: Array) -> list[Array]:
    """Return the rows that have each key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order]).nonzero()[0].tolist()
    return [order[start:stop] for start, stop in pairwise([*starts, len(keys)])]


def distinct_bytes(items: Array) -> tuple[list[bytes], Array]:
    """Return the different byte strings in the order met, and which of them each item is."""
    index: dict[bytes, int] = {}
    which = np.array([index.setdefault(item, len(index)) for item in items.tolist()], "<i4")
    return list(index), which


def objects(items: Sequence[object]) -> Array:
    """Make an object array without NumPy looking inside the items."""
    return np.fromiter(items, object, len(items))


def text_keys(texts: Array) -> Array:
    """Return a 64-bit key for each byte string; keys sort and compare much faster than texts."""
    words = np.ascontiguousarray(texts, "S32").view("<u8").reshape(-1, 4)
    return mixed(words.T)


def mixed(columns: Iterable[Array], start: ArrayLike = 0) -> Array:
    """Return one 64-bit key for each row of 8-byte columns, from their bits."""
    keys = np.asarray(start, np.uint64)
    for values in columns:
        keys = (keys ^ values.view(np.uint64)) * _MIXING_FACTOR
        keys ^= keys >> _MIXING_SHIFT
    return keys


def combined(*keys: Array) -> Array:
    """Return one 64-bit key for each row of several columns of whole numbers."""
    return mixed(part.astype(np.int64) for part in keys)
