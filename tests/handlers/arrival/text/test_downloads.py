"""Downloads from OGIMET, Iowa Mesonet and NOAA: each report is dated by its own file."""

import gzip
import random
from datetime import UTC, datetime, timedelta

import pytest

from obstream.formats.files import read_blocks
from obstream.formats.text import downloads
from obstream.handlers.arrival.text import reports_in
from obstream.model.bulletin import Bulletin
from obstream.model.times import parse_ms
from obstream.tools import quarantine
from tests.support.reports import run
from tests.support.text_feed import DOWNLOADS, REFERENCE, check_account, decoder, station_list

METAR = "KDEN 051153Z 27010KT 10SM OVC010 M01/M04 A2992"
SYNOP = "AAXX 05121 10384 42970 52705 10100 20050"
DENVER, BERLIN = ("KDEN", "2023-03-05 11:53"), ("10384", "2023-03-05 12:00")


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    return station_list(tmp_path_factory.mktemp("list"))


@pytest.fixture(scope="module")
def stage(stations):
    return decoder(stations)


def dated(reports_record):
    reports = reports_record.batch.reports
    return [
        (identity.decode(), f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}")
        for identity, time in zip(reports.identity, reports.time, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"####\n# SYNOPS from 10384 | 52-28N\n####\n202303051200 {SYNOP}\n    333 10120==\n"
            f"202302051200 {SYNOP}==",
            [BERLIN, ("10384", "2023-02-05 12:00")],
        ),
        (
            "<pre>\n# METAR/SPECI from KDEN\n202303051100 TAF KDEN 051100Z 0512/0618 24025KT\n"
            f"   BECMG 0514/0516 27010KT=\n202303051153 METAR {METAR}=\n</pre>",
            [DENVER],
        ),
        (f"ESTACION,ANO,MES,DIA,HORA,MINUTO,PARTE\n10384,2023,03,05,12,00,{SYNOP}=", [BERLIN]),
        (f'"10384";"2023";"3";"5";"12";"0";"{SYNOP}="', [BERLIN]),
        (f'#N/A;"2,023";3.0;5.0;12.0;0;{SYNOP}=', [BERLIN]),
        (f"2023-03-05 12:10\nAAXX 05121\n10385 NIL=\n{SYNOP[11:]}=", [BERLIN]),
        (
            "#DEBUG: Format Typ -> comma\nstation,valid,lon,tmpf,metar,snowdepth\n"
            f"DEN,2023-03-05 11:53,-104.66,30.20,{METAR},M",
            [DENVER],
        ),
        (f"metar\tvalid\n{METAR}\t2023-03-05T11:53:00Z", [DENVER]),
        (f"DEN,2023-03-04 23:53,{METAR}", [DENVER]),  # local time
        (f"DEN,3/5/23 11:53 AM,{METAR}\nDEN,05.03.2023 11:53,{METAR}", [DENVER] * 2),
        (f"DEN,5-Mar-2023 11:53,{METAR}\nDEN,44990.49514,{METAR}", [DENVER] * 2),
        (f"2023/03/05 11:53\n{METAR}\n\n2023/03/05 11:53\n{METAR}\n", [DENVER] * 2),
    ],
)
def test_the_files_own_dates_decide(stations, stage, text, expected):
    misled, today = decoder(stations, REFERENCE), parse_ms("2026-12-24")
    for data in (text.encode(), text.replace("\n", "\r\n").lower().encode("utf-16")):
        pieces = list(read_blocks([gzip.compress(data)]))
        published = [piece._replace(received_ms=today) for piece in pieces]
        for reports_record in (
            stage.process(pieces),
            misled.process(published),
            stage.process([Bulletin(data, today)]),
        ):
            assert dated(reports_record) == expected
            assert not reports_record.quarantined


def test_bare_metars_take_their_month_from_elsewhere(stations, stage):
    pieces = list(read_blocks([f"{METAR}\nEDDI 051150Z 9999\n  10/05 Q1013\n".encode()]))
    assert dated(decoder(stations, REFERENCE).process(pieces)) == [
        ("KDEN", "2024-01-05 11:53"),
        ("EDDI", "2024-01-05 11:50"),
    ]
    assert "input.reference_time" in stage.process(pieces).quarantined[0].reason


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"DEN,2023-13-05 11:53,{METAR}", "cannot be read"),
        (f"DEN,,{METAR}", "cannot be read"),
        (f"DEN,02/03/2023 11:53,{METAR}", "cannot be read"),
        (f"DEN,2023-03-09 11:53,{METAR}", "contradict"),
        ("DEN,2023-03-05 12:53,M", "aerodrome"),
    ],
)
def test_a_bad_row_costs_only_itself(stations, row, cause):
    good = f"DEN,2023-03-05 11:53,{METAR}"
    pieces = list(read_blocks([f"{good}\n{row}\n{good}".encode()]))
    reports_record = decoder(stations, REFERENCE).process(pieces)
    assert dated(reports_record) == [DENVER] * 2
    assert [cause in item.reason for item in reports_record.quarantined] == [True]


def test_a_bad_first_row_is_counted(stage):
    data = f"DEN,2023-03-05 10:53,M\nDEN,2023-03-05 11:53,{METAR}".encode()
    assert stage.process(list(read_blocks([data]))).quarantined[0].subsets == (0,)


@pytest.mark.parametrize("year", ["", "#N/A"])
def test_a_first_row_without_its_date_costs_only_itself(stations, year):
    data = "".join(f"KDEN,{each},03,05,11,53,METAR {METAR}=\n" for each in (year, 2023))
    reports_record = decoder(stations).process(list(read_blocks([data.encode()])))
    assert (dated(reports_record), len(reports_record.quarantined)) == ([DENVER], 1)


def test_a_table_without_reports_says_what_to_download():
    (bulletin,) = read_blocks([b"station,valid,tmpf\nDEN,2023-03-05 11:53,30.2\n"])
    assert "data=metar" in bulletin.fault


def test_a_retry_keeps_each_reports_month(tmp_path, stations):
    data = f"202303051200 {SYNOP}=\n202301051200 {SYNOP}=\n".encode()
    (item,) = quarantine.read_items(run(tmp_path, [Bulletin(data)]).out, [])
    stage, bulletin = decoder(stations), item.bulletin()
    texts = quarantine.texts_of(bulletin)
    attempt = quarantine._text_attempt(item, bulletin, texts, stage.process([bulletin]))
    assert dated(stage.process(attempt.bulletins)) == [BERLIN, ("10384", "2023-01-05 12:00")]


@pytest.mark.parametrize(
    "layout",
    [
        "{0:%Y%m%d%H%M} METAR {1}=",
        "KDEN,{0:%Y,%m,%d,%H,%M},METAR {1}=",
        "DEN,{0:%Y-%m-%d %H:%M},{1}",
        "DEN;{0:%d/%m/%Y %H:%M};{1}",
        "DEN,{0:%m/%d/%y %I:%M %p},{1}",
        "{0:%Y/%m/%d %H:%M}\n{1}\n",
    ],
)
def test_any_times_survive_any_blocks(stage, layout):
    rng = random.Random(layout)
    start = datetime(1996, 1, 1, tzinfo=UTC)
    times = [start + timedelta(minutes=rng.randrange(15_000_000)) for _ in range(1100)]
    rows = (layout.format(time, f"KDEN {time:%d%H%M}Z 27010KT 10/05") for time in times)
    data, size = "\n".join(rows).encode(), rng.randrange(1, 9000)
    pieces = list(read_blocks(data[at : at + size] for at in range(0, len(data), size)))
    assert b"".join(piece.data for piece in pieces) == downloads.rewritten(data)
    assert dated(stage.process(pieces)) == [("KDEN", f"{time:%Y-%m-%d %H:%M}") for time in times]


def test_damage_never_moves_a_report_to_a_month_that_the_file_lacks(stations):
    rng, stage = random.Random(19), decoder(stations, REFERENCE)
    for _ in range(60):
        data = bytearray(rng.choice(DOWNLOADS))
        # After the first report, which shows that the file is dated.
        data[rng.randrange(len(data) * 2 // 3, len(data))] = rng.choice(b"X ,\n\0=/")
        reports_record = stage.process([Bulletin(bytes(data))])
        check_account(bytes(data), reports_record)
        assert {time[:7] for _, time in dated(reports_record)} == {"2023-03"}


def test_bulletins_are_no_downloads():
    for text in (f"SAUS70 KWBC 051200\n{METAR}=", f"METAR\n{METAR}=", f"{SYNOP}="):
        assert not downloads.recognised(text.encode())
        assert [report.stamp for report in reports_in(text.encode(), "")][-1] == ""
