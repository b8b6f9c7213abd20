"""Text bulletins through the decode stage, and the count that must add up for any bytes."""

from collections import Counter
from pathlib import Path

import numpy as np

from obstream.config import load_settings
from obstream.formats.text import metar
from obstream.formats.text.groups import BadReportError, Head, Report
from obstream.formats.text.surface import Surface
from obstream.handlers.arrival.envelopes import unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.arrival.text import reports_in
from obstream.handlers.arrival.text.forms import split
from obstream.model.bulletin import Bulletin
from obstream.model.reports_record import ReportsRecord

REFERENCE = "input.reference_time='2024-01-15T12:00Z'"
STATIONS = """traditional_station_identifier,icao,latitude,longitude,elevation
10384,EDDI,52.47,13.40,48
10385,,52.38,13.53,47
15121,,46.0,24.0,300
10961,,47.42,10.98,2960
89606,,-78.45,106.87,3488
72469,KDEN,39.85,-104.66,1655
"""
# One of each form, as seeds for damage.
SAMPLES = (
    b"SMDL01 EDZW 151200\nAAXX 15121\n10384 11460 72512 11023 21045 39987 40051 57012 60021 76162"
    b" 86522 91150 333 10012 31105 41003 55300 20270 60007 83620=\n10385 NIL=",
    b"BBXX\nDBLK 15124 99450 70300 41497 82599 00105 10120 40210 22252 00131 20403 61020 70016=",
    b"OOXX MOBI1 15121 99471 10112 18271 12341 46/// /1805 10012 38765=",
    b"ZZYY 62501 15014 1150/ 745123 030456 6112/ 11119 02510 11123 40178 22219 00145 21025=",
    b"SAUS70 KWBC 151200\nKDEN 151153Z 27010G20KT 1 1/2SM OVC010 M01/M04 A2992"
    b" RMK SLP132 T10061039=",
    b"TTAA 65121 10384 99012 03833 13008 00075 04045 13509 85370 05956 16520 88999 77999=",
    b"PPBB 65128 10384 90012 33004 01003 33504 21212 00008 20007=",
    b"AMDAR 1512 LVR EU1234 5000N 00800E 151200 F330 MS500 250/080 TB0 S031=",
    b"UANT01 CWAO 151210\nARP ABC44 6045N02619W 1209 F360 6101N03000W 1224 MS53 259/55 KT",
)
_METAR = b"KDEN 051153Z 27010KT 10SM M01/M04 A2992"
# Two reports of March 2023 in each layout of a download.
DOWNLOADS = (
    b"202303051200 AAXX 05121 10384 42970 52705 10100\n  20050==\n" * 2,
    b"10384,2023,03,05,12,00,AAXX 05121 10384 42970 52705 10100 20050=\n" * 2,
    b"station,valid,metar\n" + b"DEN,2023-03-05 11:53,%b\n" % _METAR * 2,
    b"DEN;05/03/23 11:53 AM;%b\n" % _METAR * 2,
    b"2023/03/05 11:53\n%b\n\n" % _METAR * 2,
)


def station_list(folder: Path, more: str = "") -> str:
    (folder / "stations.csv").write_text(STATIONS + more)
    return f"stations.files=['{folder / 'stations.csv'}']"


def decoder(*overrides: str) -> Decoder:
    return Decoder(load_settings(None, overrides))


def parse_metar(report: Report) -> tuple[Head, Surface]:
    """Read one METAR, and return what the other forms' parsers would."""
    parsed = metar.read(split([report.text.encode()], [""]), np.arange(1))
    if parsed.faults:
        raise BadReportError(parsed.faults[0])
    code_type, *numbers = parsed.heads[0].tolist()
    values = {key: column[0] for key, column in parsed.content.values.items()}
    layers = list(map(tuple, parsed.content.layers.tolist()))
    return Head(code_type, parsed.identities[0].decode(), *numbers), Surface(values, layers)


def check_account(data: bytes, reports_record: ReportsRecord) -> None:
    """No code broke, the bulletin is counted, and each text report is kept or counted."""
    assert not [item for item in reports_record.quarantined if "fault in obstream" in item.reason]
    totals: Counter[str] = Counter()
    for (unit, _, _), count in reports_record.outcomes.counts().items():
        totals[unit] += count
    assert totals["bulletins"] >= 1
    messages, texts = unwrap([Bulletin(data)], OutcomeLog())
    if len(texts) == totals["bulletins"] == 1 and not len(messages):
        found = reports_in(texts.data[0], texts.heading[0].decode())
        reports = len(reports_record.batch) + totals["reports"]
        passed_over = not reports and reports_record.outcomes.subject[0] not in (
            b"synop",
            b"ship",
            b"metar",
        )
        assert reports == len(found) or passed_over or not any(r.marker for r in found)
