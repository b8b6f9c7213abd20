"""Counts a product's data by type, variable and status, each under one main cause."""

from collections import Counter
from collections.abc import Mapping
from enum import IntFlag
from typing import Any

import numpy as np

from obstream.jit import lean_kernel
from obstream.model.batch import Batch
from obstream.model.codes import GROUPS, PLATFORM_NAMES, Variable
from obstream.model.columns import Array, Columns
from obstream.model.flags import DatumEvent, ReportEvent, Status
from obstream.model.reasons import DatumReason, ListingFlag, Reason, ReportReason
from obstream.model.variables import by_variable

# Keyed by type, variable, status and cause, in the manifest's words. An active datum's cause is "".
Activity = Counter[tuple[str, str, str, str]]

_ACTIVE, _REJECTED, _BLACKLISTED = map(int, (Status.ACTIVE, Status.REJECTED, Status.BLACKLISTED))
_STATUSES = ("active", "passive", "rejected")
_VARIABLES = (*(variable.name.lower() for variable in Variable), "other")
_VARIABLE_INDEX = by_variable({v: i for i, v in enumerate(Variable)}, len(Variable), np.int64)

# A report with one of these is not active because of its data, which then name the cause.
_EMPTIED = ReportEvent.NO_DATA | ReportEvent.ALL_DATA_REJECTED
# Events that name no cause, or that have a rule of their own.
_MARKS = {
    *("WHITELISTED", "ACTIVATED_BY_PROVIDER", "PRESSURE_FROM_HEIGHT", "REPORT_REJECTED"),
    *("NOT_ANALYSED", "NO_DATA", "ALL_DATA_REJECTED"),
}

# A cause's name, then the bits of the status, the events and the reasons that must all be set.
_Rule = tuple[str, int, int, int]


def _rules(reasons: type[Reason], events: type[IntFlag], plain: list[_Rule]) -> list[_Rule]:
    """List the possible causes, the main one first.

    A check that only doubts sets its reason without its event, so `plain` rules come before it.
    A reason that has no event only marks, unless it is a list's.
    """
    named = [(str(r.name).lower(), r) for r in reasons]
    return [
        *((n, _BLACKLISTED, 0, r) for n, r in named if r.row.listing is ListingFlag.BLACKLIST),
        ("blacklist", _BLACKLISTED, 0, 0),
        *((name, 0, r.row.event, r) for name, r in named if r.row.event),
        *plain,
        *((name, _REJECTED, 0, r) for name, r in named if r.row.event),
        *((str(e.name).lower(), 0, e, 0) for e in events if e.name not in _MARKS),
    ]


_OF_REPORTS: list[_Rule] = [
    (f"report_{name}" if name else "unknown", status, event, reason)
    for name, status, event, reason in _rules(
        ReportReason, ReportEvent, [("", 0, event, 0) for event in _EMPTIED]
    )
]
_OF_DATA: list[_Rule] = [
    *_rules(
        DatumReason,
        DatumEvent,
        [("not_analysed", 0, DatumEvent.NOT_ANALYSED | DatumEvent.REPORT_REJECTED, 0)],
    ),
    ("not_analysed", 0, DatumEvent.NOT_ANALYSED, 0),
    *((str(r.name).lower(), 0, 0, r) for r in DatumReason if r.row.event),
]
_CAUSES = ("", *sorted({rule[0] for rule in _OF_REPORTS + _OF_DATA}))
_UNKNOWN = _CAUSES.index("unknown")
_REMEMBERED = 256
_REPORT_RULES, _DATUM_RULES = (
    np.array([(*bits, _CAUSES.index(name)) for name, *bits in rules], np.int64)
    for rules in (_OF_REPORTS, _OF_DATA)
)

MEANINGS = {
    **{f"report_{str(reason.name).lower()}": reason.row.meaning for reason in ReportReason},
    **{str(reason.name).lower(): reason.row.meaning for reason in DatumReason},
    "not_analysed": "The variable has no error for this type, so it is only monitored",
}


def type_name(group: str, platform: int) -> str:
    """Return the name under which a platform's data are shown. Radiances go by their sensor."""
    return PLATFORM_NAMES[platform] if group in GROUPS else group


def count_activity(group: str, batch: Batch) -> Activity:
    """Count each datum once. If its report is out of use, the report's cause is the datum's."""
    reports, data = batch.reports, batch.data
    platforms = np.flatnonzero(np.bincount(reports.platform))
    counts = np.zeros((len(platforms), len(_VARIABLES), len(_STATUSES), len(_CAUSES)), np.int64)
    _count(
        (np.searchsorted(platforms, reports.platform), *_verdicts(reports), _REPORT_RULES),
        (data.variable, *_verdicts(data), _DATUM_RULES),
        batch.bounds(), _VARIABLE_INDEX, np.full((_REMEMBERED, 4), -1), counts,
    )  # fmt: skip
    activity: Activity = Counter()
    kinds = [type_name(group, platform) for platform in platforms.tolist()]
    used = np.flatnonzero(counts != 0)
    cells = np.transpose([*np.unravel_index(used, counts.shape), counts.take(used)])
    for kind, variable, status, cause, count in cells.tolist():
        activity[kinds[kind], _VARIABLES[variable], _STATUSES[status], _CAUSES[cause]] += count
    return activity


def _verdicts(table: Columns) -> tuple[Array, Array, Array]:
    """Return the status, events and reasons, and leave the table's unused columns unused."""
    filled = table.filled()
    status, events, reasons = (
        filled[name] if name in filled else table.schema[name].blank(len(table))
        for name in ("status", "events", "events_2")
    )
    return status, events, reasons


@lean_kernel
def _main_cause(rules: Array, status: int, events: int, reasons: int) -> int:
    for rule in range(len(rules)):
        if not (rules[rule, 0] & ~status | rules[rule, 1] & ~events | rules[rule, 2] & ~reasons):
            return int(rules[rule, 3])
    return _UNKNOWN


@lean_kernel
def _count(
    reports: tuple[Array, Array, Array, Array, Array],
    data: tuple[Array, Array, Array, Array, Array],
    bounds: Array,
    variable_index: Array,
    known: Array,
    counts: Array,
) -> None:
    """Few verdicts differ, so `known` keeps some by their hash, each with its cause."""
    kind, report_status, report_events, report_reasons, report_rules = reports
    variable, status, events, reasons, rules = data
    for report in range(len(kind)):
        inherited = _UNKNOWN
        if report_status[report] != _ACTIVE:
            inherited = _main_cause(
                report_rules, report_status[report], report_events[report], report_reasons[report]
            )
        for at in range(np.uint64(bounds[report]), np.uint64(bounds[report + 1])):
            state, cause = 0, 0
            if not status[at] & _ACTIVE:
                state, cause = 2 if status[at] & _REJECTED else 1, inherited
            if cause == _UNKNOWN:
                verdict = (np.int64(status[at]), np.int64(events[at]), np.int64(reasons[at]))
                mixed = (verdict[0] + (verdict[1] << 8) + verdict[2] * 31) * 0x2545F4914F6CDD1D
                slot = known[mixed >> 56 & _REMEMBERED - 1]
                if (slot[0], slot[1], slot[2]) != verdict:
                    slot[0], slot[1], slot[2] = verdict
                    slot[3] = _main_cause(rules, status[at], events[at], reasons[at])
                cause = slot[3]
            number = min(max(variable[at], 0), len(variable_index) - 1)
            counts[kind[report], variable_index[number], state, cause] += 1


def nest_activity(activity: Activity) -> dict[str, dict[str, dict[str, Any]]]:
    """Arrange the counts by type, variable, status and cause, as the manifest holds them."""
    nested: dict[str, dict[str, dict[str, Any]]] = {}
    for (kind, variable, status, cause), count in sorted(activity.items()):
        entry = nested.setdefault(kind, {}).setdefault(
            variable, {"active": 0, "passive": {}, "rejected": {}}
        )
        if status == "active":
            entry[status] = count
        else:
            entry[status][cause] = count
    return nested


def flatten_activity(nested: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Activity:
    """Turn the nested counts of a manifest back into `Activity`."""
    activity: Activity = Counter()
    for kind, variables in nested.items():
        for variable, entry in variables.items():
            activity[kind, variable, "active", ""] += entry["active"]
            for status in _STATUSES[1:]:
                for cause, count in entry[status].items():
                    activity[kind, variable, status, cause] += count
    return +activity
