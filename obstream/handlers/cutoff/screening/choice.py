"""What the steps share: keys of reports that belong together, and the choice among them."""

from collections.abc import Callable

import numpy as np

from obstream.jit import kernel
from obstream.model.batch import Reports
from obstream.model.columns import Array, combined, mixed
from obstream.model.partition import CmaPartition
from obstream.physics.geometry import chord


def content(reports: Reports, rows: Array) -> Array:
    """Return the last tie-break: a number that depends only on what each report says."""
    return mixed(reports.digest_words().take(rows, axis=0).T)


def periods(offset_s: Array, length_s: int) -> tuple[Array, Array]:
    """Return each time's period, and the seconds to its centre. One is centred on the cycle."""
    period = (offset_s + length_s // 2) // length_s
    return period, np.abs(offset_s - period * length_s)


def choose_useful(
    partition: CmaPartition, rows: Array, key: Array, choose: Callable[[Array], Array]
) -> Array:
    """Mark the rows to keep; one without active data never displaces one with them.

    `rows` are in order of preference, and `choose` marks the winners among such places in `rows`.
    Only the winners' data are read, and the rivals' of a winner that proves empty.
    """
    kept = choose(np.arange(len(rows)))
    winners = np.flatnonzero(kept)
    empty = winners[partition.count_active(rows[winners]) == 0]
    if len(empty):
        again = np.flatnonzero(np.isin(key, key[empty]))
        again = again[np.argsort(partition.count_active(rows[again]) == 0, kind="stable")]
        kept[again] = choose(again)
    return kept


def spaced(points: Array, key: Array, distance_m: float) -> Array:
    """Keep each point in turn, unless a kept one of the same key is nearer than `distance_m`."""
    kept = np.zeros(len(key), bool)
    buckets = np.full(2 << len(key).bit_length(), -1, np.int64)
    _space(points, combined(key).view(np.int64), chord(distance_m), buckets, kept.astype(int), kept)
    return kept


@kernel
def _space(
    points: Array, key: Array, reach: float, buckets: Array, before: Array, kept: Array
) -> None:
    """Mark the points to keep.

    Kept points are hashed by cube. With a side of twice the reach, eight hold all near ones.
    """
    for row in range(len(key)):
        free, home = True, 0
        for corner in range(8):
            code = key[row]
            for axis in range(3):
                place = points[row, axis] / (2 * reach)
                cube = int(np.floor(place))
                if corner >> axis & 1:
                    cube += 1 if place - cube >= 0.5 else -1
                code = (code ^ cube) * 0x2545F4914F6CDD1D
                code ^= code >> 29
            code &= len(buckets) - 1
            if corner == 0:
                home = code
            other = buckets[code]
            while free and other >= 0:
                if key[other] == key[row]:
                    square = 0.0
                    for axis in range(3):
                        square += (points[row, axis] - points[other, axis]) ** 2
                    free = square >= reach * reach
                other = before[other]
            if not free:
                break
        if free:
            kept[row] = True
            before[row] = buckets[home]
            buckets[home] = row
