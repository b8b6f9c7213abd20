"""Notes in the output folder that tell whether a cycle's input is still whole on the log.

They lie outside the log, since they must outlast its checkpoint, its records and the log itself.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from obstream.model.bulletin import NO_RECEIPT
from obstream.model.cycles import Schedule
from obstream.model.reports_record import ReportsRecord
from obstream.sinks.output.folder import OutputFolder, as_json

_KEPT_CYCLES = 200
_DELETED = "the log had deleted records of this cycle before they were used"
_OTHER_LOG = "the cycle began on another log, whose reports this one lacks"


@dataclass
class _Note:
    # By cycle: the offset of its first timely report, and the earliest receipt time in it.
    first: dict[str, list[int]] = field(default_factory=dict)
    deleted: list[str] = field(default_factory=list)  # cycles whose first record is gone
    unread_until_ms: int = NO_RECEIPT  # records up to this receipt time went before they were read
    read_until: int = 0  # the offset at the last orderly stop

    @staticmethod
    def read(path: Path) -> "_Note":
        return _Note(**json.loads(path.read_bytes())) if path.exists() else _Note()


class InputNote:
    """What one partition of `reports` has brought for each cycle, and what it has lost."""

    def __init__(self, folder: OutputFolder, home: str, worker: int, schedule: Schedule) -> None:
        self._folder, self._name, self._schedule = folder, f"{home}/input.{worker}", schedule
        self._note = _Note.read(folder.root / self._name)
        self.changed = False
        self._unread_before: int | None = None  # the next record from here tells when a gap ended

    def deleted_before(self, offset: int) -> None:
        """Note that the log has deleted records that a rebuild needed, up to this offset."""
        note = self._note
        note.deleted = [cycle for cycle, (first, _) in note.first.items() if first < offset]
        unread = len(note.deleted) == len(note.first) and note.read_until < offset
        self._unread_before, self.changed = offset if unread else None, True

    def overtaken_at(self, offset: int) -> None:
        """Note that the log has deleted records up to this offset while they were awaited."""
        self.deleted_before(offset)
        self._unread_before = offset

    def taken(self, record: ReportsRecord, offset: int) -> None:
        """Note the cycles that a record begins, and any loss that it tells of."""
        note, reports = self._note, record.batch.reports
        if record.deleted_until_ms > note.unread_until_ms:
            note.unread_until_ms, self.changed = record.deleted_until_ms, True
        if self._unread_before is not None and offset >= self._unread_before:
            time_ms = int(reports.received_ms.min()) if len(reports) else record.watermark_ms
            if time_ms != NO_RECEIPT:
                note.unread_until_ms = max(note.unread_until_ms, time_ms)
                self._unread_before, self.changed = None, True
        for cycle_s, member in self._schedule.memberships(reports.time) if len(reports) else ():
            earliest_ms = int(reports.received_ms[member].min())
            if earliest_ms <= (cycle_s + self._schedule.last_cutoff) * 1000:
                first = note.first.setdefault(str(cycle_s), [offset, earliest_ms + 1])
                if earliest_ms < first[1]:
                    first[1], self.changed = earliest_ms, True

    def stopped_at(self, offset: int) -> None:
        """Note that every record before this offset has been taken."""
        self._note.read_until, self.changed = offset, True

    def save(self) -> None:
        """Write the note."""
        self._note.first = dict(list(self._note.first.items())[-_KEPT_CYCLES:])
        self._folder.write({self._name: as_json(asdict(self._note))})
        self.changed = False


def gap_in(home: Path, cycle_s: int, schedule: Schedule) -> str:
    """Say why the log with these notes lacks a part of a cycle's input, if it does."""
    cycle, start_ms = str(cycle_s), (cycle_s + schedule.start) * 1000
    notes = {path: _Note.read(path) for path in home.parent.glob("v1-*/input.*")}
    here = [note for path, note in notes.items() if path.parent == home]
    if any(cycle in note.deleted or start_ms < note.unread_until_ms for note in here):
        return _DELETED
    began_here = [note.first[cycle][1] for note in here if cycle in note.first]
    began = [note.first[cycle][1] for note in notes.values() if cycle in note.first]
    return _OTHER_LOG if began_here and min(began) < min(began_here) else ""
