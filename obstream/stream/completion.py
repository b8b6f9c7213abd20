"""Lets the window workers, each with some of the groups, agree on when a product is complete.

Each notes its partial manifest of a product and how far it has come. Whoever finds that all have
passed a cutoff writes the manifest. From then on no worker writes that product again, whatever its
checkpoint says.
"""

import json
import shutil
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path

from obstream.config import Settings
from obstream.model.bulletin import NO_RECEIPT
from obstream.model.cycles import Product
from obstream.sinks.output.finished import is_finished
from obstream.sinks.output.folder import OutputFolder, as_json, locked
from obstream.sinks.output.manifest import NAME, Manifest
from obstream.sinks.writer import ExportMemoryError
from obstream.stream.gaps import gap_in
from obstream.stream.product import complete_product, remove_spools

_NOTES = ".windows"
# So many announced products are known by name, also after they were moved away or deleted.
_REMEMBERED = 2000
# A format that runs out of memory so often for one product needs more than the machine has.
_TRIES_FOR_MEMORY = 8


class ProductBarrier:
    """The workers' notes in the output folder: their partial manifests and their progress."""

    def __init__(self, folder: OutputFolder, log: str, workers: Collection[int]) -> None:
        self._folder, self._workers = folder, workers
        self.home = f"{_NOTES}/v1-{log}"
        self._notes = folder.root / self.home
        # Of the timetable. Progress that was noted under other cutoffs says nothing of these.
        self.changes = 0
        self._out_of_memory: defaultdict[Product, Counter[str]] = defaultdict(Counter)  # by format

    def is_done(self, product: Product) -> bool:
        """Return whether a product is finished, or was so and has since been taken away."""
        return is_finished(self._folder.root, product) or self.has_completed(product)

    def has_completed(self, product: Product) -> bool:
        """Return whether the workers of this log have completed a product."""
        pending = self._notes / "pending" / _name_of(product)
        if pending.exists() and (pending.stat().st_size or is_finished(self._folder.root, product)):
            return True
        return product.folder in _announced(self._notes)

    def begin(self, product: Product, worker: int, cut: bool = False) -> bool:
        """Return whether a worker may write its groups. The manifest then waits for it.

        Of the cuts that name one folder, only the one that is begun first may be written.
        """
        with self._locked():
            if self.is_done(product) or (cut and not self._claim(product)):
                return False
            if self._passed_ms(worker) >= product.cutoff_ms:
                self._folder.write({self._progress(worker): as_json(product.cutoff_ms - 1)})
            (self._notes / "shares" / _name_of(product) / f"{worker}.json").unlink(missing_ok=True)
        return True

    def add(self, product: Product, worker: int, manifest: Manifest, cut: bool = False) -> None:
        """Note what one worker has written. A `cut` is complete when every worker has done so."""
        name = _name_of(product)
        notes = {f"{self.home}/shares/{name}/cut": b""} if cut else {}
        notes[f"{self.home}/shares/{name}/{worker}.json"] = as_json(manifest.document())
        with self._locked():
            if not self.is_done(product):
                self._folder.write(notes | {f"{self.home}/pending/{name}": b""})

    def passed(
        self, worker: int, time_ms: int, settings: Settings
    ) -> list[tuple[Product, Manifest]]:
        """Note that a worker is done up to this time. Returns the products that this completes."""
        complete = []
        with self._locked():
            self._folder.write({self._progress(worker): as_json(time_ms)})
            all_ms = min(map(self._passed_ms, self._workers))
            for product in sorted(map(_product_of, self._notes.glob("pending/*"))):
                name = _name_of(product)
                pending, shares = self._notes / "pending" / name, self._notes / "shares" / name
                if pending.stat().st_size:  # it is complete, and waits to be announced
                    complete.append((product, Manifest.read(pending)))
                elif (
                    all((shares / f"{other}.json").exists() for other in self._workers)
                    if (shares / "cut").exists()
                    else product.cutoff_ms <= all_ms
                ):
                    manifest = self._complete(product, shares, settings)
                    note = as_json(manifest.document())
                    self._folder.write({f"{self.home}/pending/{name}": note})
                    complete.append((product, manifest))
        return complete

    def announced(self, product: Product) -> None:
        """Note that a product has been announced. Until then, `passed` returns it again."""
        with self._locked():
            names = [*_announced(self._notes), product.folder][-_REMEMBERED:]
            self._folder.write({f"{self.home}/announced": "\n".join(names).encode()})
            (self._notes / "pending" / _name_of(product)).unlink(missing_ok=True)
            for shares in self._notes.glob("shares/*"):
                if not (self._notes / "pending" / shares.name).exists():
                    shutil.rmtree(shares, ignore_errors=True)

    def _claim(self, cut: Product) -> bool:
        """Make a cut pending, unless another product has its folder. Returns whether it is."""
        name, pending = _name_of(cut), [*map(_product_of, self._notes.glob("pending/*"))]
        if cut in pending:
            return True
        if any(other.folder.lower() == cut.folder.lower() for other in pending):
            return False
        notes = (f"{self.home}/shares/{name}/cut", f"{self.home}/pending/{name}")
        self._folder.write(dict.fromkeys(notes, b""))
        return True

    def _complete(self, product: Product, shares: Path, settings: Settings) -> Manifest:
        path = self._folder.root / product.folder / NAME
        if path.exists():  # a worker died just after writing it
            manifest = Manifest.read(path)
            remove_spools(path.parent, manifest)
            return manifest
        manifest = Manifest()
        for share in sorted(shares.glob("*.json")):
            manifest.add(Manifest.read(share))
        # The counts that another log has left in `empty/` give way only to reports.
        closed_before = (product.folder in _announced(n) for n in self._notes.parent.glob("v1-*"))
        if manifest.files or (manifest.counts and not any(closed_before)):
            manifest.incomplete = gap_in(self._notes, product.cycle_s, settings.cycle.schedule)
            self._add_formats(product, manifest, settings)
        return manifest

    def _add_formats(self, product: Product, manifest: Manifest, settings: Settings) -> None:
        """Complete a product, without the formats that have run out of memory too often."""
        given_up = {
            name: Manifest(failed={name: f"out of memory, in each of {tries} tries"})
            for name, tries in self._out_of_memory[product].items()
            if tries >= _TRIES_FOR_MEMORY
        }
        try:
            complete_product(self._folder, product, manifest, settings, given_up)
        except ExportMemoryError as error:
            self._out_of_memory[product][error.name] += 1
            raise
        del self._out_of_memory[product]

    def _locked(self) -> AbstractContextManager[None]:
        return locked(self._folder.make(self.home) / "lock")

    def _progress(self, worker: int) -> str:
        return f"{self.home}/passed.{worker}" + (f".{self.changes}" if self.changes else "")

    def _passed_ms(self, worker: int) -> int:
        note = self._folder.root / self._progress(worker)
        return int(json.loads(note.read_bytes())) if note.exists() else NO_RECEIPT


def service_progress_ms(root: Path) -> int | None:
    """Return the latest cutoff that a service has passed in this folder, if one has used it."""
    return max(
        (int(json.loads(note.read_bytes())) for note in root.glob(f"{_NOTES}/v1-*/passed.*")),
        default=None,
    )


def begun_products(root: Path, log: str) -> set[str]:
    """Return the folders of the recent products to which a worker of this log has written."""
    notes = root / f"{_NOTES}/v1-{log}"
    return {_product_of(note).folder for note in notes.glob("pending/*")} | {*_announced(notes)}


def _announced(notes: Path) -> list[str]:
    path = notes / "announced"
    return path.read_text().split() if path.exists() else []


def _name_of(product: Product) -> str:
    return f"{product.cutoff_ms}.{product.cycle_s}.{product.cutoff}"


def _product_of(note: Path) -> Product:
    cutoff_ms, cycle_s, cutoff = note.name.split(".")
    return Product(int(cutoff_ms), int(cycle_s), cutoff)
