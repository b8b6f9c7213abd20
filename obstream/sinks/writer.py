"""Runs the sinks: into a staging folder first, so that only whole files reach a product."""

import contextlib
import errno
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from obstream.errors import ObstreamError
from obstream.model.batch import Batch
from obstream.model.cycles import Product
from obstream.plug_in_process import AbandonedError, PlugInError
from obstream.sinks import plug_ins
from obstream.sinks.output.base import Job, Sink
from obstream.sinks.output.disk_faults import exposing_disk_faults, is_disk_fault
from obstream.sinks.output.finished import is_finished
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.hashed_file import HashedFile
from obstream.sinks.output.manifest import NAME, Manifest
from obstream.sinks.output.view import ProductView
from obstream.sinks.registry import FORMATS, find_export, group_sinks, is_from_ecma, usual_name

logger = logging.getLogger(__name__)

# Below this, threads would cost more than they save.
_THREADED_FROM_DATA = 500_000

_Write = Callable[[Batch, Batch], None]  # takes a chunk, and its `for_cma`


class ExportMemoryError(ObstreamError, MemoryError):
    """The machine had too little memory for the format `name`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"out of memory for the format {self.name}; free some, or leave that format out"


@contextlib.contextmanager
def group_files(
    folder: OutputFolder, job: Job, manifest: Manifest, without: str = ""
) -> Iterator[_Write]:
    """Give a function that writes a group's next chunk. At the end, place and list the files."""
    threaded = bool(job.reports.count.sum() > _THREADED_FROM_DATA)
    kinds = {name: kind for name, kind in group_sinks(job.settings).items() if name != without}
    with folder.staging() as staging:
        with contextlib.ExitStack() as stack:
            files = {
                name: stack.enter_context(HashedFile(staging / name, threaded, kind.lasts))
                for name, kind in kinds.items()
            }
            sinks = {name: kinds[name](job, file) for name, file in files.items()}
            with _feeding(list(sinks.values()), threaded) as write:
                yield write
            for sink in sinks.values():
                sink.finish()
        written = Manifest(files={sink.name: files[name].facts() for name, sink in sinks.items()})
        # A worker that was taken for dead may wake after another has finished the product.
        if not is_finished(folder.root, job.product):
            for number, (name, sink) in enumerate(sinks.items(), 1):
                more = number < len(sinks)
                folder.place(staging / name, f"{job.product.folder}/{sink.name}", more)
    manifest.add(written)


def take_back(folder: OutputFolder, product: Product, files: Iterable[str]) -> None:
    """Remove files of an unfinished product, and the folders that this leaves empty."""
    home = folder.root / product.folder
    if not is_finished(folder.root, product):
        with contextlib.suppress(OSError):
            for name in files:
                (home / name).unlink(missing_ok=True)
            home.rmdir()
            home.parent.rmdir()


@contextlib.contextmanager
def _feeding(sinks: list[Sink], threaded: bool) -> Iterator[_Write]:
    """Pass chunks to the sinks. These release the GIL, so they work while more is gathered."""
    writing: list[Future[None]] = []

    def wait() -> None:
        while writing:
            writing.pop().result()

    def write(whole: Batch, for_cma: Batch) -> None:
        wait()
        for sink in sinks:
            batch = whole if sink.beyond_cma else for_cma
            if threaded:
                writing.append(pool.submit(sink.write, batch))
            else:
                sink.write(batch)

    with ThreadPoolExecutor(len(sinks), "sink") as pool:
        yield write
        wait()


def export(view: ProductView, names: Iterable[str], folder: OutputFolder, into: str) -> Manifest:
    """Write a product's formats into a folder below the root. A failure costs only its files.

    A full or failing disk, or a lack of memory, is no format's failure, and is raised.
    """
    made = Manifest()
    for name in names:
        view.left_out.clear()
        view.created.clear()
        try:
            with folder.staging() as staging, exposing_disk_faults(staging):
                if usual_name(name) in FORMATS:
                    find_export(name)(view, staging)
                else:
                    plug_ins.write(name, view, staging)
                files = {p.name: view.facts(p) for p in sorted(staging.iterdir()) if p.is_file()}
                if taken := [f for f in files if f.startswith(("ECMA.", "feedback.", NAME))]:
                    raise ValueError(f"it would replace {taken[0]}")
                for file in files:
                    folder.place(staging / file, f"{into}/{file}")
            made.files |= files
            if not is_from_ecma(name):
                made.left_out[name] = dict(sorted((+view.left_out).items()))
                if view.lacks:
                    logger.warning("%s of %s is %s", name, view.product.folder, view.lacks)
                    made.lacks[name] = view.lacks
        except AbandonedError:
            raise
        except Exception as error:
            if is_disk_fault(error):
                raise
            if _lacks_memory(error):
                raise ExportMemoryError(name) from error
            logger.exception("the %s sink failed for %s", name, view.product.folder)
            kind = "" if isinstance(error, PlugInError) else f"{type(error).__name__}: "
            made.failed[name] = f"{kind}{error}"
    return made


def _lacks_memory(error: Exception) -> bool:
    return (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, RuntimeError) and "new thread" in str(error))
    )
