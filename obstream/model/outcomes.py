"""The account of what became of every bulletin and report."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from obstream.model.batch import Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.codes import PLATFORM_NAMES
from obstream.model.columns import Array, Columns, column, text_keys
from obstream.model.ordering import distinct

NO_TIME = -(2**50)


class Unit(IntEnum):
    """What is counted."""

    BULLETINS = 0
    REPORTS = 1


class Outcome(IntEnum):
    """What became of a bulletin or a report."""

    DECODED = 0
    NIL = 1
    FILTERED = 2
    UNHANDLED = 3
    QUARANTINED = 4
    WRITTEN = 5
    MERGED = 6
    REPEAT = 7
    LATE = 8


class Outcomes(Columns):
    """The decode stage's account: every bulletin, and the reports that go no further."""

    offset: Array = column(np.int64)
    received_ms: Array = column(np.int64, NO_RECEIPT)
    time: Array = column(np.int64, NO_TIME)  # of observation, where known
    unit: Array = column(np.int8)
    subject: Array = column("S32", b"")
    outcome: Array = column(np.int8)
    count: Array = column(np.int32, 1)

    @staticmethod
    def join(tables: Sequence["Outcomes"]) -> "Outcomes":
        """Like `concat`, but the only table that has entries is not copied."""
        if len(tables := list(filter(len, tables))) > 1:
            return Outcomes.concat(tables)
        return tables[0] if tables else Outcomes()

    def counts(self, entries: Array | None = None) -> "Counts":
        """Add up the entries of a mask, or all."""
        rows = np.arange(len(self)) if entries is None else np.flatnonzero(entries)
        kinds = text_keys(self.subject.take(rows))
        kinds += (self.unit * 16 + self.outcome)[rows].astype(np.uint64)
        first, inverse = distinct(kinds)
        totals = np.bincount(inverse, self.count[rows]).astype(np.int64).tolist()
        return Counter(
            {
                key(self.unit[row], self.subject[row].decode(), self.outcome[row]): total
                for row, total in zip(rows[first], totals, strict=True)
            }
        )


def outcomes_of(reports: Reports, outcome: Outcome) -> Outcomes:
    """Return an entry with this outcome for each report."""
    return Outcomes(
        len(reports),
        received_ms=reports.received_ms,
        unit=Unit.REPORTS,
        subject=np.array(PLATFORM_NAMES, "S32")[reports.platform],
        outcome=outcome,
    )


class Quarantined(NamedTuple):
    """A bulletin that was refused, whole or in part, with the reason."""

    data: bytes
    reason: str
    received_ms: int
    heading: str
    offset: int
    named_ms: int = NO_RECEIPT
    # The reports that were refused, from 0; none if the bulletin was refused whole.
    subsets: Sequence[int] = ()
    # For each report from an unknown station: its identity and its type.
    stations: Sequence[Sequence[str]] = ()


def quarantined_of(reports: Reports, reason: str) -> list[Quarantined]:
    """Return the messages of these reports, each with the subsets that are refused."""
    subsets: dict[tuple[bytes, int, bytes, int], set[int]] = defaultdict(set)
    columns = (reports.source, reports.received_ms, reports.heading, reports.offset)
    origins = zip(*(values.tolist() for values in columns), strict=True)
    for origin, subset in zip(origins, reports.subset.tolist(), strict=True):
        subsets[origin].add(subset)
    return [
        Quarantined(data, reason, received_ms, heading.decode(), at, subsets=sorted(numbers))
        for (data, received_ms, heading, at), numbers in subsets.items()
    ]


# Keyed by unit, type and outcome, in the words of the manifest.
Counts = Counter[tuple[str, str, str]]
Nested = dict[str, dict[str, dict[str, int]]]


def key(unit: int, subject: str, outcome: int) -> tuple[str, str, str]:
    """Return the key of a count, in the manifest's words."""
    return Unit(unit).name.lower(), subject, Outcome(outcome).name.lower()


def count_reports(platforms: Array, outcome: Outcome) -> Counts:
    """Count reports of one outcome by type, given each one's platform."""
    numbers = np.bincount(platforms).tolist()
    return Counter(
        {key(Unit.REPORTS, PLATFORM_NAMES[p], outcome): n for p, n in enumerate(numbers) if n}
    )


def nest(counts: Counts) -> Nested:
    """Arrange counts by unit, type and outcome, as the manifest holds them."""
    nested: Nested = {unit.name.lower(): {} for unit in Unit}
    for (unit, subject, outcome), count in sorted(counts.items()):
        nested[unit].setdefault(subject, {})[outcome] = count
    return nested


def flatten(nested: Mapping[str, Mapping[str, Mapping[str, int]]]) -> Counts:
    """Turn the nested counts of a manifest back into `Counts`."""
    return Counter(
        {
            (unit, subject, outcome): count
            for unit, subjects in nested.items()
            for subject, outcomes in subjects.items()
            for outcome, count in outcomes.items()
        }
    )
