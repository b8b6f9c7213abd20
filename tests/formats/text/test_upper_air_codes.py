"""TEMP, PILOT and AMDAR groups. Expected values are worked by hand from WMO-No. 306."""

from collections import namedtuple
from math import isnan, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstream.formats.text.amdar import read_amdar
from obstream.formats.text.groups import BadReportError, Report
from obstream.formats.text.pilot import read_pilot
from obstream.formats.text.temp import read_temp
from obstream.formats.text.temp_groups import CODE_TYPES, PARTS, temperatures, winds

quick = settings(max_examples=100, derandomize=True, deadline=None)
PART_A = (
    "TTAA 65121 10393 99008 04256 24008 00163 03657 25012 92793 00156 26520 85464 04160 27025 "
    "70970 12766 27535 50548 28158 28050 40706 39556 28068 30897 531// 28090 25013 583// 28605 "
    "20154 555// 28075 15338 543// 27550 10597 565// 27040 88245 587// 28607 77240 28610 41218 "
    "31313 44108 81045"
)


Row = namedtuple("Row", "significance pressure height thermal wind")


def rows_of(part):
    return [Row(*part.cells[at : at + 5]) for at in range(0, len(part.cells), 5)]


def parse(text):
    marker, *groups = text.split()
    read = read_pilot if marker[:2] in ("PP", "QQ", "EE") else read_temp
    return read(Report(marker, [], groups))[1]


def by_pressure(text):
    return {row.pressure / 100: (row.thermal, row.wind) for row in rows_of(parse(text))}


def by_height(text):
    return {"ground" if isnan(r.height) else r.height: r.wind for r in rows_of(parse(text))}


def near(*values):
    return pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ("21212", (21.2, 20.0)),
        ("51515", (-51.5, -53.0)),
        ("00150", (-0.1, -5.1)),
        ("04256", (4.2, -1.8)),
        ("30099", (30.0, -19.0)),
        ("04253", (4.2, nan)),
        ("531//", (-53.1, nan)),
        ("53/20", (nan, nan)),
    ],
)
def test_temperature_and_depression(group, expected):
    assert tuple(column[0] for column in temperatures([group])) == near(*expected)


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ("27025", (270, 25)),
        ("27525", (275, 25)),
        ("28105", (280, 105)),
        ("28605", (285, 105)),
        ("00504", (5, 4)),
        ("00000", (0, 0)),
        ("99003", (0, 3)),
        ("36510", (nan, nan)),
        ("27///", (nan, nan)),
    ],
)
def test_folded_hundreds(group, expected):
    assert tuple(column[0] for column in winds([group])) == near(*expected)


def test_part_a():
    part = parse(PART_A)
    assert (part.day, part.hour, part.knots, part.launch, part.sonde) == (15, 12, True, -75, 41)
    assert [row.height for row in rows_of(part)[1:12]] == [
        *(163, 793, 1464, 2970, 5480, 7060, 8970, 10130, 11540, 13380, 15970)
    ]
    levels = by_pressure(PART_A)
    assert levels[1008] == ("04256", "24008")
    assert (levels[245], levels[240]) == (("587//", "28607"), ("/////", "28610"))


@pytest.mark.parametrize(
    ("text", "heights"),
    [
        # A deep low; the Antarctic coast; a tropical high; the eye of a hurricane.
        (
            "TTAA 1512/ 04018 00928 ///// 92195 02010 85870 03110 70390 13110",
            [-428, 195, 870, 2390],
        ),
        ("TTAA 1512/ 89664 85080 25110 70470 31110 25920 601//", [1080, 2470, 9200]),
        ("TTAA 1512/ 48698 70215 10010 30002 25110 25112 38110", [3215, 10020, 11120]),
        (
            "XXAA 1512/ 99251 70801 08150 99915 26005 00/// ///// 92/// ///// 85650 23010 "
            "70345 19060",
            [650, 2345],
        ),
        ("TTCC 1512/ 89009 70650 851// 50830 871// 10770 701//", [16500, 18300, 27700]),
        ("TTCC 1512/ 10393 50096 571// 10143 421// 07390 381//", [20960, 31430, 33900]),
    ],
)
def test_thousands_of_heights(text, heights):
    assert [row.height for row in rows_of(parse(text)) if not isnan(row.height)] == heights


@pytest.mark.parametrize("indicator", "5/13")
def test_winds_end_where_they_end_whatever_the_indicator_says(indicator):
    text = f"TTAA 1512{indicator} 10393 70970 12766 27535 50548 28158 28050 40706 39556 30897 531//"
    levels = by_pressure(text + " 25013 583// 88999 77999")
    assert [levels[p] for p in (700, 500, 400, 300)] == [
        *(("12766", "27535"), ("28158", "28050"), ("39556", "/////"), ("531//", "/////"))
    ]


def test_values_that_look_like_markers():
    levels = by_pressure(PART_A.replace("04256", "21212").replace("531//", "51515"))
    assert (levels[1008][0], levels[300][0], len(levels)) == ("21212", "51515", 14)
    part = parse(
        "TTBB 15128 10393 00008 21212 11900 31313 22800 41414 33700 51515 44600 61616 "
        "55555 55555 21212 00008 24008 11950 25012 31313 44108 82350 41414 75600 51515 11900 27010"
    )
    assert [(row.pressure / 100, row.thermal, row.wind) for row in rows_of(part)][-4:] == [
        *((600, "61616", "/////"), (555, "55555", "/////")),
        *((1008, "/////", "24008"), (950, "/////", "25012")),
    ]
    assert (len(rows_of(part)), part.clouds, part.launch) == (8, "75600", None)


def test_part_d_is_in_tenths_and_may_have_a_gap():
    text = "TTDD 1512/ 10393 11928 64773 22/// ///// 33505 57180 44094 39592"
    assert list(by_pressure(text)) == [92.8, 50.5, 9.4]


def test_launch_on_the_day_before():
    assert parse("TTAA 0100/ 10393 88999 77999 31313 44108 82315 91012").launch == -45


def test_positions():
    ship = parse("UUAA DBLK 15121 99452 70301 14750 99012 10010 27010")
    assert (ship.identity, ship.latitude, ship.longitude) == ("DBLK", 45.2, -30.1)
    mobile = parse("IIBB CAMP1 1512/ 99335 31512 42831 10005 00980 10010")
    assert (mobile.latitude, mobile.longitude, mobile.altitude) == near(-33.5, 151.2, 304.8)
    drop = parse(
        "XXBB 65128 99251 70801 08150 00990 26005 61616 AF305 0511A IDA OB 07 "
        "62626 REL 2510N08010W 114210 SPG 2512N08012W 114601"
    )
    assert (drop.identity, drop.launch, len(rows_of(drop))) == ("AF305", -18, 1)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("TTAA 45121 10393 99008", "day 45"),
        ("TTAA 15251 10393 99008", "day and hour"),
        ("TTAA 15121 1039 99008", "station number"),
        ("UUAA DBLK 15121 99482 70301 14750", "contradicts"),
        ("UUAA DBLK 15121 99452 20301 14750", "position"),
    ],
)
def test_a_bad_identification_refuses_the_part(text, named):
    with pytest.raises(BadReportError, match=named):
        parse(text)


def test_pilot_standard_levels_and_maxima():
    text = "PPAA 15120 10393 44385 27010 27515 28020 55240 28530 ///// 77245 28605 41218"
    assert [(p, wind) for p, (_, wind) in by_pressure(text).items()] == [
        *((850, "27010"), (700, "27515"), (500, "28020"), (400, "28530"), (300, "/////")),
        (245, "28605"),
    ]
    assert by_height("PPAA 15120 10393 71281 26068") == {12810: "26068"}
    assert list(by_pressure("PPCC 15120 10393 44220 27010 27515 66085 27050")) == [20, 10, 8.5]


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("90012 01001 02002 03003", {"ground": "01001", 300: "02002", 600: "03003"}),
        ("90/12 01001 02002 03003", {"ground": "01001", 300: "02002", 600: "03003"}),
        ("8024/ 01001 02002 812// 03003", {1000: "01001", 2000: "02002", 6000: "03003"}),
        ("998// 10010 1002/ 10020 10030", {29400: "10010", 30000: "10020", 30600: "10030"}),
        ("90123 01001 03003 914// 04004", {4200: "04004"}),
    ],
)
def test_pilot_altitudes(groups, expected):
    assert by_height(f"PPBB 15120 10393 {groups}") == expected


def test_pilot_levels_after_21212_are_heights_in_china():
    assert list(by_pressure("PPBB 15120 10393 21212 00008 20007 11281 26068")) == [1008, 281]
    assert by_height("PPBB 15123 54511 21212 00003 20007 10063 20510 21281 26068") == {
        "ground": "20007",
        630: "20510",
        12810: "26068",
    }


PART_B = (
    "TTBB 15128 10393 00008 04256 11950 01056 22870 03358 33790 07160 44640 16766 55510 27158 "
    "66380 42156 77245 587// 88180 541// 99140 547// 11100 565// 21212 00008 24008 11900 26520 "
    "22600 28040 33240 28610 44100 27040 31313 44108 81045"
)
WINDS = (
    "PPBB 15120 10393 90123 24008 25012 26520 9068/ 27025 27535 91246 28050 28068 28090 "
    "920// 28605 93024 28075 27550 27040"
)


@pytest.mark.parametrize("text", [PART_A, PART_B, WINDS])
@pytest.mark.parametrize("damage", [[], ["2E7"], ["1234", "5"]])
def test_a_lost_or_garbled_group_moves_no_value_and_costs_few(text, damage):
    def facts(groups):
        rows = rows_of(parse(" ".join(groups)))
        return {
            (row.significance, str(row.pressure), str(row.height), name, value)
            for row in rows
            for name, value in (("thermal", row.thermal), ("wind", row.wind))
            if value not in ("/////", "?????")
        }

    groups = text.split()
    whole = facts(groups)
    for at in range(3, len(groups)):
        found = facts([*groups[:at], *damage, *groups[at + 1 :]])
        assert found <= whole, groups[at]
        assert len(whole - found) <= (6 if groups[at] != "21212" else 7), groups[at]


@quick
@given(
    st.lists(st.integers(100, 1050), min_size=1, max_size=30, unique=True),
    st.data(),
)
def test_significant_levels_read_back_whatever_their_values(pressures, data):
    pressures = [1051, *sorted(pressures, reverse=True)]
    values = st.from_regex(r"[0-9]{5}", fullmatch=True) | st.sampled_from(["21212", "51515"])
    levels = {p: (data.draw(values), "/////") for p in pressures}
    numbers = ["00", *(str(n % 9 + 1) * 2 for n in range(30))]
    pairs = zip(numbers, levels.items(), strict=False)
    text = " ".join(f"{nn}{p % 1000:03} {value}" for nn, (p, (value, _)) in pairs)
    assert by_pressure(f"TTBB 15128 10393 {text} 31313 44108 81045") == levels


@quick
@given(
    st.sampled_from([kind + part for kind in CODE_TYPES for part in PARTS]),
    st.lists(st.sampled_from(f"{PART_A} {PART_B} {WINDS} ///// 44385 71281 X 8////".split())),
)
def test_any_groups_give_levels_of_five_characters(marker, groups):
    start = {"TT": "15121 54511", "PP": "15121 54511", "XX": "15121 99452 70301 14750"}
    head = start.get(marker[:2], "DBLK 15121 99452 70301 14750")
    rows = rows_of(parse(" ".join([marker, head, *groups])))
    assert len(rows) <= len(groups)
    assert all(len(row.thermal) == len(row.wind) == 5 for row in rows)


def amdar(text):
    return read_amdar(Report("AMDAR", ["1523"], text.split()))


def test_amdar():
    head, flight = amdar("ASC EU0123 5030N 00815W 151204 F100 MS052 MS113 275/105 TB0 S031")
    assert head[1:7] == ("EU0123", 15, 12, 4, 50.5, -8.25)
    assert flight == near(5, 0, 3048, -5.2, -11.3, nan, 275, 105)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("A002 PS152 065 010/005", (-60.96, 15.2, nan, 0.65, 10, 5)),
        ("MS500 250/080 TB/ S011 333 F350 VG012", (10668, -50, nan, nan, 250, 80)),
        ("F350 ///// MS600 ///////", (10668, nan, -60, nan, nan, nan)),
        ("F350 MS5O0 MS600 400/080", (10668, nan, -60, nan, nan, nan)),
        ("//// MS500 250/080", (nan, -50, nan, nan, 250, 80)),
    ],
)
def test_amdar_optional_groups(groups, expected):
    assert amdar(f"LVR AU0012 3356S 15111E 151204 {groups}")[1][2:] == near(*expected)


def test_amdar_without_a_day_may_have_passed_midnight():
    head, flight = amdar("DES EU0123 5030N 00815E 0004 F100 MS052")
    assert (head.day, head.hour, flight.days_later) == (15, 0, 1)


@pytest.mark.parametrize("start", ["5070N 00815E 151204", "9130N 00815E 151204", "5030N 00815E"])
def test_amdar_with_a_bad_position_or_time_is_refused(start):
    with pytest.raises(BadReportError, match="position"):
        amdar(f"LVR EU0123 {start} F100 MS052")
