"""OBSPROC's namelists: chapter 9 of the IFS documentation CY25R1, Part I."""

from obstream.model.codes import CodeType as C
from obstream.model.codes import ObsType, Variable
from obstream.tools.namelists import obsproc_feedback
from obstream.tools.namelists.rules import (
    DATE,
    SIZE,
    SUBTYPES,
    TOOL,
    Fate,
    Given,
    Result,
    Rule,
    area,
    each,
    mapped,
    needless,
    only,
    selects,
    sets,
    unsupported,
)
from obstream.tools.namelists.variable_choice import usage_rules

_MPP = needless("parallel running is by --workers or Kafka's partitions")
_IO = needless("how files are read, written and held in memory")
_FILES = needless("input is recognised by its content, in any number of files")
_TASK = needless("the command chooses the task")
_UNUSED = needless("OBSPROC does not use it either")
_OLD_CMA = only(False, "the old CMA format is neither read nor written")
_NOT_READ = needless(
    "it matches nothing: Table 2.4 gives this to no BUFR report, nor does obstream"
)
_NO_PROFILES = only(False, "reports have no room for model profiles")
_HIGHEST_HPA = 1100
_PRINTED_SLOT = 7  # as minutes it would not divide the default window


def _method(given: Given) -> Result:
    if given.get("LCANARI"):
        return mapped({"analysis.method": "canari"})
    if given.get("L3DVAR") or given.get("L3DFGAT"):
        return mapped({"analysis.method": "3d-var"})
    if given.get("N4DMIN"):
        return mapped({"analysis.method": "4d-var"}, "the window is NTBMAR to NTFMAR")
    return Result(Fate.NOT_NEEDED, "no analysis is switched on; see analysis.method")


def _updates(given: Given) -> Result:
    incremental = given.get("LINCREM", True, "NAMGLP")
    updates = given.get("NRESUPD", 1, "NAMCMA") if incremental else 0
    return mapped({"analysis.updates": updates}, "" if incremental else "LINCREM is off")


def _window(given: Given) -> Result:
    ends = (-abs(given.get("NTBMAR", 180)), given.get("NTFMAR", 180))
    note = "check cycle.length and cycle.cutoffs against it"
    return mapped({"cycle.window": [f"{minutes}m" for minutes in ends]}, note)


def _slot(given: Given) -> Result:
    if given.value == _PRINTED_SLOT:
        return Result(
            Fate.NOT_NEEDED, "the default of 7 is taken to name no length; see cycle.slot"
        )
    return mapped({"cycle.slot": f"{given.value}m"})


def _without_subtype(category: int, subtype: int) -> Result:
    return mapped({SUBTYPES: [[category, subtype]]}, "only ECMWF's messages have this subtype")


def _together(category: int, subtypes: dict[str, int], code_type: C) -> dict[str, Rule]:
    """Return the rules for BUFR subtypes that share a code type, which goes if all are off."""

    def rule(given: Given) -> Result:
        if not given.value and any(given.get(name, True) for name in subtypes):
            return _without_subtype(category, subtypes[given.name])
        return selects(code_type)(given)

    return dict.fromkeys(subtypes, rule)


def _subtype(category: int, subtype: int) -> Rule:
    """Return the rule for a BUFR subtype that has no code type of its own."""
    kept = mapped({}, f"not in {SUBTYPES}")
    return lambda given: kept if given.value else _without_subtype(category, subtype)


def _within(parents: str, default: bool, rule: Rule) -> Rule:
    """Return a rule for a parameter that has no effect unless these switches are all on."""

    def moot_or_not(given: Given) -> Result:
        off = [name for name in parents.split() if not given.get(name, default)]
        return Result(Fate.NOT_NEEDED, f"{off[0]} is off") if off else rule(given)

    return moot_or_not


def _scatterometer_winds(given: Given) -> Result:
    if given.value:
        return Result(Fate.NOT_NEEDED, "winds are retrieved from backscatter")
    rule = {"code_types": ["ers", "ascat"], "variables": ["ambiguous_u", "ambiguous_v"]}
    return mapped({"usage.rules": [rule]}, "the winds are still retrieved, but passive")


def _retrieval(key: str, *sensors: str) -> dict[str, Rule]:
    """For each sensor: its number of levels, then the switches that all must be on."""

    def rule(given: Given) -> Result:
        named = [s.split() for s in sensors if any(given.get(n) is not None for n in s.split())]
        wanted = [given.get(n, 40) for n, *on in named if all(given.get(s, True) for s in on)]
        return mapped({key: max(wanted, default=0)})

    return each(" ".join(sensors), rule)


def _ssmi_step(given: Given) -> Result:
    step = given.get("NSSMISKI", 4) if given.get("LSSMITHI", True) else 1
    return mapped({"radiances.sensors.ssmi.scan_step": step})


def _scatterometer_thinning(given: Given) -> Result:
    enabled, km = given.get("LSCATTHI", True), 25 * given.get("NTHINSCA", 4)
    return mapped(
        {"scatterometer.thinning.enabled": enabled, "scatterometer.thinning.distance_km": km}
    )


def _persistence(given: Given) -> Result:
    if given.value:
        return mapped({}, "errors.persistence keeps its values")
    return mapped({f"errors.persistence.{v}": [0, 0, 0] for v in ("wind", "height", "temperature")})


def _feedback_files(given: Given) -> Result:
    if given.value:
        return mapped({}, "feedback stays in output.formats")
    return mapped({"output.formats": ["cma"]})


def _layers(key: str, observed: str, count: str, tops: str, bottoms: str) -> dict[str, Rule]:
    def rule(given: Given) -> Result:
        if given.get(observed, True):
            if given.name == observed:
                return mapped({key: []}, "the layers as observed")
            return Result(Fate.NOT_NEEDED, f"{observed} is on, so the observed layers are used")
        lists = [given.get(name, []) for name in (bottoms, tops)]
        number = given.get(count, max(map(len, lists)))
        lists = [ends[:number] for ends in lists]
        if number < 1 or any(len(ends) < number or None in ends for ends in lists):
            return Result(Fate.UNSUPPORTED, f"give every layer's ends in {tops} and {bottoms}")
        # The documentation names no unit.
        in_pa = max(map(max, lists)) > _HIGHEST_HPA
        layers = [[end / (100 if in_pa else 1) for end in two] for two in zip(*lists, strict=True)]
        return mapped({key: layers}, f"read as {'Pa' if in_pa else 'hPa'}")

    return each(f"{observed} {count} {tops} {bottoms}", rule)


_TYPES = {
    "LSYNOP": ObsType.SYNOP,
    "LAIREP": ObsType.AIREP,
    "LSATOB": ObsType.SATOB,
    "LODRIBU": ObsType.DRIBU,
    "LTEMP": ObsType.TEMP,
    "LOPILOT": ObsType.PILOT,
    "LSATEM": ObsType.SATEM,
    "LOPAOB": ObsType.PAOB,
    "LSCATT": ObsType.SCATTEROMETER,
}
# fmt: off
_CODE_TYPES = (
    11, 14, 21, 23, 24, 141, 144, 145, 241, 89, 90, 63, 64, 165, 35, 36, 37, 135,
    32, 33, 34, 86, 186, 210, 211, 212, 215, 180, 122,
)
# The switches of ECMWF's BUFR types and subtypes that have their like among the CMA's.
_BUFR_TYPES = {
    "LBOTLSUR": (C.LAND_MANUAL, C.LAND_AUTOMATIC),
    "LBOTSSUR": (
        C.SHIP, C.SHIP_ABBREVIATED, C.SHIP_REDUCED, C.SHIP_AUTOMATIC, C.DRIBU, C.BATHY, C.TESAC
    ),
    "LBOTUPAS": (ObsType.TEMP, ObsType.PILOT),
    "LBOTSATS": (C.SATEM, C.SATEM_HIGH_RESOLUTION, C.RADIANCE, C.RTOVS, C.TOVS),
    "LBSSTHT3": (C.RTOVS,), "LBSOST86": (C.SATOB_HIGH_RESOLUTION,), "LBSOST87": (C.AMV,),
    "LBOTAIRE": (ObsType.AIREP,), "LBOTSATO": (ObsType.SATOB,), "LBOTPAOB": (ObsType.PAOB,),
    "LBOTERS1": (C.ERS, C.ASCAT, C.KU_BAND, C.SSMI),  # BUFR's type 12 has SSM/I too
    "LBSSTAS": (C.LAND_AUTOMATIC, C.SHIP_AUTOMATIC),  # Table 9.2 lists it for both
    "LBSSTSY": (C.LAND_MANUAL,), "LBSSTRS": (C.SHIP_REDUCED,), "LBSSTS1": (C.SHIP,),
    "LBSSTD1": (C.DRIBU,), "LBSSTD2": (C.BATHY,), "LBSSTD3": (C.TESAC,),
    "LBUSSTPI": (C.PILOT_LAND,), "LBUSSTPS": (C.PILOT_SHIP,), "LBUSSTWP": (C.PROFILER,),
    "LBUSSTTE": (C.TEMP_LAND,), "LBUSSTTS": (C.TEMP_SHIP,), "LBUSSTTD": (C.TEMP_DROP,),
    "LBUSSTTM": (C.TEMP_MOBILE,),
    "LBAISTAI": (C.AIREP,), "LBAISTCO": (C.BALLOON,), "LBAISTAM": (C.AMDAR,),
    "LBAISTAC": (C.ACARS,),
    "LBERST02": (C.ERS,), "LBERST03": (C.SSMI,), "LBPAST01": (C.PAOB,),
}
_MINOR_SUBTYPES = {
    "LBSSTH1": (0, 2), "LBSSTH3": (0, 4), "LBSSTSA": (0, 9), "LBSSTH2": (0, 10),
    "LBSSTS2": (1, 9), "LBSSTHT4": (3, 54), "LBSSTPAO": (3, 180),
}
# The parts of the 1D-Var headers as obstream has them, by the switches that they depend on.
_FIXED_LAYOUT: dict[str, dict[str, int]] = {
    "LTOVSOH": {"LTOPASS": True, "LTOBICO": False},
    "LTOVSOH LTO1DVA": {"NO1DVVA": 5, "NO1DVSLV": 16, "LTO1DSL": True},
    "LATOVOH": {"LATPASS": True, "LATBICO": False},
    "LATOVOH LAT1DVA": {"NO1DVVAA": 5, "NO1DVSLVA": 16, "LAT1DSL": True},
    "LSSMIOH": {"LSSPASS": True},
    "LSSMIOH LSS1DVA": {"NO1DVVAS": 7, "NO1DSLVS": 15, "LSS1DSL": True},
}
# fmt: on

GROUPS: dict[str, dict[str, Rule]] = {
    "NAMRUN": {
        **each("LMKCMA LCMAMERG LFEEDBAC LBFDBACK LTOOLS LMATCHUP LFREACMA LFWRICMA", _TASK),
        "LCFDBACK": _OLD_CMA,
        **each("LOBSSTAT LOBSPLOT", _UNUSED),
        **each("LMPP LCOLLECT LSPREAD", _MPP),
        "LADJMER": SIZE,
        "LCMASORT": needless("reports are always sorted"),
    },
    "NAMGLP": {
        **each("L3DVAR L3DFGAT LCANARI N4DMIN", _method),
        "LINCREM": _updates,
        **each("NANDAT NANTIM", DATE),
        **each("NANCDY NANHOU NANMIN", _UNUSED),
        **each("NTBMAR NTFMAR", _window),
        "NTIMSL": _slot,
        **each("NMX6HTSL NMXBFPTS NMXSFPTS NMXTSL NMXCMA NMXBF", SIZE),
        **each("NOBFPTS NOSFPTS NOBF", _FILES),
        "NOCFPTS": only(0, "the old CMA format is not read"),
        **each("NO6HTSL NOTSL NCENDA NCENHO", needless("follows from cycle.window and cycle.slot")),
        "NOCMA": needless("each group of observations has one file"),
        **area("selection.area", "OBSLAT OBNLAT OBWLON OBELON"),
        **area("selection.exclude_area", "EXSLAT EXNLAT EXWLON EXELON"),
        **{name: selects(obs_type) for name, obs_type in _TYPES.items()},
        **{f"LCD{code:03}": selects(C(code)) for code in _CODE_TYPES},
        **{
            f"LCD{code:03}": selects(C(code), note="only OBSOUL and simulated reports can have it")
            for code in (22, 39, 40, 41, 137, 142, 184, 185)
        },
        "LCD088": selects(C.SATOB, note="today's motion winds have code type 90, and stay"),
        "LCD210SC": selects(C.KU_BAND),
        **each("LCD188 LCD160 LCD200 LCD201 LCD202 LRARAD LCD001", _NOT_READ),
        **each("LCD008 LBERST01", needless("no report gets code type 8; ERS's have 122")),
        **{name: selects(*members) for name, members in _BUFR_TYPES.items()},
        **_together(3, {"LBSSTHT1": 0, "LBSSTHT2": 51}, C.TOVS),
        **_together(3, {"LBSSTSLT": 61, "LBSSTSPW": 62, "LBSSTSHT": 63, "LBSSTSME": 65}, C.SATEM),
        **_together(
            3,
            {"LBSSTTLT": 71, "LBSSTPW": 72, "LBSSTTHT": 73, "LBSSTTME": 75},
            C.SATEM_HIGH_RESOLUTION,
        ),
        **_together(5, {"LBSOSTTW": 82, "LBSOSTWO": 83}, C.SATOB),
        **{name: _subtype(*label) for name, label in _MINOR_SUBTYPES.items()},
        **each("LBSOSTT1 LBSOSTT2", only(False, "a SATOB without a wind is not read")),
    },
    "NAMIO": {
        **each("LBUFERIO LOBUFSIN LOCMASIN LNEWCMAIO LNEWBUFRIO", _IO),
        **each("LIEEEOUT LIEEEIN", only(True, "a CMA's words are big-endian IEEE reals")),
        **each("LSYNCWRITE LSYNCREAD NSYNCLIM", _MPP),
    },
    "NAMNUMC": {
        "NOBITS": needless("the machine's word length"),
        "NOBYTES": only(8, "a CMA's words have 8 bytes"),
        **each(
            "RALPHA RBETA RGAMA",
            only(
                0.1, "the convergence test takes --alpha, --beta and --gamma, each 0.1 by default"
            ),
        ),
    },
    "NAMCMA": {
        **each("LICMAMER LOCMAMER", _IO),
        "NODEPT": sets("analysis.additional_departures"),
        "NRESUPD": _updates,
        "NUSDUPD": only(0, "the analysis counts the updates that it uses"),
        **_retrieval(
            "analysis.retrieved_levels",
            "NO1DVLV LTOVSOH LTO1DVA LTO1DUL",
            "NO1DVLVA LATOVOH LAT1DVA LAT1DUL",
        ),
        **_retrieval("analysis.ssmi_retrieved_levels", "NO1DVLVS LSSMIOH LSS1DVA LSS1DUL"),
        **{
            name: _within(parents, True, only(value, "the layout of the 1D-Var header is fixed"))
            for parents, values in _FIXED_LAYOUT.items()
            for name, value in values.items()
        },
        "LMODPRF": _NO_PROFILES,
        **each(
            "LMPSYNOP LMPAIREP LMPSATOB LMPDRIBU LMPTEMP LMPPILOT LMPSATEM LMPPAOB LMPSCAT LMPRAWR",
            _within("LMODPRF", False, _NO_PROFILES),
        ),
        **each("NOMODLV NOMODUV NOMODSV NMXGICML NMXGRCML NMXCRL NMXNVO", SIZE),
    },
    "NAMBUFR": {
        **each("LCONVF LTOVSF LATOVF LSCATF LSSMIF LGEOSF LAUXBF NBFDATE NBFTIME", _FILES),
        **each("LFDBBF LSPEEDUP LBSSPLIT LBSCOMPR LHATBUEN LBIGVALU LIBUFMER LOBUFMER", _IO),
        **each("LBUFRFC LBFCFAIL", needless("a message that cannot be read is quarantined")),
        "LBOPRPRO": only(False, "BUFR is read as it comes"),
        "NPPLPKT": obsproc_feedback.packets,
        "NBUFRED": needless("editions 2, 3 and 4 are all read"),
        **each(
            "NMXGIBUL NMXGRBUL NMXBR NPBFLI NPSUP NPSEC0 NPSEC1 NPSEC2 NPSEC3 NPSEC4 NPKEY NPELEM "
            "NPVALS NPCVALS NPDREP NPPLELM NPPLPFM NPTSELM NPTSPKT NPTSPFM NPATSELM NPATSPKT "
            "NPATSPFM NPSMELM NPSMPKT NPSMPFM NPSCELM NPSCPCT NPSCPFM NPBUFRE",
            SIZE,
        ),
    },
    "NAMSIM": {"LSIMULF": _FILES, "LISIMMER": _IO, **each("NMXGISML NMXGRSML NMXSRL", SIZE)},
    "NAMOCMA": {**each("LOCMAF LOCM2NCM LNCM2OCM", _OLD_CMA), **each("LIOCMMER LOOCMMER", _IO)},
    "NAMSSMI": {**each("NMXSMLI NMXSMEL", SIZE), **each("NSSMISKI LSSMITHI", _ssmi_step)},
    "NAMDIA": {
        **each(
            "LOPRCMA LOPRCMD LOPRBUFR LDATCO LCONVER LCONTEP LODEBEN LODEBENP LFBDVOUT LUV2W "
            "LANYPR RDINLAT RDISLAT RDIWLON RDIELON NOCTRQ NOBNUM NBURAN1 NBURAN2",
            TOOL,
        ),
        **each("LRMS LOPREXT", _UNUSED),
        "NSKIPBR": only([0], "no message is skipped by its number; use a blacklist"),
    },
    "NAMMKCMA": {
        "LNOEDGES": only(False, "a window includes its start and excludes its end"),
        "LZTCONS": sets("checks.hydrostatic.enabled"),
        "LSPEHUM": selects(Variable.SPECIFIC_HUMIDITY),
        "LQERRFRH": only(True, "specific humidity's error always includes relative humidity's"),
        "LQERRFT": sets("errors.humidity.temperature_term"),
        "LQERRFP": sets("errors.humidity.pressure_term"),
        "LIFDBACK": _feedback_files,
        "LTENDCOR": sets("tendency_correction.enabled"),
        "LERRPERS": _persistence,
        "LIFSCOMM": only(False, "there is no such file; manifest.json has the counts"),
        "LSCATINT": _scatterometer_winds,
        "LSINOSOL": TOOL,
        **each("LSCATTHI NTHINSCA", _scatterometer_thinning),
        "LTOTSCTH": only(False, "its effect is not documented; see scatterometer.thinning"),
        "NMKCMVSE": usage_rules,
        "NBUFRVSE": unsupported("every variable is read; see usage.rules"),
        "NOSORTSL": needless("follows from cycle.window and cycle.slot"),
        "LSURPR": only(True, "surface pressure is analysed; see selection.exclude_variables"),
    },
    "NAMFDBAC": obsproc_feedback.RULES,
    "NAMTOOLS": {
        **each(
            "LBUFTOOL LSPLITR LBUGDE LBUGEN LBUGKY LBUGRE NOTIBFTL LCMATOOL LSIMTOOL LSIMCONV",
            TOOL,
        ),
        "LCMAFD": _UNUSED,
    },
    "NAMERR": {
        "LERRTHI": sets("satem.thickness_errors"),
        "LERRPWC": sets("satem.water_errors"),
        "LHEAREAD": only(False, "its areas and factors are not documented; set errors.areas"),
        "LRHERRMO": sets("errors.humidity.method", lambda on: "modelled" if on else "prescribed"),
        **each("LPERERCO LFINERCO", only(False, "the IFS's own routines are not called")),
    },
    "NAMLVLY": {
        **_layers("satem.thickness_layers_hpa", "LOBTHLAY", "NOTHLAY", "TTHLAY", "BTHLAY"),
        **_layers("satem.water_layers_hpa", "LOBPWLAY", "NOPWLAY", "TPWLAY", "BPWLAY"),
    },
}
ARRAYS = ("TTHLAY", "BTHLAY", "TPWLAY", "BPWLAY", "NSKIPBR")
# The documentation's tables spell these both ways, or against their own pattern.
GROUP_ALIASES = {"NAMFBAC": "NAMFDBAC"}
ALIASES = {"LFBDFGFL": "LFBDGFL", "LFBDFIER": "LFBDIFIER", "LMKCM": "LMKCMA"}
