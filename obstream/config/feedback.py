"""The `analysis` and `feedback` sections."""

from typing import Literal

from pydantic import Field

from obstream.config.base import Section

# BUFR's update number 9 stands for the final analysis.
MAX_UPDATES = 8
MAX_ADDITIONAL_DEPARTURES = 16


class AnalysisSettings(Section):
    """The analysis that will read the CMA files, and the room that it needs in them."""

    method: Literal["3d-var", "4d-var", "canari"] = "3d-var"
    updates: int = Field(default=0, ge=0, le=MAX_UPDATES, strict=True)
    additional_departures: int = Field(default=0, ge=0, le=MAX_ADDITIONAL_DEPARTURES, strict=True)
    # Room in the headers of radiances, and of SSM/I, for a 1D-Var retrieval on so many levels.
    retrieved_levels: int = Field(default=0, ge=0, le=200, strict=True)
    ssmi_retrieved_levels: int = Field(default=0, ge=0, le=200, strict=True)


class FeedbackSettings(Section):
    """The switches of OBSPROC's namelist NAMFDBAC. The first of each run governs the others."""

    retrievals: bool = True

    report: bool = True
    report_events: bool = True
    report_blacklist_events: bool = True
    report_events_2: bool = True
    report_status: bool = True

    flags: bool = True
    final_flag: bool = True
    first_guess_flag: bool = True
    departure_flag: bool = True
    analysis_flag: bool = True
    blacklist_flag: bool = True

    datum: bool = True
    datum_events: bool = True
    datum_events_2: bool = True
    datum_blacklist_events: bool = True
    datum_status: bool = True

    qc_constants: bool = True

    errors: bool = True
    final_error: bool = True
    prescribed_error: bool = True
    persistence_error: bool = True
    representativeness_error: bool = True
    first_guess_error: bool = True

    departures: bool = True
    first_guess_departure: bool = True
    analysis_departures: bool = True
    initial_departure: bool = False
    high_resolution_departure: bool = True
    low_resolution_departure: bool = True
    update_final_departure: bool = True
    simulation_departures: bool = True
    final_departure: bool = True

    # Satellite reports go in compressed messages of up to so many; 1 turns that off.
    packet_size: int = Field(default=256, ge=1, le=4096, strict=True)
