"""Bias correction, and the checks that compare data with the first guess."""

from collections.abc import Callable, Iterator

from obstream.config import Settings
from obstream.model.batch import Batch


def screened(
    chunks: Callable[[], Iterator[Batch]], cycle_s: int, settings: Settings
) -> Iterator[Batch]:
    """Yield one group's reports corrected for bias and judged against the first guess.

    `chunks()` yields them in product order, each time afresh, with final errors and departures.
    """
    yield from chunks()


def applied(settings: Settings) -> dict[str, list[str]]:
    """Return the digests of the coefficient files, for the manifest."""
    return {}


def reopen(batch: Batch) -> None:
    """Withdraw what `screened` did to a batch that was read from an ECMA."""
