"""Makes a product in a folder that may hold it already, and loses neither of the two."""

import contextlib
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from obstream.config import Settings
from obstream.model.cycles import Product, cycle_name
from obstream.sinks.output.finished import Replaced, is_finished, is_same, origins_of
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.manifest import NAME, Manifest, empty_name
from obstream.sinks.output.quarantine import write_quarantined
from obstream.sinks.page.history import History
from obstream.stream.product import complete_product, write_files
from obstream.stream.window import DueProduct


class Made(NamedTuple):
    """What came of making a product."""

    manifest: Manifest
    unchanged: bool = False  # an equal product was there, and is untouched
    moved_to: Path | None = None  # where a differing one has gone


def make_product(
    due: DueProduct, folder: OutputFolder, settings: Settings, replaced: Replaced
) -> Made:
    """Write a product. An earlier one stays if it is equal, and otherwise goes to `replaced`."""
    product = due.product
    if not is_made(folder, product):
        return Made(write_product(due, folder, settings))
    with trial_folder(folder, product, settings) as trial:
        manifest = write_product(due, trial, settings, quarantine_in=folder)
        return adopt(trial, folder, product, manifest, replaced)


def is_made(folder: OutputFolder, product: Product) -> bool:
    """Return whether a folder holds a product, or the file that stands for an empty one."""
    return is_finished(folder.root, product) or (folder.root / empty_name(product)).exists()


def write_product(
    due: DueProduct,
    folder: OutputFolder,
    settings: Settings,
    quarantine_in: OutputFolder | None = None,
) -> Manifest:
    """Write all groups of a product, and complete it."""
    manifest = write_files(
        due, folder, settings, partial(write_quarantined, quarantine_in or folder)
    )
    if manifest.counts:
        complete_product(folder, due.product, manifest, settings)
    return manifest


def adopt(
    trial: OutputFolder,
    folder: OutputFolder,
    product: Product,
    manifest: Manifest,
    replaced: Replaced,
) -> Made:
    """Move a product from a trial folder to an output folder, unless that has an equal one."""
    root, empty, moved_to = folder.root, empty_name(product), None
    finished, name = is_finished(root, product), f"{product.folder}/{NAME}"
    if manifest.files:
        if finished and is_same(root / name, trial.root / name):
            return Made(manifest, unchanged=True)
        paths = [trial.root / product.folder / file for file in (*manifest.files, NAME)]
    elif finished or not manifest.counts or is_same(root / empty, trial.root / empty):
        return Made(manifest)
    else:
        paths = [trial.root / empty]
    with folder.staging() as staging:
        # The trial may be on another file system. A copy that fails then has displaced nothing.
        staged = {
            str(path.relative_to(trial.root)): Path(shutil.move(path, staging / str(number)))
            for number, path in enumerate([*origins_of(trial.root, product), *paths])
        }
        if finished:
            moved_to = replaced.take_product(product)
        elif (root / empty).exists():
            moved_to = replaced.take_empty(product)
        for name, path in staged.items():
            folder.place(path, name)
    return Made(manifest, moved_to=moved_to)


@contextlib.contextmanager
def trial_folder(
    folder: OutputFolder, product: Product, settings: Settings
) -> Iterator[OutputFolder]:
    """Lend a hidden output folder, with links to the history that the cycle report shows."""
    with folder.staging() as staging:
        link_history(folder, staging, product, settings)
        yield OutputFolder(staging)


def link_history(folder: OutputFolder, trial: Path, product: Product, settings: Settings) -> None:
    """Give a trial folder links to what a product's cycle report reads in an output folder."""
    root = folder.root
    cycles = [product.cycle_s, *History(root, product.cycle_s, settings).recent()]
    itself = {root / product.folder, *origins_of(root, product)}
    for cycle in map(cycle_name, cycles):
        for pattern in (f"{cycle}/*", f"origins/{cycle}.*", f"late/{cycle}"):
            for path in set(root.glob(pattern)) - itself:
                link = trial / path.relative_to(root)
                link.parent.mkdir(exist_ok=True)
                with contextlib.suppress(OSError):  # not every file system has links
                    link.symlink_to(path)
