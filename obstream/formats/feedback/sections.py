"""What feedback adds to a report: the descriptors, and where each value comes from."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from obstream.config.feedback import FeedbackSettings
from obstream.model.batch import Reports
from obstream.model.codes import ObsType
from obstream.model.columns import Array
from obstream.model.reasons import event_word, further_word

CENTRE, LOCAL_TABLE = 98, 1
GENERATOR = (1031, 1032)
CANCEL, DEFINE, REUSE = 235000, 236000, 237000
QUALITY, STATISTICS, DIFFERENCES = 222000, 224000, 225000
BIT_MAP = (101000, 31002, 31031)
# Generating applications of 3D-Var. Those of 4D-Var are higher by four.
REPORT_APPLICATION, VARIABLES_APPLICATION, _FLAGS_APPLICATION, _EVENTS_APPLICATION = 60, 61, 62, 63
FOUR_D_SHIFT = 4
_FINAL_UPDATE, _FINAL_SIMULATION = 9, 999
# The four departures that an update keeps: their switches and simulation numbers.
_UPDATE_DEPARTURES = {
    "initial_departure": 0,
    "high_resolution_departure": 1001,
    "low_resolution_departure": 1002,
    "update_final_departure": _FINAL_SIMULATION,
}
_FLAGS = {
    "final_flag": 33209,
    "first_guess_flag": 33208,
    "departure_flag": 33207,
    "analysis_flag": 33206,
    "blacklist_flag": 33205,
}
_ERRORS = {
    "final_error": 35,
    "prescribed_error": 33,
    "persistence_error": 34,
    "representativeness_error": 36,
    "first_guess_error": 32,
}
_DATUM_EVENTS_2 = (33237, 33238, 33239, 33240, 33243, 33244, 33245, 33246, 33247, 33248)


class Analysed(NamedTuple):
    """An analysis's own departures: a row for each datum, as in the CMA's run-dependent part."""

    updates: int
    simulations: Sequence[int]  # whose departures were kept as additional ones
    departures: Array
    headers: Array  # the type-dependent words, a row for each report


class Block(NamedTuple):
    """One value for each analysis variable."""

    operator: int
    application: int
    qualifiers: tuple[tuple[int, int], ...]  # elements and their values
    element: int
    column: str | int  # of the data, or of the analysis's departures
    word: Callable[[Array], Array] = np.asarray  # makes the values of that column

    def descriptors(self, first: bool) -> tuple[int, ...]:
        """Return the block's descriptors. The first block defines the bit map."""
        bit_map = (DEFINE, *BIT_MAP) if first else (REUSE,)
        qualifiers = (code for code, _ in self.qualifiers)
        # ecCodes spends a bit of the map on any element of class 33, so it must start over.
        again = (REUSE,) * any(code // 1000 == 33 for code, _ in self.qualifiers)
        return self.operator, *bit_map, *GENERATOR, *qualifiers, *again, 101000, 31002, self.element


def generator(application: int, shift: int = 0) -> list[tuple[int, int]]:
    """Return the elements and values that name a generating application. 4D-Var shifts its own."""
    return list(zip(GENERATOR, (CENTRE, application + shift * (application < 64)), strict=True))


def as_flag_table(word: Array) -> Array:
    """Return a CMA word as a flag table, whose last bit is kept for "missing"."""
    return word.astype(np.int64) << 1


def _first_word(reasons: Array) -> Array:
    return as_flag_table(event_word(reasons))


def _second_word(reasons: Array) -> Array:
    return as_flag_table(further_word(reasons))


def report_section(
    obs_type: ObsType, reports: Reports, rows: Array, settings: FeedbackSettings, further: bool
) -> list[tuple[int, Array]]:
    """Return the elements and values of these reports' events and status.

    With `further`, the second event word is repeated for the reasons from bit 30 on.
    """
    words = [
        (33220, settings.report_events, reports.events, as_flag_table),
        (33232, settings.report_blacklist_events, reports.blacklist_events, as_flag_table),
        (33220 + obs_type, settings.report_events_2, reports.events_2, _first_word),
        (33220 + obs_type, settings.report_events_2 and further, reports.events_2, _second_word),
        (33233, settings.report_status, reports.status, as_flag_table),
    ]
    wanted = words if settings.report else []
    return [(code, word(column[rows])) for code, on, column, word in wanted if on]


@lru_cache(maxsize=64)
def blocks(
    obs_type: ObsType,
    settings: FeedbackSettings,
    analysis: tuple[int, tuple[int, ...]] | None,
    further: bool,
) -> tuple[Block, ...]:
    """Return the blocks that the settings ask for.

    `analysis` has the updates and simulations of `Analysed`. `further` is as in `report_section`.
    """

    def on(*switches: str) -> bool:
        return all(getattr(settings, switch) for switch in switches)

    chosen = [
        Block(QUALITY, _FLAGS_APPLICATION, (), code, "flags", verdict)
        for (switch, code), verdict in zip(_FLAGS.items(), _VERDICTS, strict=True)
        if on("flags", switch)
    ]
    events_2 = _DATUM_EVENTS_2[obs_type - 1]
    status = _event_block(33234, "status")
    events = [
        (settings.datum_events, _event_block(33236, "events")),
        (settings.datum_events_2, _event_block(events_2, "events_2", _first_word)),
        (settings.datum_events_2 and further, _event_block(events_2, "events_2", _second_word)),
        (settings.datum_blacklist_events, _event_block(33249, "blacklist_events")),
        (settings.datum_status, status),
    ]
    chosen += [block for wanted, block in events if wanted and settings.datum]
    chosen += [
        Block(QUALITY, VARIABLES_APPLICATION, (), code, name)
        for code, name in ((33250, "check_constant_1"), (33251, "check_constant_2"))
        if on("qc_constants")
    ]
    chosen += [
        Block(STATISTICS, VARIABLES_APPLICATION, ((8023, code),), 224255, name)
        for name, code in _ERRORS.items()
        if on("errors", name)
    ]
    if on("departures", "first_guess_departure"):
        chosen.append(_departure(((8024, 32),), "first_guess_departure"))
    if analysis and on("departures", "analysis_departures"):
        chosen += _analysis_blocks(*analysis, on)
    # A later run finds where the feedback starts by its bit map, so there is always one block.
    return tuple(chosen or [status])


def _analysis_blocks(
    updates: int, simulations: Sequence[int], on: Callable[..., bool]
) -> list[Block]:
    def block(update: int, simulation: int, column: str | int) -> Block:
        return _departure(((8024, 33), (33210, update), (33211, simulation)), column)

    kept = list(_UPDATE_DEPARTURES.items()) if updates else []
    kept += [("simulation_departures", number) for number in simulations]
    words = ((update, *word) for update in range(1, max(updates, 1) + 1) for word in kept)
    chosen = [
        block(update, simulation, index)
        for index, (update, switch, simulation) in enumerate(words)
        if on(switch)
    ]
    if on("final_departure"):
        chosen.append(block(_FINAL_UPDATE, _FINAL_SIMULATION, "analysis_departure"))
    return chosen


def _departure(qualifiers: tuple[tuple[int, int], ...], column: str | int) -> Block:
    return Block(DIFFERENCES, VARIABLES_APPLICATION, qualifiers, 225255, column)


def _event_block(
    element: int, column: str, word: Callable[[Array], Array] = as_flag_table
) -> Block:
    return Block(QUALITY, _EVENTS_APPLICATION, (), element, column, word)


def _verdict(index: int, flags: Array) -> Array:
    return flags >> 4 * index & 15


_VERDICTS = [partial(_verdict, index) for index in range(len(_FLAGS))]
