"""Decides which decoded reports go on to a cycle, and counts the others."""

from collections import defaultdict

import numpy as np

from obstream.config import Settings
from obstream.handlers.arrival.decoded import NIL, UNKNOWN_STATION, Decoded
from obstream.handlers.arrival.envelopes import Payloads
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.selection import unwanted_type
from obstream.model.batch import Batch, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import PLATFORM_NAMES
from obstream.model.columns import Array, objects, run_starts
from obstream.model.outcomes import NO_TIME, Outcome, Unit

_NO_FAULT, _NO_DATE, _NO_POSITION, _AHEAD = range(4)
_REASONS = objects(
    [
        "",
        "no valid date and time",
        "no valid position",
        "dated more than input.max_future after its receipt",
    ]
)
# NumPy takes several times as long over a member of an enum.
_DECODED, _FILTERED, _NIL, _QUARANTINED = map(
    int, (Outcome.DECODED, Outcome.FILTERED, Outcome.NIL, Outcome.QUARANTINED)
)
_SUBJECTS = np.array(PLATFORM_NAMES, "S32")
_NAMED_IN_A_REASON = 5
# A late bulletin is kept once for each of its cycles.
MAX_CYCLES_PER_BULLETIN = 1000


def validate(
    decoded: Decoded, payloads: Payloads, settings: Settings, outcome_log: OutcomeLog
) -> Batch:
    """Return the reports that go on to a cycle. Count the others, and quarantine the faulty."""
    batch, bulletin, for_cma, given, named = _within_cycle_limit(decoded, settings)
    reports = batch.reports
    ahead = reports.time * 1000 - reports.received_ms > settings.input.max_future * 1000
    # Of several faults or outcomes, the one that is set last counts.
    fault = np.where(ahead & (reports.received_ms != NO_RECEIPT), _AHEAD, _NO_FAULT)
    fault[np.isnan(reports.latitude + reports.longitude)] = _NO_POSITION
    fault[reports.time == NO_TIME] = _NO_DATE
    other = ~for_cma
    # An area waits for the cutoff, where tracks and corrections need the reports outside it.
    if settings.selection.drop:
        other |= unwanted_type(reports, settings.selection)
    outcome = np.where(settings.cycle.schedule.in_a_window(reports.time), _DECODED, _FILTERED)
    faulty = fault != _NO_FAULT
    outcome[faulty] = np.where(reports.count[faulty] == 0, _NIL, _QUARANTINED)
    outcome[other] = _FILTERED
    reasons = _REASONS[fault]
    if given is not None and (told := given != "").any():
        # The reader knows better than the missing time or position why a report is unusable.
        outcome[told & ~other] = _QUARANTINED
        outcome[given == NIL] = _NIL
        reasons[told] = given[told]
    subject = _SUBJECTS[reports.platform]
    if named is not None:
        subject = np.where(named == b"", subject, named)
    if len(stopped := np.flatnonzero(outcome != _DECODED)):
        outcome_log.count(Unit.REPORTS, reports, stopped, subject[stopped], outcome[stopped])
    # A bulletin counts as decoded if any report goes on, else by what befell its reports.
    first = np.flatnonzero(run_starts(bulletin))
    best, worst = np.minimum.reduceat(outcome, first), np.maximum.reduceat(outcome, first)
    fate = np.where(best == _DECODED, best, worst)
    outcome_log.count(Unit.BULLETINS, reports, first, subject[first], fate)

    refused = defaultdict(list)
    for row in np.flatnonzero(outcome == _QUARANTINED).tolist():
        refused[bulletin[row]].append(row)
    for at, rows in refused.items():
        stations = [
            (reports.identity[row].decode("ascii", "replace"), subject[row].decode())
            for row in rows
            if reasons[row] == UNKNOWN_STATION
        ]
        subsets = sorted(set(reports.subset[rows].tolist()))
        outcome_log.keep(payloads.bulletin(at), _reason(reports, rows, reasons), subsets, stations)
    return batch.select(outcome == _DECODED)


def _within_cycle_limit(decoded: Decoded, settings: Settings) -> Decoded:
    message, faults = decoded.message, decoded.faults
    if len(message) <= MAX_CYCLES_PER_BULLETIN:
        return decoded
    sizes = np.bincount(message)
    if not len(rows := np.flatnonzero(sizes[message] > MAX_CYCLES_PER_BULLETIN)):
        return decoded
    cycles = settings.cycle.schedule.first_cycle(decoded.batch.reports.time[rows])
    changes = run_starts(message[rows], cycles)
    pairs = np.unique(np.column_stack([message[rows], cycles])[changes], axis=0)
    over = np.bincount(pairs[:, 0], minlength=len(sizes)) > MAX_CYCLES_PER_BULLETIN
    if not over.any():
        return decoded
    if faults is None:
        faults = np.full(len(message), "", object)
    reason = np.array(f"over the limit of {MAX_CYCLES_PER_BULLETIN} cycles in a bulletin", object)
    return decoded._replace(faults=np.where(over[message], reason, faults))


def _reason(reports: Reports, rows: list[int], reasons: Array) -> str:
    named = [
        f"report {reports.subset[row] + 1} "
        f"({reports.identity[row].decode('ascii', 'replace') or 'no identity'}): "
        f"{reasons[row]}"
        for row in rows[:_NAMED_IN_A_REASON]
    ]
    more = len(rows) - len(named)
    return "; ".join(named) + (f"; and {more} more" if more else "")
