"""What a sink is given, and what it must do."""

from typing import NamedTuple, Protocol

from obstream.config import Settings
from obstream.model.batch import Batch, Reports
from obstream.model.cycles import Product
from obstream.sinks.output.hashed_file import HashedFile


class Job(NamedTuple):
    """One group of one product, for a sink to write."""

    product: Product
    group: str
    reports: Reports  # the headers of all the reports to come, in order
    settings: Settings


class Sink(Protocol):
    """Writes one file from one group's reports."""

    name: str
    beyond_cma: bool = True  # whether it has a use for the data that the CMA has no words for
    lasts: bool = True  # or else the file mostly goes before the manifest, and needs no hash

    def __init__(self, job: Job, file: HashedFile) -> None: ...

    def write(self, batch: Batch) -> None:
        """Write the next chunk of reports."""

    def finish(self) -> None:
        """Write what follows the last chunk, if the format has anything."""
        return
