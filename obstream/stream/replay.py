"""Runs files through the pipeline with no log in between."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from obstream.config import Settings
from obstream.errors import ObstreamError
from obstream.formats.files import STANDARD_INPUT, find_files, read_file
from obstream.handlers.arrival.steps import Decoder
from obstream.model.bulletin import NO_RECEIPT, Bulletin, in_batches
from obstream.model.cycles import Product, check_cycle
from obstream.model.incidents import Incident, gathered
from obstream.model.outcomes import Counts, nest
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.model.times import now_ms
from obstream.sinks.output.finished import Replaced
from obstream.sinks.output.folder import OutputFolder, as_json
from obstream.sinks.output.late import LateArchives
from obstream.sinks.output.quarantine import Quarantine
from obstream.stream.causes import Cause, CauseTally, of_unknown_form
from obstream.stream.completion import service_progress_ms
from obstream.stream.drafts import Draft, complete_draft
from obstream.stream.group_writing import GROUP_LOST
from obstream.stream.replacing import make_product
from obstream.stream.replay_jobs import Decoding, Drafting, WorkerState
from obstream.stream.window import DueProduct, Late, Window
from obstream.stream.workers import Workers

SUMMARY_VERSION = 1
# The origins and the late files show how the input was divided.
_BATCH_BYTES = 2**20
# A worker holds so many, so that it has work while this process is busy with a job of its own.
_QUEUED_BATCHES, _QUEUED_PRODUCTS = 3, 2
_QUEUED_WRITES = 8  # of late or quarantined input


@dataclass
class Summary:
    """What a replay made, and what became of its input."""

    counts: Counts = field(default_factory=Counter)  # at each cycle's last cutoff
    products: list[Path] = field(default_factory=list)
    unreadable: dict[Path, str] = field(default_factory=dict)  # files, with the cause
    failed: dict[str, str] = field(default_factory=dict)  # sinks, with the cause
    unchanged: list[Path] = field(default_factory=list)  # products that were there, and are equal
    replaced: dict[Path, Path] = field(default_factory=dict)  # with where the earlier one has gone
    still_open: list[Path] = field(default_factory=list)  # left to the folder's service
    incidents: list[Incident] = field(default_factory=list)  # at each cycle's last cutoff
    causes: list[Cause] = field(default_factory=list)  # of what went no further, commonest first

    def total(self, unit: str, *outcomes: str) -> int:
        """Count the bulletins or reports (`unit`) with these outcomes, or with any."""
        return sum(
            count
            for (kind, _, outcome), count in self.counts.items()
            if kind == unit and (outcome in outcomes or not outcomes)
        )

    def raise_if_unread(self) -> None:
        """Raise ObstreamError if a file, all the bulletins or a whole group came to nothing."""
        if self.unreadable:
            raise ObstreamError("; ".join(f"{p}: {why}" for p, why in self.unreadable.items()))
        if self.total("bulletins") == of_unknown_form(self.counts):
            cause = f": {self.causes[0].reason}" if self.causes else ""
            raise ObstreamError(f"no bulletin could be read{cause}")
        if lost := [incident for incident in self.incidents if incident.kind == GROUP_LOST]:
            raise ObstreamError(lost[0].reason)


# Is told what is being done, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]


def replay(
    paths: Sequence[Path],
    out: Path,
    settings: Settings,
    workers: int | Workers = 1,
    progress: Progress = lambda *_: None,
    cycle_s: int | None = None,
) -> Summary:
    """Make the products of the bulletins in these files and folders, and write summary.json.

    With `cycle_s`, only that cycle's are made. `workers` may be ones that are started already.
    """
    if cycle_s is not None:
        check_cycle(cycle_s, settings.cycle.schedule)
    # An output folder inside an input folder is not input.
    files = [file for path in paths for file in _outside(path, out.resolve())]
    folder, window, summary = OutputFolder(out), Window(settings), Summary()
    late, quarantine = LateArchives(folder), Quarantine(folder)
    producer = _Producer(folder, settings, summary, cycle_s)
    tally = CauseTally()

    batches = in_batches(_read(files, summary, progress), _BATCH_BYTES)
    with nullcontext(workers) if isinstance(workers, Workers) else Workers(workers) as started:
        started.prepare(partial(WorkerState.of, settings))
        with folder.keeping_staging():
            with _in_background() as do:  # the decoding need not wait for the disk
                for reports_record in _decode(batches, settings, started):
                    window.add(reports_record)
                    receipts = reports_record.batch.reports.received_ms
                    producer.last_receipt_ms = int(receipts.max(initial=producer.last_receipt_ms))
                    while window.outbox:
                        item = window.outbox.popleft()
                        if isinstance(item, Late) and cycle_s in (None, item.cycle_s):
                            do(partial(late.keep, *item))
                        elif isinstance(item, list):
                            do(partial(quarantine.keep, item))
                            tally.add(item)
            # Only now is any cycle known to be whole: the input may be in any order.
            window.close_through(window.last_cutoff_ms())
            dues = deque(item for item in window.outbox if isinstance(item, DueProduct))
            window.outbox.clear()
            tally.other_cycles_s.update(
                due.product.cycle_s
                for due in dues
                if due.segments and cycle_s not in (None, due.product.cycle_s)
            )
            producer.produce_all(dues, started, progress)
    for product, counts in window.counts_so_far():
        producer.produce(DueProduct(product, {}, counts, final=True))
    summary.counts += window.unplaced
    summary.causes = tally.causes(summary.counts, settings)
    document = {
        "version": SUMMARY_VERSION,
        "counts": nest(summary.counts),
        "products": [str(path.relative_to(folder.root)) for path in summary.products],
    }
    if summary.replaced:
        document["replaced"] = {
            str(path.relative_to(folder.root)): str(moved_to.relative_to(folder.root))
            for path, moved_to in summary.replaced.items()
        }
    folder.write({"summary.json": as_json(document)})
    return summary


def gather(paths: Sequence[Path], product: Product, settings: Settings) -> DueProduct:
    """Return what these files bring for one product, which may be a cut. Nothing is written."""
    window, summary = Window(settings), Summary()
    if product not in settings.cycle.schedule.products(product.cycle_s):
        window.add(ReportsRecord(cut=Cut(product)))
    batches = in_batches(_read(list(find_files(paths)), summary, lambda *_: None), _BATCH_BYTES)
    with Workers(1) as alone:
        for reports_record in _decode(batches, settings, alone):
            window.add(reports_record)
            window.outbox.clear()
    if summary.unreadable:
        summary.raise_if_unread()
    window.close_through(product.cutoff_ms)
    due = (item for item in window.outbox if isinstance(item, DueProduct))
    nothing = DueProduct(product, {}, Counter(), final=False)
    return next((item for item in due if item.product == product), nothing)


@contextmanager
def _in_background() -> Iterator[Callable[[Callable[[], object]], None]]:
    """Give a function that has work done in turn by a thread. A later call raises its error."""
    begun: deque[Future[object]] = deque()

    def do(work: Callable[[], object]) -> None:
        while begun and (begun[0].done() or len(begun) >= _QUEUED_WRITES):
            begun.popleft().result()
        begun.append(pool.submit(work))

    with ThreadPoolExecutor(1, "keep") as pool:
        yield do
        while begun:
            begun.popleft().result()


def _outside(path: Path, out: Path) -> list[Path]:
    nested = path.resolve() in out.parents
    return [f for f in find_files([path]) if not (nested and out in f.resolve().parents)]


class _Producer:
    """Makes those of a replay's products that it should, and enters them in the summary."""

    def __init__(
        self, folder: OutputFolder, settings: Settings, summary: Summary, cycle_s: int | None
    ) -> None:
        self._folder, self._settings, self._summary = folder, settings, summary
        self._cycle_s, self._replaced = cycle_s, Replaced(folder)
        self._service_ms = service_progress_ms(folder.root)
        self.last_receipt_ms = NO_RECEIPT

    def produce_all(self, dues: deque[DueProduct], workers: Workers, progress: Progress) -> None:
        """Take the products from the queue and make them. They appear in its order."""
        total = len(dues)
        shared = [due.product for due in dues if due.segments and self._is_wanted(due.product)]
        if workers.count == 1 or len(shared) < 2:
            for done in range(total):
                progress("writing", done, total)
                self.produce(dues.popleft())
            return
        with self._folder.staging() as drafts:
            jobs = self._draftings(dues, shared, drafts)
            progress("writing", 0, total)
            with closing(workers.in_order(jobs, _QUEUED_PRODUCTS)) as drafted:
                for done, (job, draft) in enumerate(drafted, 1):
                    self.produce(job.due, draft)
                    if done < total:
                        progress("writing", done, total)

    def _draftings(
        self, dues: deque[DueProduct], shared: list[Product], drafts: Path
    ) -> Iterator[Drafting]:
        roots = {product: drafts / str(number) for number, product in enumerate(shared)}
        while dues:
            due = dues.popleft()
            root = roots.get(due.product)
            # The last one stays, since this process would otherwise only wait for it.
            yield Drafting(due, self._settings, root, stays=not root or due.product == shared[-1])

    def produce(self, due: DueProduct, draft: Draft | None = None) -> None:
        """Make a product, or complete its draft, if it is this replay's to make."""
        summary, path = self._summary, self._folder.root / due.product.folder
        if draft:
            made = complete_draft(due, draft, self._folder, self._settings, self._replaced)
        elif self._is_wanted(due.product):
            made = make_product(due, self._folder, self._settings, self._replaced)
        else:
            if due.segments and self._cycle_s in (None, due.product.cycle_s):
                summary.still_open.append(path)
            return
        summary.failed |= made.manifest.failed
        if made.manifest.files:
            summary.products.append(path)
        if made.unchanged:
            summary.unchanged.append(path)
        if made.moved_to:
            summary.replaced[path] = made.moved_to
        if due.final:
            summary.counts += made.manifest.counts
            summary.incidents = gathered([*summary.incidents, *made.manifest.incidents])

    def _is_wanted(self, product: Product) -> bool:
        return self._cycle_s in (None, product.cycle_s) and not self._is_left_to_service(product)

    def _is_left_to_service(self, product: Product) -> bool:
        """Return whether a fragment would take the place of a product that the service will make.

        That is so if the cutoff is still to come, or the input ends where the service stands.
        """
        if self._service_ms is None or product.cutoff_ms <= self._service_ms:
            return False
        next_ms = self._settings.cycle.schedule.next_cutoff_ms(self._service_ms + 1)
        recorded = self._cycle_s is None and NO_RECEIPT < self.last_receipt_ms < next_ms
        return recorded or product.cutoff_ms > now_ms()


def _read(files: list[Path], summary: Summary, progress: Progress) -> Iterator[Bulletin]:
    sizes = [0 if file == STANDARD_INPUT else file.stat().st_size for file in files]
    done, total = 0, sum(sizes)
    for file, size in zip(files, sizes, strict=True):
        try:
            for batch in in_batches(read_file(file, runs=True), _BATCH_BYTES):
                yield from batch
                step = min(size, _BATCH_BYTES)
                done, size = done + step, size - step
                progress("reading", done, total)
        except OSError as error:
            summary.unreadable[file] = error.strerror or str(error)
        done += size


def _decode(
    batches: Iterable[list[Bulletin]], settings: Settings, workers: Workers
) -> Iterator[ReportsRecord]:
    """Decode batches, and yield the results in order."""
    with closing(Decoder(settings)) as decoder:
        jobs = (Decoding(batch, WorkerState(settings, decoder)) for batch in batches)
        results: Iterable[tuple[Decoding, ReportsRecord | None]] = ((job, None) for job in jobs)
        if workers.count > 1:
            results = workers.in_order(jobs, _QUEUED_BATCHES, repeatable=True)
        for job, whole in results:
            yield from [whole] if whole else (part for part, _ in decoder.in_parts(job.batch))
