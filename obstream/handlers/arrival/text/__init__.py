"""From text bulletins to reports. common.py shows how a code form plugs in."""

from collections.abc import Iterator

import numpy as np

from obstream.config import Settings
from obstream.formats import obsoul_files
from obstream.formats.simobs import form_of as simobs_form
from obstream.formats.text import downloads, kinds
from obstream.formats.text.groups import MAX_REPORTS
from obstream.handlers.arrival.decoded import Decoded
from obstream.handlers.arrival.envelopes import Payloads
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.prepared.obsoul import read_obsoul
from obstream.handlers.arrival.prepared.simobs import read_simobs
from obstream.handlers.arrival.text.forms import is_download, reports_in, split
from obstream.handlers.arrival.text.reading import read_reports
from obstream.model.outcomes import Outcome

__all__ = ["read_texts", "reports_in"]

_SIMOBS, _OBSOUL, _TOO_LONG = "simobs", "obsoul", "too long"
_PREPARED = {_SIMOBS: read_simobs, _OBSOUL: read_obsoul}


def read_texts(
    payloads: Payloads, settings: Settings, outcome_log: OutcomeLog
) -> Iterator[Decoded]:
    """Decode the payloads that are not BUFR: text codes, OBSOUL and simulated observations.

    Every row ends up either in one `Decoded` or in the outcome log.
    """
    headings = [heading.decode() for heading in payloads.heading.tolist()]
    names, codes = zip(*map(_sorted_out, payloads.data.tolist(), headings), strict=True)
    texts = split(codes, headings)
    # A marker holds to a bulletin's end, so a bulletin with one has it on its last report.
    last_marker = dict(zip(texts.spans.bulletin.tolist(), texts.spans.marker.tolist(), strict=True))
    left_out = []
    for row, heading in enumerate(headings):
        if row in last_marker and (last_marker[row] or kinds.promises_reports(heading)):
            continue
        left_out.append(row)
        name = names[row] or (kinds.OTHER_TEXT if row in last_marker else "nil")
        if name in _PREPARED:
            yield from _PREPARED[name](payloads, row, settings, outcome_log)
        elif name == _TOO_LONG:
            reason = f"over the limit of {MAX_REPORTS} reports; split the file"
            outcome_log.refuse(payloads.bulletin(row), reason)
        else:
            outcome = Outcome.UNHANDLED if name in kinds.UNREAD else Outcome.FILTERED
            outcome_log.pass_over(
                payloads.bulletin(row), name, Outcome.NIL if name == "nil" else outcome
            )
    if not last_marker.keys().isdisjoint(left_out):
        texts.spans = texts.spans.take(~np.isin(texts.spans.bulletin, left_out))
    if len(texts):
        yield read_reports(texts, payloads, settings)


def _sorted_out(data: bytes, heading: str) -> tuple[str, bytes]:
    """Return the name of a bulletin that is not to be searched for reports, or else its text."""
    if simobs_form(data):
        return _SIMOBS, b""
    if obsoul_files.recognised(data):
        return _OBSOUL, b""
    if len(data) > MAX_REPORTS and data.count(b"=") > MAX_REPORTS:
        return _TOO_LONG, b""
    if is_download(data, heading):
        return "", downloads.rewritten(data)
    name = kinds.other_kind(data, heading)
    return name, b"" if name else data
