"""Gives every identity the 8 ASCII characters that a CMA has room for, and no two the same."""

import hashlib
from itertools import count

import numpy as np

from obstream.model.batch import Reports

_MARK = b"~"
_ALPHABET = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def shorten(reports: Reports) -> dict[str, str]:
    """Set `station`, and return the whole identity behind each made-up one.

    A made-up identity is a hash of the whole one, and so the same from cycle to cycle.
    """
    reports.station, length = reports.identity.astype("S8"), np.strings.str_len(reports.identity)
    codes = reports.station.view(np.uint8).reshape(-1, 8)
    unfit = ((codes < 32) | (codes > 126)) & (np.arange(8, dtype=np.int8) < length[:, None])
    long = (length > 8) | (unfit.view(np.uint64).ravel() > 0) | (codes[:, 0] == _MARK[0])
    distinct, inverse = np.unique(reports.identity[long], return_inverse=True)
    taken: dict[bytes, bytes] = {}
    for whole in distinct.tolist():
        candidates = (_hashed(whole, attempt) for attempt in count())
        taken[next(short for short in candidates if short not in taken)] = whole
    reports.station[long] = np.array(list(taken), "S8")[inverse]
    return {short.decode(): whole.decode("latin-1") for short, whole in taken.items()}


def _hashed(whole: bytes, attempt: int) -> bytes:
    number = int.from_bytes(hashlib.sha256(whole + bytes(attempt)).digest()[:8], "big")
    return _MARK + bytes(_ALPHABET[number // 36**place % 36] for place in range(7))
