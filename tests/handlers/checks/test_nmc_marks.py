"""NMC's marks C and D (DiMego et al., 2.3.1 and Table 6), in the ICAO atmosphere."""

import math

import pytest

from obstream.config import load_settings
from obstream.handlers.checks.steps import examine
from obstream.model.codes import Variable as V
from obstream.model.flags import Status
from obstream.model.reasons import DatumReason
from tests.support.checks import ICAO, decoded, faults, same, sounding, values
from tests.support.reports import run, ship, synop

COMPUTE = "adjustments.mandatory_levels.enabled=true"
SUSPECT = "checks.hydrostatic.mark_suspect=true"
G = 9.80665
PART_B = {780: {"t": 274.2}}  # nothing is computed before the significant levels have come
NO_500 = {500: {"t": None, "z": None}, 550: {"t": 256.5}, 450: {"t": 246.9}}


def marked(batch, reason):
    return {
        (name, hpa)
        for name, variable in (("z", V.GEOPOTENTIAL), ("t", V.TEMPERATURE))
        for hpa, reasons in values(batch, variable, "events_2").items()
        if reasons & reason
    }


@pytest.mark.parametrize(
    ("changes", "computed"),
    [
        ({}, set()),
        (NO_500, {("t", 500), ("z", 500)}),
        ({500: {"t": None, "z": None}, 551: {"t": 256.6}, 450: {"t": 246.9}}, set()),
        ({70: {"t": None}, 78: {"t": 216.65}, 63: {"t": 216.65}}, {("t", 70)}),
        ({70: {"t": None}, 79: {"t": 216.65}, 63: {"t": 216.65}}, set()),
        ({100: {"t": None}, 140: {"t": 216.65}}, {("t", 100)}),
        ({400: {"z": None}, 300: {"z": None}}, {("z", 400), ("z", 300)}),
        ({500: {"t": None}, 400: {"z": None}}, set()),  # no temperature at the next lower level
        (NO_500 | {500: {"t": 350.0, "z": None}}, set()),  # mark B: failed, and not computed
        ({1000: {"z": None}}, set()),
    ],
)
def test_missing_mandatory_values_are_computed(changes, computed):
    changes = PART_B | changes
    batch = decoded([sounding(changes)], COMPUTE)
    assert marked(batch, DatumReason.COMPUTED) == computed
    for name, hpa in computed:
        if name == "z":
            assert values(batch, V.GEOPOTENTIAL)[hpa] / G == pytest.approx(ICAO[hpa][0], abs=3)
        else:
            assert values(batch, V.TEMPERATURE)[hpa] == pytest.approx(ICAO[hpa][1], abs=0.1)
    again = examine(decoded([sounding(changes)], COMPUTE), load_settings(None, [COMPUTE]))
    assert same(batch, again)


def test_a_sounding_borrows_nothing_from_the_one_before():
    bare = sounding(PART_B | {p: {"z": None} for p in ICAO}, values={1002: 1})
    assert marked(decoded([sounding(), bare], COMPUTE), DatumReason.COMPUTED) == set()


@pytest.mark.parametrize(("active", "status"), [("false", Status.PASSIVE), ("true", Status.ACTIVE)])
def test_mark_c_keeps_a_value_out_of_the_analysis(tmp_path, active, status):
    settings = COMPUTE, f"adjustments.mandatory_levels.active={active}"
    (report,) = run(tmp_path, [sounding(NO_500)], *settings).reports()
    kept = report._replace(body=report.body[report.body[:, 5] == status])
    assert pytest.approx(251.9, abs=0.1) in kept.values(V.TEMPERATURE)
    assert pytest.approx(5574 * G, abs=30) in kept.values(V.GEOPOTENTIAL)


@pytest.mark.parametrize(("metres", "suspect"), [(16, False), (22, True), (28, False)])
def test_mark_d_lies_between_the_tight_and_the_loose_limits(metres, suspect):
    # Table 4 allows 3.2 K from 400 to 300 hPa and 3.9 K from 500 to 400, which are 20 m in both.
    for base, top, kelvin in ((500, 400, 3.9), (400, 300, 3.2)):
        exner = (math.sqrt(base * top) / 1000) ** 0.2857
        assert kelvin * exner * 29.27 * math.log(base / top) == pytest.approx(20, abs=0.3)
    feed = [sounding({400: {"z": ICAO[400][0] - metres}})]
    batch = decoded(feed, SUSPECT)
    assert marked(batch, DatumReason.HYDROSTATIC) == (
        {("z", 400), ("t", 400)} if suspect else set()
    )
    assert values(batch, V.GEOPOTENTIAL, "flags")[400] == suspect
    assert not faults(batch)
    assert not marked(decoded(feed), DatumReason.HYDROSTATIC)


@pytest.mark.parametrize(
    ("bulletin", "flag"),
    [
        # At 280 K, 48 m add 590 Pa to 100,750 Pa. The tolerance is 448 Pa.
        (lambda: synop({10004: 100750, 10051: 101540}), 0),  # A
        (lambda: synop({10004: 100750, 10051: 101590}), 1),  # D
        (lambda: synop({10004: 100750, 10051: 100920}), 1),
        (lambda: synop({10004: 100750, 10051: 101820}), 2),  # B
        (lambda: synop({10051: 101340}), 1),  # C
        (lambda: synop({10051: 101340, 7030: 7}), 0),
        (lambda: ship({10051: 101340}), 0),
    ],
)
def test_the_marks_of_sea_level_pressure(bulletin, flag):
    """Table 3, part E: A is good, C and D are suspect but used, and B is not used."""
    for mark, expected in (("true", flag), ("false", flag & 2)):
        data = decoded([bulletin()], f"checks.pressure_pair.mark_suspect={mark}").data
        pressures = data.take(data.variable == V.SURFACE_PRESSURE)
        reduced = pressures.level_code == 0
        assert pressures.flags[reduced].tolist() == [expected]
        assert (pressures.flags[~reduced] == flag & 2).all()
        assert ((pressures.status == Status.REJECTED) == (flag == 2)).all()
