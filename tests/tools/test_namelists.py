"""Namelists as people write them."""

import contextlib
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from obstream import UsageError, load_settings
from obstream.cli.app import app
from obstream.tools.namelists import GROUPS, convert, obsproc
from obstream.tools.namelists.rules import Given
from tests.support.real import DATA, needs_data

LAMFLAG = """&NAMFGEOM ELAT0=46.2, ELON=17., ELATC=46.2, ELONC=17., ELAT1=34., ELON1=2.,
EDELX=8000., EDELY=8.D3, NDLUN=1, NDGUN=1, NDLUX=349, NDGUX=309, Z_CANZONE=1500., REDZONE=40.,
REDZONE_N=80., LVAR=.T., LNEWGEOM=.T. /"""


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    path = tmp_path_factory.mktemp("namelists") / "fort.4"

    def run(text: str, encoding: str = "utf-8"):
        path.write_bytes(text.encode(encoding))
        result = convert([path])
        tree = tomllib.loads(result.toml())
        load_settings(tree)
        return tree, {entry.parameter.name: entry.result.fate for entry in result.entries}

    return run


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "&NAMGLP NTBMAR=-90, NTFMAR=90, LTEMP=.FALSE. /",
        " $namglp\r\n ntbmar = -90 ! été, it's a/b $x\r\n ntfmar = +90\r\n ltemp = f\r\n $end\r\n",
        "Run\n! &NAMGLP LSYNOP=F /\n&NAMGLP\n NTBMAR=-90,\n NTFMAR=90,LTEMP=.F.,\n&END\n&NAMIO\n/",
        "$NAMGLP NTBMAR=-90 $ $NAMGLP NTFMAR=90, LTEMP=.false. $",
    ],
)
def test_every_form_reads_alike(imported, text, encoding):
    expected = {"cycle": {"window": ["-90m", "90m"]}, "selection": {"exclude_types": ["temp"]}}
    assert imported(text, encoding)[0] == expected


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("&NAMGLP LCD011=F, LCD144=F, LCD014=T /", "selection.exclude_code_types",
         ["land_manual", "amdar"]),
        ("&NAMGLP OBNLAT=70, OBWLON=-30 /", "selection.area",
         {"south": -90, "north": 70, "west": -30, "east": 180}),
        ("&NAMGLP LINCREM=T, N4DMIN=360 /\n&NAMCMA NRESUPD=2 /", "analysis",
         {"method": "4d-var", "updates": 2}),
        ("&NAMMKCMA NTHINSCA=2 /", "scatterometer.thinning", {"enabled": True, "distance_km": 50}),
        ("&NAMFBAC LFBDUIDE=T /", "feedback.initial_departure", True),
        ("&NAMLVLY LOBTHLAY=F, NOTHLAY=2, TTHLAY(2)=50000., TTHLAY(1)=70000., "
         "BTHLAY=100000.,2*70000. /", "satem.thickness_layers_hpa", [[1000, 700], [700, 500]]),
        ("&NADIRS LTOVSHIRS=.FALSE. /", "radiances.sensors.hirs.enabled", False),
        (LAMFLAG, "selection.domain",
         {"projection": "lambert", "reference_latitude": 46.2, "reference_longitude": 17,
          "centre": [46.2, 17], "points": [349, 309], "spacing": [8000, 8000], "margin_km": 40,
          "margin_north_km": 80}),
        (LAMFLAG.replace("LVAR=.T.", "LVAR=F"), "selection.domain.margin_km", -1500),
        (LAMFLAG.replace("GEOM=.T.", "GEOM=F"), "selection.domain.south_west", [34, 2]),
    ],
)  # fmt: skip
def test_mappings(imported, text, key, value):
    found = imported(text)[0]
    for part in key.split("."):
        found = found[part]
    assert found == value


def test_no_parameter_is_passed_over(imported):
    tree, fates = imported(
        "&NAMGLP NMXTSL=7, NTIMSL=5, LSYNOPP=F, EXNLAT=90. /\nLAIREP=F\n&OTHER X='a/b' /\n"
        "&NAMCMA LMODPRF=T, LMPTEMP=F /\n&NADIRS LSATOB=F, LGEOWIND=T /\n&NAMFGEOM ELAT0=50. /"
    )
    assert tree == {"selection": {"exclude_code_types": ["satob", "satob_high_resolution"]}}
    assert fates == {
        **dict.fromkeys(("NMXTSL", "EXNLAT", "LMPTEMP"), "not needed"),
        **dict.fromkeys(("NTIMSL", "LMODPRF", "ELAT0"), "unsupported"),
        **dict.fromkeys(("LSYNOPP", "LAIREP", "X"), "unknown"),
        **dict.fromkeys(("LGEOWIND", "LSATOB"), "mapped"),
    }


@pytest.mark.parametrize(
    ("switch", "code_type"),
    {"LBAISTCO": 241, "LBSOST86": 89, "LBSOST87": 90, "LBSSTHT3": 211, "LCD212": 212}.items(),
)
def test_switches_follow_table_2_4(imported, switch, code_type):
    tree, _ = imported(f"&NAMGLP {switch}=.F. /")
    assert load_settings(tree).selection.exclude_code_types == (code_type,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("&NAMFOBS\nLTEMP=$LTEMP,\nLPAOB=F /", r":2: \$LTEMP, stands inside"),
        ("&NAMGLP LTEMP=F", "has no end"),
        ("&NAMGLP\nLTEMP=0 /", ":2: LTEMP is 0; expected .TRUE."),
        ("&NAMGLP OBNLAT=70,5 /", "expected a number"),
        ("&NAMGLP LTEMP=F /\n&NAMGLP LTEMP=T /", "another value"),
        ("&NAMLVLY TTHLAY=999999999*1. /", "over the limit"),
        ("&NAMLVLY TTHLAY(9999,9999)=1. /", "over the limit"),
        ("&NAMLVLY TTHLAY(9999,1)=1., TTHLAY(1,9999)=1. /", "over the limit"),
        ("&NAMJO ROERR_RAD1C(16,99999)=1. /", "over the limit"),
        ("[cycle]", "no namelist"),
    ],
)
def test_faults_are_named(imported, text, message):
    with pytest.raises(UsageError, match=message):
        imported(text)


@given(st.text("LTEMP=F,.1*()'!:% \n", max_size=20))
def test_damage_is_refused_or_accounted_for(imported, noise):
    with contextlib.suppress(UsageError):
        fates = imported(f"&NAMGLP LPAOB=F, {noise}\n/")[1]
        assert fates["LPAOB"] == "unknown"


@pytest.mark.parametrize("on", "TF")
def test_every_rule_gives_settings_that_load(imported, on):
    groups = (
        f"&{group} {', '.join(f'{n}={on if n[0] == chr(76) else 1}' for n in rules)} /"
        for group, rules in GROUPS.items()
    )
    assert "unknown" not in imported("\n".join(groups))[1].values()


@needs_data
def test_the_tables_hold_every_documented_parameter():
    documents = DATA.parent / "reference"
    chapter = (documents / "ecmwf-obsproc.txt").read_text().rpartition("\n9.1 NAMRUN")[2]
    parts = re.split(r"(?m)^9\.\d+ (NAM\w+)$", chapter.partition("CHAPTER 10")[0])
    listed = [
        (name.replace(" ", ""), group)
        for group, text in zip(["NAMRUN", *parts[1::2]], parts[::2], strict=True)
        for name in re.findall(r"(?m)^([A-Z][A-Z0-9 ]+)(?:\(\))?\t[LIR]\t", text)
    ]
    aladin = (documents / "aladin-observations.txt").read_text()
    listed += re.findall(r"(?m)^(\w+)\t(NADIRS|NANBOB|NAMF\w+)\t", aladin)
    assert len(listed) > 450
    assert [(name, group) for name, group in listed if name not in GROUPS[group]] == []


def test_the_command(tmp_path):
    source, out = tmp_path / "fort.4", tmp_path / "site.toml"
    source.write_text("&NAMMKCMA LTENDCOR=T,\nLTENDCORR=T /")
    call = ["config", "import", str(source), "--out", str(out), "--set", "cycle.length=3h"]
    assert CliRunner().invoke(app, [*call, "--strict"]).exit_code == 1
    assert not out.exists()
    assert re.search(r"4:2: unknown.*mean LTENDCOR\?", CliRunner().invoke(app, call).stderr)
    settings = load_settings(out)
    assert (settings.tendency_correction.enabled, settings.cycle.length) == (True, 10800)
    assert "exists already" in str(CliRunner().invoke(app, call).exception)


def test_the_variables_of_each_code_type_become_usage_rules(imported):
    tree, fates = imported(
        "&NAMMKCMA NMKCMVSE(56:57,1,1)=0,0, NMKCMVSE(63,4,2)=0, NMKCMVSE(8,4,2)=1,\n"
        " NMKCMVSE(3,2,5)=0 /"
    )
    assert fates == {"NMKCMVSE": "mapped"}
    assert tree["usage"]["rules"] == [
        {"code_types": ["land_manual"], "variables": ["u10m", "v10m"]},
        {"code_types": ["amdar"], "variables": ["specific_humidity"]},
        {"code_types": ["temp_ship"], "variables": ["geopotential"]},
    ]
    assert imported("&NAMMKCMA NMKCMVSE=0,1,0 /") == ({}, {"NMKCMVSE": "unsupported"})


def test_a_switch_that_no_bulletin_can_match_says_so():
    given = Given({"NAMGLP": {"LCD041": False}}, "NAMGLP", "LCD041", lambda *_: False)
    assert "only OBSOUL and simulated" in obsproc.GROUPS["NAMGLP"]["LCD041"](given).note
