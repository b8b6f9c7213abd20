"""The ECMA file: every report, with its flags."""

from typing import BinaryIO

from obstream.formats.cma import ddr, writer
from obstream.model.batch import Batch
from obstream.sinks.base import Job


class CmaSink:
    def __init__(self, job: Job, file: BinaryIO) -> None:
        self.name, self._file = f"ECMA.{job.group}", file
        schedule, experiment = job.settings.cycle.schedule, job.settings.output.experiment
        lengths = writer.report_lengths(job.reports)
        file.write(ddr.describe(job.reports, lengths, job.product, schedule, experiment).data)

    def write(self, batch: Batch) -> None:
        self._file.write(writer.encode(batch).data)
