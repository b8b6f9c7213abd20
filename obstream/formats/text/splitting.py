"""Cuts text bulletins into groups and reports, all of a batch at once."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from obstream.formats.text.groups import NIL_GROUPS, NO_REPORT, SHOWN_SIGNS, Report, shown
from obstream.formats.text.pictures import NINE, figures, fits
from obstream.jit import inner_kernel, lean_kernel
from obstream.model.columns import Array, Columns, column

NO_STAMP = -1
# Quoting marks come from bulletins that were forwarded by e-mail.
_SPACING = bytes(range(33)) + b">"
_CLEAN = bytes.maketrans(_SPACING, b" " * len(_SPACING)).upper()
_SPACE = ord(" ")
# Line noise may have replaced a sign or a figure, so it spoils the group that it touches.
_NOISY = bytes([0, 2, *range(4, 9), *range(14, 26)])
_NOISE = re.compile(rb"(?<=[ -<>-~])[%b]++(?=[!-<>-~])" % _NOISY)
_SHOWN = np.array([ord(shown(chr(sign))) for sign in range(256)], np.uint8)
# So many groups may precede a marker: a product's name, and a station's number. Twice as many
# may precede the first.
_LABELS = 2

# A group's role is one of these, or else its number as a marker.
_PLAIN, _NIL, _REMARKS, _REPORT_END, _BULLETIN_END = range(0, -5, -1)
_ROLES = {
    **dict.fromkeys(NO_REPORT, _NIL),
    "RMK": _REMARKS,
    "=": _REPORT_END,
    "\n": _BULLETIN_END,
}
_LONGEST_WORD = 7  # so that it fits a whole number


class Markers:
    """The groups that announce a code form, numbered from 1. Number 0 stands for none."""

    def __init__(self, shared: Mapping[str, int]) -> None:
        """Take each marker with the number of groups after it that the following reports share."""
        self.names = ["", *shared]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.shared = np.array([0, *shared.values()])
        roles = _ROLES | {name: self.numbers[name] for name in shared}
        self.words = np.array([int.from_bytes(word.encode()) for word in roles])
        self.roles = np.array(list(roles.values()))


class Spans(Columns):
    """Where each report lies, by the numbers of its groups."""

    bulletin: Array = column(np.int64)
    marker: Array = column(np.int64)  # its own, or else the last one before it
    shared: Array = column(np.int64)  # from here to the next, the groups that follow the marker
    shared_stop: Array = column(np.int64)
    first: Array = column(np.int64)  # from here to the next, its own groups; never none
    stop: Array = column(np.int64)
    stamp: Array = column(np.int64)  # yyyyMMddhhmm, which a download puts before the report


class Texts:
    """The reports of some bulletins.

    `text` has all groups in capitals, each with one space after it. Group n begins at `starts[n]`.
    """

    def __init__(
        self,
        bulletins: Sequence[bytes],
        headings: Sequence[str],
        implied: Sequence[str],
        markers: Markers,
    ) -> None:
        """Split the bulletins. The marker that is `implied` for each holds until one is met."""
        self.headings, self.markers = headings, markers
        joined = b"".join(map(_cleaned, bulletins)).replace(b"=", b" = ") + b"\n"
        signs, starts = np.empty(len(joined), np.uint8), np.empty(len(joined) // 2 + 2, np.int64)
        self.starts = starts[: _close_up(joined, signs, starts)]
        self.text = signs[: self.starts[-1] + 1].tobytes()  # its last sign ends any picture
        self._roles = np.zeros(len(self.starts) - 1, np.int64)
        _find_roles(self.text, self.starts, markers.words, markers.roles, self._roles)
        opening = np.array([markers.numbers[name] for name in implied], np.int64)
        table = np.empty((len(Spans.schema), np.count_nonzero(self._roles)), np.int64)
        count = _cut(self.text, self.starts, self._roles, markers.shared, opening, table)
        self.spans = Spans(count, **dict(zip(Spans.schema, table[:, :count], strict=True)))

    def __len__(self) -> int:
        return len(self.spans)

    def nil(self) -> Array:
        """Mark the reports that only say that there is no observation."""
        first, stop = self.spans.first, self.spans.stop
        return np.asarray((self._roles[stop - 1] == _NIL) & (stop - first <= NIL_GROUPS))

    def shown(self, groups: Array) -> Array:
        """Return these groups as byte strings that are fit for a message."""
        words = np.zeros((len(groups), SHOWN_SIGNS), np.uint8)
        _show(self.text, self.starts, groups, words)
        return words.view(f"S{SHOWN_SIGNS}").ravel()

    def whole(self, rows: Array) -> list[str]:
        """Return the `Report.text` of these reports."""
        text, names = self._string, self.markers.names
        return [
            f"{names[marker]} {text[shared:shared_end]}{text[start : end - 1]}"
            for marker, shared, shared_end, start, end in zip(*self._places(rows), strict=True)
        ]

    def reports(self, rows: Array) -> Iterator[Report]:
        """Yield these reports one by one."""
        text, names = self._string, self.markers.names
        origins = (self.spans.bulletin[rows].tolist(), self.spans.stamp[rows].tolist())
        for marker, shared, shared_end, start, end, bulletin, stamp in zip(
            *self._places(rows), *origins, strict=True
        ):
            yield Report(
                names[marker],
                text[shared:shared_end].split(),
                text[start:end].split(),
                self.headings[bulletin],
                "" if stamp == NO_STAMP else f"{stamp:012}",
            )

    def part(self, rows: Array, places: Array) -> None:
        """Begin a further report in each of these rows, so many groups from its start."""
        spans = self.spans
        source = np.concatenate([np.arange(len(spans)), rows])
        first = np.concatenate([spans.first, spans.first[rows] + places])
        order = np.lexsort((first, source))
        self.spans = spans = spans.take(source[order])
        spans.first = first[order]
        cut = np.flatnonzero(np.diff(source[order]) == 0)
        spans.stop[cut] = spans.first[cut + 1]

    @cached_property
    def _string(self) -> str:
        return self.text.decode("ascii", "replace")

    def _places(self, rows: Array) -> list[list[int]]:
        spans = self.spans
        edges = (spans.shared, spans.shared_stop, spans.first, spans.stop)
        return [spans.marker[rows].tolist(), *(self.starts[edge[rows]].tolist() for edge in edges)]


def _cleaned(data: bytes) -> bytes:
    """Return a bulletin with only spaces between its groups, and a line break as its last group."""
    if not data.isascii():
        data = data.replace(b"\xc2\xa0", b" ")
    if len(data.translate(None, _NOISY)) < len(data):
        data = _NOISE.sub(b"?", data)
    return (data.translate(_CLEAN) + b" \n ").replace(b" NNNN ", b" ")


@lean_kernel
def _close_up(text: bytes, signs: Array, starts: Array) -> int:
    """Copy the groups, with one space after each. Return the number of their bounds."""
    size, count, before = 0, 0, _SPACE
    starts[0] = 0
    for sign in text:
        signs[size] = sign
        size += (sign != _SPACE) | (before != _SPACE)
        starts[count + 1] = size
        count += (sign == _SPACE) & (before != _SPACE)
        before = sign
    return count + 1


@lean_kernel
def _show(text: bytes, starts: Array, groups: Array, words: Array) -> None:
    for row, group in enumerate(groups):
        for place in range(min(starts[group + 1] - 1 - starts[group], SHOWN_SIGNS)):
            words[row, place] = _SHOWN[text[starts[group] + place]]


@lean_kernel
def _find_roles(text: bytes, starts: Array, words: Array, meanings: Array, roles: Array) -> None:
    """Give each group that is one of the words that word's meaning as its role."""
    for group in range(len(roles)):
        start, end = starts[group], starts[group + 1] - 1
        if end - start > _LONGEST_WORD or _SPACE < text[end - 1] <= NINE:
            continue  # most groups end in a figure, and no word does
        word = 0
        for at in range(start, end):
            word = word << 8 | text[at]
        for known in range(len(words)):
            if words[known] == word:
                roles[group] = meanings[known]
                break


@lean_kernel
def _cut(
    text: bytes, starts: Array, roles: Array, shares: Array, implied: Array, table: Array
) -> int:
    """Fill in the columns of `Spans` for each report, and return their number."""
    count = bulletin = first = marker = shared = shared_stop = 0
    for end in range(len(roles)):
        if end == 0 or roles[end - 1] == _BULLETIN_END:
            marker, shared_stop = implied[bulletin], shared
        if roles[end] > _REPORT_END:
            continue
        stamp, in_remarks = NO_STAMP, False
        if fits(text, starts[first], b"dddddddddddd "):
            stamp, first = figures(text, starts[first], starts[first + 1] - 1), first + 1
        for at in range(first, end + 1):
            in_remarks |= roles[at] == _REMARKS
            # In a METAR's remarks, SPECI may be only a word.
            marks = roles[at] > 0 and (not in_remarks or _opens_metar(text, starts[at + 1]))
            if not (marks or at == end):
                continue
            labels = 0 if at == end else _LABELS if marker else 2 * _LABELS
            if at - first > labels or (at > first and roles[at - 1] == _NIL):
                row = (bulletin, marker, shared, shared_stop, first, at, stamp)
                for place in range(len(row)):
                    table[place, count] = row[place]
                count += 1
            if marks:
                marker, shared = roles[at], at + 1
                first = shared_stop = min(shared + shares[marker], end)
                if shared < shared_stop and roles[shared_stop - 1] == _NIL:
                    first -= 1
        first = end + 1
        bulletin += roles[end] == _BULLETIN_END
    return count


@inner_kernel
def _opens_metar(text: bytes, at: int) -> bool:
    amended = fits(text, at, b"COR ") or fits(text, at, b"AMD ")
    return fits(text, at + 4 * amended, b"wwww ddddddZ")
