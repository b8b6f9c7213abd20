"""The checks that need one report alone."""

from obstream.config import Settings
from obstream.model.batch import Batch


def check_reports(batch: Batch, settings: Settings) -> None:
    """Flag what fails. It is run again on a report that has been merged from parts."""


def adjust(batch: Batch, settings: Settings) -> Batch:
    """Return the checked reports with NMC's adjustments. Doing it twice changes nothing."""
    return batch
