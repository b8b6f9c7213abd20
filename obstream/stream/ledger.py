"""Decides the reports of one group and cycle as they come.

A new report's buckets are resolved twice, without it and with it, and the difference is what has
changed. So nothing is kept beside the reports but an index of the buckets.
"""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from obstream.config import Settings
from obstream.handlers.duplicates.buckets import Links, links_of
from obstream.handlers.duplicates.standing import is_standing, keys_of, resolved, signatures
from obstream.handlers.lists import current_lists
from obstream.model.batch import Batch, Reports
from obstream.model.codes import PLATFORM_NAMES
from obstream.model.columns import Array
from obstream.model.cycles import Product
from obstream.model.flags import Status
from obstream.model.sorted_index import SortedIndex
from obstream.stream.isolation import is_reports_fault, without_culprits
from obstream.stream.shelf import Shelf

logger = logging.getLogger(__name__)

# A ticket finds a held report. Its high bits number the first cutoff whose product has the report,
# or one more than the last if it is late. Its low bits are its row on the shelf.
_ROW_BITS = 40
_MOST_UNDECIDED = 20_000
_PLATFORMS = {name: number for number, name in enumerate(PLATFORM_NAMES)}


class Verdict(StrEnum):
    """What has become of a report so far."""

    STANDING = "standing"
    REJECTED = "rejected"  # it stands, and is counted so too, but a check has rejected it
    SUPERSEDED = "superseded"
    MERGED = "merged"
    REPEAT = "repeat"


Tally = Counter[tuple[int, Verdict]]


class Changes(NamedTuple):
    """The keys that have a new standing version, and those that no longer have any."""

    cycle_s: int
    cutoff: str | None  # the first whose product has these changes; none if they are late
    keys: list[str]
    batch: Batch  # a report for each key
    withdrawn: list[str]


class _Standing(NamedTuple):
    batch: Batch
    tally: Tally


class Ledger:
    """One group's reports of one cycle, with an index of their buckets."""

    def __init__(
        self, settings: Settings, cycle_s: int, key_prefix: str, products: Sequence[Product] = ()
    ) -> None:
        """`products` are the cycle's, where a change of the cutoffs may have left it others."""
        self.shelf = Shelf(settings.window.spill_folder)
        self.tally: Tally = Counter()  # by platform, as things stand now
        self._settings, self._cycle_s, self._key_prefix = settings, cycle_s, key_prefix
        # An edit of the aliases must not rename a station between its two resolutions.
        self._lists = current_lists(settings, cycle_s)
        self._products = products or settings.cycle.schedule.products(cycle_s)
        self._index = SortedIndex()
        self._undecided: list[tuple[Array, Batch]] = []

    def add(self, batch: Batch, closed_ms: int) -> None:
        """Keep reports for the next decision."""
        if len(batch):
            # A report that comes behind the watermark has missed the products that are out.
            since_ms = np.maximum(batch.reports.received_ms, closed_ms + 1)
            cutoff = np.searchsorted([product.cutoff_ms for product in self._products], since_ms)
            self._undecided.append((cutoff << _ROW_BITS | self.shelf.add(batch), batch))

    def count_repeats(self, repeats: Reports) -> None:
        """Count the exact repeats that were dropped before they came here."""
        self.tally.update(_count(repeats.platform, Verdict.REPEAT))

    @property
    def is_backed_up(self) -> bool:
        """Whether so many reports wait for a decision that no more should."""
        return sum(len(tickets) for tickets, _ in self._undecided) > _MOST_UNDECIDED

    def decide(self, publish: bool) -> list[Changes]:
        """Decide the reports added since the last call. Without `publish` they are only counted."""
        if not self._undecided:
            return []
        numbered, batches = zip(*self._undecided, strict=True)
        self._undecided = []
        new_tickets = np.concatenate(numbered)
        try:
            tickets, batch = self._buckets(new_tickets, Batch.concat(batches))
        except Exception as error:
            if not is_reports_fault(error):
                raise
            logger.exception("%d reports stay undecided until the cutoff", len(new_tickets))
            return []
        old, cutoff = np.arange(len(batch)) >= len(new_tickets), tickets >> _ROW_BITS
        # Reports on both sides of a cutoff may come in any order, so each product is decided apart.
        cutoffs = sorted(set(cutoff[cutoff >= cutoff[~old].min()].tolist()))
        changes: list[Changes] = []
        sent: dict[str, int | None] = {}
        for index in cutoffs if publish else cutoffs[-1:]:
            before = self._standing(batch, old & (cutoff <= index))
            after = self._standing(batch, cutoff <= index)
            if publish:
                changes += self._changes(index, before.batch, after.batch, sent)
        self.tally.update(after.tally)
        self.tally.subtract(before.tally)
        return changes

    def _buckets(self, tickets: Array, batch: Batch) -> tuple[Array, Batch]:
        """File new reports. Return them, followed by the held reports of their buckets."""
        links = filing = links_of(batch.reports, self._cycle_s, self._settings, self._lists)
        batches, reached = [batch], tickets
        while len(met := self._met(links, reached)):
            order, held = self.shelf.take(met & (1 << _ROW_BITS) - 1)
            batches.append(Batch.concat(held))
            reached = np.append(reached, met[order])
            if not links.onward:
                break
            links = links_of(batches[-1].reports, self._cycle_s, self._settings, self._lists)
        self._index.add(filing.keys, tickets[filing.rows])
        return reached, Batch.concat(batches)

    def _met(self, links: Links, reached: Array) -> Array:
        """Return the tickets that these links lead to, apart from those already reached."""
        tickets = self._index.between(links.lowest, links.highest)
        return tickets[~np.isin(tickets, reached, assume_unique=True)] if len(tickets) else tickets

    def _standing(self, batch: Batch, wanted: Array) -> _Standing:
        """Resolve the reports of a mask among themselves."""
        standing = without_culprits(batch.select(wanted), self._resolve) if wanted.any() else None
        return standing or _Standing(Batch(), Counter())

    def _resolve(self, batch: Batch) -> _Standing:
        versions, gone = resolved(batch, self._settings, self._lists)
        tally = Counter({(_PLATFORMS[kind], Verdict(how)): n for (_, kind, how), n in gone.items()})
        platform, standing = versions.reports.platform, is_standing(versions.reports)
        rejected = standing & (versions.reports.status & int(Status.REJECTED) > 0)
        tally.update(_count(platform[standing], Verdict.STANDING))
        tally.update(_count(platform[rejected], Verdict.REJECTED))
        tally.update(_count(platform[~standing], Verdict.SUPERSEDED))
        return _Standing(versions.select(standing), tally)

    def _changes(
        self, index: int, before: Batch, after: Batch, sent: dict[str, int | None]
    ) -> Iterator[Changes]:
        """Yield the difference, if any. `sent` gathers what goes out, for the later cutoffs."""
        known, wanted = self._by_key(before) | sent, self._by_key(after)
        changed = np.array([known.get(key) != mark for key, mark in wanted.items()], bool)
        keys = [key for key, differs in zip(wanted, changed.tolist(), strict=True) if differs]
        withdrawn = sorted(key for key in known.keys() - wanted.keys() if known[key] is not None)
        sent.update({key: wanted.get(key) for key in keys + withdrawn})
        if keys or withdrawn:
            cutoff = self._products[index].cutoff if index < len(self._products) else None
            yield Changes(self._cycle_s, cutoff, keys, after.select(changed), withdrawn)

    def _by_key(self, batch: Batch) -> dict[str, int]:
        if not len(batch):
            return {}
        keys = keys_of(batch.reports, self._key_prefix, self._settings.duplicates)
        return dict(zip(keys, signatures(batch).tolist(), strict=True))


def _count(platforms: Array, verdict: Verdict) -> dict[tuple[int, Verdict], int]:
    return {(number, verdict): n for number, n in enumerate(np.bincount(platforms).tolist()) if n}
