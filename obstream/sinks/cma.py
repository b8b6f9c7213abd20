"""The ECMA file: every report, with its flags."""

from obstream.formats.cma import ddr, writer
from obstream.model.batch import Batch, Reports
from obstream.sinks.output.base import Job, Sink
from obstream.sinks.output.hashed_file import HashedFile


class CmaSink(Sink):
    """Writes one group's ECMA, beginning with its two DDRs."""

    beyond_cma = False

    def __init__(self, job: Job, file: HashedFile) -> None:
        self.name, self._file = f"ECMA.{job.group}", file
        self._analysis = job.settings.analysis
        reports = job.reports.only(Reports.schema)
        reports.count = job.reports.cma_count()
        lengths = writer.report_lengths(reports, self._analysis)
        file.write(ddr.describe(reports, lengths, job.product, job.settings).data)

    def write(self, batch: Batch) -> None:
        """Append a chunk's reports."""
        if len(batch):
            encoder = writer.Encoder(batch.for_cma(), self._analysis)
            while size := encoder.fill(self._file.room()):
                self._file.advance(size)
