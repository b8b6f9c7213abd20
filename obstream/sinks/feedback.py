"""The BUFR feedback file: every report of the ECMA, with what became of it."""

from obstream.formats.feedback.writer import FeedbackWriter
from obstream.model.batch import Batch
from obstream.sinks.output.base import Job, Sink
from obstream.sinks.output.hashed_file import HashedFile


def feedback_name(group: str) -> str:
    """Name a group's feedback file."""
    return f"feedback.{group}.bufr"


class FeedbackSink(Sink):
    """Writes one group's feedback."""

    beyond_cma = False

    def __init__(self, job: Job, file: HashedFile) -> None:
        self.name, self._file = feedback_name(job.group), file
        self._writer = FeedbackWriter(job.settings)

    def write(self, batch: Batch) -> None:
        """Append a chunk's messages."""
        self._file.write(self._writer.messages(batch.for_cma()))
