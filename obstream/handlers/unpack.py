"""Decodes the BUFR messages that may hold reports for the CMA, and accounts for the others."""

import numpy as np

from obstream.errors import FormatError
from obstream.formats.bufr import decoder
from obstream.formats.bufr.fallback import Fallback
from obstream.formats.bufr.plan import LimitError
from obstream.formats.bufr.sections import FAULTS, Headers, Messages
from obstream.formats.bufr.subsets import Subsets
from obstream.formats.bufr.tables import MissingTableError
from obstream.handlers.account import Account
from obstream.handlers.mapping import kinds
from obstream.handlers.unwrap import Contents
from obstream.model.columns import Array, groups_of
from obstream.model.tally import NO_TIME, Outcome
from obstream.model.times import from_calendar


def unpack(contents: Contents, fallback: Fallback, account: Account) -> tuple[Subsets, Headers]:
    messages = Messages(contents.data.tolist())
    head = messages.headers
    wanted = head.fault == 0

    def pass_over(rows: Array, subject: str, outcome: Outcome) -> None:
        wanted[rows], own = False, head.take(rows)
        time = from_calendar(own.year, own.month, own.day, own.hour, own.minute, 0)
        times = np.nan_to_num(time, nan=NO_TIME).astype(np.int64).tolist()
        for row, seconds, subsets in zip(rows.tolist(), times, own.subsets.tolist(), strict=True):
            account.pass_over(contents.bulletin(row), subject, outcome, seconds, subsets)

    for row in np.flatnonzero(~wanted).tolist():
        account.refuse(contents.bulletin(row), FAULTS[head.fault[row]])
    label = (head.category, head.subcategory, head.centre, head.subtype)
    for rows in groups_of(np.ravel_multi_index(label, (256, 256, 65536, 256))):
        category, *rest = (int(values[rows[0]]) for values in label)
        # Only decoding shows whether a centre's own category holds anything readable.
        if category < kinds.FIRST_LOCAL_CATEGORY and (name := kinds.other_kind(category, *rest)):
            pass_over(rows[wanted[rows]], name, Outcome.FILTERED)
    if len(empty := np.flatnonzero(wanted & (head.subsets == 0))):
        pass_over(empty, "nil", Outcome.NIL)

    decoded = decoder.decode(messages, np.flatnonzero(wanted), decoder.VALUES_AT_ONCE)
    parts = [decoded.subsets]
    for row, error in sorted(decoded.declined.items()):
        missing_table = isinstance(error, MissingTableError)
        if missing_table and head.category[row] == kinds.RADAR:
            pass_over(np.array([row]), "radar", Outcome.FILTERED)
        elif missing_table or isinstance(error, LimitError):
            account.refuse(contents.bulletin(row), str(error))
        else:
            try:
                parts.append(fallback.decode(contents.data[row], row))
            except FormatError as second:
                account.refuse(contents.bulletin(row), f"{error}; {second}")
    return Subsets.concat(parts), head
