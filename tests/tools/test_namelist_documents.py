"""Namelists against their documents: OBSPROC's chapter 9, and Kertész's chapter 7."""

import re
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

from obstream import UsageError, load_settings
from obstream.cli.app import app
from obstream.tools.namelists import convert, obsproc
from tests.support.real import DATA, needs_data
from tests.support.reports import run, synop


@pytest.fixture
def imported(tmp_path):
    def run(text):
        (tmp_path / "fort.4").write_text(text)
        result = convert([tmp_path / "fort.4"])
        lost = [e.parameter.name for e in result.entries if e.result.fate.startswith("un")]
        return load_settings(tomllib.loads(result.toml())), lost

    return run


@needs_data
def test_all_defaults_of_chapter_9_import_strictly(tmp_path):
    document = (DATA.parent / "reference" / "ecmwf-obsproc.txt").read_text()
    chapter = document.rpartition("\n9.1 NAMRUN")[2].partition("CHAPTER 10")[0]
    parts = re.split(r"(?m)^9\.\d+ (NAM\w+)$", chapter)
    row = r"(?m)^([A-Z][A-Z0-9 ]+)(?:\(\))?\t[LIR]\t.*\t(True|False|-?[\d.]+)"
    text = ""
    for group, table in zip(["NAMRUN", *parts[1::2]], parts[::2], strict=True):
        lines = [f"{name.replace(' ', '')}={value},\n" for name, value in re.findall(row, table)]
        text += f"&{group}\n{''.join(lines)}/\n"
    assert text.count("=") > 400
    source, out = tmp_path / "fort.4", tmp_path / "site.toml"
    source.write_text(text)
    call = ["config", "import", str(source), "--strict", "--out", str(out)]
    assert CliRunner().invoke(app, call).exit_code == 0
    settings = load_settings(out)
    assert settings.cycle.window == (-180 * 60, 180 * 60)
    assert settings.scatterometer.thinning.distance_km == 100
    assert set(settings.selection.exclude_code_types) == {137, 184, 185}


def test_the_defaults_without_a_setting_change_nothing(imported):
    settings, lost = imported(
        "&NAMGLP NTIMSL=7, LCD008=T, LBSOSTT1=F, LBSOSTT2=F /\n"
        "&NAMNUMC RALPHA=0.1, RBETA=0.1, RGAMA=0.1 /\n&NAMFBAC LPRESSFB=F /"
    )
    assert (settings, lost) == (load_settings(), [])


@pytest.mark.parametrize(
    ("off", "code_types", "lost"),
    [
        ("LBSSTHT1 LBSSTHT2", {212}, ""),
        ("LBSSTSLT LBSSTSPW LBSSTSHT LBSSTSME", {86}, ""),
        ("LBSSTTLT LBSSTPW LBSSTTHT LBSSTTME", {186}, ""),
        ("LBSOSTTW LBSOSTWO", {88}, ""),
        ("LBSSTAS LBSSTH3", {14, 24}, ""),
        ("LBSSTS1 LBSSTS2", {21}, ""),
        ("LBSSTS2 LBSSTSPW", set(), ""),
        ("LBOTERS1", {122, 139, 301, 215}, ""),  # BUFR's type 12 has SSM/I too
    ],
)
def test_subtypes_have_the_code_types_of_table_2_4(imported, off, code_types, lost):
    settings, names = imported(f"&NAMGLP {'=F, '.join(off.split())}=F /")
    assert (set(settings.selection.exclude_code_types), names) == (code_types, lost.split())


@needs_data
def test_each_switch_of_a_subtype_leaves_out_the_one_that_chapter_9_names(imported):
    document = (DATA.parent / "reference" / "ecmwf-obsproc.txt").read_text()
    categories = {"LAND SURFACE": 0, "SEA SURFACE": 1, "SATELLITE SOUNDINGS": 3, "SATOB": 5}
    rows = re.findall(
        rf"(?m)^(\w+)\tL\tBUFR ({'|'.join(categories)}) subtype (\d+).*True", document
    )
    by_subtype = 0
    for name, category, subtype in rows:
        settings, lost = imported(f"&NAMGLP {name}=F /")
        assert not lost
        if not settings.selection.exclude_code_types:
            assert settings.selection.exclude_subtypes == ((categories[category], int(subtype)),)
            by_subtype += 1
    assert by_subtype == 19


def test_an_excluded_subtype_is_filtered_in_ecmwfs_messages_alone(tmp_path):
    feed = [
        synop({1002: number}, bufrHeaderCentre=centre, dataSubCategory=subtype)
        for number, (centre, subtype) in enumerate([(98, 9), (98, 1), (74, 9)], 1)
    ]
    done = run(tmp_path, feed, "selection.exclude_subtypes=[[0,9]]")
    assert len(done.reports()) == 2
    assert "excluded subtype" in str(done.manifest()["counts"])


def test_a_switch_under_one_that_is_off_is_not_needed(imported):
    assert imported("&NAMCMA LMPTEMP=T, LTOVSOH=F, LTOBICO=T, LSS1DVA=F, LSS1DSL=F /")[1] == []
    assert imported("&NAMCMA LMODPRF=T, LMPTEMP=T, LTOBICO=T /")[1] == [
        "LMODPRF",
        "LMPTEMP",
        "LTOBICO",
    ]


def test_the_usage_rules_of_several_parameters_add_up(imported):
    settings, lost = imported("&NAMMKCMA LSCATINT=F, NMKCMVSE(8,4,2)=0 /\n&NAMJO NOTVAR(7,5)=-1 /")
    assert (len(settings.usage.rules), lost) == (3, [])


def test_the_third_scatterometer_of_table_2_2_is_that_of_lcd210sc(imported):
    settings, _ = imported("&NAMMKCMA NMKCMVSE(62,3,9)=0 /\n&NAMGLP LCD210SC=F /")
    (rule,) = settings.usage.rules
    assert list(rule.code_types) == list(settings.selection.exclude_code_types) == [301]


def test_the_manual_names_each_switch_that_can_be_unsupported(imported):
    manual = (Path(__file__).parents[2] / "docs/start/namelists.md").read_text()
    fixed = set()
    for group, rules in obsproc.GROUPS.items():
        for name in (name for name in rules if name[0] == "L"):
            for value in (True, False):
                given = obsproc.Given({group: {name: value}}, group, name, lambda *_, v=value: v)
                if rules[name](given).fate == "unsupported":
                    fixed.add(name)
    assert "LMODPRF" in fixed
    assert fixed - set(re.findall(r"\w+", manual)) == set()


@pytest.mark.parametrize(
    ("text", "over_land"),
    [("LSLRW10=T, LSLRT2=F, LSLRRH2=T", ["wind10m", "rh2m"]), ("LSLREJ=F, LSLRW10=T", [])],
)
def test_lslrej_governs_the_rejections_over_land(imported, text, over_land):
    settings, lost = imported(f"&NAMOBS {text} /")
    assert (list(settings.screening.land_sea.over_land), lost) == (over_land, [])


@pytest.mark.parametrize(
    ("text", "lifted"),
    [("LHDRT2=F, LHDRW10=T", {"t2m_m"}), ("LHDLREJ=F, LHDRT2=T", {"wind10m_m", "t2m_m", "rh2m_m"})],
)
def test_lhdlrej_governs_the_rejections_by_height(imported, text, lifted):
    settings, lost = imported(f"&NAMOBS {text} /")
    check = settings.screening.height_difference
    assert (check.enabled, lost) == (True, [])
    assert {key for key, value in check if value > 9000} == lifted


def test_thinning_goes_by_the_sensors_of_table_3_9(imported):
    settings, lost = imported(
        "&NAMSCC RMFIND_AIREP=50000., RMIND_SATOB=25000., RFIND_SATOB=45000.,\n"
        "RFIND_RAD1C(29)=70000., RFIND_RAD1C(3:4)=80000.,90000., RFIND_RAD1C(0)=100000.,\n"
        "RMIND_RAD1C(0)=60000., RMIND_RAD1C(4)=40000., RFIND_RAD1C(1)=278000. /"
    )
    thinning = settings.thinning
    assert (thinning.aircraft.enabled, thinning.aircraft.box_km, lost) == (True, 50, [])
    assert {name: (g.min_distance_km, g.distance_km) for name, g in thinning.groups.items()} == {
        "amv": (25, 45),
        "hirs": (60, 100),
        "amsua": (None, 80),
        "amsub": (40, 90),
        "mhs": (40, 90),
        "seviri": (None, 70),
    }
    assert (thinning.groups["hirs"].by_channel, thinning.groups["amv"].by_channel) == (True, False)
    assert list(thinning.groups["hirs"].prefer) == ["sea", "clear"]


def test_an_array_without_indices_starts_with_hirs(imported):
    groups = imported("&NAMSCC RFIND_RAD1C=3*60000.,80000. /")[0].thinning.groups
    assert {name: group.distance_km for name, group in groups.items()} == {"hirs": 60, "amsua": 80}
    with pytest.raises(UsageError, match="negative index"):
        imported("&NAMSCC RFIND_RAD1C(-1)=60000. /")


def test_what_cannot_be_carried_over_is_not_guessed(imported):
    settings, lost = imported(
        "&NAMSCC RFIND_AIREP=0.5, RMIND_SATOB=25000. /\n&NAMJO RBGQC(1,2,3)=9., LVARQCG=T /"
    )
    assert (settings, lost) == (load_settings(), ["RFIND_AIREP", "RMIND_SATOB", "RBGQC"])


def test_the_terms_of_specific_humiditys_error_are_imported(imported):
    settings, lost = imported("&NAMMKCMA LQERRFT=T, LQERRFP=T /")
    humidity = settings.errors.humidity
    assert (humidity.temperature_term, humidity.pressure_term, lost) == (True, True, [])
