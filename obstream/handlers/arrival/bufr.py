"""Decodes the BUFR messages that may hold reports for the CMA, and counts the others."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from obstream.config import Settings
from obstream.errors import FormatError
from obstream.formats.bufr import decoder
from obstream.formats.bufr.fallback import Fallback
from obstream.formats.bufr.ncep.file_tables import SUBSET_LENGTH
from obstream.formats.bufr.old_tables import with_stand_ins
from obstream.formats.bufr.plan import (
    MAX_EXPANDED_DESCRIPTORS,
    TOO_MANY_DESCRIPTORS,
    LimitError,
    plan_for,
)
from obstream.formats.bufr.sections import FAULTS, Headers, Messages
from obstream.formats.bufr.subsets import Subsets
from obstream.formats.bufr.tables import MissingTableError
from obstream.handlers.arrival.conventional import kinds
from obstream.handlers.arrival.conventional.launch_dates import settle_launch_dates
from obstream.handlers.arrival.conventional.reports import map_subsets
from obstream.handlers.arrival.decoded import Decoded, complete
from obstream.handlers.arrival.envelopes import Payloads
from obstream.handlers.arrival.locate import locate_stations
from obstream.handlers.arrival.ncep.steps import read_ncep
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.prepared.simobs import IN_BUFR
from obstream.handlers.arrival.satellite import KINDS, kind_of
from obstream.handlers.arrival.satellite.kind import Kind, Template
from obstream.handlers.arrival.satellite.unwanted import unwanted_name
from obstream.model.columns import Array, groups_of
from obstream.model.outcomes import NO_TIME, Outcome
from obstream.model.reasons import ReportReason
from obstream.model.times import from_calendar

_KINDS = (IN_BUFR, *KINDS)
# The categories of the satellite data that the CMA takes. ecCodes' values, without the bit maps,
# would lack their quality information.
_MAY_BE_WANTED = (3, 5, 12, 21)
# Compression lets a few bytes stand for 65,535 equal reports. Real ones take 4 bytes or more.
_TOO_MANY_SUBSETS = "over the limit of one subset for each byte of the message"


def read_bufr(
    payloads: Payloads, settings: Settings, outcome_log: OutcomeLog, fallback: Fallback
) -> Iterator[Decoded]:
    """Yield the reports of BUFR messages, mapped to the CMA's variables."""
    for kind, subsets, head in unpack(payloads, settings, fallback, outcome_log):
        if kind:
            decoded = kind.read(subsets, head, settings)
        else:
            mapped = map_subsets(subsets, head, partial(locate_stations, settings=settings))
            settle_launch_dates(mapped.reports, mapped.message, head, payloads.heading)
            batch = complete(mapped.reports, mapped.blocks, settings)
            decoded = Decoded(batch, mapped.message, mapped.for_cma, other=mapped.other)
        decoded.batch.reports.correction[:] = head.update[decoded.message]
        if head.stand_in.any():
            stood_in = head.stand_in[decoded.message] > 0
            decoded.batch.reports.events_2[stood_in] |= ReportReason.STAND_IN_TABLE
        yield decoded
    if len(rows := np.flatnonzero(_from_ncep(payloads.messages))):
        yield from read_ncep(payloads, rows, settings, outcome_log)


def _from_ncep(messages: Messages) -> Array:
    """Mark the messages that carry an NCEP file's tables, and are within the limits."""
    if not (carrying := messages.carry_tables()).any():
        return carrying
    head = messages.headers
    short = head.descriptors_end - head.descriptors_start <= 2 * MAX_EXPANDED_DESCRIPTORS
    filled = (head.subsets > 0) & (head.subsets <= messages.sizes())
    return np.asarray(carrying & short & filled)


def unpack(
    payloads: Payloads, settings: Settings, fallback: Fallback, outcome_log: OutcomeLog
) -> Iterator[tuple[Kind | None, Subsets, Headers]]:
    """Yield the conventional subsets, with no kind, and those of each satellite template."""
    messages = with_stand_ins(payloads.messages)
    head = messages.headers
    wanted = head.fault == 0

    def pass_over(rows: Array, subject: str, outcome: Outcome) -> None:
        wanted[rows] = False
        label = head.take(rows)
        time = from_calendar(label.year, label.month, label.day, label.hour, label.minute, 0)
        times = np.nan_to_num(time, nan=NO_TIME).astype(np.int64).tolist()
        for row, seconds, subsets in zip(rows.tolist(), times, label.subsets.tolist(), strict=True):
            outcome_log.pass_over(payloads.bulletin(row), subject, outcome, seconds, subsets)

    def refuse(wrong: Array, reason: str) -> None:
        for row in np.flatnonzero(wanted & wrong).tolist():
            wanted[row] = False
            outcome_log.refuse(payloads.bulletin(row), reason)

    for row in np.flatnonzero(~wanted).tolist():
        outcome_log.refuse(payloads.bulletin(row), FAULTS[head.fault[row]])
    wanted &= ~_from_ncep(messages)
    descriptor_bytes = head.descriptors_end - head.descriptors_start
    refuse(descriptor_bytes > 2 * MAX_EXPANDED_DESCRIPTORS, TOO_MANY_DESCRIPTORS)
    refuse(head.subsets > messages.sizes(), _TOO_MANY_SUBSETS)
    if len(empty := np.flatnonzero(wanted & (head.subsets == 0))):
        pass_over(empty, "nil", Outcome.NIL)
    lots: list[tuple[Kind | None, Array]] = []
    labels = (head.category, head.subcategory, head.centre, head.subtype)
    for rows in groups_of(np.ravel_multi_index(labels, (256, 256, 65536, 256))):
        category, subcategory, centre, subtype = (int(values[rows[0]]) for values in labels)
        if centre == kinds.ECMWF and (category, subtype) in settings.selection.exclude_subtypes:
            pass_over(rows[wanted[rows]], "excluded subtype", Outcome.FILTERED)
            continue
        if not (name := kinds.other_kind(category, subcategory, centre, subtype)):
            continue
        for key, descriptors, members in messages.templates(rows[wanted[rows]]):
            try:
                elements = plan_for(key, descriptors).elements
            except FormatError:
                local = category >= kinds.FIRST_LOCAL_CATEGORY or SUBSET_LENGTH in descriptors
                if category in _MAY_BE_WANTED or local:
                    continue  # decoding will say what is wrong with it
                elements = frozenset()
            template = Template(category, subcategory, centre, subtype, descriptors, elements)
            if kind := kind_of(template, settings, _KINDS):
                wanted[members] = False
                lots.append((kind, members))
            else:
                pass_over(members, unwanted_name(template, name), Outcome.FILTERED)

    for kind, rows in [(None, np.flatnonzero(wanted)), *lots]:
        decoded = decoder.decode(messages, rows, decoder.VALUES_AT_ONCE)
        parts, values = [decoded.subsets], len(decoded.subsets.codes)
        for row, error in sorted(decoded.declined.items()):
            missing_table = isinstance(error, MissingTableError)
            if missing_table and head.category[row] == kinds.RADAR:
                pass_over(np.array([row]), "radar", Outcome.FILTERED)
            elif (
                missing_table
                or isinstance(error, LimitError)
                or head.category[row] in _MAY_BE_WANTED
            ):
                outcome_log.refuse(payloads.bulletin(row), str(error))
            else:
                try:
                    parts.append(fallback.decode(payloads.data[row], row))
                except FormatError as second:
                    outcome_log.refuse(payloads.bulletin(row), f"{error}; {second}")
                else:
                    if (values := values + len(parts[-1].codes)) > decoder.VALUES_AT_ONCE:
                        raise decoder.TooManyAtOnceError
        if len(subsets := Subsets.concat(parts)):
            yield kind, subsets, head
