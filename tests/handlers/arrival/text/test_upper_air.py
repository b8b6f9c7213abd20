"""Text soundings and AMDAR through a replay: joining, corrections, BUFR twins and feedback."""

from itertools import permutations

import eccodes
import numpy as np
import pytest

from obstream.formats.gts import heading_in_name
from obstream.model.bulletin import Bulletin
from obstream.physics.atmosphere import standard_height
from tests.support import feedback
from tests.support.eccodes_oracle import opened
from tests.support.real import DATA, needs_data
from tests.support.reports import ACTIVE, amdar, read_cma, received, run, temp

Z, T, U, TD, DIRECTION, SPEED, SEA = 1, 2, 3, 59, 111, 112, 11
LEVEL_WORD, KNOT, G = 9, 1852 / 3600, 9.80665
COORDINATE_WORD, CODE_WORD, PARTS_A_AND_C = 2, -4, 0b101000
SUBTROPICAL = 1.035  # heights over China, relative to the standard atmosphere
STANDARD, SIGNIFICANT = 1 << 16, 1 << 13
LAUNCH = "31313 44108 81110"
A = f"TTAA 65125 10393 99008 04256 24008 85464 04160 27025 50548 28158 28050 88999 77999 {LAUNCH}"
B = "TTBB 65128 10393 00008 04256 11900 01156 22600 19360 41414 75600"
C = f"TTCC 65127 10393 70820 585// 27030 88999 77999 {LAUNCH}"
D = "TTDD 6512/ 10393 11800 571// 22400 601//"
WINDS = "PPBB 65128 10393 90246 25012 26520 27025"
CORRECTED_B = B.replace("19360", "19760")
LEVELS = [(85000, STANDARD, 269.0), (70000, STANDARD, 260.0), (50000, STANDARD, 245.0)]
LEVELS += [(p, SIGNIFICANT, 200 + p / 1250) for p in range(68000, 52000, -500)]


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "stations.csv").write_text("id,latitude,longitude,height_m\n10393,52.2,14.1,98\n")
    listed = f'stations.files=["{tmp_path / "stations.csv"}"]'
    return lambda *feed: run(tmp_path, feed, listed)


def text(report, minutes=60, correction=""):
    return received(f"USDL01 EDZW 151200 {correction}\r\r\n{report}=".encode(), minutes)


def profile(report, variable):
    body = report.body[(report.body[:, 1] == variable)]
    return dict(zip(body[:, LEVEL_WORD].tolist(), body[:, 11].tolist(), strict=True))


def active(replayed):
    return [report for report in replayed.reports() if report.status == ACTIVE]


def test_parts_become_one_profile_in_any_order(replay):
    files = set()
    for order in list(permutations([text(A), text(B), text(C), text(D)]))[::7]:
        replayed = replay(*order)
        files.add(replayed.ecma().read_bytes())
    (report,) = replayed.reports()
    celsius = {100800: 4.2, 90000: -1.1, 85000: -4.1, 60000: -19.3, 50000: -28.1}
    celsius |= {8000: -57.1, 7000: -58.5, 4000: -60.1}
    assert profile(report, T) == pytest.approx({p: t + 273.15 for p, t in celsius.items()})
    assert list(profile(report, T)) == list(celsius)
    assert profile(report, SPEED)[50000] == pytest.approx(50 * KNOT)
    assert profile(report, Z) == pytest.approx({85000: 1464 * G, 50000: 5480 * G, 7000: 18200 * G})
    assert (len(files), report.status, report.code_type) == (1, ACTIVE, 35)


@pytest.mark.parametrize("minutes", [50, 70])
def test_a_corrected_part_replaces_only_that_part(replay, minutes):
    replayed = replay(text(A), text(B), text(CORRECTED_B, minutes, "CCA"), text(C))
    (report,) = active(replayed)
    assert profile(report, T)[60000] == pytest.approx(253.45)
    assert {85000, 7000} < profile(report, T).keys()
    assert [r.redundant for r in replayed.reports()].count(True) == 1
    assert 111000 in report.header  # the launch, which the leading part does not name


def test_parts_join_when_the_hour_is_that_of_the_launch(replay):
    early = [text(part.replace(" 6512", " 6511")) for part in (A, B)]
    assert len(replay(*early).reports()) == 1


def test_a_product_label_before_the_marker_is_no_report(replay):
    replayed = replay(text(f"10393 US1\r\r\n10393 {A}"))
    assert (len(active(replayed)), replayed.reasons()) == (1, [])
    assert replayed.summary.total("reports") == 1


def test_two_ascents_stay_apart(replay):
    earlier = B.replace(" 6512", " 6510") + " 31313 44108 80940"
    assert len(replay(text(A), text(earlier)).reports()) == 2


@pytest.mark.parametrize(
    ("texts", "levels", "text_wins"),
    [
        ([text(A), text(B)], LEVELS, False),
        ([text(A), text(CORRECTED_B, 90, "CCA")], LEVELS, True),
        ([text(A), text(CORRECTED_B, 70, "CCA")], LEVELS, False),
        ([text(CORRECTED_B, 90, "CCA")], LEVELS, False),
        ([text(A), text(B), text(C), text(D)], LEVELS[:4], True),
        # Standard levels alone are a converted part; impossible values count for nothing.
        ([text(A), text(B)], [(p, STANDARD, t) for p, _, t in LEVELS], True),
        ([text(A), text(B)], [(p, kind, t - 200) for p, kind, t in LEVELS], True),
    ],
)
def test_text_and_bufr_are_compared_as_wholes(replay, texts, levels, text_wins):
    replayed = replay(received(temp(levels, minutes=-50), 80), *texts)
    (report,) = active(replayed)
    assert len(replayed.reports()) == 2
    assert (90000 in profile(report, T)) == text_wins


def test_text_fills_in_the_parts_that_the_bufr_lacks(replay):
    (report,) = replay(received(temp(LEVELS, minutes=-50), 80), text(C)).reports()
    assert {70000, 7000} < profile(report, T).keys()


def test_a_pilot_stays_active_only_if_it_adds_winds(replay):
    assert [r.code_type for r in active(replay(text(A), text(B), text(WINDS)))] == [35, 32]
    with_winds = B.replace("41414", "21212 11940 25012 22870 26520 33810 27025 41414")
    replayed = replay(text(A), text(with_winds), text(WINDS))
    assert [(r.code_type, r.redundant) for r in replayed.reports()] == [(35, False), (32, True)]


def test_a_bad_part_loses_only_itself(replay):
    replayed = replay(text(f"{A}=\nTTBB 99128 10393 00008 04256=\nTTAA 6512/ 10410 NIL=\n{C}"))
    assert 7000 in profile(*replayed.reports(), T)
    assert "day 99" in replayed.reasons()[0]


FLIGHT = "AMDAR 1512\nLVR EU1234 5000N 00800E 151200 F328 MS501 250/080 TB0 S031"


def test_amdar_and_its_bufr_twin_are_active_once(replay):
    (report,) = replay(text(FLIGHT)).reports()
    # 9997 m in the ICAO atmosphere.
    assert list(profile(report, T).items()) == [pytest.approx((26447, 223.05), rel=2e-4)]
    assert len(active(replay(text(FLIGHT), received(amdar(), 60)))) == 1


def test_every_form_gets_feedback(replay):
    ship = "UUAA DBLK 15128 99452 70301 14750 99012 10010 27010 85464 04160 27025 " + LAUNCH
    drop = "XXAA 15128 99251 70801 08150 99990 26005 09030 85400 18010 11040"
    mobile = "EEAA CAMP1 15120 99335 31512 42831 01001 44185 27010"
    feed = [A, B, WINDS, ship + " 90125", drop, mobile, FLIGHT]
    replayed = replay(*map(text, feed))
    assert sorted(r.code_type for r in active(replayed)) == [32, 32, 35, 36, 135, 144]
    assert [v for r in replayed.reports() for v in r.values(SEA)] == pytest.approx([285.65])
    subsets, temperatures = 0, set()
    for message in feedback.messages(replayed.ecma().with_name("feedback.conv.bufr")):
        with opened(message) as handle:
            eccodes.codes_set(handle, "unpack", 1)
            subsets += eccodes.codes_get(handle, "numberOfSubsets")
            temperatures |= set(eccodes.codes_get_array(handle, "numericValues").round(2))
    assert subsets == 6
    assert {253.85, 223.05, 283.15, 291.15} < temperatures


def decoded(tmp_path, names, when):
    paths = [next((DATA / "pairs").glob(f"A_{name}*")) for name in names]
    feed = [Bulletin(path.read_bytes(), heading=heading_in_name(path.name)) for path in paths]
    stations = f'stations.files=["{DATA / "stations/world.csv"}"]'
    out = run(tmp_path, feed, stations, f'input.reference_time="{when}"').out
    return [report for path in out.glob("*/main/ECMA.conv") for report in read_cma(path)]


def by_height(text, binary, variable):
    """The BUFR PILOTs have no pressures, but mark their standard levels."""
    marked = binary.body[binary.body[:, CODE_WORD].astype(int) & PARTS_A_AND_C > 0]
    marked = marked[marked[:, CODE_WORD] % 2 == 0, LEVEL_WORD]  # but for the maximum wind
    found = {}
    for entry in text.body[text.body[:, 1] == variable]:
        level = entry[LEVEL_WORD]
        if entry[COORDINATE_WORD] == 1:
            level = marked[np.abs(marked - SUBTROPICAL * standard_height(np.array(level))).argmin()]
        found[level] = entry[11]
    return found


def agreement(text, binary):
    """Yield, for each value on a level that both forms have, whether they agree."""
    for variable in (Z, T, TD, DIRECTION, SPEED):
        theirs = profile(binary, variable)
        ours = profile(text, variable)
        if text.code_type == 32:
            ours = by_height(text, binary, variable)
        levels = np.array(list(theirs))
        for level, value in ours.items():
            apart = np.abs(levels - level)
            if apart.min(initial=np.inf) > (5 if text.code_type == 32 else 50):
                continue
            twin = levels[apart.argmin()]
            error = abs(value - theirs[twin])
            wide = variable == TD and profile(text, T)[level] - value > 4.99
            limit = {
                Z: G * (1 if level > 50000 else 5),
                T: 0.2,
                TD: 0.7 if wide else 0.25,
                DIRECTION: 2.5,
                SPEED: 0.5,
            }[variable]
            error = min(error, 360 - error) if variable == DIRECTION else error
            yield error <= limit + 1e-6, (text.station, variable, level, value, theirs[twin])


@needs_data
@pytest.mark.parametrize(
    ("texts", "binary", "when", "least"),
    [
        (["USCI01"], "IUSN01", "2019-10-29T03:00Z", 500),
        (["UPCI30", "UGCI30"], "IUJN30", "2019-11-12T20:00Z", 200),
    ],
)
def test_real_pairs(tmp_path, texts, binary, when, least):
    twins = {report.station: report for report in decoded(tmp_path, [binary], when)}
    found = [
        outcome
        for report in decoded(tmp_path, texts, when)
        if report.station in twins
        for outcome in agreement(report, twins[report.station])
    ]
    wrong = [facts for agrees, facts in found if not agrees]
    assert len(found) >= least
    assert len(wrong) <= 0.02 * len(found), wrong
    together = decoded(tmp_path, [*texts, binary], when)
    stations = [report.station for report in together if report.status == ACTIVE]
    assert len(stations) == len(set(stations)) >= len(twins)


@needs_data
def test_real_part_a_joins_the_bufr_of_the_upper_air(tmp_path):
    """This pair shares no level: the BUFR begins above 100 hPa."""
    reports = decoded(tmp_path, ["USJP01", "IUSC10"], "2019-10-28T03:00Z")
    (wakkanai,) = (report for report in reports if report.station == "47401")
    assert profile(wakkanai, SPEED)[30000] == pytest.approx(58 * KNOT)
    assert min(profile(wakkanai, T)) < 5000
