"""Every real message against ecCodes."""

import numpy as np
import pytest

from obstream.formats import gts
from obstream.formats.bufr.fallback import Fallback
from tests.support.eccodes_oracle import difference, plan_decode, unpack
from tests.support.real import DATA, needs_data

pytestmark = needs_data
CONVENTIONAL = ["bufr/surface", "bufr/upper-air", "bufr/aircraft", "gts", "pairs"]
OTHERS = ["bufr/satellite", "bufr/other", "bufr/undecodable"]
# The meaning of associated fields, and elements that operator 206 gives a width of their own.
LEFT_OUT = (31021, 0, 21192)


def messages_in(path):
    data = path.read_bytes()
    return [data[p.content : p.end] for p in gts.split(data) if p.kind is gts.Kind.BUFR]


@pytest.mark.parametrize("folder", CONVENTIONAL + OTHERS)
def test_the_plan_decoder_gives_eccodes_values_or_declines(folder, record_property):
    unpacked, declined, wrong = 0, 0, {}
    for path in sorted((DATA / folder).iterdir()):
        messages = messages_in(path)
        decoded = plan_decode(*messages)
        for row, message in enumerate(messages):
            if (expected := unpack(message)) is None:
                continue
            unpacked += 1
            if row in decoded.declined:
                declined += 1
            elif found := difference(decoded.subsets, row, expected):
                wrong.setdefault(path.name, f"message {row}: {found}")
    record_property("unpacked_and_declined", (unpacked, declined))
    assert wrong == {}
    assert unpacked > declined
    assert folder not in CONVENTIONAL or declined < 0.01 * unpacked


def readable(subsets):
    """List each subset's elements, without operators and associated fields."""
    texts = subsets.texts(np.arange(len(subsets.codes)), 64).tolist()
    values = np.nan_to_num(subsets.values, nan=-1e100).tolist()
    entries = [
        (code, text if chars else value)
        for code, chars, text, value in zip(
            subsets.codes.tolist(), subsets.chars.tolist(), texts, values, strict=True
        )
    ]
    return [
        [entry for entry in entries[start:end] if entry[0] < 100000 and entry[0] not in LEFT_OUT]
        for start, end in zip(subsets.bounds[:-1], subsets.bounds[1:], strict=True)
    ]


def before_bit_map(entries):
    codes = [code for code, _ in entries]
    return entries[: codes.index(31031)] if 31031 in codes else entries


@pytest.mark.parametrize("folder", CONVENTIONAL + OTHERS[:2])
def test_the_fallback_agrees_with_the_plan_decoder(folder):
    fallback, compared, wrong = Fallback(60), 0, []
    try:
        for path in sorted((DATA / folder).iterdir()):
            for message in messages_in(path)[:1]:
                own = plan_decode(message).subsets
                # The fallback reads key by key, which is slow.
                if not 0 < len(own.codes) < 10_000:
                    continue
                theirs = fallback.decode(message, 0)
                compared += 1
                if [before_bit_map(subset) for subset in readable(own)] != readable(theirs):
                    wrong.append(path.name)
    finally:
        fallback.close()
    assert wrong == []
    assert compared
