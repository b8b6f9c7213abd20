"""Makes a product, in order: the cutoff's handlers, the sinks, and last the manifest."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from obstream.config import Settings
from obstream.handlers.cutoff.background import release
from obstream.handlers.lists import current_lists
from obstream.model.cycles import Product
from obstream.model.outcomes import Quarantined
from obstream.sinks.output.folder import OutputFolder
from obstream.sinks.output.manifest import Manifest, write_manifest
from obstream.sinks.output.quarantine import write_quarantined
from obstream.sinks.output.spool import spool_name, spools_among
from obstream.sinks.output.view import ProductView
from obstream.sinks.registry import export_names, is_from_ecma
from obstream.sinks.writer import export
from obstream.stream.group_writing import GROUP_LOST, GroupWriter
from obstream.stream.window import CUT_MISSED, DueProduct


def write_files(
    due: DueProduct,
    folder: OutputFolder,
    settings: Settings,
    quarantine: Callable[[list[Quarantined]], None] | None = None,
) -> Manifest:
    """Screen each group, and write its ECMA, feedback and origins. A second run gives the same.

    Reports that break a step go to `quarantine`, or without it to the folder's.
    """
    lists = current_lists(settings, due.product.cycle_s)
    manifest = Manifest(due.counts.copy(), applied=lists.applied(), incidents=[*due.incidents])
    manifest.decoded_under.update(dict(due.decoded_under))
    quarantine = quarantine or partial(write_quarantined, folder)
    writer = GroupWriter(due.product, settings, lists, quarantine)
    for group, segments in due.segments.items():
        manifest.add(writer.write(group, segments, folder))
    if due.final:
        release(due.product.cycle_s, settings)
    return manifest


def export_each(
    folder: OutputFolder,
    product: Product,
    manifest: Manifest,
    settings: Settings,
    names: Iterable[str],
) -> dict[str, Manifest]:
    """Write these formats from all groups, if there are any. Returns what came of each."""
    if not manifest.files:
        return {}
    manifest.incomplete = manifest.incomplete or _lost_groups(manifest) or _missed_cut(manifest)
    view = ProductView(folder.root / product.folder, product, manifest, settings)
    return {name: export(view, [name], folder, product.folder) for name in names}


def complete_product(
    folder: OutputFolder,
    product: Product,
    manifest: Manifest,
    settings: Settings,
    exported: Mapping[str, Manifest] | None = None,
) -> None:
    """Add the formats that are made from all groups and not yet `exported`, then the manifest."""
    home, spools = folder.root / product.folder, list(spools_among(manifest.files).values())
    names, by_format = export_names(settings), dict(exported or {})
    lacking = [name for name in names if name not in by_format]
    by_format |= export_each(folder, product, manifest, settings, lacking)
    for name in sorted(by_format, key=names.index):
        manifest.add(by_format[name])
    # The spools stay with a product that lacks a format, or else has nothing to show.
    if all(map(is_from_ecma, manifest.failed)) and len(manifest.files) > len(spools):
        manifest.files = {n: facts for n, facts in manifest.files.items() if n not in spools}
    else:
        manifest.add_hashes(home)
    write_manifest(folder, product, manifest, settings)
    remove_spools(home, manifest)


def _lost_groups(manifest: Manifest) -> str:
    """Say which groups a failure has cost. A single report must not hold up the analysis."""
    groups = [i.subject for i in manifest.incidents if i.kind == GROUP_LOST and i.reports > 1]
    return f"a step failed for all the reports of {', '.join(groups)}" if groups else ""


def _missed_cut(manifest: Manifest) -> str:
    """Say that a cut lacks the groups of a partition that it reached too late, if it does."""
    return next((i.reason for i in manifest.incidents if i.kind == CUT_MISSED), "")


def remove_spools(home: Path, manifest: Manifest) -> None:
    """Remove the spools in a product's folder that its manifest does not list."""
    for path in home.glob(spool_name("*")):
        if path.name not in manifest.files:
            path.unlink(missing_ok=True)
