"""Collects what the decode stage has to say about bulletins and reports that go no further."""

from collections.abc import Sequence

from obstream.model.batch import Batch, Reports
from obstream.model.bulletin import Bulletin
from obstream.model.columns import Array
from obstream.model.outcomes import NO_TIME, Outcome, Outcomes, Quarantined, Unit
from obstream.model.reports_record import ReportsRecord

MAX_REASON_CHARS = 1000


class OutcomeLog:
    """The outcomes and the quarantined bulletins of one run of the decoder."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, int, int, bytes, int, int]] = []
        self._tables: list[Outcomes] = []
        self._quarantined: list[Quarantined] = []

    def pass_over(
        self,
        bulletin: Bulletin,
        subject: str,
        outcome: Outcome,
        time: int = NO_TIME,
        reports: int = 0,
    ) -> None:
        """Count a bulletin, and the reports that it says it holds."""
        origin = (bulletin.offset, bulletin.received_ms, time)
        self._rows.append((*origin, Unit.BULLETINS, subject.encode(), outcome, 1))
        if reports:
            self._rows.append((*origin, Unit.REPORTS, subject.encode(), outcome, reports))

    def refuse(self, bulletin: Bulletin, reason: str) -> None:
        """Count a bulletin as unreadable, and put it in quarantine."""
        self.pass_over(bulletin, "unreadable", Outcome.QUARANTINED)
        self.keep(bulletin, reason)

    def keep(
        self,
        bulletin: Bulletin,
        reason: str,
        subsets: Sequence[int] = (),
        stations: Sequence[tuple[str, str]] = (),
    ) -> None:
        """Put a bulletin's bytes in quarantine, without counting it."""
        data, received_ms, heading, _, offset, named_ms = bulletin
        origin = (received_ms, heading, offset, named_ms)
        item = Quarantined(
            data, reason[:MAX_REASON_CHARS], *origin, tuple(subsets), tuple(stations)
        )
        self._quarantined.append(item)

    def count(
        self, unit: Unit, reports: Reports, rows: Array, subject: Array, outcome: Array
    ) -> None:
        """Count one for each of these reports: the report itself, or its bulletin."""
        origin = {name: getattr(reports, name)[rows] for name in ("offset", "received_ms", "time")}
        self._tables.append(
            Outcomes(len(rows), unit=unit, subject=subject, outcome=outcome, **origin)
        )

    def reports_record(self, batch: Batch) -> ReportsRecord:
        """Return these reports together with all that has been logged."""
        tables = self._tables
        if self._rows:
            columns = dict(zip(Outcomes.schema, zip(*self._rows, strict=True), strict=False))
            tables = [Outcomes(len(self._rows), **columns), *tables]
        return ReportsRecord(batch, Outcomes.join(tables), self._quarantined)
