"""A damaged message costs only itself: the ECMA is that of the good messages alone."""

import random
from collections.abc import Iterator

import pytest

from obstream.config import Settings
from obstream.formats import gts
from obstream.stream.replay import replay
from tests.support.eccodes_oracle import by_hand
from tests.support.reports import Replayed, amdar, run, ship, synop, temp

# A victim that is still readable is a report of 2019, which no flipped bit brings to our cycle.
OTHER_DAY = {4001: 2019, 4002: 6, 4003: 20}
ELEMENTS = {1001: 7, 1002: 10, 4001: 12, 4002: 4, 4003: 6, 4004: 5, 4005: 6, 5002: 15, 6002: 16}
ENVELOPES = {
    "bare": lambda message: message,
    "switch file": lambda message: gts.envelope(message, "ISMD01 EDZW 151200"),
}


def good(number: int) -> bytes:
    values = (10, number, 2024, 1, 15, 12, 0, 9000 + 20 * number, 19340)
    fields = [*zip(values, ELEMENTS.values(), strict=True), (28000, 16)]
    return by_hand([*ELEMENTS, 12101], fields, centre=74)


def with_section_2(message: bytes) -> bytes:
    body = message[8:17] + b"\x80" + message[18:30] + b"\0\0\x08\0mine" + message[30:]
    return b"BUFR" + (len(body) + 8).to_bytes(3) + message[7:8] + body


def with_length(message: bytes, at: int, length: int) -> bytes:
    return message[:at] + length.to_bytes(3) + message[at + 3 :]


def damaged(message: bytes, chance: random.Random, to_next_end: int) -> Iterator[bytes]:
    edges = [0, 8]
    while edges[-1] < len(message) - 4:
        edges.append(edges[-1] + int.from_bytes(message[edges[-1] :][:3]))
    assert len(edges) == 6
    for start, end in zip(edges, [*edges[1:], len(message)], strict=True):
        yield message[: chance.randrange(max(start, 5), end)]
        for _ in range(5):
            flipped = bytearray(message)
            flipped[chance.randrange(start, end)] ^= 1 << chance.randrange(8)
            yield bytes(flipped)
    for at in (4, *edges[1:-1]):
        length = int.from_bytes(message[at : at + 3])
        for wrong in (0, length - 1, length + 1, length + to_next_end, 2**24 - 1):
            yield with_length(message, at, wrong)
    # Cut by just so much that its own length reaches the next message's end mark.
    if len(message) > to_next_end + 8:
        yield message[:-to_next_end]


@pytest.fixture(scope="module")
def victims():
    made = (synop(OTHER_DAY), temp([(85000, 65536, 270.0)], OTHER_DAY), amdar(OTHER_DAY))
    return [with_section_2(message) for message in made]


@pytest.mark.parametrize(("seed", "form"), list(enumerate(ENVELOPES)))
def test_the_ecma_is_that_of_the_good_messages(tmp_path, victims, seed, form):
    wrap, chance = ENVELOPES[form], random.Random(seed)
    to_next_end = len(wrap(good(0)))
    bad = [item for victim in victims for item in damaged(victim, chance, to_next_end)]
    chance.shuffle(bad)
    sound = [*map(good, range(len(bad) - 1)), ship()]
    mixed = b"".join(wrap(one) + wrap(other) for one, other in zip(bad, sound, strict=True))
    alone = run(tmp_path, sound)
    assert len(alone.reports()) == len(sound) > 150

    (tmp_path / "file").write_bytes(mixed)
    as_file = Replayed(tmp_path / "out", replay([tmp_path / "file"], tmp_path / "out", Settings()))
    assert as_file.ecma().read_bytes() == alone.ecma().read_bytes()
    assert not [reason for reason in as_file.reasons() if "fault in obstream" in reason]
    assert as_file.summary.total("bulletins", "quarantined") > len(bad) / 2
    # What is left of a cut in section 0 may pass for the envelope of the next message.
    assert len(bad) - len(victims) <= as_file.summary.total("bulletins") - len(sound) <= len(bad)
