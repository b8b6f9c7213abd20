"""No report gets the values of its neighbour, of a forecast or of the wrong group."""

import random

import pytest

from obstream.formats import gts
from obstream.formats.text import synop
from obstream.formats.text.groups import BadReportError
from obstream.handlers.arrival.text import reports_in
from obstream.model.bulletin import NO_RECEIPT, Bulletin
from obstream.model.codes import Variable as V
from tests.support.text_feed import REFERENCE, decoder, parse_metar

METARS = [
    "KJFK 151151Z 31012KT 10SM FEW250",
    "KMIA 151153Z 10SM FEW025 24/19 A3005 RMK AO2 SLP176",
    "CYYT 151200Z -SN OVC004 M02/M03 A2950 RMK SN8 LAST OBS NEXT 161100Z SLP995",
    "EGLL 151220Z 11/09 Q1014",
    "LIPH 151145Z /////KT CAVOK",
    "KDEN 151153Z RMK AO2 T10061039",
    "LOAG 151200Z NIL",
]
SHIP = "DBLK 15124 99450 70300 41497 82510 10120 40210"


def test_metars_are_parted_in_any_order_without_their_ends():
    rng = random.Random(3)
    for _ in range(200):
        texts = rng.sample(METARS, rng.randint(2, 5))
        data = "".join(text + rng.choice(["\n", " ", "=\n"]) for text in texts).encode()
        assert [" ".join(r.groups) for r in reports_in(data, "SAUS70 KWBC 151200")] == texts


def test_a_garbled_start_still_ends_the_report_before():
    first, _ = reports_in(b"METAR KJFK 151151Z 31012KT\nKMI 15153Z 24/19 A3005=", "")
    assert V.T2M not in parse_metar(first)[1].values


@pytest.mark.parametrize(
    "forecast",
    [
        "=\nTAF\nEGKK 151100Z 1512/1618 24025KT=\nEGSS 151100Z 1512/1618 25028KT=",
        "\nTAF AMD EGKK 151100Z 1512/1618 24025KT TX10/1514Z TN02/1606Z=",
        " RMK AO2\nEGKK 151100Z 1512/1618 24025KT=",
        "=\nEGKK 151100Z 151218 24025KT=",
        "=\nTAF EGKK 151218 24025KT=",
    ],
)
def test_forecasts_among_metars_are_no_observations(forecast):
    data = f"METAR {METARS[0]}{forecast}\n{METARS[3]}=".encode()
    first, *forecasts, last = reports_in(data, "")
    assert {report.marker for report in forecasts} == {"TAF"}
    assert (first.marker, last.text) == ("METAR", f"METAR {METARS[3]}")
    counts = decoder(REFERENCE).process([Bulletin(data)]).outcomes.counts()
    assert counts["reports", "taf", "filtered"] == len(forecasts)


@pytest.mark.parametrize(
    ("groups", "wind"),
    [
        ("11518 11518 32970 50305 10100 20050", (30, 5)),
        ("11518 11518 32970 10505 10100 20050", (50, 5)),
        ("94767 94767 32970 50305 39755", (30, 5)),
        ("11518 11518 32905 10100 20050", (290, 5)),  # iRixhVV is 11518
        ("11518 11518 32970 50305 39755", None),
        ("11518 32970 32970 50305 10100", None),
        ("15121 11518 32970 50305 10100", None),
    ],
)
def test_a_group_too_many_is_never_the_wind(groups, wind):
    (report,) = reports_in(f"AAXX 15121 {groups}=".encode(), "")
    if wind:
        values = synop.parse(report)[1].values
        assert (values[V.WIND_DIRECTION], values[V.WIND_SPEED]) == wind
    else:
        with pytest.raises(BadReportError):
            synop.parse(report)


def test_line_noise_costs_at_most_the_group_that_it_hits():
    text = b"KNZY 231401Z 17004KT 5SM OVC010 M06/M13 A2994 RMK AO2"
    heading = b"SAUS46 KSGX 231401\n"
    whole = parse_metar(reports_in(text, "SA")[0])[1].values
    for at in range(13, len(text)):
        data = heading + text[:at] + b"\0" + text[at + 1 :]
        (piece,) = gts.split(data)
        assert piece.kind is gts.Kind.TEXT
        values = parse_metar(reports_in(data[piece.content :], "SA")[0])[1].values
        assert values.items() <= whole.items()
        assert len(values) >= len(whole) - 3


def test_ships_in_a_segment_without_bbxx_are_read():
    second = SHIP.replace("DBLK", "PHEO")
    data = f"SMVD01 KWBC 151200 PAA\nBBXX\n{SHIP}\nSMVD01 KWBC 151200 PZB\n22200 00131=\n{second}="
    reports_record = decoder(REFERENCE).process([Bulletin(data.encode())])
    assert reports_record.batch.reports.identity.tolist() == [b"DBLK", b"PHEO"]
    assert reports_record.outcomes.counts()["reports", "ship", "quarantined"] == 1


def test_a_switchs_file_name_gives_the_month():
    assert gts.time_in_name("EGRR20150317121020_00493212.DAT") == 1426594220_000
    assert gts.time_in_name("EGRR00493212.a") == NO_RECEIPT
