import random
import zlib

from obstream.formats.bufr.sections import Messages


def test_checksums_are_zlibs():
    chance = random.Random(1)
    items = [chance.randbytes(size) for size in [*range(40), 1000, 65537]] + [
        b"\xff" * 17,
        bytes(9),
    ]
    assert Messages(items).checksums().tolist() == [zlib.crc32(item) for item in items]
