"""Writes one group's files for a product."""

import contextlib
from collections.abc import Iterable

from obstream.errors import FormatError
from obstream.model.batch import Batch
from obstream.sinks import manifest
from obstream.sinks.base import Job, Sink
from obstream.sinks.cma import CmaSink
from obstream.sinks.feedback import FeedbackSink
from obstream.sinks.folder import HashedFile, OutputFolder
from obstream.sinks.manifest import Contents

SINKS: dict[str, type[Sink]] = {"cma": CmaSink, "feedback": FeedbackSink}


def write_group(folder: OutputFolder, job: Job, batches: Iterable[Batch]) -> Contents:
    # The other formats are made from the ECMA, so that is written for any but feedback alone.
    asked = job.settings.output.formats
    formats = dict.fromkeys(name if name in SINKS else "cma" for name in asked)
    formats |= dict.fromkeys(["cma"] * bool(job.settings.background.files))
    with folder.staging() as staging:
        with contextlib.ExitStack() as stack:
            files = {name: stack.enter_context(HashedFile(staging / name)) for name in formats}
            sinks = {name: SINKS[name](job, file) for name, file in files.items()}
            for batch in batches:
                for sink in sinks.values():
                    sink.write(batch)
        contents = Contents(files={sink.name: files[name].facts() for name, sink in sinks.items()})
        _withdraw_if_changed(folder, job, contents)
        for name, sink in sinks.items():
            folder.place(staging / name, f"{job.product.folder}/{sink.name}")
    return contents


def _withdraw_if_changed(folder: OutputFolder, job: Job, contents: Contents) -> None:
    """An earlier manifest must not vouch for files that are about to differ."""
    path = folder.root / job.product.folder / manifest.NAME
    with contextlib.suppress(FileNotFoundError, FormatError):
        listed = Contents.read(path).files
        if all(listed.get(name) == facts for name, facts in contents.files.items()):
            return
    path.unlink(missing_ok=True)
