"""NAMFDBAC, OBSPROC's namelist for feedback."""

from obstream.tools.namelists.rules import (
    TOOL,
    Fate,
    Given,
    Result,
    Rule,
    each,
    mapped,
    needless,
    only,
    sets,
)

# fmt: off
_FEEDBACK = {
    "LFBREVST": "report", "LFBREVE1": "report_events", "LFBRBLEV": "report_blacklist_events",
    "LFBREVE2": "report_events_2", "LFBRSTAT": "report_status",
    "LFBDFLAG": "flags", "LFBDGFL": "first_guess_flag", "LFBDANFL": "analysis_flag",
    "LFBDBLFL": "blacklist_flag", "LFBDDEFL": "departure_flag", "LFBDFIFL": "final_flag",
    "LFBDEVST": "datum", "LFBDEVE1": "datum_events", "LFBDBLEV": "datum_blacklist_events",
    "LFBDEVE2": "datum_events_2", "LFBDSTAT": "datum_status", "LFBDQCCO": "qc_constants",
    "LFBDDEPT": "departures", "LFBDFGDE": "first_guess_departure",
    "LFBDANDE": "analysis_departures", "LFBDUIDE": "initial_departure",
    "LFBDUHDE": "high_resolution_departure", "LFBDULID": "low_resolution_departure",
    "LFBDULFD": "update_final_departure", "LFBDSIDE": "simulation_departures",
    "LFBDFIDE": "final_departure",
    "LFBDERRS": "errors", "LFBDIFIER": "final_error", "LFBDOBER": "prescribed_error",
    "LFBDPEER": "persistence_error", "LFBDREER": "representativeness_error",
    "LFBDFGER": "first_guess_error",
}
# fmt: on
_PRESAT = "LPRESAFB LPREASFB LPRESSFB LPRESCFB"


def packets(given: Given) -> Result:
    """Set the size of a compressed message, from the switch and the number in two groups."""
    on = given.get("LBUFRCOM", True, "NAMFDBAC")
    return mapped({"feedback.packet_size": given.get("NPPLPKT", 250, "NAMBUFR") if on else 1})


def _packets_of_one_kind(given: Given) -> Result:
    fact = "feedback.packet_size, from LBUFRCOM, serves all satellites"
    return only(given.get("LBUFRCOM", True), fact)(given)


def _presat(given: Given) -> Result:
    wanted = any(given.get(name, name != "LPRESSFB") for name in _PRESAT.split())
    if given.name == "LPRESSFB" and wanted and not given.value:
        return Result(
            Fate.NOT_NEEDED, "SSM/I's retrieval is fed back only if the analysis made one"
        )
    if given.value != wanted:
        return Result(Fate.UNSUPPORTED, "feedback.retrievals serves all sensors, and stays on")
    return mapped({"feedback.retrievals": wanted})


RULES: dict[str, Rule] = {
    **{name: sets(f"feedback.{key}") for name, key in _FEEDBACK.items()},
    "LFDBKPR": TOOL,
    **each(
        "LNEWQCCO LNEWSFES LNEWFLST LNBUFRTB LBITSHIF",
        only(True, "feedback is written in the new style"),
    ),
    "LEMULDEP": only(False, "departures are not emulated"),
    **each(
        "LFEEDTPR LFEEDTP LTHPWTOG LFEEDRA",
        only(True, "every report's layers and radiances are fed back"),
    ),
    **each(_PRESAT, _presat),
    "LSTO1DVT": only(False, "1D-Var temperatures are not stored as data"),
    "LSINGFBF": only(False, "each group of observations has its own feedback file"),
    "LBUFRCOM": packets,
    **each("LTOVSCOM LSSMICOM LSCATCOM", _packets_of_one_kind),
    **each(
        "LFDBKMUP LFDBKOCC LFDBKDTC LFDBKPOC LFDBKSIC",
        needless("each report carries its origin, so none has to be matched with its BUFR"),
    ),
}
