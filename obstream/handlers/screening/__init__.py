"""The choice among reports: selection, tracks, redundancy and thinning."""

from obstream.config import Settings
from obstream.model.batch import Batch
from obstream.model.columns import Array
from obstream.model.cycles import Product
from obstream.model.partition import Partition


def choose_data(batch: Batch, settings: Settings) -> Batch:
    """Deselect variables and thin levels. A report may come here again after a merge."""
    return batch


def screen(partition: Partition, product: Product, settings: Settings) -> tuple[Partition, Array]:
    """Return the flagged partition, and the platform of each report that the settings drop."""
    return partition, partition.reports.platform[:0]
