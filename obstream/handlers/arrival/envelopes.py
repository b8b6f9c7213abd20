"""Takes bulletins out of their envelopes, and sorts them into BUFR messages and texts."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain
from operator import sub

import numpy as np

from obstream.formats import gts
from obstream.formats.bufr.ncep.attach import TABLE_SIGN, with_tables
from obstream.formats.bufr.sections import Messages
from obstream.formats.runs import SHORTEST_MESSAGE, run_from
from obstream.formats.text import kinds
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.model.batch import Reports
from obstream.model.bulletin import MAX_BULLETIN_BYTES, NO_RECEIPT, Bulletin, Series
from obstream.model.columns import Array, Columns, column, objects, text_keys
from obstream.model.outcomes import Outcome

# A sounding sent on reaching 100 hPa gives way to the whole ascent, even after a correction.
_PRELIMINARY_HEADINGS, _PRELIMINARY_RANK = ("IUK", "IUW"), -8192
# Fewer bulletins are looked at faster one by one.
_SHORTEST_SERIES = 12
_FIRST_MESSAGE_BYTES = 128  # enough to reach the end of a table message's descriptors
_NOT_DECODED = {
    gts.Kind.NIL: ("nil", Outcome.NIL),
    gts.Kind.OTHER: ("other code form", Outcome.FILTERED),
}


class Payloads(Columns):
    """Bare messages or texts, one a row."""

    data: Array = column(object, b"")
    received_ms: Array = column(np.int64)
    offset: Array = column(np.int64)
    heading: Array = column("S22", b"")
    correction: Array = column(np.int16)  # by the heading
    named_ms: Array = column(np.int64, NO_RECEIPT)  # the time in its file's name
    number: Array = column(np.int32)  # the place in its record

    def bulletin(self, row: int) -> Bulletin:
        """Return one row as a bulletin, for the quarantine or the counts."""
        heading, offset = self.heading[row].decode(), int(self.offset[row])
        received_ms, named_ms = int(self.received_ms[row]), int(self.named_ms[row])
        return Bulletin(self.data[row], received_ms, heading, "", offset, named_ms)

    def stamp(self, reports: Reports, rows: Array) -> None:
        """Give each report the origin of its row."""
        reports.correction += self.correction[rows]
        received_ms = self.received_ms[rows]
        if reports.uses("received_ms"):  # as in NCEP's files
            stated = reports.received_ms
            received_ms = np.where(stated == NO_RECEIPT, received_ms, stated)
        reports.received_ms, reports.offset = received_ms, self.offset[rows]
        reports.message = self.number[rows]
        checksums = self._checksums
        if np.count_nonzero(self.heading.view(np.uint8)[:: self.heading.itemsize]):
            reports.heading = self.heading[rows]
            # Of one message under two headings, the same is kept whichever comes first.
            checksums = checksums ^ (text_keys(self.heading) >> 32).view(np.int64)
        reports.source = self.data[rows]
        reports.fingerprint = checksums[rows] << 16 | reports.subset & 0xFFFF

    @cached_property
    def messages(self) -> Messages:
        """The data in one buffer. Only of BUFR do the headers mean anything."""
        return Messages(self.data.tolist())

    @cached_property
    def _checksums(self) -> Array:
        if "messages" in vars(self):  # many short ones are summed faster in their buffer
            return self.messages.checksums()
        return np.fromiter(map(zlib.crc32, self.data), np.int64, len(self))


class _Gathered:
    def __init__(self) -> None:
        self.data: list[bytes] = []
        # For each run of data: receipt, offset, heading, first number, how many, name's time,
        # and whether each has a record of its own.
        self.runs: list[tuple[int, int, str, int, int, int, bool]] = []

    def payloads(self) -> Payloads:
        if not self.runs:
            return Payloads()
        received, offset, headings, first, count, named, separate = zip(*self.runs, strict=True)
        ranks = map({heading: rank_of(heading) for heading in set(headings)}.get, headings)
        shift = map(sub, first, accumulate(count, initial=0))
        by_run = np.array([received, offset, named, [*ranks], [*shift], separate], np.int64)
        received_ms, offsets, named_ms, correction, places, apart = by_run.repeat(count, axis=1)
        places += np.arange(len(places))
        apart *= places
        return Payloads(
            len(self.data),
            data=objects(self.data),
            received_ms=received_ms,
            named_ms=named_ms,
            offset=offsets + apart,
            heading=np.array([h.encode("ascii", "replace") for h in headings], "S22").repeat(count),
            correction=correction,
            number=places - apart,
        )


def rank_of(heading: str) -> int:
    """Return what a heading adds to its reports' `correction`."""
    preliminary = heading.startswith(_PRELIMINARY_HEADINGS)
    return gts.correction_number(heading) * 256 + preliminary * _PRELIMINARY_RANK


def _is_one_message(data: bytes) -> bool:
    """Return whether the bytes are one whole BUFR message, as most records are."""
    whole = int.from_bytes(data[4:7]) == len(data) >= SHORTEST_MESSAGE
    return whole and data[-4:] == b"7777" and data.rfind(b"BUFR") == 0


def _are_messages(series: Series) -> bool:
    """Whether each bulletin is plainly one message."""
    first, data = series
    if len(data) < _SHORTEST_SERIES or first.fault or kinds.implied_marker(first.heading):
        return False
    if not _is_one_message(first.data):
        return False
    spans = run_from(b"".join(data), 0, len(first.data))
    return bool((spans[:, 1] - spans[:, 0]).tolist() == list(map(len, data)))


def _parted(bulletins: Iterable[Bulletin | Series]) -> Iterator[Bulletin | Series]:
    """Leave whole only the series that need no splitting."""
    for item in bulletins:
        if isinstance(item, Series) and not _are_messages(item):
            yield from chain.from_iterable(map(_with_tables, item.singly()))
        elif isinstance(item, Series):
            yield item
        else:
            yield from _with_tables(item)


def _with_tables(bulletin: Bulletin) -> Iterable[Bulletin]:
    """Take a record apart if it is a whole NCEP file, which a producer may send as it is."""
    is_file = bulletin.data.find(TABLE_SIGN, 0, _FIRST_MESSAGE_BYTES) >= 0
    return with_tables([bulletin]) if is_file else (bulletin,)


def unwrap(
    bulletins: Sequence[Bulletin | Series], outcome_log: OutcomeLog
) -> tuple[Payloads, Payloads]:
    """Return the BUFR messages and the texts, and log the outcome of all else."""
    messages, texts = _Gathered(), _Gathered()
    for bulletin in _parted(bulletins):
        if isinstance(bulletin, Series):
            (_, received_ms, named, _, offset, named_ms), bare = bulletin
            messages.runs.append((received_ms, offset, named, 0, len(bare), named_ms, True))
            messages.data += bare
            continue
        data, received_ms, named, fault, offset, named_ms = bulletin
        if fault or len(data) > MAX_BULLETIN_BYTES:
            outcome_log.refuse(
                bulletin, fault or f"over the limit of {MAX_BULLETIN_BYTES} bytes in a bulletin"
            )
            continue
        if _is_one_message(data) and not (named and kinds.implied_marker(named)):
            messages.runs.append((received_ms, offset, named, 0, 1, named_ms, True))
            messages.data.append(data)
            continue
        if kinds.implied_marker(named) and not any(piece.heading for piece in gts.split(data)):
            data = b"%b\n%b" % (named.encode(), data)  # only its heading shows that it is text
        number = 0
        for kind, start, content, end, heading, reason, spans in gts.split(data, runs=True):
            heading, count = heading or named, 1 if spans is None else len(spans)
            if kind is gts.Kind.BUFR or kind is gts.Kind.TEXT:
                gathered = messages if kind is gts.Kind.BUFR else texts
                gathered.runs.append((received_ms, offset, heading, number, count, named_ms, False))
                if spans is None:
                    gathered.data.append(data[content:end])
                else:
                    gathered.data += [data[a:b] for a, b in zip(*spans.T.tolist(), strict=True)]
            elif kind is gts.Kind.DAMAGED:
                outcome_log.refuse(bulletin._replace(data=data[start:end], heading=heading), reason)
            else:
                outcome_log.pass_over(bulletin, *_NOT_DECODED[kind])
            number += count
        if not number:
            outcome_log.refuse(bulletin, "neither BUFR nor a text bulletin")
    return messages.payloads(), texts.payloads()
