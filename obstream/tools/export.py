"""`obstream export`: adds formats to a finished product."""

import json
from collections.abc import Sequence
from pathlib import Path

from obstream.config import Settings
from obstream.errors import ObstreamError, UsageError
from obstream.sinks import registry
from obstream.sinks.output import manifest
from obstream.sinks.output.folder import OutputFolder, as_json
from obstream.sinks.output.manifest import Manifest
from obstream.sinks.output.view import ProductView, no_ecma
from obstream.sinks.writer import export


def export_product(
    product: Path, names: Sequence[str], out: Path | None, settings: Settings
) -> list[Path]:
    """Write a product in these formats, and return the new files.

    Without `out` the files join the product and its manifest.
    """
    if primary := [name for name in names if not registry.is_exported(name)]:
        raise UsageError(f"--format {primary[0]}: that comes from `replay`, `run` or `feedback`")
    for name in names:
        registry.find_export(name)
    names = [registry.usual_name(name) for name in names]
    view = ProductView.open(product, settings)
    if not view.ecmas:
        for name in names:
            if registry.is_from_ecma(name) or not view.groups:
                raise no_ecma(product, f"export as {name}")
    folder = OutputFolder(out or product)
    made, tried = Manifest(), []
    try:
        for name in dict.fromkeys(names):
            made.add(export(view, [name], folder, "."))
            tried.append(name)
    finally:  # a full disk must not leave the earlier formats unlisted
        if tried and folder.root.resolve() == product.resolve():
            _enter(made, tried, view, folder)
    if made.failed:
        raise ObstreamError(
            "; ".join(f"the {n} sink failed: {why}" for n, why in made.failed.items())
        )
    return [(out or product) / name for name in made.files]


def _enter(made: Manifest, tried: list[str], view: ProductView, folder: OutputFolder) -> None:
    """Enter what came of these formats in the product's manifest."""
    view.contents.failed = {n: why for n, why in view.contents.failed.items() if n not in tried}
    for name in made.left_out:
        view.contents.lacks.pop(name, None)
    view.contents.add(made)
    described = json.loads((folder.root / manifest.NAME).read_bytes()) | view.contents.document()
    folder.write({manifest.NAME: as_json(described)})
