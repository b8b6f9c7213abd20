import pytest

from obstream.config import load_settings
from obstream.errors import UsageError
from obstream.model.codes import Variable as V
from obstream.model.flags import ReportEvent
from obstream.model.reasons import DatumReason, ReportReason
from tests.support.checks import decoded, rejected
from tests.support.reports import ACTIVE, REJECTED, amdar, received, run, ship, synop

WIND = {"U10M", "V10M", "WIND_DIRECTION", "WIND_SPEED"}
SCREEN = {"T2M", "DEW_POINT_2M", "RH2M"}
EXTREMES = {
    "Vostok": {7030: 3488, 12101: 183.95, 12103: 179.0, 10004: 62400},
    "Death Valley": {7030: -59, 12101: 329.85, 12103: 270.0, 10004: 101500, 10051: 100850},
    "Dhahran": {7030: 17, 12101: 315.4, 12103: 308.15},
    "Nagqu": {7030: 4508, 12101: 295.0, 10004: 58900},
    "Agata": {7030: 261, 12101: 227.0, 10004: 104200, 10051: 108380},
    "typhoon Tip": {7030: 0, 10051: 87000, 11001: 90, 11002: 85.0},
}


def test_the_extremes_of_the_globe_pass():
    assert rejected(decoded([synop(values) for values in EXTREMES.values()])) == set()


def test_a_wind_at_the_limit_passes_from_any_direction():
    winds = [synop({11001: direction, 11002: 90.0}) for direction in range(10, 361, 10)]
    assert rejected(decoded(winds)) == set()


@pytest.mark.parametrize(
    ("values", "reason", "variables"),
    [
        ({12101: 350.0, 12103: 275.0}, DatumReason.LIMITS, SCREEN),
        ({11001: 90, 11002: 120.0}, DatumReason.LIMITS, WIND),
        ({11001: 225, 11002: 120.0}, DatumReason.LIMITS, WIND),
        ({11001: 20, 11002: 91.0}, DatumReason.LIMITS, WIND),
        ({11001: 225, 11002: 89.0}, None, set()),
        ({11001: 400, 11002: 5.0}, DatumReason.LIMITS, WIND - {"U10M", "V10M"}),
        ({13013: 40.0}, DatumReason.LIMITS, {"SNOW_DEPTH"}),
        ({12103: 280.5}, None, set()),
        ({12103: 281.0}, DatumReason.DEW_POINT, SCREEN - {"T2M"}),
        ({12103: 290.0}, DatumReason.DEW_POINT, SCREEN),
        ({10004: 100750, 10051: 101330}, None, set()),
        ({10004: 100750, 10051: 102330}, DatumReason.PRESSURE_PAIR, {"SURFACE_PRESSURE"}),
        ({10004: 70000}, DatumReason.PRESSURE_PAIR, {"SURFACE_PRESSURE"}),
    ],
)
def test_a_value_falls_with_what_is_derived_from_it(values, reason, variables):
    assert rejected(decoded([synop(values)]), reason) == variables


@pytest.mark.parametrize(
    ("bulletin", "name"),
    [
        (lambda: synop({5001: 0, 6001: 0}), "POSITION"),
        (lambda: received(synop(minutes=120), 0), "TIME"),
        (lambda: amdar({7010: 40000}), "ALTITUDE"),
    ],
)
def test_a_wrong_header_rejects_the_report_unless_the_check_is_off(bulletin, name):
    batch = decoded([bulletin()])
    assert batch.reports.events_2.tolist() == [ReportReason[name]]
    assert batch.reports.events[0] & ReportEvent[f"{name}_OUT_OF_RANGE"]
    assert (batch.data.status == REJECTED).all()
    off = decoded([bulletin()], f"checks.{name.lower()}.enabled=false")
    assert off.reports.events_2.tolist() == [0]


def test_a_station_only_loses_a_wrong_altitude_unless_the_check_is_off():
    batch = decoded([synop({7030: 9999})])
    assert batch.reports.events_2.tolist() == [ReportReason.ALTITUDE]
    assert batch.data.status.tolist() == [ACTIVE]
    off = decoded([synop({7030: 9999})], "checks.altitude.enabled=false")
    assert (off.reports.altitude[0], off.reports.events_2[0]) == (9999, 0)


def test_plausible_headers_pass():
    batch = decoded([received(synop(minutes=10), 0), ship(), amdar()])
    assert batch.reports.status.tolist() == [ACTIVE] * 3


def test_an_aircraft_is_held_to_its_levels_limits():
    assert rejected(decoded([amdar({12101: 283.0})]), DatumReason.LEVEL_LIMITS) == {"TEMPERATURE"}


def test_the_cma_keeps_the_value_with_its_flags(tmp_path):
    replayed = run(tmp_path, [synop({12101: 350.0, 10051: 101300})])
    (report,) = replayed.reports()
    assert report.values(V.T2M) == [350.0]
    # Words 4 and 5 are the flags and the status.
    assert (report.values(V.T2M, 4), report.values(V.T2M, 5)) == ([3], [REJECTED])
    assert report.values(V.SURFACE_PRESSURE, 5) == [ACTIVE]


def test_a_range_can_be_set():
    assert rejected(decoded([synop()], "checks.limits.ranges.T2M=[285, 320]")) == {"T2M"}
    for wrong, cause in (("t3m=[0, 1]", "no variable 't3m'"), ("t2m=[9, 1]", "lower limit first")):
        with pytest.raises(UsageError, match=cause):
            load_settings(None, [f"checks.limits.ranges.{wrong}"])
