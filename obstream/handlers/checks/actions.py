"""What is done about a check's findings."""

import numpy as np

from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.batch import Data
from obstream.model.flags import DatumEvent, Status, Verdict
from obstream.model.reasons import DatumReason

# The verdicts that rest on other levels, and so may change when a sounding's parts are joined.
_PROVISIONAL = DatumReason.mask(DatumEvent.VERTICAL_CONSISTENCY)
_LASTING = int(DatumReason.DRIFT)  # marks, which have no bearing on those verdicts
_HARMLESS = DatumEvent.VERTICAL_CONSISTENCY | DatumEvent.NOT_ANALYSED


def act(subject: CheckInput, finding: Finding, reason: DatumReason) -> None:
    """Flag a finding's data and what is derived from them. A mild verdict only marks them."""
    if not len(finding.rows):
        return
    data = subject.data
    rows = subject.with_dependents(finding.rows)
    data.judge(rows, finding.verdict)
    if finding.verdict >= Verdict.PROBABLY_INCORRECT:
        data.reject(rows, reason.row.event if finding.event is None else finding.event, reason)
        subject.hide(rows)
    else:
        data.events_2[rows] |= reason


def reopen(data: Data) -> None:
    """Withdraw what the profile checks said of a part, so that they judge the whole afresh."""
    if not data.uses("events_2"):
        return
    rows = np.flatnonzero(data.events_2 & _PROVISIONAL)
    rows = rows[
        (data.events_2[rows] & ~(_PROVISIONAL | _LASTING) == 0)
        & (data.events[rows] & ~int(_HARMLESS) == 0)
    ]
    data.events_2[rows] &= _LASTING
    data.events[rows] &= ~int(DatumEvent.VERTICAL_CONSISTENCY)
    data.flags[rows] &= ~15
    rows = rows[data.status[rows] == Status.REJECTED]
    analysed = data.events[rows] & DatumEvent.NOT_ANALYSED == 0
    data.status[rows] = np.where(analysed, Status.ACTIVE, Status.PASSIVE)
