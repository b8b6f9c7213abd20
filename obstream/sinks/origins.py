"""`DIR/origins`: which bulletin brought each version of a product's reports, and when.

It lies outside the product, because equal products can come of different receipt times.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import msgpack
import numpy as np

from obstream.errors import FormatError
from obstream.formats.wire import pack_table, unpack_table
from obstream.model.batch import Reports
from obstream.model.codes import SONDES
from obstream.model.columns import Array, Columns, column, run_starts
from obstream.model.cycles import Product, cycle_name
from obstream.model.partition import Partition
from obstream.sinks.folder import OutputFolder

VERSION = 1
FOLDER = "origins"
GROUPS = ("conv",)  # satellite reports are many, and have no station to ask for
_SAME_ASCENT_S = 3 * 3600
_AS_THEY_ARE = (
    *("identity", "platform", "has_seconds", "count"),
    *("correction", "supplement", "parts", "from_text"),
)


class _Versions(Columns):
    identity: Array = column("S32", b"")
    platform: Array = column(np.int8)
    has_seconds: Array = column(bool)
    count: Array = column(np.int32)
    correction: Array = column(np.int16)
    supplement: Array = column(bool)
    parts: Array = column(np.int8)
    from_text: Array = column(bool)
    time: Array = column(np.int32)  # s from the cycle's
    subset: Array = column(np.uint16)
    number: Array = column(np.int32)  # in the ECMA; 0 for a part, or if dropped
    content: Array = column(np.uint64)


class _Bulletins(Columns):
    """Each stands for the next `count` versions."""

    heading: Array = column("S22", b"")
    received_ms: Array = column(np.int64)
    count: Array = column(np.int32)


class _Wigos(Columns):
    row: Array = column(np.int32)
    wigos: Array = column("S32", b"")


class _Merged(Columns):
    """ECMA reports made of parts. The parts' contents add up to theirs."""

    number: Array = column(np.int32)
    identity: Array = column("S32", b"")
    time: Array = column(np.int64)
    content: Array = column(np.uint64)


def content_of(reports: Reports) -> Array:
    """Return the half of the digest that breaks ties first."""
    return reports.digest_words()[:, 1]


def write_origins(
    folder: OutputFolder, product: Product, group: str, arrived: Partition, final: Reports
) -> None:
    if group not in GROUPS:
        return
    reports, content, written = arrived.reports, content_of(arrived.reports), content_of(final)
    ours, theirs = np.argsort(content), np.argsort(written)
    rows = theirs[np.searchsorted(written[theirs], content[ours]).clip(max=len(final) - 1)]
    found = written[rows] == content[ours]
    number, merged = np.zeros(len(reports), np.int32), np.ones(len(final), bool)
    number[ours[found]], merged[rows[found]] = final.number[rows[found]], False

    del ours, theirs, rows, found  # of millions of rows each
    heading, wigos = arrived.stored("heading"), arrived.stored("wigos")
    first = np.flatnonzero(run_starts(heading, reports.received_ms))
    named, joined = np.flatnonzero(wigos != b""), np.flatnonzero(merged)
    tables = {
        "versions": _Versions(
            len(reports),
            **{name: values for name, values in reports.filled().items() if name in _AS_THEY_ARE},
            time=reports.time - product.cycle_s,
            subset=reports.subset,
            number=number,
            content=content,
        ),
        "bulletins": _Bulletins(
            len(first),
            heading=heading[first],
            received_ms=reports.received_ms[first],
            count=np.diff(first, append=len(reports)),
        ),
        "wigos": _Wigos(len(named), row=named, wigos=wigos[named]),
        "merged": _Merged(
            len(joined),
            **{name: getattr(final, name)[joined] for name in ("number", "identity", "time")},
            content=written[joined],
        ),
    }
    document = {"version": VERSION, "product": list(product), "group": group, "reports": len(final)}
    packed = msgpack.packb(document | {name: pack_table(t) for name, t in tables.items()})
    folder.write({f"{FOLDER}/{cycle_name(product.cycle_s)}.{product.cutoff}.{group}": packed})


@dataclass(frozen=True)
class Origins:
    product: Product
    group: str
    written: int  # reports in the ECMA
    versions: Reports
    _merged: _Merged

    @staticmethod
    def read(path: Path) -> "Origins":
        try:
            found = msgpack.unpackb(path.read_bytes())
            if (version := found["version"]) > VERSION:
                raise FormatError(f"{path}: version {version}; this obstream reads up to {VERSION}")
            product, own = Product(*found["product"]), unpack_table(_Versions, found["versions"])
            bulletins = unpack_table(_Bulletins, found["bulletins"])
            if bulletins.count.sum() != len(own):
                raise ValueError("the bulletins' counts do not add up")
            digest = np.column_stack([np.zeros_like(own.content), own.content]).astype("<u8")
            versions = Reports(
                len(own),
                **{name: getattr(own, name) for name in (*_AS_THEY_ARE, "subset", "number")},
                time=own.time.astype(np.int64) + product.cycle_s,
                digest=digest.view("S16").ravel(),
                heading=np.repeat(bulletins.heading, bulletins.count),
                received_ms=np.repeat(bulletins.received_ms, bulletins.count),
            )
            wigos = unpack_table(_Wigos, found["wigos"])
            versions.wigos[wigos.row] = wigos.wigos
            merged = unpack_table(_Merged, found["merged"])
            return Origins(product, found["group"], found["reports"], versions, merged)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise FormatError(f"{path}: not a file of origins: {error!r}") from None

    def take(self, rows: Array) -> Reports:
        """Return whole stations' versions, each part with the number of the report it went into."""
        versions = self.versions.take(rows)
        merged = self._merged.take(np.isin(self._merged.identity, versions.identity))
        content, aloft = content_of(versions), np.isin(versions.platform, SONDES)
        for row in range(len(merged)):
            near = np.abs(versions.time - merged.time[row]) <= aloft * _SAME_ASCENT_S
            near &= (versions.number == 0) & (versions.identity == merged.identity[row])
            loose = np.flatnonzero(near)
            sums = dict(_sums(content[loose].tolist(), 2 if aloft[loose].any() else 1))
            # Two halves of at most two parts each.
            for total, half in sums.items():
                other = sums.get((int(merged.content[row]) - total) % 2**64)
                if other is not None and not set(half) & set(other):
                    versions.number[loose[[*half, *other]]] = merged.number[row]
                    break
        return versions


def _sums(words: list[int], most: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    for size in range(1, most + 1):
        for chosen in combinations(range(len(words)), size):
            yield sum(words[index] for index in chosen) % 2**64, chosen
