"""What the decode stage hands to the window stage."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from obstream.model.batch import Batch
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.cycles import Product
from obstream.model.outcomes import Outcomes, Quarantined

# The input topics by name, each with its number of partitions. Those are numbered through in this
# order. It is empty where obstream's `bulletins` topic, under its usual name, is the only input.
Inputs = tuple[tuple[str, int], ...]


class Cut(NamedTuple):
    """A request for a product beside those of the schedule."""

    product: Product
    at_once: bool = False  # or else when the watermark has passed its cutoff


@dataclass(frozen=True)
class ReportsRecord:
    """All that came of one partition's bulletins, from the last record's end to `end_offset`."""

    batch: Batch = field(default_factory=Batch)
    outcomes: Outcomes = field(default_factory=Outcomes)
    quarantined: list[Quarantined] = field(default_factory=list)
    partition: int = 0
    partitions: int = 1  # that the input topics have together
    end_offset: int = 0
    # No bulletin received before this is still to come from the partition.
    watermark_ms: int = NO_RECEIPT
    inputs: Inputs = ()
    cut: Cut | None = None
    # Of the settings that decoded the reports: all that shape a product, and the decoder's part.
    settings_digest: str = ""
    decoding_digest: str = ""
    # Bulletins up to this receipt time were deleted from the log before they were decoded.
    deleted_until_ms: int = NO_RECEIPT
    # Another record comes at once, with which this one's reports may be decided.
    followed: bool = False

    def from_offset(self, offset: int) -> "ReportsRecord":
        """Leave out what came of earlier bulletins."""
        return replace(
            self,
            batch=self.batch.select(self.batch.reports.offset >= offset),
            outcomes=self.outcomes.take(self.outcomes.offset >= offset),
            quarantined=[item for item in self.quarantined if item.offset >= offset],
        )

    @staticmethod
    def join(parts: Sequence["ReportsRecord"]) -> "ReportsRecord":
        """Join the parts' reports, outcomes and quarantine. Offsets and watermark are not kept."""
        return ReportsRecord(
            Batch.concat([part.batch for part in parts if len(part.batch)]),
            Outcomes.join([part.outcomes for part in parts]),
            [item for part in parts for item in part.quarantined],
        )
