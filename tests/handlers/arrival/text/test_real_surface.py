"""Real surface bulletins against their BUFR forms, and against two other decoders."""

import re
import warnings
from collections import Counter

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.formats.files import find_files, read_file
from obstream.formats.text import surface, synop
from obstream.formats.text.groups import BadReportError
from obstream.handlers.arrival.envelopes import unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.text import read_texts, reports_in
from obstream.model.codes import Variable as V
from tests.handlers.arrival.text import test_upper_air as upper
from tests.support.real import DATA, needs_data
from tests.support.reports import ACTIVE, read_cma, run
from tests.support.text_feed import decoder, parse_metar

pytestmark = needs_data
WORLD, CMA = f"stations.files=['{DATA}/stations/world.csv']", "output.formats=['cma']"
ROMANIA, CHINA = ("A_SMRO*", "A_ISMD*"), ("A_SMCI01BABJ280000_*", "A_ISMN*")
# One unit of the code's last figure.
PRECISION = {V.T2M: 0.1, V.DEW_POINT_2M: 0.1, V.SURFACE_PRESSURE: 10, V.GEOPOTENTIAL: 9.81}
WIND = {V.WIND_SPEED: 1, V.WIND_DIRECTION: 10}


def pair(*patterns):
    return [b for p in patterns for f in sorted(DATA.glob(f"pairs/{p}")) for b in read_file(f)]


def texts():
    found = [b for path in find_files([DATA / "gts", DATA / "text"]) for b in read_file(path)]
    return unwrap(found, OutcomeLog())[1]


def reports(*markers):
    contents = texts()
    rows = zip(contents.data, contents.heading, strict=True)
    found = (r for data, heading in rows for r in reports_in(data, heading.decode()))
    return [r for r in found if r.marker in markers and not r.nil]


def agreement(patterns, precision):
    forms = []
    for pattern in patterns:
        batch = decoder(WORLD).process(pair(pattern)).batch
        heads = (batch.spread(batch.reports.identity), batch.spread(batch.reports.time))
        keys = zip(*heads, batch.data.level_code, batch.data.variable, strict=True)
        forms.append(dict(zip(keys, batch.data.value, strict=True)))
    shared = [key for key in forms[0].keys() & forms[1].keys() if key[-1] in precision]
    equal = sum(abs(forms[0][key] - forms[1][key]) <= precision[key[-1]] + 1e-6 for key in shared)
    return equal, len(shared)


def test_text_and_bufr_hold_the_same_values():
    """The Chinese pair's winds differ in the files themselves: docs/input/text.md."""
    for patterns, precision in ((ROMANIA, PRECISION | WIND), (CHINA, PRECISION)):
        equal, shared = agreement(patterns, precision)
        assert equal == shared > 100


def test_all_pairs_together_agree_in_98_per_cent(tmp_path):
    counts = [agreement(patterns, PRECISION | WIND) for patterns in (ROMANIA, CHINA)]
    for names in (["IUSN01", "USCI01"], ["IUJN30", "UPCI30", "UGCI30"]):
        binary, text = (upper.decoded(tmp_path, n, "2019-11-01") for n in (names[:1], names[1:]))
        twins = {report.station: report for report in binary}
        for report in (report for report in text if report.station in twins):
            counts += [(same, 1) for same, _ in upper.agreement(report, twins[report.station])]
    equal, shared = np.sum(counts, axis=0)
    assert equal >= 0.98 * shared > 1000


def test_replayed_together_no_report_is_active_twice(tmp_path):
    out = run(tmp_path, pair("A_SM*", "A_ISM*"), WORLD, CMA).out
    products = list(out.glob("*/main/ECMA.conv"))
    assert len(products) == 2
    for path in products:
        found = read_cma(path)
        active = Counter(report.station for report in found if report.status == ACTIVE)
        assert set(active.values()) == {1}
        assert len(found) > 1.9 * len(active) > 40


@pytest.mark.parametrize("step", [1, -1])
def test_the_correction_of_52533_wins_in_either_order(tmp_path, step):
    sent = pair("A_SMCI01BABJ280000_*", "A_SMCI01BABJ280000CCA*")[::step]
    sent = [b._replace(received_ms=1572221700_000 + n * 60_000) for n, b in enumerate(sent)]
    found = run(tmp_path, sent, WORLD, CMA).reports(cycle="20191028T000000Z")
    first, second = sorted((r for r in found if r.station == "52533"), key=lambda r: r.status)
    assert (first.status, second.redundant) == (ACTIVE, True)
    alone = run(tmp_path, pair("*280000CCA*"), WORLD, CMA).reports(cycle="20191028T000000Z")[0]
    assert first.body[:, 11].tolist() == alone.body[:, 11].tolist() != second.body[:, 11].tolist()


def test_nearly_every_report_is_read():
    settings = load_settings(None, [WORLD, "input.reference_time='2015-03-17T12:00Z'"])
    faults = Counter(f for read in read_texts(texts(), settings, OutcomeLog()) for f in read.faults)
    good = faults[""] + faults["NIL"] + faults["the station is not in stations.files"]
    assert good >= 0.97 * faults.total() > 2500


def compare(ours, theirs, tolerance):
    """Return how many values the other decoder has; ours must equal each."""
    given = {name: value for name, value in theirs.items() if value is not None}
    assert {name: ours.get(name, np.nan) for name in given} == pytest.approx(given, abs=tolerance)
    return len(given)


def test_synops_equal_pymetdecoders():
    oracle, compared = pytest.importorskip("pymetdecoder.synop"), 0
    names = {
        "air_temperature": (V.T2M, 1, 273.15),
        "dewpoint_temperature": (V.DEW_POINT_2M, 1, 273.15),
        "station_pressure": (surface.STATION_PRESSURE, 100, 0),
        "sea_level_pressure": (surface.SEA_LEVEL_PRESSURE, 100, 0),
    }
    for report in reports("AAXX", "BBXX"):
        try:
            ours = synop.parse(report)[1].values
            with warnings.catch_warnings(action="ignore"):
                found = oracle.SYNOP().decode(report.text)
        except (BadReportError, oracle.pymetdecoder.DecodeError):
            continue
        theirs = {
            name: found[key]["value"] * factor + offset
            for key, (name, factor, offset) in names.items()
            if (found.get(key) or {}).get("value") is not None
        }
        if speed := (found.get("surface_wind") or {}).get("speed"):
            theirs[V.WIND_SPEED] = speed["value"] * (1852 / 3600 if speed["unit"] == "KT" else 1)
        compared += compare(ours, theirs, 0.001)
    assert compared > 2500


def test_metars_equal_those_of_the_metar_package():
    oracle, compared = pytest.importorskip("metar.Metar"), 0
    names = {
        "temp": (V.T2M, "K", 1),
        "dewpt": (V.DEW_POINT_2M, "K", 1),
        "wind_speed": (V.WIND_SPEED, "MPS", 1),
        "vis": (V.VISIBILITY, "M", 1),
        "press": (surface.ALTIMETER, "HPA", 100),
        "press_sea_level": (surface.SEA_LEVEL_PRESSURE, "HPA", 100),
    }
    for report in reports("METAR", "SPECI"):
        try:
            ours, found = parse_metar(report)[1].values, oracle.Metar(report.text, 1, 2024)
        except (BadReportError, oracle.ParserError):
            continue
        # That package takes a missing visibility for 10 km, and of two QNHs the converted one.
        unlike = {"vis": "////" in report.groups, "press": re.search(r"Q\d{4} A\d", report.text)}
        # It also believes a remark that is ten degrees from the report itself.
        unlike |= dict.fromkeys(("temp", "dewpt"), {"15/12", "T00500022"} <= set(report.groups))
        for key, (name, unit, factor) in names.items():
            if (given := getattr(found, key)) and not unlike.get(key):
                compared += compare(ours, {name: given.value(unit) * factor}, 0.05 * factor)
    assert compared > 1500
