"""YUSTATS: what became of the reports and data of each type."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from obstream.formats.listings import codes
from obstream.formats.listings.levels import Listed
from obstream.model import words
from obstream.model.codes import CodeType, Variable
from obstream.model.columns import Array
from obstream.model.flags import Status
from obstream.model.outcomes import Counts

_STATES = (Status.ACTIVE, Status.PASSIVE, Status.REJECTED)
_COUNTED = "".join(f"{word:>11}" for word in ("processed", "active", "passive", "rejected"))
# COSMO's observation and code type, and our name for the latter.
Kind = tuple[int, int, str]


class Statistics:
    """The counts of reports, data and events that YUSTATS lists."""

    def __init__(self) -> None:
        self._reports = defaultdict[Kind, Array](lambda: np.zeros(4, np.int64))
        # The four counts; then of active data's departures the number, sum and sum of squares.
        self._data = defaultdict[tuple[Kind, int], Array](lambda: np.zeros(7))
        self._report_events = defaultdict[Kind, Counter[int]](Counter)
        self._data_events = defaultdict[Kind, Counter[int]](Counter)

    def add(self, listed: Listed) -> None:
        """Count a batch of reports."""
        reports, data = listed.reports, listed.data
        keys = (listed.obs_type * 1024 + listed.code_type) * 1024 + reports.code_type
        _, firsts, index = np.unique(keys, return_index=True, return_inverse=True)
        names = (words.name(CodeType, code) for code in reports.code_type[firsts].tolist())
        kinds = list(
            zip(
                listed.obs_type[firsts].tolist(),
                listed.code_type[firsts].tolist(),
                names,
                strict=True,
            )
        )
        for kind, counts in zip(kinds, _by_state(index, reports.status, len(kinds)), strict=True):
            self._reports[kind] += counts

        of_data, span = listed.batch.spread(index), int(data.variable.max(initial=0)) + 1
        keys, size = of_data * span + np.maximum(data.variable, 0), len(kinds) * span
        used = (data.status == Status.ACTIVE) & np.isfinite(data.first_guess_departure)
        departure = data.first_guess_departure[used]
        moments = [np.bincount(keys[used], w, size) for w in (None, departure, departure**2)]
        sums = np.column_stack([_by_state(keys, data.status, size), *moments])
        for key in np.flatnonzero(sums[:, 0]).tolist():
            self._data[kinds[key // span], key % span] += sums[key]

        idle, lost = reports.status != Status.ACTIVE, codes.set_aside(data)
        events = (
            codes.first_event(codes.REPORT_EVENTS, reports.take(idle), codes.OTHER_REPORT_EVENT),
            codes.first_event(codes.DATA_EVENTS, codes.judged(data, lost), codes.OTHER_DATA_EVENT),
        )
        tables = (self._report_events, self._data_events)
        for table, kind_rows, event in zip(
            tables, (index[idle], of_data[lost]), events, strict=True
        ):
            for key, count in zip(
                *np.unique(kind_rows * 64 + event, return_counts=True), strict=True
            ):
                table[kinds[key // 64]][int(key % 64)] += int(count)

    def lines(self, counts: Counts) -> Iterator[str]:
        """Yield the listing's lines."""
        yield from self._distribution()
        yield from (
            "",
            "REPORT EVENTS: a passive or rejected report counts for the first that applies",
        )
        yield from _events(codes.REPORT_EVENTS, codes.OTHER_REPORT_EVENT, self._report_events)
        yield from ("", "DATA EVENTS: a datum that was taken out counts for the first that applies")
        yield from _events(codes.DATA_EVENTS, codes.OTHER_DATA_EVENT, self._data_events)
        yield from (
            "",
            "DATA, and the departures of the active ones from the background (SI units)",
        )
        yield f"{'':54}{_COUNTED}{'departures':>11}{'mean':>12}{'rms':>12}"
        for (kind, variable), sums in sorted(self._data.items()):
            row = f"{_label(kind)}{words.name(Variable, variable):24}{_counts(sums[:5])}"
            if count := sums[4]:
                row += f"{sums[5] / count:12.4g}{np.sqrt(sums[6] / count):12.4g}"
            yield row
        yield from ("", "INPUT, as in the manifest")
        for (unit, subject, outcome), count in sorted(counts.items()):
            yield f"  {unit:10}{ascii(subject)[1:-1]:33}{outcome:12}{count:11}"

    def _distribution(self) -> Iterator[str]:
        yield "REPORTS: one that is only partly rejected or passive counts as active"
        yield f"{'':46}{_COUNTED}"
        yield f"{'total number of reports':46}{_counts(sum(self._reports.values(), np.zeros(4)))}"
        for obs_type in sorted({kind[0] for kind in self._reports}):
            of_type = {kind: n for kind, n in sorted(self._reports.items()) if kind[0] == obs_type}
            label = f"observation type {obs_type:2} {codes.TYPE_NAMES.get(obs_type, 'OTHER')}"
            yield f"{label:46}{_counts(sum(of_type.values(), np.zeros(4)))}"
            for kind, counts in of_type.items():
                yield f"      code type {_label(kind)}{_counts(counts)}"


def _by_state(keys: Array, status: Array, size: int) -> Array:
    """Count for each key all rows, and those in each of the states."""
    by_bits = np.bincount(keys * 8 + (status & 7), minlength=size * 8).reshape(size, 8)
    return by_bits @ np.column_stack([np.ones(8, int), np.arange(8)[:, None] & _STATES > 0])


def _counts(counts: Array) -> str:
    return "".join(f"{count:11.0f}" for count in counts.tolist())


def _label(kind: Kind) -> str:
    return f"{kind[1]:4} {kind[2]:25}"


def _events(
    events: dict[int, codes.Event], other: int, counted: dict[Kind, Counter[int]]
) -> Iterator[str]:
    """Only the events that occurred have a column."""
    texts = {number: event.text for number, event in events.items()} | {other: "any other reason"}
    yield from (f"{number:4} = {text}" for number, text in texts.items())
    if numbers := sorted(set[int]().union(*counted.values())):
        yield f"{'events':30}" + "".join(f"{number:9}" for number in numbers)
        for kind, counts in sorted(counted.items()):
            yield _label(kind) + "".join(f" {counts[number]:8}" for number in numbers)
