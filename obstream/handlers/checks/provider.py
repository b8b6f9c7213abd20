"""What the provider's own flags, in the RDB flag words, say is wrong."""

from collections.abc import Iterator

import numpy as np

from obstream.config.checks import ProviderCheck
from obstream.handlers.checks.check_input import CheckInput, Finding
from obstream.model.batch import Reports
from obstream.model.codes import PressureCode, Variable
from obstream.model.columns import Array
from obstream.model.flags import LEVEL_VERDICT, REPORT_VERDICTS, VALUE_VERDICT, Verdict


def check_header(reports: Reports, settings: ProviderCheck) -> Array:
    """Mark the reports whose position, date or time the provider doubts."""
    if not np.count_nonzero(reports.compact("rdb_flags")):
        return np.zeros(len(reports), bool)
    shifts = [REPORT_VERDICTS[name] for name in ("latitude", "longitude", "date", "time")]
    worst = np.max([reports.rdb_flags >> shift & 3 for shift in shifts], axis=0)
    return np.asarray(worst >= settings.reject_from)


def check(subject: CheckInput, settings: ProviderCheck) -> Iterator[Finding]:
    """Yield the data whose value or level the provider doubts."""
    data = subject.data
    # Of a station's data, only its pressure and zenith delay are useless without its altitude.
    altitude = subject.reports.compact("rdb_flags") >> REPORT_VERDICTS["altitude"] & 3
    if np.any(misplaced := altitude >= settings.reject_from):
        rows = np.append(
            subject.rows(Variable.SURFACE_PRESSURE), subject.rows(Variable.ZENITH_DELAY)
        )
        rows = rows[misplaced[subject.owner[rows]]]
        rows = rows[data.level_code[rows] != PressureCode.SEA_LEVEL]
        yield Finding(rows, Verdict.PROBABLY_INCORRECT)
    if data.uses("rdb_flags"):
        rows = np.flatnonzero((data.rdb_flags != 0) & subject.sound)
        word = data.rdb_flags[rows]
        worst = np.maximum(word >> LEVEL_VERDICT & 3, word >> VALUE_VERDICT & 3)
        yield Finding(rows[worst == Verdict.INCORRECT])
        suspect = (worst >= settings.reject_from) & (worst < Verdict.INCORRECT)
        yield Finding(rows[suspect], Verdict.PROBABLY_INCORRECT)
