"""ecCodes in a child process."""

import sys
from contextlib import closing

import eccodes
import pytest

from obstream.errors import FormatError, ObstreamError
from obstream.formats.bufr import eccodes_worker, fallback
from obstream.formats.bufr.fallback import Fallback
from tests.support.eccodes_oracle import MISSING, by_hand, encode, plan_decode, values_of

GOOD = by_hand([12101], [(30440, 16)])
# The real worker, with faults that a message can ask for. Each start leaves a line in a file.
FAULTY = """
import os, signal, sys
from obstream.formats.bufr import eccodes_worker as worker

def decode(message, real=worker.decode):
    if message == b"abort":
        os.abort()
    if message == b"exit":
        os._exit(3)
    if message == b"sleep":
        signal.pause()
    while message == b"spin":
        pass
    os.write(1, b"chatter from the library")
    return real(message)

with open(sys.argv[1], "a") as log:
    print(os.getpid(), file=log)
worker.serve(decode, float(sys.argv[2]))
"""


@pytest.fixture(scope="module")
def child():
    with closing(Fallback(60)) as running:
        yield running


@pytest.fixture
def starts(tmp_path):
    return tmp_path / "starts"


def faulty(starts, timeout_s=60):
    return closing(Fallback(timeout_s, [sys.executable, "-c", FAULTY, str(starts)]))


@pytest.mark.parametrize("compressed", [False, True])
def test_values_texts_and_constant_columns(child, compressed):
    values = {"stationOrSiteName": ["A", "B C"], "airTemperature": [304.4, MISSING]}
    values |= {"blockNumber": [3, 3]}
    message = encode([1015, 12101, 1001, 1002, 1011], values, subsets=2, compressed=compressed)
    subsets = child.decode(message, 7)
    assert {code: values_of(subsets, code) for code in subsets.codes.tolist()} == {
        1015: ["A", "B C"],
        12101: [304.4, None],
        1001: [3, 3],
        1002: [None, None],
        1011: ["", ""],
    }
    assert (subsets.message.tolist(), subsets.number.tolist()) == ([7, 7], [0, 1])
    assert (subsets.digests() == plan_decode(message).subsets.digests()).all()


def test_a_text_keeps_its_bytes(child):
    subsets = child.decode(by_hand([1011], ["TROMSØ  ".encode()]), 0)
    assert values_of(subsets, 1011) == ["TROMSØ"]


def test_a_message_that_the_plan_decoder_declines(child):
    message = by_hand([201130, 101000, 31001, 12101, 201000], [(1, 8), (28815, 18), (0, 8)])
    assert list(plan_decode(message).declined) == [0]
    assert values_of(child.decode(message, 0), 12101) == [288.15]


@pytest.mark.parametrize(
    "message",
    [
        b"",
        GOOD[:20],
        by_hand([101000, 31002, 12101], [(65534, 16)]),
        by_hand([103000], [(0, 8)]),
        by_hand([12101], [(0, 16)], version=200),
    ],
    ids=["empty", "cut short", "replication", "descriptors", "table version"],
)
def test_a_refusal_costs_one_message(child, message):
    with pytest.raises(FormatError, match=r"^ecCodes: \w"):
        child.decode(message, 0)
    assert values_of(child.decode(GOOD, 0), 12101) == [304.4]


@pytest.mark.parametrize(
    ("message", "timeout_s", "reason"),
    [
        (b"abort", 60, r"died \(Abort"),
        (b"exit", 60, r"died \(exit status 3"),
        (b"sleep", 2, r"no answer within decoder.timeout \(2 s"),
        (b"spin", 2, r"no answer within decoder.timeout \(2 s"),
    ],
)
def test_an_abort_or_a_hang_costs_one_message(starts, message, timeout_s, reason):
    with faulty(starts, timeout_s) as child:
        with pytest.raises(FormatError, match=reason):
            child.decode(message, 0)
        assert values_of(child.decode(GOOD, 0), 12101) == [304.4]


def test_a_child_killed_from_outside_costs_nothing(starts):
    with faulty(starts) as child:
        child.decode(GOOD, 0)
        child._child.kill()
        assert values_of(child.decode(GOOD, 0), 12101) == [304.4]


def test_children_start_late_and_are_recycled(starts, monkeypatch):
    monkeypatch.setattr(fallback, "_MESSAGES_PER_CHILD", 2)
    with faulty(starts) as child:
        assert not starts.exists()
        for _ in range(3):
            child.decode(GOOD, 0)
    assert len(starts.read_text().split()) == 2


@pytest.mark.parametrize("command", [[sys.executable, "-c", "pass"], ["./no-such-program"]])
def test_a_child_that_cannot_start_is_no_fault_of_the_message(command):
    with pytest.raises(ObstreamError, match="cannot start") as caught:
        Fallback(60, command).decode(GOOD, 0)
    assert not isinstance(caught.value, FormatError)


def test_handles_and_iterators_are_released(monkeypatch):
    released = []
    for name in ("codes_release", "codes_bufr_keys_iterator_delete"):
        real = getattr(eccodes, name)
        monkeypatch.setattr(eccodes, name, lambda x, n=name, f=real: (released.append(n), f(x)))
    eccodes_worker.decode(GOOD)
    with pytest.raises(eccodes.CodesInternalError):
        eccodes_worker.decode(by_hand([12101]))
    assert released == ["codes_bufr_keys_iterator_delete", "codes_release", "codes_release"]
