"""Gathers reports into cycles and says what has fallen due. It does no output itself.

The same records in the same order always lead to the same state, so a restart can rebuild it.
"""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.handlers.cutoff.background import bias_coefficients, compared_early
from obstream.model.batch import Batch, Reports
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.columns import Array
from obstream.model.cycles import Product, few_distinct
from obstream.model.incidents import Incident
from obstream.model.outcomes import (
    NO_TIME,
    Counts,
    Outcome,
    Outcomes,
    Quarantined,
    outcomes_of,
    quarantined_of,
)
from obstream.model.partition import Segment
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.stream.decisions import Changes, Decisions
from obstream.stream.isolation import is_reports_fault
from obstream.stream.ledger import Ledger
from obstream.stream.open_cycle import OpenCycle
from obstream.stream.store import Store
from obstream.stream.timetable import Timetable

CUT_MISSED = "cut"  # a kind of incident


class DueProduct(NamedTuple):
    """A product whose cutoff has passed, with the reports that this window holds for it."""

    product: Product
    segments: dict[str, list[Segment]]  # by group
    counts: Counts  # of all that is not in the segments
    final: bool  # the cycle's last cutoff
    cut: bool = False  # it was asked for, and is not in the schedule
    # How many of the reports were decoded under other settings, with those settings' digest.
    decoded_under: tuple[tuple[str, int], ...] = ()
    incidents: tuple[Incident, ...] = ()


class Late(NamedTuple):
    """Reports that came after their cycle's last cutoff."""

    cycle_s: int
    reports: Reports


Item = DueProduct | Late | Changes | list[Quarantined]


class Window:
    """The open cycles of one partition of `reports`, or of a replay."""

    def __init__(
        self,
        settings: Settings,
        closed_ms: int = NO_RECEIPT,
        emitted_ms: int = NO_RECEIPT,
        deciding: bool = False,
        timetable: Timetable | None = None,
        settled: int = 0,
    ) -> None:
        """Cutoffs up to `closed_ms` have passed.

        In a rebuild, those up to `emitted_ms` will pass again, but their products exist,
        unless they came with a change of the timetable after the one numbered `settled`.
        With `deciding`, duplicates are decided on arrival where the settings let someone see it.
        """
        bias_coefficients(settings)  # a broken file must show now, and not at a cutoff
        self._settings, self._schedule = settings, settings.cycle.schedule
        self._timetable, self._settled = timetable or Timetable(self._schedule), settled
        self.closed_ms = closed_ms
        self._emitted_ms = emitted_ms
        self._cycles: dict[int, OpenCycle] = {}
        self._offset: int | None = None
        # Where a rebuild must start to meet the limit as this window did, and the last refusal.
        self._refusals: tuple[int, int] | None = None
        self._spilling: Future[None] | None = None
        self._decisions = Decisions(settings, emitted_ms, self._timetable) if deciding else None
        self._other_digest = ""  # of the record being added, if other settings decoded it
        self._rebuilding = False
        self.undecided_from: int | None = None  # the first new record that awaits its decision
        self.outbox: deque[Item] = deque()
        # What has neither an observation time nor a receipt time belongs to no cycle.
        self.unplaced: Counts = Counter()

    @property
    def emitted_ms(self) -> int:
        """The time up to which the cutoffs' products are out, or in the outbox."""
        return max(self.closed_ms, self._emitted_ms)

    def open_cycles(self) -> dict[int, int]:
        """Return the offset from which each open cycle can be rebuilt."""
        return {at: self._rebuilt_from(cycle.opened_by) for at, cycle in self._cycles.items()}

    def rebuild_offsets(self) -> set[int]:
        """Return those offsets, and those of the ledgers, which may outlast their cycles."""
        ledgers = self._decisions.first_offsets() if self._decisions else []
        return {*self.open_cycles().values(), *map(self._rebuilt_from, ledgers)}

    def _rebuilt_from(self, opened_by: int) -> int:
        first, last = self._refusals or (0, -1)
        return first if opened_by <= last else opened_by

    def add(self, record: ReportsRecord, offset: int | None = None, announce: bool = True) -> None:
        """Take in a record's reports and outcomes.

        Without `announce`, late and quarantined input and changes are counted but not put out
        again. A record with no offset in a log is a replay's, which may open any number of cycles.
        """
        if announce and self._rebuilding:
            self.catch_up()
        self._offset, self._rebuilding = offset, not announce
        same = record.decoding_digest in ("", self._settings.decoding_digest())
        self._other_digest = "" if same else record.settings_digest
        tables = [record.outcomes]
        for group, batch in record.batch.by_group():
            tables += self._gather(group, batch, announce)
        for outcomes in tables:
            self._enter(outcomes)
        if record.cut:
            self._take_cut(record.cut, announce)
        if announce and record.quarantined:
            self.outbox.append(record.quarantined)
        # The log says which records are decided together, so after a crash the same is sent again.
        due = announce and not record.followed
        if self._decisions and (due or self._decisions.is_backed_up):
            self.outbox += self._decisions.decide(announce)
        if not (announce and self._decisions and self._decisions.is_waiting):
            self.undecided_from = None
        elif self.undecided_from is None:
            self.undecided_from = offset
        self._limit_memory()

    def catch_up(self) -> None:
        """Decide the reports that a rebuild has put by, to take many at once."""
        if self._decisions and self.undecided_from is None:
            self._decisions.decide(announce=False)

    def close_through(self, time_ms: int) -> None:
        """Let every cutoff up to this time pass."""
        for cycle in self._cycles.values():
            for product in sorted(p for p in cycle.cuts if p.cutoff_ms <= time_ms):
                self._put_out_cut(product, cycle, cycle.cuts.pop(product))
        passing = [
            (product, index)
            for cycle in self._cycles.values()
            for index, product in enumerate(cycle.products)
            if self.closed_ms < product.cutoff_ms <= time_ms
        ]
        for product, index in sorted(passing, key=lambda item: (item[0][:2], item[1])):
            cycle = self._cycles[product.cycle_s]
            if final := index == len(cycle.products) - 1:
                del self._cycles[product.cycle_s]
            if not self._is_out(product):
                self._await_spill()
                # A cycle that did not fit in memory needs the room for its headers now.
                if large := [store for store in cycle.stores.values() if store.has_spilled]:
                    Store.spill(large, self._settings.window.spill_folder)
                segments = {group: store.segments() for group, store in cycle.stores.items()}
                others = cycle.others_in(product)
                counts: Counts = sum((c for i, c in cycle.counts.items() if i <= index), Counter())
                self.outbox.append(
                    DueProduct(product, segments, counts, final, decoded_under=others)
                )
        self.closed_ms = max(self.closed_ms, time_ms)
        if self._decisions:
            self._decisions.close_through(time_ms)

    def last_cutoff_ms(self, now_ms: int | None = None) -> int:
        """Return the time by which every cycle that holds a report would be closed.

        With `now_ms`, a cycle does not count if its window begins after that and after the receipt
        of all its reports. Those are dated ahead, and must not close the cycles before theirs.
        """
        ends = (
            cycle.products[-1].cutoff_ms
            for cycle_s, cycle in self._cycles.items()
            if cycle.stores
            and (
                now_ms is None
                or (cycle_s + self._schedule.start) * 1000 <= max(now_ms, cycle.latest_ms)
            )
        )
        return max(ends, default=self.emitted_ms)

    def counts_so_far(self) -> Iterator[tuple[Product, Counts]]:
        """Yield what each open cycle has counted apart from its reports."""
        for cycle in self._cycles.values():
            yield cycle.products[-1], sum(cycle.counts.values(), Counter())

    def stores(self) -> Iterator[tuple[int, str, Store]]:
        """Yield each store with its cycle and group."""
        for cycle_s, cycle in self._cycles.items():
            yield from ((cycle_s, group, store) for group, store in cycle.stores.items())

    def ledgers(self) -> Iterator[tuple[int, str, Ledger]]:
        """Yield the ledgers of the open cycles, each with its cycle and group."""
        for cycle_s, group, ledger in self._decisions.ledgers() if self._decisions else ():
            if cycle_s in self._cycles:
                yield cycle_s, group, ledger

    def _is_out(self, product: Product) -> bool:
        """Return whether a product was put out before this window was built."""
        return (
            product.cutoff_ms <= self._emitted_ms
            and self._timetable.products(product.cycle_s)[product] <= self._settled
        )

    def _is_newly_late(self, cycle_s: int) -> bool:
        """Return whether a rebuild may meet late reports that were in time before a change."""
        *_, closed_by = self._timetable.products(cycle_s).values()
        return max(closed_by, self._timetable.recut[0]) > self._settled

    def _open(self, cycle_s: int) -> OpenCycle | None:
        """Open a cycle. In a rebuild, one whose products exist only takes a place: return None."""
        if not (cycle := self._cycles.get(cycle_s)):
            cycle = OpenCycle(self._offset or 0, [*self._timetable.products(cycle_s)])
            self._cycles[cycle_s] = cycle
        return None if self._is_out(cycle.products[-1]) else cycle

    def _take_cut(self, cut: Cut, announce: bool) -> None:
        """Put out a cut's product, or keep the request. A rebuild skips one that is out."""
        product = cut.product
        if self._timetable.end_ms(product.cycle_s) <= max(self.emitted_ms, product.cutoff_ms):
            if announce and self._offset is not None:
                # Other partitions may have had it in time, and wait for this one's share.
                reason = f"the request for {product.folder} came after the cycle's last cutoff"
                missed = (Incident(CUT_MISSED, "", reason),)
                self.outbox.append(DueProduct(product, {}, Counter(), False, True, (), missed))
            return
        cycle = self._open(product.cycle_s)
        # Among cuts of one name the barrier chooses, as partitions may differ in which came first.
        if not cycle or product in cycle.cuts:
            return
        counts: Counts = sum(cycle.counts.values(), Counter())
        if not cut.at_once and product.cutoff_ms > self.emitted_ms:
            cycle.cuts[product] = counts
        elif announce:
            self._put_out_cut(product, cycle, counts)

    def _put_out_cut(self, product: Product, cycle: OpenCycle, counts: Counts) -> None:
        self._await_spill()
        segments = {group: store.segments() for group, store in cycle.stores.items()}
        others = cycle.others_in(product)
        self.outbox.append(
            DueProduct(product, segments, counts, final=False, cut=True, decoded_under=others)
        )

    def _has_room(self, cycle_s: int) -> bool:
        """Return whether this cycle may open.

        Cycles near the watermark always may, so that misdated reports cannot use up
        `window.max_open_cycles`.
        """
        if cycle_s in self._cycles or len(self._cycles) < self._settings.window.max_open_cycles:
            return True
        near_s = self._settings.input.max_future + self._schedule.length
        if self._offset is None or abs(cycle_s - self.closed_ms // 1000) <= near_s:
            return True
        if not self._refusals or self._refusals[1] != self._offset:
            self._refusals = (min(self.rebuild_offsets()), self._offset)
        return False

    def _refuse(self, reports: Reports) -> Outcomes:
        """Quarantine reports that have no room, in a rebuild too: the limit may be lower now."""
        limit = self._settings.window.max_open_cycles
        reason = f"its cycle is over the limit of {limit} open cycles (window.max_open_cycles)"
        self.outbox.append(quarantined_of(reports, reason))
        return outcomes_of(reports, Outcome.QUARANTINED)

    def _gather(self, group: str, batch: Batch, announce: bool) -> Iterator[Outcomes]:
        reports, refused = batch.reports, np.zeros(len(batch), bool)
        # The decode stage leaves these out, unless it went by other windows.
        if (outside := ~self._schedule.in_a_window(reports.time)).any():
            yield outcomes_of(reports.take(outside), Outcome.FILTERED)
        for cycle_s, member in self._schedule.memberships(reports.time):
            end_ms = self._timetable.end_ms(cycle_s)
            # A report that reaches the log behind the watermark is late whatever its stamp says.
            late = member & ((reports.received_ms > end_ms) | (end_ms <= self.closed_ms))
            if late.any():
                missed = reports.take(late)
                yield outcomes_of(missed, Outcome.LATE)
                if announce or self._is_newly_late(cycle_s):
                    self.outbox.append(Late(cycle_s, missed))
                if self._decisions:
                    at = self._offset or 0
                    self._decisions.add_late(cycle_s, group, batch.select(late), at, self.closed_ms)
            if not (timely := member & ~late).any():
                continue
            if not self._has_room(cycle_s):
                refused |= timely
            elif len(repeats := self._hold(cycle_s, group, batch.select(timely))):
                self._book(cycle_s, outcomes_of(repeats, Outcome.REPEAT))
        if refused.any():
            yield self._refuse(reports.take(refused))

    def _hold(self, cycle_s: int, group: str, batch: Batch) -> Reports:
        """Keep timely reports, and return those that were dropped as exact repeats."""
        repeats = Reports()
        if cycle := self._open(cycle_s):
            compared = self._compared(batch, cycle_s)
            batch, repeats = cycle.stores.setdefault(group, Store()).enter(compared)
            received_ms = batch.reports.received_ms
            cycle.latest_ms = int(received_ms.max(initial=cycle.latest_ms))
            if self._other_digest:
                seconds, counts = np.unique(-(-received_ms // 1000), return_counts=True)
                cycle.decoded_under.setdefault(self._other_digest, Counter()).update(
                    dict(zip(seconds.tolist(), counts.tolist(), strict=True))
                )
        if ledger := self._decisions and self._decisions.ledger(cycle_s, group, self._offset or 0):
            ledger.add(batch, self.closed_ms)
            ledger.count_repeats(repeats)
        return repeats

    def _compared(self, batch: Batch, cycle_s: int) -> Batch:
        """Add departures early. If that fails, the cutoff tries again, and finds the cause."""
        try:
            return compared_early(batch, cycle_s, self._settings)
        except Exception as error:
            if not is_reports_fault(error):
                raise
            return batch

    def _enter(self, outcomes: Outcomes) -> None:
        """Book each entry in its own cycle if that is open, else in the first that is."""
        if not len(outcomes):
            return
        schedule, plain = self._schedule, outcomes.received_ms == NO_RECEIPT
        latest = outcomes.received_ms // 1000 + self._settings.input.max_future
        dated = (outcomes.time != NO_TIME) & (plain | (outcomes.time <= latest))
        target = self._timetable.first_open_cycle(
            np.maximum(outcomes.received_ms, self.closed_ms + 1),
            np.where(dated, schedule.first_cycle(outcomes.time), NO_RECEIPT),
        )
        placed = dated | ~plain
        if not placed.all():
            self.unplaced += outcomes.counts(~placed)
        no_room = np.zeros(len(outcomes), bool)
        for cycle_s in few_distinct(target[placed]):
            if self._has_room(cycle_s):
                self._book(cycle_s, outcomes, placed & (target == cycle_s))
            else:
                no_room |= placed & (target == cycle_s)
        if no_room.any():
            self._book(max(self._cycles), outcomes, no_room)

    def _book(self, cycle_s: int, outcomes: Outcomes, entries: Array | None = None) -> None:
        """Count the entries of a mask, or all."""
        if len(outcomes) and (cycle := self._open(cycle_s)):
            for cut, counts in cycle.cuts.items():
                in_time = outcomes.received_ms <= cut.cutoff_ms
                counts.update(outcomes.counts(in_time if entries is None else in_time & entries))
            cutoffs = [product.cutoff_ms for product in cycle.products]
            first = np.searchsorted(cutoffs[:-1], outcomes.received_ms)
            if entries is not None:
                first[~entries] = -1
            for index in few_distinct(first):
                if index >= 0:
                    cycle.counts.setdefault(index, Counter()).update(
                        outcomes.counts(first == index)
                    )

    def _limit_memory(self) -> None:
        stores = [store for cycle in self._cycles.values() for store in cycle.stores.values()]
        ledgers = self._decisions.ledgers() if self._decisions else ()
        shelves = [ledger.shelf for _, _, ledger in ledgers]
        held = sum(store.nbytes for store in stores) + sum(shelf.nbytes for shelf in shelves)
        full = held > self._settings.window.memory_mb * 2**20
        if full or (self._spilling and self._spilling.done()):
            self._await_spill()
        if full:
            for shelf in shelves:
                shelf.spill()
            self._spilling = Store.start_spill(stores, self._settings.window.spill_folder)

    def _await_spill(self) -> None:
        """Wait for the spill, and raise its error. A slow disk thus holds up the input."""
        if self._spilling:
            self._spilling.result()
            self._spilling = None
