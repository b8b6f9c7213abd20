"""ECMWF's bit fields and code numbers in ODB-2. A field's first member is its lowest bit."""

from enum import IntFlag

from obstream.model.codes import CodeType
from obstream.model.flags import DatumEvent, ReportEvent
from obstream.model.reasons import REASON_BITS

Members = tuple[tuple[str, int], ...]


def _members(text: str) -> Members:
    """Read names, each with `:width` unless it is one bit wide."""
    parts = (word.partition(":") for word in text.split())
    return tuple((name, int(width or 1)) for name, _, width in parts)


def named_bits(flags: type[IntFlag], bits: range) -> Members:
    """Return the members of a bit field that holds these bits of a table of flags."""
    names = {flag.bit_length() - 1: name.lower() for name, flag in flags.__members__.items()}
    return tuple((names.get(bit, f"bit_{bit}"), 1) for bit in bits)


_PROVIDER = "{0}_humon {0}_qcsub {0}_override {0}_flag:2 {0}_hqc_flag "
_JUDGED = _PROVIDER + "{0}_judged_prev_an:2 {0}_used_prev_an "

# These have the CMA's bits.
STATUS = _members("active passive rejected blacklisted use_emiskf_only")
ANALYSIS_FLAGS = _members(
    "final:4 fg:4 depar:4 varqc:4 blacklist:4 ups uvt uhu ut2 uh2 uv1 urr usn usst"
)
LEVEL = _members("maxwind tropopause d_part c_part b_part a_part surface signwind signtemp")
REPORT_RDB = _members("".join(map(_PROVIDER.format, ("lat", "lon", "date", "time", "stalt"))))
DATUM_RDB = _members(f"{_JUDGED.format('press')} _press_unused_6:6 {_JUDGED.format('varno')}")
CMA_REPORT_EVENTS = named_bits(ReportEvent, range(len(ReportEvent)))
CMA_DATUM_EVENTS = named_bits(DatumEvent, range(len(DatumEvent)))
# The bits in each column of reasons, as a bit field has at most 31. Every file has the first.
REPORT_REASON_COLUMNS = {
    "report_reason@hdr": range(27),
    "report_reason_2@hdr": range(27, 57),
    "report_reason_3@hdr": range(57, REASON_BITS),
}
DATUM_REASON_COLUMNS = {
    "datum_reason@body": range(28),
    "datum_reason_2@body": range(28, 58),
    "datum_reason_3@body": range(58, REASON_BITS),
}

# Today's events in their order, each with the CMA's event of that meaning.
REPORT_EVENTS: dict[str, int] = {
    "no_data": ReportEvent.NO_DATA,
    "all_rejected": ReportEvent.ALL_DATA_REJECTED,
    "bad_practice": ReportEvent.BAD_PRACTICE,
    "rdb_rejected": ReportEvent.REJECTED_BY_PROVIDER,
    "redundant": ReportEvent.REDUNDANT,
    "stalt_missing": ReportEvent.MISSING_ALTITUDE,
    "qc_failed": ReportEvent.FAILED_QUALITY_CONTROL,
    **dict.fromkeys(("overcast_ir", "thinned", "latlon_corrected", "stalt_corrected"), 0),
}
DATUM_EVENTS: dict[str, int] = {
    "vertco_missing": DatumEvent.MISSING_LEVEL,
    "obsvalue_missing": DatumEvent.MISSING_VALUE,
    "fg_missing": DatumEvent.MISSING_FIRST_GUESS,
    "rdb_rejected": DatumEvent.REJECTED_BY_PROVIDER,
    "assim_cld_flag": 0,
    "bad_practice": DatumEvent.BAD_PRACTICE,
    "vertpos_outrange": DatumEvent.LEVEL_OUT_OF_RANGE,
    "fg2big": DatumEvent.FIRST_GUESS_DEPARTURE,
    "depar2big": DatumEvent.ANALYSIS_DEPARTURE,
    "obs_error2big": DatumEvent.ERROR_TOO_LARGE,
    "datum_redundant": DatumEvent.REDUNDANT,
    "level_redundant": DatumEvent.REDUNDANT_LEVEL,
    "not_analysis_varno": DatumEvent.NOT_ANALYSED,
    "duplicate": DatumEvent.DUPLICATED,
    "levels2many": DatumEvent.TOO_MANY_SURFACE_LEVELS,
    "level_selection": DatumEvent.LEVEL_SELECTION,
    "vertco_consistency": DatumEvent.VERTICAL_CONSISTENCY,
    "vertco_type_changed": DatumEvent.PRESSURE_FROM_HEIGHT,
    "combined_flagging": DatumEvent.COMBINED_FLAGGING,
    "report_rejected": DatumEvent.REPORT_REJECTED,
    "varqc_performed": DatumEvent.VARIATIONAL_QC,
    "obserror_increased": 0,
    "contam_cld_flag": 0,
    "contam_rain_flag": 0,
    "contam_aerosol_flag": 0,
    "bad_emissivity": 0,
    "model_cld_flag": 0,
}

LAYER_OZONE = 206  # in kg/m². The CMA's number of ozone, 130, means another variable today.
GROUP_IDS = {
    **{"hirs": 1, "amsua": 2, "amsub": 3, "mhs": 4, "gnssro": 8, "amv": 9, "scat": 10},
    **{"iasi": 12, "airs": 13, "conv": 17, "ssmis": 25, "atms": 35, "cris": 37},
    **dict.fromkeys(("mviri", "seviri", "goesimg", "mtsatimg", "abi", "ahi"), 5),
}
REPORT_TYPES: dict[int, int] = {
    CodeType.LAND_AUTOMATIC: 16001,
    CodeType.LAND_MANUAL: 16002,
    CodeType.METAR: 16004,
    CodeType.DRIBU: 16005,
    CodeType.SHIP_AUTOMATIC: 16006,
    CodeType.SHIP: 16008,
    CodeType.GROUND_GNSS: 16012,
    CodeType.PILOT_LAND: 16013,
    CodeType.PILOT_SHIP: 16014,
    CodeType.PROFILER: 16015,
    CodeType.PROFILER_EUROPEAN: 16017,
    131: 16018,  # Japanese profiler
    CodeType.TEMP_SHIP: 16019,
    CodeType.TEMP_DROP: 16020,
    CodeType.TEMP_MOBILE: 16021,
    CodeType.TEMP_LAND: 16022,
    CodeType.AIREP: 16026,
    CodeType.AMDAR: 16029,
    CodeType.ACARS: 16030,
    CodeType.TAMDAR: 16066,
    CodeType.TEMP_DESCENT: 16087,
}
# By satellite: Metop-A, -B and -C.
ASCAT_REPORT_TYPES = {4: 9005, 3: 9007, 5: 9011}
