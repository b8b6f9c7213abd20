"""Makes a product in two steps, so that several can be written at once and still appear in order.

A draft is all of a product that depends on no other product. Any process writes it, in a hidden
folder. The replay's own process completes the drafts, one after another.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

from obstream.config import Settings
from obstream.handlers.cutoff.background import release
from obstream.model.outcomes import Quarantined
from obstream.sinks.output.finished import Replaced, origins_of
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.quarantine import write_quarantined
from obstream.sinks.registry import export_names, stands_alone
from obstream.stream.product import complete_product, export_each, write_files
from obstream.stream.replacing import Made, adopt, is_made, link_history
from obstream.stream.window import DueProduct


class Draft(NamedTuple):
    """A product without its manifest, and without the formats that may read other products."""

    root: Path  # it is laid out as an output folder is
    manifest: Manifest
    exported: dict[str, Manifest]  # by format
    blamed: list[list[Quarantined]]  # the reports that broke a step, in lots


def write_draft(due: DueProduct, root: Path, settings: Settings) -> Draft:
    """Write a product's draft in a new folder."""
    folder, blamed = OutputFolder(root), list[list[Quarantined]]()
    with folder.keeping_staging():
        manifest = write_files(due, folder, settings, blamed.append)
        names = filter(stands_alone, export_names(settings))
        exported = export_each(folder, due.product, manifest, settings, names)
    return Draft(root, manifest, exported, blamed)


def complete_draft(
    due: DueProduct, draft: Draft, folder: OutputFolder, settings: Settings, replaced: Replaced
) -> Made:
    """Turn a draft into what `make_product` would have made, and remove it."""
    product, manifest = due.product, draft.manifest
    for lot in draft.blamed:
        write_quarantined(folder, lot)
    if due.final:
        release(product.cycle_s, settings)  # another process may have written the draft
    if replacing := is_made(folder, product):
        link_history(folder, draft.root, product, settings)
    else:
        for path in [*origins_of(draft.root, product), *draft.root.glob(f"{product.folder}/*")]:
            folder.place(path, str(path.relative_to(draft.root)))
    target = OutputFolder(draft.root) if replacing else folder
    if manifest.counts:
        complete_product(target, product, manifest, settings, draft.exported)
    made = adopt(target, folder, product, manifest, replaced) if replacing else Made(manifest)
    shutil.rmtree(draft.root, ignore_errors=True)
    return made
