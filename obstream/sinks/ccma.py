"""`CCMA.<group>`: what the analysis takes of each ECMA."""

from pathlib import Path

from obstream.formats.cma.compress import compress
from obstream.sinks.output.view import ProductView


def write(view: ProductView, folder: Path) -> None:
    """Write a CCMA for each of the product's ECMA files."""
    for group, ecma in view.ecmas.items():
        with view.create(folder / f"CCMA.{group}") as file:
            compress(ecma, file)
