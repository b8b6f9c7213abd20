"""Reads, dates and locates the reports of all text code forms, and makes one batch of them."""

from hashlib import blake2b

import numpy as np

from obstream.config import Settings
from obstream.formats.text.groups import MAX_GROUPS
from obstream.formats.text.kinds import PASSED_OVER
from obstream.formats.text.parsed import (
    ALTITUDE,
    CODE_TYPE,
    HEAD_NUMBERS,
    LATITUDE,
    LONGITUDE,
    blank_heads,
)
from obstream.formats.text.splitting import NO_STAMP, Texts
from obstream.handlers.arrival.decoded import NIL, UNKNOWN_STATION, Decoded, complete
from obstream.handlers.arrival.envelopes import Payloads
from obstream.handlers.arrival.locate import locate_stations
from obstream.handlers.arrival.text import dates
from obstream.handlers.arrival.text.forms import FORMS, MARKERS
from obstream.model.batch import Batch, Reports
from obstream.model.codes import obs_type_of, platform_of
from obstream.model.columns import Array, objects

# Forms with the same functions are read together.
_STEPS = list(dict.fromkeys((form.read, form.blocks) for form in FORMS))
_FORM_OF = {marker: form for form in FORMS for marker in form.markers}
_FORMS = [_FORM_OF.get(marker) for marker in MARKERS.names]
# By a marker's number:
_STEP = np.array([_STEPS.index((form.read, form.blocks)) if form else -1 for form in _FORMS])
_CODE_TYPE = np.array([form.code_type if form else 0 for form in _FORMS])
_PASSED_OVER = np.array([PASSED_OVER.get(marker, "") for marker in MARKERS.names], "S32")
_DATE_FIRST = np.array([marker[:2] in ("TT", "PP") for marker in MARKERS.names])


def _first_fault(marker: str, nil: bool, long: bool) -> str:
    """Return why a report is not even to be parsed, or nothing."""
    if marker in PASSED_OVER:
        return PASSED_OVER[marker]
    if nil:
        return NIL
    if not marker:
        return "no group such as AAXX names its code form"
    return f"over the limit of {MAX_GROUPS} groups" if long else ""


# By a marker's number times three, plus one for a NIL report, or two for one that is too long:
_STATES = ((False, False), (True, False), (False, True))
_FAULT = objects([_first_fault(marker, *state) for marker in MARKERS.names for state in _STATES])
_FIRST_STEP = np.where(_FAULT == "", _STEP.repeat(len(_STATES)), -1)


def read_reports(texts: Texts, payloads: Payloads, settings: Settings) -> Decoded:
    """Return all the reports in their order. One that cannot be read has only its fault."""
    spans = texts.spans
    state = 3 * spans.marker + np.where(spans.stop - spans.first > MAX_GROUPS, 2, texts.nil())
    faults, steps = _FAULT[state], _FIRST_STEP[state]
    sound = steps >= 0
    heads, identity = np.empty((len(texts), HEAD_NUMBERS)), np.zeros(len(texts), "S32")
    contents = []
    for step in sorted(set(steps.tolist()) - {-1}):
        read, make_blocks = _STEPS[step]
        parsed = read(texts, (steps == step).nonzero()[0])
        for row, fault in parsed.faults.items():
            faults[row], sound[row] = fault, False
        if len(parsed.rows):
            heads[parsed.rows], identity[parsed.rows] = parsed.heads, parsed.identities
            contents.append((make_blocks, parsed))
    if len(unread := (~sound).nonzero()[0]):
        heads[unread], identity[unread] = _stand_ins(texts, unread), _names(texts, unread)

    codes = heads[:, CODE_TYPE].astype(np.int64)
    reports = Reports(
        len(texts),
        obs_type=obs_type_of(codes),
        code_type=codes,
        platform=platform_of(codes),
        identity=identity,
        subset=np.arange(len(texts)) - spans.bulletin.searchsorted(spans.bulletin),
        whole_subset=False,
        from_text=True,
        latitude=heads[:, LATITUDE].copy(),
        longitude=heads[:, LONGITUDE].copy(),
        altitude=heads[:, ALTITUDE].copy(),
    )
    reports.time, misdated = dates.times(heads, spans, payloads, settings.input.reference_time)
    if len(rows := (sound * misdated).nonzero()[0]):
        faults[rows], sound[rows] = dates.FAULTS[misdated[rows]], False
    other = _PASSED_OVER[spans.marker]
    if not contents:  # as in a bulletin of NIL reports
        return Decoded(Batch(reports), spans.bulletin, other == b"", faults, other)
    locate_stations(reports, settings)
    unknown = sound & np.isnan(reports.latitude + reports.longitude)
    faults[unknown] = UNKNOWN_STATION
    reports.digest = _digests(texts, (sound & ~unknown).nonzero()[0], reports.time)
    blocks = [b for make, parsed in contents for b in make(reports, parsed.rows, parsed.content)]
    return Decoded(complete(reports, blocks, settings), spans.bulletin, other == b"", faults, other)


def _stand_ins(texts: Texts, rows: Array) -> Array:
    """Make heads for reports that are not read, so that each counts at its heading's time."""
    spans, stamp = texts.spans, texts.spans.stamp[rows]
    sent = np.array(list(map(_time_in, texts.headings)))[spans.bulletin[rows]]
    times = np.where(stamp == NO_STAMP, sent, stamp % 10**6)
    return blank_heads(_CODE_TYPE[spans.marker[rows]], times)


def _time_in(heading: str) -> int:
    """Return a heading's YYGGgg, or 0."""
    stamp = "".join(heading.split()[2:3])
    return int(stamp) if len(stamp) == 6 and stamp.isdigit() else 0


def _names(texts: Texts, rows: Array) -> Array:
    """Return the group that most likely names each of these reports' stations."""
    first, stop = texts.spans.first[rows], texts.spans.stop[rows]
    return texts.shown(np.minimum(first + _DATE_FIRST[texts.spans.marker[rows]], stop - 1))


def _digests(texts: Texts, rows: Array, time: Array) -> Array:
    """Return a digest for each report. Only those of these rows go on, and need a real one."""
    digests = [blake2b(text.encode(), digest_size=16).digest() for text in texts.whole(rows)]
    words = np.zeros((len(texts), 2), "<u8")
    words[rows] = np.frombuffer(b"".join(digests), "<u8").reshape(-1, 2)
    words[:, 0] += time.astype(np.uint64)  # the same groups may come again in another month
    return words.view("S16").ravel()
