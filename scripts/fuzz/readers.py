"""Fuzzes one of the readers with atheris. docs/running/limits.md says how to run it.

It goes on past a finding, and keeps the first input of each kind with its traceback.
"""

import argparse
import logging
import os
import random
import re
import struct
import sys
import time
import traceback
import warnings
import zlib
from inspect import getmembers, isclass, isfunction
from itertools import islice
from pathlib import Path

import atheris

_SEED_BYTES = 8000
_SLOW_S = 1.0
_ODD_WORDS = (0, 1, -1, 0.5, 2**31, -2147483647, 2**53, 1e18, 1e300, float("inf"), float("nan"))


def _instrument() -> None:
    """Function by function, because Numba cannot compile an instrumented kernel."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("obstream.formats", "obstream.handlers", "obstream.stream.window")):
            for owner in (module, *(kind for _, kind in getmembers(module, isclass))):
                for function in filter(isfunction, list(vars(owner).values())):
                    if function.__module__ == name:
                        atheris.instrument_func(function)


def _mutate_message(data: bytes, most: int, seed: int) -> bytes:
    """Mostly keep the length, without which a message is not decoded at all."""
    chance = random.Random(seed)
    if chance.random() < 0.1 or len(data) < 60:
        return atheris.Mutate(data, most)
    changed = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 4, 16))):
        at = chance.randrange(7, chance.choice((min(120, len(data)), len(data))) - 4)
        flipped = changed[at] ^ 1 << chance.randrange(8)
        changed[at] = chance.choice((flipped, flipped, 0, 255, chance.randrange(256)))
    return bytes(changed)


def _mutate_words(data: bytes, most: int, seed: int) -> bytes:
    """Change whole words, mostly those in use."""
    chance, changed, words = random.Random(seed), bytearray(data), len(data) // 8
    if chance.random() < 0.1 or words <= 6144:
        return atheris.Mutate(data, most)
    for _ in range(chance.choice((1, 1, 2, 8))):
        first, last = chance.choice(((7, 600), (3072, 3300), (6144, 6300), (6144, words)))
        at = 8 * chance.randrange(first, min(last, words))
        near = struct.unpack_from(">d", changed, at)[0] + chance.choice((-1, 1))
        value = chance.choice((near, chance.randrange(300), chance.choice(_ODD_WORDS)))
        struct.pack_into(">d", changed, at, value)
    return bytes(changed)


def _mutate_frames(data: bytes, most: int, seed: int) -> bytes:
    """Mostly put the checksums right again, so that the changed fields are read."""
    changed, at = bytearray(atheris.Mutate(data, most)), 0
    while seed % 4 and 0 <= (at := changed.find(b"\x1eOBS", at + 1)) <= len(changed) - 24:
        end = at + 24 + sum(struct.unpack_from(">HHI", changed, at + 16))
        struct.pack_into(">I", changed, at + 4, zlib.crc32(changed[at + 8 : end]))
    return bytes(changed)


def _mutate_in_place(data: bytes, most: int, seed: int) -> bytes:
    return _mutate_message(data, most, seed) if seed % 2 else atheris.Mutate(data, most)


def _mutate_tables(data: bytes, most: int, seed: int) -> bytes:
    """Mostly change figures or swap words of six characters, so that the tables stay readable."""
    chance, changed = random.Random(seed), bytearray(data)
    words = [match.start() for match in re.finditer(rb"[0-3]\d{5}|[A-Z][A-Z ]{5}|[+-]\d", data)]
    if chance.random() < 0.3 or not words:
        return _mutate_message(data, most, seed)
    for _ in range(chance.choice((1, 1, 2, 4))):
        at, other = chance.choice(words), chance.choice(words)
        if chance.random() < 0.5:
            changed[at : at + 6] = data[other : other + 6]
        elif (at := at + chance.randrange(18)) < len(changed):
            changed[at] = chance.choice(b"0123456789")
    return bytes(changed[:most])


def _mutate_tar(data: bytes, most: int, seed: int) -> bytes:
    """Mostly put the headers' checksums right again, so that the changed fields are read."""
    changed = bytearray(_mutate_in_place(data, most, seed))
    for at in range(0, len(changed) - 511, 512) if seed % 5 else ():
        if changed.startswith(b"ustar", at + 257):
            changed[at + 148 : at + 156] = b" " * 8
            changed[at + 148 : at + 155] = b"%06o\0" % sum(changed[at : at + 512])
    return bytes(changed)


def _mutate_grib(data: bytes, most: int, seed: int) -> bytes:
    """Mostly change a few bytes of one message's header, which has the codes and the grid."""
    chance, changed = random.Random(seed), bytearray(data)
    starts = [match.start() for match in re.finditer(b"GRIB", data)]
    if chance.random() < 0.2 or not starts:
        return atheris.Mutate(data, most)
    start = chance.choice(starts)
    for _ in range(chance.choice((1, 1, 2, 4))):
        at = min(start + chance.randrange(8, 220), len(data) - 1)
        flipped = changed[at] ^ 1 << chance.randrange(8)
        changed[at] = chance.choice((flipped, flipped, 0, 255, chance.randrange(256)))
    return bytes(changed)


_MUTATORS = {
    "tar": _mutate_tar,
    **dict.fromkeys(("zip", "bzip2", "xz"), _mutate_in_place),
    "envelope": None,
    "bufr": _mutate_message,
    "ncep": _mutate_tables,
    "stations": None,
    "grib": _mutate_grib,
    "cma": _mutate_words,
    "archive": _mutate_frames,
    "reports_record": _mutate_in_place,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("target", choices=_MUTATORS)
    parser.add_argument("folder", type=Path, help="for the corpus, the findings and the kernels")
    parser.add_argument("--samples", type=Path, help="real files to take seeds from")
    options, for_libfuzzer = parser.parse_known_args()
    os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(options.folder / "kernels"))
    from obstream.formats.files import find_files, read_file
    from tests.robustness import targets

    corpus, findings = (options.folder / options.target / name for name in ("corpus", "findings"))
    for folder in (corpus, findings):
        folder.mkdir(parents=True, exist_ok=True)
    paths = find_files([options.samples] if options.samples else [])
    real = [b for path in paths for b in islice(read_file(path), 1) if len(b.data) < _SEED_BYTES]
    for number, seed in enumerate(targets.seeds(options.target, real)):
        (corpus / f"seed-{number}").write_bytes(seed)
    logging.disable()
    warnings.simplefilter("ignore", RuntimeWarning)  # absurd values overflow in the checks

    def keep(kind: str, data: bytes, text: str) -> None:
        if not (findings / kind).exists():
            (findings / kind).write_bytes(data)
            (findings / f"{kind}.txt").write_text(text)

    def one(data: bytes) -> None:
        start = time.process_time()
        try:
            targets.TARGETS[options.target](data)
        except Exception as error:  # noqa: BLE001 (any is a finding)
            place = traceback.extract_tb(error.__traceback__)[-1]
            words = "".join(filter(str.isalpha, str(error)))[:50]
            keep(f"{place.name}-{type(error).__name__}-{words}", data, traceback.format_exc())
        if (spent := time.process_time() - start) > _SLOW_S:
            keep(f"slow-{spent:.0f}s", data, "Compiling a kernel may be the cause.\n")

    _instrument()
    # atheris never frees the arrays that come of the comparisons it watches.
    limits = ("-rss_limit_mb=8192", "-malloc_limit_mb=2048")
    arguments = [sys.argv[0], *limits, *for_libfuzzer, f"-artifact_prefix={findings}/", str(corpus)]
    mutator = _MUTATORS[options.target]
    atheris.Setup(arguments, one, **({"custom_mutator": mutator} if mutator else {}))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
