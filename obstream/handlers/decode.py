"""The decode stage's work: from bulletins to checked reports and an account of the rest."""

import logging
import zlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from obstream.config import Settings
from obstream.errors import FormatError, ObstreamError
from obstream.formats import gts
from obstream.formats.bufr import decoder
from obstream.formats.bufr.fallback import Fallback
from obstream.formats.bufr.plan import LimitError
from obstream.formats.bufr.sections import FAULTS, Headers, Messages
from obstream.formats.bufr.subsets import Subsets
from obstream.formats.bufr.tables import MissingTableError
from obstream.handlers.account import Account
from obstream.handlers.admission import admit
from obstream.handlers.arrival import examine
from obstream.handlers.derive import derive
from obstream.handlers.errors import assign_prescribed
from obstream.handlers.levels import assemble
from obstream.handlers.lists import current_lists
from obstream.handlers.mapping import kinds
from obstream.handlers.mapping.reports import map_subsets
from obstream.model.batch import Batch
from obstream.model.bulletin import MAX_BULLETIN_BYTES, Bulletin
from obstream.model.columns import Array, objects
from obstream.model.parcel import Parcel
from obstream.model.tally import NO_TIME, Outcome
from obstream.model.times import from_calendar

logger = logging.getLogger(__name__)

# A sounding sent on reaching 100 hPa gives way to the whole ascent, even after a correction.
_PRELIMINARY_HEADINGS, _PRELIMINARY_RANK = ("IUK", "IUW"), -8192
_NOT_DECODED = {
    gts.Kind.NIL: ("nil", Outcome.NIL),
    gts.Kind.TEXT: ("text", Outcome.UNHANDLED),
    gts.Kind.OTHER: ("other code form", Outcome.FILTERED),
}


class Decoder:
    """The result for a bulletin does not depend on which others come with it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fallback = Fallback(settings.decoder.timeout)

    def close(self) -> None:
        self._fallback.close()

    def process(self, bulletins: Sequence[Bulletin]) -> Parcel:
        account = Account()
        messages, numbers = _unwrap(bulletins, account)
        return Parcel.join([account.parcel(Batch()), *self._isolated(messages, numbers)])

    def _isolated(self, messages: list[Bulletin], numbers: list[int]) -> list[Parcel]:
        """Halve the messages until the one that breaks the code stands alone."""
        account = Account()
        try:
            return [account.parcel(self._decode(messages, numbers, account))] if messages else []
        except (ObstreamError, OSError):
            raise  # the machine's fault, not a message's
        except Exception as error:
            if half := len(messages) // 2:
                first = self._isolated(messages[:half], numbers[:half])
                return first + self._isolated(messages[half:], numbers[half:])
            logger.exception("a message broke the decode stage")
            account = Account()
            account.refuse(messages[0], f"fault in obstream: {type(error).__name__}: {error}")
            return [account.parcel(Batch())]

    def _decode(self, bulletins: list[Bulletin], numbers: list[int], account: Account) -> Batch:
        messages = Messages([bulletin.data for bulletin in bulletins])
        head = messages.headers
        subsets = self._unpack(messages, bulletins, account)
        if not len(subsets):
            return Batch()
        mapped = map_subsets(subsets, head, current_lists(self._settings).locate)
        blocks = [derive(block, self._settings.humidity) for block in mapped.blocks]
        batch = assemble(mapped.reports, blocks)
        _add_origin(batch, mapped.message, bulletins, numbers, head)
        batch = admit(batch, mapped.message, mapped.for_cma, self._settings, account)
        assign_prescribed(batch, self._settings)
        return examine(batch, self._settings)

    def _unpack(self, messages: Messages, bulletins: list[Bulletin], account: Account) -> Subsets:
        """Decode the messages that may hold reports for the CMA, and account for the others."""
        head = messages.headers

        def pass_over(row: int, subject: str, outcome: Outcome) -> None:
            time = _header_time(head.take(np.array([row])))
            account.pass_over(bulletins[row], subject, outcome, time, int(head.subsets[row]))

        wanted = head.fault == 0
        for row in np.flatnonzero(~wanted).tolist():
            account.refuse(bulletins[row], FAULTS[head.fault[row]])
        labels = defaultdict(list)
        columns = (head.category, head.subcategory, head.centre, head.subtype)
        for row, *label in zip(range(len(head)), *(c.tolist() for c in columns), strict=True):
            labels[tuple(label)].append(row)
        for (category, *rest), rows in labels.items():
            # Only decoding shows whether a centre's own category holds anything readable.
            local = category >= kinds.FIRST_LOCAL_CATEGORY
            if not local and (name := kinds.other_kind(category, *rest)):
                for row in np.compress(wanted[rows], rows).tolist():
                    pass_over(row, name, Outcome.FILTERED)
                wanted[rows] = False
        for row in np.flatnonzero(wanted & (head.subsets == 0)).tolist():
            pass_over(row, "nil", Outcome.NIL)

        decoded = decoder.decode(messages, np.flatnonzero(wanted & (head.subsets > 0)))
        parts = [decoded.subsets]
        for row, error in sorted(decoded.declined.items()):
            missing_table = isinstance(error, MissingTableError)
            if missing_table and head.category[row] == kinds.RADAR:
                pass_over(row, "radar", Outcome.FILTERED)
            elif missing_table or isinstance(error, LimitError):
                account.refuse(bulletins[row], str(error))
            else:
                try:
                    parts.append(self._fallback.decode(bulletins[row].data, row))
                except FormatError as second:
                    account.refuse(bulletins[row], f"{error}; {second}")
        return Subsets.concat(parts)


def _unwrap(bulletins: Sequence[Bulletin], account: Account) -> tuple[list[Bulletin], list[int]]:
    """Return the bare BUFR messages, and the place of each in its record."""
    messages, numbers = [], []
    for bulletin in bulletins:
        data = bulletin.data
        if bulletin.fault:
            account.refuse(bulletin, bulletin.fault)
            continue
        if len(data) > MAX_BULLETIN_BYTES:
            account.refuse(bulletin, f"over the limit of {MAX_BULLETIN_BYTES} bytes a bulletin")
            continue
        number = -1
        for number, (kind, start, content, end, heading, reason) in enumerate(gts.split(data)):
            if kind is gts.Kind.BUFR and end - content == len(data):
                piece = bulletin
            else:
                own = data[start if kind is gts.Kind.DAMAGED else content : end]
                piece = bulletin._replace(data=own, heading=heading or bulletin.heading)
            if kind is gts.Kind.BUFR:
                messages.append(piece)
                numbers.append(number)
            elif kind is gts.Kind.DAMAGED:
                account.refuse(piece, reason)
            else:
                account.pass_over(piece, *_NOT_DECODED[kind])
        if number < 0:
            account.refuse(bulletin, "neither BUFR nor a text bulletin")
    return messages, numbers


def _header_time(head: Headers) -> int:
    time = from_calendar(head.year, head.month, head.day, head.hour, head.minute, 0)[0]
    return NO_TIME if np.isnan(time) else int(time)


def _add_origin(
    batch: Batch, message: Array, bulletins: list[Bulletin], numbers: list[int], head: Headers
) -> None:
    reports = batch.reports
    data, received, headings, _, offsets = zip(*bulletins, strict=True)
    ranks = {
        heading: gts.correction_number(heading) * 256
        + heading.startswith(_PRELIMINARY_HEADINGS) * _PRELIMINARY_RANK
        for heading in set(headings)
    }
    reports.correction[:] = (np.array([ranks[h] for h in headings]) + head.update)[message]
    reports.received_ms = np.array(received)[message]
    reports.offset = np.array(offsets)[message]
    reports.message[:] = np.array(numbers)[message]
    reports.heading[:] = np.array([h.encode("ascii", "replace") for h in headings], "S22")[message]
    reports.source = objects(data)[message]
    reports.fingerprint = np.array(list(map(zlib.crc32, data)))[message] << 16 | reports.subset
