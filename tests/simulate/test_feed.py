"""The synthetic feed, as ecCodes reads it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise

import eccodes
import numpy as np
import pytest

from obstream.simulate import bulletins, identity

CYCLE = int(datetime(2019, 1, 1, tzinfo=UTC).timestamp())  # the window spans two years
WINDOW, CUTOFF = (-10800, 10800), 13200
SYNOP, SHIP, BUOY, AMDAR, TEMP, PILOT = 307080, 308009, 315009, 311010, 309052, 309051
ENVELOPE = re.compile(
    rb"\x01\r\r\n\d{3}\r\r\n(I[A-Z]{3}\d\d [A-Z]{4} \d{6})(?: (RRA|CCA))?\r\r\n(.*)\r\r\n\x03",
    re.DOTALL,
)
TEXT_KEYS = {
    1008: "aircraftRegistrationNumberOrOtherIdentification",
    1011: "shipOrMobileLandStationIdentifier",
    1128: "wigosLocalIdentifierCharacter",
}


@dataclass
class Report:
    template: int
    name: str
    time: int
    values: dict[int, np.ndarray]  # every occurrence of each element

    def __getitem__(self, code):
        return self.values[code][0]

    @property
    def key(self):
        return self.name, self.time // 60

    @property
    def position(self):
        return (self[5002], self[6002]) if self.template == SHIP else (self[5001], self[6001])

    def differences(self, other):
        return [
            code
            for code, values in self.values.items()
            if code not in TEXT_KEYS and code != 1015
            if not np.array_equal(values, other.values[code], equal_nan=True)
        ]


@dataclass
class Received:
    received_ms: int
    heading: str
    bbb: str
    text: bytes
    update: int = 0
    reports: tuple[Report, ...] = ()


def unpack(message):
    """Return the update sequence number and the reports."""
    handle = eccodes.codes_new_from_message(message)
    try:
        eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
        eccodes.codes_set(handle, "unpack", 1)
        template = int(eccodes.codes_get_array(handle, "unexpandedDescriptors")[-1])
        count = eccodes.codes_get(handle, "numberOfSubsets")
        rows = eccodes.codes_get_array(handle, "numericValues").reshape(count, -1)
        rows[rows == eccodes.CODES_MISSING_DOUBLE] = np.nan
        codes = value_codes(eccodes.codes_get_array(handle, "expandedDescriptors"), rows[0])
        texts = {
            code: eccodes.codes_get_string_array(handle, key)
            for code, key in TEXT_KEYS.items()
            if code in codes
        }
        update = eccodes.codes_get(handle, "updateSequenceNumber")
    finally:
        eccodes.codes_release(handle)
    places = {code: np.flatnonzero(codes == code) for code in set(codes.tolist())}
    reports = []
    for subset, row in enumerate(rows):
        values = {code: row[at] for code, at in places.items()}
        clock = [int(values[code][0]) for code in range(4001, 4007) if code in values]
        time = int(datetime(*clock, tzinfo=UTC).timestamp())
        if template == BUOY:
            name = f"{values[1087][0]:.0f}"
        elif template in (SHIP, AMDAR):
            name = texts[1011 if template == SHIP else 1008][subset]
        elif np.isnan(values[1001][0]):
            name = texts[1128][subset]
        else:
            name = f"{values[1001][0]:02.0f}{values[1002][0]:03.0f}"
        reports.append(Report(template, name.strip(), time, values))
    return update, tuple(reports)


def value_codes(expanded, row):
    """Unroll the delayed replications, which in this feed never nest with a factor above 0."""
    codes, at, expanded = [], 0, expanded.tolist()
    while at < len(expanded):
        if expanded[at] // 100000 == 1:
            end = at + 2 + expanded[at] // 1000 % 100
            codes += [expanded[at + 1], *expanded[at + 2 : end] * int(row[len(codes)])]
            at = end
        else:
            codes.append(expanded[at])
            at += 1
    assert len(codes) == len(row)
    return np.array(codes)


def is_whole(text):
    return text.startswith(b"BUFR") and int.from_bytes(text[4:7]) == len(text)


def simulate(reports, window=WINDOW, cutoff=CUTOFF, seed=1, cycle=CYCLE):
    return list(
        bulletins(cycle_s=cycle, window_s=window, cutoff_s=cutoff, reports=reports, seed=seed)
    )


@cache
def read(*arguments):
    feed = []
    for bulletin in simulate(*arguments):
        heading, bbb, text = ENVELOPE.fullmatch(bulletin.data).groups(b"")
        content = unpack(text) if is_whole(text) else ()
        feed.append(Received(bulletin.received_ms, heading.decode(), bbb.decode(), text, *content))
    return feed


def latest(feed):
    return list({report.key: report for each in feed for report in each.reports}.values())


def sample(*templates):
    reports = [report for report in latest(read(2000)) if report.template in templates]
    assert reports
    return reports


def tracks(template):
    by_name = defaultdict(list)
    for report in sorted(sample(template), key=lambda report: report.time):
        by_name[report.name].append(report)
    by_name.pop("SHIP", None)
    return [pair for track in by_name.values() for pair in pairwise(track)]


def metres_apart(one, other):
    (a, x), (b, y) = np.radians(one.position), np.radians(other.position)
    haversine = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin((y - x) / 2) ** 2
    return 2 * 6371e3 * np.arcsin(np.sqrt(haversine))


def virtual_temperature(temperature, dew_point, pressure):
    vapour = 611.2 * np.exp(17.67 * (dew_point - 273.15) / (dew_point - 29.65))  # Bolton (1980)
    return temperature / (1 - 0.378 * vapour / pressure)


@pytest.mark.parametrize(
    ("reports", "window", "cutoff"),
    [
        (1, WINDOW, CUTOFF),
        (3, WINDOW, CUTOFF),
        (20, WINDOW, CUTOFF),
        (200, WINDOW, CUTOFF),
        (201, WINDOW, 1800),
        (300, (-2, 2), 3),
        (200, (1, 5), 6),
        (200, (-2, 2), -5),
        (200, (70, 400), 500),
    ],
)
def test_the_reports_asked_for_lie_in_the_window(reports, window, cutoff):
    feed = read(reports, window, cutoff)
    distinct = latest(feed)
    assert len(distinct) == reports
    assert all(window[0] <= report.time - CYCLE < window[1] for report in distinct)
    assert any(report.template == TEMP for report in distinct) == (reports >= 20)
    assert [each.received_ms for each in feed] == sorted(each.received_ms for each in feed)
    late = [each for each in feed if each.received_ms > 1000 * (CYCLE + cutoff)]
    assert len(late) <= 2 + len(feed) // 20
    assert not any(each.bbb or not each.reports for each in late)
    if cutoff > window[0]:
        assert all(1000 * r.time < each.received_ms for each in feed for r in each.reports)


def test_every_template_is_used():
    counts = Counter(report.template for report in latest(read(2000)))
    assert counts.total() == 2000
    assert set(counts) == {SYNOP, SHIP, BUOY, AMDAR, TEMP, PILOT}
    assert counts[TEMP] + counts[PILOT] == 20


def test_a_window_without_a_whole_minute_has_only_templates_with_seconds():
    assert {report.template for report in latest(read(200, (1, 5), 6))} == {AMDAR, TEMP, PILOT}


def test_the_seed_fixes_the_bytes():
    assert simulate(500) == simulate(500)
    assert simulate(500) != simulate(500, seed=2)


@pytest.mark.parametrize(("reports", "window"), [(0, WINDOW), (10, (5, 5))])
def test_impossible_requests_are_refused(reports, window):
    with pytest.raises(ValueError, match=r"at least 1|is empty"):
        simulate(reports, window)


@pytest.mark.parametrize(("window", "cutoff"), [(WINDOW, CUTOFF), ((1, 5), 6)])
def test_every_fault_of_the_traffic_occurs(window, cutoff, tmp_path):
    feed = read(200, window, cutoff)
    copies = defaultdict(list)
    for each in feed:
        if each.reports:
            copies[each.text].append(each.heading)
    assert {len(set(headings)) for headings in copies.values() if len(headings) == 2} == {1, 2}
    assert any(each.bbb == "RRA" for each in feed)
    assert any(each.text == b"NIL" for each in feed)
    assert any(each.received_ms > 1000 * (CYCLE + cutoff) for each in feed)

    damaged = [each.text for each in feed if not each.reports and each.text != b"NIL"]
    assert {text.endswith(b"7777") for text in damaged} == {True, False}
    for text in damaged:
        (tmp_path / "damaged").write_bytes(text)
        with (tmp_path / "damaged").open("rb") as file, pytest.raises(eccodes.CodesInternalError):
            eccodes.codes_bufr_new_from_file(file)

    corrections = [each for each in feed if each.bbb == "CCA"]
    assert corrections
    for correction in corrections:
        first = next(each for each in feed if each.heading == correction.heading)
        assert (first.update, correction.update) == (0, 1)
        assert first.received_ms < correction.received_ms
        wrong, right = first.reports[0], correction.reports[0]
        (code,) = wrong.differences(right)
        assert 0 < abs(wrong[code] - right[code]) < 1.1


def test_faults_are_rare_and_headings_are_used_once():
    feed = simulate(50_000)
    parts = [ENVELOPE.fullmatch(each.data).groups() for each in feed]
    late = sum(each.received_ms > 1000 * (CYCLE + CUTOFF) for each in feed)
    damaged = sum(not is_whole(text) and text != b"NIL" for _, _, text in parts)
    assert 0.01 < late / len(feed) < 0.02
    assert 0.002 < damaged / len(feed) < 0.01
    issues = {(heading, text) for heading, bbb, text in parts if is_whole(text) and not bbb}
    assert len(issues) == len(dict(issues))


def test_land_stations_come_in_every_kind():
    reports = sample(SYNOP)
    assert {report[2001] for report in reports} == {0, 1}
    kinds = {(1128 in report.values, len(report.name)) for report in reports}
    assert kinds == {(False, 5), (True, 5), (True, 16)}
    assert {(r.values[7032][0], r.values[7032][6], r[4025]) for r in reports} == {(2, 10, -10)}


def test_wigos_identities_take_over_when_numbers_run_out():
    stations = identity.stations(np.arange(100_000), range(1, 900), b"AWS", run=8)
    numbers = stations.number[stations.number > 0]
    assert 10_000 < len(numbers) == len(set(numbers.tolist())) < 100_000
    assert np.all((numbers % 1000 >= 1) & (numbers % 1000 < 900))
    assert len(set(stations.local_name.tolist())) == 100_000


def test_a_station_stays_put_from_cycle_to_cycle():
    later = read(200, WINDOW, CUTOFF, 1, CYCLE + 21600)
    places = {report.name: report.position for report in sample(SYNOP, TEMP)}
    for report in latest(later):
        if report.template in (SYNOP, TEMP):
            assert report.position == places[report.name]


def test_surface_weather_is_consistent():
    for report in sample(SYNOP, SHIP):
        temperature, dew_point, pressure = report[12101], report[12103], report[10004]
        assert 230 < dew_point <= temperature < 315
        assert 97000 < report[10051] < 104500
        assert abs(report[10061]) < 600
        assert report[11002] < 30
        assert (report[11001] == 0) == (report[11002] == 0)
        mean = virtual_temperature(temperature, dew_point, pressure) + 0.0065 * report[7031] / 2
        reduced = pressure * np.exp(report[7031] / (29.27 * mean))
        assert reduced == pytest.approx(report[10051], abs=100)


def test_ships_and_buoys_move_as_they_report():
    assert "SHIP" in {report.name for report in sample(SHIP)}
    for template, speed_code, slack in ((SHIP, 1013, 0.5), (BUOY, 1014, 0.01)):
        for one, other in tracks(template):
            speed = metres_apart(one, other) / (other.time - one.time)
            assert speed == pytest.approx(one[speed_code], abs=slack)
            northward = (other.position[0] - one.position[0]) * 111195 / (other.time - one.time)
            assert northward == pytest.approx(speed * np.cos(np.radians(one[1012])), abs=2 * slack)
    assert all(271 < report[22043] < 305 for report in sample(SHIP, BUOY))


def test_ships_and_buoys_go_on_from_one_cycle_into_the_next():
    earlier = {report.name: report for report in sample(SHIP, BUOY) if report.name != "SHIP"}
    later = {r.name: r for r in latest(read(2000, WINDOW, CUTOFF, 1, CYCLE + 21600))}
    assert len(earlier.keys() & later.keys()) > 0.9 * len(earlier)
    for name in earlier.keys() & later.keys():
        one, other = earlier[name], later[name]
        speed = one[1013 if one.template == SHIP else 1014]
        assert metres_apart(one, other) < speed * (other.time - one.time) + 2000


def test_aircraft_fly_like_airliners():
    assert {report[8009] for report in sample(AMDAR)} == {3, 5, 6}
    for one, other in tracks(AMDAR):
        seconds = other.time - one.time
        speed = metres_apart(one, other) / seconds
        assert (200 if one[8009] == other[8009] == 3 else 75) < speed < 275
        assert abs(other[7010] - one[7010]) / seconds < 16
    for report in sample(AMDAR):
        assert report[12101] == pytest.approx(max(288 - 0.0065 * report[7010], 217), abs=35)
        assert report[11002] < 110


def test_soundings_are_hydrostatic_and_stable():
    for report in sample(TEMP):
        flags = report.values[8042].astype(int)
        pressure, height, temperature, dew_point = (
            report.values[code] for code in (7004, 10009, 12101, 12103)
        )
        assert flags[0] & 1 << 17
        assert height[0] == report[7030]
        assert np.all(np.diff(pressure) < 0)
        assert np.all(dew_point <= temperature)
        assert np.all(np.diff(temperature * (1e5 / pressure) ** 0.286) > -0.05)
        assert 8000 < pressure[flags & 1 << 15 > 0].item() < 35000
        assert 4900 < height[pressure == 50000].item() < 6000
        standard = flags & 1 << 16 > 0
        virtual = virtual_temperature(temperature, dew_point, pressure)[standard]
        thickness = -29.27 * (virtual[1:] + virtual[:-1]) / 2 * np.diff(np.log(pressure[standard]))
        misfit = np.sort(np.abs(np.diff(height[standard]) - thickness))
        # A layer's ends say little about its mean when the tropopause lies between them.
        assert misfit[-1] < 45
        assert misfit[-2] < 20


def test_balloons_drift_with_a_smooth_wind():
    fastest = 0
    for report in sample(TEMP, PILOT):
        seconds, north, direction, speed = (report.values[c] for c in (4086, 5015, 11001, 11002))
        v = -speed * np.cos(np.radians(direction))
        assert north[-1] * 111195 == pytest.approx(np.trapezoid(v, seconds), abs=15000)
        assert np.abs(np.diff(speed)).max() < 12
        fastest = max(fastest, speed.max())
    assert 30 < fastest < 110
