"""The text kernels against regular expressions, Python's calendar and one-by-one reading."""

import random
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from obstream.formats.text import metar, metar_groups, metar_mixups, synop
from obstream.formats.text.groups import BadReportError
from obstream.formats.text.parsed import blank_heads
from obstream.formats.text.splitting import NO_STAMP, Spans, Texts
from obstream.handlers.arrival.envelopes import Payloads
from obstream.handlers.arrival.text import dates
from obstream.handlers.arrival.text.forms import MARKERS, split
from obstream.model.codes import Variable as V
from obstream.model.outcomes import NO_TIME
from tests.support.text_feed import SAMPLES, parse_metar

GRAMMAR = {
    metar_groups.WIND: r"(\d{3}|VRB|///)P?\d{2,3}(GP?\d{2,3})?(KTS?|MPS|KMH)",
    metar_groups.CLOUD: r"(FEW|SCT|BKN|OVC|VV)(\d{3}|///)(CB|TCU|///)?",
    metar_groups.TEMPERATURE: r"(M?\d\d|//)/(M?\d\d|//|XX|MM?)?",
    metar_groups.PRESSURE: r"[QA]\d{4}",
    metar_groups.VISIBILITY: r"\d{4}(NDV)?|CAVOK|\d\d?KM|[MP]?\d{1,3}(/[1-9]\d?)?SM",
    metar_groups.CHANGE: r"FM\d{4}",
}
GROUPS = """27010KT VRB03MPS ///05KMH 270P99GP120KTS VV002 OVC///CB FEW010TCU BKN020/// M01/M04
12/ ///XX 12/MM ///// Q1013 A2992 9999NDV CAVOK 10KM P6SM M1/4SM 3/16SM FM1230 KJFK 151153Z 151212
1512/1612 NIL COR RMK T10061039 SLP132 60012 58012 PK WND 28045/15""".split()  # noqa: SIM905
METAR = "KDEN 151153Z 27010G20KT 1 1/2SM OVC010 M01/M04 A2992 RMK PK WND 28045/15 T10061039"


def damaged(rng, group):
    at = rng.randrange(len(group) + 1)
    return group[:at] + rng.choice(["", *"019/MPGZ"]) + group[at + rng.randrange(2) :] or group


def jumbled(rng, text, others):
    groups = text.split()
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(groups))
        groups[at : at + rng.randrange(2)] = [damaged(rng, rng.choice(others))]
    return " ".join(groups[: rng.randint(1, 2 * len(groups))])


def test_a_group_has_the_kind_whose_grammar_it_follows():
    rng = random.Random(1)
    for _ in range(20000):
        group = damaged(rng, rng.choice(GROUPS))
        kinds = [kind for kind, pattern in GRAMMAR.items() if re.fullmatch(pattern, group)]
        expected = kinds or [metar_groups.OTHER]
        assert [metar_groups.kind_of(f"{group} \n".encode(), 0)] == expected, group


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (metar_mixups, f"METAR {METAR}"),
        (synop, "AAXX 15121 10384 11460 72512 11023 21045 39987"),
        (synop, "BBXX DBLK 15124 99450 70300 41497 82599 10120"),
    ],
)
def test_every_report_that_needs_mending_is_a_suspect(form, text):
    rng = random.Random(2)
    opening, body = re.fullmatch(r"(AAXX \d+|\w+) (.*)", text).groups()
    others = GROUPS + body.split()
    pairs = (f"{jumbled(rng, body, others)} {jumbled(rng, body, others)}" for _ in range(2000))
    texts = Texts([f"{opening} {'='.join(pairs)}".encode()], [""], [""], MARKERS)
    rows = np.arange(len(texts))
    mixed_up = {
        row
        for row, report in enumerate(texts.reports(rows))
        if form.starts(report) or (form is metar_mixups and form.is_forecast(report))
    }
    assert len(mixed_up) > 100
    assert mixed_up <= set(form.suspects(texts, rows).tolist())


def test_a_bulletin_is_cut_alike_whichever_come_with_it():
    rng = random.Random(3)
    bulletins = [rng.choice(SAMPLES)[rng.randrange(40) :][: rng.randrange(150)] for _ in range(300)]
    headings = [rng.choice(["", "SAUS70 KWBC 151200"]) for _ in bulletins]

    def reports(*arguments):
        texts = split(*arguments)
        return list(texts.reports(np.arange(len(texts))))

    pairs = zip(bulletins, headings, strict=True)
    assert reports(bulletins, headings) == [r for b, h in pairs for r in reports([b], [h])]


def test_a_metar_is_read_alike_whichever_come_with_it():
    rng = random.Random(4)
    text = "".join(jumbled(rng, METAR, GROUPS) + rng.choice("== ") for _ in range(400))
    texts = split([text.encode()], ["SA"])
    rows = np.flatnonzero((texts.spans.marker == MARKERS.numbers["METAR"]) & ~texts.nil())
    parsed = metar.read(texts, rows)
    values, layers, owner, _ = parsed.content
    assert len(parsed.rows) > 200
    assert V.T2M in values
    for at, report in enumerate(texts.reports(parsed.rows)):
        alone = parse_metar(report)[1]
        assert {key: c[at] for key, c in values.items() if np.isfinite(c[at])} == alone.values
        np.testing.assert_equal(layers[owner == at], np.reshape(alone.layers, (-1, 3)))
    assert parsed.faults
    for row, fault in parsed.faults.items():
        with pytest.raises(BadReportError, match=re.escape(fault)):
            parse_metar(next(texts.reports(np.array([row]))))


def test_a_report_is_dated_at_the_latest_such_time_not_well_after_its_receipt():
    rng, cases = random.Random(5), []
    for _ in range(3000):
        start = datetime(rng.randrange(1901, 2101), rng.randint(1, 12), 1, tzinfo=UTC)
        received = start + timedelta(hours=rng.choice([-49, -48, 0, rng.randrange(700)]))
        day, hour, expected = rng.randint(1, 31), rng.randrange(24), NO_TIME
        latest = received + timedelta(2)
        for month in (latest - timedelta(latest.day), latest):
            with suppress(ValueError):  # the month has no such day
                time = month.replace(day=day, hour=hour)
                if timedelta(-31) <= time - received <= timedelta(2):
                    expected = time.timestamp()
        cases.append((received.timestamp() * 1000, day * 10000 + hour * 100, expected))
    received_ms, clock, expected = np.array(cases, np.int64).T
    spans = Spans(len(cases), bulletin=np.arange(len(cases)), stamp=NO_STAMP)
    payloads = Payloads(len(cases), received_ms=received_ms)
    times, faults = dates.times(blank_heads(0, clock), spans, payloads, None)
    assert times.tolist() == expected.tolist()
    assert ((faults > 0) == (expected == NO_TIME)).all()
