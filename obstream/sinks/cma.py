"""The ECMA file: every report, with its flags."""

from io import RawIOBase

from obstream.formats.cma import ddr, writer
from obstream.model.batch import Batch
from obstream.sinks.base import Job


class CmaSink:
    def __init__(self, job: Job, file: RawIOBase) -> None:
        self.name, self._file = f"ECMA.{job.group}", file
        self._analysis = job.settings.analysis
        lengths = writer.report_lengths(job.reports, self._analysis)
        file.write(ddr.describe(job.reports, lengths, job.product, job.settings).data)

    def write(self, batch: Batch) -> None:
        for piece in writer.pieces(batch, self._analysis):
            self._file.write(piece)
